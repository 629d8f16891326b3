"""One run: gives each of its problems a loop, keeps the backend busy with them, and holds what they show."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from mgv_llm.control.loops import ACQUISITION, CONTROLLERS
from mgv_llm.control.loops.acquisition import acquisition
from mgv_llm.control.loops.escalation import escalate
from mgv_llm.control.loops.state import OUT_OF_BUDGET, Ending, LoopState
from mgv_llm.control.solving.briefing import context_for, resumed
from mgv_llm.control.solving.certifier import RECENT, Certifier, has_claims, withdrawn
from mgv_llm.control.solving.conclusion import Provenance, conclude, share_of
from mgv_llm.core.config.escalation import is_larger
from mgv_llm.core.protocol.requests import Steps, Tokens
from mgv_llm.core.records.context import SharedBudget
from mgv_llm.core.records.problem import Problem, fault_of
from mgv_llm.core.records.result import AUDITED, ESCALATED, NOT_ESCALATED, Result
from mgv_llm.digest import digest
from mgv_llm.errors import BackendError, OutOfBudget
from mgv_llm.verify.proposal import Proposer

if TYPE_CHECKING:
    from mgv_llm.control.solving.solver import Solver

Keep = Callable[[Result], None]
Placed = tuple[int, Result]  # with its problem's position
_FIRST_WINDOW = 24
# Some problems wait, so that a freed seat is taken at once. Past this many, more would only be started
# before anything has been learned.
_WIDE_WINDOW = 96
_HELD = 60  # results; it may take so many to show that the model has changed
_COST_MARGIN = 3  # times the mean cost, since the problems that end first are the cheap ones
_GUESSED_TOKENS, _GUESSED_CALLS = 1000, 4


class Run:
    """Runs may overlap, in one thread or in several. Each has its own evidence, which no other can touch."""

    def __init__(self, solver: "Solver", name: str = "") -> None:
        self._solver, self._name = solver, name
        self.certifier = Certifier(solver.knowledge, solver.options)
        self._proposer = Proposer(solver.config.priors.proposal_success)
        self._places = itertools.count()  # in the order in which problems start
        self._longest = 0  # question, in characters
        self._paid, self._paid_for = 0.0, 0  # money, and problems

    def stream(
        self,
        problems: Iterable[Problem],
        controller: str,
        budget: int | None = None,
        keep: Keep | None = None,
        earlier: Iterable[Result] = (),
    ) -> Iterator[Placed]:
        """Each problem's position and result as it finishes. `earlier` are the results of an earlier start.

        `keep` sees a result before the store does, and again if the run's evidence withdraws its claims.
        Without it nothing can be taken back, so the first results that make claims wait for that evidence.
        """
        self._solver.options.validate(controller, self._solver.config, budget)
        with self._solver.scheduler.turn():
            self._solver.follow_weights(look=True)
            claimed = {-1 - at: each for at, each in enumerate(earlier)}
            for result in claimed.values():
                self.certifier.observe(result, next(self._places))
        held: dict[int, Result] = {}

        def review() -> None:
            for index, result in claimed.items() if self.certifier.has_lapsed else ():
                if (revised := self.certifier.reviewed(result)) is not result:
                    claimed[index] = revised
                    if keep:
                        keep(revised)
                    elif index in held:
                        held[index] = revised

        review()
        try:
            for count, (index, result) in enumerate(self._solved(problems, controller, budget, keep), 1):
                held[index] = claimed[index] = result
                if len(claimed) > RECENT:
                    del claimed[next(iter(claimed))]
                review()
                for at in [at for at, each in held.items() if keep or count >= _HELD or not has_claims(each)]:
                    yield at, held.pop(at)
        except (Exception, KeyboardInterrupt, SystemExit):
            yield from held.items()  # they have been paid for
            raise
        yield from held.items()

    def send_up(
        self, results: Sequence[Result], are_audits: bool, budget: int | None, keep: Keep | None
    ) -> Iterator[Placed]:
        """Finished problems again, each with an attempt by the larger model added to what it has."""
        shared = None if budget is None else SharedBudget(budget)
        steps = (self._sent_up(each, are_audits, shared) for each in results)
        jobs = ((False, _placed(index, each)) for index, each in enumerate(steps))
        return self._finished(jobs, deque(), shared, keep)

    def solve_alone(
        self, problem: Problem, controller: str, budget: int | None, seed: int | None
    ) -> Steps[Result]:
        """One problem with a budget of its own."""
        if controller == ACQUISITION:
            studied: list[Placed] = []
            yield from self._study([problem], budget, studied.append)
            return studied[0][1]
        shared = None if budget is None else SharedBudget(budget)
        result = yield from self._solve(problem, controller, shared, seed)
        if self._solver.config.escalation.match and not (result.error or result.escalated):
            return (yield from self._sent_up(result, True, shared))  # a sample of one proves nothing
        return result

    def _solved(
        self, problems: Iterable[Problem], controller: str, budget: int | None, keep: Keep | None
    ) -> Iterator[Placed]:
        shared, studied = None if budget is None else SharedBudget(budget), deque[Placed]()
        if controller == ACQUISITION:
            job = self._study(list(problems), budget, studied.append)
            return self._finished(iter([(False, job)]), studied, shared, keep)
        trains = self._solver.options.trains(controller)
        jobs = (
            (trains and problem.gold is not None, _placed(index, self._solve(problem, controller, shared)))
            for index, problem in enumerate(problems)
        )
        return self._finished(jobs, studied, shared, keep)

    def _finished(
        self,
        jobs: Iterator[tuple[bool, Steps[Placed | None]]],
        results: deque[Placed],
        shared: SharedBudget | None,
        keep: Keep | None,
    ) -> Iterator[Placed]:
        """The jobs' values as they come, kept and learned from. Each job says whether its gold will teach.

        A job that solves a whole set has no value, and adds to `results` as it goes.
        """
        solver, scheduler = self._solver, self._solver.scheduler
        running: set[Future[Placed | None]] = set()
        done: deque[Future[Placed | None]] = deque()
        teaching = exhausted = False
        with self._attending(running, shared):
            while running or not exhausted:
                while not (exhausted or done) and len(running) < self._window(teaching, shared):
                    if job := next(jobs, None):
                        teaching = job[0]
                        running.add(future := scheduler.start(job[1]))
                        future.add_done_callback(done.append)
                    exhausted = job is None
                if running and not done:
                    with suppress(Exception):  # a future raises it below, after the results that came first
                        scheduler.advance()
                if not (done or results):
                    with scheduler.turn():
                        solver.learner.catch_up()
                while results or done:
                    if not results:
                        running.remove(future := done.popleft())
                        results.extend(filter(None, [future.result()]))
                        continue
                    index, result = results.popleft()
                    if keep:
                        keep(result)
                    with scheduler.turn():
                        solver.learn([result])
                    yield index, result

    @contextmanager
    def _attending(self, running: set[Future[Placed | None]], shared: SharedBudget | None) -> Iterator[None]:
        """Servers keep to the budget meanwhile, and the jobs that are unfinished afterwards are dropped."""

        def unspent() -> float:
            return shared.left + shared.reserved if shared else math.inf

        if shared and self._solver.larger:
            self._solver.larger.contact()  # so that it has a meter
        with ExitStack() as stack:
            for meter in self._solver.meters():
                stack.enter_context(meter.capped(unspent))
            try:
                yield
            finally:
                for future in running:
                    future.cancel()
                self._solver.scheduler.release()

    def _window(self, teaching: bool, shared: SharedBudget | None) -> int:
        """Problems in flight: few at first while labels are changing the policy, or under a tight budget."""
        capacity = self._solver.backend.capacity
        most = self._affordable(max(capacity, min(capacity * 3 // 2, _WIDE_WINDOW)))
        if shared:
            most = min(most, 1 + max(shared.left, 0) // 1000)  # a server may have overdrawn it
        if teaching:
            most = min(most, _FIRST_WINDOW + self._solver.knowledge.labels // 2)
        return most + self._solver.scheduler.spare

    def _affordable(self, wanted: int) -> int:
        """As many problems as a cap on money will very likely finish, since unfinished work is lost."""
        if not (account := self._solver.account):
            return wanted
        # A high first estimate of the cost counts as one problem, so real costs soon outweigh it.
        guess = Tokens(_GUESSED_TOKENS + self._thinking_tokens, _GUESSED_CALLS * self._longest // 4)
        each = _COST_MARGIN * (self._paid + account.cost(guess)) / (self._paid_for + 1)
        return int(max(min(account.cap.left / each, wanted), 1)) if each else wanted

    @property
    def _thinking_tokens(self) -> int:
        return self._solver.backend.abilities.thinks * self._solver.config.generation.thinking_tokens

    def _solve(
        self, problem: Problem, controller: str, shared: SharedBudget | None, seed: int | None = None
    ) -> Steps[Result]:
        fault, place = fault_of(problem), next(self._places)
        state = self._state_for(replace(problem, question="") if fault else problem, controller, shared, seed)
        self._name = self._name or digest(problem.question, problem.gold is None)
        self.certifier.expect(state.verifier.episode)
        ending: Ending | BackendError
        try:
            with self._solver.learner.watching(state):
                ending = BackendError(fault) if fault else (yield from CONTROLLERS[controller](state))
        except OutOfBudget:
            ending = OUT_OF_BUDGET
        except BackendError as error:
            ending = state.ended_by(error)
            if isinstance(ending, BackendError) and not ending.passing and state.context.larger:
                ending = yield from _handed_over(state, ending)
        return self._observed(self._result(problem, controller, state, ending), place)

    def _study(
        self, problems: Sequence[Problem], budget: int | None, emit: Callable[[Placed], None]
    ) -> Steps[None]:
        """A set of problems under one budget."""
        places: dict[LoopState, int] = {}
        for index, problem in enumerate(problems):
            if fault_of(problem):
                emit((index, (yield from self._solve(problem, ACQUISITION, None))))
            else:
                places[self._state_for(problem, ACQUISITION, None)] = index
        for state in places:
            self.certifier.expect(state.verifier.episode)

        def finish(state: LoopState, ending: Ending | BackendError) -> None:
            index = places[state]
            emit((index, self._observed(self._result(problems[index], ACQUISITION, state, ending), index)))

        if budget is None:
            each = self._solver.config.acquisition.tokens_per_problem + self._thinking_tokens
            budget = len(places) * each
        # All problems of a set advance together, so a set that --max-cost cannot pay for is split.
        waiting = list(places)
        while waiting:
            count = self._affordable(len(waiting))
            group, share, waiting = waiting[:count], budget * count // len(waiting), waiting[count:]
            yield from acquisition(group, share, finish)
            budget = max(budget - sum(state.context.spent.generated for state in group), 0)

    def _sent_up(self, result: Result, is_audit: bool, shared: SharedBudget | None) -> Steps[Result]:
        trace = result.trace
        labelled = Problem(result.question, result.gold, result.id, result.aliases)
        problem = replace(labelled, form=trace.form, proposed=result.proposed, columns=result.columns)
        state = resumed(self._state_for(problem, "mgv", shared), result)
        why = (
            "It is checked for the promise of a match." if is_audit else "The larger model was wanted before."
        )
        try:
            ending = yield from escalate(state, None, why, AUDITED if is_audit else ESCALATED)
        except OutOfBudget:
            return result
        if ending.reason == NOT_ESCALATED:
            ending = Ending(trace.stop, trace.why)
        sent = self._result(problem, "mgv", state, ending, trace.run)
        sent = replace(sent, trace=replace(sent.trace, feedback=trace.feedback))
        return withdrawn(sent, trace.lapse) if trace.lapse else sent

    def _state_for(
        self, problem: Problem, controller: str, shared: SharedBudget | None, seed: int | None = None
    ) -> LoopState:
        solver = self._solver
        solver.follow_weights()
        if self.certifier.knowledge is not solver.knowledge:
            self.certifier = Certifier(solver.knowledge, solver.options)
        self._longest = max(self._longest, len(problem.question))
        state = LoopState(context_for(problem, controller, shared, solver, seed))
        if problem.proposed is not None:
            state.verifier.propose(problem.proposed, self._proposer.skill)
        return state

    def _result(
        self,
        problem: Problem,
        controller: str,
        state: LoopState,
        ending: Ending | BackendError,
        run: str | None = None,
    ) -> Result:
        solver, context = self._solver, state.context
        if self is solver.singles and problem.gold is not None:  # it is a whole labelled run by itself
            run = run or digest(problem.question, False)
        provenance = Provenance(
            solver.backend.name,
            controller,
            self.certifier.fingerprint(controller),
            self.certifier.assurance(controller, state.verifier.episode),
            run or self._name,
        )
        if context.failure and isinstance(ending, Ending) and state.verifier.answer is None:
            ending = context.failure  # it is the likeliest reason why there is no answer
        result = conclude(problem, state, ending, provenance)
        if solver.larger:
            escalated = any(is_larger(each.strategy) for each in result.trace.attempts)
            share = share_of(solver.larger, context.spent_on_larger)
            result = replace(result, escalated=escalated, larger=share)
        if solver.account and result.tokens.generated:
            larger = (result.larger and result.larger.cost) or 0
            self._paid += solver.account.cost(result.own_tokens) + larger
            self._paid_for += 1
        return result

    def _observed(self, result: Result, place: int) -> Result:
        """The result as the run's evidence so far leaves it. It then joins that evidence."""
        reviewed = self.certifier.reviewed(result)
        self.certifier.observe(result, place)
        if result.proposed_confidence is not None:
            self._proposer.observe(result.proposed_confidence)
        return reviewed


def _placed(index: int, steps: Steps[Result]) -> Steps[Placed]:
    return index, (yield from steps)


def _handed_over(state: LoopState, error: BackendError) -> Steps[Ending | BackendError]:
    """The larger model may take what the first cannot, such as a question that is too long for it."""
    try:
        ending = yield from escalate(state, None, f"The first model failed: {error}")
    except OutOfBudget:
        return error
    if ending.reason == NOT_ESCALATED:
        return BackendError(f"{error}. {ending.why}", passing=True)
    return ending
