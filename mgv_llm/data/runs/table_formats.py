"""Writes the user's rows, each with its added cells, as CSV, TSV, xlsx or Parquet."""

import codecs
import csv
import datetime
import io
import json
import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import chain, islice
from typing import Any, BinaryIO

from mgv_llm.data.datasets.file_row import Origin
from mgv_llm.data.datasets.files import LIMITS
from mgv_llm.data.datasets.source_table import CHANCES, FORMULA, Column, SourceSheet, SourceTable, free_names
from mgv_llm.data.datasets.workbooks import Formatted, as_shown
from mgv_llm.errors import MGVError, import_extra

log = logging.getLogger(__name__)
_LIBRARIES = {".xlsx": "openpyxl", ".parquet": "pyarrow.parquet"}
_NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?%?")
_DECIMAL_COMMA = re.compile(r"-?\d+,(?:\d{1,2}|\d{4,})")
# What a workbook spells as _x0007_: what XML cannot hold, and the start of a text that looks like that.
_ESCAPED = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|\r(?!\n)|_(?=x[0-9A-Fa-f]{4}_)")
_CELL_UNITS, _EXACT_DIGITS, _FIRST_DAY = 32_767, 15, (1900, 3)  # a workbook's limits; the first is in UTF-16
_MOST_ADDED = 16  # columns
_TRUTH = '"TRUE";"TRUE";"FALSE"'  # without it, LibreOffice shows 1 and 0
_SAMPLE_ROWS, _WIDEST = 200, 60
_TALLEST, _LINE_POINTS = 8, 15
_Rows = Iterator[list[Any]]


@dataclass(frozen=True, slots=True)
class AnsweredTable:
    """`added` gives each problem's cells under `names`, and starts again each time that it is called."""

    source: SourceTable
    names: Sequence[str]
    added: Callable[[], _Rows]

    @property
    def titles(self) -> list[str]:
        """The titles of the added columns."""
        return free_names(self.names, (title for title, _ in self.source.columns))

    def rows(self, sheet: SourceSheet, columns: list[Column], added: _Rows) -> _Rows:
        """The sheet's values under those columns, and the added cells of each row that is a problem."""
        for titles, values, is_problem in sheet.rows:
            own = map(dict(zip(titles, values, strict=True)).get, columns)
            yield [*own, *(next(added) if is_problem else [None] * len(self.names))]

    def flat(self) -> tuple[list[str], _Rows]:
        """The header and rows of all the sheets together. Where there are several, a column names them."""
        sheets, columns, added = self.source.sheets, self.source.columns, self.added()
        titles = [title for title, _ in columns]
        lead = free_names(["sheet"], titles) * (len(sheets) > 1)
        rows = (
            [sheet.origin.sheet if any(each is not None for each in row) else None] * len(lead) + row
            for sheet in sheets
            for row in self.rows(sheet, columns, added)
        )
        return [*lead, *titles, *self.titles], rows


def check_writable(suffix: str, source: SourceTable) -> None:
    """Said before the run, and not after it has been paid for."""
    if suffix in _LIBRARIES:
        import_extra(_LIBRARIES[suffix], "datasets", f"Writing {suffix}")
    rows, columns = LIMITS["sheet_rows"] - 1, LIMITS["columns"] - _MOST_ADDED
    if suffix == ".xlsx" and any(len(x.rows) > rows or len(x.columns) > columns for x in source.sheets):
        raise MGVError(
            f"a sheet has room for {rows:,} rows and {columns:,} of your columns; write .csv or .parquet"
        )


def write_table(file: BinaryIO, suffix: str, table: AnsweredTable) -> None:
    if suffix == ".xlsx":
        _write_workbook(file, table)
    elif suffix == ".parquet":
        _write_parquet(file, table)
    else:
        origin = table.source.sheets[0].origin
        # Excel reads a CSV file as UTF-8 only if it starts with the mark.
        marked = replace(origin, encoding="utf-8", has_mark=True)
        try:
            _write_text(file, suffix, table, marked if origin.sheet else origin)
        except UnicodeEncodeError as error:
            lacking = error.object[error.start]
            log.warning("the table is written in UTF-8, since %s has no %r", origin.encoding, lacking)
            file.truncate(0)
            file.seek(0)
            _write_text(file, suffix, table, marked)


def _write_text(file: BinaryIO, suffix: str, table: AnsweredTable, origin: Origin) -> None:
    separator = "\t" if suffix == ".tsv" else origin.separator or ","
    if suffix == ".csv" and separator == "\t" and origin.suffix != ".csv":
        separator = ","
    header, rows = table.flat()
    head = list(islice(rows, _SAMPLE_ROWS))
    own = len(header) - len(table.names)
    has_commas = table.source.reading.get("decimal") == "comma" or (
        separator == ";" and any(_DECIMAL_COMMA.fullmatch(str(cell)) for row in head for cell in row[:own])
    )
    chances = {own + at for at, name in enumerate(table.names) if name in CHANCES}

    def text(at: int, value: Any) -> str:
        if at in chances and isinstance(value, float):
            return f"{value:.4f}".replace(".", "," if has_commas else ".")
        # A cell that came from a table in text means no more to a spreadsheet now than it did there.
        return written(value) if origin.separator and at < own else guarded(value)

    encoder = codecs.getincrementalencoder(origin.encoding)()
    file.write(encoder.encode("\ufeff" * origin.has_mark))
    for row in chain([header], head, rows):
        # The writer quotes only the line breaks that it ends a row with, so it is given both.
        csv.writer(line := io.StringIO(), delimiter=separator).writerow(map(text, range(len(row)), row))
        file.write(encoder.encode(line.getvalue().removesuffix("\r\n") + origin.newline))


def _write_workbook(file: BinaryIO, table: AnsweredTable) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    book, added, cut = Workbook(write_only=True), table.added(), 0
    wrapped = Alignment(wrap_text=True, vertical="top")

    def cell_of(page: Any, value: Any, is_chance: bool = False) -> Any:
        nonlocal cut
        shown = value.number_format if isinstance(value, Formatted) else "0.0%" if is_chance else None
        if (value := value.value if isinstance(value, Formatted) else bare(value)) in (None, ""):
            return None
        if _fits_a_cell(value):
            cell = WriteOnlyCell(page, value)
            cell.number_format = shown or (_TRUTH if isinstance(value, bool) else cell.number_format)
            return cell
        text = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", written(value))
        cut += len(units := text.encode("utf-16-le")) > 2 * _CELL_UNITS
        cell = WriteOnlyCell(page, units[: 2 * _CELL_UNITS].decode("utf-16-le", "ignore"))
        cell.data_type = "s"  # or else text that starts with = would be a formula
        if _lines(text) > 1:
            cell.alignment = wrapped
        return cell

    for sheet in table.source.sheets:
        page, columns = book.create_sheet(sheet.origin.sheet or "Answers"), list(sheet.columns)
        header = [*(title for title, _ in columns), *table.titles]
        are_chances = [False] * len(columns) + [name in CHANCES for name in table.names]
        rows = table.rows(sheet, columns, added)
        head = list(islice(rows, _SAMPLE_ROWS))
        for at, title in enumerate(header):
            longest = max(len(title) + 2, *(len(written(row[at])) for row in head))
            page.column_dimensions[get_column_letter(at + 1)].width = min(longest + 2, _WIDEST)
        page.freeze_panes = "A2"
        titles = [cell_of(page, title) for title in header]
        for cell in filter(None, titles):
            cell.font = Font(name="Calibri", size=11, bold=True)
        page.append(titles)
        for number, row in enumerate(chain(head, rows), start=2):
            # LibreOffice does not fit a row to its text, and prints the lines over the row above.
            if (lines := max((_lines(each) for each in row if isinstance(each, str)), default=1)) > 1:
                page.row_dimensions[number].height = _LINE_POINTS * min(lines, _TALLEST)
            page.append([cell_of(page, *each) for each in zip(row, are_chances, strict=True)])
            page.row_dimensions.pop(number, None)  # it is written, and would only take memory
    book.save(packed := io.BytesIO())  # a zip file is written out of order, and the stream only appends
    file.write(packed.getbuffer())
    if cut:
        log.warning("%d cells were cut to the %d characters that a workbook allows", cut, _CELL_UNITS)


def _lines(text: str) -> int:
    """About how many lines the text takes in the widest column."""
    return sum(len(line) // _WIDEST + 1 for line in text.split("\n"))


def _fits_a_cell(value: Any) -> bool:
    """Whether a workbook can hold it as a number or a date, with nothing lost."""
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        is_early = isinstance(value, datetime.date) and (value.year, value.month) < _FIRST_DAY
        return not (is_early or getattr(value, "tzinfo", None))
    if isinstance(value, int | Decimal):
        return len(Decimal(value).as_tuple().digits) <= _EXACT_DIGITS
    return isinstance(value, float) and abs(value) < float("inf")


def _write_parquet(file: BinaryIO, table: AnsweredTable) -> None:
    import pyarrow
    import pyarrow.parquet

    header, rows = table.flat()
    schema, own = table.source.sheets[0].origin.schema, len(header) - len(table.names)
    kinds = [None] * own if schema is None else schema.types
    kinds += ["double" if x in CHANCES else "bool" if x == "escalated" else "string" for x in table.names]

    def array(values: Sequence[Any], kind: Any) -> Any:
        try:
            made = pyarrow.array(list(map(bare, values)) if kind is None else values, kind)
            if kind is not None or "struct" not in str(made.type):  # objects would gain each other's keys
                return made
        except (pyarrow.ArrowException, OverflowError, UnicodeError):  # the values have no one type
            pass
        return pyarrow.array([None if bare(each) is None else written(each) for each in values], "string")

    names: list[str] = []
    for title in header:  # its readers cannot tell two columns of one name apart
        names.append(title if title not in names else f"{title}.{len(names) + 1}")
    arrays = list(map(array, zip(*rows, strict=True), kinds))
    metadata = None if schema is None else schema.metadata
    pyarrow.parquet.write_table(pyarrow.table(arrays, names, metadata=metadata), file)


def bare(value: Any) -> Any:
    """The value in Python's own types, and None where it is missing. Leading zeros make a number text."""
    if isinstance(value, str | None):
        return value
    if isinstance(value, Formatted):
        is_padded = isinstance(value.value, int) and value.number_format.startswith("00")
        return str(as_shown(value.value, value.number_format)) if is_padded else value.value
    if hasattr(value, "as_py"):
        return (value.cast("string") if value.type == "time64[ns]" else value).as_py()
    if type(value).__name__ in ("NAType", "NaTType") or (isinstance(value, float) and math.isnan(value)):
        return None
    return bare(value.tolist()) if hasattr(value, "tolist") else value


def written(value: Any) -> str:
    """The value as text. A list or an object is written as JSON, which the readers understand."""
    if isinstance(value, Formatted) and isinstance(value.value, int | float):
        return str(as_shown(value.value, value.number_format))
    if (value := bare(value)) is None:
        return ""
    if isinstance(value, list | tuple | dict):
        value = json.dumps(value, ensure_ascii=False, default=written)
    if isinstance(value, datetime.datetime) and not value.tzinfo:
        return str(value).removesuffix(" 00:00:00")
    # JSON can spell half of a character, which no table can hold.
    return str(value).encode(errors="backslashreplace").decode()


def guarded(value: Any) -> str:
    """The same, behind an apostrophe if a spreadsheet would run it as a formula."""
    is_formula = isinstance(value, str) and FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return "'" * bool(is_formula) + written(value)
