import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from mgv_llm.control.rational.regression import Prior, fit_linear, fit_logistic


def covariance(weights):
    root = np.array(weights.root)
    return root @ root.T


def test_linear_posterior_is_the_closed_form():
    prior = Prior(1.0, {"x": (0.5, 0.0)}, spread=0.5, intercept_spread=2.0)
    weights = fit_linear(prior, [{"x": -1}, {"x": 0}, {"x": 1}], [0, 2, 7], noise=0.5)
    # x is centred, so the weights part: precision 1/s² + Σx²/σ², mean (m/s² + Σxy/σ²) / precision.
    assert weights.mean == pytest.approx([(0.25 + 36) / 12.25, (2 + 28) / 12])
    assert covariance(weights) == pytest.approx(np.diag([1 / 12.25, 1 / 12]), abs=1e-7)


def test_logistic_posterior_is_laplaces():
    weights = fit_logistic(Prior(0.0, intercept_spread=2.0), [{}] * 10, [1] * 8 + [0] * 2)
    mode = brentq(lambda w: 8 - 10 * expit(w) - w / 4, -5, 5)
    assert weights.mean[0] == pytest.approx(mode, abs=5e-3)
    assert covariance(weights)[0, 0] == pytest.approx(1 / (10 * expit(mode) * expit(-mode) + 0.25), rel=0.01)


def test_logistic_recovers_the_weights_that_made_the_data():
    random = np.random.default_rng(0)
    xs = random.normal(3, 1, 4000)
    weights = fit_logistic(Prior(0.0), [{"x": x} for x in xs], random.random(4000) < expit(1.5 * xs - 4))
    assert [weights.score({"x": x}) for x in (2, 4)] == pytest.approx([-1, 2], abs=0.15)


def test_with_no_data_the_prior_stands():
    weights = fit_logistic(Prior(0.4, {"x": (2.0, 1.0)}), [], [])
    assert weights.probability({"x": 1.5}) == pytest.approx(expit(1.4))
    assert weights.probability({"unknown": 9}) == pytest.approx(expit(0.4))


def test_a_missing_feature_is_not_zero():
    weights = fit_linear(Prior(0.0, spread=50), [{"x": 9}, {"x": 11}], [18, 22], noise=0.01)
    assert [weights.score(row) for row in ({}, {"x": 0})] == pytest.approx([20, 0], abs=0.01)


def test_absence_is_learned_from_where_it_tells_something():
    rows = [{"x": 1}, {"x": 3}, {}] * 10
    weights = fit_linear(Prior(0.0, spread=50), rows, [1, 3, 9] * 10, noise=0.01)
    assert [weights.score(row) for row in rows[:3]] == pytest.approx([1, 3, 9], abs=0.01)


def test_draws_have_the_posteriors_covariance():
    rows = [{"x": x, "y": x + y} for x, y in [(0, 0), (1, 0.2), (2, -0.2), (3, 0)]]
    weights, random = fit_linear(Prior(0.0, spread=1), rows, [0, 1, 2, 3], 1), np.random.default_rng(0)
    design = np.array([[1, row["x"] - 1.5, row["y"] - 1.5] for row in rows])
    draws = np.array([weights.sample(random).mean for _ in range(4000)])
    assert np.cov(draws.T) == pytest.approx(
        np.linalg.inv(np.diag([0.25, 1, 1]) + design.T @ design), abs=0.04
    )
