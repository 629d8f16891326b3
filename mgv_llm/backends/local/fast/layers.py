"""Faster forms of a model's layers, for a copy of it: linear layers on a CPU, and norms on a GPU."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import torch
from torch.nn.functional import rms_norm

from mgv_llm.backends.local.memory import free_bytes
from mgv_llm.backends.local.weights import checksum
from mgv_llm.digest import digest

Forward = Callable[[torch.Tensor], torch.Tensor]
# Of a matrix's norm. Float16 keeps all but the tiniest bfloat16 weights, and changes float32 ones by 2e-4.
_ROUNDING = 1e-6
# Agents on one model share its packed layers, and after training only those that changed are packed again.
_packed: WeakValueDictionary[str, Forward] = WeakValueDictionary()


def fuse_norms(model: Any) -> None:
    """Run each RMS norm as one kernel instead of eight, where that agrees with the model's own code."""
    for norm in model.modules():
        weight, epsilon = getattr(norm, "weight", None), getattr(norm, "variance_epsilon", None)
        if type(norm).__name__.endswith("RMSNorm") and type(weight) is torch.nn.Parameter and epsilon:
            fused = partial(rms_norm, normalized_shape=weight.shape, weight=weight, eps=epsilon)
            inputs = torch.arange(weight.numel()).view(1, *weight.shape).sin().to(weight)
            tolerance = 4 * torch.finfo(weight.dtype).eps
            with suppress(TypeError, RuntimeError):  # it takes other inputs
                if torch.allclose(fused(inputs), norm.forward(inputs), tolerance, 1e-6):
                    vars(norm)["forward"] = fused


def pack_linear_layers(model: Any) -> None:
    """Lay out a copy's linear layers for the CPU's fastest kernel, which multiplies up to four times as fast.

    The packed weights are a second copy, so this is done only if they take at most half of the free memory.
    """
    layers = [module for module in model.modules() if type(module) is torch.nn.Linear]
    if 2 * sum(layer.weight.nbytes for layer in layers) > free_bytes(model.device):
        return
    # oneDNN keeps a kernel for each batch size that it meets, by default until they fill a gigabyte.
    for name in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):
        os.environ.setdefault(name, "64")
    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        list(pool.map(_pack, layers))


def _pack(layer: torch.nn.Linear) -> None:
    if type(layer.weight) is not torch.nn.Parameter or layer.weight.dtype == torch.float16:
        return
    weight, bias = layer.weight.detach().contiguous(), None if layer.bias is None else layer.bias.detach()
    key = digest(id(layer.weight), checksum(weight), None if bias is None else checksum(bias))
    for kernel in (_fbgemm, _onednn) if _fits_float16(weight) else (_onednn,):
        with suppress(AttributeError, RuntimeError):  # this build or this CPU has no such kernel
            vars(layer)["forward"] = _packed[key] = _packed.get(key) or kernel(weight, bias)
            return


def _fits_float16(weight: torch.Tensor) -> bool:
    """Whether these are float32 weights that were published in 16 bits, as those of most models are."""
    if weight.dtype != torch.float32:
        return False
    lost = sum(float(part.half().float().sub_(part).square_().sum()) for part in weight.split(256))
    return lost <= (_ROUNDING * float(weight.norm())) ** 2


def _fbgemm(weight: torch.Tensor, bias: torch.Tensor | None) -> Forward:
    """Computes in float32, but reads the weights as float16, which halves the traffic from memory."""
    packed = torch.ops.quantized.linear_prepack_fp16(weight, bias)
    torch.ops.quantized.linear_dynamic_fp16(weight[:1], packed)  # an unsuitable CPU shows only now
    return lambda inputs: torch.ops.quantized.linear_dynamic_fp16(inputs, packed)


def _onednn(weight: torch.Tensor, bias: torch.Tensor | None) -> Forward:
    packed = torch.ops.mkldnn._reorder_linear_weight(weight, 64)
    return lambda inputs: torch.ops.mkldnn._linear_pointwise(inputs, packed, bias, "none", [], "")
