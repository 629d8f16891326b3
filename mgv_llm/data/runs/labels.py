"""What a few true answers say of the rest of a run: each row's confidence, and how many answers are wrong."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple, Self

import numpy as np

from mgv_llm.control.loops import BASELINES
from mgv_llm.core.rational.regression import Prior, Weights, fit_logistic, logit
from mgv_llm.core.records.grading import judge_for
from mgv_llm.core.records.policy import ENOUGH_TO_CALIBRATE
from mgv_llm.core.records.result import Result
from mgv_llm.digest import digest
from mgv_llm.verify.proposal import answer_proposed
from mgv_llm.verify.quality import contradicts_confidence, quality

_FOLDS = 5
_MOST_CORRECTIONS = 30  # labels that the user chose and that are all wrong; more are taken for a sample
_TAIL = 0.025  # the chance that the interval misses, on each side
_USUAL_TARGETS = (0.9, 0.95, 0.99)


def draw_order(result: Result) -> str:
    """A random order that is the same every time, so that a later draw goes on where the last one ended."""
    return digest(result.trace.run, result.question)


def rescored(results: Sequence[Result]) -> list[Result]:
    """The results, where the confidence of each that has no label is corrected by those that have one.

    Under a bound on risk it stays, since the threshold was certified for it as it is.
    """
    known = [each for each in results if _has_answer(each) and each.gold is not None]
    # People often type in only their corrections, which say nothing of how many answers are right.
    is_sample = len(known) > _MOST_CORRECTIONS or any(each.trace.right or each.trace.drawn for each in known)
    if not is_sample:
        return list(results)
    claims = [(_as_given(each), bool(each.trace.right)) for each in known]
    holds = all(each.calibrated for each in known) and not contradicts_confidence(claims)
    # A confidence that earlier labels have borne out is moved less by new ones.
    prior = Prior(0.0, {"odds": (1.0, 0.0)}, *((0.15, 0.3) if holds else (0.4, 1.5)))
    correction, is_proven = _fitted(known, prior), _proves_accurate(known, prior)

    def revised(result: Result) -> Result:
        chance = round(min(correction.probability(_features(result)), 1 - 1 / (len(known) + 100)), 6)
        proposal = result.proposed_confidence
        if proposal is not None:
            own = answer_proposed(result.proposed or "", result.question, result.trace.form)
            agrees = judge_for(result.question, result.trace.answer or "", (), result.trace.form)(own)
            # A rival proposal keeps its share of the chance that our answer is wrong.
            rival = proposal * (1 - chance) / max(1 - result.confidence, 1e-6)
            proposal = chance if agrees else round(rival, 6)
        may_claim = proposal is None and result.controller not in BASELINES
        calibrated = may_claim and (is_proven or (holds and result.calibrated))
        result = replace(result, confidence=chance, calibrated=calibrated, proposed_confidence=proposal)
        return replace(result, trace=replace(result.trace, lapse=None)) if calibrated else result

    return [revised(x) if _has_answer(x) and x.gold is None and not x.trace.run else x for x in results]


def _has_answer(result: Result) -> bool:
    return result.trace.answer is not None and not result.error


def _as_given(result: Result) -> float:
    """The confidence at the end of the loop, which no rescoring changes."""
    return result.trace.cycles[-1].confidence if result.trace.cycles else result.confidence


def _features(result: Result) -> dict[str, float]:
    odds, attempts = logit(_as_given(result)), result.trace.attempts
    return {
        "odds": odds,
        "agreement": result.agreement or 0.0,
        "attempts": math.log(len(attempts) or 1),
        "length": math.log1p(result.tokens.generated / (len(attempts) or 1)),
        "escalated": float(result.escalated),
    }


def _fitted(known: Sequence[Result], prior: Prior) -> Weights:
    return fit_logistic(prior, [*map(_features, known)], [bool(each.trace.right) for each in known])


def _proves_accurate(known: Sequence[Result], prior: Prior) -> bool:
    """The store's test of calibration, on confidences that were corrected without their own labels."""
    if len(known) < ENOUGH_TO_CALIBRATE:
        return False
    others = ([x for at, x in enumerate(known) if at % _FOLDS != fold] for fold in range(_FOLDS))
    fits = [_fitted(each, prior) for each in others]
    chances = [fits[at % _FOLDS].probability(_features(each)) for at, each in enumerate(known)]
    return quality(chances, [bool(each.trace.right) for each in known]).ece <= 0.05 + len(known) ** -0.5


class Answered(NamedTuple):
    """All that the estimate needs of a row that has an answer."""

    order: str
    drawn: bool
    right: bool | None
    confidence: float

    @classmethod
    def of(cls, result: Result) -> Self:
        return cls(draw_order(result), result.trace.drawn, result.trace.right, result.confidence)


@dataclass(frozen=True, slots=True)
class WrongAnswers:
    """How many of a run's answers are wrong, the labelled ones included."""

    answers: int
    drawn: int  # labels that were drawn at random
    likely: int
    interval: tuple[int, int] | None  # holds the true number 95% of the time; None without a draw
    to_check: dict[float, int]  # for an accuracy, how many of the least confident answers are to be corrected

    @classmethod
    def among(cls, rows: Sequence[Answered], targets: Sequence[float] = ()) -> Self | None:
        """None unless some of the answers have a label and some have not."""
        doubts = np.sort([1 - each.confidence for each in rows if each.right is None])[::-1]
        if len(doubts) in (0, len(rows)):
            return None
        # A row that came after the draw, or that was taken out of it, ends the part that is random.
        sample = list(takewhile(lambda each: each.drawn, sorted(rows, key=lambda each: each.order)))
        verdicts = [each.right for each in sample if each.right is not None]
        known, hidden, interval = sum(each.right is False for each in rows), float(doubts.sum()), None
        if verdicts:
            low, high = _interval(len(rows), len(sample), verdicts.count(False), len(sample) - sum(verdicts))
            interval = min(max(low, known), known + len(doubts)), max(min(high, known + len(doubts)), known)
            hidden = float(np.clip(len(rows) * verdicts.count(False) / len(verdicts), *interval)) - known
        # The confidences say where the wrong answers are, and the labels how many there are.
        found = np.minimum(doubts * hidden / max(doubts.sum(), 1e-9), 1).cumsum()
        excess = {each: hidden - (1 - each) * len(rows) for each in targets or _USUAL_TARGETS}
        to_check = {x: min(int((found < over).sum()) + (over > 0), len(doubts)) for x, over in excess.items()}
        return cls(len(rows), len(verdicts), round(known + hidden), interval, to_check)

    def sentence(self) -> str:
        told = f"About {self.likely:,} of {self.answers:,} answers are wrong"
        if self.interval:
            low, high = self.interval
            told += f" (95% interval: {low:,} to {high:,}), by {self.drawn:,} labels drawn at random."
        else:
            told += ", by their confidence. For an interval: mgv feedback RESULTS --draw 100."
        steps = [f"{count:,} more for {target * 100:g}%" for target, count in self.to_check.items() if count]
        if not steps:
            return f"{told} With the labels put in, at least {max(self.to_check) * 100:g}% are likely right."
        return f"{told} To reach an accuracy, check the least confident: about {', '.join(steps)}."


def _interval(count: int, sample: int, least: int, most: int) -> tuple[int, int]:
    """The exact interval for a draw without replacement, in which from `least` to `most` were wrong.

    A drawn row that has no label yet counts as right for the lower end, and as wrong for the upper.
    """
    from scipy.stats import hypergeom

    totals = range(count + 1)
    low = bisect_left(totals, True, key=lambda wrong: hypergeom.sf(least - 1, count, wrong, sample) > _TAIL)
    high = bisect_left(totals, True, key=lambda wrong: hypergeom.cdf(most, count, wrong, sample) <= _TAIL)
    return low, high - 1
