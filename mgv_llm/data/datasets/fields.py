"""What the user says of the fields, and the values of a row by the names of its fields."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mgv_llm.answers import AnswerForm
from mgv_llm.data.datasets.file_row import FileRow, is_blank, parsed_cell
from mgv_llm.data.datasets.usual import ANSWERS, KNOWN, QUESTIONS, WRAPPERS, plain_name, plain_path
from mgv_llm.errors import MGVError

_ANSWER_AS = ("letter", "text", "index0", "index1", "any", "all")
HEADER_SEARCH_LINES, FIELD_SEARCH_ROWS = 50, 1000
_MAX_PATH = 3
_MISSING = object()
_BRACES_HINT = "For a brace that is text, write {{ or }}."
# These LaTeX commands start with a backslash and an n, and are not a new line.
_LATEX = (
    "abla|atural|e|earrow|eg|eq|ewcommand|ewline|exists|geq?|gtr|i|leq?|less|mid|oindent|olimits|onumber|orm"
    "|ot|otin|parallel|(?:left|right|Left|Right)arrow|cong|sim|su[bp]seteq|u|warrow"
)
_TYPED_NEWLINE = re.compile(rf"\\(\\n)|\\n(?!(?:{_LATEX})(?![A-Za-z]))")


@dataclass(frozen=True)
class Flags:
    """The flags of `mgv run` that bear on reading. A field that none names is recognised by its own name."""

    question_field: str | None = None
    answer_field: str | None = None
    context_field: str | None = None
    options_field: str | None = None
    proposed_field: str | None = None  # its answers are to be checked
    answer_as: str | None = None
    template: str | None = None
    decimal: str | None = None
    form: AnswerForm | None = None
    instructions: str = ""

    def __post_init__(self) -> None:
        if self.decimal not in (None, "comma", "point"):
            raise MGVError(f"--decimal must be comma or point, not {self.decimal!r}")
        if self.answer_as not in (None, *_ANSWER_AS):
            raise MGVError(f"--answer-as must be one of {', '.join(_ANSWER_AS)}, not {self.answer_as!r}")
        if self.template is not None and self.question_field:
            raise MGVError(
                "--template and --question-field both say what the question is. "
                f"Write {{{self.question_field}}} in the template, and drop --question-field."
            )
        if self.proposed_field is not None and not self.proposed_field.strip():
            raise MGVError("--proposed-field is empty; name the field whose answers are to be checked")
        for flag, name in self.by_flag:
            if self.proposed_field and plain_path(name) == plain_path(self.proposed_field):
                raise MGVError(
                    f"{flag} and --proposed-field both name {name!r}, "
                    "but an answer that is being checked is never the gold, and the model never sees it"
                )

    @cached_property
    def pieces(self) -> list[str]:
        """The template's own texts, with the path of a field between each two."""
        return [] if self.template is None else _pieces(self.template.strip())

    @cached_property
    def in_template(self) -> set[str]:
        """The outermost fields that the template draws on."""
        return {plain_name(path.partition(".")[0]) for path in self.pieces[1::2]}

    @cached_property
    def by_flag(self) -> list[tuple[str, str]]:
        """Each field that was named, with the flag that named it."""
        named: dict[str, Sequence[str | None]] = {
            "--question-field": [self.question_field],
            "--answer-field": [self.answer_field],
            "--context-field": listed_in(self.context_field),
            "--options-field": listed_in(self.options_field),
            "--template": self.pieces[1::2],
        }
        return [(flag, name) for flag, names in named.items() for name in names if name]

    @cached_property
    def questions(self) -> tuple[str, ...]:
        return (plain_path(self.question_field),) if self.question_field else QUESTIONS

    @cached_property
    def answers(self) -> tuple[str, ...]:
        return (plain_path(self.answer_field),) if self.answer_field else ANSWERS

    def is_question(self, name: str) -> bool:
        """Whether the field is the question, or the object that a named question is inside."""
        if self.template and {plain_name(name), plain_name(name.partition(".")[0])} & self.in_template:
            return True
        if not self.question_field:
            return plain_name(name) in QUESTIONS
        path = self.questions[0]
        return plain_path(name) in (path, path.partition(".")[0]) or plain_name(name) == plain_name(path)

    def is_known(self, name: str) -> bool:
        return plain_name(name) in KNOWN or self.is_question(name) or plain_name(name) in self.answers

    def no_question(self, where: str, found: Iterable[str], how: str = "", in_table: bool = True) -> MGVError:
        """`how` are the flags that would build a question from the fields."""
        limit = f" A header must be within the first {HEADER_SEARCH_LINES} lines." * in_table
        if self.question_field:
            return MGVError(f"{no_such_field(where, *self.by_flag[0], found)}.{limit}")
        if self.template:
            return MGVError(f"{no_such_field(where, '--template', self.pieces[1], found)}{limit}")
        numbers = " With no header row, name the columns by number: --question-field 2 --answer-field 3."
        return MGVError(
            f"{where}: no question field among: {', '.join(found)[:600]}. Call it 'question', "
            "name it with --question-field, or build "
            f"it {f'as in {how}' if how else 'with --template'}.{limit}{numbers * in_table}"
        )


def _pieces(template: str) -> list[str]:
    # A template with real line breaks was not typed on one line, so its backslashes are meant.
    if "\n" not in template:
        template = _TYPED_NEWLINE.sub(lambda typed: typed[1] or "\n", template)
    pieces = [""]
    for found in re.finditer(r"\{\{|\}\}|\{([^{}]*)\}|[^{}]+|.", template):
        if found[0] in ("{", "}"):
            near = template[max(0, found.end() - 20) : found.end() + 20]
            raise MGVError(f"--template has a lone {found[0]} in {near!r}. {_BRACES_HINT}")
        if path := (found[1] or "").strip():
            pieces += [re.sub(r"\[(-?\d+)\]", r".\1", path), ""]
        else:
            pieces[-1] += {"{{": "{", "}}": "}"}.get(found[0], found[0])
    if len(pieces) == 1:
        raise MGVError(
            "--template names no field, so every question would be the same. Write one as {name}. "
            "For words that go with every question, pass --instructions."
        )
    return pieces


def listed_in(flag: str | None) -> list[str]:
    """The names in a flag that takes several, or none."""
    return [name for name in map(str.strip, (flag or "").split(",")) if name not in ("", "none")]


def no_such_field(where: str, flag: str, name: str, found: Iterable[str]) -> MGVError:
    hint = f". {_BRACES_HINT}" if flag == "--template" else ""
    return MGVError(f"{where}: {flag} names {name!r}, which is not among: {', '.join(found)[:600]}{hint}")


class Fields:
    """A row's values by plain name. A field inside an object goes by its path, as `qa.question` does."""

    def __init__(self, row: FileRow, flags: Flags) -> None:
        self.row, self.flags = row, flags
        self.taken: dict[str, list[str]] = defaultdict(list)  # the fields of each part of the problem
        self.titles: dict[str, str] = {}  # each name as the file spells it
        self.classes = {plain_name(name): labels for name, labels in row.classes.items()}
        self._values: dict[str, list[Any]] = {}
        for name, value in row.fields:
            # A table may spell out a path in its header.
            for key in {plain_name(name), plain_path(name)}:
                self._values.setdefault(key, []).append(value)
                self.titles.setdefault(key, name.strip())
        for name, value in row.fields:
            self._add_inner(name, value, _MAX_PATH - 1)

    def _add_inner(self, path: str, value: Any, levels: int) -> None:
        for key, inner in value.items() if levels and isinstance(value, dict) else ():
            name = plain_path(f"{path}.{key}")
            self._values.setdefault(name, [inner])
            self.titles.setdefault(name, f"{path}.{key}")
            self._add_inner(f"{path}.{key}", inner, levels - 1)

    def all_of(self, names: Iterable[str], inside: str = "") -> list[str]:
        paths = (f"{inside}.{name}" for name in names) if inside else names
        return [path for path in paths if path in self._values]

    def first_of(self, names: Iterable[str]) -> str | None:
        return next((name for name in names if name in self._values), None)

    def filled(self, names: Iterable[str]) -> list[str]:
        """Those of the names whose fields have a value."""
        return [name for name in self.all_of(names) if not is_blank(self.get(name))]

    def wrapped(self, names: Sequence[str]) -> list[str]:
        """The paths of such fields inside the usual wrappers."""
        outer = {path.partition(".")[0] for path in self._values if "." in path}
        return [path for wrapper in WRAPPERS if wrapper in outer for path in self.all_of(names, wrapper)]

    def questions(self) -> list[str]:
        """The fields that may hold the question, the likeliest first."""
        found = self.all_of([self.row.asking] if self.row.asking else self.flags.questions)
        return found if found or self.row.asking or self.flags.question_field else self.wrapped(QUESTIONS)

    def holder(self, path: str) -> tuple[str | None, list[str]]:
        """The innermost field on a path, and the steps that lead on from it."""
        steps = path.split(".")
        for cut in range(len(steps), 0, -1):
            start = ".".join(steps[:cut])
            if name := self.first_of([plain_path(start), plain_name(start)]):
                return name, steps[cut:]
        return None, steps

    def at(self, path: str, default: Any = None) -> Any:
        """The value at a path, which may lead through lists, as `choices.0` and `pages.text` do."""
        name, steps = self.holder(path)
        found = _inside(self.get(name), steps) if name else _MISSING
        return default if found is _MISSING else found

    def has(self, path: str) -> bool:
        return self.at(path, _MISSING) is not _MISSING

    def get(self, name: str | None) -> Any:
        first, *others = self._values.get(name, [None]) if name else [None]
        if any(other != first for other in others):
            raise MGVError(f"{self.row.where}: two fields are called {name!r} and differ. Rename one.")
        return first


def _inside(value: Any, steps: list[str]) -> Any:
    if not steps:
        return value
    value, (step, *rest) = parsed_cell(value), steps
    if isinstance(value, dict):
        inner = {plain_name(str(key)): each for key, each in value.items()}
        return _inside(inner.get(plain_name(step), _MISSING), rest)
    if not isinstance(value, list):
        return _MISSING
    if re.fullmatch(r"-?\d{1,9}", step):
        return _inside(value[int(step)], rest) if -len(value) <= int(step) < len(value) else _MISSING
    return [found for each in value if (found := _inside(each, steps)) is not _MISSING] or _MISSING
