"""Runs and copies the user's model without changing it."""

import copy
import inspect
import os
from functools import partial
from typing import Any

import psutil
import torch


class Network:
    """Runs a model and notes what its output layer was given. The user's object is left as it was."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.config = model.config.get_text_config()
        self.device: torch.device = input_device(model)
        inner = model.get_base_model() if hasattr(model, "peft_config") else model
        self.parameters = inspect.signature(inner.forward).parameters
        self.hidden: torch.Tensor | None = None

    def __call__(self, **inputs: Any) -> Any:
        head = self.model.get_output_embeddings()
        hook = head.register_forward_pre_hook(self._note) if head is not None else None
        training = (
            [module for module in self.model.modules() if module.training] if self.model.training else []
        )
        for module in training:
            module.training = False
        try:
            return self.model(**inputs)
        finally:
            for module in training:
                module.training = True
            if hook:
                hook.remove()

    def _note(self, module: torch.nn.Module, inputs: tuple[torch.Tensor, ...]) -> None:
        self.hidden = inputs[0]


def shallow_copy(model: Any) -> Any:
    """A copy in evaluation mode that shares every weight with the original."""
    shared = {id(tensor): tensor for tensor in (*model.parameters(), *model.buffers())}
    return copy.deepcopy(model, shared).eval()


def is_spread(model: Any) -> bool:
    """Whether accelerate has placed the model on several devices, or offloaded it."""
    places = set(getattr(model, "hf_device_map", {}).values())
    return len(places) > 1 or "disk" in places


def input_device(model: Any) -> torch.device:
    """Offloaded weights report the meta device, which holds no data. Their hooks move inputs from the CPU."""
    return torch.device("cpu") if model.device.type == "meta" else model.device


def free_bytes(device: torch.device) -> int:
    return torch.cuda.mem_get_info(device)[0] if device.type == "cuda" else psutil.virtual_memory().available


def pack_linear_layers(model: Any) -> None:
    """Give a copy's linear layers oneDNN's blocked weights, which multiply up to twice as fast on a CPU.

    The blocked weights are a second copy, so this is done only where memory is plentiful.
    """
    layers = [module for module in model.modules() if type(module) is torch.nn.Linear]
    if model.device.type != "cpu" or not torch.backends.mkldnn.is_available():
        return
    if 4 * sum(layer.weight.nbytes for layer in layers) > free_bytes(model.device):
        return
    # oneDNN keeps a kernel for each batch size that it meets, by default until they fill a gigabyte.
    for name in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):
        os.environ.setdefault(name, "64")
    for layer in layers:
        if type(layer.weight) is not torch.nn.Parameter or layer.weight.dtype == torch.float16:
            continue
        try:
            weight = torch.ops.mkldnn._reorder_linear_weight(layer.weight.detach(), 64)
        except (AttributeError, RuntimeError):  # this build or this CPU has no such kernel
            return
        layer.forward = partial(_packed_linear, weight, layer.bias)  # type: ignore[method-assign]


def _packed_linear(weight: torch.Tensor, bias: torch.Tensor | None, inputs: torch.Tensor) -> torch.Tensor:
    return torch.ops.mkldnn._linear_pointwise(inputs, weight, bias, "none", [], "")
