"""A number that is wanted in a stated unit, which may have a scale: "million dollars" or "10^4 J"."""

import re
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from mgv_llm.answers.demands import same_answer
from mgv_llm.answers.guesses import last_result
from mgv_llm.answers.notation import undecorated
from mgv_llm.answers.numerals import SCALES, format_number
from mgv_llm.answers.phrases import answer_in
from mgv_llm.answers.questions import Question
from mgv_llm.answers.statements import NO_ANSWER, FoundAnswer, Statement
from mgv_llm.answers.units import leading_measure, unit_of
from mgv_llm.answers.values import Formula, Quantity, to_number, value_of
from mgv_llm.answers.words import last_sentences

_SCALE = re.compile(
    rf"(?i:(?P<word>{'|'.join(SCALES)})s?(?: of)?)"
    r"|^(?:\\times|[×x*])? ?(?:10 ?\^ ?[{(]?|1e)(?P<power>[-+]?\d{1,3})[})]?"
)
_SCALED = re.compile(rf"\d ?(?:{'|'.join(SCALES)})|10 ?\^|\de[-+]?\d")
_SHORT_SCALE = re.compile(r"(?<=\d) ?([kKMB]|mn|bn)\b")
_SHORT_SCALES = {"k": "thousand", "m": "million", "b": "billion"}
_SPACING = r"(?:[ {}·⋅*]|\\cdot)"


class _StatedUnit(NamedTuple):
    scale: Fraction  # what a number in this unit is a multiple of
    unit: str  # without the scale
    is_power: bool  # the scale is a power of ten, and not a word


def number_in(statement: Statement, question: Question) -> str | None:
    """The number without the unit that it was asked in. Any other unit stays, and so makes it differ."""
    scale, unit, is_power = _stated(question)
    if scale > 1 and not is_power:
        text = _SHORT_SCALE.sub(lambda short: f" {_SHORT_SCALES[short[1][0].lower()]}", statement.text)
        statement = replace(statement, text=text)
    if scale == 1:
        statement = replace(statement, text=_without(unit, statement.text))
    return _in_unit(found, question, statement.text) if (found := answer_in(statement, question)) else None


def guess_number(reply: str, question: Question) -> FoundAnswer:
    found = last_result(reply, question)
    answer = _in_unit(found.answer or "", question, "".join(last_sentences(reply)[:1]))
    return replace(found, answer=answer) if answer else NO_ANSWER


def same_number(answer: str, other: str, question: Question) -> bool:
    """Asked in millions, 2.5 is also 2,500,000. Asked in percent, 25 is also 25%."""
    stated = _stated(question)
    is_whole = stated.is_power and bool(_measure(answer) or _measure(other))
    answer, other = (_in_unit(each, question, "") or each for each in (answer, other))
    ours, theirs = (_whole_amount(each, stated) if is_whole else to_number(each) for each in (answer, other))
    if is_whole:
        return ours is not None and ours == theirs
    if stated.unit and bool(_measure(answer)) != bool(_measure(other)):
        return False  # one is in the unit that was asked for, and the other is in another
    is_scaled = stated.scale != 1 and ours and theirs and stated.scale in (ours / theirs, theirs / ours)
    return bool(is_scaled) or same_answer(answer, other, question)


def _whole_amount(answer: str, stated: _StatedUnit) -> Fraction | None:
    """Asked in 10^4 J, 3.2 is 32,000 J. With its unit, a number is the whole amount already."""
    value, asked = value_of(answer), unit_of(stated.unit)
    if not isinstance(value, Quantity) or (asked and not value.unit.agrees_with(asked)):
        return None
    return Fraction(value.numeral.removesuffix("%")) * (1 if value.unit.measure else stated.scale)


def _in_unit(answer: str, question: Question, said: str) -> str | None:
    """`said` is the text that the answer was read from: "2.5 million", asked in millions, is 2.5."""
    scale, unit, is_power = _stated(question)
    value = value_of(plain := _without(unit, answer))
    if not isinstance(value, Quantity):
        return plain if isinstance(value, Formula) else None
    if unit.lower() in ("%", "percent"):
        return value.numeral.removesuffix("%")
    if value.unit.measure and unit and not ((asked := unit_of(unit)) and value.unit.agrees_with(asked)):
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
    found = unit and re.search(
        rf"(?<=[\d}}]) ?{spelled}\}}?(?![\w^/·⋅⁻]| ?[/^·⋅\\])", plain := undecorated(text)
    )
    if not found or unit == "%" or leading_measure(plain[found.end() :].lstrip()).name:
        return text
    return plain[: found.start()] + plain[found.end() :]


def _measure(answer: str) -> str:
    value = value_of(answer)
    return value.unit.measure if isinstance(value, Quantity | Formula) else ""


def _stated(question: Question) -> _StatedUnit:
    return _parsed(question.form.unit if question.form else "")


@lru_cache(maxsize=256)
def _parsed(stated: str) -> _StatedUnit:
    text = undecorated(stated) or stated.strip()
    if not (scale := _SCALE.search(text)):
        return _StatedUnit(Fraction(1), text, False)
    times = Fraction(SCALES[scale["word"].lower()]) if scale["word"] else Fraction(10) ** int(scale["power"])
    return _StatedUnit(times, _SCALE.sub("", text).strip(), not scale["word"])
