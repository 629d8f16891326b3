"""Nelson and Narens' model of retrieval (Algorithm 3)."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

from mgv_llm.control.loops.state import OUT_OF_BUDGET, Ending, LoopState
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.records.result import Feeling
from mgv_llm.errors import BackendError, OutOfBudget
from mgv_llm.generate.effort import controls_for


class Attention(StrEnum):
    INTENSIVE = "intensive"
    STANDARD = "standard"
    TERMINATE = "terminate"


@dataclass(frozen=True, slots=True)
class Thresholds:
    fok: float
    confidence: float

    def satisficed(self, rate: float, cycle: int, failures: int) -> "Thresholds":
        """λ·β, where β = exp(−α·(τ + failed attempts))."""
        decay = math.exp(-rate * (cycle + failures))
        return Thresholds(self.fok * decay, self.confidence * decay)


def attention(fok: Feeling, threshold: float) -> Attention:
    if fok.fok_plus + fok.fok_minus < threshold:  # the L1 norm
        return Attention.INTENSIVE
    return Attention.STANDARD if fok.fok_plus > fok.fok_minus else Attention.TERMINATE


def retrieval(state: LoopState) -> Steps[Ending]:
    """A search that is broken off has found no answer above its threshold, so it gives none."""
    try:
        return (yield from _search(state))
    except OutOfBudget:
        return replace(OUT_OF_BUDGET, omit=True)
    except BackendError as error:
        if isinstance(ending := state.ended_by(error), BackendError):
            raise
        return replace(ending, omit=True)


def _search(state: LoopState) -> Steps[Ending]:
    """Search while the feeling of knowing allows, and lower the bar as the burden grows."""
    settings, known = state.config.retrieval, state.policy.agent
    initial = thresholds = Thresholds(
        known.median_fok or settings.fok_prior, known.median_confidence or settings.confidence_prior
    )
    fok = yield from state.assess()
    # What matters here is whether a search can find the answer, and not only whether a glance has.
    fok = replace(fok, fok_plus=1 - fok.difficulty, fok_minus=fok.difficulty)
    for cycle in range(state.config.attempt_limit):
        level = attention(fok, thresholds.fok)
        shown = {"fok_magnitude": fok.fok_plus + fok.fok_minus, "fok_threshold": thresholds.fok}
        if level is Attention.TERMINATE:
            why = "The evidence of not knowing outweighs the evidence of knowing."
            state.note(fok, why, [], None, attention=level.value, **shown)
            return Ending("omission", why, omit=True)
        cue = _cue(state, level, fok)
        controls = replace(controls_for(state.context, cue, state.attempts), samples=1)
        attempts = yield from state.generate(cue, controls, fok)
        (found,) = yield from state.verifier.judge(attempts)
        why = f"{level.capitalize()} attention: the cue is {cue}."
        state.note(fok, why, [found], None, attention=level.value, threshold=thresholds.confidence, **shown)
        # The leader may be an earlier answer, which a lowered threshold now lets through.
        if state.verifier.answer is not None and state.verifier.confidence >= thresholds.confidence:
            return Ending("output", f"Confidence reached the threshold of {thresholds.confidence:.2f}.")
        if found.answer is None and fok.fok_minus > fok.fok_plus:
            return Ending("omission", "Nothing was found, and the feeling is of not knowing.", omit=True)
        failures = cycle + 1  # a cycle that gives no output has failed
        thresholds = (thresholds if settings.compound else initial).satisficed(
            settings.satisficing_rate, cycle, failures
        )
        fok = state.monitor.update(fok, [found], state.verifier.confidence)
    return Ending("attempts", "No answer reached the threshold within the limit on attempts.", omit=True)


def _cue(state: LoopState, level: Attention, fok: Feeling) -> str:
    """Standard attention takes the usual choice; intensive attention the best untried one, at any cost."""
    if level is Attention.STANDARD:
        return state.chooser.choose(fok).strategy
    successes = state.chooser.successes(state.chooser.candidates() or [state.chooser.choose(fok).strategy])
    tried = {attempt.strategy for attempt in state.attempts}
    return max(successes, key=lambda name: (name not in tried, successes[name]))
