"""Every row of the table of providers, through the command and through the backend."""

import re
from pathlib import Path

import pytest

from mgv_llm.backends.remote.backend import RemoteBackend
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.core.records.problem import Problem
from tests.backends.remote.providers import KEY, PROVIDERS
from tests.backends.remote.quirky_server import ask, thinks
from tests.commands import rows_in, write

QUESTION = "Ann has 3 pens and buys 4. How many has she?"
RUN = "run p.jsonl --out r.jsonl --model tiny --controller"
each_provider = pytest.mark.parametrize("provider", PROVIDERS.values(), ids=PROVIDERS)


@pytest.fixture(autouse=True)
def key(serve, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", KEY)


def pens(count):
    write("p.jsonl", [Problem(f"{QUESTION} ({number})", "7", number) for number in range(count)])


@each_provider
def test_a_run_is_all_right_and_reports_what_was_billed(mgv, serve, provider):
    server = serve(**provider.quirks)
    pens(3)
    said = mgv(f"{RUN} generate-verify --base-url {server.url}")
    rows = rows_in("r.jsonl")
    assert [row["correct"] for row in rows] == [True] * 3
    generated, prompt, at_start = (
        int(each.replace(",", ""))
        for each in re.search(r"Billed +(\S+) generated and (\S+) .* of which (\S+)", said.out).groups()
    )
    assert generated == server.billed[0] == at_start + sum(row["tokens"]["generated"] for row in rows)
    assert at_start < 150
    assert prompt == server.billed[1] or "all_spent" in provider.quirks  # that error gives no count
    assert said.err.count("no log-probabilities") == (not provider.logprobs)
    assert KEY.encode() not in b"".join([*map(Path.read_bytes, Path().iterdir()), "".join(said).encode()])


@each_provider
def test_a_check_gets_a_real_verdict_or_makes_no_call(serve, provider):
    server = serve(**provider.quirks)
    server.quirks.script = script = lambda message: "Yes, it is right."
    server.quirks.adapters = dict.fromkeys(server.quirks.adapters, script)
    backend = RemoteBackend(server.url, "tiny", load_config())
    assert (backend.abilities.thinks, bool(backend.abilities.logprobs)) == (
        provider.thinks,
        provider.logprobs,
    )
    calls = len(server.bodies)
    reply = ask(backend, Request(Prompt("Is that right?", think=False), 1))
    assert (reply.text, len(server.bodies) - calls) == (("Yes", 1) if provider.verdicts else ("", 0))


@each_provider
def test_effort_goes_to_a_server_that_has_it(serve, provider):
    server = serve(**provider.quirks)
    backend = RemoteBackend(server.url, "tiny", load_config())
    for _ in range(2):  # the first may be what shows that the model thinks
        reply = ask(backend, Request(Prompt(QUESTION), 9000, reasoning="high"))
    assert reply.text.endswith("The answer is 7.")
    assert server.bodies[-1].get("reasoning_effort") == ("high" if provider.effort else None)


@pytest.mark.parametrize("stated", ["null", "true"])
@pytest.mark.parametrize(
    "name", [name for name, each in PROVIDERS.items() if "wakes" in each.quirks and each.thinks]
)
def test_a_baseline_thinks_where_thinking_is_off_until_it_is_asked_for(mgv, serve, name, stated):
    server = serve(**PROVIDERS[name].quirks, context=200_000)
    pens(2)
    Path("c.yaml").write_text(f"model: {{thinks: {stated}}}")
    mgv(f"{RUN} single --base-url {server.url} --config c.yaml")
    asked = [body for body in server.bodies if "pens" in str(body)]
    assert [thinks(body, server.quirks, "") for body in asked] == [True] * 2
    assert [row["correct"] for row in rows_in("r.jsonl")] == [True] * 2


def test_the_users_word_that_a_model_does_not_think_leaves_its_thinking_off(serve):
    server = serve(**PROVIDERS["gpt-5.1"].quirks)
    backend = RemoteBackend(server.url, "tiny", load_config({"model": {"thinks": False}}))
    ask(backend, Request(Prompt(QUESTION), 9000))
    assert not any(thinks(body, server.quirks, "") for body in server.bodies)


def test_sampling_and_signals_are_given_up_only_while_the_model_thinks(serve):
    server = serve(**PROVIDERS["gpt-5.1"].quirks)
    backend = RemoteBackend(server.url, "tiny", load_config())
    server.bodies.clear()
    replies = [
        ask(backend, Request(Prompt("Q", think=think), 900, temperature=0.6, needs_signals=True))
        for think in (True, False)
    ]
    assert [body.get("temperature") for body in server.bodies] == [None, 0.6]
    assert [len(reply.tokens) for reply in replies] == [0, 13]


def test_a_thoughts_log_probabilities_are_read_where_they_are_listed_apart(serve):
    backend = RemoteBackend(serve(**PROVIDERS["deepseek"].quirks).url, "tiny", load_config())
    assert len(ask(backend, Request(Prompt(QUESTION), 900, needs_signals=True)).tokens) == 600 + 13


@pytest.mark.parametrize("name", ["claude without thinking", "vllm with a template that trims", "ollama"])
@pytest.mark.parametrize(
    ("opening", "rest"),
    [("a:\n", "  b c\n\nd"), ("a:\n  ", "b c\n\nd"), ("a:\n  b ", "c\n\nd"), ("a:\n  b c\n", "\nd")],
)
def test_an_opening_may_end_in_white_space(serve, name, opening, rest):
    server = serve(**PROVIDERS[name].quirks, script=lambda _: "a:\n  b c\n\nd")
    backend = RemoteBackend(server.url, "tiny", load_config())
    reply = ask(backend, Request(Prompt("Q", opening=opening), 50, needs_signals=True))
    assert reply.text == rest
    assert "".join(token.text for token in reply.tokens) == (rest if backend.abilities.logprobs else "")


def test_a_search_by_steps_gets_on_under_a_template_that_trims(mgv, serve):
    server = serve(**PROVIDERS["vllm with a template that trims"].quirks)
    pens(1)
    Path("c.yaml").write_text("baseline: {strategy: step_search}")
    mgv(f"{RUN} single --base-url {server.url} --config c.yaml")
    assert rows_in("r.jsonl")[0]["correct"]
    assert sum("pens" in str(body) for body in server.bodies) <= 6  # two versions of each step


@pytest.mark.parametrize("controller", ["single", "acquisition"])
@pytest.mark.parametrize("name", ["gemini pro", "gemini, thinking only when it must", "openrouter"])
def test_a_budget_is_passed_by_no_more_than_the_call_in_flight(mgv, serve, name, controller):
    server = serve(**PROVIDERS[name].quirks, script=lambda _: "So" + " very" * 300 + " it is 7.")
    pens(12)
    Path("c.yaml").write_text("server: {concurrency: 1}")
    mgv(f"{RUN} {controller} --base-url {server.url} --budget 2000 --config c.yaml")
    assert 200 < server.billed[0] < 2000 + 16  # a server's minimum is all that cannot be cut to fit


def test_a_run_ends_when_a_server_has_overdrawn_its_budget(mgv, serve):
    server = serve(**PROVIDERS["gemini pro"].quirks, unbounded=True, thinks_about="pens")
    pens(4)
    said = mgv(f"{RUN} single --base-url {server.url} --budget 400")
    assert [row["answer"] for row in rows_in("r.jsonl")] == ["7", None, None, None]
    assert "generates past the limit" in said.err


def test_prices_give_a_cost_in_each_row_and_in_the_summary(mgv, serve):
    server = serve(**PROVIDERS["openai"].quirks)
    pens(2)
    Path("c.yaml").write_text(
        "server: {prices: {prompt: 1000, cached: 500, generated: 10000, currency: EUR}}\n"
        "strategies: {bare: {}}\nbaseline: {strategy: bare}"
    )
    said = mgv(f"{RUN} single --base-url {server.url} --config c.yaml").out
    # 13 generated tokens, and 20 of prompt of which 2 were cached: 0.13 + 0.018 + 0.001
    assert [row["cost"] for row in rows_in("r.jsonl")] == [{"amount": 0.149, "currency": "EUR"}] * 2
    assert "Cost       0.298 EUR (0.149 EUR a problem)" in said
