"""Real models from the hub: the demo, its smaller sibling through every controller, and a causal one."""

import runpy
import sys
from pathlib import Path

import pytest

from mgv_llm import MGV, Problem
from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.backends.local.loading import load
from mgv_llm.backends.locating import CAPABLE_MODEL
from mgv_llm.core.config import ModelConfig, load_config
from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.core.records.context import can_run
from mgv_llm.data.runs.results_file import row_text
from tests.backends.local.driving import run

EASY = Problem("No fish can fly. A trout is a fish. Can a trout fly?", "no")
EASIER = Problem("All birds have wings. A crow is a bird. Does a crow have wings?", "yes")
SUM = Problem("A shelf holds 7391 jars. Nadia takes 2587 of them. How many jars are left?", "4804")
BRIEF = {
    "strategies": {"plan_then_solve": None, "step_by_step": {"max_tokens": 24}},
    "generation": {"max_attempts": 2},
    "baseline": {"strategy": "direct", "samples": 3, "rounds": 1},
}


@pytest.fixture(scope="module")
def demo(hub_model):
    return load(hub_model("demo"), ModelConfig())


@pytest.fixture(scope="module")
def small(hub_model):
    """The demo's family and vocabulary at a third of its size, for tests that need no arithmetic."""
    return load(hub_model("google/flan-t5-small"), ModelConfig())


def only(strategy, **changes):
    others = load_config().strategies
    strategies = {**dict.fromkeys(others), strategy: changes}
    return {"strategies": strategies, "generation": {"max_attempts": 1}}


def solve(model, problem, config, controller="mgv"):
    # The plain setting spares each agent a faster copy of the weights.
    config = {**config, "model": {"engine": "plain"}}
    return MGV(*model, store=":memory:", config=config, controller=controller).solve(problem)


def test_the_demo_solves_an_easy_problem(demo):
    assert "no" in [attempt.answer for attempt in solve(demo, EASY, BRIEF).trace.attempts]


@pytest.mark.parametrize(
    "controller", ["mgv", "flavell", "acquisition", "generate-verify", "self-consistency"]
)
def test_a_controller_solves_an_easy_problem(small, controller):
    result = solve(small, EASIER, BRIEF, controller)
    assert "yes" in [attempt.answer for attempt in result.trace.attempts]
    assert result.tokens.generated >= sum(attempt.tokens.generated for attempt in result.trace.attempts) > 0


def test_retrieval_accumulates_both_counters(small):
    first = solve(small, EASY, BRIEF, "retrieval").trace.cycles[0]
    assert first.feeling.fok_plus > 0 < first.feeling.fok_minus
    assert first.quantities["fok_magnitude"] == pytest.approx(
        first.feeling.fok_plus + first.feeling.fok_minus, abs=0.01
    )


def test_a_reply_is_generates_up_to_its_stop_and_goes_on_from_an_opening(small):
    model, tokenizer = small
    question = "Translate to German: The house is small."
    ids = model.generate(**tokenizer(question, return_tensors="pt"), max_new_tokens=12)[0]
    whole = tokenizer.decode(ids, skip_special_tokens=True)
    requests = [
        Request(Prompt(question), 12),
        Request(Prompt(question), 12, stop=(" ist",)),
        Request(Prompt(question, opening="Das Haus"), 12),
    ]
    replies = run(LocalBackend(*small, ModelConfig(engine="plain")), requests)
    assert [reply.text for reply in replies] == [whole, "Das Haus", whole.removeprefix("Das Haus")]


def test_what_the_vocabulary_cannot_write_is_not_tried(small):
    abilities = LocalBackend(*small, ModelConfig(engine="plain")).abilities
    boxed = {"prompt": "{question} Put the answer in \\boxed{}."}
    strategies = load_config({"strategies": {"boxed": boxed}}).strategies
    unfit = {name for name, each in strategies.items() if not can_run(each, abilities)}
    assert unfit == {"python_function", "python_examples", "step_search", "boxed"}


def test_the_calculator_does_arithmetic_that_the_model_cannot(demo):
    result = solve(demo, SUM, only("calculator", examples=[], prompt="{question} Think step by step."))
    assert "7391 - 2587 = 4804" in result.trace.attempts[0].text
    assert result.tokens.prompt_cached > 0


def test_the_quickstart_shows_a_sum_that_the_verifier_caught(demo, tmp_path, monkeypatch, capsys):
    results = [solve(demo, SUM, only("step_by_step", max_tokens=80)), solve(demo, EASY, only("direct"))]
    (tmp_path / "r.jsonl").write_text("".join(row_text(result, "run") for result in results))
    monkeypatch.setattr(sys, "argv", ["show_results.py", str(tmp_path / "r.jsonl")])
    runpy.run_path(str(Path(__file__).parents[1] / "scripts/show_results.py"), run_name="__main__")
    shown = capsys.readouterr().out
    assert "7391 - 2587 is 4804" in shown
    assert "1 of 2 answers are right" in shown
    assert results[0].confidence < 0.5 < results[1].confidence
    assert CAPABLE_MODEL in shown.splitlines()[-1]


def test_the_optional_signals_reach_the_trace_where_the_model_has_them(small):
    config = {**only("direct"), "monitor": {"hidden_probe": True}, "verifier": {"reasoning_utility": True}}
    trace = solve(small, EASY, config).trace
    found = {*trace.cues, *trace.attempts[0].signals.named}
    assert {"knowing", "hidden:0", "sureness"} <= found
    assert "reasoning_utility" not in found


def test_a_causal_model_searches_step_by_step(hub_model):
    causal = load(hub_model("distilbert/distilgpt2"), ModelConfig())
    trace = solve(causal, SUM, only("step_search", max_tokens=20)).trace
    assert trace.attempts[0].signals.others["search_expansions"] >= 1
    assert trace.attempts[0].tokens.generated <= 20
