"""`mgv feedback`."""

import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mgv_llm.answers import AnswerForm, answers_equal
from mgv_llm.apps.cli.reading import ReadingFlags
from mgv_llm.apps.cli.shared_flags import StorePath, with_groups
from mgv_llm.apps.cli.terminal import plain
from mgv_llm.core.records.grading import labelled
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result
from mgv_llm.core.records.task import question_key
from mgv_llm.data.datasets import given
from mgv_llm.data.runs.results_file import read_results
from mgv_llm.data.runs.table_names import holds_rows, memo_of, rows_of, table_of
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError
from mgv_llm.knowledge.pools import key_of
from mgv_llm.knowledge.store import Store
from mgv_llm.knowledge.worth_labelling import worth_labelling

_MOST_KNOWN = 2000


@with_groups
def feedback(
    target: Annotated[
        str,
        Argument(
            metavar="RESULTS_OR_EPISODE", help="A results file or table, or the episode from mgv solve."
        ),
    ],
    *,
    gold: Annotated[str | None, Option(help="The true answer of one problem.")] = None,
    problem: Annotated[
        str | None, Option("--id", help="Which row of the results file --gold is for.")
    ] = None,
    labels: Annotated[str | None, Option(help="A dataset with true answers, matched by question.")] = None,
    ask: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Go through the N results whose labels would teach the most."),
    ] = None,
    store: StorePath = None,
    reading: ReadingFlags,
) -> None:
    """Label earlier results, so that the store learns from them.

    For a table that you have typed true answers into, give just its name.
    """
    table = table_of(Path(target).expanduser()) if Path(target).name else None
    if table and table.exists() and not holds_rows(table) and (gold, labels, ask) == (None, None, None):
        labels = str(table)
    if sum(each is not None for each in (gold, labels, ask)) != 1:
        raise MGVError("give either --gold ANSWER or --labels FILE, or --ask 10 to be asked for ten answers")
    finished = [each for each in _results(target, store) if not each.error]
    results = [each for each in finished if problem in (None, str(each.id))]
    if ask is not None:
        if target == "-":
            raise MGVError("--ask reads your answers from standard input, so name the results file")
        opened = _store_with(finished, store)
        if runs := {
            (each.trace.run, each.trace.lesson): each
            for each in results
            if each.trace.run and each.trace.lesson
        }:
            # The draw is from the whole run, whichever of its rows were named.
            _audit([stored for each in runs.values() for stored in opened.run_of(each)], opened, ask)
        else:
            _walk(results, opened, ask)
        return
    if labels is not None:
        stated = next((each.trace for each in results if each.trace.task), None)
        found = _labels(labels, stated.form if stated else None, reading, table)
        graded = list(_graded(results, found, labels))
    elif len(results) > 1:
        raise MGVError(f"{target} holds {len(results)} results; say with --id which one --gold is for")
    else:
        graded = [given.graded(each, gold or "") for each in results]
    if not graded:
        wanted = f" with the id {problem}" if problem else ""
        raise MGVError(f"{target} has no finished result{wanted}{f' that {labels} labels' if labels else ''}")
    _store_with(finished, store).relabel(graded)
    right = sum(bool(each.trace.right) for each in graded)
    print(f"Labelled {len(graded):,} of {len(results):,} results; {right:,} were right.")


def _labels(source: str, form: AnswerForm | None, reading: ReadingFlags, table: Path | None) -> list[Problem]:
    """A table of results, or a copy of one, is read as the run read its input."""
    as_before = memo_of(table).get("reading", {}) if table else {}
    try:
        found = reading.labels(source, form, as_before)
    except MGVError:
        if as_before and Path(source) != table:
            with suppress(MGVError):
                return reading.labels(source, form, {})  # a file with other fields
        raise
    if table and not reading.answer_field and all(each.gold is None for each in found):
        if field := as_before.get("answer_field"):
            return replace(reading, answer_field=field).labels(source, form, as_before)
        raise MGVError(
            f"{source} has no true answers. Type them into a new column called gold, or name their column "
            "with --answer-field; or pass --ask 10 to be asked for ten."
        )
    return found


def _store_with(results: list[Result], path: Path | None) -> Store:
    """The store must hold all of a run under --max-risk, to know whether only part of it is labelled."""
    store = Store(path)
    store.add(
        each for each in results if each.trace.run and each.gold is None and not store.episode(each.episode)
    )
    return store


def _audit(results: list[Result], store: Store, count: int) -> None:
    """Label a run under --max-risk in a random order, which is the same every time.

    A skipped problem would bias the sample, so a skip ends it.
    """
    print(
        "These are drawn at random. Type the true answer, or = if the model's is right. An empty line stops."
    )
    verdicts: list[bool] = []
    for result in sorted(results, key=lambda each: digest(each.trace.run, question_key(each.question))):
        if result.gold is None:
            if len(verdicts) == count or not (graded := _asked(result, len(verdicts) + 1, count)[0]):
                break
            result = graded
            verdicts.append(bool(result.trace.right))
        if not result.trace.drawn:
            store.relabel([replace(result, trace=replace(result.trace, drawn=True))])
    print(f"\nLabelled {len(verdicts):,} of {len(results):,} results; {sum(verdicts):,} were right.")


def _asked(result: Result, number: int, count: int) -> tuple[Result | None, bool]:
    """The result with the label that the user types, if any, and whether their input goes on."""
    print(plain(f"\n{number} of {count} (id {result.id})\n{result.question}"))
    said = f"The model says {result.trace.answer}, at {result.confidence:.0%}. True answer: "
    print(plain(said), end="", flush=True)
    line = sys.stdin.readline()
    if not (typed := line.strip()):
        return None, bool(line)
    return given.graded(result, str(result.trace.answer) if typed == "=" else typed), True


def _walk(results: list[Result], store: Store, count: int) -> None:
    """Each label is stored as it is given, so the user can stop at any point and go on another day."""
    known = [each for model in set(map(key_of, results)) for each in store.training(model, _MOST_KNOWN)]
    chosen = worth_labelling(results, known, count)
    if not chosen:
        raise MGVError("none of those results has an unlabelled answer that the store could learn from")
    print("Type the true answer, or = if the model's is right. An empty line skips; Ctrl-D stops.")
    verdicts = []
    for number, result in enumerate(chosen, 1):
        graded, goes_on = _asked(result, number, len(chosen))
        if not goes_on:
            break
        if graded:
            store.relabel([graded])
            verdicts.append(bool(graded.trace.right))
    print(f"\nLabelled {len(verdicts):,} of {len(results):,} results; {sum(verdicts):,} were right.")


def _results(target: str, path: Path | None) -> list[Result]:
    if target == "-" or Path(rows_of(target)).exists():
        return list(read_results(target))
    store = Store(path, writable=False)
    if target.isascii() and (episode := store.episode(target)):
        return [episode]
    raise MGVError(f"'{target}' is neither a file nor an episode in {store.path}")


def _graded(results: list[Result], labels: list[Problem], source: str) -> Iterator[Result]:
    """The results whose question has a label. One spelled exactly like it goes before one retyped."""
    golds: defaultdict[str, list[Problem]] = defaultdict(list)
    for label in labels:
        if label.gold is not None:
            golds[label.question].append(label)
            golds[question_key(label.question)].append(label)
    for result in results:
        if found := golds[result.question] or golds[question_key(result.question)]:
            gold, *others = (label.gold or "" for label in found)
            if rivals := [other for other in others if other != gold and not answers_equal(other, gold)]:
                raise MGVError(
                    f"{source} gives both {gold} and {rivals[0]} for the question of id {result.id}"
                )
            yield labelled(result, gold, found[0].aliases)
