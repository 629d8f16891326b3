"""A model's name to a loaded model and tokenizer, on the best device and in its best dtype."""

import copy
import gc
import logging
import os
import re
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakSet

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
from transformers.core_model_loading import revert_weight_conversion

from mgv_llm.backends.local.adapters import adapter_base, add_adapter, weight_files
from mgv_llm.backends.local.devices import best_device, best_dtype, gpu_placements
from mgv_llm.backends.local.network import Network, overflows
from mgv_llm.backends.local.weights import last_values_in
from mgv_llm.core.config import ModelConfig
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError

_LONGEST = 400  # characters; some of transformers' errors list every architecture that it knows

log = logging.getLogger(__name__)
# Those that have a model here already. Each gives up its cache before another model is loaded beside it.
tenants: WeakSet[Any] = WeakSet()


def load(name: str, settings: ModelConfig) -> tuple[Any, Any]:
    """The model and tokenizer for a folder, a .gguf file or a hub id, which may hold an adapter."""
    model, tokenizer, missing = load_as(None, name, settings)
    # transformers fills the gaps at random, and the model would write nonsense.
    if missing := _needed_for_text(model, missing):
        cause = "it may be incomplete, or not made to write text"
        if method := _quantization_of(model.config):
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


def digest_of_folder(folder: str) -> str | None:
    """The digest that a model would have here, for another engine that loads it; None if unknown."""
    with suppress(Exception):  # the other engine may know models that transformers does not
        config, last = AutoConfig.from_pretrained(folder, trust_remote_code=False), last_values_in(folder)
        with torch.device("meta"):
            model = _writer(config).from_config(config, trust_remote_code=False)
        # In its files a weight may have another name, or be split in parts, such as one for each expert.
        names = [name for name, _ in model.named_parameters()]
        stored = ([*revert_weight_conversion(model, {name: model.get_parameter(name)})][-1] for name in names)
        bare = {name.removeprefix(f"{model.base_model_prefix}."): values for name, values in last.items()}
        tails = (bare[name.removeprefix(f"{model.base_model_prefix}.")] for name in stored)
        return digest([tail.bfloat16().tolist() for tail in tails])[:8]
    return None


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
    for tenant in list(tenants):
        tenant.make_way()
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
        has_choice = config is not None and torch.cuda.device_count() > 1
        size = _weight_bytes(kind, config, source, dtype, settings) if has_choice else None
        placements = [*gpu_placements(size)]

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


def _weight_bytes(
    kind: Any, config: Any, source: str, dtype: torch.dtype, settings: ModelConfig
) -> int | None:
    """What a model takes once loaded, or None if that cannot be told."""
    if _quantization_of(config) and (files := weight_files(source)):
        return sum(file.stat().st_size for file in files)
    with suppress(Exception), torch.device("meta"):  # loading the model meets the same fault, and reports it
        model = kind.from_config(copy.deepcopy(config), trust_remote_code=settings.trust_remote_code)
        return model.num_parameters() * dtype.itemsize
    return None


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


def standard_tokenizer(tokenizer: Any) -> Any:
    """The tokenizer itself, unless it is mistral_common's; then one with the same ids and a chat template.

    transformers chooses mistral_common's wherever that is installed. It has no template, and reads no
    special token from text, so a reply could not be opened or carried on.
    """
    if type(tokenizer).__name__ != "MistralCommonBackend":
        return tokenizer
    from transformers.integrations.mistral.tokenizer import convert_tekken_tokenizer

    file = str(tokenizer.init_kwargs.get("tokenizer_path") or tokenizer._tokenizer_path)
    if not file.endswith(".json"):
        raise MGVError("load this tokenizer with AutoTokenizer.from_pretrained(..., mistral_format=False)")
    return convert_tekken_tokenizer(file)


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


def reason_for(error: Exception, config: Any) -> str:
    """The cause of a library's error, and what to do about it. `config` is None if it could not be read."""
    text = " ".join(str(error).split()) or type(error).__name__
    if "trust_remote_code" in text:
        return "it comes with code of its own. Pass --trust-remote-code only if you trust its authors."
    if text.startswith("Unrecognized configuration class") and config is not None:
        wanted = "score texts" if "SequenceClassification" in text else "write text"
        return f"it is a {config.model_type} model, which transformers cannot use to {wanted}"
    if unknown := re.search("has model type `(.+?)` but Transformers does not recognize", text):
        return f"your transformers does not know {unknown[1]} models; try pip install -U transformers"
    text = textwrap.shorten(text, _LONGEST, placeholder=" ...")
    if method := _quantization_of(config):
        lacking = ", which needs a library that is not installed" * isinstance(error, ImportError)
        return f"it is quantized with {method}{lacking}: {text}"
    return text


def _quantization_of(config: Any) -> str | None:
    """The name of the method with which a checkpoint was quantized."""
    settings = getattr(config, "quantization_config", None)
    if not settings:
        return None
    settings = settings if isinstance(settings, dict) else vars(settings)
    method = settings.get("quant_method") or "bitsandbytes"  # whose early checkpoints name none
    return getattr(method, "value", method)
