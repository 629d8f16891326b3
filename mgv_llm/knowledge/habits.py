"""What can be seen of a model without knowing any answer: its costs, its norms and its stock answers."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from mgv_llm.config import Config
from mgv_llm.config.thinking import is_quick
from mgv_llm.records.context import cost_of
from mgv_llm.records.episode import Episode
from mgv_llm.records.policy import Habit
from mgv_llm.records.result import Attempt
from mgv_llm.verify.testimony import RELATIVE

_ENOUGH_FOR_A_NORM = 8
_LEAST_SPREAD = 0.02
_STOCK_SHARE = 0.05


def habits_of(episodes: Sequence[Episode], config: Config) -> dict[str, Habit]:
    """A strategy that has not been tried is expected to be as wordy, for its kind, as those that have."""
    seen: dict[str, list[Attempt]] = defaultdict(list)
    for episode in episodes:
        for attempt in episode.attempts:
            seen[attempt.strategy].append(attempt)
    costs = {
        name: sum(cost_of(each.tokens, config.cost) for each in seen[name]) for name in config.strategies
    }
    wordiness: dict[str, float] = {}
    thoughtful = [name for name, strategy in config.strategies.items() if strategy.think]
    for alike in (thoughtful, [*filter(is_quick, config.strategies)]):
        expected = sum(config.strategies[name].prior_tokens * len(seen[name]) for name in alike)
        wordiness |= dict.fromkeys(alike, (sum(costs[name] for name in alike) + 100) / (expected + 100))
    habits = {}
    for name, strategy in config.strategies.items():
        prior = strategy.prior_tokens * wordiness.get(name, 1.0)
        habits[name] = Habit((costs[name] + prior) / (len(seen[name]) + 1), norms=_norms(seen[name]))
    return habits


def stock_answers(episodes: Sequence[Episode], kinds: Sequence[str]) -> dict[str, dict[str, float]]:
    """Attempts that agree on what the model says to many other questions may well agree by chance."""
    shares: dict[str, Counter[str]] = defaultdict(Counter)
    problems = Counter[str]()
    for episode, kind in zip(episodes, kinds, strict=True):
        answers = [each.answer for each in episode.attempts if each.answer is not None]
        if answers and kind in ("number", "text"):  # among options, the chance is known
            problems[kind] += 1
            shares[kind][answers[0]] += 1
    # Each problem is left out of its own count.
    found = {
        kind: {answer: (count - 1) / (problems[kind] + 4) for answer, count in own.items() if count > 2}
        for kind, own in shares.items()
    }
    return {
        kind: {a: share for a, share in own.items() if share >= _STOCK_SHARE} for kind, own in found.items()
    }


def _norms(attempts: Sequence[Attempt]) -> dict[str, tuple[float, float]]:
    norms = {}
    for name in RELATIVE:
        values = np.array([each.signals[name] for each in attempts if name in each.signals])
        if len(values) >= _ENOUGH_FOR_A_NORM:
            norms[name] = round(float(values.mean()), 6), round(max(float(values.std()), _LEAST_SPREAD), 6)
    return norms
