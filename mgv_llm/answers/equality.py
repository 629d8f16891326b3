"""Whether two answers are the same. Each type has exact rules; only what they leave goes to algebra."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from string import ascii_uppercase

from mgv_llm.answers.arithmetic import NotArithmetic, TooLarge, evaluate
from mgv_llm.answers.notation import MAX_ANSWER, undecorated
from mgv_llm.answers.symbolic import symbolically_equal
from mgv_llm.answers.values import (
    NO,
    Formula,
    Letters,
    Quantity,
    Several,
    Value,
    Words,
    bare,
    result_of,
    value_of,
    without_working,
)

Algebra = Callable[[str, str], bool]

# Too short to count as rounded, and for two of them to share a float.
SHORT_NUMBER = re.compile(r"-?(?:(?!0\d{3})\d{1,15}|\d{1,7}\.\d{1,4})", re.ASCII)
_BASE = re.compile(r"\d_\{?(\d+)\}?$")
_EQUATION = re.compile(r"(?<![<>])=")
_APPROXIMATION = re.compile(r"≈|\\approx")
_RANKING = re.compile(r"[^<>=,]+(?:(?:>[^<>=,]+)+|(?:<[^<>=,]+)+)")
_CHEMICAL = re.compile(r"(?:[A-Z][a-z]?\d*)+")
_LETTER = re.compile(r"\\[a-zA-Z]+|([a-zA-Z])")
_LATEX = str.maketrans(
    {"≤": r"\le ", "≥": r"\ge ", "∞": r"\infty ", "∪": r"\cup ", "±": r"\pm ", "²": "^2", "³": "^3"}
)
_PI = "(3.14159265358979323846264338327950288419716939937510)"
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"\\cdot|\\times", "*"),
        (r"\\div", "/"),
        (r"\\pi\b|π|\bpi\b", _PI),
        (r"(?:\\sqrt ?(?=\d)|√)(\d+)", r"\\sqrt{\1}"),
        (r"(\d+)!(?!!)", r"(factorial(\1))"),
    ]
]
_INNERMOST = [
    (re.compile(r"\\frac ?\{([^{}]*)\} ?\{([^{}]*)\}"), r"((\1)/(\2))"),
    (re.compile(r"\\sqrt ?\{([^{}]*)\}"), r"(sqrt(\1))"),
    (re.compile(r"\^ ?\{([^{}]*)\}"), r"^(\1)"),
]
# Variables, lists, percentages and mixed numbers mean something else here than in a program.
_NOT_CONSTANT = re.compile(r"[^\d\s.+\-*/^()]")


def answers_equal(answer: str | None, gold: str | int | float) -> bool:
    """Whether the answer has the gold's value. In doubt, and past the limits, it has not."""
    if answer is None:
        return False
    answer, gold = str(answer).strip(), str(gold).strip()
    if answer == gold:
        return bool(answer)
    return max(len(answer), len(gold)) <= MAX_ANSWER and _equal(answer, gold, symbolically_equal)


def ranked(answer: str) -> list[str]:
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
    return max(len(answer), len(gold)) <= MAX_ANSWER and _equal(answer, gold, _no_algebra)


def _no_algebra(answer: str, gold: str) -> bool:
    return False


@lru_cache(maxsize=16384)
def _equal(answer: str, gold: str, algebra: Algebra) -> bool:
    if SHORT_NUMBER.fullmatch(answer) and SHORT_NUMBER.fullmatch(gold):
        return float(answer) == float(gold)
    answer, gold = without_working(answer), without_working(gold)
    if not answer or not gold:
        return False
    first, second = value_of(answer), value_of(gold)
    for value, other in ((first, gold), (second, answer)):  # \sqrt{7} \approx 2.65 gives both values
        if isinstance(value, Formula) and len(sides := _APPROXIMATION.split(value.latex)) > 1:
            return any(_equal(f"{side} {value.unit.measure}".strip(), other, algebra) for side in sides)
    if ("<" in answer) != ("<" in gold) and ranked(answer) == ranked(gold)[::-1]:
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


def _same(first: Value, second: Value, algebra: Algebra) -> bool:
    match first, second:
        case Formula(bound=ours) as built, Formula(bound=theirs) if ours and theirs and ours != theirs:
            renamed = re.sub(rf"(?<![\\a-zA-Z]){ours}(?![a-zA-Z])", theirs, built.latex)
            return _same(Formula(renamed), second, algebra)
        case Quantity() | Formula(), Quantity() | Formula():
            variables = {first.variable, second.variable} - {""}
            if not first.unit.agrees_with(second.unit):
                return len(variables) < 2 and _same_measure(first, second)
            if len(variables) > 1:  # y = 2x is x = y/2, but x = 5 is not y = 5
                return Formula in (type(first), type(second)) and algebra(_equation(first), _equation(second))
            return _same_amount(first, second, algebra)
        case Several(), Several():
            return _same_items(first, second, algebra)
        case (Several() as several, Formula() as formula) | (Formula() as formula, Several() as several):
            # An interval may be an inequality, and two roots a formula with ±.
            return algebra(_written(several, several.brackets), _latex(formula))
        case (Words([word]), Formula() as formula) | (Formula() as formula, Words([word])):
            return (
                len(word) <= 2 and bool(re.search(r"[\\*^/]", formula.latex)) and algebra(word, formula.latex)
            )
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


def _same_items(first: Several, second: Several, algebra: Algebra) -> bool:
    brackets = {first.brackets, second.brackets} - {""}
    # Brackets tell an interval from another, and a set from a sequence.
    if len(brackets) > 1 and (len(first.items) == 2 or "{}" in brackets):
        return False
    ordered = first.ordered or second.ordered
    unmatched = list(second.items)
    for item in first.items:
        for index, other in enumerate(unmatched[:1] if ordered else unmatched):
            if _same(item, other, _no_algebra):
                del unmatched[index]
                break
        else:
            break
    if len(first.items) == len(second.items) and not unmatched:
        return True
    if not any(isinstance(item, Formula | Several) for item in (*first.items, *second.items)):
        return False
    around = brackets.pop() if brackets else "()" if ordered else ""
    return algebra(_written(first, around), _written(second, around))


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


def _same_amount(first: Quantity | Formula, second: Quantity | Formula, algebra: Algebra) -> bool:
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
    if len({base for side in sides for base in _BASE.findall(side)}) > 1 or all(
        ":" in side for side in sides
    ):
        return False
    # It would also take E for e, and R_1 for r_1.
    left, right = (set(_LETTER.findall(side)) for side in sides)
    if {letter.swapcase() for letter in left - right} & (right - left):
        return False
    if not any(map(_EQUATION.search, sides)):
        return algebra(*sides)
    if all(map(_EQUATION.search, equations := (_equation(first), _equation(second)))):
        return algebra(*equations)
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
    for pattern, replacement in _REWRITES:
        latex = pattern.sub(replacement, latex)
    previous = None
    while latex != previous:
        previous = latex
        for pattern, replacement in _INNERMOST:
            latex = pattern.sub(replacement, latex)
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
