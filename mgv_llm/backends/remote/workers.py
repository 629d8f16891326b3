"""Threads that make calls side by side, and hand each response over as it comes."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from threading import Event, Lock, Thread

from mgv_llm.backends.remote.pace import LAST_CALLS, Abandoned
from mgv_llm.core.protocol.requests import Request, Response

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


class Workers:
    def __init__(self, most: int, answer: Callable[[Request, Event], Response]) -> None:
        self._most, self._answer = most, answer
        self._lock = Lock()
        self._batch = _Batch()
        self._threads = 0

    def submit(self, ticket: int, request: Request) -> None:
        with self._lock:
            self._batch.waiting.append((ticket, request))
            if self._threads < self._most:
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
        self.cancel()
        raise batch.failure

    def cancel(self) -> None:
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
                batch.done.put((ticket, self._answer(request, batch.over)))
            except Abandoned:
                pass
            except Exception as error:
                with self._lock:
                    if not batch.failure:
                        batch.failure, batch.failed_at = error, time.monotonic()
                batch.over.set()
            with self._lock:
                batch.active -= 1
