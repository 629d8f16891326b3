"""Runs many controllers at once and batches their requests on one backend."""

import itertools
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, InvalidStateError, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from mgv_llm.core.protocol.requests import Backend, Request, Response, Steps
from mgv_llm.errors import MGVError

T = TypeVar("T")
_REST = 0.02  # seconds; the longest that a new job waits for a scheduler that is asleep
_INSTANT = 1.0  # seconds; a poll that takes longer is not that of a script or a replay
_MOST_WAITING = 4  # jobs that may give up their place in the batch while their programs run


class _Waiting(list[Request]):
    """No requests, from a job that has nothing to do until this work is done."""

    def __init__(self, work: Future[Any]) -> None:
        self.work = work


@dataclass(slots=True, eq=False)
class _Job:
    steps: Steps[Any]
    future: Future[Any] = field(default_factory=Future)
    tickets: list[int] = field(default_factory=list)
    responses: dict[int, Response] = field(default_factory=dict)


class Scheduler:
    """Resumes each job as soon as its own requests are answered, so that no job waits for another.

    A job's value comes back in a future, and cancelling that drops the job. Any thread may call `advance`,
    which works on everyone's jobs, so callers share batches. If the backend fails, every running job does.
    """

    def __init__(self, backend: Backend, on_idle: Callable[[], None] = lambda: None) -> None:
        self._backend, self._on_idle = backend, on_idle
        self._tickets = itertools.count()
        self._jobs: set[_Job] = set()
        self._owners: dict[int, _Job] = {}
        self._paused: list[_Job] = []
        self._waiting: dict[_Job, _Waiting] = {}
        self._is_instant = True  # every poll so far has answered every request at once
        self._is_idle = False  # a whole turn has passed in which no job could move
        self._turn, self._next_in_line = threading.Lock(), threading.Lock()
        self._holder: int | None = None
        self._queue: deque[_Job] = deque()  # submitted, and not yet in the batch
        self._submitted: set[Future[Any]] = set()
        self._thread: threading.Thread | None = None
        self._thread_lock = threading.Lock()

    @property
    def running(self) -> int:
        return len(self._jobs)

    @property
    def spare(self) -> int:
        """The places in the batch that jobs leave free while they wait for work on another thread."""
        return min(len(self._waiting), _MOST_WAITING)

    def start(self, steps: Steps[T]) -> Future[T]:
        """Put a job in the batch now. It moves on only while someone calls `advance`."""
        job = _Job(steps)
        with self._working():
            self._resume(job, None)
        return job.future

    def run(self, steps: Steps[T]) -> T:
        """Work until this job has its value."""
        future = self.start(steps)
        try:
            while not future.done():
                self.advance()
            return future.result()
        finally:
            future.cancel()
            self.release()

    def submit(self, steps: Steps[T]) -> Future[T]:
        """Queue a job without blocking. A thread of the scheduler's works for as long as any is wanted."""
        job = _Job(steps)
        job.future.add_done_callback(self._submitted.discard)
        with self._thread_lock:
            self._submitted.add(job.future)
            self._queue.append(job)
            if not self._thread:
                self._thread = threading.Thread(target=self._attend, name="mgv-worker", daemon=True)
                self._thread.start()
        return job.future

    def close(self, error: Exception | None = None) -> None:
        """Wait until the submitted jobs have ended. With an error, they fail with it at once."""
        if error:
            for future in list(self._submitted):
                _fail(future, error)
        if thread := self._thread:
            thread.join()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Sole use of the model and of whatever jobs touch. A job's own code always has it."""
        if self._holder == threading.get_ident():
            raise MGVError("a check cannot call the agent that it checks for; give it an agent of its own")
        # With one lock alone, a thread that works in a loop would take it again before any other woke.
        with ExitStack() as stack:
            with self._next_in_line:
                stack.enter_context(self._turn)
            try:
                self._holder = threading.get_ident()
                yield
            finally:
                self._holder = None

    def advance(self) -> None:
        """Let the backend work once, and resume the jobs that it has answered.

        If every job waits for work on another thread, this first sleeps a little.
        """
        if self._is_idle and not self._queue:
            wait([waiting.work for _, waiting in self._next_up()], _REST, FIRST_COMPLETED)
        with self._working():
            self._drop_unwanted()
            # More jobs than the backend has seats, so that it never idles while one is between requests.
            while self._queue and self.running - self.spare < self._backend.capacity * 3 // 2:
                self._resume(self._queue.popleft(), None)
            self._poll()

    def release(self) -> None:
        """If no job is wanted any more, withdraw their requests now and let the backend rest."""
        # The garbage collector may bring an abandoned iterator here in mid-turn, so this must never wait.
        if self._turn.acquire(blocking=False):
            try:
                self._drop_unwanted()
                if not self._jobs:
                    self._on_idle()
            finally:
                self._turn.release()

    def _attend(self) -> None:
        while True:
            with suppress(Exception):  # the jobs' futures hold it
                self.advance()
                if not self._submitted:
                    self.release()
            with self._thread_lock:
                if not self._submitted:
                    self._queue.clear()
                    self._thread = None
                    return

    @contextmanager
    def _working(self) -> Iterator[None]:
        with self.turn():
            try:
                yield
            except BaseException as error:  # the backend's state is unknown, so the whole batch is lost
                lost = MGVError(f"the batch was lost when another call ended with {error!r}")
                for job in self._jobs:
                    _fail(job.future, error if isinstance(error, Exception) else lost)
                self._drop_unwanted()
                raise

    def _drop_unwanted(self) -> None:
        """A backend can only drop all of its requests. Until then, a job is dropped when its own are back."""
        if self._jobs and all(job.future.done() for job in self._jobs):
            jobs, self._jobs = self._jobs, set()
            self._owners, self._paused, self._waiting = {}, [], {}
            for job in jobs:
                job.steps.close()
            self._backend.cancel()

    def _poll(self) -> None:
        paused, self._paused = self._paused, []
        for job in [job for job, waiting in self._next_up() if waiting.work.done()]:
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

    def _next_up(self) -> list[tuple[_Job, _Waiting]]:
        """The waiting jobs that may go on as soon as their work is done.

        On an instant backend they go on one by one, and only when no other job can move. The clock then has
        no say in the order of events, so a seeded run gives the same results. Submitted jobs never wait so.
        """
        jobs = list(self._waiting.copy().items())
        if self._is_instant and not self._submitted:
            return jobs[:1] if self._is_idle else []
        return jobs

    def _resume(self, job: _Job, responses: Sequence[Response] | None) -> None:
        self._is_idle = False
        self._jobs.add(job)
        try:
            if not job.future.done():
                requests = next(job.steps) if responses is None else job.steps.send(responses)
        except StopIteration as end:
            with suppress(InvalidStateError):
                job.future.set_result(end.value)
        except Exception as error:  # it is this job's alone
            _fail(job.future, error)
        if job.future.done():
            self._jobs.remove(job)
            job.steps.close()
            return
        job.tickets = [next(self._tickets) for _ in requests]
        if isinstance(requests, _Waiting):
            self._waiting[job] = requests
        elif not requests:
            self._paused.append(job)
        for ticket, request in zip(job.tickets, requests, strict=True):
            self._owners[ticket] = job
            self._backend.submit(ticket, request)


def _fail(future: Future[Any], error: Exception) -> None:
    with suppress(InvalidStateError):  # it has been cancelled
        future.set_exception(error)


def wait_for(work: Future[T]) -> Steps[T]:
    """The result of work on another thread. Other jobs go on meanwhile, and a dropped job cancels it."""
    try:
        yield _Waiting(work)
        while not work.done():
            yield _Waiting(work)
        return work.result()
    finally:
        work.cancel()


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
