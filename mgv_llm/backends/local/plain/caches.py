"""What transformers keeps between steps: its size, and how lines of several caches make a new one."""

import copy
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch

from mgv_llm.backends.local.weights import tensors_in

# Subclasses hold more, laid out in ways of their own, so only these very classes are taken apart.
_KNOWN_LAYERS = {
    "DummyLayer",
    "DynamicLayer",
    "DynamicSlidingWindowLayer",
    "LinearAttentionLayer",
    "LinearAttentionAndFullAttentionLayer",
    "LinearAttentionAndSlidingWindowAttentionLayer",
}
_ENDLESS = 2**31  # the window of a layer that has none


def is_known(cache: Any) -> bool:
    """Whether all that a cache holds is in layers that `joined_layer` understands."""
    if type(cache).__name__ != "DynamicCache":
        return False
    outside = [value for name, value in vars(cache).items() if name != "layers"]
    return not list(tensors_in(outside)) and {type(each).__name__ for each in cache.layers} <= _KNOWN_LAYERS


def joined_layer(parts: Sequence[tuple[Any, torch.Tensor]], width: int) -> Any:
    """One layer from the given lines of each of several. They end together, in the last of `width` places."""
    first = parts[0][0]
    layer = copy.copy(first)
    vars(layer).update({name: dict(value) for name, value in vars(first).items() if isinstance(value, dict)})
    if getattr(first, "keys", None) is not None:
        held = min(width, first.sliding_window - 1) if first.is_sliding else width
        layer.keys = _aligned([(each.keys, lines) for each, lines in parts], held)
        layer.values = _aligned([(each.values, lines) for each, lines in parts], held)
    for name in ("conv_states", "recurrent_states"):
        for key, state in getattr(first, name, {}).items():
            if state is not None:
                states = [getattr(each, name)[key][lines.to(state.device)] for each, lines in parts]
                getattr(layer, name)[key] = torch.cat(states)
    if hasattr(first, "cumulative_length"):
        layer.cumulative_length = width
    if hasattr(first, "cumulative_length_linear"):
        layer.cumulative_length_linear = torch.full_like(first.cumulative_length_linear, width)
    return layer


def _aligned(parts: Sequence[tuple[torch.Tensor, torch.Tensor]], width: int) -> torch.Tensor:
    first = parts[0][0]
    count = sum(len(lines) for _, lines in parts)
    whole, at = first.new_zeros(count, *first.shape[1:-2], width, first.shape[-1]), 0
    for states, lines in parts:
        tail = states[..., -width:, :].index_select(0, lines.to(states.device))
        whole[at : at + len(lines), ..., width - tail.shape[-2] :, :] = tail
        at += len(lines)
    return whole


@dataclass(frozen=True, slots=True)
class Footprint:
    """The bytes that one line of a cache takes."""

    fixed: int
    per_token: dict[int, int]  # by the window beyond which those layers stop growing
    devices: dict[torch.device, float]  # the part of the whole that is on each

    @classmethod
    def of(cls, short: Any, long: Any, lengths: tuple[int, int], heads: int) -> "Footprint":
        """Measured on two caches of one line each, for a model with this many query heads."""
        per_token: Counter[int] = Counter()
        working = [(0, _ENDLESS)]
        for before, after in zip(*(getattr(each, "layers", [each]) for each in (short, long)), strict=True):
            growth = (size_of(after) - size_of(before)) // (lengths[1] - lengths[0])
            window, keys = getattr(after, "sliding_window", None) or _ENDLESS, getattr(after, "keys", None)
            per_token[window] += growth
            # The layer at work is copied as it grows, and again for each query head that shares its keys.
            copies = 1 + (max(heads // keys.shape[1], 1) if isinstance(keys, torch.Tensor) else 1)
            working.append((growth * copies, window))
        fixed = max(size_of(short) - lengths[0] * per_token.total(), 0)
        most, window = max(working, key=lambda each: each[0] * each[1])
        per_token[window] += most
        held: Counter[torch.device] = Counter()
        for tensor in tensors_in(long):
            held[tensor.device] += tensor.nbytes
        return cls(
            fixed, dict(per_token), {device: size / held.total() for device, size in held.items() if size}
        )

    def at(self, width: int) -> int:
        return self.fixed + sum(size * min(width, window) for window, size in self.per_token.items())


def size_of(value: Any) -> int:
    return sum(tensor.nbytes for tensor in tensors_in(value))
