"""One request put to a server, in whatever form the server will take it."""

import contextlib
from dataclasses import replace
from threading import Event

from mgv_llm.backends.protocol.requests import Reply, Request, Tokens
from mgv_llm.backends.remote import objections
from mgv_llm.backends.remote.client import Client, Json
from mgv_llm.backends.remote.dialect import SHORT, Dialect
from mgv_llm.backends.remote.faults import Cause, Fault
from mgv_llm.backends.remote.incoming import IncomingReply
from mgv_llm.backends.remote.pace import Abandoned

NO_REPLY = Reply("", "length", Tokens())
_ALL_SPENT = "output limit was reached"  # OpenAI's error where others reply with no text
_MALFORMED = (AttributeError, LookupError, TypeError, ValueError, OverflowError)


class Exchange:
    """`billed` is what all its calls cost, and `changes` is what the server's objections taught.

    In a `trial`, a refused parameter is the finding, so it is not left out.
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

    def send(self) -> Reply:
        """The reply, with the usage of the last call alone. Raises Fault, and may then be called again."""
        while wanted := self._client.meter.within(self.allowance):
            dialect = self._dialect
            limit = min(max(wanted, dialect.least_tokens), dialect.most_tokens or 2**31)
            body = dialect.body(self._request, limit)
            try:
                return self._call(body, limit)
            except Fault as fault:
                if _is_all_spent(fault):
                    if limit >= SHORT or self._trial or dialect.will_think(self._request):
                        return self.reading.reply()
                    self._change({"least_tokens": SHORT})  # even a plain reply needs a few unseen tokens
                elif not self._meet(fault, body, limit):
                    raise
        return NO_REPLY

    def _meet(self, fault: Fault, body: Json, limit: int) -> bool:
        """Give way to an objection. Returns whether there is anything new to try."""
        if fault.cause not in (Cause.REFUSAL, Cause.PROBLEM):
            return False
        if self._change(objections.to_allowance(fault.said, limit)):
            return True
        optional = fault.cause is Cause.REFUSAL and not self._trial
        if optional and self._change(objections.to_parameter(fault.said, body, self._dialect)):
            return True
        if limit > max(SHORT, self._dialect.least_tokens) and objections.wants_less(fault.said):
            self.allowance = limit // 2  # few servers say by how much it is too long
            return True
        return False

    def _change(self, changes: objections.Changes) -> bool:
        before, self._dialect = self._dialect, replace(self._dialect, **changes)
        self.changes |= changes
        return self._dialect != before

    def _call(self, body: Json, limit: int) -> Reply:
        self.reading = reading = IncomingReply(self._request, self._dialect)
        try:
            reply = self._read(body)
        except (Fault, Abandoned) as fault:
            with contextlib.suppress(*_MALFORMED):
                reading.count({"usage": getattr(fault, "usage", None)})
            if isinstance(fault, Fault) and _is_all_spent(fault):
                reading.finish = "length"
                if not reading.counted:
                    reading.count({"usage": {"completion_tokens": limit}})
            if reading.counted or reading.usage().generated:
                self._bill(reading.usage())
            raise
        self._bill(reply.usage)
        return reply

    def _read(self, body: Json) -> Reply:
        reading = self.reading
        try:
            with contextlib.closing(self._client.events(self._dialect.path, body)) as events:
                for event in events:
                    if reading.add(event):
                        break
                    if self._over.is_set() and not reading.finish:
                        raise Abandoned
            reply = reading.reply()
        except _MALFORMED:
            raise Fault("the server's response is not in OpenAI's format", 422) from None
        if reading.broken:
            raise Fault(f"the server gave up in mid-reply ({self._client.credentials.quote(reading.broken)})")
        if not (reading.finish or reading.whole or (reply.text and "stream" not in body)):
            raise Fault("the server's response ended before the reply did")
        return reply

    def _bill(self, tokens: Tokens) -> None:
        self.billed += tokens
        self._client.meter.add(tokens)


def _is_all_spent(fault: Fault) -> bool:
    return fault.status == 400 and _ALL_SPENT in fault.said
