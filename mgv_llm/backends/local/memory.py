"""How much of a device's memory is free, and how much of that an engine may use."""

import gc
from weakref import WeakSet

import psutil
import torch

_shares: WeakSet["MemoryShare"] = WeakSet()


def free_bytes(device: torch.device) -> int:
    """What this process can still allocate, counting the blocks that torch holds but does not use."""
    if device.type != "cuda":
        return psutil.virtual_memory().available
    try:
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    except RuntimeError:  # another process has filled this GPU, or has it to itself
        return 0


def free_unused_memory() -> None:
    gc.collect()
    torch.cuda.empty_cache()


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
