import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from mgv_llm.core.rational.regression import Prior, fit_logistic


def test_logistic_weights_are_the_posterior_mode():
    weights = fit_logistic(Prior(0.0, intercept_spread=2.0), [{}] * 10, [1] * 8 + [0] * 2)
    mode = brentq(lambda w: 8 - 10 * expit(w) - w / 4, -5, 5)
    assert weights.mean[0] == pytest.approx(mode, abs=5e-3)


def test_logistic_recovers_the_weights_that_made_the_data():
    random = np.random.default_rng(0)
    xs = random.normal(3, 1, 4000)
    weights = fit_logistic(Prior(0.0), [{"x": x} for x in xs], random.random(4000) < expit(1.5 * xs - 4))
    assert [weights.score({"x": x}) for x in (2, 4)] == pytest.approx([-1, 2], abs=0.15)


def test_with_no_data_the_prior_stands():
    weights = fit_logistic(Prior(0.4, {"x": (2.0, 1.0)}), [], [])
    assert weights.probability({"x": 1.5}) == pytest.approx(expit(1.4))
    assert weights.probability({"unknown": 9}) == pytest.approx(expit(0.4))
