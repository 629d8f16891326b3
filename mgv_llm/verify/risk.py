"""A confidence threshold with a finite-sample bound on error: Learn-then-Test, in fixed sequences."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, betaincinv

# Fixed before any data is seen, as the bound requires.
THRESHOLDS = (0.0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98)
# A sequence of tests runs down from each start until one fails, so only the starts share the 5%.
_STARTS = (0.98, 0.85, 0.5)
_LEVEL = 0.05 / len(_STARTS)
_MOST_NEEDED = 20_000  # as many checked answers as the store consults


@dataclass(frozen=True, slots=True)
class Checked:
    """A labelled answer, and what its problem was like."""

    confidence: float
    right: bool
    kind: str
    cues: Mapping[str, float]


@dataclass(frozen=True, slots=True)
class Certificate:
    threshold: float | None  # None when the risk cannot be certified
    explanation: str


def certify(evidence: Sequence[tuple[float, bool]], risk: float) -> Certificate:
    """The lowest threshold at which, with 95% confidence, at most `risk` of the answers given are wrong.

    `evidence` is the (confidence, right) of answers given under the policy in force, to problems it never
    learned from.
    """
    confidence, right = np.array(evidence, float).reshape(-1, 2).T
    counts = [(int((confidence >= t).sum()), int((1 - right)[confidence >= t].sum())) for t in THRESHOLDS]
    if (place := _lowest_passed(counts, risk)) is not None:
        threshold, (given, wrong) = THRESHOLDS[place], counts[place]
        return Certificate(
            threshold,
            f"A risk of {risk:g} is certified at confidence {threshold:g} or more: "
            f"{wrong} of {given} such answers were wrong, out of {len(evidence)} checked.",
        )
    return Certificate(
        None, f"Cannot certify a risk of {risk:g}, so every answer is withheld. {_remedy(counts, risk)}"
    )


def _lowest_passed(counts: Sequence[tuple[int, int]], risk: float) -> int | None:
    """The place of the lowest threshold that a sequence reaches. `counts` is (given, wrong) at each."""
    passed = []
    for start in _STARTS:
        for place in range(THRESHOLDS.index(start), -1, -1):
            given, wrong = counts[place]
            if not given or bdtr(wrong, given, risk) > _LEVEL:
                break
            passed.append(place)
    return min(passed, default=None)


def _remedy(counts: Sequence[tuple[int, int]], risk: float) -> str:
    gather = (
        "run labelled problems that the store has not seen with --max-risk and without --no-learn, "
        "which keeps the policy fixed and records its errors."
    )
    total = counts[0][0]
    starts = [counts[THRESHOLDS.index(start)] for start in _STARTS]
    bounds = [
        float(betaincinv(wrong + 1, given - wrong, 1 - _LEVEL)) for given, wrong in starts if wrong < given
    ]
    if not bounds:
        least = math.ceil(math.log(_LEVEL) / math.log1p(-risk))
        return (
            f"The policy in force has {total} checked answers; it takes at least {least} right ones: {gather}"
        )
    reachable = f"Its {total} checked answers would certify {math.ceil(min(bounds) * 100) / 100:g}."
    if needed := _needed(counts, risk):
        return f"{reachable} At the same error rates, about {needed} would do: {gather}"
    return (
        f"{reachable} Even its most confident answers are wrong too often; "
        "that takes more learning or a better model."
    )


def _needed(counts: Sequence[tuple[int, int]], risk: float) -> int | None:
    """About how many checked answers would certify the risk, if they went as these did."""
    total = needed = counts[0][0]
    while (needed := math.ceil(needed * 1.1)) <= _MOST_NEEDED:
        scaled = [(given * needed // total, math.ceil(wrong * needed / total)) for given, wrong in counts]
        if _lowest_passed([(given, min(wrong, given)) for given, wrong in scaled], risk) is not None:
            return needed
    return None
