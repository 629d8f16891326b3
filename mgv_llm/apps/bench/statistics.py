"""95% intervals."""

import math
from collections.abc import Sequence

import numpy as np

from mgv_llm.verify.quality import auroc

_Z = 1.959964
_RESAMPLES = 500
Interval = tuple[float, float, float]  # an estimate, and its lower and upper bound


def wilson(right: float, count: float) -> tuple[float, float]:
    """Wilson's interval for a proportion."""
    middle, half = right + _Z**2 / 2, _Z * math.sqrt(right * (count - right) / count + _Z**2 / 4)
    return max((middle - half) / (count + _Z**2), 0.0), min((middle + half) / (count + _Z**2), 1.0)


def mean_interval(values: np.ndarray) -> Interval:
    """The mean and its normal interval. Given differences per problem, this is the paired interval."""
    mean = float(values.mean())
    half = _Z * float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else 1.0
    return mean, mean - half, mean + half


def accuracy_interval(right: np.ndarray) -> tuple[float, float]:
    """Wilson's interval for a table of seeds by problems, at the size of sample that the table is worth."""
    share, variance, problems = float(right.mean()), _variance_of_mean(right), right.shape[1]
    worth = min(max(share * (1 - share) / variance, problems), right.size) if variance else problems
    return wilson(share * worth, worth)


def paired_interval(differences: np.ndarray) -> Interval:
    """The mean difference in accuracy and its interval, from a table of seeds by problems.

    Half a win and half a loss are added to the variance, so that a few ties do not pass for certainty.
    """
    mean, half = (
        float(differences.mean()),
        _Z * math.sqrt(_variance_of_mean(differences) + differences.shape[1] ** -2),
    )
    return mean, max(mean - half, -1.0), min(mean + half, 1.0)


def auroc_interval(
    scores: Sequence[float], outcomes: Sequence[bool], problems: Sequence[int] | None = None
) -> Interval | None:
    """AUROC and its bootstrap interval. None without both outcomes. A problem's rows are drawn together."""
    if (found := auroc(scores, outcomes)) is None:
        return None
    rows, dice = np.array([scores, outcomes], float), np.random.default_rng(0)
    distinct, owners = np.unique(range(len(scores)) if problems is None else problems, return_inverse=True)
    draws = dice.multinomial(len(distinct), np.full(len(distinct), 1 / len(distinct)), _RESAMPLES)
    areas = (auroc(*rows.repeat(counts[owners], axis=1)) for counts in draws)
    low, high = np.quantile([area for area in areas if area is not None], (0.025, 0.975)).tolist()
    return found, low, high


def _variance_of_mean(table: np.ndarray) -> float:
    """Problems vary, and a seed may also move all of them at once, since it changes what a run learns."""
    seeds, problems = table.shape
    if problems < 2:
        return 1.0
    between_problems = table.mean(0).var(ddof=1) / problems
    if seeds < 2:
        return float(between_problems)
    noise = (table - table.mean(0) - table.mean(1)[:, None]).var() * table.size / (seeds - 1) / (problems - 1)
    return float(between_problems + max(table.mean(1).var(ddof=1) - noise / problems, 0.0) / seeds)
