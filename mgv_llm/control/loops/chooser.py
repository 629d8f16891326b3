"""The choice of the next strategy, by its value of computation, and of how hard to try it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mgv_llm.config.thinking import is_quick
from mgv_llm.control.rational import bandit
from mgv_llm.control.rational.bandit import Forecast
from mgv_llm.generate import effort
from mgv_llm.records.context import Context, cost_of
from mgv_llm.records.result import REPEAT, Attempt, Controls
from mgv_llm.verify.verifier import Verifier

_SUITS_DIAGNOSIS = 0.1  # log-odds
_DARING = 0.3  # without labels a try teaches less, so a draw strays only this share of the way


@dataclass(frozen=True, slots=True)
class Choice:
    strategy: str
    controls: Controls
    forecast: Forecast
    lvoc: float


class Chooser:
    def __init__(self, context: Context, verifier: Verifier) -> None:
        self._context, self._verifier = context, verifier
        self._usable = usable = context.usable
        daring = 1.0 if context.labels_coming else _DARING if context.learning else 0.0
        # One draw a problem, in standard deviations: Thompson sampling, under a posterior that may move.
        draws = daring * context.random.standard_normal(len(usable))
        self._luck = dict(zip(usable, draws.tolist(), strict=True))

    def favourite(self, diagnosis: str) -> str:
        """The best strategy for a first attempt."""
        context = self._context
        return bandit.choose(self._forecasts(diagnosis, []), context.price, context.config.attempt_limit)

    def forecasts(self, diagnosis: str) -> dict[str, Forecast]:
        """For each strategy that fits the question, after the attempts so far."""
        return self._forecasts(diagnosis, self._verifier.attempts)

    def choose(self, diagnosis: str, among: Sequence[str] | None = None) -> Choice:
        """The next round. A strategy that was just cut, or can only repeat itself, gives way."""
        earlier, forecasts = self._verifier.attempts, self.forecasts(diagnosis)
        names = among or self._usable
        names = [name for name in names if not self.is_spent(name)] or names
        if earlier and earlier[-1].finish == "cut":
            names = [name for name in names if name != earlier[-1].strategy] or names
        price = self.price
        if all(forecasts[name].value(price) <= 0 for name in names):
            price = 0.0  # it is made anyway, to learn, so it should be the most telling and not the cheapest
        name = bandit.choose({name: forecasts[name] for name in names}, price, self._left)
        forecast = forecasts[name]
        if quick := self._spares_thought(name, {each: forecasts[each] for each in names}):
            # If it does not confirm the answer, the thought can still follow.
            gain = forecasts[quick].gain + max(forecast.value(self.price), 0.0)
            name, forecast = quick, replace(forecasts[quick], gain=gain)
        controls, lvoc = effort.choose(self._context, name, forecast.success, earlier)
        return Choice(name, controls, forecast, lvoc)

    def default_controls(self, name: str) -> Controls:
        """The least effort that can still give something new."""
        return effort.options(self._context, name, self._verifier.attempts)[0]

    def is_spent(self, name: str) -> bool:
        """Whether another attempt under this strategy would only say again what one has said."""
        own = [each for each in self._verifier.attempts if each.strategy == name]
        settings = self._context.config
        # A bare answer is one draw from probabilities that the first attempt has already shown.
        only_once = settings.strategies[name].family == "recall" or not any(settings.generation.temperatures)
        return bool(own) and (only_once or any(REPEAT in each.signals for each in own))

    @property
    def price(self) -> float:
        """γ, for this problem."""
        context = self._context
        if context.config.cost.token_price is not None:
            return context.price
        # Until something is known of the model, this problem's attempts say how long its replies are.
        wordiness, allowed = self._wordiness(self._verifier.attempts), 1 / (1 + context.policy.seen)
        if context.abilities.thinks and wordiness > 1:
            # Thoughts vary tenfold, and the errors lie in the long ones. At full price none would be checked.
            allowed = max(allowed, 0.5)
        return context.price / wordiness**allowed

    @property
    def _left(self) -> int:
        return self._context.config.attempt_limit - len(self._verifier.attempts)

    def _spares_thought(self, name: str, forecasts: dict[str, Forecast]) -> str | None:
        """A quick strategy to try before this one thinks, if it is likely to make the thought needless.

        A gain counts only what an attempt could overturn. A quick one overturns little, but by confirming an
        answer that nothing contradicts it saves the whole cost of a thought.
        """
        quick = {each: forecast for each, forecast in forecasts.items() if is_quick(each)}
        if not (quick and self._context.config.strategies[name].think and self._left > 1):
            return None
        if len(ranking := self._verifier.ranking) != 1:
            return None
        best = bandit.choose(quick, 0.0, self._left)
        saving = ranking[0].chance * quick[best].success * forecasts[name].cost
        return best if saving > quick[best].cost else None

    def _forecasts(self, diagnosis: str, earlier: Sequence[Attempt]) -> dict[str, Forecast]:
        context, wordiness = self._context, self._wordiness(earlier)
        skills, strategies = context.policy.trust.skills[context.task.form.kind], context.config.strategies
        bonuses = {
            name: luck * skills[name].doubt + _SUITS_DIAGNOSIS * (diagnosis in strategies[name].treats)
            for name, luck in self._luck.items()
        }
        found = self._verifier.belief(earlier).prospects(bonuses, context.config.attempt_limit - len(earlier))
        return {name: self._forecast(name, earlier, *found[name], wordiness) for name in self._usable}

    def _forecast(
        self, name: str, earlier: Sequence[Attempt], success: float, gain: float, wordiness: float
    ) -> Forecast:
        context = self._context
        trust, strategy = context.policy.trust, context.config.strategies[name]
        skill = trust.skills[context.task.form.kind][name]
        own = [each for each in earlier if each.strategy == name]
        answers = (2 * skill.answers + sum(each.answer is not None for each in own)) / (2 + len(own))
        novel = 0.0 if own and self.is_spent(name) else 1 - min(sum(map(_chance_again, own)), 1.0)
        cost = trust.habits[name].cost * (wordiness if strategy.think else 1.0)
        return Forecast(answers * success, answers * novel * gain, cost)

    def _wordiness(self, earlier: Sequence[Attempt]) -> float:
        """How much longer than usual this problem's attempts are. The usual counts as half an attempt."""
        config, habits = self._context.config, self._context.policy.trust.habits
        ratios = [
            math.log(max(cost_of(each.tokens, config.cost), 1.0) / habits[each.strategy].cost)
            for each in earlier
            if config.strategies[each.strategy].think
        ]
        return math.exp(sum(ratios) / (len(ratios) + 0.5))


def _chance_again(attempt: Attempt) -> float:
    """P(a sample is this very text). Without log-probabilities it is taken to be nothing."""
    return math.exp(-math.expm1(attempt.signals.get("total_surprisal", 10.0)))
