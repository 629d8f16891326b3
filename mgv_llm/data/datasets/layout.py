"""What the fields of a source were taken for, kept so that no guess is silent."""

from collections import defaultdict
from collections.abc import Iterable

from mgv_llm.core.records.problem import Problem, fault_of
from mgv_llm.data.datasets.fields import Fields, plain_name
from mgv_llm.data.datasets.omissions import Omissions
from mgv_llm.data.datasets.source_table import SourceTable

_PARTS = ("question", "context", "options", "gold")
_MAX_NAMES = 40


class Layout:
    """Filled as rows are read. Dictionaries serve as sets that keep their order."""

    def __init__(self, table: SourceTable | None = None) -> None:
        self.table = table  # is given the rows themselves
        self.names_unused = False  # in a dict, unlike a table, an unused key may well be a misspelling
        self._taken: dict[str, dict[str, None]] = defaultdict(dict)
        self._seen: dict[str, None] = {}
        self._notes: dict[str, str] = {}
        self._problems = self._faulty = self._empty = 0
        self._fault = ""
        self.omissions = Omissions()
        self.has_decimal_commas = False
        self.unclear_number = ""  # the first gold whose value depends on the decimal mark

    def see(self, fields: Fields) -> None:
        self._seen |= {name.strip(): None for name, _ in fields.row.fields if name.strip()}
        self.note(fields.row.note)

    def take(self, part: str, fields: Fields, names: Iterable[str]) -> None:
        self._taken[part] |= dict.fromkeys(map(fields.title, names))

    def take_named(self, part: str, title: str) -> None:
        self._taken[part][title] = None

    def note(self, text: str) -> None:
        if text:
            self.note_once(text, text)

    def note_once(self, subject: str, text: str) -> None:
        """Only the first note on a subject is kept."""
        self._notes.setdefault(subject, text)

    def count(self, problem: Problem, where: str, *, is_shuffled: bool = False) -> None:
        if self.table and is_shuffled:
            self.table.shuffled.add(self._problems)
        self._problems += 1
        self._empty += not problem.question
        if fault := fault_of(problem):
            self._faulty += 1
            self._fault = self._fault or f"{where}: {fault}"

    def taken(self, part: str) -> list[str]:
        return list(self._taken[part])

    @property
    def seen(self) -> list[str]:
        return list(self._seen)

    def left_out(self) -> list[str]:
        used = {
            plain_name(each)
            for titles in self._taken.values()
            for title in titles
            for each in (title, title.split(".")[0])
        }
        return [name for name in self._seen if plain_name(name) not in used]

    def rival(self, part: str, fields: Fields, taken: str, other: str, flag: str) -> None:
        """Record that another field would have made sense too."""
        title = fields.title(other)
        self.note(
            f"the {part} may be {fields.title(taken)!r} (taken) or {title!r}; for that, pass {flag} {title!r}"
        )

    def lines(self) -> list[str]:
        """The parts with their fields, then the fields left out, then all that the user should check."""
        parts = [f"{part}: {_listed(self._taken[part])}" for part in _PARTS]
        further = ("proposed", "form", "aliases", "id")
        parts += [f"{part}: {_listed(self._taken[part])}" for part in further if self._taken[part]]
        left = self.left_out()
        hint = " (to show one to the model, pass --context-field)" if left else ""
        return ["; ".join(parts), f"left out: {_listed(left)}{hint}", *self.doubts()]

    def doubts(self) -> list[str]:
        """Each reading that had a rival, and then each sign that the problems are not what was meant."""
        warnings = self.omissions.warnings()
        if self._empty == self._problems > 0 and self._taken["question"]:
            warnings.append(
                f"the question, {_listed(self._taken['question'])}, is empty in every row; "
                "name another field with --question-field or --template"
            )
        elif self._faulty:
            others = f", as will {self._faulty - 1:,} more" * (self._faulty > 1)
            warnings.append(f"{self._fault}, so it will get an error and no answer{others}")
        return [*list(self._notes.values())[:_MAX_NAMES], *(f"warning: {text}" for text in warnings)]


def _listed(names: Iterable[str]) -> str:
    shown = [repr(name[:60]) for name in names]
    more = f" and {len(shown) - _MAX_NAMES} more" if len(shown) > _MAX_NAMES else ""
    return ", ".join(shown[:_MAX_NAMES]) + more or "none"
