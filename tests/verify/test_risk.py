import re

import numpy as np
import pytest

from mgv_llm.verify.risk import certify
from tests.control.loops.scenes import config
from tests.fakes import adder, solve_all, solver_for, sums


def thresholds(chance_right, risk, count):
    """What 1,000 trials certify, when confidence is uniform."""
    random = np.random.default_rng(0)
    for _ in range(1000):
        confidence = random.random(count)
        right = random.random(count) < chance_right(confidence)
        yield certify(np.column_stack([confidence, right]), risk).threshold


def test_the_bound_holds_and_is_not_vacuous():
    # Calibrated, so the true risk above t is (1 − t)/2: 0.19 needs t ≥ 0.62, and 0.6 just fails.
    certified = [each for each in thresholds(lambda c: c, 0.19, 1000) if each is not None]
    assert sum((1 - each) / 2 > 0.19 for each in certified) <= 50
    assert len(certified) >= 950
    assert np.mean([1 - each for each in certified]) > 0.18  # of the 0.38 that could be answered


def test_the_bound_holds_when_confidence_means_nothing():
    # Every threshold is just too risky, so any certificate is a failure.
    assert sum(each is not None for each in thresholds(lambda _: 0.799, 0.2, 300)) <= 50


def test_a_clean_record_must_be_long_enough():
    # 0.9³⁸ = 0.0182 and 0.9³⁹ = 0.0164, against 0.05/3 = 0.0167.
    assert [certify([(0.9, True)] * n, 0.1).threshold for n in (38, 39)] == [None, 0.0]
    assert "at least 39 right" in certify([], 0.1).explanation


@pytest.mark.parametrize(("right", "wrong"), [(1, 0), (30, 0), (49, 1)])
def test_the_number_of_labels_that_it_asks_for_would_do(right, wrong):
    explanation = certify([(0.9, True)] * right + [(0.9, False)] * wrong, 0.05).explanation
    needed = int(re.search(r"about (\d+) would do", explanation)[1])
    errors = needed * wrong // (right + wrong)
    assert certify([(0.9, True)] * (needed - errors) + [(0.9, False)] * errors, 0.05).threshold == 0


def test_it_says_when_no_number_of_labels_would_do():
    assert "wrong too often" in certify([(0.9, True), (0.9, False)] * 50, 0.1).explanation


def test_max_risk_from_uncertified_to_certified_to_lapsed(tmp_path):
    def run(problems, controller="mgv", attempts=1, **options):
        settings = config(generation={"max_attempts": attempts})
        solver = solver_for(adder(lambda _: 0.6), settings, tmp_path / "store.db", **options)
        return solve_all(solver, problems, controller)

    def is_certified(**changes):
        return run(sums(1, 260), max_risk=0.25, learn=False, **changes)[0].trace.risk_threshold is not None

    run(sums(60))
    for result in run(sums(150, 100), max_risk=0.25):
        assert (result.answer, result.abstained) == (None, True)
        assert "at least 15 right ones: run labelled problems" in result.trace.why

    results = run(sums(100, 300), max_risk=0.25, learn=False)
    given = [each for each in results if not each.abstained]
    assert all(each.abstained == (each.confidence < each.trace.risk_threshold) for each in results)
    assert 40 <= len(given) < 100
    assert sum(not each.correct for each in given) <= 0.25 * len(given)

    assert is_certified()
    assert not is_certified(controller="flavell")
    assert not is_certified(attempts=2)
    run(sums(1, 800))
    assert not is_certified()


def test_problems_that_were_learned_from_are_no_evidence(tmp_path):
    for options in ({}, {"max_risk": 0.25}, {"max_risk": 0.25}):
        solver = solver_for(adder(lambda _: 1), config(), tmp_path / "store.db", **options)
        results = solve_all(solver, sums(25))
    assert "has 0 checked answers" in results[0].trace.why
