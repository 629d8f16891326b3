import math
from dataclasses import replace

import pytest

from mgv_llm.core.records.policy import Fluency
from tests.control.loops.scenes import config, generated, solve, staged

SLIP, STEP = "So 12 + 5 = 18.\n", "So 12 + 5 = 17.\n"


def run(script, price=1e-4, budget=None, max_tokens=300):
    """A step's reward is its mean log-probability plus 0.5, less 1 for a slip."""
    settings = config({"search": {"kind": "search", "max_tokens": max_tokens}}, cost={"token_price": price})
    solver = staged(script, settings)
    policy, fluency = solver.knowledge.policy, {"search": Fluency(mean=-0.5)}
    solver.knowledge.policy = replace(policy, strategy=replace(policy.strategy, fluency=fluency))
    result = solve(solver, "single", budget=budget)
    assert result.tokens.generated == generated(solver)
    return result, solver.backend.requests


def slips_when_greedy(request):
    first = request.prompt.opening or (STEP if request.temperature else SLIP)
    return f"{first}The answer is {first[-4:-2]}.", -0.1


def test_it_backs_out_of_a_slip():
    result, requests = run(slips_when_greedy)
    (attempt,) = result.trace.attempts
    assert (attempt.text, attempt.finish) == (f"{STEP}The answer is 17.", "stop")
    assert attempt.tokens == result.tokens
    assert not any(SLIP in request.prompt.opening for request in requests)


def test_it_stops_when_no_expansion_is_worth_its_cost_and_shows_its_figures():
    result, requests = run(lambda r: (f"{STEP}The answer is 17.", -0.1), price=0.002)
    signals = result.trace.attempts[0].signals
    # λ = 64 × 0.002. Between equals an expansion gains 0.4·φ(0); 0.4 behind, it gains only 0.033.
    assert signals.others["search_expansions"] == len(requests) == 2
    assert signals.others["search_last_voc"] == pytest.approx(0.4 / math.sqrt(2 * math.pi) - 0.128, abs=1e-4)
    assert signals.others["search_value"] == pytest.approx(0.8)


def test_at_a_high_price_it_writes_straight_through():
    result, requests = run(slips_when_greedy, price=0.01)
    assert (result.answer, len(requests)) == ("18", 1)


def test_a_step_that_ran_out_of_room_is_not_a_final_answer():
    whole = " ".join(["so"] * 60) + " The answer is 12 + 5 = 17."
    assert run(lambda _: (whole, -0.1))[0].trace.attempts[0].text == whole


def finishes_only_when_greedy(request):
    if request.temperature or request.prompt.opening:
        return request.prompt.opening + "and so on " * 50, -0.1
    return "The answer is 17.", -0.6


@pytest.mark.parametrize("budget", [None, 10])
def test_a_finished_solution_beats_a_better_start_that_never_ends(budget):
    result, requests = run(finishes_only_when_greedy, budget=budget, max_tokens=30)
    assert (result.answer, result.tokens.generated) == ("17", budget or 30)
    assert len(requests) > 1


def test_a_step_that_adds_nothing_ends_the_search():
    def drops_the_last_line_break(request):
        return request.prompt.opening + f"{STEP}The answer is 17.".removeprefix(
            request.prompt.opening.rstrip()
        )

    result, requests = run(drops_the_last_line_break)
    assert result.answer == "17" and len(requests) < 10
