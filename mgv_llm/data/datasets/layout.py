"""What the fields of a source were taken for, and the signs of a misreading, so that no guess is silent."""

import re
import shlex
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from mgv_llm.answers import answer_kind
from mgv_llm.core.records.problem import Problem, fault_of
from mgv_llm.data.datasets.fields import Fields, listed_in
from mgv_llm.data.datasets.file_row import is_blank
from mgv_llm.data.datasets.source_table import SourceTable
from mgv_llm.data.datasets.usual import ANSWERS, CLASSES, CODE, CONTEXTS, IDS, QUESTIONS, VERDICTS, plain_name

SAMPLE_ROWS = 50
_PARTS, _RARER_PARTS = ("question", "context", "options", "gold"), ("proposed", "form", "aliases", "id")
_MAX_NAMES, _MOST_CHOICES = 40, 20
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
_IN_WORDS = re.compile(r"[^\W\d]{2} \S+ |[\u3040-\u9fff]")
_ASKS = re.compile(
    r"[?？؟]|___|\[MASK\]|(?:[:：=]|\bis)\s*\Z|\b(?:options|choices|question) ?:|\d ?[-+*/×÷^=] ?\(?-?\d"
    r"|(?:^|[.:,$] |\bplease )(?:who|what|which|when|where|why|how|find|solve|compute|calculate|evaluate"
    r"|determine|simplify|prove|show|write|name|list|give|sort|count|convert|translate|classify|choose|select"
    r"|pick|complete|answer|explain|describe|identify|decide|tell|state|say|express|add|summari[sz]e|rate"
    r"|label|extract|predict)\b|[求请]",
    re.IGNORECASE | re.MULTILINE,
)


class Layout:
    """Filled as rows are read. Dictionaries serve as sets that keep their order."""

    def __init__(self, table: SourceTable | None = None) -> None:
        self.table = table  # is given the rows themselves
        self.seen: dict[str, None] = {}
        self.taken: dict[str, dict[str, None]] = defaultdict(dict)
        self.omissions = Omissions()
        self.has_decimal_commas = False
        self.unclear_number = ""  # the first gold whose value depends on the decimal mark
        self._notes: dict[str, str] = {}
        self._problems = self._faulty = self._empty = 0
        self._fault = ""

    def see(self, fields: Fields) -> None:
        self.seen |= {name.strip(): None for name, _ in fields.row.fields if name.strip()}
        for part, names in fields.taken.items():
            self.taken[part] |= {fields.titles[name]: None for name in names}

    def note(self, text: str, subject: str = "") -> None:
        """Only the first note on a subject is kept."""
        if text:
            self._notes.setdefault(subject or text, text)

    def rival(self, part: str, taken: str, other: str, flag: str = "--answer-field") -> None:
        """Record that another field would have made sense too."""
        self.note(f"the {part} may be {taken!r} (taken) or {other!r}; for that, pass {flag} {other!r}")

    def count(self, problem: Problem, where: str, *, is_shuffled: bool = False) -> None:
        if self.table and is_shuffled and problem.form:
            self.table.shuffled[self._problems] = problem.form.by_letter
        self._problems += 1
        self._empty += not problem.question
        if fault := fault_of(problem):
            self._faulty += 1
            self._fault = self._fault or f"{where}: {fault}"

    def left_out(self) -> list[str]:
        titles = [title for titles in self.taken.values() for title in titles]
        used = {plain_name(each) for title in titles for each in (title, title.split(".")[0])}
        return [name for name in self.seen if plain_name(name) not in used]

    def lines(self) -> list[str]:
        """The parts with their fields, then the fields left out, then all that the user should check."""
        parts, left = [*_PARTS, *filter(self.taken.get, _RARER_PARTS)], self.left_out()
        hint = " (to show one to the model, pass --context-field)" if left else ""
        taken = "; ".join(f"{part}: {_listed(self.taken[part])}" for part in parts)
        return [taken, f"left out: {_listed(left)}{hint}", *self.doubts()]

    def doubts(self) -> list[str]:
        """Each reading that had a rival, and then each sign that the problems are not what was meant."""
        warnings = list(self.omissions.warnings())
        if self._empty == self._problems > 0 and self.taken["question"]:
            warnings.append(
                f"the question, {_listed(self.taken['question'])}, is empty in every row; "
                "name another field with --question-field or --template"
            )
        elif self._faulty:
            others = f", as will {self._faulty - 1:,} more" * (self._faulty > 1)
            warnings.append(f"{self._fault}, so it will get an error and no answer{others}")
        return [*list(self._notes.values())[:_MAX_NAMES], *(f"warning: {text}" for text in warnings)]


class Omissions:
    """Whether a field that the model needs is left out, or nothing is asked of it.

    The evidence comes from the first rows, and from any later row that has other fields.
    """

    def __init__(self) -> None:
        self._rows = self._asking = 0
        self._shapes: set[tuple[str, ...]] = set()
        self._needed: dict[str, None] = {}
        self._pictures: dict[str, None] = {}
        self._labels: dict[str, None] = {}
        self._template = self._where = self._gold = ""
        self._is_unclear = self._is_material = self._has_no_task = self._is_half = False

    def see(self, fields: Fields, question: str, shown: Sequence[str], gold: str | None) -> None:
        """`shown` are the fields of the question, with its own first."""
        flags, options, shape = fields.flags, fields.taken["options"], tuple(dict(fields.row.fields))
        if not question or (self._rows >= SAMPLE_ROWS and shape in self._shapes):
            return
        self._shapes.add(shape)
        self._rows += 1
        own = next(iter(shown), "")
        taken = {name.partition(".")[0] for name in (*shown, *options, *fields.taken["form"], gold or "")}
        others = {title: value for title, value in fields.row.fields if not _is_among(title, taken)}
        wants_none = flags.context_field is not None and not listed_in(flags.context_field)
        unseen = [title for title in others if not wants_none and _is_unseen(title, others[title], question)]
        is_named = any(_NEEDED.fullmatch(plain_name(title)) for title in unseen)
        has_task = bool(options or {"instruction", "taskprefix"} & set(shown))
        # The argument of a function may well hold a minus sign or a question mark.
        is_argument = is_named and own in _MATERIAL and not _IN_WORDS.search(question)
        is_asked = has_task or (_asks(question) and not is_argument)
        self._asking += is_asked
        needed = [title for title in unseen if _looks_needed(title, fields, is_asked=is_asked)]
        label = gold or _label_field(fields)
        is_unclear = own in _MATERIAL or own not in QUESTIONS or is_label_field(gold)
        if self._rows == 1 or not self._needed.keys() >= set(needed):
            titles = [*dict.fromkeys([*(fields.titles[name] for name in shown), *map(str.strip, needed)])]
            self._template = _template(fields, titles, label, is_asked=is_asked or not is_unclear)
        self._needed |= dict.fromkeys(needed)
        self._pictures |= {x: None for x in others if _PICTURES.fullmatch(plain_name(x)) and others[x]}
        if self._rows == 1:
            is_bare = not (has_task or flags.template)
            self._where, self._is_unclear = fields.row.where, is_unclear
            self._has_no_task = is_bare and not (flags.form or flags.instructions.strip())
            # A ticket that is to be labelled may well have a question mark in it.
            self._is_material = own in ("text", "sentence") and is_label_field(label)
            is_guessed = own in _MATERIAL and not flags.question_field and flags.context_field is None
            self._is_half = is_bare and is_guessed and is_named
            if label and not gold and label not in shown and (self._is_material or flags.form):
                self._gold = fields.titles[label]
            elif not gold:
                self._gold = next((x.strip() for x in others if _MAY_BE_GOLD.fullmatch(plain_name(x))), "")

    def see_labels(self, gold: str) -> None:
        """A gold that looks like one or more of a set of labels, where nobody has stated the set."""
        if len(self._labels) <= _MOST_CHOICES:
            self._labels |= dict.fromkeys(gold.split(", "))

    @property
    def refusal(self) -> str | None:
        """Why the rows are not worth a model's time, if they show half a problem and ask nothing."""
        if not (self._is_half and self._asks_nothing):
            return None
        return (
            f"{self._where}: nothing is asked, and the model would not see {_listed(self._needed)}. "
            f"Say how to build the question, as in {self._template}. "
            "To go on without the field, pass --context-field none."
        )

    def warnings(self) -> Iterable[str]:
        choices = _choices_flag(self._labels)
        if self._needed:
            yield (
                f"the model will not see {_listed(self._needed)}, which may be part of the problem. "
                f"If so, pass {self._template}; if not, pass --context-field none to say so"
            )
        if self._gold:
            yield f"no gold was found; if {self._gold!r} holds it, pass --answer-field {self._gold!r}"
        if self._pictures:
            yield f"only text is read, so the model will not see {_listed(self._pictures)}"
        if self._has_no_task and (self._is_material or (self._is_unclear and self._asks_nothing)):
            yield (
                "the rows seem to ask nothing, so the model has to guess the task. State it with "
                f'--instructions "..." and any labels with {choices or "--choices a,b,c"}, '
                f"or pass {self._template}"
            )
        elif choices:
            yield f"the labels are only in the gold, which the model never sees; offer them with {choices}"

    @property
    def _asks_nothing(self) -> bool:
        return 2 * self._asking < self._rows


def suggested_flags(rows: list[Fields], question: str = "") -> str:
    """A template for rows that have no question in words, and the labels that their gold shows."""
    fields = rows[0]
    names = {plain_name(title): title for title, value in fields.row.fields if not is_blank(value)}
    gold = next((name for name in ANSWERS if name in names), None) or _label_field(fields)
    needed = list(filter(_NEEDED.fullmatch, names))
    parts = [
        name
        for name in names
        if name not in (gold, *ANSWERS, *IDS, *CLASSES)
        and (name in needed or not _ASIDE.search(name))
        and not any(name != other and name.startswith(other) for other in needed)
    ]
    wordy = [name for name in parts if name in (question, *needed) or _words(fields.get(name)) > 2]
    if not (titles := [names[name] for name in wordy or parts]):
        return ""
    is_asked = not is_label_field(gold) and any(_asks(str(fields.get(x))) for x in wordy if x not in CODE)
    flags = _template(fields, titles, gold, is_asked=is_asked)
    if gold and gold not in ANSWERS:
        flags += f" --answer-field {shlex.quote(fields.titles[gold])}"
    labels = {str(row.get(gold)) for row in rows if is_label_field(gold) and not is_blank(row.get(gold))}
    return f"{flags} {_choices_flag(labels)}".strip()


def _choices_flag(labels: Collection[str]) -> str:
    """The flag that would state these labels, if they are few, short and in words."""
    are_words = all(len(each) < 40 and "," not in each and re.search(r"[^\W\d]", each) for each in labels)
    if not (1 < len(labels) <= _MOST_CHOICES and are_words) or set(map(str.lower, labels)) in VERDICTS:
        return ""
    return f"--choices {shlex.quote(','.join(sorted(labels)))}"


def _asks(text: str) -> bool:
    return bool(_ASKS.search(text)) or answer_kind(text) not in ("text", "number")


def is_label_field(name: str | None) -> bool:
    return bool(name and re.search("labels?$|class$|category$|sentiment$|intent$", name))


def _label_field(fields: Fields) -> str | None:
    return next(filter(is_label_field, (plain_name(title) for title, _ in fields.row.fields)), None)


def _is_among(title: str, names: set[str]) -> bool:
    return plain_name(title) in names or plain_name(title.partition(".")[0]) in names


def _is_unseen(title: str, value: Any, question: str) -> bool:
    """Whether the field holds more than a word that the question does not repeat."""
    if is_blank(value) or (not isinstance(value, list | dict) and _words(value) < 2):
        return False
    texts = [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, str)]
    is_shown = bool(texts) and all(text.strip() in question for text in texts)
    is_copy = not _NEEDED.fullmatch(plain_name(title)) and any(question[-40:] in text for text in texts)
    return not (is_shown or (is_copy and len(question) > 8))


def _looks_needed(title: str, fields: Fields, *, is_asked: bool) -> bool:
    name, value = plain_name(title), dict(fields.row.fields)[title]
    if _NEEDED.fullmatch(name):
        return True
    # Another question field is named as a rival, and a template says by itself what it needs.
    if fields.flags.template or _ASIDE.search(name) or (name in QUESTIONS and name != "text"):
        return False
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
        titles.sort(key=lambda title: _asks(str(fields.at(title))[-1000:]))
    lines = [f"{title.replace('_', ' ').capitalize()}: {{{title}}}" for title in titles]
    if not is_asked:
        wanted = fields.titles[gold] if gold and (is_label_field(gold) or "output" in gold) else "answer"
        lines.append(f"What is the {wanted.replace('_', ' ')}?")
    return '--template "' + "\\n".join(lines) + '"'


def _listed(names: Iterable[str]) -> str:
    shown = [repr(name[:60]) for name in names]
    more = f" and {len(shown) - _MAX_NAMES} more" if len(shown) > _MAX_NAMES else ""
    return ", ".join(shown[:_MAX_NAMES]) + more or "none"
