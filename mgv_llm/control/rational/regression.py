"""Bayesian linear and logistic regression over named features, any of which may be missing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

Features = Mapping[str, float]
_ABSENT = "?"  # the suffix of the indicator that a feature was missing
_LEAST_SCALE = 0.25


@dataclass(frozen=True, slots=True)
class Weights:
    """A Gaussian belief about a linear function. The first weight is the intercept."""

    names: tuple[str, ...]
    centres: tuple[float, ...]
    mean: tuple[float, ...]
    root: tuple[tuple[float, ...], ...] = ()  # of the covariance

    def score(self, features: Features) -> float:
        terms = zip(_row(self.names, self.centres, features), self.mean, strict=True)
        return sum(value * weight for value, weight in terms)

    def probability(self, features: Features) -> float:
        return sigmoid(self.score(features))

    def sample(self, random: np.random.Generator | None) -> "Weights":
        """A draw from the posterior, as Thompson sampling needs. Without a generator, the mean."""
        if random is None:
            return self
        drawn = self.mean + np.array(self.root) @ random.standard_normal(len(self.mean))
        return replace(self, mean=tuple(drawn.tolist()))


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


def fit_linear(prior: Prior, rows: Sequence[Features], targets: Sequence[float], noise: float) -> Weights:
    """The exact posterior of a linear model with Gaussian noise of standard deviation `noise`."""
    problem = _Problem(prior, rows)
    design = problem.design / noise
    precision = np.diag(problem.precision) + design.T @ design
    pull = problem.precision * problem.start + design.T @ np.asarray(targets, float) / noise
    return problem.belief(np.linalg.solve(precision, pull), precision)


def fit_logistic(prior: Prior, rows: Sequence[Features], targets: Sequence[float]) -> Weights:
    """Laplace's approximation to the posterior of a logistic model. Targets may be fractions."""
    problem = _Problem(prior, rows)
    mode, precision = problem.mode(np.asarray(targets, float))
    return problem.belief(mode, precision)


def _row(names: Sequence[str], centres: Sequence[float], features: Features) -> list[float]:
    """A missing feature sits at its centre, and its own indicator says that it was missing."""
    return [1.0] + [
        (float(name[:-1] not in features) if name[-1] == _ABSENT else features.get(name, centre)) - centre
        for name, centre in zip(names, centres, strict=True)
    ]


class _Problem:
    """A centred design matrix, with the prior restated in its terms."""

    def __init__(self, prior: Prior, rows: Sequence[Features]) -> None:
        names = sorted(set(prior.slopes).union(*rows))
        values = np.array([[row.get(name, np.nan) for name in names] for row in rows]).reshape(
            len(rows), len(names)
        )
        columns: list[tuple[str, np.ndarray]] = []
        for name, column in zip(names, values.T, strict=True):
            columns.append((name, column))
            if 0 < np.isnan(column).sum() < len(column):
                columns.append((name + _ABSENT, np.isnan(column).astype(float)))
        self.names = [name for name, _ in columns]
        self.centres: list[float] = []
        start, spreads, design = [prior.intercept], [prior.intercept_spread], [np.ones(len(rows))]
        for name, column in columns:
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

    def mode(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mode and curvature of a logistic model's posterior."""

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            scores, pull = self.design @ point, self.precision * (point - self.start)
            total = np.logaddexp(0, scores).sum() - targets @ scores + pull @ (point - self.start) / 2
            return total, self.design.T @ (expit(scores) - targets) + pull

        def curvature(point: np.ndarray) -> np.ndarray:
            chances = expit(self.design @ point)
            return (self.design.T * chances * (1 - chances)) @ self.design + np.diag(self.precision)

        found = minimize(loss, self.start, jac=True, hess=curvature, method="trust-exact").x
        return found, curvature(found)

    def belief(self, mean: np.ndarray, precision: np.ndarray) -> Weights:
        root = np.linalg.cholesky(np.linalg.inv(precision)).round(8).tolist()
        # Rounded, so that the last bits of one BLAS against another do not make two policies of one.
        weights = tuple(mean.round(8).tolist())
        return Weights(tuple(self.names), tuple(self.centres), weights, tuple(map(tuple, root)))
