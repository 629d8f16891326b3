"""Answers that are kept as written: a line of text, or a Python or JSON value, whose type and case count."""

import ast
import contextlib
import json
import re
import warnings
from typing import Any

from mgv_llm.answers.notation import MAX_ANSWER
from mgv_llm.answers.questions import Question
from mgv_llm.answers.statements import Statement
from mgv_llm.answers.words import first_sentence

_NO_VALUE = object()
_END = re.compile(r"[\])}'\"]|\w(?![\w.]*\w)")
_MOST_TRIES = 200


def leading_literal(text: str) -> str | None:
    """The literal that the text starts with, as Python prints it."""
    text = re.sub(r"^(?:\s|```\w*\n|[`*$])+", "", text[:MAX_ANSWER])
    ends = [end.end() for end in _END.finditer(text)]
    if text[:1] not in "[({'\"":  # a number or a constant, which ends with its line
        ends = [end for end in ends if "\n" not in text[:end] and not re.match(r" ?\w", text[end:])]
    for end in reversed(ends[:_MOST_TRIES]):
        if (value := _value(text[:end])) is not _NO_VALUE and not re.match(r" ?[-+*/]+ ?\w", text[end:]):
            return _printed(value)
    return None


def same_literal(first: str, second: str, question: Question) -> bool:
    """A side that is no literal counts as a string. Only whole floats equal a value of another type."""
    one, other = (text if (value := _value(text)) is _NO_VALUE else value for text in (first, second))
    return _same(one, other)


def _value(text: str) -> Any:
    if len(text) > MAX_ANSWER:
        return _NO_VALUE
    for parse in (ast.literal_eval, json.loads):
        faults = contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError)
        with warnings.catch_warnings(), faults:
            warnings.simplefilter("ignore")  # the parser would warn the user of the model's style
            return parse(text.strip())
    return _NO_VALUE


def _printed(value: Any) -> str:
    if isinstance(value, set) and value:  # whose order would differ from run to run
        return f"{{{', '.join(sorted(map(repr, value)))}}}"
    return repr(value)


def _same(one: Any, other: Any) -> bool:
    if type(one) is not type(other):
        return {type(one), type(other)} == {int, float} and one == other
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(_same(value, other[key]) for key, value in one.items())
    return bool(one == other)


_BOLD = re.compile(r"\s*\*\*(.+?)\*\*(?:[.,]? |\.?$)")


def literal_in(statement: Statement, question: Question) -> str | None:
    """Words without quotes are a string, since that is how a program prints one."""
    bold = _BOLD.match(statement.text)
    if literal := leading_literal(bold[1] if bold else statement.following or statement.text):
        return literal
    text = statement.text.strip().removesuffix(".").strip("`*")
    return repr(text) if text and text[0] not in "[({'\"" else None


def text_in(statement: Statement, question: Question) -> str | None:
    text = statement.text.strip()
    while (wrapped := re.fullmatch(r'(\*{2,3}|["`])((?:(?!\1).)+)\1\.?', text)) is not None:
        text = wrapped[2]
    return (text.removesuffix(".") if first_sentence(text) == text[:-1] else text) or None
