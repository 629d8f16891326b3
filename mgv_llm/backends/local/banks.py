"""Preallocated keys and values for rows of like length."""

from dataclasses import dataclass

import torch

from mgv_llm.backends.local.row import Row

_LEAST_WIDTH = 128
_SPARE_TOKENS = 1024


@dataclass(frozen=True, slots=True)
class StateShape:
    layers: int
    heads: int
    size: int
    dtype: torch.dtype
    device: torch.device

    @property
    def token_bytes(self) -> int:
        return 2 * self.layers * self.heads * self.size * self.dtype.itemsize

    def empty(self, tokens: int) -> torch.Tensor:
        return torch.empty(
            self.layers, 2, self.heads, tokens, self.size, dtype=self.dtype, device=self.device
        )


def width_for(tokens: int) -> int:
    """The width of the bank for a row of this many tokens: 128, 256, 384, 512, 768, 1024, 1536, ..."""
    step = max(_LEAST_WIDTH, 1 << max(tokens.bit_length() - 2, 0))
    return -(-tokens // step) * step


class Bank:
    """Rows stay packed at the front, so that attention reads one slice and copies nothing."""

    def __init__(self, shape: StateShape, width: int) -> None:
        self.rows: list[Row] = []
        self.states = shape.empty(width)[:, :, None][
            :, :, :0
        ]  # [layer, key or value, row, head, token, size]

    def add(self, row: Row, states: torch.Tensor) -> None:
        if len(self.rows) == self.states.shape[2]:
            self._resize()
        self.states[:, :, len(self.rows), :, : states.shape[-2]] = states
        self.rows.append(row)

    def states_of(self, row: Row) -> torch.Tensor:
        return self.states[:, :, self.rows.index(row)]

    def remove(self, row: Row) -> None:
        """The last row moves into the gap."""
        index, last = self.rows.index(row), self.rows.pop()
        if last is not row:
            self.rows[index] = last
            self.states[:, :, index] = self.states[:, :, len(self.rows)]

    def shrink(self) -> None:
        if self.states.shape[2] > len(self.rows) + 2 * self._spare_rows():
            self._resize()

    def _spare_rows(self) -> int:
        return max(_SPARE_TOKENS // self.states.shape[-2], len(self.rows) // 3, 1)

    def _resize(self) -> None:
        count, old = len(self.rows), self.states
        rows = count + min(count + 1, self._spare_rows())
        self.states = old.new_empty(*old.shape[:2], rows, *old.shape[3:])
        self.states[:, :, :count] = old[:, :, :count]
        self.states[:, :, count:] = 0  # masked attention still multiplies by what lies there
