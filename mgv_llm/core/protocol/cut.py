"""The rule by which a backend ends a failing generation early: it collapses, or goes round in circles.

A loop is one passage said again and again, or the same words with only a counter changing, as in "try 101,
try 102". A passage may also come back under new step numbers. A number that is really worked out breaks
such a run.

An honest search that writes 40 identical verdicts with no working looks like a loop, and is cut too. The
rules were measured on published solutions, and not on real thoughts.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

PIECE = re.compile(r" ?[^\W\d]{1,8}|.", re.DOTALL)  # about what a tokenizer would make one token
LOOP_SPAN = 48  # a repetition shorter than this may be honest work
LOOP_PERIOD = 64
LOOP_EVERY = 8

_SLOW_EVERY, _SLOWEST_EVERY = 32, 64  # tokens between the looks that cost more
_LONGEST = 4096  # tokens that they look back
_GLANCE, _LONG_GLANCE = 160, 1024  # tokens that must all have one shape before the numbers are read
_PASSAGE = 600  # characters; a thought may well repeat a row of zeros or a formula
_NUMBERED_PASSAGE = 1200  # characters, where the numbers of its steps are ignored
_STEP_NUMBER = re.compile(r"(?m)^([#* ]*(?:[^\W\d]+ )?)[0-9]+(?=[.:)][ *])")  # as in "7. " or "Step 7: "
_ANCHOR = 48  # characters by which an earlier copy of the end is found
_COPIES = 8  # that are tried
_NUMBER = re.compile(r"([0-9]{1,15})")
_MOST_NUMBERS = 8  # in one turn of a counting loop
_COUNTS = 40  # turns; more than the days of a month
_LONG_COUNTS, _LONG_COUNTING = 6, 2400  # or this many turns, where they fill so many characters
_TABLE = 120  # turns, where more changes than a counter, or there are no words


@dataclass(frozen=True, slots=True)
class Cut:
    """A time-varying threshold on evidence, and a watch for loops.

    Each block of tokens adds its mean log-probability, less `floor`, to the evidence z. The generation is
    cut when z falls below that step's threshold, unless z has already reached `goal`.
    """

    floor: float
    block: int
    thresholds: tuple[float, ...]
    goal: float
    before: tuple[float, ...] = ()  # log-probabilities from earlier requests of the same attempt
    thought: bool = False  # loops are then longer, and short repetitions more often honest
    earlier: tuple[str, ...] = ()  # the reply's opening, piece by piece

    def after(self, opening: str) -> "Cut":
        """The rule for a reply that goes on from `opening`, so that a pause does not hide a loop."""
        return replace(self, earlier=tuple(PIECE.findall(opening)))

    def fires(self, pieces: Sequence[str], logprobs: Sequence[float]) -> bool:
        """Whether to stop after the last of these tokens."""
        at_block_end = (len(self.before) + len(logprobs)) % self.block == 0
        has_collapsed = at_block_end and self.collapsed([*self.before, *logprobs])
        return has_collapsed or loops(pieces, self.thought, self.earlier)

    def collapsed(self, logprobs: Sequence[float]) -> bool:
        """Whether the evidence has crossed the threshold at any whole block."""
        evidence = 0.0
        for step, threshold in enumerate(self.thresholds[: len(logprobs) // self.block]):
            evidence += sum(logprobs[step * self.block : (step + 1) * self.block]) / self.block - self.floor
            if evidence >= self.goal:
                return False
            if evidence < threshold:
                return True
        return False


def loops(pieces: Sequence[str], thought: bool, earlier: Sequence[str] = ()) -> bool:
    """Whether to stop after the last of these tokens, which follow `earlier`. Most calls only count them."""
    count = len(earlier) + len(pieces)
    if count % (_SLOW_EVERY if thought else LOOP_EVERY):
        return False
    pieces = [*earlier[-_LONGEST:], *pieces] if earlier else pieces
    if not thought and _phrase(pieces):
        return True
    if count % _SLOW_EVERY:
        return False
    if count % _SLOWEST_EVERY == 0:
        return looped_characters(pieces) > 0
    return _counting(pieces, _GLANCE) > 0


def looped_characters(pieces: Sequence[str]) -> int:
    """How many of a text's last characters only repeat, by any of the rules below. It is 0 without a loop."""
    text = "".join(pieces[-_LONGEST:])
    return (
        _passage(text, _PASSAGE)
        or _counting(pieces, _GLANCE)
        or _counting(pieces, _LONG_GLANCE)
        or _passage(_STEP_NUMBER.sub(r"\1", text), _NUMBERED_PASSAGE)
    )


def _phrase(pieces: Sequence[str]) -> bool:
    """Whether the tokens end in one phrase said at least three times over."""
    for period in range(1, min(LOOP_PERIOD, len(pieces) // 3) + 1):
        span = max(3 * period, LOOP_SPAN)
        if span <= len(pieces) and pieces[-span:-period] == pieces[-span + period :]:
            return True
    return False


def _passage(text: str, least: int) -> int:
    """A passage of any length said at least three times over, which fills at least so many characters."""
    anchor, end = text[-_ANCHOR:], len(text) - 1
    for _ in range(_COPIES):  # the last words may also occur inside the passage
        if (at := text.rfind(anchor, 0, end)) < 0:
            break
        period, end = len(text) - len(anchor) - at, at + len(anchor) - 1
        span = max(3 * period, least)
        if span <= len(text) and text[-span:-period] == text[-span + period :]:
            return span - period
    return 0


def _counting(pieces: Sequence[str], glance: int) -> int:
    """The same words again and again, with numbers that only step on. Anything worked out breaks the run."""
    if len(pieces) >= glance and (period := _period(_NUMBER.split("".join(pieces[-glance:]))[2:-1:2])):
        return _counted(_NUMBER.split("".join(pieces[-_LONGEST:])), period)
    return 0


def _period(gaps: list[str]) -> int:
    """How many numbers a turn has, if the texts between numbers repeat throughout; else 0."""
    periods = range(1, min(_MOST_NUMBERS, len(gaps) // 3) + 1)
    return next((period for period in periods if gaps[period:] == gaps[:-period]), 0)


def _counted(parts: list[str], period: int) -> int:
    # The last number may be half written, so it is left out.
    numbers, gaps = [*map(int, parts[1:-2:2])], parts[2:-1:2]
    start = len(numbers) - 1
    while start >= 2 * period and (
        gaps[start] == gaps[start - period]
        and numbers[start] - numbers[start - period] == numbers[start - period] - numbers[start - 2 * period]
    ):
        start -= 1
    turns = (len(numbers) - 1 - start) // period + 2
    moving = {new: new - old for old, new in zip(numbers[-2 * period :], numbers[-period:], strict=False)}
    moving = {number: step for number, step in moving.items() if step}
    if not moving:
        return 0
    size = sum(map(len, parts[2 * start + 3 :]))
    step = max(map(abs, moving.values()))
    only_counts = len(set(moving.values())) == 1 and max(moving) - min(moving) <= step
    if only_counts and any(map(str.isalpha, "".join(gaps[-period:]))):
        return size if turns >= _COUNTS or (turns >= _LONG_COUNTS and size >= _LONG_COUNTING) else 0
    return size if turns >= _TABLE else 0
