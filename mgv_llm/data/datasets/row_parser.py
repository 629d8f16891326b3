"""From one row to a draft of its problem. A proposal is read as gold would be, and has no other role."""

import re
from contextlib import suppress
from dataclasses import replace
from string import ascii_uppercase
from typing import Any

from mgv_llm.answers import AnswerForm, answer_kind, clean_gold, form_in_force, read_answer
from mgv_llm.data.datasets.choices import LETTER, MAX_OPTIONS, TEXT, Choices, find_options, with_gold_first
from mgv_llm.data.datasets.drafts import Answers, DraftProblem, Readings
from mgv_llm.data.datasets.fields import Fields, Flags, listed_in
from mgv_llm.data.datasets.file_row import NO_VALUE, FileRow, as_json, as_text, located
from mgv_llm.data.datasets.gold import (
    SEVERAL,
    GoldReader,
    answers_in,
    as_label,
    bare_gold,
    gold_fields,
    option_readings,
    parts_of,
)
from mgv_llm.data.datasets.layout import Layout
from mgv_llm.data.datasets.questions import Asked, declared_form, read_question
from mgv_llm.data.datasets.usual import (
    ALIASES,
    ANSWERS,
    IDS,
    POSITIONS,
    VERDICTS,
    WORKED,
    plain_name,
    plain_path,
)
from mgv_llm.errors import MGVError

_WHOLE_NUMBER = re.compile(r"(0|[1-9][0-9]{0,18})(?:\.0)?")
_PADDED = "cells such as NaN after the last option were taken as empty, unless the gold names one"
_APART = "no option holds the gold, so the options were taken as the wrong answers, and {!r} joined them"
_NO_PICK = "{!r} does not pick among the options, so it is not the gold"
_MARK = "{}. Say which decimal mark the file uses with --decimal comma or --decimal point."
_SHOWN = (
    "warning: the model is shown {!r}, which is the gold, so the accuracy will mean nothing. "
    "Take it out of the question, or name another gold with --answer-field"
)
# Beside a dataset's answer, these give the same answer again: as a position, with working, or respelled.
_RESTATEMENTS = frozenset((*POSITIONS, *WORKED, *ALIASES)) - {"label", "correctanswers"}
_BARE_WORDS = 4


def drafted(row: FileRow, flags: Flags, layout: Layout) -> DraftProblem:
    """The draft of a row's problem, with its proposal if it has one."""
    layout.note(row.note)
    with located(row.where):
        draft = _parsed(Fields(row, flags), layout)
        if flags.proposed_field:
            _read_proposal(draft, row, flags, flags.proposed_field)
    if layout.unclear_number and layout.has_decimal_commas:
        raise MGVError(_MARK.format(layout.unclear_number))
    return draft


def _parsed(fields: Fields, layout: Layout) -> DraftProblem:
    row, flags = fields.row, fields.flags
    options = find_options(fields, next(iter(fields.questions()), None))
    listing = options.fields[0] if options and len(options.fields) == 1 else None
    asked = read_question(fields, listing, layout)
    if options and flags.template and set(options.fields) & set(asked.shown):
        options = _in_template(options, fields, asked)
    golds = gold_fields(fields, has_options=bool(options))
    if options and row.has_only_wrong_options and fields.filled(golds[:1]):
        layout.note(_APART.format(fields.titles[golds[0]]))
        options = with_gold_first(options, fields, golds[0])
    draft = DraftProblem(row.where, asked.text, _own_id(fields), options=options, options_at=asked.options_at)
    fields.taken["options"] = used = options.fields if options else []
    if options and options.right is not None:
        gold: str | None = _take_marked_gold(draft, options, fields, golds, layout)
    else:
        gold = _take_gold(draft, asked, fields, [name for name in golds if name not in used], layout)
    fields.taken["gold"] += [gold] if gold else asked.shown[:1] if asked.reply else []
    is_shown = gold != listing and any(f"{gold}.".startswith(f"{name}.") for name in asked.shown)
    # An object that holds the question and the gold side by side is shown whole only by a template.
    if gold and is_shown and (flags.template or gold in map(plain_path, listed_in(flags.context_field))):
        layout.note(_SHOWN.format(fields.titles[gold]))
    layout.see(fields)
    layout.omissions.see(fields, asked.text, asked.shown, gold)
    # A field that a template shows may be worth sorting by too, so it stays among the user's columns.
    parts = {"", *used, *(() if flags.template else asked.shown), gold, *fields.taken["id"]}
    draft.columns = as_json({title.strip(): x for title, x in row.fields if plain_name(title) not in parts})
    return draft


def _in_template(options: Choices, fields: Fields, asked: Asked) -> Choices | None:
    # In "Do {a} and {b} rhyme?", the columns are what the question is about.
    are_terms = all(fields.titles[name] in ("a", "b", "c", "d") for name in options.fields)
    if are_terms and fields.flags.options_field is None and not options.are_in(asked.text):
        return None
    return replace(options, is_fixed=asked.options_at is None)


def _take_gold(
    draft: DraftProblem, asked: Asked, fields: Fields, golds: list[str], layout: Layout
) -> str | None:
    """Read the form and the gold, and return which of the fields `golds` held it."""
    options, flags = draft.options, fields.flags
    if options and golds == ["labels"] and not flags.answer_field:
        # `labels` may also be tags, the options' own letters, or a mark for each option.
        parts = parts_of(fields.get("labels"), tuple(options.texts))
        if len(parts) >= len(options.texts) or not all(map(options.readings, parts)):
            layout.note(_NO_PICK.format(fields.titles[golds.pop()]))
    gold = golds[0] if golds else None
    if not options:
        draft.form = declared_form(fields, asked, gold)
    elif flags.answer_as == "all" or (gold == "labels" and not isinstance(fields.get(gold), int)):
        draft.form = AnswerForm("set")
    if options and options.unpadded < len(options.texts):
        layout.note(_PADDED)
    if gold:
        GoldReader(draft, fields, gold, layout).read()
        # Another field is a rival unless it gives the same answer, its aliases, its position or its working.
        kindred = ("solution", "labels", *ALIASES, *(POSITIONS if options else ()))
        for other in fields.filled(name for name in golds[1:] if draft.gold.texts and name not in kindred):
            if any(clean_gold(x) != clean_gold(str(fields.get(other))) for x in answers_in(fields, gold)[:1]):
                layout.rival("gold", fields.titles[gold], fields.titles[other])
    if options and not draft.gold.readings:
        draft.options = options.first(options.unpadded)
    if asked.reply and not (draft.gold.texts or (gold and not options)):
        form = None if options else form_in_force(flags.form, draft.form)
        draft.gold.set([bare_gold(asked.reply, asked.text, form) if form else clean_gold(asked.reply)])
    return gold


def _take_marked_gold(
    draft: DraftProblem, options: Choices, fields: Fields, golds: list[str], layout: Layout
) -> str:
    """The same, where the options themselves say which of them are right."""
    right, stated, gold = (
        options.right or [],
        fields.flags.form,
        options.fields[0 if options.gold_first else -1],
    )
    for other in fields.filled(name for name in golds if name != gold and not options.gold_first):
        layout.rival("gold", fields.titles[gold], fields.titles[other])
    is_verdict = {text.casefold() for text in options.texts} in VERDICTS and draft.options_at is None
    if not is_verdict and len(options.texts) <= MAX_OPTIONS:
        answers = [ascii_uppercase[index] for index in right]
        if fields.flags.answer_as == "all" or (stated and stated.kind in SEVERAL):
            draft.form, answers = AnswerForm("set"), [", ".join(answers)]
    else:
        # Yes and no are answers in their own words, and so is one of more options than there are letters.
        # They are sorted, because the file's order may give the right one away.
        labels = tuple(sorted(set(filter(None, options.texts)), reverse=is_verdict))
        if is_verdict and draft.question and answer_kind(draft.question) != "yes_no":
            draft.question += "\nOptions:" + "".join(f"\n- {text}" for text in labels)
        draft.form, draft.options = AnswerForm("label", labels=labels), None
        answers = [options.texts[index] for index in right]
        answers = [as_label(each, stated) for each in answers] if stated and stated.labels else answers
    draft.gold.set(answers)
    return gold


def _own_id(fields: Fields) -> str | int | None:
    fields.taken["id"] = fields.all_of(IDS)[:1]
    value = fields.get(fields.first_of(IDS))
    if fields.row.from_python:
        return value if isinstance(value, int | None) else str(value)
    number = _WHOLE_NUMBER.fullmatch(text := as_text(value, "the id"))
    # A CSV cell has no type, and its 7 should be the id that JSON's 7 is.
    return int(number[1]) if number and (fields.row.in_table or not isinstance(value, str)) else text or None


def proposal_text(value: Any) -> str:
    parts = value if isinstance(value, list) else [value]
    return ", ".join(as_text(part, "the proposed answer") for part in parts)


def without_proposal(row: FileRow, flags: Flags, name: str) -> FileRow:
    """The row without the field whose answer is to be checked, and without any that says the same again."""
    kept = _without(row.fields, path := plain_path(name))
    if path in ANSWERS and path not in WORKED and len(kept) < len(row.fields):
        named = {plain_name(each) for _, each in flags.by_flag}
        is_list = {plain_name(title) for title, value in kept if isinstance(value, list)}
        restated = _RESTATEMENTS - named - (is_list & {"answers"})  # that list may be the options
        kept = [(title, value) for title, value in kept if plain_name(title) not in restated]
    return replace(row, fields=kept)


def _without(pairs: list[tuple[str, Any]], path: str) -> list[tuple[str, Any]]:
    kept = []
    for title, value in pairs:
        own = plain_path(title)
        if not (own == path or plain_name(title) == plain_name(path) or path.startswith(f"{own}.")):
            kept.append((title, value))
        elif path.startswith(f"{own}.") and isinstance(value, dict):
            kept.append((title, dict(_without(list(value.items()), path.removeprefix(f"{own}.")))))
    return kept


def _read_proposal(draft: DraftProblem, row: FileRow, flags: Flags, name: str) -> None:
    text, options, form = proposal_text(row.proposal), draft.options, form_in_force(flags.form, draft.form)
    known = options.texts if options else form.labels if form else ()
    if not text or (text in NO_VALUE and text not in known):
        return
    draft.proposal = Answers((text,))
    may_be_local = len(text.split()) <= _BARE_WORDS and (flags.decimal or row.origin.separator == ";")
    if options:
        parts = text.split(", ") if isinstance(row.proposal, list) else [text]
        draft.proposal.readings = _proposal_readings(parts, draft, options, flags.answer_as, plain_name(name))
    elif text.removeprefix("-").isdecimal() or row.classes or may_be_local:
        # A class's number becomes its name, and a decimal comma a point. Any other text stays as it is.
        twin = replace(row, fields=[*row.fields, (name, row.proposal)])
        with suppress(MGVError):  # what could not be a true answer may still be proposed
            read = drafted(twin, replace(flags, answer_field=name, proposed_field=None), Layout())
            draft.proposal = read.gold
            draft.form = draft.form or (read.form if read.form and read.form.labels else None)


def _proposal_readings(
    parts: list[str], draft: DraftProblem, options: Choices, answer_as: str | None, name: str
) -> Readings:
    """Empty for a proposal that names no option, which is then simply a wrong one."""
    text = ", ".join(parts)
    if len(text.split()) <= _BARE_WORDS or options.readings(text, TEXT):
        for way in (None if answer_as == "any" else answer_as, None):
            with suppress(MGVError):
                return option_readings(parts, draft, way, name)
    form = replace(draft.form or AnswerForm("option"), options=tuple(options.texts))
    found = read_answer(text, options.shown_in(draft.question, draft.options_at), form).answer
    return {LETTER: (found,)} if found and set(found.split(", ")) <= form.by_letter.keys() else {}
