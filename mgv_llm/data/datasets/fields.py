"""What the fields of a row mean, by their names and by what the user says of them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

from mgv_llm.answers import AnswerForm
from mgv_llm.data.datasets.file_row import FileRow, is_blank, parsed_cell
from mgv_llm.errors import MGVError

# Each list is in order of preference, and spelled as `plain_name` leaves it.
QUESTIONS = (
    *("question", "problem", "questiontext", "problemtext", "problemstatement", "questionstem", "stem"),
    *("squestion", "input", "inputs", "prompt", "query", "messages", "conversations", "instruction"),
    *("问题", "题目", "問題", "frage", "aufgabe", "pregunta", "вопрос"),
    *("q", "ctx", "goal", "sentence", "text"),
)
# In the order in which they stand before the question.
CONTEXTS = (
    *("system", "systemprompt", "taskprefix", "instruction", "context", "contexts", "passage", "article"),
    *("paragraph", "paragraphs", "story", "narrative", "premise", "premises", "theory", "pretext"),
    *("tabletitle", "tablecaption", "table", "posttext", "body"),
)
# Fields that hold a position among the options, never an option's text.
POSITIONS = ("answerindex", "answeridx", "correctindex", "goldindex", "correctanswernum", "cop", "label")
# Fields that often hold working or tags, and so are gold only when no other is.
WORKED = ("solution", "output", "expectedoutput", "completion", "labels")
ANSWERS = (
    *("gold", "goldanswer", "groundtruth", "gt", "gtanswer", "correctanswer", "bestanswer", "finalanswer"),
    *("expectedanswer", "referenceanswer", "answernumber", "answer", "shortanswer", "answerkey", "target"),
    *("ideal", "correct", "correctoption", "expected", "finaldecision"),
    *("答案", "antwort", "lösung", "réponse", "respuesta", "ответ"),
    *("answers", "goldenanswers", "goldanswers", "correctanswers", "possibleanswers", "targets"),
    *("answersspans", "lsolutions", "ans", "rightanswer", "trueanswer", "goldlabel", *POSITIONS, *WORKED),
)
# In a text, these separate their answers with ; or |.
LISTED_ALIASES = (
    *("aliases", "answeraliases", "correctanswers", "acceptableanswers", "validatedanswers", "reftext"),
)
ALIASES = (*LISTED_ALIASES, "answers")
# Fields that list all the labels that an answer may be.
CLASSES = (
    *("classes", "allclasses", "classnames", "classlabels", "labelnames", "labelset", "labelspace"),
    *("labellist", "labeloptions", "candidatelabels", "possiblelabels", "allowedlabels"),
)
CODE = ("code", "sourcecode", "program", "function", "snippet")
IDS = ("id", "idx", "uid", "uuid", "uniqueid", "qid", "questionid", "queryid", "problemid", "taskid", "index")
OPTIONS = ("options", "choices", "answerchoices", "answeroptions", "endings", "multiplechoicetargets", "选项")
# Options with a score each.
SCORES = ("targetscores", "mc1targets", "mc0targets", "mc2targets")
# Objects that hold the fields of a problem one level down.
WRAPPERS = ("rewardmodel", "qa", "doc", "data", "verificationinfo", "extrainfo", "metadata", "meta", "info")
VERDICTS = ({"yes", "no"}, {"true", "false"})
ANSWER_FORMS = ("letter", "text", "index0", "index1", "any", "all")
HEADER_SEARCH_LINES = 50
HEADER_LIMIT = f"A header must be within the first {HEADER_SEARCH_LINES} lines."
_MAX_PATH = 3
_MISSING = object()
_KNOWN = frozenset((*QUESTIONS, *CONTEXTS, *ANSWERS, *IDS, *OPTIONS, *SCORES))
BRACES_HINT = "For a brace that is text, write {{ or }}."
_PIECE = re.compile(r"\{\{|\}\}|\{\s*\}|\{([^{}]+)\}|[{}]")
# These LaTeX commands start with a backslash and an n, and are not a new line.
_LATEX = (
    "abla|atural|e|earrow|eg|eq|ewcommand|ewline|exists|geq?|gtr|i|leq?|less|mid|oindent|olimits|onumber|orm"
    "|ot|otin|parallel|(?:left|right|Left|Right)arrow|cong|sim|su[bp]seteq|u|warrow"
)
_TYPED_NEWLINE = re.compile(rf"\\(\\n)|\\n(?!(?:{_LATEX})(?![A-Za-z]))")


@lru_cache(maxsize=256)
def plain_name(name: str) -> str:
    """A field's name without its case, padding and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name[:200]).casefold()) or name.strip()


@lru_cache(maxsize=256)
def plain_path(path: str) -> str:
    """The same for a field inside an object, as `qa.question` is, with its dots kept."""
    return ".".join(filter(None, map(plain_name, path.split("."))))


@dataclass(frozen=True, slots=True)
class QuestionTemplate:
    """`texts` stand before, between and after the fields that `paths` name."""

    texts: tuple[str, ...]
    paths: tuple[str, ...]

    @classmethod
    def parse(cls, written: str) -> Self:
        written = written.strip()
        # A template with real line breaks was not typed on one line, so its backslashes are meant.
        if "\n" not in written:
            written = _TYPED_NEWLINE.sub(lambda typed: typed[1] or "\n", written)
        texts, paths, end = [""], [], 0
        for piece in _PIECE.finditer(written):
            texts[-1] += written[end : piece.start()]
            end = piece.end()
            if piece[1]:
                paths.append(re.sub(r"\[(-?\d+)\]", r".\1", piece[1].strip()))
                texts.append("")
            elif len(piece[0]) == 1:
                near = written[max(0, end - 20) : end + 20]
                raise MGVError(f"--template has a lone {piece[0]} in {near!r}. {BRACES_HINT}")
            else:
                texts[-1] += piece[0][0] if piece[0] in ("{{", "}}") else piece[0]
        texts[-1] += written[end:]
        if not paths:
            raise MGVError(
                "--template names no field, so every question would be the same. Write one as {name}. "
                "For words that go with every question, pass --instructions."
            )
        return cls(tuple(texts), tuple(paths))

    def filled(self, values: list[str], place: int | None = None) -> tuple[str, str]:
        """The text with a value for each path, in two parts: before and after the path at `place`."""
        pieces = [piece for pair in zip(self.texts, [*values, ""], strict=True) for piece in pair]
        cut = len(pieces) if place is None else 2 * place + 1
        return "".join(pieces[:cut]), "".join(pieces[cut + 1 :])


@dataclass(frozen=True, slots=True)
class FieldNames:
    """What the user said of the fields and the task. A field left as None is recognised by its name."""

    question: str | None = None
    answer: str | None = None
    context: tuple[str, ...] | None = None
    options: tuple[str, ...] | None = None
    answer_as: str | None = None  # one of ANSWER_FORMS
    template: QuestionTemplate | None = None
    form: AnswerForm | None = None
    has_instructions: bool = False
    proposed: str | None = None  # the field whose answers are to be checked
    decimal: str | None = None  # comma or point

    @classmethod
    def stated(
        cls,
        question_field: str | None = None,
        answer_field: str | None = None,
        context_field: str | None = None,
        options_field: str | None = None,
        answer_as: str | None = None,
        template: str | None = None,
        form: AnswerForm | None = None,
        instructions: str = "",
        proposed_field: str | None = None,
        decimal: str | None = None,
    ) -> Self:
        """From the flags of `mgv run`. `form` and `instructions` are the task that the user stated."""
        if decimal not in (None, "comma", "point"):
            raise MGVError(f"--decimal must be comma or point, not {decimal!r}")
        if answer_as not in (None, *ANSWER_FORMS):
            raise MGVError(f"--answer-as must be one of {', '.join(ANSWER_FORMS)}, not {answer_as!r}")
        if template is not None and question_field:
            raise MGVError(
                "--template and --question-field both say what the question is. "
                f"Write {{{question_field}}} in the template, and drop --question-field."
            )
        parsed = None if template is None else QuestionTemplate.parse(template)
        contexts, options = _names(context_field), _names(options_field)
        is_told = bool(instructions.strip())
        names = cls(
            question_field,
            answer_field,
            contexts,
            options,
            answer_as,
            parsed,
            form,
            is_told,
            proposed_field,
            decimal,
        )
        if proposed_field is not None and not proposed_field.strip():
            raise MGVError("--proposed-field is empty; name the field whose answers are to be checked")
        for flag, name in names.by_flag:
            if proposed_field and plain_path(name) == plain_path(proposed_field):
                raise MGVError(
                    f"{flag} and --proposed-field both name {name!r}, "
                    "but an answer that is being checked is never the gold, and the model never sees it"
                )
        return names

    @property
    def in_template(self) -> set[str]:
        """The outermost fields that the template draws on."""
        paths = self.template.paths if self.template else ()
        return {plain_name(path.partition(".")[0]) for path in paths}

    @property
    def by_flag(self) -> list[tuple[str, str]]:
        """Each field that was named, with the flag that named it."""
        return [
            *[("--question-field", name) for name in [self.question] if name],
            *[("--answer-field", name) for name in [self.answer] if name],
            *[("--context-field", name) for name in self.context or ()],
            *[("--options-field", name) for name in self.options or ()],
            *[("--template", path) for path in (self.template.paths if self.template else ())],
        ]

    @property
    def questions(self) -> tuple[str, ...]:
        return (plain_path(self.question),) if self.question else QUESTIONS

    @property
    def answers(self) -> tuple[str, ...]:
        return (plain_path(self.answer),) if self.answer else ANSWERS

    def is_question(self, name: str) -> bool:
        """Whether the field is the question, or the object that a named question is inside."""
        if self.template and {plain_name(name), plain_name(name.partition(".")[0])} & self.in_template:
            return True
        if not self.question:
            return plain_name(name) in QUESTIONS
        return plain_path(name) in (path := self.questions[0], path.partition(".")[0]) or (
            plain_name(name) == plain_name(self.question)
        )

    def is_id(self, name: str) -> bool:
        return plain_name(name) in IDS

    def is_known(self, name: str) -> bool:
        return plain_name(name) in _KNOWN or self.is_question(name) or plain_name(name) in self.answers

    def no_question(
        self, where: str, found: Iterable[str], flags: str = "", *, in_table: bool = True
    ) -> MGVError:
        """`flags` are those that would build a question from the fields."""
        limit = f" {HEADER_LIMIT}" * in_table
        if self.question:
            return MGVError(f"{no_such_field(where, '--question-field', self.question, found)}.{limit}")
        if self.template:
            return MGVError(f"{no_such_field(where, '--template', self.template.paths[0], found)}{limit}")
        numbers = " With no header row, name the columns by number: --question-field 2 --answer-field 3."
        return MGVError(
            f"{where}: no question field among: {_listed(found)}. Call it 'question', "
            "name it with --question-field, or build "
            f"it {f'as in {flags}' if flags else 'with --template'}.{limit}{numbers * in_table}"
        )


def _names(flag: str | None) -> tuple[str, ...] | None:
    if flag is None:
        return None
    return tuple(name for each in flag.split(",") if (name := each.strip()) and name != "none")


def no_such_field(where: str, flag: str, name: str, found: Iterable[str]) -> MGVError:
    hint = f". {BRACES_HINT}" if flag == "--template" else ""
    return MGVError(f"{where}: {flag} names {name!r}, which is not among: {_listed(found)}{hint}")


def _listed(found: Iterable[str]) -> str:
    return ", ".join(found)[:600]


class Fields:
    """A row's values by plain name. A field inside an object goes by its path, as `qa.question` does."""

    def __init__(self, row: FileRow) -> None:
        self.row, self.where = row, row.where
        self._values: dict[str, list[Any]] = {}
        self._titles: dict[str, str] = {}
        self.classes = {plain_name(name): labels for name, labels in row.classes.items()}
        for name, value in row.fields:
            # A table may spell out a path in its header.
            for key in {plain_name(name), plain_path(name)}:
                self._values.setdefault(key, []).append(value)
                self._titles.setdefault(key, name.strip())
        for name, value in row.fields:
            self._add_inner(name, value, _MAX_PATH - 1)

    def _add_inner(self, path: str, value: Any, levels: int) -> None:
        if levels and isinstance(value, dict):
            for key, inner in value.items():
                name = plain_path(f"{path}.{key}")
                self._values.setdefault(name, [inner])
                self._titles.setdefault(name, f"{path}.{key}")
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

    @property
    def titles(self) -> list[str]:
        return list(dict.fromkeys(filter(None, self._titles.values())))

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

    def title(self, name: str) -> str:
        """The name as the file spells it."""
        return self._titles[name]

    def get(self, name: str | None) -> Any:
        first, *others = self._values.get(name, [None]) if name else [None]
        if any(other != first for other in others):
            raise MGVError(f"{self.where}: two fields are called {name!r} and differ. Rename one.")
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
