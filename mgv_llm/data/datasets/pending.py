"""From one row to a draft of its problem."""

import re
from dataclasses import replace
from string import ascii_uppercase

from mgv_llm.answers import answer_kind, clean_gold
from mgv_llm.data.datasets.decimals import with_decimal_point
from mgv_llm.data.datasets.fields import IDS, POSITIONS, FieldNames, Fields
from mgv_llm.data.datasets.layout import Layout
from mgv_llm.data.datasets.option_gold import PendingProblem, gold_readings, lettered
from mgv_llm.data.datasets.options import MAX_OPTIONS, Choices, find_options
from mgv_llm.data.datasets.question_text import read_question
from mgv_llm.data.datasets.right_answers import alias_fields, answers_in, gold_fields
from mgv_llm.data.datasets.row import FileRow, NamedClass, as_text
from mgv_llm.errors import MGVError
from mgv_llm.records.problem import Problem

# What databases, R, pandas and spreadsheets write in a cell that has no value.
_NO_VALUE = frozenset(("NULL", "null", "\\N", "NA", "N/A", "n/a", "#N/A", "NaN", "nan"))
_WHOLE_NUMBER = re.compile(r"(0|[1-9][0-9]{0,18})(?:\.0)?")
_VERDICTS = ({"yes", "no"}, {"true", "false"})
_ANY = "each item of a list in {!r} was taken as right; if together they are one answer, pass --answer-as all"
_ALL = "the options listed in {!r} were taken as all needed; if each is right, pass --answer-as any"


def pending_problem(row: FileRow, names: FieldNames, decimal: str | None, layout: Layout) -> PendingProblem:
    fields = Fields(row)
    layout.see(fields)
    asked = read_question(fields, names, layout)
    options = find_options(fields, names, asked.field)
    pending = PendingProblem(Problem(asked.text, None, _own_id(fields, layout)), row.where, options)
    if options:
        layout.take("options", fields, options.fields)
    golds = gold_fields(fields, names, has_options=bool(options))
    if options and options.right is not None:
        marks = options.fields[0 if options.gold_first else -1]
        layout.take("gold", fields, [marks])
        for other in [] if options.gold_first else fields.filled(golds):
            if other != marks:
                layout.rival("gold", fields, marks, other, "--answer-field")
        return _with_marked_gold(pending, options, names)
    golds = [name for name in golds if not (options and name in options.fields)]
    if not golds:
        layout.take("gold", fields, [asked.field] if asked.reply and asked.field else [])
        return _with_gold(pending, [clean_gold(asked.reply)] if asked.reply else [])
    name, *others = golds
    layout.take("gold", fields, [name])
    answers = [each for each in answers_in(fields, name) if not _is_missing(each, name, options)]
    if not answers:
        return pending
    _note_rivals(fields, name, others, answers, options, layout)
    if options:
        if len(answers) > 1 and not names.answer_as:
            layout.note(_ALL.format(fields.title(name)))
        readings = gold_readings(answers, options, row.where, names.answer_as, is_position=name in POSITIONS)
        return replace(pending, problem=replace(pending.problem, gold=", ".join(answers)), readings=readings)
    return _with_gold(pending, _open_answers(fields, name, answers, asked.text, names, decimal, layout))


def _is_missing(answer: str, field: str, options: Choices | None) -> bool:
    if options and answer in options.texts and field not in POSITIONS:
        return False
    return answer in _NO_VALUE or (bool(options) and answer == "-1" and field in POSITIONS)


def _with_gold(pending: PendingProblem, answers: list[str]) -> PendingProblem:
    """The first answer is the gold, and the others are its aliases."""
    gold, *aliases = [*dict.fromkeys(filter(None, answers))] or [""]
    return replace(pending, problem=replace(pending.problem, gold=gold or None, aliases=tuple(aliases)))


def _with_marked_gold(pending: PendingProblem, options: Choices, names: FieldNames) -> PendingProblem:
    right, question = options.right or [], pending.problem.question
    is_verdict = {text.casefold() for text in options.texts} in _VERDICTS
    if not is_verdict and len(options.texts) <= MAX_OPTIONS:
        letters = [ascii_uppercase[index] for index in right]
        return _with_gold(pending, [", ".join(letters)] if names.answer_as == "all" else letters)
    # Yes and no are answers in their own words, and so is one of more options than there are letters.
    if is_verdict and question and answer_kind(question) != "yes_no":
        question += "\nOptions:" + "".join(f"\n- {text}" for text in sorted(options.texts, reverse=True))
    pending = replace(pending, problem=replace(pending.problem, question=question), options=None)
    return _with_gold(pending, [clean_gold(options.texts[index]) for index in right])


def _open_answers(
    fields: Fields,
    name: str,
    answers: list[str],
    question: str,
    names: FieldNames,
    decimal: str | None,
    layout: Layout,
) -> list[str]:
    """The right answers to a question whose row has no options."""
    value = fields.get(name)
    if isinstance(value, NamedClass):
        answers = [value.name]
    elif name == "label" and answers in (["0"], ["1"]) and answer_kind(question) == "yes_no":
        layout.note(f"{fields.title(name)!r} holds 0 and 1 for yes-or-no questions, taken as no and yes")
        answers = ["yes" if answers == ["1"] else "no"]
    elif isinstance(value, str) and len(answers) == 1:
        answers = [with_decimal_point(answers[0], fields.row, decimal)]
    elif isinstance(value, list) and names.answer_as == "all":
        answers = [", ".join(as_text(each, fields.where, "a part of the answer") for each in value)]
    elif len(answers) > 1 and not names.answer_as:
        if isinstance(value, list) and all(isinstance(each, int | float) for each in value):
            raise MGVError(
                f"{fields.where}: the answer is a list of numbers, "
                "which may be one answer or several right ones. "
                "Say which with --answer-as all or --answer-as any."
            )
        if not isinstance(value, dict):
            layout.note(_ANY.format(fields.title(name)))
    elif names.answer_as == "all":
        answers = [", ".join(answers)]
    aliases = alias_fields(fields, names, name)
    layout.take("aliases", fields, aliases)
    answers += [answer for alias in aliases for answer in answers_in(fields, alias)]
    return [lettered(answer, question) for answer in answers]


def _note_rivals(
    fields: Fields, name: str, others: list[str], answers: list[str], options: Choices | None, layout: Layout
) -> None:
    """Another field is a rival unless it gives the same answer, its aliases, its position or its working."""
    for other in fields.filled(others):
        is_part = other in ("solution", *alias_fields(fields, FieldNames(), name)) or (
            options and other in POSITIONS
        )
        if not is_part and clean_gold(str(fields.get(other))) != clean_gold(answers[0]):
            layout.rival("gold", fields, name, other, "--answer-field")


def _own_id(fields: Fields, layout: Layout) -> str | int | None:
    name = fields.first_of(IDS)
    layout.take("id", fields, [name] if name else [])
    value = fields.get(name)
    text = as_text(value, fields.where, "the id")
    number = _WHOLE_NUMBER.fullmatch(text)
    # A CSV cell has no type, and its 7 should be the id that JSON's 7 is.
    return int(number[1]) if number and (fields.row.in_table or not isinstance(value, str)) else text or None
