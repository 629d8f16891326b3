from collections import Counter

import pytest

from mgv_llm.answers import choices_in

WRONG = ["tin", "lead", "zinc"]


@pytest.mark.parametrize(
    "fields",
    [
        {"Correct Answer": "gold", **{f"Incorrect Answer {n}": text for n, text in enumerate(WRONG, 1)}},
        {"correct_answer": "gold", "incorrect_answers": WRONG},
        {"correct_answer": "gold", **{f"distractor{n}": text for n, text in enumerate(WRONG, 1)}},
        {"target_scores": {"gold": 1, **dict.fromkeys(WRONG, 0)}},
        {"choices": ["gold", *WRONG], "answer": 0},
    ],
)
def test_a_right_option_that_always_comes_first_moves_with_its_letter(problems, fields):
    records = [{"question": f"Metal {number}?", **fields} for number in range(80)]
    read = problems(records)
    assert all(choices_in(each.question)[each.gold] == "gold" for each in read)
    assert all(sorted(choices_in(each.question).values()) == ["gold", "lead", "tin", "zinc"] for each in read)
    # 20 a letter are expected, and fewer than 8 has a chance of about 1 in 5,000.
    assert min(Counter(each.gold for each in read)[letter] for letter in "ABCD") >= 8
    assert [each.question for each in problems(records[::-1])] == [each.question for each in read][::-1]


@pytest.mark.parametrize("golds", ["AAA", "A" * 30 + "B"])
def test_other_files_keep_their_order(read, golds):
    records = [{"question": f"Q{n}", "choices": WRONG, "answer": gold} for n, gold in enumerate(golds)]
    assert all(row[1].endswith("A) tin\nB) lead\nC) zinc") for row in read(records))


def test_options_that_speak_of_others_stay_meaningful(problems):
    def read(last):
        records = [{"question": f"Q{n}", "choices": [*WRONG, last], "answer": "A"} for n in range(20)]
        return problems(records)

    assert {choices_in(each.question)["D"] for each in read("None of the above")} == {"None of the above"}
    assert {each.gold for each in read("None of the above")} == set("ABC")
    assert {each.gold for each in read("Both A and B")} == {"A"}
