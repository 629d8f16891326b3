import signal
import subprocess
import sys
import threading

import pytest

from mgv_llm import MGV
from mgv_llm.backends.recorder import Recorder
from mgv_llm.control.loops import ACQUISITION, CONTROLLERS
from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.core.records.problem import Problem
from tests.backends.remote.quirky_server import BASE, HOSTED, LLAMA_CPP, OLLAMA, Server, ask

PROBLEMS = [Problem(f"{name} has 3 pens and buys 4. How many pens has she?", "7") for name in ("Ann", "Bea")]
SERVERS = {
    "generous": {},
    "llama.cpp": LLAMA_CPP,
    "hosted": HOSTED,
    "base": BASE,
    "thinking": {**OLLAMA, "thinking": "reasoning", "tempered": True},
}


@pytest.fixture(scope="module", params=SERVERS.values(), ids=SERVERS)
def url(request):
    """One server for all controllers, so that its trials are remembered."""
    server = Server(**request.param)
    yield server.url
    server.stop()


@pytest.mark.parametrize("controller", [*CONTROLLERS, ACQUISITION])
def test_every_controller_runs_on_every_kind_of_server(url, controller):
    agent = MGV.from_pretrained(base_url=url, store=":memory:", controller=controller)
    (result,) = agent.solve_many(PROBLEMS[:1])
    assert (result.error, result.answer) == (None, "7")


def test_each_sample_is_a_call_with_its_own_seed(serve):
    server = serve(refuses=("n",))
    agent = MGV.from_pretrained(base_url=server.url, store=":memory:", controller="self-consistency")
    server.bodies.clear()
    result = agent.solve(PROBLEMS[0])
    assert len({body["seed"] for body in server.bodies}) == len(server.bodies) == 8
    assert result.tokens.generated == 8 * 13


def test_a_budget_caps_what_the_server_is_asked_for(serve):
    server = serve(script=lambda _: "".join(f" w{index}" for index in range(900)))
    agent = MGV.from_pretrained(base_url=server.url, store=":memory:", controller="single")
    server.bodies.clear()
    results = list(agent.solve_many(PROBLEMS, budget=40))
    assert 0 < sum(body["max_tokens"] for body in server.bodies) <= 40
    assert sum(each.tokens.generated for each in results) == sum(body["max_tokens"] for body in server.bodies)


def test_the_key_is_not_stored(serve, monkeypatch, tmp_path):
    key = "sk-made-up-0123456789"
    monkeypatch.setenv("OPENAI_API_KEY", key)
    server = serve(key=key, script=lambda _: f"{key}. The answer is 7.")
    assert MGV.from_pretrained(base_url=server.url, store=tmp_path / "k.db").solve(PROBLEMS[0]).correct
    stored = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert b"tiny@top-k" in stored and key.encode() not in stored


def test_calls_overlap_up_to_the_cap_and_none_waits_for_a_slower_one(connect):
    server, backend = connect({"server": {"concurrency": 3}}, script=lambda message: message)
    arrived, gates = threading.Semaphore(0), [threading.Event() for _ in range(5)]
    server.quirks.before = lambda body: (arrived.release(), gates[body["seed"]].wait(60))
    for ticket in range(5):
        backend.submit(ticket, Request(Prompt(f"m{ticket}"), 5, seed=ticket))
    assert all(arrived.acquire(timeout=60) for _ in range(3))
    assert (backend.poll(), len(server.bodies)) == ([], 3)
    for gate in gates[1:]:
        gate.set()
    done = []
    while len(done) < 4:
        done += [(ticket, reply.text) for ticket, reply in backend.poll()]
    gates[0].set()
    assert sorted(done) == [(1, "m1"), (2, "m2"), (3, "m3"), (4, "m4")]


def test_cancel_drops_what_waits_and_ends_a_back_off(connect, clock):
    server, backend = connect({"server": {"concurrency": 1}}, script=lambda message: message)
    asleep, sleep = threading.Event(), clock.sleep
    clock.sleep = lambda seconds, over: (asleep.set(), over.wait(60), sleep(seconds, over))
    server.quirks.faults = [(429, {"Retry-After": "20"}, "")]
    for ticket in (1, 2):
        backend.submit(ticket, Request(Prompt("old"), 5))
    assert asleep.wait(60)
    backend.cancel()
    assert ask(backend, Request(Prompt("new"), 5)).text == "new"
    assert ([body["messages"][0]["content"] for body in server.bodies], clock.sleeps) == (["old", "new"], [])


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_does_not_wait_for_the_server_and_torch_is_never_imported(serve):
    arrived, over = threading.Event(), threading.Event()
    server = serve(before=lambda body: "pens" in str(body) and (arrived.set(), over.wait()))
    program = (
        "import os, signal, sys;"
        "sys.addaudithook(lambda event, given: event == 'import' and given[0] == 'torch' and os._exit(3));"
        "from mgv_llm import MGV;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"MGV.from_pretrained(base_url='{server.url}', store=':memory:').solve('3 pens and 4?')"
    )
    with subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.PIPE, text=True) as process:
        try:
            assert arrived.wait(60)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            over.set()
            process.kill()


def test_a_recorded_reply_without_signals_does_not_serve_a_request_for_them(connect, tmp_path):
    recorder = Recorder(connect()[1], tmp_path / "calls.db", "")
    replies = [ask(recorder, Request(Prompt("Q"), 50, needs_signals=each)) for each in (False, True)]
    assert [len(reply.tokens) for reply in replies] == [0, 13]
