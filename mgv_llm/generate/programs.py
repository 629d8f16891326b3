"""From a model's reply to the program in it, and to what that program answers."""

import ast
import contextlib
import re
import textwrap
import warnings
from functools import lru_cache

from mgv_llm.answers import format_number
from mgv_llm.answers.arithmetic import NotArithmetic, evaluate, trailing_expression
from mgv_llm.generate import sandbox

FENCE = "```"
_BLOCK = re.compile(r"```[ \t]*([\w+]*)[ \t]*\n(.*?)(?:```|\Z)", re.DOTALL)
_MARKS = re.compile(r"```\w*|`")
_LONG_FLOAT = re.compile(r"\d+\.\d{9,}(?![\de])")


def expression_in(text: str) -> tuple[str, str]:
    """The arithmetic in the text and its value; failing that, the expression that the text ends with."""
    program = _MARKS.sub("", text).strip()
    for candidate in (program, trailing_expression(f"{program} =")):
        with contextlib.suppress(NotArithmetic):
            if candidate:
                return candidate, format_number(evaluate(candidate))
    return "", ""


def python_in(reply: str) -> str | None:
    """The reply's first block of Python, or the whole reply if that is a program. None if it is prose."""
    for language, block in _BLOCK.findall(reply):
        if language.lower() in ("", "py", "python", "python3"):
            return textwrap.dedent(block).strip()
    tree = _parsed(reply.strip())
    is_program = tree and any(isinstance(node, ast.Call | ast.Assign) for node in ast.walk(tree))
    return reply.strip() if is_program else None


def answer_of(source: str) -> sandbox.Outcome:
    """The last line that the program prints, without the noise in a float's last digits."""
    outcome = sandbox.run(source + _missing_ending(source))
    if outcome.error or not outcome.output:
        return sandbox.Outcome(error=outcome.error or "it printed nothing")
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
