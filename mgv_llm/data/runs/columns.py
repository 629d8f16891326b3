"""A result as the few cells that stand beside the user's own."""

from dataclasses import dataclass, replace
from typing import Any

from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result, with_attempts
from mgv_llm.data.datasets.added_columns import ALWAYS, CHECKING, DETAILS, ESCALATION, LABEL
from mgv_llm.data.runs.doubts import doubts

CHANCES = ("confidence", "proposed_confidence")
_IN_ASCII = str.maketrans({"×": "x", "…": "..."})  # so that the table can keep any encoding


@dataclass(frozen=True, slots=True)
class AddedColumns:
    escalates: bool = False
    checks: bool = False
    labels: bool = False
    details: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        further = (LABEL,) * self.labels + DETAILS * self.details
        return ALWAYS + ESCALATION * self.escalates + CHECKING * self.checks + further

    def cells(self, result: Result | None, problem: Problem | None, is_shuffled: bool = False) -> list[Any]:
        """None is an empty cell. For shuffled options, a letter would mislead, so text is given."""
        found: dict[str, Any] = {"why_doubt": "Not solved yet"}
        if result and result.error:
            found = {"error": result.error, "proposed": result.proposed}
        elif result:
            if is_shuffled and problem and problem.form:
                result = _in_words(result, problem.form.by_letter)
            found = {name: getattr(result, name, None) for name in self.names}
            found[LABEL] = result.gold if result.trace.feedback else None
            found["why_doubt"] = (
                "; ".join([*_label_note(result), *doubts(result)]).translate(_IN_ASCII) or None
            )
        return [found.get(name) for name in self.names]


def _label_note(result: Result) -> list[str]:
    if result.gold is None:
        return ["Drawn at random: type its true answer"] * result.trace.drawn
    return ["Labelled as wrong"] * (result.trace.feedback and not result.trace.right)


def _in_words(result: Result, options: dict[str, str]) -> Result:
    def spelled(answer: str | None) -> str | None:
        return answer and ", ".join(options.get(letter, letter) for letter in answer.split(", "))

    trace = with_attempts(result.trace, lambda attempt: replace(attempt, answer=spelled(attempt.answer)))
    trace = replace(trace, answer=spelled(trace.answer))
    answers: dict[str, Any] = {
        name: spelled(getattr(result, name)) for name in ("answer", "proposed", "gold")
    }
    return replace(result, **answers, trace=trace)
