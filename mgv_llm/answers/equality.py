"""Whether two answers are the same. Exact rules come first; only what they leave goes to algebra."""

import re
from fractions import Fraction
from functools import lru_cache

from mgv_llm.answers.constants import constant
from mgv_llm.answers.gold import clean_gold
from mgv_llm.answers.notation import MAX_ANSWER
from mgv_llm.answers.numerals import as_numeral
from mgv_llm.answers.symbolic import symbolically_equal
from mgv_llm.arithmetic import TooLarge

# Too short to count as rounded, and for two of them to share a float.
_SHORT_NUMBER = re.compile(r"-?(?:\d{1,15}|\d{1,7}\.\d{1,4})", re.ASCII)
_SYNONYMS = {"true": "yes", "false": "no"}
_WORD = re.compile(r"(?<![\\a-zA-Z{])(?!sqrt|sin|cos|tan|log|exp|and\b)[a-zA-Z]{3,}")
_CLOCK = re.compile(r"^\d\d?:[0-5]\d$|\d ?[ap]\.?m\b", re.IGNORECASE)
_BASE = re.compile(r"\d_\{?(\d+)\}?$")
_MATHEMATICS = re.compile(r"[\d\\+*/^=<>,]|\w ?- ?\w")


def answers_equal(answer: str | None, gold: str | int | float) -> bool:
    """Whether the answer has the gold's value. A comparison past the limits is false."""
    if answer is None:
        return False
    answer, gold = str(answer).strip(), str(gold).strip()
    if answer == gold:
        return bool(answer)
    return max(len(answer), len(gold)) <= MAX_ANSWER and _equal(answer, gold)


def plainly_equal(answer: str, gold: str) -> bool:
    """The same without algebra, for callers that must never wait."""
    return max(len(answer), len(gold)) <= MAX_ANSWER and bool(_verdict(clean_gold(answer), clean_gold(gold)))


@lru_cache(maxsize=16384)
def _equal(answer: str, gold: str) -> bool:
    if _SHORT_NUMBER.fullmatch(answer) and _SHORT_NUMBER.fullmatch(gold):
        return float(answer) == float(gold)
    answer, gold = clean_gold(answer), clean_gold(gold)
    verdict = _verdict(answer, gold)
    return symbolically_equal(answer, gold) if verdict is None else verdict


def _verdict(answer: str, gold: str) -> bool | None:
    """None when only algebra can tell."""
    if not answer or not gold:
        return False
    numerals = as_numeral(answer), as_numeral(gold)
    if not all(numerals) and _folded(answer) == _folded(gold):
        return True
    try:
        first, second = _values(answer, numerals[0]), _values(gold, numerals[1])
    except TooLarge:
        return False
    if first and second:
        if len(first) == len(second):  # two percentages are compared as written
            first, second = first[:1], second[:1]
        return any(abs(a - b) <= max(da, db) for a, da in first for b, db in second)
    # Algebra would read words as products of letters, and find "listen" equal to "silent".
    if any(_WORD.search(side) and "\\" not in side for side in (answer, gold)):
        return False
    # It would also divide hours by minutes, and drop "pm" and a number's base.
    if _CLOCK.search(answer) and _CLOCK.search(gold):
        return False
    if len({base for side in (answer, gold) for base in _BASE.findall(side)}) > 1:
        return False
    if any(numerals) and any(re.fullmatch("[a-zA-Z]+", side) for side in (answer, gold)):
        return False
    return None if _MATHEMATICS.search(answer) or _MATHEMATICS.search(gold) else False


def _folded(answer: str) -> str:
    if _CLOCK.search(answer):
        return re.sub(r"[ .]|:00", "", answer.casefold())
    if _MATHEMATICS.search(answer) and not _WORD.search(answer):
        return answer.replace(" ", "")
    words = re.sub(r"^(?:the|an?) (?=\w\w)", "", answer.casefold()).rstrip("!")
    return _SYNONYMS.get(words, words)


def _values(answer: str, numeral: str | None) -> list[tuple[Fraction, Fraction]]:
    """What the answer may stand for, each with how far from it an equal value may lie."""
    if numeral is None:
        found = constant(answer)
        return [(found.value, Fraction(0) if found.exact else abs(found.value) / 10**30)] if found else []
    digits = numeral.removesuffix("%")
    value, slack = Fraction(digits), _rounding(digits)
    scales = (1, 100) if numeral.endswith("%") else (1,)
    return [(value / scale, slack / scale) for scale in scales]


def _rounding(digits: str) -> Fraction:
    """Half a unit of the last place for a decimal long enough to be a rounded value; else nothing."""
    places = len(digits.partition(".")[2])
    significant = len(digits.replace(".", "").lstrip("-0"))
    if places == 0 or significant < (6 if places >= 5 else 12):
        return Fraction(0)
    # Digits past the fifteenth are the noise of binary floats, as in 0.30000000000000004.
    noise = min(max(significant - 15, 0), places - 1)
    return Fraction(1, 2 * 10 ** (places - noise))
