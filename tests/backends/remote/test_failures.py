"""Which failures wait, which fail a problem, and which stop the run. The clock is a false one."""

import re
import threading
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from mgv_llm.backends.remote import faults
from mgv_llm.backends.remote.faults import Fault
from mgv_llm.backends.remote.pace import Abandoned, Pace
from mgv_llm.core.protocol.requests import Prompt, Request, Tokens
from mgv_llm.core.records.problem import Problem
from mgv_llm.errors import RunStopped
from tests.backends.remote.providers import (
    DISGUISED,
    FINAL,
    LASTING,
    NO_LOGPROBS,
    PASSING,
    TOO_FEW,
    error,
    routed,
)
from tests.backends.remote.quirky_server import ask
from tests.commands import rows_in, write

REQUEST = Request(Prompt("Add them"), 3)  # 6 tokens of prompt


@pytest.mark.parametrize("fault", PASSING.values(), ids=PASSING)
def test_a_minute_of_trouble_is_waited_out(connect, clock, fault):
    server, backend = connect()
    server.quirks.objects = lambda body: clock.time < 60 and fault
    assert ask(backend, REQUEST).text == "So 3 +"
    assert 60 <= clock.time <= 80


@pytest.mark.parametrize("fault", PASSING.values(), ids=PASSING)
def test_trouble_that_goes_on_stops_the_run(connect, clock, fault):
    server, backend = connect()
    server.quirks.objects = lambda body: fault
    with pytest.raises(RunStopped, match="for 90 s"):
        ask(backend, REQUEST)
    assert 90 <= clock.time <= 100
    server.quirks.objects = lambda body: None
    assert ask(backend, REQUEST).text == "So 3 +"


def test_a_server_that_has_gone_stops_the_run(connect):
    server, backend = connect({"server": {"patience": 5}})
    server.stop()
    with pytest.raises(RunStopped, match="no call succeeded for 5 s; cannot reach"):
        ask(backend, REQUEST)


@pytest.mark.parametrize("fault", LASTING.values(), ids=LASTING)
def test_what_only_the_user_can_mend_stops_the_run_at_once(connect, fault):
    server, backend = connect()
    server.quirks.faults = [fault]
    with pytest.raises(RunStopped, match=str(fault[0])):
        ask(backend, REQUEST)
    assert len(server.bodies) == 1


@pytest.mark.parametrize("fault", FINAL.values(), ids=FINAL)
def test_only_a_fault_of_the_problem_is_final(connect, fault):
    server, backend = connect()
    server.quirks.faults = [fault]
    assert (ask(backend, REQUEST).passing, sum("Add them" in str(body) for body in server.bodies)) == (
        False,
        1,
    )


@pytest.mark.parametrize("fault", DISGUISED.values(), ids=DISGUISED)
def test_a_refusal_that_a_short_call_meets_too_stops_the_run(connect, clock, fault):
    server, backend = connect()
    server.quirks.objects = lambda body: fault
    with pytest.raises(RunStopped, match=str(fault[0])):
        ask(backend, REQUEST)
    assert (len(server.bodies), clock.sleeps) == (2, [])


@pytest.mark.parametrize("status", [400, 500])
def test_a_call_that_fails_on_a_healthy_server_fails_alone_and_shows_why(connect, status):
    server, backend = connect({"server": {"retries": 2}})
    server.quirks.objects = lambda body: "Add them" in str(body) and routed(status, "Odd bytes")
    failure = ask(backend, REQUEST)
    assert (failure.passing, sum("Add them" in str(body) for body in server.bodies)) == (True, 3)
    assert str(failure) == f"the server answered {status}: Provider returned error: Odd bytes"
    assert (failure.generated, failure.prompt) == server.billed == (1, 19)  # the call that showed it healthy


@pytest.mark.parametrize("stop", [(), ("\n",)], ids=["plain", "streamed"])
@pytest.mark.parametrize("reason", ["error", "insufficient_system_resource", "abort"])
def test_a_fragment_is_paid_for_and_asked_for_again(connect, reason, stop):
    server, backend = connect()
    server.quirks.gives_up = [reason]
    reply = ask(backend, Request(REQUEST.prompt, 3, stop=stop))
    assert (reply.text, reply.usage) == ("So 3 +", Tokens(2 + 3, 12, 4))


def test_a_broken_stream_is_paid_for_too(connect):
    server, backend = connect()
    server.quirks.break_after = 2
    reply = ask(backend, Request(REQUEST.prompt, 5, stop=("\n",)))
    assert (reply.text, reply.usage) == ("So 3 + 4 =", Tokens(2 + 5, 12, 4))


def test_an_error_that_carries_a_bill_is_counted(connect):
    server, backend = connect({"server": {"retries": 0}})
    usage = {"prompt_tokens": 6, "completion_tokens": 40}
    server.quirks.faults = [(200, {}, {"error": {"code": 502, "message": "Down"}, "usage": usage})]
    failure = ask(backend, REQUEST)
    assert (failure.passing, failure.generated, failure.prompt) == (True, 40, 6)


@pytest.mark.parametrize(
    ("objects", "after"),
    [
        (lambda body: "logprobs" in body and NO_LOGPROBS, {"logprobs": None}),
        (lambda body: "seed" in body and error(400, "'seed' is not supported"), {"seed": None}),
        (lambda body: body["max_tokens"] < 16 and TOO_FEW, {"max_tokens": 16, "temperature": 0}),
    ],
)
def test_a_new_objection_is_met_once_for_all_later_calls(connect, clock, objects, after):
    server, backend = connect()
    server.quirks.objects = objects
    assert [ask(backend, replace(REQUEST, needs_signals=True)).text[:6] for _ in range(2)] == ["So 3 +"] * 2
    assert (len(server.bodies), clock.sleeps) == (3, [])
    assert {name: server.bodies[-1].get(name) for name in after} == after
    assert backend.abilities.logprobs == (None if "logprobs" in after else "top-k")


def test_an_error_that_only_mentions_a_parameter_changes_nothing_for_other_calls(connect):
    server, backend = connect({"server": {"retries": 0}})
    server.quirks.objects = lambda body: "boil" in str(body) and error(400, "Bad: What temperature boils?")
    assert ask(backend, Request(Prompt("What temperature boils?"), 3)).passing
    ask(backend, REQUEST)
    assert "temperature" in server.bodies[-1]


@pytest.mark.parametrize(
    ("headers", "said", "wait"),
    [
        ({"Retry-After": "7"}, "", 7),
        ({"Retry-After": "7", "retry-after-ms": "6500"}, "", 6.5),
        ({"Retry-After": "Thu, 01 Jan 1970 00:02:00 GMT"}, "", 20),
        ({}, "Please retry in 11.5s.", 11.5),
        ({"Retry-After": "soon"}, "", 0.5),
        ({"Retry-After": "nan"}, "", 0.5),
    ],
)
def test_the_wait_that_a_server_asks_for_is_kept(connect, clock, monkeypatch, headers, said, wait):
    monkeypatch.setattr(faults, "time", SimpleNamespace(time=lambda: 100))
    server, backend = connect()
    server.quirks.faults = [error(429, said, headers)]
    assert (ask(backend, REQUEST).text, clock.sleeps) == ("So 3 +", [wait])


@pytest.mark.parametrize("status", [429, 503])
def test_back_off_doubles_up_to_ten_seconds(connect, clock, status):
    server, backend = connect()
    server.quirks.faults = [(status, {}, "")] * 7
    ask(backend, REQUEST)
    assert clock.sleeps == [0.5, 1, 2, 4, 8, 10, 10]


def test_one_limit_pauses_every_call_and_thins_them_out_until_they_succeed(clock):
    pace = Pace(4)

    def admitted():
        """As many turns as are given without a wait."""
        turns = []
        with pytest.raises(Abandoned):
            while True:
                glances = iter([False, False, False, True])  # a look, a pause and another look
                turn = pace.turn(SimpleNamespace(is_set=glances.__next__))
                turn.__enter__()
                turns.append(turn)
        return turns

    turns = admitted()
    assert len(turns) == 4
    for turn in turns:
        turn.__exit__(Fault, Fault("busy", 429), None)
    turns = admitted()
    assert (len(turns), clock.sleeps) == (2, pytest.approx([0.5, 0.05, 0.05]))
    for turn in turns:
        turn.__exit__(None, None, None)
    for _ in range(4):
        with pace.turn(threading.Event()):
            pass
    assert len(admitted()) == 4


@pytest.mark.parametrize(
    "fault",
    [LASTING["openai"], PASSING["a gateway"], DISGUISED["azure's block"]],
    ids=["quota", "outage", "block"],
)
def test_a_stopped_run_says_so_once_keeps_its_rows_and_resumes(mgv, serve, fault):
    server = serve()
    write("p.jsonl", [Problem(f"Ann has 3 pens and buys 4. How many? ({n})", "7", n) for n in range(9)])
    Path("c.yaml").write_text("server: {concurrency: 1}")
    run = f"run p.jsonl --out r.jsonl --controller single --config c.yaml --base-url {server.url}"

    def objects(body):
        """Four problems are answered, and then nothing is, not even a call that asks whether it is up."""
        asked = str(body["messages"])
        return ("pens" in asked and not re.search(r"\([0-3]\)", asked)) or (
            Path("r.jsonl").exists() and "pens" not in asked
        )

    server.quirks.objects = lambda body: objects(body) and fault
    said = mgv(run, status=2).err
    assert said.count("error:") == 1
    assert said.endswith("Finished rows (4) are kept; run the same command to resume.\n")
    assert [row["correct"] for row in rows_in("r.jsonl")] == [True] * 4
    server.quirks.objects = lambda body: None
    server.bodies.clear()
    mgv(run)
    assert [(row["id"], row["correct"]) for row in rows_in("r.jsonl")] == [(n, True) for n in range(9)]
    assert sum("pens" in str(body) for body in server.bodies) == 5
