"""Whether a model runs on llama.cpp or on torch."""

import shutil
from pathlib import Path

from mgv_llm.backends.llama.files import parts_of
from mgv_llm.backends.llama.library import library, obstacle
from mgv_llm.backends.llama.placement import find_gpus
from mgv_llm.backends.notices import Notices
from mgv_llm.core.config import ModelConfig
from mgv_llm.errors import MGVError

_notices = Notices()


def runs_on_llama(path: Path, settings: ModelConfig) -> bool:
    """True for a .gguf file, unless llama.cpp is missing or the settings ask for what only torch does."""
    is_gguf = path.suffix.lower() == ".gguf" and not path.is_dir()
    if settings.engine == "llama" and not is_gguf:
        raise MGVError(f"the llama engine runs only .gguf files, and '{path}' is not one")
    if not is_gguf or settings.engine in ("torch", "plain"):
        return False
    if settings.engine == "auto" and (settings.dtype != "auto" or settings.device_map):
        _notices.once(
            f"a dtype or a device map is set, so {path.name} is expanded for torch, not run on llama.cpp"
        )
        return False
    advice = obstacle() or _failure_to_start()
    if settings.engine == "llama":
        if advice:
            raise MGVError(f"the llama engine needs the 'llama' extra. {advice}")
        return True
    if advice:
        size = sum(part.stat().st_size for part in parts_of(path) if part.exists()) / 1e9
        _notices.once(
            f"{path.name} is being expanded for torch, slowly and to several times its {size:.2f} GB. "
            f"With the 'llama' extra it would stay quantized, and load in seconds. {advice}"
        )
        return False
    if settings.device not in ("auto", "cpu") and not find_gpus():
        _notices.once(f"this build of llama.cpp finds no GPU, so {path.name} is expanded for torch")
        return False
    if settings.device == "auto" and shutil.which("nvidia-smi") and not find_gpus():
        _notices.once(
            f"this build of llama.cpp finds no GPU, so {path.name} runs on the CPU; "
            "install the CUDA build of xllamacpp, or pass --engine torch"
        )
    return True


def _failure_to_start() -> str | None:
    try:
        library()
    except (OSError, AttributeError) as error:  # such as a CUDA build without its driver
        return f"It is installed, but does not load here: {error}"
    return None
