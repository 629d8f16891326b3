"""Short calls that try a change of dialect on a server."""

from dataclasses import replace
from threading import Event
from typing import Any

from mgv_llm.backends.remote.client import Client
from mgv_llm.backends.remote.dialect import Dialect
from mgv_llm.backends.remote.exchange import Exchange
from mgv_llm.backends.remote.faults import Cause, Fault, is_refusal
from mgv_llm.backends.remote.incoming import IncomingReply
from mgv_llm.backends.remote.retrying import persist
from mgv_llm.core.protocol.requests import Prompt, Reply, Request, Tokens

SENTENCE = "The quick brown fox jumps over the lazy dog."
COPY = Prompt(f"Repeat this sentence exactly: {SENTENCE}")


class Trials:
    def __init__(self, client: Client, dialect: Dialect, over: Event) -> None:
        self._client, self.dialect, self._over = client, dialect, over
        self.billed = Tokens()
        self.refusals: list[Fault] = []
        self.reading = IncomingReply(Request(COPY, 1), dialect)  # of the last call

    def keep(self, **changes: Any) -> None:
        self.dialect = replace(self.dialect, **changes)

    def adopt(self, request: Request, **changes: Any) -> bool:
        """Keep the changes if the server accepts the request under them."""
        if accepted := self.ask(request, **changes) is not None:
            self.keep(**changes)
        return accepted

    def ask(self, request: Request, **changes: Any) -> Reply | None:
        """The reply under these changes, or None if the server refuses them."""
        exchange = Exchange(self._client, replace(self.dialect, **changes), request, self._over, trial=True)
        try:
            reply = persist(
                exchange.send,
                self._client,
                self._over,
                futile=lambda fault, failures: is_refusal(fault, failures) or fault.cause is Cause.REFUSAL,
            )
        except Fault as fault:
            if not is_refusal(fault):
                raise
            self.refusals.append(fault)
            return None
        finally:
            self.reading = exchange.reading
            self.billed += exchange.billed
        self.keep(**exchange.changes)
        return reply
