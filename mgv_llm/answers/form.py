"""The form of an answer, as a file or the user states it."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from string import ascii_uppercase
from typing import Literal, cast

from mgv_llm.errors import MGVError

FormKind = Literal["option", "label", "rating", "number", "parts", "set", "literal", "text", "any"]
ANSWER_TYPES = "number, number:UNIT, rating:1-5, parts, parts:COUNT, set, literal or text"
NOTHING = "none"  # how an empty set is written
_SCALE = re.compile(r"(-?\d{1,6}) ?(?:-|\.\.|to) ?(-?\d{1,6})")
_MOST_RATINGS = 1001


@dataclass(frozen=True, slots=True)
class AnswerForm:
    """What an answer must look like.

    An `option` is answered by its letter, and a `label` or a `rating` by its own text. `parts` are several
    answers in order, and a `set` is several in any order. Each of those may be held to options or labels.
    """

    kind: FormKind
    options: tuple[str, ...] = ()  # the texts of A, B, C and so on
    labels: tuple[str, ...] = ()  # for a rating, every point of its scale
    unit: str = ""  # of a number, such as "kg", "million" or "percent"
    count: int = 0  # of parts, where it is fixed

    @property
    def by_letter(self) -> dict[str, str]:
        return dict(zip(ascii_uppercase, self.options, strict=False))

    @property
    def allowed(self) -> tuple[str, ...]:
        """All that the answer, or each part of it, may be. It is empty where anything may."""
        return self.labels or tuple(self.by_letter)


ANY_FORM = AnswerForm("any")  # where none is stated, and the wording suggests none


def stated_form(choices: tuple[str, ...], answer_type: str | None) -> AnswerForm | None:
    """The form that `--choices` and `--answer-type` state, if either is given."""
    _check_choices(choices)
    if answer_type is None:
        return AnswerForm("label", labels=choices) if choices else None
    name, _, detail = (part.strip() for part in answer_type.partition(":"))
    if choices and name not in ("parts", "set"):
        raise MGVError(f"choices go with the answer types parts and set, or with none, but not with {name!r}")
    if name == "rating":
        return AnswerForm("rating", labels=_ratings(detail))
    if name == "number":
        return AnswerForm("number", unit=detail)
    if name == "parts" and re.fullmatch(r"[1-9]\d{0,3}", detail):
        return AnswerForm("parts", labels=choices, count=int(detail))
    if name in ("parts", "set", "literal", "text") and not detail:
        return AnswerForm(cast(FormKind, name), labels=choices)
    raise MGVError(f"the answer type must be {ANSWER_TYPES}, not {answer_type!r}")


def form_in_force(stated: AnswerForm | None, own: AnswerForm | None) -> AnswerForm | None:
    """The form stated for the run wins over a problem's own. Parts and sets draw on the latter's options."""
    if stated and own and stated.kind in ("parts", "set") and not stated.labels:
        return replace(stated, options=own.options, labels=own.labels)
    return stated or own


def _check_choices(choices: tuple[str, ...]) -> None:
    names = [" ".join(choice.casefold().split()) for choice in choices]
    if not all(names):
        raise MGVError("one of the choices is empty")
    if len(names) == 1:
        raise MGVError(f"{choices[0]!r} is the only choice; give two or more, with commas between them")
    if twice := next((name for name, count in Counter(names).items() if count > 1), None):
        raise MGVError(f"the choice {twice!r} is given twice")


def _ratings(scale: str) -> tuple[str, ...]:
    ends = _SCALE.fullmatch(scale)
    points = range(int(ends[1]), int(ends[2]) + 1) if ends else range(0)
    if not 2 <= len(points) <= _MOST_RATINGS:
        raise MGVError(
            f"a rating needs a rising scale of 2 to {_MOST_RATINGS:,} whole numbers, as in rating:1-5"
        )
    return tuple(map(str, points))
