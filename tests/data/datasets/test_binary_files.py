import datetime
import io
import sys

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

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


def test_parquet_keeps_short_floats_short(read):
    table = pa.table({"Question": ["One?", "Two?"], "answer": pa.array([0.1, None], pa.float32())})
    pq.write_table(table, content := io.BytesIO())
    assert read(content.getvalue(), "p.parquet") == [(0, "One?", "0.1"), (1, "Two?", None)]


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
    [(datetime.date(2020, 1, 2), "date"), ("=1+1", "no saved result"), ("2,5", "ambiguous")],
)
def test_unclear_cells_are_refused(read, answer, message):
    with pytest.raises(MGVError, match=f"row 2: .*{message}"):
        read(saved(workbook([["question", "answer"], ["Q", answer]])), "p.xlsx")


@pytest.mark.parametrize("name", ["p.xlsx", "p.parquet"])
def test_a_damaged_file_is_refused(read, name):
    with pytest.raises(MGVError, match=f"{name}: cannot be read as"):
        read(b"not what it says", name)


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(MGVError, match=r"mgv-llm\[datasets\]"):
        read(b"", "p.xlsx")
