"""Reading answers out of model text, and deciding whether two answers are the same."""

from mgv_llm.answers.equality import answers_equal
from mgv_llm.answers.extraction import equality_for, extract_answer, read_answer
from mgv_llm.answers.form import AnswerForm, form_in_force
from mgv_llm.answers.numerals import format_number
from mgv_llm.answers.options import rotated
from mgv_llm.answers.questions import allowed_answers, answer_kind, choices_in, numbers_in
from mgv_llm.answers.reply import visible
from mgv_llm.answers.stated_forms import joined_parts
from mgv_llm.answers.statements import FoundAnswer
from mgv_llm.answers.units import is_measure
from mgv_llm.answers.values import clean_gold, to_number

__all__ = [
    "AnswerForm",
    "FoundAnswer",
    "allowed_answers",
    "answer_kind",
    "answers_equal",
    "choices_in",
    "clean_gold",
    "equality_for",
    "extract_answer",
    "form_in_force",
    "format_number",
    "is_measure",
    "joined_parts",
    "numbers_in",
    "read_answer",
    "rotated",
    "to_number",
    "visible",
]
