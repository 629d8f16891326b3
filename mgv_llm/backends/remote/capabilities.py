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

from mgv_llm.backends.remote.client import Client
from mgv_llm.backends.remote.dialect import LEAST_BUDGET, SAMPLING, SHORT, Dialect, Parameters, Thinking
from mgv_llm.backends.remote.faults import Fault, is_refusal
from mgv_llm.backends.remote.identity import Identity, Listed, choose_model, identify
from mgv_llm.backends.remote.incoming import IncomingReply
from mgv_llm.backends.remote.raw import ROUTES, LlamaRoute, RawRoute
from mgv_llm.backends.remote.retrying import persist
from mgv_llm.backends.remote.thinking_switch import find_dormant, find_thinking
from mgv_llm.backends.remote.trials import COPY, SENTENCE, Trials
from mgv_llm.core.protocol.requests import TOP_K, Prompt, Request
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
_CONTINUING: tuple[Parameters, ...] = (
    (("continue_final_message", True), ("add_generation_prompt", False)),
    (),
)
_STREAMING: tuple[Parameters, ...] = (
    (
        ("stream_options", {"include_usage": True, "continuous_usage_stats": True}),
        ("timings_per_token", True),
    ),
    (("stream_options", {"include_usage": True}),),
    (),
)


def survey(client: Client, model: str | None, thinks: bool | None) -> tuple[Dialect, Identity]:
    """How to speak to the server, and who answers. Raises MGVError if it cannot serve the model at all."""
    try:
        listed, stated = choose_model(client, model), client.settings.abilities
        trials = Trials(client, Dialect(listed.called), Event())
        _find_endpoint(trials, client, listed)
        first = trials.reading
        trials.keep(frame=first.usage().prompt, maker=_maker(listed, first))
        if stated:
            if thinks or first.thought or (thinks is None and stated.thinking_on):
                trials.keep(thinking=find_thinking(trials, _PUZZLE, first, stated))
            trials.keep(accepts=frozenset(_BASICS if stated.sampling else ["system"]), top_k=stated.logprobs)
        else:
            _recall_or_find(trials, client, listed, first, thinks)
        trials.keep(free=(client.is_own or trials.dialect.maker == "ollama") and not client.settings.prices)
    except Fault as fault:
        raise MGVError(str(fault)) from None
    return trials.dialect, identify(client, listed, first.model, trials.dialect)


def _maker(listed: Listed, first: IncomingReply) -> str:
    if first.provider or "supported_parameters" in listed.entry:
        return "openrouter"
    return "ollama" if "ollama" in first.fingerprint else str(listed.entry.get("owned_by", ""))


def _recall_or_find(
    trials: Trials, client: Client, listed: Listed, first: IncomingReply, thinks: bool | None
) -> None:
    """The findings hold for a day, as long as the server answers two short calls just as it did."""
    trials.ask(Request(_OPEN_QUESTION, 1, temperature=1.0), top_k=2, accepts=frozenset(["temperature"]))
    answers = (first.model, first.thought, [len(each.top) for each in trials.reading.positions[:1]])
    weights = [listed.entry.get(field) for field in ("root", "meta", "max_model_len")]
    build = None if client.address.provider else first.fingerprint  # a provider's changes from call to call
    server = (client.is_started or client.address.place, client.is_own, build, repr(trials.dialect))
    folder = os.environ.get("MGV_CACHE") or platformdirs.user_cache_dir("mgv-llm")
    path = Path(folder, "servers", f"{digest(server, weights, answers, thinks)}.json")
    with contextlib.suppress(OSError, ValueError, Fault):
        if time.time() - path.stat().st_mtime < _REMEMBERED:
            dialect, route, written = _FINDINGS.validate_json(path.read_bytes())
            raw = _opened(ROUTES[route](client, dialect.model), client, written, thinks) if route else None
            trials.dialect = replace(dialect, raw=raw)
            return
    _find_all(trials, client, first, thinks)
    raw = trials.dialect.raw
    found = (replace(trials.dialect, raw=None), raw.maker if raw else "", raw.written if raw else "")
    with contextlib.suppress(OSError):  # without a cache, the trials are only made again
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(_FINDINGS.dump_json(found))


def _find_all(trials: Trials, client: Client, first: IncomingReply, thinks: bool | None) -> None:
    dormant = None
    if not _find_raw(trials, client, first, thinks):
        if thinks is not False and not first.thought and trials.dialect.chat:
            dormant = find_dormant(trials, _PUZZLE)
        if (thinks or first.thought) and not dormant:
            trials.keep(thinking=find_thinking(trials, _PUZZLE, first, None))
    _find_basics(trials)
    if client.is_started and trials.dialect.maker == "llamacpp":
        trials.keep(top_k=TOP_K)  # a trial could miss them, since it lists none for half a character
    else:
        _find_logprobs(trials)
    if dormant:
        _find_sampling_in_thought(trials, dormant)
    _find_continuing(trials)
    _find_stops(trials)
    _find_streaming(trials, first.counted, own=client.is_own and trials.dialect.continuing is not None)


def _find_endpoint(trials: Trials, client: Client, listed: Listed) -> None:
    ways = [(True, "max_tokens"), (True, "max_completion_tokens"), (False, "max_tokens")]
    for chat, limit in ways[2:] if client.address.completions_only else ways:
        if trials.adopt(Request(_PUZZLE, SHORT), chat=chat, limit=limit):
            return
        if trials.refusals[-1].status in (401, 403):
            raise trials.refusals[-1]
    telling = min(trials.refusals, key=lambda fault: fault.status == 404)
    lost = telling.status == 404 and not (listed.entry or listed.doubt)
    hint = _ADDRESS_HINT if lost or re.search("api.version", telling.said, re.I) else ""
    failure = listed.doubt or f"cannot use '{listed.model}' at {client.address}"
    raise MGVError(f"{failure}; {telling}{hint}")


def _find_basics(trials: Trials) -> None:
    request = Request(replace(COPY, system="Be brief."), 1, temperature=0.5, top_p=0.9, seed=1)
    if trials.adopt(request, accepts=frozenset(_BASICS)):
        return
    if not trials.ask(Request(COPY, 1)):  # it has a minimum, and does not say so
        trials.keep(least_tokens=SHORT)
    for name in _BASICS:
        trials.adopt(request, accepts=trials.dialect.accepts | {name})


def _find_raw(trials: Trials, client: Client, first: IncomingReply, thinks: bool | None) -> bool:
    """Turn to raw completions if the server renders a prompt with just as many tokens as the chat had."""
    chat, known = trials.dialect, trials.dialect.maker in ROUTES
    if not chat.chat or client.address.provider:
        return False

    def renders(route: RawRoute) -> bool:
        """A server that is not known to have the route may fail on it in any way."""
        futile = is_refusal if known else lambda fault, failures: True
        with contextlib.suppress(Fault):
            return bool(
                persist(lambda _: route.render(_PUZZLE.as_messages()), client, Event(), futile=futile)
            )
        return False

    kinds = [ROUTES[chat.maker]] if known else [LlamaRoute, RawRoute]
    route = next(filter(renders, (kind(client, chat.model) for kind in kinds)), None)
    reply = route and trials.ask(Request(_PUZZLE, SHORT), chat=False, raw=route, limit="max_tokens")
    if not (route and reply) or reply.usage.prompt != first.usage().prompt:
        return False
    template = _opened(route, client, trials.reading.written, thinks).template
    if not template or (first.thought and not route.shows_thought) or not (template.thinks or route.streams):
        return False  # its markers are unknown, or the chat route serves it better
    thinking = Thinking(stops=True, effort=template.has_efforts) if template.thinks else None
    trials.keep(chat=False, raw=route, limit="max_tokens", thinking=thinking)
    return True


def _opened(route: RawRoute, client: Client, written: str, thinks: bool | None) -> RawRoute:
    persist(lambda _: route.read_template(written, thinks), client, Event(), futile=is_refusal)
    return route


def _find_logprobs(trials: Trials) -> None:
    """They are tried with thinking off, as for a glance, and on a chat route with it on as well."""

    def first_logprobs(request: Request | None = None) -> list[float]:
        if request:
            trials.ask(request)
        return [logprob for position in trials.reading.positions[:1] for _, logprob in position.top[:5]]

    dialect = trials.dialect
    if (reply := trials.ask(Request(COPY, 1, score=SENTENCE), scores=True)) and reply.scored:
        trials.keep(scores=True)
    # A thinking part's first token is a marker, for which a server may list nothing.
    tokens = 4 if dialect.thinking else 1
    quick = Request(replace(_OPEN_QUESTION, think=False), tokens, temperature=1.0, needs_signals=True)
    if not any(trials.adopt(quick, top_k=top_k) for top_k in (TOP_K, 10, 5, 2)):
        return
    # Some servers give the chosen token 0 and all others -9999, which would make every answer certain.
    if not any(len(position.top) > 1 for position in trials.reading.positions):
        trials.keep(top_k=0)
        return
    greedy = sampled = True
    both = dialect.chat and dialect.thinking and dialect.thinking.stops
    for neutral in (quick, replace(quick, prompt=_OPEN_QUESTION))[: 2 if both else 1]:
        raw = first_logprobs(None if neutral is quick else neutral)
        greedy &= _alike(raw, first_logprobs(replace(neutral, temperature=0.0)))
        sampled &= _alike(raw, first_logprobs(replace(neutral, temperature=0.4, top_p=0.5)))
    trials.keep(raw_greedy=greedy, raw_sampled=sampled)


def _find_sampling_in_thought(trials: Trials, thinking: Thinking) -> None:
    """OpenAI and Anthropic take sampling settings from some models only while their thinking is off."""
    request = Request(COPY, LEAST_BUDGET + SHORT if thinking.budgeted else 1, temperature=0.5, top_p=0.9)
    trials.keep(thinking=replace(thinking, unsampled=trials.ask(request, thinking=thinking) is None))


def _find_continuing(trials: Trials) -> None:
    """A hosted API takes a last assistant message too, but closes it and starts another turn."""
    if not trials.dialect.chat:
        trials.keep(continuing=())
        return
    if trials.dialect.thinking:  # servers disagree on what an opening means inside a thinking part
        return
    bare = trials.ask(Request(COPY, 1))
    for options in _CONTINUING:
        opened = trials.ask(Request(replace(COPY, opening="A"), 1), continuing=options)
        # A new turn would add the template's tokens to the one of the opening.
        if not (bare and opened) or opened.usage.prompt - bare.usage.prompt > 2:
            continue
        reply = trials.ask(Request(replace(COPY, opening=_OPENING), 3), continuing=options)
        if reply and reply.text.removeprefix(_OPENING).startswith(_NEXT):
            trials.keep(continuing=options, echoes=reply.text.startswith(_OPENING))
            return


def _find_stops(trials: Trials) -> None:
    """Whoever carries on from a stop string must know which one it was, and that it was not the end."""
    if trials.dialect.thinking and not trials.dialect.raw:
        return
    request = Request(replace(COPY, opening=_OPENING, think=False), 3, stop=(_NEXT.strip(),))
    if trials.ask(request, stops=True) and (trials.reading.named_stop or trials.dialect.continuing is None):
        trials.keep(stops=True)


def _find_streaming(trials: Trials, counts: bool, own: bool) -> None:
    """A stream is used if it loses no signal and no count, and is hung up on only if that loses none."""
    dialect = trials.dialect
    if dialect.raw and not dialect.raw.streams:
        return
    hidden = dialect.thinking is not None and dialect.thinking.hidden
    prompt = replace(COPY, opening=_OPENING, think=not hidden)
    request = Request(prompt, 4, temperature=1.0, stop=("\n\n\n",), needs_signals=True)
    for options in _STREAMING[:2] if counts and not own else _STREAMING:
        if reply := trials.ask(request, streaming=options, hangs_up=True):
            seen = trials.reading
            echoed = dialect.echoes and reply.text.startswith(_OPENING)
            any_count = own or not counts
            if (
                (reply.tokens or not dialect.top_k)
                and (seen.counted or any_count)
                and not (echoed or seen.whole)
            ):
                trials.keep(streaming=options, hangs_up=(seen.counts_as_it_goes or any_count) and not hidden)
            return


def _alike(one: list[float], other: list[float]) -> bool:
    """Loosely, because caching and batching move the logits of a quantized model."""
    return len(one) == len(other) and all(abs(a - b) < 0.2 - 0.2 * a for a, b in zip(one, other, strict=True))
