"""The number of calls in flight follows the server, and only silence times a call out."""

import contextlib
import itertools
import threading
from types import SimpleNamespace

import pytest

from mgv_llm.backends.remote import client
from mgv_llm.backends.remote.faults import Cause, Fault
from mgv_llm.backends.remote.pace import Abandoned, Pace
from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.core.records.problem import Problem
from mgv_llm.errors import RunStopped
from tests.backends.remote.providers import LASTING
from tests.backends.remote.quirky_server import HOSTED, LLAMA_CPP, OLLAMA, Pool, ask
from tests.commands import rows_in, write

REQUEST = Request(Prompt("Add them"), 500)
LONG = "".join(f" w{index}" for index in range(150)) + ".\nThe answer is 7."


class Calls:
    """Calls on a pace, whose ends the test decides."""

    def __init__(self, pace):
        self.pace, self.open = pace, {}

    def fill(self):
        """Starts as many as need not wait, and returns all that are in flight."""
        with contextlib.suppress(Abandoned):
            while True:
                call = self.pace.turn(SimpleNamespace(is_set=iter([False, True]).__next__))
                turn = call.__enter__()
                turn.watched, self.open[turn] = True, call
        return list(self.open)

    def end(self, turn, cause=None):
        fault = cause and Fault("no", cause=cause)
        self.open.pop(turn).__exit__(fault and Fault, fault, None)
        return fault

    def succeed(self, count):
        for turn in list(self.open):
            self.end(turn)
        for _ in range(count):
            with self.pace.turn(threading.Event()):
                pass


@pytest.fixture
def calls(clock, monkeypatch):
    monkeypatch.setattr("mgv_llm.backends.remote.pace._GLANCE", 0)
    return Calls(Pace(16, timeout=100))


def test_a_full_pool_halves_the_calls_that_it_held_and_they_recover_slowly(calls):
    turns = calls.fill()
    for turn in turns[:4]:
        turn.writing = True
    assert [calls.end(turn, Cause.CROWDING).crowded_out for turn in turns] == [True] * 16
    calls.succeed(4)
    assert len(calls.fill()) == 2
    calls.succeed(200)
    assert len(calls.fill()) == 16


def test_a_time_out_in_a_queue_is_not_the_calls_fault_and_leaves_as_many_as_are_served(calls):
    turns = calls.fill()
    turns[0].writing = True
    assert all(calls.end(turn, Cause.SILENCE).crowded_out for turn in turns[1:])
    assert calls.fill() == turns[:1]


def test_time_outs_with_no_sign_of_a_queue_count_and_halve_the_calls(calls):
    assert not any(calls.end(turn, Cause.SILENCE).crowded_out for turn in calls.fill())
    assert len(calls.fill()) == 8


def test_every_row_is_answered_when_calls_overflow_a_shared_pool(mgv, serve):
    pool, together = Pool(slots=4, size=500), threading.Barrier(4)
    server = serve(**LLAMA_CPP, pool=pool, script=lambda message: LONG if "pens" in message else "No")

    def in_step(index):
        """The first four replies are all under way before any is long."""
        if index == 130 and not pool.overflows:
            with contextlib.suppress(threading.BrokenBarrierError):
                together.wait(60)
        if pool.overflows:
            together.abort()

    server.quirks.between = in_step
    write("p.jsonl", [Problem(f"Ann has 3 pens and buys 4. How many? ({n})", "7", n) for n in range(8)])
    said = mgv(f"run p.jsonl --out r.jsonl --base-url {server.url} --controller single")
    assert [row["correct"] for row in rows_in("r.jsonl")] == [True] * 8
    assert pool.overflows and said.err.count("fewer are sent") == 1


def test_a_reply_that_fills_the_pool_by_itself_has_reached_its_limit(connect):
    server, backend = connect(**LLAMA_CPP, pool=Pool(slots=4, size=56), script=lambda _: LONG)
    reply = ask(backend, REQUEST)
    assert (reply.finish, reply.usage.generated, len(server.bodies)) == ("length", 50, 1)


def test_calls_that_time_out_behind_a_healthy_reply_wait_their_turn_and_use_no_retry(connect):
    server, backend = connect({"server": {"retries": 0}}, **OLLAMA, pool=Pool(slots=1), script=lambda _: LONG)
    http, timed_out = backend._client, threading.Semaphore(0)
    events, first = http.events, threading.Event()
    server.quirks.between = lambda index: index == 5 and first.wait(60)
    backend.submit(0, REQUEST)
    while not http.pace.writing:
        assert backend.poll() == []

    def impatient(path, body, stretch):
        try:
            yield from events(path, body, stretch if first.is_set() else 0.01 / 600)
        except Fault:
            timed_out.release()
            raise

    http.events = impatient
    for ticket in (1, 2, 3):
        backend.submit(ticket, REQUEST)
    assert timed_out.acquire(timeout=60)
    while http.pace.in_flight > 1:
        assert backend.poll() == []
    first.set()
    done = []
    while len(done) < 4:
        done += backend.poll()
    assert [reply.text for _, reply in done] == [LONG] * 4


@pytest.mark.parametrize("quirks", [HOSTED, OLLAMA, {**HOSTED, "thinking": "reasoning"}])
def test_a_reply_that_keeps_coming_may_take_many_time_outs(connect, monkeypatch, quirks):
    server, backend = connect(**quirks, script=lambda _: LONG)
    monkeypatch.setattr(client, "time", SimpleNamespace(monotonic=itertools.count(step=100).__next__))
    assert ask(backend, REQUEST).text.endswith(LONG)
    assert [body["stream"] for body in server.bodies] == [True]


@pytest.mark.parametrize("quirks", [{"thinking": "details"}, {"streams": False}], ids=["hidden", "no stream"])
def test_tokens_that_do_not_show_are_given_time_in_proportion(connect, monkeypatch, quirks):
    server, backend = connect(**HOSTED, **quirks, context=10**6)
    monkeypatch.setattr(client, "time", SimpleNamespace(monotonic=itertools.count(step=2000).__next__))
    server.quirks.streams = False  # one read, so that the false clock moves once
    assert (ask(backend, Request(REQUEST.prompt, 32_000)).finish, len(server.bodies)) == ("stop", 1)


def test_a_call_that_timed_out_with_no_count_is_reported(connect, monkeypatch, caplog):
    server, backend = connect(**HOSTED, streams=False)
    times = itertools.chain([0], itertools.repeat(700))
    monkeypatch.setattr(client, "time", SimpleNamespace(monotonic=times.__next__))
    assert (ask(backend, REQUEST).finish, len(server.bodies)) == ("stop", 2)
    assert backend.meter.unknown_calls == 1 and "may bill more than is shown" in caplog.text


@pytest.mark.parametrize(("quirks", "unknown"), [(HOSTED, 1), (LLAMA_CPP, 0)])
def test_a_broken_stream_is_of_unknown_cost_unless_it_counted_as_it_went(connect, quirks, unknown):
    server, backend = connect(**quirks)
    server.quirks.break_after = 2
    server.quirks.faults = [(429, {}, "")]  # a refusal costs nothing
    assert (ask(backend, REQUEST).finish, backend.meter.unknown_calls) == ("stop", unknown)


def test_a_run_that_stops_keeps_a_paid_reply_that_is_under_way(connect):
    server, backend = connect(**HOSTED)
    writing, stopping = threading.Event(), backend._batch.over
    server.quirks.between = lambda index: index == 3 and (writing.set(), stopping.wait(60))
    backend.submit(1, REQUEST)
    assert writing.wait(60)
    server.quirks.faults = [LASTING["openai"]]
    assert (ask(backend, REQUEST).finish, backend.meter.unknown_calls) == ("stop", 0)
    with pytest.raises(RunStopped):
        while True:
            backend.poll()


@pytest.mark.parametrize(
    "said",
    [
        "The engine is currently busy and cannot accept new requests.",
        "The engine has reached its prefill token backlog limit.",
    ],
)
def test_vllms_full_queue_is_crowding_and_no_outage(said):
    assert Fault(said, 503, said=said).cause is Cause.CROWDING
