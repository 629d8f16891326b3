"""CSV and TSV, as rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, dropwhile, islice, repeat

from mgv_llm.data.datasets.fields import HEADER_LIMIT, HEADER_SEARCH_LINES, FieldNames
from mgv_llm.data.datasets.file_row import MAX_COLUMNS, FileRow, Origin, is_blank
from mgv_llm.data.datasets.files import MAX_LINE_CHARS, Lines
from mgv_llm.data.datasets.headers import (
    NOTE,
    Cells,
    column_names,
    find_header,
    is_title,
    likeness,
    unknown_header,
)
from mgv_llm.errors import MGVError

# A table of one column has no separator, so its commas are text.
ONE_COLUMN = "\x1f"
_QUOTATION = re.compile(r'^"[^"\t]+"[^"\t\n][^\t\n]*(?=\t)')


def find_layout(head: list[tuple[int, str]], names: FieldNames) -> tuple[str, Cells] | None:
    """The separator and the header, from the first lines of a file."""
    layouts = [
        (separator, header)
        for separator in (ONE_COLUMN, ",", ";", "\t", "|")
        if (header := find_header(_split_each(head, separator), names))
    ]
    return max(layouts, key=lambda layout: (likeness(layout[1], names), len(layout[1][1])), default=None)


def headerless_layout(head: list[tuple[int, str]], names: FieldNames) -> tuple[str, Cells] | None:
    """The same for a table whose first row is data: names for its columns, and the last line of any title."""
    for separator in ("\t", ",", ";", "|"):
        rows = []
        with suppress(MGVError):  # the lines may end inside a quoted cell
            for row in _records(iter(head), "", separator, 0, lenient=separator == "\t"):
                rows.append(row)
        rows = list(dropwhile(lambda row: is_title(row[1], names), rows))
        if titles := column_names([cells for _, cells in rows], names):
            return separator, (rows[0][0] - 1, titles)
    return None


def table_rows(lines: Lines, name: str, names: FieldNames, origin: Origin) -> Iterator[FileRow]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARS))
    head = list(islice(lines, HEADER_SEARCH_LINES))
    guessed = headerless_layout(head, names)
    layout = guessed or find_layout(head, names) or _unknown_layout(head, names)
    if layout is None:
        for number, line in head:
            if line.strip(",; \t\n"):
                raise names.no_question(f"{name}, line {number}", [line.strip()])
        if any(line.strip(",; \t\n") for _, line in lines):
            raise MGVError(f"{name}: starts with {HEADER_SEARCH_LINES} blank lines. {HEADER_LIMIT}")
        return
    separator, (start, header) = layout
    if len(header) > MAX_COLUMNS:
        raise MGVError(f"{name}: has {len(header):,} columns, and the limit is {MAX_COLUMNS:,}")
    width, note, lenient = 0, NOTE if guessed else "", bool(guessed) and separator == "\t"
    origin.separator = "," if separator == ONE_COLUMN else separator
    titles = header if guessed else _with_spaces(header, [head[start - 1][1]], separator)
    texts: list[str] = []  # the lines of the record that was read last

    def tapped() -> Lines:
        for number, line in chain(head[start:], lines):
            texts.append(line)
            yield number, line

    for number, cells in _records(tapped(), name, separator, start, lenient=lenient):
        written = _with_spaces(cells, texts, separator)
        texts.clear()
        if all(map(is_blank, cells)) or (cells == header and not guessed):
            if len(cells) > 1 and cells != header:
                yield FileRow(f"{name}, line {number}", [], in_table=True)
            continue
        # Some exports end every row but the header with a separator.
        width = width or max(len(header), len(cells))
        if len(cells) > width or not all(map(is_blank, cells[len(header) :])):
            raise MGVError(
                f"{name}, line {number}: has {len(cells)} cells, "
                f"but the {'first row' if guessed else 'header'} has {len(header)}. "
                f"Put double quotes around text that contains {separator!r}."
            )
        cells += [""] * (len(header) - len(cells))
        fields = list(zip(header, cells, strict=False))
        yield FileRow(
            f"{name}, line {number}",
            fields,
            in_table=True,
            has_semicolons=separator == ";",
            note=note,
            origin=origin,
            cells=list(zip(titles, chain(written, repeat("")), strict=False)),
        )


def _with_spaces(cells: Sequence[str], lines: list[str], separator: str) -> Sequence[str]:
    """The cells with the spaces that they start with, which reading skips."""
    if any(line.startswith(" ") or f"{separator} " in line for line in lines):
        with suppress(csv.Error):
            spaced = next(csv.reader(lines, delimiter=separator))
            if [cell.lstrip(" ") for cell in spaced] == [cell.lstrip(" ") for cell in cells]:
                return spaced
    return cells


def _unknown_layout(head: list[tuple[int, str]], names: FieldNames) -> tuple[str, Cells] | None:
    layouts = ((mark, unknown_header(_split_each(head, mark), names)) for mark in ",;\t|")
    return next(((mark, header) for mark, header in layouts if header), None)


def _split_each(head: list[tuple[int, str]], separator: str) -> list[Cells]:
    """Each line split by itself, so that a stray quote in a title cannot swallow the header."""
    rows: list[Cells] = []
    for number, line in head:
        with suppress(csv.Error):
            rows.append((number, next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])))
    return rows


def _records(
    lines: Lines, name: str, separator: str, offset: int, *, lenient: bool = False
) -> Iterator[tuple[int, list[str]]]:
    """With `lenient`, a cell may start with a quotation, as in tab-separated files that quote nothing."""
    texts = (_QUOTATION.sub(_quoted, line) if lenient else line for _, line in lines)
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=True)
    number = offset + 1
    try:
        for cells in reader:
            yield number, cells
            number = offset + reader.line_num + 1
    except csv.Error as error:
        raise MGVError(
            f"{name}, line {number}: a quoted cell is not closed properly ({error}). "
            'Inside a quoted cell, write a double quote as "".'
        ) from error


def _quoted(cell: re.Match[str]) -> str:
    return '"' + cell[0].replace('"', '""') + '"'
