import logging
from fractions import Fraction
from itertools import count, islice

import datasets
import numpy as np
import pandas as pd
import pytest

from mgv_llm import MGVError, Problem
from mgv_llm.answers import AnswerForm
from mgv_llm.data.datasets.given import as_problem, given_problems

OPTIONS = AnswerForm("option", options=("tin", "lead"))
RECORD = {"id": "x", "passage": "P.", "question": "Q?", "choices": ["tin", "lead"], "answer": "lead"}
PROBLEM = Problem("P.\n\nQ?\nA) tin\nB) lead", "B", "x", form=OPTIONS)


@pytest.fixture(autouse=True)
def warnings_reach_caplog(monkeypatch):
    """A command that ran earlier in this process has kept the log to itself."""
    monkeypatch.setattr(logging.getLogger("mgv_llm"), "propagate", True)


@pytest.mark.parametrize(
    "given",
    [
        Problem("Q", "Oslo", aliases=("Kristiania",)),
        {"question": "Q", "answer": ["Oslo", "Kristiania"], "passage": None},
        {"question": "Q", "gold": "Oslo", "aliases": ["Kristiania"]},
        {
            "prompt": [{"role": "user", "content": "Q"}],
            "reward_model": {"ground_truth": ["Oslo", "Kristiania"]},
        },
    ],
)
def test_aliases_are_kept(given):
    assert as_problem(given) == Problem("Q", "Oslo", None, ("Kristiania",))


def test_the_text_of_an_option_becomes_its_letter():
    assert as_problem(Problem("Q?\nA) tin\nB) lead", "lead")).gold == "B"


def test_a_problem_keeps_its_form_and_its_gold_is_read_by_it():
    assert as_problem(Problem("Q?", "lead", form=OPTIONS)) == Problem("Q?", "B", form=OPTIONS)
    assert as_problem(Problem("Q?", form=OPTIONS)).form == OPTIONS
    assert as_problem(Problem("Q?", "[7]", form=AnswerForm("literal"))).gold == "[7]"
    labels = AnswerForm("label", labels=("one", "two"))
    assert as_problem(Problem("Q?", "One"), form=labels) == Problem("Q?", "one")
    with pytest.raises(MGVError, match="the problem: the answer 'six' is not one of"):
        as_problem(Problem("Q?", "six", form=labels))


@pytest.mark.parametrize(
    "given",
    [
        [RECORD],
        [RECORD | {"choices": ("tin", "lead")}],
        pd.DataFrame([RECORD | {"choices": np.array(["tin", "lead"])}]),
        pd.Series([RECORD]),
        datasets.Dataset.from_list([RECORD]),
        iter([RECORD]),
    ],
)
def test_every_container_gives_the_same_problem(given):
    assert list(given_problems(given)) == [PROBLEM]


def test_one_record_and_one_row():
    assert as_problem(RECORD) == as_problem(pd.DataFrame([RECORD]).iloc[0]) == PROBLEM


def test_a_path_is_read_as_the_command_reads_it(tmp_path):
    pd.DataFrame([RECORD]).to_csv(path := tmp_path / "p.csv", index=False)
    assert given_problems(path) == given_problems(str(path), encoding="utf-8") == [PROBLEM]


def test_plain_records_are_taken_as_written():
    records = [
        {"question": " Q\r\n", "id": "7", "gold": "N/A"},
        {"question": "Q", "id": "7", "gold": Fraction(1, 2)},
        {"question": "Q", "gold": (1, 2)},
        {"question": "Q", "id": np.int8(3), "gold": np.float32(0.1)},
    ]
    assert [(each.question, each.id, each.gold) for each in given_problems(records)] == [
        (" Q\r\n", "7", "N/A"),
        ("Q", "7", "1/2"),
        ("Q", None, "(1, 2)"),
        ("Q", 3, "0.1"),
    ]


def test_a_frame_takes_a_template_and_its_index_gives_the_ids():
    frame = pd.DataFrame({"x": [2, 3], "total": pd.array([4, None], "Int64")}, index=["u", "v"])
    read = given_problems(frame, template="Twice {x}?", answer_field="total")
    assert read == [Problem("Twice 2?", "4", "u"), Problem("Twice 3?", None, "v")]


def test_the_classes_of_a_dataset_are_its_labels():
    features = datasets.Features(text=datasets.Value("string"), label=datasets.ClassLabel(names=["u", "v"]))
    [problem] = given_problems(datasets.Dataset.from_dict({"text": ["T"], "label": [1]}, features))
    assert (problem.gold, problem.form) == ("v", AnswerForm("label", labels=("u", "v")))


def test_a_blank_in_a_series_is_named_and_keeps_its_place(caplog):
    assert given_problems(pd.Series(["Q?", None], index=[5, 6])) == [Problem("Q?"), Problem("")]
    assert "row 6: the question is empty" in caplog.text


def test_a_key_that_may_be_needed_is_named_once(caplog):
    said, record = set(), {"question": "What is x?", "code": "x = 1"}
    given_problems(["Q?", {"question": "Q?"}, record], said=said)
    as_problem(record, said=said)
    assert caplog.text.count("will not see 'code'") == 1


@pytest.mark.parametrize("fields", [{}, {"choices": ["u", "v"]}, {"choices": ["u", "v"], "answer": "u"}])
def test_a_stream_is_read_one_record_at_a_time(fields):
    numbers = count()
    problems = given_problems({"question": f"Q{n}?", **fields} for n in numbers)
    assert [each.question[:2] for each in islice(problems, 2)] == ["Q0", "Q1"]
    assert next(numbers) == 2


def test_unclear_gold_does_not_hold_up_an_endless_stream():
    problems = given_problems({"question": "Q?", "choices": ["u", "v"], "answer": 1} for _ in count())
    with pytest.raises(MGVError, match="ambiguous"):
        next(problems)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["Q?", None], "index 1: a problem is a string, a dict or a Problem, not NoneType"),
        (["Q?", {}], "index 1: needs the key 'question'"),
        ([{"question": "Q?"}, {"question": 7}], "index 1: a question is a string"),
        (pd.DataFrame([RECORD, RECORD | {"answer": "zinc"}]), "row 1: the answer 'zinc'"),
        (pd.DataFrame({"words": ["It is hot today"]}), r"this one has: words.*\{words\}"),
        ("What is 2 + 2?", "use solve"),
        (RECORD, "use solve"),
    ],
)
def test_a_bad_row_is_named_at_the_call(given, message):
    with pytest.raises(MGVError, match=message):
        given_problems(given)
