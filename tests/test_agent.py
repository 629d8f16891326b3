import asyncio
import itertools
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from mgv_llm import MGV, MGVError, Problem
from tests.commands import episodes, labels
from tests.fakes import ScriptedBackend, adder, sums

QUESTION = sums(1)[0].question  # 3 and 5
SURE = adder(lambda request: 1)


class OneAtATime(ScriptedBackend):
    """Leaves requests in flight, as an engine does, so that calls really overlap."""

    def poll(self):
        ticket, request = self._queue.pop(0)
        return [(ticket, self._reply(request))]


@pytest.fixture
def backend():
    return OneAtATime(SURE, name="scripted@1")


@pytest.fixture
def make(backend, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda **options: MGV(backend, store="k.db", **options)


def answers(results):
    return [result.answer for result in results]


def golds(problems):
    return [problem.gold for problem in problems]


def test_problems_may_be_strings_records_or_dicts(make):
    a, b, c, d, e = (problem.question for problem in sums(5))
    given = [
        a,
        Problem(b, 11, np.int64(7)),
        {"question": c, "gold": 14.0, "id": "x", "source": "mine"},
        {"Problem": d, "answer": "So 6 + 11.\n#### 18", "id": (1, 2)},
        {"question": e, "gold": float("nan")},
        " ",
    ]
    assert [(r.id, r.answer, r.gold, r.correct, r.error) for r in make().solve_many(given)] == [
        (None, "8", None, None, None),
        (7, "11", "11", True, None),
        ("x", "14", "14", True, None),
        ("(1, 2)", "17", "18", False, None),
        (None, "20", None, None, None),
        (None, None, None, None, "the question is empty"),
    ]
    assert len(episodes()) == 5


@pytest.mark.parametrize(
    ("problems", "budget", "cause"),
    [
        (QUESTION, None, "use solve"),
        ({"question": QUESTION}, None, "use solve"),
        ([QUESTION, 7], None, "not int"),
        ([{"words": QUESTION}], None, "this one has: words"),
        ([{"question": None}], None, "a question is a string"),
        ([{"question": QUESTION, "choices": ["1", "8"], "gold": "9"}], None, "the answer '9' is not"),
        ([{"question": QUESTION, "gold": ["1", "8"]}], None, "is a list"),
        ([QUESTION], -1, "budget"),
        ([QUESTION], 1.5, "budget"),
    ],
)
def test_bad_arguments_fail_at_the_call(make, problems, budget, cause):
    with pytest.raises(MGVError, match=cause):
        make().solve_many(problems, budget=budget)


def test_feedback_teaches_and_a_second_call_corrects(make):
    agent = make()
    result = agent.solve(QUESTION)
    assert (agent.feedback(result, gold="9").correct, labels()) == (False, ["9"])
    assert (agent.feedback(result, gold=8).correct, labels()) == (True, ["8"])
    assert len(episodes()) == 1
    for gold, cause in ((None, "empty"), (float("nan"), "empty"), ("\udcff", "Unicode")):
        with pytest.raises(MGVError, match=cause):
            agent.feedback(result, gold)
    with pytest.raises(MGVError, match="learn=False"):
        make(learn=False).feedback(result, "8")


def test_study_keeps_to_its_budget(make, backend):
    assert answers(make().study(sums(2), budget=600)) == ["8", "11"]
    assert sum(reply.usage.generated for reply in backend.replies) <= 600


def test_an_abandoned_iterator_leaves_no_work_behind(make, backend):
    agent = make(controller="single")
    assert next(agent.solve_many(itertools.repeat(QUESTION))).answer == "8"
    assert backend._queue == []
    assert agent.solve(sums(2)[1]).answer == "11"


def test_interleaved_iterators_each_get_their_own_results(make):
    agent = make(controller="single")
    first, second, dropped = (agent.solve_many(sums(15, start)) for start in (0, 20, 40))
    got = [next(first), next(dropped), next(second)]
    dropped.close()
    assert agent.solve(QUESTION).answer == "8"
    agent.feedback(got[0], "8")
    assert answers([got[0], *first]) == golds(sums(15))
    assert answers([got[2], *second]) == golds(sums(15, 20))


def test_one_call_may_feed_another(make):
    agent = make(controller="single")
    again = agent.solve_many(result.question for result in agent.solve_many(sums(15)))
    assert answers(again) == golds(sums(15))


def test_threads_share_an_agent(make):
    agent, interval = make(), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(6) as pool:
            graded = list(pool.map(lambda p: agent.feedback(agent.solve(p.question), p.gold), sums(12)))
    finally:
        sys.setswitchinterval(interval)
    assert answers(graded) == golds(sums(12))
    assert sorted(labels(), key=int) == golds(sums(12))


def test_an_interrupt_fails_the_calls_in_flight_aloud_and_spares_the_agent(make, backend):
    def interrupt(request):
        raise KeyboardInterrupt

    agent = make(controller="single")
    waiting = agent.solve_many(sums(5))
    next(waiting)
    backend.script = interrupt
    with pytest.raises(KeyboardInterrupt):
        agent.solve(QUESTION)
    backend.script = SURE
    with pytest.raises(MGVError, match="batch was lost"):
        list(waiting)
    assert agent.solve(QUESTION).answer == "8"


def test_a_check_that_calls_its_own_agent_fails_instead_of_hanging(make):
    agent = make(checks=[lambda question, solution, answer: agent.solve(question).confidence])
    with pytest.raises(MGVError, match="an agent of its own"):
        agent.solve(QUESTION)


def test_cancelled_tasks_make_no_further_call(make, backend):
    agent, reached, cancelled = make(), threading.Event(), threading.Event()
    backend.script = lambda request: reached.set() or (cancelled.wait(20) and SURE(request))

    async def give_up():
        tasks = [asyncio.create_task(agent.asolve(each)) for each in sums(40)]
        await asyncio.to_thread(reached.wait, 20)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    asyncio.run(give_up())
    cancelled.set()
    agent.close()
    assert (len(backend.replies), backend._queue) == (1, [])


def test_a_model_whose_weights_change_is_known_by_the_new_ones(make, backend):
    agent = make()
    before = agent.solve(QUESTION)
    backend.refresh = lambda: setattr(backend, "name", "scripted@2")
    assert agent.solve(sums(2)[1]).model == "scripted@2"
    agent.feedback(before, "8")
    assert (labels(), labels(model="scripted@2")) == (["8"], ["11"])


def test_without_learning_the_batch_size_changes_no_result(make, backend):
    def solved(capacity):
        backend.capacity, backend.script = capacity, adder(lambda request: 0.6)
        return [each.to_dict() for each in make(learn=False).solve_many(sums(6))]

    assert solved(1) == solved(8)
