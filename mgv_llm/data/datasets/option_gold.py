"""Which option a gold answer means. A bare `2` may be a position or a text, so the whole file is evidence."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from string import ascii_uppercase

from mgv_llm.answers import choices_in, clean_gold
from mgv_llm.core.records.problem import Problem
from mgv_llm.data.datasets.choices import LABEL, Choices
from mgv_llm.data.datasets.layout import Layout
from mgv_llm.errors import MGVError

LETTER, TEXT, FROM_0, FROM_1 = "a letter", "the option's text", "an index from 0", "an index from 1"
_WAYS = {"letter": LETTER, "text": TEXT, "index0": FROM_0, "index1": FROM_1}
_EITHER = " or "
_INDEXES = frozenset((FROM_0, FROM_1))


@dataclass(frozen=True, slots=True)
class DraftProblem:
    """A problem whose gold may still be any of `readings`, each a way to read it and the letter it gives."""

    problem: Problem
    where: str
    options: Choices | None = None
    readings: dict[str, str] = field(default_factory=dict)
    options_at: int | None = None  # where in the question they go, if not at its end
    in_order: bool = False  # the gold is several letters whose order counts
    hidden_after: int = 0  # for a gold of -1, how many such rows show that it is a hidden one
    proposed_readings: dict[str, str] = field(default_factory=dict)  # as `readings`, for the proposal
    is_shuffled: bool = False


def gold_readings(
    answers: list[str],
    options: Choices,
    where: str,
    answer_as: str | None,
    *,
    is_position: bool,
    in_order: bool,
) -> dict[str, str]:
    """The options that the gold can mean, as `B` or `A, C`, by the way of reading it."""
    way = _WAYS.get(answer_as or "")
    each = [readings_of(gold, options, way, is_position=is_position) for gold in answers]
    gap = _EITHER if answer_as == "any" else ", "
    readings = {
        way: gap.join([one[way] for one in each] if in_order else sorted({one[way] for one in each}))
        for way in each[0]
        if all(way in one for one in each)
    }
    if not readings and all(each) and len(named := {name for one in each for name in one.values()}) == 1:
        readings = {LETTER: named.pop()}  # a letter beside its text
    if not readings:
        form = way or "the letter, index or text of an option"
        raise MGVError(
            f"{where}: the answer {', '.join(answers)[:60]!r} is not {form}. "
            "If another field holds the gold, name it with --answer-field. "
            "If the options are only the wrong answers, call the gold's field correct_answer."
        )
    return readings


def lettered(gold: str, question: str) -> str:
    """The bare gold; or its letter, if the question came with options in its own text and it is one."""
    choices = choices_in(question)
    if not choices or clean_gold(gold) in choices:
        return clean_gold(gold)
    readings = readings_of(gold, Choices(list(choices.values()), [], []), None, is_position=False)
    return readings.get(TEXT) or readings.get(LETTER) or clean_gold(gold)


def readings_of(gold: str, options: Choices, way: str | None, *, is_position: bool) -> dict[str, str]:
    letters = list(ascii_uppercase[: len(options.texts)])
    cleaned = clean_gold(gold)
    label = cleaned.strip("().: ").upper()
    if label in options.labels and way in (None, LETTER):
        return {LETTER: letters[options.labels.index(label)]}
    readings = {}
    if label in letters:
        readings[LETTER] = label
    if cleaned.isdecimal() and len(cleaned) <= 2:
        positions = {FROM_0: int(cleaned), FROM_1: int(cleaned) - 1}
        readings |= {base: letters[index] for base, index in positions.items() if 0 <= index < len(letters)}
    if not (is_position and readings and not way) and (letter := _by_text(gold, options)):
        readings[TEXT] = letter
    several = sorted(re.sub(r"[\s,;、()]|\band\b", "", cleaned))
    if not readings and several and several == sorted(set(several) & set(letters)):
        readings[LETTER] = ", ".join(several)
    if not readings and (labelled := LABEL.match(gold)) and labelled[1].upper() in letters:
        readings[LETTER] = labelled[1].upper()
    return {each: letter for each, letter in readings.items() if way in (None, each)}


def _by_text(gold: str, options: Choices) -> str | None:
    for form in (str, _folded, clean_gold):
        texts = [form(text) for text in options.texts]
        if form(gold) in texts:
            return ascii_uppercase[texts.index(form(gold))]
    return None


def _folded(text: str) -> str:
    return " ".join(text.casefold().split())


def with_letters(
    problems: Iterator[DraftProblem], layout: Layout, lookahead: int | None
) -> Iterator[DraftProblem]:
    """The drafts in order. One whose gold is unclear waits for a row that shows the file's convention."""
    convention = _Convention()
    waiting: deque[DraftProblem] = deque()
    for draft in problems:
        convention.learn(draft)
        waiting.append(draft)
        if lookahead and len(waiting) > lookahead:
            yield _by_custom(waiting.popleft(), convention, layout)
        while waiting and len(set((readings := convention.narrow(waiting[0])).values())) <= 1:
            yield _decided(waiting.popleft(), readings)
    for draft in waiting:
        yield _by_custom(draft, convention, layout)


def _by_custom(draft: DraftProblem, convention: "_Convention", layout: Layout) -> DraftProblem:
    readings = convention.narrow(draft)
    # A list is indexed from 0 unless the file shows otherwise. Columns have no such custom.
    if readings.keys() == _INDEXES and not (draft.options and draft.options.in_columns):
        layout.note("the gold may be an index from 0 (taken) or from 1; for that, pass --answer-as index1")
        del readings[FROM_1]
        convention.indexes = {FROM_0}
    if len(set(readings.values())) > 1:
        meanings = " or ".join(f"{letter} (as {way})" for way, letter in readings.items())
        flags = " or ".join(f"--answer-as {form}" for form, way in _WAYS.items() if way in readings)
        raise MGVError(
            f"{draft.where}: the answer {draft.problem.gold!r} is ambiguous: it may be {meanings}. "
            f"Say which with {flags}."
        )
    return _decided(draft, readings)


def _decided(draft: DraftProblem, readings: dict[str, str]) -> DraftProblem:
    if not readings:
        return draft
    gold, *aliases = next(iter(readings.values())).split(_EITHER)
    return replace(draft, problem=replace(draft.problem, gold=gold, aliases=tuple(aliases)))


class _Convention:
    """The ways of reading gold that fit the rows so far."""

    def __init__(self) -> None:
        self.ways = {LETTER, TEXT, FROM_0, FROM_1}
        self.indexes = set(_INDEXES)

    def learn(self, draft: DraftProblem) -> None:
        ways = set(draft.readings)
        self.ways = self.ways & ways or self.ways
        if ways and ways <= _INDEXES:
            if not self.indexes & ways:
                raise MGVError(
                    f"{draft.where}: the answer {draft.problem.gold!r} is out of range, "
                    f"as an earlier row gives its answer as {self.indexes.pop()}"
                )
            self.indexes &= ways

    def narrow(self, draft: DraftProblem) -> dict[str, str]:
        possible = {
            way: letter for way, letter in draft.readings.items() if way not in _INDEXES - self.indexes
        }
        return {way: letter for way, letter in possible.items() if way in self.ways} or possible
