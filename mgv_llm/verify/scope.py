"""Whether new problems are like the labelled ones, on which calibration and a bound on risk rest."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean, pstdev

from mgv_llm.core.records.policy import Scope
from mgv_llm.monitor.cues import KNOWING

Described = tuple[str, Mapping[str, float]]  # a problem's kind of task and its cues

KIND_NAMES = {"number": "a number", "choice": "one of several options", "yes_no": "yes or no", "text": "text"}
# The cues that are compared: what each is called, and the least standard deviation that it is taken to have.
_COMPARED = {
    "length": ("the length of the questions", 0.15),
    "numbers": ("how many numbers the questions hold", 0.15),
    "digits": ("the size of the questions' numbers", 0.1),
    KNOWING: ("how sure the model is at a glance", 0.05),
}
LEAST_OF_A_KIND = 10  # labels
# A shift is plain when it passes this many standard errors, and this many standard deviations besides.
_ERRORS, _DEVIATIONS = 4.0, 0.5


def scope_of(labelled: Sequence[Described]) -> Scope:
    kinds = Counter(kind for kind, _ in labelled)
    norms: dict[str, dict[str, tuple[float, float]]] = {kind: {} for kind in kinds}
    for kind, own in norms.items():
        for name, (_, least) in _COMPARED.items():
            values = [cues[name] for other, cues in labelled if other == kind and name in cues]
            if len(values) >= LEAST_OF_A_KIND:
                own[name] = fmean(values), max(pstdev(values), least)
    return Scope(dict(kinds), norms)


def departure(scope: Scope, problem: Described, recent: Sequence[Described], least: int) -> str | None:
    """How a problem, or the `recent` ones of its kind, plainly differ from the labelled ones, if they do.

    Its kind of task must have at least `least` labels.
    """
    kind, cues = problem
    if (labels := scope.kinds.get(kind, 0)) < least:
        return f"fewer than {least} of the labelled problems ask for {KIND_NAMES[kind]}"
    alike = [own for other, own in recent if other == kind]
    for name, (mean, spread) in scope.norms[kind].items():
        for sample, which in ((alike, "these problems differ"), ([cues], "the problem differs")):
            values = [each[name] for each in sample if name in each]
            if values and _is_plain((fmean(values) - mean) / spread, len(values), labels):
                return f"{which} from the labelled ones in {_COMPARED[name][0]}"
    return None


def change_of_mix(scope: Scope, kind: str, recent: Sequence[Described]) -> str | None:
    """Whether a kind of task that has labels is plainly commoner now. A bound holds only for one mix."""
    total = sum(scope.kinds.values())
    usual = scope.kinds[kind] / total
    excess = sum(other == kind for other, _ in recent) / max(len(recent), 1) - usual
    if excess > 0 and _is_plain(excess / math.sqrt(usual * (1 - usual)), len(recent), total):
        return f"far more of these problems ask for {KIND_NAMES[kind]} than of the labelled ones"
    return None


def _is_plain(deviations: float, count: int, labels: int) -> bool:
    """Whether the means of two samples of these sizes are further apart than chance and a margin allow."""
    return abs(deviations) > _DEVIATIONS + _ERRORS * math.sqrt(1 / count + 1 / labels)
