import io
import json

import datasets
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mgv_llm.data.datasets import files, read_problems
from mgv_llm.errors import MGVError


def arrow(table, writer=pa.ipc.new_stream):
    with writer(sink := pa.BufferOutputStream(), table.schema) as file:
        file.write_table(table)
    return sink.getvalue().to_pybytes()


def test_shards_come_in_order_and_the_test_split_is_preferred(tmp_path):
    splits = {"train": {"question": ["Old?"]}, "test": {"question": ["One?", "Two?"]}}
    saved = datasets.DatasetDict({name: datasets.Dataset.from_dict(each) for name, each in splits.items()})
    saved.save_to_disk(tmp_path, num_shards={"train": 1, "test": 2})
    assert [problem.question for problem in read_problems(tmp_path)] == ["One?", "Two?"]
    assert [problem.question for problem in read_problems(tmp_path / "train")] == ["Old?"]


def test_a_broken_folder_is_refused(tmp_path):
    (tmp_path / "state.json").write_text("[]")
    with pytest.raises(MGVError, match="cannot be read as a folder that save_to_disk wrote"):
        list(read_problems(tmp_path))


def test_parquet_keeps_short_floats_short(read):
    table = pa.table({"Question": ["One?", "Two?"], "answer": pa.array([0.1, None], pa.float32())})
    pq.write_table(table, content := io.BytesIO())
    assert read(content.getvalue(), "p.parquet") == [(0, "One?", "0.1"), (1, "Two?", None)]


def test_a_small_parquet_file_that_repeats_a_long_text_is_refused(read, monkeypatch):
    monkeypatch.setitem(files.LIMITS, "bytes", 50_000)
    pq.write_table(pa.table({"question": ["x" * 1000] * 100}), content := io.BytesIO())
    with pytest.raises(MGVError, match="limit of 50,000 bytes"):
        read(content.getvalue(), "p.parquet")


def test_a_schema_says_that_the_positions_of_options_count_from_zero(read):
    features = {"answer": {"_type": "ClassLabel", "names": ["A", "B"]}}
    table = pa.table({"question": ["Q"], "choices": [["u", "v"]], "answer": [1]})
    table = table.replace_schema_metadata({"huggingface": json.dumps({"info": {"features": features}})})
    assert read(arrow(table), "p")[0][2] == "B"


@pytest.mark.parametrize("writer", [pa.ipc.new_stream, pa.ipc.new_file])
def test_both_arrow_formats_with_named_classes(read, writer):
    features = {"label": {"_type": "ClassLabel", "names": ["sound", "flawed"]}}
    table = pa.table({"question": ["Q", "R"], "label": [1, -1]})
    table = table.replace_schema_metadata({"huggingface": json.dumps({"info": {"features": features}})})
    assert read(arrow(table, writer), "p") == [(0, "Q", "flawed"), (1, "R", None)]


def test_a_damaged_arrow_file_is_refused(read):
    with pytest.raises(MGVError, match="cannot be read as an Arrow file"):
        read(arrow(pa.table({"question": ["Q"]}))[:40], "p.arrow")
