"""Asking the larger model: what that is worth beside stopping and trying again, and doing it."""

import logging
import math
import random
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from mgv_llm.answers import equality_for
from mgv_llm.control.loops.state import Ending, LoopState
from mgv_llm.core.config.escalation import is_larger
from mgv_llm.core.config.strategy import RECALL
from mgv_llm.core.protocol.requests import Steps, Tokens
from mgv_llm.core.rational.lookahead import Witness, value_of_last, value_of_next
from mgv_llm.core.records.context import Context
from mgv_llm.core.records.result import ESCALATED, NOT_ESCALATED, Attempt, Controls, Feeling
from mgv_llm.errors import BackendError, OutOfBudget
from mgv_llm.generate.effort import controls_for
from mgv_llm.generate.generator import Generator
from mgv_llm.monitor.cues import relative
from mgv_llm.verify.belief import corrected, own_standing

log = logging.getLogger(__name__)
_LOOKS_AHEAD = 2  # attempts; it takes two that agree to spare the larger model
# Answers that won a disagreement are checked more often, because they are overrated most often.
_MORE_CHECKS_AFTER_DISSENT = 4
_ONLY_GLANCE = "The glance is the only witness."


@dataclass(frozen=True, slots=True)
class Prospects:
    """The chance of ending with the right answer, less the cost of getting there, for each action."""

    stop: float
    go_on: float
    escalate: float

    @property
    def best(self) -> Literal["stop", "go_on", "escalate"]:
        if self.stop >= max(self.go_on, self.escalate):
            return "stop"
        return "go_on" if self.go_on >= self.escalate else "escalate"

    @property
    def why(self) -> str:
        again = f", and {self.go_on:.0%} for another attempt" if self.go_on > 0 else ""
        return (
            f"After its cost, the larger model is worth {self.escalate:.0%} of a right answer, "
            f"against {self.stop:.0%} for stopping{again}."
        )


def prospects(state: LoopState, feeling: Feeling) -> Prospects | None:
    """The value of computation of each action. None where there is no larger model to ask."""
    context, config = state.context, state.config
    if context.larger is None or _has_gone_up(state) or not (context.larger.is_usable or state.attempts):
        return None
    trust, kind, larger = context.policy.trust, context.task.form.kind, config.escalation.strategy
    outlook = trust.score(relative(state.monitor.cues, trust.cue_norms))
    name = state.chooser.choose(feeling).strategy if state.chooser.candidates() else None
    costs = {each: trust.profiles[each].cost for each in (trust.best(kind), name or larger)}
    costs[larger] = trust.profiles[larger].cost * context.larger.price_ratio
    price = config.cost.token_price
    if price is None:
        # A user who names a larger model values a right answer more, so its cost lowers the price of a token.
        # Under a promise of a match, the audit decides on all but the plainest cases.
        thrift = config.priors.escalation["thrift_before_audit" if config.escalation.match else "thrift"]
        thrift *= config.cost.thrift * config.effort_level.price
        price = thrift / math.sqrt(costs[trust.best(kind)] * costs[larger])

    def witness(strategy: str, echo: float) -> Witness:
        knows = trust.dependence.knows(np.array([trust.expected(kind, strategy, outlook)]))[0]
        answers = 1.0 if strategy == larger else trust.skills[kind][strategy].answers
        return Witness(knows * answers, echo, price * costs[strategy])

    same_method, other_method, _ = trust.dependence.echoes
    methods = {config.strategies[each].family for each in state.chooser.candidates()} - {RECALL}
    belief, dear = own_standing(state.verifier.episode, trust, config.strategies).belief, witness(larger, 0.0)
    if context.larger.repeats.is_doubted:
        dear = replace(dear, knows=dear.knows * math.sqrt(context.larger.repeats.rate))
    judged = partial(corrected, agent=context.policy.agent, kind=kind)
    go_on = -math.inf
    if name and (left := min(state.attempts_left, _LOOKS_AHEAD)) > 0:
        echo = other_method if len(methods) > 1 and len(state.attempts) < len(methods) else same_method
        go_on = value_of_next(belief, [witness(name, echo)] * left, dear, judged)
    stop = judged(belief).leader
    if len(state.attempts) == 1 and go_on > -math.inf:
        # Beside the larger model a second opinion is cheap, and without labels a lone attempt is overrated.
        stop = min(stop, go_on - 1e-9)
    return Prospects(stop, go_on, value_of_last(judged(belief), dear))


def is_spot_check(state: LoopState) -> bool:
    """Whether a problem goes up although its answer is trusted, so that the store learns if it should be."""
    context = state.context
    if not (context.larger and context.learning) or context.labels_coming or context.shared_budget:
        return False
    if context.larger.repeats.is_doubted or _has_gone_up(state):
        return False
    share = state.config.priors.escalation["spot_checks"] / math.sqrt(1 + context.policy.seen)
    if len({each.group for each in state.attempts} - {None}) > 1:
        share *= _MORE_CHECKS_AFTER_DISSENT
    return (
        state.config.escalation.match is None and random.Random(f"spot check {context.seed}").random() < share
    )


def escalate(state: LoopState, feeling: Feeling | None, why: str, reason: str = ESCALATED) -> Steps[Ending]:
    """One attempt by the larger model, which joins the witnesses. If it fails, their answer stands."""
    context, verifier, name = state.context, state.verifier, state.config.escalation.strategy
    assert context.larger
    theirs = replace(context, spent=Tokens(), is_larger=True, supply=None)
    ceiling = None
    try:
        theirs.abilities = context.larger.reach()
        attempts = yield from Generator(theirs).run(name, controls_for(theirs, name, []))
        ceiling = yield from _tested(theirs, attempts[0], verifier.answer)
    except OutOfBudget:
        if verifier.glance and not state.cycles:
            state.note(feeling, _ONLY_GLANCE, verifier.adopt_glance())
        raise
    except BackendError as error:
        if error.passing:
            if verifier.glance and not (state.cycles or state.chooser.candidates()):
                state.note(feeling, _ONLY_GLANCE, verifier.adopt_glance())
            return Ending(NOT_ESCALATED, f"The larger model was wanted, but failed: {error}")
        # Asking again would fail in the same way, so the failure counts as the larger model's attempt.
        attempts = [Attempt(name, Controls(), "", None, "stop", theirs.spent)]
        why += f" It failed: {error}"
    finally:
        context.spent += theirs.spent
        context.spent_on_larger += theirs.spent
    attempt, must_match = replace(attempts[0], working=""), state.config.escalation.match is not None
    # An answer in doubt is no witness, and so teaches the store nothing, unless it has to end the loop.
    if ceiling is None or (must_match and not state.attempts):
        (attempt,) = yield from verifier.judge([attempt], ask=False)
    if ceiling is None:
        confidence, is_better = verifier.confidence_in(attempt.answer), not attempt.is_objected_to
    else:
        confidence, is_better = ceiling, ceiling > verifier.confidence
        why += " Its answer is in doubt, since it does not always give the same one."
    decides = attempt.answer is not None and (must_match or is_better)
    state.note(feeling, why, [attempt], (attempt.answer, confidence) if decides else None)
    return Ending(reason, "The larger model was asked.")


def _tested(theirs: Context, attempt: Attempt, own_answer: str | None) -> Steps[float | None]:
    """Where the larger model contradicts ours, ask it again, until it has proved to stand by its answers.

    Returns how likely its answer can be at most, or None where there is no reason to doubt it.
    """
    assert theirs.larger
    repeats, same = theirs.larger.repeats, equality_for(theirs.task.question, theirs.task.answer_form)
    if attempt.answer is None or same(own_answer, attempt.answer):
        # If agreements reached the store before the contradictions under test, it would trust ours too much.
        yield []
        while repeats.pending:
            yield []
        return None
    while repeats.is_awaited:
        yield []
    if repeats.is_proven:
        return None
    again, name = None, attempt.strategy
    repeats.pending += 1
    try:
        with suppress(BackendError, OutOfBudget):
            again, *_ = yield from Generator(theirs).run(name, controls_for(theirs, name, [attempt]))
    finally:
        repeats.pending -= 1
    was_doubted, is_same = repeats.is_doubted, bool(again and same(again.answer, attempt.answer))
    if again:
        repeats.asked, repeats.same = repeats.asked + 1, repeats.same + is_same
    if repeats.is_doubted and not was_doubted:
        log.warning(
            "the larger model repeated its own answer in only %d of %d tests, so it is now believed less "
            "and asked less often",
            repeats.same,
            repeats.asked,
        )
    if again and not is_same:
        return repeats.rate / 2
    # Two attempts agree at least as often as both are right.
    return math.sqrt(repeats.rate) if repeats.is_doubted else None


def _has_gone_up(state: LoopState) -> bool:
    return any(is_larger(attempt.strategy) for cycle in state.cycles for attempt in cycle.attempts)
