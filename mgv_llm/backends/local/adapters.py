"""Models with a peft adapter, and the wrappers in which models come.

An adapter is loaded on the base model that it names. Prompt tuning, prefix tuning and activated LoRA are
refused.
"""

import json
from pathlib import Path
from typing import Any

from transformers.utils import find_adapter_config_file, is_peft_available

from mgv_llm.backends.locating import locate
from mgv_llm.errors import MGVError


def adapter_base(source: str) -> str | None:
    """The folder of the model to which an adapter belongs, or None if `source` holds no adapter.

    That is `source` itself where the base's weights were saved beside the adapter.
    """
    file = find_adapter_config_file(source)
    if file is None:
        return None
    if not is_peft_available():
        raise MGVError("it is an adapter, which needs the peft library: pip install peft")
    settings = json.loads(Path(file).read_text(encoding="utf-8"))
    _check_kind(settings)
    if weight_files(source):
        return source
    base = settings.get("base_model_name_or_path")
    advice = "Its base model is base_model_name_or_path in its adapter_config.json"
    if not base:
        raise MGVError(f"it is an adapter that names no base model. {advice}")
    try:
        return str(locate(base).path)
    except MGVError as error:
        raise MGVError(
            f"it is an adapter, and its base failed: {str(error).rstrip('.')}. {advice}"
        ) from error


def add_adapter(model: Any, source: str, tokens: int, missing: list[str]) -> list[str]:
    """Load an adapter whose tokenizer has this many tokens. Returns the weights that are missing still."""
    if tokens > model.get_input_embeddings().num_embeddings:  # the adapter brings the embeddings
        model.resize_token_embeddings(tokens, mean_resizing=False)
    report = model.load_adapter(source)
    if report.missing_keys:
        raise MGVError(f"the adapter does not match its base model: it has no '{min(report.missing_keys)}'")
    replaced = tuple(f"{path}." for path, part in model.named_modules() if hasattr(part, "original_module"))
    return [name for name in missing if not name.startswith(replaced)]


def weight_files(folder: str) -> list[Path]:
    """The files that hold a whole model's weights, in the format that transformers would choose."""
    return list(Path(folder).glob("model*.safetensors")) or list(Path(folder).glob("pytorch_model*.bin"))


def unwrapped(model: Any) -> Any:
    """The transformers model inside `torch.compile` and peft wrappers, with its adapter's layers in it."""
    for settings in getattr(model, "peft_config", {}).values():
        _check_kind(vars(settings))
    if "_orig_mod" in getattr(model, "_modules", ()):
        return unwrapped(model._orig_mod)
    return unwrapped(model.get_base_model()) if hasattr(type(model), "get_base_model") else model


def adapted_layers(model: Any) -> list[Any]:
    return [module for module in model.modules() if hasattr(type(module), "adapter_layer_names")]


def active_adapters(layers: list[Any]) -> set[str]:
    """Those that act. Others may be loaded and switched off."""
    return {name for layer in layers if not layer.disable_adapters for name in layer.active_adapters}


def adapter_scales(layers: list[Any]) -> list[float]:
    """The factor by which each layer's active adapters act. `lora_alpha` sets it, and no weight shows it."""
    return [
        float(layer.scaling[name])
        for layer in layers
        if isinstance(getattr(layer, "scaling", None), dict) and not layer.disable_adapters
        for name in layer.active_adapters
        if name in layer.scaling
    ]


def _check_kind(settings: dict[str, Any]) -> None:
    """These kinds live in peft's own `generate`, not in the model's layers, so they would be left out."""
    if settings.get("num_virtual_tokens") or settings.get("alora_invocation_tokens"):
        raise MGVError("adapters that add or look for prompt tokens are not supported; LoRA and its like are")
