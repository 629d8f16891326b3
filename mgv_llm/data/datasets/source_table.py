"""The user's rows as they came, kept so that they can be written again with the answers beside them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from mgv_llm.data.datasets.file_row import FileRow, Origin, is_blank

Column = tuple[str, int]  # its title, and how many columns before it have that title too


@dataclass(slots=True)
class SourceSheet:
    origin: Origin
    columns: dict[Column, None] = field(default_factory=dict)
    rows: list[tuple[tuple[Column, ...], tuple[Any, ...], bool]] = field(default_factory=list)

    def cells(self, columns: list[Column]) -> Iterator[tuple[list[Any], bool]]:
        """Each row's values under those columns, and whether it is a problem."""
        for titles, values, is_problem in self.rows:
            yield list(map(dict(zip(titles, values, strict=True)).get, columns)), is_problem


class SourceTable:
    """One row for each problem, in order, and the blank rows and totals between them."""

    def __init__(self) -> None:
        self.sheets: list[SourceSheet] = []
        self.shuffled: set[int] = set()  # the positions of the problems whose options were reordered
        self.reading: dict[str, Any] = {}  # the arguments that it was read with
        self._shapes: dict[tuple[str, ...], tuple[Column, ...]] = {}
        self._blanks = 0

    def add(self, row: FileRow, *, is_problem: bool = True) -> None:
        origin, pairs = row.origin or Origin(), row.fields if row.cells is None else row.cells
        is_in_sheet = bool(self.sheets) and self.sheets[-1].origin.sheet == origin.sheet
        if not is_problem and all(is_blank(value) for _, value in pairs):
            self._blanks += 1
            return
        if not is_in_sheet:
            self.sheets.append(SourceSheet(origin))
        sheet, columns = self.sheets[-1], self._columns(tuple(title for title, _ in pairs))
        sheet.columns |= dict.fromkeys(columns)
        sheet.rows += [((), (), False)] * self._blanks * is_in_sheet
        sheet.rows.append((columns, tuple(value for _, value in pairs), is_problem))
        self._blanks = 0

    @property
    def columns(self) -> list[Column]:
        return list(dict.fromkeys(column for sheet in self.sheets for column in sheet.columns))

    def _columns(self, titles: tuple[str, ...]) -> tuple[Column, ...]:
        if titles not in self._shapes:
            seen: Counter[str] = Counter()
            columns = []
            for title in titles:
                columns.append((title, seen[title]))
                seen[title] += 1
            self._shapes[titles] = tuple(columns)
        return self._shapes[titles]
