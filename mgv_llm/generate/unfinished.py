"""A reply that ran out of tokens: whether it is worth carrying on, and what may be read from it."""

import re
from statistics import fmean

from mgv_llm.answers import FoundAnswer, read_answer
from mgv_llm.core.protocol.cut import PIECE, looped_characters
from mgv_llm.core.protocol.stops import END_THINK
from mgv_llm.core.records.policy import Fluency
from mgv_llm.core.records.task import Task
from mgv_llm.generate.draft import Draft

# A full stop at the very end may be a decimal point, and a list may go on after a last line break.
_BOUNDARY = re.compile(rf"[.!?](?=\s)|。|\n(?=\s*\S)|{END_THINK}|\\boxed\{{(?:[^{{}}]|\{{[^{{}}]*\}})*\}}")
_TAIL = 1200  # characters; more than the longest answer in a box
_MORE_WORKING = "\n\nThen there is more to work out"


def whole_sentences(text: str) -> str:
    """The text without the sentence or line in which it was cut."""
    # A long thought is read at every pause, so its end is searched first.
    ends = _BOUNDARY.finditer(text, max(len(text) - _TAIL, 0))
    return text[: max((found.end() for found in [*ends] or _BOUNDARY.finditer(text)), default=0)]


def first_statement(text: str) -> str:
    """The text's first whole sentence or line that is more than a lead-in. Empty if there is none."""
    ends = (found.end() for found in _BOUNDARY.finditer(text))
    return next(
        (text[:end] for end in ends if text[:end].strip() and not text[:end].rstrip().endswith(":")), ""
    )


def answer_before_cut(text: str, task: Task) -> FoundAnswer:
    """An answer that is stated in full, and that the cut sentence does not take back. Otherwise none.

    A sentence that reads as the answer only because it comes last does not count, since it was not the last.
    """
    found = read_answer(whole_sentences(text) + _MORE_WORKING, task.question, task.answer_form)
    stands = found.marked and read_answer(text, task.question, task.answer_form).answer == found.answer
    return found if stands else FoundAnswer(None, False)


def repetition(draft: Draft) -> int:
    """How many of its last characters only repeat. A server may give no tokens, so pieces stand in."""
    return max(map(looped_characters, ([token.text for token in draft.tokens], PIECE.findall(draft.text))))


def is_noise(draft: Draft) -> bool:
    return bool(draft.tokens) and fmean(draft.logprobs) < Fluency().floor
