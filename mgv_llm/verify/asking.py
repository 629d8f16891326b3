"""Checks that put a question to the model."""

import math
from dataclasses import replace

from mgv_llm.answers import visible
from mgv_llm.core.protocol.requests import Prompt, Reply, Request, Steps
from mgv_llm.core.protocol.scheduler import together
from mgv_llm.core.records.context import Context
from mgv_llm.core.records.result import Attempt
from mgv_llm.generate.prompts import follow_up

SELF_CHECK, REASONING_UTILITY = "self_check", "reasoning_utility"
_QUESTION = "Is that answer correct? Reply Yes or No."


def for_review(prompt: Prompt) -> Prompt:
    """The prompt without the strategy's instructions, which may forbid any reply but a solution."""
    return replace(prompt, system="")


def self_check(context: Context, prompt: Prompt, attempt: Attempt) -> Steps[float | None]:
    """The model's own P(yes) that the answer is right; None if it says neither yes nor no."""
    asked = replace(follow_up(for_review(prompt), attempt.text, _QUESTION), think=False)
    return _chance_of_yes((yield from context.ask(Request(asked, max_tokens=1))))


def reasoning_utility(context: Context, prompt: Prompt, attempt: Attempt) -> Steps[float | None]:
    """RaM's log p(answer | reasoning, problem) − log p(answer | problem), in nats."""
    answer = attempt.answer or ""
    # The line that states the answer is not reasoning, and with it any answer would be certain.
    reasoning = visible(attempt.text).rpartition(answer)[0].rpartition("The answer is")
    openings = (f"{prompt.opening}{reasoning[0] or reasoning[2]}".rstrip() + "\n", "")
    prompts = [
        replace(prompt, opening=f"{opening}The answer is {answer}", think=False) for opening in openings
    ]
    reasoned, bare = yield from together([context.ask(Request(each, 0, score=answer)) for each in prompts])
    return sum(reasoned.scored) - sum(bare.scored) if reasoned.scored and bare.scored else None


def _chance_of_yes(reply: Reply) -> float | None:
    mass = {"yes": 0.0, "no": 0.0}
    for text, logprob in reply.alternatives or ((reply.text, 0.0),):
        if (word := text.strip(" \n*.").lower()) in mass:
            mass[word] += math.exp(logprob)
    return mass["yes"] / total if (total := mass["yes"] + mass["no"]) else None
