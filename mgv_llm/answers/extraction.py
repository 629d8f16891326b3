"""How each form of answer is read and compared.

From a model's text to its answer: find the statements, read the last that gives one, and else guess.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from mgv_llm.answers import choosing, labels, literals, parts, stated_unit
from mgv_llm.answers.demands import demands_of, same_answer
from mgv_llm.answers.form import AnswerForm, FormKind
from mgv_llm.answers.guesses import guess_by_kind
from mgv_llm.answers.languages import with_english_numbers
from mgv_llm.answers.notation import MAX_ANSWER
from mgv_llm.answers.phrases import answer_in, is_offered, is_remark
from mgv_llm.answers.questions import Question, understood
from mgv_llm.answers.refusals import is_refusal, states_ignorance
from mgv_llm.answers.reply import reply_in
from mgv_llm.answers.statements import (
    NO_ANSWER,
    FoundAnswer,
    Statement,
    ends_in_open_box,
    listed_items,
    statements,
)
from mgv_llm.answers.values import NO, YES, Words, value_of
from mgv_llm.answers.words import first_sentence


class _Rules(NamedTuple):
    stated: Callable[[Statement, Question], str | None]  # reads a statement; what does not fit is no answer
    same: Callable[[str, str, Question], bool]
    guessed: Callable[[str, Question], FoundAnswer] | None = None  # reads a reply with no statement


_FORMS: dict[FormKind, _Rules] = {
    "option": _Rules(choosing.option_in, labels.same_choice, choosing.guess_option),
    "label": _Rules(labels.stated_label, labels.same_choice, labels.guess_label),
    "rating": _Rules(labels.stated_rating, labels.same_choice, labels.guess_rating),
    "number": _Rules(stated_unit.number_in, stated_unit.same_number, stated_unit.guess_number),
    "parts": _Rules(parts.parts_in, parts.same_parts),
    "set": _Rules(parts.set_in, parts.same_set),
    "literal": _Rules(literals.literal_in, literals.same_literal),
    "text": _Rules(literals.text_in, same_answer),
}


def extract_answer(text: str, question: str | None = None) -> str | None:
    """The answer that the text gives, or None. The question, where given, says what kind to look for."""
    return read_answer(text, question or "").answer


def read_answer(text: str, question: str, form: AnswerForm | None = None) -> FoundAnswer:
    """The answer, and whether the text states it as final. Without a `form`, the question suggests one."""
    return _read(text, question, form, _guess)


def is_final(text: str, question: str, form: AnswerForm | None = None) -> bool:
    """Whether `read_answer` would find an answer that is stated as final. This is far quicker on working."""

    def guess(reply: str, asked: Question) -> FoundAnswer:
        """A number that is searched for in several lines is never final."""
        return NO_ANSWER if asked.text and asked.wants_number and "\n" in reply else _guess(reply, asked)

    return _read(text, question, form, guess).marked


def equality_for(question: str, stated: AnswerForm | None = None) -> Callable[[str | None, str], bool]:
    """The rule by which attempts at this question agree, and by which they are graded."""
    asked = understood(question, stated)
    is_binding = stated or (asked.form and asked.form.kind in ("option", "parts"))
    same = _FORMS[asked.form.kind].same if asked.form and is_binding else same_answer

    def equal(answer: str | None, other: str) -> bool:
        if answer is None or answer == other or max(len(answer), len(other)) > MAX_ANSWER:
            return answer == other and bool(answer)
        return same(answer, other, asked)

    return equal


def _read(
    text: str, question: str, form: AnswerForm | None, otherwise: Callable[[str, Question], FoundAnswer]
) -> FoundAnswer:
    asked = understood(question, form) if question.strip() or form else Question()
    is_verbatim = form is not None and form.kind in ("literal", "text")
    reply = reply_in(text, question, is_verbatim)
    if form is None or form.kind == "number":
        reply = with_english_numbers(reply, question)
    if ends_in_open_box(reply):
        return NO_ANSWER
    is_list = form is not None and form.kind in ("parts", "set")
    stated = statements(reply, wants_several=lambda: is_list or demands_of(question).several)
    last = stated[0] if stated else Statement("")
    if last.runs_on and (is_verbatim or last.whole or first_sentence(last.text) == last.text):
        return NO_ANSWER  # two long answers may differ only after the part that was read
    if states_ignorance(last.text) and not is_offered(last.text, asked):
        return NO_ANSWER
    found = _in_firm_form(stated, asked) if asked.is_firm else _plainly_stated(stated, asked)
    if found:
        return found
    return NO_ANSWER if is_refusal(reply) and not is_offered(reply, asked) else otherwise(reply, asked)


def _in_firm_form(stated: list[Statement], question: Question) -> FoundAnswer | None:
    """The last statement that fits the form. One that plainly gives something else leaves no answer."""
    said_words = False
    for statement in stated:
        if question.kind == "choice" and choosing.option_in(statement, question) == choosing.UNDECIDED:
            return NO_ANSWER
        is_aside = not statement.whole and is_remark(statement, question)
        if not (is_aside and question.is_open) and (answer := _in_form(statement, question)):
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
    words, unformed = None, replace(question, form=None)
    for statement in stated:
        answer = answer_in(statement, unformed)
        if formed := _in_guessed_form(statement, answer or "", question):
            return FoundAnswer(formed, True)
        if answer:
            if is_offered(answer, question) and not words:
                return FoundAnswer(answer, True)
            if statement.whole or (not _is_prose(answer) and not (words and _wants_words(question))):
                return FoundAnswer(answer, True)
            words = words or answer
    return FoundAnswer(words, True) if words else None


def _in_guessed_form(statement: Statement, plain: str, question: Question) -> str | None:
    """A guess may spell an answer, as a letter or as 4 for 4/5. It may not take a part for the whole."""
    if question.form is None or question.form.kind == "label":
        return None
    formed = _in_form(statement, question)
    if question.form.kind == "parts":
        return formed if formed and ", " in formed else None
    return None if "," in plain or plain[:1] in ("[", "{") else formed


def _wants_words(question: Question) -> bool:
    return question.kind in ("text", "list")


def _is_prose(answer: str) -> bool:
    value = value_of(answer)
    return isinstance(value, Words) and value not in (YES, NO) and len(answer) > 2


def _in_form(statement: Statement, question: Question) -> str | None:
    assert question.form
    return _FORMS[question.form.kind].stated(statement, question) or None


def _guess(reply: str, question: Question) -> FoundAnswer:
    """In the question's form, if it has one. A form that is only a guess gives way when nothing fits it."""
    if question.form:
        found = (_FORMS[question.form.kind].guessed or _last_line)(reply, question)
        if found.answer or question.is_firm or question.kind == "choice":
            return found
        question = replace(question, form=None)
    return guess_by_kind(reply, question)


def _last_line(reply: str, question: Question) -> FoundAnswer:
    """A reply of one line is its own answer. So is a closing list, and a last line that fits a fixed set."""
    lines = [line for line in reply[-2000:].splitlines() if line.strip() and not line.startswith("```")]
    items = tuple(listed_items(lines[::-1])[::-1])
    if not lines or len(lines[-1]) > MAX_ANSWER or not question.is_firm:
        return NO_ANSWER
    is_literal = lines[-1].lstrip("`*")[:1] in "[({" and question.form and question.form.kind == "literal"
    if len(lines) > 1 and question.is_open and not is_literal and len(items) < len(lines) - 1:
        return NO_ANSWER
    last = lines[-1] if question.is_open else lines[-1].rpartition(": ")[2]
    answer = _in_form(Statement(last, lines=items), question)
    return FoundAnswer(answer, answer is not None and len(lines) == 1)
