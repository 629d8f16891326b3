"""Runs many controllers at once and batches their requests on one backend."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from mgv_llm.backends.protocol.requests import Backend, Request, Response, Steps

T = TypeVar("T")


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
        self.running = 0

    def start(self, steps: Steps[None]) -> None:
        self.running += 1
        self._resume(_Job(steps), None)

    def advance(self) -> None:
        """Let the backend work once, and resume the jobs that it has answered."""
        paused, self._paused = self._paused, []
        for ticket, response in self._backend.poll() if self._owners else []:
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
        self.running = 0

    def _resume(self, job: _Job, responses: Sequence[Response] | None) -> None:
        try:
            requests = next(job.steps) if responses is None else job.steps.send(responses)
        except StopIteration:
            self.running -= 1
            return
        job.tickets = [next(self._tickets) for _ in requests]
        if not requests:
            self._paused.append(job)
        for ticket, request in zip(job.tickets, requests, strict=True):
            self._owners[ticket] = job
            self._backend.submit(ticket, request)


def together(computations: Sequence[Steps[T]]) -> Steps[list[T]]:
    """Run computations side by side within one job, and return their values in order."""
    values: dict[int, T] = {}
    due: dict[int, Sequence[Response] | None] = dict.fromkeys(range(len(computations)))
    while due:
        asked: dict[int, Sequence[Request]] = {}
        for index, sent in due.items():
            try:
                asked[index] = next(computations[index]) if sent is None else computations[index].send(sent)
            except StopIteration as end:
                values[index] = end.value
        responses = iter((yield [request for own in asked.values() for request in own]) if asked else [])
        due = {index: [next(responses) for _ in own] for index, own in asked.items()}
    return [values[index] for index in range(len(computations))]
