"""Values of LaTeX constants, which spare most comparisons the start of a symbolic worker."""

import re
from dataclasses import dataclass
from fractions import Fraction

from mgv_llm.answers.arithmetic import NotArithmetic, TooLarge, evaluate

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


@dataclass(frozen=True, slots=True)
class Constant:
    """A value; unless `exact`, good to about 50 digits."""

    value: Fraction
    exact: bool


def constant(latex: str) -> Constant | None:
    """The value of arithmetic with fractions, powers, roots and π, else None. May raise TooLarge."""
    if re.search(r"\d ?\\frac ?\{\d+\}", latex):
        return None
    for pattern, replacement in _REWRITES:
        latex = pattern.sub(replacement, latex)
    previous = None
    while latex != previous:
        previous = latex
        for pattern, replacement in _INNERMOST:
            latex = pattern.sub(replacement, latex)
    if _NOT_CONSTANT.search(latex.replace("sqrt(", "(").replace("factorial(", "(")):
        return None
    try:
        value = evaluate(latex)
    except TooLarge:
        raise
    except NotArithmetic:
        return None
    has_root = "sqrt" in latex or re.search(r"(?:\^|\*\*) ?(?:\([^)]*[/.(]|\d*\.)", latex)
    return Constant(value, exact=not has_root and _PI not in latex)
