"""Answers requests from a server, and keeps up with what the server turns out to do."""

from dataclasses import dataclass, replace
from threading import Event, Lock
from typing import Any

from mgv_llm.backends.remote.client import Client
from mgv_llm.backends.remote.dialect import SHORT, Dialect, shield, wants_signals
from mgv_llm.backends.remote.exchange import NO_REPLY, Exchange
from mgv_llm.backends.remote.faults import Fault
from mgv_llm.backends.remote.incoming import IncomingReply
from mgv_llm.backends.remote.retrying import persist
from mgv_llm.backends.remote.thinking_switch import find_thinking
from mgv_llm.backends.remote.trials import COPY, Trials
from mgv_llm.backends.remote.truncation import Truncation
from mgv_llm.core.config import Config
from mgv_llm.core.protocol.requests import (
    Abilities,
    Finish,
    Prompt,
    Reply,
    Request,
    Response,
    Sampling,
    Tokens,
)
from mgv_llm.core.protocol.stops import find_stop, is_thinking
from mgv_llm.errors import BackendError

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


@dataclass(slots=True)
class _Errand:
    """A request, and the bill for every call that it led to."""

    request: Request
    over: Event
    billed: Tokens


class ServedModel:
    """Safe to share between threads."""

    def __init__(self, client: Client, dialect: Dialect, config: Config) -> None:
        self._client, self._dialect, self._config = client, dialect, config
        self.sampling = Sampling()  # known only where the model's files are at hand
        self._warn = client.notices.once
        self._thought_at_start = dialect.thinking is not None
        self._changing, self._finding = Lock(), Lock()
        self._truncation = Truncation(dialect.free)
        self._tell_lacks()

    @property
    def abilities(self) -> Abilities:
        dialect, stated = self._dialect, self._config.model.thinks
        thinking = dialect.thinking
        graded = thinking and (thinking.effort or thinking.budget or thinking.budgeted)
        return Abilities(
            logprobs="top-k" if dialect.top_k else None,
            scores=dialect.scores,
            hidden=False,
            continues=dialect.continuing is not None and not (dialect.chat and dialect.thinking),
            thinks=dialect.thinking is not None if stated is None else stated,
            sampling=self.sampling,
            efforts=bool(graded),
            skips_thinking=dialect.thinking is None or dialect.thinking.stops,
        )

    def answer(self, request: Request, over: Event) -> Response:
        """The reply or the failure, either with all that was billed for it."""
        if request.max_tokens == 0:
            if request.score and self._dialect.scores:
                self._warn("a server scores a prompt only while it generates, so scores alone are missing")
            return NO_REPLY
        errand, clock = _Errand(request, over, Tokens()), self._client.pace.clock
        began = clock.now()
        try:
            reply = self._reply(errand)
        except Fault as fault:
            return BackendError(
                "; ".join(filter(None, (str(fault), fault.advice))),
                passing=fault.passing,
                generated=errand.billed.generated,
                prompt=errand.billed.prompt,
                ending=fault.ending,
            )
        text = self._client.credentials.redact_after(request.prompt.opening, reply.text)
        tokens = reply.tokens if text == reply.text else ()  # they would spell the key out again
        seconds = (clock.now() - began) / (self._client.pace.in_flight + 1)
        return replace(reply, text=text, tokens=tokens, usage=errand.billed, seconds=seconds)

    def _reply(self, errand: _Errand) -> Reply:
        request, dialect = errand.request, self._dialect
        if self._is_pointless(request, dialect):
            return NO_REPLY
        reply, reading = self._ask(errand, dialect)
        if reading.thought and not dialect.will_think(request):
            self._notice_thinking(errand, dialect, reading)
            dialect = self._dialect
            if self._is_pointless(request, dialect):
                return NO_REPLY
            if reply.finish == "length" and (self._room(request, dialect) or not dialect.will_think(request)):
                reply, _ = self._ask(errand, dialect)
        return reply

    def _is_pointless(self, request: Request, dialect: Dialect) -> bool:
        """Whether a few tokens would all go on thinking, of which nothing is wanted or nothing is shown."""
        if not (dialect.thinking and dialect.will_think(request) and request.max_tokens < SHORT):
            return False
        return dialect.thinking.hidden or not request.prompt.think

    def _room(self, request: Request, dialect: Dialect) -> int:
        """Tokens to add for thinking that the request's author did not expect."""
        room = self._config.generation.thinking_tokens
        if not dialect.will_think(request) or request.max_tokens < SHORT:
            return 0
        # Problems that began before the model was seen to think go on asking for short replies.
        unaware = not self._thought_at_start and self.abilities.thinks and request.max_tokens < room // 2
        return room if unaware or not request.prompt.think else 0

    def _ask(self, errand: _Errand, dialect: Dialect) -> tuple[Reply, IncomingReply]:
        request = errand.request
        neutral = wants_signals(request) and not request.temperature and not dialect.raw_greedy
        sent = (
            replace(request, temperature=1.0, top_p=1.0, top_k=0, usual_sampling=False)
            if neutral
            else request
        )
        exchange = Exchange(self._client, dialect, sent, errand.over)
        try:
            with self._client.meter.loan(self._room(request, dialect)) as room:
                exchange.allowance += room
                reply = persist(
                    exchange.send,
                    self._client,
                    errand.over,
                    is_up=lambda: self._is_up(errand),
                    shrink=exchange.shrink,
                )
        finally:
            errand.billed += exchange.billed
        if exchange.changes:  # only now is it sure that the server objected to those, and not to the problem
            self._change(**exchange.changes)
        reading = exchange.reading
        # Of the servers with a raw route only Ollama may cut a prompt. A check reads a whole thought again.
        may_cut = not dialect.raw or (dialect.maker == "ollama" and not request.prompt.opening)
        if reply is not NO_REPLY and may_cut:
            self._check_prompt(errand, reading)
        if exchange.cut_short:
            self._warn(_NO_ROOM.format(reply.usage.generated), topic=_NO_ROOM)
        if reply.text and not reply.tokens and dialect.has_signals(sent) and not reading.thought:
            self._warn(_NO_LOGPROBS)
        if reply.text and request.score and not reply.scored:
            self._warn(_NO_SCORES)
        if reply.usage.generated and not reading.counted:
            self._warn(_UNCOUNTED)
        resumed = dialect.raw and is_thinking(request.prompt.opening) and reply.finish == "length"
        if resumed and dialect.maker in ("vllm", "sglang") and not self._client.meter.billed.prompt_cached:
            self._warn(_UNCACHED)
        is_one_token = neutral and request.max_tokens == 1
        return _greedy_token(request, reply, reading) if is_one_token else reply, reading

    def _check_prompt(self, errand: _Errand, reading: IncomingReply) -> None:
        """Raises Fault if the server read only a part of the prompt."""

        def count(seen: IncomingReply | None) -> int | None:
            read = seen.usage().prompt if seen and seen.counted else None
            return None if read == self._dialect.frame else read  # a count that never changes is made up

        try:
            self._truncation.check(
                errand.request.prompt, count(reading), lambda prompt: count(self._probe(errand, prompt))
            )
        except Fault as fault:
            self._warn(str(fault), topic="truncated")  # the problem may go on, and then shows no error
            raise

    def _is_up(self, errand: _Errand) -> bool:
        """Whether the server answers a request that it answered at the start."""
        return self._probe(errand, replace(COPY, think=False)) is not None

    def _probe(self, errand: _Errand, prompt: Prompt) -> IncomingReply | None:
        """One try at a reply of one token. None if it fails."""
        exchange = Exchange(self._client, self._dialect, Request(prompt, 1), errand.over, trial=True)
        try:
            with self._client.pace.turn(errand.over) as turn:
                exchange.send(turn)
        except Fault:
            return None
        finally:
            errand.billed += exchange.billed
        return exchange.reading

    def _notice_thinking(self, errand: _Errand, used: Dialect, reading: IncomingReply) -> None:
        with self._finding:  # one call finds the switch, and those that saw the same wait for it
            known = self._dialect.thinking
            if known is None:
                trials = Trials(self._client, self._dialect, errand.over)
                try:
                    found = find_thinking(
                        trials, errand.request.prompt, reading, self._config.server.abilities
                    )
                finally:
                    errand.billed += trials.billed
                # A server's stop strings would end the thinking, and hanging up would hide its bill.
                self._change(thinking=found, stops=False, hangs_up=used.hangs_up and not found.hidden)
            elif used.thinking is not None:  # the switch does not always work
                self._change(thinking=replace(known, stops=False))

    def _change(self, **changes: Any) -> None:
        with self._changing:
            self._dialect = replace(self._dialect, **changes)
        self._tell_lacks()

    def _tell_lacks(self) -> None:
        dialect = self._dialect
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
        if self.abilities.thinks and not self.abilities.continues:
            self._warn(_BY_EFFORT if self.abilities.efforts else _UNMONITORED, topic=_BY_EFFORT)
        if dialect.thinking and not dialect.thinking.stops:
            self._warn("the model cannot be stopped from thinking, so it is not asked for one-word checks")


def _greedy_token(request: Request, sampled: Reply, reading: IncomingReply) -> Reply:
    """A sampled reply of one token, with the likeliest in its place. The other signals are the same."""
    if not (sampled.tokens and reading.positions):
        return sampled
    piece, logprob = reading.positions[0].top[0]
    if reading.positions[0].logprob >= logprob:
        return sampled
    ends = not piece or shield(piece) != piece  # a special token
    token = replace(sampled.tokens[0], text="" if ends else piece, logprob=logprob)
    end, stop = find_stop(request.prompt.opening, token.text, request.stop) or (len(token.text), None)
    finish: Finish = "stop" if ends or stop else "length"
    return replace(sampled, text=token.text[:end], finish=finish, tokens=(token,), stopped_at=stop)
