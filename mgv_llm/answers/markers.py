"""Answers that a text states as final."""

import re
from collections import deque

from mgv_llm.answers.notation import MAX_ANSWER, boxes, undecorated
from mgv_llm.answers.numerals import NUMBER, SPELLED, as_numeral, numeral_of, spelled_value

# Only the last markers are read, each for a bounded length, which keeps any input linear.
_MAX_MARKERS = 32
_MAX_WORDS = 8

_MARKER = re.compile(
    r"(?P<hashes>####(?!#))"
    r"|(?P<phrase>\b(?:(?:the|my|our|final|correct|right) answer|correct (?:option|choice))"
    r"(?: to (?:the|this|your) (?:question|problem))?\*{0,2} (?:is|would be|should be|will be|must be)\b:?"
    r"|^answer is\b:?|答案(?:是|为|為|:|选):?)"
    r"|\banswer\*{0,2} ?[:=]|\bfinal answer\*{0,2}$|<answer>|(?-i:^A:(?![^\n]{0,200}\nB:))",
    re.IGNORECASE | re.MULTILINE,
)
_SENTENCE_END = re.compile(r"(?<!\bRs)(?<!\b(?:St|Mr|Dr))(?<!\.[A-Z])[.!?](?:\*\*)?(?:\s|$)|[。，]|</answer>")
_ASIDE = re.compile(r",? (?:because|since|which|as|so|given|i\.e)\b|; |(?:,| -) (?=[a-z]{2})| \((?=[a-z]{3})")
_LETTER = re.compile(r"(?:(?i:option|choice) )?(?:\(([A-Ja-j])\)|([A-J])(?:[):,]|$| [(-]| because| since))")
_YES_NO = re.compile(r"(yes|no|true|false)(?:$|[,;:]| -)", re.IGNORECASE)
_HEDGE = re.compile(
    r"(?:about|approximately|around|roughly|exactly|just|simply|therefore|thus|equal to|[≈~]),? ?"
)
_NO_ANSWER = re.compile(
    r"(?:not|correct|incorrect|wrong|right|as follows|unclear|unknown|given|below|the same|the following"
    r"|let|we|i|to|first|step|here|in the|sorry|(?:final )?answer|solution|explanation|conclusion)\b"
    r"|<|.*[:?]$",
    re.IGNORECASE,
)
_MATHEMATICS = re.compile(
    r"\\[a-z{]|[\^√π]|\d[a-z]\b|\d:\d|^[(\[{].*,.*[)\]}]$|\w ?[+*] ?\w|\d, -?\d|\d - \w"
)
_PROSE = re.compile(r"(?<![\\a-zA-Z{])(?!sqrt|sin|cos|tan|log)[a-zA-Z]{3,}")


def stated_answer(text: str) -> str | None:
    """The last answer that follows a marker. Words do not override an earlier box or number."""
    found: list[tuple[int, str | None, bool]] = []
    for start, end in boxes(text)[-_MAX_MARKERS:]:
        if end - start <= MAX_ANSWER:
            found.append((start, bare(text[start:end]), True))
    for marker in deque(_MARKER.finditer(text), maxlen=_MAX_MARKERS):
        if answer := _after(marker, text[marker.end() : marker.end() + MAX_ANSWER]):
            is_firm = not _PROSE.search(answer) or bool(_YES_NO.match(answer))
            found.append((marker.end(), answer, is_firm))
    ranked = [(is_firm, position, answer) for position, answer, is_firm in found if answer]
    return max(ranked)[2] if ranked else None


def bare(answer: str) -> str:
    """An answer known to be whole, in its plain spelling."""
    answer = undecorated(answer)
    if letter := re.fullmatch(r"\(([A-Ja-j])\)|([A-J])\)", answer):
        return (letter[1] or letter[2]).upper()
    return as_numeral(re.sub(r"^[a-zA-Z] ?= ?", "", answer)) or answer


def short_answer(line: str) -> str | None:
    """The answer that a line starts with: an option's letter, yes or no, mathematics or a few words."""
    sentence = undecorated(_SENTENCE_END.split(line, maxsplit=1)[0])
    if hedge := _HEDGE.match(sentence):
        sentence = sentence[hedge.end() :]
    if letter := _LETTER.match(sentence):
        return (letter[1] or letter[2]).upper()
    if verdict := _YES_NO.match(sentence):
        return verdict[1]
    if not sentence or _NO_ANSWER.match(sentence):
        return None
    # Working in brackets may follow a number, as in "5 (2 + 3)".
    if numeral := as_numeral(re.sub(r" \([^()]*\)$", "", sentence)):
        return numeral
    if formula := re.match(r"[\s*]*(?:\$\$?(?=[^$]*\$(?!\d))([^$]+)\$|\\[(\[](.+?)\\[)\]])", line):
        sentence = undecorated(formula[1] or formula[2])
    if _PROSE.search(sentence):
        sentence = _ASIDE.split(sentence, maxsplit=1)[0]
    left, _, right = sentence.rpartition("=")
    if left and NUMBER.search(left) and (number := NUMBER.match(right.strip())) and _PROSE.search(sentence):
        return numeral_of(number)
    if left and (numeral := as_numeral(right.strip())):
        return numeral
    head = _PROSE.split(sentence, maxsplit=1)[0].rstrip(" ,(")
    if _MATHEMATICS.search(head):
        return bare(head)
    if number := NUMBER.match(sentence):
        return numeral_of(number)
    if spelled := re.match(SPELLED + r"(?= [a-z]+s$)", sentence):
        return str(spelled_value(spelled[0]))
    numbers = list(NUMBER.finditer(sentence))
    is_name = all(word[0].isupper() or word.isdigit() for word in sentence.split())
    if len(numbers) == 1 and not is_name and _PROSE.search(sentence):
        return numeral_of(numbers[0])
    is_short = len(sentence.split()) <= _MAX_WORDS and (is_name or not numbers or not _PROSE.search(sentence))
    return sentence if is_short and any(map(str.isalnum, sentence)) else None


def _after(marker: re.Match[str], following: str) -> str | None:
    following = re.sub(r"^[\s:]*(?:\*\*\s)?\s*(?:(?:\\\[|\$\$)\s*\n)?", "", following).lstrip()
    line, _, rest = following.partition("\n")
    if "\\boxed" in line and boxes(_SENTENCE_END.split(line, maxsplit=1)[0]):
        return None
    if (
        marker["hashes"]
        and rest.strip()
        and (re.match(r"\**\d+[.)] \S", line) or not re.match(r"[-$*\\]*\d", line))
    ):
        # A Markdown heading, unless it is as short as an option's letter or a yes.
        return bare(line) if _LETTER.fullmatch(line.strip()) or _YES_NO.fullmatch(line.strip()) else None
    if marker["hashes"] and re.match(r"\**\d+[.)] [A-Z*]", line):
        return None
    if not marker["hashes"] and not marker["phrase"]:
        # "Answer:" also opens a worked solution, whose first sentence is not its result.
        first, *others = _SENTENCE_END.split(following.replace("\n", ". "), maxsplit=1)
        is_bare = len(first.split()) <= 3 and not re.match(r"\d+\. \S", line) and "=" not in first
        if not is_bare and not _YES_NO.match(first) and re.search(r"\d", "".join(others)):
            return None
    return short_answer(line)
