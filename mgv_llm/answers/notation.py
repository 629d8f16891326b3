"""Markup that changes how an answer looks and not what it is."""

import re
from string import ascii_uppercase

MAX_ANSWER = 1000

GREEK = re.compile(
    r"(?<![\\a-zA-Z])(?:alpha|beta|[Gg]amma|[Dd]elta|epsilon|zeta|eta|[Tt]heta|kappa|[Ll]ambda|mu|nu|xi|rho"
    r"|[Ss]igma|tau|[Pp]hi|chi|[Pp]si|[Oo]mega)(?![a-zA-Z])"
)
# A word, as opposed to a variable, a function or a LaTeX command.
PROSE = re.compile(
    r"(?<![\\a-zA-Z{])(?!sqrt|(?:arc)?(?:sin|cos|tan)h?x?\b|(?:log|exp)x?(?![a-z]))[a-zA-Z]{3,}"
)

_LOOK_ALIKES = str.maketrans(
    dict(zip("．：（）％＝−–‑⁄\u00a0\u202f\u2009’", ".:()%=---/   '", strict=True))
    | {chr(ord("Ａ") + index): letter for index, letter in enumerate(ascii_uppercase)}
    | {"½": " 1/2", "⅓": " 1/3", "⅔": " 2/3", "¼": " 1/4", "¾": " 3/4", "⅛": " 1/8", "℃": "°C", "℉": "°F"}
)
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_FOREIGN_DIGIT = re.compile(r"(?![0-9])\d")
_TEXT = re.compile(r"\\(?:text(?:bf|it|rm|tt)?|math(?:bf|rm)|mbox) ?\{((?:[^{}]|\{[^{}]*\})*)\}")
_UPRIGHT = r"\\(?:text|mathrm) ?\{[ ~]?"
# A \mu is the prefix micro where it is set upright or apart from its number. In 3\mu N it is a variable.
_MICRO = re.compile(
    rf"\\mu ?(?:\\,)?{_UPRIGHT}|({_UPRIGHT}|(?<=[\d}}]) ?(?:\\[ ,;]|~) ?)\\mu ?(?=[a-zA-Z]|\\Omega)"
)
_UNIT_FRACTION = re.compile(
    rf"\\[dt]?frac ?\{{ ?({_UPRIGHT}[^{{}}]*\}})\}} ?"
    rf"\{{ ?({_UPRIGHT}(?:[^{{}}]|\}}[^{{}}]+\{{)*\}}[^{{}}]*)\}}"
)
_SPACE = re.compile(r"\\q?quad\b|(?<=[\w}])\\[,;:](?=[a-zA-Zµ])|(?<=[\w}])~|(?<=\s)~(?=[^\W\d])")
_TRIGONOMETRY = re.compile(r"(?:sin|cos|tan|cot|sec|csc)(?:\^\{?\d\}?)? ?(?:\([^()]*|\{ ?)?[-\d.]+ ?$")
_DEGREE = re.compile(r"(?:\^ ?(?:\{\\circ\}?|\\circ)|°|\\degree\b)(?: *([CF])\b)?")
_DECORATION = re.compile(
    r"\\(?:left|middle|right|displaystyle|[Bb]igg?[lr]?)(?![a-z])|(?<!\\)\\[!,;:()\[\]]"
    r"|(?<!\\)\\(?=[$%# ])|[$`]"
    r"|(?<![\w)])\*{2,3}|\*{2,3}(?![\w(]|-\d)"
)
_BRACE = re.compile(
    r"\\(?:A?boxed|[fb]box|framebox|ovalbox|doublebox|shadowbox|f?colorbox(?:\{\w{1,20}\}){1,2})"
    r"(?:\[[\w.]{1,9}\]){0,2} ?\{|\\.|[{}]"
)


def plain_characters(text: str) -> str:
    """The text with the digits of other scripts, typographic minus signs and the like in ASCII."""
    if not text.isascii():
        text = _FOREIGN_DIGIT.sub(lambda digit: str(int(digit[0])), text.translate(_LOOK_ALIKES))
        text = re.sub("(?<=10)⁻?[⁰¹²³⁴-⁹]+", lambda power: f"^{{{power[0].translate(_RAISED)}}}", text)
    text = text.replace("\\_", "_")  # as Markdown and LaTeX spell it
    if "{,}" in text:  # LaTeX's comma inside a number: before three digits it groups, else it is the point
        text = re.sub(r"\{,\}(?=\d{3}(?!\d))", ",", text).replace("{,}", ".")
    return text


def undecorated(answer: str) -> str:
    """The answer without bold, maths delimiters, LaTeX spacing, quotes and a closing full stop."""
    answer = plain_characters(answer)
    if "\\" in answer:
        answer = _MICRO.sub(
            lambda mu: f"{mu[1]}µ" if mu[1] else r"\text{µ", _UNIT_FRACTION.sub(r"\1/\2", answer)
        )
        answer = _TEXT.sub(r" \1", _TEXT.sub(r" \1", answer))  # one may be inside another
    answer = _DECORATION.sub("", _SPACE.sub(" ", answer))
    answer = _DEGREE.sub(_degree, answer)
    answer = re.sub(r"\\[dt]frac", r"\\frac", " ".join(answer.split())).rstrip(".。। ")
    while len(answer) > 2 and answer[0] == answer[-1] and answer[0] in "*_\"'":
        if answer[0] in "\"'" and re.search(f".{answer[0]}(?:[,;]| (?:and )?{answer[0]}).", answer):
            break  # a list of quoted words
        answer = answer[1:-1].rstrip(". ")
    return answer.strip("“”「」 ")


def _degree(sign: re.Match[str]) -> str:
    """The sign stays where it changes the value: in a temperature, and inside a function of an angle."""
    if _TRIGONOMETRY.search(sign.string[max(sign.start() - 30, 0) : sign.start()]):
        return r"^\circ"
    return f"°{sign[1]}" if sign[1] else ""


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
