"""Gold answers as datasets keep them."""

import re

from mgv_llm.answers.markers import bare
from mgv_llm.answers.notation import MAX_ANSWER, boxes


def clean_gold(text: str) -> str:
    """The bare answer. Nothing is guessed: text with no `####`, closing `A:` line or box is kept whole."""
    text = text.strip()
    last_line = text.rpartition("\n")[2]
    if "####" in last_line:
        text = last_line.rpartition("####")[2]
    elif "\n" in text and (label := re.match(r"(?:A|Answer): ", last_line)):
        text = last_line[label.end() :]
    if found := boxes(text):
        start, end = found[-1]
        text = text[start:end]
    return (bare(text) if len(text) <= MAX_ANSWER else "") or text.strip()
