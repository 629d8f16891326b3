"""A model with its settings and its knowledge: all that outlasts a run."""

from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from typing import Self

from mgv_llm.backends.cost_cap import Account, capped
from mgv_llm.backends.larger import LargerModel, TwoModels
from mgv_llm.backends.remote.meter import Meter, meter_of
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.learner import Learner
from mgv_llm.control.solving.run import Run
from mgv_llm.core.config import Config
from mgv_llm.core.config.thinking import for_thinker
from mgv_llm.core.protocol.requests import Backend, Steps
from mgv_llm.core.protocol.scheduler import Scheduler
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result
from mgv_llm.knowledge.knowledge import Knowledge
from mgv_llm.knowledge.store import Store


class Solver:
    def __init__(
        self,
        backend: Backend,
        store: Store,
        config: Config,
        options: AgentOptions,
        larger: LargerModel | None = None,
    ) -> None:
        self.settings = config  # as they were given; `config` has the strategies that this model adds
        usual = config.strategies.get(config.baseline.strategy) or next(iter(config.strategies.values()))
        if backend.abilities.thinks:
            config = for_thinker(config, backend.abilities.skips_thinking)
        if larger:
            theirs = config.escalation.strategy_from(usual, config.priors.escalation["success"])
            strategies = {**config.strategies, config.escalation.strategy: theirs}
            config = config.model_copy(update={"strategies": strategies})
        self.backend, self.config, self.options, self.larger = backend, config, options, larger
        self.account: Account | None = None
        self.names: list[str] = []  # that the model has had, the present one last
        store.place = getattr(backend, "place", None)
        self._schedule(backend)
        self._open_knowledge(store)

    def varied(self, settings: Config) -> Self:
        """A solver for other settings, such as another task, that shares this one's model and batches."""
        other = type(self)(self.backend, self.knowledge.store, settings, self.options, self.larger)
        other.scheduler, other.account = self.scheduler, self.account
        return other

    def charge_to(self, account: Account) -> None:
        """Count every call against the account's cap. A run raises CapReached when that is spent."""
        self.account = account
        if self.larger and self.larger.prices:
            self.larger.account = Account(account.cap, self.larger.prices)
        self._schedule(capped(self.backend, account))

    def meters(self) -> list[Meter]:
        """The spending meters of the servers that have been contacted."""
        backends = self.backend, self.larger.backend if self.larger else None
        return [meter for each in backends if each and (meter := meter_of(each))]

    def stream(
        self,
        problems: Iterable[Problem],
        controller: str,
        budget: int | None = None,
        keep: Callable[[Result], None] | None = None,
    ) -> Iterator[tuple[int, Result]]:
        """`Run.stream`, in a run of its own unless there is only one problem."""
        is_single = isinstance(problems, Sized) and len(problems) == 1
        return (self.singles if is_single else Run(self)).stream(problems, controller, budget, keep)

    def solve(
        self, problem: Problem, controller: str, budget: int | None = None, seed: int | None = None
    ) -> Steps[Result]:
        """A job for the scheduler: one problem. Nothing of it is stored until it is given to `learn`."""
        if self.scheduler.running == 1:
            self.follow_weights(look=True)
        return (yield from self.singles.solve_alone(problem, controller, budget, seed))

    def learn(self, results: Sequence[Result]) -> None:
        """Store results, and learn from them. The caller has the scheduler's turn."""
        self.learner.learn(results)
        if any(each.gold is not None for each in results):
            self.singles.certifier.renew()

    def follow_weights(self, look: bool = False) -> None:
        """A model that the user holds may be trained at any time, and is then known by its new weights.

        With `look`, the backend checks them now, which takes about as long as writing one token.
        """
        if look and (refresh := getattr(self.backend, "refresh", None)):
            refresh()
        if self.backend.name != self.names[-1]:
            self.knowledge.settle()
            self._open_knowledge(self.knowledge.store)

    def _open_knowledge(self, store: Store) -> None:
        learn, is_frozen = self.options.learn, self.options.max_risk is not None
        self.names.append(self.backend.name)
        name = store.name_for(self.backend, learn)
        self.knowledge = Knowledge(store, name, self.config, learn, gold_only=is_frozen)
        self.learner = Learner(self.knowledge, self.config, learn)
        self.singles = Run(self, name="alone")  # problems that come one at a time are judged together

    def _schedule(self, backend: Backend) -> None:
        if self.larger:
            backend = TwoModels(backend, self.larger)
        self.scheduler = Scheduler(backend, getattr(self.backend, "rest", lambda: None))
