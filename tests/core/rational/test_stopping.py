from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

from mgv_llm.core.rational.stopping import Search, solve

SEARCH = Search(strength=0.1, strength_spread=0.3, noise=0.5, goal=3.0, cost=0.02, horizon=30)


def simulate(thresholds, strengths):
    """Whether each search recalled, and how many steps it took."""
    random, count = np.random.default_rng(0), len(strengths)
    evidence, steps, active = np.zeros(count), np.zeros(count), np.ones(count, bool)
    for threshold in (*thresholds, np.inf):
        evidence += active * random.normal(strengths, SEARCH.noise)
        steps += active
        active &= (evidence < SEARCH.goal) & (evidence >= threshold)
    return evidence >= SEARCH.goal, steps


def worth(thresholds):
    strengths = np.random.default_rng(1).normal(SEARCH.strength, SEARCH.strength_spread, 40_000)
    recalled, steps = simulate(thresholds, strengths)
    return recalled.mean() - SEARCH.cost * steps.mean()


def test_the_belief_is_the_conjugate_posterior():
    # Precision 1/0.09 + 4/0.25, and mean (0.1/0.09 + 2/0.25) over it.
    assert SEARCH.belief(4, 2.0) == pytest.approx((82 / 244, 9 / 244))
    assert replace(SEARCH, strength_spread=1e3).belief(4, 2.0)[0] == pytest.approx(2 / 4)


def test_one_step_is_worth_its_chance_of_reaching_the_goal():
    rule = solve(Search(0.5, 0.6, 0.8, goal=1.0, cost=0.1, horizon=1))
    assert rule.value == pytest.approx(1 - NormalDist(0.5, 1.0).cdf(1.0) - 0.1)


def test_the_value_matches_monte_carlo():
    rule = solve(SEARCH)
    assert rule.value > 0.1
    assert worth(rule.thresholds) == pytest.approx(rule.value, abs=0.007)


@pytest.mark.parametrize("shift", [-np.inf, -1.0, 1.0])
def test_no_shifted_threshold_does_as_well(shift):
    thresholds = np.array(solve(SEARCH).thresholds)
    assert worth(thresholds + shift) < worth(thresholds) - 0.005


def test_low_progress_is_tolerated_early_but_not_late():
    thresholds = solve(SEARCH).thresholds
    assert thresholds[0] < thresholds[14] < 0 < thresholds[28]


def test_stronger_memories_are_recalled_sooner_and_abandoned_later():
    runs = [simulate(solve(SEARCH).thresholds, np.full(20_000, v)) for v in (-0.15, 0.0, 0.15)]
    weak, middling, strong = (steps[~recalled].mean() for recalled, steps in runs)
    assert weak < middling < strong
    runs = [simulate(solve(SEARCH).thresholds, np.full(20_000, v)) for v in (0.15, 0.3, 0.6)]
    weak, middling, strong = (steps[recalled].mean() for recalled, steps in runs)
    assert weak > middling > strong


def test_a_search_that_costs_more_than_it_can_win_is_not_begun():
    assert solve(replace(SEARCH, cost=0.5)).value == 0
