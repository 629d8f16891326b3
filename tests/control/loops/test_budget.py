import itertools
import random

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from mgv_llm.control.loops import CONTROLLERS
from mgv_llm.core.protocol.requests import Abilities
from mgv_llm.errors import BackendError
from tests.control.loops.scenes import (
    BLANK,
    RIGHT,
    SLIP,
    WRONG,
    config,
    generated,
    in_turn,
    solve,
    staged,
    sure,
)
from tests.fakes import solve_all, solver_for, sums

REPLIES = [RIGHT, WRONG, SLIP, BLANK, "", "Yes", "1 + 1 = 2\n" * 40, ("um " * 99, -9.0), BackendError("no")]
KINDS = ["text", "calculator", "program", "search"]


@pytest.mark.parametrize("controller", [*CONTROLLERS, "acquisition"])
@settings(max_examples=15, phases=[Phase.generate])
@given(
    budget=st.integers(0, 40) | st.integers(41, 400) | st.just(2500),
    count=st.integers(0, 4),
    kinds=st.lists(st.sampled_from(KINDS), min_size=1, max_size=2, unique=True),
    able=st.sampled_from([{}, {"logprobs": None}, {"continues": False}]),
    seed=st.integers(0, 99),
)
def test_every_problem_ends_once_and_within_the_budget(controller, budget, count, kinds, able, seed):
    chance = random.Random(seed)
    own = config(
        {kind: {"kind": kind} for kind in kinds},
        monitor={"probe_tokens": 3, "cut": True},
        verifier={"self_check": True},
        generation={"samples": 2, "max_attempts": 3},
        baseline={"samples": 3},
    )
    solver = solver_for(lambda _: chance.choice(REPLIES), own, abilities=Abilities(**able), learn=False)
    advance, turns = solver.scheduler.advance, itertools.count()

    def bounded():
        assert next(turns) < 5000, "it does not end"
        advance()

    solver.scheduler.advance = bounded
    results = list(solver.stream(sums(count), controller, budget))
    assert sorted((index, result.id) for index, result in results) == [(n, n) for n in range(count)]
    assert sum(result.tokens.generated for _, result in results) == generated(solver) <= budget


def test_a_number_that_the_budget_may_have_split_is_no_answer():
    solver = solver_for(in_turn("The answer is 1 000."), config())
    assert solve(solver, "single", budget=4).answer is None


@pytest.mark.parametrize(("controller", "budget"), [("mgv", 3), ("single", 500)])
def test_what_a_budget_shaped_is_not_evidence(controller, budget):
    solver = solver_for(in_turn(RIGHT), config())
    (result,) = solve_all(solver, sums(1), controller, budget)
    (free,) = solve_all(solver, sums(1), controller)
    assert result.attempts == 1
    assert result.trace.lesson is None and free.trace.lesson is not None


def test_retrieval_does_not_give_an_answer_that_it_rejected_when_the_budget_ends():
    result = solve(staged(in_turn(sure(RIGHT, 0.1))), "retrieval", budget=12)
    assert (result.answer, result.trace.answer, result.trace.stop) == (None, "17", "budget")
