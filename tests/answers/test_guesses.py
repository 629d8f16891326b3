"""Replies with no marker."""

import pytest

from mgv_llm.answers import FoundAnswer, read_answer

COUNT = "Ana has 3 bags of 4 figs. How many figs has she?"
SORT = "Sort these words: pear fig kiwi"


@pytest.mark.parametrize(
    ("question", "text", "answer", "marked"),
    [
        (COUNT, "So she has 12 figs in her 3 bags.", "12", False),
        (COUNT, "She has **12** figs, 5 more than Bo.", "12", False),
        (COUNT, "Of 12 figs, 12 - 9 = 3", "3", False),
        (COUNT, "She ate 9. That leaves 3.", "3", False),
        (COUNT, "In her three bags she has twelve figs.", "12", False),
        ("Solve x^2 = 4.", "Take roots.\nSo $x = 2$ or $x = -2$.", "2, -2", False),
        ("", "```output\n12\n```\nShe has 12 figs in 3 bags.", "12", False),
        ("How far is it after 2 days?", "We add them up.\nIt is then 7 km away.", "7 km", False),
        ("When did it open?", "Work took 3 years, and it opened on 5 May 1901 at last.", "5 May 1901", False),
        ("What time is it?", "Add 2 hours.\nIt is then 4:30 pm in all 3 towns.", "4:30 pm", False),
        ("Who wrote it?", "The play of 1950 was written by Ada T. Finch.", "Ada T. Finch", False),
        ("Who wrote it?", "Ada T. Finch", "Ada T. Finch", True),
        (SORT, "fig kiwi pear", "fig kiwi pear", True),
        (SORT, "Here they are:\n1. fig\n2. kiwi\n3. pear", "fig kiwi pear", False),
        (SORT, "The sorted list is: fig, kiwi, pear.", "fig, kiwi, pear", False),
        (SORT, "First letters: p (16), f (6) and", None, False),
        ("Close the brackets: ( [", "] )", "] )", True),
        ("Can 2 ants lift it?", "It weighs 50 kg and", None, False),
        ("Can 2 ants lift it?", "It weighs 50 kg. So, no, they are too weak.", "no", False),
        ("True or false: 9 is prime.", "9 = 3 * 3, so this is not true.", "false", True),
        ("Is it sound?\nOptions:\n- valid\n- invalid", "Step 2 fails, so it is invalid.", "invalid", False),
    ],
)
def test_guess(question, text, answer, marked):
    assert read_answer(text, question) == FoundAnswer(answer, marked)
