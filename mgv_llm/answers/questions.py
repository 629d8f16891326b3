"""What a question asks for."""

import re
from typing import Literal

_LABEL = re.compile(r"\(([A-Ja-j])\)|(?<![^\s,;:?\['\"])([A-Ja-j])(\)|[.:](?=\s))")
_HEADING = re.compile(r"(?:answer )?(?:choices|options) ?:\Z", re.IGNORECASE)
_ASKS_YES_NO = re.compile(r"\byes(?: or |/)no\b|\btrue(?: or |/)false\b")
_AUXILIARY = re.compile(
    r"(?:(?:if|given|when|since)\b.*, )?"
    r"(?:is|are|was|were|do|does|did|can|could|will|would|should|has|have)\b"
)
_OPEN = re.compile(
    r"\b(?:how (?:many|much|long|far|old)|what|which)\b|\byou (?:please )?(?:tell|find|help|\w+ate)"
)
_NUMERIC = re.compile(
    r"\bhow (?:much|long|far|old|tall|fast|high|wide|deep|heavy|big)\b|\b(?:calculate|compute|evaluate)\b"
    r"|\b(?:what|find|determine)\b.{0,40}\b(?:number|sum|product|difference|total|average|percent(?:age)?"
    r"|fraction|probability|area|perimeter|volume|cost|price|remainder|speed|year)\b|多少"
)
_TEXTUAL = re.compile(
    r"(?:^|, )(?:who|whom|whose|where|why|name)\b|\bwhich\b(?! number)[^,]*\?"
    r"|\bwhat (?:is |was )?(?:the )?(?:name|colou?r|day|month|capital|city|country|word|letter)\b"
)


def choices_in(question: str) -> dict[str, str]:
    """Each option's text by its capital letter; empty when the question is not multiple choice."""
    return split_choices(question)[1]


def split_choices(question: str) -> tuple[str, dict[str, str]]:
    """The question without its options, and the options: the last run of labels A, B, ... in one style."""
    runs: dict[tuple[str, bool], list[re.Match[str]]] = {}
    best: list[re.Match[str]] = []
    for label in _LABEL.finditer(question):
        letter = label[1] or label[2]
        style = (label[3] or "()", letter.isupper())
        if letter in "Aa":
            runs[style] = [label]
        elif (run := runs.get(style)) and ord(letter.upper()) - ord("A") == len(run):
            run.append(label)
            if len(run) <= 3 or run is not best:
                best = run if _are_options(question, run) else best
    if not best:
        return question, {}
    ends = [label.start() for label in best[1:]] + [len(question)]
    texts = [question[label.end() : end].strip() for label, end in zip(best, ends, strict=True)]
    texts[-1], _, rest = texts[-1].partition("\n")
    # Lettered parts of a problem ask something; so does prose that names points A, B and C.
    if not all(texts) or any(text.endswith("?") for text in texts):
        return question, {}
    stem = _HEADING.sub("", question[: best[0].start()].rstrip())
    return f"{stem}\n{rest}", {chr(ord("A") + i): text.rstrip(",; ") for i, text in enumerate(texts)}


def _are_options(question: str, run: list[re.Match[str]]) -> bool:
    """Labels inside a line need more evidence: "from A. to B." and "P(A) + P(B)" are not options."""
    before = question[max(0, run[0].start() - 20) : run[0].start()]
    if before.rstrip(" \t").endswith("\n"):
        return run[0][3] != ":" or "?" in before or len(run) > 2
    if run[0][3] in (".", ":"):
        return before.rstrip().endswith(("?", ":")) or (len(run) > 2 and before.rstrip().endswith((".", "=")))
    return before.rstrip().endswith(("?", ":", ".")) or (len(run) > 2 and not before[-1:].isalpha())


def answer_kind(question: str) -> Literal["choice", "yes_no", "count", "number", "text"]:
    """The kind of answer asked for, judged from the wording; "text" when nothing suggests a number."""
    if choices_in(question):
        return "choice"
    text = " ".join(question.lower().split())
    asked = text[: text.rfind("?") + 1] or text
    asked = re.split(r"[.?!:] ", asked[-500:])[-1]
    if _ASKS_YES_NO.search(text):
        return "yes_no"
    if asked.endswith("?") and _AUXILIARY.match(asked) and not _OPEN.search(asked):
        return "text" if re.search(r" or (?!not\b)", asked) else "yes_no"
    if "how many" in asked:
        return "count"
    if _NUMERIC.search(asked):
        return "number"
    if _TEXTUAL.search(asked):
        return "text"
    return "number" if re.search(r"\d|\b(?:plus|minus|times|divided)\b", text) else "text"
