"""The forms that are stated and have no fixed set: a number in a unit, parts, a set, a literal and text.

A unit may have a scale, as in "million dollars" or "10^4 J". In a literal, type and case count.
"""

import ast
import contextlib
import json
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from itertools import repeat
from typing import Any

from mgv_llm.answers.choices import label_in, option_in, same_choice
from mgv_llm.answers.equality import same_answer
from mgv_llm.answers.form import NOTHING, AnswerForm
from mgv_llm.answers.guesses import last_result
from mgv_llm.answers.numerals import DATE, SCALES, format_number
from mgv_llm.answers.phrases import answer_in
from mgv_llm.answers.questions import Question
from mgv_llm.answers.statements import NO_ANSWER, FoundAnswer, Statement
from mgv_llm.answers.text import first_sentence, last_sentence, undecorated, words_of
from mgv_llm.answers.units import Unit, leading_measure, unit_of
from mgv_llm.answers.values import Formula, Quantity, to_number, value_of

_SCALE = re.compile(
    rf"(?i:(?P<word>{'|'.join(SCALES)})s?(?: of)?)"
    r"|^(?:\\times|[×x*])? ?(?:10 ?\^ ?[{(]?|1e)(?P<power>[-+]?\d{1,3})[})]?"
)
_SCALED = re.compile(rf"\d ?(?:{'|'.join(SCALES)})|10 ?\^|\de[-+]?\d")
_SHORT_SCALE = re.compile(r"(?<=\d) ?([kKMB]|mn|bn)\b")
_SHORT_SCALES = {"k": "thousand", "m": "million", "b": "billion"}
_SPACING = r"(?:[ {}·⋅*]|\\cdot)"
_MARK = re.compile(r"""[(\[{]|[)\]}]|[,;] ?(?:and )?|[，、；]| and | & |(?<!\w)(?:'[^']*'|"[^"]*")(?!\w)""")
_NUMBERING = re.compile(r"^(?i:(?:part|question|q) ?\d+[:.)]?|\(\d+\)|\d+[:)]|\d+\.(?= )) ?(?=\S)")
_REASON = re.compile(
    r"(?:,? \(?(?:because|since)|, (?:as|which)| —) (?!and )\w.*| \([a-z]+(?: [^ ()]+){2,}\)$"
)
_EMPTY = re.compile(
    r"\W*(?:none|nothing|(?:the )?empty set|emptyset|varnothing)\W*|(?:\[ ?\]|\\?\{ ?\\?\}|set\(\)|∅)\W*",
    re.I,
)
# What follows a comma and still belongs to the name before it.
_SUFFIX = r", ?(?-i:Inc|Ltd|LLC|Jr|Sr|D\.C|Ph\.?D)\b(?=\.?(?:,|$| and ))"
_GLUE = "(?:,? and |, ?| & )"
_NO_VALUE = object()
_VALUE_END = re.compile(r"[\])}'\"]|\w(?![\w.]*\w)")
_MOST_TRIES = 200
_BOLD = re.compile(r"\s*\*\*(.+?)\*\*(?:[.,]? |\.?$)")


def number_in(statement: Statement, question: Question) -> str | None:
    """The number without the unit that it was asked in. Any other unit stays, and so makes it differ."""
    scale, unit, is_power = _stated_unit(question.form.unit)
    if scale > 1 and not is_power:
        text = _SHORT_SCALE.sub(lambda short: f" {_SHORT_SCALES[short[1][0].lower()]}", statement.text)
        statement = replace(statement, text=text)
    elif scale == 1:
        statement = replace(statement, text=_without(unit, statement.text))
    return _in_unit(found, question, statement.text) if (found := answer_in(statement, question)) else None


def guess_number(reply: str, question: Question) -> FoundAnswer:
    found = last_result(reply, question)
    answer = _in_unit(found.answer or "", question, last_sentence(reply))
    return replace(found, answer=answer) if answer else NO_ANSWER


def same_number(answer: str, other: str, question: Question) -> bool:
    """Asked in millions, 2.5 is also 2,500,000. Asked in percent, 25 is also 25%."""
    scale, unit, is_power = _stated_unit(question.form.unit)
    is_whole = is_power and bool(_measure(answer) or _measure(other))
    answer, other = (_in_unit(each, question, "") or each for each in (answer, other))
    ours, theirs = to_number(answer), to_number(other)
    if is_whole:  # asked in 10^4 J, 3.2 is 32,000 J, and a number with its unit is the whole amount already
        if ours is None or theirs is None or not (_is_in(unit, answer) and _is_in(unit, other)):
            return False
        return ours * (1 if _measure(answer) else scale) == theirs * (1 if _measure(other) else scale)
    if unit and bool(_measure(answer)) != bool(_measure(other)):
        return False  # one is in the unit that was asked for, and the other is in another
    is_scaled = scale != 1 and ours and theirs and scale in (ours / theirs, theirs / ours)
    return bool(is_scaled) or same_answer(answer, other, question)


def _in_unit(answer: str, question: Question, said: str) -> str | None:
    """`said` is the text that the answer was read from: "2.5 million", asked in millions, is 2.5."""
    scale, unit, is_power = _stated_unit(question.form.unit)
    value = value_of(plain := _without(unit, answer))
    if not isinstance(value, Quantity):
        return plain if isinstance(value, Formula) else None
    if unit.lower() in ("%", "percent"):
        return value.numeral.removesuffix("%")
    if value.unit.measure and unit and not (unit_of(unit) and _is_in(unit, plain)):
        return answer
    if scale != 1 and _SCALED.search(undecorated(said)) and not value.numeral.endswith("%"):
        amount = Fraction(value.numeral) / scale
        # Far from 1, a bare number could later be taken for the whole amount, so the unit stays.
        if not (is_power and unit) or Fraction(1, 100) <= abs(amount) < 1000:
            return format_number(amount)
    return value.numeral if unit and not is_power else answer


def _without(unit: str, text: str) -> str:
    """The text without this very unit after a number, even if it is one that nothing here knows."""
    letters = re.sub(_SPACING, "", unit).replace("\\mu", "µ")
    spelled = f"{_SPACING}*".join("(?:[µμ]|\\\\mu)" if x in "µμ" else re.escape(x) for x in letters)
    plain = undecorated(text)
    found = unit and re.search(rf"(?<=[\d}}]) ?{spelled}\}}?(?![\w^/·⋅⁻]| ?[/^·⋅\\])", plain)
    if not found or unit == "%" or leading_measure(plain[found.end() :].lstrip()).name:
        return text
    return plain[: found.start()] + plain[found.end() :]


def _measure(answer: str) -> str:
    value = value_of(answer)
    return value.unit.measure if isinstance(value, Quantity | Formula) else ""


def _is_in(unit: str, answer: str) -> bool:
    """Whether it is a number that has no other unit than this one."""
    return isinstance(value := value_of(answer), Quantity) and value.unit.agrees_with(unit_of(unit) or Unit())


@lru_cache(maxsize=256)
def _stated_unit(stated: str) -> tuple[Fraction, str, bool]:
    """Its scale, the unit without that, and whether the scale is a power of ten and not a word."""
    text = undecorated(stated) or stated.strip()
    if not (scale := _SCALE.search(text)):
        return Fraction(1), text, False
    times = Fraction(SCALES[scale["word"].lower()]) if scale["word"] else Fraction(10) ** int(scale["power"])
    return times, _SCALE.sub("", text).strip(), not scale["word"]


def parts_in(statement: Statement, question: Question) -> str | None:
    parts = _each_part(statement, question)
    return joined_parts(parts) if parts and question.form.count in (0, len(parts)) else None


def set_in(statement: Statement, question: Question) -> str | None:
    """Each member once. They come in the order of the labels, or else numbers first and then by alphabet."""
    if _EMPTY.fullmatch(statement.text):
        return label_in(NOTHING, question.form.labels) or NOTHING
    members = sorted(set(_each_part(statement, question)), key=_place)
    if allowed := question.form.allowed:
        members.sort(key=allowed.index)
    return joined_parts(members) or None


def same_parts(answer: str, other: str, question: Question) -> bool:
    ours, theirs = (_parts_of([each], question.form) for each in (answer, other))
    return len(ours) == len(theirs) and all(map(same_choice, ours, theirs, repeat(question)))


def same_set(answer: str, other: str, question: Question) -> bool:
    ours, theirs = (_parts_of([each], question.form) for each in (answer, other))
    sides = ((ours, theirs), (theirs, ours))
    return all(any(same_choice(part, x, question) for x in among) for parts, among in sides for part in parts)


def joined_parts(parts: Sequence[str]) -> str:
    """The parts on one line. Semicolons stand between them where commas would not show which is which."""
    line = ", ".join(parts)
    return line if _split(line) == list(parts) else "; ".join(parts)


def _place(member: str) -> tuple[object, ...]:
    number = to_number(member) if re.search(r"\d", member) else None
    return number is None, number or 0, words_of(member), member


def _each_part(statement: Statement, question: Question) -> list[str]:
    """Every part, or none at all if one of them is not allowed."""
    form = question.form
    parts = _parts_of(statement.lines or [_REASON.sub("", first_sentence(statement.text))], form)
    if form.options:
        found = [option_in(Statement(part), Question("?", "choice", form)) for part in parts]
        found = [letter for letters in found for letter in (letters or "").split(", ")]
    else:
        found = [label_in(part, form.labels) if form.labels else part for part in parts]
    return [part for part in found if part] if all(found) else []


def _parts_of(lines: Sequence[str], form: AnswerForm) -> list[str]:
    """The parts that stand on these lines, or on the only line with commas, semicolons or "and" between."""
    if len(lines) == 1:
        text = undecorated(re.sub("[“”]", '"', lines[0]))
        if (inner := re.fullmatch(r"\\?[(\[{](.*?)\\?[)\]}]", text)) and len(_split(text)) == 1:
            text = inner[1]
        lines = _split(text, form.count, form.labels)
        if len(lines) == 1 and form.kind == "parts" and re.fullmatch("[A-Z](?: ?[A-Z])+", text):
            is_word = not form.options and form.count != len(text.replace(" ", ""))
            lines = lines if is_word and " " not in text else list(text.replace(" ", ""))
    return [part for line in lines if (part := undecorated(_NUMBERING.sub("", line)))]


def _split(text: str, count: int = 0, labels: Sequence[str] = ()) -> list[str]:
    """Brackets and quotes hold a part together. So do a date, a name, 1,000 and a label with "and" in it."""
    pieces = (re.split(_GLUE, label) for label in labels)
    wholes = [DATE.pattern, _SUFFIX, *(rf"\b{_GLUE.join(map(re.escape, x))}(?!\w)" for x in pieces if x[1:])]
    if re.search("[,;] | and ", text):
        wholes.append(r"(?<=\d),\d{3}")
    spans = [range(*found.span()) for whole in wholes for found in re.finditer(whole, text, re.IGNORECASE)]
    cuts, depth = [], 0
    for mark in _MARK.finditer(text):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        if depth == 0 and mark[0][0] not in ")]}'\"" and not any(mark.start() in span for span in spans):
            cuts.append(mark)
    # In "Peru; Washington, D.C." and "Chad, Trinidad and Tobago, Mali" the weaker marks are inside a part.
    if any(cut[0].startswith(";") for cut in cuts):
        cuts = [cut for cut in cuts if cut[0].startswith(";")]
    cuts = [cut for cut in cuts if not cut[0].startswith(" ") or (cut is cuts[-1] and len(cuts) != count)]
    starts, ends = [0, *(cut.end() for cut in cuts)], [*(cut.start() for cut in cuts), len(text)]
    return [text[start:end].strip() for start, end in zip(starts, ends, strict=True)]


def same_literal(first: str, second: str, question: Question) -> bool:
    """A side that is no literal counts as a string. Only whole floats equal a value of another type."""
    one, other = (text if (value := _literal_value(text)) is _NO_VALUE else value for text in (first, second))
    return _same_value(one, other)


def _literal_value(text: str) -> Any:
    for parse in (ast.literal_eval, json.loads):
        faults = contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError)
        with warnings.catch_warnings(), faults:
            warnings.simplefilter("ignore")  # the parser would warn the user of the model's style
            return parse(text.strip())
    return _NO_VALUE


def _same_value(one: Any, other: Any) -> bool:
    if type(one) is not type(other):
        return {type(one), type(other)} == {int, float} and one == other
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(_same_value, one, other))
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(_same_value(one[key], other[key]) for key in one)
    return bool(one == other)


def literal_in(statement: Statement, question: Question) -> str | None:
    """The literal that the statement starts with, as Python prints it. Words without quotes are a string."""
    bold = _BOLD.match(statement.text)
    text = re.sub(r"^(?:\s|```\w*\n|[`*$])+", "", bold[1] if bold else statement.following or statement.text)
    ends = [end.end() for end in _VALUE_END.finditer(text)]
    if text[:1] not in "[({'\"":  # a number or a constant, which ends with its line
        ends = [end for end in ends if "\n" not in text[:end] and not re.match(r" ?\w", text[end:])]
    for end in reversed(ends[:_MOST_TRIES]):
        is_operand = re.match(r" ?[-+*/]+ ?\w", text[end:])
        if not is_operand and (value := _literal_value(text[:end])) is not _NO_VALUE:
            is_set = isinstance(value, set) and value  # whose order would differ from run to run
            return f"{{{', '.join(sorted(map(repr, value)))}}}" if is_set else repr(value)
    text = statement.text.strip().removesuffix(".").strip("`*")
    return repr(text) if text and text[0] not in "[({'\"" else None


def text_in(statement: Statement, question: Question) -> str | None:
    text = statement.text.strip()
    while (wrapped := re.fullmatch(r'(\*{2,3}|["`])((?:(?!\1).)+)\1\.?', text)) is not None:
        text = wrapped[2]
    return (text.removesuffix(".") if first_sentence(text) == text[:-1] else text) or None
