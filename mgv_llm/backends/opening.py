"""A model's name, and perhaps a server's address, to a backend."""

import logging
import os

from mgv_llm.backends.demo import DEMO, demo_notice
from mgv_llm.backends.llama.backend import LlamaBackend
from mgv_llm.backends.llama.choice import runs_on_llama
from mgv_llm.backends.llama.files import parts_of
from mgv_llm.backends.locating import MODEL_VARIABLE, locate, named_model
from mgv_llm.core.config import Config
from mgv_llm.core.protocol.requests import Backend
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)


def open_backend(model: str | None, config: Config, base_url: str | None = None) -> Backend:
    """A server's model if there is an address; else a model in this process, by default the demo."""
    if not model and (model := named_model(None)):
        log.info("using the model %s, from %s", model, MODEL_VARIABLE)
    if base_url:
        from mgv_llm.backends.remote.backend import RemoteBackend

        return RemoteBackend(base_url, model, config)
    if model is None:
        log.warning("%s", demo_notice())
    backend = _open_local(model or DEMO, config)
    if "RANK" not in os.environ:  # only a launcher's processes join, and asking would import torch
        return backend
    from mgv_llm.backends import sharded

    return sharded.ShardedBackend(backend) if sharded.has_joined() else backend


def work_for_leader(model: str | None, config: Config, base_url: str | None) -> bool:
    """Under a launcher, every process but the first serves the first one's requests, and then returns true.

    The first returns at once, and the backend that it opens next spans them all.
    """
    if int(os.environ.get("WORLD_SIZE", "1")) == 1 or "RANK" not in os.environ:
        return False
    follows = int(os.environ["RANK"]) > 0
    if not base_url:  # a server does its own spreading
        from mgv_llm.backends import sharded

        sharded.join()
        if follows:
            sharded.follow(_open_local(named_model(model) or DEMO, config))
    return follows


def _open_local(name: str, config: Config) -> Backend:
    found = locate(name)
    # By default a waiting thread spins for milliseconds, which on a busy machine slows each step tenfold.
    os.environ.setdefault("GOMP_SPINCOUNT", "30000")
    if runs_on_llama(found.path, config.model):
        return LlamaBackend(found.path, config.model, found.label)
    if len(parts_of(found.path)) > 1:  # transformers would read one part, and make up the other weights
        raise MGVError(f"'{name}' is a split GGUF file, which only the llama engine can load")
    # Importing torch takes seconds, so it waits until everything else has been checked.
    from mgv_llm.backends.local.backend import LocalBackend
    from mgv_llm.backends.local.loading import load

    logging.getLogger("transformers.modeling_utils").addFilter(_concerns_the_user)
    return LocalBackend(*load(str(found.path), config.model), config.model, found.label)


def _concerns_the_user(record: logging.LogRecord) -> bool:
    """Loading any Flan-T5 brings advice for its publisher, on weights that transformers gets right anyway."""
    return "tie_word_embeddings=False" not in record.getMessage()
