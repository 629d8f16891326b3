"""Written text: the markup that changes only its look, its sentences, and its words."""

import re
import unicodedata
from functools import lru_cache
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
NEGATION = re.compile(
    r"\b(?:not|no|never|non|wrong|incorrect|false|neither|nor|cannot|ruled? out|eliminated?)\b|n't\b|错|不",
    re.IGNORECASE,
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
        answer = _UNIT_FRACTION.sub(r"\1/\2", answer)
        answer = _MICRO.sub(lambda mu: f"{mu[1]}µ" if mu[1] else r"\text{µ", answer)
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


_SYNONYMS: dict[tuple[str, ...], tuple[str, ...]] = {("true",): ("yes",), ("false",): ("no",)}
_ACCENT = re.compile(r"(?<=[a-z])[\u0300-\u036f]+")  # in other scripts a mark makes another letter
_STROKES = str.maketrans({"ł": "l", "ø": "o", "đ": "d", "ı": "i", "æ": "ae", "œ": "oe"})
_INITIALS = re.compile(r"\b[a-z]\.(?: ?[a-z]\.)*(?:[a-z]\b)?")
_PUNCTUATION = re.compile(r"(?<=\w)[-_](?=\w)| [-—] |[,;:.](?!\d)|(?<!\d)[,;:]|[!?\"“”«»。，、]")
_TOKEN = re.compile(r"\d+(?:[.,:]\d+)*|[^\W\d]+|\S")
_QUOTED = r"""(?:'[^']*'|"[^"]*")"""
_PRINTED_LIST = re.compile(rf"[\[(]{_QUOTED}(?:, ?{_QUOTED})*,?[\])]")
_PRINTED_NUMBER = re.compile(r"\[(-?[\d.]+)\]|Decimal\('(-?[\d.]+)'\)|Fraction\((-?\d+), (\d+)\)")


@lru_cache(maxsize=4096)  # every reply is held against every label
def words_of(answer: str) -> tuple[str, ...]:
    """The words in order, without case, accents, punctuation and an article before them."""
    text = _ACCENT.sub("", unicodedata.normalize("NFKD", answer).casefold()).translate(_STROKES)
    text = re.sub(r"^\[([^\[\]]*[^\W\d][^\[\]]*)\]$", r"\1", text.replace(" & ", " and "))
    text = _INITIALS.sub(lambda letters: re.sub("[. ]", "", letters[0]) + " ", text)
    text = re.sub(r"(?<=\w)'(?=\w)|(?<![\w)])'|(?<=\w\w)'", "", text)
    if "," in text:
        text = re.sub(r",? and (?=[^,]+$)", ", ", text)
    words = _TOKEN.findall(_PUNCTUATION.sub(" ", text))
    is_sorted_list = len(words) > 2 and words == sorted(words) and answer.islower()
    if re.match(r"(?:the|an?) \w\w", text) and not is_sorted_list:
        del words[0]
    return _SYNONYMS.get(tuple(words), tuple(words))


def unprinted(answer: str) -> str:
    """A list of strings or a wrapped number as Python prints it, as people write it."""
    if number := _PRINTED_NUMBER.fullmatch(answer):
        return "/".join(filter(None, number.groups()))
    if not _PRINTED_LIST.fullmatch(answer):
        return answer
    return joined([item[1:-1] for item in re.findall(_QUOTED, answer)])


def joined(items: list[str]) -> str:
    """A list on one line. Commas stand only where spaces could not show the items."""
    needs_commas = any(" " in item for item in items) or all(re.fullmatch("[A-Z]", item) for item in items)
    return (", " if needs_commas else " ").join(items)


_OPENERS = (
    "The|This|That|These|It|Its|I|We|He|She|They|There|So|Thus|Hence|Therefore|However|In|If|As|A|Note|Let"
)
_END = re.compile(
    # Matched first, so that they are stepped over: a title, a short month, an initial before a name.
    r"\b(?:Rs|St|Mt|Mr|Mrs|Ms|Dr|Prof|vs|sq)\. |\b(?:Jan|Feb|Mar|Apr|Aug|Sept?|Oct|Nov|Dec)\. (?=\d)"
    rf"|\b[A-Z]\. (?=[A-Z]\.|(?!(?:{_OPENERS})\b)[A-Z][a-z']|[a-z])"
    r"|(?P<end>[.!?](?=[*\"”]{0,3}(?:\s|$))|[。।\n])"
)


def first_sentence(text: str) -> str:
    """The first sentence, without its full stop."""
    return next((text[: mark.start()] for mark in _END.finditer(text) if mark["end"]), text)


def last_sentences(text: str) -> list[str]:
    """The sentences of the text's end, the last one first."""
    text = text[-2000:]
    ends = [mark.start() for mark in _END.finditer(text) if mark["end"]]
    spans = zip([-1, *ends], [*ends, len(text)], strict=True)
    sentences = (text[start + 1 : end].strip() for start, end in spans)
    return [sentence for sentence in sentences if any(map(str.isalnum, sentence))][::-1]


def last_sentence(text: str) -> str:
    return next(iter(last_sentences(text)), "")


def ends_of(text: str, size: int = 4000) -> str:
    """A long text without its middle, since people put their request at the start or the end."""
    return text if len(text) <= 2 * size else f"{text[:size]}\n{text[-size:]}"
