"""Finding arithmetic in a solution's sentences."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import combinations

from mgv_llm.answers.arithmetic.interpreter import (
    FUNCTIONS,
    NUMBER,
    SIGNS,
    NotArithmetic,
    evaluate,
    literal_value,
    operands,
)
from mgv_llm.answers.text import undecorated
from mgv_llm.answers.units import leading_measure

# How far back from an "=" prose is searched for an expression, in characters.
REACH = 400
_MAX_NESTING = 5  # of fractions, roots and powers in LaTeX

_NOT_UNIT = r"(?:and|or|so|is|are|was|were|has|have|had|then|the|that|if|but|plus|minus|times|less|more|twice"
_NOT_UNIT += r"|half|dozen|hundred|thousand|million|billion|squared|cubed|pi|from|to|by|than)\b"
_UNIT = rf"(?: (?!{_NOT_UNIT})(?:[a-z][a-z'’]+|[amgl])\b(?!\()(?:/[a-z]+)?|/[a-z]{{2,}}\b(?!\()){{1,3}}"
_PROSE_REWRITES = [
    (re.compile(pattern, re.IGNORECASE), replacement)
    for pattern, replacement in [
        (r"\b(\d+) and (?=\d+/\d)", r"\1 "),
        (r"(?<=%) of (?=[\d(])|(?<=\d/\d) of (?=[\d(])", " * "),
        (r"(?<=[\w)%]) x (?=[\d(.])|(?<=[\d)])x(?=[\d(])", " * "),
        (rf"(?<=[\d%]){_UNIT}(?= ?(?:[-+*/^)]|$))", ""),
        (r"^(?:[-*•] |\d+[.)] )", ""),
    ]
]
_BRACKETED_FRACTION = re.compile(r"^\(\((\d+)\)/\((\d+)\)\)")
_NOTE = re.compile(r"<<([^<>]*)>>")
_TOKEN = re.compile(rf"{NUMBER}|[^\W\d]+|\*\*|//|\S")
_STATED = re.compile(rf" ?(-?(?:{NUMBER}))(?:(?: (\d+))? ?/ ?(\d+))?( ?%)?(?![\w!]|[.,:]\d)", re.ASCII)
_GOES_ON = re.compile(
    r"(?: [a-z]+){0,3} ?(?:[-+*/^x] ?[\d(.]|[-+*/] [a-z]\b|of \d)|\(| [mb]illion| r ?\d", re.I
)
# Under these, a sum need not have its plain value.
_OTHER_ARITHMETIC = re.compile(
    r"\b[pb]?mod(?:ulo|ular)?\b|\bbase[- ](?:\d+\b|two|eight)|\b(?:binary|octal|hex(?:adecimal)?|clock)\b"
    r"|GF\(",
    re.IGNORECASE,
)
_ROUNDED = re.compile(r".{0,40}\b(?:round\w*|remainder|left over|floor|ceil\w*|whole|full)\b", re.IGNORECASE)
_OTHER_SCALE = re.compile(r"(?:[ap]\.?m|k|dozens?|hundred|thousand|percent)\b", re.IGNORECASE)
_MEASURED = re.compile(r"([$€£])(?=\d)|[\d}] ?([^\W\d][^\d=+*×]{0,30})")
_USUAL_FACTORS = (7, 12, 24, 60, 100, 1000, 3600)  # from one unit to the next


@dataclass(frozen=True, slots=True)
class Equation:
    """One `expression = number` of a solution; `right` allows for rounding to the stated digits."""

    expression: str
    stated: Fraction
    right: bool


def trailing_expression(text: str) -> str | None:
    """The expression before the "=" that ends the text, without unit words; None if it has an unknown."""
    text = text.rstrip()
    if not text.endswith("="):
        return None
    line = text[-REACH:-1].rpartition("\n")[2]
    cut_short = len(line) == REACH - 1
    if _mixes_units(re.split(r"[.:;,] |=", line)[-1]):
        return None
    line = _without_prose(line)
    start, depth, after = len(line), 0, ""
    for token in reversed(list(_TOKEN.finditer(line))):
        word = token[0]
        is_number = word[-1].isdigit()
        depth += (word == ")") - (word == "(")
        if depth < 0 or (is_number and after[-1:].isdigit() and "/" not in line[start:].split()[0]):
            break
        is_call = word in FUNCTIONS and line[token.end() :].startswith("(")
        if not (is_number or is_call or word in "**//+-^%()" or (word == "," and depth)):
            break
        start, after = token.start(), word
    before, expression = line[:start], line[start:].strip()
    if cut_short and not before:
        return None
    # What is left of "x + 3 + 4", "2y(1 + 2)" or "3:30 + 1" is only part of an expression.
    if re.match(r"[+*/^%]|- ", expression) or re.search(r"(?:[\w)!}\\^√]|\d[:.,])\Z", before, re.ASCII):
        return None
    if expression.startswith("-") and re.search(r"\b[a-zA-Z] $", before):
        return None
    has_operator = re.search(r"[\d)%] ?[-+*/^(]|% ?\d|[a-z]\(", expression)
    return expression if has_operator and operands(expression) else None


def _mixes_units(text: str) -> bool:
    """Whether its numbers measure one thing in two units, as in 2 km + 500 m, and so cannot just be added."""
    plain = undecorated(text.replace("\\$", "€")) if "\\" in text else text  # any sign of money will do
    written = {sign or words.strip() for sign, words in _MEASURED.findall(plain)}
    words = {word for each in written for word in re.split(" ?/ ?| per ", each)[:2]}
    units = map(leading_measure, words) if len(words) > 1 else ()
    return any(one.clashes_with(other) for one, other in combinations(units, 2))


@lru_cache(maxsize=64)
def _without_prose(line: str) -> str:
    line = " ".join(without_latex(line).translate(SIGNS).split())
    for pattern, replacement in _PROSE_REWRITES:
        line = pattern.sub(replacement, line).strip()
    return " ".join(line.split())


def equations_in(text: str) -> list[Equation]:
    """Each `expression = number` in order. Every link of a chain is held against the chain's result.

    One that fails is left out where it may still hold: in other units, rounded, or modulo a number.
    """
    equations: list[Equation] = []
    for line in _joined_lines(text):
        # "3 + 4 = <<3+4=7>>7" says one thing twice.
        found = (each for part in (*_NOTE.findall(line), _NOTE.sub("", line)) for each in _chains(part))
        equations += {(each.expression.replace(" ", ""), each.stated): each for each in found}.values()
    if not all(each.right for each in equations) and _OTHER_ARITHMETIC.search(text):
        return [each for each in equations if each.right]
    return equations


@lru_cache(maxsize=1024)  # attempts at one problem share many of their lines
def _chains(line: str) -> tuple[Equation, ...]:
    found: list[Equation] = []
    links: list[str] = []
    sides = line.split("=")
    for index, side in enumerate(sides):
        expression = trailing_expression(side + "=") if index + 1 < len(sides) else None
        # In "= 17. 17 + 5 =" the full stop ends the chain, though it also looks like a list's numbering.
        if links and (len(side) >= REACH or ". " in side or expression != _without_prose(side)):
            result = " ".join(without_latex(side[:REACH]).translate(SIGNS).replace("\\", "").split())
            result = _BRACKETED_FRACTION.sub(r"\1/\2", result)
            if (stated := _STATED.match(result)) and not _GOES_ON.match(result, stated.end()):
                judged = filter(None, (_judge(link, stated) for link in links))
                found += [each for each in judged if each.right or not _may_hold(each, side)]
            links = []
        if expression:
            links.append(expression)
    return tuple(found)


def _may_hold(equation: Equation, result: str) -> bool:
    """Whether the words after a result can explain it, as they do in `1 / 2 = 50 cents`."""
    after = re.split(r"\. ", undecorated(result[:REACH]))[0].lstrip("-0123456789.,/ ")
    value, is_measured = evaluate(equation.expression), leading_measure(after).name
    is_inexact = _ROUNDED.match(after) or (is_measured and re.match(r"[a-z]+,? (?:and )?\d", after))
    if is_inexact and abs(value - equation.stated) < 1:  # as in 90 / 60 = 1 hour 30 minutes
        return True
    ratio = value and equation.stated and max(value / equation.stated, equation.stated / value)
    return bool(_OTHER_SCALE.match(after) or (is_measured and ratio in _USUAL_FACTORS))


def _judge(expression: str, result: re.Match[str]) -> Equation | None:
    number, numerator, denominator, percent = result.groups()
    try:
        value, stated = evaluate(expression), literal_value(number)
        if numerator:
            stated += Fraction(int(numerator), int(denominator)) * (-1 if number[0] == "-" else 1)
        elif denominator:
            stated /= int(denominator)
    except (NotArithmetic, ZeroDivisionError):
        return None
    digits, _, exponent = number.lower().partition("e")
    half_unit = Fraction(10) ** (int(exponent or 0) - len(digits.partition(".")[2])) / 2
    # A calculator that works in floats is off in the sixteenth digit.
    slack = Fraction(0) if denominator else max(half_unit, abs(stated) / 10**14 if "." in digits else 0)
    right = abs(value - stated) <= slack or (bool(percent) and abs(value * 100 - stated) <= slack)
    return Equation(expression, stated, right)


_LATEX_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"(?<=\d)(?:\{,\}|,\\!|\\,)(?=\d{3}(?!\d))", ","),
        (r"\\(?:boxed|mathbf|textbf) ?\{([^{}a-zA-Z]*)\}", r"\1"),
        (r"\\(?:text|mathrm|textit|textbf) ?\{[^{}]*\}(?:\^\{?[23]\}?)?", " "),
        (r"(?<![\d.,])(\d+) ?\\[dt]?frac ?\{(\d+)\} ?\{(\d+)\}", r"\1 \2/\3"),
        (r"\\(?:times|cdot)(?![a-z])", "*"),
        (r"\\div(?![a-z])", "/"),
        (r"\\(?:left|right)(?![a-z])|\\[()\[\]!]|\\(?=[%\d$])", ""),
        (r"\\[ ,;:]|\\q?quad", " "),
    ]
]
_BREAKS = re.compile(r"\\\\(?![a-z])|\\(?:begin|end)\{[a-z]+\*?\}")
_DELIMITERS = re.compile(r"\\[()\[\]]|\$\$")


def without_latex(line: str) -> str:
    """A line without its LaTeX: `\\frac{1}{2} \\times 8 \\text{ cups}` becomes `((1)/(2)) * 8`."""
    if "\\" not in line and "{" not in line:
        return line
    for pattern, replacement in _LATEX_REWRITES:
        line = pattern.sub(replacement, line)
    for _ in range(_MAX_NESTING):  # the innermost braces go first
        line = re.sub(r"\\?(sqrt|\^) ?\{([^{}]*)\}", r"\1(\2)", line)
        line = re.sub(r"\\[dt]?frac ?\{([^{}]*)\} ?\{([^{}]*)\}", r"((\1)/(\2))", line)
    return line


def _joined_lines(text: str) -> list[str]:
    """The lines, with each that carries on the equation before it joined to that one.

    It carries on if it starts with "=", or if it names the same thing and the line before left a sum undone.
    """
    lines: list[str] = []
    for raw in _BREAKS.sub("\n", text).replace("&=", "=").replace("& =", "=").splitlines():
        if not (line := _DELIMITERS.sub("", raw).strip()):
            continue
        name, equals, rest = line.partition("=")
        before = lines[-1].split("=") if lines else [""]
        restates = len(before) > 1 and name.strip() == before[0].strip() and re.search("[a-zA-Z]{3}", name)
        # "total = 5 + 4" and then "total = 9 + 3" may be a running sum, so only a bare result is joined.
        is_result = not re.search(r"[\d)] ?[-+*/^] ?[\d(]", without_latex(rest).replace("$", ""))
        if equals and lines and (not name.strip() or (restates and is_result)):
            lines[-1] += f" ={rest}"
        else:
            lines.append(line)
    return lines
