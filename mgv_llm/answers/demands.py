"""What a question demands of an answer besides its value: an order, a case, a unit or a notation."""

import re
from dataclasses import dataclass
from functools import lru_cache

from mgv_llm.answers.notation import undecorated
from mgv_llm.answers.options import ends_of
from mgv_llm.answers.units import Unit, leading_measure

_EXTREME = r"(?:\w+est|least|most|first|last|low|high|small|large|left|top)"
_ORDER = re.compile(
    rf"\b{_EXTREME}(?: \w+)? to (?:the )?(?:{_EXTREME}|right|bottom)\b|\b{_EXTREME} first\b|\brespectively\b"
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
    r"|and (?!\$?\d))|\bsolve\b|\brespectively\b|(?:\band|\bb\)|\?) (?:find|what|how)\b",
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

_AS = r"\b(?:as|to|into|in) (?:an? )?(?:\w+ )?"
_WHOLE = r"-?\d+"
_FRACTION = r"-?(?:\d+ ?/ ?\d+|\\frac.*)"
_TERM = r"(?:[^-+(){}]|[({](?:[^(){}]|[({][^(){}]*[)}])*[)}])"  # no sign, unless it is inside brackets
_ORDER_TO = r"(?:^|[.:?] )(?:fully |completely )?"
# By name: the words that ask for a notation, and what an answer in it looks like.
_NOTATIONS = {
    "scientific": (r"\bscientific notation\b", r"-?[1-9](?:\.\d+)?(?:[eE]|[^\d]{1,8}10\^).*"),
    "mixed": (rf"{_AS}mixed (?:number|fraction)", rf"{_WHOLE}(?: ?(?:and )?(?:(?<= )\d+/\d+|\\frac.*))?"),
    "fraction": (rf"{_AS}fraction\b(?! of)", rf"{_WHOLE}|{_FRACTION}"),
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
