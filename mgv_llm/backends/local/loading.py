"""A model's name to a loaded model and tokenizer, on the best device and in its best dtype."""

import os
from pathlib import Path
from typing import Any

import torch
import transformers
from transformers import AutoConfig, AutoModelForCausalLM, AutoModelForSeq2SeqLM, AutoTokenizer

from mgv_llm.config import ModelConfig
from mgv_llm.errors import MGVError


def load(name: str, settings: ModelConfig) -> tuple[Any, Any]:
    """The model and tokenizer in a folder or a .gguf file."""
    kind = AutoModelForSeq2SeqLM if _is_encoder_decoder(name, settings) else AutoModelForCausalLM
    return load_as(kind, name, settings)[:2]


def load_as(kind: Any, name: str, settings: ModelConfig) -> tuple[Any, Any, list[str]]:
    """A model of this transformers auto class, its tokenizer, and the weights that its files lack."""
    transformers.logging.disable_progress_bar()
    source = os.path.expanduser(name)
    is_gguf = source.lower().endswith(".gguf")
    if (is_gguf or os.path.isabs(source) or source.startswith(".")) and not os.path.exists(source):
        raise MGVError(f"cannot load the model '{name}': there is no such file or folder")
    options: dict[str, Any] = {"trust_remote_code": settings.trust_remote_code}
    if is_gguf:
        source, options["gguf_file"] = str(Path(source).parent), Path(source).name
    device = _best_device() if settings.device == "auto" else settings.device
    try:
        dtype = (
            best_dtype(torch.device(device)) if settings.dtype == "auto" else getattr(torch, settings.dtype)
        )
        if kind is AutoModelForSeq2SeqLM and settings.dtype == "auto" and dtype == torch.float16:
            dtype = torch.float32  # many of these were trained in bfloat16, and overflow in float16
        placement = settings.device_map or (
            "auto" if device == "cuda" and settings.device == "auto" else device
        )
        model, report = kind.from_pretrained(
            source, dtype=dtype, device_map=placement, output_loading_info=True, **options
        )
        tokenizer = AutoTokenizer.from_pretrained(source, **options)
    except Exception as error:  # loaders raise whatever their file format's library does
        hint = " Pass --trust-remote-code only if you trust its authors." * (
            "trust_remote_code" in str(error)
        )
        raise MGVError(
            f"cannot load the model '{name}' on {device}: {' '.join(str(error).split())}{hint}"
        ) from error
    # Without a tokenizer's files, transformers makes an empty one.
    if set(tokenizer("a 1", add_special_tokens=False)["input_ids"]) <= set(tokenizer.all_special_ids):
        raise MGVError(f"cannot load the model '{name}': it has no tokenizer")
    return model, tokenizer, sorted(report["missing_keys"])


def best_dtype(device: torch.device) -> torch.dtype:
    """Half precision only where the hardware has it: emulated, it is several times slower."""
    if device.type == "cuda":
        return torch.bfloat16 if torch.cuda.is_bf16_supported(including_emulation=False) else torch.float16
    if device.type == "cpu":
        native = torch.cpu._is_avx512_bf16_supported() or torch.cpu._is_amx_tile_supported()
        return torch.bfloat16 if native else torch.float32
    return torch.bfloat16


def _is_encoder_decoder(name: str, settings: ModelConfig) -> bool:
    folder = Path(name).expanduser()
    if not (folder / "config.json").is_file():
        return False
    try:
        return AutoConfig.from_pretrained(
            folder, trust_remote_code=settings.trust_remote_code
        ).is_encoder_decoder
    except Exception:  # loading the model meets the same fault, and reports it
        return False


def _best_device() -> str:
    if torch.cuda.is_available():
        rank = os.environ.get("LOCAL_RANK")  # under a launcher, each process takes its own GPU
        return "cuda" if rank is None else f"cuda:{int(rank) % torch.cuda.device_count()}"
    return "mps" if torch.backends.mps.is_available() else "cpu"
