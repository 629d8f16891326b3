import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgv_llm.data.datasets import json_lines, read_problems
from mgv_llm.errors import MGVError

RECORDS = [{"question": "One?", "answer": 1}, {"question": "Two?", "answer": 2}]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2),
        json.dumps({"name": "mine", "tags": ["a"], "examples": RECORDS}, indent=2),
        json.dumps({"question": ["One?", "Two?"], "answer": [1, 2]}),
        json.dumps({"question": {"0": "One?", "1": "Two?"}, "answer": {"0": 1, "1": 2}}),
        "\n\n".join(map(json.dumps, RECORDS)),
        "\n".join(json.dumps(record, indent=2) for record in RECORDS),
        "".join(f"\ufeff{json.dumps(record)}\r\n" for record in RECORDS),
    ],
)
@pytest.mark.parametrize("name", ["p.json", "p.jsonl", "p"])
def test_json_layouts_under_any_name(read, content, name):
    assert read(content, name) == [(0, "One?", "1"), (1, "Two?", "2")]


def test_records_keyed_by_id_and_bare_strings(read):
    assert read(json.dumps({"x": RECORDS[0]}), "p.json") == [("x", "One?", "1")]
    assert read('["One?", "Two?"]', "p.json") == [(0, "One?", None), (1, "Two?", None)]


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ('{"question": "Q"}\n\n{"question": "Q\n', "p.jsonl", "line 3: is not valid JSON"),
        ('\n[\n{"question": "Q"},\n{"question" "Q"}\n]', "p.json", "line 4: is not valid JSON"),
        ('[{"question": "Q"}, 3]', "p.json", "item 2: expected a JSON object"),
        ('{"question": "Q", "question": "R"}', "p.jsonl", "line 1: the key 'question' appears twice"),
        (
            json.dumps({"train": RECORDS, "test": RECORDS}),
            "p.json",
            r"several lists of problems \(train, test",
        ),
        ('{"question": "Q", "x": ' + "[" * 100 + "]" * 100 + "}", "p.jsonl", "limit of 100 levels"),
        ("[" * 100_000, "p.json", "limit of 100 levels"),
    ],
    ids=range(7),
)
def test_malformed_json_is_refused(read, content, name, message):
    with pytest.raises(MGVError, match=message):
        read(content, name)


def test_nesting_at_the_limit_is_read(read):
    assert read('{"question": "Q", "x": ' + "[" * 99 + "]" * 99 + "}") == [(0, "Q", None)]


PAIRS = [["wake me at six", "alarm"], ["will it rain", "weather"]]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(PAIRS),
        json.dumps({"test": PAIRS}),
        json.dumps([["text", "label"], *PAIRS]),
        json.dumps({"columns": ["text", "label"], "index": [0, 1], "data": PAIRS}),
        "\n".join(map(json.dumps, PAIRS)),
    ],
)
def test_lists_of_cells_are_a_table(read, content):
    assert read(content, "p.json") == [(0, *PAIRS[0]), (1, *PAIRS[1])]


def test_lists_of_cells_take_numbers_for_names_and_keep_to_one_split(read):
    assert read(json.dumps([[7, "Q", 1]]), "p.json", question_field="2", answer_field="3") == [(0, "Q", "1")]
    with pytest.raises(MGVError, match="Keep one"):
        read(json.dumps({"train": PAIRS, "test": PAIRS}), "p.json")


def test_jsonl_streams(tmp_path):
    path = tmp_path / "p.jsonl"
    path.write_bytes(b'{"question": "Q"}\n' * 100 + b"\x00")
    assert next(read_problems(path)).question == "Q"


def test_json_lines_numbers_its_objects_and_refuses_other_values(tmp_path):
    path = tmp_path / "r.jsonl"
    path.write_text('{"a": 1}\n\n{"a": "é"}\n[1]\n', "utf-16")
    lines = json_lines(path)
    assert [next(lines), next(lines)] == [(1, {"a": 1}), (3, {"a": "é"})]
    with pytest.raises(MGVError, match="line 4: expected a JSON object"):
        next(lines)


@given(st.lists(st.text('a"\\{}\n\x85\u2028é小😀').map("Q{}?".format), min_size=1), st.booleans())
def test_any_questions_round_trip(read, questions, escaped):
    content = "\n".join(json.dumps({"question": question}, ensure_ascii=escaped) for question in questions)
    assert [row[1] for row in read(content)] == questions
