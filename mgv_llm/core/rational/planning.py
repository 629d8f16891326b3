"""What to think about: myopic value of computation on a tree (Callaway et al. 2022)."""

import math
from dataclasses import dataclass, field
from statistics import NormalDist

Route = tuple[int, ...]
_NORMAL = NormalDist()


@dataclass(slots=True)
class Tree:
    """A tree whose rewards are N(0, spread²) until a node is expanded. A node is its path from the root."""

    branching: int
    spread: float
    rewards: dict[Route, float] = field(default_factory=lambda: {(): 0.0})
    leaves: set[Route] = field(default_factory=set)

    def reveal(self, node: Route, reward: float, leaf: bool) -> None:
        self.rewards[node] = reward
        if leaf:
            self.leaves.add(node)

    def frontier(self) -> list[Route]:
        """Unexpanded nodes whose parent is expanded."""
        parents = (node for node in self.rewards if node not in self.leaves)
        children = ((*parent, index) for parent in parents for index in range(self.branching))
        return [child for child in children if child not in self.rewards]

    def value(self, node: Route) -> float:
        """V(s, p) of any plan through a leaf or frontier node: what lies beyond adds 0 on average."""
        return sum(self.rewards.get(node[:depth], 0.0) for depth in range(1, len(node) + 1))

    def best_plan(self) -> Route:
        return max(self._plans(), key=self.value)

    def vocs(self, cost: float) -> dict[Route, float]:
        """E[max V after expanding] − max V now − λ, for each frontier node."""
        reached: dict[Route, float] = {(): 0.0}
        for node in sorted(self.rewards, key=len)[1:]:
            reached[node] = reached[node[:-1]] + self.rewards[node]
        frontier = {node: reached[node[:-1]] for node in self.frontier()}
        values = [*frontier.values(), *(reached[leaf] for leaf in self.leaves), -math.inf, -math.inf]
        best, second = sorted(values, reverse=True)[:2]
        gains = {}
        for node, value in frontier.items():
            rival = second if value == best else best
            # Expanding a node pays only if its reward is large enough to change which plan is best.
            gap = min(abs(value - rival) / self.spread, 40.0)
            gains[node] = self.spread * (_NORMAL.pdf(gap) - gap * _NORMAL.cdf(-gap)) - cost
        return gains

    def next_expansion(self, cost: float) -> tuple[Route, float] | None:
        """The frontier node of highest VOC, the deepest of equals, and its VOC. None if none is positive."""
        best = max(self.vocs(cost).items(), key=lambda item: (item[1], len(item[0])), default=None)
        return best if best and best[1] > 0 else None

    def _plans(self) -> list[Route]:
        return [*sorted(self.leaves), *self.frontier()]
