"""A backend whose requests wait until a cap on money can pay for them at their worst."""

from collections import deque
from dataclasses import dataclass, replace

from mgv_llm.backends.cost_cap import Account, CapReached, Hold, bytes_in, worst_cost
from mgv_llm.backends.remote.meter import meter_of
from mgv_llm.core.protocol.requests import Backend, Reply, Request, Response, Tokens


@dataclass(slots=True)
class _Order:
    ticket: int
    request: Request
    size: int  # of its prompt, in bytes
    alone: bool = False  # it may need all the money that is left
    worst: float = 0.0
    lowered_before: int = 0
    hold: Hold | None = None


class Capped:
    """A request that cannot be paid for in full goes alone, with a lower limit. If its reply reaches that
    limit, `poll` raises CapReached, so that the cap never decides an answer.

    A server's meter charges each call, retries included. For any other backend, a request is one call.
    """

    def __init__(self, backend: Backend, account: Account, thinking_tokens: int) -> None:
        self._backend, self._account, self._cap = backend, account, account.cap
        self.name, self.abilities, self.capacity = backend.name, backend.abilities, backend.capacity
        self._metered = getattr(meter_of(backend), "account", None) is account
        self._thinking_tokens = thinking_tokens
        self._waiting: deque[_Order] = deque()
        self._sent: dict[int, _Order] = {}

    def submit(self, ticket: int, request: Request) -> None:
        self._waiting.append(_Order(ticket, request, bytes_in(request.prompt)))
        self._send_what_fits()

    def poll(self) -> list[tuple[int, Response]]:
        self._send_what_fits()
        done = []
        for ticket, response in self._backend.poll() if self._sent else []:
            order = self._sent.pop(ticket)
            self._cap.promised.remove(order.worst)
            if order.hold:
                used = (
                    response.usage
                    if isinstance(response, Reply)
                    else Tokens(response.generated, response.prompt)
                )
                self._cap.settle(order.hold, self._account.cost(used))
            ran_out = isinstance(response, Reply) and response.finish == "length"
            if not (ran_out and self._account.lowered > order.lowered_before):
                done.append((ticket, response))
            elif order.alone:
                raise CapReached("--max-cost is reached")
            else:  # other calls had set aside the money that it needed
                self._waiting.appendleft(replace(order, alone=True))
        if not self._sent:
            self._account.release_all()
        self.abilities = self._backend.abilities
        return done

    def cancel(self) -> None:
        self._backend.cancel()
        for order in self._sent.values():
            self._cap.promised.remove(order.worst)
            if order.hold:
                self._cap.settle(order.hold, None)
        self._sent.clear()
        self._waiting.clear()

    def _send_what_fits(self) -> None:
        account, cap = self._account, self._cap
        while self._waiting and len(self._sent) < 2 * self.capacity:
            order = self._waiting[0]
            longest = max(each.size for each in (order, *self._sent.values()))
            prompt = account.template_tokens + (longest if self._metered else order.size)
            worst = worst_cost(account.prices, prompt, self._most_tokens(order.request) + account.overrun)
            alone = order.alone or sum(cap.promised) + worst > cap.left
            if alone and cap.promised:
                return
            order.alone, order.worst = alone, max(worst, cap.left) if alone else worst
            order.lowered_before, account.longest_prompt = account.lowered, longest
            request = order.request
            if not self._metered:
                if not (hold := cap.hold(account.prices, prompt, request.max_tokens)):
                    raise CapReached("--max-cost is reached")
                account.lowered += hold.tokens < request.max_tokens
                order.hold, request = hold, replace(request, max_tokens=hold.tokens)
            cap.promised.append(order.worst)
            self._sent[order.ticket] = self._waiting.popleft()
            self._backend.submit(order.ticket, request)

    def _most_tokens(self, request: Request) -> int:
        """A server's model is given room for a thought that the request does not expect."""
        abilities = self._backend.abilities
        thinks = self._metered and abilities.thinks and (request.prompt.think or not abilities.skips_thinking)
        return request.max_tokens + self._thinking_tokens * (
            thinks and request.max_tokens < self._thinking_tokens
        )
