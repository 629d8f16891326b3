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
    names = sorted(set(prior.slopes).union(*rows))
    centres, means, spreads, columns = [], [prior.intercept], [prior.intercept_spread], [np.ones(len(rows))]
    # Each feature is centred, and the prior is restated in those terms.
    for name, column in zip(names, table_of(rows, names).T, strict=True):
        slope, neutral = prior.slopes.get(name, (0.0, 0.0))
        seen = column[~np.isnan(column)]
        centres.append(float(seen.mean()) if len(seen) else neutral)
        means[0] += slope * (centres[-1] - neutral)
        means.append(slope)
        spreads.append(prior.spread / (max(float(seen.std()), _LEAST_SCALE) if len(seen) > 8 else 1.0))
        columns.append(np.nan_to_num(column - centres[-1]))
    start, precision, design = np.array(means), np.array(spreads) ** -2, np.stack(columns, 1)
    wanted = np.asarray(targets, float)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        scores, pull = design @ point, precision * (point - start)
        total = np.logaddexp(0, scores).sum() - wanted @ scores + pull @ (point - start) / 2
        return total, design.T @ (expit(scores) - wanted) + pull

    def curvature(point: np.ndarray) -> np.ndarray:
        chances = expit(design @ point)
        return (design.T * chances * (1 - chances)) @ design + np.diag(precision)

    # Rounded, so that different BLAS libraries give the same policy.
    mode = minimize(loss, start, jac=True, hess=curvature, method="trust-exact").x.round(8)
    return Weights(tuple(names), tuple(centres), tuple(mode.tolist()))


def table_of(rows: Sequence[Features], names: Sequence[str]) -> np.ndarray:
    """[row, name], with NaN where a row lacks the name."""
    values = [[row.get(name, np.nan) for name in names] for row in rows]
    return np.array(values).reshape(len(rows), len(names))
