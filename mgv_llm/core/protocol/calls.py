"""Several calls on one scheduler: from threads, or from iterators that are interleaved or abandoned."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.protocol.scheduler import Scheduler
from mgv_llm.errors import MGVError


@dataclass(slots=True, eq=False)
class Call:
    """One caller's jobs. A job that failed still counts as running, so its caller comes back and is told."""

    running: int = 0
    failure: Exception | None = None
    gone: bool = False


class Calls:
    """Whoever has the turn works on everyone's jobs, so they share batches and none waits for a caller."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._lock = threading.Lock()
        self._holder: int | None = None
        self._calls: set[Call] = set()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Sole use of the model and the knowledge."""
        if self._holder == threading.get_ident():
            raise MGVError("a check cannot call the agent that it checks for; give it an agent of its own")
        with self._lock:
            try:
                self._holder = threading.get_ident()
                yield
            finally:
                self._holder = None

    def start(self, call: Call, steps: Steps[None]) -> None:
        with self._working(call):
            self._calls = {each for each in self._calls if not each.gone} | {call}
            call.running += 1
            self._scheduler.start(_while_wanted(call, steps))

    def advance(self, call: Call) -> None:
        repeatable = len(self._calls) == 1  # among several callers, the clock sets the order anyway
        self._scheduler.rest(repeatable)  # before the turn, so that other callers can have it meanwhile
        with self._working(call):
            self._scheduler.work(repeatable)

    def leave(self, call: Call) -> None:
        """Drop the call's jobs: now if they are the only ones, else as their requests come back."""
        call.gone = True
        # The garbage collector may bring an abandoned iterator here in mid-turn, so this must never wait.
        if self._lock.acquire(blocking=False):
            try:
                if self._scheduler.running and all(each.gone or not each.running for each in self._calls):
                    self._scheduler.cancel()
            finally:
                self._lock.release()

    @contextmanager
    def _working(self, call: Call) -> Iterator[None]:
        with self.turn():
            if call.failure:
                raise call.failure
            try:
                yield
            except BaseException as error:  # the backend's state is unknown, so the whole batch is lost
                for each in self._calls:
                    if each.running:
                        each.failure = MGVError(f"the batch was lost when another call ended with {error!r}")
                self._scheduler.cancel()
                raise


def _while_wanted(call: Call, steps: Steps[None]) -> Steps[None]:
    try:
        requests = next(steps)
        while not call.gone:
            requests = steps.send((yield requests))
    except StopIteration:
        call.running -= 1
    except Exception as error:  # it belongs to this call, whoever has the turn
        call.failure = error
