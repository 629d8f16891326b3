"""The backend for an OpenAI-compatible server, which keeps up with what the server turns out to do."""

import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from queue import Empty, SimpleQueue
from threading import Event, Lock, Thread
from typing import Any

from mgv_llm.backends.notices import Notices
from mgv_llm.backends.remote.address import read_address
from mgv_llm.backends.remote.capabilities import find_thinking, survey
from mgv_llm.backends.remote.client import Client
from mgv_llm.backends.remote.dialect import SHORT, Dialect, wants_signals
from mgv_llm.backends.remote.exchange import NO_REPLY, Calls, Exchange
from mgv_llm.backends.remote.faults import Cause, Fault
from mgv_llm.backends.remote.incoming import IncomingReply
from mgv_llm.backends.remote.pace import LAST_CALLS, Abandoned
from mgv_llm.core.config import Config
from mgv_llm.core.protocol.requests import Abilities, Reply, Request, Response, Sampling
from mgv_llm.core.protocol.stops import is_thinking
from mgv_llm.errors import BackendError

_POLL_SECONDS = 0.02  # the longest that a new problem waits for the thread that polls
_IDLE_SECONDS = 0.5  # for which a thread waits for its next request
_FEWEST_WORDS = 200  # a shorter prompt fits any context
_LONG = 3000  # characters, from which a prompt may fill the smallest usual context
_ROUND, _NEAR = 1024, 4  # a prompt is cut to the context or to half of it, give or take a few tokens
_PADDING = "one two three "
_NO_LOGPROBS = "the server gives no log-probabilities, so confidence rests on agreement and checks alone"
_NO_SCORES = "the server gives no prompt log-probabilities, so the reasoning utility is missing"
_BY_EFFORT = (
    "this server cannot pause a thought, so each is given the effort that the store has found worth its cost"
)
_UNMONITORED = (
    "this server can neither pause a thought nor be told how long to think, so each runs to its end"
)
_UNCACHED = (
    "the server reports no cached tokens for a thought that it continues, so each pause counts as a whole "
    "prompt; start vLLM with --enable-prompt-tokens-details, or SGLang with --enable-cache-report"
)
_UNCOUNTED = (
    "the server did not count some calls' tokens, so those counts are estimates, "
    "and --max-cost takes such a call at its worst"
)
_NO_ROOM = (
    "the server ended a reply at {:,} tokens, short of its allowance; it needs a larger context or limit"
)
_TRUNCATED = (
    "the server cut a prompt of {:,} characters to {:,} tokens; "
    "give it a larger context, which for Ollama is OLLAMA_CONTEXT_LENGTH"
)


@dataclass(slots=True)
class _Batch:
    """The requests between one cancellation and the next."""

    unfinished: int = 0
    done: SimpleQueue[tuple[int, Response | None]] = field(default_factory=SimpleQueue)
    over: Event = field(default_factory=Event)  # no further call may start
    failures: list[tuple[Exception, float]] = field(default_factory=list)  # each with its time


class RemoteBackend:
    """Gives what the server turns out to have: at best top-k signals and prompt scores.

    Its threads make calls side by side. `abilities` can change during a run, and `poll` raises RunStopped
    when no call can succeed any more.
    """

    sampling = Sampling()  # known only where the model's files are at hand

    def __init__(self, base_url: str, model: str | None, config: Config, own_key: str = "") -> None:
        is_larger = model and model == config.escalation.model and config.escalation.url in (None, base_url)
        notices = Notices("for the larger model, " if is_larger else "")
        self._client = Client(read_address(base_url, model), config.server, notices, own_key)
        self._dialect, self.identity = survey(self._client, model, config.model.thinks)
        self.name, self.former_names = self.identity.name, self.identity.former_names
        self.capacity, self.meter = config.server.concurrency, self._client.meter
        self.place: str | None = self._client.address.place  # where the user's text goes
        self.meter.at_start = self.meter.billed
        self._config, self._warn = config, notices.once
        self._thought_at_start = self._dialect.thinking is not None
        self._read_whole = _LONG  # characters of the longest prompt that is known not to have been cut
        self._counts_all = True  # some servers leave cached tokens out of a prompt's count
        self._lock, self._finding = Lock(), Lock()
        self._batch, self._threads = _Batch(), 0
        self._waiting: SimpleQueue[tuple[_Batch, int, Request]] = SimpleQueue()
        self._change()

    def submit(self, ticket: int, request: Request) -> None:
        self._batch.unfinished += 1
        with self._lock:
            self._waiting.put((self._batch, ticket, request))
            if self._threads < self.capacity:
                self._threads += 1
                # Not an executor's threads, which Ctrl-C would have to wait for.
                Thread(target=self._work, name="mgv-remote", daemon=True).start()

    @property
    def has_news(self) -> bool:
        """Whether `poll` has more to do than to wait."""
        return not self._batch.done.empty() or bool(self._batch.failures)

    def poll(self) -> list[tuple[int, Response]]:
        """The response that came first, alone, so that its problem's next call starts at once.

        What a thread raised is raised here, after the responses that were on their way.
        """
        batch = self._batch
        with suppress(Empty):
            ticket, response = batch.done.get(timeout=_POLL_SECONDS)
            batch.unfinished -= 1
            if response is not None:
                return [(ticket, response)]
        if batch.failures and (not batch.unfinished or time.monotonic() - batch.failures[0][1] > LAST_CALLS):
            self._batch = _Batch()
            raise batch.failures[0][0]
        return []

    def cancel(self) -> None:
        self._batch.over.set()
        self._batch = _Batch()
        self._client.pace.forget_pause()

    def _work(self) -> None:
        while True:
            try:
                batch, ticket, request = self._waiting.get(timeout=_IDLE_SECONDS)
            except Empty:
                with self._lock:
                    if self._waiting.empty():
                        self._threads -= 1
                        return
                continue
            response = None
            try:
                with suppress(Abandoned):
                    response = self._answer(request, Calls(self._client, self._dialect, batch.over))
            except Exception as error:
                batch.failures.append((error, time.monotonic()))
                batch.over.set()
            batch.done.put((ticket, response))

    def _answer(self, request: Request, calls: Calls) -> Response:
        """The reply or the failure, either with all that was billed for it."""
        if request.max_tokens == 0:
            if not (request.score and calls.dialect.scores):
                return NO_REPLY
            request = replace(request, max_tokens=1)  # a server scores a prompt only while it generates
        pace = self._client.pace
        began = pace.clock.now()
        try:
            reply = self._reply(request, calls)
        except Fault as fault:
            return BackendError(
                "; ".join(filter(None, (str(fault), fault.advice))),
                passing=fault.passing,
                generated=calls.billed.generated,
                prompt=calls.billed.prompt,
                ending=fault.ending,
            )
        text = self._client.credentials.redact_after(request.prompt.opening, reply.text)
        tokens = reply.tokens if text == reply.text else ()  # they would spell the key out again
        seconds = (pace.clock.now() - began) / (pace.in_flight + 1)
        return replace(reply, text=text, tokens=tokens, usage=calls.billed, seconds=seconds)

    def _reply(self, request: Request, calls: Calls) -> Reply:
        if calls.dialect.is_pointless(request):
            return NO_REPLY
        reply, reading = self._ask(request, calls)
        if reading.thought and not calls.dialect.will_think(request):
            self._notice_thinking(request, calls, reading)
            dialect = calls.dialect = self._dialect
            if dialect.is_pointless(request):
                return NO_REPLY
            if reply.finish == "length" and (self._room(request, dialect) or not dialect.will_think(request)):
                reply, _ = self._ask(request, calls)
        return reply

    def _room(self, request: Request, dialect: Dialect) -> int:
        """Tokens to add for thinking that the request's author did not expect."""
        room = self._config.generation.thinking_tokens
        if not dialect.will_think(request) or request.max_tokens < SHORT:
            return 0
        # Problems that began before the model was seen to think go on asking for short replies.
        unaware = not self._thought_at_start and self.abilities.thinks and request.max_tokens < room // 2
        return room if unaware or not request.prompt.think else 0

    def _ask(self, request: Request, calls: Calls) -> tuple[Reply, IncomingReply]:
        dialect, opening = calls.dialect, request.prompt.opening
        if wants_signals(request) and not request.temperature and not dialect.raw_greedy:
            # Its log-probabilities are true only at these settings, and a one-word reply is read from them.
            request = replace(request, temperature=1.0, top_p=1.0, top_k=0, usual_sampling=False)
        exchange = Exchange(calls, request, dialect)
        with self.meter.loan(self._room(request, dialect)) as room:
            exchange.allowance += room
            reply = self._client.persist(exchange.send, calls.over, is_up=calls.is_up, shrink=exchange.shrink)
        if exchange.changes:  # only now is it sure that the server objected to those, and not to the problem
            self._change(**exchange.changes)
            calls.keep(**exchange.changes)
        reading = exchange.reading
        # Of the servers with a raw route only Ollama may cut a prompt. A check reads a whole thought again.
        if reply is not NO_REPLY and (not dialect.raw or (dialect.maker == "ollama" and not opening)):
            self._check_prompt(request, calls, reading)
        if exchange.cut_short:
            self._warn(_NO_ROOM.format(reply.usage.generated), topic=_NO_ROOM)
        if reply.text and not reply.tokens and dialect.has_signals(request) and not reading.thought:
            self._warn(_NO_LOGPROBS)
        if reply.text and request.score and not reply.scored:
            self._warn(_NO_SCORES)
        if reply.usage.generated and not reading.counted:
            self._warn(_UNCOUNTED)
        is_unreported = dialect.maker in ("vllm", "sglang") and not self.meter.billed.prompt_cached
        if is_unreported and dialect.raw and reply.finish == "length" and is_thinking(opening):
            self._warn(_UNCACHED)
        return reply, reading

    def _check_prompt(self, request: Request, calls: Calls, reading: IncomingReply) -> None:
        """Raises Fault if the server silently cut the prompt to its context, as Ollama does.

        Its count of the prompt raises the suspicion, and a call of one token settles it. That call adds a few
        words to the first message. If the count stays the same, they were not read.
        """

        def count(seen: IncomingReply | None) -> int | None:
            read = seen.usage().prompt if seen and seen.counted else None
            return None if read == calls.dialect.frame else read  # a count that never changes is made up

        prompt = request.prompt
        text = prompt.as_document() + prompt.opening
        if (words := len(text.split())) < _FEWEST_WORDS and len(text) < _LONG:
            return
        # Where calls cost no money, each prompt that is the longest yet is checked.
        untried = calls.dialect.free and len(text) > self._read_whole
        if not (read := count(reading) or (untried and count(calls.try_once(prompt)))):
            return
        too_few = self._counts_all and read < 0.9 * words  # a word is at least one token
        is_round = read > _NEAR and (read + _NEAR) % _ROUND <= 2 * _NEAR
        padded = replace(prompt, message=_PADDING + prompt.message)
        if prompt.turns:
            (asked, replied), *later = prompt.turns
            padded = replace(prompt, turns=((_PADDING + asked, replied), *later))
        if not (untried or too_few or is_round) or (again := count(calls.try_once(padded))) is None:
            return
        if again != read:
            self._read_whole = max(self._read_whole, len(text))
            self._counts_all &= not too_few
            return
        fault = Fault(_TRUNCATED.format(len(text), read), cause=Cause.PROBLEM, ending="truncated")
        # A long question needs a larger context. Where earlier turns took the room, a shorter call may do.
        fault.passing = 2 * len(prompt.message) > len(text)
        self._warn(str(fault), topic=_TRUNCATED)  # the problem may go on, and then shows no error
        raise fault

    def _notice_thinking(self, request: Request, calls: Calls, reading: IncomingReply) -> None:
        with self._finding:  # one call finds the switch, and those that saw the same wait for it
            if (known := self._dialect.thinking) is None:
                found = find_thinking(calls, request.prompt, reading, self._config.server.abilities)
                # A server's stop strings would end the thinking, and hanging up would hide its bill.
                self._change(
                    thinking=found, stops=False, hangs_up=calls.dialect.hangs_up and not found.hidden
                )
            elif calls.dialect.thinking is not None:  # the switch does not always work
                self._change(thinking=replace(known, stops=False))

    def _change(self, **changes: Any) -> None:
        """Change the dialect, and tell the user of whatever it lacks."""
        with self._lock:
            self._dialect = dialect = replace(self._dialect, **changes)
            thinking, stated = dialect.thinking, self._config.model.thinks
            self.abilities = abilities = Abilities(
                logprobs="top-k" if dialect.top_k else None,
                scores=dialect.scores,
                hidden=False,
                continues=dialect.continuing is not None and not (dialect.chat and thinking),
                thinks=thinking is not None if stated is None else stated,
                sampling=self.sampling,
                efforts=bool(thinking and (thinking.effort or thinking.budget or thinking.budgeted)),
                skips_thinking=thinking is None or thinking.stops,
            )
        if not dialect.top_k:
            self._warn(_NO_LOGPROBS)
        elif not dialect.scores and self._config.verifier.reasoning_utility:
            self._warn(_NO_SCORES)
        if not (dialect.raw_greedy and dialect.raw_sampled):
            self._warn(
                "the server's log-probabilities depend on the sampling settings, "
                "so the token signals are missing wherever those would distort them"
            )
        if "temperature" not in dialect.accepts:
            self._warn("the server refuses a temperature, so every attempt is sampled at its own")
        if abilities.thinks and not abilities.continues:
            self._warn(_BY_EFFORT if abilities.efforts else _UNMONITORED, topic=_BY_EFFORT)
        if not abilities.skips_thinking:
            self._warn("the model cannot be stopped from thinking, so it is not asked for one-word checks")
