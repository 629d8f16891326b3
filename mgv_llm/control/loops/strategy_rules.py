"""Flavell's strategy knowledge in working memory: which strategy answers which diagnosis."""

from collections.abc import Sequence

from mgv_llm.core.records.context import Context
from mgv_llm.core.records.policy import Tally

_PRIOR_TRIES = 2
_DISCREDITED = 0.45  # a rule is deleted below this share of its prior: three failures and no success


class Rules:
    """Rules start from each strategy's `treats`. Experience, old or new, adds, revises and deletes them."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._tallies: dict[tuple[str, str], Tally] = {}
        self.retrieved: list[str] = []

    def retrieve(self, diagnosis: str) -> None:
        """Bring in what the store knows of a diagnosis."""
        if diagnosis not in self.retrieved:
            self.retrieved.append(diagnosis)
            stored = self._context.policy.strategy.record.get(diagnosis, {})
            names = self._context.config.strategies
            self._tallies |= {(diagnosis, name): stored.get(name, Tally()) for name in names}

    def select(self, diagnosis: str, price: float, among: Sequence[str], tried: Sequence[str]) -> str:
        """The second phase, diagnosis to strategy. Where no untried rule is left, any strategy may serve."""
        ruled = [name for name in among if self._holds(diagnosis, name)]
        # A rule with a good record is still preferred after one failure on this problem.
        fresh = [
            name for name in ruled if name not in tried or self._tallies[diagnosis, name].right > _PRIOR_TRIES
        ]
        profiles = self._context.policy.trust.profiles
        return max(
            fresh or among,
            key=lambda name: (
                self._belief(diagnosis, name) / (1 + tried.count(name) / 2) - price * profiles[name].cost
            ),
        )

    def update(self, diagnosis: str, strategy: str, passed: bool) -> str:
        """Enter one experience, and say what it did to the knowledge."""
        before = self._holds(diagnosis, strategy)
        self._tallies[diagnosis, strategy] = self._tallies[diagnosis, strategy].plus(passed)
        after = self._holds(diagnosis, strategy)
        change = {(False, True): "added", (True, True): "revised", (True, False): "deleted"}.get(
            (before, after)
        )
        return f"{change} {diagnosis} -> {strategy}" if change else "unchanged"

    def _belief(self, diagnosis: str, name: str) -> float:
        tally, prior = self._tallies[diagnosis, name], self._context.config.strategies[name].prior_success
        return (tally.right + _PRIOR_TRIES * prior) / (tally.tries + _PRIOR_TRIES)

    def _holds(self, diagnosis: str, name: str) -> bool:
        strategy = self._context.config.strategies[name]
        proposed = diagnosis in strategy.treats or self._tallies[diagnosis, name].right > 0
        return proposed and self._belief(diagnosis, name) >= _DISCREDITED * strategy.prior_success
