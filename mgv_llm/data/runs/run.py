"""Solving a list of problems into a results file, from wherever an earlier run stopped."""

import itertools
import logging
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from mgv_llm.backends.cost_cap import Account, CostCap
from mgv_llm.control.solving.certifier import RECENT
from mgv_llm.control.solving.run import Keep, Run
from mgv_llm.control.solving.second_pass import second_pass
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config.server import Prices
from mgv_llm.core.protocol.requests import Backend, Tokens
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result
from mgv_llm.data.runs.cost import Forecast
from mgv_llm.data.runs.results_file import ELSEWHERE, Id, ResultsFile
from mgv_llm.data.runs.summary import Summary
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)
_LAST_FORMAT_THAT_MAY_MOVE = 3  # its runs were begun with the promise that they resume at any address


def carry_out(
    solver: Solver,
    problems: Sequence[Problem],
    controller: str,
    budget: int | None,
    out: ResultsFile | Callable[[Result], None],
    watch: Callable[[Iterator[Result], int, Summary], Iterator[Result]],
) -> Summary:
    """A whole run, with any second pass, into a file or a function.

    The results pass through `watch`, which is given their number and their running summary.
    """
    file, show = (out, None) if isinstance(out, ResultsFile) else (None, out)
    finished = file.finished.copy() if file else set()
    summary = Summary(solver.config.prices, Forecast(each.id for each in problems if each.id not in finished))
    if file:
        results = resume(solver, problems, controller, budget, file)
    else:
        results = _solved(solver, problems, controller, budget)
    # Under --match a row may still change in the second pass, so none is shown before that.
    is_held, held, promise = solver.config.escalation.match is not None, list[Result](), None
    for result in watch(results, len({each.id for each in problems} | finished), summary):
        summary.add(result)
        if show:
            (held.append if is_held else show)(result)
    if solver.larger and (file or is_held):
        if is_held:
            log.info("auditing the answers against the larger model")
        rows, keep = (list(file.results()), file.append) if file else (held, None)
        held, promise = second_pass(solver, rows, budget, keep)
    if is_held or (file and file.was_revised):
        summary = Summary(solver.config.prices, promise=promise)
        for result in file.results() if file else held:
            summary.add(result)
            if show:
                show(result)
    summary.has_labels = solver.knowledge.store.has_labels(solver.knowledge.model)
    return summary


def resume(
    solver: Solver, problems: Sequence[Problem], controller: str, budget: int | None, file: ResultsFile
) -> Iterator[Result]:
    """The results that the file already has, and then the rest as they finish.

    A row is written before the store learns from it, and learning twice from one row changes nothing. So
    going over the old rows again makes good whatever a kill cut off.
    """
    with solver.scheduler.turn():
        solver.follow_weights(look=True)
    _check_models(solver.backend, file.models, bool(solver.config.server.identity))
    file.is_begun = True
    if file.finished:
        log.info("resuming: %s already has %d results", file.path, len(file.finished))
    if file.regraded:
        log.info("regrading %d rows whose gold has changed", len(file.regraded))
    failed: dict[Id, Tokens] = {}
    rows, latest = file.results(), deque[Result](maxlen=RECENT)
    while page := list(itertools.islice(rows, 500)):
        _catch_up(solver, page, file.regraded)
        failed |= {result.id: result.tokens for result in page if result.id not in file.finished}
        latest.extend(finished := [result for result in page if result.id in file.finished])
        yield from finished
    todo = [problem for problem in problems if problem.id not in file.finished]
    file.drop_unfinished()

    def whole(result: Result) -> Result:
        """The failed try was paid for too."""
        return replace(result, tokens=result.tokens + failed[result.id]) if result.id in failed else result

    left = None if budget is None else max(budget - file.tokens.generated, 0)
    results = _solved(solver, todo, controller, left, lambda each: file.append(whole(each)), latest)
    yield from map(whole, results)
    file.tidy()


def _solved(
    solver: Solver,
    problems: Sequence[Problem],
    controller: str,
    budget: int | None,
    keep: Keep | None = None,
    earlier: Iterable[Result] = (),
) -> Iterator[Result]:
    """Results as they finish. At the end the saved policy is brought up to date."""
    if budget is not None:
        if solver.larger:
            solver.larger.contact()  # its start-up calls must come out of the budget too
        budget = max(budget - sum(meter.at_start.generated for meter in solver.meters()), 0)
    for _, result in Run(solver).stream(problems, controller, budget, keep, earlier):
        yield result
    with solver.scheduler.turn():
        solver.knowledge.settle()


def account_for(amount: float | None, prices: Prices | None, file: ResultsFile | None) -> Account | None:
    """What the run is charged to, with all that the file has cost so far. None without prices."""
    if prices is None:
        return None
    amount = math.inf if amount is None else amount
    if not file:
        return Account(CostCap(amount), prices)

    def record(owed: float) -> None:
        file.ledger.record(owed, cap.reserved + cap.held)

    spent, reserved = file.ledger.read()
    # The file may have moved without its ledger.
    cap = CostCap(amount, max(spent, file.cost), record, reserved)
    return Account(cap, prices)


def _own_names(backend: Backend) -> set[str]:
    return {backend.name, *getattr(backend, "former_names", ())}


def _check_models(backend: Backend, written: Mapping[str, int], is_named: bool) -> None:
    """A server may gain or lose log-probabilities between two starts of one run, but not change its model.

    One that does not name its weights is known by its address, so at another only the user can vouch for it.
    """
    identity, own = getattr(backend, "identity", None), _own_names(backend)
    for name in sorted(written.keys() - own):
        change = f"the results file is from {name}, and the model is now {backend.name}"
        if not (identity and identity.may_be(name)):
            raise MGVError(f"{change}. {ELSEWHERE}")
        is_vouched_for = is_named or not own.isdisjoint(written) or name.endswith(identity.mark)
        if not is_vouched_for and written[name] > _LAST_FORMAT_THAT_MAY_MOVE:
            raise MGVError(
                f"{change}, whose server may hold other weights. If it is the same model, give it a name in "
                f"a config, as in 'server: {{identity: mine}}', and run again with --config. {ELSEWHERE}"
            )
        log.info("%s; the run goes on, and the store keeps the two apart", change)


def _catch_up(solver: Solver, page: Sequence[Result], regraded: set[Id]) -> None:
    """The store is corrected before the file, since only the file's old gold shows what has changed."""
    own = _own_names(solver.backend)
    page = [replace(each, model=solver.backend.name) if each.model in own else each for each in page]
    corrected = [each for each in page if each.id in regraded and not each.error]
    with solver.scheduler.turn():
        if corrected and solver.options.learn:
            solver.knowledge.store.relabel(corrected)
            solver.knowledge.refit()
        solver.learn([each for each in page if each.model in own])
