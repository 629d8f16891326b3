"""What the Monitor, Generator and Verifier share while they work on one problem."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mgv_llm.backends.protocol.requests import Abilities, Reply, Request, Steps, Tokens
from mgv_llm.config import Config, CostConfig, Strategy
from mgv_llm.config.strategy import KINDS
from mgv_llm.config.thinking import is_quick
from mgv_llm.control.rational.bandit import Forecast, reward_rate
from mgv_llm.errors import BackendError, OutOfBudget
from mgv_llm.records.extensions import Scorer
from mgv_llm.records.policy import Policy, Trust
from mgv_llm.records.step import Watch, unwatched
from mgv_llm.records.task import Task

_CROSS_CHECKS = 15  # problems
_SECOND_CHANCE = 20  # one problem in so many


@dataclass(slots=True)
class SharedBudget:
    """Tokens that may still be generated. A request reserves its limit, and returns what it did not use."""

    left: int
    reserved: int = 0


@dataclass(slots=True)
class Context:
    task: Task
    config: Config
    latest_policy: Callable[[], Policy]  # it may be fitted again while the problem is in hand
    abilities: Abilities
    seed: int
    checks: Mapping[str, Scorer] = field(default_factory=dict)  # the user's own
    signals: Mapping[str, Scorer] = field(default_factory=dict)
    learning: bool = False  # the store will learn from this problem
    labels_coming: bool = False  # so uncertain options are well worth trying
    runs_to_limit: bool = False  # run to the last attempt, to learn what further attempts are worth
    weighed: bool = False  # a baseline's confidence is the Verifier's, and not its own raw score
    shared_budget: SharedBudget | None = None
    watch: Watch = unwatched
    spent: Tokens = field(default_factory=Tokens)
    random: np.random.Generator = field(init=False)
    _priced: tuple[Trust, float] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)

    @property
    def policy(self) -> Policy:
        return self.latest_policy()

    @property
    def usable(self) -> list[str]:
        """The strategies that this backend can run and whose examples and form fit the question."""
        strategies = self.config.strategies
        runnable = [name for name, each in strategies.items() if can_run(each, self.abilities)]
        if not self.abilities.skips_thinking:  # a server's switch may turn out not to work
            runnable = [name for name in runnable if not is_quick(name)]
        fitting = [
            name for name in runnable if strategies[name].requirement in (None, *self.task.form.traits)
        ]
        return fitting or runnable or list(strategies)

    @property
    def price(self) -> float:
        trust = self.policy.trust
        if not self._priced or self._priced[0] is not trust:
            self._priced = trust, token_price(self.config, trust, self.task.form.kind, self.usable)
        return self._priced[1]

    @property
    def cross_checks(self) -> bool:
        """Whether even a sure answer gets a second attempt, since a lone one teaches nothing without gold.

        At first every problem does, and then a dwindling share.
        """
        share = _CROSS_CHECKS / (1 + self.policy.tested.get(self.task.form.kind, 0))
        return (
            self.learning and not (self.labels_coming or self.shared_budget) and self.seed % 997 / 997 < share
        )

    def wants(self, signal: str) -> bool:
        """Whether a costly signal is worth computing. Now and then a dropped one gets another chance."""
        another_chance = self.runs_to_limit or (self.learning and self.seed % _SECOND_CHANCE == 0)
        return another_chance or signal not in self.policy.dropped

    def ask(self, request: Request, keep: int = 0) -> Steps[Reply]:
        """Every model call goes through here, so every token is counted and the budget is never overdrawn.

        `keep` tokens of the budget, or a quarter of a small one, are still there when the reply comes.
        """
        shared_budget, held = self.shared_budget, 0
        if shared_budget and request.max_tokens:
            while shared_budget.left < request.max_tokens + keep and shared_budget.reserved:
                yield []
            if shared_budget.left <= 0:
                raise OutOfBudget
            keep = min(keep, shared_budget.left // 4)
            request = replace(request, max_tokens=min(request.max_tokens, shared_budget.left - keep))
            held = request.max_tokens + keep
            shared_budget.left -= held
            shared_budget.reserved += held
        (response,) = yield [request]
        used = response.usage if isinstance(response, Reply) else Tokens(response.generated, response.prompt)
        self.spent += used
        if shared_budget:
            shared_budget.reserved -= held
            shared_budget.left += held - used.generated
        if isinstance(response, BackendError):
            raise response
        return response


def can_run(strategy: Strategy, abilities: Abilities) -> bool:
    if abilities.unwritable and not strategy.characters.isdisjoint(abilities.unwritable):
        return False
    kind = KINDS[strategy.kind]
    if kind.stepwise:
        thinks = abilities.thinks and (strategy.think or not abilities.skips_thinking)
        return abilities.continues and bool(abilities.logprobs) and not thinks
    return abilities.continues or not kind.pauses_at


def token_price(config: Config, trust: Trust, kind: str, strategies: Iterable[str]) -> float:
    """γ: the probability of a right answer that one token must buy, on this kind of task."""
    if config.cost.token_price is not None:
        return config.cost.token_price
    forecasts = (Forecast(trust.chance(kind, name), 0.0, trust.habits[name].cost) for name in strategies)
    return config.thrift * (trust.proven_rates.get(kind) or reward_rate(forecasts))


def cost_of(tokens: Tokens, settings: CostConfig) -> float:
    """Cost in generated tokens. It ignores caching, so that no decision depends on what else was running."""
    return tokens.generated + settings.prompt_weight * tokens.prompt
