"""Strategy knowledge that takes gold: what effort buys, which diagnosis calls for what, and when to cut."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from mgv_llm.config import Config
from mgv_llm.control.rational import control
from mgv_llm.generate.effort import control_prior, control_signal, control_state
from mgv_llm.monitor.forms import form_of
from mgv_llm.records.context import cost_of, token_price
from mgv_llm.records.policy import ENOUGH_TO_ASSESS, Fluency, StrategyKnowledge, Tally, Trust
from mgv_llm.records.result import CLOSED, Attempt, Cycle, Result


def fit_strategy(episodes: Sequence[Result], trust: Trust, config: Config) -> StrategyKnowledge:
    record: dict[str, dict[str, Tally]] = defaultdict(dict)
    prices = {kind: token_price(config, trust, kind, config.strategies) for kind in trust.skills}
    experiences = []
    for episode in episodes:
        kind, outlook = form_of(episode.question).kind, trust.score(episode.trace.cues)
        for cycle, earlier in _useful_cycles(episode):
            if cycle.feeling and (name := cycle.attempts[0].strategy) in config.strategies:
                tallies = record[cycle.feeling.diagnosis]
                tallies[name] = tallies.get(name, Tally()).plus(bool(cycle.attempts[0].right))
                experiences.append(
                    control.Observation(
                        control_state(name, trust.chance(kind, name, outlook), earlier),
                        control_signal(cycle.attempts[0].controls),
                        reward=any(attempt.right for attempt in cycle.attempts),
                        time=prices[kind] * sum(cost_of(each.tokens, config.cost) for each in cycle.attempts),
                    )
                )
    # Each experience's time is already at the price of its own kind of task.
    return StrategyKnowledge(
        control.learn(control_prior(), experiences, 1.0), _fluency(episodes), dict(record)
    )


def _useful_cycles(episode: Result) -> Iterator[tuple[Cycle, list[Attempt]]]:
    """Each with the attempts before it, up to the first right answer. To be right again is worth little."""
    earlier: list[Attempt] = []
    for cycle in episode.trace.cycles:
        if cycle.attempts:
            yield cycle, earlier
        if any(attempt.right for attempt in cycle.attempts):
            return
        earlier = [*earlier, *cycle.attempts]


def _fluency(episodes: Sequence[Result]) -> dict[str, Fluency]:
    seen: dict[str, list[Attempt]] = defaultdict(list)
    for episode in episodes:
        for attempt in episode.trace.attempts:
            if "logprob" in attempt.signals and CLOSED not in attempt.signals:  # thoughts have another rule
                seen[attempt.strategy].append(attempt)
    fluency = {}
    for name, attempts in seen.items():
        means = np.array([attempt.signals["logprob"] for attempt in attempts])
        right = means[[bool(attempt.right) for attempt in attempts]]
        if len(right) >= ENOUGH_TO_ASSESS:
            noise = math.sqrt(np.mean([attempt.signals["logprob_spread"] ** 2 for attempt in attempts]))
            floor, mean, spread = float(np.quantile(right, 0.02)), float(means.mean()), float(means.std())
            fluency[name] = Fluency(
                *(round(x, 4) for x in (floor, mean, max(spread, 0.01), max(noise, 0.01)))
            )
    return fluency
