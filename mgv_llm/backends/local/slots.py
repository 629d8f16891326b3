"""The rows being decoded: their own tokens in banks by length, their common prefixes held once."""

from collections.abc import Iterable

import torch

from mgv_llm.backends.local.banks import Bank, StateShape, width_for
from mgv_llm.backends.local.chat import common_length
from mgv_llm.backends.local.prefixes import PrefixTree
from mgv_llm.backends.local.row import Row

_STEP = 16  # shared prefixes end at multiples of this, so that near-equal ones become one
_MIN_SHARERS = 8
_MAX_SHARED = 4  # every row is scored against every shared prefix


class Slots:
    """A row moves to a wider bank as it grows, so one long row costs the others no time and no memory."""

    def __init__(self, shape: StateShape, tree: PrefixTree, share: bool) -> None:
        self._shape, self._tree, self._share = shape, tree, share
        self._banks: dict[int, Bank] = {}
        self._homes: dict[Row, Bank] = {}
        self._prefixes: dict[Row, tuple[int, ...]] = {}  # () where a row shares none
        self._held: list[tuple[int, ...]] = []  # the prefixes in `shared`, end to end
        self.shared = shape.empty(0)

    @property
    def banks(self) -> list[Bank]:
        return [bank for bank in self._banks.values() if bank.rows]

    @property
    def rows(self) -> list[Row]:
        """Bank by bank, which is their order in the packed line."""
        return [row for bank in self._banks.values() for row in bank.rows]

    def place(self, row: Row) -> int:
        """Where the row's next token goes in its bank."""
        return len(row.ids) - 1 - len(self._prefixes[row])

    def add(self, row: Row, others: Iterable[Row]) -> None:
        """Seat a row whose prompt, but for the last token, is in the tree."""
        past = row.prompt[:-1]
        self._prefixes[row] = self._prefix_for(past, others) if self._share else ()
        states = self._shape.empty(self.place(row))
        self._tree.read(past, len(self._prefixes[row]), states)
        self._house(row, states)

    def remove(self, row: Row, read: int) -> None:
        """Give the first `read` tokens' states to the tree, and free the seat."""
        shared, bank = len(self._prefixes.pop(row)), self._homes.pop(row)
        new = bank.states_of(row)[..., len(row.prompt) - 1 - shared : read - shared, :]
        self._tree.write(tuple(row.ids[:read]), new)
        bank.remove(row)
        self._release_prefixes()

    def make_room(self) -> None:
        """Move the rows that have filled their bank, and give back memory that is no longer used."""
        for row, bank in list(self._homes.items()):
            if self.place(row) == bank.states.shape[-2]:
                self._house(row, bank.states_of(row))
                bank.remove(row)
        self._banks = {width: bank for width, bank in self._banks.items() if bank.rows}
        for bank in self._banks.values():
            bank.shrink()

    def _house(self, row: Row, states: torch.Tensor) -> None:
        width = width_for(self.place(row) + min(row.max_tokens + 1, _STEP))
        if width not in self._banks:
            self._banks[width] = Bank(self._shape, width)
        self._homes[row] = self._banks[width]
        self._homes[row].add(row, states)

    def shared_layout(self) -> tuple[torch.Tensor, torch.Tensor]:
        """Which shared tokens belong to which row, and each one's position in its prompt."""
        chosen = torch.tensor(
            [self._held.index(prefix) if prefix else -1 for prefix in map(self._prefixes.get, self.rows)]
        )
        owners = torch.cat([torch.full((len(prefix),), index) for index, prefix in enumerate(self._held)])
        return chosen[:, None] == owners, torch.cat([torch.arange(len(prefix)) for prefix in self._held])

    def _prefix_for(self, past: tuple[int, ...], others: Iterable[Row]) -> tuple[int, ...]:
        best = max((held for held in self._held if past[: len(held)] == held), key=len, default=())
        lengths = sorted((common_length(past, other.prompt) for other in others), reverse=True)
        if len(lengths) < _MIN_SHARERS or len(self._held) == _MAX_SHARED:
            return best
        prefix = past[: lengths[_MIN_SHARERS - 1] // _STEP * _STEP]
        if len(prefix) < len(best) + 2 * _STEP:
            return best
        states = self._shape.empty(len(prefix))
        self._tree.read(prefix, 0, states)
        self.shared = torch.cat((self.shared, states), -2)
        self._held.append(prefix)
        return prefix

    def _release_prefixes(self) -> None:
        if all(prefix in self._prefixes.values() for prefix in self._held):
            return
        parts = self.shared.split([len(prefix) for prefix in self._held], -2)
        kept = [index for index, prefix in enumerate(self._held) if prefix in self._prefixes.values()]
        self.shared = torch.cat([self._shape.empty(0), *(parts[index] for index in kept)], -2)
        self._held = [self._held[index] for index in kept]
