import json
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgv_llm.answers import choices_in
from mgv_llm.core.records.problem import MAX_QUESTION_CHARS
from mgv_llm.data.datasets import read_problems
from mgv_llm.errors import MGVError

ROOT = Path(__file__).resolve().parents[3]


@pytest.mark.parametrize(
    ("name", "count", "first_id", "first_gold"),
    [
        ("amc23.jsonl", 40, 0, "27"),
        ("aqua.jsonl", 254, 0, "A"),
        ("gsm8k_model_solutions.jsonl", 1319, 0, "18"),
        ("gsm8k_test.jsonl", 1319, 0, "18"),
        ("mawps_dev.jsonl", 300, 1761, "48"),
        ("svamp.json", 1000, "chal-1", "51"),
    ],
)
def test_public_sets_are_recognised_unaided(shared, name, count, first_id, first_gold):
    problems = list(read_problems(shared / "data" / name))
    assert (len(problems), problems[0].id, problems[0].gold) == (count, first_id, first_gold)
    assert all(problem.question and problem.gold and len(problem.gold) < 25 for problem in problems)


def test_the_bundled_set_is_what_its_script_prints():
    printed = subprocess.check_output([sys.executable, ROOT / "scripts/make_sample_problems.py"], text=True)
    assert printed == (ROOT / "mgv_llm/data/datasets/sample.jsonl").read_text()
    golds = " ".join(problem.gold for problem in read_problems("sample"))
    assert golds == (
        "13 14 28 4 23 4 27 5 15 22 6 26 yes no no yes yes no yes no A C B A C B A B C B Ada Tim Gus Uma"
    )


@pytest.mark.parametrize(
    ("record", "question"),
    [
        ({"Body": "Al has 2.", "Question": "How many?"}, "Al has 2. How many?"),
        ({"passage": "It rains.", "question": "Wet?"}, "It rains.\n\nWet?"),
        ({"instruction": "Add.", "input": "2, 3"}, "Add.\n\n2, 3"),
        ({"instruction": "Add 2 and 3.", "input": ""}, "Add 2 and 3."),
        ({"instruction": "Add 2 and 3."}, "Add 2 and 3."),
        ({"context": "It rains.", "question": "It rains. Wet?"}, "It rains. Wet?"),
        ({" Problem Text ": " {x} <|im_end|> [red] "}, "{x} <|im_end|> [red]"),
        ({"question": "cut \ud83d"}, "cut \ufffd"),
    ],
)
def test_question_fields(read, record, question):
    assert read([record]) == [(0, question, None)]


@pytest.mark.parametrize(
    ("written", "gold"),
    [
        ("9 + 9 = 18\n#### 18", "18"),
        ("So $\\boxed{7}$.", "7"),
        ("9 (apples)", "9"),
        (43.0, "43"),
        (100.0, "100"),
        (0, "0"),
        (1e-7, "0.0000001"),
        (["5"], "5"),
        ("", None),
        ("N/A", None),
        (float("nan"), None),
    ],
)
def test_gold_forms(read, written, gold):
    assert read([{"question": "Q", "answer": written}]) == [(0, "Q", gold)]


def test_gold_wins_over_a_models_answer(read):
    assert read([{"question": "Q", "answer": "1", "gold": "2"}]) == [(0, "Q", "2")]


def test_named_fields_win_in_any_case(read):
    records = [{"question": "no", "answer": 1, "Task": "yes", "Result": 2}]
    assert read(records, question_field="task", answer_field="RESULT") == [(0, "yes", "2")]


def test_bad_questions_are_kept_and_blank_rows_are_not(read):
    long = "x" * (MAX_QUESTION_CHARS + 1)
    records = [{"answer": 1}, {}, {"question": " ", "answer": None}, {"question": long}]
    assert read(records) == [(0, "", "1"), (1, "", None), (2, long, None)]


@pytest.mark.parametrize(
    ("record", "question", "answers"),
    [
        ({"question_body": "Who won?", "question_type": "who", "answer": "Al"}, "Who won?", ["Al"]),
        (
            {"passage": "P. Who?\nAnswer:", "completion": " Al", "ref_text": "Al|Al B"},
            "P. Who?\nAnswer:",
            ["Al", "Al B"],
        ),
        ({"question": "Who?", "completion": "A model's reply"}, "Who?", [None]),
        ({"premise": "It fell.", "question": "effect"}, "It fell.\n\nWhat was the effect of this?", [None]),
    ],
)
def test_questions_under_other_names(problems, record, question, answers):
    [problem] = problems([record])
    assert (problem.question, [problem.gold, *problem.aliases]) == (question, answers)


def test_repeated_ids_get_a_suffix(read):
    records = [{"id": own, "question": "Q"} for own in (7, "7", "a", None, 3, 7)]
    assert [row[0] for row in read(records)] == [7, "7#2", "a", 3, "3#2", "7#3"]


@given(st.lists(st.none() | st.integers(0, 3) | st.sampled_from(["1", "a", "a#2", "1#2"]), min_size=1))
def test_ids_are_always_unique(read, ids):
    assert len({str(row[0]) for row in read([{"id": own, "question": "Q"} for own in ids])}) == len(ids)


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        ([], {}, "p.jsonl: holds no problems"),
        ([{"foo": "Q", "bar": 1}], {}, "line 1: no question field among: foo, bar.*--question-field"),
        ([{"question": "Q"}], {"question_field": "x"}, "--question-field names 'x'.*question"),
        ([{"question": "Q"}], {"answer_field": "x"}, "--answer-field names 'x'.*question"),
        ([{"question": "Q"}, {"question": ["a"]}], {}, "line 2: the question is a list"),
        ([{"question": "Q", "answer": [1, 2]}], {}, "line 1: the answer is a list"),
        ([{"question": "Q", "answer": 1, "Answer": 2}], {}, "two fields are called 'answer'"),
        ([{"question": "Q", "answer": "#DIV/0!"}], {}, "spreadsheet error"),
        ([{"question": "Q"}], {"context_field": "x"}, "--context-field names 'x'"),
        ([{"question": "Q"}], {"answer_as": "x"}, "--answer-as must be one of letter"),
        ([{"question": "Q", "answer": {"u": 1, "v": 2}}], {}, "keys u, v.*--answer-field answer.u"),
        ([{"question": "Q", "target_scores": {"u": "x"}}], {}, "'target_scores' does not give each option"),
        ([{"prompt": [{"content": [{"type": "image_url"}]}]}], {}, "'image_url', and only text is read"),
        ([{"question": "Q"}], {"decimal": "dot"}, "comma or point"),
    ],
)
def test_refusals_name_the_cause(read, records, options, message):
    with pytest.raises(MGVError, match=message):
        read(records, **options)


WORDS = "question answer id options text label stem A B body table title header content answers target_scores"
NAMES = st.sampled_from([*WORDS.split(), "labels", "choices", "distractor1", "number", "date", "spans"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("AB1[]{}',) ", max_size=6),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=6,
)


@given(st.lists(st.dictionaries(NAMES, VALUES, max_size=4), min_size=1, max_size=2))
def test_any_records_give_problems_or_a_message(read, records):
    try:
        rows = read([{"question": "Q", **record} for record in records])
    except MGVError as error:
        assert "p.jsonl" in str(error)
    else:
        assert all(isinstance(question, str) and isinstance(gold, str | None) for _, question, gold in rows)


def test_every_published_layout_loads_as_expected(shared):
    folder = shared / "cases" / "files"
    for name, rows in json.loads((folder / "expected.json").read_text()).items():
        for problem, row in zip(read_problems(folder / name), rows, strict=True):
            assert row["question_contains"] in problem.question, name
            assert row["gold"] in (problem.gold, choices_in(problem.question).get(problem.gold)), name
