"""What the store learns from agreement alone, and what it must not."""

import random
from statistics import fmean

import pytest

from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.records.grading import labelled
from tests.control.loops.scenes import config
from tests.fakes import guesser, is_self_check, solve_all, solver_for, sums, unlabelled

METHODS = {
    "favoured": {"prior_success": 0.75},
    "program": {"kind": "python"},
    "third": {"method": "third"},
}
PRICED = {"token_price": None}


def frozen(solver, count=12):
    """What a later run on the same store makes of new problems."""
    later = Solver(solver.backend, solver.knowledge.store, solver.config, AgentOptions(learn=False))
    return solve_all(later, sums(count, 500))


def confidence(results):
    return fmean(each.confidence for each in results)


def test_it_finds_the_unreliable_strategy_and_a_second_run_starts_from_that(tmp_path):
    script = guesser(lambda request: 0.1 if request.prompt.system == "favoured" else 0.85)
    solver = solver_for(script, config(METHODS, cost=PRICED), tmp_path / "k.db")
    assert {each.trace.attempts[0].strategy for each in frozen(solver)} == {"favoured"}
    solve_all(solver, unlabelled(sums(50)))
    second = solver_for(script, config(METHODS, cost=PRICED), tmp_path / "k.db", learn=False)
    results = solve_all(second, sums(12, 500))
    assert "favoured" not in {each.trace.attempts[0].strategy for each in results}
    assert (second.knowledge.labels, any(each.calibrated for each in results)) == (0, False)


@pytest.mark.parametrize("skill", [0.05, 0.9])
def test_it_learns_how_sure_to_be_although_every_problem_starts_at_once(skill):
    def scattered(request):
        return random.Random(repr(request)).randint(1, 99)

    solver = solver_for(guesser(lambda _: skill, scattered), config(METHODS, cost=PRICED))
    solver.backend.capacity = 64
    problems = sums(60)
    results = [
        labelled(r, p.gold) for r, p in zip(solve_all(solver, unlabelled(problems)), problems, strict=True)
    ]
    assert confidence(results) == pytest.approx(fmean(each.correct for each in results), abs=0.15)
    assert 1 - frozen(solver)[0].trace.cycles[0].feeling.difficulty == pytest.approx(skill, abs=0.15)


def test_sure_answers_are_cross_checked_at_first_and_then_seldom():
    settings = config(
        {name: {**own, "prior_success": 0.99} for name, own in METHODS.items()}, cost={"token_price": 1}
    )
    attempts = [
        each.attempts for each in solve_all(solver_for(guesser(lambda _: 1), settings), unlabelled(sums(100)))
    ]
    assert attempts[:8] == [2] * 8
    assert 0 < attempts[-40:].count(2) < 20


def test_what_is_learned_of_one_kind_of_task_moves_another_less():
    solver = solver_for(guesser(lambda _: 0.05), config(METHODS, cost=PRICED))
    solve_all(solver, unlabelled(sums(30)))
    trust = solver.knowledge.policy.trust
    assert trust.chance("number", "third") < trust.chance("yes_no", "third") < 0.55


def test_it_stops_paying_for_a_check_that_says_nothing():
    solver = solver_for(guesser(lambda _: 0.5), config(METHODS, cost=PRICED, verifier={"self_check": True}))
    solve_all(solver, unlabelled(sums(50)))
    assert any(map(is_self_check, solver.backend.requests))
    solver.backend.requests.clear()
    frozen(solver)
    assert not any(map(is_self_check, solver.backend.requests))


def test_a_check_gains_weight_as_far_as_it_foretells_agreement():
    def is_sum(question, _, answer):
        return float(any(answer == each.gold and question == each.question for each in sums(60)))

    checks = {"sum": is_sum, "coin": lambda _, solution, __: float(len(solution) % 2)}
    solver = solver_for(guesser(lambda _: 0.5), config(METHODS, cost={"token_price": 0}), checks=checks)
    solve_all(solver, unlabelled(sums(60)))
    slopes = solver.knowledge.policy.trust.slopes
    assert slopes["user:sum"][0] > 2.5 > 1 > abs(slopes["user:coin"][0])  # both start at 2


def test_one_answer_to_every_question_is_not_believed_whatever_the_method():
    def script(request):
        return "```python\nprint(42)\n```" if request.prompt.system == "program" else "The answer is 42."

    solver = solver_for(script, config(METHODS, cost=PRICED))
    solve_all(solver, unlabelled(sums(40)))
    assert confidence(frozen(solver)) < 0.4


def test_a_model_that_is_wrong_alike_by_every_method_is_never_calibrated_and_a_few_labels_expose_it():
    solver = solver_for(guesser(lambda _: 0, error=lambda _: 1), config(METHODS, cost=PRICED))
    problems = sums(60)
    results = solve_all(solver, unlabelled(problems))
    assert not any(each.calibrated for each in results)
    assert confidence(frozen(solver)) <= 0.95
    for result, problem in zip(results[:10], problems, strict=False):
        solver.knowledge.relabel(labelled(result, problem.gold))
    assert confidence(frozen(solver)) < 0.3


def test_a_question_teaches_once_and_no_longer_by_agreement_when_its_gold_is_known():
    solver = solver_for(guesser(lambda _: 0.5), config(METHODS))
    for seed in (0, 1):
        again = Solver(solver.backend, solver.knowledge.store, solver.config, AgentOptions(seed))
        solve_all(again, unlabelled(sums(5)))
    solve_all(solver, sums(2))
    solver.knowledge.refit()
    assert (solver.knowledge.policy.labels, solver.knowledge.policy.unlabelled) == (2, 3)


def test_a_risk_certificate_rests_on_a_policy_that_agreement_does_not_move(tmp_path):
    def under_risk():
        solver = solver_for(guesser(lambda _: 0.5), config(METHODS), tmp_path / "k.db", max_risk=0.2)
        return solver.knowledge.policy, solver.knowledge.fingerprint

    solver = solver_for(guesser(lambda _: 0.5), config(METHODS), tmp_path / "k.db")
    solve_all(solver, sums(3))
    before = under_risk()
    solve_all(solver, unlabelled(sums(20, 100)))
    assert under_risk() == before
