import io
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mgv_llm.core.records.problem import Problem
from mgv_llm.data.datasets import read_problems
from mgv_llm.errors import MGVError


def parquet():
    pq.write_table(pa.table({"question": ["One, two?"], "answer": [3]}), content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "gold"),
    [
        (b'{"question": "One, two?", "answer": 3}\n', "3"),
        (b'[\n{"question": "One, two?", "answer": 3}]', "3"),
        ("question;answer\nOne, two?;3\n".encode("utf-16"), "3"),
        (parquet(), "3"),
        (b"One, two?\n", None),
    ],
    ids=["jsonl", "json", "csv", "parquet", "text"],
)
def test_standard_input_is_sniffed_and_left_open(monkeypatch, content, gold):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert list(read_problems("-")) == [Problem("One, two?", gold, 0)]
    assert not sys.stdin.closed


@pytest.mark.parametrize("first", ["[2 + 3] * 4 = ?", "{1, 2} has how many subsets?", "Add 1, 2, 3."])
def test_plain_text_is_not_taken_for_json_or_a_table(read, first):
    assert [row[1] for row in read(f"{first}\n\nProblem\n", "p.txt")] == [first, "Problem"]


@pytest.mark.parametrize("content", ["foo,bar\n2+2,4\n", "2+2\t4\n3+3\t6\n"])
def test_a_table_with_unknown_columns_is_not_taken_for_plain_text(read, content):
    with pytest.raises(MGVError, match="no question field"):
        read(content, "p.txt")


@pytest.mark.parametrize("name", ["sample", "gsm8k"])
def test_an_existing_file_wins_over_a_name(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text("Mine?")
    assert list(read_problems(name)) == [Problem("Mine?", None, 0)]


@pytest.mark.parametrize(
    ("name", "message"),
    [("none.csv", "no such file or dataset.*gsm8k"), (".", "is a folder"), ("p.yaml", "not a known format")],
)
def test_unusable_sources_are_refused(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.yaml").write_text("- question: Q\n")
    with pytest.raises(MGVError, match=message):
        list(read_problems(name))
