"""`mgv feedback`."""

import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mgv_llm.answers import answers_equal
from mgv_llm.apps.cli.options import StorePath, with_groups
from mgv_llm.apps.cli.reading import ReadingFlags
from mgv_llm.apps.cli.terminal import plain
from mgv_llm.data.datasets.given import gold_text
from mgv_llm.data.runs.results_file import read_results
from mgv_llm.errors import MGVError
from mgv_llm.knowledge.store import Store
from mgv_llm.knowledge.worth_labelling import worth_labelling
from mgv_llm.records.grading import labelled
from mgv_llm.records.problem import Problem
from mgv_llm.records.result import Result
from mgv_llm.records.task import question_key

_MOST_KNOWN = 2000


@with_groups
def feedback(
    target: Annotated[
        str, Argument(metavar="RESULTS_OR_EPISODE", help="A results file, or the episode from mgv solve.")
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
    """Label earlier results, so that the store learns from them."""
    if sum(each is not None for each in (gold, labels, ask)) != 1:
        raise MGVError("give either --gold ANSWER or --labels FILE, or --ask 10 to be asked for ten answers")
    results = [each for each in _results(target, store) if not each.error and problem in (None, str(each.id))]
    if ask is not None:
        if target == "-":
            raise MGVError("--ask reads your answers from standard input, so name the results file")
        _walk(results, Store(store), ask)
        return
    if labels is not None:
        graded = list(_graded(results, reading.problems(labels), labels))
    elif len(results) > 1:
        raise MGVError(f"{target} holds {len(results)} results; say with --id which one --gold is for")
    else:
        graded = [labelled(each, gold_text(gold or "")) for each in results]
    if not graded:
        wanted = f" with the id {problem}" if problem else ""
        raise MGVError(f"{target} has no finished result{wanted}{f' that {labels} labels' if labels else ''}")
    Store(store).relabel(graded)
    right = sum(bool(each.trace.right) for each in graded)
    print(f"Labelled {len(graded):,} of {len(results):,} results; {right:,} were right.")


def _walk(results: list[Result], store: Store, count: int) -> None:
    """Each label is stored as it is given, so the user can stop at any point and go on another day."""
    known = [
        each for model in {result.model for result in results} for each in store.training(model, _MOST_KNOWN)
    ]
    chosen = worth_labelling(results, known, count)
    if not chosen:
        raise MGVError("none of those results has an unlabelled answer that the store could learn from")
    print("Type the true answer, or = if the model's is right. An empty line skips; Ctrl-D stops.")
    verdicts = []
    for number, result in enumerate(chosen, 1):
        print(plain(f"\n{number} of {len(chosen)} (id {result.id})\n{result.question}"))
        print(
            plain(f"The model says {result.trace.answer}, at {result.confidence:.0%}. True answer: "),
            end="",
            flush=True,
        )
        if not (line := sys.stdin.readline()):
            break
        if said := line.strip():
            graded = labelled(result, gold_text(str(result.trace.answer) if said == "=" else said))
            store.relabel([graded])
            verdicts.append(bool(graded.trace.right))
    print(f"\nLabelled {len(verdicts):,} of {len(results):,} results; {sum(verdicts):,} were right.")


def _results(target: str, path: Path | None) -> list[Result]:
    if target == "-" or Path(target).exists():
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
