from concurrent.futures import Future

import pytest

from mgv_llm.core.protocol.scheduler import Scheduler, together, wait_for


class Countdown:
    """A request is a number of polls to wait, and its response ten times that."""

    capacity = 2

    def __init__(self):
        self.pending, self.polls = {}, 0

    def submit(self, ticket, request):
        assert ticket not in self.pending
        self.pending[ticket] = (self.polls + request, 10 * request)

    def poll(self):
        self.polls += 1
        due = [ticket for ticket, (at, _) in self.pending.items() if at <= self.polls]
        return [(ticket, self.pending.pop(ticket)[1]) for ticket in due]

    def cancel(self):
        self.pending.clear()


def asking(*rounds):
    responses = []
    for requests in rounds:
        responses.append((yield requests))
    return responses


def outcomes(*computations):
    """Each value with the poll at which it came, in order of finishing."""
    backend, finished = Countdown(), []
    scheduler = Scheduler(backend)

    def job(steps):
        finished.append(((yield from steps), backend.polls))

    for steps in computations:
        scheduler.start(job(steps))
    for _ in range(20):
        scheduler.advance()
    assert scheduler.running == 0
    return finished


def test_responses_come_in_the_order_asked_and_no_job_waits_for_another():
    slow, quick = asking([5, 1]), asking([1], [2])
    assert outcomes(slow, quick, asking()) == [([], 0), ([[10], [20]], 3), ([[50, 10]], 5)]


def test_asking_for_nothing_waits_one_turn():
    assert outcomes(asking([], [], [1]), asking([9]))[0] == ([[], [], [10]], 3)
    assert outcomes(asking([], [])) == [([[], []], 0)]


def test_together_batches_rounds_and_keeps_values_in_order():
    steps = together([asking([2, 1], [3]), asking(), together([asking([], [1])]), together([])])
    assert outcomes(steps) == [([[[20, 10], [30]], [], [[[], [10]]], []], 5)]


def test_cancel_drops_waiting_and_paused_jobs():
    backend = Countdown()
    scheduler = Scheduler(backend)
    for steps in (asking([5]), asking([], [1])):
        scheduler.start(steps).cancel()
    scheduler.advance()
    assert (scheduler.running, backend.pending) == (0, {})


def waiters(count):
    """A scheduler whose jobs each wait for a future, those futures, and their results as they are taken."""
    scheduler, works, taken = Scheduler(Countdown()), [Future() for _ in range(count)], []

    def job(work):
        taken.append((yield from wait_for(work)))

    for work in works:
        scheduler.start(job(work))
    return scheduler, works, taken


def turns(scheduler, count=6):
    for _ in range(count):
        scheduler.advance()


def test_on_a_backend_that_takes_time_a_job_goes_on_as_soon_as_its_work_is_done():
    scheduler, (_, second), taken = waiters(2)
    scheduler.start(asking([2], [100]))
    turns(scheduler)
    second.set_result("second")
    turns(scheduler, 1)
    assert (taken, scheduler.running, scheduler.spare) == (["second"], 2, 1)


def test_on_an_instant_backend_the_order_does_not_depend_on_when_work_ends():
    scheduler, (first, second), taken = waiters(2)
    second.set_result("second")
    turns(scheduler)
    first.set_result("first")
    scheduler.start(asking(*[[1]] * 6))
    turns(scheduler)
    assert (taken, scheduler.running) == ([], 2)
    turns(scheduler)
    assert taken == ["first", "second"]


def test_submitted_jobs_go_on_unattended_and_fail_alone():
    def failing():
        yield [1]
        raise KeyError("mine")

    scheduler, never = Scheduler(Countdown()), Future()
    stuck, bad, *good = map(scheduler.submit, [wait_for(never), failing(), *(asking([n]) for n in range(9))])
    assert [each.result(20) for each in good] == [[[10 * n]] for n in range(9)]
    assert isinstance(bad.exception(), KeyError)
    scheduler.close(TimeoutError())
    assert isinstance(stuck.exception(), TimeoutError) and never.cancelled()


def test_a_failure_of_the_backend_loses_its_batch_and_spares_the_next():
    scheduler = Scheduler(Countdown())
    other = scheduler.start(asking([1]))
    assert isinstance(scheduler.submit(asking(["no number"])).exception(20), TypeError)
    assert isinstance(other.exception(20), TypeError)
    assert scheduler.run(asking([1])) == [[10]]


def test_the_scheduler_sleeps_only_while_no_job_can_move(monkeypatch):
    sleeps = []
    monkeypatch.setattr("mgv_llm.core.protocol.scheduler.wait", lambda works, *_: sleeps.append(works))
    scheduler, works, _ = waiters(1)
    scheduler.start(asking([1], [], [1]))
    for _ in range(4):
        scheduler.advance()
    assert sleeps == []
    scheduler.advance()
    assert sleeps == [works]


def test_cancel_drops_work_that_has_not_started():
    scheduler, work = Scheduler(Countdown()), Future()
    scheduler.start(wait_for(work)).cancel()
    scheduler.release()
    assert work.cancelled()


def test_together_goes_on_with_the_others_while_one_waits_for_work():
    work = Future()
    steps = together([wait_for(work), asking([1], [2])])
    assert (next(steps), steps.send([10]), steps.send([20])) == ([1], [2], [])
    work.set_result("done")
    with pytest.raises(StopIteration) as end:
        steps.send([])
    assert end.value.value == ["done", [[10], [20]]]
