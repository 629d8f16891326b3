"""Agent knowledge: the correction of confidence, its check, and the retrieval thresholds.

A larger model's answers bear on the correction. All the rest, and every claim of calibration, rests on gold.
"""

from collections.abc import Sequence
from statistics import fmean, median

from mgv_llm.core.config import Config
from mgv_llm.core.config.escalation import is_larger
from mgv_llm.core.config.priors import Priors
from mgv_llm.core.rational.regression import Prior, Weights, fit_logistic
from mgv_llm.core.records.policy import (
    ENOUGH_TO_ASSESS,
    ENOUGH_TO_CALIBRATE,
    AgentKnowledge,
    Trust,
    calibration_features,
)
from mgv_llm.core.records.result import Episode, Result
from mgv_llm.verify.belief import own_standing
from mgv_llm.verify.quality import quality
from mgv_llm.verify.scope import scope_of

FOLDS = 4
_SLOPE_SPREAD, _INTERCEPT_SPREAD = 0.3, 1.0  # how far labels may move the correction, in log-odds

# The features of a leader, by a fit that did not see its gold, and whether it is right.
Prediction = tuple[dict[str, float], bool]


def fit_agent(
    results: Sequence[Result],
    episodes: Sequence[Episode],
    predictions: Sequence[Prediction],
    priors: Priors,
    taught: Sequence[Prediction] = (),
) -> AgentKnowledge:
    held_out = quality(*zip(*cross_corrected(predictions, priors), strict=True)) if predictions else None
    right = [result for result in results if result.trace.right]
    confident = [result for result in results if result.confidence >= 0.5]
    feelings = [feeling for result in right if (feeling := result.trace.cycles[-1].feeling)]
    return AgentKnowledge(
        correction=correction_for([*predictions, *(_unbiased(each, priors) for each in taught)], priors),
        surest=1 - priors.unseen_error / (1 + (len(right) + sum(agrees for _, agrees in taught) / 2) / 10),
        # A perfect calibrator still shows an ECE near 1/√n on n answers.
        calibrated=bool(
            held_out and held_out.count >= ENOUGH_TO_CALIBRATE and held_out.ece <= 0.05 + held_out.count**-0.5
        ),
        scope=scope_of([(episode.form.kind, episode.cues) for episode in episodes]),
        held_out=held_out if len(predictions) >= ENOUGH_TO_ASSESS else None,
        median_fok=median(each.fok_plus + each.fok_minus for each in feelings) if feelings else None,
        median_confidence=median(result.confidence for result in right) if right else None,
        forgetting=fmean(not each.trace.right for each in confident)
        if len(confident) >= ENOUGH_TO_ASSESS
        else None,
        typical_tokens=fmean(each.tokens.generated for each in right) if right else None,
    )


def compared_with_larger(episodes: Sequence[Episode], trust: Trust, config: Config) -> list[Prediction]:
    """For each problem that went up: the features of its own leader, and whether the larger model agreed."""
    found = []
    for episode in episodes:
        larger = next((x for x in episode.attempts if is_larger(x.strategy) and x.group is not None), None)
        known = all(x.strategy in config.strategies or is_larger(x.strategy) for x in episode.attempts)
        if larger and known and (ranking := own_standing(episode, trust, config.strategies).ranking):
            features = calibration_features(ranking[0].chance, episode.form.kind, len(ranking))
            found.append((features, ranking[0].attempts[0].group == larger.group))
    return found


def _unbiased(taught: Prediction, priors: Priors) -> tuple[dict[str, float], float]:
    """A label whose mean is the chance of being right, although the larger model also errs."""
    (features, agrees), rates = taught, priors.escalation
    return features, (agrees - rates["repeats_error"]) / (rates["confirms"] - rates["repeats_error"])


def correction_for(predictions: Sequence[tuple[dict[str, float], float]], priors: Priors) -> Weights:
    """Platt's scaling with an offset for each kind of task, which starts from the usual correction."""
    slopes = {name: (slope, 0.0) for name, slope in priors.calibration.items() if name != "intercept"}
    usual = Prior(priors.calibration["intercept"], slopes, _SLOPE_SPREAD, _INTERCEPT_SPREAD)
    return fit_logistic(usual, [row for row, _ in predictions], [right for _, right in predictions])


def cross_corrected(predictions: Sequence[Prediction], priors: Priors) -> list[tuple[float, bool]]:
    """Each chance as it is corrected by a scaling that was fitted on the others."""
    scalings = [
        correction_for([each for at, each in enumerate(predictions) if at % FOLDS != fold], priors)
        for fold in range(FOLDS)
    ]
    return [(scalings[at % FOLDS].probability(row), right) for at, (row, right) in enumerate(predictions)]
