"""Bayesian linear and logistic regression over named features, any of which may be missing."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

Features = Mapping[str, float]
_ABSENT = "?"  # the suffix of the indicator that a feature was missing
_LEAST_SCALE = 0.25


@dataclass(frozen=True, slots=True)
class Weights:
    """A Gaussian belief about a linear function. The first weight is the intercept."""

    names: tuple[str, ...]
    centres: tuple[float, ...]
    mean: tuple[float, ...]
    root: tuple[tuple[float, ...], ...] = ()  # of the covariance; kept only where it is sampled from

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
    """What is believed before any data. A key `name:` covers every feature `name:anything`."""

    intercept: float
    slopes: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # weight, and value of no effect
    spread: float = 0.5  # of a weight, per standard deviation of its feature
    intercept_spread: float = 2.0
    spreads: Mapping[str, float] = field(default_factory=dict)

    def weights(self) -> Weights:
        """The belief with no data."""
        problem = _Problem(self, [])
        return problem.belief(problem.start, np.diag(problem.precision), sampled=True)


def sigmoid(score: float) -> float:
    return 0.5 + 0.5 * math.tanh(score / 2)


def logit(probability: float) -> float:
    bounded = min(max(probability, 1e-4), 1 - 1e-4)
    return math.log(bounded / (1 - bounded))


def shares(scores: Sequence[float]) -> list[float]:
    """The probability of each candidate when at most one is right, and "none" scores zero."""
    peak = max((0.0, *scores))
    masses = [math.exp(score - peak) for score in scores]
    total = math.exp(-peak) + sum(masses)
    return [mass / total for mass in masses]


def fit_linear(prior: Prior, rows: Sequence[Features], targets: Sequence[float], noise: float) -> Weights:
    """The exact posterior of a linear model with Gaussian noise of standard deviation `noise`."""
    problem = _Problem(prior, rows)
    design = problem.design / noise
    precision = np.diag(problem.precision) + design.T @ design
    pull = problem.precision * problem.start + design.T @ np.asarray(targets, float) / noise
    return problem.belief(np.linalg.solve(precision, pull), precision, sampled=True)


def fit_logistic(
    prior: Prior, rows: Sequence[Features], targets: Sequence[float], sampled: bool = False
) -> Weights:
    """Laplace's approximation to the posterior of a logistic model. Targets may be fractions."""
    problem = _Problem(prior, rows)
    mode, precision = problem.newton(np.ones(len(rows), int), np.asarray(targets, float), np.ones(len(rows)))
    return problem.belief(mode, precision, sampled)


@dataclass(frozen=True, slots=True)
class Contest:
    """Candidates of which at most one is right, and how much this observation counts."""

    candidates: Sequence[Features]
    right: Sequence[bool]
    weight: float = 1.0


class Contests:
    """The model behind `shares`, laid out once so that it can be fitted on many subsets."""

    def __init__(self, prior: Prior, contests: Sequence[Contest]) -> None:
        self._problem = _Problem(prior, [row for contest in contests for row in contest.candidates])
        self._sizes = np.array([len(contest.candidates) for contest in contests], int)
        self._targets = np.array([right / max(sum(c.right), 1) for c in contests for right in c.right])
        self._weights = np.array([contest.weight for contest in contests])

    def fit(self, included: Sequence[bool] | None = None, without: tuple[str, ...] = ()) -> Weights:
        """The posterior mode on the included contests, ignoring features that start with `without`."""
        weights = self._weights if included is None else self._weights * included
        problem = self._problem.without(without)
        return problem.belief(*problem.newton(self._sizes, self._targets, weights), sampled=False)


def _row(names: Sequence[str], centres: Sequence[float], features: Features) -> list[float]:
    """A missing feature sits at its centre, and its own indicator says that it was missing."""
    return [1.0] + [
        (float(name[:-1] not in features) if name[-1] == _ABSENT else features.get(name, centre)) - centre
        for name, centre in zip(names, centres, strict=True)
    ]


def _lookup(table: Mapping[str, object], name: str) -> str | None:
    """The key that covers a feature. Indicators of absence have none."""
    keys = () if name[-1] == _ABSENT else (name, name.partition(":")[0] + ":")
    return next((key for key in keys if key in table), None)


class _Problem:
    """A centred design matrix, with the prior restated in its terms."""

    def __init__(self, prior: Prior, rows: Sequence[Features]) -> None:
        named = [name for name in prior.slopes if not name.endswith(":")]
        names = sorted(set(named).union(*rows))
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
            slope, neutral = prior.slopes.get(_lookup(prior.slopes, name) or "", (0.0, 0.0))
            seen = column[~np.isnan(column)]
            centre = float(seen.mean()) if len(seen) else neutral
            scale = max(float(seen.std()), _LEAST_SCALE) if len(seen) > 8 else 1.0
            self.centres.append(centre)
            start[0] += slope * (centre - neutral)
            start.append(slope)
            spreads.append(prior.spreads.get(_lookup(prior.spreads, name) or "", prior.spread) / scale)
            design.append(np.nan_to_num(column - centre))
        self.start, self.precision, self.design = (
            np.array(start),
            np.array(spreads) ** -2,
            np.stack(design, 1),
        )

    def without(self, prefixes: tuple[str, ...]) -> "_Problem":
        kept = [index for index, name in enumerate(self.names) if not name.startswith(prefixes)]
        columns = [0, *(index + 1 for index in kept)]
        smaller = copy.copy(self)
        smaller.names, smaller.centres = [self.names[i] for i in kept], [self.centres[i] for i in kept]
        smaller.start, smaller.precision = self.start[columns], self.precision[columns]
        smaller.design = self.design[:, columns]
        return smaller

    def newton(
        self, sizes: np.ndarray, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mode and curvature of the posterior. Each run of `sizes` rows is one contest."""
        mode, curvature = self.start, np.diag(self.precision)
        if not len(sizes):
            return mode, curvature
        firsts, row_weights = np.cumsum(sizes) - sizes, np.repeat(weights, sizes)

        def loss_and_shares(point: np.ndarray) -> tuple[float, np.ndarray]:
            scores = self.design @ point
            totals = np.logaddexp(0, np.logaddexp.reduceat(scores, firsts))
            penalty = self.precision @ (point - self.start) ** 2 / 2
            loss = weights @ totals - row_weights @ (targets * scores) + penalty
            return loss, np.exp(scores - np.repeat(totals, sizes))

        loss, chances = loss_and_shares(mode)
        for _ in range(50):
            slope = self.design.T @ (row_weights * (chances - targets)) + self.precision * (mode - self.start)
            scaled = self.design * chances[:, None]
            means = np.add.reduceat(scaled, firsts)
            curvature = (scaled.T * row_weights) @ self.design - (means.T * weights) @ means
            curvature += np.diag(self.precision)
            step = np.linalg.solve(curvature, slope)
            if slope @ step < 1e-5:
                break
            while (trial := loss_and_shares(mode - step))[0] > loss:
                step /= 2
            mode, (loss, chances) = mode - step, trial
        return mode, curvature

    def belief(self, mean: np.ndarray, precision: np.ndarray, sampled: bool) -> Weights:
        root = np.linalg.cholesky(np.linalg.inv(precision)).round(8).tolist() if sampled else []
        # Rounded, so that the last bits of one BLAS against another do not make two policies of one.
        weights = tuple(mean.round(8).tolist())
        return Weights(tuple(self.names), tuple(self.centres), weights, tuple(map(tuple, root)))
