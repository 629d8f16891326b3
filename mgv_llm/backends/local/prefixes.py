"""Keys and values of text already read, in a radix tree, so that no prefix is computed twice."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import torch

from mgv_llm.backends.local.chat import common_length


@dataclass(slots=True, eq=False)
class _Node:
    ids: tuple[int, ...]
    states: torch.Tensor  # [layer, key or value, head, token, dimension]
    children: dict[int, "_Node"] = field(default_factory=dict)
    used: int = 0


class PrefixTree:
    """Forgets the branches that were used longest ago."""

    def __init__(self) -> None:
        self._root = _Node((), torch.empty(0))
        self._size = 0
        self._now = 0

    def known(self, ids: tuple[int, ...]) -> int:
        """How many leading tokens are held."""
        return sum(length for _, _, length in self._path(ids))

    def states(self, ids: tuple[int, ...]) -> list[torch.Tensor]:
        """Views of the states of `ids`, all of which are held, part by part."""
        return [node.states[..., :length, :] for node, _, length in self._path(ids)]

    def read(self, ids: tuple[int, ...], start: int, out: torch.Tensor) -> None:
        """Copy the states of `ids[start:]`, all of which are held, to the front of `out`."""
        for node, at, length in self._path(ids):
            skip = max(start - at, 0)
            if skip < length:
                out[..., at + skip - start : at + length - start, :] = node.states[..., skip:length, :]

    def write(self, ids: tuple[int, ...], states: torch.Tensor) -> None:
        """Keep `states`, which belong to the last tokens of `ids`, if all that precedes them is held."""
        parent, held, used = self._root, 0, 0
        for node, at, length in self._path(ids):
            parent, held, used = node, at + length, length
        first = len(ids) - states.shape[-2]
        if held == len(ids) or held < first:
            return
        if used < len(parent.ids):
            tail = _Node(
                parent.ids[used:], parent.states[..., used:, :].clone(), parent.children, parent.used
            )
            parent.ids, parent.states = parent.ids[:used], parent.states[..., :used, :].clone()
            parent.children = {tail.ids[0]: tail}
        parent.children[ids[held]] = _Node(ids[held:], states[..., held - first :, :].clone(), used=self._now)
        self._size += len(ids) - held

    def trim(self, capacity: int) -> None:
        """Shrink to `capacity` tokens. What was used since the last call stays, even above that."""
        if self._size > capacity:
            # A node is never older than its descendants, so the deepest of the oldest is always a leaf.
            deepest_first = self._edges()[::-1]
            for parent, node in sorted(deepest_first, key=lambda edge: edge[1].used):
                if self._size <= 0.9 * capacity or node.used == self._now:
                    break
                del parent.children[node.ids[0]]
                self._size -= len(node.ids)
        self._now += 1

    def _edges(self) -> list[tuple[_Node, _Node]]:
        edges = [(self._root, child) for child in self._root.children.values()]
        for _, node in edges:
            edges.extend((node, child) for child in node.children.values())
        return edges

    def _path(self, ids: tuple[int, ...]) -> Iterator[tuple[_Node, int, int]]:
        """Each matching node, where it starts in `ids`, and how much of it matches."""
        node, at = self._root, 0
        while at < len(ids) and (child := node.children.get(ids[at])):
            node = child
            node.used = self._now
            length = common_length(node.ids, ids[at : at + len(node.ids)])
            yield node, at, length
            if length < len(node.ids):
                return
            at += length
