"""Solving a list of problems into a results file, from wherever an earlier run stopped."""

import contextlib
import itertools
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from mgv_llm.backends.cost_cap import Account, CostCap
from mgv_llm.control.solving.second_pass import Settled, second_pass
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config.server import Prices
from mgv_llm.core.protocol.requests import Backend, Tokens
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result
from mgv_llm.data.runs.matching import Id
from mgv_llm.data.runs.results_file import ELSEWHERE, ResultsFile
from mgv_llm.data.runs.summary import Summary
from mgv_llm.errors import BackendError, MGVError

log = logging.getLogger(__name__)


def check_controller_checks(controller: str) -> None:
    if controller != "mgv":
        raise MGVError(f"only the controller mgv checks a proposed answer, and not {controller}")


def carry_out(
    solver: Solver,
    problems: Sequence[Problem],
    controller: str,
    budget: int | None,
    out: ResultsFile | Callable[[Result], None],
    watch: Callable[[Iterator[Result], int], Summary],
) -> Summary:
    """A whole run, with any second pass. `watch` consumes the results, and is told how many there will be."""
    file, show = (out, None) if isinstance(out, ResultsFile) else (None, out)
    # Under --match a row may still change in the second pass, so none is shown before that.
    is_held = solver.config.escalation.match is not None
    if file is None:
        results = solve_all(solver, problems, controller, budget, None if is_held else show)
    else:
        if file.finished:
            log.info("resuming: %s already has %d results", file.path, len(file.finished))
        results = resume(solver, problems, controller, budget, file)
    total = len({problem.id for problem in problems} | (file.finished if file else set()))
    if not (solver.larger and (file or is_held)):
        return watch(results, total)
    results, again = itertools.tee(results)
    watch(results, total)
    if is_held:
        log.info("auditing the answers against the larger model")
    settled = settle(solver, list(again), budget, file)
    summary = Summary(prices=solver.config.prices, promise=settled.promise)
    for result in settled.results:
        summary.add(result)
        if show:
            show(result)
    return summary


def resume(
    solver: Solver, problems: Sequence[Problem], controller: str, budget: int | None, file: ResultsFile
) -> Iterator[Result]:
    """The results that the file already has, and then the rest as they finish.

    A row is written before the store learns from it, and learning twice from one row changes nothing. So
    going over the old rows again makes good whatever a kill cut off.
    """
    _check_models(solver.backend, file.models)
    file.is_begun = True
    if file.regraded:
        log.info("regrading %d rows whose gold has changed", len(file.regraded))
    failed: dict[Id, Tokens] = {}
    earlier = file.results()
    while page := list(itertools.islice(earlier, 500)):
        _catch_up(solver, page, file.regraded)
        failed |= {result.id: result.tokens for result in page if result.id not in file.finished}
        yield from (result for result in page if result.id in file.finished)
    todo = [problem for problem in problems if problem.id not in file.finished]
    file.drop_unfinished()

    def whole(result: Result) -> Result:
        """The failed try was paid for too."""
        return replace(result, tokens=result.tokens + failed[result.id]) if result.id in failed else result

    left = None if budget is None else max(budget - file.tokens.generated, 0)
    yield from map(whole, solve_all(solver, todo, controller, left, lambda each: file.append(whole(each))))
    file.tidy()


def solve_all(
    solver: Solver,
    problems: Sequence[Problem],
    controller: str,
    budget: int | None,
    keep: Callable[[Result], None] | None = None,
) -> Iterator[Result]:
    """Results as they finish. At the end the saved policy is brought up to date."""
    if budget is not None:
        if solver.larger and solver.larger.is_remote:
            with contextlib.suppress(BackendError):  # its start-up calls must come out of the budget too
                solver.larger.reach()
        budget = max(budget - sum(meter.at_start.generated for meter in solver.meters()), 0)
    for _, result in solver.stream(problems, controller, budget, keep):
        yield result
    solver.knowledge.settle()


def settle(
    solver: Solver, results: Sequence[Result], budget: int | None, file: ResultsFile | None
) -> Settled:
    """The second pass of a run with a larger model. A row that it changes is replaced in the file."""
    left = None if budget is None else max(budget - sum(each.tokens.generated for each in results), 0)
    try:
        return second_pass(
            solver, list(file.results()) if file else results, left, file.append if file else None
        )
    finally:
        if file:
            file.tidy()


def account_for(amount: float | None, prices: Prices | None, file: ResultsFile | None) -> Account | None:
    """What the run is charged to, with all that the file has cost so far. None without prices."""
    if prices is None:
        return None
    cap = CostCap(math.inf if amount is None else amount)
    if file:  # the ledger may have been left behind when the file was moved
        spent = max(file.ledger.spent(), file.cost)
        cap = CostCap(cap.amount, spent, file.ledger.record)
    return Account(cap, prices)


def _own_names(backend: Backend) -> set[str]:
    return {backend.name, *getattr(backend, "former_names", ())}


def _check_models(backend: Backend, written: set[str]) -> None:
    """A server may move, or gain and lose log-probabilities, between two starts of one run."""
    identity = getattr(backend, "identity", None)
    for name in sorted(written - _own_names(backend)):
        change = f"the results file is from {name}, and the model is now {backend.name}"
        if not (identity and identity.may_be(name)):
            raise MGVError(f"{change}. {ELSEWHERE}")
        log.info("%s; the run goes on, and the store keeps the two apart", change)


def _catch_up(solver: Solver, page: Sequence[Result], regraded: set[Id]) -> None:
    """The store is corrected before the file, since only the file's old gold shows what has changed."""
    own = _own_names(solver.backend)
    page = [replace(each, model=solver.backend.name) if each.model in own else each for each in page]
    corrected = [each for each in page if each.id in regraded and each.gold is not None and not each.error]
    if corrected and solver.options.learn:
        solver.knowledge.store.relabel(corrected)
        solver.knowledge.refit()
    solver.learner.learn([each for each in page if each.model in own])
