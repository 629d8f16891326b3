"""Keys and values in pages. Rows share the pages of a common start, and leave theirs behind as a cache."""

from bisect import bisect_left, insort
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import torch

from mgv_llm.backends.local.chat_format import common_length
from mgv_llm.backends.local.memory import MemoryShare

PADDING, ONES = 0, 1  # pages that hold no text: one takes what padding writes, and one stays all ones
_GROWTH, _LEAST_GROWTH = 1.5, 1.1  # growing copies the pool, so a small gain is not worth it
_FIRST_PAGES = 16
_IDS = attrgetter("ids")


@dataclass(frozen=True, slots=True)
class PageLayout:
    """A page holds keys and values for each layer. The attention kernel decides on their order in it."""

    tokens: int
    width: int  # the numbers in one token's keys in one layer, and in its values
    layers: int
    dtype: torch.dtype
    device: torch.device

    @property
    def page_bytes(self) -> int:
        return 2 * self.layers * self.tokens * self.width * self.dtype.itemsize


@dataclass(slots=True, eq=False)
class Page:
    """A node in the tree of all texts that are held. Only a full page is shared, or has children."""

    index: int
    ids: tuple[int, ...] = ()  # as far as they have been published
    parent: "Page | None" = None
    children: list["Page"] = field(default_factory=list)  # in the order of their ids
    users: int = 1
    is_paused: bool = False  # it belongs to a reply that may go on


class Pool:
    """Grows on demand, up to its share. A paused reply's pages are reused only if no others are left."""

    def __init__(self, layout: PageLayout, memory: MemoryShare, spare_tokens: int) -> None:
        self.layout, self._memory, self._most_spare = layout, memory, spare_tokens // layout.tokens
        self.size, memory.held = len((PADDING, ONES)), 0
        shape, count = (self.size, layout.tokens * layout.width), 2 * layout.layers  # keys, then values
        self.states = [torch.ones(shape, dtype=layout.dtype, device=layout.device) for _ in range(count)]
        self.graphs: dict[Hashable, Any] = {}  # CUDA graphs, which point into these tensors
        self._root = Page(PADDING)
        self._free: list[int] = []
        # Pages that no row uses, the longest unused first. That is always a leaf of the tree.
        self._spare: dict[Page, None] = {}
        self._paused: dict[Page, None] = {}

    def available(self) -> int:
        """The pages that rows could still be given."""
        return len(self._free) + len(self._spare) + len(self._paused) + self._most_pages() - self.size

    def pages_for(self, tokens: int) -> int:
        return -(-tokens // self.layout.tokens)

    def find(self, ids: Sequence[int]) -> tuple[list[Page], int]:
        """The pages of the longest start of `ids` that is held, and its length."""
        pages, known, size = [self._root], 0, self.layout.tokens
        while known % size == 0:
            wanted, children = tuple(ids[known : known + size]), pages[-1].children
            at = bisect_left(children, wanted, key=_IDS)  # the best match is a neighbour in their order
            near = [(common_length(page.ids, wanted), page) for page in children[max(at - 1, 0) : at + 1]]
            length, page = max(near, key=lambda pair: pair[0], default=(0, self._root))
            if not length:
                break
            pages.append(page)
            known += length
        return pages[1:], known

    def claim(self, found: Sequence[Page], known: int) -> list[Page]:
        """A row's own hold on what `find` gave. A last page in which it would overwrite another is copied."""
        pages, used = [*found], known % self.layout.tokens
        must_copy = used and (pages[-1].users or len(pages[-1].ids) > used)
        for page in pages:
            self._hold(page)
        if must_copy:
            source = pages.pop()
            self.extend(pages, known, must=True)
            for states in self.states:
                states[pages[-1].index] = states[source.index]
            self.release([source], paused=False)
        return pages

    def extend(self, pages: list[Page], tokens: int, must: bool) -> bool:
        """Add pages until they hold so many tokens; false if there are none. `must` passes the share."""
        while len(pages) < self.pages_for(tokens):
            if not self._free and len(self._spare) <= self._most_spare:
                self._grow(self._most_pages())
            if not self._free and (idle := self._spare or self._paused):
                self._drop(next(iter(idle)))
            if not self._free and must:
                self._grow(int(self.size * _LEAST_GROWTH) + 1)
            if not self._free:
                return False
            pages.append(Page(self._free.pop()))
        return True

    def publish(self, pages: list[Page], ids: Sequence[int], held: int) -> None:
        """Let other rows find the first `held` tokens. A full page that has a twin is swapped for it."""
        size = self.layout.tokens
        for at, page in enumerate(pages[: self.pages_for(held)]):
            if len(page.ids) == min(held - at * size, size):
                continue
            own = tuple(ids[at * size : min(at * size + size, held)])
            parent = pages[at - 1] if at else self._root
            twin = parent.children[bisect_left(parent.children, own, key=_IDS) :][:1]
            if len(own) == size and twin and twin[0].ids == own:
                self._drop(page)
                pages[at] = self._hold(twin[0])
                continue
            if page.parent:
                parent.children.remove(page)
            page.ids, page.parent = own, parent
            insort(parent.children, page, key=_IDS)

    def release(self, pages: Sequence[Page], paused: bool) -> None:
        for page in reversed(pages):
            page.users -= 1
            page.is_paused |= paused
            if not page.parent:
                self._drop(page)
            elif not page.users:
                (self._paused if page.is_paused else self._spare)[page] = None

    def _hold(self, page: Page) -> Page:
        page.users += 1
        (self._paused if page.is_paused else self._spare).pop(page, None)
        return page

    def _drop(self, page: Page) -> None:
        (self._paused if page.is_paused else self._spare).pop(page, None)
        if page.parent:
            page.parent.children.remove(page)
        self._free.append(page.index)

    def _most_pages(self) -> int:
        parts = len(self.states)  # one of which is held twice while the pool grows
        most = self._memory.room() * parts // (parts + 1) // self.layout.page_bytes
        return most if most >= self.size * _LEAST_GROWTH else self.size

    def _grow(self, most: int) -> None:
        # A GPU starts with much, since its graphs must be captured again whenever the pool moves.
        least = most // 4 if self.layout.device.type == "cuda" else _FIRST_PAGES
        size = max(int(self.size * _GROWTH), least)
        size = most if size * _LEAST_GROWTH > most else size
        if size > self.size:
            self.graphs.clear()
            for index, old in enumerate(self.states):
                # Zeros, because attention still multiplies by what lies in the places that it masks.
                self.states[index] = old.new_zeros(size, old.shape[1])
                self.states[index][: self.size] = old
            self._free += reversed(range(self.size, size))
            self.size, self._memory.held = size, size * self.layout.page_bytes
