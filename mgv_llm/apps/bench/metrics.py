"""Results to the figures that a benchmark reports."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from mgv_llm.apps.bench.statistics import Interval, accuracy_interval, auroc_interval, paired_interval
from mgv_llm.core.config import Config
from mgv_llm.core.records.context import cost_of_result
from mgv_llm.core.records.result import Result
from mgv_llm.data.runs.cost import cost_of_row
from mgv_llm.verify.quality import quality, reliability, risk_coverage

Runs = Sequence[Sequence[Result]]  # the results of each seed, in the order of the problems
_RESAMPLES = 200  # of the problems, each with all its seeds


class Point(NamedTuple):
    """One method at one level of spending. Each table has a row a seed and a column a problem."""

    label: str
    right: np.ndarray
    costs: np.ndarray

    @classmethod
    def of(cls, label: str, runs: Runs, config: Config) -> "Point":
        right = [[bool(result.correct) for result in run] for run in runs]
        costs = [[cost_of_result(result, config.cost) for result in run] for run in runs]
        return cls(label, np.array(right, float), np.array(costs))

    def on(self, problems: np.ndarray) -> "Point":
        return Point(self.label, self.right[:, problems], self.costs[:, problems])

    def figures(self) -> dict[str, Any]:
        means = {"accuracy": float(self.right.mean()), "cost": float(self.costs.mean())}
        return {"label": self.label, **means, "accuracy_interval": accuracy_interval(self.right)}


def figures(runs: Runs, config: Config) -> dict[str, Any]:
    """Everything about one entry by itself. Amounts are means for a problem."""
    results = [result for run in runs for result in run]
    found = Point.of("", runs, config).figures() | {
        "problems": len(runs[0]),
        "generated": fmean(result.tokens.generated for result in results),
        "computed": fmean(result.tokens.computed for result in results),
        "money": config.prices and fmean(cost_of_row(result, config.prices) for result in results),
        "attempts": fmean(result.attempts for result in results),
        "escalated": fmean(result.escalated for result in results),
        "failed": sum(result.error is not None for result in results),
    }
    # The confidence of 0 that goes with no answer would count as a perfect prediction.
    answered = [
        (result.confidence, bool(result.trace.right), place)
        for run in runs
        for place, result in enumerate(run)
        if result.trace.answer is not None
    ]
    if not answered:
        return found | {"auroc": None, "ece": None, "brier": None, "reliability": [], "risk_coverage": []}
    confidence, right, places = zip(*answered, strict=True)
    judged = quality(confidence, right)
    return found | {
        "auroc": auroc_interval(confidence, right, places),
        "ece": judged.ece,
        "brier": judged.brier,
        "reliability": reliability(confidence, right),
        "risk_coverage": risk_coverage(confidence, right, 20),
    }


def versus(ours: Sequence[Point], theirs: Sequence[Point]) -> dict[str, Any]:
    """How one curve stands against another, on the problems that both have. Each has its own setting first.

    A curve is straight between two points, which is what mixing their settings at random would give. The
    rival may use its best settings in hindsight. Curves that do not overlap are compared at their nearest
    ends, and only if one end is both cheaper and more accurate than the other.
    """
    shared = min(ours[0].right.shape[1], theirs[0].right.shape[1])
    ours, theirs = ([point.on(np.arange(shared)) for point in curve] for curve in (ours, theirs))
    own, lead = ours[0], paired_interval(ours[0].right - theirs[0].right)
    cost, gap = _nearest(_cost(own), [*map(_cost, ours)], [*map(_cost, theirs)])
    gain = paired_interval(_right_at(sorted(ours, key=_cost), cost) - _right_at(_improving(theirs), cost))
    draws = np.random.default_rng(0).integers(shared, size=(_RESAMPLES, shared))
    resampled = [_saving([x.on(drawn) for x in ours], [x.on(drawn) for x in theirs])[0] for drawn in draws]
    saving, is_fair = _saving(ours, theirs)
    return {
        "behind_first": lead,
        "gain": gain if gap * gain[0] >= 0 else None,
        "saving": (saving, *np.quantile(resampled, (0.025, 0.975)).tolist()) if is_fair else None,
    }


def _saving(ours: Sequence[Point], theirs: Sequence[Point]) -> tuple[float, bool]:
    """The share of their cost that we save at equal accuracy, and whether the curves can be compared."""
    own, ours, theirs = _accuracy(ours[0]), _improving(ours), _improving(theirs)
    accuracy, shortfall = _nearest(own, [*map(_accuracy, ours)], [*map(_accuracy, theirs)])
    saving = 1 - _cost_of(ours, accuracy) / max(_cost_of(theirs, accuracy), 1.0)
    return saving, accuracy > 0 and shortfall * saving <= 0


def _nearest(own: float, ours: Sequence[float], theirs: Sequence[float]) -> tuple[float, float]:
    """The value in their range that is nearest to our own, and how far it lies above or below our range."""
    value = min(max(own, min(theirs)), max(theirs))
    return value, value - min(max(value, min(ours)), max(ours))


def signal_areas(runs: Runs) -> dict[str, Interval | None]:
    """How well each of the Monitor's signals ranks the problems that ended right above the others."""
    rows: dict[str, list[tuple[float, bool, int]]] = defaultdict(list)
    for run in runs:
        for place, result in enumerate(run):
            for name, value in () if result.error else _signals(result):
                if value is not None:
                    rows[name].append((value, bool(result.trace.right), place))
    return {name: auroc_interval(*zip(*own, strict=True)) for name, own in rows.items()}


def _signals(result: Result) -> Iterator[tuple[str, float | None]]:
    """Each is signed beforehand so that more should mean right. "(less)" marks one that is negated."""
    trace = result.trace
    yield "question's length (less)", -len(result.question)
    if trace.cycles and (feeling := trace.cycles[0].feeling):
        yield "difficulty before any attempt (less)", -feeling.difficulty
        yield "feeling of knowing before any attempt", feeling.knowing
    for glance in trace.witnesses[:1]:
        yield "glance's probability", glance.signals.sureness
        yield "glance's entropy (less)", glance.signals.entropy_sureness
    if probes := next((each.probes for each in trace.attempts if each.probes), ()):  # of the first thought
        for place, probe in (("first", probes[0]), ("last", probes[-1])):
            yield f"{place} probe's probability", probe.probability
            yield f"{place} probe's entropy (less)", probe.entropy and -probe.entropy
        if entropies := [each.thought_entropy for each in probes if each.thought_entropy is not None]:
            yield "thought's entropy (less)", -fmean(entropies)
        yield "counter for knowing, at the last probe", probes[-1].knowing
        yield "counter against, at the last probe (less)", -probes[-1].against
        yield "thought's length (less)", -probes[-1].at


def _cost(point: Point) -> float:
    return float(point.costs.mean())


def _accuracy(point: Point) -> float:
    return float(point.right.mean())


def _improving(points: Sequence[Point]) -> list[Point]:
    """The points that are more accurate than every cheaper one, the cheapest first."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda each: (_cost(each), -_accuracy(each))):
        if not kept or _accuracy(point) > _accuracy(kept[-1]):
            kept.append(point)
    return kept


def _right_at(curve: Sequence[Point], cost: float) -> np.ndarray:
    shares = [np.interp(cost, [*map(_cost, curve)], alone) for alone in np.eye(len(curve))]
    return np.tensordot(shares, [point.right for point in curve], 1)


def _cost_of(curve: Sequence[Point], accuracy: float) -> float:
    return float(np.interp(accuracy, [*map(_accuracy, curve)], [*map(_cost, curve)]))
