"""Answers of several parts, in order or as a set."""

import re
from collections.abc import Sequence

from mgv_llm.answers.choosing import option_in
from mgv_llm.answers.dates import DATE
from mgv_llm.answers.form import NOTHING, AnswerForm
from mgv_llm.answers.labels import exact_label, label_in, same_choice
from mgv_llm.answers.notation import undecorated
from mgv_llm.answers.questions import Question
from mgv_llm.answers.statements import Statement
from mgv_llm.answers.values import to_number
from mgv_llm.answers.words import first_sentence, words_of

_MARK = re.compile(r"""[(\[{]|[)\]}]|[,;] ?(?:and )?|[，、；]| and | & |(?<!\w)(?:'[^']*'|"[^"]*")(?!\w)""")
_NUMBERING = re.compile(r"^(?i:(?:part|question|q) ?\d+[:.)]?|\(\d+\)|\d+[:)]|\d+\.(?= )) ?(?=\S)")
_REASON = re.compile(
    r"(?:,? \(?(?:because|since)|, (?:as|which)| —) (?!and )\w.*| \([a-z]+(?: [^ ()]+){2,}\)$"
)
_EMPTY = re.compile(
    r"\W*(?:none|nothing|(?:the )?empty set|emptyset|varnothing)\W*|(?:\[ ?\]|\\?\{ ?\\?\}|set\(\)|∅)\W*",
    re.I,
)
# What follows a comma and still belongs to the name before it.
_SUFFIX = re.compile(r"(?:Inc|Ltd|LLC|Jr|Sr|D\.C|Ph\.?D)\b\.?(?:,|$| and )")


def parts_in(statement: Statement, question: Question) -> str | None:
    parts = _each_part(statement, question)
    return joined_parts(parts) if parts and _form(question).count in (0, len(parts)) else None


def set_in(statement: Statement, question: Question) -> str | None:
    """Each member once. They come in the order of the labels, or else numbers first and then by alphabet."""
    if _EMPTY.fullmatch(statement.text):
        return label_in(NOTHING, question.labels) or NOTHING
    members = sorted(set(_each_part(statement, question)), key=_place)
    if allowed := _form(question).allowed:
        members.sort(key=allowed.index)
    return joined_parts(members) or None


def same_parts(answer: str, other: str, question: Question) -> bool:
    ours, theirs = (parts_of([each], _form(question)) for each in (answer, other))
    return len(ours) == len(theirs) and all(
        same_choice(*pair, question) for pair in zip(ours, theirs, strict=True)
    )


def same_set(answer: str, other: str, question: Question) -> bool:
    ours, theirs = (parts_of([each], _form(question)) for each in (answer, other))
    sides = ((ours, theirs), (theirs, ours))
    return all(any(same_choice(part, x, question) for x in among) for parts, among in sides for part in parts)


def joined_parts(parts: Sequence[str]) -> str:
    """The parts on one line. Semicolons stand between them where commas would not show which is which."""
    line = ", ".join(parts)
    return line if _split(line) == list(parts) else "; ".join(parts)


def _form(question: Question) -> AnswerForm:
    assert question.form
    return question.form


def _place(member: str) -> tuple[object, ...]:
    number = to_number(member) if re.search(r"\d", member) else None
    return number is None, number or 0, words_of(member), member


def _each_part(statement: Statement, question: Question) -> list[str]:
    """Every part, or none at all if one of them is not allowed."""
    form = _form(question)
    parts = parts_of(statement.lines or [_REASON.sub("", first_sentence(statement.text))], form)
    if form.options:
        found = [option_in(Statement(part), Question("?", "choice", form)) for part in parts]
        found = [letter for letters in found for letter in (letters or "").split(", ")]
    else:
        found = [label_in(part, form.labels) if form.labels else part for part in parts]
    return [part for part in found if part] if all(found) else []


def parts_of(lines: Sequence[str], form: AnswerForm) -> list[str]:
    """The parts that stand on these lines, or on the only line with commas, semicolons or "and" between."""
    if len(lines) == 1:
        text = undecorated(re.sub("[“”]", '"', lines[0]))
        if (inner := re.fullmatch(r"\\?[(\[{](.*?)\\?[)\]}]", text)) and len(_split(text)) == 1:
            text = inner[1]
        lines = _split(text, form.count)
        if len(lines) == 1 and form.kind == "parts" and re.fullmatch("[A-Z](?: ?[A-Z])+", text):
            is_word = not form.options and form.count != len(text.replace(" ", ""))
            lines = lines if is_word and " " not in text else list(text.replace(" ", ""))
        lines = _rejoined(lines, form.labels)
    return [part for line in lines if (part := undecorated(_NUMBERING.sub("", line)))]


def _split(text: str, count: int = 0) -> list[str]:
    """Brackets and quotes hold a part together. A comma may be inside a date, a name or 1,000."""
    is_spaced = bool(re.search("[,;] | and ", text))
    dates = [range(*date.span()) for date in DATE.finditer(text)]
    cuts, depth = [], 0
    for mark in _MARK.finditer(text):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        is_grouping = is_spaced and re.fullmatch(r"\d,\d{3}", text[max(mark.start() - 1, 0) : mark.end() + 3])
        is_inside = (
            is_grouping or any(mark.start() in date for date in dates) or _SUFFIX.match(text, mark.end())
        )
        if depth == 0 and mark[0][0] not in ")]}'\"" and not (is_inside and mark[0][0] == ","):
            cuts.append(mark)
    # In "Peru; Washington, D.C." and "Chad, Trinidad and Tobago, Mali" the weaker marks are inside a part.
    if any(cut[0].startswith(";") for cut in cuts):
        cuts = [cut for cut in cuts if cut[0].startswith(";")]
    cuts = [cut for cut in cuts if not cut[0].startswith(" ") or (cut is cuts[-1] and len(cuts) != count)]
    starts, ends = [0, *(cut.end() for cut in cuts)], [*(cut.start() for cut in cuts), len(text)]
    return [text[start:end].strip() for start, end in zip(starts, ends, strict=True)]


def _rejoined(parts: Sequence[str], labels: Sequence[str]) -> list[str]:
    """A label may itself hold a comma or an "and"."""
    joined, at = [], 0
    while at < len(parts):
        size, label = 1, None
        for count in (3, 2) if labels else ():
            for glue in (", ", " and "):
                if not label and at + count <= len(parts):
                    label = exact_label(glue.join(parts[at : at + count]), labels)
                    size = count if label else 1
        joined.append(label or parts[at])
        at += size
    return joined
