"""Two results files, problem by problem.

The 95% intervals come from a normal approximation, which is rough for a few dozen problems.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mgv_llm.answers import equality_for
from mgv_llm.apps.bench.statistics import mean_interval
from mgv_llm.core.records.result import Result


class Bill(NamedTuple):
    """What a row says that it cost. One without a price has no currency."""

    question: str
    amount: float = 0.0
    currency: str | None = None


Pair = tuple[Result | None, Result | None]
Row = TypeVar("Row", Result, Bill)


def paired(first: Sequence[Row], second: Sequence[Row]) -> list[tuple[Row | None, Row | None]]:
    """Rows matched by question, repeats in their order. Those that only the second file has come last."""
    waiting: dict[str, deque[int]] = defaultdict(deque)
    for place, result in enumerate(second):
        waiting[result.question].append(place)
    unmatched = dict(enumerate(second))
    pairs: list[tuple[Row | None, Row | None]] = []
    for result in first:
        places = waiting[result.question]
        pairs.append((result, unmatched.pop(places.popleft()) if places else None))
    return pairs + [(None, result) for result in unmatched.values()]


def difference(pair: Pair) -> str | None:
    """How a pair differs: unpaired, only_a or only_b (is right), or answers. None if it does not."""
    a, b = pair
    if a is None or b is None:
        return "unpaired"
    if a.correct is not None and b.correct is not None and a.correct != b.correct:
        return "only_a" if a.correct else "only_b"
    equal = equality_for(a.question, a.trace.form)
    same = a.answer == b.answer or (b.answer is not None and equal(a.answer, b.answer))
    return None if same else "answers"


def comparison(pairs: Sequence[Pair]) -> dict[str, Any]:
    """A minus B, over the problems that both files hold."""
    both = [(a, b) for a, b in pairs if a and b]
    graded = [(a.correct, b.correct) for a, b in both if a.correct is not None and b.correct is not None]
    outcomes = Counter(graded)
    return {
        "paired": len(both),
        "graded": len(graded),
        "only_a": outcomes[True, False],
        "only_b": outcomes[False, True],
        "accuracy": _interval([a - b for a, b in graded]),
        "generated": _interval([a.tokens.generated - b.tokens.generated for a, b in both]),
        "computed": _interval([a.tokens.computed - b.tokens.computed for a, b in both]),
    }


def cost_difference(first: Sequence[Bill], second: Sequence[Bill]) -> dict[str, Any] | None:
    """A minus B in money, over the problems that both files price in one currency."""
    both = [(a, b) for a, b in paired(first, second) if a and b and a.currency and a.currency == b.currency]
    if len(both) < 2 or len({a.currency for a, _ in both}) > 1:
        return None
    return {"currency": both[0][0].currency, "interval": _interval([a.amount - b.amount for a, b in both])}


def _interval(differences: Sequence[float]) -> tuple[float, float, float] | None:
    return mean_interval(np.array(differences)) if len(differences) > 1 else None
