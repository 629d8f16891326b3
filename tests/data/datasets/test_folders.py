import json

import pyarrow as pa
import pytest

from mgv_llm.data.datasets import read_problems
from mgv_llm.errors import MGVError


def arrow(table, writer=pa.ipc.new_stream):
    with writer(sink := pa.BufferOutputStream(), table.schema) as file:
        file.write_table(table)
    return sink.getvalue().to_pybytes()


def save(folder, *questions):
    """One shard a question, beside a cache file that is no part of the data."""
    folder.mkdir()
    names = [f"data-{number}.arrow" for number in range(len(questions))]
    for name, question in zip([*names, "cache-1.arrow"], [*questions, "Stale?"], strict=True):
        (folder / name).write_bytes(arrow(pa.table({"question": [question]})))
    (folder / "state.json").write_text(json.dumps({"_data_files": [{"filename": name} for name in names]}))


def test_shards_come_in_order_and_the_test_split_is_preferred(tmp_path):
    save(tmp_path / "train", "Old?")
    save(tmp_path / "test", "One?", "Two?")
    (tmp_path / "dataset_dict.json").write_text('{"splits": ["train", "test"]}')
    assert [problem.question for problem in read_problems(tmp_path)] == ["One?", "Two?"]
    assert [problem.question for problem in read_problems(tmp_path / "train")] == ["Old?"]


@pytest.mark.parametrize(
    ("state", "message"),
    [("[]", "lists no '_data_files'"), ('{"_data_files": ["x.arrow"]}', "x.arrow: cannot be read")],
)
def test_a_broken_folder_is_refused(tmp_path, state, message):
    (tmp_path / "state.json").write_text(state)
    with pytest.raises(MGVError, match=message):
        list(read_problems(tmp_path))


@pytest.mark.parametrize("writer", [pa.ipc.new_stream, pa.ipc.new_file])
def test_both_arrow_formats_with_named_classes(read, writer):
    features = {"label": {"_type": "ClassLabel", "names": ["sound", "flawed"]}}
    table = pa.table({"question": ["Q", "R"], "label": [1, -1]})
    table = table.replace_schema_metadata({"huggingface": json.dumps({"info": {"features": features}})})
    assert read(arrow(table, writer), "p") == [(0, "Q", "flawed"), (1, "R", None)]


def test_a_damaged_arrow_file_is_refused(read):
    with pytest.raises(MGVError, match="cannot be read as an Arrow file"):
        read(arrow(pa.table({"question": ["Q"]}))[:40], "p.arrow")
