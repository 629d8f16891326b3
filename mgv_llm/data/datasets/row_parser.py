"""From one row to a draft of its problem. A proposal is read as gold would be, and has no other role."""

import re
from contextlib import suppress
from dataclasses import replace
from string import ascii_uppercase
from typing import Any

from mgv_llm.answers import AnswerForm, answer_kind, clean_gold, form_in_force, read_answer
from mgv_llm.data.datasets.choices import MAX_OPTIONS, Choices, find_options, with_gold_first
from mgv_llm.data.datasets.declared_form import declared_form
from mgv_llm.data.datasets.drafts import LETTER, TEXT, DraftProblem, Readings
from mgv_llm.data.datasets.fields import (
    ALIASES,
    ANSWERS,
    IDS,
    POSITIONS,
    VERDICTS,
    WORKED,
    FieldNames,
    Fields,
    plain_name,
    plain_path,
)
from mgv_llm.data.datasets.file_row import NO_VALUE, FileRow, as_json, as_text
from mgv_llm.data.datasets.gold import (
    SEVERAL,
    alias_fields,
    answers_in,
    as_label,
    bare_gold,
    gold_fields,
    option_readings,
    parts_of,
    read_gold,
    readings_of,
)
from mgv_llm.data.datasets.layout import Layout
from mgv_llm.data.datasets.question_text import Asked, question_fields, read_question
from mgv_llm.errors import MGVError

_WHOLE_NUMBER = re.compile(r"(0|[1-9][0-9]{0,18})(?:\.0)?")
_PADDED = "cells such as NaN after the last option were taken as empty, unless the gold names one"
_APART = "no option holds the gold, so the options were taken as the wrong answers, and {!r} joined them"
_SHOWN = (
    "warning: the model is shown {!r}, which is the gold, so the accuracy will mean nothing. "
    "Take it out of the question, or name another gold with --answer-field"
)
# Beside a dataset's answer, these give the same answer again: as a position, with working, or respelled.
_RESTATEMENTS = frozenset((*POSITIONS, *WORKED, *ALIASES)) - {"label", "correctanswers"}
_BARE_WORDS = 4


def drafted(row: FileRow, names: FieldNames, layout: Layout) -> DraftProblem:
    """The draft of a row's problem, with its proposal if it has one."""
    draft = _parsed(row, names, layout)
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
        draft.proposed_readings = _proposal_readings(text, draft, options, row, names)
    elif (
        text.removeprefix("-").isdecimal()
        or row.classes
        or (is_bare and (names.decimal or row.has_semicolons))
    ):
        # A class's number becomes its name, and a decimal comma a point. Any other text stays as it is.
        twin = replace(row, fields=[*row.fields, (names.proposed, row.proposal)])
        with suppress(MGVError):  # what could not be a true answer may still be proposed
            read = _parsed(twin, replace(names, answer=names.proposed), Layout())
            draft.proposed, draft.proposed_readings = next(iter(read.answers), None), read.readings
            draft.form = draft.form or (read.form if read.form and read.form.labels else None)
    return draft


def _parsed(row: FileRow, names: FieldNames, layout: Layout) -> DraftProblem:
    fields = Fields(row)
    layout.see(fields)
    options = find_options(fields, names, next(iter(question_fields(fields, names)), None))
    listing = options.fields[0] if options and not options.in_columns else None
    asked = read_question(fields, names, listing, layout)
    options = _beside_template(options, fields, names, asked)
    golds = gold_fields(fields, names, has_options=bool(options))
    if options and row.has_only_wrong_options and fields.filled(golds[:1]):
        layout.note(_APART.format(fields.title(golds[0])))
        options = with_gold_first(options, fields, golds[0])
    draft = DraftProblem(
        row.where, asked.text, _own_id(fields, layout), options=options, options_at=asked.options_at
    )
    layout.take("options", fields, used := options.fields if options else [])
    gold: str | None
    if options and options.right is not None:
        gold = options.fields[0 if options.gold_first else -1]
        for other in [] if options.gold_first else fields.filled(golds):
            if other != gold:
                layout.rival("gold", fields, gold, other, "--answer-field")
        _take_marked_gold(draft, options, names)
    else:
        golds = [name for name in golds if name not in used]
        if options and golds == ["labels"] and not names.answer and not _picks_some(fields, options):
            layout.note(
                f"{fields.title(golds.pop())!r} does not pick among the options, so it is not the gold"
            )
        gold = golds[0] if golds else None
        if not options:
            draft.form = declared_form(fields, names, asked, gold, layout)
        elif names.answer_as == "all" or (gold == "labels" and not isinstance(fields.get(gold), int)):
            draft.form = AnswerForm("set")
        if options and options.unpadded < len(options.texts):
            layout.note(_PADDED)
        if gold:
            read_gold(draft, fields, gold, names, layout)
            _note_rivals(fields, gold, golds[1:] if draft.answers else [], options, layout)
        if options and not draft.readings:
            draft.options = options.first(options.unpadded)
        if asked.reply and not (draft.answers or (gold and not options)):
            form = None if options else form_in_force(names.form, draft.form)
            draft.answer_with([bare_gold(asked.reply, asked.text, form) if form else clean_gold(asked.reply)])
    layout.take("gold", fields, [gold] if gold else asked.shown[:1] if asked.reply else [])
    is_shown = gold != listing and any(f"{gold}.".startswith(f"{name}.") for name in asked.shown)
    # An object that holds the question and the gold side by side is shown whole only by a template.
    if gold and is_shown and (names.template or gold in map(plain_path, names.context or ())):
        layout.note(_SHOWN.format(fields.title(gold)))
    forms = map(plain_path, layout.taken("form"))
    layout.omissions.see(
        fields, names, asked.text, asked.shown, [*used, *forms], gold, has_options=bool(options)
    )
    # A field that a template shows may be worth sorting by too, so it stays among the user's columns.
    parts = {*used, *(() if names.template else asked.shown), gold, fields.first_of(IDS)}
    others = {
        title.strip(): each for title, each in row.fields if title.strip() and plain_name(title) not in parts
    }
    draft.columns = as_json(others) if others else {}
    return draft


def _beside_template(
    options: Choices | None, fields: Fields, names: FieldNames, asked: Asked
) -> Choices | None:
    if not (options and names.template and set(options.fields) & set(asked.shown)):
        return options
    # In "Do {a} and {b} rhyme?", the columns are what the question is about.
    are_terms = all(fields.title(name) in ("a", "b", "c", "d") for name in options.fields)
    if are_terms and names.options is None and not options.are_in(asked.text):
        return None
    return replace(options, is_fixed=asked.options_at is None)


def _picks_some(fields: Fields, options: Choices) -> bool:
    """`labels` may also be tags, the options' own letters, or a mark for each option."""
    parts = parts_of(fields.get("labels"), tuple(options.texts), fields.where)
    return len(parts) < len(options.texts) and all(readings_of(each, options) for each in parts)


def _take_marked_gold(draft: DraftProblem, options: Choices, names: FieldNames) -> None:
    """The options themselves say which of them are right."""
    right = options.right or []
    is_verdict = {text.casefold() for text in options.texts} in VERDICTS and draft.options_at is None
    if not is_verdict and len(options.texts) <= MAX_OPTIONS:
        answers = [ascii_uppercase[index] for index in right]
        if names.answer_as == "all" or (names.form and names.form.kind in SEVERAL):
            draft.form, answers = AnswerForm("set"), [", ".join(answers)]
        return draft.answer_with(answers)
    # Yes and no are answers in their own words, and so is one of more options than there are letters.
    # They are sorted, because the file's order may give the right one away.
    labels = tuple(sorted(set(filter(None, options.texts)), reverse=is_verdict))
    if is_verdict and draft.question and answer_kind(draft.question) != "yes_no":
        draft.question += "\nOptions:" + "".join(f"\n- {text}" for text in labels)
    draft.form, draft.options = AnswerForm("label", labels=labels), None
    answers = [options.texts[index] for index in right]
    if names.form and names.form.labels:
        answers = [as_label(each, names.form, None, draft.where) for each in answers]
    draft.answer_with(answers)


def _note_rivals(
    fields: Fields, name: str, others: list[str], options: Choices | None, layout: Layout
) -> None:
    """Another field is a rival unless it gives the same answer, its aliases, its position or its working."""
    for other in fields.filled(others):
        is_part = other in ("solution", "labels", *alias_fields(fields, FieldNames(), name)) or (
            options and other in POSITIONS
        )
        first = [] if is_part else answers_in(fields, name)[:1]
        if first and clean_gold(str(fields.get(other))) != clean_gold(first[0]):
            layout.rival("gold", fields, name, other, "--answer-field")


def _own_id(fields: Fields, layout: Layout) -> str | int | None:
    name = fields.first_of(IDS)
    layout.take("id", fields, [name] if name else [])
    value = fields.get(name)
    if fields.row.from_python:
        return value if isinstance(value, int | None) else str(value)
    text = as_text(value, fields.where, "the id")
    number = _WHOLE_NUMBER.fullmatch(text)
    # A CSV cell has no type, and its 7 should be the id that JSON's 7 is.
    return int(number[1]) if number and (fields.row.in_table or not isinstance(value, str)) else text or None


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


def _proposal_readings(
    text: str, draft: DraftProblem, options: Choices, row: FileRow, names: FieldNames
) -> Readings:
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
