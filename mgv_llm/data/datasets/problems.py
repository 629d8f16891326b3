"""From a source to its problems: rows, drafts, settled gold, a fair order of options, and unique ids."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from mgv_llm.answers import AnswerForm, form_in_force
from mgv_llm.core.records.problem import Problem
from mgv_llm.data.datasets.choices import LETTER, TEXT, find_options
from mgv_llm.data.datasets.drafts import (
    DraftProblem,
    Drafts,
    decided,
    in_fair_order,
    opening,
    without_hidden_gold,
)
from mgv_llm.data.datasets.fields import Fields, Flags, no_such_field
from mgv_llm.data.datasets.file_row import Rows, Unreadable, as_text, check_rows, is_blank, located
from mgv_llm.data.datasets.gold import as_label, gold_fields
from mgv_llm.data.datasets.json_files import flattened
from mgv_llm.data.datasets.layout import SAMPLE_ROWS, Layout, suggested_flags
from mgv_llm.data.datasets.row_parser import drafted, without_proposal
from mgv_llm.data.datasets.source_table import memo_path, without_added
from mgv_llm.data.datasets.sources import source_rows
from mgv_llm.data.datasets.usual import CONTEXTS, plain_name
from mgv_llm.errors import MGVError

_FIELD_SEARCH_ROWS = 1000
_RIGHT = ("correctanswer", "rightanswer", "trueanswer", "bestanswer", "correct")
_TOTAL = re.compile(r"(?i)(?:(?:grand |sub-?)?totals?|sum|average|summe|gesamt|合计|合計|итого)\W*")


def read_problems(
    source: str | Path, *, encoding: str | None = None, layout: Layout | None = None, **stated: Any
) -> Iterator[Problem]:
    """The problems of a file, a saved folder, standard input ("-"), "sample" or a hub dataset, in order.

    `stated` are the fields of `Flags`, and `layout` is told what each field was taken for.
    Reading is lazy, so a fault raises MGVError when its row is reached.
    """
    flags, layout = Flags(**stated), layout or Layout()
    is_ours = bool(Path(source).name) and os.path.exists(memo_path(Path(os.path.expanduser(source))))
    rows = _without_asides(source_rows(source, flags, encoding), flags, layout)
    drafts = drafts_of(rows, flags, layout, _FIELD_SEARCH_ROWS, is_ours=is_ours)
    return with_unique_ids(settled(drafts, flags, layout), source)


def drafts_of(records: Rows, flags: Flags, layout: Layout, sample: int, *, is_ours: bool = False) -> Drafts:
    """A draft for each problem in the records, of which `sample` may be read ahead to find the fields."""

    def rows() -> Rows:
        for record in records:
            for row in flattened(record, flags):
                if layout.table:
                    layout.table.add(row if row is record else replace(row, cells=None))
                own = without_added(row, flags, layout.note, is_ours=is_ours)
                if name := flags.proposed_field:
                    # It is read from the row as it came, since it may be an earlier run's answer.
                    layout.see(fields := Fields(row, flags))
                    if fields.has(name):
                        layout.taken["proposed"][name] = None
                        own = replace(without_proposal(own, flags, name), proposal=fields.at(name))
                yield own

    for row in _with_right_option(_with_known_fields(rows(), flags, sample), flags, min(sample, SAMPLE_ROWS)):
        yield drafted(row, flags, layout)


def settled(drafts: Drafts, flags: Flags, layout: Layout, *, is_stream: bool = False) -> Iterator[Problem]:
    """The drafts as problems. A stream may never end, so it is read ahead only a little, for unclear gold."""
    lookahead = SAMPLE_ROWS if is_stream else None
    drafts = without_hidden_gold(_unless_misread(drafts, flags, layout), layout, lookahead)
    # Proposals may name options in another way than the gold does, so they are settled apart.
    drafts = decided(decided(drafts, lambda x: x.gold, lookahead), lambda x: x.proposal, lookahead)
    for draft in in_fair_order(drafts, layout, is_stream=is_stream):
        with located(draft.where):
            problem = _finished(draft, flags.form)
        layout.count(problem, draft.where, is_shuffled=draft.is_shuffled)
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


def _without_asides(rows: Rows, flags: Flags, layout: Layout) -> Rows:
    """A table's blank rows and its totals are no problems. A record with an empty question is one."""
    for row in rows:
        filled = [value for _, value in row.fields if not is_blank(value)]
        if not row.in_table:
            if filled or any(flags.is_question(name) for name, _ in row.fields):
                yield row
        elif filled and not _are_totals(*filled):
            yield row
        else:
            if filled or any(not is_blank(value) for _, value in row.cells or ()):
                layout.note(f"{row.where}: holds totals, so it is no problem")
            if layout.table:
                layout.table.add(row, is_problem=False)


def _are_totals(first: Any, *others: Any) -> bool:
    are_numbers = all(isinstance(x, Unreadable) or not re.search(r"[^\W\d]", str(x)) for x in others)
    return bool(others and are_numbers and _TOTAL.fullmatch(str(first).strip()))


def _with_known_fields(rows: Rows, flags: Flags, sample: int) -> Rows:
    """The rows, once the first of them have shown the fields that are needed."""
    head, has_question, missing = [], bool(flags.template), flags.by_flag
    for row in islice(rows, sample):
        head.append(fields := Fields(row, flags))
        has_question |= bool(fields.questions())
        missing = [(flag, name) for flag, name in missing if not fields.has(name)]
        # The rows of a table all have the same fields.
        if (has_question and not missing) or (row.in_table and not has_question and len(head) == 20):
            break
    if not head:
        return
    rows, first = chain((fields.row for fields in head), rows), head[0].row
    titles = list(dict.fromkeys(filter(None, head[0].titles.values())))
    if not has_question and not flags.question_field and (asking := _field_that_asks(head)):
        rows = (replace(row, asking=asking) for row in rows)
    elif not has_question and first.from_python and not flags.question_field:
        raise MGVError(
            f"{first.where}: needs the key 'question'; this one has: {', '.join(titles)[:300]}. "
            f"Name another key, or build the question as {suggested_flags(head) or '--template'} does."
        )
    elif not has_question:
        raise flags.no_question(first.where, titles, suggested_flags(head), first.in_table)
    if missing:
        raise no_such_field(first.where, *missing[0], titles)
    yield from rows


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


def _with_right_option(rows: Rows, flags: Flags, sample: int) -> Rows:
    """The rows, marked if their options are only the wrong answers and the right one has its own field."""
    head, readings = [], []
    for row in islice(rows, 0 if flags.answer_as else sample):
        head.append(row)
        golds = gold_fields(fields := Fields(row, flags), has_options=True)[:1]
        with located(row.where):
            options = find_options(fields) if set(golds) & set(_RIGHT) else None
            if not options or options.right is not None or isinstance(fields.get(golds[0]), list | dict):
                break
            if text := as_text(fields.get(golds[0]), "the answer"):
                readings.append(options.readings(text))
        if any(each.keys() & {LETTER, TEXT} for each in readings):
            readings.clear()
            break
    # A small number may be a position by chance, so not every gold has to be unreadable.
    is_apart = bool(readings) and 3 * readings.count({}) >= len(readings)
    for row in chain(head, rows):
        yield replace(row, has_only_wrong_options=True) if is_apart else row


def _unless_misread(drafts: Drafts, flags: Flags, layout: Layout) -> Drafts:
    """The drafts, once the first of them have asked something, and have shown any field to be checked."""

    def is_enough(head: list[DraftProblem]) -> bool:
        is_found = not flags.proposed_field or bool(layout.taken["proposed"])
        return is_found and (not layout.omissions.refusal or len(head) >= SAMPLE_ROWS)

    head, drafts = opening(drafts, _FIELD_SEARCH_ROWS, is_enough)
    if refusal := layout.omissions.refusal:
        raise MGVError(refusal)
    if head and flags.proposed_field and not layout.taken["proposed"]:
        raise no_such_field(head[0].where, "--proposed-field", flags.proposed_field, layout.seen)
    yield from drafts


def _finished(draft: DraftProblem, stated: AnswerForm | None) -> Problem:
    """The problem with its options, which are now in their final order."""
    question, own, golds, proposed = draft.question, draft.form, list(draft.gold.texts), draft.proposal.first
    if (options := draft.options) and question:
        own = replace(own or AnswerForm("option"), options=tuple(options.texts))
        question = options.shown_in(question, draft.options_at)
        texts, form = own.by_letter, form_in_force(stated, own) or own
        # An option that reads the same as a right one is right too.
        golds += [letter for letter, text in texts.items() if text and text in map(texts.get, golds)]
        if not form.options:  # the user asked for an answer in words, and not for a letter
            golds = [", ".join(_in_words(each, texts, form) for each in gold.split(", ")) for gold in golds]
            if draft.proposal.readings:
                proposed = ", ".join(texts[letter] for letter in (proposed or "").split(", "))
    gold, *aliases = dict.fromkeys(golds) or [""]
    return Problem(question, gold or None, draft.id, tuple(aliases), own, proposed, draft.columns)


def _in_words(letter: str, texts: dict[str, str], form: AnswerForm) -> str:
    if not (form.labels and letter in texts):
        return texts.get(letter, letter)
    return as_label(letter if {"a", "b"} <= set(map(str.lower, form.labels)) else texts[letter], form)
