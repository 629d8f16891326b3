"""A small exact arithmetic language, and the reading of it out of prose.

Model text is interpreted, and never executed.
"""

import ast
import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Context
from fractions import Fraction
from functools import lru_cache
from itertools import combinations

from mgv_llm.answers.text import undecorated
from mgv_llm.answers.units import leading_measure

MAX_LENGTH = 4000  # characters, which also bounds the steps, since the language has no loops
MAX_BITS = 10_000
MAX_FACTORIAL = 1000
ROOT_DIGITS = 50


class NotArithmetic(ValueError):
    """The text is outside the language, undefined, or past a limit."""


class TooLarge(NotArithmetic):
    """A value would be past the limit on magnitude."""


def evaluate(program: str) -> Fraction:
    """The value of an expression, or of the last of several `name = expression` lines."""
    statements, literals = _parse(program)
    names = {"_percent": Fraction(100), **literals}
    try:
        return [_run(statement, names) for statement in statements][-1]
    except NotArithmetic:
        raise
    except (ArithmeticError, TypeError, ValueError, RecursionError):
        raise NotArithmetic("undefined, nested too deeply, or a function with wrong arguments") from None


# Parsing

_NUMBER = r"(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?(?:[eE][-+]?\d+)?|\.\d+(?:[eE][-+]?\d+)?"
_SIGNS = str.maketrans(dict(zip("×·⋅÷−–", "***/--", strict=True)) | dict.fromkeys("$€£¥"))
_REWRITES = [
    (re.compile(pattern, re.ASCII), replacement)
    for pattern, replacement in [
        (r"\bmath\.", ""),
        (r"\^", "**"),
        # An x that follows a number multiplies; one inside a name, as in box2x3, does not.
        (r"(?<=[\d)%])( ?[xX] ?)(?=\.?\d|\()|\b[a-zA-Z]\w*", lambda m: "*" if m[1] else m[0]),
        (r"(?<![\w.,])(\d+) (\d+/\d+)(?![\d.])", r"(\1+\2)"),
        # Where no comma of a call is followed by a space, as in gcd(120,180), all of them part arguments.
        (r"\b(?:min|max|round|gcd|lcm|comb)\((?:[^(),]|,(?! ))*\)", lambda call: call[0].replace(",", ", ")),
    ]
]
_LITERAL = re.compile(rf"(?<![\w.])({_NUMBER})(?![\w.])( ?%(?! ?[\w(.]))?", re.ASCII)


@lru_cache(maxsize=256)  # an expression is found, then judged, then tried on other problems
def _parse(program: str) -> tuple[list[ast.stmt], dict[str, Fraction]]:
    """Statements in which each literal is a name, because Python would read 0.1 as a float."""
    if len(program) > MAX_LENGTH:
        raise NotArithmetic(f"longer than {MAX_LENGTH} characters")
    lines = (" ".join(line.partition("#")[0].split()) for line in program.translate(_SIGNS).splitlines())
    source = "\n".join(lines)
    if stray := re.search(r"[^\w \n+\-*/%^().,=;]|\b_", source, re.ASCII):
        raise NotArithmetic(f"unexpected character {stray[0]!r}")
    for pattern, replacement in _REWRITES:
        source = pattern.sub(replacement, source)  # type: ignore[call-overload]
    literals: dict[str, Fraction] = {}

    def name_literal(match: re.Match[str]) -> str:
        name = f"_{len(literals)}"
        literals[name] = literal_value(match[1])
        return f"({name}/_percent)" if match[2] else f"({name})"

    source = _LITERAL.sub(name_literal, re.sub(r"(?<=[\d)]) (?=\.?\d)", "?", source))
    source = re.sub(r"\) ?\(", ")*(", source)
    if re.search(r"\b\d", source):
        raise NotArithmetic("a malformed number")
    try:
        statements = ast.parse(source).body
    except (SyntaxError, RecursionError, MemoryError):
        raise NotArithmetic("not an arithmetic expression") from None
    if not statements:
        raise NotArithmetic("no expression")
    return statements, literals


@lru_cache(maxsize=1024)
def literal_value(text: str) -> Fraction:
    exponent = text.lower().partition("e")[2]
    if abs(int(exponent or 0)) > MAX_BITS:
        raise TooLarge(f"a value past {MAX_BITS} bits")
    return _bounded(Fraction(text.replace(",", "")))


# Interpreting


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def _bounded(number: Fraction | int) -> Fraction:
    if _bits(value := Fraction(number)) > MAX_BITS:
        raise TooLarge(f"a value past {MAX_BITS} bits")
    return value


def _whole(value: Fraction, limit: int | None = None) -> int:
    if value.denominator != 1:
        raise NotArithmetic("a whole number is needed")
    if limit is not None and abs(value) > limit:
        raise TooLarge(f"an argument past {limit}")
    return value.numerator


def _power(base: Fraction, exponent: Fraction) -> Fraction:
    """A root has ROOT_DIGITS digits, so it is exact wherever it is a ratio of shorter numbers."""
    if (_bits(base) - 1) * abs(exponent) > MAX_BITS:
        raise TooLarge(f"a value past {MAX_BITS} bits")
    if exponent.denominator == 1:
        return base**exponent.numerator
    if base < 0 and exponent.denominator % 2 == 0:
        raise NotArithmetic("an even root of a negative number")
    wide, narrow = Context(prec=ROOT_DIGITS + 10), Context(prec=ROOT_DIGITS)
    decimal = wide.divide(exponent.numerator, exponent.denominator)
    top, bottom = (narrow.plus(wide.power(wide.abs(part), decimal)) for part in base.as_integer_ratio())
    return Fraction(top) / Fraction(bottom) * (-1 if base < 0 and exponent.numerator % 2 else 1)


def _round(value: Fraction, places: Fraction = Fraction(0)) -> Fraction:
    """Halves go away from zero, as word problems expect."""
    unit = Fraction(10) ** -_whole(places, 100)
    return math.floor(abs(value) / unit + Fraction(1, 2)) * unit * (1 if value > 0 else -1)


def _choose(n: Fraction, k: Fraction) -> int:
    if min(k, n - k) * _bits(n) > MAX_BITS:
        raise TooLarge(f"a value that may be past {MAX_BITS} bits")
    return math.comb(_whole(n), _whole(k))


def _lcm(multiple: Fraction, *values: Fraction) -> Fraction:
    for value in values:
        multiple = _bounded(math.lcm(_whole(multiple), _whole(value)))
    return multiple


_OPERATORS: dict[type, Callable[..., Fraction]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[..., Fraction | int]] = {
    "sqrt": lambda value: _power(value, Fraction(1, 2)),
    "abs": abs,
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "round": _round,
    "floor": math.floor,
    "ceil": math.ceil,
    "gcd": lambda first, *rest: math.gcd(*map(_whole, (first, *rest))),
    "lcm": _lcm,
    "factorial": lambda n: math.factorial(_whole(n, MAX_FACTORIAL)),
    "comb": _choose,
    "print": lambda value: value,
}


def _run(statement: ast.stmt, names: dict[str, Fraction]) -> Fraction:
    match statement:
        case ast.Expr(value):
            return _value(value, names)
        case ast.Assign([ast.Name(name)], value) if not name.startswith("_"):
            names[name] = _value(value, names)
        case ast.AugAssign(ast.Name(name) as target, op, value) if not name.startswith("_"):
            names[name] = _value(ast.BinOp(target, op, value), names)
        case _:
            raise NotArithmetic("a line must be an expression or `name = expression`")
    return names[name]


def _value(node: ast.expr, names: dict[str, Fraction]) -> Fraction:
    match node:
        case ast.Name(name) if name in names:
            return names[name]
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _bounded(_OPERATORS[type(op)](_value(left, names), _value(right, names)))
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(operand, names))
        case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
            return _bounded(_FUNCTIONS[name](*(_value(each, names) for each in arguments)))
    raise NotArithmetic("not an arithmetic expression, or one with an unknown name")


# Finding arithmetic in a solution's sentences

# How far back from an "=" prose is searched for an expression, in characters.
_REACH = 400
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
_TOKEN = re.compile(rf"{_NUMBER}|[^\W\d]+|\*\*|//|\S")
_STATED = re.compile(rf" ?(-?(?:{_NUMBER}))(?:(?: (\d+))? ?/ ?(\d+))?( ?%)?(?![\w!]|[.,:]\d)", re.ASCII)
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
    line = text[-_REACH:-1].rpartition("\n")[2]
    cut_short = len(line) == _REACH - 1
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
        is_call = word in _FUNCTIONS and line[token.end() :].startswith("(")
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
    try:
        return expression if has_operator and _parse(expression)[1] else None
    except NotArithmetic:
        return None


def _mixes_units(text: str) -> bool:
    """Whether its numbers measure one thing in two units, as in 2 km + 500 m, and so cannot just be added."""
    plain = undecorated(text.replace("\\$", "€")) if "\\" in text else text  # any sign of money will do
    written = {sign or words.strip() for sign, words in _MEASURED.findall(plain)}
    words = {word for each in written for word in re.split(" ?/ ?| per ", each)[:2]}
    units = map(leading_measure, words) if len(words) > 1 else ()
    return any(one.clashes_with(other) for one, other in combinations(units, 2))


@lru_cache(maxsize=64)
def _without_prose(line: str) -> str:
    line = " ".join(without_latex(line).translate(_SIGNS).split())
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
        if links and (len(side) >= _REACH or ". " in side or expression != _without_prose(side)):
            result = " ".join(without_latex(side[:_REACH]).translate(_SIGNS).replace("\\", "").split())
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
    after = re.split(r"\. ", undecorated(result[:_REACH]))[0].lstrip("-0123456789.,/ ")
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
