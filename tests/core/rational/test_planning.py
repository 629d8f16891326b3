import itertools
import math
import random

import numpy as np
import pytest
from scipy.special import ndtri

from mgv_llm.core.rational.planning import Tree

DEPTH, SPREAD, COST = 3, 0.7, 0.05
DRAWS = SPREAD * ndtri((np.arange(4000) + 0.5) / 4000)


def best_value(rewards):
    """The termination reward, over every whole plan. An unexpanded node counts as its mean, zero."""
    plans = itertools.product(range(2), repeat=DEPTH)
    values = [sum(rewards.get(plan[:n], 0.0) for n in range(1, DEPTH + 1)) for plan in plans]
    return np.max(np.broadcast_arrays(*values), axis=0)


@pytest.mark.parametrize("seed", range(10))
def test_every_decision_matches_brute_force_lookahead(seed):
    chance, tree, seen = random.Random(seed), Tree(2, SPREAD), {(): 0.0}
    nodes = [node for n in range(1, DEPTH + 1) for node in itertools.product(range(2), repeat=n)]
    while True:
        frontier = [node for node in nodes if node not in seen and node[:-1] in seen]
        vocs = {n: best_value({**seen, n: DRAWS}).mean() - best_value(seen) - COST for n in frontier}
        assert tree.vocs(COST) == pytest.approx(vocs, abs=1e-3)
        if (expansion := tree.next_expansion(COST)) is None:
            break
        node, voc = expansion
        assert voc > 0
        assert vocs[node] == pytest.approx(max(vocs.values()), abs=1e-3)
        seen[node] = chance.gauss(0, SPREAD)
        tree.reveal(node, seen[node], leaf=len(node) == DEPTH)
    assert max(vocs.values(), default=0) <= 1e-3
    assert tree.value(tree.best_plan()) == pytest.approx(best_value(seen))


def test_nothing_is_expanded_once_the_cost_passes_the_gain_between_equals():
    gain = 1 / math.sqrt(2 * math.pi)  # E[max(R, 0)]
    assert Tree(2, 1.0).next_expansion(gain - 0.01)[1] == pytest.approx(0.01)
    assert Tree(2, 1.0).next_expansion(gain + 0.01) is None


def test_a_plan_with_no_rival_is_not_worth_a_look():
    assert Tree(1, 1.0).next_expansion(1e-9) is None
