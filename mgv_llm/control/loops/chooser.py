"""The choice of the next strategy: how likely it is to succeed here, against its cost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from mgv_llm.control.loops.depth import Depth
from mgv_llm.core.config.strategy import RECALL
from mgv_llm.core.rational.regression import logit
from mgv_llm.core.records.context import Context
from mgv_llm.core.records.result import Controls, Feeling
from mgv_llm.generate.effort import controls_for
from mgv_llm.monitor.cues import reading_of, relative
from mgv_llm.verify.verifier import Verifier

_EXPLORATION_WITHOUT_LABELS = 0.3  # explore less without labels, because an unlabelled try teaches less
_NEEDS_EXAMPLES = 0.5  # the difficulty from which worked examples are worth their prompt tokens
# A strategy that has repeated one text this many times is not asked again.
_MOST_REPEATS = 2


@dataclass(frozen=True, slots=True)
class Choice:
    strategy: str
    controls: Controls
    success: float  # P(it knows the answer), before any attempt at this problem
    why: str


class Chooser:
    def __init__(self, context: Context, verifier: Verifier, cues: Mapping[str, float]) -> None:
        self._context, self._verifier, self._cues = context, verifier, cues
        self.depth = Depth(context, verifier)
        share = 1.0 if context.labels_coming else _EXPLORATION_WITHOUT_LABELS if context.learning else 0.0
        # Thompson sampling: one draw a problem for each strategy, in standard deviations of its skill.
        draws = share * context.random.standard_normal(len(context.config.strategies))
        self._draws = dict(zip(context.config.strategies, draws.tolist(), strict=True))

    def candidates(self) -> list[str]:
        """The strategies that can still give something new, at the present depth of thinking."""
        return self.depth.narrowed(self.unspent())

    def unspent(self) -> list[str]:
        """The strategies that can still give something new. A bare answer is one only if nothing else is."""
        usable, strategies = self._context.usable, self._context.config.strategies
        reasoning = [name for name in usable if strategies[name].family != RECALL]
        return [name for name in reasoning or usable if not self._is_spent(name)]

    def successes(self, names: Sequence[str]) -> dict[str, float]:
        """For each strategy, P(it knows the answer) on a problem with this reading."""
        trust, kind = self._context.policy.trust, self._context.task.form.kind
        cues = relative(self._cues, trust.cue_norms)
        outlook, reading, skills = trust.score(cues), reading_of(cues), trust.skills[kind]
        return {
            name: trust.chance(kind, name, outlook + skills[name].suits.get(reading, 0)) for name in names
        }

    def choose(self, feeling: Feeling, among: Sequence[str] | None = None) -> Choice:
        """The strategy with the best log-odds of success, less two charges.

        One is for its cost, and fades as the problem gets harder. The other is for each earlier attempt by
        its method, since a method tends to repeat its own mistakes.
        """
        context, earlier = self._context, self._verifier.attempts
        strategies, priors, trust = context.config.strategies, context.config.priors, context.policy.trust
        successes = self.successes(among or self.candidates() or context.usable or [*strategies])
        methods = [strategies[each.strategy].family for each in earlier]
        skills, thrift = trust.skills[context.task.form.kind], (1 - feeling.difficulty) ** 2

        def value(name: str) -> float:
            return (
                logit(successes[name])
                + self._draws[name] * skills[name].doubt
                - priors.cost_weight * thrift * math.log(trust.profiles[name].cost)
                - priors.repeat_penalty * methods.count(strategies[name].family)
            )

        names = self._worth_their_prompts(successes, feeling)
        if earlier and earlier[-1].finish == "cut":
            names = [name for name in names if name != earlier[-1].strategy] or names
        kinds = {name: strategies[name].kind for name in names}
        if any(each.signals.slip for each in earlier) and "calculator" in kinds.values():
            names = [name for name in names if kinds[name] != "text"]  # its own sums have proved unreliable
        name = max(names, key=value)
        why = (
            f"{name} is the best {'second opinion' if earlier else 'start'} for its cost: expected to be "
            f"right {successes[name]:.0%} of the time, for about {trust.profiles[name].tokens:.0f} tokens."
        )
        controls = replace(controls_for(context, name, earlier), reasoning=self.depth.effort_for(name))
        return Choice(name, controls, successes[name], self.depth.reason + why)

    def _worth_their_prompts(self, successes: Mapping[str, float], feeling: Feeling) -> list[str]:
        """Worked examples are sent on a hard problem, or where they beat every strategy without them."""
        strategies = self._context.config.strategies
        plain = max(
            (chance for name, chance in successes.items() if not strategies[name].examples), default=0
        )
        return [
            name
            for name, chance in successes.items()
            if not strategies[name].examples or chance > plain or feeling.difficulty >= _NEEDS_EXAMPLES
        ]

    def _is_spent(self, name: str) -> bool:
        """Whether this strategy would only repeat an earlier attempt, or write a program after one looped."""
        settings, attempts = self._context.config, self._verifier.episode.attempts
        if settings.strategies[name].kind == "python" and any(x.signals.timed_out for x in attempts):
            return True
        # A glance that gave no answer may only have had too little room, so it does not count.
        heard = (x for x in attempts if x.answer is not None or not x.signals.glance)
        own = [each for each in heard if each.strategy == name]
        # Asking for the bare answer again shows nothing new, and neither does a second greedy attempt.
        if settings.strategies[name].family == RECALL or not any(settings.generation.temperatures):
            return bool(own)
        return len(own) > _MOST_REPEATS and all(each.signals.repeat for each in own[1:])
