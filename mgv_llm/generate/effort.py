"""How hard an attempt tries: its temperature and sampling, and how many tokens it may take.

Sampling is as the user sets it, or else as the model's publisher recommends. The allowance is what capable
models need, until this model's own lengths are known.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mgv_llm.core.protocol.requests import Request
from mgv_llm.core.records.context import Context
from mgv_llm.core.records.result import Attempt, Controls

_HEADROOM = 2  # times the length that nearly all of the model's replies stay within
_LEAST_REPLY, _MOST_REPLY = 512, 8192
_LEAST_THOUGHT = 4096
_FOR_A_LABEL = 256  # a reply that is longer is made to answer, since a label should cost little
_CARRIED_ON = 3  # a reply may grow to this many times its allowance
_MANY_OVERRUNS = 0.2  # with more than this share unfinished, the finished ones understate the lengths


def controls_for(context: Context, name: str, earlier: Sequence[Attempt]) -> Controls:
    """The least effort that can give something new."""
    settings, levels = context.config.generation, temperatures(context)
    own = [each for each in earlier if each.strategy == name]
    # Greedy decoding repeats itself, and sends thinking models in circles.
    thinks = context.abilities.thinks and context.config.strategies[name].think
    may_be_greedy = not thinks and all(each.controls.temperature for each in own)
    temperature = next((each for each in levels if each or may_be_greedy), 0.0)
    left = max(context.config.attempt_limit - len(earlier), 1)
    return Controls(temperature, samples=min(settings.samples, left) if temperature else 1)


def temperatures(context: Context) -> tuple[float, ...]:
    """The temperatures that a round may use. The model's recommended one is the lowest above zero."""
    settings, advised = context.config.generation, context.abilities.sampling.temperature
    if advised is None or "temperatures" in settings.model_fields_set:
        return settings.temperatures
    hottest = max(settings.temperatures)
    return (0.0, advised, *([hottest] if hottest > advised else []))


def baseline_temperature(context: Context) -> float:
    settings, advised = context.config.baseline, context.abilities.sampling.temperature
    return settings.temperature if advised is None or "temperature" in settings.model_fields_set else advised


def sampled(context: Context, request: Request, temperature: float, seed: int) -> Request:
    settings, advised = context.config.generation, context.abilities.sampling
    own = settings.model_fields_set
    is_chosen = (
        own & {"temperatures", "top_p", "top_k"} or "temperature" in context.config.baseline.model_fields_set
    )
    return replace(
        request,
        temperature=temperature,
        top_p=settings.top_p if "top_p" in own else advised.top_p,
        top_k=settings.top_k if "top_k" in own else advised.top_k,
        seed=seed,
        usual_sampling=advised.temperature is None and not is_chosen,
    )


@dataclass(frozen=True, slots=True)
class Allowance:
    """Generated tokens for one attempt."""

    first: int  # for its first call
    most: int  # for all its calls, where it is carried on
    reply: int  # the part of `first` that is not for a thought
    fixed: bool  # the config states the reply's limit
    strategy: str
    multiple: float

    def most_now(self, context: Context) -> int:
        """`most`, or less if the model has been seen to write briefly since the attempt began."""
        return min(self.most, allowance_for(context, self.strategy, self.multiple).most)


def allowance_for(context: Context, name: str, multiple: float = 1.0) -> Allowance:
    """A limit that the config states is taken as it is, and nothing is carried on past it."""
    strategy, settings = context.config.strategies[name], context.config.generation
    profile = context.policy.trust.profiles[name]
    overruns = profile.overruns > _MANY_OVERRUNS
    learned = None if profile.longest is None or overruns else _HEADROOM * profile.longest
    fixed, reply = "max_tokens" in strategy.model_fields_set, strategy.max_tokens
    if context.abilities.thinks and strategy.think:
        thought = longest = settings.thinking_tokens
        if "thinking_tokens" not in settings.model_fields_set:
            needed = 2 * thought if overruns else learned or thought
            longest = min(max(needed, thought), 2 * thought)
            # A thought that cannot be carried on is lost if it runs out, so it gets all its room at once.
            thought = min(max(needed, _LEAST_THOUGHT), longest) if context.abilities.continues else longest
        first, most = reply + thought, reply + longest
    elif fixed:
        first = most = reply
    elif context.is_cheap_label:
        first = most = reply = _FOR_A_LABEL
    else:
        first = reply = reply if learned is None else min(max(learned, _LEAST_REPLY), _MOST_REPLY)
        most = _CARRIED_ON * first
    return Allowance(
        max(round(first * multiple), 1), max(round(most * multiple), 1), reply, fixed, name, multiple
    )
