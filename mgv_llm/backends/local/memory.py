"""How much of a device's memory an engine may use."""

import psutil
import torch


def free_bytes(device: torch.device) -> int:
    """What this process can still allocate, counting the blocks that torch holds but does not use."""
    if device.type != "cuda":
        return psutil.virtual_memory().available
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached


def room_bytes(device: torch.device, share: float | None) -> int:
    """The memory for keys and values. By default it is most of a GPU's, and half of what others also need."""
    return int(free_bytes(device) * (share or (0.8 if device.type == "cuda" else 0.5)))
