"""What a question asks for, and the quantities that it gives."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Literal

from mgv_llm.answers.form import ANY_FORM, AnswerForm
from mgv_llm.answers.numerals import NUMBER, SPELLED, numeral_of, spelled_value
from mgv_llm.answers.options import bulleted_labels, find_options, labels_asked, parts_asked, rating_asked
from mgv_llm.answers.text import ends_of, plain_characters, undecorated
from mgv_llm.answers.units import Unit, leading_measure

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


# What a question demands of an answer besides its value: an order, a case, a unit or a notation.
_EXTREME = r"(?:\w+est|least|most|first|last|low|high|small|large|left|top)"
_RESPECTIVELY = r"\brespectively[^.]*(?:\?|\.?\s*\Z)"  # where it asks, and not where it sets the scene
_IN_ORDER = re.compile(
    rf"\b{_EXTREME}(?: \w+)? to (?:the )?(?:{_EXTREME}|right|bottom)\b|\b{_EXTREME} first\b|{_RESPECTIVELY}"
    r"|\b(?:ascending|descending|(?:in|de)creasing|alphabetical|chronological|numerical|reverse) order\b"
    r"|\bin (?:that |this |the same |what |which )?order\b(?! (?:to|for)\b)|\bordered (?:pair|triple|list)"
    r"|(?:^|[.:?] |please |you )(?:sort|arrange|rearrange|reorder|order|rank|reverse)\b|\bcoordinates\b"
    r"|\b(?:first|next|last) \w+ (?:terms|numbers|digits|letters|elements)\b",
    re.IGNORECASE | re.MULTILINE,
)
_ASKS = r"\b(?:find|what (?:is|are)|for (?:which|what)|determine|give|list|compute|calculate|state) "
# One value may be made of several, as in "the sum of all roots".
_OF_SEVERAL = (
    r"(?:sum|product|number of|difference|distance|between|ratio|total|(?:\w+est|larger|smaller) of)"
)
_SEVERAL = re.compile(
    rf"{_ASKS}(?:(?!{_OF_SEVERAL})[\w'$\\{{}}-]+,? ){{0,6}}?"
    r"(?:(?:all|both|each|two|three|roots|solutions|\w*values|zeros|coordinates|dimensions)(?![\w-])"
    rf"|and (?!\$?\d))|\bsolve\b(?![\w ]{{0,20}}(?:problem|question|task))|{_RESPECTIVELY}"
    r"|(?:\band|\bb\)|\?) (?:find|what|how)\b",
    re.IGNORECASE,
)
_ONE = re.compile(
    rf"\bhow (?:many|much)\b|{_ASKS}the (?:{_OF_SEVERAL}|\w+est|area|value|probability|gcd|lcm)\b", re.I
)
_UNIT_WANTED = re.compile(
    r"\b(?:how many (?:more |fewer |total )?"
    r"|(?:answer|express|give|convert|change|write|what|find|calculate|how)\b"
    r"(?:[^.?\n]|\.\d){0,100}?\b(?:in|(?:in)?to|to the nearest|in units of) )(?=([^\d\s][^\n]{0,40}))",
    re.IGNORECASE,
)
_AS = r"\b(?:as|to|into|in) (?:an? )?(?!the |each |this |that )(?:\w+ )?"
_TERM = r"(?:[^-+(){}]|[({](?:[^(){}]|[({][^(){}]*[)}])*[)}])"  # no sign, unless it is inside brackets
_COMMAND = r"(?:^|[.:?] )(?:fully |completely )?"
# By name: the words that ask for a notation, and what an answer in it looks like.
NOTATIONS = {
    "scientific": (r"\bscientific notation\b", r"-?[1-9](?:\.\d+)?(?:[eE]|[^\d]{1,8}10\^).*"),
    "mixed": (rf"{_AS}mixed (?:number|fraction)", r"-?\d+(?: ?(?:and )?(?:(?<= )\d+/\d+|\\frac.*))?"),
    "fraction": (rf"{_AS}fraction\b(?! of)", r"(?!-?\d+ ?(?:\\frac|(?:and )?(?<= )\d+/))[^.%]*"),
    "decimal": (rf"{_AS}decimal\b(?! place)|\bdecimal (?:form|equivalent|value of)\b", r"-?[\d,]*\.?\d+"),
    "percent": (rf"{_AS}percent(?:age)?\b", r".*"),
    "factors": (
        rf"{_COMMAND}factor(?:i[sz]e)?\b|\bfactored form|\bprime factori[sz]ation of|\bas a product of",
        rf"(?=.*[(^*×·\\a-z])-?{_TERM}+",
    ),
    "terms": (rf"{_COMMAND}(?:expand|multiply out)\b|\bexpanded form", r"[^()]*"),
    "simplest": (r"\b(?:simplify|reduce(?= the fraction| [\d$\\])|simplest form|lowest terms)\b", r".*"),
}


@dataclass(frozen=True)
class Question:
    """What is known of the answer before it is read. With no text, nothing is.

    Its demands are read from the wording of an English question, and are off where that says nothing.
    """

    text: str = ""
    kind: Kind = "number"
    form: AnswerForm = ANY_FORM
    is_firm: bool = False  # the form is stated, or the question plainly lists it; else it is only a guess
    verdicts: tuple[str, str] = ("yes", "no")

    @property
    def wants_number(self) -> bool:
        return self.kind in ("count", "number")

    @property
    def ends(self) -> str:
        return ends_of(self.text, 1000)

    @cached_property
    def wants_several(self) -> bool | None:
        """Whether it asks for more than one value. None if the wording does not say."""
        if (self.is_firm and self.form.kind in ("parts", "set")) or _SEVERAL.search(self.ends):
            return True
        return False if _ONE.search(self.ends) else None

    @cached_property
    def in_order(self) -> bool:
        return bool(_IN_ORDER.search(self.ends))

    @cached_property
    def notation(self) -> str:
        asked = (name for name, (words, _) in NOTATIONS.items() if re.search(f"(?im){words}", self.ends))
        return next(asked, "")

    @property
    def variables(self) -> set[str]:
        """The letters that it sets as mathematics, which are therefore no units."""
        return set(re.findall(r"(?:\$|\\\( ?)([a-zA-Z])(?:\$| ?\\\))", self.ends))

    def refuses(self, unit: Unit) -> bool:
        """Whether it asks for another unit, as "Convert 2 km to metres" does."""
        wanted = self.units_like(unit)
        return bool(wanted) and all(each.clashes_with(unit) for each in wanted)

    def units_like(self, unit: Unit) -> list[Unit]:
        """The units that it asks for, as far as they measure what this one does."""
        phrases = _UNIT_WANTED.findall(self.ends) if unit.measure else []
        wanted = (leading_measure(undecorated(words)) for words in phrases)
        return [each for each in wanted if each.convert(1, unit) is not None]


def answer_kind(question: str, form: AnswerForm | None = None) -> Kind:
    """The kind of answer asked for, by its form or else by the wording; "text" when nothing says."""
    return understood(question, form).kind


def choices_in(question: str) -> dict[str, str]:
    """Each option's text by its capital letter; empty when the question is not multiple choice."""
    return understood(question).form.by_letter


def allowed_answers(question: str, form: AnswerForm | None = None) -> tuple[str, ...]:
    """The letters or labels that an answer is one of, if any. Yes comes before no."""
    asked = understood(question, form)
    if asked.kind == "yes_no":
        spelled = {label.lower(): label for label in asked.form.labels}
        return tuple(spelled.get(verdict, verdict) for verdict in asked.verdicts)
    return asked.form.allowed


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
    plain = plain_characters(question)
    if parts := parts_asked(plain):
        return Question(question, "text", parts)
    options = find_options(plain)
    if options and (options.is_firm or options.are_numbers or not _wants_number(options.stem)):
        return Question(question, "choice", AnswerForm("option", options.texts), options.is_firm)
    text = " ".join(plain.lower().split())
    # In one paragraph that ends by asking for a number, any labels are part of the story.
    is_word_problem = not re.search(r"\n|: |\? [^?]*$", plain.strip()) and _wants_number(plain)
    listed = bulleted_labels(plain)
    offered = listed or rating_asked(plain) or (None if is_word_problem else labels_asked(plain))
    if offered and (verdicts := _verdicts(offered.labels)):
        form = AnswerForm("label", labels=verdicts) if listed else ANY_FORM
        return Question(question, "yes_no", form, bool(listed), verdicts)
    if offered:
        return Question(question, "text", offered, is_firm=bool(listed) and not _wants_number(plain))
    verdicts = ("true", "false") if _TRUE_FALSE.search(text) else ("yes", "no")
    is_closed = not is_word_problem and ("true" in verdicts or _YES_NO.search(text))
    kind = "yes_no" if is_closed else _kind(text, _asking_sentence(plain))
    return Question(question, kind, verdicts=verdicts)


def _verdicts(labels: tuple[str, ...]) -> tuple[str, str] | None:
    """The words for yes and for no, if the labels are just those."""
    given = {label.lower() for label in labels}
    return next((pair for pair in (("yes", "no"), ("true", "false")) if given == set(pair)), None)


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
    options = find_options(text)
    stem = options.stem if options and choices_in(text) else plain_characters(text)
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
