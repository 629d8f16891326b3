"""A small exact arithmetic language, so that model text is interpreted and never executed."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from decimal import Context
from fractions import Fraction
from functools import lru_cache

MAX_LENGTH = 4000  # characters, which also bounds the steps, since the language has no loops
MAX_BITS = 10_000
MAX_FACTORIAL = 1000
ROOT_DIGITS = 50


class NotArithmetic(ValueError):
    """The text is outside the language, undefined, or past a limit."""


class TooLarge(NotArithmetic):
    """A value would be past the limit on magnitude."""


def evaluate(program: str, given: Mapping[str, Fraction] | None = None) -> Fraction:
    """The value of an expression, or of the last of several `name = expression` lines.

    `given` has the values of names that the program does not set.
    """
    statements, literals = _parse(program)
    names = {"_percent": Fraction(100), **(given or {}), **literals}
    try:
        return [_run(statement, names) for statement in statements][-1]
    except NotArithmetic:
        raise
    except (ArithmeticError, TypeError, ValueError, RecursionError):
        raise NotArithmetic("undefined, nested too deeply, or a function with wrong arguments") from None


def operands(expression: str) -> list[Fraction]:
    """The literal numbers in order, unsigned and as written (20 for `20%`); empty if it does not parse."""
    try:
        return list(_parse(expression)[1].values())
    except NotArithmetic:
        return []


# Parsing

NUMBER = r"(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?(?:[eE][-+]?\d+)?|\.\d+(?:[eE][-+]?\d+)?"
SIGNS = str.maketrans(dict(zip("×·⋅÷−–", "***/--", strict=True)) | dict.fromkeys("$€£¥"))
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
_LITERAL = re.compile(rf"(?<![\w.])({NUMBER})(?![\w.])( ?%(?! ?[\w(.]))?", re.ASCII)


@lru_cache(maxsize=256)  # an expression is found, then judged, then tried on other problems
def _parse(program: str) -> tuple[list[ast.stmt], dict[str, Fraction]]:
    """Statements in which each literal is a name, because Python would read 0.1 as a float."""
    if len(program) > MAX_LENGTH:
        raise NotArithmetic(f"longer than {MAX_LENGTH} characters")
    lines = (" ".join(line.partition("#")[0].split()) for line in program.translate(SIGNS).splitlines())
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
FUNCTIONS: dict[str, Callable[..., Fraction | int]] = {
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
        case ast.Call(ast.Name(name), arguments, []) if name in FUNCTIONS:
            return _bounded(FUNCTIONS[name](*(_value(each, names) for each in arguments)))
    raise NotArithmetic("not an arithmetic expression, or one with an unknown name")
