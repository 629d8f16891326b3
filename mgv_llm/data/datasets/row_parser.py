"""From one row to a draft of its problem."""

import re
from contextlib import suppress
from dataclasses import replace
from string import ascii_uppercase

from mgv_llm.answers import AnswerForm, answer_kind, clean_gold, form_in_force
from mgv_llm.core.records.problem import Problem
from mgv_llm.data.datasets.choices import MAX_OPTIONS, Choices, find_options, with_gold_first
from mgv_llm.data.datasets.declared_form import declared_form
from mgv_llm.data.datasets.fields import IDS, POSITIONS, VERDICTS, FieldNames, Fields, plain_path
from mgv_llm.data.datasets.file_row import NO_VALUE, FileRow, as_text
from mgv_llm.data.datasets.form_gold import HIDDEN, HIDDEN_NOTE, SEVERAL, as_label, parts_of
from mgv_llm.data.datasets.layout import Layout
from mgv_llm.data.datasets.omissions import is_label_field
from mgv_llm.data.datasets.open_gold import bare_gold, open_answers
from mgv_llm.data.datasets.option_gold import DraftProblem, gold_readings, readings_of
from mgv_llm.data.datasets.question_text import Asked, question_fields, read_question
from mgv_llm.data.datasets.right_answers import alias_fields, answers_in, gold_fields
from mgv_llm.errors import MGVError

_WHOLE_NUMBER = re.compile(r"(0|[1-9][0-9]{0,18})(?:\.0)?")
_ALL = "the options listed in {!r} were taken as all needed; if each is right, pass --answer-as any"
_SEVERAL = "some golds name several options; to tell the model that an answer may, pass --answer-type set"
_PADDED = "cells such as NaN after the last option were taken as empty, unless the gold names one"
_APART = "no option holds the gold, so the options were taken as the wrong answers, and {!r} joined them"


def parse_row(row: FileRow, names: FieldNames, decimal: str | None, layout: Layout) -> DraftProblem:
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
    problem = Problem(asked.text, None, _own_id(fields, layout))
    draft = DraftProblem(problem, row.where, options, options_at=asked.options_at)
    layout.take("options", fields, options.fields if options else [])
    gold: str | None
    if options and options.right is not None:
        gold = options.fields[0 if options.gold_first else -1]
        for other in [] if options.gold_first else fields.filled(golds):
            if other != gold:
                layout.rival("gold", fields, gold, other, "--answer-field")
        draft = _with_marked_gold(draft, options, names)
    else:
        golds = [name for name in golds if not (options and name in options.fields)]
        if options and golds == ["labels"] and not names.answer and not _picks_some(fields, options):
            layout.note(
                f"{fields.title(golds.pop())!r} does not pick among the options, so it is not the gold"
            )
        gold = golds[0] if golds else None
        if options:
            draft = _with_option_gold(draft, options, fields, gold, asked, names, layout)
        else:
            draft = _with_open_gold(draft, fields, gold, asked, names, decimal, layout)
        if gold and draft.problem.gold:
            _note_rivals(fields, gold, golds[1:], options, layout)
    layout.take("gold", fields, [gold] if gold else asked.shown[:1] if asked.reply else [])
    if gold and gold != listing and any(f"{gold}.".startswith(f"{name}.") for name in asked.shown):
        _warn_of_shown_gold(fields, gold, names, layout)
    used = [*(options.fields if options else []), *map(plain_path, layout.taken("form"))]
    layout.omissions.see(fields, names, asked.text, asked.shown, used, gold, has_options=bool(options))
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
    return len(parts) < len(options.texts) and all(
        readings_of(each, options, None, is_position=False) for each in parts
    )


def _warn_of_shown_gold(fields: Fields, gold: str, names: FieldNames, layout: Layout) -> None:
    # An object that holds the question and the gold side by side is shown whole only by a template.
    if names.template or gold in map(plain_path, names.context or ()):
        layout.note(
            f"warning: the model is shown {fields.title(gold)!r}, which is the gold, "
            "so the accuracy will mean nothing. Take it out of the question, "
            "or name another gold with --answer-field"
        )


def _with_gold(draft: DraftProblem, answers: list[str]) -> DraftProblem:
    """The first answer is the gold, and the others are its aliases."""
    gold, *aliases = [*dict.fromkeys(filter(None, answers))] or [""]
    return replace(draft, problem=replace(draft.problem, gold=gold or None, aliases=tuple(aliases)))


def _with_form(draft: DraftProblem, form: AnswerForm | None) -> DraftProblem:
    return replace(draft, problem=replace(draft.problem, form=form))


def _with_open_gold(
    draft: DraftProblem,
    fields: Fields,
    gold: str | None,
    asked: Asked,
    names: FieldNames,
    decimal: str | None,
    layout: Layout,
) -> DraftProblem:
    own = declared_form(fields, names, asked, gold, layout)
    form, draft = form_in_force(names.form, own), _with_form(draft, own)
    if not gold:
        reply = asked.reply and (
            bare_gold(asked.reply, asked.text, form) if form else clean_gold(asked.reply)
        )
        return _with_gold(draft, [reply])
    answers = open_answers(fields, gold, asked.text, own, form, names, decimal, layout)
    is_label = gold in POSITIONS or gold == "target" or is_label_field(gold)
    if answers and is_label_field(gold) and not (form and form.labels):
        for label in answers[0].split(", "):
            layout.omissions.see_label(label)
    if answers != [HIDDEN] or (form and (form.labels or form.kind == "number")):
        return _with_gold(draft, answers)
    # One answer of -1 is common in mathematics, and three in a row are not.
    return replace(_with_gold(draft, answers), hidden_after=1 if is_label else 3)


def _with_option_gold(
    draft: DraftProblem,
    options: Choices,
    fields: Fields,
    gold: str | None,
    asked: Asked,
    names: FieldNames,
    layout: Layout,
) -> DraftProblem:
    is_set = names.answer_as == "all" or (gold == "labels" and not isinstance(fields.get(gold), int))
    draft = _with_form(draft, AnswerForm("set") if is_set else None)
    kind = names.form.kind if names.form else "set" if is_set else None
    answers = _option_answers(fields, gold, options, layout, is_several=kind in SEVERAL) if gold else []
    if len(answers) > 1 and not (names.answer_as or kind):
        layout.note(_ALL.format(fields.title(gold or "")))

    def read_among(count: int) -> DraftProblem:
        kept = options.first(count)
        if not answers:
            return _with_gold(replace(draft, options=kept), [clean_gold(asked.reply)])
        in_order, is_position = kind == "parts", gold in POSITIONS
        readings = gold_readings(
            answers, kept, fields.where, names.answer_as, is_position=is_position, in_order=in_order
        )
        if not kind and all(", " in letters for letters in readings.values()):
            layout.note(_SEVERAL)
        return replace(
            _with_gold(draft, [", ".join(answers)]), options=kept, readings=readings, in_order=in_order
        )

    for count in range(options.unpadded, len(options.texts)):
        layout.note(_PADDED)
        with suppress(MGVError):
            return read_among(count)
    return read_among(len(options.texts))


def _option_answers(
    fields: Fields, gold: str, options: Choices, layout: Layout, *, is_several: bool
) -> list[str]:
    answers = answers_in(fields, gold)
    if is_several and answers and not isinstance(fields.get(gold), dict):
        letters = ascii_uppercase[: len(options.texts)]
        answers = parts_of(fields.get(gold), (*options.texts, *letters), fields.where)
    if answers == [HIDDEN] and (gold in POSITIONS or HIDDEN not in options.texts):
        layout.note(HIDDEN_NOTE)
        return []
    return [
        each
        for each in answers
        if each not in NO_VALUE or (options.texts.count(each) == 1 and gold not in POSITIONS)
    ]


def _with_marked_gold(draft: DraftProblem, options: Choices, names: FieldNames) -> DraftProblem:
    right, question = options.right or [], draft.problem.question
    is_verdict = {text.casefold() for text in options.texts} in VERDICTS and draft.options_at is None
    if not is_verdict and len(options.texts) <= MAX_OPTIONS:
        letters = [ascii_uppercase[index] for index in right]
        if names.answer_as == "all" or (names.form and names.form.kind in SEVERAL):
            return _with_gold(_with_form(draft, AnswerForm("set")), [", ".join(letters)])
        return _with_gold(draft, letters)
    # Yes and no are answers in their own words, and so is one of more options than there are letters.
    # They are sorted, because the file's order may give the right one away.
    labels = tuple(sorted(set(filter(None, options.texts)), reverse=is_verdict))
    if is_verdict and question and answer_kind(question) != "yes_no":
        question += "\nOptions:" + "".join(f"\n- {text}" for text in labels)
    problem = replace(draft.problem, question=question, form=AnswerForm("label", labels=labels))
    answers = [options.texts[index] for index in right]
    if names.form and names.form.labels:
        answers = [as_label(each, names.form, None, draft.where) for each in answers]
    return _with_gold(replace(draft, problem=problem, options=None), answers)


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
