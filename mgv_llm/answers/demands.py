"""What a question demands of an answer besides its value: an order, a case, a unit or a notation."""

import re
from dataclasses import dataclass
from functools import lru_cache

from mgv_llm.answers.equality import SHORT_NUMBER, answers_equal, ranked
from mgv_llm.answers.notation import undecorated
from mgv_llm.answers.options import ends_of
from mgv_llm.answers.questions import Question
from mgv_llm.answers.units import Unit, leading_measure
from mgv_llm.answers.values import (
    Letters,
    Quantity,
    Several,
    loses_notation,
    notation_of,
    to_number,
    value_of,
    without_working,
)

_EXTREME = r"(?:\w+est|least|most|first|last|low|high|small|large|left|top)"
_RESPECTIVELY = r"\brespectively[^.]*(?:\?|\.?\s*\Z)"  # where it asks, and not where it sets the scene
_ORDER = re.compile(
    rf"\b{_EXTREME}(?: \w+)? to (?:the )?(?:{_EXTREME}|right|bottom)\b|\b{_EXTREME} first\b|{_RESPECTIVELY}"
    r"|\b(?:ascending|descending|(?:in|de)creasing|alphabetical|chronological|numerical|reverse) order\b"
    r"|\bin (?:that |this |the same |what |which )?order\b(?! (?:to|for)\b)|\bordered (?:pair|triple|list)"
    r"|(?:^|[.:?] |please |you )(?:sort|arrange|rearrange|reorder|order|rank|reverse)\b|\bcoordinates\b"
    r"|\b(?:first|next|last) \w+ (?:terms|numbers|digits|letters|elements)\b",
    re.IGNORECASE | re.MULTILINE,
)
_CASE = re.compile(
    r"\b(?:(?:upper|lower|title|camel|snake|pascal|swap)[- _]?case|case[- ]sensitive|capitali[sz]\w+|all caps"
    r"|(?:in|to) capital(?:s| letters)|genotypes?"
    r"|(?:chemical|its|'s|SI) symbol|symbol (?:of|for))\b"
    r"|\.(?:upper|lower|title)\(",
    re.IGNORECASE,
)
_ASKS = r"\b(?:find|what (?:is|are)|for (?:which|what)|determine|give|list|compute|calculate|state) "
# One value may be made of several, as in "the sum of all roots".
_OF_SEVERAL = (
    r"(?:sum|product|number of|difference|distance|between|ratio|total|(?:\w+est|larger|smaller) of)"
)
_SEVERAL = re.compile(
    rf"{_ASKS}(?:(?!{_OF_SEVERAL})[\w'$\\{{}}-]+,? ){{0,6}}?"
    r"(?:(?:all|both|each|two|three|roots|solutions|\w*values|zeros|coordinates|dimensions)(?![\w-])"
    rf"|and (?!\$?\d))|\bsolve\b(?![\w ]{{0,20}}(?:problem|question|task))|{_RESPECTIVELY}"
    r"|(?:\band|\bb\)|\?) (?:find|what|how)\b",
    re.IGNORECASE,
)
_ONE = re.compile(
    rf"\bhow (?:many|much)\b|{_ASKS}the (?:{_OF_SEVERAL}|\w+est|area|value|probability|gcd|lcm)\b", re.I
)
_UNIT_WANTED = re.compile(
    r"\b(?:how many (?:more |fewer |total )?"
    r"|(?:answer|express|give|convert|change|write|what|find|calculate|how)\b"
    r"(?:[^.?\n]|\.\d){0,100}?\b(?:in|(?:in)?to|to the nearest|in units of) )(?=([^\d\s][^\n]{0,40}))",
    re.IGNORECASE,
)

_AS = r"\b(?:as|to|into|in) (?:an? )?(?!the |each |this |that )(?:\w+ )?"
_TERM = r"(?:[^-+(){}]|[({](?:[^(){}]|[({][^(){}]*[)}])*[)}])"  # no sign, unless it is inside brackets
_ORDER_TO = r"(?:^|[.:?] )(?:fully |completely )?"
# By name: the words that ask for a notation, and what an answer in it looks like.
_NOTATIONS = {
    "scientific": (r"\bscientific notation\b", r"-?[1-9](?:\.\d+)?(?:[eE]|[^\d]{1,8}10\^).*"),
    "mixed": (rf"{_AS}mixed (?:number|fraction)", r"-?\d+(?: ?(?:and )?(?:(?<= )\d+/\d+|\\frac.*))?"),
    "fraction": (rf"{_AS}fraction\b(?! of)", r"(?!-?\d+ ?(?:\\frac|(?:and )?(?<= )\d+/))[^.%]*"),
    "decimal": (rf"{_AS}decimal\b(?! place)|\bdecimal (?:form|equivalent|value of)\b", r"-?[\d,]*\.?\d+"),
    "percent": (rf"{_AS}percent(?:age)?\b", r".*"),
    "factors": (
        rf"{_ORDER_TO}factor(?:i[sz]e)?\b|\bfactored form|\bprime factori[sz]ation of|\bas a product of",
        rf"(?=.*[(^*×·\\a-z])-?{_TERM}+",
    ),
    "terms": (rf"{_ORDER_TO}(?:expand|multiply out)\b|\bexpanded form", r"[^()]*"),
    "simplest": (r"\b(?:simplify|reduce(?= the fraction| [\d$\\])|simplest form|lowest terms)\b", r".*"),
}
_ASKS_NOTATION = {name: re.compile(f"(?im){words}") for name, (words, _) in _NOTATIONS.items()}
_TO_SIMPLIFY = re.compile(
    r"\b(?:simplify|reduce):?(?: [a-z]{3,}:?)* (.+?)(?: [a-z]{2,} .*)?[.?]?$", re.I | re.M
)


@dataclass(frozen=True, slots=True)
class Demands:
    """Each is read from the wording of an English question, and is off where that says nothing."""

    text: str
    in_order: bool
    in_case: bool
    several: bool | None  # whether it asks for more than one value; None if the wording does not say
    notation: str
    variables: frozenset[str]  # the letters that it sets as mathematics, which are therefore no units

    def refuses(self, unit: Unit) -> bool:
        """Whether it asks for another unit, as "Convert 2 km to metres" does."""
        wanted = self.units_like(unit)
        return bool(wanted) and all(each.clashes_with(unit) for each in wanted)

    def units_like(self, unit: Unit) -> list[Unit]:
        """The units that it asks for, as far as they measure what this one does."""
        phrases = _UNIT_WANTED.findall(self.text) if unit.measure else []
        wanted = (leading_measure(undecorated(words)) for words in phrases)
        return [each for each in wanted if each.convert(1, unit) is not None]

    def is_met_by(self, written: str) -> bool:
        """Whether an answer, without its unit, is in the notation that is asked for."""
        if not self.notation:
            return True
        given = _TO_SIMPLIFY.search(self.text) if self.notation == "simplest" else None
        is_restated = given and undecorated(given[1]).replace(" ", "") == written.replace(" ", "")
        return not is_restated and bool(re.fullmatch(_NOTATIONS[self.notation][1], written))


@lru_cache(maxsize=512)
def demands_of(question: str) -> Demands:
    text = ends_of(question)
    notation = next((name for name, words in _ASKS_NOTATION.items() if words.search(text)), "")
    variables = frozenset(re.findall(r"(?:\$|\\\( ?)([a-zA-Z])(?:\$| ?\\\))", text))
    several = True if _SEVERAL.search(text) else False if _ONE.search(text) else None
    return Demands(text, bool(_ORDER.search(text)), bool(_CASE.search(text)), several, notation, variables)


def same_answer(answer: str, other: str, question: Question) -> bool:
    """Whether the question would take either answer for the other."""
    if SHORT_NUMBER.fullmatch(answer) and SHORT_NUMBER.fullmatch(other):
        return float(answer) == float(other)
    demands, answer, other = demands_of(question.text), without_working(answer), without_working(other)
    if question.kind != "yes_no" and _differ_in_case(answer, other, demands):
        return False
    if _differ_in_notation(answer, other, demands):
        return False
    match value_of(answer), value_of(other):
        case Quantity() as first, Quantity() as second if first.unit.name != second.unit.name:
            if (verdict := _verdict_on_units(first, second, demands)) is not None:
                return verdict
    return _same_order(answer, other) if demands.in_order else answers_equal(answer, other)


def _differ_in_case(answer: str, other: str, demands: Demands) -> bool:
    """Case counts where the question is about it, and in the name of one of its variables."""
    ours, theirs = (re.sub(r"[\W_]", "", undecorated(each)) for each in (answer, other))
    if ours == theirs or ours.casefold() != theirs.casefold():
        return False
    return demands.in_case or bool(demands.variables & {ours, theirs})


def _differ_in_notation(answer: str, other: str, demands: Demands) -> bool:
    if not demands.notation:
        return False
    if demands.notation == "percent" and ("%" in answer) != ("%" in other):  # 40 is 40%, and 0.4 is not
        return to_number(answer) != to_number(other)
    ours, theirs = (
        demands.is_met_by(notation_of(each)) and not (demands.notation == "simplest" and _is_unreduced(each))
        for each in (answer, other)
    )
    return ours != theirs


def _is_unreduced(answer: str) -> bool:
    return loses_notation(answer) and bool(re.fullmatch(r"-?(?:\d+/\d+|\\frac.*)", notation_of(answer)))


def _same_order(answer: str, other: str) -> bool:
    """A ranking such as q > p > r is also the list of its items."""
    if "," in answer + other:
        answer, other = (", ".join(ranked(each)) for each in (answer, other))
    match value_of(answer), value_of(other):
        case Letters(ours), Letters(theirs):
            return ours == theirs
        case Several(brackets="") as first, Several(brackets="") as second:
            return answers_equal(f"({', '.join(first.texts)})", f"({', '.join(second.texts)})")
    return answers_equal(answer, other)


def _verdict_on_units(first: Quantity, second: Quantity, demands: Demands) -> bool | None:
    """What the question adds to the comparison of two numbers whose units differ, if anything."""
    measured, other = (first, second) if first.unit.name else (second, first)
    unit = measured.unit
    if demands.refuses(unit) != demands.refuses(other.unit):
        return False
    if other.unit.name:
        return None
    letters = {letter for letter in unit.measure if letter.isalpha()}
    if letters and letters <= demands.variables:  # 2 L is twice the length L
        return False
    # An answer loses its dollar sign, so a bare number beside cents may be in dollars.
    if unit.name == "cent" and not demands.units_like(unit):
        if to_number(measured.numeral) == 100 * (to_number(other.numeral) or 0):
            return True
        if re.search(r"[$€£] ?\d|dollar|euro", demands.text) and not re.search(r"\bcent|¢", demands.text):
            return False
    return None
