"""Finds out how a model's thinking is controlled. Every provider has a switch of its own."""

from dataclasses import replace

from mgv_llm.backends.protocol.requests import Prompt, Request
from mgv_llm.backends.remote.dialect import SHORT, Parameters, Thinking
from mgv_llm.backends.remote.incoming import IncomingReply
from mgv_llm.backends.remote.trials import COPY, SENTENCE, Trials
from mgv_llm.config.server import StatedAbilities

_SWITCHES: Parameters = (
    ("chat_template_kwargs", {"enable_thinking": False}),  # vLLM, SGLang, llama.cpp
    ("reasoning_effort", "none"),  # OpenAI, Gemini, Ollama
    ("thinking", {"type": "disabled"}),  # DeepSeek, Anthropic
    ("reasoning", {"enabled": False}),  # OpenRouter
    ("enable_thinking", False),  # Alibaba
)
_OTHER_TEMPLATES: Parameters = (("chat_template_kwargs", {"thinking": False, "thinking_budget": 0}),)
_ON: Parameters = (("chat_template_kwargs", {"enable_thinking": True, "thinking": True}),)
_MINIMAL: Parameters = (("reasoning_effort", "minimal"),)
_LOW: Parameters = (("reasoning_effort", "low"),)


def find_thinking(
    trials: Trials, prompt: Prompt, seen: IncomingReply, stated: StatedAbilities | None
) -> Thinking:
    """`seen` is the response to `prompt`. If it shows no thinking, the user has said that there is some."""
    chat = trials.dialect.chat
    found = Thinking(hidden=seen.thought_unseen, opened=chat and (seen.thought_unopened or not seen.thought))
    if not chat:
        return found
    if stated:
        off = tuple((stated.thinking_off or {}).items())
        least = off or (_LOW if stated.reasoning_effort else ())
        return replace(found, least=least, stops=bool(off), effort=stated.reasoning_effort)
    # The user says that it thinks, and it did not: some templates leave thinking off until they are told.
    told = replace(found, on=_ON, opened=False)
    if not seen.thought and trials.ask(Request(prompt, SHORT), thinking=told) is not None:
        unmarked = trials.reading.thought_unopened or not trials.reading.thought
        found = replace(told, opened=unmarked)
    effort = trials.ask(Request(COPY, 1, reasoning="low"), thinking=replace(found, effort=True)) is not None
    found = replace(found, effort=effort, least=_LOW if effort else ())
    # Thinking that the template opens has no mark, and shows only in that the sentence does not come.
    request = Request(replace(COPY if found.opened else prompt, think=False, opening=""), SHORT)

    def stops(switch: Parameters) -> bool | None:
        """None if the switch is refused."""
        if (reply := trials.ask(request, thinking=replace(found, least=switch, stops=True))) is None:
            return None
        text = reply.text.strip(' \n"*')
        return bool(text) and not trials.reading.thought and (not found.opened or text[:9] == SENTENCE[:9])

    # Most servers ignore what they do not know, so that one call tries them all. Refusals cost nothing.
    if (together := stops(_SWITCHES)) is not None:
        if together:
            return replace(found, least=_SWITCHES, stops=True)
        return replace(found, least=_OTHER_TEMPLATES, stops=True) if stops(_OTHER_TEMPLATES) else found
    for switch in (*((each,) for each in _SWITCHES), _MINIMAL):
        if stopped := stops(switch):
            return replace(found, least=switch, stops=True)
    return replace(found, least=_MINIMAL) if stopped is not None else found
