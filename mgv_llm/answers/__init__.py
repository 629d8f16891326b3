"""Reading answers out of model text, and deciding whether two answers are the same."""

from mgv_llm.answers.equality import answers_equal
from mgv_llm.answers.extraction import Reading, extract_answer, read_answer
from mgv_llm.answers.gold import clean_gold
from mgv_llm.answers.numerals import format_number, to_number
from mgv_llm.answers.quantities import numbers_in
from mgv_llm.answers.questions import answer_kind, choices_in
from mgv_llm.answers.reply import visible

__all__ = [
    "Reading",
    "answer_kind",
    "answers_equal",
    "choices_in",
    "clean_gold",
    "extract_answer",
    "format_number",
    "numbers_in",
    "read_answer",
    "to_number",
    "visible",
]
