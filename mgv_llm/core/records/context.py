"""What the Monitor, Generator and Verifier share while they work on one problem."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mgv_llm.core.config import Config, CostConfig, Strategy
from mgv_llm.core.config.escalation import is_larger
from mgv_llm.core.config.strategy import KINDS, RECALL
from mgv_llm.core.config.thinking import is_quick
from mgv_llm.core.protocol.requests import Abilities, Reply, Request, Steps, Tokens
from mgv_llm.core.protocol.routing import Larger, LargerRequest
from mgv_llm.core.records.extensions import Scorer
from mgv_llm.core.records.policy import ENOUGH_TO_ASSESS, Policy
from mgv_llm.core.records.result import Attempt, Controls, Cycle, Feeling, Result
from mgv_llm.core.records.task import Task
from mgv_llm.errors import BackendError, OutOfBudget

_CACHED = 0.1  # what a prompt token from a cache costs, as a share of a fresh one
_SECOND_CHANCE = 20  # one problem in so many
_LEAST_CHECKS = 0.02  # a share, so that a change in the model or the problems still comes to light


# What a watcher is told as it happens: the Monitor's reading, the strategy and controls of a round that
# begins, a glance or an attempt that is written but not yet checked, and a cycle that has ended.
Step = Feeling | tuple[str, Controls] | Attempt | Cycle
Watch = Callable[[Step], None]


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
    shared_budget: SharedBudget | None = None
    watch: Watch = lambda step: None
    supply: Callable[[Strategy], int] | None = None  # of a recording: the attempts that it still holds
    larger: Larger | None = None  # a model that hard problems may be handed to
    is_larger: bool = False  # the requests are for that model
    spent: Tokens = field(default_factory=Tokens)
    spent_on_larger: Tokens = field(default_factory=Tokens)  # a part of `spent`
    endings: Counter[str] = field(default_factory=Counter)  # of the calls that did not end well
    failure: BackendError | None = None  # the last of those that raised
    random: np.random.Generator = field(init=False)

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)

    @property
    def policy(self) -> Policy:
        return self.latest_policy()

    @property
    def usable(self) -> list[str]:
        """The strategies that this backend can run and whose examples and form fit the question."""
        strategies = {name: each for name, each in self.config.strategies.items() if not is_larger(name)}
        # A config that leaves no other way of reasoning plainly means the one that is off by default.
        if any(each.enabled and each.family != RECALL for each in strategies.values()):
            strategies = {name: each for name, each in strategies.items() if each.enabled}
        runnable = [name for name, each in strategies.items() if can_run(each, self.abilities)]
        if not self.abilities.skips_thinking:  # a server's switch may turn out not to work
            runnable = [name for name in runnable if not is_quick(name)]
        traits = (None, *self.task.form.traits)
        fitting = [name for name in runnable if strategies[name].requirement in traits]
        if supply := self.supply:
            fitting, runnable = ([x for x in names if supply(strategies[x])] for names in (fitting, runnable))
            return fitting or runnable
        return fitting or runnable or list(strategies)

    def thinks(self, name: str) -> bool:
        """Whether an attempt under this strategy begins with a thought."""
        return self.abilities.thinks and (
            self.config.strategies[name].think or not self.abilities.skips_thinking
        )

    @property
    def is_cheap_label(self) -> bool:
        """Whether it is a label that should cost little more than its glance."""
        return self.task.form.is_labelling and self.config.effort != "high" and not self.is_larger

    @property
    def price(self) -> float:
        """γ: the probability of a right answer that one token must buy."""
        settings = self.config.cost
        if settings.token_price is not None:
            return settings.token_price
        trust, kind = self.policy.trust, self.task.form.kind
        best = trust.best(kind)
        chance, thrift = trust.chance(kind, best), settings.thrift * self.config.effort_level.price
        return thrift * chance * (1 - chance) / trust.profiles[best].cost

    @property
    def cross_checks(self) -> bool:
        """Whether even a sure answer gets a second opinion, since a lone one teaches nothing without gold.

        At first every problem does, and then a dwindling share.
        """
        share = self.config.priors.cross_checks / (1 + self.policy.tested.get(self.task.form.kind, 0))
        if self.abilities.thinks:  # a thought is too costly to repeat on every problem of a first batch
            share = min(share, self.config.priors.check_share)
        if self.task.form.is_labelling:  # and so is reasoning, beside a label's one short call
            share = min(share, self.config.effort_level.relabelled / 2)
        is_drawn = np.random.default_rng([self.seed, 1]).random() < share  # the same whenever it is asked
        return self.learning and is_drawn and not (self.labels_coming or self.shared_budget)

    def draws_check(self, checks: int) -> bool:
        """Whether to pay for a look at what a saving would have cost, after so many such looks."""
        share = max(self.config.priors.check_share / math.sqrt(1 + checks), _LEAST_CHECKS)
        return self.learning and not self.shared_budget and self.random.random() < share

    @property
    def is_new_kind(self) -> bool:
        """Whether the store is learning, and has as yet seen little of this kind of task."""
        return self.learning and self.policy.tested.get(self.task.form.kind, 0) < ENOUGH_TO_ASSESS

    @property
    def retries_skipped(self) -> bool:
        """Whether this is one of the few problems on which what did not pay is tried again."""
        return self.runs_to_limit or (self.learning and self.seed % _SECOND_CHANCE == 0)

    def wants(self, signal: str) -> bool:
        """Whether a costly signal is worth computing."""
        return self.retries_skipped or signal not in self.policy.dropped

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
        (response,) = yield [LargerRequest.of(request) if self.is_larger else request]
        used = response.usage if isinstance(response, Reply) else Tokens(response.generated, response.prompt)
        self.spent += used
        if shared_budget:
            shared_budget.reserved -= held
            shared_budget.left += held - used.generated
        if isinstance(response, BackendError):
            if response.ending:
                self.endings[response.ending] += 1
                self.failure = response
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


def cost_of_result(result: Result, settings: CostConfig) -> float:
    """In generated tokens of its own model, so that a larger model's count for more."""
    larger = result.larger.price_ratio * cost_of(result.larger.tokens, settings) if result.larger else 0.0
    return cost_of(result.own_tokens, settings) + larger


def cost_of(tokens: Tokens, settings: CostConfig) -> float:
    """What the user pays, in generated tokens."""
    fresh = tokens.prompt - tokens.prompt_cached
    return tokens.generated + settings.prompt_weight * (fresh + _CACHED * tokens.prompt_cached)
