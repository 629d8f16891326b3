"""Where the server listens, and whom it lets in."""

import hmac
import ipaddress
import re
import socket
from collections.abc import Mapping

from mgv_llm.apps.server import Refusal
from mgv_llm.errors import MGVError

KEY_VARIABLE = "MGV_API_KEY"


def check_exposure(host: str, key: str | None) -> None:
    if not (key or _is_loopback(host)):
        raise MGVError(
            f"other machines may reach '{host}', so it needs an API key; set the {KEY_VARIABLE} variable"
        )


def listen(host: str, port: int, key: str | None) -> socket.socket:
    """A socket that holds the port. Early clients wait on it while the model loads."""
    check_exposure(host, key)
    address = "127.0.0.1" if host.lower() == "localhost" else host  # whatever the resolver would say
    try:
        listener = socket.create_server(
            (address, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        raise MGVError(f"cannot listen on {host} port {port}: {error}; change --port or --host") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # asyncio does so only for its own sockets
    return listener


def admit(headers: Mapping[str, str], key: str | None) -> None:
    """Raise unless the request has the key or, where there is none, is addressed to this machine."""
    if key:
        scheme, _, given = headers.get("authorization", "").partition(" ")
        matches = hmac.compare_digest(given.strip().encode("latin-1"), key.encode(errors="surrogateescape"))
        if not (matches and scheme.lower() == "bearer"):
            raise Refusal(401, "the API key is missing or wrong", code="invalid_api_key")
    # A web page can point its own name at loopback, but its browser still sends that name.
    elif not _is_loopback(re.sub(r":\d+$", "", headers.get("host", "")).strip("[]")):
        raise Refusal(403, f"without {KEY_VARIABLE}, the Host header must be localhost or a loopback address")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
