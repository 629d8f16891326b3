"""A problem as the user gives it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mgv_llm.answers import AnswerForm

MAX_QUESTION_CHARS = 1_000_000


@dataclass(frozen=True, slots=True)
class Problem:
    """A question, with its gold answer where one is known.

    `question` is all that the model is shown of the problem, any options included. `form` says what an answer
    must look like. Without it, the form is guessed from the wording.
    """

    question: str
    gold: str | None = None
    id: str | int | None = None
    aliases: tuple[str, ...] = ()  # other right answers, beside `gold`
    form: AnswerForm | None = None
    proposed: str | None = None  # an answer to be checked, which the model never sees
    # The user's other columns, which the model never sees either.
    columns: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)


def is_unicode(text: str) -> bool:
    """False for text that holds undecoded bytes or half a surrogate pair, which no file can keep."""
    return not any("\ud800" <= character <= "\udfff" for character in set(text))


def fault_of(problem: Problem) -> str | None:
    """Why a problem cannot be put to any model, if it cannot."""
    if not problem.question.strip():
        return "the question is empty"
    if len(problem.question) > MAX_QUESTION_CHARS:
        return (
            f"the question has {len(problem.question):,} characters, and the limit is {MAX_QUESTION_CHARS:,}"
        )
    if not is_unicode(problem.question):
        return "the question is not valid Unicode; check its encoding"
    return None
