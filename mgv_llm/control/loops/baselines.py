"""The loops that people write themselves, for the benchmark to compare with. None of them learns."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np
from scipy.special import betainc

from mgv_llm.answers import visible
from mgv_llm.control.loops.state import Ending, LoopState
from mgv_llm.core.config.settings import BaselineConfig
from mgv_llm.core.protocol.requests import Request, Steps
from mgv_llm.core.protocol.stops import END_THINK
from mgv_llm.core.records.result import PASS_MARK, Attempt, Controls, Exit, Probe
from mgv_llm.core.records.signals import Signals
from mgv_llm.generate.effort import allowance_for, baseline_temperature, temperatures
from mgv_llm.generate.probing import SUMMING_UP, Pause, ThoughtWatch
from mgv_llm.generate.prompts import first_request, follow_up
from mgv_llm.verify.asking import SELF_CHECK, for_review, self_check
from mgv_llm.verify.witnesses import grouped

_CRITIQUE = 'Check that solution for mistakes. Describe any that you find, or reply "No mistakes."'
_REFINE = "Using that feedback, solve the problem again.\n\n"
_EVERY = 64  # tokens between pauses, as in Dynasor
_DEER_TOKENS = 20
_BOX_END = re.compile(r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}")


def single(state: LoopState) -> Steps[Ending]:
    """One greedy attempt."""
    attempt = yield from _attempt(state, _likeliest(state))
    state.note(None, "The fixed strategy, once.", [attempt], (attempt.answer, _fluency(attempt)))
    return Ending("attempts", "One attempt is all that this controller makes.")


def generate_verify(state: LoopState) -> Steps[Ending]:
    """Generate, ask the model whether that is right, and try again if not. The best-rated answer stands."""
    settings = state.config.baseline
    prompt = first_request(state.context, state.config.strategies[settings.strategy]).prompt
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
    first = request = first_request(state.context, state.config.strategies[settings.strategy])
    why = "The fixed strategy."
    leader: tuple[str | None, float] = None, 0.0
    for done in range(1, settings.rounds + 1):
        attempt = yield from _attempt(state, _likeliest(state), request)
        leader = leader if attempt.answer is None else (attempt.answer, _fluency(attempt))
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


def _fluency(attempt: Attempt) -> float:
    """The geometric mean of the tokens' probabilities: the usual uncalibrated confidence."""
    logprob = attempt.signals.logprob
    return 0.0 if attempt.answer is None else 0.5 if logprob is None else math.exp(logprob)


def self_consistency(state: LoopState) -> Steps[Ending]:
    """A majority vote over a fixed number of samples (Wang et al. 2023)."""
    attempts = yield from _sample(state, state.config.baseline.samples)
    state.note(None, "A fixed number of samples.", attempts, _vote(attempts))
    return Ending("attempts", "All samples were drawn.")


def adaptive_consistency(state: LoopState) -> Steps[Ending]:
    """Sample until the Beta criterion is sure of the majority (Aggarwal et al. 2023)."""
    certainty = state.config.baseline.certainty
    return (
        yield from _vote_until(
            state, lambda first, second: 1 - betainc(first + 1, second + 1, 0.5) >= certainty
        )
    )


def vote_lead(state: LoopState) -> Steps[Ending]:
    """Sample until one answer is k votes ahead."""
    return (yield from _vote_until(state, lambda first, second: first - second >= state.config.baseline.lead))


def deepconf(state: LoopState) -> Steps[Ending]:
    """Keep the samples whose least confident stretch is most confident, and weight their votes by it.

    This is the offline form of Fu et al. 2025. Without log-probabilities it is a plain vote.
    """
    attempts = yield from _sample(state, state.config.baseline.samples)

    def certainty(attempt: Attempt) -> float:
        return attempt.signals.certainty or 1.0

    answered = [each for each in attempts if each.answer is not None]
    # A percentile, as in the authors' code, so that samples of equal confidence stay or go together.
    bar = np.quantile([*map(certainty, answered)] or [0.0], 1 - state.config.baseline.keep)
    kept = [each for each in answered if certainty(each) >= bar]
    state.note(None, f"The {len(kept)} most confident samples vote.", attempts, _vote(kept, certainty))
    return Ending("attempts", "All samples were drawn.")


def top_two(votes: Iterable[int]) -> tuple[int, int]:
    """The votes of the leading answer and of the runner-up, with 0 for one that does not exist."""
    first, second, *_ = [*sorted(votes, reverse=True), 0, 0]
    return first, second


def _vote_until(state: LoopState, settled: Callable[[int, int], bool]) -> Steps[Ending]:
    for _ in range(state.config.baseline.samples):
        attempts = yield from _sample(state, 1)
        state.note(None, "One more sample.", attempts, _vote(state.attempts))
        first, second = top_two(map(len, grouped(state.attempts)))
        if settled(first, second):
            return Ending("settled", f"The vote stood at {first} to {second}.")
    return Ending("attempts", "All samples were drawn.")


def _sample(state: LoopState, count: int) -> Steps[list[Attempt]]:
    controls = Controls(baseline_temperature(state.context), samples=count)
    attempts = yield from state.generator.run(state.config.baseline.strategy, controls)
    return [state.verifier.count(attempt) for attempt in attempts]


def _vote(
    attempts: Sequence[Attempt], weight: Callable[[Attempt], float] = lambda _: 1.0
) -> tuple[str | None, float]:
    """The winner, the earliest of equals, and its share of the weight."""
    winner = max(grouped(attempts), key=lambda group: sum(map(weight, group)), default=None)
    return (
        (winner[0].answer, sum(map(weight, winner)) / sum(map(weight, attempts))) if winner else (None, 0.0)
    )


class _Rule:
    """Ends one thought early. Without a thought to pause, such a baseline is one plain attempt.

    A probe's `knowing` is the rule's own confidence in its answer.
    """

    def __init__(self, settings: BaselineConfig) -> None:
        self.settings, self.probes = settings, list[Probe]()

    def stretch(self, at: int) -> int:
        return _EVERY

    def noted(self, probe: Probe, ends: bool) -> Exit | None:
        self.probes.append(replace(probe, verdict="sure" if ends else None))
        return self.probes[-1].verdict


class _FixedBudget(_Rule):
    def stretch(self, at: int) -> int:
        return self.settings.thinking_budget

    def read(self, pause: Pause) -> Steps[Exit | None]:
        yield from ()
        return "sure"


class _Dynasor(_Rule):
    def read(self, pause: Pause) -> Steps[Exit | None]:
        answer, count = (yield from pause.probe()).answer, self.settings.dynasor_probes
        answers = [*(each.answer for each in self.probes if each.answer is not None), answer]
        alike = answers[-count:].count(answer) * (answer is not None)
        return self.noted(Probe(pause.at, answer, knowing=alike / count), alike == count)


class _Deer(_Rule):
    def read(self, pause: Pause) -> Steps[Exit | None]:
        if (turn := pause.latest.text.rfind("Wait")) < 0:
            return None
        thought = pause.draft.text[: len(pause.draft.text) - len(pause.latest.text) + turn]
        reply = yield from pause.follow(thought + SUMMING_UP, _DEER_TOKENS)
        if not ((box := _BOX_END.match(reply.text)) and reply.tokens):
            return None
        starts = itertools.accumulate((len(each.text) for each in reply.tokens), initial=0)
        confidence = fmean(
            math.exp(x.logprob) for x, at in zip(reply.tokens, starts, strict=False) if at < box.end()
        )
        pause.statement, needed = f"The answer is $\\boxed{box[0]}$", self.settings.deer_confidence
        ends = confidence > needed and (END_THINK in reply.text or not self.settings.deer_closes)
        answer = pause.shown.read(pause.statement).answer
        return self.noted(Probe(pause.at, answer, knowing=round(confidence, 6), threshold=needed), ends)


def fixed_budget(state: LoopState) -> Steps[Ending]:
    """Close the thought after a fixed number of tokens (Muennighoff et al. 2025)."""
    return _one_thought(state, _FixedBudget)


def dynasor(state: LoopState) -> Steps[Ending]:
    """End the thought once several probes in a row give one answer (Fu et al. 2025)."""
    return _one_thought(state, _Dynasor)


def deer(state: LoopState) -> Steps[Ending]:
    """At each "Wait", end the thought if a trial answer's tokens are likely enough (Yang et al. 2025)."""
    return _one_thought(state, _Deer)


def _one_thought(state: LoopState, rule: Callable[[BaselineConfig], ThoughtWatch]) -> Steps[Ending]:
    settings, controls = state.config.baseline, Controls(baseline_temperature(state.context))
    (attempt,) = yield from state.generator.run(settings.strategy, controls, watch=lambda: rule(settings))
    attempt = state.verifier.count(attempt)
    confidence = next((each.knowing for each in reversed(attempt.probes) if each.held), _fluency(attempt))
    state.note(None, "One thought, under a fixed rule.", [attempt], (attempt.answer, confidence))
    return Ending("attempts", "One attempt is all that this controller makes.")
