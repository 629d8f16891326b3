"""Gold reaches no prompt, signal or check of its own problem, however that is worded."""

from dataclasses import replace

import pytest

from mgv_llm.control.loops import CONTROLLERS
from mgv_llm.core.records.problem import Problem
from tests.control.loops.scenes import QUESTION, RIGHT, config, solve
from tests.fakes import adder, solve_all, solver_for, sums

RECALLING = config({"plain": {"recall": 2}}, generation={"max_attempts": 2})


def taught(problem):
    """A solver whose store holds the problem, solved, with its gold."""
    solver = solver_for(lambda _: RIGHT, RECALLING)
    solve_all(solver, [problem])
    solver.backend.requests.clear()
    return solver


def is_helped(solver, question, controller="mgv"):
    result = solve(solver, controller, question)
    shown = any(
        "17" in solution
        for request in solver.backend.requests
        for _, solution in request.prompt.turns[:1]
        if not request.prompt.message.startswith(("Is that", "Check that", "Using that"))
    )
    return shown, "recalled_success" in result.trace.cues


def test_another_problem_is_helped_by_example_and_cue():
    assert is_helped(taught(Problem(QUESTION, "17")), sums(1)[0].question) == (True, True)


@pytest.mark.parametrize(
    "twin",
    [
        QUESTION,
        QUESTION.upper(),
        f"Now, {QUESTION}",
        "If a girl who owns 12 pens gets 5 of them as a gift, how many is that?",
        "Ana buys 5 pens, and had 12 before. How many pens has she now?",
        "Ana has twelve pens and buys five more. How many pens has she now?",
        "Problem 3. Ana has 12 pens and buys 5 more. How many pens has she now?",
    ],
)
def test_a_rewording_is_helped_by_neither(twin):
    assert is_helped(taught(Problem(QUESTION, "17")), twin) == (False, False)


def test_without_numbers_a_rewording_is_known_by_its_words():
    solver = solver_for(lambda _: "The answer is Paris.", RECALLING)
    solve_all(solver, [Problem("What is the capital city of France, on the Seine?", "Paris")])
    twin, other = "Tell me, what is the capital city of France, on the Seine?", "What is a gnu?"
    assert ["recalled_success" in solve(solver, question=each).trace.cues for each in (twin, other)] == [
        False,
        True,
    ]


@pytest.mark.parametrize("controller", [*CONTROLLERS, "acquisition"])
def test_no_controller_is_shown_a_stored_solution_of_its_own_problem(controller):
    assert is_helped(taught(Problem(QUESTION, "17")), QUESTION, controller) == (False, False)


@pytest.mark.parametrize("controller", [*CONTROLLERS, "acquisition"])
def test_a_problems_own_gold_changes_nothing_until_its_answer_is_final(controller):
    def work(gold):
        solver = solver_for(adder(lambda _: 0.5), RECALLING)
        (result,) = solve_all(solver, [replace(sums(1)[0], gold=gold)], controller)
        return solver.backend.requests, result.answer, result.confidence

    assert work("8") == work("15") == work("987654")  # the sum, one of its wrong answers, and neither
