"""The model calls of a real first run, kept so that every engine can be given the same work."""

from collections.abc import Sequence
from dataclasses import replace

from pydantic import TypeAdapter

from mgv_llm import MGV
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Backend, Reply, Request, Response

_LONGEST = 384  # tokens; or one rambling reply, decoded alone, would take most of every engine's time

# A request as it was made, and the number of tokens that its reply took.
Call = tuple[Request, int]
CALLS = TypeAdapter(list[Call])


class _Tap:
    def __init__(self, backend: Backend) -> None:
        self._backend, self.cancel = backend, backend.cancel
        self.name, self.abilities, self.capacity = backend.name, backend.abilities, backend.capacity
        self.requests: dict[int, Request] = {}
        self.lengths: dict[int, int] = {}

    def submit(self, ticket: int, request: Request) -> None:
        self.requests[ticket] = request
        self._backend.submit(ticket, request)

    def poll(self) -> list[tuple[int, Response]]:
        done = self._backend.poll()
        self.lengths |= {ticket: reply.usage.generated for ticket, reply in done if isinstance(reply, Reply)}
        return done


def record(backend: Backend, questions: Sequence[str], controller: str = "mgv") -> list[Call]:
    """Solve the questions from an empty store. Calls come in the order made."""
    tap, usual = _Tap(backend), load_config().strategies
    limits = {
        name: {"max_tokens": min(each.max_tokens or _LONGEST, _LONGEST)} for name, each in usual.items()
    }
    list(
        MGV(tap, store=":memory:", controller=controller, config={"strategies": limits}).solve_many(questions)
    )
    return [
        (replace(request, stop=(), cut=None), tap.lengths[ticket])
        for ticket, request in tap.requests.items()
        if tap.lengths.get(ticket)
    ]


def answers(backend: Backend, requests: Sequence[Request]) -> list[Reply]:
    """The reply to each request, all asked at once."""
    for ticket, request in enumerate(requests):
        backend.submit(ticket, request)
    replies: dict[int, Reply] = {}
    while len(replies) < len(requests):
        for ticket, response in backend.poll():
            if not isinstance(response, Reply):
                raise response
            replies[ticket] = response
    return [replies[ticket] for ticket in range(len(requests))]
