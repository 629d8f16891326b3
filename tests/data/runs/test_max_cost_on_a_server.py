"""The cap against a server's own record of what it billed."""

from pathlib import Path

import pytest

from tests.backends.remote.conftest import clock, serve  # noqa: F401
from tests.backends.remote.quirky_server import HOSTED
from tests.commands import rows_in, write
from tests.fakes import sums

THOUGHT = " ".join(f"w{n * n}" for n in range(150))
KINDS = {
    "plain": {},
    "thinks": {"thinking": "details", "thought": THOUGHT},
    "cannot stop thinking": {"thinking": "total", "thought": THOUGHT, "switch": None},
    "thinks unannounced": {"thinking": "total", "thought": THOUGHT, "thinks_about": "pens"},
    "gives up and is asked again": {"gives_up": ["error"] * 3},
}


@pytest.fixture
def start(mgv, serve, monkeypatch):  # noqa: F811
    monkeypatch.delenv("MGV_BACKEND")
    Path("c.yaml").write_text("server: {prices: {prompt: 100, generated: 1000}}")

    def start(problems=50, **quirks):
        write("p.jsonl", sums(problems), gold=False)
        server = serve(**HOSTED | {"context": 100_000} | quirks)

        def run(cap, status=2):
            mgv(
                f"run p.jsonl --out r.jsonl --config c.yaml --base-url {server.url} --max-cost {cap}",
                status=status,
            )
            return server.billed[0] / 1000 + server.billed[1] / 10_000

        return server, run

    return start


@pytest.mark.parametrize("quirks", KINDS.values(), ids=KINDS)
def test_the_bill_stays_under_the_cap_through_resumes(start, quirks):
    problems, cap = (6, 1) if quirks.get("thinking") == "total" else (20, 0.5)  # those always think
    _, run = start(problems, **quirks)
    assert 0.7 * cap < run(cap) <= cap and rows_in("r.jsonl")
    assert run(cap) <= cap
    assert run(1.3 * cap) <= 1.3 * cap
    run(1000, status=0)
    assert [row["answer"] for row in rows_in("r.jsonl")] == ["7"] * problems


@pytest.mark.parametrize("cap", [0, 0.08])
def test_start_up_calls_keep_to_the_cap(start, cap):
    _, run = start()
    assert run(cap) <= cap


def test_a_thought_that_the_limit_leaves_out_is_set_aside(start):
    thought = " ".join(f"w{n * n}" for n in range(3000))  # 3.00 a call
    _, run = start(thinking="total", thought=thought, switch=None, unbounded=True)
    for cap in (10, 100, 130):
        assert run(cap) <= cap
    assert rows_in("r.jsonl")


def test_a_server_that_never_counts_is_charged_at_its_worst(start):
    _, run = start(usage=False, script=lambda _: "1+" * 200 + "1. The answer is 7.", streams=False)
    assert run(3) <= 3


def test_a_call_with_no_count_is_charged_at_its_worst(start):
    server, run = start()

    def hang_up(body):
        if "pens" in str(body) and max(body.get("max_tokens", 0), body.get("max_completion_tokens", 0)) > 100:
            lost.append(body.get("max_tokens") or body["max_completion_tokens"])
            raise ConnectionError

    lost, server.quirks.before, server.handle_error = [], hang_up, lambda *_: None
    assert run(5) + sum(lost) / 1000 <= 5 and len(lost) > 1


def test_cache_writes_count_at_their_higher_price(start):
    server, run = start(writes=True)
    Path("c.yaml").write_text("server: {prices: {prompt: 100, generated: 1000, cache_write: 900}}")
    assert 1 < run(2) + sum(prompt - 2 for _, prompt in server.bills) * 800 / 1e6 <= 2
