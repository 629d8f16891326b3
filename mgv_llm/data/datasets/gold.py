"""The one reader of gold: which field holds it, and the right answers that its value may mean."""

import re
from collections.abc import Sequence
from contextlib import suppress
from string import ascii_uppercase
from typing import Any

from mgv_llm.answers import (
    AnswerForm,
    answer_kind,
    choices_in,
    clean_gold,
    form_in_force,
    joined_parts,
    to_number,
)
from mgv_llm.answers.form import NOTHING
from mgv_llm.data.datasets.choices import LABEL, Choices
from mgv_llm.data.datasets.declared_form import numbered_questions
from mgv_llm.data.datasets.drafts import (
    FROM_0,
    FROM_1,
    HIDDEN,
    HIDDEN_NOTE,
    LETTER,
    TEXT,
    WAYS,
    DraftProblem,
    Readings,
)
from mgv_llm.data.datasets.fields import (
    ALIASES,
    ANSWERS,
    LISTED_ALIASES,
    POSITIONS,
    WORKED,
    FieldNames,
    Fields,
    plain_name,
)
from mgv_llm.data.datasets.file_row import NO_VALUE, FileRow, NumberText, as_text, is_blank, parsed_cell
from mgv_llm.data.datasets.layout import Layout
from mgv_llm.data.datasets.omissions import is_label_field
from mgv_llm.errors import MGVError

SEVERAL = ("parts", "set")
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)")
_FINAL = [name for name in ANSWERS if name not in (*POSITIONS, *WORKED)]
_INNER = ("value", "text", *_FINAL, "spans", "aliases")  # the keys of an answer that is an object
# One number with at most a sign, a currency and a unit, so that `(1,2)` and `1, 2` are left alone.
_LONE_NUMBER = re.compile(
    r"(?:\A|####)[-−+$€£¥\s]{0,5}(\d[\d.,'’ \u00a0\u202f]{0,60}\d)(?:[eE][-+]?\d+)?(?![.,])[^\d\n]{0,40}\Z"
)
_LEDGER_NEGATIVE = re.compile(r"\([$€£]?\d+(,\d{3})*(\.\d+)?\)|\d[\d.,]*-")
_NOTATIONS = {
    "point": re.compile(r"(\d+|[1-9]\d{0,2}(?:[,'’\s]\d{3})+)(?:\.(\d+))?"),
    "comma": re.compile(r"(\d+|[1-9]\d{0,2}(?:[.'’\s]\d{3})+)(?:,(\d+))?"),
}
_ANY = "each item of a list in {!r} was taken as right; if together they are one answer, pass --answer-as all"
_ALL = (
    "the items of a list in {!r} were taken as one answer; to say whether their order counts, "
    "pass --answer-type parts or --answer-type set, and if each alone is right, --answer-as any"
)
_ALL_OPTIONS = "the options listed in {!r} were taken as all needed; if each is right, pass --answer-as any"
_SEVERAL_OPTIONS = (
    "some golds name several options; to tell the model that an answer may, pass --answer-type set"
)
_BLANK_SET = "a row with a blank gold has no gold; where no item belongs in the answer, write none or []"


def gold_fields(fields: Fields, names: FieldNames, *, has_options: bool) -> list[str]:
    """The fields that may hold the gold, the likeliest first."""
    if names.answer:
        return fields.all_of(names.answers)
    positions, wrapped = fields.all_of(POSITIONS), fields.wrapped(_FINAL)
    found = [
        *fields.all_of(_FINAL),
        *(positions + wrapped if has_options else wrapped + positions),
        *fields.all_of(WORKED),
    ]
    if fields.first_of(("question", "problem")):  # a prompt's completion is gold, and a question's is a reply
        found = [name for name in found if name != "completion"]
    # A file may keep `answer` for its open questions and `label` for the others. Otherwise an empty gold
    # is a missing one, and the next field may well be a model's answer.
    if has_options and found and is_blank(fields.get(found[0])):
        return fields.filled(("answerkey", "correctoption", *POSITIONS)) or found
    return found


def alias_fields(fields: Fields, names: FieldNames, gold: str) -> list[str]:
    return [] if names.answer else [name for name in fields.filled(ALIASES) if name != gold]


def read_gold(draft: DraftProblem, fields: Fields, name: str, names: FieldNames, layout: Layout) -> None:
    """Give the draft the gold in the field `name`: its answers, or its readings if other rows must decide."""
    value, form = fields.get(name), form_in_force(names.form, draft.form)
    labels, options = form.labels if form else (), draft.options
    if form and form.kind == "literal" and not options:
        is_data = isinstance(value, list | dict | float) and value == value  # NaN is a missing value
        return draft.answer_with([repr(value) if is_data else as_text(value, fields.where, "the answer")])
    known = (*options.texts, *ascii_uppercase[: len(options.texts)]) if options else labels
    is_whole = bool(
        form
        and form.kind in SEVERAL
        and not isinstance(value, dict)
        and (options or names.answer_as != "any")
    )
    answers = parts_of(value, known, fields.where) if is_whole else answers_in(fields, name)
    if form and form.kind == "set":
        if _is_empty_set(value, known):
            return draft.answer_with([NOTHING])
        layout.note(_BLANK_SET if value == "" else "")
    # N/A is a missing gold, unless it is a label or just one of the options.
    meant = () if options and name in POSITIONS else known
    if options or not fields.row.from_python:
        answers = [each for each in answers if each not in NO_VALUE or meant.count(each) == 1]
    if answers == [HIDDEN] and HIDDEN not in meant and (known or name in fields.classes):
        layout.note(HIDDEN_NOTE)
    elif options and answers:
        _read_options(draft, options, answers, fields, name, names, layout)
    elif answers and not is_blank(value):
        readings = {
            way: _open_answers(each, draft, fields, name, form, names, layout, is_whole=is_whole)
            for way, each in _class_names(answers, draft, name in fields.classes, names).items()
        }
        draft.answer_with(readings.get(TEXT, answers))
        draft.readings = {} if TEXT in readings else readings
        if is_label_field(name) and not labels:
            for label in "".join(draft.answers[:1]).split(", "):
                layout.omissions.see_label(label)
        if draft.answers == (HIDDEN,) and not (labels or (form and form.kind == "number")):
            # One answer of -1 is common in mathematics, and three in a row are not.
            draft.hidden_after = 1 if name in (*POSITIONS, "target") or is_label_field(name) else 3


def stated_gold(gold: Any, question: str, form: AnswerForm | None, answer_as: str | None = None) -> str:
    """A gold that is given by itself, where no other row can show how it is meant."""
    known, is_several = (*form.allowed, *form.options) if form else (), bool(form and form.kind in SEVERAL)
    if form and form.kind == "set" and _is_empty_set(gold, known):
        return NOTHING
    text = joined_parts(parts_of(gold, (), "")) if is_several and isinstance(gold, list) else gold
    if not (text := as_text(text, "bad label", "the gold answer")):
        raise MGVError("the gold answer is empty")
    if not (form and known):
        return bare_gold(text, question, form)
    parts = parts_of(text, known, "") if is_several else [text]
    if form.labels:
        return joined_parts([as_label(part, form, answer_as, "") for part in parts])
    readings = [readings_of(part, Choices(list(form.options), [], [])) for part in parts]
    if not all(each.keys() & {LETTER, TEXT} for each in readings):
        raise MGVError(f"the gold answer {text[:60]!r} is not the letter or the text of an option")
    return ", ".join(each.get(LETTER) or each[TEXT] for each in readings)


def bare_gold(gold: str, question: str, form: AnswerForm | None) -> str:
    """The gold without working or markup, unless its form says that it is meant as it is written.

    If the question came with options in its own text, and the gold is one of them, it is that letter.
    """
    if form:
        is_worked = "####" in gold or "\\boxed" in gold
        is_exact = form.labels or form.kind == "literal" or (form.kind == "text" and not is_worked)
        return gold if is_exact else clean_gold(gold)
    choices, bare = choices_in(question), clean_gold(gold)
    readings = (
        readings_of(gold, Choices(list(choices.values()), [], [])) if choices and bare not in choices else {}
    )
    return readings.get(TEXT) or readings.get(LETTER) or bare


def answers_in(fields: Fields, name: str) -> list[str]:
    """Each answer that the field gives, the main one first."""
    value = fields.get(name)
    is_plural = name.endswith(("answers", "aliases")) or name in LISTED_ALIASES
    if fields.row.in_table or is_plural:
        parsed = parsed_cell(value)
        # [1, 2] in a cell is an interval or a vector.
        is_listing = isinstance(parsed, list) and all(isinstance(each, str | dict) for each in parsed)
        value = parsed if is_listing or (isinstance(parsed, dict) and parsed) else value
    if isinstance(value, str) and name in LISTED_ALIASES:
        value = re.split(r"[;|]", value)
    answers = [
        answer for answer in dict.fromkeys(_answers(value, fields.where, fields.title(name))) if answer
    ]
    for answer in answers:
        if _SPREADSHEET_ERROR.fullmatch(answer):
            raise MGVError(f"{fields.where}: the answer is the spreadsheet error {answer}")
    return answers


def _answers(value: Any, where: str, title: str) -> list[str]:
    if isinstance(value, list):
        return [answer for each in value for answer in _answers(each, where, title)]
    if not isinstance(value, dict) or not value:
        return [as_text(value, where, "the answer")]
    inner = {plain_name(str(key)): each for key, each in value.items()}
    if {"number", "date", "spans"} <= inner.keys():
        return _typed_answers(inner, where)
    if not (keys := [key for key in _INNER if key in inner]):
        raise MGVError(
            f"{where}: the answer is an object with the keys {', '.join(map(str, value))[:200]}. "
            f"Name one, as in --answer-field {title}.{next(iter(value))}"
        )
    return [
        answer
        for key in dict.fromkeys((keys[0], "aliases"))
        for answer in _answers(inner.get(key), where, title)
    ]


def _typed_answers(answer: dict[str, Any], where: str) -> list[str]:
    """A number, a date, or spans of the passage that are all needed. Each part may be a column of such."""
    number, date, spans = answer["number"], answer["date"], answer["spans"]
    if all(isinstance(part, list) for part in (number, date, spans)):
        each = (
            dict(zip(("number", "date", "spans"), parts, strict=True))
            for parts in zip(number, date, spans, strict=False)
        )
        return [text for one in each for text in _typed_answers(one, where)]
    day = [date.get(part) for part in ("day", "month", "year")] if isinstance(date, dict) else [date]
    forms = ((" ", [number]), (", ", spans if isinstance(spans, list) else [spans]), (" ", day))
    texts = (
        gap.join(filter(None, (as_text(part, where, "the answer") for part in parts))) for gap, parts in forms
    )
    return [next(filter(None, texts), "")]


def parts_of(value: Any, labels: tuple[str, ...], where: str) -> list[str]:
    """The parts of one answer, from a list or from a text that separates them. Repeats are kept."""
    if isinstance(value := parsed_cell(value), list):
        return [text for each in value if (text := as_text(each, where, "a part of the answer"))]
    text = as_text(value, where, "the answer")
    if _spelled(text, labels):
        return [text]
    letters = re.sub(r"[\W\d]", "", text)  # as in "BAC" or "1. B 2. A"
    if letters.isupper() and all(letter in labels for letter in letters):
        return list(letters)
    # A comma between digits may be part of a number.
    gap = r"[;|\n]" if re.search(r"[;|\n]", text) else "," if labels else r"(?<!\d),|,(?!\d{3}\b)"
    return [part.strip() for part in re.split(gap, text) if part.strip()]


def _is_empty_set(value: Any, known: tuple[str, ...]) -> bool:
    text = str(value).strip().lower() if isinstance(value, str | list) else ""
    return text in (NOTHING, "[]", "{}") and not _spelled(text, known)


def as_label(gold: str, form: AnswerForm, answer_as: str | None, where: str) -> str:
    """The label that the gold spells or, with `answer_as`, indexes."""
    labels, first = form.labels, {"index0": 0, "index1": 1}.get(answer_as or "")
    number = re.fullmatch(r"(\d{1,9})(?:\.0)?", gold)
    if first is not None and number:
        if 0 <= (index := int(number[1]) - first) < len(labels):
            return labels[index]
        hint = f"It is out of range for --answer-as {answer_as}."
    elif label := _spelled(gold, labels):
        return label
    elif form.kind == "rating":
        hint = "Widen the scale, or pass --answer-type number."
    elif number:
        hint = "If it is a position among them, pass --answer-as index0 or --answer-as index1."
    elif all(_spelled(part, labels) for part in parts_of(gold, labels, where)):
        hint = "If an answer may be several of them, pass --answer-type set."
    else:
        hint = "Add it to --choices, name another gold with --answer-field, or state an --answer-type."
    raise MGVError(f"{where}: the answer {gold[:60]!r} is not one of: {', '.join(labels)[:300]}. {hint}")


def _spelled(gold: str, labels: Sequence[str]) -> str | None:
    """The label or option that the gold spells: exactly, or else apart from case, markup or a needless .0."""
    for plain in (str, _folded, clean_gold) if labels else ():
        if plain(gold) in (spellings := list(map(plain, labels))):
            return labels[spellings.index(plain(gold))]
    bare = re.sub(r"\.0+$", "", _folded(clean_gold(gold))) if labels else ""
    return next((label for label in labels if _folded(label) == bare), None)


def _folded(text: str) -> str:
    return " ".join(text.replace("_", " ").casefold().split())


def _read_options(
    draft: DraftProblem,
    options: Choices,
    answers: list[str],
    fields: Fields,
    name: str,
    names: FieldNames,
    layout: Layout,
) -> None:
    form = form_in_force(names.form, draft.form)
    if len(answers) > 1 and not (names.answer_as or form):
        layout.note(_ALL_OPTIONS.format(fields.title(name)))
    # A schema's classes count from 0.
    answer_as = names.answer_as or ("index0" if name in fields.classes and answers[0].isdecimal() else None)
    draft.answer_with([", ".join(answers)])
    draft.in_order = bool(form and form.kind == "parts")
    for count in range(options.unpadded, len(options.texts) + 1):
        draft.options = options.first(count)
        try:
            draft.readings = option_readings(answers, draft, answer_as, is_position=name in POSITIONS)
            break
        except MGVError:  # the gold may name a cell that looked like padding
            if count == len(options.texts):
                raise
    if not form and all(", " in letters[0] for letters in draft.readings.values()):
        layout.note(_SEVERAL_OPTIONS)


def option_readings(
    answers: list[str], draft: DraftProblem, answer_as: str | None, *, is_position: bool
) -> Readings:
    """The options that the answers can mean, as `B` or `A, C`, by the way of reading them."""
    assert draft.options
    stated, readings = WAYS.get(answer_as or ""), {}
    each = [readings_of(gold, draft.options, stated, is_position=is_position) for gold in answers]
    for way in (way for way in each[0] if all(way in one for one in each)):
        letters = [one[way] for one in each] if draft.in_order else sorted({one[way] for one in each})
        readings[way] = tuple(letters) if answer_as == "any" else (", ".join(letters),)
    if not readings and all(each) and len(named := {name for one in each for name in one.values()}) == 1:
        readings = {LETTER: tuple(named)}  # a letter beside its text
    if not readings:
        raise MGVError(
            f"{draft.where}: the answer {', '.join(answers)[:60]!r} is not "
            f"{stated or 'the letter, index or text of an option'}. "
            "If another field holds the gold, name it with --answer-field. "
            "If the options are only the wrong answers, call the gold's field correct_answer."
        )
    return readings


def readings_of(
    gold: str, options: Choices, way: str | None = None, *, is_position: bool = False
) -> dict[str, str]:
    letters = list(ascii_uppercase[: len(options.texts)])
    cleaned = clean_gold(gold)
    label = cleaned.strip("().: ").upper()
    if label in options.labels and way in (None, LETTER):
        return {LETTER: letters[options.labels.index(label)]}
    readings = {}
    if label in letters:
        readings[LETTER] = label
    if cleaned.isdecimal() and len(cleaned) <= 2:
        positions = {FROM_0: int(cleaned), FROM_1: int(cleaned) - 1}
        readings |= {base: letters[index] for base, index in positions.items() if 0 <= index < len(letters)}
    if not (is_position and readings and not way) and (text := _spelled(gold, options.texts)) is not None:
        readings[TEXT] = letters[options.texts.index(text)]
    several = sorted(re.sub(r"[\s,;、()]|\band\b", "", cleaned))
    if not readings and several and several == sorted(set(several) & set(letters)):
        readings[LETTER] = ", ".join(several)
    if not readings and (labelled := LABEL.match(gold)) and labelled[1].upper() in letters:
        readings[LETTER] = labelled[1].upper()
    return {each: letter for each, letter in readings.items() if way in (None, each)}


def _class_names(
    answers: list[str], draft: DraftProblem, in_schema: bool, names: FieldNames
) -> dict[str, list[str]]:
    """Whole numbers stand for the classes that the file declares. Only a schema says where they start."""
    labels = draft.form.labels if draft.form and draft.form.kind != "rating" else ()
    is_text = names.answer_as in ("index0", "index1", "text") or set(
        names.form.labels if names.form else ()
    ) >= set(answers)
    if is_text or not (draft.form and labels and all(map(str.isdecimal, answers))):
        return {TEXT: answers}
    if not in_schema and any(map(str.isdecimal, labels)):
        return {TEXT: answers}
    readings = {}
    if not in_schema:
        with suppress(MGVError):
            readings[FROM_1] = [as_label(each, draft.form, "index1", draft.where) for each in answers]
    if not readings or all(int(each) < len(labels) for each in answers):
        readings[FROM_0] = [as_label(each, draft.form, "index0", draft.where) for each in answers]
    return readings


def _open_answers(
    answers: list[str],
    draft: DraftProblem,
    fields: Fields,
    name: str,
    form: AnswerForm | None,
    names: FieldNames,
    layout: Layout,
    *,
    is_whole: bool,
) -> tuple[str, ...]:
    """The gold of a row that has no options, and then its aliases."""
    value, has_labels = fields.get(name), bool(form and form.labels)
    if form and has_labels:
        answers = [as_label(each, form, names.answer_as, fields.where) for each in answers]
    if is_whole:
        is_text = isinstance(parsed_cell(value), str) and not has_labels and name != "labels"
        answers = [clean_gold(value) if is_text and not re.search("[|;]", value) else joined_parts(answers)]
    elif not has_labels:
        answers = _one_or_several(fields, name, answers, draft.question, form, names, layout)
    layout.take("aliases", fields, aliases := alias_fields(fields, names, name))
    answers = [*answers, *(answer for alias in aliases for answer in answers_in(fields, alias))]
    return tuple(answers if is_whole else (bare_gold(answer, draft.question, form) for answer in answers))


def _one_or_several(
    fields: Fields,
    name: str,
    answers: list[str],
    question: str,
    form: AnswerForm | None,
    names: FieldNames,
    layout: Layout,
) -> list[str]:
    """A list is one answer, or several that are each right."""
    value, title = fields.get(name), fields.title(name)
    if not form and name == "label" and answers in (["0"], ["1"]) and answer_kind(question) == "yes_no":
        layout.note(f"{title!r} holds 0 and 1 for yes-or-no questions, taken as no and yes")
        return ["yes" if answers == ["1"] else "no"]
    listed = parsed_cell(value) if fields.row.in_table else value
    is_list = isinstance(listed, list) and all(isinstance(each, str | int | float) for each in listed)
    if (
        is_list
        and not names.answer_as
        and _is_one_answer(parts := parts_of(listed, (), fields.where), question)
    ):
        layout.note(_ALL.format(title))
        return [", ".join(parts)]
    if isinstance(value, str) and len(answers) == 1:
        is_exact = fields.row.from_python or isinstance(value, NumberText) or (form and form.kind == "text")
        return answers if is_exact else [_with_decimal_point(answers[0], fields.row, names.decimal, layout)]
    if names.answer_as == "all":
        return [", ".join(parts_of(value, (), fields.where) if isinstance(value, list) else answers)]
    if len(answers) > 1 and not names.answer_as:
        numbers = {to_number(each) for each in answers} - {None} if fields.row.from_python else ()
        if len(numbers) == len(answers) or (
            isinstance(value, list) and all(isinstance(each, int | float) for each in value)
        ):
            raise MGVError(
                f"{fields.where}: the answer is a list of numbers, "
                "which may be one answer or several right ones. "
                "Say which with --answer-as all or --answer-as any."
            )
        if not isinstance(value, dict):
            layout.note(_ANY.format(title))
    return answers


def _is_one_answer(parts: list[str], question: str) -> bool:
    """Whether the list has an item for each numbered question, or letters of the question's own options."""
    if len(parts) < 2:
        return False
    asking = [text for text in numbered_questions(question) if re.search("[?？]|___", text)]
    return len(asking) == len(parts) or set(parts) <= choices_in(question).keys()


def _with_decimal_point(gold: str, row: FileRow, decimal: str | None, layout: Layout) -> str:
    """The gold with its number in plain notation. `decimal` is the mark that the user says the file has."""
    if row.in_table and _LEDGER_NEGATIVE.fullmatch(gold):
        raise MGVError(
            f"{row.where}: the answer {gold!r} may be negative. Write it bare, or with a leading minus."
        )
    number = _LONE_NUMBER.search(gold)
    if number is None:
        return gold
    readings = {
        mark: re.sub(r"\D", "", parts[1]) + (f".{parts[2]}" if parts[2] else "")
        for mark, notation in _NOTATIONS.items()
        if (parts := notation.fullmatch(number[1]))
    }
    if decimal == "comma" and readings.keys() == {"point"}:
        raise MGVError(f"{row.where}: the answer {number[1]!r} has a decimal point, but --decimal is comma")
    mark = decimal or _evident_mark(number[1], readings, row, layout)
    if mark not in readings:
        return gold
    return gold[: number.start(1)] + readings[mark] + gold[number.end(1) :]


def _evident_mark(number: str, readings: dict[str, str], row: FileRow, layout: Layout) -> str:
    """1.016 has a decimal point, unless something else in its table shows that the mark is a comma."""
    if not row.in_table:
        return "point"
    # Semicolons are how spreadsheets separate cells where the comma is the decimal mark.
    layout.has_decimal_commas |= row.has_semicolons or readings.keys() == {"comma"}
    meanings = ""
    if len(set(readings.values())) > 1:
        meanings = f"{readings['comma']} or {readings['point']}"
    elif readings.keys() == {"comma"} and not row.has_semicolons and number.replace(",", "").isdigit():
        meanings = f"{readings['comma']} or a list of two numbers"
    if meanings and not layout.unclear_number:
        layout.unclear_number = f"{row.where}: the answer {number!r} is ambiguous: it may be {meanings}"
    if layout.unclear_number and layout.has_decimal_commas:
        raise MGVError(
            f"{layout.unclear_number}. "
            "Say which decimal mark the file uses with --decimal comma or --decimal point."
        )
    return next(iter(readings), "point")
