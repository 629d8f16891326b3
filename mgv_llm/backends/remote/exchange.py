"""One request put to a server, in whatever form the server will take it."""

import contextlib
import math
from dataclasses import replace
from threading import Event

from mgv_llm.backends.remote import objections
from mgv_llm.backends.remote.client import Client, Json
from mgv_llm.backends.remote.dialect import SHORT, Dialect
from mgv_llm.backends.remote.faults import Cause, Fault, fault_for
from mgv_llm.backends.remote.incoming import IncomingReply
from mgv_llm.backends.remote.objections import Room, stated_room
from mgv_llm.backends.remote.pace import LAST_CALLS, Abandoned, CallInFlight
from mgv_llm.core.protocol.requests import Reply, Request, Tokens

NO_REPLY = Reply("", "length", Tokens())
_ALL_SPENT = "output limit was reached"  # OpenAI's error where others reply with no text
_MALFORMED = (AttributeError, LookupError, TypeError, ValueError, OverflowError)
_USEFUL = 256  # tokens; a reply is not worth cutting shorter for the sake of a quota or the last credit
_ALWAYS_TAKEN = 4096  # tokens; no provider's limit on a reply is known to be lower
_UNSEEN_PER_TIMEOUT = 4096  # tokens that a server may write in one time-out, where they do not show
_MOST_STRETCH = 4  # the time-out doubles after each one, up to this many times its length
_UNKNOWN_COST = "a call broke off without a count of its tokens, so the server may bill more than is shown"
_OVERRUN = (
    "the server generates past the limit that it is sent, so a call may pass --budget, "
    "and --max-cost sets a long thought aside for each"
)


class Exchange:
    """`billed` is what all its calls cost, and `changes` is what the server's objections taught.

    In a `trial`, a refused parameter is the finding, so it is not left out, and any whole reply will do.
    """

    def __init__(
        self, client: Client, dialect: Dialect, request: Request, over: Event, *, trial: bool = False
    ) -> None:
        self._client, self._dialect, self._request = client, dialect, request
        self._over, self._trial = over, trial
        self.allowance = request.max_tokens
        self.billed = Tokens()
        self.changes: objections.Changes = {}
        self.reading = IncomingReply(request, dialect)
        self._room = dialect.room_for(request.prompt)  # as remembered, until the server says otherwise
        self._objection: Fault | None = None  # the last that lowered the room
        self._limit, self._stretch = 0, 1
        self.cut_short = False  # a limit of the server's own ended the reply

    def send(self, turn: CallInFlight) -> Reply:
        """The reply, with the usage of the last call alone. Raises Fault, and may then be called again."""
        while wanted := self._client.meter.within(self.allowance):
            dialect = self._dialect
            self._limit = limit = max(min(wanted, self._room), dialect.least_tokens)
            body = dialect.body(self._request, limit)
            try:
                reply = self._call(body, turn)
            except Fault as fault:
                if _is_all_spent(fault):
                    if limit >= SHORT or self._trial or dialect.will_think(self._request):
                        return self.reading.reply()
                    self._change({"least_tokens": SHORT})  # even a plain reply needs a few unseen tokens
                elif fault.cause is Cause.CROWDING and self.reading.begun and not turn.shared:
                    self.cut_short = True  # it has filled the context by itself
                    return self.reading.reply()
                elif not self._meet(fault, body):
                    raise
            else:
                if reply.finish == "length" and limit < wanted:
                    self._note_cut()
                unused = wanted - reply.usage.generated if self.reading.counted else 0
                self.cut_short = reply.finish == "length" and unused > SHORT
                return reply
        return NO_REPLY

    def shrink(self, fault: Fault) -> bool:
        """Halve the allowance after a refusal that gave no reason. Returns whether that is worth a try."""
        least = {Cause.LIMIT: _USEFUL, Cause.REFUSAL: _ALWAYS_TAKEN}.get(fault.cause)
        return least is not None and self._limit > least and self._lower(Room(), fault)

    def _meet(self, fault: Fault, body: Json) -> bool:
        """Give way to an objection. Returns whether there is anything new to try."""
        if fault.cause not in (Cause.REFUSAL, Cause.PROBLEM) and fault.status != 402:
            return False
        if self._change(objections.to_minimum(fault.said, self._limit)):
            return True
        room = stated_room(fault.said, self._limit)
        if room and room != Room():
            return self._lower(room, fault)
        optional = fault.cause is Cause.REFUSAL and not self._trial
        if optional and self._change(objections.to_parameter(fault.said, body, self._dialect)):
            return True
        return room is not None and self._lower(room, fault)

    def _lower(self, stated: Room, fault: Fault) -> bool:
        """Lower the allowance to the room that is stated, or else by half. Returns whether any is left."""
        limit, guess = self._limit, self._dialect.tokens_in(self._request.prompt)
        room = limit // 2 if limit > SHORT else 0
        changes: objections.Changes = {"context": guess + room} if guess < room else {}
        if stated.reply is not None:
            room, changes = stated.reply, {"most_tokens": stated.reply}
        elif stated.together:
            changes = {"context": stated.together}
            # vLLM may count a prompt only until it is one token too long, which says nothing of the room.
            counted = stated.prompt if stated.prompt != stated.together + 1 - limit else None
            left = stated.together - 1 - (guess if counted is None else counted)
            if left < limit and (counted is not None or left >= SHORT):
                room = left
        if not self._dialect.least_tokens <= room < limit:
            return False
        self._room, self._objection = room, fault
        self._change(changes)
        return True

    def _note_cut(self) -> None:
        """For a reply that has used all the room which the server left it."""
        if self._objection is None:  # the room was remembered and may have grown, so the next call asks again
            self._change({"most_tokens": None, "context": None})
        elif self._objection.cause is Cause.ACCOUNT and self._limit < _USEFUL:
            raise self._objection

    def _change(self, changes: objections.Changes) -> bool:
        before, self._dialect = self._dialect, replace(self._dialect, **changes)
        self.changes |= changes
        return self._dialect != before

    def _call(self, body: Json, turn: CallInFlight) -> Reply:
        self.reading = reading = IncomingReply(self._request, self._dialect)
        try:
            reply = self._read(body, turn)
        except (Fault, Abandoned) as fault:
            with contextlib.suppress(*_MALFORMED):
                reading.count({"usage": getattr(fault, "usage", None)})
            if isinstance(fault, Fault) and _is_all_spent(fault):
                reading.finish = "length"
                if not reading.counted:
                    reading.count({"usage": {"completion_tokens": self._limit}})
            elif not reading.counted and (reading.begun or not isinstance(fault, Fault) or fault.lost):
                self._client.meter.add_unknown()
                if isinstance(fault, Fault) and not self._client.is_started:  # our own sends no bill
                    self._client.notices.once(_UNKNOWN_COST)
            if reading.counted or reading.usage().generated:
                self._bill(reading.usage())
            if isinstance(fault, Fault) and fault.cause is Cause.SILENCE:
                self._stretch = min(2 * self._stretch, _MOST_STRETCH)
            raise
        self._bill(reply.usage)
        return reply

    def _read(self, body: Json, turn: CallInFlight) -> Reply:
        reading, client, raw = self.reading, self._client, self._dialect.raw
        turn.watched = "stream" in body and not self._dialect.hides_thought(self._request)
        stretch = self._stretch * (1 if turn.watched else max(self._limit / _UNSEEN_PER_TIMEOUT, 1))
        unwanted = math.inf  # since when
        try:
            with contextlib.closing(client.events(*self._dialect.call(body), stretch)) as events:
                for event in events:
                    if reading.add(raw.event(event) if raw else event):
                        break
                    if self._over.is_set() and not reading.finish:
                        # To hang up would lose the count, so a reply that is nearly done may finish.
                        unwanted = min(unwanted, client.pace.clock.now())
                        if self._dialect.hangs_up or client.pace.clock.now() - unwanted > LAST_CALLS:
                            raise Abandoned
                    if turn.watched and not turn.writing and reading.begun and not reading.finish:
                        client.pace.hear(turn)
            is_at_limit = SHORT < self._limit == reading.usage().generated and reading.counted
            if is_at_limit and reading.finish == "stop" and not reading.named_stop:
                reading.finish = "length"  # some gateways report "stop" for a reply that ran out
            reply = reading.reply()
        except _MALFORMED:
            raise Fault("the server's response is not in OpenAI's format", 422) from None
        if reading.unclean:
            said = f"{reading.unclean}: {reading.refusal}" if reading.refusal else reading.unclean
            fault = fault_for(reading.unclean, client.credentials.quote(said))
            if not self._trial or fault.cause is Cause.GLITCH:
                raise fault
        if not (reading.finish or reading.whole or (reply.text and "stream" not in body)):
            raise Fault("the server's response ended before the reply did", lost=True)
        return reply

    def _bill(self, tokens: Tokens) -> None:
        self.billed += tokens
        meter = self._client.meter
        meter.add(tokens, self.reading.counted, self.reading.cache_writes)
        if self.reading.counted and tokens.generated > self._limit + SHORT:
            self._client.notices.once(_OVERRUN)
            if meter.account:
                meter.account.expect_overrun(tokens.generated - self._limit)


def _is_all_spent(fault: Fault) -> bool:
    return fault.status == 400 and _ALL_SPENT in fault.said
