"""Baselines that work on one answer at a time. None of them monitors, cuts or learns."""

import math
from dataclasses import replace

from mgv_llm.answers import visible
from mgv_llm.control.loops.state import Ending, LoopState
from mgv_llm.core.protocol.requests import Request, Steps
from mgv_llm.core.records.result import PASS_MARK, Attempt, Controls
from mgv_llm.core.records.signals import Signals
from mgv_llm.generate.allowance import allowance_for
from mgv_llm.generate.prompts import follow_up
from mgv_llm.generate.sampling import baseline_temperature, temperatures
from mgv_llm.verify.asking import SELF_CHECK, for_review, self_check

_CRITIQUE = 'Check that solution for mistakes. Describe any that you find, or reply "No mistakes."'
_REFINE = "Using that feedback, solve the problem again.\n\n"


def single(state: LoopState) -> Steps[Ending]:
    """One greedy attempt."""
    attempt = yield from _attempt(state, _likeliest(state))
    state.note(None, "The fixed strategy, once.", [attempt], (attempt.answer, fluency(attempt)))
    return Ending("attempts", "One attempt is all that this controller makes.")


def generate_verify(state: LoopState) -> Steps[Ending]:
    """Generate, ask the model whether that is right, and try again if not. The best-rated answer stands."""
    settings = state.config.baseline
    prompt = state.generator.request(settings.strategy).prompt
    best: tuple[str | None, float] = None, 0.0
    for done in range(settings.rounds):
        attempt = yield from _attempt(
            state, Controls(baseline_temperature(state.context)) if done else _likeliest(state)
        )
        if attempt.answer is not None and best[0] is None:
            best = attempt.answer, 0.0
        state.note(None, "The fixed strategy.", [attempt], best)  # it stands if the budget ends in the check
        if attempt.answer is None:
            continue
        if (yes := (yield from self_check(state.context, prompt, attempt))) is None:
            continue
        best = max(best, (attempt.answer, yes), key=lambda rated: rated[1])
        state.cycles.pop()
        state.verifier.add_signals(Signals(self_check=yes))
        checked = replace(state.attempts[-1], checks={SELF_CHECK: yes})
        state.note(None, "The fixed strategy.", [checked], best, threshold=PASS_MARK)
        if yes >= PASS_MARK:
            return Ending("verified", "The model judged its answer correct.")
    return Ending("attempts", "The model accepted none of its answers.")


def self_refine(state: LoopState) -> Steps[Ending]:
    """Critique and rewrite until the model finds no mistake (Madaan et al. 2023)."""
    settings = state.config.baseline
    first = request = state.generator.request(settings.strategy)
    why = "The fixed strategy."
    leader: tuple[str | None, float] = None, 0.0
    for done in range(1, settings.rounds + 1):
        attempt = yield from _attempt(state, _likeliest(state), request)
        leader = leader if attempt.answer is None else (attempt.answer, fluency(attempt))
        state.note(None, why, [attempt], leader)
        if done == settings.rounds:
            break
        asked = replace(follow_up(for_review(request.prompt), attempt.text, _CRITIQUE), think=False)
        room = allowance_for(state.context, settings.strategy).reply
        critique = visible((yield from state.context.ask(Request(asked, room))).text)
        if "no mistake" in critique.lower():
            return Ending("verified", "The model found no mistake.")
        again = follow_up(asked, critique, _REFINE + first.prompt.message)
        request = replace(first, prompt=replace(first.prompt, message=again.message, turns=again.turns))
        why = f"Rewritten after the critique: {critique.strip()}"
    return Ending("attempts", "Reached the limit on rounds.")


def _likeliest(state: LoopState) -> Controls:
    """The config's lowest temperature, 0 by default. A thinking model would go in circles at that."""
    context = state.context
    return Controls(baseline_temperature(context) if context.abilities.thinks else min(temperatures(context)))


def _attempt(state: LoopState, controls: Controls, request: Request | None = None) -> Steps[Attempt]:
    (attempt,) = yield from state.generator.run(state.config.baseline.strategy, controls, request=request)
    return state.verifier.count(attempt)


def fluency(attempt: Attempt) -> float:
    """The geometric mean of the tokens' probabilities: the usual uncalibrated confidence."""
    logprob = attempt.signals.logprob
    return 0.0 if attempt.answer is None else 0.5 if logprob is None else math.exp(logprob)
