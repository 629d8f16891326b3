"""Markup that changes how an answer looks and not what it is."""

import re

MAX_ANSWER = 1000

_LOOK_ALIKES = str.maketrans(
    dict(
        zip("０１２３４５６７８９．：（）％＝−–⁄\u00a0\u202f\u2009’", "0123456789.:()%=--/   '", strict=True)
    )
    | {"½": " 1/2", "⅓": " 1/3", "⅔": " 2/3", "¼": " 1/4", "¾": " 3/4", "⅛": " 1/8"}
)
_TEXT = re.compile(r"\\(?:text(?:bf|it|rm)?|math(?:bf|rm)|mbox) ?\{([^{}]*)\}")
_DECORATION = re.compile(
    r"\\(?:left|right|displaystyle)(?![a-z])|(?<!\\)\\[!,;:()\[\]]|(?<!\\)\\(?=[$% ])|[$`]"
    r"|(?<![\w)])\*\*|\*\*(?![\w(])|\^ ?\{?\\circ\}?|°"
)
_BRACE = re.compile(r"\\(?:boxed|fbox) ?\{|\\.|[{}]")


def plain_characters(text: str) -> str:
    """The text with full-width digits, typographic minus signs and the like in ASCII."""
    return (text if text.isascii() else text.translate(_LOOK_ALIKES)).replace("{,}", ",")


def undecorated(answer: str) -> str:
    """The answer without bold, maths delimiters, LaTeX spacing, quotes and a closing full stop."""
    answer = _DECORATION.sub("", _TEXT.sub(r" \1", plain_characters(answer)))
    answer = re.sub(r"\\[dt]frac", r"\\frac", " ".join(answer.split())).rstrip(".。 ")
    while len(answer) > 2 and answer[0] == answer[-1] and answer[0] in "*_\"'":
        answer = answer[1:-1].rstrip(". ")
    return answer.strip("“” ")


def boxes(text: str) -> list[tuple[int, int]]:
    """Where the content of each closed `\\boxed{}` starts and ends, in order of its start."""
    if "box" not in text:
        return []
    found: list[tuple[int, int]] = []
    opened: list[int | None] = []
    for brace in _BRACE.finditer(text):
        if brace[0] == "{":
            opened.append(None)
        elif len(brace[0]) > 2:
            opened.append(brace.end())
        elif brace[0] == "}" and opened and (start := opened.pop()) is not None:
            found.append((start, brace.start()))
    return sorted(found)
