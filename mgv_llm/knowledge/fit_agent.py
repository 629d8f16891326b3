"""Agent knowledge, from gold alone: the correction of confidence, its check, and the retrieval thresholds."""

from collections.abc import Sequence
from statistics import fmean, median

from mgv_llm.control.rational.regression import Prior, Weights, fit_logistic
from mgv_llm.records.policy import ENOUGH_TO_ASSESS, ENOUGH_TO_CALIBRATE, AgentKnowledge, Lead
from mgv_llm.records.result import Result
from mgv_llm.verify.quality import quality

FOLDS = 4
# Agreement finds the answer that a model favours. That is wrong more often the weaker the model is, and the
# more attempts it took to find. The slopes were measured on the tuning rows of GSM8K.
_SLOPES = {"odds": (0.9, 0.0), "witnesses": (-0.2, 0.0), "weakness": (-0.55, 0.0)}
_USUAL = Prior(0.0, _SLOPES, spread=0.3, intercept_spread=1.0)
_UNSEEN_ERROR = 0.05  # every method may share a mistake, and only gold can show that they do not

Prediction = tuple[Lead, bool]  # a leader, by a fit that did not see its gold, and whether it is right


def fit_agent(results: Sequence[Result], predictions: Sequence[Prediction]) -> AgentKnowledge:
    held_out = quality(*zip(*cross_corrected(predictions), strict=True)) if predictions else None
    right = [result for result in results if result.trace.right]
    confident = [result for result in results if result.confidence >= 0.5]
    feelings = [feeling for result in right if (feeling := result.trace.cycles[-1].feeling)]
    return AgentKnowledge(
        correction=correction_for(predictions),
        surest=1 - _UNSEEN_ERROR / (1 + len(right) / 10),
        # A perfect calibrator still shows an ECE near 1/√n on n answers.
        calibrated=bool(
            held_out and held_out.count >= ENOUGH_TO_CALIBRATE and held_out.ece <= 0.05 + held_out.count**-0.5
        ),
        held_out=held_out if len(predictions) >= ENOUGH_TO_ASSESS else None,
        median_fok=median(each.fok_plus + each.fok_minus for each in feelings) if feelings else None,
        median_confidence=median(result.confidence for result in right) if right else None,
        forgetting=fmean(not each.trace.right for each in confident)
        if len(confident) >= ENOUGH_TO_ASSESS
        else None,
        typical_tokens=fmean(each.tokens.generated for each in right) if right else None,
    )


def correction_for(predictions: Sequence[Prediction]) -> Weights:
    """Platt's scaling, which starts from the usual correction."""
    return fit_logistic(
        _USUAL, [lead.features() for lead, _ in predictions], [right for _, right in predictions]
    )


def cross_corrected(predictions: Sequence[Prediction]) -> list[tuple[float, bool]]:
    """Each chance as it is corrected by a scaling that was fitted on the others."""
    scalings = [
        correction_for([each for at, each in enumerate(predictions) if at % FOLDS != fold])
        for fold in range(FOLDS)
    ]
    return [
        (scalings[at % FOLDS].probability(lead.features()), right)
        for at, (lead, right) in enumerate(predictions)
    ]
