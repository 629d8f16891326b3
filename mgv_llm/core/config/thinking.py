"""The strategies of a model that thinks: each as it is with a thought, and as it is without one."""

import math
from typing import Any

from mgv_llm.core.config.settings import Config
from mgv_llm.core.config.strategy import Strategy

_QUICK = "/quick"
THINKING = "thinking"  # the method


def is_quick(name: str) -> bool:
    """Whether this is the twin of another strategy, with thinking off."""
    return name.endswith(_QUICK)


def for_thinker(config: Config, can_skip: bool) -> Config:
    """A strategy keeps its name where it thinks, which is what the attempts in a store did.

    Where thinking can be skipped it gets a quick twin, unless its config says outright that it thinks.
    """
    tokens = min(config.priors.thought_tokens, config.generation.thinking_tokens)
    twinned = [
        name
        for name, strategy in config.strategies.items()
        if can_skip and config.monitor.skip_thinking and "think" not in strategy.model_fields_set
    ]
    strategies = dict(config.strategies)
    for name, strategy in config.strategies.items():
        if is_quick(name):
            strategies[name] = strategy.model_copy(update={"think": False})
        elif strategy.think or not can_skip:
            changes = {"prior_tokens": strategy.prior_tokens + tokens}
            strategies[name] = strategy.model_copy(
                update=changes | (_beside_quick(strategy, config.priors.thought_adds) if twinned else {})
            )
            if name in twinned:
                strategies.setdefault(name + _QUICK, strategy.model_copy(update={"think": False}))
    return config.model_copy(update={"strategies": strategies})


def _beside_quick(strategy: Strategy, thought_adds: float) -> dict[str, Any]:
    """A thought does the work whatever form the reply then takes, so all thinking is one method."""
    odds = strategy.prior_success / (1 - strategy.prior_success) * math.exp(thought_adds)
    return {"prior_success": round(odds / (1 + odds), 6), "method": strategy.method or THINKING}
