"""Stop strings, which do not apply while a model is thinking."""

from collections.abc import Sequence

THINK, END_THINK = "<think>", "</think>"


def is_thinking(text: str) -> bool:
    """Whether the text ends inside a thought."""
    return text.rfind(THINK) > text.rfind(END_THINK)


def find_stop(opening: str, text: str, stops: Sequence[str]) -> tuple[int, str] | None:
    """The position in `text` of the first stop string in the reply proper, and that string.

    White space before the reply's first word is never a stop, or a model that opens with a blank line
    would say nothing.
    """
    whole = opening + text
    if is_thinking(whole):
        return None
    start = whole.rfind(END_THINK)
    start = 0 if start < 0 else start + len(END_THINK)
    start = max(len(whole) - len(whole[start:].lstrip()), len(opening))
    found = [(at - len(opening), stop) for stop in stops if (at := whole.find(stop, start)) >= 0]
    return min(found, default=None)
