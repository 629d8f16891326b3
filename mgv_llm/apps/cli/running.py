"""`mgv run`, `mgv check` and `mgv study`."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from mgv_llm.apps.cli import shared_flags
from mgv_llm.apps.cli.dry_run import show_problems
from mgv_llm.apps.cli.early_exit import charged, saying_how_to_resume, stopping_at_cap
from mgv_llm.apps.cli.reading import ReadingFlags
from mgv_llm.apps.cli.shared_flags import Setup, with_groups
from mgv_llm.apps.cli.terminal import follow, plain
from mgv_llm.backends.opening import work_for_leader
from mgv_llm.backends.remote.meter import meter_of
from mgv_llm.control.loops import ACQUISITION
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.second_pass import NO_PROMISE
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import stated
from mgv_llm.core.records.result import Result
from mgv_llm.data.datasets.source_table import SourceTable
from mgv_llm.data.runs.cost import bill, check_cap
from mgv_llm.data.runs.fingerprint import Command, fingerprint
from mgv_llm.data.runs.output import check_apart, opened_output
from mgv_llm.data.runs.results_file import row_text
from mgv_llm.data.runs.run import account_for, carry_out, solve_all
from mgv_llm.data.runs.summary import Summary
from mgv_llm.data.runs.table_names import table_of
from mgv_llm.knowledge.pools import MASTERED, memory_of, pool_of
from mgv_llm.knowledge.store import default_path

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
    config, budget, max_risk = (
        setup.settings(stated("escalation", match=flags.match)),
        flags.budget,
        flags.max_risk,
    )
    if not flags.dry_run and work_for_leader(setup.model, config, setup.base_url or setup.backend):
        return
    is_shared = budget is not None and not (config.escalation.model or proposed)
    controller = flags.controller or (ACQUISITION if is_shared else "mgv")
    AgentOptions(max_risk=max_risk).validate(controller, config, budget, bool(proposed))
    check_cap(flags.max_cost, config, bool(setup.base_url))
    out = None if flags.out in (None, Path("-")) else Path(str(flags.out)).expanduser()
    table = SourceTable() if out and table_of(out) else None
    everything = reading.problems(source, config.task, proposed, table)
    problems = everything[: flags.limit]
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
        file = stack.enter_context(opened_output(out, name, everything, config, table)) if out else None
        account = account_for(flags.max_cost, config.prices, file)
        stack.enter_context(stopping_at_cap(account, file))
        solver = charged(account, lambda: setup.solver(config, not flags.no_learn, max_risk))
        began = time.perf_counter()

        def watch(results: Iterator[Result], total: int) -> Summary:
            return follow(results, total, account, len(file.finished) if file else 0)

        with saying_how_to_resume(solver, file):
            summary = carry_out(solver, problems, controller, budget, file or show, watch)
    print(_narrator(summary, solver, began), file=sys.stdout if out else sys.stderr)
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
    with stopping_at_cap(account, None):
        solver = charged(account, lambda: setup.solver(config))
    began, mastered, examples = time.perf_counter(), 0, 0

    def counted() -> Iterator[Result]:
        nonlocal mastered, examples
        for result in solve_all(solver, problems, ACQUISITION, budget):
            mastered += result.trace.stop == MASTERED
            examples += bool(pool_of(result) and memory_of(result).examples)
            yield result

    with stopping_at_cap(account, None):
        summary = follow(counted(), len(problems), account)
    print(_narrator(summary, solver, began))
    print(f"{'Studied':<11}{mastered:,} judged mastered; {examples:,} gave a verified worked example")
    if summary.counts["failed"]:
        raise Exit(1)


def _narrator(summary: Summary, solver: Solver, began: float) -> str:
    seconds = time.perf_counter() - began
    text, larger = summary.report(seconds, meter_of(solver.backend), solver.account), solver.larger
    if larger and larger.backend and (meter := meter_of(larger.backend)):
        text += f"\n{'Larger':<11}billed {bill(meter, larger.prices)}"
    return plain(text)
