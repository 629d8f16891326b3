"""HTTP to one server, with errors that give no secret away."""

import contextlib
import json
import time
import weakref
from collections.abc import Generator, Iterator, Mapping
from functools import cache
from typing import Any, cast

import httpx
from httpx_sse import EventSource

from mgv_llm.backends.notices import Notices
from mgv_llm.backends.remote.address import Address, Credentials
from mgv_llm.backends.remote.faults import Cause, Fault, asked_wait, explanation
from mgv_llm.backends.remote.meter import Meter
from mgv_llm.backends.remote.pace import Pace
from mgv_llm.core.config import ServerConfig
from mgv_llm.errors import MGVError

Json = dict[str, Any]

_CONNECT_SECONDS = 10.0
_MOST_MEGABYTES = 256  # in one response; 100,000 tokens with their log-probabilities have fewer


class Client:
    """Safe to share between threads, which all keep to one pace and run up one bill."""

    def __init__(
        self, address: Address, settings: ServerConfig, notices: Notices | None = None, own_key: str = ""
    ) -> None:
        """`own_key` is that of a server which this process has started."""
        self.address, self.settings, self.is_started = address, settings, bool(own_key)
        self.credentials = Credentials(address, settings, own_key)
        self.is_own = self.is_started or not self.credentials.headers  # so that calls seem to be free
        self.pace = Pace(settings.concurrency, settings.timeout)
        self.meter, self.notices = Meter(), notices or Notices()
        try:
            # httpx's client would add cookies and redirects, and a third to each call's CPU time.
            self._transport = httpx.HTTPTransport(
                proxy=address.proxy,
                limits=httpx.Limits(max_connections=None, max_keepalive_connections=settings.concurrency),
                verify=address.base.scheme == "https",  # loading certificates is slow, and HTTP needs none
            )
        except (ValueError, httpx.InvalidURL):  # whose message may hold the proxy's password
            raise MGVError(
                "the proxy in HTTPS_PROXY, HTTP_PROXY or ALL_PROXY must look like http://host:port or "
                "socks5://host:port"
            ) from None
        self._url = cache(
            lambda path: httpx.URL(
                path if "://" in path else f"{address}{path}", params=address.query or None
            )
        )
        self._headers = {"User-Agent": "mgv-llm", **self.credentials.headers}
        weakref.finalize(self, self._transport.close)

    def events(self, path: str, body: Json | None = None, stretch: float = 1) -> Generator[Json, None, None]:
        """The objects of a streamed response, or the one of a plain response. Closing this hangs up.

        The server may be silent for `stretch` times the time-out before each.
        """
        seconds = self.settings.timeout * stretch
        timeout = httpx.Timeout(seconds, connect=min(seconds, _CONNECT_SECONDS))
        method, waits = "POST" if body else "GET", {"timeout": timeout.as_dict()}
        request = httpx.Request(method, self._url(path), headers=self._headers, json=body, extensions=waits)
        try:
            with contextlib.closing(self._transport.handle_request(request)) as response:
                response.stream = timed = _Timed(cast(httpx.SyncByteStream, response.stream), seconds)
                if response.is_success and "text/event-stream" in response.headers.get("content-type", ""):
                    for event in EventSource(response).iter_sse():
                        if (data := event.data.strip()) not in ("", "[DONE]"):
                            yield self._decode(data)
                            timed.restart()
                    return
                text = response.read().decode(errors="replace")
                if not response.is_success:
                    raise self._fault(response.status_code, text, response.headers)
                is_list = not body and text.lstrip().startswith("[")  # as Together lists its models
                yield self._decode(f'{{"data": {text}}}' if is_list else text)
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise Fault(self._unreachable(error), cause=Cause.OUTAGE) from None
        except httpx.TimeoutException:
            message = f"the server at {self.address} timed out after {seconds:g} s of silence"
            raise Fault(f"{message} (see server.timeout)", cause=Cause.SILENCE, lost=True) from None
        except httpx.HTTPError as error:
            raise Fault(self._unreachable(error), lost=True) from None

    def fetch(self, path: str, body: Json | None = None) -> Json:
        """The object of a plain response."""
        with contextlib.closing(self.events(path, body)) as events:
            return next(events, {})

    def _unreachable(self, error: Exception) -> str:
        return f"cannot reach the server at {self.address}: {self.credentials.quote(error)}"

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


class _Timed(httpx.SyncByteStream):
    """httpx times each read, so a trickle of keep-alive comments would never time out or end."""

    def __init__(self, stream: httpx.SyncByteStream, seconds: float) -> None:
        self._stream, self._seconds = stream, seconds
        self.restart()

    def restart(self) -> None:
        self._deadline = time.monotonic() + self._seconds

    def __iter__(self) -> Iterator[bytes]:
        size = 0
        for chunk in self._stream:
            if (size := size + len(chunk)) > _MOST_MEGABYTES * 1e6:
                message = f"the server's response is over the limit of {_MOST_MEGABYTES} MB"
                raise Fault(message, cause=Cause.ODDITY, lost=True)
            if time.monotonic() > self._deadline:
                raise httpx.ReadTimeout("too slow")
            yield chunk

    def close(self) -> None:
        self._stream.close()


def _as_object(text: str) -> Json:
    """Empty if the text is not a JSON object."""
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(text), dict):
            return found
    return {}
