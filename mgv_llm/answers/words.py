"""Plain language: its sentences, and its words without what is only their form."""

import re
import unicodedata
from functools import lru_cache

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
    text = (
        _ACCENT.sub("", unicodedata.normalize("NFKD", answer).casefold())
        .translate(_STROKES)
        .replace(" & ", " and ")
    )
    text = re.sub(r"^\[([^\[\]]*[^\W\d][^\[\]]*)\]$", r"\1", text)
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


NEGATION = re.compile(
    r"\b(?:not|no|never|non|wrong|incorrect|false|neither|nor|cannot|ruled? out|eliminated?)\b|n't\b|错|不",
    re.IGNORECASE,
)
