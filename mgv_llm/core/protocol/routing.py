"""The larger of two models as a controller knows it, and the requests that are meant for it."""

from dataclasses import dataclass, fields
from typing import Protocol

from mgv_llm.core.protocol.requests import Abilities, Request

_FIRST_REPEATS, _MOST_REPEATS = 5, 20
# Shares of the repeats that give the same answer: too few, enough after many, and enough after the first.
_DOUBTED, _PROVEN, _PROVEN_EARLY = 0.4, 0.6, 0.8


@dataclass(frozen=True, slots=True)
class LargerRequest(Request):
    @classmethod
    def of(cls, request: Request) -> "LargerRequest":
        return cls(**{each.name: getattr(request, each.name) for each in fields(Request)})


@dataclass(slots=True)
class Repeats:
    """How often the larger model gives the same answer again, where it has contradicted the first model."""

    asked: int = 0
    same: int = 0
    pending: int = 0

    @property
    def rate(self) -> float:
        return (self.same + 1) / (self.asked + 1)

    @property
    def is_doubted(self) -> bool:
        return self.asked >= _FIRST_REPEATS and self.rate < _DOUBTED

    @property
    def is_proven(self) -> bool:
        enough = _PROVEN_EARLY if self.asked < _MOST_REPEATS else _PROVEN
        return self.asked >= _FIRST_REPEATS and self.rate >= enough

    @property
    def is_awaited(self) -> bool:
        """Whether the repeats that are under way may be all that it takes."""
        return self.asked < _FIRST_REPEATS <= self.asked + self.pending


class Larger(Protocol):
    """What a controller knows of the larger model."""

    price_ratio: float  # what its tokens cost, in tokens of the smaller model
    repeats: Repeats

    @property
    def is_usable(self) -> bool:
        """False for a while after it has failed."""

    def reach(self) -> Abilities:
        """Its abilities, once it has been loaded or contacted. Raises BackendError if that fails."""
