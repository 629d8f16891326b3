"""Results to the figures that a benchmark reports."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from mgv_llm.apps.bench.statistics import auroc_interval, mean_interval, wilson
from mgv_llm.core.config import CostConfig
from mgv_llm.core.records.context import cost_of_result
from mgv_llm.core.records.result import Result
from mgv_llm.verify.quality import quality, reliability, risk_coverage

_CURVE_POINTS = 10


def costs(results: Sequence[Result], seconds: float, settings: CostConfig) -> dict[str, Any]:
    """Accuracy, and means per problem."""
    return {
        "problems": len(results),
        "accuracy": fmean(bool(result.correct) for result in results),
        "cost": fmean(cost_of_result(result, settings) for result in results),
        "generated": fmean(result.tokens.generated for result in results),
        "computed": fmean(result.tokens.computed for result in results),
        "attempts": fmean(result.attempts for result in results),
        "escalated": fmean(result.escalated for result in results),
        "seconds": seconds / len(results),
    }


def figures(
    results: Sequence[Result], seconds: float, reference: Sequence[Result], settings: CostConfig
) -> dict[str, Any]:
    """Everything about one entry. `reference` is the first entry's results, for the paired difference."""
    right = [bool(result.correct) for result in results]
    wrong = [not each for each in right]
    confidence = [result.confidence for result in results]
    judged = quality(confidence, right)
    pairs = zip(reference, results, strict=False)
    attempts = [attempt for result in results for attempt in result.trace.attempts]
    return {
        **costs(results, seconds, settings),
        "accuracy_interval": wilson(sum(right), len(right)),
        "behind_first": mean_interval(
            np.array([bool(ours.correct) - bool(theirs.correct) for ours, theirs in pairs])
        ),
        "failed": sum(result.error is not None for result in results),
        "calibrated": all(result.calibrated for result in results),
        "auroc": auroc_interval(confidence, right),
        "ece": judged.ece,
        "brier": judged.brier,
        "difficulty_auroc": auroc_interval([result.difficulty for result in results], wrong),
        "length_auroc": auroc_interval([len(result.question) for result in results], wrong),
        "any_attempt_right": fmean(any(each.right for each in result.trace.attempts) for result in results),
        "strategies": dict(Counter(attempt.strategy for attempt in attempts).most_common()),
        "cut": sum(attempt.finish == "cut" for attempt in attempts),
        "reliability": reliability(confidence, right),
        "risk_coverage": risk_coverage(confidence, right, 20),
        "outcomes": "".join("01"[each] for each in right),  # per problem, so that any pairing can be redone
    }


def learning_curve(results: Sequence[Result], settings: CostConfig) -> list[dict[str, float]]:
    """Each stretch of the learning run, every problem scored before it was learned from."""
    size = max(len(results) // _CURVE_POINTS, 1)
    stretches = ((start, results[start : start + size]) for start in range(0, len(results) - size + 1, size))
    return [{**costs(stretch, 0.0, settings), "problems": start + size} for start, stretch in stretches]
