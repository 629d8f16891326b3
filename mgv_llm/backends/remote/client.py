"""HTTP to one server, with errors that give no secret away, and with what follows a failed call."""

import contextlib
import json
import time
import weakref
from collections.abc import Callable, Generator, Iterator, Mapping
from functools import cache, partial
from threading import Event
from typing import Any, TypeVar

import httpx
from httpx_sse import EventSource

from mgv_llm.backends.notices import Notices
from mgv_llm.backends.remote.address import Address, Credentials
from mgv_llm.backends.remote.faults import Cause, Fault, asked_wait, explanation
from mgv_llm.backends.remote.meter import Meter
from mgv_llm.backends.remote.pace import CallInFlight, Pace, back_off
from mgv_llm.core.config import ServerConfig
from mgv_llm.errors import MGVError, RunStopped

Json = dict[str, Any]
T = TypeVar("T")

_CONNECT_SECONDS = 10.0
_MOST_MEGABYTES = 256  # in one response; 100,000 tokens with their log-probabilities have fewer
_KEPT_ALIVE = httpx.Limits(keepalive_expiry=4.0)  # vLLM and llama.cpp close an idle connection after 5 s
_WORTH_TELLING = 3  # failures of one call
_FEWER = "the server cannot take this many calls at once, so fewer are sent (see server.concurrency)"
_TOO_LARGE = "a short call succeeds, so this one seems too large for the quota of tokens; raise that quota"


class Client:
    """Safe to share between threads, which all keep to one pace and run up one bill."""

    def __init__(self, address: Address, settings: ServerConfig, notices: Notices, own_key: str = "") -> None:
        """`own_key` is that of a server which this process has started."""
        self.address, self.settings, self.is_started = address, settings, bool(own_key)
        self.credentials = Credentials(address, settings, own_key)
        self.is_own = self.is_started or not self.credentials.headers  # so that calls seem to be free
        self.pace = Pace(settings.concurrency, settings.timeout)
        self.meter, self.notices = Meter(), notices
        # Loading certificates is slow, and HTTP needs none.
        certificates = httpx.create_ssl_context(verify=address.base.scheme == "https")
        # httpx's client would add cookies and redirects, and a third to each call's CPU time. Its pool looks
        # at every connection for every call, so each call in flight has a transport of its own.
        self._connect = partial(httpx.HTTPTransport, certificates, proxy=address.proxy, limits=_KEPT_ALIVE)
        try:
            self._idle = idle = [self._connect()]
        except (ValueError, httpx.InvalidURL):  # whose message may hold the proxy's password
            raise MGVError(
                "the proxy in HTTPS_PROXY, HTTP_PROXY or ALL_PROXY must look like http://host:port or "
                "socks5://host:port"
            ) from None
        self._url = cache(partial(httpx.URL, params=address.query or None))
        self._headers = {"User-Agent": "mgv-llm", **self.credentials.headers}
        weakref.finalize(self, lambda: list(map(httpx.HTTPTransport.close, idle)))

    def events(self, path: str, body: Json | None = None, stretch: float = 1) -> Generator[Json, None, None]:
        """The objects of a streamed response, or the one of a plain response. Closing this hangs up.

        The server may be silent for `stretch` times the time-out before each.
        """
        seconds = self.settings.timeout * stretch
        timeout = httpx.Timeout(seconds, connect=min(seconds, _CONNECT_SECONDS))
        method, waits = "POST" if body else "GET", {"timeout": timeout.as_dict()}
        url = self._url(path if "://" in path else f"{self.address}{path}")
        request = httpx.Request(method, url, headers=self._headers, json=body, extensions=waits)
        heard = time.monotonic()

        def within_limits(response: httpx.Response) -> Iterator[bytes]:
            """httpx times each read, so a trickle of keep-alive comments would never time out or end."""
            size = 0
            for chunk in response.iter_raw():
                if (size := size + len(chunk)) > _MOST_MEGABYTES * 1e6:
                    message = f"the server's response is over the limit of {_MOST_MEGABYTES} MB"
                    raise Fault(message, cause=Cause.ODDITY, lost=True)
                if time.monotonic() - heard > seconds:
                    raise httpx.ReadTimeout("too slow")
                yield chunk

        try:
            transport = self._idle.pop()
        except IndexError:
            transport = self._connect()
        try:
            with contextlib.closing(transport.handle_request(request)) as head:
                response = httpx.Response(head.status_code, headers=head.headers, content=within_limits(head))
                if response.is_success and "text/event-stream" in response.headers.get("content-type", ""):
                    for event in EventSource(response).iter_sse():
                        if (data := event.data.strip()) not in ("", "[DONE]"):
                            yield self._decode(data)
                            heard = time.monotonic()
                    return
                text = response.read().decode(errors="replace")
                if not response.is_success:
                    raise self._fault(response.status_code, text, response.headers)
                is_list = not body and text.lstrip().startswith("[")  # as Together lists its models
                yield self._decode(f'{{"data": {text}}}' if is_list else text)
        except httpx.HTTPError as error:
            is_absent = isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
            if isinstance(error, httpx.TimeoutException) and not is_absent:
                message = f"the server at {self.address} timed out after {seconds:g} s of silence"
                raise Fault(f"{message} (see server.timeout)", cause=Cause.SILENCE, lost=True) from None
            message = f"cannot reach the server at {self.address}: {self.credentials.quote(error)}"
            raise Fault(message, cause=Cause.OUTAGE if is_absent else None, lost=not is_absent) from None
        finally:
            self._idle.append(transport)

    def fetch(self, path: str, body: Json | None = None) -> Json:
        """The object of a plain response."""
        with contextlib.closing(self.events(path, body)) as events:
            return next(events, {})

    def persist(
        self,
        call: Callable[[CallInFlight], T],
        over: Event | None = None,
        *,
        is_up: Callable[[], bool] | None = None,
        shrink: Callable[[Fault], bool] = lambda fault: False,
        futile: Callable[[Fault, int], bool] = lambda fault, failures: False,
    ) -> T:
        """The call's value. Raises Fault if the call is to blame, and RunStopped if the server is.

        `is_up` tells the two apart, by a call that is known to be good. If the call is to blame, `shrink` may
        make it smaller, and returns whether it did. `futile` may give up sooner.
        """
        pace, settings, over = self.pace, self.settings, over or Event()
        patience, since, is_last, count = settings.patience_seconds, None, False, 0
        while True:
            try:
                with pace.turn(over) as turn:
                    return call(turn)
            except Fault as failed:
                fault = failed
            if fault.crowded_out:  # the pace has lowered the number of calls, and this one waits its turn
                self.notices.once(f"{_FEWER}; {fault}", topic=_FEWER)
                continue
            count += 1
            since = pace.clock.now() if since is None else since
            # Azure blocks a whole resource in a filter's words.
            if fault.cause is Cause.PROBLEM and fault.status == 403 and is_up and not is_up():
                raise RunStopped(f"the server refuses every call, even a harmless one; {fault}")
            is_odd_again = fault.cause is Cause.ODDITY and count > 1
            if fault.cause is Cause.PROBLEM or is_odd_again or futile(fault, count):
                raise fault
            if fault.cause is Cause.ACCOUNT:
                raise RunStopped(str(fault))
            is_long_wait = fault.wait > settings.timeout
            is_stuck = fault.cause is Cause.LIMIT and pace.silence(since) >= patience
            if is_long_wait or (is_stuck and not pace.is_working(since)):
                if not ((is_long_wait or "token" in fault.said) and is_up and is_up()):
                    if is_long_wait:
                        raise RunStopped(f"the server asks for a wait of {fault.wait:,.0f} s; {fault}")
                    raise RunStopped(f"every call was over the limit for {patience:g} s; {fault}")
                if not shrink(fault):
                    raise Fault(f"{fault}; {_TOO_LARGE}", cause=Cause.LIMIT)
                continue
            if count == _WORTH_TELLING:
                self.notices.once(f"calls are failing, so they wait and try again; {fault}", topic="waiting")
            if fault.cause is Cause.LIMIT:  # the pace does the waiting
                continue
            if is_last or not (patience or settings.retries):
                if not shrink(fault):
                    raise fault
                continue
            suspect = fault.cause is not Cause.OUTAGE and count >= settings.retries
            if suspect or pace.clock.now() - since >= patience:
                is_last = not is_up or is_up()
                if not is_last and pace.silence(since) >= patience and not pace.writing:
                    raise RunStopped(f"no call succeeded for {patience:g} s; {fault}")
            pace.clock.sleep(max(fault.wait, back_off(count)), over)

    def _decode(self, text: str) -> Json:
        if not (event := _as_object(text)):
            raise Fault(f"the server at {self.address} did not answer with a JSON object", lost=True)
        if error := event.get("error"):  # it failed after it had sent its status
            code = str(error.get("code")) if isinstance(error, dict) else ""
            raise self._fault(int(code) if code.isdecimal() and len(code) == 3 else 500, text, {})
        return event

    def _fault(self, status: int, text: str, headers: Mapping[str, str]) -> Fault:
        words, codes = explanation(text)
        message = f"the server answered {status}: {self.credentials.quote(words)}"
        said, usage = f"{words} {codes}", _as_object(text).get("usage")
        fault = Fault(message, status, said=said, wait=asked_wait(headers, said), usage=usage)
        if status == 401 or (status == 403 and fault.cause is Cause.REFUSAL):
            reason = f": {self.credentials.quote(words)}" if status == 403 else ""  # a 401 quotes the key
            denied = f"the server at {self.address} denied access ({status}{reason})"
            fault.args = (f"{denied}; {self.credentials.advice}",)
        elif 300 <= status < 400:
            fault.args = (f"the server at {self.address} redirects ({status}); give its final address",)
        return fault


def _as_object(text: str) -> Json:
    """Empty if the text is not a JSON object."""
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(text), dict):
            return found
    return {}
