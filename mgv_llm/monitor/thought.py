"""The Monitor inside a thought: each probe feeds two counters, for and against knowing the answer."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

from mgv_llm.answers import equality_for
from mgv_llm.core.config import Config
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.rational.regression import sigmoid
from mgv_llm.core.records.context import Context
from mgv_llm.core.records.result import Exit, Probe
from mgv_llm.generate.probing import LIKELY, Pause

# Each pause reads the whole thought from the cache again, so pauses grow rarer as the thought grows.
_GROWTH = 0.15


class ThoughtMonitor:
    """Watches one thought. `earlier` holds the answers that this problem's other thoughts ended with."""

    def __init__(self, context: Context, earlier: Sequence[str]) -> None:
        self._context, self._earlier = context, earlier
        self._same = equality_for(context.task.question, context.task.answer_form)
        self._is_check = False  # the thought is left to finish, to show whether its exit would have held
        self.probes: list[Probe] = []

    def stretch(self, at: int) -> int:
        return stretch(at, self._context.config)

    def read(self, pause: Pause) -> Steps[Exit | None]:
        context, forced = self._context, (yield from pause.probe())
        tokens = forced.tokens if forced.answer is not None else ()
        probe = Probe(
            pause.at,
            forced.answer,
            round(math.exp(sum(token.logprob for token in tokens)), 7) if tokens else None,
            round(sum(token.entropy for token in tokens), 7) if tokens else None,
            None if pause.entropy is None else round(pause.entropy, 4),
        )
        rule = context.policy.exits[context.task.form.kind]
        # A second look costs tokens too, so it is taken only where a yes would end the thought.
        if counters([*self.probes, replace(probe, closes=True)], context)[0] >= rule.knowing:
            probe = replace(probe, closes=(yield from pause.would_close()))
        knowing, against = counters([*self.probes, probe], context)
        verdict: Exit | None = None
        if probe.answer is not None and knowing >= LIKELY and self._bears_out(probe.answer):
            verdict = "confirms"
        elif probe.answer is not None and knowing >= rule.knowing:
            verdict = "sure"
        elif against >= rule.against:
            verdict = "gave_up"
        self.probes.append(
            replace(probe, knowing=knowing, against=against, threshold=rule.knowing, verdict=verdict)
        )
        self._is_check = self._is_check or (verdict is not None and context.draws_check(rule.checks))
        return None if self._is_check else verdict

    def _bears_out(self, answer: str) -> bool:
        return any(self._same(answer, each) for each in self._earlier)


def stretch(at: int, config: Config) -> int:
    """The tokens until the next pause, in a thought that has `at` so far."""
    return max(config.monitor.pause_tokens, round(_GROWTH * at))


def counters(probes: Sequence[Probe], context: Context) -> tuple[float, float]:
    """FOK+ and FOK−, from 0 to 1: that the thought will end with the last answer, and that it will fail."""
    features, priors = features_of(probes), context.config.priors
    knowing, against = (
        round(sigmoid(sum(weight * features.get(name, 0.0) for name, weight in weights.items())), 6)
        for weights in (priors.counter_for, priors.counter_against)
    )
    return (0.0 if probes[-1].answer is None else knowing), against


def features_of(probes: Sequence[Probe]) -> dict[str, float]:
    """What the probes so far show. One that brought no answer adds only to the length."""
    found = {"intercept": 1.0, "length": math.log(probes[-1].at / 1000)}
    if not (answered := [each for each in probes if each.answer is not None]):
        return found
    last = answered[-1]
    run = [*itertools.takewhile(lambda each: each.answer == last.answer, reversed(answered))]
    return found | {
        "odds": last.odds,
        "earlier_odds": run[1].odds if run[1:] else 0.0,
        "stability": math.log(len(run)),
        "closes": 0.0 if last.closes is None else 1.0 if last.closes else -1.0,
        "mean_odds": fmean(each.odds for each in answered),
        "answers": math.log(len({each.answer for each in answered})),
        "thought_entropy": 0.0 if last.thought_entropy is None else last.thought_entropy - 0.5,
    }
