"""A solution's arithmetic, apart from its numbers, so that it can be tried on other problems."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from mgv_llm.answers.arithmetic import NotArithmetic, equations_in, evaluate, literal_value
from mgv_llm.core.records.result import Attempt
from mgv_llm.generate.programs import numbers_used

_LITERAL = re.compile(r"(?<![\w.])\d+(?:,\d{3})*(?:\.\d+)?")
# Numbers that a solution may bring with it: halves, and the units of time, count and percentage.
_COMMON = frozenset(map(Fraction, (1, 2, 7, 10, 12, 24, 60, 100, 1000)))


@dataclass(frozen=True, slots=True)
class Method:
    program: str  # over n0, n1, ...: the problem's numbers in order; empty for Python
    right: float | None  # the share of its stated equations that hold
    grounded: float  # the share of its operands that come from the problem, or from an earlier step
    coverage: float  # the share of the problem's numbers that it uses

    def applied_to(self, numbers: Sequence[Fraction]) -> Fraction | None:
        given = {f"n{index}": number for index, number in enumerate(numbers)}
        with contextlib.suppress(NotArithmetic):
            return evaluate(self.program, given) if self.program else None
        return None


def method_of(attempt: Attempt, numbers: Sequence[Fraction]) -> Method | None:
    """None when the attempt shows no arithmetic."""
    if attempt.form == "code":
        return _of_python(attempt.working, numbers)
    equations = [] if attempt.form == "program" else equations_in(attempt.working)
    lines = (
        attempt.working.splitlines() if attempt.form == "program" else [each.expression for each in equations]
    )
    results: dict[Fraction, str] = {}
    uses = [0] * len(numbers)
    origins: list[float] = []
    places: dict[Fraction | None, list[int]] = {}
    for index, number in enumerate(numbers):
        places.setdefault(abs(number), []).append(index)

    def named(literal: re.Match[str]) -> str:
        value = literal_value(literal[0]) if len(literal[0]) < 100 else None
        place = min(places.get(value, ()), key=uses.__getitem__, default=-1)
        if value in results and (place < 0 or uses[place]):
            origins.append(1.0)
            return results[value]
        origins.append(1.0 if place >= 0 else 0.5 if value in _COMMON else 0.0)
        if place < 0:
            return literal[0]
        uses[place] += 1
        return f"n{place}" if numbers[place] >= 0 else f"abs(n{place})"

    program = []
    for index, line in enumerate(lines):
        program.append(f"r{index} = " * bool(equations) + _LITERAL.sub(named, line))
        if equations:
            results[equations[index].stated] = f"r{index}"
    if not origins or not numbers:
        return None
    right = sum(equation.right for equation in equations) / len(equations) if equations else None
    coverage = sum(map(bool, uses)) / len(uses)
    return Method("\n".join(program), right, sum(origins) / len(origins), coverage)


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
    return Method("", None, sum(origins) / len(origins), coverage)
