"""HTTP to one server, with errors that give no secret away."""

import contextlib
import json
import time
import weakref
from collections.abc import Generator, Iterator, Mapping
from typing import Any, cast

import httpx
from httpx_sse import EventSource

from mgv_llm.backends.notices import Notices
from mgv_llm.backends.remote.address import Address
from mgv_llm.backends.remote.credentials import Credentials
from mgv_llm.backends.remote.faults import Cause, Fault, asked_wait, explanation
from mgv_llm.backends.remote.meter import Meter
from mgv_llm.backends.remote.pace import Pace
from mgv_llm.config import ServerConfig

Json = dict[str, Any]

_CONNECT_SECONDS = 10.0


class Client:
    """Safe to share between threads, which all keep to one pace and run up one bill."""

    def __init__(self, address: Address, settings: ServerConfig) -> None:
        self.address, self.settings = address, settings
        self.credentials = Credentials(address, settings)
        self.pace, self.meter, self.notices = Pace(settings.concurrency), Meter(), Notices()
        self._http = httpx.Client(
            base_url=address.base,
            params=address.query,
            headers=self.credentials.headers,
            timeout=httpx.Timeout(settings.timeout, connect=min(settings.timeout, _CONNECT_SECONDS)),
            limits=httpx.Limits(max_connections=None, max_keepalive_connections=settings.concurrency),
            follow_redirects=False,
            verify=address.base.scheme == "https",  # loading certificates is slow, and HTTP needs none
            trust_env=not address.is_loopback,  # a proxy's loopback is not ours
        )
        weakref.finalize(self, self._http.close)

    def events(self, path: str, body: Json | None = None) -> Generator[Json, None, None]:
        """The objects of a streamed response, or the one of a plain response. Closing this hangs up."""
        deadline = time.monotonic() + self.settings.timeout
        try:
            with self._http.stream("POST" if body else "GET", path, json=body) as response:
                response.stream = _Timed(cast(httpx.SyncByteStream, response.stream), deadline)
                if response.is_success and "text/event-stream" in response.headers.get("content-type", ""):
                    sent = (event.data.strip() for event in EventSource(response).iter_sse())
                    yield from (self._decode(data) for data in sent if data not in ("", "[DONE]"))
                    return
                text = response.read().decode(errors="replace")
                if not response.is_success:
                    raise self._fault(response.status_code, text, response.headers)
                yield self._decode(text)
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise Fault(self._unreachable(error), cause=Cause.OUTAGE) from None
        except httpx.TimeoutException:
            raise Fault(f"the server at {self.address} timed out (see server.timeout)") from None
        except httpx.HTTPError as error:
            raise Fault(self._unreachable(error)) from None

    def _unreachable(self, error: Exception) -> str:
        return f"cannot reach the server at {self.address}: {self.credentials.quote(error)}"

    def _decode(self, text: str) -> Json:
        if not (event := _as_object(text)):
            raise Fault(f"the server at {self.address} did not answer with a JSON object")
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
    """httpx times each read, so a trickle of keep-alive comments would never time out."""

    def __init__(self, stream: httpx.SyncByteStream, deadline: float) -> None:
        self._stream, self._deadline = stream, deadline

    def __iter__(self) -> Iterator[bytes]:
        for chunk in self._stream:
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
