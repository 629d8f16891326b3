"""The form of a question, which decides the strategies that fit it and the experience that applies."""

import re
from functools import lru_cache

from mgv_llm.answers import AnswerForm, answer_kind, choices_in, numbers_in, to_number
from mgv_llm.core.records.task import TASK_KINDS, Form

_NOTATION = re.compile(r"\\[a-zA-Z(\[]|[\^{}=<>|]|\b\d+[a-z]\b(?<![gmshlkp])|\b[b-z]\(|\$[a-zA-Z]")
_SYMBOLS = re.compile(
    r"[\[\]{}<>^*=]|\( ?[-(\d]|\b(?:not|and) (?:True|False)|\b(?i:sort|reverse|alphabetical)"
)
_WORD = re.compile(r"[^\W\d]{2,}")
_LEAST_WORDS = 5
_LONGEST_STORY = 1200  # characters


@lru_cache(maxsize=4096)
def form_of(question: str, stated: AnswerForm | None = None) -> Form:
    asked, numbers = answer_kind(question, stated), numbers_in(question)
    if stated and stated.kind in ("label", "rating") and asked != "yes_no":
        return Form("choice", len(stated.labels), frozenset(), is_labelling=True)
    options = choices_in(question) if stated is None else stated.by_letter if asked == "choice" else {}
    kind = "number" if asked == "count" else asked if asked in TASK_KINDS else "text"
    numeric_options = bool(options) and all(to_number(text) is not None for text in options.values())
    plain_sum = kind == "number" and bool(numbers) and not _NOTATION.search(question)
    in_words = len(_WORD.findall(question)) >= _LEAST_WORDS or not question.isascii()
    if options:
        computable = 2 * sum(any(map(str.isdigit, text)) for text in options.values()) > len(options)
    else:
        computable = (
            asked in ("count", "number", "date", "time")
            or (stated is not None and stated.kind == "literal")
            or len(numbers) > 2
            or bool(_SYMBOLS.search(question))
        )
    traits = {
        "computation": computable and not (stated and stated.labels and asked != "yes_no"),
        "arithmetic": plain_sum or (numeric_options and bool(numbers) and not _NOTATION.search(question)),
        "word_problem": plain_sum and in_words and len(question) <= _LONGEST_STORY,
    }
    count = 2 if kind == "yes_no" else len(options)
    return Form(kind, count, frozenset(name for name, holds in traits.items() if holds))
