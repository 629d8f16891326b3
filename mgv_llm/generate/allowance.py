"""How many tokens an attempt may take: what capable models need, until this model's own lengths are known."""

from dataclasses import dataclass

from mgv_llm.core.records.context import Context

_HEADROOM = 2  # times the length that nearly all of the model's replies stay within
_LEAST_REPLY, _MOST_REPLY = 512, 8192
_LEAST_THOUGHT = 4096
_CARRIED_ON = 3  # a reply may grow to this many times its allowance
_MANY_OVERRUNS = 0.2  # with more than this share unfinished, the finished ones understate the lengths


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
    else:
        first = reply = reply if learned is None else min(max(learned, _LEAST_REPLY), _MOST_REPLY)
        most = _CARRIED_ON * first
    return Allowance(
        max(round(first * multiple), 1), max(round(most * multiple), 1), reply, fixed, name, multiple
    )
