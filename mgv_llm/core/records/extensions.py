"""The rules for a user's own signals and checks: how they are named, and what they may return."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mgv_llm.core.config.references import imported, name_of
from mgv_llm.errors import BackendError, MGVError, OutOfBudget

USER = "user:"  # starts the name under which the store weighs a user's score

Scores = float | Mapping[str, float] | None
"""What a signal or a check finds: one score, several by name, or no opinion."""
Scorer = Callable[..., Scores]


def gathered(what: str, given: Iterable[Scorer], references: Iterable[str]) -> dict[str, Scorer]:
    """The functions given and those that a config names, each under its own name."""
    if callable(given):
        raise MGVError(f"{what}s must be a list of functions, such as [{name_of(given)}]")
    found: dict[str, Scorer] = {}
    for function in (*given, *(imported(each, what) for each in references)):
        name = name_of(function)
        if not callable(function) or name in found:
            raise MGVError(f"each {what} must be a function with a name of its own, and '{name}' is not")
        found[name] = function
    return found


def user_scores(what: str, name: str, function: Scorer, *arguments: Any) -> dict[str, float]:
    """What the function finds, under names that cannot be taken for a built-in one's."""
    with blaming(what, name):
        found = function(*arguments)
        parts = (
            {f"{name}:{key}": x for key, x in found.items()} if isinstance(found, Mapping) else {name: found}
        )
        scores = {USER + key: float(score) for key, score in parts.items() if score is not None}
        for score in scores.values():
            if not 0 <= score <= 1:
                raise ValueError(f"its score {score:g} is not between 0 and 1")
    return scores


@contextmanager
def blaming(what: str, name: str) -> Iterator[None]:
    """A fault in a user's code fails one problem, and not the run."""
    try:
        yield
    except (BackendError, OutOfBudget):
        raise
    except Exception as error:
        raise BackendError(f"the {what} '{name}' failed: {error!r}", passing=True) from error
