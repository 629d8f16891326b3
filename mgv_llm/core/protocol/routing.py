"""Requests that are meant for the larger of two models."""

from dataclasses import dataclass, fields
from typing import Protocol

from mgv_llm.core.protocol.requests import Abilities, Request


@dataclass(frozen=True, slots=True)
class LargerRequest(Request):
    @classmethod
    def of(cls, request: Request) -> "LargerRequest":
        return cls(**{each.name: getattr(request, each.name) for each in fields(Request)})


class Larger(Protocol):
    """What a controller knows of the larger model."""

    price_ratio: float  # what its tokens cost, in tokens of the smaller model

    @property
    def is_usable(self) -> bool:
        """False for a while after it has failed."""

    def reach(self) -> Abilities:
        """Its abilities, once it has been loaded or contacted. Raises BackendError if that fails."""
