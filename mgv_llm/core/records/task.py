"""A problem as a controller sees it: never with its gold."""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction

from mgv_llm.answers import AnswerForm
from mgv_llm.digest import digest

TASK_KINDS = ("number", "choice", "yes_no", "text")
USUAL_OPTIONS = {"choice": 4, "yes_no": 2}  # for the kinds that have options


@dataclass(frozen=True, slots=True)
class Memory:
    """Another problem, from the store."""

    question: str
    gold: str | None
    solved: bool
    examples: dict[str, str]  # a verified solution in each form that has one


@dataclass(frozen=True, slots=True)
class Recalled:
    memory: Memory
    numbers: tuple[Fraction, ...]
    similarity: float  # 0 to 1


@dataclass(frozen=True, slots=True)
class Form:
    """What sort of question it is."""

    kind: str  # number, choice, yes_no or text; what is learned is kept apart by this
    options: int  # how many answers are possible; 0 where there is no end to them
    traits: frozenset[str]  # what a strategy's `needs` may name


@dataclass(frozen=True, slots=True)
class Task:
    question: str
    kind: str  # of answer: as `answer_kind` names it
    numbers: tuple[Fraction, ...]
    recalled: tuple[Recalled, ...] = ()  # most similar first
    form: Form = Form("text", 0, frozenset())
    answer_form: AnswerForm | None = None  # where it is stated


def question_key(question: str) -> str:
    """The same for two questions that differ only in case, spacing or sentence punctuation."""
    text = " ".join(unicodedata.normalize("NFKC", question).casefold().replace("’", "'").split())
    # What changes a value stays: the space in 1 1/2, the point in 1.5, the mark in 5!, the prime in f'.
    return digest(re.sub(r'(?<!\d) | (?!\d)|[?"“”]|[.,;:](?!\d)|(?<![\d)])!', "", text))
