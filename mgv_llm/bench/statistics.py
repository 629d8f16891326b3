"""95% intervals."""

import math
from collections.abc import Sequence

import numpy as np

from mgv_llm.verify.quality import auroc

_Z = 1.959964


def wilson(right: int, count: int) -> tuple[float, float]:
    """Wilson's interval for a proportion."""
    middle = (right + _Z**2 / 2) / (count + _Z**2)
    half = _Z * math.sqrt(right * (count - right) / count + _Z**2 / 4) / (count + _Z**2)
    return max(middle - half, 0.0), min(middle + half, 1.0)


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
    values, truth = np.asarray(scores), np.asarray(outcomes)
    draws = np.random.default_rng(0).integers(len(values), size=(1000, len(values)))
    areas = [
        area for draw in draws if (area := auroc(values[draw].tolist(), truth[draw].tolist())) is not None
    ]
    return found, float(np.quantile(areas, 0.025)), float(np.quantile(areas, 0.975))
