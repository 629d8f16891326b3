"""Which label of a fixed set, or which point of a scale, a piece of text gives."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mgv_llm.answers.demands import same_answer
from mgv_llm.answers.guesses import (
    verdict_in,
)
from mgv_llm.answers.notation import MAX_ANSWER, PROSE, undecorated
from mgv_llm.answers.numerals import NUMBER, SPELLED, numeral_of, spelled_value
from mgv_llm.answers.questions import Question
from mgv_llm.answers.statements import FoundAnswer, Statement
from mgv_llm.answers.words import NEGATION, first_sentence, last_sentences, unprinted, words_of

_REASON = re.compile(r"[,;:]| \(| [-—] | (?:because|since|as|rather than|instead of) ")
_CORRECTION = re.compile(r"(?:it is )?not [^,;]{1,60}?(?:,? but|[,;] it(?: is|'s)) (.+)", re.IGNORECASE)
_NEXT_CLAUSE = re.compile(r"[,;] | \(| [-—] (?!\d)| (?:because|since|as|for) ")


def label_in(text: str, labels: Sequence[str]) -> str | None:
    """The label that the text is, that it starts with before giving a reason, or that it alone mentions."""
    line = unprinted(undecorated(text[:MAX_ANSWER]))
    sentence = undecorated(first_sentence(line))
    if (
        label := exact_label(text.strip(), labels)
        or exact_label(line, labels)
        or exact_label(sentence, labels)
    ):
        return label
    opening, *rest = _REASON.split(sentence)
    label = exact_label(undecorated(opening), labels)
    if label is None:
        if correction := _CORRECTION.match(sentence):
            return label_in(correction[1], labels)
        is_determiner = re.search(r"\b[Nn]o [a-z]", sentence)  # "There is no way to tell" is not a no
        return mentioned(sentence, {x: x for x in labels if not (is_determiner and x.lower() == "no")})
    is_list = any(exact_label(re.sub(r"^\s*(?:and|or) ", "", each).strip(), labels) for each in rest[:1])
    return None if is_list else label


def exact_label(text: str, labels: Sequence[str]) -> str | None:
    """The label that differs from the text in no more than case, punctuation and brackets around it."""
    if text in labels:
        return text
    words = words_of(re.sub(r"^[(\[<]+|[)\]>]+$", "", text))
    alike = [label for label in labels if words and words_of(label) == words]
    return alike[0] if len(alike) == 1 else None


def mentioned(sentence: str, texts: Mapping[str, str]) -> str | None:
    """The key of the only text whose words the sentence holds and does not deny."""
    words = f" {' '.join(words_of(sentence[:MAX_ANSWER]))} "
    spoken = {key: f" {' '.join(words_of(text[:MAX_ANSWER]))} " for key, text in texts.items()}
    held = {key: text for key, text in spoken.items() if re.search(r"[^\W\d]{2}", text) and text in words}
    # "Carbon dioxide" also holds "carbon".
    longest = max(held, key=lambda key: len(held[key]), default=None)
    if longest is None:
        return None
    rest = words.replace(held[longest], " ")
    is_denied = NEGATION.search(rest) or ("n't" in sentence and "n't" not in texts[longest])
    return None if is_denied or any(text in rest for text in held.values()) else longest


def rating_in(text: str, points: Sequence[str]) -> str | None:
    """The only point of the scale in the text's first clause that has a number, the scale itself apart."""
    low, high = re.escape(points[0]), re.escape(points[-1])
    sentence = undecorated(first_sentence(text[:MAX_ANSWER])).lower()
    if not re.search(r"\d", sentence):
        sentence = re.sub(SPELLED, lambda words: str(spelled_value(words[0])), sentence)
    scale = rf"(?:(?<![\d.]){low} ?(?:-|to|and)|/|\bof) ?{high}(?!\.?\d)|\b{high}-point"
    for clause in _NEXT_CLAUSE.split(re.sub(scale, " ", sentence)):
        if numbers := [numeral_of(number) for number in NUMBER.finditer(clause)]:
            return numbers[0] if len(numbers) == 1 and numbers[0] in points else None
    return None


_SCORE = re.compile(r"\b(?:score|rating|grade)\**(?::| is| of|\"?:)[\s*]*(\S[^\n]{0,60})", re.IGNORECASE)
_HEADING = re.compile(r"^[^.:]{1,30}: ")
_SIGN_OFF = re.compile(r"(?:please )?(?:let me know|(?:I )?hope th(?:is|at)|feel free)\b", re.IGNORECASE)
_FIELD = re.compile(r'": ?"([^"]+)"')
_RATES = re.compile(r"\b(?:give|rate|out of|scale|stars?)\b|\d/\d", re.IGNORECASE)


def stated_label(statement: Statement, question: Question) -> str | None:
    return label_in(statement.text, question.labels)


def stated_rating(statement: Statement, question: Question) -> str | None:
    return rating_in(statement.text, question.labels)


def guess_label(reply: str, question: Question) -> FoundAnswer:
    """The label that is a line, a JSON field or the first sentence; else one that the reply's end gives."""
    labels = question.labels
    if question.kind == "yes_no":
        verdict = verdict_in(reply, question)
        return replace(verdict, answer=label_in(verdict.answer, labels)) if verdict.answer else verdict
    lines = [line for line in reply[-2000:].splitlines() if line.strip("`#* ")]
    opening = first_sentence(reply[:MAX_ANSWER])
    for places in (
        lines[-1:],
        [reply.partition("\n")[0]],
        [*lines, *_FIELD.findall(reply[-2000:])],
        [opening],
    ):
        if len(named := {label for place in places if (label := _named_label(place, labels))}) == 1:
            return FoundAnswer(named.pop(), True)
    sentence = next((each for each in last_sentences(reply) if not _SIGN_OFF.match(each)), "")
    return FoundAnswer(label_in(sentence, labels) or label_in(sentence.rpartition(": ")[2], labels), False)


def _named_label(line: str, labels: tuple[str, ...]) -> str | None:
    """The label that is the whole line, or all that follows a heading such as "Category:"."""
    line = undecorated(line[:MAX_ANSWER].strip("`#* "))
    return exact_label(undecorated(_HEADING.sub("", line)), labels)


def guess_rating(reply: str, question: Question) -> FoundAnswer:
    """The point that is called the score, or else that of the last sentence."""
    points = question.labels
    if named := _SCORE.findall(reply[-2000:]):
        return FoundAnswer(rating_in(named[-1], points), True)
    for line in (reply.rpartition("\n")[2], reply.partition("\n")[0]):
        if not PROSE.search(line) and (point := rating_in(line, points)):
            return FoundAnswer(point, True)
    sentences = [each for each in last_sentences(reply) if re.search(r"\d", each)]
    headed = [each for each in sentences[-1:] if _HEADING.sub("", each) in points]  # as in "Clarity: 8"
    sentences = [each for each in sentences if _RATES.search(each)] or headed or sentences
    return FoundAnswer(rating_in(sentences[0], points) if sentences else None, False)


def same_choice(answer: str, other: str, question: Question) -> bool:
    """Two options or labels are the same only if they name the same one."""
    if question.labels:  # "1" and "1.0", or "US" and "us", may be two labels
        labels = exact_label(answer, question.labels), exact_label(other, question.labels)
        if None not in labels:
            return labels[0] == labels[1]
    texts = question.choices
    if answer in texts and other in texts:  # a file may offer one text twice
        return texts[answer] == texts[other] and bool(texts[answer] or answer == other)
    return same_answer(answer, other, question)
