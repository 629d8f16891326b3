"""The default controller: glance at the answer, then reason until the confidence reaches the threshold."""

from mgv_llm.control.loops.escalation import escalate, is_spot_check, prospects
from mgv_llm.control.loops.state import Ending, LoopState
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.records.result import Feeling
from mgv_llm.core.records.step import Monitored

_NOTHING_NEW = Ending("nothing_new", "Any further attempt would only repeat an earlier one.")


def mgv(state: LoopState) -> Steps[Ending]:
    """Monitor, Generate and Verify, until an answer is trusted or another attempt would not change it."""
    feeling = yield from state.assess()
    ending: Ending | None
    while True:
        # With a larger model, this weighs stopping, going on and asking it. Without one it is None.
        outlook = prospects(state, feeling)
        if outlook and outlook.best == "escalate":
            ending = yield from escalate(state, feeling, outlook.why)
            if state.attempts or not state.chooser.candidates():
                return ending
        elif not outlook or outlook.best == "stop":
            ending = _reason_to_stop(state, feeling) if state.attempts else _answer_at_once(state, feeling)
            if ending and is_spot_check(state):
                return (yield from escalate(state, feeling, "A random check, from which the store learns."))
            if ending:
                return ending
        feeling = yield from _attempt(state, feeling)


def _attempt(state: LoopState, feeling: Feeling) -> Steps[Feeling]:
    """Generate and Verify once, and return the Monitor's reading after that."""
    verifier, choice = state.verifier, state.chooser.choose(feeling)
    attempts = yield from state.generator.run(choice.strategy, choice.controls, feeling, cut=True)
    attempts = yield from verifier.judge(attempts)
    if state.context.is_new_kind:
        yield []  # wait a turn, so that the store can first learn from the other problems in hand
    state.note(feeling, choice.why, attempts, threshold=verifier.threshold)
    return state.monitor.update(feeling, attempts, verifier.confidence)


def _answer_at_once(state: LoopState, feeling: Feeling) -> Ending | None:
    """Give the glance as the answer, if the feeling of knowing reaches the threshold."""
    verifier, context = state.verifier, state.context
    if verifier.glance is None:
        return None
    threshold = verifier.threshold
    if not state.chooser.candidates():
        verifier.review_glance()
        why, ending = "No other strategy can be used.", _NOTHING_NEW
    elif feeling.knowing >= threshold and not (context.runs_to_limit or context.cross_checks):
        verifier.review_glance()
        if verifier.objects_to_glance or verifier.answer is None or verifier.confidence < threshold:
            return None
        if not _has_verdict(state):
            return None
        why, ending = "The glance is sure enough to need no reasoning.", _reached(state)
    else:
        return None
    context.watch(Monitored(feeling))
    state.note(feeling, why, verifier.adopt_glance(), threshold=threshold)
    return ending


def _reason_to_stop(state: LoopState, feeling: Feeling) -> Ending | None:
    verifier, context, left = state.verifier, state.context, state.attempts_left
    # Going on in spite of the threshold shows the store how far attempts agree.
    to_learn = context.runs_to_limit or (len(state.attempts) == 1 and context.cross_checks)
    may_go_on = left > 0 and bool(state.chooser.candidates())
    is_trusted = verifier.answer is not None and verifier.confidence >= verifier.threshold
    if not (to_learn and may_go_on):
        if verifier.answer is not None and (verifier.proposal_chance or 0.0) >= verifier.threshold:
            return Ending("verdict", "The attempts bear out the proposed answer.")
        if is_trusted and _has_verdict(state):
            return _reached(state)
    if not may_go_on:
        return _NOTHING_NEW if left > 0 else Ending("attempts", "Reached the limit on attempts.")
    if to_learn or context.config.cost.token_price is not None:
        return None
    if verifier.is_settled:
        return Ending("settled", "The answer is so far ahead that more attempts would seldom change it.")
    if verifier.lead >= left and verifier.confidence >= state.chooser.choose(feeling).success:
        return Ending("settled", "The attempts that are left could not overturn the answer.")
    return None


def _has_verdict(state: LoopState) -> bool:
    """Whether a proposed answer, if there is one, is as surely right or wrong as the threshold asks."""
    chance = state.verifier.proposal_chance
    return chance is None or max(chance, 1 - chance) >= state.verifier.threshold


def _reached(state: LoopState) -> Ending:
    confidence, threshold = state.verifier.confidence, state.verifier.threshold
    return Ending(
        "threshold", f"The confidence of {confidence:.1%} reached the threshold of {threshold:.1%}."
    )
