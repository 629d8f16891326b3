"""Replies whose thought is marked badly, or whose text is decoded badly."""

import pytest

from mgv_llm.answers import AnswerForm, choices_in, extract_answer, read_answer, rotated, visible

SUM = "Bo has 20 figs and buys 17. How many has he?"
GUESS = "At first sight the answer is 47. No, that is a slip."


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        ("<think>I add them.\nThe answer is 37.</think>", "37"),
        (f"<think>{GUESS}\n\nI add them.\nThe answer is 37.", "37"),
        ("[THINK]So the answer is:\n\\[\\boxed{37}\\]\nThat is 20 + 17. Let me know if that helps!", "37"),
        ("<think>37</think>", "37"),
        ("The answer is 37.</think>Hope this helps!", "37"),
        (f"<think>{GUESS}</think>", None),
        ("<think>The answer is 47. Wait.", None),
        ("<think>The answer is 47. Or is it?", None),
        ("<think>Maybe the answer is 47.", None),
        ("<think>He starts with 20.</think>", None),
        ("<think>The answer is 47.</think>He has 37.", "37"),
    ],
)
def test_a_model_that_ends_inside_its_thought_has_the_answer_that_it_stands_by(text, answer):
    assert extract_answer(visible(text, finished=True), SUM) == answer


def test_a_thought_that_is_cut_has_no_answer():
    assert extract_answer("<think>The answer is 37.", SUM) is None


@pytest.mark.parametrize(
    "text",
    [
        "<think>x</think>The answer is 37.</think>",
        "[THINK]x[/THINK]37\n[/THINK]\nI hope that helps. Let me know if you need step 2!",
        "x</think>The answer is 37.</think></think>",
        "<think>x</think>The answer is 47.</think>The answer is 37.",
        "<think>x</think>The answer is 47.</think>37",
        f"<reasoning>{GUESS}</reasoning>**37**",
        "<reasoning>The answer is 37.</reasoning>",
        "AddĠthem.ĊĊTheĠanswerĠisĠ37.",
        "<think>ĊMaybeĠ47.Ċ</think>ĊĊĠ37",
        "Add▁them.<0x0A>The▁answer▁is▁37.",
    ],
)
def test_stray_tags_and_marks_do_not_hide_the_reply(text):
    assert extract_answer(text, SUM) == "37"


def test_a_letter_that_looks_like_a_tokenizers_mark_is_kept():
    assert visible("Ġorġ") == "Ġorġ"
    assert visible("TheĠcafÃ©") == "The café"


@pytest.mark.parametrize(
    "reply", [r"The answer is lost\_card.", r"\boxed{\text{lost\_card}}", r"**lost\_card**"]
)
@pytest.mark.parametrize("kind", ["label", "set"])
def test_an_escaped_underscore_is_an_underscore(reply, kind):
    assert read_answer(reply, "Hm?", AnswerForm(kind, labels=("lost_card", "new_pin"))).answer == "lost_card"


def test_options_are_rotated_under_their_letters():
    assert (
        rotated("Which?\nA) oak\nB) elm\nC) ash\nBe brief.", 1) == "Which?\nA) ash\nB) oak\nC) elm\nBe brief."
    )
    assert choices_in(rotated("How many? (A) 1 (B) 12 (C) 2", 2)) == {"A": "12", "B": "2", "C": "1"}


@pytest.mark.parametrize(
    "question",
    [
        "Which?\nA) oak\nB) elm\nC) None of the above",
        "Which?\nA) oak\nB) elm\nC) A and B",
        "Is option B a tree?\nA) yes\nB) no",
        "Which holds? (a) it rains (b) it snows",
        SUM,
    ],
)
def test_options_whose_places_may_matter_are_not_rotated(question):
    assert rotated(question, 1) is None
