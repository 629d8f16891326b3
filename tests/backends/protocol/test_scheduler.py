from mgv_llm.backends.protocol.scheduler import Scheduler, together


class Countdown:
    """A request is a number of polls to wait, and its response ten times that."""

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
    scheduler.start(asking([1]))
    scheduler.start(asking([], [1]))
    scheduler.cancel()
    scheduler.advance()
    assert (scheduler.running, backend.pending) == (0, {})
