import pytest

from mgv_llm.errors import MGVError


@pytest.mark.parametrize("name", ["p.tsv", "p"])
def test_pairs(read, name):
    content = '"Go," he said. How far, in m?\t2,125\n猫は何匹\t3\n'
    assert read(content, name) == [(0, '"Go," he said. How far, in m?', "2125"), (1, "猫は何匹", "3")]


def test_options_are_not_taken_for_a_header(read):
    content = '"Which, of\nthese?",input,output,text,B\nPick,u,v,w,C\n'
    assert read(content, "p.csv") == [
        (0, "Which, of\nthese?\nA) input\nB) output\nC) text", "B"),
        (1, "Pick\nA) u\nB) v\nC) w", "C"),
    ]


@pytest.mark.parametrize(
    "content",
    [
        "Word problem,Final result\nOne?,1\n",
        "If x is 3, what is 2x?\n",
        "q1,One?,1\n",
        "q1,One?,u,v,A\nq2,Two?,u,v,B\n",
        "One?,u,v,w,1\n",
    ],
)
def test_unclear_columns_are_refused(read, content):
    with pytest.raises(MGVError, match="name the columns by number"):
        read(content, "p.csv")


def test_columns_by_number(read):
    flags = {"question_field": "2", "options_field": "3,4", "answer_field": "5"}
    assert read("q1,One?,u,v,B\n", "p.csv", **flags) == [(0, "One?\nA) u\nB) v", "B")]


def test_a_title_is_not_a_first_pair(read):
    assert read("Quiz of May:,2024\nquestion,answer\nOne?,1\n", "p.csv") == [(0, "One?", "1")]


def test_a_title_may_stand_above_the_rows(read):
    assert read("sep=,\nMay quiz,\n\nOne?,1\nTwo?,\n", "p.csv") == [(0, "One?", "1"), (1, "Two?", None)]
