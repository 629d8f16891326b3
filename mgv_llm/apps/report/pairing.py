"""Two results files, problem by problem.

The 95% intervals come from a normal approximation, which is rough for a few dozen problems.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from mgv_llm.answers import answers_equal
from mgv_llm.apps.bench.statistics import mean_interval
from mgv_llm.core.records.result import Result

Pair = tuple[Result | None, Result | None]


def paired(first: Sequence[Result], second: Sequence[Result]) -> list[Pair]:
    """Results matched by question, repeats in their order. Those that only the second file has come last."""
    waiting: dict[str, deque[int]] = defaultdict(deque)
    for place, result in enumerate(second):
        waiting[result.question].append(place)
    unmatched = dict(enumerate(second))
    pairs: list[Pair] = []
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
    same = a.answer == b.answer or (b.answer is not None and answers_equal(a.answer, b.answer))
    return None if same else "answers"


def comparison(pairs: Sequence[Pair]) -> dict[str, Any]:
    """B minus A, over the problems that both files hold."""
    both = [(a, b) for a, b in pairs if a and b]
    graded = [(a.correct, b.correct) for a, b in both if a.correct is not None and b.correct is not None]
    outcomes = Counter(graded)
    return {
        "paired": len(both),
        "graded": len(graded),
        "only_a": outcomes[True, False],
        "only_b": outcomes[False, True],
        "accuracy": _interval([b - a for a, b in graded]),
        "generated": _interval([b.tokens.generated - a.tokens.generated for a, b in both]),
        "computed": _interval([b.tokens.computed - a.tokens.computed for a, b in both]),
    }


def _interval(differences: Sequence[int]) -> tuple[float, float, float] | None:
    return mean_interval(np.array(differences)) if len(differences) > 1 else None
