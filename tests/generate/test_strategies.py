import pytest

from mgv_llm.core.protocol.requests import Abilities
from tests.control.loops.scenes import QUESTION, RIGHT, config, in_turn, solve
from tests.fakes import solver_for


def run(script, abilities=None, **strategy):
    solver = solver_for(script, config({"own": strategy}), abilities=abilities)
    return solve(solver, "single"), solver.backend.requests


def test_the_calculator_fills_in_each_result():
    script = in_turn("First 12 + 5 = 99.", ". Then 17 * 3 = 99.", ". Let x = 9", " that. The answer is 51.")
    result, requests = run(script, kind="calculator")
    assert (
        result.trace.attempts[0].text
        == "First 12 + 5 = 17. Then 17 * 3 = 51. Let x = that. The answer is 51."
    )
    assert [request.max_tokens for request in requests] == [64, 59, 53, 49]


def test_the_calculator_keeps_to_the_allowance():
    result, _ = run(lambda r: f"{r.prompt.opening} 1 + 1 = 2", kind="calculator", max_tokens=8)
    assert (result.tokens.generated, result.trace.attempts[0].finish) == (8, "length")


@pytest.mark.parametrize(
    ("reply", "answer"),
    [
        (" (12 + 5) * 2 = 99", "34"),
        (" `12 / 5`", "2.4"),
        (" I would add 12 + 5", "17"),
        (" 12 / 0", None),
        (" open(name)", None),
        (" 12" + " + 1" * 40, None),  # it ran out of room, so more may have followed
    ],
)
def test_a_program_is_evaluated_for_the_model(reply, answer):
    assert run(in_turn(reply), kind="program", opening="answer =", stop=["="])[0].answer == answer


def test_a_strategy_is_added_by_config_alone():
    own = {
        "system": "Be brief.",
        "prompt": "Q: {question} {braces}",
        "opening": "A:",
        "examples": [{"question": "1 + 1?", "solution": "2"}],
        "prior_success": 0.999,
        "prior_tokens": 5,
    }
    solver = solver_for(lambda _: RIGHT, {"strategies": {"own": own}})
    assert solve(solver).trace.attempts[0].strategy == "own"
    prompt = solver.backend.requests[1].prompt  # after the glance
    assert (prompt.system, prompt.message, prompt.opening) == ("Be brief.", f"Q: {QUESTION} {{braces}}", "A:")
    assert prompt.turns == (("Q: 1 + 1? {braces}", "A: 2"),)


@pytest.mark.parametrize("kind", ["text", "program"])
@pytest.mark.parametrize(
    "reply", ["<think>The answer is 99. Wait, 12 + 5", "<think>The answer is 99.</think> Hm."]
)
def test_thinking_is_never_mined_for_an_answer(kind, reply):
    assert run(in_turn(reply), Abilities(thinks=True), kind=kind)[0].answer is None


def test_thinking_is_neither_checked_nor_shown_again():
    settings = config(verifier={"self_check": True}, generation={"max_attempts": 1})
    script = in_turn(f"<think>12 + 5 = 99. The answer is 99.</think> {RIGHT}")
    solver = solver_for(script, settings, abilities=Abilities(thinks=True))
    (attempt,) = solve(solver).trace.attempts
    assert (attempt.answer, attempt.working, attempt.checks["coherence"]) == ("17", RIGHT, 1)
    assert solver.backend.requests[-1].prompt.turns == ((QUESTION, RIGHT),)
