"""All the tokens that a server has billed, and how many more it may."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Condition

from mgv_llm.backends.cost_cap import OPENING
from mgv_llm.core.protocol.requests import Backend, Tokens


@dataclass(slots=True, eq=False)
class Tab:
    """One client's request, among others that are served at the same time."""

    ceiling: float = math.inf  # on all generated tokens, for as long as no other tab is open
    spare: float = math.inf  # the tokens that one of its calls may borrow


class Meter:
    """A budget is shared out by the controllers. This guards it from what they cannot foresee: retries,
    a server's minimum, and thinking that was not asked for.
    """

    def __init__(self) -> None:
        self.billed = Tokens()
        self.cache_writes = 0  # the part of its prompts that was billed as written to a cache
        self.at_start = Tokens()  # the part that went on finding out what the server can do
        self.unknown_calls = 0  # they broke off with no count, so they may have cost more than `billed` has
        self.account = OPENING.get()  # under a cap on money
        self._tabs: set[Tab] = set()
        self._ceilings: list[Callable[[], float]] = []
        self._lent = 0
        self._changed = Condition()

    def add(self, tokens: Tokens, cache_writes: int, is_unknown: bool) -> None:
        with self._changed:
            self.billed += tokens
            self.cache_writes += cache_writes
            self.unknown_calls += is_unknown

    @contextmanager
    def capped(self, unspent: Callable[[], float]) -> Iterator[None]:
        """Keep to what is unspent of a run's budget, on which another model may draw too.

        Of runs that overlap, the most generous counts.
        """
        first = self.billed.generated + unspent()

        def ceiling() -> float:
            return min(first, self.billed.generated + unspent())

        with self._changed:
            self._ceilings.append(ceiling)
        try:
            yield
        finally:
            with self._changed:
                self._ceilings.remove(ceiling)

    @contextmanager
    def tab(self) -> Iterator[Tab]:
        """A call does not show whose it is, so every loan keeps to the least that any open tab can spare."""
        with self._changed:
            for other in self._tabs:
                other.ceiling = math.inf
            self._tabs.add(tab := Tab())
        try:
            yield tab
        finally:
            with self._changed:
                self._tabs.remove(tab)

    def limit(self, tab: Tab, left: int, spare: int) -> None:
        with self._changed:
            tab.ceiling = self.billed.generated + left if len(self._tabs) == 1 else math.inf
            tab.spare = spare

    def within(self, wanted: int) -> int:
        """As many of these tokens as a call may now generate."""
        with self._changed:
            of_runs = max((each() for each in self._ceilings), default=math.inf)
            ceiling = min([of_runs, *(tab.ceiling for tab in self._tabs)])
            return int(max(min(wanted, ceiling - self.billed.generated), 0))

    @contextmanager
    def loan(self, wanted: int) -> Iterator[int]:
        """Tokens beyond a request's own. If other loans leave too few, this waits for them to end."""
        with self._changed:
            wanted = int(min([wanted, *(tab.spare for tab in self._tabs)]))
            while wanted and self._lent and self.within(wanted + self._lent) < wanted + self._lent:
                self._changed.wait()
            granted = self.within(wanted)
            self._lent += granted
        try:
            yield granted
        finally:
            with self._changed:
                self._lent -= granted
                self._changed.notify_all()


def meter_of(backend: Backend) -> Meter | None:
    """None for a backend that sends no bill."""
    return getattr(backend, "meter", None)
