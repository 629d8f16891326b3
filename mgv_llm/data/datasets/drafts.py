"""What only all the rows together can settle: how the gold names an option, whether it is hidden, and whether
the options are in a fair order.
"""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from math import prod
from string import ascii_uppercase
from typing import Any

from mgv_llm.answers import AnswerForm
from mgv_llm.data.datasets.choices import FROM_0, FROM_1, WAYS, Choices
from mgv_llm.data.datasets.fields import FIELD_SEARCH_ROWS, Flags, no_such_field
from mgv_llm.data.datasets.layout import SAMPLE_ROWS, Layout
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError

HIDDEN = "-1"
HIDDEN_NOTE = "a label of -1 stands for a hidden one, so such rows have no gold"
_INDEXES = frozenset((FROM_0, FROM_1))
_EVIDENCE_ROWS = 1000
_CHANCE = 1e-4  # that a fair file has all its right options first
_KEEPS_PLACE = re.compile(
    r"\b(?:of the above|of these|of the (?:other|previous|preceding))\b|以上", re.IGNORECASE
)
_NAMES_OTHERS = re.compile(r"\b[A-E]\)?,? (?:and|or|nor|&) \(?[A-E]\b")
_SHUFFLED = "the right option always came first, so the options were shuffled by a seed from each question"

Readings = dict[str, tuple[str, ...]]  # the right answers, by each way in which the gold can be read


@dataclass(slots=True)
class Answers:
    """A gold and its aliases, or a proposal. Until other rows have decided, it may be any of `readings`."""

    texts: tuple[str, ...] = ()
    readings: Readings = field(default_factory=dict)

    @property
    def first(self) -> str | None:
        return next(iter(self.texts), None)

    def set(self, texts: Iterable[str]) -> None:
        self.texts = tuple(dict.fromkeys(filter(None, texts)))


@dataclass(slots=True)
class DraftProblem:
    """A problem whose gold may still be unclear, and whose options may still be reordered."""

    where: str
    question: str
    id: str | int | None = None
    form: AnswerForm | None = None
    gold: Answers = field(default_factory=Answers)
    proposal: Answers = field(default_factory=Answers)
    columns: dict[str, Any] = field(default_factory=dict)  # the user's other fields
    options: Choices | None = None
    options_at: int | None = None  # where in the question they go, if not at its end
    in_order: bool = False  # the gold is several letters whose order counts
    hidden_after: int = 0  # for a gold of -1, how many such rows show that it is a hidden one
    is_shuffled: bool = False


Drafts = Iterator[DraftProblem]


def resolved(drafts: Drafts, flags: Flags, layout: Layout, *, is_stream: bool) -> Drafts:
    """A stream may never end, so it is read ahead only a little, for unclear gold."""
    lookahead = SAMPLE_ROWS if is_stream else None
    drafts = _without_hidden_gold(_unless_misread(drafts, flags, layout), layout, lookahead)
    # Proposals may name options in another way than the gold does, so they are settled apart.
    drafts = _decided(_decided(drafts, lambda x: x.gold, lookahead), lambda x: x.proposal, lookahead)
    return _in_fair_order(drafts, layout, 1 if is_stream else _EVIDENCE_ROWS)


def _unless_misread(drafts: Drafts, flags: Flags, layout: Layout) -> Drafts:
    """The drafts, once the first of them have asked something, and have shown any field to be checked."""

    def is_enough(head: list[DraftProblem]) -> bool:
        is_found = not flags.proposed_field or bool(layout.taken["proposed"])
        return is_found and (not layout.omissions.refusal or len(head) >= SAMPLE_ROWS)

    head, drafts = _opening(drafts, FIELD_SEARCH_ROWS, is_enough)
    if refusal := layout.omissions.refusal:
        raise MGVError(refusal)
    if head and flags.proposed_field and not layout.taken["proposed"]:
        raise no_such_field(head[0].where, "--proposed-field", flags.proposed_field, layout.seen)
    yield from drafts


def _without_hidden_gold(drafts: Drafts, layout: Layout, lookahead: int | None) -> Drafts:
    """Test splits hide their labels as -1. Beside other labels, -1 is a label like them."""
    head, drafts = _opening(drafts, lookahead, lambda head: not head[-1].hidden_after)
    count = len(head) if all(draft.hidden_after for draft in head) else 0
    for draft in drafts:
        if 0 < draft.hidden_after <= count:
            layout.note(HIDDEN_NOTE)
            draft.gold.texts = ()
        yield draft


def _opening(
    drafts: Drafts, most: int | None, is_enough: Callable[[list[DraftProblem]], object]
) -> tuple[list[DraftProblem], Drafts]:
    """The first drafts, read until they are enough to judge by, and then all the drafts from the start."""
    head = []
    for draft in islice(drafts, most):
        head.append(draft)
        if is_enough(head):
            break
    return head, chain(head, drafts)


def _decided(drafts: Drafts, part: Callable[[DraftProblem], Answers], lookahead: int | None) -> Drafts:
    """Each draft with that part read as fits the file. One that is unclear waits for a row that shows how."""
    ways, indexes, waiting = set(WAYS.values()), set(_INDEXES), deque[DraftProblem]()

    def fitting(draft: DraftProblem) -> Readings:
        possible = {way: each for way, each in part(draft).readings.items() if way not in _INDEXES - indexes}
        return {way: each for way, each in possible.items() if way in ways} or possible

    for draft in drafts:
        readings = part(draft).readings
        ways = ways & readings.keys() or ways
        if readings and readings.keys() <= _INDEXES:
            if not indexes & readings.keys():
                raise MGVError(
                    f"{draft.where}: the answer {part(draft).first!r} is out of range, "
                    f"as an earlier row gives its answer as {indexes.pop()}"
                )
            indexes &= readings.keys()
        waiting.append(draft)
        while waiting and len(found := set(fitting(waiting[0]).values())) <= 1:
            part(waiting[0]).set(next(iter(found), part(waiting[0]).texts))
            yield waiting.popleft()
        if lookahead and len(waiting) > lookahead:
            break
    if waiting:
        readings = fitting(draft := waiting[0])
        meanings = " or ".join(f"{each[0]} (as {way})" for way, each in readings.items())
        flags = " or ".join(f"--answer-as {flag}" for flag, way in WAYS.items() if way in readings)
        raise MGVError(
            f"{draft.where}: the answer {part(draft).first!r} is ambiguous: it may be {meanings}. "
            f"Say which with {flags}."
        )


def _in_fair_order(drafts: Drafts, layout: Layout, most: int) -> Drafts:
    """Options whose right one always comes first are shuffled, or a model that likes A would look clever.

    That is so if the right option has a field of its own, or comes first in too many opening rows for luck.
    """
    # A file that starts with open questions is not waited for.
    head, drafts = _opening(drafts, most, lambda head: not (head[0].options and _may_be_first(head[-1])))
    options = [draft.options for draft in head if draft.options and draft.gold.texts]
    # Scored options have no letters that anyone could rely on, so little evidence is enough.
    are_scored = len(options) > 1 and all(each.right for each in options)
    is_enough = are_scored or prod(1 / len(each.texts) for each in options) < _CHANCE
    is_biased = is_enough and all(map(_may_be_first, head))
    for draft in drafts:
        if draft.options and (is_biased or draft.options.gold_first):
            layout.note(_SHUFFLED)
            _shuffle(draft, draft.options)
        yield draft


def _may_be_first(draft: DraftProblem) -> bool:
    return not draft.options or draft.gold.first in ("A", None)


def _shuffle(draft: DraftProblem, options: Choices) -> None:
    """By a seed from the question. "None of the above" stays last, and "Both A and B" keeps the order."""
    texts = options.texts
    names_others = not options.gold_first and any(map(_NAMES_OTHERS.search, texts))
    if options.is_fixed or options.are_in(draft.question) or names_others:
        return
    free = [index for index, text in enumerate(texts) if not _KEEPS_PLACE.search(text)]
    drawn = iter(sorted(free, key=lambda index: digest(draft.question.split(), texts[index].split())))
    if options.gold_first:  # "none of the above" has no place of its own there, and goes last
        order = [*drawn, *(index for index in range(len(texts)) if index not in free)]
    else:
        order = [next(drawn) if index in free else index for index in range(len(texts))]
    moved = {ascii_uppercase[old]: ascii_uppercase[new] for new, old in enumerate(order)}

    def relettered(gold: str) -> str:
        letters = [moved.get(letter, letter) for letter in gold.split(", ")]
        return ", ".join(letters if draft.in_order else sorted(letters))

    draft.gold.set(map(relettered, draft.gold.texts))
    if draft.proposal.readings:
        draft.proposal.set(map(relettered, draft.proposal.texts))
    draft.options, draft.is_shuffled = replace(options, texts=[texts[index] for index in order]), True
