"""Finds out how a model's thinking is controlled. Every provider has a switch of its own."""

from dataclasses import replace

from mgv_llm.backends.remote.dialect import LEAST_BUDGET, SHORT, Parameters, Thinking, budget_of
from mgv_llm.backends.remote.incoming import IncomingReply
from mgv_llm.backends.remote.trials import COPY, SENTENCE, Trials
from mgv_llm.core.config.server import StatedAbilities
from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.core.protocol.stops import END_THINK, THINK

_SWITCHES: Parameters = (
    ("chat_template_kwargs", {"enable_thinking": False}),  # vLLM, SGLang, llama.cpp
    ("reasoning_effort", "none"),  # OpenAI, Gemini, Ollama
    ("thinking", {"type": "disabled"}),  # DeepSeek, Anthropic
    ("reasoning", {"enabled": False}),  # OpenRouter
    ("enable_thinking", False),  # Alibaba
)
_OTHER_TEMPLATES: Parameters = (("chat_template_kwargs", {"thinking": False, "thinking_budget": 0}),)
_ON: Parameters = (("chat_template_kwargs", {"enable_thinking": True, "thinking": True}),)
_MEDIUM: Parameters = (("reasoning_effort", "medium"),)
_BUDGET = budget_of(LEAST_BUDGET)
_ON_SWITCHES: tuple[Parameters, ...] = (
    _ON,  # vLLM, SGLang, llama.cpp
    _MEDIUM,  # OpenAI, Gemini, Ollama
    (("reasoning", {"enabled": True}),),  # OpenRouter
    (("enable_thinking", True),),  # Alibaba
    (("thinking", {"type": "enabled"}),),  # DeepSeek, Z.ai
)
_ADAPTIVE: Parameters = (("thinking", {"type": "adaptive"}),)  # the later Claude models
_BUDGETS = {"vllm": "thinking_token_budget", "llamacpp": "reasoning_budget_tokens"}
_MINIMAL: Parameters = (("reasoning_effort", "minimal"),)
_LOW: Parameters = (("reasoning_effort", "low"),)


def find_dormant(trials: Trials, prompt: Prompt) -> Thinking | None:
    """How to make a model think that did not think about `prompt` by itself. None if nothing does."""
    together = Thinking(on=tuple(each for switch in (*_ON_SWITCHES, _BUDGET) for each in switch))
    # Most servers ignore what they do not know, so that one call tries them all.
    if trials.ask(Request(prompt, SHORT), thinking=together) is not None and not trials.reading.thought:
        return None
    for switch in (*_ON_SWITCHES, _BUDGET):
        found, understood = Thinking(on=switch), False
        reply = trials.ask(Request(prompt, SHORT), thinking=found)
        # Anthropic hides a thought, and its least budget is more than a trial may have. Its refusals tell.
        said = "" if reply else trials.refusals[-1].said
        if switch is _BUDGET and "adaptive" in said:
            found, understood = Thinking(on=_ADAPTIVE), True
            reply = trials.ask(Request(COPY, SHORT), thinking=found)
        elif "budget_tokens" in said:
            understood = switch is _BUDGET
            reply = trials.ask(Request(COPY, LEAST_BUDGET + SHORT), thinking=found)
        if reply and (trials.reading.thought or understood):
            opened = trials.reading.thought_unopened
            hidden = not opened and THINK not in reply.text
            found = replace(found, budgeted=found.on is _BUDGET, hidden=hidden, opened=opened)
            return _with_controls(trials, prompt, found, dormant=True)
    return None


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
        on: Parameters = tuple((stated.thinking_on or {}).items())
        on = on or (_MEDIUM if stated.reasoning_effort and not seen.thought else ())
        if on and not seen.thought:  # it thinks only when it is told to, and may not show it
            found = Thinking(hidden=True, stops=True)
            return replace(found, on=on, least=off, effort=stated.reasoning_effort)
        return replace(found, on=on, least=least, stops=bool(off), effort=stated.reasoning_effort)
    if not seen.thought:  # and no switch showed a thought, so it gets the usual ones that it takes
        for switch in (_ON, _MEDIUM):
            told = replace(found, on=(*found.on, *switch))
            if trials.ask(Request(prompt, 1), thinking=told) is not None:
                found = told
        found = replace(found, opened=_ON[0] in found.on)
    return _with_controls(trials, prompt, found, dormant=False)


def _find_budget(trials: Trials, prompt: Prompt, found: Thinking) -> str:
    """The parameter under which a thought of one token really ends, or "" if there is none."""
    if not (name := _BUDGETS.get(trials.dialect.maker)):
        return ""
    reply = trials.ask(Request(prompt, SHORT), thinking=replace(found, on=(*found.on, (name, 1))))
    return name if reply and END_THINK in reply.text else ""


def _with_controls(trials: Trials, prompt: Prompt, found: Thinking, dormant: bool) -> Thinking:
    """Find the server's control of effort, and the switch that stops the model from thinking."""
    effort = trials.ask(Request(COPY, 1, reasoning="low"), thinking=replace(found, effort=True)) is not None
    found = replace(found, effort=effort, least=_LOW if effort and not dormant else (), stops=dormant)
    found = replace(found, budget=_find_budget(trials, prompt, found))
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
    return replace(found, least=_MINIMAL) if stopped is not None and not dormant else found
