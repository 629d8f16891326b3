"""The options of a multiple-choice problem, in the shapes that datasets give them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import takewhile
from string import ascii_lowercase, ascii_uppercase
from typing import Any

from mgv_llm.data.datasets.fields import (
    ANSWERS,
    OPTIONS,
    POSITIONS,
    SCORES,
    FieldNames,
    Fields,
    plain_name,
    plain_path,
)
from mgv_llm.data.datasets.file_row import as_text, is_blank, parsed_cell
from mgv_llm.errors import MGVError

LABEL = re.compile(r"[(（]?([A-Za-z]) ?(?:[)）．、]|[.:](?=\s)|(?<=[A-Z])\.)\s*")
MAX_OPTIONS = len(ascii_uppercase)
_NUMBER = re.compile(r"-?[\d.]+")
_SCORE = re.compile(r"-?\d+(?:\.\d+)?")
# What pandas and databases write for a missing option. The second kind may be a real one, unless it repeats.
_PADDING = ("NaN", "nan", "\\N", "#N/A", "<NA>")
_REPEATED_PADDING = ("NULL", "null", "NA", "N/A", "n/a", "None")
_LETTERED = ("", "option", "choice", "answer", "op", "opt", "选项")
_NUMBERED = ("option", "choice", "ending", "sol", "mcanswer")
_TEXT_KEYS = ("text", "content", "optiontext", "choicetext", "answertext", "body", "answer", "value")
_LABEL_KEYS = ("label", "letter", "key", "option", "choice", "id")
_WRONG = ("incorrectanswer", "wronganswer", "distractor")


@dataclass(frozen=True, slots=True)
class Choices:
    """`labels` are the file's own, where it has them. `right` are the positions that the options mark."""

    texts: list[str]
    labels: list[str]
    fields: list[str]
    right: list[int] | None = None
    gold_first: bool = False  # the gold's own field is the first option
    is_fixed: bool = False  # a template shows them one by one, so they keep their order

    @property
    def in_columns(self) -> bool:
        return len(self.fields) > 1

    def are_in(self, question: str) -> bool:
        pairs = zip(ascii_uppercase, self.texts, strict=False)
        return all(re.search(rf"\b{letter}[).:]\s*{re.escape(text)}", question) for letter, text in pairs)

    def shown_in(self, question: str, place: int | None) -> str:
        """The question with a line for each option, at that place or else at its end."""
        pairs = zip(ascii_uppercase, self.texts, strict=False)
        lines = "\n".join(f"{letter}) {text}".rstrip() for letter, text in pairs)
        if place is not None:
            return question[:place] + lines + re.sub(r"\A *(?=\S)", "\n", question[place:])
        return question if self.are_in(question) else f"{question}\n{lines}"

    @property
    def unpadded(self) -> int:
        """How many there are, without the last columns that only mark a missing value."""
        count = len(self.texts)
        while self.in_columns and count > 2:
            last = self.texts[count - 1]
            if not (last in ("", *_PADDING) or (last in _REPEATED_PADDING and self.texts.count(last) > 1)):
                break
            count -= 1
        return count

    def first(self, count: int) -> "Choices":
        return replace(self, texts=self.texts[:count], labels=self.labels[:count])


def find_options(fields: Fields, names: FieldNames, question: str | None) -> Choices | None:
    """The row's options, or None for an open question. `question` is the field that may hold them too."""
    if names.options is not None:
        named = fields.all_of(map(plain_path, names.options))
        if len(named) == 1:
            return _scored(fields, named[0], surely=named[0] in SCORES) or _listed(fields, named[0])
        return _from_columns(fields, named)
    for name in fields.filled(name for name in SCORES if name in names.answers or not names.answer):
        return _scored(fields, name, surely=True)
    inner = fields.all_of(("choices", "options"), question) if question else []
    for name in [*fields.filled([*inner, *OPTIONS]), *_answers_to_choose_from(fields, names)]:
        return (None if names.answer else _scored(fields, name, surely=False)) or _listed(fields, name)
    return _right_and_wrong(fields, names) or _from_columns(fields, _columns(fields, names))


def _listed(fields: Fields, name: str) -> Choices | None:
    values, labels = _items(fields.get(name), fields.where)
    return _options(values, labels, [name], fields.where)


def _from_columns(fields: Fields, columns: list[str]) -> Choices | None:
    return _options([fields.get(name) for name in columns], [], columns, fields.where)


def _options(values: list[Any], labels: list[str], fields: list[str], where: str) -> Choices | None:
    texts = _texts(values, where)
    while texts and not texts[-1]:
        texts.pop()
    if len(texts) > MAX_OPTIONS:
        raise MGVError(f"{where}: has {len(texts)} options, and the limit is {MAX_OPTIONS}")
    if not texts:
        return None
    for _ in range(2):  # some files already have them doubled, as `A)A)59`
        if bare := _without_labels(texts):
            texts, labels = bare, labels or list(ascii_uppercase)
    return Choices(texts, labels[: len(texts)], fields)


def _texts(values: list[Any], where: str) -> list[str]:
    return [as_text(value, where, "an option").replace("\n", " ") for value in values]


def _scored(fields: Fields, name: str, *, surely: bool) -> Choices | None:
    """Options with a score each. Unless that is `surely` so, {"A": 0, "B": 1} is two plain options."""
    value, used = parsed_cell(fields.get(name)), [name]
    if name == "multiplechoicetargets" and fields.filled(["multiplechoicescores"]):
        texts, scores = value, parsed_cell(fields.get("multiplechoicescores"))
        used.append("multiplechoicescores")
    elif isinstance(value, dict) and value.keys() >= {"choices", "labels"}:
        texts, scores = value["choices"], value["labels"]
    elif isinstance(value, dict) and (
        surely or all(len(str(key)) > 1 and each in (0, 1) for key, each in value.items())
    ):
        # Arrow gives every row the keys of all rows, with no score where they are not its own.
        texts = [key for key, score in value.items() if score is not None]
        scores = [value[key] for key in texts]
    elif not surely:
        return None
    else:
        texts = scores = None
    is_paired = isinstance(texts, list) and isinstance(scores, list) and len(texts) == len(scores)
    if not is_paired or not all(
        isinstance(each, bool | float) or _SCORE.fullmatch(str(each)) for each in scores
    ):
        raise MGVError(
            f"{fields.where}: {fields.title(name)!r} does not give each option a number as its score"
        )
    scores = list(map(float, scores))
    best = max(scores, default=0)
    right = [index for index, score in enumerate(scores) if score == best > 0]
    texts = _texts(texts, fields.where)
    return Choices(_without_labels(texts) or texts, [], used, right) if texts else None


def _right_and_wrong(fields: Fields, names: FieldNames) -> Choices | None:
    """The right answer and the wrong ones, where each has a field of its own."""
    wrong = fields.filled(prefix + suffix for prefix in _WRONG for suffix in ("s", "", *"0123456789"))
    # Lists of both right and wrong answers are examples for a judge of free text.
    if not wrong or fields.filled(["correctanswers"]) or not (gold := fields.filled(names.answers)):
        return None
    values = [fields.get(gold[0])]
    for name in wrong:
        values += _items(fields.get(name), fields.where)[0] if name.endswith("s") else [fields.get(name)]
    options = _options(values, [], [gold[0], *wrong], fields.where)
    return options and replace(options, right=[0], gold_first=True)


def with_gold_first(options: Choices, fields: Fields, gold: str) -> Choices:
    """The wrong answers, joined by the right one from the field `gold`."""
    texts = [*_texts([fields.get(gold)], fields.where), *options.texts[: options.unpadded]]
    return Choices(texts, [], [gold, *options.fields], right=[0], gold_first=True)


def _answers_to_choose_from(fields: Fields, names: FieldNames) -> list[str]:
    """`answers` are options when another field picks one of them."""
    lists = fields.filled(("answers", "possibleanswers", "candidates"))
    if not lists or not _has_pick(fields, names):
        return []
    listed = [
        (name, parsed_cell(fields.get(name))) for name in lists if name != plain_path(names.answer or "-")
    ]
    return [
        name for name, each in listed if (len(each) > 1 if isinstance(each, list) else LABEL.match(str(each)))
    ]


def _has_pick(fields: Fields, names: FieldNames) -> bool:
    golds = fields.filled(names.answers if names.answer else ANSWERS)
    return any(name in POSITIONS or re.fullmatch("[A-Z]", str(fields.get(name))) for name in golds)


def _columns(fields: Fields, names: FieldNames) -> list[str]:
    runs: list[tuple[str, Iterable[object]]] = [(prefix, ascii_lowercase) for prefix in _LETTERED]
    # With nothing to pick one, `answer1` and `answer2` are several right answers.
    numbered = (*_NUMBERED, "answer", "ans") if fields.first_of(POSITIONS) else _NUMBERED
    runs += [(prefix, digits) for prefix in numbered for digits in (range(26), range(1, 27))]
    for prefix, suffixes in runs:
        columns = list(takewhile(lambda name: fields.first_of([name]), (f"{prefix}{s}" for s in suffixes)))
        if len(columns) >= 2 and not (prefix == "" and _has_operands(fields, names)):
            return columns
    return []


def _has_operands(fields: Fields, names: FieldNames) -> bool:
    """Whether `a`, `b` and perhaps `c` are the numbers that a generated question was made from."""
    values, gold = dict(fields.row.fields), fields.get(fields.first_of(names.answers))
    if fields.first_of(("d", *OPTIONS)):
        return False
    return all(_NUMBER.fullmatch(str(value)) for value in (values.get("a"), values.get("b"), gold or 0))


def _without_labels(texts: list[str]) -> list[str]:
    """The texts without their labels if these run A, B, C..., else nothing."""
    labels = [LABEL.match(text) for text in texts]
    if "".join(label[1].upper() if label else "?" for label in labels) != ascii_uppercase[: len(texts)]:
        return []
    return [label.string[label.end() :] for label in labels if label]


def _items(listed: Any, where: str) -> tuple[list[Any], list[str]]:
    """The options' values and labels."""
    if is_blank(listed):
        return [], []
    if isinstance(listed := parsed_cell(listed), str):
        listed = _from_text(listed.strip(), where)
    if isinstance(listed, list) and listed and all(isinstance(item, dict) and item for item in listed):
        listed = _from_objects(listed, where)
    if isinstance(listed, list):
        return listed, []
    if isinstance(listed, dict):
        values, labels = list(listed.values()), list(listed)
        if "text" in listed:
            values, labels = listed["text"], listed.get("label") or []
        if isinstance(values, list) and isinstance(labels, list) and len(labels) in (0, len(values)):
            return values, [str(label).strip().upper() for label in labels]
    raise MGVError(f"{where}: the options are not a list: {str(listed)[:60]}")


def _from_objects(items: list[dict[str, Any]], where: str) -> dict[str, list[Any]]:
    """Options such as {"letter": "A", "content": "tin"} or {"A": "tin"}, as their texts and labels."""
    keys = {plain_name(key): key for key in items[0]}
    if len(keys) == 1 and len({key for item in items for key in item}) == len(items) > 1:
        return {"text": [next(iter(item.values())) for item in items], "label": [*map(min, items)]}
    label = next((keys[name] for name in _LABEL_KEYS if name in keys), None)
    others = [key for key in items[0] if key != label]
    texts = [keys[name] for name in _TEXT_KEYS if name in keys] or others * (len(others) == 1)
    if not (texts or len(keys) == 1):
        raise MGVError(f"{where}: an option has the keys {', '.join(items[0])[:200]}. Call its words 'text'.")
    text = texts[0] if texts else label
    return {
        "text": [item.get(text or "") for item in items],
        "label": [item[label] for item in items if label in item and label != text],
    }


def _from_text(text: str, where: str) -> list[str]:
    """Options in one string, told apart by their labels or else by a separator."""
    if labelled := _split_at_labels(text):
        return labelled
    for separator in "" if text.startswith(("[", "{")) else "\n|;":
        if separator in text:
            return text.split(separator)
    raise MGVError(
        f"{where}: cannot tell the options apart in {text[:60]!r}. "
        "Write them as a JSON list, or leave them out with --options-field none."
    )


def _split_at_labels(text: str) -> list[str]:
    """Only the next letter, in the style of the first label, ends an option: `f(B)` does not."""
    first = LABEL.match(text)
    if not first or first[1] not in "Aa":
        return []
    before, _, after = first[0].strip().partition(first[1])
    starts = [0]
    for letter in (ascii_uppercase if first[1] == "A" else ascii_lowercase)[1:]:
        label = rf"{re.escape(before)}{letter} ?{re.escape(after.strip())}"
        # The likeliest place first: a line's start, then a space, then the end of a formula or a number.
        places = (
            re.compile(place + label) for place in (r"(?<=\n)", r"(?<=\s)", r"(?<=[$\d,;|.}]|[^\x00-\x7f])")
        )
        found = [
            match.start()
            for place in places
            for match in place.finditer(text, starts[-1] + len(first[0]) + 1)
        ]
        if not (
            found := [start for start in found if _is_outside_formula(text, start)]
            or found * (letter in "Bb")
        ):
            break
        starts.append(found[0])
    pieces = [text[start:end].strip() for start, end in zip(starts, [*starts[1:], None], strict=True)]
    return [re.sub(r" ?(?<!\\)[,;|]$", "", piece) for piece in pieces] if len(pieces) > 1 else []


def _is_outside_formula(text: str, position: int) -> bool:
    """A dollar sign before a digit may be money, so such text is not judged."""
    marks = re.findall(r"(?<!\\)\$", text[:position])
    return len(marks) % 2 == 0 or not re.search(r"(?<!\\)\$(?!\d)", text)
