"""Attention over pages, for one line of tokens: first the lanes, of one token each, then pieces of prompts.

There are two kernels. One is made for each pass, and lists in `index` the integers that it needs. `bind`
gives it those on the device, and each layer then calls it in turn with [token, head, dimension] tensors. With
static shapes neither reads a tensor's values on the host, so a pass of lanes can be captured as a CUDA graph.
"""

import math
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch.nn.functional import embedding_bag, scaled_dot_product_attention
from transformers import AttentionInterface

from mgv_llm.backends.local.fast.pool import ONES, PADDING, Pool

NAME = "mgv_paged"
_UNSUPPORTED = ("softcap", "s_aux", "sinks", "position_bias", "alibi")
_LEAST_TABLE = 16  # pages; a wider table costs FlashAttention little, and a new width costs a graph
current: ContextVar[Any] = ContextVar("the attention of the forward pass under way")


@dataclass(frozen=True, slots=True)
class Span:
    """New tokens of one text, and the pages of that text up to and with them."""

    ids: Sequence[int]
    start: int
    pages: Sequence[int]


def bucket(count: int) -> int:
    """The count rounded up to one of few sizes: 1, 2, 3, 4, 6, 8, 12, 16, 24, ..."""
    step = 1 << max(count.bit_length() - 2, 0)
    return -(-count // step) * step


class Flash:
    """FlashAttention's paged kernel, for 16-bit models on CUDA from Ampere on. It needs torch 2.12.

    It is given no mask, and splits a long text among the GPU's cores only in a pass that has no pieces.
    """

    PAGE = 256  # tokens; the kernel takes no smaller page
    PIECE_STEP = 1

    def __init__(self, lanes: Sequence[Span], pieces: Sequence[Span], static: bool) -> None:
        spans = [*lanes, *pieces]
        table = np.zeros((len(spans), bucket(max(_LEAST_TABLE, *(len(x.pages) for x in spans)))), np.int32)
        for line, span in zip(table, spans, strict=True):
            line[: len(span.pages)] = span.pages
        counts, lengths = [len(x.ids) for x in spans], [x.start + len(x.ids) for x in spans]
        self.index = [table, lengths, np.cumsum([0, *counts]), np.cumsum([0, *lengths])]
        self._most = max(counts)

    def bind(self, pool: Pool, line: torch.Tensor, index: list[torch.Tensor], pieces: list[int]) -> None:
        self._states = iter(pool.states)
        self._places, self._index = (line[2], line[1] % self.PAGE), index

    def __call__(
        self, query: torch.Tensor, key: torch.Tensor, value: torch.Tensor, scale: float, window: int | None
    ) -> torch.Tensor:
        from torch.nn.attention import varlen

        table, lengths, query_starts, key_starts = self._index
        keys, values = (next(self._states).view(-1, self.PAGE, *key.shape[1:]) for _ in range(2))
        keys[self._places], values[self._places] = key, value
        # A lone query may see every key, and only if it is told so does the kernel split the keys.
        seen = (window - 1, 0) if window else (-1, 0 if self._most > 1 else -1)
        sizes = query_starts, key_starts, self._most, table.shape[1] * self.PAGE
        options: dict[str, Any] = {"scale": scale, "window_size": seen, "enable_gqa": True}
        mixed: Any = varlen.varlen_attn(
            query, keys, values, *sizes, seqused_k=lengths, block_table=table, **options
        )
        return mixed


class Lookup:
    """For any device and dtype. A lane reads its pages where they lie, by weighted lookups.

    Its output is a weighted sum of a page's values. A page's keys are stored a dimension to a row, so that
    its scores are a weighted sum of rows too. On a CPU that is faster than a batched product.
    """

    PAGE = 64  # tokens
    PIECE_STEP = 32  # where shapes are static, a piece is padded to a multiple of this

    def __init__(self, lanes: Sequence[Span], pieces: Sequence[Span], static: bool) -> None:
        def padded(items: Sequence[Any], padding: Any) -> list[Any]:
            return [*items, *[padding] * (bucket(len(items)) - len(items) if static else 0)]

        # A visit for each page of each lane, in such an order that a shared page is fetched from memory once.
        visits = sorted(
            (page, lane, span.start - at * self.PAGE)
            for lane, span in enumerate(lanes)
            for at, page in enumerate(span.pages)
        )
        self.index = [np.reshape(padded(visits, (PADDING, 0, -1)), (-1, 3)).T, [x.pages[0] for x in lanes]]
        self.index += [padded(span.pages, PADDING) for span in pieces]
        self._is_static = static

    def bind(self, pool: Pool, line: torch.Tensor, index: list[torch.Tensor], pieces: list[int]) -> None:
        self._states = iter(pool.states)
        self._pages, self._places = line[2], line[1] % self.PAGE
        self._visits, self._first_pages, *self._tables = index
        self._counts = [len(self._first_pages), *pieces]
        self._positions = line[1].split(self._counts)[1:]
        self._plans: dict[int | None, Any] = {}  # what is the same in every layer of one window

    def __call__(
        self, query: torch.Tensor, key: torch.Tensor, value: torch.Tensor, scale: float, window: int | None
    ) -> torch.Tensor:
        _, heads, size = key.shape
        keys = next(self._states).view(-1, heads, size, self.PAGE)
        values = next(self._states).view(-1, heads, self.PAGE, size)
        keys[self._pages, :, :, self._places], values[self._pages, :, self._places] = key, value
        # Query heads that share a key head act as its query positions, so that keys are never repeated.
        lanes, *pieces = query.unflatten(1, (heads, -1)).split(self._counts)
        if window not in self._plans:
            self._plans[window] = self._plan(lanes, window), self._masks(lanes, window)
        plan, masks = self._plans[window]
        parts = [self._decode(lanes, key[: len(lanes)], (keys, values), scale, plan)] if len(lanes) else []
        for piece, table, mask in zip(pieces, self._tables, masks, strict=True):
            own_keys = keys.index_select(0, table).permute(1, 0, 3, 2).contiguous().flatten(1, 2)
            own_values = values.index_select(0, table).transpose(0, 1).flatten(1, 2)
            together = piece.transpose(0, 1).flatten(1, 2)
            mixed = scaled_dot_product_attention(
                together[None], own_keys[None], own_values[None], mask, scale=scale
            )
            parts.append(mixed[0].unflatten(1, (len(piece), -1)).transpose(0, 1))
        return torch.cat(parts).flatten(1, 2)

    def _masks(self, query: torch.Tensor, window: int | None) -> list[torch.Tensor]:
        """For each piece, what is added to its scores."""
        hidden = (
            _is_hidden(positions.repeat_interleave(query.shape[2]), len(table) * self.PAGE, window)
            for table, positions in zip(self._tables, self._positions, strict=True)
        )
        return [query.new_zeros(each.shape).masked_fill_(each, -math.inf) for each in hidden]

    def _plan(self, query: torch.Tensor, window: int | None) -> tuple[torch.Tensor, ...]:
        """For each visit: its lane, the tokens that it may not see, and the rows of its keys and values."""
        visits, (_, heads, group, size) = self._visits, query.shape
        if window and not self._is_static:
            visits = visits[:, visits[2] < window + self.PAGE]
        pages, lanes, positions = visits

        def rows(count: int) -> torch.Tensor:
            within = torch.arange(heads * count, dtype=pages.dtype, device=pages.device).view(heads, 1, count)
            starts = pages[:, None, None, None] * (heads * count)
            return (starts + within.expand(-1, group, -1)).view(-1, count)

        key_rows, hidden = rows(size), _is_hidden(positions, self.PAGE, window)[:, None, None]
        if query.dtype.itemsize < 4:
            key_rows = torch.nn.functional.pad(key_rows, (0, 1), value=ONES * heads * size)
        return lanes.long(), hidden, key_rows, rows(self.PAGE)

    def _decode(
        self,
        query: torch.Tensor,
        newest: torch.Tensor,
        layer: Sequence[torch.Tensor],
        scale: float,
        plan: Any,
    ) -> torch.Tensor:
        (keys, values), (lanes, hidden, key_rows, value_rows) = layer, plan

        def summed(rows: torch.Tensor, states: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
            each = weights.to(states.dtype).flatten(0, 2)
            sums = embedding_bag(rows, states.flatten(0, 2), mode="sum", per_sample_weights=each)
            return sums.unflatten(0, weights.shape[:3]).float()

        asking = query / 8  # exact, and keeps the sums within the range of float16
        if query.dtype.itemsize < 4:
            # Some models have scores in the thousands, which 16 bits cannot tell apart. So the larger of the
            # first and the newest token's scores, which is usually near the top, is taken off first.
            ends = torch.stack((keys[self._first_pages, :, :, 0], newest), 2)
            offset = (asking[:, :, :, None] * ends[:, :, None]).sum(-1).amax(-1, keepdim=True)
            asking = torch.cat((asking, -offset), -1)
        scores = summed(key_rows, keys, asking.index_select(0, lanes)).masked_fill_(hidden, -math.inf)
        peaks = scores.amax(-1)
        top = peaks.new_full(query.shape[:3], -math.inf)
        top.scatter_reduce_(0, lanes[:, None, None].expand_as(peaks), peaks, "amax")
        weights = scores.sub_(top.index_select(0, lanes)[..., None]).mul_(8 * scale / math.log(2)).exp2_()
        total = torch.zeros_like(top).index_add_(0, lanes, weights.sum(-1))
        mixed = top.new_zeros(query.shape).index_add_(0, lanes, summed(value_rows, values, weights))
        return (mixed / total[..., None]).to(query.dtype)


Kernel = type[Flash] | type[Lookup]


def _is_hidden(positions: torch.Tensor, tokens: int, window: int | None) -> torch.Tensor:
    """For a query at each position, which of so many tokens lie after it or before its window."""
    behind = positions[:, None] - torch.arange(tokens, device=positions.device)
    return (behind < 0) | (behind >= window) if window else behind < 0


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
    scale = query.shape[-1] ** -0.5 if scaling is None else scaling
    return current.get()(*tensors, scale, sliding_window)[None], None


AttentionInterface.register(NAME, _attend)
