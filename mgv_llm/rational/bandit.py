"""How to think: a contextual bandit over strategies (Lieder and Griffiths 2017)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mgv_llm.rational.regression import Features, Prior, Weights, fit_linear, fit_logistic

_COST_PRIOR = Prior(1.0, spread=0.1, intercept_spread=0.3)
_COST_NOISE = 0.5


@dataclass(frozen=True, slots=True)
class Trial:
    features: Features
    success: bool
    cost: float


@dataclass(frozen=True, slots=True)
class Forecast:
    success: float  # E[U]
    cost: float  # E[T]

    def value(self, price: float) -> float:
        """The value of computation, E[U] − γ·E[T]."""
        return self.success - price * self.cost


@dataclass(frozen=True, slots=True)
class Arm:
    """Beliefs about one strategy: logistic for its success, linear for its cost."""

    utility: Weights
    cost: Weights  # in multiples of `unit`, so that one prior serves ten tokens and ten thousand
    unit: float

    @classmethod
    def fit(cls, prior: Prior, prior_cost: float, trials: Sequence[Trial]) -> "Arm":
        rows = [trial.features for trial in trials]
        unit = (prior_cost + sum(trial.cost for trial in trials)) / (1 + len(trials))
        return cls(
            fit_logistic(prior, rows, [trial.success for trial in trials], sampled=True),
            fit_linear(_COST_PRIOR, rows, [trial.cost / unit for trial in trials], _COST_NOISE),
            unit,
        )

    def forecast(self, features: Features, random: np.random.Generator | None = None) -> Forecast:
        """The posterior mean's forecast, or with a generator that of a posterior draw."""
        cost = max(self.cost.sample(random).score(features), 0.1) * self.unit
        return Forecast(self.utility.sample(random).probability(features), cost)


def choose(
    arms: Mapping[str, Arm],
    features: Mapping[str, Features],
    price: float,
    random: np.random.Generator | None,
) -> str:
    """The arm of highest VOC among those in `features`: by Thompson sampling, given a generator."""
    return max(features, key=lambda name: arms[name].forecast(features[name], random).value(price))


def reward_rate(trials: Sequence[Trial], prior: Forecast) -> float:
    """The posterior mean of successes per unit of cost, with the prior counted as one trial."""
    reward = prior.success + sum(trial.success for trial in trials)
    return reward / (prior.cost + sum(trial.cost for trial in trials))
