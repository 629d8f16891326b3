"""The options of a multiple-choice problem in the shapes that datasets give them, and how gold names one."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from string import ascii_lowercase, ascii_uppercase
from typing import Any

from mgv_llm.answers import clean_gold
from mgv_llm.data.datasets.fields import Fields, listed_in
from mgv_llm.data.datasets.file_row import as_text, is_blank, is_list_of, parsed_cell
from mgv_llm.data.datasets.usual import OPTIONS, POSITIONS, SCORES, plain_name, plain_path
from mgv_llm.errors import MGVError

LETTER, TEXT, FROM_0, FROM_1 = "a letter", "the option's text", "an index from 0", "an index from 1"
WAYS = {"letter": LETTER, "text": TEXT, "index0": FROM_0, "index1": FROM_1}
LABEL = re.compile(r"[(（]?([A-Za-z]) ?(?:[)）．、]|[.:](?=\s)|(?<=[A-Z])\.)\s*")
MAX_OPTIONS = len(ascii_uppercase)
# Where a later label may stand, the likeliest first: after a line break, a space, a formula or a number.
_PLACES = (r"(?<=\n)", r"(?<=\s)", r"(?<=[$\d,;|.}]|[^\x00-\x7f])")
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
    labels: list[str] = field(default_factory=list)
    fields: list[str] = field(default_factory=list)
    right: list[int] | None = None
    gold_first: bool = False  # the gold's own field is the first option
    is_fixed: bool = False  # a template shows them one by one, so they keep their order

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
        padding = ("", *_PADDING, *(each for each in _REPEATED_PADDING if self.texts.count(each) > 1))
        while len(self.fields) > 1 and count > 2 and self.texts[count - 1] in padding:
            count -= 1
        return count

    def first(self, count: int) -> "Choices":
        return replace(self, texts=self.texts[:count], labels=self.labels[:count])

    def readings(self, gold: str, way: str | None = None, *, is_position: bool = False) -> dict[str, str]:
        """The letter that the gold names, by each way of reading it, or by that `way` alone."""
        letters, cleaned = list(ascii_uppercase[: len(self.texts)]), clean_gold(gold)
        label = cleaned.strip("().: ").upper()
        if label in self.labels and way in (None, LETTER):
            return {LETTER: letters[self.labels.index(label)]}
        readings = {LETTER: label} if label in letters else {}
        if cleaned.isdecimal() and len(cleaned) <= 2:
            positions = {FROM_0: int(cleaned), FROM_1: int(cleaned) - 1}
            readings |= {base: letters[at] for base, at in positions.items() if 0 <= at < len(letters)}
        if not (is_position and readings and not way) and (text := spelled(gold, self.texts)) is not None:
            readings[TEXT] = letters[self.texts.index(text)]
        several = sorted(re.sub(r"[\s,;、()]|\band\b", "", cleaned))
        if not readings and several and several == sorted(set(several) & set(letters)):
            readings[LETTER] = ", ".join(several)
        if not readings and (labelled := LABEL.match(gold)) and labelled[1].upper() in letters:
            readings[LETTER] = labelled[1].upper()
        return {each: letter for each, letter in readings.items() if way in (None, each)}


def spelled(gold: str, labels: Sequence[str]) -> str | None:
    """The label or option that the gold spells: exactly, or else apart from case, markup or a needless .0."""
    for plain in (str, _folded, clean_gold) if labels else ():
        if plain(gold) in (spellings := list(map(plain, labels))):
            return labels[spellings.index(plain(gold))]
    bare = re.sub(r"\.0+$", "", _folded(clean_gold(gold))) if labels else ""
    return next((label for label in labels if _folded(label) == bare), None)


def _folded(text: str) -> str:
    return " ".join(text.replace("_", " ").casefold().split())


def find_options(fields: Fields, question: str | None = None) -> Choices | None:
    """The row's options, or None for an open question. `question` is the field that may hold them too."""
    flags = fields.flags
    if flags.options_field is not None:
        named = fields.all_of(map(plain_path, listed_in(flags.options_field)))
        if len(named) == 1:
            return _scored(fields, named[0]) or _options(named, *_items(fields.get(named[0])))
        return _options(named, map(fields.get, named))
    for name in fields.filled(name for name in SCORES if name in flags.answers or not flags.answer_field):
        return _scored(fields, name)
    inner = fields.all_of(("choices", "options"), question) if question else []
    for name in [*fields.filled([*inner, *OPTIONS]), *_answers_to_choose_from(fields)]:
        scored = None if flags.answer_field else _scored(fields, name)
        return scored or _options([name], *_items(fields.get(name)))
    return _right_and_wrong(fields) or _options(columns := _columns(fields), map(fields.get, columns))


def _options(fields: list[str], values: Iterable[Any], labels: Sequence[str] = ()) -> Choices | None:
    texts = _texts(values)
    while texts and not texts[-1]:
        texts.pop()
    if len(texts) > MAX_OPTIONS:
        raise MGVError(f"has {len(texts)} options, and the limit is {MAX_OPTIONS}")
    for _ in range(2):  # some files already have them doubled, as `A)A)59`
        if bare := _without_labels(texts):
            texts, labels = bare, labels or ascii_uppercase
    return Choices(texts, list(labels[: len(texts)]), fields) if texts else None


def _texts(values: Iterable[Any]) -> list[str]:
    return [as_text(value, "an option").replace("\n", " ") for value in values]


def _scored(fields: Fields, name: str) -> Choices | None:
    """Options with a score each. Unless the field's name says so, {"A": 0, "B": 1} is two plain options."""
    value, used = parsed_cell(fields.get(name)), [name]
    is_scored = isinstance(value, dict) and all(len(str(key)) > 1 and value[key] in (0, 1) for key in value)
    if name == "multiplechoicetargets" and fields.filled(["multiplechoicescores"]):
        used.append("multiplechoicescores")
        texts, scores = value, parsed_cell(fields.get(used[1]))
    elif isinstance(value, dict) and value.keys() >= {"choices", "labels"}:
        texts, scores = value["choices"], value["labels"]
    elif is_scored or (name in SCORES and isinstance(value, dict)):
        # Arrow gives every row the keys of all rows, with no score where they are not its own.
        texts = [key for key, score in value.items() if score is not None]
        scores = [value[key] for key in texts]
    elif name not in SCORES:
        return None
    else:
        texts = scores = None
    is_paired = isinstance(texts, list) and isinstance(scores, list) and len(texts) == len(scores)
    if not (is_paired and all(isinstance(x, bool | float) or _SCORE.fullmatch(str(x)) for x in scores)):
        raise MGVError(f"{fields.titles[name]!r} does not give each option a number as its score")
    best, texts = max(map(float, scores), default=0), _texts(texts)
    right = [index for index, score in enumerate(scores) if float(score) == best > 0]
    return Choices(_without_labels(texts) or texts, [], used, right) if texts else None


def _right_and_wrong(fields: Fields) -> Choices | None:
    """The right answer and the wrong ones, where each has a field of its own."""
    wrong = fields.filled(prefix + suffix for prefix in _WRONG for suffix in ("s", "", *"0123456789"))
    # Lists of both right and wrong answers are examples for a judge of free text.
    if not wrong or fields.filled(["correctanswers"]) or not (gold := fields.filled(fields.flags.answers)):
        return None
    values = [fields.get(gold[0])]
    for name in wrong:
        values += _items(fields.get(name))[0] if name.endswith("s") else [fields.get(name)]
    options = _options([gold[0], *wrong], values)
    return options and replace(options, right=[0], gold_first=True)


def with_gold_first(options: Choices, fields: Fields, gold: str) -> Choices:
    """The wrong answers, joined by the right one from the field `gold`."""
    texts = [*_texts([fields.get(gold)]), *options.texts[: options.unpadded]]
    return Choices(texts, [], [gold, *options.fields], right=[0], gold_first=True)


def _answers_to_choose_from(fields: Fields) -> list[str]:
    """`answers` are options when another field picks one of them."""
    lists = fields.filled(("answers", "possibleanswers", "candidates"))
    golds = fields.filled(fields.flags.answers) if lists else []
    if not any(name in POSITIONS or re.fullmatch("[A-Z]", str(fields.get(name))) for name in golds):
        return []
    listed = ((name, parsed_cell(fields.get(name))) for name in lists if (name,) != fields.flags.answers)
    return [name for name, x in listed if (len(x) > 1 if isinstance(x, list) else LABEL.match(str(x)))]


def _columns(fields: Fields) -> list[str]:
    runs: list[tuple[str, Iterable[object]]] = [(prefix, ascii_lowercase) for prefix in _LETTERED]
    # With nothing to pick one, `answer1` and `answer2` are several right answers.
    numbered = (*_NUMBERED, "answer", "ans") if fields.first_of(POSITIONS) else _NUMBERED
    runs += [(prefix, digits) for prefix in numbered for digits in (range(26), range(1, 27))]
    for prefix, suffixes in runs:
        columns = list(takewhile(fields.titles.__contains__, (f"{prefix}{each}" for each in suffixes)))
        if len(columns) >= 2 and not (prefix == "" and _has_operands(fields)):
            return columns
    return []


def _has_operands(fields: Fields) -> bool:
    """Whether `a`, `b` and perhaps `c` are the numbers that a generated question was made from."""
    values, gold = dict(fields.row.fields), fields.get(fields.first_of(fields.flags.answers))
    are_numbers = all(_NUMBER.fullmatch(str(each)) for each in (values.get("a"), values.get("b"), gold or 0))
    return are_numbers and not fields.first_of(("d", *OPTIONS))


def _without_labels(texts: list[str]) -> list[str]:
    """The texts without their labels if these run A, B, C..., else nothing."""
    labels = [LABEL.match(text) for text in texts]
    if "".join(label[1].upper() if label else "?" for label in labels) != ascii_uppercase[: len(texts)]:
        return []
    return [label.string[label.end() :] for label in labels if label]


def _items(listed: Any) -> tuple[list[Any], list[str]]:
    """The options' values and labels."""
    if is_blank(listed):
        return [], []
    if isinstance(listed := parsed_cell(listed), str):
        listed = _from_text(listed.strip())
    if is_list_of(listed, dict) and all(listed):
        listed = _from_objects(listed)
    if isinstance(listed, list):
        return listed, []
    if isinstance(listed, dict):
        values, labels = list(listed.values()), list(listed)
        if "text" in listed:
            values, labels = listed["text"], listed.get("label") or []
        if isinstance(values, list) and isinstance(labels, list) and len(labels) in (0, len(values)):
            return values, [str(label).strip().upper() for label in labels]
    raise MGVError(f"the options are not a list: {str(listed)[:60]}")


def _from_objects(items: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """Options such as {"letter": "A", "content": "tin"} or {"A": "tin"}, as their texts and labels."""
    keys = {plain_name(key): key for key in items[0]}
    if len(keys) == 1 and len({key for item in items for key in item}) == len(items) > 1:
        return {"text": [next(iter(item.values())) for item in items], "label": [*map(min, items)]}
    label = next((keys[name] for name in _LABEL_KEYS if name in keys and len(keys) > 1), None)
    texts = [keys[name] for name in _TEXT_KEYS if name in keys][:1] or [x for x in items[0] if x != label]
    if len(texts) > 1:
        raise MGVError(f"an option has the keys {', '.join(items[0])[:200]}. Call its words 'text'.")
    return {"text": [x.get(texts[0]) for x in items], "label": [x[label] for x in items if label in x]}


def _from_text(text: str) -> list[str]:
    """Options in one string, told apart by their labels or else by a separator."""
    if labelled := _split_at_labels(text):
        return labelled
    for separator in "" if text.startswith(("[", "{")) else "\n|;":
        if separator in text:
            return text.split(separator)
    raise MGVError(
        f"cannot tell the options apart in {text[:60]!r}. "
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
        label, least = rf"{re.escape(before)}{letter} ?{re.escape(after.strip())}", starts[-1] + len(first[0])
        found = [x.start() for place in _PLACES for x in re.compile(place + label).finditer(text, least + 1)]
        outside = [start for start in found if _is_outside_formula(text, start)]
        if not (outside or (found and letter in "Bb")):
            break
        starts.append((outside or found)[0])
    pieces = [text[start:end].strip() for start, end in zip(starts, [*starts[1:], None], strict=True)]
    return [re.sub(r" ?(?<!\\)[,;|]$", "", piece) for piece in pieces] if len(pieces) > 1 else []


def _is_outside_formula(text: str, position: int) -> bool:
    """A dollar sign before a digit may be money, so such text is not judged."""
    marks = re.findall(r"(?<!\\)\$", text[:position])
    return len(marks) % 2 == 0 or not re.search(r"(?<!\\)\$(?!\d)", text)
