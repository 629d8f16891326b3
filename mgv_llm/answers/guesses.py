"""The answer of a reply that never says "the answer is", where only the kind of question is known."""

import re
from collections import deque
from collections.abc import Callable

from mgv_llm.answers.numerals import DATE, NUMBER, SPELLED, TIME, numeral_of, spelled_value
from mgv_llm.answers.phrases import answer_in, number_at
from mgv_llm.answers.questions import Kind, Question, numbers_in
from mgv_llm.answers.statements import NO_ANSWER, FoundAnswer, Statement, listed_items
from mgv_llm.answers.text import MAX_ANSWER, NEGATION, joined, last_sentence, last_sentences, words_of
from mgv_llm.answers.values import Words, to_number, value_of

MAX_BARE_WORDS = 5
# The "no" of "No rule applies" is not a verdict, and that of "No it is not" is.
_NO = r"no(?! (?!(?:it|he|she|they|I|you|we|there|the|that|this|because|since|as|not)\b)(?-i:[a-z]))"
_LEADING_VERDICT = re.compile(rf"[\s*]*(?:(?:Answer|A):[\s*]*)?(yes|{_NO}|true|false)\b", re.IGNORECASE)
_CLOSING_VERDICT = re.compile(
    r"(?:[,:.=] |\n|\b(?:so|is|evaluates to) )[*`]*(not )?(yes|no|true|false)\b[*`.!]*$", re.IGNORECASE
)
_PASSING_VERDICT = re.compile(r"(?:\w+, )?\**(yes|no)\**,|.*\*\*(yes|no|true|false)\*\*", re.IGNORECASE)
_ROOTS = re.compile(r"\b([a-z]) ?= ?[^\s=,]+(?:(?:,|,? and|,? or) \1 ?= ?[^\s=,]+)+$")
_INDEX = re.compile(r"[a-zA-Z}][\^_]\{?-?\Z")  # what comes before the 2 of m/s^2
_SPELLED = re.compile(SPELLED)
_WHO = re.compile(r"\b(?:[Ww]ho|[Ww]hich(?: of the(?: two)?| \w+)) ([^.?\n]{1,100})\?")
_COMPARISON = re.compile(
    r"\b(?:[Ww]ho|Which)\b[^.?]*?"
    r"\b(more|most|less|least|first|last|[a-z]{3,}e(?:r|st)(?=[?,:]| than\b)|fewe(?:r|st))\b[^?]*\?\s*$"
)
_PROPER_NAME = re.compile(
    r"\b(?!(?:The|An?|So|Thus|Hence|Therefore|Then|There|It|He|She|They|With|In|At|Since|As|If)\b)"
    r"[A-Z][\w-]++(?: (?:of |the |de |van )?[A-Z][\w-]++){0,3}+(?!')"
)
_CAPITAL = r"(?!(?:So|Thus|Hence|Therefore|Then|He|She|They|It|Nobody|Who)\b)[A-Z][\w'-]*"
_SUBJECT = rf"(?:^|[,:] |\b(?i:so|thus|hence|therefore|then|that) )({_CAPITAL}(?: {_CAPITAL}){{0,3}})"
_BOLD = re.compile(r"\*\*([^*\n]{1,100}?)(?<![:.])\*\*(?!:)")
_QUOTED = re.compile(r'[ :]["“]([^"”]+)["”]?$')
_NAME = re.compile(
    r" (?:is|was|are|were|by) ((?:the )?[A-Z][\w'.-]*(?: (?:of |the |de |van )?[A-Z][\w'.-]*){0,4})$"
)


def guess_by_kind(reply: str, question: Question) -> FoundAnswer:
    if label := _listed_label(reply, question):
        return FoundAnswer(answer_in(Statement(label, whole=True), question), True)
    return (_BY_KIND.get(question.kind, last_result) if question.text else _anything)(reply, question)


def _listed_label(reply: str, question: Question) -> str | None:
    """The last line, or what follows its heading, if the question lists those words among others."""
    if question.kind not in ("yes_no", "text") and not (question.wants_number and "\n" in question.text):
        return None
    words = reply[-200:].rpartition("\n")[2].rpartition(": ")[2].strip("*`\"'. ")
    if not re.fullmatch(r"[^\W\d]{2,}(?:[ -][^\W\d]+){0,2}", words):
        return None
    listed = rf"(?:,|\bor|/) ?\W?{words}\W?(?:[,/).:?\n]| or |$)|\b{words}\W?(?:,| or | ?/)"
    return words if re.search(listed, question.text, re.IGNORECASE) else None


def _anything(reply: str, question: Question) -> FoundAnswer:
    if verdict := re.match(r"\**(yes|no)\**(?:[.!]?\**$|[,.!]\D*$)", reply, re.IGNORECASE):
        return FoundAnswer(verdict[1], True)
    if letter := re.fullmatch(r"\(?([A-J])\)?\.?", reply):
        return FoundAnswer(letter[1], True)
    return FoundAnswer(last_number(reply, question), False)


def verdict_in(reply: str, question: Question) -> FoundAnswer:
    is_expression = re.match(r"(?:True|False) (?:and|or)\b", reply)
    if not is_expression and (leading := _LEADING_VERDICT.match(reply)):
        return FoundAnswer(answer_in(Statement(leading[1]), question), True)
    if closing := _CLOSING_VERDICT.search(reply[-40:]):
        is_no = (closing[2].lower() in ("no", "false")) != bool(closing[1])
        return FoundAnswer(question.verdicts[is_no], True)
    if verdict := _PASSING_VERDICT.match(last_sentence(reply)):
        return FoundAnswer(answer_in(Statement(verdict[1] or verdict[2]), question), False)
    return NO_ANSWER


def last_result(reply: str, question: Question) -> FoundAnswer:
    if answer := _bare_reply(reply, question):
        if re.search(r"\d|\\", answer):
            # A number picked out of a sentence is a guess; a reply that is nothing else is not.
            return FoundAnswer(answer, to_number(answer) is None or to_number(reply) is not None)
        # The wording only suggests a number, so a reply of one word stands.
        if question.kind == "number" and len(answer.split()) == 1:
            return FoundAnswer(answer, False)
    # Roots come several at a time: "so x = 2 or x = -2".
    if roots := _ROOTS.search(last_sentence(reply).replace("$", "")):
        return FoundAnswer(answer_in(Statement(roots[0]), question), False)
    if question.kind == "count" and not re.search(r"\d", reply):
        said = [spelled_value(words) for words in _SPELLED.findall(last_sentence(reply))]
        new = [number for number in said if number not in numbers_in(question.text)]
        return FoundAnswer(str(new[0]) if len(new) == 1 else None, False)
    return FoundAnswer(last_number(reply, question), False)


def _moment(reply: str, question: Question) -> FoundAnswer:
    for last in deque((DATE if question.kind == "date" else TIME).finditer(reply[-2000:]), maxlen=1):
        return FoundAnswer(answer_in(Statement(last[0], whole=True), question), last[0] == reply.rstrip("."))
    return _text(reply, question)


def _list(reply: str, question: Question) -> FoundAnswer:
    """The closing list or line, if it is made of the question's own words."""
    lines = [line for line in reply[-2000:].splitlines() if line.strip("` ")]
    closing = joined(listed_items(lines[::-1])[::-1]) or re.split(": | (?:is|are) ", "".join(lines[-1:]))[-1]
    words = {word for word in words_of(closing[:MAX_ANSWER].replace(",", ", ")) if word.isalnum()}
    given = set(words_of(question.text.replace(",", ", ")))
    if len(words) > 1 and len(closing) <= MAX_ANSWER and words <= given:
        return FoundAnswer(answer_in(Statement(closing), question), closing == reply)
    return last_result(reply, question) if re.search(r"\d", question.text) else NO_ANSWER


def _symbols(reply: str, question: Question) -> FoundAnswer:
    last_line = reply[-MAX_ANSWER:].rstrip("`\n ").rpartition("\n")[2]
    symbols = re.split(r"^\D*: | (?:is|are|need) ", last_line)[-1]
    if any(map(str.isalnum, symbols)):
        return _text(reply, question) if "\n" not in reply else NO_ANSWER
    return FoundAnswer(answer_in(Statement(symbols), question), symbols == reply)


def _text(reply: str, question: Question) -> FoundAnswer:
    sentence = last_sentence(reply)
    set_off = _BOLD.findall(reply[-300:].rpartition("\n")[2]) or _QUOTED.findall(sentence)
    if names := set_off or _subjects(sentence, question.text[-500:]) or _NAME.findall(sentence):
        return FoundAnswer(answer_in(Statement(names[-1], whole=True), question), False)
    if answer := _bare_reply(reply, question):
        return FoundAnswer(answer, isinstance(value_of(answer), Words) or last_result(reply, question).marked)
    asks_who = re.search(r"\bWho\b[^.?]*\?\s*$", question.text[-200:])
    return NO_ANSWER if asks_who else FoundAnswer(last_number(reply, question), False)


def _subjects(sentence: str, question: str) -> list[str]:
    """The name that an echo of the question follows, as in "Ben is younger", or that wins its comparison.

    The winner is the nearest name before the word that compares, or else the next after it.
    """
    for asked in _WHO.findall(question)[-1:]:
        if names := re.findall(rf"{_SUBJECT} {re.escape(asked)}(?:$|,| (?:than|with|at|by)\b)", sentence):
            return names
    said = (compared := _COMPARISON.search(question)) and re.search(rf"\b{compared[1]}\b", sentence)
    if not said or NEGATION.search(sentence) or " or " in sentence:
        return []
    given = [name for name in _PROPER_NAME.finditer(sentence) if name[0].lower() in question.lower()]
    before = [name[0] for name in given if name.end() < said.start()]
    return before or [name[0] for name in given if name.start() == said.end() + 1]


def _bare_reply(reply: str, question: Question) -> str | None:
    if len(reply) > MAX_ANSWER or "\n" in reply or len(reply.split()) > MAX_BARE_WORDS:
        return None
    is_cut = re.search(r"[-+*/=,]$", reply.removesuffix("**"))
    return None if is_cut or len(last_sentences(reply)) > 1 else answer_in(Statement(reply), question)


def last_number(reply: str, question: Question) -> str | None:
    """The result in the last sentence that has numbers: in "42 marbles in her 3 bags" it is not the last."""
    latest = deque(NUMBER.finditer(reply), maxlen=8)
    numbers = [each for each in latest if not _INDEX.search(reply, max(each.start() - 4, 0), each.start())]
    if not numbers:
        return None
    last = numbers[-1]
    closing = [each for each in numbers if not re.search(r"[.!?] |[\n=]", reply[each.end() : last.start()])]
    if len(closing) > 1 and not re.search(r"[-+*/×] ?$", reply[max(0, last.start() - 2) : last.start()]):
        bold = [each for each in closing if reply[: each.start()].endswith("**")]
        printed = [*map(to_number, re.findall(r"```output\n(.{1,100})\n```", reply)[-1:])]
        shown = [each for each in closing if to_number(numeral_of(each) or "") in printed]
        new = [each for each in closing if to_number(numeral_of(each) or "") not in numbers_in(question.text)]
        last = (bold or shown or new or closing)[-1]
    return number_at(last, question)


_BY_KIND: dict[Kind, Callable[[str, Question], FoundAnswer]] = {
    "yes_no": verdict_in,
    "date": _moment,
    "time": _moment,
    "list": _list,
    "symbols": _symbols,
    "text": _text,
}
