import math
import random
from dataclasses import replace
from fractions import Fraction

import pytest

from mgv_llm.core.protocol.requests import Tokens
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Attempt, Controls
from mgv_llm.core.records.signals import Signals
from mgv_llm.core.records.task import Task
from mgv_llm.verify.checks import evidence, scores
from tests.control.loops.scenes import QUESTION, RIGHT, WRONG, config, in_turn, reworded, solve, staged, sure
from tests.fakes import is_self_check, solve_all, solver_for, sums

TASK = Task(QUESTION, "count", (Fraction(12), Fraction(5)))


def attempt(working, answer, finish="stop", group=0, marked=1.0):
    signals = Signals(marked=marked)
    return Attempt("plain", Controls(), working, answer, finish, Tokens(), working, "text", group, signals)


@pytest.mark.parametrize(
    ("working", "arithmetic", "grounded", "coverage"),
    [
        ("12 + 5 = 17", 1, 1, 1),
        ("12 + 5 = 17. Then 17 + 5 = 23", 0.5, 1, 1),
        ("12 + 33 = 45", 1, 0.5, 0.5),
    ],
)
def test_coherence(working, arithmetic, grounded, coverage):
    found = evidence(TASK, attempt(working, "17"), [])
    assert (found.arithmetic, found.grounded, found.coverage) == (arithmetic, grounded, coverage)
    assert scores(found)["coherence"] == min(arithmetic, grounded, coverage)


@pytest.mark.parametrize(
    ("answer", "fault"), [("7", None), ("-7", "sign"), ("2.4", "whole"), ("9000000", "size")]
)
def test_plausibility(answer, fault):
    found = evidence(TASK, attempt("", answer), [])
    assert [name for name in ("sign", "whole", "size") if getattr(found, name) < 0.5] == (
        [fault] if fault else []
    )
    assert (scores(found)["plausibility"] < 0.5) == bool(fault)


def test_consistency_is_the_share_of_other_answers_that_agree():
    others = [attempt("", "17"), attempt("", "7", group=1), attempt("", None, group=None)]
    assert scores(evidence(TASK, attempt("", "17"), others))["consistency"] == 0.5


@pytest.mark.parametrize(
    ("outcome", "score"),
    [
        (attempt("", "17"), 1),
        (attempt("", "17", marked=0), 0.5),
        (attempt("", "17", finish="length"), 0),
        (attempt("", "pens"), 0),
        (attempt("", None), 0),
    ],
)
def test_goal_conduciveness(outcome, score):
    assert scores(evidence(TASK, outcome, []))["goal_conduciveness"] == score


def test_a_check_that_does_not_apply_is_absent():
    task = Task("Is the sky blue?", "yes_no", ())
    assert scores(evidence(task, attempt("It is.", "yes"), [])) == {"goal_conduciveness": 1}


def amended(solver, amend):
    """Let `amend(request, reply)` fill in what the scripted backend leaves out."""
    reply = solver.backend._reply
    solver.backend._reply = lambda request: amend(request, reply(request))
    return solver


def test_the_self_check_is_read_from_the_logits():
    chances = {"Yes": 0.3, " yes": 0.3, "No": 0.2, "Maybe": 0.2}
    alternatives = tuple((word, math.log(chance)) for word, chance in chances.items())
    solver = staged(in_turn(RIGHT), config(verifier={"self_check": True}))
    result = solve(amended(solver, lambda _, reply: replace(reply, alternatives=alternatives)))
    assert result.trace.attempts[0].signals.self_check == 0.75


@pytest.mark.parametrize(("verdict", "signal"), [("Yes", 1), ("No", 0), ("Perhaps", None)])
def test_without_logits_the_self_check_takes_the_word(verdict, signal):
    result = solve(staged(in_turn(RIGHT, verdict=verdict), config(verifier={"self_check": True})))
    assert result.trace.attempts[0].signals.self_check == signal


def test_the_model_is_asked_once_an_answer_and_not_about_a_hopeless_one():
    settings = config(verifier={"self_check": True}, cost={"token_price": 0})
    solver = staged(in_turn(sure(WRONG, 0.001), sure(RIGHT, 0.5), sure(reworded(RIGHT, 1), 0.5)), settings)
    assert solve(solver).attempts == 6
    assert [r.prompt.turns[-1][1] for r in solver.backend.requests if is_self_check(r)] == [RIGHT]


def test_the_self_check_is_not_asked_under_the_strategys_instructions():
    solver = staged(in_turn(RIGHT), config(verifier={"self_check": True}, generation={"max_attempts": 1}))
    for controller in ("mgv", "generate-verify"):
        solve(solver, controller)
    ours, theirs = (request.prompt for request in solver.backend.requests if is_self_check(request))
    assert (ours, ours.system) == (theirs, "")


@pytest.mark.parametrize(
    ("source", "grounded", "coverage"),
    [
        ("pens = 12\nmore = 5\nprint(pens + more)", 1, 1),
        ("pens = 12\nmore = 5\nprint(pens + 33)", 0.5, 0.5),
        ("print(12 * 0.05)", 1, 1),
    ],
)
def test_a_program_is_checked_for_the_numbers_that_it_uses(source, grounded, coverage):
    found = evidence(TASK, replace(attempt(source, "17"), form="code"), [])
    assert (found.grounded, found.coverage) == (grounded, coverage)


def test_reasoning_utility_is_what_the_reasoning_adds_to_the_answers_log_probability():
    def scored(request, reply):
        return replace(reply, scored=(-0.25, -0.25) if "12 + 5" in request.prompt.opening else (-1.0, -2.0))

    solver = staged(in_turn(RIGHT), config(verifier={"reasoning_utility": True}))
    signals = solve(amended(solver, scored)).trace.attempts[0].signals
    assert math.sinh(signals.reasoning_utility) == pytest.approx(2.5, abs=1e-3)
    openings = [request.prompt.opening for request in solver.backend.requests if request.score == "17"]
    assert openings == ["So it is 12 + 5 = 17.\nThe answer is 17", "The answer is 17"]


def test_a_users_check_gains_weight_as_far_as_it_tells_right_from_wrong():
    # The replies all look alike, so only the check can tell.
    chance = random.Random(0)
    problems = [Problem(each.question, str(each.id + chance.choice([3, 4]))) for each in sums(100, start=50)]
    golds = {problem.question: problem.gold for problem in problems}
    checks = {
        "oracle": lambda question, _, answer: float(answer == golds[question]),
        "coin": lambda *_: float(chance.random() < 0.5),
    }
    settings = config(generation={"max_attempts": 1})
    solver = solver_for(lambda r: f"The answer is {r.prompt.message.split()[2]}.", settings, checks=checks)
    late = solve_all(solver, problems)[-20:]
    weights = {name: slope for name, (slope, _) in solver.knowledge.policy.trust.slopes.items()}
    assert weights["user:oracle"] > 3 * abs(weights["user:coin"])
    assert all(abs(result.confidence - result.correct) < 0.3 for result in late)


@pytest.mark.parametrize(("check", "cause"), [(lambda *_: 1 / 0, "ZeroDivision"), (lambda *_: 7, "0 and 1")])
def test_a_broken_check_is_named(check, cause):
    error = solve(staged(in_turn(RIGHT), checks={"mine": check})).error
    assert "'mine'" in error
    assert cause in error


def test_a_bare_number_does_not_bring_two_units_into_one_vote():
    replies = (f"The answer is {answer}." for answer in ("5", "5 cm", "5 m"))
    solver = staged(in_turn(*replies), config(baseline={"samples": 3}))
    result = solve(solver, "self-consistency", "How long is the rod?")
    assert [each.group for each in result.trace.attempts] == [0, 0, 1]
