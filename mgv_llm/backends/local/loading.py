"""A model's name to a loaded model and tokenizer, on the best device and in its best dtype."""

import gc
import logging
import os
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import torch
import transformers
from transformers import (
    MODEL_FOR_CAUSAL_LM_MAPPING,
    MODEL_FOR_IMAGE_TEXT_TO_TEXT_MAPPING,
    AutoConfig,
    AutoModelForCausalLM,
    AutoModelForImageTextToText,
    AutoModelForSeq2SeqLM,
    AutoTokenizer,
)

from mgv_llm.backends.local.adapters import adapter_base, add_adapter
from mgv_llm.backends.local.load_errors import quantization_of, reason_for
from mgv_llm.backends.local.network import Network, overflows
from mgv_llm.backends.local.placement import best_device, best_dtype, gpu_placements, weight_bytes
from mgv_llm.backends.local.tekken import standard_tokenizer
from mgv_llm.core.config import ModelConfig
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)


def load(name: str, settings: ModelConfig) -> tuple[Any, Any]:
    """The model and tokenizer for a folder, a .gguf file or a hub id, which may hold an adapter."""
    model, tokenizer, missing = load_as(None, name, settings)
    # transformers fills the gaps at random, and the model would write nonsense.
    if missing := _needed_for_text(model, missing):
        cause = "it may be incomplete, or not made to write text"
        if method := quantization_of(model.config):
            cause = f"transformers may not know its {method} quantization"
        raise MGVError(
            f"cannot load the model '{name}': its files lack {len(missing)} of its weights, "
            f"such as '{missing[0]}'; {cause}"
        )
    if settings.dtype == "auto" and _overflows_in_float16(model):
        log.warning(
            "this model overflows in float16, so it is loaded in float32, which takes twice the memory. "
            "--dtype bfloat16 takes no more, but is slow on this device"
        )
        del model
        gc.collect()
        torch.cuda.empty_cache()
        return load(name, settings.model_copy(update={"dtype": "float32"}))
    return model, tokenizer


def _overflows_in_float16(model: Any) -> bool:
    with suppress(Exception):  # the backend meets the same fault, and reports it
        return model.dtype == torch.float16 and overflows(Network(model))
    return False


def load_as(kind: Any, name: str, settings: ModelConfig) -> tuple[Any, Any, list[str]]:
    """A model of this transformers auto class, its tokenizer, and the weights that its files lack.

    With no class, it is the one that writes text with this checkpoint.
    """
    transformers.logging.disable_progress_bar()
    source = os.path.expanduser(name)
    is_gguf = source.lower().endswith(".gguf")
    if (is_gguf or os.path.isabs(source) or source.startswith(".")) and not os.path.exists(source):
        raise MGVError(f"cannot load the model '{name}': there is no such file or folder")
    options: dict[str, Any] = {"trust_remote_code": settings.trust_remote_code}
    if is_gguf:
        source, options["gguf_file"] = str(Path(source).parent), Path(source).name
    device = best_device() if settings.device == "auto" else settings.device
    config = None
    try:
        base = (None if is_gguf else adapter_base(source)) or source
        # A .gguf file's config takes seconds to read, and only the choice among GPUs needs it.
        if not is_gguf or (device == "cuda" and torch.cuda.device_count() > 1):
            with suppress(Exception):  # loading the model meets the same fault, and reports it
                config = AutoConfig.from_pretrained(base, **options)
        model, missing = _load_weights(kind or _writer(config), base, config, device, settings, options)
        tokenizer = _load_tokenizer(source, base, options)
        if base != source:
            missing = add_adapter(model, source, len(tokenizer), missing)
    except MGVError as error:
        raise MGVError(f"cannot load the model '{name}': {error}") from error
    except Exception as error:  # loaders raise whatever their file format's library does
        raise MGVError(f"cannot load the model '{name}' on {device}: {reason_for(error, config)}") from error
    return model, tokenizer, missing


def _writer(config: Any) -> Any:
    """The auto class that writes text with a checkpoint."""
    if getattr(config, "is_encoder_decoder", False):
        return AutoModelForSeq2SeqLM
    own = getattr(config, "auto_map", None) or {}  # classes in code that comes with the model
    writes = type(config) in MODEL_FOR_CAUSAL_LM_MAPPING or "AutoModelForCausalLM" in own
    sees = type(config) in MODEL_FOR_IMAGE_TEXT_TO_TEXT_MAPPING or "AutoModelForImageTextToText" in own
    return AutoModelForImageTextToText if sees and not writes else AutoModelForCausalLM


def _load_weights(
    kind: Any, source: str, config: Any, device: str, settings: ModelConfig, options: dict[str, Any]
) -> tuple[Any, list[str]]:
    dtype = best_dtype(torch.device(device)) if settings.dtype == "auto" else getattr(torch, settings.dtype)
    if kind is AutoModelForSeq2SeqLM and settings.dtype == "auto" and dtype == torch.float16:
        dtype = torch.float32  # many of these were trained in bfloat16, and overflow in float16
    placements = [settings.device_map or device]
    if not settings.device_map and device == "cuda" and settings.device == "auto":
        build = partial(kind.from_config, trust_remote_code=settings.trust_remote_code)
        has_choice = config is not None and torch.cuda.device_count() > 1
        placements = [*gpu_placements(weight_bytes(build, config, source, dtype) if has_choice else None)]

    def placed(placement: Any) -> tuple[Any, list[str]]:
        model, report = kind.from_pretrained(
            source, dtype=dtype, device_map=placement, output_loading_info=True, **options
        )
        return model, sorted(report["missing_keys"])

    for placement in placements[:-1]:
        with suppress(torch.OutOfMemoryError):
            return placed(placement)
        gc.collect()
        torch.cuda.empty_cache()
    return placed(placements[-1])


def _load_tokenizer(source: str, base: str, options: dict[str, Any]) -> Any:
    """An adapter's own tokenizer, which may have more tokens or another template; else the model's."""
    if base != source:
        with suppress(OSError, ValueError, MGVError):
            return _load_tokenizer(source, source, options)
    tokenizer = standard_tokenizer(AutoTokenizer.from_pretrained(base, **options))
    # Without a tokenizer's files, transformers makes an empty one.
    if set(tokenizer("a 1", add_special_tokens=False)["input_ids"]) <= set(tokenizer.all_special_ids):
        raise MGVError("it has no tokenizer")
    return tokenizer


def _needed_for_text(model: Any, names: list[str]) -> list[str]:
    """The weights that text needs. Buffers are computed on loading, and vision weights are never used."""
    if not names:
        return []
    parts = [model]
    if not model.config.is_encoder_decoder and model.config.get_text_config() is not model.config:
        parts = [model.get_decoder(), model.get_output_embeddings() or model]
    used = {id(weight) for part in parts for weight in part.parameters()}
    unused = {name for name, weight in model.named_parameters() if id(weight) not in used}
    unused |= {name for name, _ in model.named_buffers()}
    return [name for name in names if name not in unused]
