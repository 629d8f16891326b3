"""Finds out what a server can do by trying it, since none says and many ignore what they do not know.

Without running token counts in a stream, a failing attempt runs to its end, since only then is its cost
known. The exception is a server that continues replies and needs no key: that is taken to be the user's own,
where an exact bill matters less. Where log-probabilities change with the temperature, they are used only from
calls whose sampling leaves them as they are.
"""

import contextlib
import os
import re
import time
from dataclasses import replace
from pathlib import Path
from threading import Event

import platformdirs
from pydantic import ConfigDict, TypeAdapter

from mgv_llm.backends.remote.client import Client, Json
from mgv_llm.backends.remote.dialect import LEAST_BUDGET, SAMPLING, SHORT, Dialect, Thinking, budget_of
from mgv_llm.backends.remote.exchange import COPY, SENTENCE, Calls
from mgv_llm.backends.remote.faults import Fault, is_refusal
from mgv_llm.backends.remote.identity import Identity, Listed, choose_model, identify
from mgv_llm.backends.remote.incoming import IncomingReply
from mgv_llm.backends.remote.raw import ROUTES, LlamaRoute, RawRoute
from mgv_llm.core.config.server import StatedAbilities
from mgv_llm.core.protocol.requests import TOP_K, Prompt, Request
from mgv_llm.core.protocol.stops import END_THINK, THINK
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError

_OPENING, _NEXT = "The quick brown fox jumps over the", " la"
_OPEN_QUESTION = Prompt("Name any animal.")  # no token is certain, so that temperature shows
# Some models think only when a question needs it.
_PUZZLE = Prompt("Which is the smallest prime above 200 whose digits add up to 13? Think step by step.")
_ADDRESS_HINT = "; check the address, which ends in /v1 for most servers and in /openai/v1 for Azure"
_REMEMBERED = 24 * 3600  # seconds
# A dialect, the maker of its raw route if it has one, and the reply by which the template was read.
_FINDINGS = TypeAdapter(tuple[Dialect, str, str], config=ConfigDict(arbitrary_types_allowed=True))
_BASICS = (*SAMPLING, "system")
_CONTINUING: tuple[Json, ...] = ({"continue_final_message": True, "add_generation_prompt": False}, {})
_STREAMING: tuple[Json, ...] = (
    {"stream_options": {"include_usage": True, "continuous_usage_stats": True}, "timings_per_token": True},
    {"stream_options": {"include_usage": True}},
    {},
)
# Every provider has a switch of its own for thinking.
_OFF: Json = {
    "chat_template_kwargs": {"enable_thinking": False},  # vLLM, SGLang, llama.cpp
    "reasoning_effort": "none",  # OpenAI, Gemini, Ollama
    "thinking": {"type": "disabled"},  # DeepSeek, Anthropic
    "reasoning": {"enabled": False},  # OpenRouter
    "enable_thinking": False,  # Alibaba
}
_OFF_IN_OTHER_TEMPLATES: Json = {"chat_template_kwargs": {"thinking": False, "thinking_budget": 0}}
_ON: Json = {
    "chat_template_kwargs": {"enable_thinking": True, "thinking": True},
    "reasoning_effort": "medium",
    "reasoning": {"enabled": True},
    "enable_thinking": True,
    "thinking": {"type": "enabled"},
}
_BUDGET = budget_of(LEAST_BUDGET)
_ADAPTIVE = {"thinking": {"type": "adaptive"}}  # the later Claude models
_BUDGETS = {"vllm": "thinking_token_budget", "llamacpp": "reasoning_budget_tokens"}
_MINIMAL, _LOW, _MEDIUM = ({"reasoning_effort": level} for level in ("minimal", "low", "medium"))


def survey(client: Client, model: str | None, thinks: bool | None) -> tuple[Dialect, Identity]:
    """How to speak to the server, and who answers. Raises MGVError if it cannot serve the model at all."""
    try:
        listed, stated = choose_model(client, model), client.settings.abilities
        calls = Calls(client, Dialect(listed.called), Event())
        _find_endpoint(calls, listed)
        first, maker = calls.reading, str(listed.entry.get("owned_by", ""))
        if first.last.get("provider") or "supported_parameters" in listed.entry:
            maker = "openrouter"
        elif "ollama" in str(first.last.get("system_fingerprint")):
            maker = "ollama"
        calls.keep(frame=first.usage().prompt, maker=maker)
        if stated:
            if thinks or first.thought or (thinks is None and stated.thinking_on):
                calls.keep(thinking=find_thinking(calls, _PUZZLE, first, stated))
            calls.keep(accepts=frozenset(_BASICS if stated.sampling else ["system"]), top_k=stated.logprobs)
        else:
            _recall_or_find(calls, listed, first, thinks)
        calls.keep(free=(client.is_own or maker == "ollama") and not client.settings.prices)
    except Fault as fault:
        raise MGVError(str(fault)) from None
    return calls.dialect, identify(client, listed, str(first.last.get("model") or ""), calls.dialect)


def _recall_or_find(calls: Calls, listed: Listed, first: IncomingReply, thinks: bool | None) -> None:
    """The findings hold for a day, as long as the server answers two short calls just as it did."""
    calls.trial(Request(_OPEN_QUESTION, 1, temperature=1.0), top_k=2, accepts=frozenset(["temperature"]))
    client, listed_tokens = calls.client, [len(each.top) for each in calls.reading.positions[:1]]
    answers = (first.last.get("model"), first.thought, listed_tokens)
    weights = [listed.entry.get(field) for field in ("root", "meta", "max_model_len")]
    # A provider's fingerprint changes from call to call.
    build = None if client.address.provider else first.last.get("system_fingerprint")
    server = (client.is_started or client.address.place, client.is_own, build, repr(calls.dialect))
    folder = os.environ.get("MGV_CACHE") or platformdirs.user_cache_dir("mgv-llm")
    path = Path(folder, "servers", f"{digest(server, weights, answers, thinks)}.json")
    with contextlib.suppress(OSError, ValueError, Fault):
        if time.time() - path.stat().st_mtime < _REMEMBERED:
            dialect, route, written = _FINDINGS.validate_json(path.read_bytes())
            raw = ROUTES[route](client, dialect.model).opened(written, thinks) if route else None
            calls.dialect = replace(dialect, raw=raw)
            return
    _find_all(calls, first, thinks)
    raw = calls.dialect.raw
    found = (replace(calls.dialect, raw=None), raw.maker if raw else "", raw.written if raw else "")
    with contextlib.suppress(OSError):  # without a cache, the trials are only made again
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(_FINDINGS.dump_json(found))


def _find_all(calls: Calls, first: IncomingReply, thinks: bool | None) -> None:
    dormant = None
    if not _find_raw(calls, first, thinks):
        if thinks is not False and not first.thought and calls.dialect.chat:
            dormant = _find_dormant(calls)
        if (thinks or first.thought) and not dormant:
            calls.keep(thinking=find_thinking(calls, _PUZZLE, first, None))
    _find_basics(calls)
    if calls.client.is_started and calls.dialect.maker == "llamacpp":
        calls.keep(top_k=TOP_K)  # a trial could miss them, since it lists none for half a character
    else:
        _find_logprobs(calls)
    if dormant:  # OpenAI and Anthropic take sampling settings from some models only while thinking is off
        request = Request(COPY, LEAST_BUDGET + SHORT if dormant.budgeted else 1, temperature=0.5, top_p=0.9)
        calls.keep(thinking=replace(dormant, unsampled=calls.trial(request, thinking=dormant) is None))
    _find_continuing(calls)
    _find_stops(calls)
    _find_streaming(calls, first.counted, own=calls.client.is_own and calls.dialect.continuing is not None)


def _find_endpoint(calls: Calls, listed: Listed) -> None:
    ways = [(True, "max_tokens"), (True, "max_completion_tokens"), (False, "max_tokens")]
    for chat, limit in ways[2:] if calls.client.address.completions_only else ways:
        if calls.adopt(Request(_PUZZLE, SHORT), chat=chat, limit=limit):
            return
        if calls.refusals[-1].status in (401, 403):
            raise calls.refusals[-1]
    telling = min(calls.refusals, key=lambda fault: fault.status == 404)
    lost = telling.status == 404 and not (listed.entry or listed.doubt)
    hint = _ADDRESS_HINT if lost or re.search("api.version", telling.said, re.I) else ""
    failure = listed.doubt or f"cannot use '{listed.model}' at {calls.client.address}"
    raise MGVError(f"{failure}; {telling}{hint}")


def _find_basics(calls: Calls) -> None:
    request = Request(replace(COPY, system="Be brief."), 1, temperature=0.5, top_p=0.9, seed=1)
    if calls.adopt(request, accepts=frozenset(_BASICS)):
        return
    if not calls.trial(Request(COPY, 1)):  # it has a minimum, and does not say so
        calls.keep(least_tokens=SHORT)
    for name in _BASICS:
        calls.adopt(request, accepts=calls.dialect.accepts | {name})


def _find_raw(calls: Calls, first: IncomingReply, thinks: bool | None) -> bool:
    """Turn to raw completions if the server renders a prompt with just as many tokens as the chat had."""
    client, chat, known = calls.client, calls.dialect, calls.dialect.maker in ROUTES
    if not chat.chat or client.address.provider:
        return False

    def renders(route: RawRoute) -> bool:
        """A server that is not known to have the route may fail on it in any way."""
        futile = is_refusal if known else lambda fault, failures: True
        with contextlib.suppress(Fault):
            return bool(client.persist(lambda _: route.render(_PUZZLE.as_messages()), futile=futile))
        return False

    kinds = [ROUTES[chat.maker]] if known else [LlamaRoute, RawRoute]
    route = next(filter(renders, (kind(client, chat.model) for kind in kinds)), None)
    reply = route and calls.trial(Request(_PUZZLE, SHORT), chat=False, raw=route, limit="max_tokens")
    if not (route and reply) or reply.usage.prompt != first.usage().prompt:
        return False
    template = route.opened(calls.reading.written, thinks).template
    if not template or (first.thought and not route.shows_thought) or not (template.thinks or route.streams):
        return False  # its markers are unknown, or the chat route serves it better
    thinking = Thinking(stops=True, effort=template.has_efforts) if template.thinks else None
    calls.keep(chat=False, raw=route, limit="max_tokens", thinking=thinking)
    return True


def _find_logprobs(calls: Calls) -> None:
    """They are tried with thinking off, as for a glance, and on a chat route with it on as well."""

    def first_logprobs(request: Request | None = None) -> list[float]:
        if request:
            calls.trial(request)
        return [logprob for position in calls.reading.positions[:1] for _, logprob in position.top[:5]]

    dialect = calls.dialect
    if (reply := calls.trial(Request(COPY, 1, score=SENTENCE), scores=True)) and reply.scored:
        calls.keep(scores=True)
    # A thinking part's first token is a marker, for which a server may list nothing.
    tokens = 4 if dialect.thinking else 1
    quick = Request(replace(_OPEN_QUESTION, think=False), tokens, temperature=1.0, needs_signals=True)
    is_accepted = any(calls.adopt(quick, top_k=top_k) for top_k in (TOP_K, 10, 5, 2))
    # Some servers give the chosen token 0 and all others -9999, which would make every answer certain.
    if not is_accepted or not any(len(position.top) > 1 for position in calls.reading.positions):
        calls.keep(top_k=0)
        return
    greedy = sampled = True
    both = dialect.chat and dialect.thinking and dialect.thinking.stops
    for neutral in (quick, replace(quick, prompt=_OPEN_QUESTION))[: 2 if both else 1]:
        raw = first_logprobs(None if neutral is quick else neutral)
        greedy &= _alike(raw, first_logprobs(replace(neutral, temperature=0.0)))
        sampled &= _alike(raw, first_logprobs(replace(neutral, temperature=0.4, top_p=0.5)))
    calls.keep(raw_greedy=greedy, raw_sampled=sampled)


def _find_continuing(calls: Calls) -> None:
    """A hosted API takes a last assistant message too, but closes it and starts another turn."""
    if not calls.dialect.chat:
        calls.keep(continuing={})
        return
    if calls.dialect.thinking:  # servers disagree on what an opening means inside a thinking part
        return
    bare = calls.trial(Request(COPY, 1))
    for options in _CONTINUING:
        opened = calls.trial(Request(replace(COPY, opening="A"), 1), continuing=options)
        # A new turn would add the template's tokens to the one of the opening.
        if not (bare and opened) or opened.usage.prompt - bare.usage.prompt > 2:
            continue
        reply = calls.trial(Request(replace(COPY, opening=_OPENING), 3), continuing=options)
        if reply and reply.text.startswith(_NEXT):
            calls.keep(continuing=options)
            return


def _find_stops(calls: Calls) -> None:
    """Whoever carries on from a stop string must know which one it was, and that it was not the end."""
    if calls.dialect.thinking and not calls.dialect.raw:
        return
    request = Request(replace(COPY, opening=_OPENING, think=False), 3, stop=(_NEXT.strip(),))
    if calls.trial(request, stops=True) and (calls.reading.named_stop or calls.dialect.continuing is None):
        calls.keep(stops=True)


def _find_streaming(calls: Calls, counts: bool, own: bool) -> None:
    """A stream is used if it loses no signal and no count, and is hung up on only if that loses none."""
    dialect = calls.dialect
    if dialect.raw and not dialect.raw.streams:
        return
    hidden = dialect.thinking is not None and dialect.thinking.hidden
    prompt = replace(COPY, opening=_OPENING, think=not hidden)
    request = Request(prompt, 4, temperature=1.0, stop=("\n\n\n",), needs_signals=True)
    for options in _STREAMING[:2] if counts and not own else _STREAMING:
        if reply := calls.trial(request, streaming=options, hangs_up=True):
            seen, any_count = calls.reading, own or not counts
            if not seen.whole and (reply.tokens or not dialect.top_k) and (seen.counted or any_count):
                calls.keep(streaming=options, hangs_up=(seen.counts_as_it_goes or any_count) and not hidden)
            return


def _alike(one: list[float], other: list[float]) -> bool:
    """Loosely, because caching and batching move the logits of a quantized model."""
    return len(one) == len(other) and all(abs(a - b) < 0.2 - 0.2 * a for a, b in zip(one, other, strict=True))


def _find_dormant(calls: Calls) -> Thinking | None:
    """How to make a model think that did not think about the puzzle by itself. None if nothing does."""
    together = Thinking(on=_ON | _BUDGET)
    # Most servers ignore what they do not know, so that one call tries them all.
    if calls.trial(Request(_PUZZLE, SHORT), thinking=together) is not None and not calls.reading.thought:
        return None
    for switch in (*_one_by_one(_ON), _BUDGET):
        found, understood = Thinking(on=switch), False
        reply = calls.trial(Request(_PUZZLE, SHORT), thinking=found)
        # Anthropic hides a thought, and its least budget is more than a trial may have. Its refusals tell.
        said = "" if reply else calls.refusals[-1].said
        if switch is _BUDGET and "adaptive" in said:
            found, understood = Thinking(on=_ADAPTIVE), True
            reply = calls.trial(Request(COPY, SHORT), thinking=found)
        elif "budget_tokens" in said:
            understood = switch is _BUDGET
            reply = calls.trial(Request(COPY, LEAST_BUDGET + SHORT), thinking=found)
        if reply and (calls.reading.thought or understood):
            opened = calls.reading.thought_unopened
            hidden = not opened and THINK not in reply.text
            found = replace(found, budgeted=found.on is _BUDGET, hidden=hidden, opened=opened)
            return _with_controls(calls, _PUZZLE, found, dormant=True)
    return None


def find_thinking(
    calls: Calls, prompt: Prompt, seen: IncomingReply, stated: StatedAbilities | None
) -> Thinking:
    """`seen` is the response to `prompt`. If it shows no thinking, the user has said that there is some."""
    chat = calls.dialect.chat
    found = Thinking(hidden=seen.thought_unseen, opened=chat and (seen.thought_unopened or not seen.thought))
    if not chat:
        return found
    if stated:
        off, effort = stated.thinking_off or {}, stated.reasoning_effort
        on: Json = stated.thinking_on or (_MEDIUM if effort and not seen.thought else {})
        if on and not seen.thought:  # it thinks only when it is told to, and may not show it
            return Thinking(least=off, stops=True, effort=effort, hidden=True, on=on)
        return replace(found, on=on, least=off or (_LOW if effort else {}), stops=bool(off), effort=effort)
    if not seen.thought:  # and no switch showed a thought, so it gets the usual ones that it takes
        for switch in _one_by_one(_ON)[:2]:
            told = replace(found, on=found.on | switch)
            if calls.trial(Request(prompt, 1), thinking=told) is not None:
                found = told
        found = replace(found, opened="chat_template_kwargs" in found.on)
    return _with_controls(calls, prompt, found, dormant=False)


def _with_controls(calls: Calls, prompt: Prompt, found: Thinking, dormant: bool) -> Thinking:
    """Find the server's control of effort, and the switch that stops the model from thinking."""
    effort = calls.trial(Request(COPY, 1, reasoning="low"), thinking=replace(found, effort=True)) is not None
    found = replace(found, effort=effort, least=_LOW if effort and not dormant else {}, stops=dormant)
    if budget := _BUDGETS.get(calls.dialect.maker):  # it counts only if it really ends a thought of one token
        reply = calls.trial(Request(prompt, SHORT), thinking=replace(found, on=found.on | {budget: 1}))
        found = replace(found, budget=budget if reply and END_THINK in reply.text else "")
    # Thinking that the template opens has no mark, and shows only in that the sentence does not come.
    request = Request(replace(COPY if found.opened else prompt, think=False, opening=""), SHORT)

    def stops(switch: Json) -> bool | None:
        """None if the switch is refused."""
        if (reply := calls.trial(request, thinking=replace(found, least=switch, stops=True))) is None:
            return None
        text = reply.text.strip(' \n"*')
        return bool(text) and not calls.reading.thought and (not found.opened or text[:9] == SENTENCE[:9])

    # Most servers ignore what they do not know, so that one call tries them all. Refusals cost nothing.
    if (together := stops(_OFF)) is True:
        return replace(found, least=_OFF, stops=True)
    for switch in [*_one_by_one(_OFF), _MINIMAL] if together is None else [_OFF_IN_OTHER_TEMPLATES]:
        if stopped := stops(switch):
            return replace(found, least=switch, stops=True)
    takes_minimal = together is None and stopped is not None
    return replace(found, least=_MINIMAL) if takes_minimal and not dormant else found


def _one_by_one(switches: Json) -> list[Json]:
    return [{name: value} for name, value in switches.items()]
