"""A problem as the user gives it."""

from dataclasses import dataclass

MAX_QUESTION_CHARS = 1_000_000


@dataclass(frozen=True, slots=True)
class Problem:
    """A question, with its gold answer where one is known.

    The options of a multiple-choice problem are part of the question, one a line as `A) text`.
    """

    question: str
    gold: str | None = None
    id: str | int | None = None
