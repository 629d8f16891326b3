"""Excel workbooks, as rows whose cells read as the sheet shows them."""

import datetime
import logging
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from itertools import chain, islice, repeat, zip_longest
from string import ascii_uppercase
from typing import IO, Any, BinaryIO

from mgv_llm.data.datasets.fields import HEADER_SEARCH_LINES, Flags
from mgv_llm.data.datasets.file_row import FileRow, NumberText, Origin, Unreadable, is_blank
from mgv_llm.data.datasets.files import check_limits, reading
from mgv_llm.data.datasets.tables import NOTE, Cells, column_names, find_header, unknown_header
from mgv_llm.data.datasets.usual import OPTIONS, plain_name
from mgv_llm.errors import import_extra

log = logging.getLogger(__name__)
_TOO_LARGE = "Save the table as CSV or Parquet."
_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})["']""")
# In a number format: quoted text, an escaped character, a currency, a colour or a space, and anything else.
_FORMAT_PIECE = re.compile(r'"([^"]*)"|\\(.)|\[\$([^-\]]*)[^\]]*\]|\[[^\]]*\]|[_*].|(.)')
_SUM = re.compile(r"=(?:SUM|SUBTOTAL|AVERAGE|COUNTA?)\(\W*(?:\d+,)?\$?([A-Z]+)\$?\d+:\$?\1\$?\d+\)")

_SheetRow = tuple[int, list[Any], list[Any]]  # its number, its cells as shown, and as stored
_Merge = tuple[int, int, int, int]  # its first column and row, and its last, counted from 1


@dataclass(frozen=True, slots=True)
class Formatted:
    """A number or date, with the format that says how it is shown."""

    value: Any
    number_format: str


def workbook_rows(stream: BinaryIO, name: str, flags: Flags) -> Iterator[FileRow]:
    """The rows of every visible sheet that has a header."""
    openpyxl = import_extra("openpyxl", "datasets", "Reading xlsx")
    with reading(name, "an xlsx workbook"):
        archive = zipfile.ZipFile(stream)
        parts = [part for part in archive.infolist() if "/media/" not in part.filename]
        check_limits(name, _TOO_LARGE, unpacked_bytes=sum(part.file_size for part in parts))
        surveys = {part.filename: _survey(archive.open(part), name) for part in parts}

        @cache
        def book(*, data_only: bool) -> Any:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
                return openpyxl.load_workbook(stream, read_only=True, data_only=data_only)

        found, seen, skipped, sheets = False, [], [], book(data_only=True).worksheets
        for sheet in (each for each in sheets if each.sheet_state == "visible"):
            merges, has_formulas = surveys[sheet._worksheet_path]
            formulas = book(data_only=False)[sheet.title] if has_formulas else None
            rows = _merged_down(_sheet_rows(sheet, formulas, name), merges)
            first = _with_subtitles(list(islice(rows, HEADER_SEARCH_LINES)), merges, flags)
            head = [(number, shown) for number, shown, _ in first]
            header, note = find_header(head, flags), ""
            if not header and len(sheets) == 1:
                titles = column_names(head, flags)
                header, note = ((0, titles), NOTE) if titles else (unknown_header(head, flags), "")
            if header:
                found = True
                yield from _under(header, chain(first, rows), name, sheet.title, note)
            else:
                seen += [str(cell) for _, cells in head[:3] for cell in cells if cell is not None]
                skipped += [sheet.title] * any(cells for _, cells in head)
        if seen and not found:
            raise flags.no_question(name, seen)
        if skipped:
            log.warning("%s: these sheets name no question, and are left out: %s", name, ", ".join(skipped))


def _survey(xml: IO[bytes], name: str) -> tuple[list[_Merge], bool]:
    """A sheet's merged ranges, which openpyxl leaves out when it streams, and whether it has formulas.

    This is much faster than parsing, so a sheet that is too large is refused here.
    """
    from openpyxl.utils import range_boundaries

    ranges, rows, cells, in_row, has_formulas, tail = set(), 0, 0, 0, False, b""
    while chunk := xml.read(1 << 18):
        ranges.update(_MERGE.findall(tail + chunk))
        has_formulas = has_formulas or bool(re.search(rb"[<:]f[\s>/]", tail + chunk))
        ends, found, tail = chunk.count(b"</row>"), chunk.count(b"</c>"), chunk[-100:]
        rows, cells, in_row = rows + ends, cells + found, 0 if ends else in_row + found
        check_limits(name, _TOO_LARGE, sheet_rows=rows, cells=cells, columns=in_row)
    return [range_boundaries(each.decode()) for each in ranges], has_formulas


def _sheet_rows(sheet: Any, formulas: Any, name: str) -> Iterator[_SheetRow]:
    sheet.reset_dimensions()  # some writers state a wrong size, which would cut rows off
    if formulas:
        formulas.reset_dimensions()
    size, written = 0, formulas.iter_rows(values_only=True) if formulas else repeat(())
    for number, (cells, sources) in enumerate(zip(sheet.iter_rows(), written, strict=False), 1):
        size += len(cells)  # with the gaps, which the file leaves out
        check_limits(name, _TOO_LARGE, sheet_rows=number, cells=size)
        shown: list[Any] = []
        stored: list[Any] = []
        is_total = False
        for at, (cell, source) in enumerate(zip_longest(cells, sources)):
            if cell.value is not None or source:
                for row, value in zip((shown, stored), _cell(cell, source), strict=True):
                    row += [*[None] * (at - len(row)), value]
                is_total |= bool((found := _SUM.fullmatch(str(source))) and found[1] == cell.column_letter)
        # A row that adds up a column is no problem, so none of it is shown.
        yield number, [] if is_total else shown, stored


def _cell(cell: Any, source: Any) -> tuple[Any, Any]:
    """A cell as its author sees it, and as it is to be written again."""
    value = cell.value
    if value is None:
        if cell.data_type != "n":  # a formula whose result is an empty text
            return None, None
        source = getattr(source, "text", source)
        cause = f"the formula {source} has no saved result. Open the file and save it again."
        return Unreadable(cause, str(source)), source
    if isinstance(value, str):
        text = re.sub(r"_x(00[01][0-9A-F]|005F)_", lambda found: chr(int(found[1], 16)), value)
        return text, text
    # Spreadsheets keep 15 digits; the rest is the noise of binary arithmetic.
    shown = float(f"{value:.15g}") if isinstance(value, float) else value
    if cell.number_format == "General":
        return shown, value
    return as_shown(shown, cell.number_format), Formatted(value, cell.number_format)


def as_shown(value: Any, number_format: str) -> Any:
    """A number with the zeros, signs and words of its format, but never rounded; or a date in ISO's order."""
    pieces = _FORMAT_PIECE.findall(number_format.split(";")[0])
    codes = "".join(code for *_, code in pieces)
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return _shown_date(value, codes.lower())
    places = [at for at, (*_, code) in enumerate(pieces) if code in ("0", "#", "?")]
    if isinstance(value, bool) or not places or re.search(r"[A-Za-z@]|\?/|[0#],+(?![0#,])", codes):
        return value  # scientific, a fraction, or in thousands
    number = Decimal(str(abs(value))) * (100 if "%" in codes else 1)
    whole, _, part = f"{number:f}".partition(".")
    before, inner, after = (
        "".join(map("".join, each))
        for each in (pieces[: places[0]], pieces[places[0] : places[-1] + 1], pieces[places[-1] + 1 :])
    )
    if before.endswith("."):
        before, inner = before[:-1], f".{inner}"
    whole_places, _, part_places = inner.partition(".")
    whole = f"{int(whole):,}" if "," in whole_places else whole.zfill(whole_places.count("0"))
    if re.search(r"[^0#?,]", whole_places):  # as a telephone number has, 000-0000
        digits = list(whole)
        filled = [(digits.pop() if digits else "") if each in "0#?" else each for each in whole_places[::-1]]
        whole = "".join([*digits, *filled[::-1]])
    part = part.rstrip("0").ljust(part_places.count("0"), "0")
    return NumberText(f"{'-' * (value < 0)}{before}{whole}{'.' * bool(part)}{part}{after}".strip())


def _shown_date(value: Any, codes: str) -> Any:
    """A spreadsheet also makes a date of 1/2 and a time of 3:4, but gives those its shortest formats."""
    clock = "%H:%M:%S" if "s" in codes else "%H:%M" if "h" in codes else ""
    if isinstance(value, datetime.date) and ("yyyy" in codes or ("y" in codes and "d" in codes)):
        day = "%Y-%m-%d" if "d" in codes else "%Y-%m" if "m" in codes else "%Y"
        return value.strftime(f"{day} {clock}".strip())
    if isinstance(value, datetime.time) and clock and codes != "h:mm":
        return value.strftime(clock)
    return Unreadable(
        f"the cell holds the date or time {value}, which a spreadsheet also makes of 1/2 or 3:4. "
        "Give it a format that shows the year or the seconds, or format it as text and type it again.",
        str(value),
    )


def _merged_down(rows: Iterator[_SheetRow], merges: list[_Merge]) -> Iterator[_SheetRow]:
    """Each row gets the cells that are merged over it, unless it has nothing of its own."""
    starts: dict[int, list[_Merge]] = {}
    for merge in merges:
        starts.setdefault(merge[1], []).append(merge)
    above: dict[int, tuple[int, Any, Any]] = {}  # by column: the merged cell's last row, and its values
    for number, shown, stored in rows:
        above = {at: cell for at, cell in above.items() if cell[0] >= number}
        for at, (_, *values) in above.items() if not all(map(is_blank, shown)) else ():
            for cells, value in zip((shown, stored), values, strict=True):
                cells += [None] * (at + 1 - len(cells))
                cells[at] = value
        for column, _, _, last in starts.get(number, ()):
            if column <= len(shown):
                above[column - 1] = last, shown[column - 1], stored[column - 1]
        yield number, shown, stored


def _with_subtitles(head: list[_SheetRow], merges: list[_Merge], flags: Flags) -> list[_SheetRow]:
    """The first rows, where a title that is merged over several columns has given way to a title for each."""
    number, found = find_header([row[:2] for row in head], flags) or (0, [])
    spans = [range(first - 1, last) for first, row, last, _ in merges if row == number and first < last]
    if not spans:
        return head
    width = max(len(found), *(span.stop for span in spans))
    titles, below = ([*cells, *[None] * width] for cells in (found, head[number][1] if head[number:] else []))
    others = set(range(width)).difference(*spans)
    has_second_row = bool(others) and all(below[at] in (None, titles[at]) for at in others)
    for span in spans:
        title = titles[span[0]]
        for at, letter in zip(span, ascii_uppercase, strict=False):
            if plain_name(str(title)) in (*OPTIONS, "option", "choice"):
                titles[at] = letter
            elif has_second_row and below[at] is not None:
                titles[at] = below[at] if below.count(below[at]) == 1 else f"{title} {below[at]}"
    return [*head[: number - 1], (number, titles[:width], []), *head[number + has_second_row :]]


def _under(header: Cells, rows: Iterator[_SheetRow], name: str, sheet: str, note: str) -> Iterator[FileRow]:
    (start, titles), origin = header, Origin(sheet=sheet)
    width = 0  # a column with no title counts from the first row that has something in it
    for number, shown, stored in rows:
        if number > start and shown != titles:
            fields = [(str(title), cell) for title, cell in zip_longest(titles, shown) if title is not None]
            pairs = list(zip_longest(titles, stored))
            width = max([width, *(at for at, pair in enumerate(pairs, 1) if pair != (None, None))])
            cells = [("" if title is None else str(title), cell) for title, cell in pairs[:width]]
            where = f"{name}, sheet {sheet}, row {number}"
            yield FileRow(where, fields, in_table=True, note=note, origin=origin, cells=cells)
