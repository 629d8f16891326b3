"""How a template is told whether its model is to think, and for how long.

The template is rendered with each known switch on and off, so the model's name plays no part. A switch may be
an option, a budget, an effort or a flag in the system message. Where there is none, an empty thought is
written for the model, and the store learns whether it does badly after one.

This covers Qwen3, GLM, SmolLM3, Gemma 4, DeepSeek-V3.1, Granite, Seed-OSS, Mistral and Nemotron. DeepSeek-R1
and gpt-oss always think, and get the empty thought.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, get_args

from mgv_llm.core.protocol.requests import Reasoning

Render = Callable[..., str]
"""`render(messages, **options)`. It adds the generation prompt, unless `add_generation_prompt=False`."""

Options = Mapping[str, Any]
QUESTION = "What is the zq of it?"
_LEVELS: tuple[Reasoning, ...] = get_args(Reasoning)
_BUDGETS: dict[Reasoning, int] = {"low": 1024, "medium": 4096}  # tokens; "high" is left unlimited


@dataclass(frozen=True, slots=True)
class Setting:
    options: Options = field(default_factory=dict)
    flag: str = ""  # words for the system message


@dataclass(frozen=True, slots=True)
class Switch:
    on: Setting
    off: Setting


def trial(render: Render, options: Options, system: str = "", reply: Options | None = None) -> str:
    """The text of one question, and of its reply if there is one; "" if the template refuses."""
    messages: list[Options] = [{"role": "system", "content": system}] if system else []
    messages.append({"role": "user", "content": QUESTION})
    if reply:
        messages.append({"role": "assistant", **reply})
        options = {**options, "add_generation_prompt": False}
    try:
        return render(messages, **options)
    except Exception:  # a template is a program, which may fail in any way on what it does not expect
        return ""


def tail(text: str) -> str:
    """What a trial rendering has after the question."""
    return text.rpartition(QUESTION)[2]


def find_switch(render: Render, source: str) -> Switch | None:
    """The first pair of settings that the template renders differently."""
    pairs: list[tuple[Options, Options]] = [
        *(({name: True}, {name: False}) for name in ("enable_thinking", "thinking", "reasoning")),
        ({"thinking_mode": "enabled"}, {"thinking_mode": "disabled"}),
        ({}, {"thinking_budget": 0}),
        # Some templates copy out any effort, so only a word that the template itself knows will do.
        *(
            ({"reasoning_effort": "high"}, {"reasoning_effort": word})
            for word in ("none", "no_think")
            if _quotes(source, word)
        ),
    ]
    for on, off in pairs:
        if len({trial(render, on), trial(render, off)} - {""}) == 2:
            return Switch(Setting(on), Setting(off))
    if tail(trial(render, {}, "/think")) != tail(trial(render, {}, "/no_think")):
        return Switch(Setting(flag="/think"), Setting(flag="/no_think"))
    if re.search("detailed thinking (?:on|off)", trial(render, {})):
        return Switch(Setting(flag="detailed thinking on"), Setting(flag="detailed thinking off"))
    return None


def find_efforts(render: Render, source: str, on: Options) -> dict[Reasoning, Options]:
    """The options for each length of thought. A level that the template lacks gets the next higher."""
    usual = trial(render, on)
    candidates: tuple[dict[Reasoning, Options], ...] = (
        {level: {"reasoning_effort": level} for level in _LEVELS},
        {level: {"thinking_budget": budget} for level, budget in _BUDGETS.items()},
    )
    for asked in candidates:
        texts = {level: trial(render, {**on, **options}) for level, options in asked.items()}
        # A level that changes how the reply starts does more than set a length.
        taken = [
            level
            for level, text in texts.items()
            if text and tail(text) == tail(usual) and (text != usual or _quotes(source, level))
        ]
        if any(texts[level] != usual for level in taken):
            return {
                level: asked[higher[0]]
                for index, level in enumerate(_LEVELS)
                if (higher := [each for each in _LEVELS[index:] if each in taken])
            }
    return {}


def _quotes(source: str, word: str) -> bool:
    return f"'{word}'" in source or f'"{word}"' in source
