import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgv_llm.control.loops.acquisition import allocate, norm_of_study
from mgv_llm.core.records.problem import Problem
from mgv_llm.errors import BackendError
from tests.control.loops.scenes import (
    ONLY_ECHOES,
    QUESTION,
    RIGHT,
    config,
    generated,
    in_turn,
    shown,
    solve,
    staged,
    sure,
)
from tests.fakes import adder, solve_all, solver_for, sums

HARD = "Ben has 12 hats and finds 5 more. How many hats has he now?"
RECALLING = {"plain": {"recall": 2}}


def by_question(**confidences):
    return lambda request: sure(RIGHT, confidences[request.prompt.message.split()[0]])


def test_the_norm_allows_for_forgetting():
    assert norm_of_study(0.9, 0.2) == pytest.approx(1.08)


def test_shares_are_inverse_to_ease():
    assert allocate(700, [0.8, 0.4, 0.2]) == [100, 200, 400]
    assert allocate(10, [0.5, 0.25]) == [3, 7]
    assert allocate(21, [0.0, 1.0]) == [20, 1]


@given(st.integers(0, 10**9), st.lists(st.floats(0.05, 1), min_size=1, max_size=20))
def test_shares_sum_to_the_budget_exactly(budget, eases):
    shares, total = allocate(budget, eases), sum(1 / ease for ease in eases)
    assert sum(shares) == budget
    assert shares == pytest.approx([budget / ease / total for ease in eases], abs=1.001)


def test_mastered_items_leave_and_the_rest_inherit_the_budget():
    settings = config(acquisition={"target": 0.8, "forgetting": 0.1}, generation={"max_attempts": 3})
    solver = staged(by_question(Ana=0.89, Ben=0.87), settings, echo=ONLY_ECHOES)
    easy, hard = solve_all(solver, [QUESTION, HARD], "acquisition", 200)
    assert (easy.trace.stop, easy.attempts, hard.trace.stop, hard.attempts) == ("mastered", 1, "attempts", 3)
    assert shown(hard, "share") == [100, 200 - 24, 200 - 36]
    assert shown(hard, "norm_of_study") == [0.88] * 3
    assert shown(hard, "jol") == pytest.approx([0.87] * 3, abs=1e-3)
    assert shown(hard, "eol") == [0.8, None, None]
    assert shown(hard, "fok")[:2] == [None, pytest.approx((0.8 + 0.87) / 2, abs=1e-3)]


def test_the_item_that_feels_less_known_gets_more():
    solver = staged(by_question(Ana=0.7, Ben=0.1), config(generation={"max_attempts": 2}), difficulty=0.5)
    easy, hard = solve_all(solver, [QUESTION, HARD], "acquisition", 324)
    assert [shown(each, "share")[1] for each in (easy, hard)] == [100, 200]  # FOK 0.6 and 0.3


def test_a_norm_above_one_is_reported_and_capped():
    settings = config(acquisition={"target": 0.9, "cap": 0.95})
    result = solve(staged(in_turn(sure(RIGHT, 0.96)), settings, agent={"forgetting": 0.2}), "acquisition")
    assert (shown(result, "norm_of_study"), shown(result, "threshold")) == ([1.08], [0.95])
    assert result.trace.stop == "mastered"


def test_a_short_budget_names_the_problems_it_left():
    solver = staged(lambda _: sure(RIGHT, 0.99))
    results = solve_all(solver, sums(5), "acquisition", 45)
    assert [each.trace.stop for each in results] == ["mastered"] * 3 + ["budget"] * 2
    assert [each.answer for each in results[3:]] == [None, None]
    assert generated(solver) == 36


def test_one_failure_spares_the_rest_of_the_set():
    solver = staged(lambda r: BackendError("too long") if "Ben" in r.prompt.message else sure(RIGHT, 0.99))
    results = solve_all(solver, [HARD, " ", QUESTION], "acquisition")
    assert [each.error for each in results] == ["too long", "the question is empty", None]


def studied(problems, skill=1.0, **learning):
    solver = solver_for(adder(lambda _: skill), config(RECALLING, learning=learning))
    solve_all(solver, problems, "acquisition")
    solver.backend.requests.clear()
    return solver


def examples_for(solver, question):
    solve(solver, "single", question)
    return solver.backend.requests[-1].prompt.turns


def test_a_studied_solution_is_recalled_for_other_problems_only():
    solver = studied([Problem(QUESTION, "17")])
    assert examples_for(solver, sums(1)[0].question) == ((QUESTION, RIGHT),)
    for same in (QUESTION, QUESTION.upper(), f"Now, {QUESTION}"):
        assert examples_for(solver, same) == ()


def test_a_wrong_solution_is_no_example():
    assert examples_for(studied([Problem(QUESTION, "17")], skill=0), sums(1)[0].question) == ()


@pytest.mark.parametrize(("confidence", "examples"), [(0.99, 1), (0.5, 0)])
def test_without_gold_only_a_mastered_solution_is_kept_and_it_is_no_label(confidence, examples):
    solver = solver_for(adder(lambda _: 1), config(RECALLING))
    solver.learner.learn(
        [solve(staged(lambda _: sure(RIGHT, confidence), config(RECALLING), echo=ONLY_ECHOES), "acquisition")]
    )
    assert (len(examples_for(solver, sums(1)[0].question)), solver.knowledge.labels) == (examples, 0)


@pytest.mark.parametrize(("psi", "least", "most"), [(0, 0, 0), (0.5, 11, 29), (1, 40, 40)])
def test_psi_is_the_share_consolidated(psi, least, most):
    assert least <= studied(sums(40), consolidation_rate=psi).knowledge.labels <= most


@pytest.mark.parametrize(("theta", "least", "most"), [(0, 0, 0), (0.5, 11, 29), (1, 40, 40)])
def test_theta_is_the_chance_of_recalling_a_memory(theta, least, most):
    solver = studied([Problem(QUESTION, "17")], retrieval_probability=theta)
    assert least <= sum(len(examples_for(solver, each.question)) for each in sums(40)) <= most
