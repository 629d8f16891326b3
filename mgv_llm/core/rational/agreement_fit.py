"""Learning the model of `agreement.py` from cases whose truth is known, unknown, or some of each."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from mgv_llm.core.rational.agreement import Cases, Dependence

# The Fisher information of one report about its score, roughly. It sets the step sizes and the covariance.
_INFORMATION = 0.08


@dataclass(frozen=True, slots=True)
class Scoring:
    """A report's score is its `base` plus its row of `design` times the weights, whose prior mean is 0."""

    base: np.ndarray
    design: np.ndarray
    spreads: np.ndarray

    def rows(self, chosen: np.ndarray) -> "Scoring":
        return Scoring(self.base[chosen], self.design[chosen], self.spreads)


@dataclass(frozen=True, slots=True)
class DependencePrior:
    """Each echo, and then the ease spread, is its usual value times floor + (1 − floor) × a log-normal."""

    usual: Dependence
    spreads: tuple[float, ...]  # of those logarithms
    floors: tuple[float, ...] | float = 0.0


@dataclass(frozen=True, slots=True)
class Estimate:
    weights: np.ndarray
    covariance: np.ndarray  # of the weights, roughly
    dependence: Dependence


def fit(cases: Cases, scoring: Scoring, case_weights: np.ndarray, prior: DependencePrior) -> Estimate:
    """The posterior mode."""
    count, design = len(scoring.spreads), scoring.design
    own = case_weights[cases.case_of_report]
    precision = np.diag(scoring.spreads**-2.0) + _INFORMATION * (design.T * own) @ design
    # In these coordinates the Hessian is close to the identity, so a dozen steps are enough.
    root = solve_triangular(np.linalg.cholesky(precision), np.eye(count), lower=True).T
    spreads, floor = np.array(prior.spreads), np.array(prior.floors)
    steps = (spreads**-2 + _INFORMATION * own.sum() * (1 - floor) ** 2) ** -0.5
    usual = np.array([*prior.usual.echoes, prior.usual.ease_spread])
    free = usual * (1 - floor)

    def unpacked(point: np.ndarray) -> tuple[np.ndarray, np.ndarray, Dependence]:
        logs = np.clip(point[count:] * steps, -8, 6)
        *echoes, ease_spread = (usual * floor + free * np.exp(logs)).tolist()
        return root @ point[:count], logs, Dependence(tuple(echoes), ease_spread)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        weights, logs, dependence = unpacked(point)
        found, slopes = cases.likelihood(scoring.base + design @ weights, dependence, case_weights)
        penalty = ((weights / scoring.spreads) ** 2).sum() / 2 + ((logs / spreads) ** 2).sum() / 2
        by_weight = weights / scoring.spreads**2 - design.T @ slopes.scores
        by_log = logs / spreads**2 - np.append(slopes.echoes, slopes.ease_spread) * free * np.exp(logs)
        return penalty - found, np.concatenate([root.T @ by_weight, by_log * steps])

    point = np.zeros(count + len(spreads))
    if len(own):
        point = minimize(loss, point, jac=True, method="L-BFGS-B", options={"gtol": 0.02, "maxiter": 60}).x
    weights, _, dependence = unpacked(point)
    return Estimate(weights, root @ root.T, dependence)
