"""The real demo model, through every controller."""

import pytest

from mgv_llm import MGV, Problem
from mgv_llm.backends.demo import demo_source
from mgv_llm.backends.local.loading import load
from mgv_llm.config import ModelConfig, load_config

EASY = Problem("A box holds 23 pencils. Tom takes 8 of them. How many pencils are left in the box?", "15")
SHORT = {"max_tokens": 12}
BRIEF = {
    "strategies": {
        **dict.fromkeys(["direct", "plan_then_solve", "worked_examples", "calculator", "step_search"]),
        **dict.fromkeys(["python_function", "python_examples"]),
        "step_by_step": SHORT,
        "expression": {"prior_success": 0.6},
    },
    "generation": {"max_attempts": 2},
    "baseline": {"strategy": "expression", "samples": 3, "rounds": 1},
}


@pytest.fixture(scope="module")
def demo():
    return load(demo_source(), ModelConfig())


def only(strategy, **changes):
    others = load_config().strategies
    strategies = {**dict.fromkeys(others), strategy: changes}
    return {"strategies": strategies, "generation": {"max_attempts": 1}}


@pytest.mark.parametrize(
    "controller", ["mgv", "flavell", "acquisition", "generate-verify", "self-consistency"]
)
def test_a_controller_solves_an_easy_problem(demo, controller):
    result = MGV(*demo, store=":memory:", config=BRIEF, controller=controller).solve(EASY)
    assert "15" in [attempt.answer for attempt in result.trace.attempts]
    assert result.tokens.generated >= sum(attempt.tokens.generated for attempt in result.trace.attempts) > 0


def test_retrieval_accumulates_both_counters(demo):
    result = MGV(*demo, store=":memory:", config=BRIEF, controller="retrieval").solve(EASY)
    first = result.trace.cycles[0]
    assert first.feeling.fok_plus > 0 < first.feeling.fok_minus
    assert first.quantities["fok_magnitude"] == pytest.approx(
        first.feeling.fok_plus + first.feeling.fok_minus, abs=0.01
    )


def test_the_calculator_does_arithmetic_that_the_model_cannot(demo):
    question = "A shelf holds 7391 jars. Nadia takes 2587 of them. How many jars are left on the shelf?"
    result = MGV(*demo, store=":memory:", config=only("calculator")).solve(question)
    assert "7391 - 2587 = 4804" in result.trace.attempts[0].text
    assert result.tokens.prompt_cached > result.tokens.prompt / 2


def test_the_step_search_shows_its_value_of_computation(demo):
    (attempt,) = (
        MGV(*demo, store=":memory:", config=only("step_search", max_tokens=45)).solve(EASY).trace.attempts
    )
    assert attempt.signals["search_expansions"] >= 1
    assert attempt.tokens.generated <= 45


def test_the_optional_signals_reach_the_trace(demo):
    config = {
        **only("expression"),
        "monitor": {"hidden_probe": True},
        "verifier": {"reasoning_utility": True},
    }
    trace = MGV(*demo, store=":memory:", config=config).solve(EASY).trace
    assert {"entropy", "surprisal", "hidden:0"} <= trace.cues.keys()
    assert {"self_check", "reasoning_utility"} <= trace.attempts[0].signals.keys()
