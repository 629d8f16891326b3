"""The backend for an OpenAI-compatible server, whose threads make calls side by side."""

import time
from collections import deque
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from threading import Event, Lock, Thread

from mgv_llm.backends.notices import Notices
from mgv_llm.backends.remote.address import read_address
from mgv_llm.backends.remote.capabilities import survey
from mgv_llm.backends.remote.client import Client
from mgv_llm.backends.remote.pace import LAST_CALLS, Abandoned
from mgv_llm.backends.remote.served_model import ServedModel
from mgv_llm.core.config import Config
from mgv_llm.core.protocol.requests import Abilities, Request, Response

_POLL_SECONDS = 0.02  # the longest that a new problem waits for the thread that polls


@dataclass(slots=True)
class _Batch:
    """The requests between one cancellation and the next."""

    waiting: deque[tuple[int, Request]] = field(default_factory=deque)
    done: SimpleQueue[tuple[int, Response]] = field(default_factory=SimpleQueue)
    over: Event = field(default_factory=Event)  # no further call may start
    active: int = 0
    failure: Exception | None = None
    failed_at: float = 0.0


class RemoteBackend:
    """Gives what the server turns out to have: at best top-k signals and prompt scores.

    `abilities` can change during a run. `poll` raises RunStopped when no call can succeed any more.
    """

    def __init__(self, base_url: str, model: str | None, config: Config, own_key: str = "") -> None:
        is_larger = model and model == config.escalation.model and config.escalation.url in (None, base_url)
        notices = Notices("for the larger model, " if is_larger else "")
        self._client = Client(read_address(base_url, model), config.server, notices, own_key)
        dialect, identity = survey(self._client, model, config.model.thinks)
        self.identity: object = identity  # which says what other names this model may have had
        self.name, self.former_names = identity.name, identity.former_names
        self.capacity = config.server.concurrency
        self.place: str | None = self._client.address.place  # where the user's text goes
        self.meter = self._client.meter
        self.meter.at_start = self.meter.billed
        self._model = ServedModel(self._client, dialect, config)
        self.abilities: Abilities = self._model.abilities
        self._lock, self._batch, self._threads = Lock(), _Batch(), 0

    def submit(self, ticket: int, request: Request) -> None:
        with self._lock:
            self._batch.waiting.append((ticket, request))
            if self._threads < self.capacity:
                self._threads += 1
                # Not an executor's threads, which Ctrl-C would have to wait for.
                Thread(target=self._work, name="mgv-remote", daemon=True).start()

    def poll(self) -> list[tuple[int, Response]]:
        """The response that came first, alone, so that its problem's next call starts at once.

        What a thread raised is raised here, after the responses that were on their way.
        """
        batch = self._batch
        with self._lock:
            ended = batch.failure and (not batch.active or time.monotonic() - batch.failed_at > LAST_CALLS)
        try:
            return [batch.done.get(block=not ended, timeout=_POLL_SECONDS)]
        except Empty:
            if not (ended and batch.failure):
                return []
        finally:
            self.abilities = self._model.abilities
        self._drop_batch()
        raise batch.failure

    def cancel(self) -> None:
        self._drop_batch()
        self._client.pace.forget_pause()

    def _drop_batch(self) -> None:
        with self._lock:
            self._batch.over.set()
            self._batch = _Batch()

    def _work(self) -> None:
        while True:
            with self._lock:
                batch = self._batch
                if batch.over.is_set() or not batch.waiting:
                    self._threads -= 1
                    return
                ticket, request = batch.waiting.popleft()
                batch.active += 1
            try:
                batch.done.put((ticket, self._model.answer(request, batch.over)))
            except Abandoned:
                pass
            except Exception as error:
                with self._lock:
                    if not batch.failure:
                        batch.failure, batch.failed_at = error, time.monotonic()
                batch.over.set()
            with self._lock:
                batch.active -= 1
