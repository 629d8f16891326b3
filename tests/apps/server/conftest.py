import threading
from types import SimpleNamespace

import httpx
import openai
import pytest

from mgv_llm.apps.server.access import listen
from mgv_llm.apps.server.app import Server
from mgv_llm.apps.server.models import Models
from tests.fakes import adder, solver_for


@pytest.fixture
def serve():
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
        http = httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=20)
        client = openai.OpenAI(
            base_url=f"http://127.0.0.1:{port}/v1", api_key=key or "none", max_retries=0, timeout=20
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
                http=http, client=client, ask=ask, stop=stop, held=server.held,
            )
        )  # fmt: skip
        return started[-1]

    yield start
    for each in started:
        each.http.close()
        each.client.close()
        each.stop()
