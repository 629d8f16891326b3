"""A confidence threshold with a finite-sample bound on error: Learn-then-Test, Bonferroni-corrected."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, betaincinv

# Fixed before any data is seen, as the bound requires.
THRESHOLDS = (0.0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
_LEVEL = 0.05 / len(THRESHOLDS)
_MOST_NEEDED = 20_000  # as many checked answers as the store consults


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
    for threshold, (given, wrong) in zip(THRESHOLDS, counts, strict=True):
        if given and bdtr(wrong, given, risk) <= _LEVEL:
            return Certificate(
                threshold,
                f"A risk of {risk:g} is certified at confidence {threshold:g} or more: "
                f"{wrong} of {given} such answers were wrong, out of {len(evidence)} checked.",
            )
    return Certificate(
        None, f"Cannot certify a risk of {risk:g}, so every answer is withheld. {_remedy(counts, risk)}"
    )


def _remedy(counts: Sequence[tuple[int, int]], risk: float) -> str:
    gather = (
        "run labelled problems that the store has not seen with --max-risk and without --no-learn, "
        "which keeps the policy fixed and records its errors."
    )
    total = counts[0][0]
    bounds = [
        float(betaincinv(wrong + 1, given - wrong, 1 - _LEVEL)) for given, wrong in counts if wrong < given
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
        scaled = ((given * needed // total, math.ceil(wrong * needed / total)) for given, wrong in counts)
        if any(wrong < given and bdtr(wrong, given, risk) <= _LEVEL for given, wrong in scaled):
            return needed
    return None
