"""The default controller: Monitor, Generate and Verify, until an answer is trusted."""

import math

from mgv_llm.control.loops.escalation import escalate, is_spot_check, prospects
from mgv_llm.control.loops.state import Ending, LoopState
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.records.result import Feeling

_MORE_FOR_THAN_AGAINST = 0.5
_NOTHING_NEW = Ending("nothing_new", "Any further attempt would only repeat an earlier one.")


def mgv(state: LoopState) -> Steps[Ending]:
    """Go round until an answer is trusted, or another attempt would not change it."""
    feeling = yield from state.assess()  # MONITOR: the glance
    while True:
        # With a larger model, this weighs stopping, going on and asking it. Without one it is None.
        outlook, ending = prospects(state, feeling), None
        if outlook and outlook.best == "escalate" and not _must_try_first(state):
            escalated = yield from escalate(state, feeling, outlook.why)
            if state.attempts or not state.chooser.candidates():
                return escalated
        elif not outlook or outlook.best == "stop":
            ending = _reason_to_stop(state, feeling) if state.attempts else _reason_to_answer(state, feeling)
        if ending and (state.verifier.answer is None or not state.chooser.depth.begin_check()):
            return (yield from _ended(state, feeling, ending))
        choice = state.chooser.choose(feeling)
        # GENERATE, while the Monitor reads any thought and may end it
        attempts = yield from state.generate(choice.strategy, choice.controls, feeling, cut=True)
        attempts = yield from state.verifier.judge(attempts, is_check=bool(ending))  # VERIFY
        if state.context.is_new_kind:
            yield []  # wait a turn, so that the store can first learn from the other problems in hand
        state.note(feeling, choice.why, attempts, threshold=state.verifier.threshold)
        feeling = state.monitor.update(feeling, attempts, state.verifier.confidence)  # MONITOR


def _must_try_first(state: LoopState) -> bool:
    """A model whose problems all went straight to the larger one could never show what it can do."""
    return not state.attempts and state.context.cross_checks and bool(state.chooser.candidates())


def _ended(state: LoopState, feeling: Feeling, ending: Ending) -> Steps[Ending]:
    if not state.attempts:
        is_sure = ending is not _NOTHING_NEW
        why = (
            "The glance is sure enough to need no reasoning." if is_sure else "No other strategy can be used."
        )
        state.context.watch(feeling)
        state.note(feeling, why, state.verifier.adopt_glance())
    if is_spot_check(state):
        return (yield from escalate(state, feeling, "A random check, from which the store learns."))
    return ending


def _reason_to_answer(state: LoopState, feeling: Feeling) -> Ending | None:
    """Why the glance may be the answer, if the feeling of knowing reaches the threshold."""
    verifier, context = state.verifier, state.context
    if verifier.glance is None:
        return None
    if not state.chooser.candidates():
        verifier.review_glance()
        return _NOTHING_NEW
    to_learn = context.runs_to_limit or context.cross_checks
    form, needed = context.task.form, math.inf
    if form.is_labelling:  # until the store can rank the glances, one need only beat chance by a margin
        needed = 1 / form.options + context.config.effort_level.relabelled
    needed = context.policy.glance_thresholds.get(form.kind, needed)
    if feeling.knowing < min(needed, _MORE_FOR_THAN_AGAINST) or to_learn or not state.chooser.depth.may_skip:
        return None
    verifier.review_glance()
    if verifier.glance.is_objected_to or verifier.answer is None:
        return None
    # A stated price, or an answer that is to be checked, asks for a confidence and not for a feeling.
    is_enough = context.config.cost.token_price is None and verifier.proposal_chance is None
    if is_enough and verifier.glance.signals.sureness is not None and feeling.knowing >= needed:
        why = f"The feeling of knowing of {feeling.knowing:.1%} reached the threshold of {needed:.1%}."
        return Ending("threshold", why)
    return _reached(state)


def _reason_to_stop(state: LoopState, feeling: Feeling) -> Ending | None:
    verifier, context, left = state.verifier, state.context, state.attempts_left
    may_go_on = left > 0 and bool(state.chooser.candidates())
    # Going on in spite of the threshold shows the store how far attempts agree.
    to_learn = context.runs_to_limit or (len(state.attempts) == 1 and context.cross_checks)
    if may_go_on and (to_learn or state.chooser.depth.owes_thought):
        return None
    if verifier.answer is not None and (verifier.proposal_chance or 0.0) >= verifier.threshold:
        return Ending("verdict", "The attempts bear out the proposed answer.")
    if ending := _reached(state):
        return ending
    if not may_go_on:
        return _NOTHING_NEW if left > 0 else Ending("attempts", "Reached the limit on attempts.")
    if context.config.cost.token_price is not None:
        return None
    first, second = verifier.votes
    if verifier.is_settled:
        return Ending("settled", f"The answer leads by {first} votes to {second}, which is enough.")
    if first - second >= left and verifier.confidence >= state.chooser.choose(feeling).success:
        return Ending("attempts", f"The attempts that are left could not overturn {first} votes to {second}.")
    return None


def _reached(state: LoopState) -> Ending | None:
    """The ending at the threshold. A proposed answer, if there is one, must be as surely right or wrong."""
    verifier = state.verifier
    confidence, threshold, proposal = verifier.confidence, verifier.threshold, verifier.proposal_chance
    if verifier.answer is None or confidence < threshold:
        return None
    if proposal is not None and max(proposal, 1 - proposal) < threshold:
        return None
    return Ending(
        "threshold", f"The confidence of {confidence:.1%} reached the threshold of {threshold:.1%}."
    )
