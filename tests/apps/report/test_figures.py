from dataclasses import replace

import pytest

from mgv_llm.apps.report.figures import comparison, difference, fault, figures, outcome, paired

WRONG = {"tried": ["5"], "answer": "5"}
UNTRIED = {"tried": [], "answer": None}


@pytest.mark.parametrize(
    ("case", "ended", "blamed"),
    [
        ({}, "right", None),
        ({**WRONG, "gold": None}, "answered", None),
        ({"tried": ["4", "5"], "answer": "5", "difficulty": 0.1}, "wrong", "verifier"),
        ({"withheld": True}, "withheld", "verifier"),
        ({**WRONG, "difficulty": 0.49}, "wrong", "monitor"),
        ({**WRONG, "difficulty": 0.49, "stop": "attempts"}, "wrong", "generator"),
        ({**UNTRIED, "withheld": True, "stop": "omission"}, "withheld", "monitor"),
        ({**WRONG, "difficulty": 0.5}, "wrong", "generator"),
        ({**WRONG, "difficulty": 0.1, "monitor": False}, "wrong", "generator"),
        ({**UNTRIED, "stop": "budget"}, "unanswered", "run"),
        ({"answer": None, "error": "timed out"}, "error", "run"),
    ],
)
def test_a_failure_points_to_one_component(result, case, ended, blamed):
    assert (outcome(result(**case)), fault(result(**case))) == (ended, blamed)


def test_a_disabled_monitor_is_not_blamed(result):
    easy = result(**WRONG, difficulty=0.1)
    assert fault(replace(easy, trace=replace(easy.trace, cues={}))) == "generator"


def test_confidence_is_judged_before_withholding_and_without_errors(result):
    found = figures(
        [result(), result(withheld=True), result(**WRONG, confidence=0.2), result(**UNTRIED, error="down")]
    )
    assert found["accuracy"][0] == 1 / 4
    assert [point[:3] for point in found["calibration"]["reliability"]] == [(0.2, 0, 1), (0.9, 1, 2)]
    assert found["calibration"]["ece"] == pytest.approx((0.2 + 0.1 + 0.1) / 3)


def test_a_row_with_no_answer_is_no_prediction(result):
    blank = result(**UNTRIED, confidence=0.0)
    found = figures([result(confidence=0.6), result(**WRONG, confidence=0.8), *[blank] * 8])
    assert (found["calibration"]["auroc"], found["mean_confidence"]) == (0, 0.7)
    assert found["accuracy"][0] == 0.1


def test_effort_is_the_median_and_quartiles_of_each_bin(result):
    found = figures([*(result(difficulty=0.25, tokens=n) for n in (10, 20, 90)), result(difficulty=1.0)])
    assert found["effort"] == [(0.25, 20, 3, 15, 55), (1.0, 10, 1, 10, 10)]


def test_a_strategy_wins_only_the_right_answers_that_were_given(result):
    found = figures([result(tried=["5", "4"]), result(withheld=True), result(**WRONG, finish="cut")])
    assert found["strategies"] == [
        {"name": "steps", "attempts": 4, "right": 0.5, "given": 2, "won": 1, "cut": 1, "generated": 20}
    ]


def test_pairing_goes_by_question_and_repeats_pair_in_order(result):
    first = [result("x", tokens=1), result("y", tokens=2), result("x", tokens=3)]
    second = [result("z", tokens=4), result("x", tokens=5), result("x", tokens=6)]
    found = [tuple(each and each.tokens.generated for each in pair) for pair in paired(first, second)]
    assert found == [(1, 5), (2, None), (3, 6), (None, 4)]


def test_the_difference_is_a_minus_b_over_shared_problems(result):
    right, wrong = result(tokens=10), result(**WRONG, tokens=30)
    found = comparison([(right, wrong), (right, wrong), (wrong, right), (right, right), (right, None)])
    half = 1.96 * (2.75 / 3) ** 0.5 / 2  # the differences are 1, 1, -1 and 0
    assert found["accuracy"] == pytest.approx((0.25, 0.25 - half, 0.25 + half), abs=1e-4)
    assert (found["generated"][0], found["only_a"], found["only_b"]) == (-5, 2, 1)


@pytest.mark.parametrize(("other", "expected"), [("1/2", None), ("2", "answers"), (None, "answers")])
def test_without_gold_answers_differ_by_value(result, other, expected):
    assert difference((result(answer="0.5", gold=None), result(answer=other, gold=None))) == expected
