"""How each form of answer is read and compared.

From a model's text to its answer: find the statements, read the last that gives one, and else guess.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from mgv_llm.answers import choices, stated_forms
from mgv_llm.answers.equality import same_answer
from mgv_llm.answers.form import ANY_FORM, AnswerForm, FormKind
from mgv_llm.answers.guesses import guess_by_kind
from mgv_llm.answers.numerals import with_english_numbers
from mgv_llm.answers.phrases import answer_in, is_offered, is_remark
from mgv_llm.answers.questions import Question, understood
from mgv_llm.answers.reply import is_refusal, reply_in, states_ignorance
from mgv_llm.answers.statements import (
    NO_ANSWER,
    FoundAnswer,
    Statement,
    ends_in_open_box,
    listed_items,
    statements,
)
from mgv_llm.answers.text import MAX_ANSWER, first_sentence
from mgv_llm.answers.values import NO, YES, Words, value_of


def extract_answer(text: str, question: str | None = None) -> str | None:
    """The answer that the text gives, or None. The question, where given, says what kind to look for."""
    return read_answer(text, question or "").answer


def read_answer(text: str, question: str, form: AnswerForm | None = None) -> FoundAnswer:
    """The answer, and whether the text states it as final. Without a `form`, the question suggests one."""
    asked = understood(question, form) if question.strip() or form else Question()
    is_verbatim = asked.form.kind in ("literal", "text")
    reply = reply_in(text, question, is_verbatim)
    if form is None or form.kind == "number":
        reply = with_english_numbers(reply, question)
    if ends_in_open_box(reply):
        return NO_ANSWER
    stated = statements(reply, asked)
    last = stated[0] if stated else Statement("")
    if last.runs_on and (is_verbatim or last.whole or first_sentence(last.text) == last.text):
        return NO_ANSWER  # two long answers may differ only after the part that was read
    if states_ignorance(last.text) and not is_offered(last.text, asked):
        return NO_ANSWER
    if found := _in_firm_form(stated, asked) if asked.is_firm else _plainly_stated(stated, asked):
        return found
    if is_refusal(reply) and not is_offered(reply, asked):
        return NO_ANSWER
    found = _FORMS[asked.form.kind].guessed(reply, asked)
    if found.answer or asked.is_firm or asked.form.kind in ("option", "any"):
        return found
    return guess_by_kind(reply, replace(asked, form=ANY_FORM))  # a guessed form gives way if nothing fits it


def equality_for(question: str, stated: AnswerForm | None = None) -> Callable[[str | None, str], bool]:
    """The rule by which attempts at this question agree, and by which they are graded."""
    asked = understood(question, stated)
    same = _FORMS[asked.form.kind].same if stated or asked.form.kind in ("option", "parts") else same_answer

    def equal(answer: str | None, other: str) -> bool:
        if answer is None or answer == other or max(len(answer), len(other)) > MAX_ANSWER:
            return answer == other and bool(answer)
        return same(answer, other, asked)

    return equal


def _in_firm_form(stated: list[Statement], question: Question) -> FoundAnswer | None:
    """The last statement that fits the form. One that plainly gives something else leaves no answer."""
    said_words = False
    for statement in stated:
        answer = _FORMS[question.form.kind].stated(statement, question)
        if answer == choices.UNDECIDED and question.kind == "choice":
            return NO_ANSWER
        is_aside = not statement.whole and is_remark(statement, question)
        if answer and (question.form.allowed or not is_aside):
            return FoundAnswer(answer, True)
        if other := None if is_aside else answer_in(statement, question):
            if statement.whole or not _is_prose(other) or question.kind in ("text", "yes_no"):
                return NO_ANSWER
            said_words = True  # which may be a comment on an option or a number that was stated earlier
    return NO_ANSWER if said_words and question.wants_number else None


def _plainly_stated(stated: list[Statement], question: Question) -> FoundAnswer | None:
    """The last answer stated, in the guessed form if it fits that, and else as it is.

    Words that the question does not offer are taken for a remark if a box or a number was stated before them.
    """
    words, unformed = None, replace(question, form=ANY_FORM)
    for statement in stated:
        answer = answer_in(statement, unformed)
        if formed := _in_guessed_form(statement, answer or "", question):
            return FoundAnswer(formed, True)
        if answer:
            if is_offered(answer, question) and not words:
                return FoundAnswer(answer, True)
            if statement.whole or not (_is_prose(answer) or (words and question.kind in ("text", "list"))):
                return FoundAnswer(answer, True)
            words = words or answer
    return FoundAnswer(words, True) if words else None


def _in_guessed_form(statement: Statement, plain: str, question: Question) -> str | None:
    """A guess may spell an answer, as a letter or as 4 for 4/5. It may not take a part for the whole."""
    if question.form.kind in ("any", "label"):
        return None
    formed = _FORMS[question.form.kind].stated(statement, question)
    if question.form.kind == "parts":
        return formed if formed and ", " in formed else None
    return None if "," in plain or plain[:1] in ("[", "{") else formed


def _is_prose(answer: str) -> bool:
    value = value_of(answer)
    return isinstance(value, Words) and value not in (YES, NO) and len(answer) > 2


def _last_line(reply: str, question: Question) -> FoundAnswer:
    """A reply of one line is its own answer. So is a closing list, and a last line that fits a fixed set."""
    lines = [line for line in reply[-2000:].splitlines() if line.strip() and not line.startswith("```")]
    items = tuple(listed_items(lines[::-1])[::-1])
    if not lines or len(lines[-1]) > MAX_ANSWER or not question.is_firm:
        return NO_ANSWER
    is_literal = lines[-1].lstrip("`*")[:1] in "[({" and question.form.kind == "literal"
    if not (question.form.allowed or is_literal) and len(items) < len(lines) - 1:
        return NO_ANSWER
    last = lines[-1].rpartition(": ")[2] if question.form.allowed else lines[-1]
    answer = _FORMS[question.form.kind].stated(Statement(last, lines=items), question)
    return FoundAnswer(answer, answer is not None and len(lines) == 1)


class _Rules(NamedTuple):
    stated: Callable[[Statement, Question], str | None]  # reads a statement; what does not fit is no answer
    guessed: Callable[[str, Question], FoundAnswer]  # reads a reply with no statement
    same: Callable[[str, str, Question], bool]


_FORMS: dict[FormKind, _Rules] = {
    "any": _Rules(answer_in, guess_by_kind, same_answer),
    "option": _Rules(choices.option_in, choices.guess_option, choices.same_choice),
    "label": _Rules(choices.stated_label, choices.guess_label, choices.same_choice),
    "rating": _Rules(choices.rating_in, choices.guess_rating, choices.same_choice),
    "number": _Rules(stated_forms.number_in, stated_forms.guess_number, stated_forms.same_number),
    "parts": _Rules(stated_forms.parts_in, _last_line, stated_forms.same_parts),
    "set": _Rules(stated_forms.set_in, _last_line, stated_forms.same_set),
    "literal": _Rules(stated_forms.literal_in, _last_line, stated_forms.same_literal),
    "text": _Rules(stated_forms.text_in, _last_line, same_answer),
}
