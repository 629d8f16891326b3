"""How to think: the choice among strategies by their value of computation (Lieder and Griffiths 2017)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

_TURNS = 4  # about how many attempts it takes to settle a hard problem


@dataclass(frozen=True, slots=True)
class Forecast:
    """What one more attempt under a strategy should bring."""

    success: float  # P(it is right)
    gain: float  # E[U]: what it adds to P(the final answer is right)
    cost: float  # E[T], in tokens

    def value(self, price: float) -> float:
        """The value of computation, E[U] − γ·E[T]."""
        return self.gain - price * self.cost


def choose(forecasts: Mapping[str, Forecast], price: float, left: int) -> str:
    """Of the strategies that are worth their price, the one that gains most for a token.

    What a cheap one leaves undecided, a dear one can still settle. But only `left` attempts remain, so each
    is also charged for the turn that it takes.
    Given forecasts from a posterior draw, this is Thompson sampling.
    """
    worthwhile = {name: each for name, each in forecasts.items() if each.value(price) > 0}
    if len(worthwhile) < 2 or left <= 1:
        return max(forecasts, key=lambda name: forecasts[name].value(price))
    turn = _TURNS / left * max(worthwhile.values(), key=lambda each: each.gain).cost
    return max(worthwhile, key=lambda name: worthwhile[name].gain / (worthwhile[name].cost + turn))


def reward_rate(forecasts: Iterable[Forecast]) -> float:
    """Right answers per token under the better strategies, times the share that they get wrong.

    That is the rate on a log-odds scale, where the last few points of accuracy are dearer than the first.
    It is a weighted mean, so that it does not jump when one strategy edges past another.
    """
    weighted = [((each.success / (1.01 - each.success)) ** 4 + 1e-30, each) for each in forecasts]
    total = sum(weight for weight, _ in weighted)
    success = sum(weight * each.success for weight, each in weighted) / total
    return success * (1 - success) * total / sum(weight * each.cost for weight, each in weighted)
