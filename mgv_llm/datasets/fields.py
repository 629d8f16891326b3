"""What the fields of a row mean, by their names."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from mgv_llm.datasets.row import Row
from mgv_llm.errors import MGVError

# Each list is in order of preference, and spelled as `plain_name` leaves it.
QUESTIONS = (
    *("question", "problem", "questiontext", "problemtext", "problemstatement", "input", "prompt", "query"),
    *("instruction", "问题", "题目", "問題", "frage", "aufgabe", "pregunta", "вопрос", "q", "text"),
)
LEAD_INS = ("instruction", "context", "passage", "story", "body")
# Fields that hold a position among the options, never an option's text.
POSITIONS = ("answerindex", "answeridx", "correctindex", "goldindex", "label")
ANSWERS = (
    *("gold", "goldanswer", "groundtruth", "correctanswer", "finalanswer", "expectedanswer", "answer"),
    *("answerkey", "target", "correct", "correctoption", "expected", "答案", "antwort", "lösung", "réponse"),
    *("respuesta", "ответ", "answers", "ans", *POSITIONS, "solution", "output"),
)
IDS = ("id", "idx", "uid", "uuid", "uniqueid", "qid", "questionid", "problemid", "taskid", "index")
OPTIONS = ("options", "choices", "answerchoices", "endings", "选项")
_KNOWN = frozenset((*QUESTIONS, *LEAD_INS, *ANSWERS, *IDS, *OPTIONS))


@lru_cache(maxsize=256)
def plain_name(name: str) -> str:
    """A field's name without its case, padding and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name[:200]).casefold()) or name.strip()


@dataclass(frozen=True, slots=True)
class FieldNames:
    """The fields that the user named. One left as None is recognised from the usual names."""

    question: str | None = None
    answer: str | None = None

    @property
    def questions(self) -> tuple[str, ...]:
        return (plain_name(self.question),) if self.question else QUESTIONS

    @property
    def answers(self) -> tuple[str, ...]:
        return (plain_name(self.answer),) if self.answer else ANSWERS

    def is_question(self, name: str) -> bool:
        return plain_name(name) in self.questions

    def is_id(self, name: str) -> bool:
        return plain_name(name) in IDS

    def is_known(self, name: str) -> bool:
        return plain_name(name) in _KNOWN or self.is_question(name) or plain_name(name) in self.answers

    def no_question(self, where: str, found: Iterable[str]) -> MGVError:
        if self.question:
            return no_such_field(where, "--question-field", self.question, found)
        return MGVError(
            f"{where}: no question field among: {_listed(found)}. "
            "Call it 'question' (a table needs a header row), or name it with --question-field."
        )


def no_such_field(where: str, flag: str, name: str, found: Iterable[str]) -> MGVError:
    return MGVError(f"{where}: {flag} names {name!r}, which is not among: {_listed(found)}")


def _listed(found: Iterable[str]) -> str:
    return ", ".join(found)[:300]


class Fields:
    """A row's values by plain name."""

    def __init__(self, row: Row) -> None:
        self.where = row.where
        self._values: dict[str, list[Any]] = {}
        for name, value in row.fields:
            self._values.setdefault(plain_name(name), []).append(value)

    def first_of(self, names: Iterable[str]) -> str | None:
        return next((name for name in names if name in self._values), None)

    def get(self, name: str | None) -> Any:
        first, *others = self._values.get(name, [None]) if name else [None]
        if any(other != first for other in others):
            raise MGVError(f"{self.where}: two fields are called {name!r} and differ. Rename one.")
        return first
