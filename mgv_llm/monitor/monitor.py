"""The Monitor: cues to difficulty and the two counters of the feeling of knowing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mgv_llm.backends.protocol.requests import Reply, Request, Steps
from mgv_llm.config.thinking import is_quick
from mgv_llm.monitor.cues import HIDDEN, Look, cues_of
from mgv_llm.records.context import Context
from mgv_llm.records.policy import ENOUGH_TO_ASSESS
from mgv_llm.records.result import CLOSED, PASS_MARK, Attempt, Feeling

_MANY_SENTENCES = 4.5  # each of which, of whatever subject, is likely to take a step


class Monitor:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._enabled = context.config.monitor.enabled
        self.cues = cues_of(Look(context.task), {}) if self._enabled else {}

    def probe(self, request: Request, limit: int | None = None) -> Steps[Reply | None]:
        """Read the problem and the first few tokens of `request`, which an attempt can carry on from."""
        if not self._enabled:
            return None
        context = self._context
        reply = (yield from self._first_tokens(request, limit)) if context.abilities.logprobs else None
        self.cues |= cues_of(Look(context.task, reply), context.signals)
        return reply

    def feeling(self) -> Feeling:
        """The reading before any attempt: assessed from knowledge if there is enough, else felt."""
        context, trust = self._context, self._context.policy.trust
        assess, outlook = context.policy.seen >= ENOUGH_TO_ASSESS, trust.score(self.cues)
        # Where thinking is a choice, the difficulty says how much it is needed.
        names = [*filter(is_quick, context.usable)] or context.usable
        difficulty = 1 - max(trust.chance(context.task.form.kind, name, outlook) for name in names)
        # Each source adds to both counters by itself, so their sum says how much evidence there is.
        plus, minus = 1 - difficulty, difficulty
        if "top" in self.cues:
            plus += self.cues["top"]
            minus += 1 - math.exp(-self.cues["entropy"])
        if assess and "familiarity" in self.cues:
            plus += self.cues["familiarity"] * self.cues["recalled_success"]
            minus += self.cues["familiarity"] * (1 - self.cues["recalled_success"])
        diagnosis = diagnose(difficulty, self.cues, None) if self._enabled else "routine"
        return Feeling(difficulty, plus, minus, diagnosis, "assess" if assess else "feel")

    def update(self, feeling: Feeling, attempts: Sequence[Attempt], confidence: float) -> Feeling:
        """The reading after a round whose best answer has this confidence. Neither counter ever falls."""
        if not self._enabled:
            return feeling
        plus = feeling.fok_plus + sum(confidence for attempt in attempts if attempt.answer is not None)
        minus = feeling.fok_minus + sum(
            1.0 if attempt.answer is None else 1 - confidence for attempt in attempts
        )
        difficulty = (feeling.difficulty + 1 - confidence) / 2
        return Feeling(difficulty, plus, minus, diagnose(difficulty, self.cues, attempts[-1]), feeling.mode)

    def _first_tokens(self, request: Request, limit: int | None) -> Steps[Reply]:
        settings, abilities = self._context.config.monitor, self._context.abilities
        probe = replace(
            request,
            max_tokens=min(settings.probe_tokens, request.max_tokens, *(() if limit is None else (limit,))),
            score=self._context.task.question if abilities.scores else "",
            hidden=settings.hidden_probe and abilities.hidden and self._context.wants(HIDDEN),
        )
        return (yield from self._context.ask(probe))


def diagnose(difficulty: float, cues: Mapping[str, float], last: Attempt | None) -> str:
    """What kind of trouble a feeling of difficulty points to: the first phase of Flavell's selection."""
    if last and last.signals.get("arithmetic", 1.0) < 1:
        return "hard_arithmetic"
    if last and (last.answer is None or last.finish != "stop" or last.signals.get(CLOSED)):
        return "unsure_how"
    if last and last.signals.get("coverage", 1.0) < PASS_MARK:
        return "many_steps"
    if difficulty < 0.35:
        return "routine"
    if cues["fractions"] or cues["digits"] > math.log(4):  # a number above a thousand
        return "hard_arithmetic"
    if cues["sentences"] > math.log(_MANY_SENTENCES):
        return "many_steps"
    return "unfamiliar" if cues.get("surprisal", 0.0) > 3.0 else "unsure_how"
