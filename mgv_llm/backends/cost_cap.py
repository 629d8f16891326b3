"""A cap on money. Each model has an account with its own prices, and all of them draw on the one cap.

A call is made only once its worst cost has been set aside. If that does not fit, the call waits for those in
flight, and then goes alone with a lower limit. Should its reply reach that limit, the run stops with
CapReached, so that the cap never decides an answer.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from threading import Condition, Event

from mgv_llm.core.config.server import Prices
from mgv_llm.core.protocol.requests import Backend, Prompt, Reply, Request, Response, Tokens
from mgv_llm.errors import RunStopped

_LEAST_TOKENS = 16  # a server may raise a lower limit to this
_TEMPLATE_TOKENS = 128  # that a chat template may put round a conversation, until more have been seen
_TURN_TOKENS = 32  # and round each earlier turn

OPENING: ContextVar["Account | None"] = ContextVar("opening", default=None)  # whose server is starting up


class CapReached(RunStopped):
    """What is left of the cap does not pay for the next call."""


@dataclass(slots=True, eq=False)
class Hold:
    """Money set aside for one call."""

    prompt_bytes: int
    tokens: int  # that it may generate
    is_lowered: bool  # it wanted more
    worst: float

    def check(self, response: Response) -> None:
        """Raises CapReached if the reply ran out for want of money."""
        if self.is_lowered and isinstance(response, Reply) and response.finish == "length":
            raise CapReached("--max-cost is reached")


class CostCap:
    """`record` is told, before and after each call, the most that may then be owed.

    `reserved` is the part of `spent` that is only the worst cost of calls which ended without a count.
    """

    def __init__(
        self,
        amount: float = math.inf,
        spent: float = 0.0,
        record: Callable[[float], None] = lambda _: None,
        reserved: float = 0.0,
    ) -> None:
        self.amount, self.spent, self.reserved, self.record = amount, spent, reserved, record
        self.holds: set[Hold] = set()
        self.changed = Condition()

    @property
    def left(self) -> float:
        return self.amount - self.spent

    @property
    def held(self) -> float:
        """The worst cost of the calls in flight, which a kill would leave reserved."""
        return sum(each.worst for each in self.holds)


class Account:
    """One model's calls. Safe to share between threads."""

    def __init__(self, cap: CostCap, prices: Prices) -> None:
        self.cap, self.prices = cap, prices
        self.overrun = 0  # tokens that a call may generate beyond its limit
        self._template_tokens = _TEMPLATE_TOKENS

    @contextmanager
    def opening(self) -> Iterator[None]:
        """A server that is opened within this is charged to the account, from its first start-up call on."""
        token = OPENING.set(self)
        try:
            yield
        finally:
            OPENING.reset(token)

    def hold(self, prompt: Prompt, wanted: int, over: Event | None = None) -> Hold | None:
        """Set money aside for as many of the wanted tokens as it pays for. Raises CapReached if too few.

        While other calls hold what is needed, this gives None. With `over` it waits for them instead, and
        gives None if that event has been set.
        """
        # No tokenizer makes more tokens of a text than it has bytes.
        cap, text = self.cap, prompt.as_document() + prompt.opening
        size = len(text.encode(errors="replace")) + _TURN_TOKENS * len(prompt.turns)

        def may_go() -> bool:
            # A start-up holds up the thread that would finish a local model's calls, so it cannot wait.
            return not cap.holds or bool(OPENING.get()) or self._worst(size, wanted) <= cap.left - cap.held

        with cap.changed:
            if not cap.changed.wait_for(may_go, None if over else 0) or (over and over.is_set()):
                return None
            free, tokens = cap.left - cap.held, wanted
            if (spare := free - self._worst(size, 0)) < 0:
                raise CapReached("--max-cost is reached")
            if self._worst(size, wanted) > free:
                tokens = int(spare * 1e6 / self.prices.generated) + _LEAST_TOKENS
            cap.holds.add(hold := Hold(size, tokens, tokens < wanted, self._worst(size, tokens)))
            cap.record(cap.spent + cap.held)
            return hold

    def settle(self, hold: Hold, used: Tokens | None, cache_writes: int = 0) -> None:
        """Charge a call that is over. If its tokens are not known, its worst cost stays reserved."""
        cap = self.cap
        with cap.changed:
            cap.holds.remove(hold)
            cap.changed.notify_all()
            cap.spent += self.cost(used, cache_writes) if used else hold.worst
            if used:
                self._template_tokens = max(self._template_tokens, used.prompt - hold.prompt_bytes)
            else:
                cap.reserved += hold.worst
            cap.record(cap.spent + cap.held)

    def cost(self, tokens: Tokens, cache_writes: int = 0) -> float:
        return self.prices.cost(tokens.generated, tokens.prompt, tokens.prompt_cached, cache_writes)

    def _worst(self, prompt_bytes: int, limit: int) -> float:
        generated, read = max(limit, _LEAST_TOKENS) + self.overrun, prompt_bytes + self._template_tokens
        return max(self.prices.cost(generated, read, *parts) for parts in ((0, 0), (read, 0), (0, read)))


def capped(backend: Backend, account: Account) -> Backend:
    """The backend, charged to the account. A server's meter charges each call itself, retries included."""
    if meter := getattr(backend, "meter", None):
        meter.account = account
        return backend
    return _Capped(backend, account)


class _Capped:
    """A backend for which a request is one call."""

    def __init__(self, backend: Backend, account: Account) -> None:
        self._backend, self._account = backend, account
        self.name, self.abilities, self.capacity = backend.name, backend.abilities, backend.capacity
        self._waiting: deque[tuple[int, Request]] = deque()
        self._sent: dict[int, Hold] = {}

    def submit(self, ticket: int, request: Request) -> None:
        self._waiting.append((ticket, request))

    def poll(self) -> list[tuple[int, Response]]:
        while self._waiting and len(self._sent) < 2 * self.capacity:
            ticket, request = self._waiting[0]
            if not (hold := self._account.hold(request.prompt, request.max_tokens)):
                break
            self._waiting.popleft()
            self._sent[ticket] = hold
            self._backend.submit(ticket, replace(request, max_tokens=hold.tokens))
        done = self._backend.poll() if self._sent else []
        for ticket, response in done:
            hold = self._sent.pop(ticket)
            used = (
                response.usage if isinstance(response, Reply) else Tokens(response.generated, response.prompt)
            )
            self._account.settle(hold, used)
            hold.check(response)
        self.abilities = self._backend.abilities
        return done

    def cancel(self) -> None:
        self._backend.cancel()
        self._waiting.clear()
        while self._sent:
            self._account.settle(self._sent.popitem()[1], None)
