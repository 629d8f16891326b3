import threading
from types import SimpleNamespace

import httpx
import openai
import pytest
from openai.types.responses import ResponseStreamEvent
from pydantic import TypeAdapter

from mgv_llm.apps.server.access import listen
from mgv_llm.apps.server.app import Server
from mgv_llm.apps.server.jobs import Models
from mgv_llm.core.protocol.scheduler import Scheduler
from mgv_llm.generate import sandbox
from tests.fakes import adder, solver_for


@pytest.fixture(scope="session")
def valid_event():
    """Gives an event of the responses API as one of the client's own types, or raises."""
    return TypeAdapter(ResponseStreamEvent).validate_python


@pytest.fixture(scope="module")
def stopping():
    """The servers that have been told to exit. Each takes a moment, which the next test need not wait for."""
    # Without this, the first request for a program could time out while the sandbox is built.
    Scheduler(None).run(sandbox.running(""))
    servers = []
    yield servers
    for each in servers:
        each.stop()


@pytest.fixture
def serve(stopping):
    """A real uvicorn on loopback. Its model answers only while `gate` is set, and notes its batches."""
    started = []

    def start(script=None, key=None, max_body=10_000, max_queue=64, default=None, **options):
        solver = solver_for(script or adder(lambda request: 1), **options)
        gate, batches, poll = threading.Event(), [], solver.backend.poll
        gate.set()

        def gated():
            if not gate.wait(0.005):
                return []
            batches.append({request.prompt.message for _, request in solver.backend._queue})
            return poll()

        solver.backend.poll = gated
        listener = listen("127.0.0.1", 0, key)
        server = Server(Models(solver, default, "org/scripted"), key, max_body, max_queue)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        port = listener.getsockname()[1]
        thread.start()
        url, plain = (
            f"http://127.0.0.1:{port}",
            {"trust_env": False, "verify": False},
        )  # no certificates load
        http = httpx.Client(base_url=url, timeout=60, **plain)
        client = openai.OpenAI(
            base_url=f"{url}/v1",
            api_key=key or "none",
            max_retries=0,
            timeout=60,
            http_client=openai.DefaultHttpxClient(**plain),
        )

        def ask(text="What is 3 plus 4?", model="mgv", **fields):
            messages = [{"role": "user", "content": text}] if isinstance(text, str) else text
            return client.chat.completions.create(model=model, messages=messages, **fields)

        def stop():
            server.should_exit = True
            thread.join(20)
            assert not thread.is_alive()

        started.append(
            SimpleNamespace(
                solver=solver, backend=solver.backend, gate=gate, batches=batches, port=port,
                http=http, client=client, ask=ask, stop=stop, held=server.held, server=server,
            )
        )  # fmt: skip
        return started[-1]

    yield start
    for each in started:
        each.http.close()
        each.client.close()
        each.server.should_exit = True
    stopping += started
