"""How many problems went to the larger model, and what that saved against sending it all of them."""

from dataclasses import dataclass

from mgv_llm.core.config import CostConfig
from mgv_llm.core.records.context import cost_of, cost_of_result
from mgv_llm.core.records.result import NOT_ESCALATED, Result

_WEIGHTS = CostConfig()


@dataclass(slots=True)
class Saving:
    """Costs are in generated tokens of the smaller model."""

    problems: int = 0
    escalated: int = 0
    owed: int = 0
    cost: float = 0.0
    larger_cost: float = 0.0
    model: str | None = None
    price_ratio: float = 1.0

    def add(self, result: Result) -> None:
        if share := result.larger:
            self.model, self.price_ratio = share.model, share.price_ratio
            self.problems += 1
            self.escalated += result.escalated
            self.owed += result.trace.stop == NOT_ESCALATED
            self.cost += cost_of_result(result, _WEIGHTS)
            self.larger_cost += share.price_ratio * cost_of(share.tokens, _WEIGHTS)

    def sentence(self) -> str | None:
        """None for a run without a larger model."""
        if not self.model:
            return None
        told = (
            f"{self.escalated:,} of {self.problems:,} ({self.escalated / self.problems:.0%}) to {self.model}."
        )
        if self.escalated and self.larger_cost:
            # The problems that went up stand in for the rest. They are the harder, so this is an estimate.
            share = self.cost / (self.larger_cost / self.escalated * self.problems)
            gap = f"{abs(1 - share):.0%}"
            change = "the same as" if gap == "0%" else f"{gap} {'less' if share < 1 else 'more'} than"
            told += f" At {self.price_ratio:.3g} times the price, "
            told += f"that cost about {change} asking it everything."
        if self.owed:
            told += f" It failed on {self.owed:,} more, which keep their first answer until you resume."
        return told
