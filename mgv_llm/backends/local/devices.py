"""Where a model goes, in which dtype, and how much of that device's memory its engine may use."""

import os
from weakref import WeakSet

import psutil
import torch

# A model fits a GPU if it leaves this share of its own size, and this many bytes more, for its rows.
_SPARE_SHARE, _SPARE_BYTES = 0.1, 2**30
_shares: WeakSet["MemoryShare"] = WeakSet()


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


def gpu_placements(size: int | None) -> list[str]:
    """The device maps to try, in order, for weights of this many bytes.

    Spread over several GPUs, a model uses one at a time and cannot have the fast engine. That comes second,
    since a quantized model may be expanded as it loads and so outgrow the GPU that it seemed to fit.
    """
    if size is None:
        return ["auto"]
    free = [free_bytes(torch.device("cuda", index)) for index in range(torch.cuda.device_count())]
    fits = size * (1 + _SPARE_SHARE) + _SPARE_BYTES <= max(free)
    return [f"cuda:{free.index(max(free))}", "auto"] if fits else ["auto"]


def free_bytes(device: torch.device) -> int:
    """What this process can still allocate, counting the blocks that torch holds but does not use."""
    if device.type != "cuda":
        return psutil.virtual_memory().available
    try:
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    except RuntimeError:  # another process has filled this GPU, or has it to itself
        return 0


class MemoryShare:
    """One engine's part of a device's memory for keys and values.

    By default all engines together get most of a GPU's, and half of memory that other programs also need.
    """

    def __init__(self, device: torch.device, share: float | None) -> None:
        self.device, self._share = device, share or (0.8 if device.type == "cuda" else 0.5)
        self.held = 0  # bytes, kept up to date by the engine
        _shares.add(self)

    def room(self) -> int:
        """The bytes that the engine may hold, by what is free now."""
        others = [x.held for x in _shares if x.held and x.device == self.device and x is not self]
        whole = int((free_bytes(self.device) + self.held + sum(others)) * self._share)
        return max(min(whole - sum(others), whole // (1 + len(others))), 0)
