"""The answers that a user wants checked. They are read as gold would be, and kept from every other role."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import tee
from typing import Any

from mgv_llm.answers import AnswerForm, form_in_force
from mgv_llm.answers.extraction import read_answer
from mgv_llm.core.records.problem import Problem
from mgv_llm.data.datasets.choices import Choices
from mgv_llm.data.datasets.fields import (
    ALIASES,
    ANSWERS,
    POSITIONS,
    WORKED,
    FieldNames,
    Fields,
    plain_name,
    plain_path,
)
from mgv_llm.data.datasets.file_row import NO_VALUE, FileRow, as_text
from mgv_llm.data.datasets.layout import Layout
from mgv_llm.data.datasets.option_gold import (
    LETTER,
    TEXT,
    DraftProblem,
    gold_readings,
    readings_of,
    with_letters,
)
from mgv_llm.data.datasets.row_parser import parse_row
from mgv_llm.errors import MGVError

# Beside a dataset's answer, these give the same answer again: as a position, with working, or respelled.
_RESTATEMENTS = frozenset((*POSITIONS, *WORKED, *ALIASES)) - {"label", "correctanswers"}
_BARE_WORDS = 4


def proposal_text(value: Any, where: str) -> str | None:
    """None for a blank."""
    parts = value if isinstance(value, list) else [value]
    return ", ".join(as_text(part, where, "the proposed answer") for part in parts) or None


def without_proposal(row: FileRow, names: FieldNames, layout: Layout) -> FileRow:
    """The row with the proposed field moved out of its fields."""
    if not names.proposed:
        return row
    fields, path = Fields(row), plain_path(names.proposed)
    layout.see(fields)
    if not fields.has(names.proposed):
        return row
    layout.take_named("proposed", names.proposed)
    kept = _without(row.fields, path)
    if path in ANSWERS and path not in WORKED:
        named = {plain_name(name) for _, name in names.by_flag}
        is_list = {plain_name(title) for title, value in kept if isinstance(value, list)}
        restated = _RESTATEMENTS - named - (is_list & {"answers"})  # that list may be the options
        kept = [(title, value) for title, value in kept if plain_name(title) not in restated]
    return replace(row, fields=kept, proposal=fields.at(names.proposed))


def _without(pairs: list[tuple[str, Any]], path: str) -> list[tuple[str, Any]]:
    kept = []
    for title, value in pairs:
        own = plain_path(title)
        if not (own == path or plain_name(title) == plain_name(path) or path.startswith(f"{own}.")):
            kept.append((title, value))
        elif path.startswith(f"{own}.") and isinstance(value, dict):
            kept.append((title, dict(_without(list(value.items()), path.removeprefix(f"{own}.")))))
    return kept


def drafted(row: FileRow, names: FieldNames, decimal: str | None, layout: Layout) -> DraftProblem:
    """The draft of a row's problem, with its proposal if it has one."""
    draft = parse_row(row, names, decimal, layout)
    if not names.proposed:
        return draft
    text, options = proposal_text(row.proposal, row.where), draft.options
    form = form_in_force(names.form, draft.problem.form)
    if text in NO_VALUE and text not in (options.texts if options else form.labels if form else ()):
        text = None
    draft = replace(draft, problem=replace(draft.problem, proposed=text))
    if options:
        return replace(draft, proposed_readings=_readings(draft, options, row, names) if text else {})
    return _as_open_gold(draft, row, names, decimal)


def _readings(draft: DraftProblem, options: Choices, row: FileRow, names: FieldNames) -> dict[str, str]:
    """Empty for a proposal that names no option, which is then simply a wrong one."""
    text, answer_as = draft.problem.proposed or "", names.answer_as
    is_position = plain_name(names.proposed or "") in POSITIONS
    parts = text.split(", ") if isinstance(row.proposal, list) else [text]
    if len(text.split()) <= _BARE_WORDS or TEXT in readings_of(text, options, TEXT, is_position=False):
        for way in dict.fromkeys((None if answer_as == "any" else answer_as, None)):
            with suppress(MGVError):
                return gold_readings(
                    parts, options, row.where, way, is_position=is_position, in_order=draft.in_order
                )
    form = replace(draft.problem.form or AnswerForm("option"), options=tuple(options.texts))
    question = options.shown_in(draft.problem.question, draft.options_at)
    found = read_answer(text, question, form).answer
    return {LETTER: found} if found and set(found.split(", ")) <= form.by_letter.keys() else {}


def _as_open_gold(draft: DraftProblem, row: FileRow, names: FieldNames, decimal: str | None) -> DraftProblem:
    """A class's number becomes its name, and a decimal comma a point. Any other text stays as it is."""
    problem, name = draft.problem, names.proposed or ""
    text = problem.proposed or ""
    is_local = (decimal or row.has_semicolons) and len(text.split()) <= _BARE_WORDS
    if not (text.removeprefix("-").isdecimal() or is_local or row.classes):
        return draft
    twin = replace(row, fields=[*row.fields, (name, row.proposal)])
    try:
        read = parse_row(twin, replace(names, answer=name), decimal, Layout()).problem
    except MGVError:  # what could not be a true answer may still be proposed
        return draft
    form = problem.form or (read.form if read.form and read.form.labels else None)
    return replace(draft, problem=replace(problem, proposed=read.gold, form=form))


def with_proposed_letters(
    drafts: Iterator[DraftProblem], layout: Layout, lookahead: int | None
) -> Iterator[DraftProblem]:
    """The proposals may name options in another way than the gold does, so they are settled apart."""
    drafts, twins = tee(drafts)
    as_gold = (
        replace(each, problem=Problem("", each.problem.proposed), readings=each.proposed_readings)
        for each in twins
    )
    for draft, read in zip(drafts, with_letters(as_gold, layout, lookahead), strict=True):
        yield replace(draft, problem=replace(draft.problem, proposed=read.problem.gold))
