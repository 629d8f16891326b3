"""The one thread that touches the solver. Jobs join its batch as they arrive."""

import logging
import threading
from collections.abc import Sequence
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from itertools import islice
from typing import Any

from mgv_llm.apps.server.refusal import Refusal, unexpected
from mgv_llm.apps.server.reply_spec import ServedReply
from mgv_llm.control.solving.solver import MOST_WAITING, Solver
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.records.result import Result
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)
_CLOSING = "the server is shutting down"


class Worker:
    """Holds at most `places` jobs, running or waiting. Cancelling a job's future frees its place at once."""

    def __init__(self, solver: Solver, places: int) -> None:
        self._solver, self._places = solver, places
        self._changed = threading.Condition()  # guards the next three
        self._held: set[Future[Any]] = set()
        self._waiting: dict[Future[Any], Steps[Any]] = {}
        self._closing = False
        self._running: set[Future[Any]] = set()
        self._unlearned: list[Result] = []
        self._thread = threading.Thread(target=self._work, name="mgv-worker", daemon=True)
        self._thread.start()

    def submit(self, jobs: Sequence[Steps[Any]]) -> list[Future[Any]]:
        """Each job's value to come, whose only exception is a Refusal. All are taken, or none."""
        if len(jobs) > self._places:
            raise Refusal(
                400, f"{len(jobs)} prompts are more than the queue's {self._places} places", "prompt"
            )
        waiting: dict[Future[Any], Steps[Any]] = {Future(): steps for steps in jobs}
        for future in waiting:
            future.add_done_callback(self._release)
        with self._changed:
            if self._closing:
                raise Refusal(503, _CLOSING)
            if len(self._held) + len(jobs) > self._places:
                raise Refusal(429, f"the queue is full, at {self._places} requests", code="queue_full")
            self._held.update(waiting)
            self._waiting.update(waiting)
            self._changed.notify()
        return list(waiting)

    def close(self) -> None:
        """Refuse what is unfinished, and wait until what has been answered is stored."""
        with self._changed:
            self._closing = True
            self._changed.notify()
            for future in list(self._held):
                _settle(future, Refusal(503, _CLOSING))
        self._thread.join()

    def _release(self, future: Future[Any]) -> None:
        with self._changed:
            self._held.discard(future)
            self._waiting.pop(future, None)

    def _work(self) -> None:
        scheduler = self._solver.scheduler
        while (arrived := self._arrivals()) is not None:
            self._running.update(future for future, _ in arrived)
            try:
                for future, steps in arrived:
                    scheduler.start(self._job(future, steps))
                scheduler.advance()
            except Exception as error:  # the backend's state is unknown, so the whole batch is lost
                is_explained = isinstance(error, MGVError)  # such as a spent quota
                log.error(
                    "the model failed: %s", error if is_explained else repr(error), exc_info=not is_explained
                )
                for future in self._running:
                    _settle(future, Refusal(503, str(error)) if is_explained else unexpected())
                self._drop_batch()
            if self._running and all(future.done() for future in self._running):
                self._drop_batch()  # nobody waits for it
            self._learn()
        self._drop_batch()

    def _arrivals(self) -> list[tuple[Future[Any], Steps[Any]]] | None:
        """The waiting jobs that fit in the batch, or None on closing. Sleeps while there is nothing to do."""
        # More than the backend runs at once, so that it never idles while a job is between requests.
        room = self._solver.backend.capacity * 3 // 2 - len(self._running)
        room += min(self._solver.scheduler.waiting, MOST_WAITING)
        with self._changed:
            self._changed.wait_for(lambda: self._closing or self._waiting or self._running)
            if self._closing:
                return None
            return [
                (future, self._waiting.pop(future)) for future in list(islice(self._waiting, max(room, 0)))
            ]

    def _job(self, future: Future[Any], steps: Steps[Any]) -> Steps[None]:
        """The steps, for as long as they are wanted. A failure in them is theirs alone."""
        try:
            requests = next(steps)
            while not future.done():
                responses = yield requests
                requests = steps.send(responses)
        except StopIteration as end:
            _settle(future, end.value)
            if isinstance(end.value, ServedReply) and end.value.result:
                self._unlearned.append(end.value.result)
        except Refusal as refusal:
            _settle(future, refusal)
        except Exception as error:
            log.exception("a request failed: %r", error)
            _settle(future, unexpected())
        self._running.discard(future)

    def _drop_batch(self) -> None:
        self._running.clear()
        try:
            self._solver.scheduler.cancel()
        except Exception as error:  # if this thread ended, every later request would hang
            log.exception("the model could not be reset: %r", error)

    def _learn(self) -> None:
        results, self._unlearned = self._unlearned, []
        try:
            if results:
                self._solver.learner.learn(results)
        except Exception as error:
            log.exception("%d answers were given but not stored: %s", len(results), error)


def _settle(future: Future[Any], outcome: object) -> None:
    with suppress(InvalidStateError):  # its client has gone, or the server is closing
        if isinstance(outcome, Refusal):
            future.set_exception(outcome)
        else:
            future.set_result(outcome)
