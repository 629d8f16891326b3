import math

import pytest

from mgv_llm.control.loops import BASELINES
from mgv_llm.core.protocol.requests import Abilities
from mgv_llm.errors import BackendError
from tests.control.loops.scenes import BLANK, OTHER, QUESTION, RIGHT, WRONG, config, in_turn, solve
from tests.fakes import adder, solve_all, solver_for, sums

VOTES = {"a": RIGHT, "b": WRONG, "c": OTHER, "-": BLANK}


def run(controller, *replies, abilities=None, **baseline):
    """Every request, a check or a critique too, takes the next reply."""
    left = iter(replies)
    settings = config(baseline={"temperature": 0.7, **baseline}, monitor={"probe_tokens": 4, "cut": True})
    solver = solver_for(lambda _: next(left), settings, abilities=abilities)
    return solve(solver, controller), solver.backend.requests


def test_single_is_one_greedy_call():
    result, (request,) = run("single", (RIGHT, -0.5))
    assert (result.answer, request.temperature, request.cut.thresholds) == ("17", 0, ())  # only loops are cut
    assert result.confidence == pytest.approx(math.exp(-0.5))


def test_generate_verify_samples_again_until_the_model_says_yes():
    result, requests = run("generate-verify", WRONG, "No", BLANK, RIGHT, "Yes", rounds=5)
    assert (result.answer, result.attempts, result.trace.stop) == ("17", 3, "verified")
    assert [r.temperature for r in requests if r.prompt.message == QUESTION] == [0, 0.7, 0.7]


def test_generate_verify_keeps_its_greedy_answer_when_all_are_rejected():
    result, _ = run("generate-verify", RIGHT, "No", WRONG, "No", rounds=2)
    assert (result.answer, result.trace.stop) == ("17", "attempts")


def test_self_refine_rewrites_with_the_whole_history_until_no_mistake_is_found():
    result, requests = run("self-refine", WRONG, "Add.", OTHER, "No, add.", RIGHT, "No mistakes.", rounds=5)
    assert (result.answer, result.attempts, result.trace.stop) == ("17", 3, "verified")
    assert [said for _, said in requests[4].prompt.turns] == [WRONG, "Add.", OTHER, "No, add."]


def test_self_refine_gives_its_last_readable_answer():
    result, _ = run("self-refine", WRONG, "Add.", RIGHT, "Again.", BLANK, rounds=3)
    assert (result.answer, result.trace.stop) == ("17", "attempts")


@pytest.mark.parametrize("controller", ["generate-verify", "self-refine"])
def test_an_answer_survives_a_follow_up_that_does_not_fit(controller):
    result, _ = run(controller, RIGHT, BackendError("too long"))
    assert (result.answer, result.error, result.trace.stop) == ("17", None, "refused")
    assert run(controller, BackendError("too long"))[0].error == "too long"
    assert run(controller, RIGHT, BackendError("timed out", passing=True))[0].trace.retry


@pytest.mark.parametrize("controller", ["generate-verify", "self-refine"])
def test_a_review_is_free_of_the_strategys_instructions(controller):
    _, requests = run(controller, WRONG, "No", RIGHT, "No", rounds=2)
    assert [request.prompt.system for request in requests[:3]] == ["plain", "", "plain"]


@pytest.mark.parametrize("controller", ["single", "generate-verify", "self-refine"])
def test_a_thinking_model_is_not_decoded_greedily(controller):
    _, requests = run(controller, RIGHT, "Yes", abilities=Abilities(thinks=True), rounds=1)
    assert requests[0].temperature == 0.7


def test_a_verdict_that_is_neither_yes_nor_no_is_missing():
    result, _ = run("generate-verify", RIGHT, "Perhaps", rounds=1)
    assert (result.answer, result.trace.attempts[0].checks) == ("17", {})


def test_self_consistency_is_a_plurality_of_independent_samples():
    result, requests = run("self-consistency", WRONG, RIGHT, BLANK, "The answer is 17.0", OTHER, samples=5)
    assert (result.answer, result.confidence) == ("17", 0.4)
    assert {request.temperature for request in requests} == {0.7}
    assert len({request.seed for request in requests}) == 5


# P(p > ½) under Beta(a + 1, b + 1): 3 to 0 gives 15/16, 4 to 0 31/32, 5 to 1 120/128, 6 to 1 247/256,
# 7 to 2 968/1024 and 8 to 2 1981/2048. Only the top two answers count.
@pytest.mark.parametrize("votes", ["aaaa", "a-aaa", "baaaaaa", "bcaaaaaa", "bbaaaaaaaa"])
def test_adaptive_consistency_stops_by_the_beta_criterion(votes):
    result, _ = run("adaptive-consistency", *map(VOTES.get, votes + "a" * 9), samples=40, certainty=0.95)
    assert (result.answer, result.attempts, result.trace.stop) == ("17", len(votes), "settled")


@pytest.mark.parametrize(("lead", "votes"), [(2, "aa"), (2, "abcaa"), (3, "baaaa"), (2, "abababab")])
def test_vote_lead_stops_at_its_lead_or_its_limit(lead, votes):
    result, _ = run("vote-lead", *map(VOTES.get, votes + "a" * 9), samples=8, lead=lead)
    assert (result.answer, result.attempts) == ("17", len(votes))


@pytest.mark.parametrize(
    ("keep", "answer", "share"), [(1, "7", 6 / 10.5), (0.5, "17", 4.5 / 7), (0.1, "17", 1)]
)
def test_deepconf_filters_and_weights_by_confidence(keep, answer, share):
    # A scripted token's confidence is 1.5 − its log-probability: here 1.5, 2, 2.5 and 4.5.
    replies = (WRONG, 0.0), (WRONG, -0.5), (WRONG, -1.0), (RIGHT, -3.0)
    result, _ = run("deepconf", *replies, samples=4, keep=keep)
    assert (result.answer, result.confidence) == (answer, pytest.approx(share, abs=1e-5))


def test_deepconf_without_log_probabilities_is_a_plain_vote():
    result, _ = run("deepconf", WRONG, RIGHT, RIGHT, samples=3, keep=0.9, abilities=Abilities(logprobs=None))
    assert result.answer == "17"


@pytest.mark.parametrize("controller", BASELINES)
def test_a_baseline_neither_learns_nor_claims_calibration(controller):
    solver = solver_for(adder(lambda _: 0.7), config())
    assert not any(result.calibrated for result in solve_all(solver, sums(3), controller))
    assert solver.knowledge.labels == 0


def test_an_answer_stands_when_the_budget_ends_in_its_check():
    result = solve(solver_for(in_turn(RIGHT), config()), "generate-verify", budget=12)
    assert (result.answer, result.trace.stop) == ("17", "budget")
