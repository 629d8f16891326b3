"""The calls that one request leads to, until the server takes it in some form, and what they all cost."""

import contextlib
import math
import re
from dataclasses import replace
from threading import Event
from typing import Any

from mgv_llm.backends.remote.client import Client, Json
from mgv_llm.backends.remote.dialect import SAMPLING, SHORT, Dialect
from mgv_llm.backends.remote.faults import Cause, Fault, fault_for, is_final, is_refusal
from mgv_llm.backends.remote.incoming import IncomingReply
from mgv_llm.backends.remote.pace import LAST_CALLS, Abandoned, CallInFlight
from mgv_llm.core.protocol.requests import Prompt, Reply, Request, Tokens

SENTENCE = "The quick brown fox jumps over the lazy dog."
COPY = Prompt(f"Repeat this sentence exactly: {SENTENCE}")
NO_REPLY = Reply("", "length", Tokens())
_MALFORMED = (AttributeError, LookupError, TypeError, ValueError, OverflowError)
_USEFUL = 256  # tokens; a reply is not worth cutting shorter for the sake of a quota or the last credit
_ALWAYS_TAKEN = 4096  # tokens; no provider's limit on a reply is known to be lower
_PLAUSIBLE_MOST = 1000  # a smaller number in a message is not a model's limit on output
_UNSEEN_PER_TIMEOUT = 4096  # tokens that a server may write in one time-out, where they do not show
_LONG_THOUGHT = 32_768  # tokens that a server may add to a call, if it leaves thinking out of the limit
_UNKNOWN_COST = "a call broke off without a count of its tokens, so the server may bill more than is shown"
_OVERRUN = (
    "the server generates past the limit that it is sent, so a call may pass --budget, "
    "and --max-cost sets a long thought aside for each"
)
_ALL_SPENT = "output limit was reached"  # OpenAI's error where others reply with no text
_ABOUT_LIMIT = r"(?i)max_?(completion_|new_|output_?)?tokens|output tokens|(in|for) the (completion|output)"
_AFFORDABLE = (r"can only afford (\d+)",)  # OpenRouter sets the whole allowance against the credit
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


class Calls:
    """All the calls for one request, or for the start-up. They may try out changes of the dialect."""

    def __init__(self, client: Client, dialect: Dialect, over: Event) -> None:
        self.client, self.dialect, self.over = client, dialect, over
        self.billed = Tokens()
        self.refusals: list[Fault] = []
        self.reading = IncomingReply(Request(COPY, 1), dialect)  # of the last trial

    def keep(self, **changes: Any) -> None:
        self.dialect = replace(self.dialect, **changes)

    def adopt(self, request: Request, **changes: Any) -> bool:
        """Keep the changes if the server accepts the request under them."""
        if accepted := self.trial(request, **changes) is not None:
            self.keep(**changes)
        return accepted

    def trial(self, request: Request, **changes: Any) -> Reply | None:
        """The reply under these changes, or None if the server refuses them."""
        exchange = Exchange(self, request, replace(self.dialect, **changes), trial=True)
        try:
            reply = self.client.persist(exchange.send, self.over, futile=is_final)
        except Fault as fault:
            if not is_refusal(fault):
                raise
            self.refusals.append(fault)
            return None
        finally:
            self.reading = exchange.reading
        self.keep(**exchange.changes)
        return reply

    def try_once(self, prompt: Prompt) -> IncomingReply | None:
        """One try at a reply of one token. None if it fails."""
        exchange = Exchange(self, Request(prompt, 1), self.dialect, trial=True)
        with contextlib.suppress(Fault), self.client.pace.turn(self.over) as turn:
            exchange.send(turn)
            return exchange.reading
        return None

    def is_up(self) -> bool:
        """Whether the server answers a request that it answered at the start."""
        return self.try_once(replace(COPY, think=False)) is not None


class Exchange:
    """One request, which gives way to the server's objections. `changes` is what those taught.

    In a `trial`, a refused parameter is the finding, so it is not left out, and any whole reply will do.
    """

    def __init__(self, calls: Calls, request: Request, dialect: Dialect, *, trial: bool = False) -> None:
        self._calls, self._client = calls, calls.client
        self._request, self._dialect, self._trial = request, dialect, trial
        self.allowance = self._limit = request.max_tokens  # the second is that of the last call
        self.changes: dict[str, Any] = {}
        self.reading = IncomingReply(request, dialect)
        self._room = dialect.room_for(request.prompt)  # as remembered, until the server says otherwise
        self._objection: Fault | None = None  # the last that lowered the room
        self.cut_short = False  # a limit of the server's own ended the reply

    def send(self, turn: CallInFlight) -> Reply:
        """The reply, with the usage of the last call alone. Raises Fault, and may then be called again."""
        while wanted := self._client.meter.within(self.allowance):
            self._limit = max(min(wanted, self._room), self._dialect.least_tokens)
            try:
                reply = self._call(turn)
            except Fault as fault:
                if fault.cause is Cause.CROWDING and self.reading.begun and not turn.shared:
                    self.cut_short = True  # it has filled the context by itself
                    return self.reading.reply()
                if not self._meet(fault):
                    raise
                continue
            if reply.finish == "length":
                self.cut_short = self.reading.counted and wanted - reply.usage.generated > SHORT
                if self._limit < wanted:
                    self._note_cut()
            return reply
        return NO_REPLY

    def shrink(self, fault: Fault) -> bool:
        """Halve the allowance after a refusal that gave no reason. Returns whether that is worth a try."""
        least = {Cause.LIMIT: _USEFUL, Cause.REFUSAL: _ALWAYS_TAKEN}.get(fault.cause)
        return least is not None and self._limit > least and self._lower(fault)

    def _meet(self, fault: Fault) -> bool:
        """Give way to an objection. Returns whether there is anything new to try."""
        if fault.cause not in (Cause.REFUSAL, Cause.PROBLEM) and fault.status != 402:
            return False
        said, sent = re.sub(r"(?<=\d),(?=\d{3}\b)", "", fault.said), self._limit
        is_about_limit = re.search(_ABOUT_LIMIT, said)
        if fault.cause is Cause.REFUSAL:
            if is_about_limit and sent < SHORT:  # it has a minimum
                return self._change(least_tokens=SHORT)
            if not self._trial and self._leave_out(said):
                return True
        affordable, together, requested, prompt = (
            _number(patterns, said) for patterns in (_AFFORDABLE, _TOGETHER, _REQUESTED, _PROMPT)
        )
        if affordable is not None:
            return self._lower(fault, most=affordable)
        if together and requested and requested >= sent and prompt is None:
            return self._lower(fault, together=together, prompt=requested - sent)
        if not is_about_limit:
            return False
        if together or re.search(
            r"(?i)input|prompt|total", said
        ):  # then any other number may be the prompt's
            return self._lower(fault, together=together, prompt=prompt)
        numbers = map(int, re.findall(r"(?<![\w-])\d{4,7}\b", said))
        return self._lower(fault, most=max((n for n in numbers if _PLAUSIBLE_MOST <= n < sent), default=None))

    def _leave_out(self, said: str) -> bool:
        """Do without a parameter that was sent and that the refusal names. Returns whether there was one."""
        dialect, body = self._dialect, self._dialect.body(self._request, self._limit)
        # Each has a parameter, a pattern for its mention, and the change that leaves it out.
        optional: list[tuple[str, str, dict[str, Any]]] = [
            ("prompt_logprobs", "prompt_logprobs", {"scores": False}),
            ("logprobs", r"log.?prob", {"top_k": 0}),
            *((name, rf"\b{name}\b", {"accepts": dialect.accepts - {name}}) for name in SAMPLING),
            ("stop", r"\bstop\b", {"stops": False}),
            ("stream", r"\bstream", {"streaming": None}),
        ]
        if thinking := dialect.thinking:
            if thinking.least and thinking.least.items() <= body.items():
                unswitched = replace(thinking, least={}, stops=False)
                optional.append((next(iter(thinking.least)), "reasoning|thinking", {"thinking": unswitched}))
            optional.append(("reasoning_effort", "reasoning", {"thinking": replace(thinking, effort=False)}))
        named = (change for name, words, change in optional if name in body and re.search(words, said, re.I))
        return self._change(**next(named, {}))

    def _lower(
        self, fault: Fault, most: int | None = None, together: int | None = None, prompt: int | None = None
    ) -> bool:
        """Lower the allowance to the room that is stated, or else by half. Returns whether any is left.

        The server may have stated the `most` tokens of a reply, those of a reply and its prompt `together`,
        and those of this `prompt`.
        """
        limit, guess = self._limit, self._dialect.tokens_in(self._request.prompt)
        room = limit // 2 if limit > SHORT else 0
        changes = {"context": guess + room} if guess < room else {}
        if most is not None:
            room, changes = most, {"most_tokens": most}
        elif together:
            changes = {"context": together}
            # vLLM may count a prompt only until it is one token too long, which says nothing of the room.
            counted = prompt if prompt != together + 1 - limit else None
            left = together - 1 - (guess if counted is None else counted)
            if left < limit and (counted is not None or left >= SHORT):
                room = left
        if not self._dialect.least_tokens <= room < limit:
            return False
        self._room, self._objection = room, fault
        self._change(**changes)
        return True

    def _note_cut(self) -> None:
        """For a reply that has used all the room which the server left it."""
        if self._objection is None:  # the room was remembered and may have grown, so the next call asks again
            self._change(most_tokens=None, context=None)
        elif self._objection.cause is Cause.ACCOUNT and self._limit < _USEFUL:
            raise self._objection

    def _change(self, **changes: Any) -> bool:
        before, self._dialect = self._dialect, replace(self._dialect, **changes)
        self.changes |= changes
        return self._dialect != before

    def _call(self, turn: CallInFlight) -> Reply:
        """One call, which is billed however it ends."""
        self.reading = reading = IncomingReply(self._request, self._dialect)
        client, account, hold = self._client, self._client.meter.account, None
        if account:
            if not (hold := account.hold(self._request.prompt, self._limit, self._calls.over)):
                raise Abandoned
            self._limit = hold.tokens
        used, is_unknown = Tokens(), False
        try:
            reply = self._read(turn)
            used = reply.usage
        except (Fault, Abandoned) as fault:
            is_unknown = not reading.counted and (reading.begun or isinstance(fault, Abandoned) or fault.lost)
            if is_unknown and isinstance(fault, Fault) and not client.is_started:  # our own sends no bill
                client.notices.once(_UNKNOWN_COST)
            if reading.counted or reading.usage().generated:
                used = reading.usage()
            raise
        finally:
            self._calls.billed += used
            client.meter.add(used, reading.cache_writes, is_unknown)
            if reading.counted and (overrun := used.generated - self._limit) > SHORT:
                client.notices.once(_OVERRUN)
                if account:  # a later call may think for longer
                    account.overrun = max(account.overrun, _LONG_THOUGHT, 2 * overrun)
            if account and hold:
                # Tokens that the server has not counted are an estimate, on which a cap cannot rely.
                is_guess = used.prompt and not reading.counted and account.cap.amount < math.inf
                account.settle(hold, None if is_unknown or is_guess else used, reading.cache_writes)
        if hold:
            hold.check(reply)
        return reply

    def _read(self, turn: CallInFlight) -> Reply:
        reading, client, dialect = self.reading, self._client, self._dialect
        body = dialect.body(self._request, self._limit)
        try:
            self._listen(body, turn)
            is_at_limit = SHORT < self._limit == reading.usage().generated and reading.counted
            if is_at_limit and reading.finish == "stop" and not reading.named_stop:
                reading.finish = "length"  # some gateways report "stop" for a reply that ran out
            reply = reading.reply()
        except _MALFORMED:
            raise Fault("the server's response is not in OpenAI's format", 422) from None
        except Fault as fault:
            with contextlib.suppress(*_MALFORMED):
                reading.count({"usage": fault.usage})
            if not (fault.status == 400 and _ALL_SPENT in fault.said):
                raise
            reading.finish = "length"
            if not reading.counted:
                reading.count({"usage": {"completion_tokens": self._limit}})
            if self._limit < SHORT and not (self._trial or dialect.will_think(self._request)):
                raise  # even a plain reply needs a few unseen tokens
            return reading.reply()
        if reading.unclean:
            said = f"{reading.unclean}: {reading.refusal}" if reading.refusal else reading.unclean
            bad_ending = fault_for(reading.unclean, client.credentials.quote(said))
            if not self._trial or bad_ending.cause is Cause.GLITCH:
                raise bad_ending
        if not (reading.finish or reading.whole or (reply.text and "stream" not in body)):
            raise Fault("the server's response ended before the reply did", lost=True)
        return reply

    def _listen(self, body: Json, turn: CallInFlight) -> None:
        reading, dialect, now = self.reading, self._dialect, self._client.pace.clock.now
        turn.watched = "stream" in body and not dialect.hides_thought(self._request)
        stretch = 1 if turn.watched else max(self._limit / _UNSEEN_PER_TIMEOUT, 1)
        unwanted = math.inf  # since when
        with contextlib.closing(self._client.events(*dialect.call(body), stretch)) as events:
            for event in events:
                if reading.add(dialect.raw.event(event) if dialect.raw else event):
                    break
                turn.writing = turn.watched and reading.begun
                if self._calls.over.is_set() and not reading.finish:
                    # To hang up would lose the count, so a reply that is nearly done may finish.
                    unwanted = min(unwanted, now())
                    if dialect.hangs_up or now() - unwanted > LAST_CALLS:
                        raise Abandoned


def _number(patterns: tuple[str, ...], said: str) -> int | None:
    return next((int(found[1]) for each in patterns if (found := re.search(each, said, re.I))), None)
