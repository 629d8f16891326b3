"""The strategies of a model that thinks: each as it is with a thought, and as it is without one."""

import math

from mgv_llm.core.config.settings import Config

_TWIN = "/quick"
THINKING = "thinking"  # the method
# How deeply a model may think: not at all, or at each effort of a server. A watched thought is the deepest.
QUICK, *_, DEEPEST = DEPTHS = ("quick", "low", "medium", "high")


def is_quick(name: str) -> bool:
    """Whether this is the twin of another strategy, with thinking off."""
    return name.endswith(_TWIN)


def for_thinker(config: Config, can_skip: bool) -> Config:
    """A strategy keeps its name where it thinks, which is what the attempts in a store did.

    Where thinking can be skipped it gets a quick twin, unless its config says outright that it thinks.
    """
    tokens = min(config.priors.thought_tokens, config.generation.thinking_tokens)
    twinned = [
        name
        for name, strategy in config.strategies.items()
        if can_skip and config.monitor.may_skip and "think" not in strategy.model_fields_set
    ]
    strategies = dict(config.strategies)
    for name, strategy in config.strategies.items():
        if is_quick(name):
            strategies[name] = strategy.model_copy(update={"think": False})
        elif strategy.think or not can_skip:
            # A thought does the work whatever form the reply then takes, so all thinking is one method.
            odds = strategy.prior_success / (1 - strategy.prior_success)
            odds *= math.exp(config.priors.thought_adds) if twinned else 1
            changes = {
                "prior_tokens": strategy.prior_tokens + tokens,
                "prior_success": round(odds / (1 + odds), 6),
                "method": strategy.method or THINKING,
            }
            strategies[name] = strategy.model_copy(update=changes)
            if name in twinned:
                strategies.setdefault(name + _TWIN, strategy.model_copy(update={"think": False}))
    return config.model_copy(update={"strategies": strategies})
