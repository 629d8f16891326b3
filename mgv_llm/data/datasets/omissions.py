"""Signs that a layout is misread: a field that the model needs is left out, or nothing is asked of it."""

import re
import shlex
from collections.abc import Collection, Iterable
from typing import Any

from mgv_llm.answers import answer_kind
from mgv_llm.data.datasets.fields import (
    ANSWERS,
    CLASSES,
    CODE,
    CONTEXTS,
    IDS,
    QUESTIONS,
    VERDICTS,
    FieldNames,
    Fields,
    plain_name,
)
from mgv_llm.data.datasets.file_row import is_blank

SAMPLE_ROWS = 50
_MOST_CHOICES = 20
# Names that may hold the thing to work on, and no question about it.
_MATERIAL = ("input", "inputs", "ctx", "goal", "sentence", "text")
_NEEDED = re.compile(
    rf"{'|'.join((*CODE, *CONTEXTS))}|hypothesis|conclusion|claim|statement|schema|documents?|abstract|rules"
    r"|dialog(?:ue)?|conversation|background|scenario|candidates|alternatives|questions|turns"
    r"|(?:sentence|text|question|input|alternative)[12ab]"
)
_PICTURES = re.compile(r"(?:decoded)?(?:image|img|figure|picture|diagram|audio)s?\d?(?:url|path|file)?")
# Working, replies and bookkeeping are rightly left out.
_ASIDE = re.compile(
    "answer|solution|rationale|reason|expla|analysis|derivation|proof|step|decomposition|facts|equation"
    "|formula|response|reply|output|completion|predict|generat|chosen|rejected|gold|target|label|correct"
    "|comment|note|meta|info|url|licen[cs]e|canary|topic|subject|category|type|tags|original|cot$|id$"
)
_MAY_BE_GOLD = re.compile(
    r"(?!model|student|pred|gen|llm|wrong|incorrect).*(?:answers?(?:text|value)?|solution|truth)"
)
_ASKS = re.compile(
    r"[?？؟]|___|\[MASK\]|(?:[:：=]|\bis)\s*\Z|\b(?:options|choices|question) ?:|\d ?[-+*/×÷^=] ?\(?-?\d"
    r"|(?:^|[.:,$] |\bplease )(?:who|what|which|when|where|why|how|find|solve|compute|calculate|evaluate"
    r"|determine|simplify|prove|show|write|name|list|give|sort|count|convert|translate|classify|choose|select"
    r"|pick|complete|answer|explain|describe|identify|decide|tell|state|say|express|add|summari[sz]e|rate"
    r"|label|extract|predict)\b|[求请]",
    re.IGNORECASE | re.MULTILINE,
)


def asks(text: str) -> bool:
    return bool(_ASKS.search(text)) or answer_kind(text) not in ("text", "number")


def is_label_field(name: str | None) -> bool:
    return bool(name and re.search("labels?$|class$|category$|sentiment$|intent$", name))


class Omissions:
    """Evidence from the first rows, and from any later row that has other fields."""

    def __init__(self) -> None:
        self._rows = self._asking = 0
        self._shapes: set[tuple[str, ...]] = set()
        self._needed: dict[str, None] = {}
        self._pictures: dict[str, None] = {}
        self._labels: dict[str, None] = {}
        self._template = self._where = self._gold = ""
        self._is_unclear = self._is_material = self._has_no_task = self._is_half = False

    def see(
        self,
        fields: Fields,
        names: FieldNames,
        question: str,
        shown: Collection[str],
        used: Collection[str],
        gold: str | None,
        *,
        has_options: bool,
    ) -> None:
        """`shown` are the fields of the question, with its own first. `used` have some other part."""
        shape = tuple(name for name, _ in fields.row.fields)
        if not question or (self._rows >= SAMPLE_ROWS and shape in self._shapes):
            return
        self._shapes.add(shape)
        self._rows += 1
        own, taken = next(iter(shown), ""), {name.partition(".")[0] for name in (*shown, *used, gold or "")}
        unseen = [] if names.context == () else list(_unseen(fields, question, taken))
        is_named = any(_NEEDED.fullmatch(plain_name(title)) for title in unseen)
        has_task = has_options or bool({"instruction", "taskprefix"} & set(shown))
        # The argument of a function may well hold a minus sign or a question mark.
        is_argument = (
            is_named and own in _MATERIAL and not re.search(r"[^\W\d]{2} \S+ |[\u3040-\u9fff]", question)
        )
        is_asked = has_task or (asks(question) and not is_argument)
        self._asking += is_asked
        needed = [title for title in unseen if _looks_needed(title, fields, names, is_asked=is_asked)]
        label = gold or _label_field(fields)
        is_unclear = own in _MATERIAL or own not in QUESTIONS or is_label_field(gold)
        if self._rows == 1 or not self._needed.keys() >= set(needed):
            titles = [*dict.fromkeys([*map(fields.title, shown), *map(str.strip, needed)])]
            self._template = _template(fields, titles, label, is_asked=is_asked or not is_unclear)
        self._needed |= dict.fromkeys(needed)
        self._pictures |= {
            name: None
            for name, value in fields.row.fields
            if _PICTURES.fullmatch(plain_name(name)) and value and plain_name(name) not in taken
        }
        if self._rows == 1:
            is_bare = not (has_task or names.template)
            self._where, self._is_unclear = fields.where, is_unclear
            self._has_no_task = is_bare and not (names.form or names.has_instructions)
            # A ticket that is to be labelled may well have a question mark in it.
            self._is_material = own in ("text", "sentence") and is_label_field(label)
            is_guessed = is_bare and own in _MATERIAL and not names.question and names.context is None
            self._is_half = is_guessed and is_named
            if label and not gold and label not in shown and (self._is_material or names.form):
                self._gold = fields.title(label)
            elif not gold:
                others = (x.strip() for x, _ in fields.row.fields if plain_name(x) not in taken)
                self._gold = next(
                    (title for title in others if _MAY_BE_GOLD.fullmatch(plain_name(title))), ""
                )

    def see_label(self, label: str) -> None:
        """A gold that looks like one of a set of labels, where nobody has stated the set."""
        if len(self._labels) <= _MOST_CHOICES:
            self._labels[label] = None

    @property
    def refusal(self) -> str | None:
        """Why the rows are not worth a model's time, if they show half a problem and ask nothing."""
        if not (self._is_half and self._asks_nothing):
            return None
        return (
            f"{self._where}: nothing is asked, and the model would not see {_quoted(self._needed)}. "
            f"Say how to build the question, as in {self._template}. "
            "To go on without the field, pass --context-field none."
        )

    def warnings(self) -> list[str]:
        found = []
        choices = choices_flag(self._labels)
        if self._needed:
            found.append(
                f"the model will not see {_quoted(self._needed)}, which may be part of the problem. "
                f"If so, pass {self._template}; if not, pass --context-field none to say so"
            )
        if self._gold:
            found.append(f"no gold was found; if {self._gold!r} holds it, pass --answer-field {self._gold!r}")
        if self._pictures:
            found.append(f"only text is read, so the model will not see {_quoted(self._pictures)}")
        if self._has_no_task and (self._is_material or (self._is_unclear and self._asks_nothing)):
            found.append(
                "the rows seem to ask nothing, so the model has to guess the task. State it with "
                f'--instructions "..." and any labels with {choices or "--choices a,b,c"}, '
                f"or pass {self._template}"
            )
        elif choices:
            found.append(
                f"the labels stand only in the gold, which the model never sees; "
                f"to offer them, pass {choices}"
            )
        return found

    @property
    def _asks_nothing(self) -> bool:
        return 2 * self._asking < self._rows


def suggested_flags(rows: list[Fields], question: str = "") -> str:
    """A template for rows that have no question in words, and the labels that their gold shows."""
    fields = rows[0]
    names = {plain_name(title): title for title, value in fields.row.fields if not is_blank(value)}
    gold = next((name for name in ANSWERS if name in names), None) or _label_field(fields)
    parts = [
        name
        for name in names
        if name not in (gold, *ANSWERS, *IDS, *CLASSES)
        and (_NEEDED.fullmatch(name) or not _ASIDE.search(name))
        and not any(name != other and name.startswith(other) for other in filter(_NEEDED.fullmatch, names))
    ]
    wordy = [
        name for name in parts if name == question or _NEEDED.fullmatch(name) or _words(fields.get(name)) > 2
    ]
    if not (titles := [names[name] for name in wordy or parts]):
        return ""
    is_asked = any(asks(str(fields.get(name))) for name in wordy if name not in CODE) and not is_label_field(
        gold
    )
    flags = _template(fields, titles, gold, is_asked=is_asked)
    if gold and gold not in ANSWERS:
        flags += f" --answer-field {shlex.quote(fields.title(gold))}"
    labels = (
        {str(row.get(gold)) for row in rows if not is_blank(row.get(gold))} if is_label_field(gold) else ()
    )
    return f"{flags} {choices_flag(labels)}".strip()


def choices_flag(labels: Collection[str]) -> str:
    """The flag that would state these labels, if they are few, short and in words."""
    are_words = all(len(each) < 40 and "," not in each and re.search(r"[^\W\d]", each) for each in labels)
    if not (1 < len(labels) <= _MOST_CHOICES and are_words) or set(map(str.lower, labels)) in VERDICTS:
        return ""
    return f"--choices {shlex.quote(','.join(sorted(labels)))}"


def _label_field(fields: Fields) -> str | None:
    return next(filter(is_label_field, (plain_name(title) for title, _ in fields.row.fields)), None)


def _unseen(fields: Fields, question: str, taken: Collection[str]) -> Iterable[str]:
    """The fields that have no part, and hold more than a word that the question does not repeat."""
    for title, value in fields.row.fields:
        if {plain_name(title), plain_name(title.partition(".")[0])} & set(taken) or is_blank(value):
            continue
        texts = [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, str)]
        if not isinstance(value, list | dict) and _words(value) < 2:
            continue
        is_shown = bool(texts) and all(text.strip() in question for text in texts)
        is_copy = not _NEEDED.fullmatch(plain_name(title)) and any(question[-40:] in text for text in texts)
        if not (is_shown or (is_copy and len(question) > 8)):
            yield title


def _looks_needed(title: str, fields: Fields, names: FieldNames, *, is_asked: bool) -> bool:
    name = plain_name(title)
    if _NEEDED.fullmatch(name):
        return True
    # Another question field is named as a rival, and a template says by itself what it needs.
    if names.template or _ASIDE.search(name) or (name in QUESTIONS and name != "text"):
        return False
    value = dict(fields.row.fields)[title]
    is_prose = isinstance(value, str) and bool(re.search(r"\S\n|[.。]\s*\Z", value))
    return _words(value) >= (12 if is_asked and not is_prose else 4)


def _words(value: Any) -> int:
    """About how many words a field holds. Chinese and Japanese have no spaces, so a character counts."""
    if isinstance(value, dict) and any(plain_name(str(key)) in ANSWERS for key in value):
        return 0  # a model's attempt
    if isinstance(value, list | dict):
        return sum(map(_words, value.values() if isinstance(value, dict) else value))
    return len(re.findall(r"[\u3040-\u9fff]|\S+", value[:1000])) if isinstance(value, str) else 0


def _template(fields: Fields, titles: list[str], gold: str | None, *, is_asked: bool) -> str:
    """The flag that would show those fields, with a question after them if they ask none."""
    order = [title.strip() for title, _ in fields.row.fields]
    titles = sorted(titles, key=lambda title: order.index(title) if title in order else len(order))
    if is_asked:  # the field that asks goes last
        titles.sort(key=lambda title: asks(str(fields.at(title))[-1000:]))
    lines = [f"{title.replace('_', ' ').capitalize()}: {{{title}}}" for title in titles]
    if not is_asked:
        wanted = fields.title(gold) if gold and (is_label_field(gold) or "output" in gold) else "answer"
        lines.append(f"What is the {wanted.replace('_', ' ')}?")
    return '--template "' + "\\n".join(lines) + '"'


def _quoted(titles: Iterable[str]) -> str:
    return ", ".join(repr(title[:60]) for title in list(titles)[:10])
