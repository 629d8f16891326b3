"""The words after a number. Pint names and converts the units of measure among them."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from mgv_llm.answers.numerals import MONTH, SCALES

# Spellings that Pint lacks or reads otherwise. Between commas is one unit: its name, then its spellings.
_MONEY = "dollar $ usd buck dólar dólare, euro € eur, rupee ₹ rs inr, yuan ¥ yen 元 円"
_OTHERS = """cent ¢ penny pennie pence, pound £ gbp, centimeter 厘米, meter 米, kilometer 千米 公里,
    gram gm 克, kilogram kilo 千克, second 秒, minute 分钟, hour 小时, day 天, week wk, kph kmph,
    megabit Mb, gigabit Gb"""
_NAMES = {spelling: unit.split()[0] for unit in f"{_MONEY},{_OTHERS}".split(",") for spelling in unit.split()}
_CURRENCIES = {unit.split()[0] for unit in _MONEY.split(",")}
# Pint would read "cats" as a prefix, a symbol and a plural, and "2ab" as two attobarns. So only these short
# symbols count. Their case does too, except in those that people often type in lower case.
_SYMBOL = re.compile(
    r"(?!kT)[pnµmckMGT]?(?:[AFJKNTVWCHSLΩ]|Hz|Pa|eV|Wh|Ah|Wb|Sv|Gy|Bq|Da|mol|cal|bar|rad|bit|bps)"
    r"|[nµmck]?[mgsl]|[kMGT]i?B|[nµm]?M|[kM]?pc|[pf][ms]|d[mlLB]|hPa|[mc]mHg|[hÅ]"
    r"|in|ft|yd|mi|lb|oz|hr|yr|ha|cc|qt|hp|ly|AU|lm|lx"
)
_TYPED = "kB MB GB TB kW kWh kJ Hz kHz MHz GHz Pa kPa eV keV MeV GeV"
_IN_LOWER_CASE = {symbol.lower(): symbol for symbol in _TYPED.split()}
# Units to Pint, but in an answer far more often things, variables or English.
_ORDINARY = re.compile(
    r"(?:are|bag|barn|blob|chain|circle|count|cycle|darcy|den|dot|fifth|fur|gill|grade|grain|gravity"
    r"|gray|hand|jig|league|link|mil|molecule|oct|particle|peck|perch|point|pole|pond|quad|quarter|rod"
    r"|section|shake|shot|slug|stone|strain|toe|turn|percent|alpha|gamma|lambda|sigma|zeta|hbar)s?"
    r"|bars"
)
_POWERS = {"square": 2, "sq": 2, "squared": 2, "²": 2, "cubic": 3, "cubed": 3, "³": 3}
_POWERS |= {"⁻¹": -1, "⁻²": -2, "⁻³": -3}
_FACTOR = re.compile(
    r"(?:(?P<before>(?i:square|sq|cubic))\.? ?)?"
    r"(?:(?:°|deg(?:ree)?s? )(?P<heat>[CF]|(?i:celsius|fahrenheit))\b|(?P<name>[^\W\d¹²³]+|[$€£¥₹¢]))"
    r"(?: ?\^ ?[{(]?(?P<power>-?\d)(?:(?<=[-{(]\d)[})])?|(?P<after>⁻[¹²³]|[²³]| squared| cubed))?"
)
_JOINT = re.compile(r"(?P<per> ?/ ?(?P<bracket>\( ?)?| (?:per|an?|each|every) )| ?(?:[·⋅*]|\\cdot) ?|[- ]")
# Letters side by side are variables, as in "2 m g", unless they are like "N m" or have a negative power.
_VARIABLES = re.compile(
    r"(?![AJNVCTW](?:[ *-]| ?\\cdot )[hms]\b)"
    r"[a-zA-Z](?:\^\{?\d\}?)?(?:[ *-]| ?\\cdot )[a-zA-Z]\b(?!.*(?:-\d|/))"
)
_COMPASS = re.compile(
    r"\b(?:(?:north|south)(?:[- ]?(?:east|west))?|east|west|(?:counter|anti)?-?clockwise)\b"
)
_SENSE = re.compile(
    r"\b(?:profit|gain|loss|increase|decrease)\b"
    r"|(?:^|\b(?:to the|steps?|units?) )(?:right|up|down)$|\b(?:to the|steps?) left$"
)
_FILLERS = frozenset(("of", "the", "in", "total", "per", "a", "an", "each", "every", "to", "old", "due"))
_WORDS = re.compile(r"[^\W\d]{2,}(?:(?:[-/ ]|\. ?)[^\W\d]+){0,3}|[^\x00-\xff\dπ√∞α-ω]{1,6}")
# These make another value of the number, or join it to one.
_NOT_UNIT = re.compile(
    r"\b(?:and|or|not|to(?! the\b)|pi|[ap]\.?m|bce?|squared|cubed|factorial|sqrt|root|sin|cos|tan|log|ln"
    r"|below|dozens?|half|halves|thirds?|fourths|fifths|tenths"
    rf"|(?:{'|'.join(SCALES)})(?:th)?s?)\b|^(?:{MONTH})$|[万亿億]",
    re.IGNORECASE,
)


@dataclass(frozen=True, slots=True)
class Unit:
    """What a number counts or measures."""

    name: str = ""  # of its unit of measure or of money, as Pint spells one
    terms: frozenset[str] = frozenset()  # all else that it says, such as a thing, a direction or "a day"
    measure: str = ""  # the part that an answer keeps, as written; none for money and for counted things
    bearing: bool = False  # it holds a direction

    def agrees_with(self, other: "Unit") -> bool:
        """One may say less than the other, as `18` does beside `18 dollars`, but not something else."""
        ours, theirs = (each.terms | {each.name} - {""} for each in (self, other))
        if ours <= theirs or theirs <= ours:
            return True
        # Two names, such as "mph" and "mi/h", may be one unit.
        return abs((self.convert(1, other) or 0) - 1) < 1e-12

    def convert(self, amount: float, into: "Unit") -> float | None:
        """The amount in the other unit. None if the two do not measure the same thing."""
        names = {self.name, into.name}
        if "" in names or not (self.terms <= into.terms or into.terms <= self.terms):
            return None
        if len(names) == 1:
            return amount
        if "cent" in names and names & {*_CURRENCIES, "pound"}:
            return amount / 100 if self.name == "cent" else amount * 100
        from pint import PintError

        try:
            given, wanted = _registry().Quantity(amount, self.name), _registry().Quantity(1, into.name)
            # Pint would also convert between units that have no dimension, such as bits and radians.
            is_alike = given.to_root_units().units == wanted.to_root_units().units
            return float(given.m_as(wanted.units)) if is_alike else None
        except (PintError, ArithmeticError):
            return None

    def clashes_with(self, other: "Unit") -> bool:
        """Whether the two measure the same thing in different units, as hours and minutes do."""
        return self.convert(1, other) is not None and not self.agrees_with(other)


def unit_of(words: str) -> Unit | None:
    """The unit that the words are as a whole, or None if they cannot be one."""
    unit = leading_measure(words := _unescaped(words))
    rest = words[len(unit.measure) :].strip(" .").casefold()
    if rest and (not _WORDS.fullmatch(rest) or _NOT_UNIT.search(rest)):
        return None
    bearings = {re.sub("[- ]", "", found).replace("anti", "counter") for found in _COMPASS.findall(rest)}
    nouns = {_singular(word) for word in re.split("[-/. ]+", _COMPASS.sub("", rest)) if word not in _FILLERS}
    is_money = any(name in unit.name for name in _CURRENCIES)
    measure = words if bearings or _SENSE.search(rest) else "" if is_money else unit.measure
    return Unit(unit.name, unit.terms | bearings | nouns - {""}, measure, bool(bearings))


def leading_unit(words: str) -> str:
    """The longest start of running text that is a unit."""
    starts = (words[: gap.start()] for gap in reversed(list(re.finditer("[ ,;]|$", words[:60]))))
    return next((start for start in starts if unit_of(start)), "")


def is_measure(words: str) -> bool:
    """Whether the words are a unit of measure or of money, and no more."""
    return 0 < len(leading_measure(words := _unescaped(words)).measure) == len(words)


@lru_cache(maxsize=4096)
def leading_measure(words: str) -> Unit:
    """The product or quotient of units that the words start with, such as "J/(kg K)". It may be empty."""
    powers: list[tuple[str, int]] = []
    start, end, sign, is_open = 0, 0, 1, False
    while not _VARIABLES.match(words) and (factor := _FACTOR.match(words, start)):
        is_preposition = factor["name"] == "in" and (powers or words[factor.end() :].startswith(" "))
        name = f"deg{factor['heat'][0].upper()}" if factor["heat"] else factor["name"]
        name = "speed_of_light" if name == "c" and words[:start].endswith("eV/") else name
        if is_preposition or not (name := _name_of(name)):
            break
        power = factor["power"] or _POWERS.get((factor["before"] or factor["after"] or "").strip().lower(), 1)
        powers.append((name, sign * int(power)))
        end = factor.end() + (is_open and words[factor.end() :].startswith(")"))
        if not (joint := _JOINT.match(words, end)):
            break
        start, sign, is_open = joint.end(), -1 if joint["per"] else sign, is_open or bool(joint["bracket"])
    terms = set()
    match powers:
        # "3 hours" may be short for "3 hours a day", but a speed or a density is no length or mass.
        case [(first, 1), (second, -1)] if first in _CURRENCIES or second in ("day", "week", "month", "year"):
            terms.add(f"/{powers.pop()[0]}")
        case [("degree_Celsius" | "degree_Fahrenheit", 1)]:
            terms.add("degree")
    name = "*".join(sorted(name if power == 1 else f"{name}^{power}" for name, power in powers))
    return Unit(name, frozenset(terms), words[:end])


@lru_cache(maxsize=4096)
def _name_of(word: str) -> str | None:
    """Pint's name for one unit. Its exact spelling comes first, since mW is not MW."""
    lowered = word.lower() if len(word) > 1 else word
    for each in (word, re.sub("^K(?=.)", "k", word), lowered, lowered.removesuffix("s") * (len(word) > 2)):
        if name := _NAMES.get(each):
            return name
        is_symbol = _SYMBOL.fullmatch(each := _IN_LOWER_CASE.get(each, each))
        if (is_symbol or len(each) > 2) and not _ORDINARY.fullmatch(lowered):
            for prefix, name, _ in _registry().parse_unit_name(each):
                if is_symbol or (each.startswith(prefix) and len(each) > len(prefix) + 2):
                    return f"{prefix}{name}"
    return None


@cache
def _registry() -> Any:
    """Pint takes almost half a second to load, so only an answer with a unit waits for it."""
    from pint import UnitRegistry

    return UnitRegistry()


def _unescaped(words: str) -> str:
    """With one spelling each for the ohm, the ångström and the prefix micro."""
    words = re.sub(r"(?:(?<=\b[µmkMG]) )?(?:\\Omega\b|\u2126)", "Ω", words.replace("\u03bc", "µ"))
    return re.sub(r"\\AA\b|\\mathring ?\{ ?A\}|\u212b", "Å", words)


def _singular(word: str) -> str:
    return re.sub(r"(?:ie|y|e)$", "", word.removesuffix("s"))
