"""A solution's arithmetic: whether it holds, and how it draws on the problem's numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from statistics import fmean

from mgv_llm.answers.arithmetic import equations_in, literal_value
from mgv_llm.core.records.result import Attempt
from mgv_llm.generate.programs import numbers_used

_LITERAL = re.compile(r"(?<![\w.])\d+(?:,\d{3})*(?:\.\d+)?")
# Numbers that a solution may bring with it: halves, and the units of time, count and percentage.
_COMMON = frozenset(map(Fraction, (1, 2, 7, 10, 12, 24, 60, 100, 1000)))


@dataclass(frozen=True, slots=True)
class Method:
    right: float | None  # the share of its stated equations that hold
    grounded: float  # the share of its operands that come from the problem, or from an earlier step
    coverage: float  # the share of the problem's numbers that it uses


def method_of(attempt: Attempt, numbers: Sequence[Fraction]) -> Method | None:
    """None when the attempt shows no arithmetic."""
    if attempt.form == "code":
        return _of_python(attempt.working, numbers)
    equations = [] if attempt.form == "program" else equations_in(attempt.working)
    steps = (
        [(x.expression, x.stated) for x in equations] if attempt.form == "text" else [(attempt.working, None)]
    )
    given, results, origins = (
        Counter[Fraction | None](map(abs, numbers)),
        set[Fraction | None](),
        list[float](),
    )
    unused = given.copy()
    for expression, stated in steps:
        for value in (literal_value(x) if len(x) < 100 else None for x in _LITERAL.findall(expression)):
            origins.append(
                1.0
                if value in given or (value is not None and value in results)
                else 0.5 * (value in _COMMON)
            )
            if value in given and unused[value]:
                unused[value] -= 1
        results.add(stated)
    if not origins or not numbers:
        return None
    right = fmean(equation.right for equation in equations) if equations else None
    return Method(right, fmean(origins), 1 - unused.total() / len(numbers))


@lru_cache(maxsize=1024)
def _spellings(number: Fraction) -> frozenset[Fraction]:
    share = abs(number) / 100
    return frozenset((abs(number), share, 1 + share, 1 - share))


def _of_python(source: str, numbers: Sequence[Fraction]) -> Method | None:
    """Which of the problem's numbers a program uses. A percentage may be written as its fraction."""
    used = [Fraction(str(x)) if isinstance(x, float) else x for x in numbers_used(source)]
    if not used or not numbers:
        return None
    spellings = [*map(_spellings, numbers)]
    origins = [1.0 if any(x in own for own in spellings) else 0.5 if x in _COMMON else 0.0 for x in used]
    coverage = sum(not own.isdisjoint(used) for own in spellings) / len(numbers)
    return Method(None, sum(origins) / len(origins), coverage)
