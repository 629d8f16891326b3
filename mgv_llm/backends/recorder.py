"""Records model calls, so that a benchmark resumes and a new policy is scored without generating again."""

import heapq
import sqlite3
from dataclasses import asdict, replace
from pathlib import Path

from pydantic import TypeAdapter

from mgv_llm.backends.prefix_cache import PrefixCache
from mgv_llm.core.protocol.requests import Backend, Finish, Prompt, Reply, Request, Response
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError

_REPLY = TypeAdapter(Reply)


class Recorder:
    """A backend that answers from its file where it can. A reused call keeps its tokens and its time.

    What counts as cached is worked out afresh after each `cancel`, so it never depends on who called first.

    Reused calls come back in the order in which an engine would finish them, the shortest first, since what
    is learned during a run depends on that order.
    """

    def __init__(self, backend: Backend, path: Path, precision: str) -> None:
        self.live, self._precision = backend, getattr(backend, "precision", precision)
        self.name, self.abilities, self.capacity = backend.name, backend.abilities, backend.capacity
        self.former_names: tuple[str, ...] = getattr(backend, "former_names", ())
        self.reused_seconds = 0.0
        self._keys: dict[int, str] = {}
        self._prompts: dict[int, Prompt] = {}
        self._cache = PrefixCache()
        self._ready: list[tuple[int, int, Reply]] = []  # a heap, by the step at which each would end
        self._step = 0
        try:
            self._database = sqlite3.connect(path, timeout=60)
            self._database.execute(
                "CREATE TABLE IF NOT EXISTS calls (key TEXT NOT NULL, reply TEXT NOT NULL)"
            )
            self._database.execute("CREATE INDEX IF NOT EXISTS by_key ON calls (key)")
        except sqlite3.Error as error:
            raise MGVError(f"cannot use the recording {path}: {error}") from error

    def submit(self, ticket: int, request: Request) -> None:
        self._prompts[ticket] = request.prompt
        # The limit and the cut only end a generation sooner, so one long recording serves them all.
        essence = replace(request, max_tokens=min(request.max_tokens, 2), cut=None)
        if self.abilities.logprobs == "full":  # only a server's reply depends on these
            essence = replace(essence, needs_signals=False, usual_sampling=False)
        key = digest(self.name, self._precision, asdict(essence))
        for (text,) in self._database.execute("SELECT reply FROM calls WHERE key = ? ORDER BY rowid", (key,)):
            if reply := _as_requested(_REPLY.validate_json(text), request):
                heapq.heappush(self._ready, (self._step + reply.usage.generated, ticket, reply))
                self.reused_seconds += reply.seconds
                return
        self._keys[ticket] = key
        self.live.submit(ticket, request)

    def poll(self) -> list[tuple[int, Response]]:
        return [(ticket, self._charged(self._prompts.pop(ticket), each)) for ticket, each in self._finished()]

    def _charged(self, prompt: Prompt, response: Response) -> Response:
        if isinstance(response, Reply):
            return replace(response, usage=self._cache.charge(prompt, response))
        return response

    def _finished(self) -> list[tuple[int, Response]]:
        if self._ready:
            self._step, ticket, reply = heapq.heappop(self._ready)
            return [(ticket, reply)]
        done = self.live.poll()
        with self._database:
            for ticket, response in done:
                key = self._keys.pop(ticket)
                if isinstance(response, Reply):
                    self._database.execute(
                        "INSERT INTO calls VALUES (?, ?)", (key, _REPLY.dump_json(response))
                    )
        return done

    def cancel(self) -> None:
        self.live.cancel()
        self._keys.clear()
        self._ready.clear()
        self._prompts.clear()
        self._cache = PrefixCache()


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
