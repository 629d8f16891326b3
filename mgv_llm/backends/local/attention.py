"""Attention over one packed line of tokens: one for each decoding row, then pieces of prompts."""

from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import torch
from torch.nn.functional import scaled_dot_product_attention
from transformers import AttentionInterface

from mgv_llm.backends.local.banks import Bank
from mgv_llm.backends.local.slots import Slots

NAME = "mgv_packed"
_UNSUPPORTED = ("softcap", "s_aux", "sinks", "position_bias", "alibi")
_HIDDEN = -1e30  # finite, so that a row which sees none of the shared prefixes gets no weight, not NaN
current: ContextVar[Any] = ContextVar("the attention of the forward pass under way")


@dataclass(frozen=True, slots=True)
class Piece:
    """A run of prompt tokens: the states of all that precedes it, in parts, and room for its own."""

    past: Sequence[torch.Tensor]
    states: torch.Tensor

    @property
    def length(self) -> int:
        return self.states.shape[-2]


@dataclass(frozen=True, slots=True)
class _BankView:
    """The part of a bank that is in use at this step, and where its rows' new tokens go."""

    states: torch.Tensor
    indices: torch.Tensor
    places: torch.Tensor

    @classmethod
    def of(cls, bank: Bank, slots: Slots) -> "_BankView":
        places = [slots.place(row) for row in bank.rows]
        indices, tensor = torch.tensor([range(len(places)), places], device=bank.states.device)
        return cls(bank.states[:, :, : len(places), :, : max(places) + 1], indices, tensor)


class PackedAttention:
    """Called once by each layer in turn, with [token, head, dimension] tensors."""

    def __init__(self, slots: Slots, pieces: Sequence[Piece]) -> None:
        self._slots, self._pieces = slots, pieces
        self._layer = 0
        self._masks: dict[int | None, list[Any]] = {}
        self._rows = len(slots.rows)
        self._banks = [_BankView.of(bank, slots) for bank in slots.banks]

    def __call__(
        self,
        query: torch.Tensor,
        key: torch.Tensor,
        value: torch.Tensor,
        scale: float | None,
        window: int | None,
    ) -> torch.Tensor:
        if window not in self._masks:
            self._masks[window] = [self._row_masks(window, query), *self._piece_masks(window, query)]
        masks = self._masks[window]
        states = torch.stack((key, value))
        at = self._rows
        parts = [self._decode(query[:at], states[:, :at], scale, *masks[0])] if at else []
        for piece, mask in zip(self._pieces, masks[1:], strict=True):
            piece.states[self._layer] = states[:, at : at + piece.length].transpose(1, 2)
            # Joined a layer at a time, the past stays in the processor's cache and is never held twice.
            own = torch.cat([part[self._layer] for part in (*piece.past, piece.states)], -2)
            parts.append(_prefill(query[at : at + piece.length], own, mask, scale))
            at += piece.length
        self._layer += 1
        return parts[0] if len(parts) == 1 else torch.cat(parts)

    def _decode(
        self,
        query: torch.Tensor,
        states: torch.Tensor,
        scale: float | None,
        own_masks: Sequence[torch.Tensor],
        shared_mask: torch.Tensor | None,
    ) -> torch.Tensor:
        # Query heads that share a key head act as its query positions, so keys are never repeated.
        rows, heads, size = self._rows, states.shape[2], query.shape[-1]
        grouped = query.reshape(rows, heads, -1, size)
        flash = torch.ops.aten._scaled_dot_product_flash_attention_for_cpu
        attend = scaled_dot_product_attention if shared_mask is None else flash
        parts, at = [], 0
        for bank, mask in zip(self._banks, own_masks, strict=True):
            own, line = bank.states[self._layer], slice(at, at + len(bank.places))
            own[:, bank.indices, :, bank.places] = states[:, line].transpose(0, 1)
            parts.append(attend(grouped[line], own[0], own[1], attn_mask=mask, scale=scale))
            at = line.stop
        if shared_mask is None:
            return torch.cat(parts).reshape(query.shape)
        mine, my_mass = map(torch.cat, zip(*parts, strict=True))
        keys, values = self._slots.shared[self._layer, :, None]
        everyone = grouped.transpose(0, 1).reshape(1, heads, -1, size)
        ours, our_mass = flash(everyone, keys, values, attn_mask=shared_mask, scale=scale)
        # Two softmaxes make one when weighted by their total mass, of which these are the logarithms.
        ours = ours.reshape(heads, rows, -1, size).transpose(0, 1)
        weight = torch.sigmoid(our_mass.reshape(heads, rows, -1).transpose(0, 1) - my_mass)
        return torch.lerp(mine, ours, weight[..., None].to(mine.dtype)).reshape(query.shape)

    def _row_masks(self, window: int | None, query: torch.Tensor) -> tuple[Any, Any]:
        if not self._rows:
            return None, None
        own = []
        for bank in self._banks:
            behind = bank.places[:, None] - torch.arange(bank.states.shape[-2], device=query.device)
            own.append(_bias(_in_view(behind, window), query.dtype)[:, None, None])
        if not self._slots.shared.shape[-2]:
            return own, None
        mine, positions = self._slots.shared_layout()
        latest = torch.tensor([len(row.ids) - 1 for row in self._slots.rows])
        seen = mine & _in_view(latest[:, None] - positions, window)
        group = query.shape[1] // self._slots.shared.shape[2]
        return own, _bias(seen, query.dtype).repeat_interleave(group, 0)[None, None]

    def _piece_masks(self, window: int | None, query: torch.Tensor) -> list[torch.Tensor]:
        masks = []
        for piece in self._pieces:
            start = sum(part.shape[-2] for part in piece.past)
            positions = torch.arange(start + piece.length, device=query.device)
            masks.append(_bias(_in_view(positions[start:, None] - positions, window), query.dtype))
        return masks


def _prefill(
    query: torch.Tensor, states: torch.Tensor, mask: torch.Tensor, scale: float | None
) -> torch.Tensor:
    # With groups as the batch, keys broadcast; `enable_gqa` with a mask would rule out CUDA's fused kernels.
    count, heads, size = query.shape
    grouped = query.reshape(count, states.shape[1], -1, size).permute(2, 1, 0, 3)
    keys, values = states[:, None].expand(-1, grouped.shape[0], -1, -1, -1)
    mixed = scaled_dot_product_attention(grouped, keys, values, mask, scale=scale)
    return mixed.permute(2, 1, 0, 3).reshape(count, heads, size)


def _in_view(behind: torch.Tensor, window: int | None) -> torch.Tensor:
    return (behind >= 0) & (behind < window) if window else behind >= 0


def _bias(seen: torch.Tensor, dtype: torch.dtype) -> torch.Tensor:
    hidden = max(_HIDDEN, torch.finfo(dtype).min)
    return torch.zeros(seen.shape, dtype=dtype, device=seen.device).masked_fill_(~seen, hidden)


def _attend(
    module: torch.nn.Module,
    query: torch.Tensor,
    key: torch.Tensor,
    value: torch.Tensor,
    attention_mask: torch.Tensor | None,
    scaling: float | None = None,
    sliding_window: int | None = None,
    **options: Any,
) -> tuple[torch.Tensor, None]:
    if attention_mask is not None or any(options.get(name) is not None for name in _UNSUPPORTED):
        raise NotImplementedError("its attention has a mask, a bias, sinks or a soft cap of its own")
    tensors = (tensor[0].transpose(0, 1) for tensor in (query, key, value))
    return current.get()(*tensors, scaling, sliding_window)[None], None


AttentionInterface.register(NAME, _attend)
