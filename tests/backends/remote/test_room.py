"""An allowance that is more than a server takes is lowered to what it does take."""

import pytest

from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.core.records.problem import Problem
from mgv_llm.errors import RunStopped
from tests.backends.remote.providers import STATED_ROOM, affording, azure_quota, error
from tests.backends.remote.quirky_server import ask
from tests.commands import rows_in, write

LARGE = Request(Prompt("Add them"), 32_000)
ANY = {"context": 10**6}


def limits_of(server, word="Add"):
    return [body["max_tokens"] for body in server.bodies if word in str(body)]


@pytest.mark.parametrize("limits", STATED_ROOM.values(), ids=STATED_ROOM)
def test_the_stated_room_is_used_and_remembered(connect, clock, limits):
    server, backend = connect(limits=limits, **ANY)
    assert ask(backend, LARGE).finish == "stop"
    assert len(server.bodies) <= 3
    first = limits_of(server)[-1]
    server.bodies.clear()
    assert ask(backend, Request(Prompt("Add these as well"), 32_000)).finish == "stop"
    (second,) = limits_of(server)
    assert min(first, second) > 7900 and clock.sleeps == []


@pytest.mark.parametrize("name", ["groq", "sglang", "together", "anthropic"])
def test_a_long_prompt_gets_what_is_left_and_takes_no_room_from_the_next(connect, name):
    server, backend = connect(limits=STATED_ROOM[name], **ANY)
    assert ask(backend, Request(Prompt("Add" + " word" * 7000), 32_000)).finish == "stop"
    assert 950 < limits_of(server)[-2] < 1200  # the last call checks that the prompt was read whole
    ask(backend, LARGE)
    assert limits_of(server)[-1] > 7900


@pytest.mark.parametrize("name", ["groq", "sglang", "together", "anthropic"])
def test_a_prompt_that_cannot_fit_fails_at_once(connect, name):
    server, backend = connect(limits=STATED_ROOM[name], **ANY)
    failure = ask(backend, Request(Prompt("word " * 9000), 4000))
    assert (failure.passing, failure.ending, len(server.bodies)) == (False, "refused", 1)


@pytest.mark.parametrize(
    "limits",
    [azure_quota(86400), azure_quota(60), lambda prompt, limit: limit > 8192 and error(400, "Bad request")],
    ids=["azure's day", "azure's minute", "no reason"],
)
def test_room_that_is_not_stated_is_found_by_halves_and_remembered(connect, limits):
    server, backend = connect(limits=limits, **ANY)
    assert ask(backend, LARGE).finish == "stop"
    server.bodies.clear()
    ask(backend, LARGE)
    assert limits_of(server) == [8000]


def test_remembered_room_is_asked_about_again_once_it_has_cut_a_reply(connect, caplog):
    server, backend = connect(limits=affording(300), script=lambda _: " word" * 400, **ANY)
    assert ask(backend, LARGE).finish == "length"
    assert "ended a reply at 300 tokens" in caplog.text
    server.quirks.limits = affording(50_000)
    assert [ask(backend, LARGE).finish for _ in range(2)] == ["length", "stop"]


@pytest.mark.parametrize("credit", [0, 5])
def test_credit_for_no_whole_reply_stops_the_run(connect, credit):
    server, backend = connect(**ANY)
    server.quirks.limits = affording(credit)
    with pytest.raises(RunStopped, match="requires more credits"):
        ask(backend, LARGE)


def test_one_question_that_is_too_large_for_the_quota_fails_alone(mgv, serve, clock):
    server = serve(limits=azure_quota(86400), **ANY)
    write(
        "p.jsonl",
        [Problem(f"Ann has 3 pens and buys 4.{' Well.' * n} How many?", "7", n) for n in (5000, 1, 2)],
    )
    mgv(f"run p.jsonl --out r.jsonl --base-url {server.url} --controller single", status=1)
    rows = {row["id"]: row for row in rows_in("r.jsonl")}
    assert [rows[n]["answer"] for n in (5000, 1, 2)] == [None, "7", "7"]
    assert "too large for the quota" in rows[5000]["error"] and clock.sleeps == []
