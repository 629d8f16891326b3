"""The Monitor: a glance at the answer, to difficulty and the two counters of the feeling of knowing."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from statistics import fmean

from mgv_llm.core.config.priors import Priors
from mgv_llm.core.config.strategy import RECALL
from mgv_llm.core.config.thinking import is_quick
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.rational.regression import logit, sigmoid
from mgv_llm.core.records.context import Context
from mgv_llm.core.records.policy import ENOUGH_TO_ASSESS
from mgv_llm.core.records.result import PASS_MARK, Attempt, Feeling, Trace
from mgv_llm.errors import BackendError
from mgv_llm.monitor.cues import KNOWING, Look, cues_of, relative
from mgv_llm.monitor.glance import felt_at_a_glance, glance
from mgv_llm.monitor.thought import ThoughtMonitor

ROUTINE = 0.35  # a problem of less difficulty is called easy
_MANY_SENTENCES = 4.5  # a question with more sentences is likely to need many steps
_SPARES = 0.5  # the share of an attempt that a right bare answer saves, on average
_LONG_ATTEMPT = 4000  # tokens


class Monitor:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._enabled = context.config.monitor.enabled
        self.cues = cues_of(Look(context.task), {}) if self._enabled else {}
        self._felt: float | None = None  # at the glance

    def glance(self, limit: int | None = None) -> Steps[Attempt | None]:
        """The model's bare answer, where that is worth asking for. The cues are read either way."""
        if not self._enabled:
            return None
        context, attempt, reply = self._context, None, None
        room = min(context.config.monitor.probe_tokens, math.inf if limit is None else limit)
        if room and (name := self._glancing_strategy()):
            try:
                attempt, reply = yield from glance(context, name, int(room))
            except BackendError as error:
                if error.passing:  # a lasting refusal may concern this request alone, so the attempts go on
                    raise
        self.cues |= cues_of(Look(context.task, reply), context.signals)
        if attempt and attempt.signals.sureness is not None:
            self._felt = felt_at_a_glance(attempt)
            self.cues[KNOWING] = round(knowing(attempt.signals.sureness, context.config.priors), 6)
        return attempt

    def feeling(self, recall: float | None = None) -> Feeling:
        """The reading before any reasoning. `recall` is the chance that the glance's answer is right.

        The counters are for and against knowing the answer already, by the glance's own tokens where they
        have signals. The difficulty is the chance that the best single way of answering fails.
        """
        context, trust = self._context, self._context.policy.trust
        outlook, form = trust.score(relative(self.cues, trust.cue_norms)), context.task.form
        names = self._reasoning() or ([] if recall is not None else context.usable)
        # If thinking can be switched off, the difficulty is that of answering without it.
        knows = [trust.chance(form.kind, name, outlook) for name in [*filter(is_quick, names)] or names]
        guess = 1 / form.options if form.options else 0.0
        difficulty = 1 - max([recall or 0.0, *(each + (1 - each) * guess for each in knows)])
        plus = next(each for each in (self._felt, recall, 1 - difficulty) if each is not None)
        diagnosis = diagnose(difficulty, self.cues, None) if self._enabled else "routine"
        assess = context.policy.seen >= ENOUGH_TO_ASSESS
        return Feeling(difficulty, plus, 1 - plus, diagnosis, "assess" if assess else "feel")

    def thought_watch(self, earlier: Sequence[Attempt]) -> Callable[[], ThoughtMonitor] | None:
        """What makes each new thought's reader. Quick answers share mistakes, so only thoughts confirm."""
        if not self._enabled or self._context.config.monitor.whole_thoughts:
            return None
        answers = [x.answer for x in earlier if x.answer is not None and x.signals.closed is False]
        return partial(ThoughtMonitor, self._context, answers)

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

    def _reasoning(self) -> list[str]:
        strategies = self._context.config.strategies
        return [name for name in self._context.usable if strategies[name].family != RECALL]

    def _glancing_strategy(self) -> str | None:
        """Without probabilities a glance is only a witness, and must be right often enough to pay."""
        context, strategies = self._context, self._context.config.strategies
        abilities, trust, kind = context.abilities, context.policy.trust, context.task.form.kind
        name = next((each for each in context.usable if strategies[each].family == RECALL), None)
        if name is None or (abilities.thinks and (strategies[name].think or not abilities.skips_thinking)):
            return None
        if abilities.logprobs or context.retries_skipped or not (others := self._reasoning()):
            return name
        usual = max(others, key=lambda each: (is_quick(each), trust.chance(kind, each)))
        saving = _SPARES * trust.chance(kind, name) * trust.profiles[usual].cost
        return name if saving > trust.profiles[name].cost else None


def difficulty_of(trace: Trace) -> float:
    """How hard a problem proved: the share of its answers that differ, and the length of its attempts.

    It reads nothing but the trace, so it does not depend on what the store knew at the time.
    """
    if not trace.attempts:
        return 1.0
    agreeing = {each.group for each in trace.agreeing} | {
        each.group for each in trace.witnesses if each.answer == trace.answer
    }
    dissent = [float(each.group is None or each.group not in agreeing) for each in trace.witnesses]
    tokens = fmean(each.tokens.generated for each in trace.attempts)
    # The length counts as one more attempt, which dissents more surely the longer it is.
    return round(fmean([*dissent, tokens / (tokens + _LONG_ATTEMPT)]), 6)


def knowing(sureness: float, priors: Priors) -> float:
    """The chance that a glance this sure knows the answer, for a model of which nothing else is known."""
    slope, neutral = priors.glance_slopes["sureness"]
    return sigmoid(logit(priors.success[RECALL]) + slope * (sureness - neutral))


def diagnose(difficulty: float, cues: Mapping[str, float], last: Attempt | None) -> str:
    """What kind of trouble a feeling of difficulty points to. Only Flavell's controller acts on it."""
    if last and last.signals.slip:
        return "hard_arithmetic"
    if last and (last.answer is None or last.finish != "stop" or last.signals.closed):
        return "unsure_how"
    if last and last.signals.coverage is not None and last.signals.coverage < PASS_MARK:
        return "many_steps"
    if difficulty < ROUTINE:
        return "routine"
    if cues["fractions"] or cues["digits"] > math.log(4):  # a number above a thousand
        return "hard_arithmetic"
    if cues["sentences"] > math.log(_MANY_SENTENCES):
        return "many_steps"
    return "unfamiliar" if cues.get(KNOWING, 1.0) < ROUTINE else "unsure_how"
