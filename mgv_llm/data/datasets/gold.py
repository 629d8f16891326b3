"""The one reader of gold: which field holds it, and the right answers that its value may mean."""

import re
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
from mgv_llm.data.datasets.choices import FROM_0, FROM_1, LETTER, TEXT, WAYS, Choices, spelled
from mgv_llm.data.datasets.drafts import HIDDEN, HIDDEN_NOTE, DraftProblem, Readings
from mgv_llm.data.datasets.fields import Fields
from mgv_llm.data.datasets.file_row import NO_VALUE, NumberText, as_text, is_blank, is_list_of, parsed_cell
from mgv_llm.data.datasets.layout import Layout, is_label_field
from mgv_llm.data.datasets.questions import numbered_questions
from mgv_llm.data.datasets.usual import ALIASES, ANSWERS, LISTED_ALIASES, POSITIONS, WORKED, plain_name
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
_MULTIPLE = "some golds name several options; to tell the model that an answer may, pass --answer-type set"
_BLANK_SET = "a row with a blank gold has no gold; where no item belongs in the answer, write none or []"


def gold_fields(fields: Fields, *, has_options: bool) -> list[str]:
    """The fields that may hold the gold, the likeliest first."""
    if fields.flags.answer_field:
        return fields.all_of(fields.flags.answers)
    positions, wrapped = fields.all_of(POSITIONS), fields.wrapped(_FINAL)
    middle = positions + wrapped if has_options else wrapped + positions
    found = fields.all_of(_FINAL) + middle + fields.all_of(WORKED)
    if fields.first_of(("question", "problem")):  # a prompt's completion is gold, and a question's is a reply
        found = [name for name in found if name != "completion"]
    # A file may keep `answer` for its open questions and `label` for the others. Otherwise an empty gold
    # is a missing one, and the next field may well be a model's answer.
    if has_options and found and is_blank(fields.get(found[0])):
        return fields.filled(("answerkey", "correctoption", *POSITIONS)) or found
    return found


class GoldReader:
    """Gives a draft the gold in the field `name`: its answers, or its readings if other rows must decide."""

    def __init__(self, draft: DraftProblem, fields: Fields, name: str, layout: Layout) -> None:
        self.draft, self.fields, self.name, self.layout = draft, fields, name, layout
        self.value, self.title, self.answer_as = fields.get(name), fields.titles[name], fields.flags.answer_as
        self.form = form_in_force(fields.flags.form, draft.form)
        self.kind = self.form.kind if self.form else None
        self.labels = self.form.labels if self.form else ()
        # Whether the items of a list are the parts of one answer.
        self.is_whole = self.kind in SEVERAL and not isinstance(self.value, dict)
        self.is_whole &= bool(draft.options) or self.answer_as != "any"

    def read(self) -> None:
        value, name, gold, options = self.value, self.name, self.draft.gold, self.draft.options
        if self.kind == "literal" and not options:
            is_data = isinstance(value, list | dict | float) and value == value  # NaN is a missing value
            return gold.set([repr(value) if is_data else as_text(value, "the answer")])
        known = (*options.texts, *ascii_uppercase[: len(options.texts)]) if options else self.labels
        answers = parts_of(value, known) if self.is_whole else answers_in(self.fields, name)
        if self.kind == "set":
            if _is_empty_set(value, known):
                return gold.set([NOTHING])
            self.layout.note(_BLANK_SET if value == "" else "")
        # N/A is a missing gold, unless it is a label or just one of the options.
        meant = () if options and name in POSITIONS else known
        if options or not self.fields.row.from_python:
            answers = [each for each in answers if each not in NO_VALUE or meant.count(each) == 1]
        if answers == [HIDDEN] and HIDDEN not in meant and (known or name in self.fields.classes):
            self.layout.note(HIDDEN_NOTE)
        elif options and answers:
            self._read_options(options, answers)
        elif answers and not is_blank(value):
            readings = {way: self._open_answers(each) for way, each in self._class_names(answers).items()}
            gold.set(readings.get(TEXT, answers))
            gold.readings = {} if TEXT in readings else readings
            if is_label_field(name) and not self.labels:
                self.layout.omissions.see_labels(gold.first or "")
            if gold.texts == (HIDDEN,) and not (self.labels or self.kind == "number"):
                # One answer of -1 is common in mathematics, and three in a row are not.
                self.draft.hidden_after = 1 if name in (*POSITIONS, "target") or is_label_field(name) else 3

    def _read_options(self, options: Choices, answers: list[str]) -> None:
        draft, answer_as = self.draft, self.answer_as
        if len(answers) > 1 and not (answer_as or self.form):
            self.layout.note(_ALL_OPTIONS.format(self.title))
        if not answer_as and self.name in self.fields.classes and answers[0].isdecimal():
            answer_as = "index0"  # a schema's classes count from 0
        draft.gold.set([", ".join(answers)])
        draft.in_order = self.kind == "parts"
        for count in range(options.unpadded, len(options.texts) + 1):
            draft.options = options.first(count)
            try:
                draft.gold.readings = option_readings(answers, draft, answer_as, self.name)
                break
            except MGVError:  # the gold may name a cell that looked like padding
                if count == len(options.texts):
                    raise
        if not self.form and all(", " in letters[0] for letters in draft.gold.readings.values()):
            self.layout.note(_MULTIPLE)

    def _class_names(self, answers: list[str]) -> dict[str, list[str]]:
        """Whole numbers stand for the classes that the file declares. Only a schema says where they start."""
        own, stated, in_schema = self.draft.form, self.fields.flags.form, self.name in self.fields.classes
        if (
            not (own and own.labels and own.kind != "rating" and all(map(str.isdecimal, answers)))
            or self.answer_as in ("index0", "index1", "text")
            or (stated and set(stated.labels) >= set(answers))
            or (not in_schema and any(map(str.isdecimal, own.labels)))
        ):
            return {TEXT: answers}
        readings = {}
        if not in_schema:
            with suppress(MGVError):
                readings[FROM_1] = [as_label(each, own, "index1") for each in answers]
        if not readings or all(int(each) < len(own.labels) for each in answers):
            readings[FROM_0] = [as_label(each, own, "index0") for each in answers]
        return readings

    def _open_answers(self, answers: list[str]) -> tuple[str, ...]:
        """The gold of a row that has no options, and then its aliases."""
        fields, value, question = self.fields, self.value, self.draft.question
        if self.form and self.labels:
            answers = [as_label(each, self.form, self.answer_as) for each in answers]
        if self.is_whole:
            is_text = isinstance(parsed_cell(value), str) and not re.search("[|;]", value)
            is_kept = is_text and not self.labels and self.name != "labels"
            answers = [clean_gold(value) if is_kept else joined_parts(answers)]
        elif not self.labels:
            answers = self._one_or_several(answers)
        if not fields.flags.answer_field:
            fields.taken["aliases"] = [name for name in fields.filled(ALIASES) if name != self.name]
        answers = [*answers, *(each for name in fields.taken["aliases"] for each in answers_in(fields, name))]
        return tuple(answers if self.is_whole else (bare_gold(x, question, self.form) for x in answers))

    def _one_or_several(self, answers: list[str]) -> list[str]:
        """A list is one answer, or several that are each right."""
        value, row, question = self.value, self.fields.row, self.draft.question
        is_bit = not self.form and self.name == "label" and answers in (["0"], ["1"])
        if is_bit and answer_kind(question) == "yes_no":
            self.layout.note(f"{self.title!r} holds 0 and 1 for yes-or-no questions, taken as no and yes")
            return ["yes" if answers == ["1"] else "no"]
        listed = parsed_cell(value) if row.in_table else value
        parts = parts_of(listed) if is_list_of(listed, str | int | float) and not self.answer_as else []
        if len(parts) > 1 and _is_one_answer(parts, question):
            self.layout.note(_ALL.format(self.title))
            return [", ".join(parts)]
        if isinstance(value, str) and len(answers) == 1:
            is_exact = row.from_python or isinstance(value, NumberText) or self.kind == "text"
            return answers if is_exact else [self._with_decimal_point(answers[0])]
        if self.answer_as == "all":
            return [", ".join(parts_of(value) if isinstance(value, list) else answers)]
        if len(answers) > 1 and not self.answer_as:
            numbers = {to_number(each) for each in answers} - {None} if row.from_python else ()
            if len(numbers) == len(answers) or is_list_of(value, int | float):
                raise MGVError(
                    "the answer is a list of numbers, which may be one answer or several right ones. "
                    "Say which with --answer-as all or --answer-as any."
                )
            if not isinstance(value, dict):
                self.layout.note(_ANY.format(self.title))
        return answers

    def _with_decimal_point(self, gold: str) -> str:
        """The gold with its number in plain notation."""
        row, mark = self.fields.row, self.fields.flags.decimal
        if row.in_table and _LEDGER_NEGATIVE.fullmatch(gold):
            raise MGVError(f"the answer {gold!r} may be negative. Write it bare, or with a leading minus.")
        if not (number := _LONE_NUMBER.search(gold)):
            return gold
        readings = {
            each: re.sub(r"\D", "", parts[1]) + (f".{parts[2]}" if parts[2] else "")
            for each, notation in _NOTATIONS.items()
            if (parts := notation.fullmatch(number[1]))
        }
        if mark == "comma" and readings.keys() == {"point"}:
            raise MGVError(f"the answer {number[1]!r} has a decimal point, but --decimal is comma")
        mark = mark or (self._evident_mark(number[1], readings) if row.in_table else "point")
        return gold[: number.start(1)] + readings.get(mark, number[1]) + gold[number.end(1) :]

    def _evident_mark(self, number: str, readings: dict[str, str]) -> str:
        """1.016 has a decimal point, unless something else in its table shows that the mark is a comma."""
        row, layout, meanings = self.fields.row, self.layout, ""
        has_comma, has_semicolons = readings.keys() == {"comma"}, row.origin.separator == ";"
        # Semicolons are how spreadsheets separate cells where the comma is the decimal mark.
        layout.has_decimal_commas |= has_comma or has_semicolons
        if len(set(readings.values())) > 1:
            meanings = f"{readings['comma']} or {readings['point']}"
        elif has_comma and not has_semicolons and number.replace(",", "").isdigit():
            meanings = f"{readings['comma']} or a list of two numbers"
        if meanings and not layout.unclear_number:
            layout.unclear_number = f"{row.where}: the answer {number!r} is ambiguous: it may be {meanings}"
        return next(iter(readings), "point")


def stated_gold(gold: Any, question: str, form: AnswerForm | None, answer_as: str | None = None) -> str:
    """A gold that is given by itself, where no other row can show how it is meant."""
    known, is_several = (*form.allowed, *form.options) if form else (), bool(form and form.kind in SEVERAL)
    if form and form.kind == "set" and _is_empty_set(gold, known):
        return NOTHING
    text = joined_parts(parts_of(gold)) if is_several and isinstance(gold, list) else gold
    if not (text := as_text(text, "the gold answer")):
        raise MGVError("the gold answer is empty")
    if not (form and known):
        return bare_gold(text, question, form)
    parts = parts_of(text, known) if is_several else [text]
    if form.labels:
        return joined_parts([as_label(part, form, answer_as) for part in parts])
    readings = list(map(Choices(list(form.options)).readings, parts))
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
    readings = Choices(list(choices.values())).readings(gold) if choices and bare not in choices else {}
    return readings.get(TEXT) or readings.get(LETTER) or bare


def answers_in(fields: Fields, name: str) -> list[str]:
    """Each answer that the field gives, the main one first."""
    value = fields.get(name)
    if fields.row.in_table or name.endswith(("answers", "aliases")) or name in LISTED_ALIASES:
        # [1, 2] in a cell is an interval or a vector.
        is_listing = (parsed := parsed_cell(value)) == [] or is_list_of(parsed, str | dict)
        value = parsed if is_listing or (isinstance(parsed, dict) and parsed) else value
    if isinstance(value, str) and name in LISTED_ALIASES:
        value = re.split(r"[;|]", value)
    answers = list(dict.fromkeys(filter(None, _answers(value, fields.titles[name]))))
    if error := next(filter(_SPREADSHEET_ERROR.fullmatch, answers), None):
        raise MGVError(f"the answer is the spreadsheet error {error}")
    return answers


def _answers(value: Any, title: str) -> list[str]:
    if isinstance(value, list):
        return [answer for each in value for answer in _answers(each, title)]
    if not isinstance(value, dict) or not value:
        return [as_text(value, "the answer")]
    inner = {plain_name(str(key)): each for key, each in value.items()}
    if {"number", "date", "spans"} <= inner.keys():
        parts = [inner["number"], inner["date"], inner["spans"]]  # each may be a column of such
        return list(map(_typed_answer, *parts)) if is_list_of(parts, list) else [_typed_answer(*parts)]
    if not (key := next((key for key in _INNER if key in inner), None)):
        raise MGVError(
            f"the answer is an object with the keys {', '.join(map(str, value))[:200]}. "
            f"Name one, as in --answer-field {title}.{next(iter(value))}"
        )
    return _answers([inner[key], inner.get("aliases")], title)


def _typed_answer(number: Any, date: Any, spans: Any) -> str:
    """A number, spans of the passage that are all needed, or a date."""
    day = [date.get(part) for part in ("day", "month", "year")] if isinstance(date, dict) else [date]
    forms = ((" ", [number]), (", ", spans if isinstance(spans, list) else [spans]), (" ", day))
    texts = (gap.join(filter(None, (as_text(x, "the answer") for x in parts))) for gap, parts in forms)
    return next(filter(None, texts), "")


def parts_of(value: Any, labels: tuple[str, ...] = ()) -> list[str]:
    """The parts of one answer, from a list or from a text that separates them. Repeats are kept."""
    if isinstance(value := parsed_cell(value), list):
        return [text for each in value if (text := as_text(each, "a part of the answer"))]
    if spelled(text := as_text(value, "the answer"), labels):
        return [text]
    letters = re.sub(r"[\W\d]", "", text)  # as in "BAC" or "1. B 2. A"
    if letters.isupper() and all(letter in labels for letter in letters):
        return list(letters)
    # A comma between digits may be part of a number.
    gap = r"[;|\n]" if re.search(r"[;|\n]", text) else "," if labels else r"(?<!\d),|,(?!\d{3}\b)"
    return [part.strip() for part in re.split(gap, text) if part.strip()]


def _is_empty_set(value: Any, known: tuple[str, ...]) -> bool:
    text = str(value).strip().lower() if isinstance(value, str | list) else ""
    return text in (NOTHING, "[]", "{}") and not spelled(text, known)


def _is_one_answer(parts: list[str], question: str) -> bool:
    """Whether the list has an item for each numbered question, or letters of the question's own options."""
    asking = [text for text in numbered_questions(question) if re.search("[?？]|___", text)]
    return len(asking) == len(parts) or set(parts) <= choices_in(question).keys()


def as_label(gold: str, form: AnswerForm, answer_as: str | None = None) -> str:
    """The label that the gold spells or, with `answer_as`, indexes."""
    labels, first = form.labels, {"index0": 0, "index1": 1}.get(answer_as or "")
    number = re.fullmatch(r"(\d{1,9})(?:\.0)?", gold)
    if first is not None and number:
        if 0 <= (index := int(number[1]) - first) < len(labels):
            return labels[index]
        hint = f"It is out of range for --answer-as {answer_as}."
    elif label := spelled(gold, labels):
        return label
    elif form.kind == "rating":
        hint = "Widen the scale, or pass --answer-type number."
    elif number:
        hint = "If it is a position among them, pass --answer-as index0 or --answer-as index1."
    elif all(spelled(part, labels) for part in parts_of(gold, labels)):
        hint = "If an answer may be several of them, pass --answer-type set."
    else:
        hint = "Add it to --choices, name another gold with --answer-field, or state an --answer-type."
    raise MGVError(f"the answer {gold[:60]!r} is not one of: {', '.join(labels)[:300]}. {hint}")


def option_readings(answers: list[str], draft: DraftProblem, answer_as: str | None, name: str) -> Readings:
    """The options that the answers in the field `name` can mean, as `B` or `A, C`, by each way of reading."""
    assert draft.options
    stated, readings = WAYS.get(answer_as or ""), {}
    each = [draft.options.readings(gold, stated, is_position=name in POSITIONS) for gold in answers]
    for way in (way for way in each[0] if all(way in one for one in each)):
        letters = [one[way] for one in each] if draft.in_order else sorted({one[way] for one in each})
        readings[way] = tuple(letters) if answer_as == "any" else (", ".join(letters),)
    if not readings and all(each) and len(named := {letter for one in each for letter in one.values()}) == 1:
        readings = {LETTER: tuple(named)}  # a letter beside its text
    if not readings:
        raise MGVError(
            f"the answer {', '.join(answers)[:60]!r} is not "
            f"{stated or 'the letter, index or text of an option'}. "
            "If another field holds the gold, name it with --answer-field. "
            "If the options are only the wrong answers, call the gold's field correct_answer."
        )
    return readings
