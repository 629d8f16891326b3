"""The places where a reply states its answer. What each says is read elsewhere."""

import json
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from mgv_llm.answers.questions import Question
from mgv_llm.answers.text import MAX_ANSWER, boxes, first_sentence

# Only the last markers are read, each for a bounded length, which keeps any input linear.
_MAX_MARKERS = 32

_FOREIGN_ANSWER = (
    "antwort|réponse|respuesta|resposta|risposta|antwoord|odpowiedź|ответ|відповідь|jibu|jawaban(?:nya)?|cevap"
    "|đáp án|উত্তর|उत्तर|సమాధానం|الإجابة|الجواب|απάντηση|svaret|vastaus|odpověď|răspunsul|پاسخ|תשובה"
    "|richtige option|opción|вариант"
)
_FOREIGN_FINAL = "finale?|correcte|correcta|correta|corretta|sahihi"
_FOREIGN_IS = "lautet|ist|este?|es|on|je|é|è|is|to|ni|är|er|είναι|adalah|là|হল|হলো|है|هي|هو|[-—]"
# "The answer is", which the answer follows at once.
_FOREIGN_PHRASE = (
    rf"\b(?:{_FOREIGN_ANSWER})(?: (?:{_FOREIGN_FINAL}))? (?:{_FOREIGN_IS})(?=[ :])(?: (?:also|donc))?"
    r"(?: la(?: opción| réponse)?(?= \(?[A-Z]\b))?"
    r"|(?:答案|正确选项|正確選項)(?:应该|应)?(?:是|为|為|:|选)|(?:故|所以|因此|应|應)[选選]择?|(?:答え|正解)は、?"
    r"|(?:정답|답)은|คำตอบคือ"
)
# "Answer:", which may also open a worked solution.
_FOREIGN_LABEL = (
    rf"(?:\b(?:{_FOREIGN_ANSWER})(?: (?:{_FOREIGN_FINAL}))?|答え?|回答|正解|정답|답변?|คำตอบ)\**+ ?:|【答案】"
)

_IS = r"(?:is|are|(?:would|should|will|must|might|has to|(?:appears|seems) to) be)\b"
_MARKER = re.compile(
    # For speed, first rule out the places where no marker starts: at a space or a digit, or inside a word.
    r"(?![ \d]|\B[a-z])(?:"
    r"(?P<hashes>####(?!#))"
    r"|(?P<key>[\"'](?:final[_ ]?)?(?:answer|choice|label)[\"']\s?:)"
    r"|(?P<phrase>\b(?:(?:the|my|our|final|correct|right|best|likely) answers?"
    r"|(?:correct|best|right) (?:option|choice)s?)"
    rf"(?: to (?:the|this|your) (?:question|problem)| here| \([^()\n]{{1,30}}\))?\*{{0,3}} {_IS}"
    rf"|^answer {_IS}|<\|begin_of_box\|>|\\boxed(?= +\w)|{_FOREIGN_PHRASE})"
    r"|\b(?:answer(?: \([^()\n]{1,30}\))?|(?:correct|final) (?:option|choice))\*{0,3} ?(?:[:=]|[-—] )"
    r"|\bfinal answer\*{0,3}$|<answer>"
    rf"|(?-i:^A:(?![^\n]{{0,200}}\nB:))|{_FOREIGN_LABEL})",
    re.IGNORECASE | re.MULTILINE,
)
# "If it were 3, the answer would be 9" is about another question. After a box, so is any such aside.
_SUPPOSING = re.compile(r"\b(?:[Ii]f [^.\n]*\b(?:were|had)|[Oo]therwise)\b")
_ASIDE = re.compile(
    r"^\W*(?:\(|note\b|had\b|were\b|remark|for\b|under\b|when\b)"
    r"|\b(?:if|unless|otherwise|assuming|allow(?:ed|ing)|without|which case)\b"
    r"|\b(?!is |get |gives )\w+ (?:this|the|our|my|that) answer\**:|answer is (?:verified|confirmed|checked)",
    re.IGNORECASE,
)
CORRECTION = re.compile(
    r"\b(?:wait|hmm+|actually|oops|sorry|wrong|incorrect|mistake|error|slip|correction|corrected|forgot"
    r"|mis(?:read|counted|calculated)|re(?:check|consider|do|think)|fails?\b|should be|not right|no[,.!]"
    r"|(?:problem|question) (?:says|asks))",
    re.IGNORECASE,
)
_LEAD = re.compile(r"(?:[\s:]|as follows\b|\*{2,3}(?=\s)|```\w*\n|(?:\\\[|\$\$)(?=\s*\n))*+")
_TYPESETTING = re.compile(r"\\(?:q?quad|text|A?boxed|[ ,;!()\[\]\\])|[${}*&~]")
_CONNECTIVE = re.compile(r"(?=[,;]|and|or)[,;]? ?(?:and|or)? ?(?:[a-z](?:_ ?\d)? ?= ?)?")
# Between two boxes, these show that the later one sums up the earlier, or answers something else.
_NEW_START = re.compile(
    r"\b(?:final|answers?|so|thus|therefore|hence|then|are|result|roots|solutions|gives?|total|check)\b|\?|=.*=",
    re.IGNORECASE,
)
_STRING = re.compile(r'"((?:[^"\\]|\\.)*+)"', re.DOTALL)
_ESCAPE = re.compile(r'\\([\\"/]|u[0-9a-fA-F]{4}|n(?!e[qg]?\b|u\b|abla))?')
_ITEM = re.compile(r" *(?:\d+[.)]|[-*•]) +(\S.*)")
_NUMBERED = re.compile(r"[,;]? (?=\d+[.)] )")
_SHORT = re.compile(r"\W*(?:[A-Z]|(?i:yes|no|true|false))\W*")


@dataclass(frozen=True, slots=True)
class Statement:
    """The line after a marker, or what a box or a JSON field holds, which is `whole`: all of it is answer."""

    text: str
    whole: bool = False
    lines: tuple[str, ...] = ()  # the items of the numbered or bulleted list that starts on this line
    following: str = ""  # this line and those after it, for a literal that runs over several
    closes: bool = False  # it is a JSON field, or the reply ends with it and calls it the answer
    is_field: bool = False  # it is a JSON field, and so never a remark about the answer
    runs_on: bool = False  # it is longer than an answer may be, and `text` is only its start


@dataclass(frozen=True, slots=True)
class FoundAnswer:
    """An answer; `marked` when the text states it as final, and not when it is a guess."""

    answer: str | None
    marked: bool


NO_ANSWER = FoundAnswer(None, False)


def statements(reply: str, question: Question) -> list[Statement]:
    """The statements, the last one first."""
    found = dict(_boxed(reply, question))
    for marker in deque(_MARKER.finditer(reply), maxlen=_MAX_MARKERS):
        following = reply[marker.end() : marker.end() + MAX_ANSWER]
        if marker["key"] and (statement := _field(following)):
            # The other fields of the object are working, wherever they stand.
            found[marker.end() + max(following.find("}"), 0)] = statement
        elif not marker["key"] and (statement := _after(marker, following)):
            found[marker.end()] = statement
    kept: list[int] = []
    for at in sorted(found):
        if not (kept and _is_aside(reply, kept[-1], at, found[kept[-1]].whole)):
            kept.append(at)
    return [found[at] for at in reversed(kept)]


def _is_aside(reply: str, earlier: int, at: int, is_boxed: bool) -> bool:
    """Whether a statement only tests the earlier one, or says what it would be under other rules."""
    before = re.split(r"[.!?] |\n| (?=\([A-Za-z]{2})", reply[max(earlier, at - 200) : at])
    sentence = before[-1] + first_sentence(reply[at : at + 200])
    if len(before) == 1 or "final" in sentence.lower() or CORRECTION.search(reply, earlier, at):
        return False
    is_near = at - earlier < 600
    return bool(_SUPPOSING.search(before[-1]) or (is_boxed and is_near and _ASIDE.search(sentence)))


def ends_in_open_box(reply: str) -> bool:
    """Whether the reply was cut off while giving its answer, which then replaces any earlier one."""
    _, box, rest = reply.rpartition("\\boxed{")
    return bool(box) and "\n" not in rest and not boxes(box + rest) and not re.search(r"\. |\$|\\\)", rest)


def listed_items(lines: list[str]) -> list[str]:
    """The items of the numbered or bulleted list that the lines start with."""
    items = []
    for line in lines:
        if not (item := _ITEM.fullmatch(line)):
            break
        items.append(item[1].strip("*\"' "))
    return items


def _boxed(reply: str, question: Question) -> Iterator[tuple[int, Statement]]:
    """Boxes with only a comma, "and" or "or" between them are one answer.

    Where several values are asked for, so are boxes with short labels. Where one is, only rivals are joined.
    """
    run: list[str] = []
    text, last_end = "", 0
    for start, end in boxes(reply)[-_MAX_MARKERS:]:
        content = reply[start:end].strip()
        if not content:
            continue
        is_near = run and 0 < start - last_end < 160 and content not in run
        gap = " ".join(_TYPESETTING.sub(" ", reply[last_end:start]).split()) if is_near else ""
        is_label = not any(words.search(gap) for words in (_NEW_START, CORRECTION, _ASIDE))
        is_summary = run and "," in content and run[-1] in content
        is_rival = re.match(r",? ?or\b", gap)
        if is_near and _CONNECTIVE.fullmatch(gap):
            is_joined = bool(is_rival) or question.wants_several is not False
        else:
            is_joined = bool(is_near and is_label and not is_summary and question.wants_several)
        if is_joined:
            text = f"{text} {'or' if is_rival else 'and'} {content}"
        else:
            text, run = content, []
        run.append(content)
        last_end = end
        yield start, Statement(text[:MAX_ANSWER], whole=True, runs_on=len(text) > MAX_ANSWER)


def _field(following: str) -> Statement | None:
    following = following.lstrip()
    if quoted := re.match(r"'([^']*)'|(True|False|-?\d[\d.eE+-]*)", following):
        return Statement(quoted[1] or quoted[2] or "", whole=True)
    if string := _STRING.match(following):  # which may be a sentence
        return Statement(_unescaped(string[1]).strip().partition("\n")[0], closes=True, is_field=True)
    try:
        value, end = json.JSONDecoder().raw_decode(following)
    except (ValueError, RecursionError):
        return None
    return None if value is None else Statement(following[:end], whole=True)


def _unescaped(string: str) -> str:
    """Models leave LaTeX's backslashes single in JSON, where some commands would pass for escapes."""
    doubled = _ESCAPE.sub(lambda found: found[0] if found[1] else "\\\\", string)
    return str(json.loads(f'"{doubled}"', strict=False))


def _after(marker: re.Match[str], following: str) -> Statement | None:
    is_full, following = len(following) == MAX_ANSWER, _LEAD.sub("", following, count=1)
    line, is_ended, rest = following.partition("\n")
    if not line or ("\\boxed" in line and boxes(first_sentence(line))):
        return None
    if marker["hashes"] and _is_heading(line, rest):
        return None
    keys = _answer_key(following)
    if not (marker["hashes"] or marker["phrase"] or keys) and _opens_working(line, following):
        return None
    line, items = ", ".join(keys) or line, tuple(keys or listed_items(following.splitlines()))
    is_called_final = "final" in marker.string[max(marker.start() - 8, 0) : marker.end()].lower()
    closes = bool(marker["phrase"] or is_called_final) and not rest.strip()
    text = line.partition("</answer>")[0]
    return Statement(text, False, items, following, closes, runs_on=is_full and not is_ended)


def _answer_key(following: str) -> list[str]:
    """The letters or verdicts of "1. B 2. A", on one line or on several."""
    items = listed_items(_NUMBERED.sub("\n", following).splitlines()) if following[:1] == "1" else []
    is_key = len(items) > 1 and all(map(_SHORT.fullmatch, items))
    return [item.strip("().") for item in items] if is_key else []


def _is_heading(line: str, rest: str) -> bool:
    """`####` also starts a Markdown heading, unless a number, an option's letter or a yes follows."""
    if rest.strip() and (re.match(r"\**\d+[.)] \S", line) or not re.match(r"[-$*\\]*\d", line)):
        return not _SHORT.fullmatch(line)
    return bool(re.match(r"\**\d+[.)] [A-Z*]", line))


def _opens_working(line: str, following: str) -> bool:
    """ "Answer:" also opens a worked solution, whose first sentence is not its result."""
    first = first_sentence(line)
    is_bare = len(first.split()) <= 3 and not re.match(r"\d+\. \S", line) and "=" not in first
    is_verdict = re.match(r"\W*(?:(?i:yes|no|true|false)[,;:]|\(?[A-Z]\))", first)
    return not is_bare and not is_verdict and bool(re.search(r"\d", following[len(first) :]))
