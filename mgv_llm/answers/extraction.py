"""From a model's text to its answer."""

import re
from collections import deque
from dataclasses import dataclass

from mgv_llm.answers.equality import plainly_equal
from mgv_llm.answers.markers import short_answer, stated_answer
from mgv_llm.answers.notation import MAX_ANSWER, plain_characters, undecorated
from mgv_llm.answers.numerals import NUMBER, as_numeral, numeral_of
from mgv_llm.answers.questions import answer_kind, choices_in
from mgv_llm.answers.reply import before_invented_question, visible

_LEADING_VERDICT = re.compile(r"[\s*]*(?:(?:Answer|A):[\s*]*)?(yes|no(?! one\b)|true|false)\b", re.IGNORECASE)
_CLOSING_VERDICT = re.compile(r"(?:[,:.] |\b(?:so|is) )\**(yes|no|true|false)\b[*.!]*$", re.IGNORECASE)
_LEADING_LETTER = re.compile(r"\**(?:\(([A-J])\)|([A-J])(?:[).]|\**$))(?!.*\n\W*[B-J][).])")
_NAMED_LETTER = re.compile(r"\b(?i:option|choice) \**\(?([A-J])\b|(?<!\w)\(([A-J])\)|\b([A-J]) is correct")
_MAX_BARE_WORDS = 5


@dataclass(frozen=True, slots=True)
class Reading:
    """An answer; `marked` when the text states it as final, and not when it is a fallback."""

    answer: str | None
    marked: bool


def extract_answer(text: str) -> str | None:
    """The answer that the text states, else its last number, else None."""
    reply = _reply(text)
    if answer := stated_answer(reply):
        return answer
    if verdict := re.match(r"\**(yes|no)\**(?:[.!]?\**$|[,.!]\D*$)", reply, re.IGNORECASE):
        return verdict[1]
    if letter := re.fullmatch(r"\(?([A-J])\)?\.?", reply):
        return letter[1]
    return _last_number(reply)


def read_answer(text: str, question: str) -> Reading:
    """The answer in the form that the question asks for: an option's letter, yes or no, a number or text."""
    reply = _reply(text)
    stated = stated_answer(reply)
    kind = answer_kind(question)
    if kind == "choice":
        return _read_choice(reply, stated, choices_in(question))
    if kind == "yes_no":
        verdict = _LEADING_VERDICT.match(stated or "") or _LEADING_VERDICT.match(reply)
        if verdict := verdict or _CLOSING_VERDICT.search(reply[-40:]):
            return Reading(verdict[1].lower(), True)
    if stated:
        return Reading(stated, True)
    if kind == "text" and (name := re.search(r" is \**((?:[A-Z][\w'-]* ?){1,5})\**\.?$", reply[-200:])):
        return Reading(name[1].strip(), False)
    if answer := _bare_reply(reply):
        if kind == "text" or re.search(r"\d|\\", answer):
            # A number picked out of a sentence is a guess; a reply that is nothing else is not.
            return Reading(answer, as_numeral(answer) is None or as_numeral(reply) is not None)
        if kind == "number" and len(answer.split()) == 1:  # the kind is only a guess from the wording
            return Reading(answer, False)
    return Reading(_last_number(reply), False)


def _reply(text: str) -> str:
    return before_invented_question(plain_characters(visible(text)).replace("\r\n", "\n")).strip()


def _last_number(reply: str) -> str | None:
    last = deque(NUMBER.finditer(reply), maxlen=1)
    return numeral_of(last[0]) if last else None


def _bare_reply(reply: str) -> str | None:
    if len(reply) > MAX_ANSWER or "\n" in reply or len(reply.split()) > _MAX_BARE_WORDS:
        return None
    return None if re.search(r"[.!?] \S|[-+*/=,]$", reply.removesuffix("**")) else short_answer(reply)


def _read_choice(reply: str, stated: str | None, choices: dict[str, str]) -> Reading:
    if stated:
        letter = _option(stated, choices)
        return Reading(letter, letter is not None)
    if (leading := _LEADING_LETTER.match(reply)) and (letter := leading[1] or leading[2]) in choices:
        return Reading(letter, True)
    if len(reply) <= MAX_ANSWER and (letter := _option(reply, choices)):
        return Reading(letter, True)
    for named in deque(_NAMED_LETTER.finditer(reply), maxlen=1):
        if (letter := named[1] or named[2] or named[3]) in choices:
            return Reading(letter, False)
    return Reading(_option(_last_number(reply) or "", choices), False)


def _option(answer: str, choices: dict[str, str]) -> str | None:
    """The letter that the answer is, or that of the only option it equals."""
    answer = undecorated(answer)
    if answer in choices:
        return answer
    matching = [letter for letter, text in choices.items() if plainly_equal(answer, text)]
    if len(matching) == 1:
        return matching[0]
    letter = re.match(r"\(?([A-Ja-j])(?:[).:]|$)|([A-J]) (?![a-z]{2})", answer)
    label = (letter[1] or letter[2]).upper() if letter else None
    return label if label in choices else None
