"""From a model's reply to the program in it, and to what that program answers."""

import ast
import contextlib
import math
import re
import textwrap
import warnings
from functools import lru_cache

from mgv_llm.answers import format_number
from mgv_llm.answers.arithmetic import NotArithmetic, evaluate, trailing_expression
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.generate import sandbox

FENCE = "```"
_BLOCK = re.compile(r"```[ \t]*([\w+]*)[ \t]*\n(.*?)(```|\Z)", re.DOTALL)
_MARKS = re.compile(r"```\w*|`")
# A float prints at most 17 digits. A longer decimal was worked out on purpose, and is left as it is.
_LONG_FLOAT = re.compile(r"(?<![\d.])(?=(?:0\.0*)?[\d.]{1,18}(?!\.?\d|e))\d+\.\d{9,}(?![\de])")
# What models use without importing it: these modules, and the functions and classes of the second table.
_MODULES = {
    *("bisect", "calendar", "cmath", "collections", "datetime", "decimal", "fractions", "functools"),
    *("heapq", "itertools", "math", "operator", "random", "re", "statistics", "string", "sympy"),
}
_HOMES = {
    **dict.fromkeys(set(dir(math)) - {"pow"}, "math"),
    **dict.fromkeys(("combinations", "permutations", "product"), "itertools"),
    **dict.fromkeys(("Counter", "defaultdict", "deque"), "collections"),
    "Decimal": "decimal",
    "Fraction": "fractions",
    "reduce": "functools",
    "timedelta": "datetime",
}


def expression_in(text: str) -> tuple[str, str]:
    """The arithmetic in the text and its value; failing that, the expression that the text ends with."""
    program = _MARKS.sub("", text).strip()
    for candidate in (program, trailing_expression(f"{program} =")):
        with contextlib.suppress(NotArithmetic):
            if candidate:
                return candidate, format_number(evaluate(candidate))
    return "", ""


def python_in(reply: str, is_cut: bool = False) -> str | None:
    """The reply's first block of Python, or the whole reply if that is a program. None if it is prose.

    A reply that was cut short holds a program only if its block was closed before the cut.
    """
    for language, block, fence in _BLOCK.findall(reply):
        if language.lower() in ("", "py", "python", "python3"):
            is_closed = fence and block.rstrip(" \t").endswith("\n")
            return textwrap.dedent(block).strip() if is_closed or not is_cut else None
    if is_cut:
        return None
    tree = _parsed(reply.strip())
    is_program = tree and any(isinstance(node, ast.Call | ast.Assign) for node in ast.walk(tree))
    return reply.strip() if is_program else None


def answering(source: str) -> Steps[sandbox.Outcome]:
    """The last line that the program prints, without the noise in a float's last digits."""
    outcome = yield from sandbox.running(_missing_imports(source) + source + _missing_ending(source))
    if outcome.error or not outcome.output:
        return outcome if outcome.error else sandbox.Outcome(error="it printed nothing")
    last = outcome.output.splitlines()[-1].strip()
    return sandbox.Outcome(_LONG_FLOAT.sub(lambda found: repr(float(f"{float(found[0]):.12g}")), last))


def numbers_used(source: str) -> list[int | float]:
    """The numbers that a program writes out, apart from zero and those in variables that it never reads."""
    nodes = list(ast.walk(_parsed(source) or ast.Module([], [])))
    read = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load)}
    idle = {
        node.value
        for node in nodes
        if isinstance(node, ast.Assign)
        and isinstance(name := node.targets[0], ast.Name)
        and name.id not in read
    }
    values = (node.value for node in nodes if isinstance(node, ast.Constant) and node not in idle)
    return [
        value
        for value in values
        if isinstance(value, int | float) and 0 < value < 1e100 and value is not True
    ]


def _missing_imports(source: str) -> str:
    """Imports for the well-known names that a program uses and does not define.

    Apart from `pi`, only a name that is called or has a dot after it counts. An undefined `e` stays an error.
    """
    lines, defined = {}, set()
    for node in ast.walk(_parsed(source) or ast.Module([], [])):
        match node:
            case ast.Attribute(value=ast.Name(id=name)) if name in _MODULES:
                lines[name] = f"import {name}\n"
            case ast.Call(func=ast.Name(id=name)) | ast.Name(id="pi" as name) if name in _HOMES:
                lines[name] = f"from {_HOMES[name]} import {name}\n"
            case ast.Name(id=name, ctx=ast.Store()) | ast.arg(arg=name) | ast.FunctionDef(name=name):
                defined.add(name)
            case ast.alias():
                defined.add(node.asname or node.name)
    return "".join(line for name, line in lines.items() if name not in defined)


def _missing_ending(source: str) -> str:
    """A program that ends by defining a function or a variable means that to be its result."""
    match (_parsed(source) or ast.Module([], [])).body[-1:]:
        case [ast.FunctionDef(name=name, args=given)] if len(given.args) == len(given.defaults):
            return f"\n{name}()"
        case [ast.Assign(targets=[ast.Name(id=name)])]:
            return f"\n{name}"
    return ""


@lru_cache(maxsize=64)  # a program is read before it is run, and again when it is checked
def _parsed(source: str) -> ast.Module | None:
    with warnings.catch_warnings(), contextlib.suppress(SyntaxError, ValueError, RecursionError, MemoryError):
        warnings.simplefilter("ignore")  # the parser would warn the user of the model's style
        return ast.parse(source)
    return None
