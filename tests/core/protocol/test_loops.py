import random
import re

import pytest

from mgv_llm.core.protocol.cut import looped_characters, loops

PASSAGE = " ".join(random.Random(0).choices(["so", "wait", "then", "maybe", "check", "that"], k=150))
SUMS = "So 3 + 4 = 7, and 7 * 2 = 14, and 14 - 5 = 9."


def cut_after(text, thought):
    pieces = []
    for piece in re.findall(r"\d| ?[a-zA-Z]+|\s|\S", text):
        pieces.append(piece)
        if loops(pieces, thought):
            return pieces
    return None


def lines(line, count=400):
    return "Let me see. " + "".join(line(n) for n in range(101, 101 + count))


@pytest.mark.parametrize("thought", [False, True])
@pytest.mark.parametrize(
    ("line", "most_turns"),
    [
        (lambda n: f"try {n}... ", 50),
        (lambda n: f"Is it {2 * n}? No, {2 * n} is not it.\n", 50),
        (lambda n: f"{n}. Wait, I must add the 3 pens to the 5 pens again.\n", 50),
        (lambda n: f"Attempt {n}: try {5 * n}.\n", 130),
        (lambda n: f"{n}, ", 130),
    ],
)
def test_a_counting_loop_is_cut(line, most_turns, thought):
    assert len("".join(cut_after(lines(line), thought))) <= len(lines(line, most_turns))


@pytest.mark.parametrize("thought", [False, True])
@pytest.mark.parametrize(
    "line",
    [
        lambda n: f"{PASSAGE}\n\n",
        lambda n: f"Step {n}: {PASSAGE}\n",
        lambda n: f"**Step {2 * n}:** {PASSAGE[:300]}\n{SUMS}\n**Step {2 * n + 1}:** {PASSAGE[300:]}\n",
        lambda n: f"{2 * n}. {PASSAGE[:300]}\n{SUMS}\n{2 * n + 1}. {PASSAGE[300:]}\n",
    ],
)
def test_whole_paragraphs_that_repeat_are_cut(line, thought):
    assert len("".join(cut_after(lines(line, 20), thought))) <= len(lines(line, 9))


@pytest.mark.parametrize("thought", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        lines(lambda n: f"{n} mod 7 = {n % 7}, no.\n"),
        lines(lambda n: f"{n}^2 = {n * n}\n"),
        lines(lambda n: f"{n}: {'yes' if '7' in str(n**3) else 'no'}\n"),
        lines(lambda n: f"| {n} | {13 * n} | {n + 7} |\n", 100),
        lines(lambda n: f"{n}, ", 100),
        lines(lambda n: f"On day {n - 100} she saves 5 dollars.\n", 31),
        lines(lambda n: f"Day {n - 100}: she saves 5 dollars.\n", 31),
        lines(lambda n: f"Step {n}: {PASSAGE} That makes {n * n}.\n", 12),
    ],
    ids=range(8),
)
def test_honest_enumeration_is_not_cut(text, thought):
    assert cut_after(text, thought) is None


def test_a_thought_may_write_a_long_row_of_zeros():
    assert cut_after(f"{PASSAGE} {'0, ' * 60} so", thought=False)
    assert cut_after(f"{PASSAGE} {'0, ' * 60} so", thought=True) is None


def test_only_the_loop_is_counted_as_repetition():
    pieces = cut_after(PASSAGE + lines(lambda n: f"try {n}... "), thought=True)
    kept = "".join(pieces)[: -looped_characters(pieces)]
    assert kept.startswith(PASSAGE + "Let me see. try 101") and "try 105" not in kept
