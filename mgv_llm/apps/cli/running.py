"""`mgv run`, `mgv check` and `mgv study`."""

import logging
import re
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from mgv_llm.apps.cli import shared_flags
from mgv_llm.apps.cli.dry_run import show_problems
from mgv_llm.apps.cli.reading import ReadingFlags
from mgv_llm.apps.cli.shared_flags import Setup, with_groups
from mgv_llm.apps.cli.terminal import follow, plain
from mgv_llm.backends.cost_cap import Account, CapReached
from mgv_llm.backends.opening import work_for_leader
from mgv_llm.backends.remote.meter import meter_of
from mgv_llm.control.loops import ACQUISITION
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.second_pass import NO_PROMISE
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import Config, stated
from mgv_llm.core.records.result import Result
from mgv_llm.data.datasets.source_table import SourceTable
from mgv_llm.data.runs.cost import bill, check_cap, set_aside, spending
from mgv_llm.data.runs.fingerprint import Command, fingerprint
from mgv_llm.data.runs.output import check_apart, opened_output, table_of
from mgv_llm.data.runs.results_file import ResultsFile, row_text
from mgv_llm.data.runs.run import account_for, carry_out
from mgv_llm.data.runs.summary import Summary
from mgv_llm.errors import MGVError, RunStopped
from mgv_llm.knowledge.pools import MASTERED, memory_of, pool_of
from mgv_llm.knowledge.store import default_path

log = logging.getLogger(__name__)
Source = Annotated[
    str,
    Argument(
        metavar="FILE_OR_DATASET", help="A file, - for standard input, sample, or a name such as gsm8k."
    ),
]
MaxCost = Annotated[
    float | None,
    Option(metavar="AMOUNT", help="The most to spend, resumes included, in the currency of server.prices."),
]


@dataclass(frozen=True, slots=True)
class RunFlags:
    """Where the results go, and what they may cost."""

    out: Annotated[
        Path | None,
        Option(
            help="The results file; an unfinished one is resumed. A name that ends in .csv, .tsv, .xlsx or "
            ".parquet gives your own table with the answers added. [default: stdout]"
        ),
    ] = None
    limit: shared_flags.Limit = None
    shard: Annotated[
        str | None,
        Option(
            metavar="I/N", help="Solve only part I of N, such as 2/8. The ids are those of the whole file."
        ),
    ] = None
    controller: Annotated[
        str | None,
        Option(help=f"{shared_flags.CONTROLLER_HELP} In mgv run, --budget alone implies acquisition."),
    ] = None
    no_learn: shared_flags.NoLearn = False
    max_risk: shared_flags.MaxRisk = None
    budget: shared_flags.Budget = None
    max_cost: MaxCost = None
    match: shared_flags.Match = None
    dry_run: Annotated[bool, Option("--dry-run", help="Print the problems as they were read, and stop.")] = (
        False
    )


@with_groups
def run(source: Source, *, flags: RunFlags, reading: ReadingFlags, setup: Setup) -> None:
    """Solve a set of problems, writing a row for each."""
    _run(source, None, flags, reading, setup)


@with_groups
def check(
    source: Source,
    *,
    proposed_field: Annotated[
        str, Option(metavar="NAME", help="The field that holds the answers to check, bare or with working.")
    ],
    flags: RunFlags,
    reading: ReadingFlags,
    setup: Setup,
) -> None:
    """Give the chance that each answer you already have is right. The model never sees them."""
    _run(source, proposed_field, flags, reading, setup)


def _run(source: str, proposed: str | None, flags: RunFlags, reading: ReadingFlags, setup: Setup) -> None:
    config = setup.settings(stated("escalation", match=flags.match))
    budget, max_risk = flags.budget, flags.max_risk
    if not flags.dry_run and work_for_leader(setup.model, config, setup.base_url or setup.backend):
        return
    is_shared = budget is not None and not (config.escalation.model or proposed)
    controller = flags.controller or (ACQUISITION if is_shared else "mgv")
    AgentOptions(max_risk=max_risk).validate(controller, config, budget, bool(proposed))
    check_cap(flags.max_cost, config, bool(setup.base_url))
    part = _part(flags.shard or "1/1")
    out = None if flags.out in (None, Path("-")) else Path(str(flags.out)).expanduser()
    table = SourceTable() if out and table_of(out) else None
    everything = reading.problems(source, config.task, proposed, table)
    problems = everything[: flags.limit][part]
    if flags.dry_run:
        show_problems(problems, config)
        return
    if out:
        check_apart(out, source, setup.store or default_path())
    is_remote = bool(setup.base_url)
    command = Command(setup.model, is_remote, controller, setup.seed, flags.no_learn, max_risk, budget)
    name = fingerprint(command, config, setup.config, setup.dtype)

    def show(row: Result) -> None:
        print(row_text(row, name.text, config.prices), end="", flush=True)

    with ExitStack() as stack:
        file = (
            stack.enter_context(
                opened_output(out, name, everything, config, table, Path(source).expanduser())
            )
            if out
            else None
        )
        account = account_for(flags.max_cost, config.prices, file)
        solver = stack.enter_context(_working(setup, config, account, file, not flags.no_learn, max_risk))
        began = time.perf_counter()
        summary = carry_out(
            solver, problems, controller, budget, file or show, partial(follow, account=account)
        )
    print(_summed_up(summary, solver, began), file=sys.stdout if out else sys.stderr)
    if summary.counts["failed"] or summary.saving.owed or (summary.promise or "").startswith(NO_PROMISE):
        raise Exit(1)


@with_groups
def study(
    source: Source,
    *,
    limit: shared_flags.Limit = None,
    budget: shared_flags.Budget = None,
    max_cost: MaxCost = None,
    reading: ReadingFlags,
    setup: Setup,
) -> None:
    """Fill the store with verified worked examples, spending most on the hardest problems."""
    config = setup.settings()
    check_cap(max_cost, config, bool(setup.base_url))
    problems = reading.problems(source, config.task)[:limit]
    account = account_for(max_cost, config.server.prices, None)
    mastered = examples = 0

    def count(result: Result) -> None:
        nonlocal mastered, examples
        mastered += result.trace.stop == MASTERED
        examples += bool(pool_of(result) and memory_of(result).examples)

    with _working(setup, config, account, None) as solver:
        began = time.perf_counter()
        summary = carry_out(solver, problems, ACQUISITION, budget, count, partial(follow, account=account))
    print(_summed_up(summary, solver, began))
    print(f"{'Studied':<11}{mastered:,} judged mastered; {examples:,} gave a verified worked example")
    if summary.counts["failed"]:
        raise Exit(1)


def _part(shard: str) -> slice:
    """Every Nth problem, so that the parts are alike even where the file is sorted."""
    found = re.fullmatch(r"(\d{1,9})/(\d{1,9})", shard.replace(" ", ""))
    if not (found and 1 <= int(found[1]) <= int(found[2])):
        raise MGVError(
            f"--shard takes a part and the number of parts, from 1/8 to 8/8 say, and not '{shard}'"
        )
    return slice(int(found[1]) - 1, None, int(found[2]))


@contextmanager
def _working(
    setup: Setup,
    config: Config,
    account: Account | None,
    file: ResultsFile | None,
    learn: bool = True,
    max_risk: float | None = None,
) -> Iterator[Solver]:
    """A solver that is charged to the account. If its work is cut short, the user is told how to go on."""

    def kept(advice: str) -> str:
        return f" Finished rows ({len(file.finished):,}) are kept; {advice}." if file else ""

    solver, usual = None, signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with account.opening() if account else nullcontext():
            solver = setup.agent(config, for_file=True, learn=learn, max_risk=max_risk).solver
        if account:
            solver.charge_to(account)
        yield solver
    except (KeyboardInterrupt, SystemExit):
        log.info("interrupted%s", "; run the same command to resume" if file else "")
        raise
    except CapReached:
        spent = f", with {spending(account)} spent.{set_aside(account)}" if account else "."
        advice = kept("resume with a higher --max-cost") or " A higher --max-cost would go further."
        raise MGVError(
            f"--max-cost is reached{spent} The rest may not pay for another call.{advice}"
        ) from None
    except RunStopped as stop:
        if not solver:
            raise
        meter = meter_of(solver.backend)
        billed = f" The run stopped, having been billed {bill(meter, config.server.prices)}." if meter else ""
        raise MGVError(f"{str(stop).rstrip('.')}.{billed}{kept('run the same command to resume')}") from None
    finally:
        signal.signal(signal.SIGTERM, usual)


def _summed_up(summary: Summary, solver: Solver, began: float) -> str:
    seconds = time.perf_counter() - began
    text, larger = summary.report(seconds, meter_of(solver.backend), solver.account), solver.larger
    if larger and larger.backend and (meter := meter_of(larger.backend)):
        text += f"\n{'Larger':<11}billed {bill(meter, larger.prices)}"
    return plain(text)
