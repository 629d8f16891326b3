"""Whether two answers are the same. Each type has exact rules; only what they leave goes to algebra."""

import math
import re
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from string import ascii_uppercase

from mgv_llm.answers.arithmetic import NotArithmetic, TooLarge, evaluate, without_latex
from mgv_llm.answers.questions import NOTATIONS, Question
from mgv_llm.answers.symbolic import symbolically_equal
from mgv_llm.answers.text import MAX_ANSWER, undecorated
from mgv_llm.answers.values import (
    NO,
    Formula,
    Letters,
    Quantity,
    Several,
    Value,
    Words,
    bare,
    loses_notation,
    notation_of,
    result_of,
    to_number,
    value_of,
    without_working,
)

# Too short to count as rounded, and for two of them to share a float.
_SHORT_NUMBER = re.compile(r"-?(?:(?!0\d{3})\d{1,15}|\d{1,7}\.\d{1,4})", re.ASCII)
_BASE = re.compile(r"\d_\{?(\d+)\}?$")
_EQUATION = re.compile(r"(?<![<>])=")
_APPROXIMATION = re.compile(r"≈|\\approx")
_RANKING = re.compile(r"[^<>=,]+(?:(?:>[^<>=,]+)+|(?:<[^<>=,]+)+)")
_CHEMICAL = re.compile(r"(?:[A-Z][a-z]?\d*)+")
_LETTER = re.compile(r"\\[a-zA-Z]+|([a-zA-Z])")
_IN_CASE = re.compile(
    r"\b(?:(?:upper|lower|title|camel|snake|pascal|swap)[- _]?case|case[- ]sensitive|capitali[sz]\w+|all caps"
    r"|(?:in|to) capital(?:s| letters)|genotypes?"
    r"|(?:chemical|its|'s|SI) symbol|symbol (?:of|for))\b"
    r"|\.(?:upper|lower|title)\(",
    re.IGNORECASE,
)
_TO_SIMPLIFY = re.compile(
    r"\b(?:simplify|reduce):?(?: [a-z]{3,}:?)* (.+?)(?: [a-z]{2,} .*)?[.?]?$", re.I | re.M
)
_LATEX = str.maketrans(
    {"≤": r"\le ", "≥": r"\ge ", "∞": r"\infty ", "∪": r"\cup ", "±": r"\pm ", "²": "^2", "³": "^3"}
)
_PI = "(3.14159265358979323846264338327950288419716939937510)"
# Variables, lists, percentages and mixed numbers mean something else here than in a program.
_NOT_CONSTANT = re.compile(r"[^\d\s.+\-*/^()]")


def answers_equal(answer: str | None, gold: str | int | float) -> bool:
    """Whether the answer has the gold's value. In doubt, and past the limits, it has not."""
    if answer is None:
        return False
    answer, gold = str(answer).strip(), str(gold).strip()
    if answer == gold:
        return bool(answer)
    return max(len(answer), len(gold)) <= MAX_ANSWER and _equal(answer, gold, algebra=True)


def _ranked(answer: str) -> list[str]:
    """The items of a ranking such as q > p > r, as they are written. Any other answer is one item."""
    return re.split(" ?[<>] ?", undecorated(answer)) if _RANKING.fullmatch(answer) else [answer]


def approximates(decimal: str, exact: str) -> bool:
    """Whether the decimal is a fraction or a root, rounded to as many places as it has."""
    value, rounded = value_of(exact), re.fullmatch(r"-?\d*\.(\d+)", decimal)
    if rounded and isinstance(value, Quantity | Formula) and re.search(r"[/\\√π]", exact):
        with suppress(TooLarge):
            slack = Fraction(1, 2 * 10 ** len(rounded[1]))
            return any(abs(amount - Fraction(decimal)) <= slack for amount, _ in _amounts(value))
    return False


def plainly_equal(answer: str, gold: str) -> bool:
    """The same without algebra, for callers that must never wait."""
    return max(len(answer), len(gold)) <= MAX_ANSWER and _equal(answer, gold, algebra=False)


@lru_cache(maxsize=16384)
def _equal(answer: str, gold: str, algebra: bool) -> bool:
    answer, gold = without_working(answer), without_working(gold)
    if not answer or not gold:
        return False
    first, second = value_of(answer), value_of(gold)
    for value, other in ((first, gold), (second, answer)):  # \sqrt{7} \approx 2.65 gives both values
        if isinstance(value, Formula) and len(sides := _APPROXIMATION.split(value.latex)) > 1:
            return any(_equal(f"{side} {value.unit.measure}".strip(), other, algebra) for side in sides)
    if ("<" in answer) != ("<" in gold) and _ranked(answer) == _ranked(gold)[::-1]:
        return True
    # Co is cobalt, and CO is carbon monoxide.
    if isinstance(first, Words) and first != NO and all(_CHEMICAL.fullmatch(bare(x)) for x in (answer, gold)):
        return bare(answer) == bare(gold)
    # Spaces decide the type of 5m and 5 m, and of little else.
    is_mixed = type(first) is not type(second) and Formula in (type(first), type(second))
    return (is_mixed and _unspaced(answer) == _unspaced(gold)) or _same(first, second, algebra)


def _unspaced(answer: str) -> str:
    """Also without what plain text leaves out of LaTeX or adds to it: `hbar*omega` is `\\hbar\\omega`."""
    text = undecorated(answer).replace("infinity", "infty")
    return re.sub(r"(?<!\d) | (?!\d)|\\(?=[a-zA-Z])|(?<=[a-z])\*(?=[a-z])", "", text)


def _same(first: Value, second: Value, algebra: bool) -> bool:
    match first, second:
        case Formula(bound=ours) as built, Formula(bound=theirs) if ours and theirs and ours != theirs:
            renamed = re.sub(rf"(?<![\\a-zA-Z]){ours}(?![a-zA-Z])", theirs, built.latex)
            return _same(Formula(renamed), second, algebra)
        case Quantity() | Formula(), Quantity() | Formula():
            variables = {first.variable, second.variable} - {""}
            if not first.unit.agrees_with(second.unit):
                return len(variables) < 2 and _same_measure(first, second)
            if len(variables) > 1:  # y = 2x is x = y/2, but x = 5 is not y = 5
                has_formula = Formula in (type(first), type(second))
                return has_formula and algebra and symbolically_equal(_equation(first), _equation(second))
            return _same_amount(first, second, algebra)
        case Several(), Several():
            return _same_items(first, second, algebra)
        case (Several() as several, Formula() as formula) | (Formula() as formula, Several() as several):
            # An interval may be an inequality, and two roots a formula with ±.
            return algebra and symbolically_equal(_written(several, several.brackets), _latex(formula))
        case (Words([word]), Formula() as formula) | (Formula() as formula, Words([word])):
            may_be_product = len(word) <= 2 and bool(re.search(r"[\\*^/]", formula.latex))
            return may_be_product and algebra and symbolically_equal(word, formula.latex)
        case Letters(), Letters():
            return _as_options(first.letters) == _as_options(second.letters)
        case (Letters(letters), Words(words)) | (Words(words), Letters(letters)):
            return "".join(words).upper() in (letters, _as_options(letters))
    return first == second


def _as_options(letters: str) -> str:
    """Options come in any order. But all the letters from A to C or beyond are a ranking."""
    in_order = "".join(sorted(letters))
    is_ranking = len(letters) > 2 and ascii_uppercase.startswith(in_order)
    return letters if is_ranking or len(set(letters)) < len(letters) or in_order[-1] > "J" else in_order


def _same_items(first: Several, second: Several, algebra: bool) -> bool:
    brackets = {first.brackets, second.brackets} - {""}
    # Brackets tell an interval from another, and a set from a sequence.
    if len(brackets) > 1 and (len(first.items) == 2 or "{}" in brackets):
        return False
    ordered = first.ordered or second.ordered
    unmatched = list(second.items)
    for item in first.items:
        for index, other in enumerate(unmatched[:1] if ordered else unmatched):
            if _same(item, other, algebra=False):
                del unmatched[index]
                break
        else:
            break
    if len(first.items) == len(second.items) and not unmatched:
        return True
    if not any(isinstance(item, Formula | Several) for item in (*first.items, *second.items)):
        return False
    around = brackets.pop() if brackets else "()" if ordered else ""
    return algebra and symbolically_equal(_written(first, around), _written(second, around))


def _written(several: Several, brackets: str) -> str:
    items = ", ".join(several.texts).translate(_LATEX)
    return rf"\{{{items}\}}" if brackets == "{}" else f"{brackets[:1]}{items}{brackets[1:]}"


def _latex(value: Quantity | Formula) -> str:
    if isinstance(value, Quantity):
        return value.numeral
    latex = re.sub(r"([\d.]+) ?\^\\circ", r"{\\frac{\1\\pi}{180}}", value.latex)
    latex = re.sub(r"(?<![\\a-z])sqrt\(([^()]*)\)", r"\\sqrt{\1}", latex)
    latex = re.sub(r"(?<![\\a-z])(?:pi|(?:arc)?(?:sin|cos|tan)h?|ln|log|exp)(?![a-z])", r"\\\g<0>", latex)
    latex = latex.replace(r"\mid", "|").replace(r"\neq", r"\ne ")
    return latex.translate(_LATEX).replace("<=", r"\le ").replace(">=", r"\ge ").replace("**", "^")


def _equation(value: Quantity | Formula) -> str:
    return f"{value.variable} = {_latex(value)}" if value.variable else _latex(value)


def _same_measure(first: Quantity | Formula, second: Quantity | Formula) -> bool:
    """Whether the two are one amount in two units. Both ways are tried, since either may be zero degrees."""
    with suppress(TooLarge, OverflowError):
        for one, other in ((first, second), (second, first)):
            for (ours, _), (theirs, _) in zip(_amounts(one)[:1], _amounts(other), strict=False):
                converted = one.unit.convert(float(ours), other.unit)
                if converted is not None and math.isclose(converted, theirs, rel_tol=1e-12):
                    return True
    return False


def _same_amount(first: Quantity | Formula, second: Quantity | Formula, algebra: bool) -> bool:
    sides = _latex(first), _latex(second)
    if all(re.search(r"x.*\+ ?[cC]$", side) for side in sides):  # the constant of an integral
        sides = f"{sides[0][:-1]}C", f"{sides[1][:-1]}C"
    if sides[0].replace(" ", "") == sides[1].replace(" ", ""):
        return True
    try:
        ours, theirs = _amounts(first), _amounts(second)
    except TooLarge:
        return False
    if ours and theirs:
        if len(ours) == len(theirs):  # two percentages are compared as written
            ours, theirs = ours[:1], theirs[:1]
        return any(abs(a - b) <= max(da, db) for a, da in ours for b, db in theirs)
    # Algebra would drop a number's base, and take the score 2:1 for 4:2.
    bases = {base for side in sides for base in _BASE.findall(side)}
    if len(bases) > 1 or all(":" in side for side in sides):
        return False
    # It would also take E for e, and R_1 for r_1.
    left, right = (set(_LETTER.findall(side)) for side in sides)
    if {letter.swapcase() for letter in left - right} & (right - left):
        return False
    if not any(map(_EQUATION.search, sides)):
        return algebra and symbolically_equal(*sides)
    if all(map(_EQUATION.search, equations := (_equation(first), _equation(second)))):
        return algebra and symbolically_equal(*equations)
    # And it would take any equation for its right side.
    working, other = sides if _EQUATION.search(sides[0]) else sides[::-1]
    return _equal(result_of(working) or "", other, algebra)


def _amounts(value: Quantity | Formula) -> list[tuple[Fraction, Fraction]]:
    """What the answer may stand for, each with how far from it an equal value may lie."""
    if isinstance(value, Formula):
        return _constant(_latex(value))
    digits = value.numeral.removesuffix("%")
    amount, slack = Fraction(digits), _rounding(digits)
    scales = (1, 100) if value.numeral.endswith("%") else (1,)
    return [(amount / scale, slack / scale) for scale in scales]


def _rounding(digits: str) -> Fraction:
    """Half a unit of the last place for a decimal long enough to be a rounded value; else nothing."""
    places = len(digits.partition(".")[2])
    significant = len(digits.replace(".", "").lstrip("-0"))
    if places == 0 or significant < (6 if places >= 5 else 12):
        return Fraction(0)
    # Digits past the fifteenth are the noise of binary floats, as in 0.30000000000000004.
    noise = min(max(significant - 15, 0), places - 1)
    return Fraction(1, 2 * 10 ** (places - noise))


def _constant(latex: str) -> list[tuple[Fraction, Fraction]]:
    """The value of arithmetic with fractions, powers, roots and π, which spares the start of the algebra."""
    if re.search(r"\d ?\\frac ?\{\d+\}", latex):
        return []
    latex = re.sub(r"(?:\\sqrt ?|√)(\d+)", r"\\sqrt{\1}", re.sub(r"\\pi\b|π|\bpi\b", _PI, latex))
    latex = re.sub(r"(\d+)!(?!!)", r"(factorial(\1))", re.sub(r"(?<=[\d)}]) ?(?=\\sqrt)", "*", latex))
    latex = without_latex(latex)
    if _NOT_CONSTANT.search(latex.replace("sqrt(", "(").replace("factorial(", "(")):
        return []
    try:
        value = evaluate(latex)
    except TooLarge:
        raise
    except NotArithmetic:
        return []
    has_root = "sqrt" in latex or re.search(r"(?:\^|\*\*) ?(?:\([^)]*[/.(]|\d*\.)", latex)
    return [(value, abs(value) / 10**30 if has_root or _PI in latex else Fraction(0))]


def same_answer(answer: str, other: str, question: Question) -> bool:
    """Whether the question would take either answer for the other."""
    if _SHORT_NUMBER.fullmatch(answer) and _SHORT_NUMBER.fullmatch(other):
        return float(answer) == float(other)
    answer, other = without_working(answer), without_working(other)
    if _differ_in_case(answer, other, question):
        return False
    if question.notation == "percent" and ("%" in answer) != ("%" in other):
        return to_number(answer) == to_number(other) and answers_equal(answer, other)  # 40, but not 0.4
    if question.notation and _is_in_notation(answer, question) != _is_in_notation(other, question):
        return False
    match value_of(answer), value_of(other):
        case Quantity() as first, Quantity() as second if first.unit.name != second.unit.name:
            if (verdict := _verdict_on_units(first, second, question)) is not None:
                return verdict
    return _same_order(answer, other) if question.in_order else answers_equal(answer, other)


def _differ_in_case(answer: str, other: str, question: Question) -> bool:
    """Case counts where the question is about it, and in the name of one of its variables."""
    ours, theirs = (re.sub(r"[\W_]", "", undecorated(each)) for each in (answer, other))
    if ours == theirs or ours.casefold() != theirs.casefold() or question.kind == "yes_no":
        return False
    return bool(_IN_CASE.search(question.ends) or question.variables & {ours, theirs})


def _is_in_notation(answer: str, question: Question) -> bool:
    """The simplest form is neither the question's own expression nor a fraction that could be reduced."""
    written = notation_of(answer)
    if question.notation != "simplest":
        return bool(re.fullmatch(NOTATIONS[question.notation][1], written))
    given = _TO_SIMPLIFY.search(question.ends)
    is_restated = given and undecorated(given[1]).replace(" ", "") == written.replace(" ", "")
    return not (is_restated or (loses_notation(answer) and re.fullmatch(r"-?(?:\d+/\d+|\\frac.*)", written)))


def _same_order(answer: str, other: str) -> bool:
    """A ranking such as q > p > r is also the list of its items."""
    if "," in answer + other:
        answer, other = (", ".join(_ranked(each)) for each in (answer, other))
    match value_of(answer), value_of(other):
        case Letters(ours), Letters(theirs):
            return ours == theirs
        case Several(brackets="") as first, Several(brackets="") as second:
            return answers_equal(f"({', '.join(first.texts)})", f"({', '.join(second.texts)})")
    return answers_equal(answer, other)


def _verdict_on_units(first: Quantity, second: Quantity, question: Question) -> bool | None:
    """What the question adds to the comparison of two numbers whose units differ, if anything."""
    measured, other = (first, second) if first.unit.name else (second, first)
    unit = measured.unit
    if question.refuses(unit) != question.refuses(other.unit):
        return False
    if other.unit.name:
        return None
    letters = {letter for letter in unit.measure if letter.isalpha()}
    if letters and letters <= question.variables:  # 2 L is twice the length L
        return False
    # An answer loses its dollar sign, so a bare number beside cents may be in dollars.
    if unit.name == "cent" and not question.units_like(unit):
        if to_number(measured.numeral) == 100 * (to_number(other.numeral) or 0):
            return True
        if re.search(r"[$€£] ?\d|dollar|euro", question.ends) and not re.search(r"\bcent|¢", question.ends):
            return False
    return None
