"""Which row of a table is its header, and what its columns are called if it has none."""

import re
from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any

from mgv_llm.data.datasets.fields import FieldNames
from mgv_llm.data.datasets.file_row import is_blank

NOTE = (
    "found no header row, so the columns were named by what they hold; "
    "to choose others, give their numbers: --question-field 1 --answer-field 2"
)
_SENTENCE = re.compile(r"[?？]|[.:=。][\"”]?$")
_VALUE = re.compile(r"[-$]?\d.*|yes|no|true|false", re.IGNORECASE)
_FEW_WORDS = 8
_COLUMN_NAME = re.compile(r"[^\W\d][\w.()/-]*(?: [\w.()/-]+){0,3}")

Cells = tuple[int, Sequence[Any]]


def find_header(rows: Sequence[Cells], names: FieldNames) -> Cells | None:
    """The row that names a question field and the most other fields. Rows above it are a title."""
    headers = [row for row in rows if any(names.is_question(str(cell)) for cell in row[1])]
    return max(headers, key=lambda row: likeness(row, names), default=None)


def unknown_header(rows: Sequence[Cells], names: FieldNames) -> Cells | None:
    """The first row of several cells, if it looks like a header, though it names no question field."""
    wide = [row for row in rows if sum(not is_blank(cell) for cell in row[1]) > 1]
    if names.question or not wide or any(cells == wide[0][1] for _, cells in wide[1:]):
        return None
    titles = (str(cell).strip() for cell in wide[0][1] if not is_blank(cell))
    return wide[0] if all(map(_COLUMN_NAME.fullmatch, titles)) else None


def likeness(row: Cells, names: FieldNames) -> int:
    return sum(names.is_known(str(cell)) for cell in row[1])


def column_names(rows: Sequence[Sequence[Any]], names: FieldNames) -> list[str]:
    """Names for the columns; none if the first row may be a header, or if the parts are unclear."""
    table = [["" if is_blank(cell) else str(cell).strip() for cell in row] for row in rows]
    table = [row for row in table if any(row)]
    if not table:
        return []
    width = max(index for row in table for index, cell in enumerate(row, 1) if cell)
    if named := [name for _, name in names.by_flag]:
        is_numbered = (names.question or names.template) and all(
            name.isdecimal() and int(name) <= width for name in named
        )
        return [str(number) for number in range(1, width + 1)] if is_numbered else []
    if any(len(row) < width for row in table) or not re.search(r"[^\W\d]", table[0][0]):
        return []
    if width == 2 and _are_pairs(table, names):
        return ["question", "answer"]
    letters = list(ascii_uppercase[: max(width - 2, 0)])
    is_asked = len(table[0][0].split()) > 2 or len(table[0][0]) > 20 or _SENTENCE.search(table[0][0])
    is_data = not names.is_known(table[0][0]) and (len(table) > 1 or is_asked)
    if 4 <= width <= 28 and is_data and all(row[width - 1].upper() in letters for row in table):
        has_ids = all(re.fullmatch(r"\S*\d", row[0]) for row in table)
        return [] if has_ids else ["question", *letters, "answer"]
    return []


def is_title(cells: Sequence[str], names: FieldNames) -> bool:
    """Whether a row above the data is blank, or a few words that ask nothing and name no column."""
    first, *others = [cell.strip() for cell in cells] or [""]
    is_remark = len(first.split()) <= _FEW_WORDS and not re.search(r"[?？]|[.。]$", first)
    return is_remark and not any(others) and not any(map(names.is_known, re.split("[,;|\t]", first)))


def _are_pairs(table: list[list[str]], names: FieldNames) -> bool:
    question, answer = table[0][:2]
    if not any(row[1] for row in table) or names.is_known(question) or names.is_known(answer):
        return False
    if any(names.is_known(row[0]) and names.is_known(row[1]) for row in table):
        return False  # a header under a title
    is_value = _VALUE.fullmatch(answer) and (" " in question or not question.isascii())
    # The second cell may be the rest of a question that has a comma in it, or the question after an id.
    is_rest = any(row[1].endswith(("?", "？")) for row in table) or (
        len(answer.split()) > _FEW_WORDS and not _SENTENCE.search(question)
    )
    return bool(_SENTENCE.search(question) or (is_value and len(answer.split()) <= 2)) and not is_rest
