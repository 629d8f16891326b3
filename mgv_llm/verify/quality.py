"""How well a probability predicts an outcome."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from scipy.special import bdtrc

from mgv_llm.core.records.policy import Quality

BINS = 10
_TOLERANCE = 0.05  # the mean gap that calibrated confidence may have
_HARDLY_EVER = 0.002


def auroc(scores: Sequence[float], outcomes: Sequence[bool]) -> float | None:
    """P(a positive outscores a negative), ties counting half. None without both kinds."""
    values, positive = np.asarray(scores, float), np.asarray(outcomes, bool)
    if positive.all() or not positive.any():
        return None
    negatives = np.sort(values[~positive])
    beaten = np.searchsorted(negatives, values[positive], "left") + np.searchsorted(
        negatives, values[positive], "right"
    )
    return float(beaten.mean() / 2 / len(negatives))


def reliability(confidences: Sequence[float], outcomes: Sequence[bool]) -> list[tuple[float, float, int]]:
    """Mean confidence, accuracy and count in each occupied bin of ten equal ones."""
    values, right = np.asarray(confidences, float), np.asarray(outcomes, float)
    bins = np.minimum((values * BINS).astype(int), BINS - 1)
    members = (bins == each for each in np.unique(bins))
    return [(float(values[own].mean()), float(right[own].mean()), int(own.sum())) for own in members]


def risk_coverage(
    confidences: Sequence[float], outcomes: Sequence[bool], points: int = 40
) -> list[tuple[float, float]]:
    """The share answered and the share of those wrong, as the threshold falls. Ties stay together."""
    values, wrong = np.asarray(confidences, float), ~np.asarray(outcomes, bool)
    thresholds = np.unique(np.quantile(values, np.linspace(0, 1, points, endpoint=False), method="lower"))
    return [
        (float((values >= each).mean()), float(wrong[values >= each].mean())) for each in thresholds[::-1]
    ]


def quality(confidences: Sequence[float], outcomes: Sequence[bool]) -> Quality:
    bins = reliability(confidences, outcomes)
    ece = sum(abs(said - found) * count for said, found, count in bins) / len(confidences)
    brier = float(np.mean((np.asarray(confidences) - np.asarray(outcomes, float)) ** 2))
    return Quality(len(confidences), auroc(confidences, outcomes), ece, brier)


def contradicts_confidence(answers: Collection[tuple[float, bool]]) -> bool:
    """Whether these (confidence, right) pairs are further off, on average, than luck and a margin allow."""
    excess = sum(confidence - right for confidence, right in answers)
    variance = sum(confidence * (1 - confidence) for confidence, _ in answers)
    return abs(excess) > _TOLERANCE * len(answers) + 3 * math.sqrt(variance) + 1


def contradicts_risk(rights: Collection[bool], risk: float) -> bool:
    """Whether so many of these answers would hardly ever be wrong, if at most `risk` of such answers were."""
    wrong = len(rights) - sum(rights)
    return wrong > 0 and bool(bdtrc(wrong - 1, len(rights), risk) < _HARDLY_EVER)
