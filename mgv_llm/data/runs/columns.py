"""A result as the few cells that stand beside the user's own."""

from dataclasses import dataclass, replace
from typing import Any

from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result, with_attempts
from mgv_llm.data.datasets.added_columns import ALWAYS, CHECKING, ESCALATION
from mgv_llm.data.runs.doubts import doubts

CHANCES = ("confidence", "proposed_confidence")
_IN_ASCII = str.maketrans({"×": "x", "…": "..."})  # so that the table can keep any encoding


@dataclass(frozen=True, slots=True)
class AddedColumns:
    escalates: bool = False
    checks: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return ALWAYS + ESCALATION * self.escalates + CHECKING * self.checks

    def cells(self, result: Result | None, problem: Problem | None, is_shuffled: bool = False) -> list[Any]:
        """None is an empty cell. For shuffled options, a letter would mislead, so text is given."""
        found: dict[str, Any] = {"why_doubt": "Not solved yet"}
        if result and result.error:
            found = {"error": result.error, "proposed": result.proposed}
        elif result:
            if is_shuffled and problem and problem.form:
                result = _in_words(result, problem.form.by_letter)
            found = {name: getattr(result, name) for name in self.names if name != "why_doubt"}
            found["why_doubt"] = "; ".join(doubts(result)).translate(_IN_ASCII) or None
        return [found.get(name) for name in self.names]


def _in_words(result: Result, options: dict[str, str]) -> Result:
    def spelled(answer: str | None) -> str | None:
        return answer and ", ".join(options.get(letter, letter) for letter in answer.split(", "))

    trace = with_attempts(result.trace, lambda attempt: replace(attempt, answer=spelled(attempt.answer)))
    trace = replace(trace, answer=spelled(trace.answer))
    return replace(result, answer=spelled(result.answer), proposed=spelled(result.proposed), trace=trace)
