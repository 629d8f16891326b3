"""The answers that a user wants checked. They are read as gold would be, and kept from every other role."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from mgv_llm.answers import AnswerForm, form_in_force
from mgv_llm.answers.extraction import read_answer
from mgv_llm.data.datasets.choices import Choices
from mgv_llm.data.datasets.drafts import LETTER, TEXT, DraftProblem, Readings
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
from mgv_llm.data.datasets.gold import option_readings, readings_of
from mgv_llm.data.datasets.layout import Layout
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


def drafted(row: FileRow, names: FieldNames, layout: Layout) -> DraftProblem:
    """The draft of a row's problem, with its proposal if it has one."""
    draft = parse_row(row, names, layout)
    if not names.proposed:
        return draft
    text, options = proposal_text(row.proposal, row.where), draft.options
    form = form_in_force(names.form, draft.form)
    if not text or (
        text in NO_VALUE and text not in (options.texts if options else form.labels if form else ())
    ):
        return draft
    draft.proposed, is_bare = text, len(text.split()) <= _BARE_WORDS
    if options:
        draft.proposed_readings = _readings(text, draft, options, row, names)
    elif (
        text.removeprefix("-").isdecimal()
        or row.classes
        or (is_bare and (names.decimal or row.has_semicolons))
    ):
        # A class's number becomes its name, and a decimal comma a point. Any other text stays as it is.
        twin = replace(row, fields=[*row.fields, (names.proposed, row.proposal)])
        with suppress(MGVError):  # what could not be a true answer may still be proposed
            read = parse_row(twin, replace(names, answer=names.proposed), Layout())
            draft.proposed, draft.proposed_readings = next(iter(read.answers), None), read.readings
            draft.form = draft.form or (read.form if read.form and read.form.labels else None)
    return draft


def _readings(text: str, draft: DraftProblem, options: Choices, row: FileRow, names: FieldNames) -> Readings:
    """Empty for a proposal that names no option, which is then simply a wrong one."""
    is_position = plain_name(names.proposed or "") in POSITIONS
    parts = text.split(", ") if isinstance(row.proposal, list) else [text]
    if len(text.split()) <= _BARE_WORDS or readings_of(text, options, TEXT):
        for way in dict.fromkeys((None if names.answer_as == "any" else names.answer_as, None)):
            with suppress(MGVError):
                return option_readings(parts, draft, way, is_position=is_position)
    form = replace(draft.form or AnswerForm("option"), options=tuple(options.texts))
    found = read_answer(text, options.shown_in(draft.question, draft.options_at), form).answer
    return {LETTER: (found,)} if found and set(found.split(", ")) <= form.by_letter.keys() else {}
