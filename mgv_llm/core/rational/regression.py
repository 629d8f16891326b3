"""Bayesian logistic regression over named features."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

Features = Mapping[str, float]
_LEAST_SCALE = 0.25
_LEAST_DOUBT = 1e-9  # servers round a log-probability this near zero to zero


@dataclass(frozen=True, slots=True)
class Weights:
    """A linear function. The first weight is the intercept."""

    names: tuple[str, ...]
    centres: tuple[float, ...]
    mean: tuple[float, ...]

    def score(self, features: Features) -> float:
        """A missing feature counts as being at its centre."""
        terms = zip(self.names, self.centres, self.mean[1:], strict=True)
        return self.mean[0] + sum(
            weight * (features.get(name, centre) - centre) for name, centre, weight in terms
        )

    def probability(self, features: Features) -> float:
        return sigmoid(self.score(features))


@dataclass(frozen=True, slots=True)
class Prior:
    """What is believed before any data."""

    intercept: float
    slopes: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # weight, and value of no effect
    spread: float = 0.5  # of a weight, per standard deviation of its feature
    intercept_spread: float = 2.0


def sigmoid(score: float) -> float:
    return 0.5 + 0.5 * math.tanh(score / 2)


def logit(probability: float) -> float:
    bounded = min(max(probability, 1e-4), 1 - 1e-4)
    return math.log(bounded / (1 - bounded))


def log_odds(logprob: float, elsewhere: float = 0.0) -> float:
    """An answer's log-odds against all others. `elsewhere` is probability that went to no answer at all."""
    return logprob - math.log(max(-math.expm1(logprob) - elsewhere, _LEAST_DOUBT))


def fit_logistic(prior: Prior, rows: Sequence[Features], targets: Sequence[float]) -> Weights:
    """The posterior mode of a logistic model. Targets may be fractions."""
    problem = _Problem(prior, rows)
    # Rounded, so that different BLAS libraries give the same policy.
    mode = problem.mode(np.asarray(targets, float)).round(8)
    return Weights(tuple(problem.names), tuple(problem.centres), tuple(mode.tolist()))


class _Problem:
    """A centred design matrix, with the prior restated in its terms."""

    def __init__(self, prior: Prior, rows: Sequence[Features]) -> None:
        names = sorted(set(prior.slopes).union(*rows))
        values = np.array([[row.get(name, np.nan) for name in names] for row in rows]).reshape(
            len(rows), len(names)
        )
        self.names = names
        self.centres: list[float] = []
        start, spreads, design = [prior.intercept], [prior.intercept_spread], [np.ones(len(rows))]
        for name, column in zip(names, values.T, strict=True):
            slope, neutral = prior.slopes.get(name, (0.0, 0.0))
            seen = column[~np.isnan(column)]
            centre = float(seen.mean()) if len(seen) else neutral
            scale = max(float(seen.std()), _LEAST_SCALE) if len(seen) > 8 else 1.0
            self.centres.append(centre)
            start[0] += slope * (centre - neutral)
            start.append(slope)
            spreads.append(prior.spread / scale)
            design.append(np.nan_to_num(column - centre))
        self.start, self.precision, self.design = (
            np.array(start),
            np.array(spreads) ** -2,
            np.stack(design, 1),
        )

    def mode(self, targets: np.ndarray) -> np.ndarray:
        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            scores, pull = self.design @ point, self.precision * (point - self.start)
            total = np.logaddexp(0, scores).sum() - targets @ scores + pull @ (point - self.start) / 2
            return total, self.design.T @ (expit(scores) - targets) + pull

        def curvature(point: np.ndarray) -> np.ndarray:
            chances = expit(self.design @ point)
            return (self.design.T * chances * (1 - chances)) @ self.design + np.diag(self.precision)

        return minimize(loss, self.start, jac=True, hess=curvature, method="trust-exact").x
