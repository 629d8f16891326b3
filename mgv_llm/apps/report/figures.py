"""The figures of one results file, and of the difference between two.

Whatever needs gold is None without it. Accuracy counts withheld answers and errors as not right. The charts
count withheld answers as given, and leave out rows with no answer, whose confidence of 0 predicts nothing.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import asdict
from statistics import fmean
from typing import Any

import numpy as np

from mgv_llm.answers import equality_for
from mgv_llm.apps.bench.statistics import mean_interval, wilson
from mgv_llm.control.loops.state import OUT_OF_BUDGET
from mgv_llm.core.records.result import Attempt, Result
from mgv_llm.data.runs.labels import WrongAnswers
from mgv_llm.data.runs.summary import Summary
from mgv_llm.verify.quality import BINS, contradicts_confidence, quality, reliability, risk_coverage

EASY = 0.5  # a difficulty below this predicts success
CONFIDENT = 0.8
_LIMITS = ("attempts", "first_labels", "resource_limit", OUT_OF_BUDGET.reason)

Pair = tuple[Result | None, Result | None]


def figures(results: Sequence[Result]) -> dict[str, Any]:
    """Everything that the page shows of one file, apart from its problems."""
    summary = Summary()
    for result in results:
        summary.add(result)
    counts, saving, wrong = summary.counts, summary.saving, WrongAnswers.among(summary.answers)
    right, graded = counts["right"], counts["graded"]
    # The confidence and cost of a row that failed describe the error, not the problem.
    finished = [result for result in results if not result.error]
    answered = [result for result in finished if result.trace.answer is not None]
    return {
        "models": sorted({result.model for result in results}),
        "controllers": sorted({result.controller for result in results}),
        "counts": {name: int(count) for name, count in counts.items()},
        "wrong": wrong and {"likely": wrong.likely, "interval": wrong.interval, "sentence": wrong.sentence()},
        "withdrawn": contradicts_confidence(summary.claims),
        "accuracy": (right / graded, *wilson(right, graded)) if graded else None,
        "generated": summary.tokens.generated / len(results),
        "computed": summary.tokens.computed / len(results),
        "expensive": float(np.quantile([result.tokens.generated for result in results], 0.9)),
        "outcomes": Counter(map(outcome, results)),
        "faults": Counter(filter(None, map(fault, results))),
        "stops": Counter(result.trace.stop for result in results),
        "endings": list(summary.endings()),
        "escalation": saving.model
        and {"share": saving.escalated / saving.problems, "text": saving.sentence()},
        "mean_confidence": fmean(result.confidence for result in answered) if answered else None,
        "confidences": _confidences(answered),
        "calibration": _calibration([result for result in answered if result.correct is not None]),
        "effort": _effort(finished),
        "strategies": _strategies(results),
    }


def outcome(result: Result) -> str:
    """One of error, withheld, unanswered, right, wrong, or answered when there is no gold."""
    if result.error:
        return "error"
    if result.abstained:
        return "withheld"
    if result.answer is None:
        return "unanswered"
    return {True: "right", False: "wrong", None: "answered"}[result.correct]


def fault(result: Result) -> str | None:
    """Where a graded problem was lost: run, verifier, monitor or generator. None if it was not.

    It says where to look and proves no cause: more attempts at an underrated problem might have failed too.
    """
    if result.correct is not False:
        return None
    trace = result.trace
    if result.error or (not trace.attempts and trace.stop == OUT_OF_BUDGET.reason):
        return "run"
    if any(attempt.right for attempt in trace.attempts):
        return "verifier"
    # Underrating a problem cost nothing if it was given all the effort allowed.
    underrated = _forecast(result) < EASY and trace.stop not in _LIMITS
    # A baseline has no feelings, and a disabled Monitor no cues.
    is_monitored = trace.cues and any(cycle.feeling for cycle in trace.cycles)
    return "monitor" if is_monitored and (underrated or not trace.attempts) else "generator"


def _forecast(result: Result) -> float:
    """The difficulty as the Monitor felt it before any attempt."""
    felt = (cycle.feeling.difficulty for cycle in result.trace.cycles if cycle.feeling)
    return next(felt, result.difficulty)


def _bin(value: float) -> int:
    return min(int(value * BINS), BINS - 1)


def _confidences(results: Sequence[Result]) -> list[tuple[float, float]]:
    """Each bin's middle, and the share of problems in it."""
    counts = Counter(_bin(result.confidence) for result in results)
    return [((each + 0.5) / BINS, count / len(results)) for each, count in sorted(counts.items())]


def _calibration(graded: Sequence[Result]) -> dict[str, Any] | None:
    """Judged on the answers before any withholding, since those are what the confidence speaks of."""
    if not graded:
        return None
    confidence, right = [each.confidence for each in graded], [bool(each.trace.right) for each in graded]
    return {
        **asdict(quality(confidence, right)),
        "reliability": [
            (said, found, count, *wilson(round(found * count), count))
            for said, found, count in reliability(confidence, right)
        ],
        "risk_coverage": risk_coverage(confidence, right),
    }


def _effort(results: Sequence[Result]) -> list[tuple[float, ...]]:
    """For each bin of difficulty: its mean, the median tokens, the count, and the tokens' quartiles."""
    bins: dict[int, list[Result]] = defaultdict(list)
    for result in results:
        bins[_bin(_forecast(result))].append(result)
    points: list[tuple[float, ...]] = []
    for _, members in sorted(bins.items()):
        low, median, high = np.quantile([each.tokens.generated for each in members], [0.25, 0.5, 0.75])
        points.append((fmean(map(_forecast, members)), median, len(members), low, high))
    return points


def _strategies(results: Sequence[Result]) -> list[dict[str, Any]]:
    """What each strategy won and cost, the most used first."""
    tried: dict[str, list[Attempt]] = defaultdict(list)
    for result in results:
        for attempt in result.trace.attempts:
            tried[attempt.strategy].append(attempt)
    given = Counter(result.strategy for result in results if result.answer is not None)
    won = Counter(result.strategy for result in results if result.correct)
    rows = []
    for name, attempts in sorted(tried.items(), key=lambda entry: -len(entry[1])):
        graded = [attempt.right for attempt in attempts if attempt.right is not None]
        rows.append(
            {
                "name": name,
                "attempts": len(attempts),
                "right": fmean(graded) if graded else None,
                "given": given[name],
                "won": won[name] if graded else None,
                "cut": sum(attempt.finish == "cut" for attempt in attempts),
                "generated": sum(attempt.tokens.generated for attempt in attempts),
            }
        )
    return rows


def paired(first: Sequence[Result], second: Sequence[Result]) -> list[Pair]:
    """Rows matched by question, repeats in their order. Those that only the second file has come last."""
    waiting: dict[str, deque[int]] = defaultdict(deque)
    for place, result in enumerate(second):
        waiting[result.question].append(place)
    unmatched = dict(enumerate(second))
    pairs = [(x, unmatched.pop(places.popleft()) if (places := waiting[x.question]) else None) for x in first]
    return [*pairs, *((None, result) for result in unmatched.values())]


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
    """A minus B, over the problems that both files hold. The intervals are rough for a few dozen."""
    both = [(a, b) for a, b in pairs if a and b]
    graded = [(a.correct, b.correct) for a, b in both if a.correct is not None and b.correct is not None]
    outcomes = Counter(graded)
    return {
        "paired": len(both),
        "graded": len(graded),
        "only_a": outcomes[True, False],
        "only_b": outcomes[False, True],
        "accuracy": interval([a - b for a, b in graded]),
        "generated": interval([a.tokens.generated - b.tokens.generated for a, b in both]),
        "computed": interval([a.tokens.computed - b.tokens.computed for a, b in both]),
    }


def interval(differences: Sequence[float]) -> tuple[float, float, float] | None:
    return mean_interval(np.array(differences)) if len(differences) > 1 else None
