"""How long to think: optimal stopping by backward induction (Callaway et al. 2024)."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

_CELLS = 240


@dataclass(frozen=True, slots=True)
class Search:
    """Evidence z grows by N(v, noise²) a step and succeeds at `goal`, for a reward of 1.

    The strength v is unknown, with prior N(strength, strength_spread²). Each step costs `cost`.
    """

    strength: float
    strength_spread: float
    noise: float
    goal: float  # θ
    cost: float  # γ
    horizon: int

    def belief(self, step: int, evidence: np.ndarray) -> tuple[np.ndarray, float]:
        """The mean and variance of P(v | t, z): the feeling of knowing."""
        variance = 1 / (self.strength_spread**-2 + step / self.noise**2)
        return variance * (self.strength / self.strength_spread**2 + evidence / self.noise**2), variance


@dataclass(frozen=True, slots=True)
class StoppingRule:
    value: float  # V*(0, 0)
    thresholds: tuple[float, ...]  # after step t, counted from 1, stop when z is below thresholds[t − 1]


@lru_cache(maxsize=256)
def solve(search: Search) -> StoppingRule:
    """The optimal policy over (time, evidence), on a grid of evidence."""
    lowest = (
        min(search.goal, 0.0) - 4 * math.hypot(search.noise, search.strength_spread) * search.horizon**0.5
    )
    edges = np.linspace(lowest, search.goal, _CELLS + 1)
    centres = (edges[:-1] + edges[1:]) / 2

    def worth_of_searching(step: int, evidence: np.ndarray, later: np.ndarray) -> np.ndarray:
        """Or 0, where the chance of reaching any cell of value is too small to pay for the step."""
        mean, variance = search.belief(step, evidence)
        expected, spread = evidence + mean, math.sqrt(search.noise**2 + variance)
        first = int(np.argmax(np.append(later, 1.0) > 0))
        hopeful = ndtr((expected - edges[first]) / spread) > search.cost
        below = ndtr((edges[first:] - expected[hopeful, None]) / spread)
        worth = np.zeros(len(evidence))
        worth[hopeful] = np.diff(below) @ later[first:] + (1 - below[:, -1]) - search.cost
        return worth

    values = np.zeros(_CELLS)
    thresholds = []
    for step in range(search.horizon - 1, 0, -1):
        worth = worth_of_searching(step, centres, values)
        thresholds.append(float(edges[np.count_nonzero(worth <= 0)]))
        values = np.maximum(worth, 0)
    start = float(worth_of_searching(0, np.zeros(1), values)[0])
    return StoppingRule(max(start, 0.0), tuple(reversed(thresholds)))
