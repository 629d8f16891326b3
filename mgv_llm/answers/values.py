"""The types of answer. Reading and equality both ask `value_of` what an answer is."""

import math
import re
from dataclasses import dataclass, field
from datetime import time
from fractions import Fraction
from functools import lru_cache

from mgv_llm.answers.numerals import (
    NUMBER,
    SPELLED,
    Date,
    date_of,
    numeral_of,
    spelled_value,
    time_of,
    with_scales_applied,
)
from mgv_llm.answers.text import GREEK, MAX_ANSWER, PROSE, boxes, undecorated, unprinted, words_of
from mgv_llm.answers.units import Unit, is_measure, unit_of

_MAX_DEPTH = 4  # of lists inside lists
_VARIABLE = re.compile(r"([a-zA-Z](?:_\{?\w\}?)?) ?= ?(?=[^=]+$)")
_CURRENCY = re.compile(r"(Rs|USD|EUR|INR)\.? ?|\+(?=\d)")
_SPELLED = re.compile(SPELLED, re.IGNORECASE)
_LETTER = re.compile(r"\(([A-Za-j])\)|\[([A-Z])\]|([A-Z])\)")
_LETTERS = re.compile(r"\(?[A-Z]\)?(?:(?:,? and |, ?| & |[ ;、]| ?; )\(?[A-Z]\)?)+")
# A score, a span of years, a telephone number or a version, which algebra would take for a sum.
_CODE = re.compile(r"\d+(?:\.\d+)?(?:(?: ?- ?| to )\d+(?:\.\d+)?)+|\d+(?:\.\d+){2,}")
_PART = re.compile(r"(?<=[a-z]) (?=\d)")  # of "2 hours 30 minutes"
_SEPARATOR = re.compile(r"[(\[{]|[)\]}]|,? (?:and|or) |[,;] ?")
_MATHEMATICS = re.compile(r"[\d\\+*/^=<>≤≥√π∞±]|\w ?- ?\w|^-\w|^pi$|sqrt\(|^(?:sin|cos|tan|log|exp)\(")
# A command, an index, a function's arguments, x for "times" and a short word such as "So".
_NO_UNKNOWN = re.compile(r"\\[a-zA-Z]+|_\{[^{}]*\}|(?<=[a-zA-Z])\([^()]*\)|(?<=\d) x (?=\d)|^[A-Z][a-z] ")
# The sign of an approximation, at the start or after a name such as p, \Delta H or P(A).
_ROUGHLY = re.compile(
    r"(?:(?P<name>(?:\\Delta )?(?:[a-zA-Zα-ω]+|\\(?!pi\b)[a-zA-Z]+)(?:_\{[^{}]*\}|_\w+)?"
    r"(?:\([A-Z][^()]*\))?) ?)?(?:≈|\\approx|\\simeq|(?(name)(?!)|(?:\\sim|~))) ?(?![a-z ])"
)
_SET_BUILDER = re.compile(r"\\?\{ ?([a-z])(?: ?\\in ?\\mathbb\{R\})? ?(?:\||\\mid|\\vert|:) ?(.*?) ?\\?\}")
_INEQUALITY = re.compile(r"[<>≤≥≠]|\\[lgn]eq?(?:slant)?(?![a-z])")
_THOUSANDS = re.compile(r"(?<![\d,.])[1-9]\d{0,2}(?:,\d{3})+(?![\d,])")
_UPRIGHT_END = re.compile(r"\\(?:text|mathrm) ?\{[ ~]?[a-zA-Z]\}(?:\^\{?\d\}?)?\W*$")
# A mixed number, a power of ten, and a fraction that may not be in its lowest terms.
_NOTATION = re.compile(r"\d ?(?:\\frac| \d+/)|10\^|(?P<top>\d+)(?:/|\} ?\{)(?P<bottom>\d+)")
_NAME_WITH_DIGITS = re.compile(r"[A-Za-z]+-?\d[A-Za-z\d]*|\d+[A-Z][A-Z\d]*")  # H2O, e4, B-52, 221B


@dataclass(frozen=True, slots=True)
class Quantity:
    """One number. `numeral` is its plain spelling: `1250.5`, `-3/4` or `25%`."""

    numeral: str
    unit: Unit = field(default_factory=Unit)
    variable: str = ""  # the x of `x = 4`


@dataclass(frozen=True, slots=True)
class Formula:
    """Any other mathematics."""

    latex: str
    unit: Unit = field(default_factory=Unit)
    variable: str = ""
    bound: str = ""  # the x of {x | x > 4}, which any other letter could replace


@dataclass(frozen=True, slots=True)
class Several:
    """Roots, a pair, an interval or a sequence. `brackets` is "" for a bare list and "{}" for a set."""

    items: tuple["Value", ...]
    texts: tuple[str, ...]
    brackets: str
    ordered: bool


@dataclass(frozen=True, slots=True)
class Letters:
    """Several options at once."""

    letters: str


@dataclass(frozen=True, slots=True)
class Symbols:
    """Brackets, signs or a code such as `3-1`, in which every character counts."""

    characters: str


@dataclass(frozen=True, slots=True)
class Words:
    words: tuple[str, ...]


YES, NO = Words(("yes",)), Words(("no",))

Value = Quantity | Formula | Several | Letters | Symbols | Words | Date | time


@lru_cache(maxsize=16384)
def value_of(answer: str, depth: int = 0) -> Value:
    """The typed value of a whole answer of at most MAX_ANSWER characters."""
    text = _plain(answer)
    if not any(map(str.isalnum, text)) and "∞" not in text:
        return Symbols(re.sub(r"[\s\\]", "", text or answer))
    if moment := date_of(text) or time_of(text):
        return moment
    if _LETTERS.fullmatch(text):
        return Letters("".join(re.findall("[A-Z]", text)))
    if re.fullmatch(r"0\d{3,}", text):  # bits or a postcode; a contest pads its numbers to three digits
        return Symbols(text)
    if quantity := _quantity(text, in_dollars=bool(re.match(r"-?\\\$|-?\$[^$]*$", answer))):
        return quantity
    if (built := _SET_BUILDER.fullmatch(text)) and _INEQUALITY.search(built[2]):  # it is its condition
        return Formula(built[2], bound=built[1])
    if " or " in text and all(map(_INEQUALITY.search, text.split(" or "))):
        return Formula(text)
    if _CODE.fullmatch(text):
        return Symbols(text.replace(" to ", "-").replace(" ", ""))
    several = _several(text, depth) if depth < _MAX_DEPTH else None
    return several or _formula(text, bool(_UPRIGHT_END.search(answer))) or Words(words_of(text))


def bare(answer: str, *, measured: bool = True) -> str:
    """A whole answer in its plain spelling. A number keeps its direction, and if `measured` its measure."""
    value, text = value_of(answer), _plain(answer)
    if isinstance(value, Formula) and re.fullmatch(r"[a-zA-Z](?:\^.*)?", measure := value.unit.measure):
        return rf"{text.removesuffix(measure)}\text{{{measure[0]}}}{measure[1:]}"  # or it would be a variable
    if not isinstance(value, Quantity):
        return text
    if value.unit.measure and (measured or value.unit.bearing):
        return f"{value.numeral} {value.unit.measure}"
    return value.numeral


def notation_of(answer: str) -> str:
    """How the answer's value is written, without its unit and the name before it."""
    value, text = value_of(answer), _assigned(_plain(answer))[1]
    if isinstance(value, Quantity) and (number := NUMBER.match(text.replace(" / ", "/"))):
        return number[0].lstrip("€£¥₹")
    return value.latex if isinstance(value, Formula) else text


def loses_notation(answer: str) -> bool:
    """Whether a number's plain spelling would hide how it was written, as 3/4 does for 6/8."""
    found = isinstance(value_of(answer), Quantity) and _NOTATION.search(notation_of(answer))
    return bool(found and not (found["top"] and math.gcd(int(found["top"]), int(found["bottom"])) == 1))


def to_number(answer: str) -> Fraction | None:
    """The value of an answer that is one number, perhaps with a unit; 25 for `25%`. Else None."""
    value = value_of(answer) if len(answer) <= MAX_ANSWER else None
    return Fraction(value.numeral.removesuffix("%")) if isinstance(value, Quantity) else None


@lru_cache(maxsize=4096)
def _plain(answer: str) -> str:
    text = with_scales_applied(unprinted(undecorated(answer)))
    text = re.sub(r"^\\\{ ?(?!.*(?:[|:]|\\mid|\\vert))([^,{}]*\d) ?\\\}$", r"\1", text)  # a set of one
    if roughly := _ROUGHLY.match(text):
        text = f"{roughly['name']} = " * bool(roughly["name"]) + text[roughly.end() :]
    # Where no comma can part a list, as in 22,500\pi, each groups thousands.
    if re.search(r"\\[a-z]|[π√]|\d[a-z]\b", text) and not re.search(r"(?:[(\[]|\\\{)[^)\]]*,", text):
        ungrouped = _THOUSANDS.sub(lambda number: number[0].replace(",", ""), text)
        text = text if "," in ungrouped else ungrouped
    if letter := _LETTER.fullmatch(text):
        return letter[letter.lastindex or 0].upper()
    return text


def result_of(latex: str) -> str | None:
    """What working such as `500 + 1 = 501` or `f(2) = 9` ends in. None for a true equation: `x + y = 4`."""
    *steps, result = re.split(r"(?<![<>!])=", latex)
    if not steps or re.search(r"[,;] ?[a-zA-Z]$", steps[-1].strip()):
        return None
    left = _NO_UNKNOWN.sub(" ", steps[0])
    is_equation = len(steps) == 1 and re.search("[a-zA-Z]", left) and re.search(r"[-+^*/]|\d[a-z]", left)
    return None if is_equation else result.strip()


def _quantity(text: str, *, in_dollars: bool) -> Quantity | None:
    variable, text = _assigned(text)
    money = "$" if in_dollars else "".join(re.findall(r"^-?([€£¥₹])", text))
    if currency := _CURRENCY.match(text):
        money, text = currency[1] or money, text[currency.end() :]
    text = re.sub(r"^(?:negative|minus) (?=\d)|^- (?=[\d\\])", "-", text).replace(" / ", "/")
    if grouped := re.match(r"-?[1-9]\d{0,2}(?: \d{3})+(?![\d/]| \d)", text):
        text = grouped[0].replace(" ", "") + text[grouped.end() :]
    if number := NUMBER.match(text):
        numeral, words = numeral_of(number), text[number.end() :]
    elif (number := _SPELLED.match(text)) and re.fullmatch(r"| [a-z]+[a-rt-z]s| feet", text[number.end() :]):
        numeral, words = str(spelled_value(number[0])), text[number.end() :]
    else:
        return None
    if re.fullmatch(r" [a-zA-Z]{2}", words) and number[0].endswith("}") and not is_measure(words[1:]):
        return None  # \frac{3}{2} kT is a product
    unit = _unit_after(words, money)
    return Quantity(numeral, unit, variable) if numeral and unit else None


def _unit_after(words: str, money: str) -> Unit | None:
    words = re.sub(r"^(?:st|nd|rd|th)\b|^ \([a-zA-Z ]+\)$", "", words)
    if words[:1].isascii() and words[:1].isalpha() and (len(words) == 1 or not is_measure(words)):
        return None  # 2x and 3ab are products
    if len(named := words.split()) > 1 and all(map(str.istitle, named)) and not is_measure(words.strip()):
        return None  # "12 Angry Men" is a name
    return unit_of(f"{money}{words}".strip())


def _assigned(text: str) -> tuple[str, str]:
    variable = _VARIABLE.match(text)
    return (variable[1], text[variable.end() :]) if variable else ("", text)


def _formula(text: str, ends_upright: bool) -> Formula | None:
    """A lone letter at the end is a variable, unless LaTeX sets it upright."""
    unit, start = Unit(), "[a-zA-Z]" if ends_upright else r"[a-zA-Zµ]{2}|m ?/ ?s|Ω"
    for gap in re.finditer(rf"(?<=[\d}}π)])(?: (?={start})|(?=[a-z]{{2}}))|(?<=\\pi) (?={start})", text):
        words = text[gap.end() :]
        if is_measure(words) or re.fullmatch("(?:square |cubic )?units", words):
            text, unit = text[: gap.start()], unit_of(words) or unit
            break
    if not _MATHEMATICS.search(text) or _NAME_WITH_DIGITS.fullmatch(text):
        return None
    if not PROSE.search(GREEK.sub("", text)) and re.search(r"[\d+*/^=(]", text):
        text = GREEK.sub(r"\\\g<0>", text)
    # Algebra would read words as products of letters, and find "listen" equal to "silent".
    has_words = PROSE.search(text) or re.search(r"[^\W\dA-Za-z_α-ω²³]|^[A-Za-z][a-z]? \d+$", text)
    if has_words and "\\" not in text:
        return None
    variable, latex = _assigned(text)
    return Formula(latex, unit, variable)


def _several(text: str, depth: int) -> Several | None:
    brackets, texts = "", _split(text)
    if len(texts) == 1 and (inside := re.fullmatch(r"\\?([(\[{])(.*?)\\?([)\]}])", text)):
        brackets, texts = inside[1] + inside[3], _split(inside[2])
    ordered = brackets not in ("", "{}")
    if len(texts) == 1 and re.fullmatch(r"-?[\d.]+(?: -?[\d.]+)+", spaced := texts[0]):
        texts, ordered = spaced.split(), True
    elif len(texts) == 1 and all(is_measure(part.lstrip("0123456789 ")) for part in _PART.split(text)):
        texts = _PART.split(text)
    if len(texts) < 2 or not all(texts):
        return None
    items = [value_of(each, depth + 1) for each in texts]
    if not all(map(_is_item, items, texts)) or all(isinstance(item, Words) for item in items):
        return None
    variables = [getattr(item, "variable", "") for item in items]
    if all(variables) and len(set(variables)) > 1:  # x = 2, y = 3 is the pair (2, 3)
        order = sorted(range(len(items)), key=variables.__getitem__)
        items, texts, ordered = [items[i] for i in order], [texts[i] for i in order], True
    ordered |= len(set(items)) < len(items)  # roots and members of a set do not repeat
    return Several(tuple(items), tuple(texts), brackets, ordered)


def _is_item(value: Value, text: str) -> bool:
    if isinstance(value, Quantity):
        return len(PROSE.findall(text)) <= 1
    return isinstance(value, Formula | Several) or (isinstance(value, Words) and len(text) == 1)


def _split(text: str) -> list[str]:
    """The items of a list, which may hold lists. Where spaces follow its commas, 1,000 is one item."""
    if re.search(", | and | or ", text):
        text = re.sub(
            r"[(\[][^()\[\] ]*[)\]]|(?<=\d)(,)(?=\d{3}(?!\d))", lambda x: "" if x[1] else x[0], text
        )
    items, start, depth = [], 0, 0
    for mark in _SEPARATOR.finditer(text):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        if depth < 0:
            return [text]
        if depth == 0 and mark[0] not in ")]}":
            items.append(text[start : mark.start()].strip())
            start = mark.end()
    return [*items, text[start:].strip()]


def clean_gold(text: str) -> str:
    """The bare answer. Nothing is guessed: text with no `####`, closing `A:` line or box is kept whole."""
    text = without_working(text)
    if len(text) > MAX_ANSWER:
        return text
    has_unit = isinstance(value := value_of(text), Quantity) and value.unit != Unit()
    # The word may be no unit at all, as in "3 Idiots" or "seven samurais".
    may_be_name = has_unit and re.search(r"^[a-z]+ [a-z]|\d [A-Z][a-z]", text)
    return undecorated(text) if may_be_name or loses_notation(text) else bare(text) or text


def without_working(text: str) -> str:
    """The answer that a worked solution ends in; any other text whole."""
    text = text.strip()
    last_line = text.rpartition("\n")[2]
    if "####" in last_line:
        text = last_line.rpartition("####")[2]
    elif "\n" in text and (label := re.match(r"(?:A|Answer): ", last_line)):
        text = last_line[label.end() :]
    if found := boxes(text):
        start, end = found[-1]
        text = text[start:end]
    return text.strip()
