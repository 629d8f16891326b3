"""How hard to think: the Learned Value of Control (Lieder et al. 2018)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mgv_llm.control.rational.regression import Features, Prior, Weights, fit_linear

_NOISE = 0.45  # rewards are 0 or 1


@dataclass(frozen=True, slots=True)
class ControlSignal:
    """A setting of the controls: its intensities c, and the effort cost(c) of exerting it."""

    intensities: Features
    effort: float = 0.0


@dataclass(frozen=True, slots=True)
class Observation:
    state: Features
    signal: ControlSignal
    reward: float
    time: float


def terms(state: Features, signal: ControlSignal) -> dict[str, float]:
    """The features f, the intensities c, and every product f × c."""
    products = {f"{f}*{c}": x * y for f, x in state.items() for c, y in signal.intensities.items()}
    return {**state, **signal.intensities, **products}


def learn(prior: Prior, experiences: Sequence[Observation], price: float) -> Weights:
    """The posterior over weights. Time is charged at `price` in the target, so its effect is learned too."""
    rows = [terms(experience.state, experience.signal) for experience in experiences]
    return fit_linear(prior, rows, [each.reward - price * each.time for each in experiences], _NOISE)


def choose(
    weights: Weights, state: Features, signals: Sequence[ControlSignal], random: np.random.Generator | None
) -> tuple[int, float]:
    """The index and LVOC of the best signal: by Thompson sampling, given a generator.

    All the signals set the same controls.
    """
    drawn = weights.sample(random)
    # The value is linear in the intensities, so each one's slope in this state is found only once.
    weight = dict(zip(drawn.names, drawn.mean[1:], strict=True))
    slopes = {
        c: weight.get(c, 0.0) + sum(x * weight.get(f"{f}*{c}", 0.0) for f, x in state.items())
        for c in signals[0].intensities
    }
    idle = drawn.score(terms(state, ControlSignal(dict.fromkeys(slopes, 0.0))))
    values = [
        idle + sum([slopes[c] * y for c, y in signal.intensities.items()]) - signal.effort
        for signal in signals
    ]
    return values.index(max(values)), max(values)
