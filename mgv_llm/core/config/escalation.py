"""The larger model to which hard problems are handed."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mgv_llm.core.config.section import Chance, Section
from mgv_llm.core.config.server import Prices, ServerConfig
from mgv_llm.core.config.strategy import Strategy

LARGER = "larger"  # the method of the larger model's attempts
LOCAL = "local"  # as the address, it runs the larger model in this process
_TYPICAL = {"generated": 150, "prompt": 150, "cached": 0}  # the tokens of an attempt, to compare two prices


class EscalationConfig(Section):
    model: Annotated[str, Field(min_length=1)] | None = None
    url: Annotated[str, Field(min_length=1)] | None = None
    match: Chance | None = None
    price_ratio: Annotated[float, Field(gt=0)] = 20.0
    server: ServerConfig = ServerConfig()

    @property
    def strategy(self) -> str:
        """The name of the larger model's attempts, under which the store learns how far to believe them."""
        return f"{LARGER}:{self.model}"

    def strategy_from(self, usual: Strategy, success: float) -> Strategy:
        """The larger model is asked as a baseline asks, with no examples from the store."""
        changes = {"method": LARGER, "needs": None, "recall": 0, "prior_success": success}
        return usual.model_copy(update=changes)

    def ratio_of_prices(self, own: Prices | None) -> float | None:
        """How many times dearer the larger model is, if both have a price."""
        theirs = self.server.prices
        if own and theirs and own.cost(**_TYPICAL) and theirs.cost(**_TYPICAL):
            return theirs.cost(**_TYPICAL) / own.cost(**_TYPICAL)
        return None

    @model_validator(mode="after")
    def _names_a_model(self) -> Self:
        if not self.model and (self.url or self.match):
            raise ValueError("name the larger model too, with --escalate-to")
        return self


def is_larger(strategy: str) -> bool:
    return strategy.startswith(f"{LARGER}:")
