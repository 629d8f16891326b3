"""A verified answer as the text of a reply: its best working, then the answer in the client's form."""

import re
from collections.abc import Sequence

from mgv_llm.answers import answers_equal, extract_answer, visible
from mgv_llm.apps.server.answer_line import BOXED, USUAL, AnswerLine
from mgv_llm.core.records.result import Attempt, Result

_LAST_STATEMENT = re.compile(
    r"(?:^|(?<=[.!] ))[*# ]*(?:(?:so|therefore|thus|hence),? )?(?:the )?(?:final )?answer(?: is:?|:)(.*)\Z",
    re.IGNORECASE | re.MULTILINE,
)
_DECORATION = re.compile(r"\\boxed|\\[()\[\]]|[\s*$(){},]|\.$")


def best_attempt(result: Result) -> Attempt | None:
    """The attempt to show for the answer: a finished one, in prose if possible, with the best checks.

    One that saw the options in another order speaks of other letters, so it is never shown.
    """
    trace = result.trace
    backers = (each for each in trace.attempts if each.answer == result.answer or each in trace.agreeing)
    return max(
        (each for each in backers if result.answer and not each.rotation),
        key=lambda each: (each.finish == "stop", each.form == "text", min(each.checks.values(), default=0.0)),
        default=None,
    )


def working_of(attempt: Attempt | None) -> str:
    if attempt is None or not attempt.working:
        return ""
    if attempt.form == "code":
        return f"This program works it out:\n\n```python\n{attempt.working}\n```"
    return attempt.working if attempt.form == "text" else visible(attempt.text).strip()


def worded(working: str, answer: str, form: AnswerLine, stops: Sequence[str] = ()) -> str:
    """The reply, cut at the first stop string. The working gives way wherever that would lose the answer."""
    if form.capital and answer in ("yes", "no", "true", "false"):
        answer = answer.capitalize()
    line = f"{form.before}{answer}{form.after}"
    whole = line if form.alone else _joined(working, answer, line, form)
    unspaced = re.sub(r"\n\s*\n", "\n", whole)
    # Up to the last whole sentence or line before a stop string, and never half a program.
    kept = re.sub(
        r"(?s)(?:^|(?<=[.\n]))(?:[^.\n]|\.\d)*\Z|^This program.*", "", cut_at(unspaced, stops)
    ).strip()
    for text in (whole, unspaced, f"{_without_statement(kept, answer, form)}\n{line}".lstrip(), line):
        shown = cut_at(text, stops)
        if len(text) - len(shown) <= len(form.after) or (form.first and shown.startswith(line)):
            return shown
    return cut_at(answer, stops)


def states(text: str, answer: str) -> bool:
    """Whether the text gives this answer and, as far as can be read, no other."""
    read = extract_answer(text)
    is_there = re.search(rf"(?<![\w.]){re.escape(answer)}(?!\w|\.\d)", text, re.IGNORECASE)
    return answers_equal(read, answer) if read and not text.endswith("}") else bool(is_there)


def cut_at(text: str, stops: Sequence[str]) -> str:
    return text[: min((text.find(stop) for stop in stops if stop in text), default=None)]


def _joined(working: str, answer: str, line: str, form: AnswerLine) -> str:
    is_boxed = (form.before, form.after) == (BOXED.before, BOXED.after) and f"\\boxed{{{answer}}}" in working
    if not form.first and (is_boxed or working.endswith(line if form == USUAL else f"\n{line}")):
        return working
    working = _without_statement(working, answer, form)
    if form.first:
        return f"{line}\n\n{working.removeprefix(line).lstrip()}".rstrip()
    return f"{working}\n\n{line}".lstrip()


def _without_statement(working: str, answer: str, form: AnswerLine) -> str:
    """The working without the closing lines that do nothing but state the answer."""
    while True:
        rest, _, last = working.rpartition("\n")
        found = _LAST_STATEMENT.search(working, len(rest))
        if found and _bare(found[1]) == _bare(answer):
            working = working[: found.start()].rstrip()
        elif last and _bare(last) == _bare(f"{form.before}{answer}{form.after}"):
            working = rest.rstrip()
        else:
            return working


def _bare(statement: str) -> str:
    return _DECORATION.sub("", statement.rstrip("* ")).casefold()
