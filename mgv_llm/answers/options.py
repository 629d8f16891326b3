"""The options, labels or scale that a question's own wording offers."""

import re
from dataclasses import dataclass

from mgv_llm.answers.form import AnswerForm
from mgv_llm.answers.text import MAX_ANSWER, ends_of, plain_characters

_LABEL = re.compile(
    r"\(([A-Za-z])\)|(?<![^\s,;:?？\['\"])([A-Za-z])(\)|、|[.:](?=\s)|(?<=\n[A-Z])\.(?![A-Z]\.))"
)
# As contests print them: \textbf{(A) }10\qquad\textbf{(B) }12
_TYPESET_LABEL = re.compile(
    r"(?:\\q?quad ?)?(?:\\item ?\[\(?|(?:(?<!\\)\()?\\(?:text(?:bf|rm)?|math(?:rm|bf)) ?\{ ?\(?)"
    r"([A-E])(?:[).](?:\\? )*[]}]|\}\)|\])(?:\\? |[&~])*"
)
_TYPESETTING = re.compile(r"(?:[,;&\s]|\\\\|\\q?quad|\\end\{\w+\*?\})+$")
_LIST_AFTER_QUESTION = re.compile(
    r"(?:\?|(?i:question) ?\d[^\n]{0,500})[ \t]*+\n\s*+(?i:(?:answer )?(?:options|choices):\s*+)?"
    r"\(?A[).:] [^\n]{0,1000}?\s\(?B[).:] "
)
_ANSWERED = re.compile(r"\banswer ?(?::|is\b)|^A: (?!.*\nB: )", re.IGNORECASE | re.MULTILINE)
_HEADING = re.compile(r"(?:answer )?(?:choices|options) ?:\Z", re.IGNORECASE)
_TASK = re.compile(r"(?:find|compute|calculate|determine|show|prove|evaluate|solve|explain)\b", re.IGNORECASE)
# What follows "Find the least n such that" are conditions, however they are lettered.
_BEFORE_CONDITIONS = re.compile(
    r"\b(?:find|count|determine|compute|how many)\b[^.?\n]*"
    r"\b(?:such that|for which|satisf\w+|conditions|properties|rules)[:,]?\Z",
    re.IGNORECASE,
)
# A question that only follows a lettered list, and does not speak of choosing, is about the things listed.
_ASKS_FIRST = re.compile(r"\?|\b(?:Wh(?:ich|at)|How|Find|(?i:choose|choices|options|pick|select))\b")
_ASKS_AFTERWARDS = re.compile(
    r"(?:[.;] |\n) *(?:(?:[^.,?\n]{1,30}, )?(?i:what|how|find|compute|calculate|determine))\b"
    r"(?![^.?]*\b(?i:answer|option|choice|letter|correct|best|these|above|\w+est|most|least)\b)"
)
# Wording that makes sense only while each option keeps its place.
_REFERS_TO_OPTIONS = re.compile(
    r"(?i:\b(?:above|below|previous|preceding|former|latter|both|neither|either|(?:all|none|any) of th\w+"
    r"|options?|choices?|answers)\b)|\b[A-J]\)?(?:,| and| or| &) \(?[A-J]\b|以上|上述"
)
_NAMES_A_LETTER = re.compile(
    r"(?i:\b(?:option|choice|answer|letter|pick|choose|say)) [\"'(]?[A-J]\b(?![,/]| or\b)"
)
_CLOSING_WORDS = 200  # characters that may follow options which stand inside a line

Run = list[re.Match[str]]


@dataclass(frozen=True, slots=True)
class FoundOptions:
    """Lettered options that a question's text seems to hold."""

    stem: str  # the question without them
    texts: tuple[str, ...]
    are_numbers: bool
    is_firm: bool  # else they may be conditions or claims, which the question is about


def find_options(question: str) -> FoundOptions | None:
    question = plain_characters(question)
    if "\\" in question and (typeset := _TYPESET_LABEL.search(question)):
        labelled = _TYPESET_LABEL.sub(r" (\1) ", question[typeset.start() :])
        question = question[: typeset.start()].rstrip("$ \n") + "\n" + labelled.strip("$ \n")
    if not (run := _labels(question)):
        return None
    ends = [label.start() for label in run[1:]] + [len(question)]
    texts = [question[label.end() : end].strip() for label, end in zip(run, ends, strict=True)]
    texts[-1], _, rest = texts[-1].partition("\n")
    stem, in_capitals = question[: run[0].start()].rstrip(), run[0][0].isupper()
    are_givens = _ASKS_AFTERWARDS.search(f"{texts[-1]}\n{rest}") and not _ASKS_FIRST.search(stem)
    if are_givens or _BEFORE_CONDITIONS.search(stem[-300:]):
        return None
    if _are_parts(stem, texts, is_listed=in_capitals and _opens_line(run[-1])):
        return None
    texts = [_TYPESETTING.sub("", text) if len(text) < MAX_ANSWER else text for text in texts]
    are_numbers = 2 * sum(bool(re.match(r"\W*(?:\d|\\)", text)) for text in texts) > len(texts)
    is_last = "?" not in rest and (_opens_line(run[0]) or len(rest) < _CLOSING_WORDS)
    is_firm = is_last and (in_capitals or are_numbers)
    return FoundOptions(f"{_HEADING.sub('', stem)}\n{rest}", tuple(texts), are_numbers, is_firm)


def rotated(question: str, steps: int) -> str | None:
    """The question with each option's text moved on by `steps` places. None if that may change its sense."""
    found, run = find_options(question), _labels(question)
    is_one_list = run and _lists_of_options(question) <= 1
    if not (found and found.is_firm and is_one_list) or _NAMES_A_LETTER.search(found.stem):
        return None
    ends = [*(label.start() for label in run[1:]), f"{question}\n".index("\n", run[-1].end())]
    slots = [question[label.end() : end] for label, end in zip(run, ends, strict=True)]
    texts = [slot.strip().rstrip(",;") for slot in slots]
    runs_on = not _opens_line(run[-1]) and ". " in texts[-1]  # into the next sentence of the question
    if runs_on or any(not text or "\n" in text or _REFERS_TO_OPTIONS.search(text) for text in texts):
        return None
    moved = (
        label[0] + slot.replace(texts[place], texts[(place - steps) % len(texts)], 1)
        for place, (label, slot) in enumerate(zip(run, slots, strict=True))
    )
    result = question[: run[0].start()] + "".join(moved) + question[ends[-1] :]
    again, cut = find_options(result), -steps % len(found.texts)
    return result if again and again.texts == found.texts[cut:] + found.texts[:cut] else None


def _lists_of_options(question: str) -> int:
    """How many lists of options follow the last worked example. Each must start a line, after a question."""
    starts = [*_LIST_AFTER_QUESTION.finditer(question)]
    if len(starts) < 2:
        return len(starts)
    answered = [found.end() for found in _ANSWERED.finditer(question, starts[0].end(), starts[-1].start())]
    return sum(start.start() >= max(answered, default=0) for start in starts)


def _labels(question: str) -> Run:
    """The options' labels. Those that open lines win over labels inside their texts."""
    labels = [label for label in _LABEL.finditer(question) if not _closes_a_bracket(label)]
    anywhere = _last_run(question, labels)
    lined = _last_run(question, list(filter(_opens_line, labels)))
    if not lined or not anywhere:
        return lined or anywhere
    continues = anywhere[0] is lined[0] and len(anywhere) > len(lined)
    follows = "\n" in question[lined[-1].end() : anywhere[0].start()]
    return anywhere if continues or follows else lined


def _closes_a_bracket(label: re.Match[str]) -> bool:
    """Whether it closes a bracket, as the a) of (b - a) does."""
    before = label.string[max(0, label.start() - 40) : label.start()]
    return label[3] == ")" and label[2].islower() and bool(re.search(r"\([^()\n]*$", before))


def _opens_line(label: re.Match[str]) -> bool:
    return label.string[max(0, label.start() - 20) : label.start()].rstrip(" \t").endswith("\n")


def _last_run(question: str, labels: Run) -> Run:
    """The last run of labels A, B, ... in one style."""
    runs: dict[tuple[str, bool], Run] = {}
    best: Run = []
    for label in labels:
        letter = label[1] or label[2]
        style = (label[3] or "()", letter.isupper())
        if letter in "Aa":
            runs[style] = [label]
        elif (run := runs.get(style)) and ord(letter.upper()) - ord("A") == len(run):
            run.append(label)
            if run is not best and _are_options(question, run):
                best = run
    return best


def _are_options(question: str, run: Run) -> bool:
    """Labels inside a line need more evidence: "from A. to B." and "P(A) + P(B)" are not options."""
    before = question[max(0, run[0].start() - 20) : run[0].start()]
    if _opens_line(run[0]):
        return run[0][3] != ":" or "?" in before or len(run) > 2
    if run[0][3] in (".", ":"):
        return before.rstrip().endswith(("?", ":")) or (len(run) > 2 and before.rstrip().endswith((".", "=")))
    return before.rstrip().endswith(("?", ":", ".")) or (len(run) > 2 and not before[-1:].isalpha())


def _are_parts(stem: str, texts: list[str], *, is_listed: bool) -> bool:
    """Lettered parts of a problem ask something; so does prose that names points A, B and C."""
    asking = [text.endswith("?") or bool(_TASK.match(text)) for text in texts]
    if is_listed:
        return all(asking) and not re.search(r"\?|\b[Ww]hich\b|[Oo]ptions:|[Cc]hoices:", stem[-300:])
    return not all(texts) or all(asking) or any(text.endswith("?") for text in texts)


_BULLETS = re.compile(
    r"(?:options|choices|labels|categories|(?:choose|pick|select) one of (?:these|the following))(?: are)?:"
    r" *((?:\n *[-*•] .+){2,100})",
    re.IGNORECASE,
)
# After a list, a question about numbers shows that the list only gave facts.
_WORD_PROBLEM = re.compile(r"[^:\d]*+\d[^:]*\?")
_OFFERED = r"""["'“]?(?!and\b)[^\W\d][\w-]*+(?: (?!or\b|and\b)[\w-]++){0,2}["'”]?"""
_LABELS = re.compile(
    r"\b(?:(?:classify|categori[sz]e|label|tag|sort)\b[^.?\n]{0,60}?\b(?:as|into)|one of(?: \w+){0,3}:"
    r"|(?:answer|reply|respond)(?: only)?(?: with)?(?: only| either)?|(?:labels|categories):)"
    rf"(?: either| one of)?:? (?P<labels>{_OFFERED}(?:, {_OFFERED}){{0,50}}(?:,? or|, and|,) {_OFFERED})"
    r"(?=[.:?\n]|$)",
    re.IGNORECASE,
)
# "Is the review positive, negative or neutral?", with the review on the next line.
_ALTERNATIVES = re.compile(
    r"\A(?:is|was) th[^.,?\n]{1,80}? (?P<labels>[a-z]+(?:, [a-z]+){0,20},? or (?!not\b)[a-z]+)\? *\n",
    re.IGNORECASE,
)
_RATING = re.compile(
    r"(?:^|[.:?\n] ?|, |please |you )(?:rate|score|grade)\b[^.?\n]{0,120}?\b(?P<low>\d)(?: \([^()]{1,40}\))?"
    r" ?(?:-|to|and) ?(?P<high>\d{1,3})\b"
    r"|\bscale (?:of|from) (?P<from>\d) ?(?:-|to) ?(?P<to>\d{1,3}),? (?:rate|how (?!many|much))"
    r"|\Ahow (?!many|much)[^.?\n]{1,80}\bscale (?:of|from) (?P<least>\d) ?(?:-|to) ?(?P<most>\d{1,3})\?"
    r"|\A(?:rate|score|grade|give [^.?\n]{1,40} (?:score|rating))[^.?\n\d]{0,80} out of (?P<top>\d{1,3})\b",
    re.IGNORECASE,
)
_WITH_COMMAS = re.compile(r"\bseparated by (?:a comma|commas)|\bcomma[- ]separated", re.IGNORECASE)
_IN_ORDER = re.compile(r"\bin (?:that |this |the same )?order\b|\brespectively\b|\bfor each\b", re.IGNORECASE)


def bulleted_labels(question: str) -> AnswerForm | None:
    """Options that have no letters, and so are answered in their own words."""
    bullets = _BULLETS.search(question)
    if bullets is None or _WORD_PROBLEM.fullmatch(question[bullets.end() :].strip()):
        return None
    lines = bullets[1].strip().splitlines()
    return AnswerForm("label", labels=tuple(line.strip()[2:].strip() for line in lines))


def parts_asked(question: str) -> AnswerForm | None:
    """One answer for each of several questions."""
    if (lists := _lists_of_options(question)) > 1:
        return AnswerForm("parts", count=lists)
    asking = (sentence for sentence in re.split(r"[.?\n]", question) if _WITH_COMMAS.search(sentence))
    return AnswerForm("parts") if "omma" in question and any(map(_IN_ORDER.search, asking)) else None


def rating_asked(question: str) -> AnswerForm | None:
    """The scale of "Rate it from 1 to 5"."""
    if not (rating := _RATING.search(ends_of(question, 1000))):
        return None
    low, high = [0, *map(int, filter(None, rating.groups()))][-2:]  # "out of 10" starts at 0
    return AnswerForm("rating", labels=tuple(map(str, range(low, high + 1)))) if low < high else None


def labels_asked(question: str) -> AnswerForm | None:
    """The labels of "Classify it as a, b or c"."""
    if not (listed := _LABELS.search(ends_of(question, 1000)) or _ALTERNATIVES.match(question)):
        return None
    labels = re.split(r",? or |, and |, ", listed["labels"])
    return AnswerForm("label", labels=tuple(label.strip("\"'“”") for label in labels))
