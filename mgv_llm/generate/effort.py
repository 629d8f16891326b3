"""How hard to try a strategy: temperature, allowance and samples, by the learned value of control."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from mgv_llm.backends.protocol.requests import Reasoning
from mgv_llm.control.rational import control
from mgv_llm.control.rational.regression import Prior
from mgv_llm.generate.sampling import temperatures
from mgv_llm.records.context import Context
from mgv_llm.records.result import Attempt, Controls, Feeling

# What a further sample in a round must add to P(a right answer), since it cannot be taken back.
_EFFORT = 0.15


def choose(context: Context, name: str, success: float, earlier: Sequence[Attempt]) -> tuple[Controls, float]:
    """The controls for a strategy that is right with probability `success`, and their learned value."""
    found = options(context, name, earlier)
    state, signals = control_state(name, success, earlier), [*map(control_signal, found)]
    random = context.random if context.labels_coming else None
    best, value = control.choose(context.policy.strategy.control, state, signals, random)
    return found[best], value


def options(context: Context, name: str, earlier: Sequence[Attempt]) -> list[Controls]:
    """The settings that can give something new."""
    settings = context.config.generation
    left = max(context.config.attempt_limit - len(earlier), 1)
    # Greedy decoding repeats itself, and sends thinking models in circles.
    thinks = context.abilities.thinks and context.config.strategies[name].think
    greedy = not thinks and all(each.controls.temperature for each in earlier if each.strategy == name)
    every = _grid(tuple(temperatures(context)), tuple(settings.allowances), tuple(settings.samples))
    new = [each for each in every if each.samples <= (left if each.temperature else greedy)]
    return new or [every[0]]


@lru_cache(maxsize=16)
def _grid(*levels: tuple[Any, ...]) -> tuple[Controls, ...]:
    return tuple(itertools.starmap(Controls, itertools.product(*levels)))


def reasoning_for(feeling: Feeling) -> Reasoning:
    """How long a model is asked to think, where that can be asked."""
    return "low" if feeling.difficulty < 0.25 else "medium" if feeling.difficulty < 0.6 else "high"


def thinking_tokens(context: Context, name: str, feeling: Feeling) -> int:
    """How long a thought may be: in proportion to the difficulty, and all that is allowed from a half on.

    A thought that is closed early is often thought again, so there is always room for two usual ones.
    """
    most = context.config.generation.thinking_tokens
    usual = context.policy.trust.habits[name].cost
    return min(round(2 * max(most * feeling.difficulty, usual)), most)


def control_state(name: str, success: float, earlier: Sequence[Attempt]) -> dict[str, float]:
    """The LVOC's state features f(b)."""
    own = [attempt for attempt in earlier if attempt.strategy == name]
    return {
        "success": success,
        "repeat": float(bool(own)),
        "ran_out": float(bool(own) and own[-1].ran_out),
    }


@lru_cache(maxsize=256)
def control_signal(controls: Controls) -> control.ControlSignal:
    """Intensities c. Temperature has a square and the allowance two sides, so the best can lie between."""
    doublings = math.log2(controls.allowance)
    intensities = {
        "heat": controls.temperature,
        "heat2": controls.temperature**2,
        "longer": max(doublings, 0.0),
        "shorter": max(-doublings, 0.0),
        "samples": math.log2(controls.samples),
    }
    return control.ControlSignal(intensities, _EFFORT * (controls.samples - 1))


def control_prior() -> Prior:
    slopes = dict.fromkeys(control.terms(control_state("", 0.0, []), control_signal(Controls())), (0.0, 0.0))
    for name, slope in {
        "success": 1.0,
        "heat": -0.08,
        "longer": -0.02,
        "shorter": -0.1,
        "samples": 0.05,
    }.items():
        slopes[name] = (slope, 0.0)
    slopes["ran_out*longer"] = (0.2, 0.0)
    return Prior(0.0, slopes, spread=0.015, intercept_spread=0.2)
