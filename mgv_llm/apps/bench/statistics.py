"""95% intervals. scipy.stats is imported late, since it would add half a second to every command's start."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from mgv_llm.verify.quality import auroc

_Z = 1.959964


def wilson(right: int, count: int) -> tuple[float, float]:
    """Wilson's interval for a proportion."""
    from scipy.stats import binomtest

    low, high = binomtest(right, count).proportion_ci(method="wilson")
    return float(low), float(high)


def mean_interval(values: np.ndarray) -> tuple[float, float, float]:
    """The mean and its normal interval. Given differences per problem, this is the paired interval."""
    mean = float(values.mean())
    half = _Z * float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else 1.0
    return mean, mean - half, mean + half


def auroc_interval(scores: Sequence[float], outcomes: Sequence[bool]) -> tuple[float, float, float] | None:
    """AUROC and its percentile bootstrap interval. None without both outcomes."""
    found = auroc(scores, outcomes)
    if found is None:
        return None
    from scipy.stats import DegenerateDataWarning, bootstrap

    # A resample with one outcome has no AUROC. That makes scipy's own interval NaN, so those are left out.
    with warnings.catch_warnings(action="ignore", category=DegenerateDataWarning):
        areas = bootstrap(
            (np.asarray(scores), np.asarray(outcomes)),
            lambda *drawn: math.nan if (area := auroc(*drawn)) is None else area,
            n_resamples=1000,
            paired=True,
            vectorized=False,
            method="percentile",
            random_state=np.random.default_rng(0),
        ).bootstrap_distribution
    low, high = np.nanquantile(areas, (0.025, 0.975)).tolist()
    return found, low, high
