"""A model's name, and perhaps a server's address, to a backend: one of ours, or one that a user wrote."""

import contextlib
import importlib.util
import json
import logging
import os
import shutil
from pathlib import Path
from typing import Any

from mgv_llm.backends.locating import DEMO, MODEL_VARIABLE, demo_notice, locate, named_model
from mgv_llm.core.config import Config
from mgv_llm.core.config.escalation import LOCAL
from mgv_llm.core.config.references import imported
from mgv_llm.core.config.server import URL_VARIABLE
from mgv_llm.core.protocol.requests import Abilities, Backend
from mgv_llm.errors import MGVError, RunStopped, how_to_install

log = logging.getLogger(__name__)
_METHODS = ("submit", "poll", "cancel")


def model_and_server(
    model: str | None, base_url: str | None, config: Config
) -> tuple[str | None, str | None]:
    """As they were given, or else as the config names them, or else with the server of the environment.

    That variable may have been set for another program, so it never takes a model that is plainly local.
    """
    model, url = model or config.model.name, base_url or config.server.url
    if not url and (usual := os.environ.get(URL_VARIABLE, "").strip()):
        name, stated = named_model(model) or "", config.model.model_fields_set
        is_file = "gguf" in name.lower() or name.startswith((".", "/", "~")) or os.path.exists(name)
        if not (is_file or name == DEMO or stated & {"engine", "device", "device_map", "dtype", "options"}):
            log.info("using the server in %s; --base-url local runs the model here instead", URL_VARIABLE)
            url = usual
    return model, None if url == LOCAL else url


def open_backend(
    model: str | None, config: Config, base_url: str | None = None, for_file: bool = False
) -> Backend:
    """A server's model if there is an address; else a model on this machine, by default the demo.

    A whole file of problems is worth the minutes that vLLM may take to start.
    """
    if not model and (model := named_model(None)):
        log.info("using the model %s, from %s", model, MODEL_VARIABLE)
    if base_url:
        from mgv_llm.backends.remote.backend import RemoteBackend

        return RemoteBackend(base_url, model, config)
    if model is None:
        log.warning("%s", demo_notice())
    backend = _open_local(model or DEMO, config, for_file)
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


def _open_local(name: str, config: Config, for_file: bool = False) -> Backend:
    found, settings = locate(name), config.model
    # By default a waiting thread spins for milliseconds, which on a busy machine slows each step tenfold.
    os.environ.setdefault("GOMP_SPINCOUNT", "30000")
    if engine := _server_for(found.path, config, for_file):
        from mgv_llm.backends.launcher import StartedBackend

        try:
            return StartedBackend(engine, found, config)
        except RunStopped:
            raise
        except MGVError as error:
            if engine == "llama" or settings.engine == "vllm" or settings.options:
                raise MGVError(f"cannot load the model '{name}': {error}") from error
            log.warning("the torch engine runs the model, because %s", error)
    if settings.options:
        raise MGVError("model.options are for vLLM or llama.cpp, so pass --engine vllm or name a .gguf file")
    from mgv_llm.backends.gguf_file import parts_of

    if len(parts_of(found.path)) > 1:  # transformers would read one part, and make up the other weights
        raise MGVError(f"'{name}' is a split GGUF file, which only the llama engine can load")
    # Importing torch takes seconds, so it waits until everything else has been checked.
    from mgv_llm.backends.local.backend import LocalBackend
    from mgv_llm.backends.local.loading import load

    logging.getLogger("transformers.modeling_utils").addFilter(_concerns_the_user)
    return LocalBackend(*load(str(found.path), config.model), config.model, found.label)


def _server_for(path: Path, config: Config, for_file: bool) -> str | None:
    """The engine whose server is to be started, or None for our own."""
    settings, is_gguf = config.model, path.suffix.lower() == ".gguf" and not path.is_dir()
    if settings.engine in ("torch", "plain"):
        return None
    if settings.engine == ("vllm" if is_gguf else "llama"):
        raise MGVError(f"a .gguf file, and nothing else, runs on the llama engine, so '{path}' needs another")
    if not is_gguf:
        return "vllm" if settings.engine == "vllm" or (for_file and _suits_vllm(path, config)) else None
    if settings.engine == "auto" and (settings.dtype != "auto" or settings.device_map):
        log.warning("a dtype or a device map is set, so %s is expanded for torch", path.name)
        return None
    if importlib.util.find_spec("xllamacpp"):
        return "llama"
    if settings.engine == "llama":
        raise MGVError(f"the llama engine needs the 'llama' extra. {how_to_install('llama')}")
    log.warning(
        "%s is being expanded for torch, slowly and to several times its size. With the 'llama' extra it "
        "would stay quantized, and load in seconds. %s",
        path.name,
        how_to_install("llama"),
    )
    return None


def _suits_vllm(folder: Path, config: Config) -> bool:
    """vLLM takes most of a GPU's memory for one model, and gives no hidden states."""
    has_cuda = shutil.which("nvidia-smi") and os.environ.get("CUDA_VISIBLE_DEVICES") not in ("", "-1")
    is_free = config.model.device.startswith(("auto", "cuda")) and not config.model.device_map
    has_local_larger = config.escalation.model and config.escalation.url in (None, LOCAL)
    needs_torch = has_local_larger or config.verifier.reward_model or config.monitor.hidden_probe
    if has_cuda and is_free and shutil.which("vllm") and not needs_torch and "RANK" not in os.environ:
        with contextlib.suppress(OSError, ValueError):  # an adapter's folder has no such file
            return not json.loads((folder / "config.json").read_bytes()).get("is_encoder_decoder")
    return False


def _concerns_the_user(record: logging.LogRecord) -> bool:
    """Loading any Flan-T5 brings advice for its publisher, on weights that transformers gets right anyway."""
    return "tie_word_embeddings=False" not in record.getMessage()


def is_meant_as_backend(given: Any) -> bool:
    return any(hasattr(given, name) for name in _METHODS)


def checked_backend(backend: Any) -> Backend:
    """The backend itself. What it lacks is said now, and not in the middle of a run."""
    name, capacity = getattr(backend, "name", None), getattr(backend, "capacity", None)
    needs = {
        "a `name`": isinstance(name, str) and name,
        "a `capacity` of 1 or more": isinstance(capacity, int) and capacity > 0,
        "`abilities`": isinstance(getattr(backend, "abilities", None), Abilities),
        **{f"a `{method}` method": callable(getattr(backend, method, None)) for method in _METHODS},
    }
    if lacks := [need for need, met in needs.items() if not met]:
        raise MGVError(f"{type(backend).__name__} is not a backend: it needs {' and '.join(lacks)}")
    return backend


def open_own(reference: str, model: str | None, config: Config, base_url: str | None) -> Backend:
    """What a user's function gives for the arguments that `open_backend` takes."""
    opener = imported(reference, "backend")
    try:
        backend = opener(named_model(model), config, base_url)
    except MGVError:
        raise
    except Exception as error:  # the user's code may fail in any way
        raise MGVError(f"cannot open the backend '{reference}': {error!r}") from error
    return checked_backend(backend)
