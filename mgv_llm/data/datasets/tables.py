"""Which row of a table is its header, what its columns are called if it has none, and CSV and TSV as rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, repeat, tee
from string import ascii_uppercase
from typing import Any

from mgv_llm.data.datasets.fields import HEADER_SEARCH_LINES, Flags
from mgv_llm.data.datasets.file_row import FileRow, Origin, Rows, is_blank
from mgv_llm.data.datasets.files import MAX_LINE_CHARS, Lines, check_limits
from mgv_llm.errors import MGVError

NOTE = (
    "found no header row, so the columns were named by what they hold; "
    "to choose others, give their numbers: --question-field 1 --answer-field 2"
)
_SENTENCE = re.compile(r"[?？]|[.:=。][\"”]?$")
_VALUE = re.compile(r"[-$]?\d.*|yes|no|true|false", re.IGNORECASE)
_FEW_WORDS = 8
_COLUMN_NAME = re.compile(r"[^\W\d][\w.()/-]*(?: [\w.()/-]+){0,3}")
_COLUMN_NAMES = re.compile(r'"?[^\W\d]\w*"?(?:[,;|]"?[^\W\d]\w*"?)+')
# A table of one column has no separator, so its commas are text.
_ONE_COLUMN = "\x1f"
_QUOTATION = re.compile(r'^"[^"\t]+"[^"\t\n][^\t\n]*(?=\t)')

Cells = tuple[int, Sequence[Any]]  # a row, with its number
_Head = list[tuple[int, str]]  # the first lines of a file


def find_header(rows: Sequence[Cells], flags: Flags) -> Cells | None:
    """The row that names a question field and the most other fields. Rows above it are a title."""
    headers = [row for row in rows if any(flags.is_question(str(cell)) for cell in row[1])]
    return max(headers, key=lambda row: _likeness(row, flags), default=None)


def unknown_header(rows: Sequence[Cells], flags: Flags) -> Cells | None:
    """The first row of several cells, if it looks like a header, though it names no question field."""
    wide = [row for row in rows if sum(not is_blank(cell) for cell in row[1]) > 1]
    if flags.question_field or not wide or any(cells == wide[0][1] for _, cells in wide[1:]):
        return None
    titles = (str(cell).strip() for cell in wide[0][1] if not is_blank(cell))
    return wide[0] if all(map(_COLUMN_NAME.fullmatch, titles)) else None


def _likeness(row: Cells, flags: Flags) -> int:
    return sum(flags.is_known(str(cell)) for cell in row[1])


def column_names(rows: Sequence[Cells], flags: Flags) -> list[str]:
    """Names for the columns; none if the first row may be a header, or if the parts are unclear."""
    table = [["" if is_blank(cell) else str(cell).strip() for cell in cells] for _, cells in rows]
    if not (table := list(filter(any, table))):
        return []
    width, first = max(at for row in table for at, cell in enumerate(row, 1) if cell), table[0][0]
    if flags.by_flag:
        are_numbers = all(name.isdecimal() and int(name) <= width for _, name in flags.by_flag)
        is_numbered = are_numbers and (flags.question_field or flags.template)
        return [str(at + 1) for at in range(width)] if is_numbered else []
    if any(len(row) < width for row in table) or not re.search(r"[^\W\d]", first) or flags.is_known(first):
        return []
    if width == 2 and _are_pairs(table, flags):
        return ["question", "answer"]
    letters = list(ascii_uppercase[: max(width - 2, 0)])
    is_data = len(table) > 1 or len(first.split()) > 2 or len(first) > 20 or _SENTENCE.search(first)
    has_ids = all(re.fullmatch(r"\S*\d", row[0]) for row in table)
    ends_in_letters = 4 <= width <= 28 and all(row[width - 1].upper() in letters for row in table)
    return ["question", *letters, "answer"] if is_data and ends_in_letters and not has_ids else []


def _are_pairs(table: list[list[str]], flags: Flags) -> bool:
    question, answer = table[0][:2]
    if flags.is_known(answer) or any(flags.is_known(row[0]) and flags.is_known(row[1]) for row in table):
        return False  # there is a header, perhaps under a title
    if any(row[1].endswith(("?", "？")) for row in table):
        return False  # the second cell is the rest of a question with a comma, or the question after an id
    is_value = _VALUE.fullmatch(answer) and len(answer.split()) <= 2
    return bool(_SENTENCE.search(question) or (is_value and (" " in question or not question.isascii())))


def is_table(head: _Head, flags: Flags) -> bool:
    """Whether a text that is not named as a table is one."""
    filled = [(number, line.strip()) for number, line in head if line.strip()]
    if found := _with_header(head, flags):
        separator, header = found
        # Further down in plain text, a line such as `Problem` or `Question, part two` is no header.
        if header[0] == filled[0][0] or (separator != _ONE_COLUMN and _likeness(header, flags) > 1):
            return True
    # Two sentences with a comma between them are more often one question.
    if (guessed := _without_header(head, flags)) and (guessed[0] == "\t" or len(guessed[1][1]) > 2):
        return True
    # Read as plain text, a table with unknown columns would put its answers into the questions.
    has_tabs = all("\t" in line for _, line in filled)
    return bool(has_tabs or flags.question_field or _COLUMN_NAMES.fullmatch(filled[0][1]))


def table_rows(lines: Lines, name: str, flags: Flags, origin: Origin) -> Rows:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARS))
    head = list(islice(lines, HEADER_SEARCH_LINES))
    guessed = _without_header(head, flags)
    unknown = ((mark, row) for mark in ",;\t|" if (row := unknown_header(_split_each(head, mark), flags)))
    if not (found := guessed or _with_header(head, flags) or next(unknown, None)):
        for number, line in chain(head, lines):  # a header that comes too late is named too
            if line.strip(",; \t\n"):
                raise flags.no_question(f"{name}, line {number}", [line.strip()])
        return
    separator, (start, header) = found
    check_limits(name, "Take some out.", columns=len(header))
    width, note, lenient = 0, NOTE if guessed else "", bool(guessed) and separator == "\t"
    origin.separator = "," if separator == _ONE_COLUMN else separator
    titles = header if guessed else _with_spaces(header, [head[start - 1][1]], separator)
    for number, cells, texts in _records(chain(head[start:], lines), name, separator, lenient=lenient):
        where = f"{name}, line {number}"
        if all(map(is_blank, cells)) or (cells == header and not guessed):
            if len(cells) > 1 and cells != header:
                yield FileRow(where, [], in_table=True)
            continue
        # Some exports end every row but the header with a separator.
        width = width or max(len(header), len(cells))
        if len(cells) > width or not all(map(is_blank, cells[len(header) :])):
            raise MGVError(
                f"{where}: has {len(cells)} cells, but the {'first row' if guessed else 'header'} has "
                f"{len(header)}. Put double quotes around text that contains {separator!r}."
            )
        fields = list(zip(header, chain(cells, repeat("")), strict=False))
        written = list(zip(titles, chain(_with_spaces(cells, texts, separator), repeat("")), strict=False))
        yield FileRow(where, fields, in_table=True, note=note, origin=origin, cells=written)


def _with_header(head: _Head, flags: Flags) -> tuple[str, Cells] | None:
    """The separator and the header."""
    marks = (_ONE_COLUMN, *",;\t|")
    found = [(mark, header) for mark in marks if (header := find_header(_split_each(head, mark), flags))]
    return max(found, key=lambda each: (_likeness(each[1], flags), len(each[1][1])), default=None)


def _without_header(head: _Head, flags: Flags) -> tuple[str, Cells] | None:
    """The same for a table whose first row is data: names for its columns, and the last line of any title."""
    for separator in "\t,;|":
        rows: list[Cells] = []
        with suppress(MGVError):  # the lines may end inside a quoted cell
            for number, cells, _ in _records(iter(head), "", separator, lenient=separator == "\t"):
                rows += [(number, cells)] if rows or not _is_title(cells, flags) else []
        if titles := column_names(rows, flags):
            return separator, (rows[0][0] - 1, titles)
    return None


def _is_title(cells: Sequence[str], flags: Flags) -> bool:
    """Whether a row above the data is blank, or a few words that ask nothing and name no column."""
    first, *others = [cell.strip() for cell in cells] or [""]
    is_remark = len(first.split()) <= _FEW_WORDS and not re.search(r"[?？]|[.。]$", first)
    return is_remark and not any(others) and not any(map(flags.is_known, re.split("[,;|\t]", first)))


def _with_spaces(cells: Sequence[str], lines: list[str], separator: str) -> Sequence[str]:
    """The cells with the spaces that they start with, which reading skips."""
    if any(line.startswith(" ") or f"{separator} " in line for line in lines):
        with suppress(csv.Error):
            spaced = next(csv.reader(lines, delimiter=separator))
            if [cell.lstrip(" ") for cell in spaced] == [cell.lstrip(" ") for cell in cells]:
                return spaced
    return cells


def _split_each(head: _Head, separator: str) -> list[Cells]:
    """Each line split by itself, so that a stray quote in a title cannot swallow the header."""
    rows: list[Cells] = []
    for number, line in head:
        with suppress(csv.Error):
            rows.append((number, next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])))
    return rows


def _records(lines: Lines, name: str, mark: str, lenient: bool) -> Iterator[tuple[int, list[str], list[str]]]:
    """The number of each record's first line, its cells, and its lines.

    With `lenient`, a cell may start with a quotation, as in tab-separated files that quote nothing.
    """
    lines, again = tee(lines)
    texts = (_QUOTATION.sub(_quoted, line) if lenient else line for _, line in lines)
    reader, done = csv.reader(texts, delimiter=mark, skipinitialspace=True, strict=True), 0
    try:
        for cells in reader:
            own, done = dict(islice(again, reader.line_num - done)), reader.line_num
            yield min(own), cells, list(own.values())
    except csv.Error as error:
        raise MGVError(
            f"{name}, line {next(again)[0]}: a quoted cell is not closed properly ({error}). "
            'Inside a quoted cell, write a double quote as "".'
        ) from error


def _quoted(cell: re.Match[str]) -> str:
    return '"' + cell[0].replace('"', '""') + '"'
