"""How hard to try a strategy: its temperature, its allowance and the length of a thought."""

from collections.abc import Sequence

from mgv_llm.core.protocol.requests import Reasoning
from mgv_llm.core.records.context import Context
from mgv_llm.core.records.result import Attempt, Controls, Feeling
from mgv_llm.generate.sampling import temperatures


def controls_for(context: Context, name: str, earlier: Sequence[Attempt]) -> Controls:
    """The least effort that can give something new. A strategy that ran out of room gets the most."""
    settings, levels = context.config.generation, temperatures(context)
    own = [each for each in earlier if each.strategy == name]
    # Greedy decoding repeats itself, and sends thinking models in circles.
    thinks = context.abilities.thinks and context.config.strategies[name].think
    may_be_greedy = not thinks and all(each.controls.temperature for each in own)
    temperature = next((each for each in levels if each or may_be_greedy), 0.0)
    allowance = max(settings.allowances) if any(each.ran_out for each in own) else settings.allowances[0]
    left = max(context.config.attempt_limit - len(earlier), 1)
    return Controls(temperature, allowance, min(settings.samples[0], left) if temperature else 1)


def reasoning_for(feeling: Feeling) -> Reasoning:
    """How long a model is asked to think, where that can be asked."""
    return "low" if feeling.difficulty < 0.25 else "medium" if feeling.difficulty < 0.6 else "high"
