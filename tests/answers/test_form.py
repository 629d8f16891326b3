"""A stated form decides how a reply is read, and which answers are the same."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgv_llm import MGVError
from mgv_llm.answers import AnswerForm, equality_for, form_in_force, read_answer
from mgv_llm.answers.form import stated_form

TOPICS = stated_form(("billing", "delivery", "returns"), None)
MOODS = stated_form(("negative", "positive", "very positive"), None)
SPAM = stated_form(("spam", "not spam"), None)
CODE = stated_form(("C", "C++", "C#"), None)
VERDICT = stated_form(("True", "False"), None)
STARS = stated_form((), "rating:1-10")
MILLIONS = stated_form((), "number:million dollars")
PERCENT = stated_form((), "number:percent")
KILOS = stated_form((), "number:kg")
THREE = stated_form(("yes", "no", "unknown"), "parts:3")
ANY_THREE = stated_form((), "parts:3")
PARTS = stated_form((), "parts")
FEELINGS = stated_form(("anger", "fear", "shock and awe", "joy"), "set")
SET = stated_form((), "set")
LITERAL = stated_form((), "literal")
TEXT = stated_form((), "text")
OPTIONS = AnswerForm("option", ("c", "B) is\nwrong", "2c", "c"))
FORMS = [TOPICS, VERDICT, STARS, MILLIONS, THREE, PARTS, FEELINGS, SET, LITERAL, TEXT, OPTIONS]
QUESTION = "Is my order of 3 cups lost? (a) It is late. (b) It is paid."  # its wording must not matter


@pytest.mark.parametrize(
    ("form", "reply", "answer"),
    [
        (TOPICS, "No refund is asked for.\nThe answer is Delivery.", "delivery"),
        (TOPICS, "The answer is **delivery**, not billing.", "delivery"),
        (TOPICS, "The answer is a delivery problem.", "delivery"),
        (TOPICS, "Topic: returns\nThey want 2 sent back.", "returns"),
        (TOPICS, '{"topic": "billing"}', "billing"),
        (TOPICS, '```json\n{"topic": "returns", "reason": "not billing"}\n```', "returns"),
        (TOPICS, "Sure!\n\n**Topic:** Returns\n\nThey mention delivery only in passing.", "returns"),
        (TOPICS, "### Answer\nbilling\n\n### Why\nNo delivery.", "billing"),
        (TOPICS, "Billing. They were charged on delivery.", "billing"),
        (TOPICS, "It is about billing. The answer is damage.", None),
        (TOPICS, "The answer is billing or delivery.", None),
        (TOPICS, "The answer is billing, delivery.", None),
        (TOPICS, "It is not about billing.", None),
        (TOPICS, "The answer is 3.", None),
        (TOPICS, "I can't discuss billing.", None),
        (MOODS, "The answer is very positive.", "very positive"),
        (SPAM, "This message is not spam.", "not spam"),
        (SPAM, "The answer is not spam.", "not spam"),
        (CODE, "The answer is C++.", "C++"),
        (CODE, "C", "C"),
        (VERDICT, "No, it arrived.", "False"),
        (VERDICT, "The answer is maybe.", None),
        (STARS, "The answer is 10/10.", "10"),
        (STARS, "The answer is seven out of ten.", "7"),
        (STARS, "On a scale of 1 to 10, I give it 6.", "6"),
        (STARS, "Rating: 8\nIt loses 2 for its tone.", "8"),
        (STARS, "The answer is 11.", None),
        (STARS, "The answer is 7.5.", None),
        (STARS, "The answer is 6 or 7.", None),
        (MILLIONS, "The answer is $2.5 million.", "2.5"),
        (MILLIONS, "The answer is 1.2 billion.", "1200"),
        (MILLIONS, "The answer is 2.5.", "2.5"),
        (MILLIONS, "So they rose by 2.5 million.", "2.5"),
        (MILLIONS, "Take 7 from 9. The answer is unclear.", None),
        (MILLIONS, "Take 7 from 9. The answer is lost.", None),
        (MILLIONS, "The answer is $2.5B.", "2500"),
        (MILLIONS, "The answer is 340k.", "0.34"),
        (PERCENT, "The answer is 25%.", "25"),
        (KILOS, "The answer is 5 kilograms.", "5"),
        (KILOS, "The answer is 5 g.", "5 g"),
        (THREE, "The answer is: Yes, unknown and no.", "yes, unknown, no"),
        (THREE, "The answer is:\n1. no\n2. no\n3. yes", "no, no, yes"),
        (THREE, "The answer is yes, no.", None),
        (THREE, "The answer is yes, no, perhaps.", None),
        (PARTS, "The answer is (1, 2), 1,500, Oslo.", "(1, 2), 1,500, Oslo"),
        (FEELINGS, "The answer is joy, shock and awe and Fear.", "fear, shock and awe, joy"),
        (FEELINGS, "The answer is ['joy', 'fear', 'joy'].", "fear, joy"),
        (FEELINGS, "The answer is none.", "none"),
        (FEELINGS, "The answer is joy, pride.", None),
        (SET, "The answer is Brill and Arden.", "Arden, Brill"),
        (SET, "The answer is 10, the Gambia, 9, Chad.", "9, 10, Chad, the Gambia"),
        (SET, "The answer is Oslo; Cork, Ireland.", "Cork, Ireland; Oslo"),
        (SET, "The answer is set().", "none"),
        (ANY_THREE, "The answer is Finch, Ada; 42; Oslo.", "Finch, Ada; 42; Oslo"),
        (ANY_THREE, 'The answer is "Finch, Ada", 42, "Oslo".', "Finch, Ada; 42; Oslo"),
        (ANY_THREE, "The answer is:\n1. Finch, Ada\n2. 42\n3. Oslo", "Finch, Ada; 42; Oslo"),
        (ANY_THREE, '{"answer": ["Finch, Ada", 42, "Oslo"]}', "Finch, Ada; 42; Oslo"),
        (ANY_THREE, "The answer is Acme, Inc., March 3, 2020, $1,200.", "Acme, Inc, March 3, 2020, 1,200"),
        (ANY_THREE, "The answer is 1, 2, salt and pepper.", "1; 2; salt and pepper"),
        (ANY_THREE, "The answer is Finch, Ada, 42, Oslo.", None),
        (THREE, "The answer is yes, no, yes, because Bo lies.", "yes, no, yes"),
        (PARTS, "The answer is **45, 2** because 2 slots fit.", "45, 2"),
        (SET, "The answer is Peru and Chile, since both have offices.", "Chile, Peru"),
        (SET, "The answer is Peru, Chile (both have offices).", "Chile, Peru"),
        (SET, "The answer is as, since, ten.", "as, since, ten"),
        (LITERAL, "The answer is **'a*b'** because it joins.", "'a*b'"),
        (LITERAL, "The answer is [42].", "[42]"),
        (LITERAL, 'The answer is `{"a": true}`, as 2 > 1.', "{'a': True}"),
        (LITERAL, "The answer is:\n```python\n[[1, 2],\n [3]]\n```", "[[1, 2], [3]]"),
        (LITERAL, "The answer is 'a. b ½'.", "'a. b ½'"),
        (LITERAL, "The answer is not here", "'not here'"),
        (LITERAL, "The answer is 3 apples", "'3 apples'"),
        (LITERAL, "The answer is 1, 2.", "(1, 2)"),
        (LITERAL, "The answer is None.", "None"),
        (LITERAL, "The answer is [1, 2", None),
        (TEXT, "The answer is: 3 cups, which we sent.", "3 cups, which we sent"),
        (TEXT, "**Ship it again**", "Ship it again"),
        (TEXT, "The answer is: I don't know.", None),
        (OPTIONS, "The answer is (C).", "C"),
        (OPTIONS, "The answer is 2c.", "C"),
        (OPTIONS, "The answer is E.", None),
    ],
)
def test_a_reply_is_read_in_the_stated_form(form, reply, answer):
    assert read_answer(reply, QUESTION, form).answer == answer


@pytest.mark.parametrize(
    ("form", "answer", "other", "same"),
    [
        (TOPICS, "billing", "Billing", True),
        (AnswerForm("label", labels=("1.1", "1.10")), "1.1", "1.10", False),
        (VERDICT, "False", "no", True),
        (MILLIONS, "2.5", "2500000", True),
        (MILLIONS, "2.5", "2500", False),
        (PERCENT, "25", "25%", True),
        (KILOS, "5", "5 kg", True),
        (KILOS, "5 g", "5", False),
        (PARTS, "60, 3", "3, 60", False),
        (PARTS, "B, A", "A, B", False),
        (ANY_THREE, "Finch, Ada; 42; Oslo", '"Finch, Ada", 42.0, oslo', True),
        (ANY_THREE, "Finch, Ada; 42; Oslo", "Finch; Ada, 42; Oslo", False),
        (SET, "none", "Arden", False),
        (PARTS, "0.5, Oslo", "[1/2, oslo]", True),
        (SET, "Arden, Brill", "Brill and Arden", True),
        (SET, "Arden", "Arden, Brill", False),
        (LITERAL, "42", "[42]", False),
        (LITERAL, "42", "'42'", False),
        (LITERAL, "[1]", "[True]", False),
        (LITERAL, "'Up'", "'up'", False),
        (LITERAL, "{'a': 1, 'b': 2.0}", '{"b": 2, "a": 1}', True),
        (OPTIONS, "A", "D", True),
        (OPTIONS, "A", "C", False),
    ],
)
def test_answers_are_compared_in_the_stated_form(form, answer, other, same):
    equal = equality_for(QUESTION, form)
    assert equal(answer, other) == equal(other, answer) == same


PIECES = [*"AB12 \n.,;[]()'\"/*", "The answer is ", "billing", "yes", "no", "joy", " and ", " or ", "million"]


@given(st.lists(st.sampled_from(PIECES)).map("".join), st.sampled_from(FORMS))
def test_no_reply_gives_an_answer_outside_the_stated_set(reply, form):
    answer = read_answer(reply, QUESTION, form).answer
    assert answer != ""
    if answer and form.allowed:
        assert set(answer.split(", ")) <= {*form.allowed, "none"}


def test_a_stated_set_chooses_among_a_problems_own_options():
    form = form_in_force(SET, AnswerForm("option", ("oak", "cod", "elm")))
    assert read_answer("The answer is elm and (A).", "Which are trees?", form).answer == "A, C"
    assert form_in_force(TOPICS, OPTIONS) == TOPICS
    assert form_in_force(None, OPTIONS) == OPTIONS


@pytest.mark.parametrize(
    ("choices", "answer_type", "cause"),
    [
        (("a",), None, "only choice"),
        (("a", ""), None, "empty"),
        (("Spam", "spam"), None, "given twice"),
        (("a", "b"), "number", "not with 'number'"),
        ((), "rating", "as in rating:1-5"),
        ((), "rating:5-1", "rising scale"),
        ((), "date", "must be number, "),
        ((), "parts:0", "not 'parts:0'"),
    ],
)
def test_a_form_that_makes_no_sense_is_refused(choices, answer_type, cause):
    with pytest.raises(MGVError, match=cause):
        stated_form(choices, answer_type)
