"""What a watcher is told while a problem is being solved."""

from collections.abc import Callable
from dataclasses import dataclass

from mgv_llm.core.records.result import Attempt, Controls, Cycle, Feeling


@dataclass(frozen=True, slots=True)
class Glanced:
    """The Monitor has asked for the bare answer."""

    attempt: Attempt


@dataclass(frozen=True, slots=True)
class Monitored:
    """The Monitor has read the problem."""

    feeling: Feeling


@dataclass(frozen=True, slots=True)
class Generating:
    """The Generator has begun an attempt, or several at once."""

    strategy: str
    controls: Controls


@dataclass(frozen=True, slots=True)
class Generated:
    """An attempt is written, and not yet checked."""

    attempt: Attempt


@dataclass(frozen=True, slots=True)
class Verified:
    """A cycle has ended: its attempts carry their checks, and an answer may lead."""

    cycle: Cycle


Step = Glanced | Monitored | Generating | Generated | Verified
Watch = Callable[[Step], None]


def unwatched(step: Step) -> None:
    """The watcher of a problem that nobody is looking at."""
