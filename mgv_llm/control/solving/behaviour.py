"""Whether the model still behaves as it did on the labelled problems. It takes no new labels to tell."""

import bisect
import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import median

import numpy as np

from mgv_llm.core.config.escalation import is_larger
from mgv_llm.core.records.result import Attempt, Result

_WHOLE, _LATEST = 200, 30  # problems; a small change shows in many, and a late one in the last few
# In standard errors: a change is plain above the first for the many, or above the second for the few, which
# are tested more often. It is over below the third.
_PLAIN, _PLAIN_IN_FEW, _OVER = 3.2, 4.0, 1.0
_MARGIN = 0.03  # of the problems


class Usual:
    """How often each sign of trouble showed on the labelled problems, by kind of task.

    Under the policy that they were answered by, a low confidence is one below their median. Under another,
    only calibration links the two: doubt should then be about as common as their errors were.
    """

    def __init__(self, labelled: Sequence[Result], is_same_policy: bool) -> None:
        self._medians: dict[str | None, float] = {}
        self.signs: dict[str | None, np.ndarray] = {}
        for kind in {each.trace.kind for each in labelled}:
            own = [each for each in labelled if each.trace.kind == kind]
            if is_same_policy:
                self._medians[kind] = median(each.confidence for each in own)
            signs = self.signs[kind] = np.array([self.signs_of(each) for each in own])
            if not is_same_policy:
                signs[:, -1] = [not each.trace.right for each in own]

    def signs_of(self, result: Result) -> list[float]:
        """Whether the first two attempts differ, whether the glance and the first do, and the doubt."""
        trace, usual = result.trace, self._medians.get(result.trace.kind)
        first, second, *_ = [*(each for each in trace.attempts if not is_larger(each.strategy)), None, None]
        doubt = 1 - result.confidence if usual is None else float(result.confidence < usual)
        return [_differ(first, second), _differ(trace.glance, first), doubt]


class Behaviour:
    """The signs of one run's problems in the order of their start, since the easy ones finish first."""

    def __init__(self) -> None:
        self.changed: set[str | None] = set()  # kinds of task
        self._seen: dict[str | None, list[tuple[int, list[float]]]] = defaultdict(list)

    def observe(self, result: Result, place: int, usual: Usual) -> None:
        if (kind := result.trace.kind) not in usual.signs:
            return
        seen = self._seen[kind]
        bisect.insort(seen, (place, usual.signs_of(result)), key=lambda each: each[0])
        del seen[:-_WHOLE]
        signs = np.array([each for _, each in seen])
        whole, latest = (_excess(each, usual.signs[kind]) for each in (signs, signs[-_LATEST:]))
        if whole > _PLAIN or latest > _PLAIN_IN_FEW:
            self.changed.add(kind)
        elif max(whole, latest) < _OVER:
            self.changed.discard(kind)


def _differ(one: Attempt | None, other: Attempt | None) -> float:
    """NaN where there are not two to compare."""
    return float(one.group is None or one.group != other.group) if one and other else math.nan


def _excess(now: np.ndarray, then: np.ndarray) -> float:
    """By how many standard errors the plainest sign is commoner now.

    A policy that asks for more second opinions finds more differences among all problems, and one that picks
    them better finds more among those that it compares. Only a worse model does both.
    """
    errors = []
    for counts in ((len(now), len(then)), (np.isfinite(now).sum(0), np.isfinite(then).sum(0))):
        found = np.maximum(np.nansum(now, 0) - _MARGIN * counts[0], 0), np.nansum(then, 0)
        # Anscombe's transform gives a share a known variance, even where it is near 0 or the count is small.
        ours, theirs = (
            np.arcsin(np.sqrt((x + 3 / 8) / (n + 3 / 4))) for x, n in zip(found, counts, strict=True)
        )
        errors.append(2 * (ours - theirs) / np.sqrt(sum(1 / (n + 0.5) for n in counts)))
    return float(np.min(errors, 0).max())
