"""Replies in which the model declines to answer, or says that it does not know."""

import re

from mgv_llm.answers.notation import undecorated
from mgv_llm.answers.words import first_sentence, last_sentences

_APOLOGY = (
    r"(?:(?:I'm |I am )?(?:so |very )?(?:sorry|afraid)|I apologi[sz]e|unfortunately|as an AI[^,]{0,40})"
    r",? (?:but |that )?"
)
_I = "I (?:really |simply |honestly )?"
_CANNOT = (
    rf"(?:{_I}(?:can(?:not|'t| not)|won't|will not|(?:must|have to) (?:decline|refuse)(?: to)?)"
    r"|(?:I'm|I am) (?:unable|not able|not allowed)(?: to)?)"
)
# Without an apology the verb decides, since "I can't buy half a tin" is a step of the working.
_HELP = (
    r"(?: \w+ly)? (?:help|assist|answer|respond|provide|give|offer|advise|recommend|suggest|prescribe"
    "|say|tell|share|discuss|comment|disclose|reveal|do|comply|fulfill?|support|engage|continue|proceed|complete"
    "|determine|know|be|solve|calculate|compute|work out|predict|guess|identify|verify|confirm|access|browse"
    "|diagnose|view|process|generate|create|write|translate|classify|label|rate)"
)
_IGNORANCE = (
    rf"{_I}(?:(?:do not|don't) (?:know(?! (?:him|her|them|you)\b)|have (?:enough|access|any|the))"
    r"|have no (?:idea|way))|(?:I'm|I am) not (?:sure|certain)(?!, but)"
)
_CURT = (
    r"(?:no (?:idea|clue)|(?:do not|don't) know|not sure|I (?:couldn't|could not) (?:say|tell)"
    r"|I(?:'d| would) (?:rather not|prefer not to) \w+)\W*$"
)
# These leave no doubt, wherever they stand in a short reply.
_REFUSES = re.compile(
    rf"{_CANNOT} (?:help|assist|advise)(?: you)? (?:with|on)\b|not something I can (?:help|assist|do)\b"
    r"|against my (?:guidelines|polic)",
    re.IGNORECASE,
)
_DECLINES = re.compile(
    rf"\W*(?:{_CURT}|{_APOLOGY}{_CANNOT}\b|(?:{_APOLOGY}|so,? |but )?(?:{_CANNOT}(?:{_HELP}\b|\W*$|[.,])"
    rf"|(?:{_IGNORANCE})\b(?! [^.]*, but )"  # "I don't know the price, but" goes on to answer
    r"|(?:no lo sé|je ne sais pas|ich weiß (?:es )?nicht|não sei"
    r"|(?:я )?не знаю|我不知道|我无法|わかりません)))",
    re.IGNORECASE,
)
_SHORT = 400  # characters


def states_ignorance(statement: str) -> bool:
    """Whether the words that follow "the answer is" say that there is none."""
    return _declines(undecorated(statement)) or first_sentence(statement).strip("*_ ").lower() in (
        "unknown",
        "unclear",
    )


def _declines(sentence: str) -> bool:
    return bool(_DECLINES.match(sentence[:200]))


def is_refusal(reply: str) -> bool:
    """Whether the reply ends by declining, or is a short one that starts so and works nothing out."""
    if any(map(_declines, last_sentences(reply)[:1])):
        return True
    is_short = len(reply) < _SHORT and "=" not in reply
    return is_short and (_declines(first_sentence(reply)) or bool(_REFUSES.search(reply)))
