"""Preallocated keys and values of the rows being decoded, with their common prefixes held once."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch

from mgv_llm.backends.local.chat import common_length
from mgv_llm.backends.local.prefixes import PrefixTree
from mgv_llm.backends.local.row import Row

_STEP = 32  # buffers grow, and shared prefixes end, at multiples of this
_MIN_SHARERS = 8
_MAX_SHARED = 4  # every row is scored against every shared prefix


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


class Slots:
    """Rows stay packed at the front, so that attention reads one slice and copies nothing."""

    def __init__(self, shape: StateShape, tree: PrefixTree, share: bool) -> None:
        self._shape, self._tree, self._share = shape, tree, share
        self.rows: list[Row] = []
        self._prefixes: list[tuple[int, ...]] = []  # of each row; () where it shares none
        self._held: list[tuple[int, ...]] = []  # the prefixes in `shared`, end to end
        self.shared = shape.empty(0)
        # Per layer [key or value, row, head, token, dimension]; growing then never doubles the whole.
        self.own = [layer[:, None] for layer in shape.empty(0)]

    @property
    def width(self) -> int:
        """The most tokens that any row holds by itself, its next one included."""
        return max(len(row.ids) - len(prefix) for row, prefix in zip(self.rows, self._prefixes, strict=True))

    def add(self, row: Row, others: Iterable[Row]) -> None:
        """Seat a row whose prompt, but for the last token, is in the tree."""
        past = row.prompt[:-1]
        prefix = self._prefix_for(past, others) if self._share else ()
        self.rows.append(row)
        self._prefixes.append(prefix)
        self.make_room()
        states = self._shape.empty(len(past) - len(prefix))
        self._tree.read(past, len(prefix), states)
        for own, layer in zip(self.own, states, strict=True):
            own[:, len(self.rows) - 1, :, : layer.shape[-2]] = layer

    def remove(self, row: Row, read: int) -> None:
        """Give the first `read` tokens' states to the tree, and move the last row into the gap."""
        index, last = self.rows.index(row), len(self.rows) - 1
        first = len(row.prompt) - 1 - len(self._prefixes[index])
        new = [own[:, index, :, first : read - len(self._prefixes[index])] for own in self.own]
        self._tree.write(tuple(row.ids[:read]), torch.stack(new))
        if index != last:
            length = len(self.rows[last].ids) - len(self._prefixes[last])
            for own in self.own:
                own[:, index, :, :length] = own[:, last, :, :length]
        self.rows[index], self._prefixes[index] = self.rows[last], self._prefixes[last]
        del self.rows[last], self._prefixes[last]
        self._release_prefixes()

    def make_room(self) -> None:
        _, rows, heads, width, size = self.own[0].shape
        if self.rows and (len(self.rows) > rows or self.width > width):
            new_rows = 1 << (len(self.rows) - 1).bit_length()
            new_width = (self.width + max(_STEP, self.width // 4)) // _STEP * _STEP + _STEP
            for layer, old in enumerate(self.own):
                # Zeros, since masked attention still multiplies by what lies there.
                self.own[layer] = old.new_zeros(2, new_rows, heads, new_width, size)
                self.own[layer][:, :rows, :, :width] = old[:, :new_rows, :, :new_width]

    def layout(self) -> tuple[torch.Tensor, torch.Tensor]:
        """For each row, the length of its shared prefix and its next token's place in `own`."""
        starts = torch.tensor([len(prefix) for prefix in self._prefixes], device=self._shape.device)
        return starts, torch.tensor([len(row.ids) - 1 for row in self.rows], device=starts.device) - starts

    def shared_layout(self) -> tuple[torch.Tensor, torch.Tensor]:
        """Which shared tokens belong to which row, and each one's position in its prompt."""
        chosen = torch.tensor([self._held.index(prefix) if prefix else -1 for prefix in self._prefixes])
        owners = torch.cat([torch.full((len(prefix),), index) for index, prefix in enumerate(self._held)])
        return chosen[:, None] == owners, torch.cat([torch.arange(len(prefix)) for prefix in self._held])

    def _prefix_for(self, past: tuple[int, ...], others: Iterable[Row]) -> tuple[int, ...]:
        best = max((held for held in self._held if past[: len(held)] == held), key=len, default=())
        lengths = sorted((common_length(past, other.prompt) for other in others), reverse=True)
        if len(lengths) < _MIN_SHARERS or len(self._held) == _MAX_SHARED:
            return best
        prefix = past[: lengths[_MIN_SHARERS - 1] // (_STEP // 2) * (_STEP // 2)]
        if len(prefix) < len(best) + _STEP:
            return best
        states = self._shape.empty(len(prefix))
        self._tree.read(prefix, 0, states)
        self.shared = torch.cat((self.shared, states), -2)
        self._held.append(prefix)
        return prefix

    def _release_prefixes(self) -> None:
        if all(prefix in self._prefixes for prefix in self._held):
            return
        parts = self.shared.split([len(prefix) for prefix in self._held], -2)
        kept = [index for index, prefix in enumerate(self._held) if prefix in self._prefixes]
        self.shared = torch.cat([self._shape.empty(0), *(parts[index] for index in kept)], -2)
        self._held = [self._held[index] for index in kept]
