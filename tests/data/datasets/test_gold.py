import pytest

from mgv_llm.answers import AnswerForm

NO_DATE = {"day": "", "month": "", "year": ""}


@pytest.mark.parametrize(
    ("fields", "answers"),
    [
        ({"answer": ["Oslo", "Kristiania", "Oslo"]}, ["Oslo", "Kristiania"]),
        ({"answer": "Oslo", "answer_aliases": ["Kristiania"]}, ["Oslo", "Kristiania"]),
        ({"Answer": {"Aliases": ["Kristiania", "Oslo"], "Value": "Oslo"}}, ["Oslo", "Kristiania"]),
        ({"answers": {"text": ["Oslo", "in Oslo"], "answer_start": [3, 0]}}, ["Oslo", "in Oslo"]),
        ({"answers": [{"text": "Oslo", "answer_start": 3}]}, ["Oslo"]),
        ({"possible_answers": '["Oslo", "Kristiania"]'}, ["Oslo", "Kristiania"]),
        (
            {"Best Answer": "Oslo", "Correct Answers": "Oslo; In Oslo", "Incorrect Answers": "Rome"},
            ["Oslo", "In Oslo"],
        ),
        ({"reward_model": {"style": "rule", "ground_truth": "4"}, "extra_info": {"answer": "x"}}, ["4"]),
        ({"reward_model": {"ground_truth": {"target": ["Oslo", "Rome"]}}}, ["Oslo", "Rome"]),
        ({"solution": "Add them.", "metadata": {"answer": 4}}, ["4"]),
        ({"answer": "Step 1: add.", "answer_number": 4}, ["4"]),
        ({"answer": {"number": "", "date": NO_DATE, "spans": ["Ann", "Bo"]}}, ["Ann, Bo"]),
        (
            {"answer": {"number": "", "date": {"day": "3", "month": "May", "year": ""}, "spans": []}},
            ["3 May"],
        ),
        (
            {
                "answer": {"number": "4", "date": NO_DATE, "spans": []},
                "validated_answers": {"number": ["", "5"], "date": [NO_DATE] * 2, "spans": [["a few"], []]},
            },
            ["4", "a few", "5"],
        ),
        ({"answer": False}, ["False"]),
        ({"gold": None, "answer": "a model's"}, [None]),
    ],
)
def test_gold_and_aliases(problems, fields, answers):
    [problem] = problems([{"question": "Q", **fields}])
    assert [problem.gold, *problem.aliases] == answers


@pytest.mark.parametrize(("form", "answers"), [("all", ["7, 7, 8"]), ("any", ["7", "8"])])
def test_the_flag_says_what_a_list_is(problems, form, answers):
    [problem] = problems([{"question": "Q", "answer": [7, 7, 8]}], answer_as=form)
    assert [problem.gold, *problem.aliases] == answers


def test_a_cell_lists_aliases_only_as_strings(read):
    content = 'question,answer\nQ,"[""Oslo"", ""Rome""]"\nQ,"[1, 2]"\n'
    assert [row[2] for row in read(content, "p.csv")] == ["Oslo", "[1, 2]"]


def test_a_path_names_a_nested_field(read):
    record = {"item": {"ask": "Q", "keys": {"first": 4}}}
    assert read([record], question_field="item.ask", answer_field="item.keys.first") == [(0, "Q", "4")]


def test_a_label_of_zero_or_one_answers_only_a_closed_question(read):
    records = [{"question": text, "label": 1} for text in ("is ice cold", "How many suns?")]
    assert [row[2] for row in read(records)] == ["yes", "1"]


@pytest.mark.parametrize("gold", [[], "[]", "none"])
@pytest.mark.parametrize("fields", [{}, {"classes": ["u", "v"]}, {"choices": ["u", "v"]}])
def test_an_empty_set_is_a_gold_and_a_blank_is_none(read, gold, fields):
    records = [{"question": "Q", "answer": each, **fields} for each in (gold, None, "")]
    assert [row[2] for row in read(records, form=AnswerForm("set"))] == ["none", None, None]


def test_a_column_that_may_hold_the_gold_is_taken_or_named(read, doubts):
    assert read("Problem,Short Answer\nQ?,23\n", "p.csv") == [(0, "Q?", "23")]
    assert "--answer-field 'Official Answer'" in doubts("Problem,Official Answer\nQ?,23\n", "p.csv")
