"""From a source to its problems: rows, drafts, settled gold, a fair order of options, and unique ids."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from mgv_llm.answers import AnswerForm, form_in_force
from mgv_llm.core.records.problem import Problem
from mgv_llm.data.datasets.added_columns import memo_path, without_added
from mgv_llm.data.datasets.choices import find_options
from mgv_llm.data.datasets.drafts import (
    LETTER,
    TEXT,
    DraftProblem,
    decided,
    in_fair_order,
    without_hidden_gold,
)
from mgv_llm.data.datasets.fields import CONTEXTS, FieldNames, Fields, no_such_field, plain_name
from mgv_llm.data.datasets.file_row import FileRow, Unreadable, as_text, check_rows, is_blank
from mgv_llm.data.datasets.gold import as_label, gold_fields, readings_of
from mgv_llm.data.datasets.json_files import flattened
from mgv_llm.data.datasets.layout import Layout
from mgv_llm.data.datasets.omissions import SAMPLE_ROWS, suggested_flags
from mgv_llm.data.datasets.question_text import question_fields
from mgv_llm.data.datasets.row_parser import drafted, without_proposal
from mgv_llm.data.datasets.sources import source_rows
from mgv_llm.errors import MGVError

_FIELD_SEARCH_ROWS = 1000
_RIGHT = ("correctanswer", "rightanswer", "trueanswer", "bestanswer", "correct")
_TOTAL = re.compile(
    r"(?:(?:grand |sub-?)?totals?|sum|average|summe|gesamt|合计|合計|итого)\W*", re.IGNORECASE
)


def read_problems(
    source: str | Path, *, encoding: str | None = None, layout: Layout | None = None, **flags: Any
) -> Iterator[Problem]:
    """The problems of a file, a saved folder, standard input ("-"), "sample" or a hub dataset, in order.

    `flags` are those of `FieldNames.stated`, and `layout` is told what each field was taken for.
    Reading is lazy, so a fault raises MGVError when its row is reached.
    """
    names, layout = FieldNames.stated(**flags), layout or Layout()
    is_ours = bool(Path(source).name) and os.path.exists(memo_path(Path(os.path.expanduser(source))))

    def rows() -> Iterator[FileRow]:
        for row in source_rows(source, names, encoding):
            if not _is_aside(row, names, layout):
                yield row
            elif layout.table and row.in_table:
                layout.table.add(row, is_problem=False)

    drafts = drafts_of(rows(), names, layout, _FIELD_SEARCH_ROWS, is_ours=is_ours)
    return with_unique_ids(settled(drafts, names, layout), source)


def drafts_of(
    records: Iterable[FileRow], names: FieldNames, layout: Layout, sample: int, *, is_ours: bool = False
) -> Iterator[DraftProblem]:
    """A draft for each problem in the records, of which `sample` may be read ahead to find the fields."""

    def rows() -> Iterator[FileRow]:
        for record in records:
            for row in flattened(record, names):
                if layout.table:
                    layout.table.add(row if row is record else replace(row, cells=None))
                # The proposal is read first, since it may be an earlier run's answer.
                bare, own = (
                    without_proposal(row, names, layout),
                    without_added(row, names, layout, is_ours=is_ours),
                )
                yield (
                    bare
                    if own is row
                    else replace(without_proposal(own, names, layout), proposal=bare.proposal)
                )

    for row in _with_right_option(_with_known_fields(rows(), names, sample), names, min(sample, SAMPLE_ROWS)):
        yield drafted(row, names, layout)


def settled(
    drafts: Iterator[DraftProblem], names: FieldNames, layout: Layout, *, is_stream: bool = False
) -> Iterator[Problem]:
    """The drafts as problems. A stream may never end, so it is read ahead only a little, for unclear gold."""
    lookahead = SAMPLE_ROWS if is_stream else None
    drafts = without_hidden_gold(_unless_misread(drafts, names, layout), layout, lookahead)

    def with_gold() -> Iterator[DraftProblem]:
        for draft, answers in decided(drafts, lambda x: (next(iter(x.answers), None), x.readings), lookahead):
            draft.answer_with(answers or draft.answers)
            yield draft

    def with_proposals() -> Iterator[DraftProblem]:
        """They may name options in another way than the gold does, so they are settled apart."""
        for draft, answers in decided(with_gold(), lambda x: (x.proposed, x.proposed_readings), lookahead):
            draft.proposed = answers[0] if answers else draft.proposed
            yield draft

    for draft in in_fair_order(with_proposals(), layout, looks_ahead=not is_stream):
        layout.count(problem := _finished(draft, names), draft.where, is_shuffled=draft.is_shuffled)
        yield problem


def with_unique_ids(problems: Iterator[Problem], source: str | Path) -> Iterator[Problem]:
    # Keyed by text, because 7 and "7" are one id on a command line.
    uses: dict[str, int] = {}
    for position, problem in enumerate(problems):
        check_rows(position + 1, str(source))
        own = unique = position if problem.id is None else problem.id
        while str(unique) in uses:
            uses[str(own)] += 1
            unique = f"{own}#{uses[str(own)]}"
        uses[str(unique)] = 1
        yield replace(problem, id=unique)
    if not uses:
        raise MGVError(f"{'standard input' if str(source) == '-' else source}: holds no problems")


def _is_aside(row: FileRow, names: FieldNames, layout: Layout) -> bool:
    """A table's blank rows and its totals are no problems. A record with an empty question is one."""
    first, *others = [value for _, value in row.fields if not is_blank(value)] or [None]
    if not row.in_table:
        return first is None and not any(names.is_question(name) for name, _ in row.fields)
    if first is None:
        is_total = any(not is_blank(value) for _, value in row.cells or ())
    else:
        are_numbers = all(isinstance(x, Unreadable) or not re.search(r"[^\W\d]", str(x)) for x in others)
        is_total = bool(others and are_numbers and _TOTAL.fullmatch(str(first).strip()))
    if is_total:
        layout.note(f"{row.where}: holds totals, so it is no problem")
    return first is None or is_total


def _with_known_fields(rows: Iterator[FileRow], names: FieldNames, sample: int) -> Iterator[FileRow]:
    """The rows, once the first of them have shown the fields that are needed."""
    head, has_question, missing = [], bool(names.template), names.by_flag
    for row in islice(rows, sample):
        head.append(fields := Fields(row))
        has_question |= bool(question_fields(fields, names))
        missing = [(flag, name) for flag, name in missing if not fields.has(name)]
        # The rows of a table all have the same fields.
        if (has_question and not missing) or (row.in_table and not has_question and len(head) == 20):
            break
    if not head:
        return
    rows = chain((fields.row for fields in head), rows)
    if not has_question:
        if names.question or not (asking := _field_that_asks(head)):
            raise _no_question(head, names)
        rows = (replace(row, asking=asking) for row in rows)
    if missing:
        raise no_such_field(head[0].where, *missing[0], head[0].titles)
    yield from rows


def _no_question(head: list[Fields], names: FieldNames) -> MGVError:
    first, flags = head[0], suggested_flags(head)
    if names.question or not first.row.from_python:
        return names.no_question(first.where, first.titles, flags, in_table=first.row.in_table)
    return MGVError(
        f"{first.where}: needs the key 'question'; this one has: {', '.join(first.titles)[:300]}. "
        f"Name another key, or build the question as {flags or '--template'} does."
    )


def _field_that_asks(head: list[Fields]) -> str | None:
    """The one field that holds questions and is named for them, or a context that has nothing beside it."""
    names = [plain_name(title) for title, _ in head[0].row.fields]

    def mostly(name: str, pattern: str) -> bool:
        texts = [fields.get(name) for fields in head]
        return sum(isinstance(x, str) and bool(re.search(pattern, x)) for x in texts) > len(texts) / 2

    named = [name for name in names if "question" in name and mostly(name, r"[?？]|(?:\S+ ){4}")]
    contexts = [name for name in names if name in CONTEXTS]
    found = named or [name for name in contexts if mostly(name, r"(?:[?？]|\b(?:Answer|A):)\s*\Z")]
    return found[0] if len(found) == 1 else None


def _with_right_option(rows: Iterator[FileRow], names: FieldNames, sample: int) -> Iterator[FileRow]:
    """The rows, marked if their options are only the wrong answers and the right one has its own field."""
    head, readings = [], []
    for row in islice(rows, sample):
        head.append(row)
        fields = Fields(row)
        golds = [] if names.answer_as else gold_fields(fields, names, has_options=True)[:1]
        options = find_options(fields, names, None) if set(golds) & set(_RIGHT) else None
        if not options or options.right is not None or isinstance(gold := fields.get(golds[0]), list | dict):
            break
        if text := as_text(gold, row.where, "the answer"):
            readings.append(readings_of(text, options))
            if readings[-1].keys() & {LETTER, TEXT}:
                readings.clear()
                break
    # A small number may be a position by chance, so not every gold has to be unreadable.
    is_apart = bool(readings) and 3 * readings.count({}) >= len(readings)
    for row in chain(head, rows):
        yield replace(row, has_only_wrong_options=True) if is_apart else row


def _unless_misread(
    drafts: Iterator[DraftProblem], names: FieldNames, layout: Layout
) -> Iterator[DraftProblem]:
    """The drafts, once the first of them have asked something, and have shown any field to be checked."""
    head = []
    for draft in islice(drafts, _FIELD_SEARCH_ROWS):
        head.append(draft)
        is_found = not names.proposed or layout.taken("proposed")
        if is_found and (not layout.omissions.refusal or len(head) >= SAMPLE_ROWS):
            break
    if refusal := layout.omissions.refusal:
        raise MGVError(refusal)
    if head and names.proposed and not layout.taken("proposed"):
        raise no_such_field(head[0].where, "--proposed-field", names.proposed, layout.seen)
    yield from chain(head, drafts)


def _finished(draft: DraftProblem, names: FieldNames) -> Problem:
    """The problem with its options, which are now in their final order."""
    question, own, golds, proposed = draft.question, draft.form, list(draft.answers), draft.proposed
    if (options := draft.options) and question:
        own = replace(own or AnswerForm("option"), options=tuple(options.texts))
        question = options.shown_in(question, draft.options_at)
        texts, form = own.by_letter, form_in_force(names.form, own) or own
        # An option that reads the same as a right one is right too.
        golds += [letter for letter, text in texts.items() if text and text in map(texts.get, golds)]
        if not form.options:  # the user asked for an answer in words, and not for a letter
            golds = [
                ", ".join(_in_words(letter, texts, form, draft.where) for letter in gold.split(", "))
                for gold in golds
            ]
            if draft.proposed_readings:
                proposed = ", ".join(texts[letter] for letter in (proposed or "").split(", "))
    gold, *aliases = dict.fromkeys(golds) or [""]
    return Problem(question, gold or None, draft.id, tuple(aliases), own, proposed, draft.columns)


def _in_words(letter: str, texts: dict[str, str], form: AnswerForm, where: str) -> str:
    if not (form.labels and letter in texts):
        return texts.get(letter, letter)
    return as_label(
        letter if {"a", "b"} <= set(map(str.lower, form.labels)) else texts[letter], form, None, where
    )
