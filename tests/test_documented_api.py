"""The Python API does what docs/api.md shows."""

import dataclasses

import pytest

from mgv_llm import MGV, MGVError, Problem, Result, answers_equal, extract_answer
from mgv_llm.control.loops import CONTROLLERS
from tests.fakes import ScriptedBackend, guesser

SUM = "Ana has 3 pens and buys 4 more. How many pens has she now?"


def script(request):
    has_numbers = any(map(str.isdigit, request.prompt.message))
    return guesser(lambda request: 1)(request) if has_numbers else "Yes. No mistakes."


def agent(**keywords):
    return MGV(ScriptedBackend(script), **{"store": ":memory:", **keywords})


def test_the_methods_take_and_give_what_was_documented():
    solver = agent(config={"generation": {"max_attempts": 1}}, controller="mgv", seed=3, effort="low")
    given = [
        SUM,
        Problem("What is 5 plus 6?", "11", 7),
        {"question": "2 plus 2?", "gold": "5", "id": "x"},
        "",
    ]
    results = solver.solve_many(given, budget=2000)
    first = next(results)
    assert isinstance(first, Result) and (first.answer, first.attempts, first.correct) == ("7", 1, None)
    assert [(each.correct, bool(each.error)) for each in results] == [
        (True, False),
        (False, False),
        (None, True),
    ]
    assert [solver.feedback(first, gold=gold).correct for gold in ("8", 7)] == [False, True]
    assert [each.answer for each in solver.study(["What is 8 plus 1?"], budget=600)] == ["9"]
    with pytest.raises(MGVError):
        solver.solve("")


def test_a_result_is_frozen_and_has_the_fields_of_its_row():
    result = agent().solve(Problem(SUM, gold="7", id=1))
    row = result.to_dict()
    for name in row.keys() - {"tokens", "trace", "format"}:
        assert getattr(result, name) == row[name], name
    for name in ("generated", "prompt", "prompt_cached"):
        assert getattr(result.tokens, name) == row["tokens"][name]
    assert (result.trace.answer, result.trace.retry, result.error) == ("7", False, None)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.answer = "8"


@pytest.mark.parametrize("name", CONTROLLERS)
def test_every_controller_answers(name):
    result = agent(controller=name).solve(SUM)
    assert (result.controller, result.answer) == (name, "7")


def test_a_check_takes_three_texts_and_may_have_no_opinion():
    seen = []

    def mine(question, solution, answer):
        seen.append((question, answer in solution, answer))

    agent(checks=[mine], config={"generation": {"max_attempts": 1}}).solve(SUM)
    assert seen == [(SUM, True, "7")]


def test_a_frozen_agent_leaves_no_store_and_withholds_what_it_cannot_certify(tmp_path):
    result = agent(store=tmp_path / "k.db", learn=False, max_risk=0.1).solve(SUM)
    assert (result.answer, result.abstained, result.trace.answer) == (None, True, "7")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        ("#### 1,250.50", "1250.5"),
        ("A: 18", "18"),
        ("Answer: **42** apples", "42"),
        ("答案是27", "27"),
        ("The answer is 3/4", "3/4"),
        ("The answer is 1 1/2 cups", "3/2"),
        ("The answer is 40%", "40%"),
        ("The answer is 1.5e3", "1500"),
        (r"\boxed{\frac{\sqrt{3}}{2}}", r"\frac{\sqrt{3}}{2}"),
        ("The answer is (C)", "C"),
        ("The answer is no", "no"),
        ("The answer is Paris.", "Paris"),
        ("First 3, then 12", "12"),
        ("I cannot say", None),
    ],
)
def test_the_documented_forms_are_read(text, answer):
    assert extract_answer(text) == answer


def test_the_documented_answers_are_equal_or_not():
    equal = [
        ("40%", "40"),
        ("40%", "0.4"),
        ("3.33333", "10/3"),
        ("true", "yes"),
        ("The Nile", "nile"),
        ("7", 7),
    ]
    assert [pair for pair in equal if not answers_equal(*pair)] == []
    assert not any(answers_equal(*pair) for pair in [("0.33", "1/3"), ("0.666666", "2/3"), (None, "7")])
