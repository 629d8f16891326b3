"""Problems in, results out: gives each problem a mind, schedules them, grades them and learns."""

import logging
import random
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from numbers import Integral

from mgv_llm.answers import answer_kind, numbers_in
from mgv_llm.backends.remote.meter import meter_of
from mgv_llm.config import Config
from mgv_llm.controllers import ACQUISITION, BASELINES, CONTROLLERS, check_controller
from mgv_llm.controllers.acquisition import acquisition
from mgv_llm.controllers.mind import OUT_OF_BUDGET, Ending, Mind
from mgv_llm.digest import digest, seed_of
from mgv_llm.errors import BackendError, MGVError
from mgv_llm.knowledge.knowledge import Knowledge
from mgv_llm.knowledge.store import Store
from mgv_llm.monitor.forms import form_of
from mgv_llm.protocol.calls import Call, Calls
from mgv_llm.protocol.requests import Backend, Steps
from mgv_llm.protocol.scheduler import Scheduler
from mgv_llm.records.context import Check, Context, OutOfBudget, SharedBudget
from mgv_llm.records.problem import Problem, fault_of
from mgv_llm.records.result import Result
from mgv_llm.records.step import Watch, unwatched
from mgv_llm.records.task import Task, question_key
from mgv_llm.solving.conclusion import Provenance, conclude
from mgv_llm.solving.learner import Learner
from mgv_llm.verify.risk import Certificate, certify

log = logging.getLogger(__name__)
_FIRST_WINDOW = 24


@dataclass(frozen=True, slots=True)
class AgentOptions:
    """How an agent works, apart from its model and config."""

    seed: int = 0
    learn: bool = True
    max_risk: float | None = None
    checks: Mapping[str, Check] = field(default_factory=dict)
    watch: Watch = unwatched  # is told of each step as it happens
    weigh_baselines: bool = False  # for a benchmark: give them the same means of calibration as mgv

    def validate(self, controller: str, config: Config, budget: int | None = None) -> None:
        check_controller(controller, config)
        if self.max_risk is not None and not 0 < self.max_risk < 1:
            raise MGVError(f"the maximum risk must lie between 0 and 1, such as 0.1, not {self.max_risk:g}")
        if budget is not None and not (isinstance(budget, Integral) and budget >= 0):
            raise MGVError(f"the budget must be a whole number of tokens, 0 or more, not {budget!r}")
        if self.max_risk is not None and (budget is not None or controller == ACQUISITION):
            raise MGVError(
                "a risk cannot be certified under a shared budget, where one answer depends on the others"
            )


class Solver:
    def __init__(self, backend: Backend, store: Store, config: Config, options: AgentOptions) -> None:
        self.backend, self.config, self.options = backend, config, options
        name = _name_in(store, backend, options.learn)
        self.knowledge = Knowledge(store, name, config, options.learn, gold_only=options.max_risk is not None)
        self._learner = Learner(self.knowledge, config, options.learn)
        self.scheduler = Scheduler(backend)
        self.calls = Calls(self.scheduler)
        self._certificates: dict[str, Certificate] = {}

    def stream(
        self,
        problems: Iterable[Problem],
        controller: str,
        budget: int | None = None,
        keep: Callable[[Result], None] | None = None,
    ) -> Iterator[tuple[int, Result]]:
        """Each problem's position and result as it finishes. `keep` sees a result before the store does.

        Streams may overlap, in one thread or in several.
        """
        self.options.validate(controller, self.config, budget)
        with self.calls.turn():
            self._certificates.clear()
        done: deque[tuple[int, Result]] = deque()
        shared_budget = None if budget is None else SharedBudget(budget)
        jobs: Iterator[tuple[bool, Steps[None]]]
        if controller == ACQUISITION:
            jobs = iter([(False, self.study(list(problems), budget, lambda *ended: done.append(ended)))])
        else:
            jobs = (
                (
                    problem.gold is not None,
                    self._numbered(index, self.solve(problem, controller, shared_budget), done),
                )
                for index, problem in enumerate(problems)
            )
        call, teaching, exhausted = Call(), False, False
        with ExitStack() as stack:
            stack.callback(self.calls.leave, call)
            if meter := meter_of(self.backend):
                stack.enter_context(meter.capped(budget))
            while not exhausted or call.running or done:
                while not (exhausted or done) and call.running < self._window(
                    teaching, controller, shared_budget
                ):
                    if job := next(jobs, None):
                        teaching = job[0]
                        self.calls.start(call, job[1])
                    exhausted = job is None
                if call.running and not done:
                    self.calls.advance(call)
                if not done:
                    with self.calls.turn():
                        self._learner.catch_up()
                while done:
                    if keep:
                        keep(done[0][1])
                    with self.calls.turn():
                        self.learn([done[0][1]])
                    yield done.popleft()

    def solve(
        self, problem: Problem, controller: str, shared_budget: SharedBudget | None = None
    ) -> Steps[Result]:
        """One problem. Nothing is learned from it until its result is given to `learn`."""
        fault = fault_of(problem)
        mind = self._mind(replace(problem, question="") if fault else problem, controller, shared_budget)
        ending: Ending | BackendError
        try:
            with self._learner.watching(mind):
                ending = BackendError(fault) if fault else (yield from CONTROLLERS[controller](mind))
        except OutOfBudget:
            ending = OUT_OF_BUDGET
        except BackendError as error:
            ending = mind.ended_by(error)
        return self._result(problem, controller, mind, ending)

    def study(
        self, problems: Sequence[Problem], budget: int | None, emit: Callable[[int, Result], None]
    ) -> Steps[None]:
        """A set of problems under one budget. `emit` is given each position and result."""
        places: dict[Mind, int] = {}
        for index, problem in enumerate(problems):
            if fault_of(problem):
                emit(index, (yield from self.solve(problem, ACQUISITION)))
            else:
                places[self._mind(problem, ACQUISITION, None)] = index

        def finish(mind: Mind, ending: Ending | BackendError) -> None:
            emit(places[mind], self._result(problems[places[mind]], ACQUISITION, mind, ending))

        if places:
            thinking = self.backend.abilities.thinks * self.config.generation.thinking_tokens
            usual = len(places) * (self.config.acquisition.tokens_per_problem + thinking)
            yield from acquisition(list(places), usual if budget is None else budget, finish)

    def learn(self, results: Sequence[Result]) -> None:
        self._learner.learn(results)

    def certificate(self, controller: str) -> Certificate | None:
        """What the store can certify of the maximum risk, if one is set. It is fixed for a whole run."""
        if self.options.max_risk is None:
            return None
        if controller not in self._certificates:
            evidence = self.knowledge.store.evidence(self.knowledge.model, self._fingerprint(controller))
            found = self._certificates[controller] = certify(evidence, self.options.max_risk)
            log.log(logging.WARNING if found.threshold is None else logging.INFO, "%s", found.explanation)
        return self._certificates[controller]

    def _numbered(self, index: int, steps: Steps[Result], done: deque[tuple[int, Result]]) -> Steps[None]:
        done.append((index, (yield from steps)))

    def _window(self, teaching: bool, controller: str, shared_budget: SharedBudget | None) -> int:
        """Problems in flight: few at first while labels are changing the policy, or under a tight budget."""
        most = self.backend.capacity * 3 // 2
        if shared_budget:
            most = min(most, 1 + shared_budget.left // 1000)
        return (
            min(most, _FIRST_WINDOW + self.knowledge.labels // 2)
            if teaching and self._trains(controller)
            else most
        )

    def _trains(self, controller: str) -> bool:
        weighed = self.options.weigh_baselines or controller not in BASELINES
        return self.options.learn and self.options.max_risk is None and weighed

    def _fingerprint(self, controller: str) -> str:
        return digest(self.knowledge.fingerprint, controller, sorted(self.options.checks))

    def _mind(self, problem: Problem, controller: str, shared_budget: SharedBudget | None) -> Mind:
        question, settings, labels = problem.question, self.config.learning, self.knowledge.labels
        key, numbers = question_key(question), tuple(numbers_in(question))
        seed = seed_of(self.options.seed, key)
        chance = random.Random(seed)
        teaching = self._trains(controller) and problem.gold is not None
        # Until it is known which strategies work, extra attempts would mostly go to those that do not.
        may_explore = teaching and labels >= settings.explore_after and not shared_budget
        runs_to_limit = may_explore and chance.random() * (labels + 1) < settings.explore
        similar = (
            self.knowledge.recall.similar(key, question, len(numbers))
            if self.backend.abilities.prompted
            else []
        )
        recalled = tuple(each for each in similar if chance.random() < settings.retrieval_probability)  # θ
        context = Context(
            Task(question, answer_kind(question), numbers, recalled, form_of(question)),
            self.config,
            lambda: self.knowledge.policy,
            self.backend.abilities,
            seed,
            self.options.checks,
            learning=self._trains(controller),
            labels_coming=teaching or (self._trains(controller) and self.knowledge.taught),
            runs_to_limit=runs_to_limit and controller == "mgv",
            weighed=self.options.weigh_baselines,
            shared_budget=shared_budget,
            watch=self.options.watch,
        )
        return Mind(context)

    def _result(self, problem: Problem, controller: str, mind: Mind, ending: Ending | BackendError) -> Result:
        provenance = Provenance(
            self.backend.name, controller, self._fingerprint(controller), self.certificate(controller)
        )
        return conclude(problem, mind, ending, provenance)


def _name_in(store: Store, backend: Backend, writable: bool) -> str:
    """Knowledge under a name from an earlier release goes to the first model that claims it."""
    formers = getattr(backend, "former_names", ())
    if writable:
        for former in formers:
            store.adopt(former, backend.name)
        return backend.name
    known = store.models() if formers else {}
    return next((name for name in (backend.name, *formers) if name in known), backend.name)
