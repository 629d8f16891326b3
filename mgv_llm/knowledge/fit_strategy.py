"""Strategy knowledge that takes gold: which diagnosis calls for what, and when to cut."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mgv_llm.core.records.policy import ENOUGH_TO_ASSESS, Fluency, StrategyKnowledge, Tally
from mgv_llm.core.records.result import Attempt, Result


def fit_strategy(episodes: Sequence[Result]) -> StrategyKnowledge:
    record: dict[str, dict[str, Tally]] = defaultdict(dict)
    for episode in episodes:
        for cycle in episode.trace.cycles:
            if cycle.feeling and cycle.attempts:
                tallies, first = record[cycle.feeling.diagnosis], cycle.attempts[0]
                tallies[first.strategy] = tallies.get(first.strategy, Tally()).plus(bool(first.right))
            if any(attempt.right for attempt in cycle.attempts):  # to be right again shows little
                break
    return StrategyKnowledge(_fluency(episodes), dict(record))


def _fluency(episodes: Sequence[Result]) -> dict[str, Fluency]:
    seen: dict[str, list[Attempt]] = defaultdict(list)
    for episode in episodes:
        for attempt in episode.trace.attempts:
            # Thoughts have another rule.
            if attempt.signals.logprob is not None and attempt.signals.closed is None:
                seen[attempt.strategy].append(attempt)
    fluency = {}
    for name, attempts in seen.items():
        means = np.array([attempt.signals.logprob for attempt in attempts])
        right = means[[bool(attempt.right) for attempt in attempts]]
        if len(right) >= ENOUGH_TO_ASSESS:
            noise = math.sqrt(np.mean([(x.signals.logprob_spread or 0.0) ** 2 for x in attempts]))
            floor, mean, spread = float(np.quantile(right, 0.02)), float(means.mean()), float(means.std())
            fluency[name] = Fluency(
                *(round(x, 4) for x in (floor, mean, max(spread, 0.01), max(noise, 0.01)))
            )
    return fluency
