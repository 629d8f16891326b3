"""Optimal stopping, applied to a generation: when its tokens say that it is failing."""

import math

from mgv_llm.core.protocol.cut import Cut
from mgv_llm.core.rational.stopping import Search, solve
from mgv_llm.core.records.policy import Fluency

_STEPS = 16
_LEAST_BLOCK, _MOST_BLOCK = 4, 32
_THOUGHT_BLOCK = 256


def cut_for(fluency: Fluency, allowance: int, price: float) -> Cut:
    """The rule for an attempt of at most `allowance` tokens, each worth `price`.

    A step is a block of tokens, and its evidence is how far their mean log-probability lies above the
    floor. An attempt succeeds, in the model's sense, once it has shown that it is above the floor.
    """
    block = min(max(allowance // _STEPS, _LEAST_BLOCK), _MOST_BLOCK)
    noise = fluency.noise / math.sqrt(block)
    search = Search(
        strength=fluency.mean - fluency.floor,
        strength_spread=fluency.spread,
        noise=noise,
        goal=max(fluency.mean - fluency.floor, noise) * _STEPS / 4,
        cost=float(f"{price * block:.1e}"),  # rounded, so that the solution is cached
        horizon=_STEPS,
    )
    rule = solve(search)
    # Whether to start at all is the chooser's decision, so in that case only loops are cut.
    return Cut(fluency.floor, block, rule.thresholds if rule.value > 0 else (), search.goal)


def cut_for_thought(allowance: int) -> Cut:
    """The rule for an attempt that thinks: only a loop, or a plain collapse into noise.

    A healthy thought is unsure for hundreds of tokens at a time, which `cut_for` takes for failure.
    """
    thresholds = (0.0,) * (allowance // _THOUGHT_BLOCK)
    return Cut(Fluency().floor, _THOUGHT_BLOCK, thresholds, math.inf, thought=True)


def cut_for_loops(thinks: bool) -> Cut:
    """The rule that every other attempt has, a baseline's too: it is cut only if it goes round in circles."""
    return Cut(Fluency().floor, _THOUGHT_BLOCK, (), math.inf, thought=thinks)
