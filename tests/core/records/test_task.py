import pytest

from mgv_llm.core.records.task import question_key


def test_a_retyped_question_has_the_same_key():
    assert question_key("Ann has 3 pens . How many ?") == question_key("ann has 3  pens. How many?")


@pytest.mark.parametrize("pair", [("1 1/2", "11/2"), ("f'(x)", "f(x)"), ("1.5", "15"), ("Find 5!", "Find 5")])
def test_questions_that_differ_in_value_have_different_keys(pair):
    assert question_key(pair[0]) != question_key(pair[1])
