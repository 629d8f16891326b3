"""A cap on money. Each model has an account with its own prices, and all of them draw on the one cap."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from mgv_llm.core.config.server import Prices
from mgv_llm.core.protocol.requests import Prompt, Tokens
from mgv_llm.errors import RunStopped

_LEAST_TOKENS = 16  # a server may raise a lower limit to this
_TEMPLATE_TOKENS = 128  # that a chat template may put round a conversation, until more have been seen
_TURN_TOKENS = 32  # and round each earlier turn
_LONG_THOUGHT = 32_768  # tokens that a server may add to a call, if it leaves thinking out of the limit
_START_UP_BYTES = 256  # the prompts that try out a server are shorter


class CapReached(RunStopped):
    """What is left of the cap does not pay for the next call."""


@dataclass(slots=True, eq=False)
class Hold:
    """Money set aside for one call."""

    tokens: int  # that it may generate
    worst: float
    charged: float = 0.0


class CostCap:
    """Safe to share between threads. `record` is told, before each call, the most that may then be owed.

    `reserved` is the part of `spent` that is only the worst cost of calls which ended without a count.
    """

    def __init__(
        self,
        amount: float = math.inf,
        spent: float = 0.0,
        record: Callable[[float], None] = lambda _: None,
        reserved: float = 0.0,
    ) -> None:
        self.amount, self.spent, self.reserved, self._record = amount, spent, reserved, record
        self.promised: list[float] = []  # the worst cost of each request that has been passed to a backend
        self._open: set[Hold] = set()
        self._lock = threading.Lock()

    @property
    def left(self) -> float:
        return self.amount - self.spent

    @property
    def held(self) -> float:
        """The worst cost of the calls in flight, which a kill would leave reserved."""
        return sum(each.worst for each in self._open)

    def hold(self, prices: Prices, prompt: int, wanted: int, overrun: int = 0) -> Hold | None:
        """For as many of the wanted tokens as can be paid for. None if that is too few.

        `overrun` is the tokens that the call may generate beyond its limit.
        """
        extra = prices.cost(overrun, 0, 0)
        with self._lock:
            free = self.left - self.held - extra
            if worst_cost(prices, prompt, 0) > free:
                return None
            if worst_cost(prices, prompt, wanted) > free:
                wanted = int((free - worst_cost(prices, prompt, 0)) * 1e6 / prices.generated) + _LEAST_TOKENS
            self._open.add(hold := Hold(wanted, worst_cost(prices, prompt, wanted) + extra))
            self._record(self.spent + self.held)
            return hold

    def settle(self, hold: Hold, cost: float | None = 0.0) -> None:
        """Release a hold. With no cost, its worst stays reserved. Of several costs, the highest counts."""
        with self._lock:
            self._open.discard(hold)
            more = max((hold.worst if cost is None else cost) - hold.charged, 0.0)
            hold.charged += more
            self.spent += more
            self.reserved += more if cost is None else 0.0
            self._record(self.spent + self.held)


def worst_cost(prices: Prices, prompt: int, generated: int) -> float:
    generated = max(generated, _LEAST_TOKENS)
    return max(prices.cost(generated, prompt, *parts) for parts in ((0, 0), (prompt, 0), (0, prompt)))


def bytes_in(prompt: Prompt) -> int:
    """No tokenizer makes more tokens of a text than it has bytes."""
    text = prompt.as_document() + prompt.opening
    return len(text.encode(errors="replace")) + _TURN_TOKENS * len(prompt.turns)


class Account:
    """One model's calls. A thread makes one call at a time, so each has one hold."""

    def __init__(self, cap: CostCap, prices: Prices) -> None:
        self.cap, self.prices = cap, prices
        self.longest_prompt = _START_UP_BYTES  # of the requests in flight, in bytes
        self.template_tokens = _TEMPLATE_TOKENS
        self.overrun = 0  # tokens that a call may generate beyond its limit
        self.lowered = 0  # calls that were permitted fewer tokens than they wanted
        self._holds: dict[int, Hold] = {}

    @contextmanager
    def opening(self) -> Iterator[None]:
        """A server that is opened within this is charged to the account, from its first start-up call on."""
        token = _OPENING.set(self)
        try:
            yield
        finally:
            _OPENING.reset(token)
            self.release_all()

    def permit(self, wanted: int) -> int:
        """The tokens that this thread's next call may generate. With 0, it must not be made."""
        self.release()
        hold = self.cap.hold(self.prices, self.longest_prompt + self.template_tokens, wanted, self.overrun)
        if hold:
            self._holds[threading.get_ident()] = hold
        if not hold or hold.tokens < wanted:
            self.lowered += 1
            if _OPENING.get():
                raise CapReached("--max-cost is reached")
        return hold.tokens if hold else 0

    def charge(self, tokens: Tokens | None, cache_writes: int = 0) -> None:
        """For this thread's last call. One whose tokens are not known is charged at its worst."""
        hold = self._holds.get(threading.get_ident()) or Hold(0, 0.0)
        if tokens:
            self.template_tokens = max(self.template_tokens, tokens.prompt - self.longest_prompt)
        self.cap.settle(hold, None if tokens is None else self.cost(tokens, cache_writes))

    def expect_overrun(self, seen: int) -> None:
        """A call has generated this many tokens beyond its limit, and a later one may think for longer."""
        self.overrun = max(self.overrun, _LONG_THOUGHT, 2 * seen)

    def cost(self, tokens: Tokens, cache_writes: int = 0) -> float:
        return self.prices.cost(tokens.generated, tokens.prompt, tokens.prompt_cached, cache_writes)

    def release(self) -> None:
        """This thread's last call is over. If nothing was charged for it, the server refused it."""
        if hold := self._holds.pop(threading.get_ident(), None):
            self.cap.settle(hold)

    def release_all(self) -> None:
        """For when no call is in flight."""
        while self._holds:
            self.cap.settle(self._holds.popitem()[1])


_OPENING: ContextVar[Account | None] = ContextVar("opening", default=None)


def account_being_opened() -> Account | None:
    return _OPENING.get()
