"""A model's name to a loaded model and tokenizer, on the best device and in its best dtype.

A peft adapter is loaded on the base model that it names.
"""

import json
import logging
import os
import re
import textwrap
from contextlib import suppress
from functools import partial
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
from transformers.utils import find_adapter_config_file, is_peft_available

from mgv_llm.backends.local.memory import free_bytes, free_unused_memory
from mgv_llm.backends.local.network import Network, overflows
from mgv_llm.backends.local.weights import last_values_in, weight_files
from mgv_llm.backends.locating import locate
from mgv_llm.core.config import ModelConfig
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError

_LONGEST = 400  # characters; some of transformers' errors list every architecture that it knows
# A model fits a GPU if it leaves this share of its own size, and this many bytes more, for its rows.
_SPARE_SHARE, _SPARE_BYTES = 0.1, 2**30

log = logging.getLogger(__name__)
# Those that have a model here already. Each gives up its cache before another model is loaded beside it.
tenants: WeakSet[Any] = WeakSet()


def load(name: str, settings: ModelConfig) -> tuple[Any, Any]:
    """The model and tokenizer for a .gguf file or a folder, which may hold an adapter."""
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
        free_unused_memory()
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
    source, is_gguf = name, name.lower().endswith(".gguf")
    options: dict[str, Any] = {"trust_remote_code": settings.trust_remote_code}
    if is_gguf:
        source, options["gguf_file"] = str(Path(source).parent), Path(source).name
    device = best_device() if settings.device == "auto" else settings.device
    config = None
    for tenant in list(tenants):
        tenant.make_way()
    try:
        base = (None if is_gguf else _adapter_base(source)) or source
        if not is_gguf:  # whose config takes seconds to read
            config = AutoConfig.from_pretrained(base, **options)
        model, report = _load_weights(kind or _writer(config), base, config, device, settings, options)
        missing = sorted(report["missing_keys"])
        tokenizer = _load_tokenizer(source, base, options)
        if base != source:
            missing = _add_adapter(model, source, len(tokenizer), missing)
    except MGVError as error:
        raise MGVError(f"cannot load the model '{name}': {error}") from error
    except Exception as error:  # loaders raise whatever their file format's library does
        raise MGVError(f"cannot load the model '{name}' on {device}: {reason_for(error, config)}") from error
    return model, tokenizer, missing


def best_device() -> str:
    if torch.cuda.is_available():
        rank = os.environ.get("LOCAL_RANK")  # under a launcher, each process takes its own GPU
        return "cuda" if rank is None else f"cuda:{int(rank) % torch.cuda.device_count()}"
    return "mps" if torch.backends.mps.is_available() else "cpu"


def best_dtype(device: torch.device) -> torch.dtype:
    """Half precision only where the hardware has it: emulated, it is several times slower."""
    if device.type == "cuda":
        return torch.bfloat16 if torch.cuda.is_bf16_supported(including_emulation=False) else torch.float16
    if device.type == "cpu":
        native = torch.cpu._is_avx512_bf16_supported() or torch.cpu._is_amx_tile_supported()
        return torch.bfloat16 if native else torch.float32
    return torch.bfloat16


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
) -> tuple[Any, dict[str, Any]]:
    """The model, and transformers' report on its weights."""
    dtype = best_dtype(torch.device(device)) if settings.dtype == "auto" else getattr(torch, settings.dtype)
    if kind is AutoModelForSeq2SeqLM and settings.dtype == "auto" and dtype == torch.float16:
        dtype = torch.float32  # many of these were trained in bfloat16, and overflow in float16
    place = partial(kind.from_pretrained, source, dtype=dtype, output_loading_info=True, **options)
    if settings.device_map or settings.device != "auto" or device != "cuda":
        return place(device_map=settings.device_map or device)
    size = sum(file.stat().st_size for file in weight_files(source))
    if file := options.get("gguf_file"):  # it is expanded, and seldom has less than half a byte for a weight
        size = 2 * Path(source, file).stat().st_size * dtype.itemsize
    elif not _quantization_of(config):
        size = size * dtype.itemsize // (getattr(config, "dtype", None) or dtype).itemsize
    free = [free_bytes(torch.device("cuda", index)) for index in range(torch.cuda.device_count())]
    # Spread over several GPUs, a model uses one at a time and cannot have the fast engine.
    if size * (1 + _SPARE_SHARE) + _SPARE_BYTES <= max(free):
        with suppress(torch.OutOfMemoryError):  # a quantized model may be expanded as it loads
            return place(device_map=f"cuda:{free.index(max(free))}")
        free_unused_memory()
    return place(device_map="auto")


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


def _adapter_base(source: str) -> str | None:
    """The folder of the model to which an adapter belongs, or None if `source` holds no adapter.

    That is `source` itself where the base's weights were saved beside the adapter.
    """
    file = find_adapter_config_file(source)
    if file is None:
        return None
    if not is_peft_available():
        raise MGVError("it is an adapter, which needs the peft library: pip install peft")
    settings = json.loads(Path(file).read_text(encoding="utf-8"))
    _check_adapter_kind(settings)
    if weight_files(source):
        return source
    base = settings.get("base_model_name_or_path")
    advice = "Its base model is base_model_name_or_path in its adapter_config.json"
    if not base:
        raise MGVError(f"it is an adapter that names no base model. {advice}")
    try:
        return str(locate(base).path)
    except MGVError as error:
        cause = str(error).rstrip(".")
        raise MGVError(f"it is an adapter, and its base failed: {cause}. {advice}") from error


def _add_adapter(model: Any, source: str, tokens: int, missing: list[str]) -> list[str]:
    """Load an adapter whose tokenizer has this many tokens. Returns the weights that are missing still."""
    if tokens > model.get_input_embeddings().num_embeddings:  # the adapter brings the embeddings
        model.resize_token_embeddings(tokens, mean_resizing=False)
    report = model.load_adapter(source)
    if report.missing_keys:
        raise MGVError(f"the adapter does not match its base model: it has no '{min(report.missing_keys)}'")
    replaced = tuple(f"{path}." for path, part in model.named_modules() if hasattr(part, "original_module"))
    return [name for name in missing if not name.startswith(replaced)]


def unwrapped(model: Any) -> Any:
    """The transformers model inside `torch.compile` and peft wrappers, with its adapter's layers in it."""
    for settings in getattr(model, "peft_config", {}).values():
        _check_adapter_kind(vars(settings))
    if "_orig_mod" in getattr(model, "_modules", ()):
        return unwrapped(model._orig_mod)
    return unwrapped(model.get_base_model()) if hasattr(type(model), "get_base_model") else model


def _check_adapter_kind(settings: dict[str, Any]) -> None:
    """These kinds live in peft's own `generate`, not in the model's layers, so they would be left out."""
    if settings.get("num_virtual_tokens") or settings.get("alora_invocation_tokens"):
        raise MGVError("adapters that add or look for prompt tokens are not supported; LoRA and its like are")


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
