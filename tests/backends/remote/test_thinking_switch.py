from dataclasses import replace

import pytest

from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.knowledge.store import Store
from tests.backends.remote import quirky_server
from tests.backends.remote.providers import ALL_SPENT, LONG_THOUGHT
from tests.backends.remote.quirky_server import HOSTED, ask
from tests.fakes import solve_all

HARD = Prompt("A hard one")
CHECK = Request(Prompt("A hard one: Yes or No?", think=False), 1)
SOLUTION = "So 3 + 4 = 7.\nThe answer is 7."


@pytest.mark.parametrize("thinking", ["total", "details", "reasoning", "inline"])
def test_thinking_that_shows_only_in_mid_run_gets_room_and_is_billed(connect, thinking):
    server, backend = connect(**HOSTED, thinking=thinking, thought=LONG_THOUGHT, thinks_about="hard")
    assert not backend.abilities.thinks
    first = ask(backend, Request(HARD, 100))
    assert first.text.endswith(SOLUTION) and backend.abilities.thinks
    assert (first.usage.generated, first.usage.prompt) == server.billed
    server.bills.clear()
    assert ask(backend, Request(HARD, 100)).text.endswith(SOLUTION)
    assert (ask(backend, CHECK).text, len(server.bills)) == ("Yes", 2)


def test_a_limit_that_was_set_for_a_known_thinker_stands(connect):
    _, backend = connect(**HOSTED, thinking="details", thought=LONG_THOUGHT)
    reply = ask(backend, Request(HARD, 100))
    assert (reply.text, reply.finish, reply.usage.generated) == ("", "length", 100)


def test_the_users_word_that_a_model_does_not_think_gives_it_no_room(connect):
    quirks = {**HOSTED, "thinking": "total", "thought": LONG_THOUGHT, "thinks_about": "hard"}
    _, backend = connect({"model": {"thinks": False}}, **quirks)
    assert (ask(backend, Request(HARD, 100)).finish, backend.abilities.thinks) == ("length", False)


def test_a_short_answer_from_a_model_that_must_think_gets_room_and_the_least_effort(connect):
    fits = {"generation": {"thinking_tokens": 8192}}  # within this server's context
    server, backend = connect(fits, **HOSTED, thinking="total", thought=LONG_THOUGHT, switch=None)
    assert ask(backend, Request(Prompt("Q", think=False), 32)).text == SOLUTION
    assert [body["reasoning_effort"] for body in server.bodies] == ["low"]


@pytest.mark.parametrize("thinking", ["reasoning_content", "inline", "opened"])
def test_a_thinking_token_is_never_a_verdict(connect, thinking):
    server, backend = connect(thinking=thinking, thought="No wait", switch=None)
    reply = ask(backend, CHECK)
    assert (reply.text, reply.alternatives, server.bodies) == ("", (), [])


def test_a_switch_that_fails_in_mid_run_ends_the_checks(connect):
    server, backend = connect(thinking="reasoning", thought="No wait")
    server.quirks.switch = None
    replies = [ask(backend, CHECK) for _ in range(3)]
    assert [(each.text, each.alternatives) for each in replies] == [("", ())] * 3
    assert [each.usage.generated for each in replies] == [1, 0, 0]


def test_a_plain_reply_that_needs_more_than_one_token_is_given_them(connect):
    server, backend = connect(**HOSTED)
    server.quirks.objects = lambda body: body["max_completion_tokens"] < 4 and ALL_SPENT
    assert [ask(backend, CHECK).text for _ in range(2)] == ["Yes", "Yes"]
    assert ([body["max_completion_tokens"] for body in server.bodies], backend.abilities.thinks) == (
        [1, 16, 16],
        False,
    )


@pytest.mark.parametrize("streams", [False, True])
@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("[THINK]", "[/THINK]"),
        ("<|channel|>analysis<|message|>", "<|end|><|start|>assistant<|channel|>final<|message|>"),
        ("analysis", "assistantfinal"),
        ("<|channel>thought", "<channel|>"),
        ("<seed:think>", "</seed:think>"),
    ],
)
def test_each_familys_thought_is_recognised_in_a_servers_text(connect, start, end, streams):
    _, backend = connect(script=lambda _: f"{start}Maybe x = 17{end}It is 42 = y", streams=streams)
    assert (backend.abilities.thinks, backend.abilities.skips_thinking) == (True, False)
    assert ask(backend, Request(HARD, 99, stop=("=",))).text == "<think>Maybe x = 17</think>It is 42 "


def test_a_template_with_another_switch_is_found(connect):
    switch = ("chat_template_kwargs", {"thinking": False, "thinking_budget": 0})
    _, backend = connect(thinking="reasoning", switch=switch)
    assert backend.abilities.skips_thinking and ask(backend, CHECK).text == "Yes"


def test_a_model_that_is_said_to_think_and_does_not_is_told_to(connect):
    server, backend = connect({"model": {"thinks": True}})
    ask(backend, Request(HARD, 99))
    assert server.bodies[0]["chat_template_kwargs"] == {"enable_thinking": True, "thinking": True}


@pytest.mark.parametrize("thinking", ["reasoning", "inline", "details"])
def test_a_thought_that_takes_the_whole_allowance_still_ends_in_an_answer(connect, thinking):
    settings = {"generation": {"thinking_tokens": 20}, "strategies": {"step_by_step": {"max_tokens": 40}}}
    server, backend = connect(settings, thinking=thinking, thought=LONG_THOUGHT)
    solver = Solver(backend, Store(":memory:"), load_config(settings), AgentOptions())
    (result,) = solve_all(solver, ["What is 3 + 4?"], "single")
    assert (result.answer, result.trace.attempts[0].signals.closed) == ("7", 1)
    assert result.tokens.generated == server.billed[0]


@pytest.mark.parametrize("works", [True, False])
def test_a_budget_sets_a_thoughts_length_only_where_it_is_seen_to_work(connect, monkeypatch, works):
    true = quirky_server.generate

    def generate(body, quirks, *rest):
        budget = body.get("thinking_token_budget") if works else None
        return true(body, replace(quirks, thought=" so" * min(budget or 40, 40)), *rest)

    monkeypatch.setattr(quirky_server, "generate", generate)
    server, backend = connect(
        thinking="reasoning", listed={"owned_by": "vllm"}, refuses=("reasoning_effort",)
    )
    ask(backend, Request(Prompt("Q"), 5000, reasoning="low"))
    assert backend.abilities.efforts == works
    assert server.bodies[-1].get("thinking_token_budget") == (1024 if works else None)
