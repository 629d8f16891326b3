"""What can be seen of a model without knowing any answer: its costs, its norms and its stock answers."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import median

from mgv_llm.core.config import Config, Strategy
from mgv_llm.core.config.escalation import LARGER, is_larger
from mgv_llm.core.config.strategy import RECALL
from mgv_llm.core.config.thinking import THINKING
from mgv_llm.core.protocol.requests import Tokens
from mgv_llm.core.records.context import cost_of
from mgv_llm.core.records.policy import StrategyProfile
from mgv_llm.core.records.result import Attempt, Episode
from mgv_llm.monitor.cues import norms_of
from mgv_llm.verify.witnesses import is_falling_back

_CHARACTERS_PER_TOKEN = 4
_STOCK_SHARE = 0.05
_ENOUGH_LENGTHS = 12  # attempts
_NEARLY_ALL = 0.95


def profiles_of(episodes: Sequence[Episode], config: Config) -> dict[str, StrategyProfile]:
    """A strategy that has not been tried is expected to be as wordy, for its kind, as those that have."""
    strategies = config.strategies
    seen: dict[str, list[Attempt]] = {name: [] for name in strategies}
    for episode in episodes:
        for attempt in episode.attempts:
            if attempt.strategy in seen:
                seen[attempt.strategy].append(attempt)
    used = {name: sum((each.tokens for each in own), Tokens()) for name, own in seen.items()}
    ratios: dict[str, list[float]] = defaultdict(list)
    alike: dict[str, list[Attempt]] = defaultdict(list)
    for name, strategy in strategies.items():
        ratios[_manner(strategy)] += [each.tokens.generated / strategy.prior_tokens for each in seen[name]]
        # A stated limit cuts replies, so their lengths would be too short.
        if "max_tokens" not in strategy.model_fields_set:
            alike[_manner(strategy)] += seen[name]
    lengths = {manner: _lengths(attempts) for manner, attempts in alike.items()}
    # Only the first call on a problem can miss the cache, whichever strategy makes it. So the price of a
    # prompt token is taken from the later calls, and is the same for all strategies.
    later = sum(
        (x.tokens for episode in episodes for x in episode.attempts[1:] if not is_larger(x.strategy)),
        Tokens(prompt=1),
    )
    price = (cost_of(later, config.cost) - later.generated) / later.prompt
    # What a prompt holds besides the strategy's own text. Some strategies send theirs several times.
    rests = [
        used[name].prompt / len(own) - _own_prompt(strategies[name]) for name, own in seen.items() if own
    ]
    question = max(min(rests, default=0.0), 0.0)
    profiles = {}
    for name, strategy in strategies.items():
        wordiness = median([1.0, *ratios[_manner(strategy)]])
        tokens = max((used[name].generated + strategy.prior_tokens * wordiness) / (len(seen[name]) + 1), 1.0)
        rate = config.cost.prompt_weight if is_larger(name) else price  # its one call always misses the cache
        cost = tokens + rate * (used[name].prompt + question + _own_prompt(strategy)) / (len(seen[name]) + 1)
        longest, overruns = lengths.get(_manner(strategy), (None, 0.0))
        norms = norms_of([each.signals.named for each in seen[name]])
        profiles[name] = StrategyProfile(tokens, cost, norms=norms, longest=longest, overruns=overruns)
    return profiles


def _lengths(attempts: Sequence[Attempt]) -> tuple[int | None, float]:
    """The tokens within which nearly all the finished attempts ended, and the share that ran out of room."""
    if len(attempts) < _ENOUGH_LENGTHS:
        return None, 0.0
    ended = sorted(x.tokens.generated for x in attempts if x.finish == "stop" and x.signals.looped is None)
    longest = ended[int(_NEARLY_ALL * len(ended))] if ended else 0
    return longest, round(sum(each.ran_out for each in attempts) / len(attempts), 4)


def _manner(strategy: Strategy) -> str:
    """A model that is wordy in one manner of answering need not be so in another."""
    return (
        strategy.family
        if strategy.family in (RECALL, THINKING, LARGER)
        else f"working, think={strategy.think}"
    )


def _own_prompt(strategy: Strategy) -> float:
    """About how many tokens a strategy's instructions and examples add to the question."""
    examples = sum(len(each.question + strategy.prompt + each.solution) for each in strategy.examples)
    return (len(strategy.system + strategy.prompt) + examples) / _CHARACTERS_PER_TOKEN


def stock_answers(episodes: Sequence[Episode]) -> dict[str, dict[str, float]]:
    """Attempts that agree on what the model says to many other questions may well agree by chance."""
    shares: dict[str, Counter[str]] = defaultdict(Counter)
    problems = Counter[str]()
    for episode in episodes:
        kind = episode.form.kind
        answers = [
            each.answer
            for each in episode.attempts
            if each.answer is not None and not is_larger(each.strategy)
        ]
        if answers and is_falling_back(episode.attempts, episode.form):
            problems[kind] += 1
            shares[kind].update(set(answers))
        elif answers and kind in ("number", "text"):  # among other options, the chance is known
            problems[kind] += 1
            shares[kind][answers[-1]] += 1
    # Each problem is left out of its own count.
    found = {
        kind: {answer: (count - 1) / (problems[kind] + 4) for answer, count in own.items() if count > 2}
        for kind, own in shares.items()
    }
    return {
        kind: {a: share for a, share in own.items() if share >= _STOCK_SHARE} for kind, own in found.items()
    }
