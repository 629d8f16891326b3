"""The user's rows as they came, and the columns that a run adds, which are set aside on a later reading."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import count, pairwise
from pathlib import Path
from typing import Any

from mgv_llm.data.datasets.fields import Flags
from mgv_llm.data.datasets.file_row import FileRow, Origin, is_blank
from mgv_llm.data.datasets.usual import plain_name
from mgv_llm.errors import MGVError

Column = tuple[str, int]  # its title, and how many columns before it have that title too
# No other table is likely to have a column called `why_doubt`, so it marks a table of results.
ALWAYS = ("answer", "confidence", "why_doubt", "error")
CHECKING = ("proposed", "proposed_confidence")
DETAILS = ("solution", "agreement", "difficulty")  # of a DataFrame
CHANCES = ("confidence", "proposed_confidence")
LABEL = "true_answer"  # from mgv feedback, which is gold when it is read again
FORMULA = re.compile(r"\s*[=+\-@]")  # a spreadsheet would run text that starts so
_NAMES = "|".join(map(plain_name, (*ALWAYS, "escalated", *CHECKING, *DETAILS)))
_ADDED = re.compile(rf"(mgv)?({_NAMES})(?(1)(\d*))")
_OURS = "{!r} holds the answers of an earlier run, so it is not the gold"
_CHECKED = "{!r} may hold the proposals that were checked; if it is the gold, pass --answer-field {!r}"
_UNSURE = "warning: 'answer' was taken for the gold, though 'confidence' suggests that a model wrote it"


@dataclass(slots=True)
class SourceSheet:
    origin: Origin
    columns: dict[Column, None] = field(default_factory=dict)
    rows: list[tuple[tuple[Column, ...], tuple[Any, ...], bool]] = field(default_factory=list)


class SourceTable:
    """One row for each problem, in order, and the blank rows and totals between them."""

    def __init__(self) -> None:
        self.sheets: list[SourceSheet] = []
        self.shuffled: dict[int, dict[str, str]] = {}  # the options of each problem that had them reordered
        self.reading: dict[str, Any] = {}  # the arguments that it was read with
        self._blanks = 0

    def add(self, row: FileRow, *, is_problem: bool = True) -> None:
        origin, pairs = row.origin, row.fields if row.cells is None else row.cells
        is_in_sheet = bool(self.sheets) and self.sheets[-1].origin.sheet == origin.sheet
        if not is_problem and all(is_blank(value) for _, value in pairs):
            self._blanks += 1
            return
        if not is_in_sheet:
            self.sheets.append(SourceSheet(origin))
        sheet, columns = self.sheets[-1], _numbered(tuple(title for title, _ in pairs))
        sheet.columns |= dict.fromkeys(columns)
        sheet.rows += [((), (), False)] * self._blanks * is_in_sheet
        sheet.rows.append((columns, tuple(value for _, value in pairs), is_problem))
        self._blanks = 0

    @property
    def columns(self) -> list[Column]:
        return list(dict.fromkeys(column for sheet in self.sheets for column in sheet.columns))


@lru_cache(maxsize=256)  # so that rows with the same titles share them
def _numbered(titles: tuple[str, ...]) -> tuple[Column, ...]:
    counts: dict[str, Iterator[int]] = defaultdict(count)
    return tuple((title, next(counts[title])) for title in titles)


def free_names(wanted: Iterable[str], taken: Iterable[str]) -> list[str]:
    """Each name, or `mgv_answer`, `mgv_answer_2` and so on where the user has a column of that name."""
    used = set(map(plain_name, taken))

    def free(name: str) -> str:
        spellings = (name if n == 0 else f"mgv_{name}" + f"_{n}" * (n > 1) for n in count())
        return next(each for each in spellings if plain_name(each) not in used)

    return list(map(free, wanted))


def memo_path(table: Path) -> Path:
    """The hidden file that says how a table of results was made."""
    return table.with_name(f".{table.name}.json")


def without_added(row: FileRow, flags: Flags, note: Callable[[str], None], *, is_ours: bool) -> FileRow:
    """The row without what a run added. `is_ours` says that it is from a table that a run wrote."""
    titles = tuple(title for title, _ in row.fields)
    if not (added := added_in(titles, is_ours)):
        if not flags.answer_field and ALWAYS[:2] in pairwise(titles) and "gold" not in titles:
            note(_UNSURE)
        return row
    named = {plain_name(name) for _, name in flags.by_flag}
    dropped = {at for at, name in added.items() if name == "answer" or plain_name(titles[at]) not in named}
    golds = [at for at, title in enumerate(titles) if plain_name(title) in flags.answers]
    for at in dropped.intersection(golds):
        if flags.answer_field and len(golds) == 1:
            raise MGVError(
                f"{row.where}: {_OURS.format(titles[at])}. Type true answers into a column of their own, "
                "or rename this one if you have checked all of it."
            )
        note(_OURS.format(titles[at]))
    theirs = [] if flags.answer_field else [at for at in golds if at not in added]
    earlier = [at for at in theirs if at < min(added) and plain_name(titles[at]) != "trueanswer"]
    if "proposedconfidence" in added.values():
        for at in earlier:
            note(_CHECKED.format(titles[at], titles[at]))
        dropped.update(earlier)
    if typed := [at for at in theirs if at not in earlier and not is_blank(row.fields[at][1])]:
        dropped.update(at for at in theirs if at not in typed)
    kept = (pair for at, pair in enumerate(row.fields) if at not in dropped)
    return replace(row, fields=[(title, _unguarded(value)) for title, value in kept])


def _unguarded(value: object) -> object:
    is_guarded = isinstance(value, str) and value.startswith("'") and FORMULA.match(value, 1)
    return str(value)[1:] if is_guarded else value


@lru_cache(maxsize=64)
def added_in(titles: Sequence[str], is_ours: bool) -> dict[int, str]:
    """The position and plain name of each added column. After n runs, they are the last n of each name."""
    found: dict[str, list[tuple[int, bool, int]]] = {}
    for at, title in enumerate(titles):
        match = _ADDED.fullmatch(plain_name(title))
        if match and (match[2] not in DETAILS or "whydoubt" in found):
            rank = int(match[3] or 1) if match[1] else 0
            found.setdefault(match[2], []).append((rank, title.islower(), -at))
    if not all(name in found for name in DETAILS):  # a table on disk has none, and `solution` is the user's
        found = {name: each for name, each in found.items() if name not in DETAILS}
    runs = max((rank + 1 for rank, *_ in found.get("whydoubt", [])), default=int(is_ours))
    return {-at: name for name, each in found.items() for *_, at in sorted(each, reverse=True)[:runs]}
