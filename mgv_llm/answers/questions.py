"""What a question asks for, and the quantities that it gives."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Literal

from mgv_llm.answers.dates import date_layout
from mgv_llm.answers.form import AnswerForm
from mgv_llm.answers.notation import plain_characters
from mgv_llm.answers.numerals import NUMBER, SPELLED, numeral_of, spelled_value
from mgv_llm.answers.options import bulleted_labels, find_options, labels_asked, parts_asked, rating_asked

Kind = Literal["choice", "yes_no", "count", "number", "date", "time", "list", "symbols", "text"]

_YES_NO = re.compile(r"\byes\W?(?: or |/|, )\W?no\b")
_TRUE_FALSE = re.compile(
    r"\btrue\W?(?: or |/|, )\W?false\b|^(?=.*(?:true|false))(?:[ ()]|not|and|or|true|false)++(?:is|=)?\W*$"
)
_AUXILIARY = r"(?:is|are|was|were|do|does|did|can|could|will|would|should|has|have|had|must|might)(?:n't)?\b"
_CLOSED = re.compile(
    rf"(?:(?:if|given|when|since|in|on|at|based|according|assuming|after)\b.*, )?{_AUXILIARY}"
)
_OPEN = re.compile(
    r"\bhow (?:many|much|long|far|old)\b|\b(?:what|which)\?"
    r"|(?:^|, |\b(?:know|me|out) )(?:(?:at|by|in|for) )?(?:what|which)\b"
    r"|\b(?:can|could|would|will) you (?:please )?"
    r"(?:tell|find|help|solve|work out|figure|compute|determine|give|name|list|sort|\w+ate)\b"
)
_OPENS_QUESTION = re.compile(rf"(?:question: )?(?:wh(?:o|at|en|ere|ich|y)\b|how\b|{_AUXILIARY})")
_SENTENCE_GAP = re.compile(
    r"[?!:] |\.\"? (?=(?i:how|what|which|who|if|find|is|are|does|did)\b)"
    r"|(?<!\b[A-Z])(?<!\b(?:Mr|Ms|Dr|St|Jr|vs))(?<!\bMrs)\.\"? "
)
# Tried in order on the sentence that asks.
_WORDINGS: dict[Kind, re.Pattern[str]] = {
    "count": re.compile(r"\bhow many\b"),
    "time": re.compile(
        r"\bwhat time\b|\bwhat (?:is|was|will be) the time(?! (?:taken|needed|required|in|it))\b"
    ),
    "date": re.compile(rf"\b(?:what|which)\b.{{0,25}}\b(?:date|birthday)\b|(?:^|, )when {_AUXILIARY}"),
    "text": re.compile(r"^(?:who|whom|whose|where|why)\b"),
    "number": re.compile(
        r"\bhow (?:much|long|far|old|tall|fast|high|wide|deep|heavy|big)\b|\b(?:calculate|compute|evaluate)\b"
        r"|\b(?:what|find|determine)\b.{0,40}\b(?:number|sum|product|difference|total|average|percent(?:age)?"
        r"|fraction|probability|area|perimeter|volume|cost|price|remainder|speed|year)\b|多少"
    ),
}
# These are orders, and what they apply to often follows in a sentence of its own.
_ORDERS: dict[Kind, re.Pattern[str]] = {
    "symbols": re.compile(
        r"\b(?:clos(?:e|ed|ing)|complete|balance)\b[^.]{0,60}\b(?:brackets|parenthes[ei]s|braces)\b"
        r"|\b(?:which|what) (?:sign|symbol)s?\b"
    ),
    "list": re.compile(
        r"(?:^|[.:?] |please |you )(?:sort|arrange|rearrange|reorder|order|rank|alphabeti[sz]e)\b"
        r"|\b(?:put|list|write|give)\b[^.?]{0,60}\bin (?:\w+ ){0,2}order\b"
        r"|\b(?:in what|what is the) order\b(?! of)"
        r"|\breverse (?:the|this) (?:order|list|words|sequence)\b"
    ),
}
_TEXTUAL = re.compile(
    r"(?:^|, )(?:who|whom|whose|where|why|name)\b|\bwhich\b(?! number)[^,]*\?"
    r"|^which (?!number)[^,]*, [a-z][^,]* or [a-z]"
    r"|\bwhat (?:is |was )?(?:the )?(?:name|colou?r|day|month|capital|city|country|word|letter)\b"
)


@dataclass(frozen=True, slots=True)
class Question:
    """What is known of the answer before it is read. With no text, nothing is."""

    text: str = ""
    kind: Kind = "number"
    form: AnswerForm | None = None
    is_firm: bool = False  # the form is stated, or the question plainly lists it; else it is only a guess
    verdicts: tuple[str, str] = ("yes", "no")
    date_layout: str = ""

    @property
    def choices(self) -> dict[str, str]:
        """Each option's text by its letter."""
        return self.form.by_letter if self.form else {}

    @property
    def labels(self) -> tuple[str, ...]:
        return self.form.labels if self.form else ()

    @property
    def is_open(self) -> bool:
        """Whether there is no fixed set of answers."""
        return not (self.form and self.form.allowed)

    @property
    def wants_number(self) -> bool:
        return self.kind in ("count", "number")


def answer_kind(question: str, form: AnswerForm | None = None) -> Kind:
    """The kind of answer asked for, by its form or else by the wording; "text" when nothing says."""
    return understood(question, form).kind


def choices_in(question: str) -> dict[str, str]:
    """Each option's text by its capital letter; empty when the question is not multiple choice."""
    return understood(question).choices


def allowed_answers(question: str, form: AnswerForm | None = None) -> tuple[str, ...]:
    """The letters or labels that an answer is one of, if any. Yes comes before no."""
    asked = understood(question, form)
    if asked.kind == "yes_no":
        spelled = {label.lower(): label for label in (asked.form.labels if asked.form else ())}
        return tuple(spelled.get(verdict, verdict) for verdict in asked.verdicts)
    return asked.form.allowed if asked.form else ()


def without_options(question: str) -> str:
    found = find_options(question) if choices_in(question) else None
    return found.stem if found else plain_characters(question)


@lru_cache(maxsize=512)
def understood(question: str, form: AnswerForm | None = None) -> Question:
    """A stated form is taken as it is. Only without one is the wording searched."""
    if form is None:
        return _guessed(question)
    verdicts = _verdicts(form.labels) if form.kind == "label" else None
    kind: Kind = "choice" if form.kind == "option" else "yes_no" if verdicts else "text"
    if form.kind == "number":
        kind = "count" if not form.unit and _guessed(question).kind == "count" else "number"
    return Question(question, kind, form, True, verdicts or ("yes", "no"))


def _guessed(question: str) -> Question:
    layout, plain = date_layout(question), plain_characters(question)
    if parts := parts_asked(plain):
        return Question(question, "text", parts, date_layout=layout)
    options = find_options(plain)
    if options and (options.is_firm or options.are_numbers or not _wants_number(options.stem)):
        form = AnswerForm("option", options.texts)
        return Question(question, "choice", form, options.is_firm, date_layout=layout)
    text = " ".join(plain.lower().split())
    is_word_problem = _is_word_problem(plain.strip())
    listed = bulleted_labels(plain)
    offered = listed or rating_asked(plain) or (None if is_word_problem else labels_asked(plain))
    if offered and (verdicts := _verdicts(offered.labels)):
        form = AnswerForm("label", labels=verdicts)
        return Question(question, "yes_no", listed and form, bool(listed), verdicts)
    if offered:
        is_firm = bool(listed) and not _wants_number(plain)
        return Question(question, "text", offered, is_firm, date_layout=layout)
    verdicts = ("true", "false") if _TRUE_FALSE.search(text) else ("yes", "no")
    is_closed = not is_word_problem and ("true" in verdicts or _YES_NO.search(text))
    kind = "yes_no" if is_closed else _kind(text, _asking_sentence(plain))
    return Question(question, kind, None, False, verdicts, layout)


def _verdicts(labels: tuple[str, ...]) -> tuple[str, str] | None:
    """The words for yes and for no, if the labels are just those."""
    given = {label.lower() for label in labels}
    return next((pair for pair in (("yes", "no"), ("true", "false")) if given == set(pair)), None)


def _is_word_problem(question: str) -> bool:
    """Whether it is one paragraph that ends by asking for a number. Any labels are then part of its story."""
    return not re.search(r"\n|: |\? [^?]*$", question) and _wants_number(question)


def _wants_number(stem: str) -> bool:
    asked = _asking_sentence(stem)
    return any(_WORDINGS[kind].search(asked) for kind in ("count", "number"))


def _asking_sentence(stem: str) -> str:
    last_line = stem.strip().rpartition("\n")[2].lower().strip()
    # A search query has no question mark, and the passage above it may have one.
    if _OPENS_QUESTION.match(last_line) and not re.search(r"[.?!:=]$|[.?] |\d ?[-+*/] ?\d", last_line):
        return last_line.removeprefix("question: ")[:500] + "?"
    text = " ".join(stem.split())
    asked = text[: text.rfind("?") + 1] or text
    return _SENTENCE_GAP.split(asked[-500:])[-1].lower()


def _kind(text: str, asked: str) -> Kind:
    if asked.endswith("?") and _CLOSED.match(asked) and not _OPEN.search(asked):
        return "text" if re.search(r" or (?!not\b|more\b|less\b|fewer\b)", asked) else "yes_no"
    for wordings, words in ((_WORDINGS, asked), (_ORDERS, text[-2000:])):
        for kind, wording in wordings.items():
            if wording.search(words):
                return kind
    if _TEXTUAL.search(asked):
        return "text"
    return "number" if re.search(r"\d|\b(?:plus|minus|times|divided)\b", text) else "text"


_NAMED = {"dozen": 12, "twice": 2, "double": 2, "doubled": 2, "thrice": 3, "triple": 3, "tripled": 3}
_PARTS = {"half": 2, "third": 3, "quarter": 4, "fourth": 4, "fifth": 5, "sixth": 6, "eighth": 8, "tenth": 10}
_PART = "|".join(_PARTS)
_QUANTITY = re.compile(
    # "Three quarters" may be coins and "a third" an ordinal: a hyphen or an "of" makes them fractions.
    rf"{NUMBER.pattern}|\b(?P<count>{SPELLED}|an?)(?:-| (?=half|\w+ of\b))(?P<part>{_PART})s?\b"
    rf"|(?P<spelled>{SPELLED})|\b(?P<named>half|{'|'.join(_NAMED)})\b",
    re.ASCII,
)


def numbers_in(text: str) -> list[Fraction]:
    """The quantities in order, in digits or English words, leaving out multiple-choice options."""
    return list(_numbers_in(text))


@lru_cache(maxsize=4096)  # a question is read by the Monitor, by recall, for each answer and at each fit
def _numbers_in(text: str) -> tuple[Fraction, ...]:
    stem = without_options(text)
    return tuple(value for match in _QUANTITY.finditer(stem.lower()) if (value := _value(match)) is not None)


def _value(match: re.Match[str]) -> Fraction | None:
    if match["part"]:
        return Fraction(spelled_value(match["count"]) or 1, _PARTS[match["part"]])
    if match["spelled"]:
        return Fraction(spelled_value(match["spelled"]))
    if match["named"]:
        return Fraction(1, 2) if match["named"] == "half" else Fraction(_NAMED[match["named"]])
    numeral = numeral_of(match)
    return None if numeral is None else Fraction(numeral.removesuffix("%"))
