"""What `solve_many` returns."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result
from mgv_llm.data.datasets.source_table import CHANCES, DETAILS, SourceTable, free_names
from mgv_llm.data.runs.output import added_cells
from mgv_llm.data.runs.table_formats import AnsweredTable, bare
from mgv_llm.errors import MGVError, import_extra


class Results(Iterator[Result]):
    """An iterator of results in the problems' order, which can also give them as a table."""

    def __init__(
        self,
        results: Iterable[Result],
        given: Any,
        problems: Sequence[Problem],
        source: SourceTable | None,
        columns: Sequence[str],
    ) -> None:
        """There is no `source` for problems that come one by one. They may never end, so none is kept."""
        self._results, self._count, self._source = iter(results), len(problems), source
        self._names = (*columns, *DETAILS)
        self._frame = given.copy(deep=False) if hasattr(given, "iloc") else None
        self._cells: list[list[Any]] = []

    def __next__(self) -> Result:
        result = next(self._results)
        if self._source:
            self._cells.append(added_cells(self._names, result, self._source.shuffled.get(len(self._cells))))
        return result

    def close(self) -> None:
        """Drop the problems that are not finished."""
        getattr(self._results, "close", lambda: None)()

    def to_pandas(self) -> Any:
        """Solve what is left, and give the rows as they came with the answers beside them.

        A DataFrame or a Series keeps its index.
        """
        pandas = import_extra("pandas", "datasets", "to_pandas")
        if not (source := self._source):
            raise MGVError("to_pandas needs all the problems at once; give solve_many a list of them")
        for _ in self:
            pass
        names, frame = self._names, self._frame
        cells = self._cells + [added_cells(names)] * (self._count - len(self._cells))
        if frame is not None and len(frame) == len(cells):  # unless a row held several problems
            frame = frame.copy() if hasattr(frame, "columns") else frame.to_frame(frame.name or "question")
            titles = free_names(names, map(str, frame.columns))
            for at, title in enumerate(titles):
                frame[title] = [row[at] for row in cells]
        else:
            table = AnsweredTable(source, names, lambda: iter(cells))
            titles, (header, rows) = table.titles, table.flat()
            frame = pandas.DataFrame([list(map(bare, row)) for row in rows], columns=header)
        numbers = [title for title, name in zip(titles, names, strict=True) if name in CHANCES + DETAILS[1:]]
        return frame.astype(dict.fromkeys(numbers, float))
