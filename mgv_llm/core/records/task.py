"""A problem as a controller sees it: never with its gold."""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction

from mgv_llm.answers import AnswerForm
from mgv_llm.digest import digest

TASK_KINDS = ("number", "choice", "yes_no", "text")
USUAL_OPTIONS = {"choice": 4, "yes_no": 2}  # for the kinds that have options
_STRAIGHT = str.maketrans("“”’", '""\'')
# Spaces mean something between quotes, and at the start of a line of code.
_SPACING = re.compile(r"""(?P<kept>"[^"\n]{0,200}"|(?<!\w)'[^'\n]{0,200}'|`[^`\n]{0,200}`|\n[ \t]+)|\s+""")


@dataclass(frozen=True, slots=True)
class Memory:
    """Another problem, from the store."""

    question: str
    gold: str | None  # a corrected one changes the policy's fingerprint
    solved: bool
    examples: dict[str, str]  # a verified solution in each form that has one


@dataclass(frozen=True, slots=True)
class Recalled:
    memory: Memory
    similarity: float  # 0 to 1


@dataclass(frozen=True, slots=True)
class Form:
    """What sort of question it is."""

    kind: str  # number, choice, yes_no or text; what is learned is kept apart by this
    options: int  # how many answers are possible; 0 where there is no end to them
    traits: frozenset[str]  # what a strategy's `needs` may name
    is_labelling: bool = False  # the options are the user's own labels


@dataclass(frozen=True, slots=True)
class Task:
    question: str
    kind: str  # of answer: as `answer_kind` names it
    numbers: tuple[Fraction, ...]
    recalled: tuple[Recalled, ...] = ()  # most similar first
    form: Form = Form("text", 0, frozenset())
    answer_form: AnswerForm | None = None  # where it is stated


def exact_key(question: str) -> str:
    """The same only for two spellings of one question, so that a label for one is a label for the other.

    They may differ in the last mark, the first capital, the shape of quotes and the width of plain spaces.
    """
    text = unicodedata.normalize("NFC", question).translate(_STRAIGHT).replace("\r\n", "\n")
    text = _SPACING.sub(lambda found: found["kept"] or " ", text.strip()).rstrip("?. ")
    return digest(text[0].lower() + text[1:] if re.match(r"[^\W\d][a-zß-ÿ]{2}", text) else text)


def question_key(question: str) -> str:
    """The same for questions that differ only in case, spacing or punctuation, and so may well be one."""
    text = " ".join(unicodedata.normalize("NFKC", question).casefold().replace("’", "'").split())
    # What changes a value stays: the space in 1 1/2, the point in 1.5, the mark in 5!, the prime in f'.
    return digest(re.sub(r'(?<!\d) | (?!\d)|[?"“”]|[.,;:](?!\d)|(?<![\d)])!', "", text))
