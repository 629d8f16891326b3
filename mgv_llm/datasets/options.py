"""The options of a multiple-choice problem, in the shapes that datasets give them."""

import ast
import json
import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from string import ascii_lowercase, ascii_uppercase
from typing import Any

from mgv_llm.datasets.fields import OPTIONS, Fields, plain_name
from mgv_llm.datasets.row import Row, as_text, is_blank
from mgv_llm.errors import MGVError

LABEL = re.compile(r"\(?([A-Za-z]) ?(?:[)）．、]|[.:](?=\s)|(?<=[A-Z])\.)\s*")
_NUMBER = re.compile(r"-?[\d.]+")
_COLUMN_PREFIXES = ("", "option", "choice", "answer", "选项")
_MAX_LIST_CHARS = 100_000


@dataclass(frozen=True, slots=True)
class Options:
    """`labels` are the file's own, where it has them. `in_columns` is true for one field an option."""

    texts: list[str]
    labels: list[str]
    in_columns: bool = False

    def appended_to(self, question: str) -> str:
        pairs = list(zip(ascii_uppercase, self.texts, strict=False))
        if all(re.search(rf"\b{letter}[).:]\s*{re.escape(text)}", question) for letter, text in pairs):
            return question
        return "\n".join([question, *(f"{letter}) {text}".rstrip() for letter, text in pairs)])


def find_options(fields: Fields, nested: Any = None) -> Options | None:
    """The row's options, or None for an open question. `nested` holds those found inside the question."""
    listed = nested or fields.get(fields.first_of(OPTIONS))
    values, labels = (_columns(fields), []) if is_blank(listed) else _items(listed, fields.where)
    texts = [as_text(value, fields.where, "an option").replace("\n", " ") for value in values]
    while texts and not texts[-1]:
        texts.pop()
    if len(texts) > len(ascii_uppercase):
        raise MGVError(f"{fields.where}: has {len(texts)} options, and the limit is {len(ascii_uppercase)}")
    if not texts:
        return None
    for _ in range(2):  # some files already have them doubled, as `A)A)59`
        if bare := _without_labels(texts):
            texts, labels = bare, labels or list(ascii_uppercase)
    return Options(texts, labels[: len(texts)], in_columns=is_blank(listed))


def has_operands(row: Row, gold: str) -> bool:
    """Whether `a`, `b` and perhaps `c` are the numbers that a generated question was made from."""
    values = dict(row.fields)
    if any(plain_name(name) in ("d", *OPTIONS) for name in values):
        return False
    return all(_NUMBER.fullmatch(str(value)) for value in (values.get("a"), values.get("b"), gold or 0))


def _without_labels(texts: list[str]) -> list[str]:
    """The texts without their labels if these run A, B, C..., else nothing."""
    bare = []
    for letter, text in zip(ascii_uppercase, texts, strict=False):
        label = LABEL.match(text)
        if not label or label[1].upper() != letter:
            return []
        bare.append(text[label.end() :])
    return bare


def _columns(fields: Fields) -> list[Any]:
    for prefix in _COLUMN_PREFIXES:
        # `answer1`, `answer2` are more often several right answers than options.
        for suffixes in (ascii_lowercase, "0123456789", "123456789")[
            : 3 if prefix in ("option", "choice") else 1
        ]:
            names = list(takewhile(lambda name: fields.first_of([name]), (prefix + s for s in suffixes)))
            if len(names) >= 2:
                return [fields.get(name) for name in names]
    return []


def _items(listed: Any, where: str) -> tuple[list[Any], list[str]]:
    """The options' values and labels."""
    if isinstance(listed, str):
        listed = _from_cell(listed.strip(), where)
    if isinstance(listed, list) and all(isinstance(item, dict) and "text" in item for item in listed):
        listed = {key: [item[key] for item in listed if key in item] for key in ("text", "label")}
    if isinstance(listed, list):
        return listed, []
    if isinstance(listed, dict):
        values, labels = list(listed.values()), list(listed)
        if "text" in listed:
            values, labels = listed["text"], listed.get("label") or []
        if isinstance(values, list) and isinstance(labels, list) and len(labels) in (0, len(values)):
            return values, [str(label).strip().upper() for label in labels]
    raise MGVError(f"{where}: the options are not a list: {str(listed)[:60]}")


def _from_cell(text: str, where: str) -> Any:
    """Options that a table holds in one cell."""
    if text.startswith(("[", "{")) and len(text) <= _MAX_LIST_CHARS:
        with suppress(ValueError, RecursionError):
            return json.loads(text)
        # numpy prints no commas between strings, and Python would read them as one.
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            if len(items := ast.literal_eval(text)) > 1 and not re.search(r"""['"]\s+['"]""", text):
                return items
    elif not text.startswith(("[", "{")):
        labelled = re.split(r"(?<=\S)(?: ?[,;|])?\s(?=\(?[A-Za-z] ?\)|[A-Z]\. )", text)
        if len(labelled) > 1 and _without_labels(labelled):
            return labelled
        for separator in "\n|;":
            if separator in text:
                return text.split(separator)
    raise MGVError(f"{where}: cannot tell the options apart in {text[:60]!r}. Write them as a JSON list.")
