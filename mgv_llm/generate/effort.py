"""How hard to try a strategy: its temperature and its allowance."""

from collections.abc import Sequence

from mgv_llm.core.records.context import Context
from mgv_llm.core.records.result import Attempt, Controls
from mgv_llm.generate.sampling import temperatures

AFTER_RUNNING_OUT = 2  # times the allowance


def controls_for(context: Context, name: str, earlier: Sequence[Attempt]) -> Controls:
    """The least effort that can give something new. A strategy that ran out of room gets more."""
    settings, levels = context.config.generation, temperatures(context)
    own = [each for each in earlier if each.strategy == name]
    # Greedy decoding repeats itself, and sends thinking models in circles.
    thinks = context.abilities.thinks and context.config.strategies[name].think
    may_be_greedy = not thinks and all(each.controls.temperature for each in own)
    temperature = next((each for each in levels if each or may_be_greedy), 0.0)
    allowance = settings.allowance * (AFTER_RUNNING_OUT if any(each.ran_out for each in own) else 1)
    left = max(context.config.attempt_limit - len(earlier), 1)
    return Controls(temperature, allowance, min(settings.samples, left) if temperature else 1)
