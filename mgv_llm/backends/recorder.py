"""Records model calls, so that a benchmark resumes and a changed policy is scored without generating again."""

import sqlite3
from collections import deque
from dataclasses import asdict, replace
from pathlib import Path

from pydantic import TypeAdapter

from mgv_llm.backends.protocol import Backend, Finish, Reply, Request, Response
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError

_REPLY = TypeAdapter(Reply)


class Recorder:
    """A backend that answers from its file where it can. A reused call keeps its tokens and its time."""

    def __init__(self, backend: Backend, path: Path, precision: str) -> None:
        self._backend, self._precision = backend, precision
        self.name, self.abilities, self.capacity = backend.name, backend.abilities, backend.capacity
        # Learning depends on the order of replies, which must then be the same recorded or not.
        self.in_order = False
        self.reused_seconds = 0.0
        self._live: dict[int, str] = {}
        self._ready: dict[int, Response] = {}
        self._due: deque[int] = deque()
        try:
            self._database = sqlite3.connect(path, timeout=60)
            self._database.execute(
                "CREATE TABLE IF NOT EXISTS calls (key TEXT NOT NULL, reply TEXT NOT NULL)"
            )
            self._database.execute("CREATE INDEX IF NOT EXISTS by_key ON calls (key)")
        except sqlite3.Error as error:
            raise MGVError(f"cannot use the recording {path}: {error}") from error

    def submit(self, ticket: int, request: Request) -> None:
        # The limit and the cut only end a generation sooner, so one long recording serves them all.
        essence = replace(request, max_tokens=min(request.max_tokens, 2), cut=None)
        key = digest(self.name, self._precision, asdict(essence))
        self._due.append(ticket)
        for (text,) in self._database.execute("SELECT reply FROM calls WHERE key = ? ORDER BY rowid", (key,)):
            if reply := _as_requested(_REPLY.validate_json(text), request):
                self._ready[ticket] = reply
                self.reused_seconds += reply.seconds
                return
        self._live[ticket] = key
        self._backend.submit(ticket, request)

    def poll(self) -> list[tuple[int, Response]]:
        if self._due[0] not in self._ready if self.in_order else not self._ready:
            with self._database:
                for ticket, response in self._backend.poll():
                    key, self._ready[ticket] = self._live.pop(ticket), response
                    if isinstance(response, Reply):
                        self._database.execute(
                            "INSERT INTO calls VALUES (?, ?)", (key, _REPLY.dump_json(response))
                        )
        tickets = [self._due[0]] * (self._due[0] in self._ready) if self.in_order else list(self._ready)
        for ticket in tickets:
            self._due.remove(ticket)
        return [(ticket, self._ready.pop(ticket)) for ticket in tickets]

    def cancel(self) -> None:
        self._backend.cancel()
        self._live.clear()
        self._ready.clear()
        self._due.clear()


def _as_requested(recorded: Reply, request: Request) -> Reply | None:
    """What the request would have got, if the recording went far enough to tell."""
    total = recorded.usage.generated
    pieces: list[str] = []
    logprobs: list[float] = []
    for count, token in enumerate(recorded.tokens, 1):
        if count == total and recorded.finish == "stop":
            break
        pieces.append(token.text)
        logprobs.append(token.logprob)
        if count >= request.max_tokens:
            return _shortened(recorded, count, "length")
        if request.cut and request.cut.fires(pieces, logprobs):
            return _shortened(recorded, count, "cut")
    complete = total <= request.max_tokens if recorded.finish == "stop" else total == request.max_tokens
    return recorded if complete else None


def _shortened(recorded: Reply, count: int, finish: Finish) -> Reply:
    usage = replace(recorded.usage, generated=count)
    return replace(
        recorded,
        text="".join(token.text for token in recorded.tokens[:count]),
        finish=finish,
        usage=usage,
        tokens=recorded.tokens[:count],
        stopped_at=None,
        seconds=recorded.seconds * usage.computed / recorded.usage.computed,
    )
