import datetime
import io
import sys

import openpyxl
import pytest

from mgv_llm.answers import AnswerForm
from mgv_llm.data.datasets.files import LIMITS
from mgv_llm.errors import MGVError


def saved(book):
    book.save(content := io.BytesIO())
    return content.getvalue()


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    return book


def sheet_of(rows, merged=""):
    """A cell may be a value and its format."""
    book = openpyxl.Workbook()
    for number, row in enumerate(rows, 1):
        for column, each in enumerate(row, 1):
            cell = book.active.cell(number, column)
            cell.value, cell.number_format = each if isinstance(each, tuple) else (each, "General")
    for cells in merged.split():
        book.active.merge_cells(cells)
    return saved(book)


def test_a_workbook_is_read_as_it_looks(read):
    book = workbook(
        [["Notes"]],
        [["Week 1"], [], ["Question", "Answer", "Added"], ["One?", 0.1 + 0.2, datetime.date(2020, 1, 2)]],
        [["question", "answer"], [], ["Two?", 0.25], ["Three?"]],
        [["question"], ["Hidden?"]],
    )
    book.worksheets[3]["B3"].number_format = "0%"
    book.worksheets[4].sheet_state = "hidden"
    assert read(saved(book), "p.xlsx") == [(0, "One?", "0.3"), (1, "Two?", "25%"), (2, "Three?", None)]


def test_the_decimal_option_applies_to_text_cells_only(read):
    book = workbook([["question", "answer"], ["One?", "1,234"], ["Two?", 1.234]])
    assert [row[2] for row in read(saved(book), "p.xlsx", decimal="comma")] == ["1.234", "1.234"]


@pytest.mark.parametrize(
    ("answer", "message"),
    [(datetime.time(3, 4), "date or time"), ("=1+1", "no saved result"), ("2,5", "ambiguous")],
)
def test_unclear_cells_are_refused(read, answer, message):
    number_format = "h:mm" if isinstance(answer, datetime.time) else "General"
    with pytest.raises(MGVError, match=f"row 2: .*{message}"):
        read(sheet_of([["question", "answer"], ["Q", (answer, number_format)]]), "p.xlsx")


@pytest.mark.parametrize("name", ["p.xlsx", "p.parquet"])
def test_a_damaged_file_is_refused(read, name):
    with pytest.raises(MGVError, match=f"{name}: cannot be read as"):
        read(b"not what it says", name)


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(MGVError, match="datasets"):
        read(b"", "p.xlsx")


def test_a_merged_cell_belongs_to_each_of_its_rows_and_a_blank_one_to_none(read):
    rows = [["passage", "question", "answer"], ["P.", "One?", "u"], [None, "Two?"], [None, "Three?"], []]
    assert read(sheet_of(rows, "A2:A3 C2:C3 B4:B5"), "p.xlsx") == [
        (0, "P.\n\nOne?", "u"),
        (1, "P.\n\nTwo?", "u"),
        (2, "Three?", None),
    ]


@pytest.mark.parametrize("flags", [{}, {"options_field": "A,B"}])
@pytest.mark.parametrize(
    ("second_row", "merged"),
    [([[None, "A", "B"]], "B1:C1 A1:A2 D1:D2"), ([[None, 1, 2]], "B1:C1"), ([], "B1:C1")],
)
def test_a_title_merged_over_the_options(read, second_row, merged, flags):
    rows = [["Question", "Options", None, "Answer"], *second_row, ["Q?", "tin", "neon", "B"]]
    assert read(sheet_of(rows, merged), "p.xlsx", **flags) == [(0, "Q?\nA) tin\nB) neon", "B")]


def test_the_titles_under_any_merged_title_name_their_columns(read):
    rows = [["Question", "Marking", None], [None, "Answer", "Points"], ["Q?", 7, 1]]
    assert read(sheet_of(rows, "A1:A2 B1:C1"), "p.xlsx") == [(0, "Q?", "7")]


DAY = datetime.datetime(2025, 3, 13, 9, 5)


@pytest.mark.parametrize(
    ("value", "number_format", "shown"),
    [
        (42, "00000", "00042"),
        (1.1, "0.00", "1.10"),
        (1.126, "0.00", "1.126"),
        (-1234.5, '"$"#,##0.00_);[Red]\\("$"#,##0.00\\)', "-$1,234.50"),
        (5, "#,##0.00\\ [$€-407]", "5.00 €"),
        (0.125, "0.0%", "12.5%"),
        (5550100, "000\\-0000", "555-0100"),
        (3, '0 "kg"', "3 kg"),
        (1200, "0.0E+00", "1200"),
        (0.5, "# ?/?", "0.5"),
        (DAY, "d mmmm yyyy", "2025-03-13"),
        (DAY, "m/d/yy h:mm", "2025-03-13 09:05"),
        (DAY, "mmmm yyyy", "2025-03"),
        (DAY.time(), "hh:mm", "09:05"),
    ],
)
def test_a_cell_reads_as_its_format_shows_it(read, value, number_format, shown):
    content = sheet_of([["x", "y"], [(value, number_format), 1]])
    assert read(content, "p.xlsx", template="Is it {x}?")[0][1] == f"Is it {shown}?"


@pytest.mark.parametrize("number_format", ["d-mmm", "mmm-yy"])
def test_a_date_that_may_be_a_typed_fraction_is_refused(read, number_format):
    with pytest.raises(MGVError, match="also makes of 1/2"):
        read(sheet_of([["question", "answer"], ["Q", (DAY, number_format)]]), "p.xlsx")


def test_formats_tell_labels_apart(read):
    content = sheet_of([["text", "label"], ["T", (1.1, "0.00")], ["U", (1.1, "0.0")], ["V", (2, "0.0")]])
    form = AnswerForm("label", labels=("1.1", "1.10", "2"))
    assert [row[2] for row in read(content, "p.xlsx", form=form, decimal="comma")] == ["1.10", "1.1", "2"]


@pytest.mark.parametrize("golds", [["1.016", "1.234,5"], ["1.234,5", "1.016"]])
def test_a_point_is_ambiguous_beside_a_decimal_comma(read, golds):
    content = sheet_of([["question", "answer"], *(["Q", gold] for gold in golds)])
    with pytest.raises(MGVError, match=r"'1\.016' is ambiguous"):
        read(content, "p.xlsx")
    assert {row[2] for row in read(content, "p.xlsx", decimal="comma")} == {"1016", "1234.5"}


@pytest.mark.parametrize("last", [["Total", None, 3], [None, None, "=SUM(C2:C3)"], [None, "Sum:", 3]])
def test_a_row_of_totals_is_no_problem(read, doubts, last):
    content = sheet_of([["id", "question", "answer"], [1, "One?", 1], [2, "Two?", 2], last])
    assert read(content, "p.xlsx") == [(1, "One?", "1"), (2, "Two?", "2")]
    assert "row 4: holds totals" in doubts(content, "p.xlsx")


@pytest.mark.parametrize("limit", ["unpacked_bytes", "cells", "sheet_rows"])
def test_the_limits_of_a_workbook(read, monkeypatch, limit):
    monkeypatch.setitem(LIMITS, limit, 2)
    with pytest.raises(MGVError, match=f"limit of 2 {limit.replace('_', ' ')}. Save"):
        read(sheet_of([["question"], ["One?"], ["Two?"]]), "p.xlsx")
