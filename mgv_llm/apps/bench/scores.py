"""A replayed problem's outcome, and the figures over many."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mgv_llm.apps.bench.statistics import mean_interval
from mgv_llm.core.config import CostConfig
from mgv_llm.core.records.context import cost_of_result
from mgv_llm.core.records.result import Result
from mgv_llm.verify.quality import auroc, quality

LARGER_ALONE = "the larger model, one attempt"  # the name of an entry


class Score(NamedTuple):
    problem: int
    right: bool
    tokens: int  # generated
    cost: float
    samples: int
    confidence: float
    difficulty: float = 0.0
    escalated: bool = False

    @classmethod
    def of(cls, problem: int, right: bool, result: Result, settings: CostConfig) -> "Score":
        cost, samples = cost_of_result(result, settings), len(result.trace.witnesses)
        return cls(
            problem,
            right,
            result.tokens.generated,
            cost,
            samples,
            result.confidence,
            result.difficulty,
            result.escalated,
        )


def figures_of(outcomes: Sequence[Score], first: Sequence[Score], shuffles: int) -> dict[str, Any]:
    """Means for a problem. Intervals treat a problem, not a shuffle, as the unit."""
    _, right, tokens, cost, samples, confidence, difficulty, escalated = np.array(sorted(outcomes), float).T
    by_problem = right.reshape(-1, shuffles).mean(1)
    judged = quality(confidence.tolist(), right.astype(bool).tolist())
    kept = escalated == 0
    escalation = {"escalated": float(escalated.mean())} if escalated.any() else {}
    if escalation and kept.any():
        escalation["kept_ece"] = quality(confidence[kept].tolist(), right[kept].astype(bool).tolist()).ece
    return escalation | {
        "accuracy": float(right.mean()),
        "tokens": float(tokens.mean()),
        "cost": float(cost.mean()),
        "samples": float(samples.mean()),
        "accuracy_interval": mean_interval(by_problem)[1:],
        "behind_first": mean_interval(
            np.array(sorted(first), float)[:, 1].reshape(-1, shuffles).mean(1) - by_problem
        ),
        "auroc": judged.auroc,
        "ece": judged.ece,
        "difficulty_auroc": auroc(difficulty.tolist(), (right == 0).tolist()) if difficulty.any() else None,
    }
