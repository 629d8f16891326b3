"""Baselines that end one thought early by a fixed rule. Without a thought to pause, each is one attempt."""

import itertools
import math
import re
from collections.abc import Callable
from dataclasses import replace
from statistics import fmean

from mgv_llm.control.loops.baselines.sequential import fluency
from mgv_llm.control.loops.state import Ending, LoopState
from mgv_llm.core.config.settings import BaselineConfig
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.protocol.stops import END_THINK
from mgv_llm.core.records.result import Controls, Exit, Probe
from mgv_llm.generate.probing import SUMMING_UP, Pause, ThoughtWatch
from mgv_llm.generate.sampling import baseline_temperature

_EVERY = 64  # tokens between pauses, as in Dynasor
_DEER_TOKENS = 20
_BOX_END = re.compile(r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}")


class _Rule:
    """A probe's `knowing` is the rule's own confidence in its answer."""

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
    confidence = next((each.knowing for each in reversed(attempt.probes) if each.held), fluency(attempt))
    state.note(None, "One thought, under a fixed rule.", [attempt], (attempt.answer, confidence))
    return Ending("attempts", "One attempt is all that this controller makes.")
