"""A refusal that says what it objects to, and the room or the change of dialect that would meet it."""

import re
from dataclasses import dataclass, replace
from typing import Any

from mgv_llm.backends.remote.client import Json
from mgv_llm.backends.remote.dialect import SAMPLING, SHORT, Dialect

Changes = dict[str, Any]

_MINIMUM = re.compile(
    r"(?:>=|at least|greater than or equal to|minimum(?: value)?(?: of| is|:)?) ?(\d{1,4})\b", re.I
)
_ALLOWANCE = re.compile(
    r"max_?(completion_|new_|output_?)?tokens|output tokens|(in|for) the (completion|output)", re.I
)
_AFFORDABLE = re.compile(r"can only afford (\d+)")  # OpenRouter sets the whole allowance against the credit
_PLAUSIBLE_MOST = 1000  # a smaller number in a message is not a model's limit on output
# The limit on a prompt and its reply together.
_TOGETHER = (
    r"context (?:length|window|size)(?: is| of)?(?: only)? \(?(\d+)",  # OpenAI, vLLM, SGLang, OpenRouter
    r"\bLimit:? (\d+), Requested",  # the tokens for a minute, at Groq and OpenAI
    r"\+ `?max_new_tokens`? must be <= (\d+)",  # Together, TGI
    r"\d \+ \d+ > (\d+)",  # Anthropic
    r"max_(?:model_len|total_tokens) ?= ?(\d+)",  # vLLM
)
_REQUESTED = (r"requested:? (?:a total of |about )?(\d+)\b(?! output)",)
_PROMPT = (
    r"(?:has|contains) (?:at least )?(\d+) input tokens",
    r"(\d+) `inputs` tokens",
    r"(\d+) \+ \d+ > \d",
)


def to_minimum(said: str, sent: int) -> Changes:
    """For a limit on tokens that is below the least which the server takes."""
    if not is_about_allowance(said) or re.search("context", said, re.I):
        return {}
    if least := [int(each) for each in _MINIMUM.findall(said) if int(each) > sent]:
        return {"least_tokens": min(least)}
    return {"least_tokens": SHORT} if sent < SHORT and re.search(r"minimum|too (small|low)", said) else {}


def to_parameter(said: str, body: Json, dialect: Dialect) -> Changes:
    """For a parameter that the request can do without."""

    def named(parameter: str, pattern: str | None = None) -> bool:
        return parameter in body and bool(re.search(pattern or rf"\b{parameter}\b", said, re.I))

    if named("prompt_logprobs"):
        return {"scores": False}
    if named("logprobs", r"log.?prob"):
        return {"top_k": 0}
    for name in SAMPLING:
        if named(name):
            return {"accepts": dialect.accepts - {name}}
    if named("stop"):
        return {"stops": False}
    if named("stream", "stream"):
        return {"streaming": None}
    if thinking := dialect.thinking:
        switched = thinking.least and all(body.get(name) == value for name, value in thinking.least)
        if switched and re.search("reasoning|thinking", said, re.I):
            return {"thinking": replace(thinking, least=(), stops=False)}
        if named("reasoning_effort", "reasoning"):
            return {"thinking": replace(thinking, effort=False)}
    return {}


@dataclass(frozen=True, slots=True)
class Room:
    """The limits that were stated. With none, the server has only said that less would do."""

    reply: int | None = None
    together: int | None = None
    prompt: int | None = None  # the tokens that the prompt has, or has at least


def stated_room(said: str, sent: int) -> Room | None:
    """None unless the refusal may be about the allowance of `sent` tokens."""
    said = re.sub(r"(?<=\d),(?=\d{3}\b)", "", said)
    if affordable := _AFFORDABLE.search(said):
        return Room(reply=int(affordable[1]))
    together, requested, prompt = (_number(each, said) for each in (_TOGETHER, _REQUESTED, _PROMPT))
    if together and requested and requested >= sent and prompt is None:
        return Room(together=together, prompt=requested - sent)
    if not is_about_allowance(said):
        return None
    if together:
        return Room(together=together, prompt=prompt)
    if re.search(r"input|prompt|total", said, re.I):  # then a number in it may be the prompt's
        return Room()
    numbers = map(int, re.findall(r"(?<![\w-])\d{4,7}\b", said))
    return Room(reply=max((each for each in numbers if _PLAUSIBLE_MOST <= each < sent), default=None))


def is_about_allowance(said: str) -> bool:
    return bool(_ALLOWANCE.search(said))


def _number(patterns: tuple[str, ...], said: str) -> int | None:
    return next((int(found[1]) for each in patterns if (found := re.search(each, said, re.I))), None)
