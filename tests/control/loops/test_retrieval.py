from math import exp
from statistics import median

import pytest

from mgv_llm.control.loops.retrieval import attention
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Feeling
from mgv_llm.data.runs.summary import Summary
from tests.control.loops.scenes import (
    BLANK,
    QUESTION,
    RIGHT,
    WRONG,
    config,
    in_turn,
    shown,
    solve,
    staged,
    sure,
)
from tests.fakes import adder, solve_all, solver_for, sums

STRATEGIES = {"cheap": {"prior_success": 0.6}, "thorough": {"prior_success": 0.8, "prior_tokens": 9000}}


def run(*replies, difficulty=0.2, attempts=6, **retrieval):
    """Before any attempt, FOK+ is 1 − difficulty and FOK− is the difficulty."""
    retrieval = {"fok_prior": 0.5, "confidence_prior": 0.8, "satisficing_rate": 0.1, **retrieval}
    settings = config(STRATEGIES, retrieval=retrieval, generation={"max_attempts": attempts})
    return solve(staged(in_turn(*replies), settings, difficulty), "retrieval", Problem(QUESTION, "17"))


@pytest.mark.parametrize(
    ("plus", "minus", "state"),
    [
        (0.1, 0.8, "intensive"),
        (0.6, 0.5, "standard"),  # its L2 norm is below the threshold
        (0.5, 0.6, "terminate"),
        (0.5, 0.5, "terminate"),
    ],
)
def test_attention_follows_the_l1_magnitude_and_then_dominance(plus, minus, state):
    assert attention(Feeling(0.5, plus, minus, "routine", "feel"), threshold=1.0) == state


@pytest.mark.parametrize(
    ("threshold", "difficulty", "state", "cue"),
    [(2.0, 0.2, "intensive", "thorough"), (0.5, 0.2, "standard", "cheap"), (0.5, 0.8, "terminate", None)],
)
def test_each_state_has_its_cue(threshold, difficulty, state, cue):
    result = run(sure(RIGHT, 0.9), difficulty=difficulty, fok_prior=threshold)
    assert (shown(result, "attention"), result.strategy) == ([state], cue)
    assert (result.answer, result.trace.stop) == (("17", "output") if cue else (None, "omission"))


@pytest.mark.parametrize(("compound", "burdens"), [(False, [0, 1, 3, 5]), (True, [0, 1, 4, 9])])
def test_both_thresholds_decay_with_the_burden(compound, burdens):
    result = run(sure(RIGHT, 0.1), attempts=4, fok_prior=20, compound=compound)
    decays = [exp(-0.1 * burden) for burden in burdens]
    assert shown(result, "threshold") == pytest.approx([0.8 * each for each in decays], rel=1e-3)
    assert shown(result, "fok_threshold") == pytest.approx([20 * each for each in decays], rel=1e-3)
    assert (result.answer, result.abstained, result.trace.stop) == (None, True, "attempts")


def test_an_earlier_answer_passes_a_lowered_threshold():
    result = run(sure(RIGHT, 0.75), BLANK)  # 0.8 becomes 0.724
    assert [attempt.answer for attempt in result.trace.attempts] == ["17", None]
    assert (result.answer, result.trace.stop) == ("17", "output")


@pytest.mark.parametrize(("difficulty", "attempts"), [(0.8, 1), (0.2, 2)])
def test_finding_nothing_ends_the_search_once_fok_minus_dominates(difficulty, attempts):
    result = run(BLANK, difficulty=difficulty, fok_prior=20)
    assert (result.trace.stop, result.attempts) == ("omission", attempts)


def test_thresholds_start_at_the_medians_of_successes():
    solver = solver_for(adder(lambda _: 0.5), config(monitor={"probe_tokens": 2}, retrieval={"fok_prior": 9}))
    history = solve_all(solver, sums(15), "retrieval")
    solver.knowledge.settle()
    right = [each for each in history if each.trace.right]
    assert 2 < len(right) < 15
    first = solve(solver, "retrieval").trace.cycles[0].quantities
    feelings = [each.trace.cycles[-1].feeling for each in right]
    assert first["fok_threshold"] == pytest.approx(median(f.fok_plus + f.fok_minus for f in feelings), 1e-3)
    assert solver.knowledge.policy.agent.median_confidence == median(each.confidence for each in right)


def test_a_learned_median_replaces_the_prior():
    solver = staged(in_turn(sure(RIGHT, 0.4)), agent={"median_confidence": 0.35})
    assert shown(solve(solver, "retrieval"), "threshold") == [0.35]


def test_commission_and_omission_are_counted_apart():
    summary = Summary()
    for reply in (sure(WRONG, 0.9), BLANK, BLANK, sure(RIGHT, 0.9)):
        summary.add(run(reply))
    assert [summary.counts[kind] for kind in ("right", "commission", "omission")] == [1, 1, 2]
