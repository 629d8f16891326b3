"""HTTP to one server: credentials, time-outs, retries, and errors that give no secret away."""

import base64
import contextlib
import itertools
import json
import os
import random
import re
import time
import weakref
from collections.abc import Callable, Generator, Iterator
from email.utils import mktime_tz, parsedate_tz
from threading import Event
from typing import Any, TypeVar
from urllib.parse import quote

import httpx

from mgv_llm.config import ServerConfig
from mgv_llm.errors import BackendError, MGVError

T = TypeVar("T")
Json = dict[str, Any]

_FIRST_WAIT, _LONGEST_WAIT = 0.5, 30.0  # seconds
_CONNECT_SECONDS = 10.0
_TOO_LONG = re.compile(r"context[ _](length|size|window)|prompt is too long|maximum model length", re.I)


class Fault(BackendError):
    """A failed call. `status` is 0 without a usable response; `wait` is the server's Retry-After."""

    def __init__(self, message: str, status: int = 0, wait: float = 0.0) -> None:
        too_long = status in (400, 413, 422, 500) and bool(_TOO_LONG.search(message))
        self.status, self.wait = status, wait
        self.transient = not too_long and (status in (0, 408, 409, 425, 429) or 500 <= status != 501)
        # A key that expired or a model that was unloaded is no fault of the problem, which can be run again.
        super().__init__(message, passing=self.transient or status in (401, 402, 403, 404))


class Client:
    """Safe to share between threads."""

    def __init__(self, base_url: str, settings: ServerConfig) -> None:
        self._settings = settings
        url = _parse(base_url)
        path = re.sub(r"(/chat)?/completions$", "", url.path.rstrip("/"))
        self.completions_only = url.path.rstrip("/") == f"{path}/completions"
        self.address = str(url.copy_with(userinfo=b"", path=path or "/v1", fragment=None))
        key = os.environ.get(settings.api_key_env, "").strip()
        if not (key.isascii() and key.isprintable()):
            raise MGVError(f"the key in {settings.api_key_env} holds characters that HTTP cannot carry")
        basic = base64.b64encode(f"{url.username}:{url.password}".encode()).decode() if url.userinfo else ""
        secrets = {key, basic, url.password or url.username} - {""}
        spellings = {each for one in secrets for each in (one, quote(one, safe=""), json.dumps(one)[1:-1])}
        self._secrets = sorted(spellings, key=len, reverse=True)
        authorization = f"Basic {basic}" if basic else f"Bearer {key}" if key else ""
        self._http = httpx.Client(
            headers={"Authorization": authorization} if authorization else {},
            timeout=httpx.Timeout(settings.timeout, connect=min(settings.timeout, _CONNECT_SECONDS)),
            limits=httpx.Limits(max_connections=None, max_keepalive_connections=settings.concurrency),
            follow_redirects=False,
            verify=url.scheme == "https",  # loading certificates is slow, and plain HTTP has no use for them
            trust_env=url.host not in ("localhost", "127.0.0.1", "::1"),  # a proxy's loopback is not ours
        )
        weakref.finalize(self, self._http.close)

    def events(self, path: str, body: Json | None = None) -> Generator[Json, None, None]:
        """The objects of a streamed response, or the one of a plain response. Closing this hangs up."""
        deadline = time.monotonic() + self._settings.timeout
        try:
            with self._http.stream("POST" if body else "GET", self.address + path, json=body) as response:
                if not response.is_success:
                    raise self._refusal(response)
                lines = _lines(response, deadline)
                if "event-stream" not in response.headers.get("content-type", ""):
                    yield self._decode(b"\n".join(lines))
                    return
                for line in lines:
                    if line.startswith(b"data:") and (data := line[5:].strip()) not in (b"", b"[DONE]"):
                        yield self._decode(data)
        except httpx.TimeoutException:
            raise Fault(f"the server at {self.address} timed out (see server.timeout)") from None
        except httpx.HTTPError as error:
            raise Fault(f"cannot reach the server at {self.address}: {self._quoted(error)}") from None

    def retrying(self, call: Callable[[], T], cancelled: Event, hopeless: Callable[[Fault, int], bool]) -> T:
        """The call's value, tried again after transient faults unless `hopeless(fault, retries so far)`."""
        tries = itertools.count()
        while True:
            try:
                return call()
            except Fault as fault:
                tried = next(tries)
                spent = tried >= self._settings.retries or fault.wait > self._settings.timeout
                if spent or not fault.transient or hopeless(fault, tried):
                    raise
                # Jitter keeps the threads that failed together from coming back together.
                back_off = min(_FIRST_WAIT * 2 ** min(tried, 16), _LONGEST_WAIT) * random.uniform(0.5, 1)
                if cancelled.wait(max(fault.wait, back_off)):
                    raise

    def redact(self, text: str, shortest: int = 1) -> str:
        """The text without any secret of at least this length."""
        for secret in self._secrets:
            text = text.replace(secret, "***") if len(secret) >= shortest else text
        return text

    def _decode(self, data: bytes) -> Json:
        with contextlib.suppress(ValueError, RecursionError):
            if isinstance(event := json.loads(data.decode(errors="replace")), dict):
                if error := event.get("error"):
                    code = error.get("code") if isinstance(error, dict) else None
                    status = code if isinstance(code, int) else 500
                    raise Fault(f"the server failed: {self._quoted(_message(event))}", status)
                return event
        raise Fault(f"the server at {self.address} did not answer with a JSON object")

    def _refusal(self, response: httpx.Response) -> Fault:
        status, variable = response.status_code, self._settings.api_key_env
        if status in (401, 403):  # the body is left out, because it may quote a part of the key
            hint = "check the key in" if os.environ.get(variable) else "put its key in"
            return Fault(f"the server at {self.address} denied access ({status}); {hint} {variable}", status)
        if 300 <= status < 400:
            return Fault(f"the server at {self.address} redirects ({status}); give its final address", status)
        said = response.read().decode(errors="replace")
        with contextlib.suppress(ValueError, RecursionError):
            said = _message(json.loads(said))
        wait = _retry_after(response.headers.get("retry-after", ""))
        return Fault(f"the server answered {status}: {self._quoted(said)}", status, wait)

    def _quoted(self, said: object) -> str:
        printable = "".join(char if char.isprintable() else " " for char in self.redact(str(said))[:400])
        return " ".join(printable.split())


def _parse(base_url: str) -> httpx.URL:
    """No message repeats the address, which may hold a password."""
    with contextlib.suppress(httpx.InvalidURL, ValueError):
        url = httpx.URL(base_url.strip())
        if url.query:
            raise MGVError("the server's address cannot have a query; a key belongs in server.api_key_env")
        if url.scheme in ("http", "https") and url.host and (url.port or 0) < 2**16:
            return url
    raise MGVError("the server's address must look like http://localhost:8000/v1")


def _lines(response: httpx.Response, deadline: float) -> Iterator[bytes]:
    """Split as bytes, because httpx's own lines also end at Unicode separators inside a JSON string."""
    rest = b""
    for chunk in response.iter_bytes():
        if time.monotonic() > deadline:  # httpx times each read, so a trickle would never time out
            raise httpx.ReadTimeout("too slow")
        *lines, rest = (rest + chunk).split(b"\n")
        yield from lines
    yield rest


def _message(body: Any) -> str:
    for key in ("error", "message", "detail"):
        if isinstance(body, dict) and body.get(key):
            body = body[key]
    return str(body)


def _retry_after(header: str) -> float:
    """Seconds to wait, from a number or an HTTP date."""
    with contextlib.suppress(ValueError):
        return max(0.0, float(header))
    with contextlib.suppress(ValueError, OverflowError):
        if date := parsedate_tz(header):
            return max(0.0, mktime_tz(date) - time.time())
    return 0.0
