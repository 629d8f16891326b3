"""Problems in, results out: gives each problem a loop, and keeps the backend busy with them."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from contextlib import ExitStack
from dataclasses import replace

from mgv_llm.backends.capped import Capped
from mgv_llm.backends.cost_cap import Account
from mgv_llm.backends.larger import LargerModel, TwoModels
from mgv_llm.backends.remote.meter import Meter, meter_of
from mgv_llm.control.loops import ACQUISITION, CONTROLLERS
from mgv_llm.control.loops.acquisition import acquisition
from mgv_llm.control.loops.escalation import escalate
from mgv_llm.control.loops.state import OUT_OF_BUDGET, Ending, LoopState
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.briefing import context_for, resumed
from mgv_llm.control.solving.certifier import Certifier
from mgv_llm.control.solving.conclusion import Provenance, conclude, share_of
from mgv_llm.control.solving.concurrency_limit import ConcurrencyLimit
from mgv_llm.control.solving.learner import Learner
from mgv_llm.core.config import Config
from mgv_llm.core.config.escalation import is_larger
from mgv_llm.core.config.thinking import for_thinker
from mgv_llm.core.protocol.calls import Call, Calls
from mgv_llm.core.protocol.requests import Backend, Steps
from mgv_llm.core.protocol.scheduler import Scheduler
from mgv_llm.core.records.context import SharedBudget
from mgv_llm.core.records.problem import Problem, fault_of
from mgv_llm.core.records.result import AUDITED, ESCALATED, NOT_ESCALATED, Result
from mgv_llm.digest import digest
from mgv_llm.errors import BackendError, OutOfBudget
from mgv_llm.knowledge.knowledge import Knowledge
from mgv_llm.knowledge.model_key import name_in
from mgv_llm.knowledge.store import Store
from mgv_llm.verify.proposal import Proposer

_ALONE = "alone"
_FIRST_WINDOW = 24
MOST_WAITING = 4  # problems that may give up their place in the batch while their programs run
# Some problems wait, so that a freed seat is taken at once. Past this many, more would only be started
# before anything has been learned.
_WIDE_WINDOW = 96


class Solver:
    def __init__(
        self,
        backend: Backend,
        store: Store,
        config: Config,
        options: AgentOptions,
        larger: LargerModel | None = None,
    ) -> None:
        usual = config.strategies.get(config.baseline.strategy) or next(iter(config.strategies.values()))
        if backend.abilities.thinks and backend.abilities.prompted:
            config = for_thinker(config, backend.abilities.skips_thinking)
        if larger:
            theirs = config.escalation.strategy_from(usual, config.priors.escalation["success"])
            strategies = {**config.strategies, config.escalation.strategy: theirs}
            config = config.model_copy(update={"strategies": strategies})
        self.backend, self.config, self.options, self.larger = backend, config, options, larger
        name = name_in(store, backend, options.learn)
        self.knowledge = Knowledge(store, name, config, options.learn, gold_only=options.max_risk is not None)
        self.learner = Learner(self.knowledge, config, options.learn)
        self.certifier = Certifier(self.knowledge, options)
        self._schedule(backend)
        self.account: Account | None = None
        self._concurrency = ConcurrencyLimit(None, 0)
        self._proposer = Proposer(config.priors.proposal_success)

    def charge_to(self, account: Account) -> None:
        """Count every call against the account's cap. A stream raises CapReached when that is spent."""
        thinking = self.config.generation.thinking_tokens
        self.account = account
        self._concurrency = ConcurrencyLimit(account, self.backend.abilities.thinks * thinking)
        if self.larger and self.larger.prices:
            self.larger.account = Account(account.cap, self.larger.prices)
        self._schedule(Capped(self.backend, account, thinking))

    def meters(self) -> list[Meter]:
        """The spending meters of the servers that have been contacted."""
        backends = self.backend, self.larger.backend if self.larger else None
        return [meter for each in backends if each and (meter := meter_of(each))]

    def _schedule(self, backend: Backend) -> None:
        is_remote = meter_of(self.backend) is not None
        self.scheduler = Scheduler(TwoModels(backend, is_remote, self.larger) if self.larger else backend)
        self.calls = Calls(self.scheduler)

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
            self.certifier.start_afresh(not _is_single(problems))
            self._proposer = Proposer(self.config.priors.proposal_success)
        done: deque[tuple[int, Result]] = deque()
        shared_budget = None if budget is None else SharedBudget(budget)
        jobs: Iterator[tuple[bool, Steps[None]]]
        if controller == ACQUISITION:
            jobs = iter([(False, self.study(list(problems), budget, lambda *ended: done.append(ended)))])
        else:
            jobs = (
                (
                    problem.gold is not None,
                    self._numbered(index, self.solve(problem, controller, shared_budget, run), done),
                )
                for index, (problem, run) in enumerate(_with_run(problems))
            )
        yield from self._run(jobs, done, controller, shared_budget, keep)

    def send_up(
        self,
        results: Sequence[Result],
        are_audits: bool,
        budget: int | None,
        keep: Callable[[Result], None] | None,
    ) -> Iterator[tuple[int, Result]]:
        """Finished problems again, each with one attempt by the larger model added to what it has."""
        done: deque[tuple[int, Result]] = deque()
        shared_budget = None if budget is None else SharedBudget(budget)
        steps = (self._sent_up(each, are_audits, shared_budget) for each in results)
        jobs = ((False, self._numbered(index, each, done)) for index, each in enumerate(steps))
        yield from self._run(jobs, done, "mgv", shared_budget, keep)

    def _sent_up(self, result: Result, is_audit: bool, shared_budget: SharedBudget | None) -> Steps[Result]:
        problem = Problem(
            result.question, result.gold, result.id, result.aliases, result.trace.form, result.proposed
        )
        state = resumed(self._state_for(problem, "mgv", shared_budget), result)
        why = (
            "It is checked for the promise of a match." if is_audit else "The larger model was wanted before."
        )
        try:
            ending = yield from escalate(state, None, why, AUDITED if is_audit else ESCALATED)
        except OutOfBudget:
            return result
        if ending.reason == NOT_ESCALATED:
            ending = Ending(result.trace.stop, result.trace.why)
        return self._result(problem, "mgv", state, ending, result.trace.run or _ALONE)

    def _run(
        self,
        jobs: Iterator[tuple[bool, Steps[None]]],
        done: deque[tuple[int, Result]],
        controller: str,
        shared_budget: SharedBudget | None,
        keep: Callable[[Result], None] | None,
    ) -> Iterator[tuple[int, Result]]:
        """Keep the backend busy with the jobs, each of which says whether its problem has gold."""
        call, teaching, exhausted = Call(), False, False

        def unspent() -> float:
            return shared_budget.left + shared_budget.reserved if shared_budget else math.inf

        if shared_budget and self.larger:
            self.larger.contact()  # so that it has a meter
        with ExitStack() as stack:
            stack.callback(self.calls.leave, call)
            for meter in self.meters():
                stack.enter_context(meter.capped(unspent))
            while not exhausted or call.running or done:
                while not (exhausted or done) and call.running - min(
                    self.scheduler.waiting, MOST_WAITING
                ) < self._window(teaching, controller, shared_budget):
                    if job := next(jobs, None):
                        teaching = job[0]
                        self.calls.start(call, job[1])
                    exhausted = job is None
                if call.running and not done:
                    self.calls.advance(call)
                if not done:
                    with self.calls.turn():
                        self.learner.catch_up()
                while done:
                    if keep:
                        keep(done[0][1])
                    with self.calls.turn():
                        self.learner.learn([done[0][1]])
                    yield done.popleft()

    def solve(
        self, problem: Problem, controller: str, shared_budget: SharedBudget | None = None, run: str = _ALONE
    ) -> Steps[Result]:
        """One problem. Nothing is learned from it until its result is given to the learner."""
        fault = fault_of(problem)
        state = self._state_for(
            replace(problem, question="") if fault else problem, controller, shared_budget
        )
        self.certifier.expect(state.verifier.episode)
        ending: Ending | BackendError
        try:
            with self.learner.watching(state):
                ending = BackendError(fault) if fault else (yield from CONTROLLERS[controller](state))
        except OutOfBudget:
            ending = OUT_OF_BUDGET
        except BackendError as error:
            ending = state.ended_by(error)
            if isinstance(ending, BackendError) and not ending.passing and state.context.larger:
                ending = yield from _handed_over(state, ending)
        return self._result(problem, controller, state, ending, run)

    def study(
        self, problems: Sequence[Problem], budget: int | None, emit: Callable[[int, Result], None]
    ) -> Steps[None]:
        """A set of problems under one budget. `emit` is given each position and result."""
        places: dict[LoopState, int] = {}
        for index, problem in enumerate(problems):
            if fault_of(problem):
                emit(index, (yield from self.solve(problem, ACQUISITION)))
            else:
                places[self._state_for(problem, ACQUISITION, None)] = index
        for state in places:
            self.certifier.expect(state.verifier.episode)

        def finish(state: LoopState, ending: Ending | BackendError) -> None:
            emit(places[state], self._result(problems[places[state]], ACQUISITION, state, ending))

        if budget is None:
            thinking = self.backend.abilities.thinks * self.config.generation.thinking_tokens
            budget = len(places) * (self.config.acquisition.tokens_per_problem + thinking)
        # All problems of a set advance together, so a set that --max-cost cannot pay for is split.
        waiting = list(places)
        while waiting:
            count = min(self._concurrency.problems(), len(waiting))
            group, share, waiting = waiting[:count], budget * count // len(waiting), waiting[count:]
            yield from acquisition(group, share, finish)
            budget = max(budget - sum(state.context.spent.generated for state in group), 0)

    def _numbered(self, index: int, steps: Steps[Result], done: deque[tuple[int, Result]]) -> Steps[None]:
        done.append((index, (yield from steps)))

    def _window(self, teaching: bool, controller: str, shared_budget: SharedBudget | None) -> int:
        """Problems in flight: few at first while labels are changing the policy, or under a tight budget."""
        capacity = self.backend.capacity
        most = max(capacity, min(capacity * 3 // 2, _WIDE_WINDOW))
        most = min(most, self._concurrency.problems())
        if shared_budget:
            most = min(most, 1 + max(shared_budget.left, 0) // 1000)  # a server may have overdrawn it
        return (
            min(most, _FIRST_WINDOW + self.knowledge.labels // 2)
            if teaching and self.options.trains(controller)
            else most
        )

    def _state_for(self, problem: Problem, controller: str, shared_budget: SharedBudget | None) -> LoopState:
        self._concurrency.expect(problem)
        context = context_for(
            problem,
            controller,
            shared_budget,
            backend=self.backend,
            knowledge=self.knowledge,
            config=self.config,
            options=self.options,
        )
        state = LoopState(
            replace(context, larger=self.larger) if controller == "mgv" and self.larger else context
        )
        if problem.proposed is not None:
            state.verifier.propose(problem.proposed, self._proposer.skill)
        return state

    def _result(
        self,
        problem: Problem,
        controller: str,
        state: LoopState,
        ending: Ending | BackendError,
        run: str = _ALONE,
    ) -> Result:
        provenance = Provenance(
            self.backend.name,
            controller,
            self.certifier.fingerprint(controller),
            self.certifier.assurance(controller, state.verifier.episode),
            run,
        )
        context = state.context
        if context.failure and isinstance(ending, Ending) and state.verifier.answer is None:
            ending = context.failure  # it is the likeliest reason why there is no answer
        result = conclude(problem, state, ending, provenance)
        result = replace(result, trace=replace(result.trace, endings=dict(context.endings)))
        if self.larger:
            escalated = any(is_larger(each.strategy) for each in state.attempts)
            result = replace(
                result, escalated=escalated, larger=share_of(self.larger, context.spent_on_larger)
            )
        self.certifier.observe(result)
        self._concurrency.observe(result)
        if result.proposed_confidence is not None:
            self._proposer.observe(result.proposed_confidence)
        return result


def _handed_over(state: LoopState, error: BackendError) -> Steps[Ending | BackendError]:
    """The larger model may take what the first cannot, such as a question that is too long for it."""
    try:
        ending = yield from escalate(state, None, f"The first model failed: {error}")
    except OutOfBudget:
        return error
    if ending.reason == NOT_ESCALATED:
        return BackendError(f"{error}. {ending.why}", passing=True)
    return ending


def _is_single(problems: Iterable[Problem]) -> bool:
    return isinstance(problems, Sized) and len(problems) == 1


def _with_run(problems: Iterable[Problem]) -> Iterator[tuple[Problem, str]]:
    """Each problem with a name for all of them. Unlabelled problems that come one at a time share one."""
    run, is_single = "", _is_single(problems)
    for problem in problems:
        run = run or (
            _ALONE if is_single and problem.gold is None else digest(problem.question, problem.gold is None)
        )
        yield problem, run
