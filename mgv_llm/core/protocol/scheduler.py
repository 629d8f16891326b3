"""Runs many controllers at once and batches their requests on one backend."""

import itertools
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import Any, TypeVar

from mgv_llm.core.protocol.requests import Backend, Request, Response, Steps

T = TypeVar("T")
_REST = 0.02  # seconds; the longest that a new job waits for a scheduler that is asleep
_INSTANT = 1.0  # seconds; a poll that takes longer is not that of a script or a replay


class _Waiting(list[Request]):
    """No requests, from a job that has nothing to do until this work is done."""

    def __init__(self, work: Future[Any], is_long: bool) -> None:
        self.work, self.is_long = work, is_long


@dataclass(slots=True, eq=False)
class _Job:
    steps: Steps[None]
    tickets: list[int] = field(default_factory=list)
    responses: dict[int, Response] = field(default_factory=dict)


class Scheduler:
    """Resumes each job as soon as its own requests are answered, so that no job waits for another."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._tickets = itertools.count()
        self._owners: dict[int, _Job] = {}
        self._paused: list[_Job] = []
        self._waiting: dict[_Job, _Waiting] = {}
        self._is_instant = True  # every poll so far has answered every request at once
        self._is_idle = False  # a whole turn has passed in which no job could move
        self.running = 0

    @property
    def waiting(self) -> int:
        """How many of the running jobs wait for work on another thread, and so leave the backend free."""
        return len(self._waiting)

    def start(self, steps: Steps[None]) -> None:
        self.running += 1
        self._resume(_Job(steps), None)

    def advance(self) -> None:
        """Let the backend work once, and resume the jobs that it has answered."""
        self.rest()
        self.work()

    def rest(self, repeatable: bool = False) -> None:
        """Sleep a little if every job waits for work on another thread. This needs no lock."""
        if self._is_idle:
            wait([waiting.work for _, waiting in self._next_up(repeatable)], _REST, FIRST_COMPLETED)

    def work(self, repeatable: bool = False) -> None:
        """One turn, which never sleeps unless the backend does.

        With `repeatable`, on an instant backend, waiting jobs go on one by one and only when no other job can
        move. The clock then has no say in the order of events, so a seeded run gives the same results.
        """
        paused, self._paused = self._paused, []
        for job in [job for job, waiting in self._next_up(repeatable) if waiting.work.done()]:
            del self._waiting[job]
            paused.append(job)
        self._is_idle = not (paused or self._owners)
        began = time.monotonic()
        answered = self._backend.poll() if self._owners else []
        self._is_instant &= len(answered) == len(self._owners) and time.monotonic() - began < _INSTANT
        for ticket, response in answered:
            job = self._owners.pop(ticket)
            job.responses[ticket] = response
            if len(job.responses) == len(job.tickets):
                self._resume(job, [job.responses.pop(ticket) for ticket in job.tickets])
        for job in paused:
            self._resume(job, [])

    def cancel(self) -> None:
        self._backend.cancel()
        self._owners.clear()
        self._paused.clear()
        self._waiting.clear()
        self.running = 0

    def _next_up(self, repeatable: bool) -> list[tuple[_Job, _Waiting]]:
        """The waiting jobs that may go on as soon as their work is done."""
        jobs = list(self._waiting.copy().items())
        if repeatable and self._is_instant:
            return sorted(jobs, key=lambda pair: pair[1].is_long)[:1] if self._is_idle else []
        return jobs

    def _resume(self, job: _Job, responses: Sequence[Response] | None) -> None:
        self._is_idle = False
        try:
            requests = next(job.steps) if responses is None else job.steps.send(responses)
        except StopIteration:
            self.running -= 1
            return
        job.tickets = [next(self._tickets) for _ in requests]
        if isinstance(requests, _Waiting):
            self._waiting[job] = requests
        elif not requests:
            self._paused.append(job)
        for ticket, request in zip(job.tickets, requests, strict=True):
            self._owners[ticket] = job
            self._backend.submit(ticket, request)


def wait_for(work: Future[T], is_long: bool = False) -> Steps[T]:
    """The result of work on another thread. Other jobs go on meanwhile, and a dropped job cancels it.

    Where jobs go on in a fixed order, work that is expected to be long comes last.
    """
    try:
        yield _Waiting(work, is_long)
        while not work.done():
            yield _Waiting(work, is_long)
        return work.result()
    finally:
        work.cancel()


def result_of(steps: Steps[T]) -> T:
    """The value of a computation that asks nothing of a model, with no scheduler."""
    try:
        waiting = next(steps)
        while isinstance(waiting, _Waiting):
            wait([waiting.work])
            waiting = steps.send([])
    except StopIteration as end:
        return end.value
    raise TypeError("this computation needs a scheduler")


def together(computations: Sequence[Steps[T]]) -> Steps[list[T]]:
    """Run computations side by side within one job, and return their values in order."""
    values: dict[int, T] = {}
    due: dict[int, Sequence[Response] | None] = dict.fromkeys(range(len(computations)))
    waiting: dict[int, _Waiting] = {}
    while due or waiting:
        if not due:  # those that wait for other threads go on last, in order
            first = min(waiting)
            due = {first: (yield waiting.pop(first))}
        asked: dict[int, Sequence[Request]] = {}
        for index, sent in due.items():
            try:
                own = next(computations[index]) if sent is None else computations[index].send(sent)
            except StopIteration as end:
                values[index] = end.value
                continue
            if isinstance(own, _Waiting):
                waiting[index] = own
            else:
                asked[index] = own
        responses = iter((yield [request for own in asked.values() for request in own]) if asked else [])
        due = {index: [next(responses) for _ in own] for index, own in asked.items()}
    return [values[index] for index in range(len(computations))]
