"""A model's name, and perhaps a server's address, to a backend."""

import logging
import re
from pathlib import Path

from mgv_llm.backends.demo import DEMO
from mgv_llm.backends.protocol import Backend
from mgv_llm.config import Config
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)


def open_backend(model: str | None, config: Config, base_url: str | None = None) -> Backend:
    """A server's model if there is an address; else a model in this process, by default the demo."""
    if base_url:
        from mgv_llm.backends.remote.backend import RemoteBackend

        return RemoteBackend(base_url, model, config)
    if model is None:
        log.warning(
            "using the demo model, which is tiny (135M parameters) and often wrong; "
            "name a real one with --model, such as --model Qwen/Qwen3-4B"
        )
    name = model or DEMO
    is_hub_id = re.fullmatch(r"\w[\w.-]*(/[\w.-]+)?", name) and not name.lower().endswith(".gguf")
    if not (is_hub_id or Path(name).expanduser().exists()):
        raise MGVError(f"cannot load the model '{name}': there is no such file or folder")
    # Importing torch takes seconds, so it waits until everything else has been checked.
    from mgv_llm.backends.local.backend import LocalBackend
    from mgv_llm.backends.local.loading import load

    label = (
        str(Path(name).expanduser().resolve()) if name != DEMO and Path(name).expanduser().exists() else name
    )
    return LocalBackend(*load(name, config.model), config.model, label)


def work_for_leader(model: str | None, config: Config, base_url: str | None) -> bool:
    return False
