"""Escalation from one server to another, through the real client."""

import json
import re
from pathlib import Path

import pytest

from mgv_llm import MGV
from mgv_llm.backends.cost_cap import Account, CostCap, capped
from mgv_llm.core.config.server import Prices
from mgv_llm.core.protocol.requests import Prompt, Request, Tokens
from tests.backends.remote.quirky_server import Server
from tests.commands import mgv, rows_in, write  # noqa: F401
from tests.fakes import sums

PRICES = {"prompt": 10, "generated": 100}
CONFIG = {
    "server": {"prices": PRICES},
    "escalation": {"server": {"prices": {name: 20 * price for name, price in PRICES.items()}, "retries": 0}},
    "strategies": {"step_by_step": {"max_tokens": 64}},
}


def adding(message):
    return f"The answer is {sum(map(int, re.findall(r'[0-9]+', message)))}."


@pytest.fixture
def servers(mgv, monkeypatch):  # noqa: F811
    """The first never gives an answer, and the second is always right. Each has a key of its own."""
    small, large = (
        Server(script=lambda message: "I do not know.", key="one"),
        Server(script=adding, key="two"),
    )
    monkeypatch.delenv("MGV_BACKEND")
    monkeypatch.setenv("OPENAI_BASE_URL", small.url)
    monkeypatch.setenv("OPENAI_API_KEY", "one")
    monkeypatch.setenv("MGV_ESCALATE_API_KEY", "two")
    write("p.jsonl", sums(6))
    Path("c.yaml").write_text(json.dumps(CONFIG))
    yield small, large
    small.stop()
    large.stop()


def test_rows_outlive_a_refused_key_and_go_up_on_resume(mgv, servers, monkeypatch):  # noqa: F811
    small, large = servers
    command = f"run p.jsonl --out r.jsonl --config c.yaml --effort low --base-url {small.url} --max-cost 50"
    command += f" --escalate-to tiny --escalate-url {large.url}"
    monkeypatch.setenv("MGV_ESCALATE_API_KEY", "wrong")
    assert "MGV_ESCALATE_API_KEY" in mgv(command, status=1).err
    assert [(row["escalated"], "error" in row) for row in rows_in("r.jsonl")] == [(False, False)] * 6
    monkeypatch.setenv("MGV_ESCALATE_API_KEY", "two")
    said = mgv(command).out
    rows = rows_in("r.jsonl")
    assert [(row["escalated"], row["correct"]) for row in rows] == [(True, True)] * 6
    assert float(re.search(r"Spent +([\d.]+)", said)[1]) > sum(row["cost"]["amount"] for row in rows)


def test_a_budget_covers_what_both_servers_generate(mgv, servers):  # noqa: F811
    small, large = servers
    mgv(
        f"run p.jsonl --config c.yaml --base-url {small.url} --budget 150",
        *("--escalate-to", "tiny", "--escalate-url", large.url),
    )
    assert 100 < small.billed[0] + large.billed[0] <= 150 and large.billed[0] > 0


def both(servers):
    small, large = servers
    return f"--config c.yaml --base-url {small.url} --escalate-to tiny --escalate-url {large.url}"


def think_at_length(server):
    vars(server.quirks).update(thinking="total", thought=" w" * 3000, switch=None, context=100_000)


def test_a_budget_covers_the_audit_and_says_when_it_ended_that(mgv, servers):  # noqa: F811
    small, large = servers
    small.quirks.script = adding
    large.quirks.script = lambda message: "".join(f"Step {n}. " for n in range(10)) + adding(message)
    write("p.jsonl", sums(20))
    said = mgv(f"run p.jsonl --out r.jsonl {both(servers)} --match 0.95 --budget 600", status=1).out
    assert small.billed[0] + large.billed[0] <= 600
    assert "Nothing is promised, since --budget was spent" in said


def test_a_budget_covers_a_larger_model_that_cannot_stop_thinking(servers):
    small, large = servers
    small.quirks.script = lambda message: "".join(f"Step {n} fails. " for n in range(10))
    think_at_length(large)
    solver = MGV.from_pretrained(
        base_url=small.url, escalate_to="tiny", escalate_url=large.url, store=":memory:", match=0.9
    )
    results = list(solver.solve_many([each.question for each in sums(2)], budget=2000))
    assert large.billed[0] > 1000 and sum(each.tokens.generated for each in results) <= 2000


def test_a_question_that_the_first_model_cannot_take_goes_up(mgv, servers, monkeypatch):  # noqa: F811
    small, _ = servers
    too_long = 400, {}, {"error": {"message": "Your input exceeds the context window"}}
    small.quirks.objects = lambda body: "pens" in str(body) and too_long
    command = f"run p.jsonl --out r.jsonl {both(servers)}"
    monkeypatch.setenv("MGV_ESCALATE_API_KEY", "wrong")
    mgv(command, status=1)
    assert all("context window" in row["error"] for row in rows_in("r.jsonl"))
    monkeypatch.setenv("MGV_ESCALATE_API_KEY", "two")
    mgv(command)
    assert [(row["escalated"], row["correct"]) for row in rows_in("r.jsonl")] == [(True, True)] * 6


def test_the_larger_models_bill_and_warnings_are_marked_as_its_own(mgv, servers):  # noqa: F811
    _, large = servers
    large.quirks.logprobs = None
    said = mgv(f"run p.jsonl --out r.jsonl {both(servers)} --match 0.95")
    generated, prompt = large.billed
    assert re.search(rf"Larger +billed \S+ USD for {generated:,} generated and {prompt:,} prompt", said.out)
    assert re.findall(r"mgv: (.*)the server gives no log-prob", said.err) == ["for the larger model, "]


def test_a_malformed_address_is_refused_before_any_call(mgv, servers):  # noqa: F811
    small, _ = servers
    said = mgv(f"run p.jsonl --base-url {small.url} --escalate-to tiny --escalate-url htp:/x", status=2)
    assert "must look like" in said.err and small.bodies == []


def test_a_call_waits_for_money_that_another_holds_and_is_then_sent_whole(connect):
    server, backend = connect()
    account = Account(CostCap(1.0), Prices(prompt=0, generated=1000))
    other = account.hold(Prompt("Q"), 900)
    capped(backend, account).submit(0, Request(Prompt("Q"), 500))
    assert (backend.poll(), server.bodies) == ([], [])
    account.settle(other, Tokens(100))
    while not backend.poll():
        pass
    assert [body["max_tokens"] for body in server.bodies] == [500]
    assert account.cap.spent == pytest.approx(0.113)
