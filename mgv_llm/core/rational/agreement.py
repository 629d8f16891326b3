"""Which of several answers is true, judged from who gave each and how far they agree.

This is Dawid and Skene's model of fallible witnesses, with two additions that language models need:

- Each question has a hidden ease, which helps or hinders every witness alike.
- A witness may echo an earlier one instead of answering afresh. How readily depends on how the two are
  related, so an echo-prone pair that agrees proves less than an independent pair.

A fresh report knows the truth with a probability that is logistic in its score. Otherwise it is a guess.
`fit` learns the model from cases whose truth is known, unknown, or some of each.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.special import expit

EASES = np.linspace(-2.4, 2.4, 9)  # in standard deviations
EASE_PRIOR = -(EASES**2) / 2 - math.log(np.exp(-(EASES**2) / 2).sum())
_EVERY_EASE = np.ones(len(EASES))  # a product with this sums a row several times faster than sum(1)
_SURE = 1e-6  # no witness is ever quite certain
# The Fisher information of one report about its score, roughly. It sets the step sizes and the covariance.
_INFORMATION = 0.08


def stretch(spread: float) -> float:
    """What normal noise of this spread divides log-odds by, once it is averaged over."""
    return math.sqrt(1 + math.pi * spread**2 / 8)


@dataclass(frozen=True, slots=True)
class Report:
    """One answer to a question. The two weights are of earlier reports, by their relation to this one."""

    answer: int  # the index of its candidate
    earlier: tuple[float, ...]
    earlier_alike: tuple[float, ...]  # those that gave the same answer


@dataclass(frozen=True, slots=True)
class Candidate:
    chance_true: float  # before any report
    chance_guessed: float  # by a witness that does not know


@dataclass(frozen=True, slots=True)
class Case:
    """One question. `truth` says, where it is known, which candidates are right."""

    reports: Sequence[Report]
    candidates: Sequence[Candidate]
    truth: Sequence[bool] | None = None


@dataclass(frozen=True, slots=True)
class Dependence:
    """Why reports on one question are not independent."""

    echoes: tuple[float, ...]  # by relation: the weight of each earlier report, where answering afresh has 1
    ease_spread: float  # in log-odds

    @property
    def stretch(self) -> float:
        """Lets a score be the log-odds of knowing when the ease is unknown, whatever its spread."""
        return stretch(self.ease_spread)

    def knows(self, scores: np.ndarray) -> np.ndarray:
        """P(a fresh report knows the truth), as [report, ease]."""
        return expit(scores[:, None] * self.stretch + EASES * self.ease_spread) * (1 - 2 * _SURE) + _SURE


@dataclass(frozen=True, slots=True)
class Slopes:
    """The gradient of the log-likelihood."""

    scores: np.ndarray
    echoes: np.ndarray
    ease_spread: float


class Cases:
    """Many cases as arrays. Each has one hypothesis for every candidate, and a last one that none is true."""

    def __init__(self, cases: Sequence[Case], relations: int) -> None:
        firsts: list[int] = []
        priors: list[float] = []
        possible: list[bool] = []
        case_of_hypothesis: list[int] = []
        rows: list[tuple[float, ...]] = []
        for place, case in enumerate(cases):
            first, candidates = len(priors), case.candidates
            firsts.append(first)
            priors += _log_priors(case)
            possible += _possible(case)
            case_of_hypothesis += [place] * (len(candidates) + 1)
            rows += [
                (place, first + r.answer, candidates[r.answer].chance_guessed, *r.earlier, *r.earlier_alike)
                for r in case.reports
            ]
        table = np.array(rows, float).reshape(-1, 3 + 2 * relations)
        self.firsts, self._case_of_hypothesis = np.array(firsts, int), np.array(case_of_hypothesis, int)
        self.case_of_report, self._hypothesis = table[:, 0].astype(int), table[:, 1].astype(int)
        self._guess = table[:, 2:3].repeat(len(EASES), 1)
        self._earlier, self._alike = table[:, 3 : 3 + relations].copy(), table[:, 3 + relations :].copy()
        self._prior = np.array(priors)[:, None] + EASE_PRIOR
        self._ruled_out = np.flatnonzero(np.logical_not(possible))
        self._by_case = _Sums(self.case_of_report, len(firsts))
        self._by_hypothesis = _Sums(self._hypothesis, len(priors))

    def posterior(self, scores: np.ndarray, dependence: Dependence) -> np.ndarray:
        """P(hypothesis, ease | reports) as [hypothesis, ease]. What is known of the truth is not used."""
        return self._normalised(self._joint(*self._chances(scores, dependence)[1:]))[0]

    def likelihood(
        self, scores: np.ndarray, dependence: Dependence, weights: np.ndarray
    ) -> tuple[float, Slopes]:
        """The weighted log-probability of all reports and known truths, and its slopes."""
        knows, if_true, if_false = self._chances(scores, dependence)
        joint = self._joint(if_true, if_false)
        joint[self._ruled_out] = -np.inf
        posterior, totals = self._normalised(joint)
        own = weights[self.case_of_report]
        posterior *= weights[self._case_of_hypothesis, None]
        true = posterior.take(self._hypothesis, 0)
        false = np.add.reduceat(posterior, self.firsts).take(self.case_of_report, 0) - true
        true /= if_true
        false /= if_false
        either = true + false
        pull = knows * (1 - knows) * (true - either * self._guess)
        by_report, crowd = pull @ _EVERY_EASE, 1 + self._earlier @ dependence.echoes
        stretching = math.pi * dependence.ease_spread / 8 / dependence.stretch
        slopes = Slopes(
            by_report * dependence.stretch,
            either @ _EVERY_EASE @ self._alike - (own / crowd) @ self._earlier,
            float((pull @ EASES).sum() + by_report @ scores * stretching),
        )
        return float(weights @ totals - own @ np.log(crowd)), slopes

    def _chances(
        self, scores: np.ndarray, dependence: Dependence
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """P(knowing), and each report's unnormalised chance if its answer is true and if it is false."""
        knows = dependence.knows(scores)
        if_false = (self._alike @ dependence.echoes)[:, None] + (1 - knows) * self._guess
        return knows, if_false + knows, if_false

    def _joint(self, if_true: np.ndarray, if_false: np.ndarray) -> np.ndarray:
        all_false = self._by_case.of(np.log(if_false)).take(self._case_of_hypothesis, 0)
        return self._prior + all_false + self._by_hypothesis.of(np.log(if_true / if_false))

    def _normalised(self, joint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        starts = self.firsts * len(EASES)
        peaks = np.maximum.reduceat(joint.ravel(), starts)
        masses = np.exp(joint - peaks[self._case_of_hypothesis, None])
        totals = np.add.reduceat(masses.ravel(), starts)
        return masses / totals[self._case_of_hypothesis, None], peaks + np.log(totals)


class _Sums:
    """Adds up the rows of a [report, ease] table by group, as the far slower np.add.at would."""

    def __init__(self, groups: np.ndarray, count: int) -> None:
        self._cells = (groups[:, None] * len(EASES) + np.arange(len(EASES))).ravel()
        self._size = count * len(EASES)

    def of(self, table: np.ndarray) -> np.ndarray:
        return np.bincount(self._cells, table.ravel(), self._size).reshape(-1, len(EASES))


def _log_priors(case: Case) -> list[float]:
    chances = [candidate.chance_true for candidate in case.candidates]
    return [math.log(chance) for chance in (*chances, max(1 - sum(chances), 1e-3))]


def _possible(case: Case) -> list[bool]:
    return [True] * (len(case.candidates) + 1) if case.truth is None else [*case.truth, not any(case.truth)]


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
