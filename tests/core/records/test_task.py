import pytest

from mgv_llm.core.records.task import exact_key, question_key


def test_a_retyped_question_has_the_same_key():
    assert question_key("Ann has 3 pens . How many ?") == question_key("ann has 3  pens. How many?")
    assert exact_key("What’s  3 +\r\n4? ") == exact_key("what's 3 + 4")


@pytest.mark.parametrize("pair", [("1 1/2", "11/2"), ("f'(x)", "f(x)"), ("1.5", "15"), ("Find 5!", "Find 5")])
def test_questions_that_differ_in_value_have_different_keys(pair):
    assert question_key(pair[0]) != question_key(pair[1]) and exact_key(pair[0]) != exact_key(pair[1])


@pytest.mark.parametrize(
    "pair",
    [
        ("10² + 1", "102 + 1"),
        ('len("a b")', 'len("ab")'),
        ("len('a  b')", "len('a b')"),
        ("Is 5 mW much?", "Is 5 MW much?"),
        ("Co is what?", "CO is what?"),
        ("if x:\n  a\n  b", "if x:\n  a\nb"),
        ("Let's eat, Ann", "Let's eat Ann"),
    ],
)
def test_case_spaces_and_marks_may_make_another_question(pair):
    assert exact_key(pair[0]) != exact_key(pair[1])
