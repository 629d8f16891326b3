"""`mgv feedback`."""

import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mgv_llm.answers import AnswerForm, equality_for
from mgv_llm.apps.cli.reading import ReadingFlags, read_aloud
from mgv_llm.apps.cli.shared_flags import StorePath, with_groups
from mgv_llm.apps.cli.terminal import plain
from mgv_llm.core.records.grading import labelled
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result
from mgv_llm.core.records.task import exact_key
from mgv_llm.data.datasets import given, read_problems
from mgv_llm.data.datasets.layout import Layout
from mgv_llm.data.datasets.source_table import SourceTable
from mgv_llm.data.runs.labels import Answered, WrongAnswers, draw_order, rescored
from mgv_llm.data.runs.output import revise_rows, revise_table, table_of
from mgv_llm.data.runs.results_file import read_results
from mgv_llm.data.runs.sidecars import holds_rows, locked, memo_of, rows_of
from mgv_llm.errors import MGVError
from mgv_llm.knowledge.store import Store

log = logging.getLogger(__name__)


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
        int | None, Option(min=1, metavar="N", help="Ask for the true answers of N rows, drawn at random.")
    ] = None,
    draw: Annotated[
        int | None, Option(min=1, metavar="N", help="Mark N rows, drawn at random, for you to label later.")
    ] = None,
    accuracy: Annotated[
        float | None, Option(min=0, max=1, help="Say how many rows to check for this accuracy, such as 0.98.")
    ] = None,
    store: StorePath = None,
    reading: ReadingFlags,
) -> None:
    """Label some results. The store learns from them, and the other rows are scored again.

    For a table that you have typed true answers into, give just its name.
    """
    table = table_of(Path(target).expanduser()) if Path(target).name else None
    table = table if table and table.exists() and not holds_rows(table) else None
    ways = sum(each is not None for each in (gold, labels, ask, draw))
    if table and not ways:
        labels = str(table)
    elif ways > 1 or not (ways or accuracy):
        raise MGVError("give either --gold ANSWER or --labels FILE, or --ask 10 to be asked for ten answers")
    if target == "-" and (ask or draw):
        raise MGVError("--ask and --draw keep their draw in the results file, so name that file")
    path = rows_of(target)
    with ExitStack() as stack:
        if is_ours := target != "-" and holds_rows(path) and os.access(path, os.W_OK):
            stack.enter_context(locked(path))
        results = _results(target, store)
        named = [each for each in results if not each.error and problem in (None, str(each.id))]
        if not named:
            raise MGVError(f"{target} has no finished result{f' with the id {problem}' * bool(problem)}")
        form = next((each.trace.form for each in named if each.trace.task), None)
        if labels is not None:
            if not (graded := list(_graded(named, _labels(labels, form, reading, table), labels))):
                raise MGVError(f"{target} has no finished result that {labels} labels")
        elif gold is not None and len(named) > 1:
            raise MGVError(f"{target} holds {len(named)} results; say with --id which one --gold is for")
        else:
            graded = [] if gold is None else [given.graded(named[0], gold)]
        teacher = _Teacher(results, Store(store))
        if is_ours:  # also after Ctrl-C, so that the file has every label that was typed
            own = _as_in_run(table, form, reading if labels == str(table) else ReadingFlags())
            stack.callback(lambda: _revise(path, table, teacher.results, own, accuracy))
        elif path.is_file():
            log.warning("only the store gets the labels: %s is read-only or not as a run wrote it", target)
        teacher.teach(graded)
        if draw:
            return teacher.draw(draw, table)
        if ask:
            graded = teacher.ask(ask, named if problem else None)
        if ways or labels:
            count, right = teacher.pool_size or len(named), sum(bool(each.trace.right) for each in graded)
            print(f"Labelled {len(graded):,} of {count:,} results; {right:,} were right.")


class _Teacher:
    """Gives each label to the store at once, and to its row."""

    def __init__(self, results: list[Result], store: Store) -> None:
        self._given, self._store, self.pool_size = results, store, 0
        self._golds = {each.episode: (each.gold, each.aliases) for each in results}
        self._changed: dict[str, Result] = {}  # by episode
        unlabelled = [(each, store.episode(each.episode)) for each in results if each.gold is None]
        # The store must hold all of a run under --max-risk, to know whether only part of it is labelled.
        store.add(each for each, stored in unlabelled if each.trace.run and not stored)
        for result, stored in unlabelled:
            if stored and stored.gold is not None:  # as after a feedback that was killed
                self._changed[result.episode] = _marked(_with_label_of(stored, result), feedback=True)

    @property
    def results(self) -> list[Result]:
        """Rows of one question may share an episode, so each takes only the label from it."""
        return [_with_label_of(self._changed.get(each.episode), each) for each in self._given]

    def teach(self, graded: Sequence[Result]) -> None:
        is_new = [self._golds.get(each.episode) != (each.gold, each.aliases) for each in graded]
        graded = [_marked(x, feedback=True) if new else x for x, new in zip(graded, is_new, strict=True)]
        self._store.relabel(graded)
        self._changed |= {each.episode: each for each in graded}

    def draw(self, count: int, table: Path | None) -> None:
        if any(each.trace.run for each in self._given):
            raise MGVError("under --max-risk no drawn row may be skipped, so label the rows with --ask")
        chosen = [*islice(self._unlabelled(self.results), count)]
        self._changed |= {each.episode: each for each in chosen}
        ids = ", ".join(str(each.id) for each in chosen)
        print(plain(f"Drew {len(chosen):,} rows at random, with the ids {ids}."))
        if table:
            print(f"In {table}, why_doubt marks them. Type their true answers, and run: mgv feedback {table}")
        else:
            print("Give their true answers with --labels FILE.")

    def ask(self, count: int, named: list[Result] | None) -> list[Result]:
        """Each label is stored as it is given, so the user can stop at any point and go on another day."""
        # Under --max-risk the draw is from the whole run, and a skip would bias it.
        runs = {(x.trace.run, x.trace.lesson): x for x in self._given if x.trace.run and x.trace.lesson}
        pool = [stored for each in runs.values() for stored in self._store.run_of(each)] or self.results
        self.pool_size = len(pool) * bool(runs)
        if not any(each.gold is None and each.trace.answer is not None for each in pool):
            raise MGVError("none of those results has an answer that is still unlabelled")
        ending = "An empty line stops." if runs else "An empty line skips; Ctrl-D stops."
        print(f"These are drawn at random. Type the true answer, or = if the model's is right. {ending}")
        graded, rows = [], named if named and not runs else self._unlabelled(pool)
        for number, result in enumerate(islice(rows, count), 1):
            print(plain(f"\n{number} of {count} (id {result.id})\n{result.question}"))
            try:
                answered = _asked(result)
            except EOFError:
                break
            if answered:
                self.teach([answered])
                graded.append(answered)
            elif runs:
                break
            else:
                self._changed[result.episode] = result
        print()
        return graded

    def _unlabelled(self, pool: list[Result]) -> Iterator[Result]:
        """The rows to label next, marked as drawn. A labelled row that the draw passes joins the sample."""
        for result in sorted((x for x in pool if x.trace.answer is not None and not x.error), key=draw_order):
            if result.gold is None:
                yield _marked(result, drawn=True)
            elif not result.trace.drawn:
                self.teach([_marked(result, drawn=True)])


def _marked(result: Result, **marks: Any) -> Result:
    return replace(result, trace=replace(result.trace, **marks))


def _with_label_of(other: Result | None, result: Result) -> Result:
    if other is None:
        return result
    result = result if other.gold is None else labelled(result, other.gold, other.aliases)
    own, new = result.trace, other.trace
    return _marked(result, drawn=own.drawn or new.drawn, feedback=own.feedback or new.feedback)


def _asked(result: Result) -> Result | None:
    """The result with the label that the user types, if any. A mistyped label is asked for again."""
    while True:
        print(plain(f"The model says {result.trace.answer}, at {result.confidence:.0%}. "), end="")
        if not (typed := input("True answer: ").strip()):
            return None
        try:
            return given.graded(result, str(result.trace.answer) if typed == "=" else typed)
        except MGVError as error:
            print(plain(str(error)))


def _revise(
    path: Path, table: Path | None, results: list[Result], reading: dict[str, Any], accuracy: float | None
) -> None:
    revise_rows(path, revised := rescored(results))
    if count := sum(new is not old for new, old in zip(revised, results, strict=True)):
        calibrated = sum(each.calibrated for each in revised)
        print(f"Scored the other {count:,} answers again; {calibrated:,} rows are calibrated.")
    answers = [Answered.of(each) for each in revised if each.answer is not None]
    if estimate := WrongAnswers.among(answers, [accuracy] if accuracy else []):
        print(estimate.sentence())
    if table:
        try:
            found = list(read_problems(table, **reading, layout=Layout(source := SourceTable())))
        except MGVError as error:
            log.warning("the table was left as it is, since %s", error)
        else:
            revise_table(table, source, found, revised)


def _as_in_run(table: Path | None, form: AnswerForm | None, reading: ReadingFlags) -> dict[str, Any]:
    """The arguments that build the run's questions again. These are solved, so they need ask nothing."""
    kept = ["context_field", "options_field", "decimal", "answer_as", "proposed_field"]
    kept += [] if reading.template or reading.question_field else ["template", "question_field"]
    before = memo_of(table).get("reading", {}) if table else {}
    return reading.laid_over({**{x: before.get(x) for x in kept}, "form": form, "instructions": "Solved."})


def _labels(source: str, form: AnswerForm | None, reading: ReadingFlags, table: Path | None) -> list[Problem]:
    """A table of results, or a copy of one, is read as the run read its input."""
    try:
        found = read_aloud(source, **(arguments := _as_in_run(table, form, reading)))
    except MGVError:
        if table and Path(source) != table:
            with suppress(MGVError):
                return read_aloud(source, **_as_in_run(None, form, reading))  # a file with other fields
        raise
    if table and not reading.answer_field and all(each.gold is None for each in found):
        if field := memo_of(table).get("reading", {}).get("answer_field"):
            return read_aloud(source, **arguments, answer_field=field)
        raise MGVError(
            f"{source} has no true answers. Type them into a new column called gold, or name their column "
            "with --answer-field; or pass --ask 10 to be asked for ten."
        )
    return found


def _results(target: str, path: Path | None) -> list[Result]:
    if target == "-" or rows_of(target).exists():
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
            golds[exact_key(label.question)].append(label)
    for result in results:
        if found := golds[result.question] or golds[exact_key(result.question)]:
            gold, *others = (label.gold or "" for label in found)
            same = equality_for(result.question, result.trace.form)
            if rivals := [other for other in others if other != gold and not same(other, gold)]:
                raise MGVError(f"{source} gives both {gold} and {rivals[0]} for the row of id {result.id}")
            yield labelled(result, gold, found[0].aliases)
