import pytest

from mgv_llm.backends.remote import client
from mgv_llm.backends.remote.backend import RemoteBackend
from mgv_llm.config import load_config
from tests.backends.remote.quirky_server import Server


@pytest.fixture
def serve(monkeypatch):
    """Starts servers with the given quirks. Back-off is short, and no real key is in reach."""
    monkeypatch.delenv("OPENAI_API_KEY", raising=False)
    monkeypatch.setattr(client, "_FIRST_WAIT", 0.001)
    servers = []

    def start(**quirks):
        servers.append(Server(**quirks))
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
        return server, backend

    return start
