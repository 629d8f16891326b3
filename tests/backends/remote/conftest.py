import threading
from types import SimpleNamespace

import pytest

from mgv_llm.backends.remote import pace
from mgv_llm.backends.remote.backend import RemoteBackend
from mgv_llm.core.config import load_config
from tests.backends.remote.quirky_server import Server
from tests.commands import mgv as mgv_command  # noqa: F401


class Clock:
    """Time passes only in sleep, which ends at once."""

    def __init__(self):
        self.time, self.sleeps, self._lock = 0.0, [], threading.Lock()

    def now(self):
        return self.time

    def sleep(self, seconds, over):
        if over.is_set():
            raise pace.Abandoned
        with self._lock:
            self.sleeps.append(seconds)
            self.time += seconds


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(pace, "Clock", lambda: clock)
    monkeypatch.setattr(pace, "random", SimpleNamespace(uniform=max))
    return clock


@pytest.fixture
def mgv(mgv_command, monkeypatch):  # noqa: F811
    """The command, on real backends."""
    monkeypatch.delenv("MGV_BACKEND")
    return mgv_command


@pytest.fixture
def serve(monkeypatch, clock):
    """Starts servers with the given quirks. No wait takes time, and no real key is in reach."""
    monkeypatch.delenv("OPENAI_API_KEY", raising=False)
    servers = []

    def start(**quirks):
        servers.append(Server(**quirks))
        monkeypatch.setenv("OPENAI_BASE_URL", servers[-1].url)  # so that OPENAI_API_KEY is this server's
        return servers[-1]

    yield start
    for server in servers:
        server.stop()


@pytest.fixture
def connect(serve):
    """A server and a backend on it, with the start-up calls forgotten."""

    def start(config=None, **quirks):
        server = serve(**quirks)
        backend = RemoteBackend(server.url, None, load_config(config))
        server.bodies.clear()
        server.bills.clear()
        return server, backend

    return start
