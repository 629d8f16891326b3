from dataclasses import replace

import pytest

from mgv_llm.control.loops import CONTROLLERS
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.protocol.requests import Abilities, Tokens
from mgv_llm.core.records.grading import labelled
from mgv_llm.errors import BackendError
from tests.control.loops.scenes import (
    BLANK,
    OTHER,
    QUESTION,
    RIGHT,
    SLIP,
    WRONG,
    config,
    generated,
    in_turn,
    reworded,
    shown,
    solve,
    staged,
    sure,
)
from tests.fakes import adder, guesser, solve_all, solver_for, sums, unlabelled

UNPRICED = {"token_price": None}
EVERY = [*CONTROLLERS, "acquisition"]
KINDS = {
    "plain": {"recall": 1},
    "calculator": {"kind": "calculator"},
    "program": {"kind": "program", "opening": "answer =", "stop": ["="]},
    "python": {"kind": "python"},
    "search": {"kind": "search"},
    "bare": {"method": "recall", "prior_success": 0.1},
}
EVERYTHING = config(
    KINDS,
    monitor={"probe_tokens": 3, "cut": True},
    verifier={"self_check": True, "reasoning_utility": True},
    generation={"samples": 1, "max_attempts": 4},
)


def test_difficulty_is_judged_after_the_attempts_whatever_the_store_knows():
    def difficulty(*replies, forecast):
        return solve(staged(in_turn(*replies), difficulty=forecast, threshold=2)).difficulty

    agreeing, split = (
        (RIGHT, reworded(RIGHT, 1)),
        (WRONG, RIGHT, OTHER, *(reworded(RIGHT, n) for n in (1, 2, 3))),
    )
    assert difficulty(*agreeing, forecast=0.1) == difficulty(*agreeing, forecast=0.9) < 0.1
    assert 0.25 < difficulty(*split, forecast=0.1) < difficulty(BLANK, forecast=0.1)


def test_a_set_price_leaves_the_doubt_that_is_worth_less_than_an_attempt():
    def run(price):
        script = in_turn(sure(RIGHT, 0.6), sure(reworded(RIGHT, 1), 0.999))
        return solve(staged(script, config(cost={"token_price": price})))

    # An attempt usually takes 16 tokens, so the first answer's doubt of 0.4 is worth 0.025 a token.
    assert [run(price).attempts for price in (0.026, 0.024)] == [1, 2]
    assert shown(run(0.026), "threshold") == [pytest.approx(1 - 0.026 * 16)]


@pytest.mark.parametrize(("threshold", "attempts"), [(0.79, 1), (0.81, 2)])
def test_the_stored_threshold_decides_whether_to_go_on(threshold, attempts):
    script = in_turn(sure(RIGHT, 0.8), sure(reworded(RIGHT, 1), 0.8))
    result = solve(staged(script, config(cost=UNPRICED), threshold=threshold))
    assert (result.attempts, result.trace.stop) == (attempts, "threshold")
    assert result.confidence >= shown(result, "threshold")[-1] == threshold


def test_feedback_moves_the_stored_threshold_of_its_kind_and_with_it_a_decision(tmp_path):
    def opened(**options):
        settings = config({"a": {}, "b": {"method": "other"}}, cost=UNPRICED)
        return solver_for(guesser(lambda _: 1), settings, tmp_path / "k.db", **options)

    solver, problems = opened(), sums(20)
    results = solve_all(solver, unlabelled(problems))
    before = opened(learn=False).knowledge.policy.thresholds
    for result in results:
        solver.knowledge.relabel(labelled(result, "0"))
    after = opened(learn=False).knowledge.policy.thresholds
    assert before["number"] > 0.8 and after["number"] < 0.3
    assert before["number"] - after["number"] > before["yes_no"] - after["yes_no"]
    script = in_turn(sure(RIGHT, 0.6), sure(reworded(RIGHT, 1), 0.99))
    attempts = [
        solve(staged(script, config(cost=UNPRICED), threshold=x["number"])).attempts for x in (before, after)
    ]
    assert attempts == [2, 1]


@pytest.mark.parametrize(("effort", "attempts"), [("medium", 2), ("high", 3)])
def test_a_clear_lead_ends_the_work_although_doubt_remains(effort, attempts):
    script = in_turn(*(sure(reworded(RIGHT, n), 0.3) for n in range(6)))
    settings = config(cost=UNPRICED).model_copy(update={"effort": effort})
    result = solve(staged(script, settings, threshold=0.99))
    assert (result.attempts, result.trace.stop) == (attempts, "settled")
    assert result.confidence < 0.99


def test_after_a_long_contest_a_lead_of_one_ends_the_work():
    script = in_turn(*(sure(reworded((RIGHT, WRONG)[n % 2], n), 0.3) for n in range(30)))
    settings = config(cost=UNPRICED, generation={"max_attempts": 30})
    result = solve(staged(script, settings, threshold=0.999, echo=1.0))
    # The lead is 0 after the twelfth attempt, and 1 after the next.
    assert (settings.priors.patience, result.attempts, result.trace.stop) == (12, 13, "settled")


def test_one_fluent_dissenter_does_not_outweigh_a_large_majority():
    replies = [sure(WRONG, 0.9), *(sure(reworded(RIGHT, n), 0.6) for n in range(7))]
    settings = config(generation={"max_attempts": 8}, cost={"token_price": 0})
    assert solve(staged(in_turn(*replies), settings, echo=1.0)).answer == "17"


def test_a_weak_model_is_not_given_up_on():
    replies = [sure(f"The answer is {n}.", 0.05) for n in range(20, 26)]
    result = solve(staged(in_turn(*replies), config(cost=UNPRICED), difficulty=0.95, threshold=0.3))
    assert (result.attempts, result.trace.stop) == (6, "attempts")


@pytest.mark.parametrize(("difficulty", "chosen"), [(0.1, "cheap"), (0.7, "thorough")])
def test_the_difficulty_decides_between_a_cheap_strategy_and_a_reliable_one(difficulty, chosen):
    strategies = {"cheap": {}, "thorough": {"prior_success": 0.8, "prior_tokens": 160}}
    assert solve(staged(in_turn(sure(RIGHT, 0.99)), config(strategies), difficulty)).strategy == chosen


@pytest.mark.parametrize(
    ("prior", "difficulty", "sent"), [(0.55, 0.3, False), (0.55, 0.6, True), (0.7, 0.3, True)]
)
def test_examples_are_sent_on_a_hard_problem_or_where_they_do_better(prior, difficulty, sent):
    shown_first = {"examples": [{"question": "1 + 1?", "solution": "2"}], "prior_tokens": 2}
    settings = config({"plain": {}, "shown": {**shown_first, "prior_success": prior}})
    solver = staged(in_turn(sure(RIGHT, 0.999)), settings, difficulty)
    solve(solver)
    assert bool(solver.backend.requests[0].prompt.turns) == sent


def test_the_store_learns_which_strategy_suits_which_reading():
    def is_long(request):
        return "indeed" in request.prompt.message

    def padded(problems):
        return [
            replace(x, question=x.question + " Yes indeed, that is all." * 9 * (x.id % 2)) for x in problems
        ]

    settings = config({"a": {}, "b": {"method": "other"}}, generation={"max_attempts": 2})
    script = guesser(lambda r: 0.95 if is_long(r) == (r.prompt.system == "b") else 0.3)
    solver = solver_for(script, settings)
    solve_all(solver, padded(sums(80)))
    later = Solver(solver.backend, solver.knowledge.store, settings, AgentOptions(learn=False))
    results = solve_all(later, unlabelled(padded(sums(4, 100))))
    assert [each.trace.attempts[0].strategy for each in results] == ["a", "b", "a", "b"]


def test_more_effort_buys_more_attempts_and_more_right_answers():
    def run(effort):
        doubted = {"a": {"prior_success": 0.3}, "b": {"prior_success": 0.3, "method": "other"}}
        settings = config(doubted, cost={"token_price": None}, generation={"max_attempts": None})
        solver = solver_for(
            guesser(lambda _: 0.4), settings.model_copy(update={"effort": effort}), learn=False
        )
        results = solve_all(solver, sums(40))
        return sum(each.attempts for each in results), sum(each.correct for each in results)

    low, medium, high = map(run, ("low", "medium", "high"))
    assert low[0] < medium[0] < high[0]
    assert low[1] < high[1]


def test_a_second_opinion_comes_from_another_method():
    strategies = {"a": {}, "b": {}, "c": {"method": "other", "prior_success": 0.55}}
    script = in_turn(sure(RIGHT, 0.5), sure(reworded(RIGHT, 1), 0.5))
    result = solve(staged(script, config(strategies, generation={"max_attempts": 2}), difficulty=0.5))
    assert [each.strategy for each in result.trace.attempts] == ["a", "c"]


def test_no_request_is_made_twice():
    solver = solver_for(
        guesser(lambda _: 0.1), config({"a": {}, "b": {}}, cost={"token_price": 0}), learn=False
    )
    solve(solver)
    requests = solver.backend.requests
    assert len({(each.prompt, each.temperature, each.seed) for each in requests}) == len(requests) == 6


def test_a_strategy_that_only_repeats_itself_is_given_up():
    result = solve(staged(in_turn(sure(RIGHT, 0.5)), config(cost={"token_price": 0})))
    assert (result.attempts, result.trace.stop) == (3, "nothing_new")


def test_a_second_opinion_does_not_come_from_a_method_that_is_known_to_be_far_worse():
    strategies = {"a": {"prior_success": 0.9}, "c": {"method": "other", "prior_success": 0.3}}
    script = in_turn(sure(RIGHT, 0.5), sure(reworded(RIGHT, 1), 0.5))
    result = solve(staged(script, config(strategies, generation={"max_attempts": 2})))
    assert [each.strategy for each in result.trace.attempts] == ["a", "a"]


@pytest.mark.parametrize(("first", "second"), [(WRONG, "plain"), (SLIP, "sums")])
def test_after_a_wrong_sum_the_calculator_takes_the_place_of_prose(first, second):
    strategies = {"plain": {}, "sums": {"kind": "calculator", "prior_success": 0.4}}
    script = in_turn(sure(first, 0.3), "The answer is 17.")
    result = solve(staged(script, config(strategies, generation={"max_attempts": 2})))
    assert [each.strategy for each in result.trace.attempts] == ["plain", second]


def test_a_strategy_that_ran_out_of_room_gets_the_largest_allowance():
    settings = config({"plain": {"max_tokens": 8}}, generation={"allowance": 1, "max_attempts": 2})
    solver = staged(in_turn(RIGHT), settings)
    assert solve(solver).answer == "17"
    assert [each.max_tokens for each in solver.backend.requests] == [8, 16]


def test_it_learns_the_better_strategy_against_its_prior():
    settings = config({"favoured": {"prior_success": 0.8}, "better": {"prior_success": 0.4}})
    solver = solver_for(adder(lambda r: 0.9 if r.prompt.system == "better" else 0.1), settings)

    def first_choices():
        frozen = Solver(solver.backend, solver.knowledge.store, settings, AgentOptions(learn=False))
        results = solve_all(frozen, [each.question for each in sums(10, start=500)])
        return {each.trace.attempts[0].strategy for each in results}

    assert first_choices() == {"favoured"}
    solve_all(solver, sums(40))
    assert first_choices() == {"better"}


@pytest.mark.parametrize("controller", EVERY)
def test_when_nothing_can_be_read_there_is_no_answer(controller):
    solver = solver_for(lambda _: BLANK, EVERYTHING)
    for result in solve_all(solver, sums(2), controller):
        assert (result.answer, result.confidence, result.correct, result.error) == (None, 0, False, None)


@pytest.mark.parametrize("controller", EVERY)
def test_tokens_equal_the_backends_own_totals(controller):
    solver = solver_for(adder(lambda _: 0.5), EVERYTHING)
    counted = sum((result.tokens for result in solve_all(solver, sums(5), controller)), Tokens())
    assert counted == sum((reply.usage for reply in solver.backend.replies), Tokens())
    assert counted.generated > 0


def test_without_log_probabilities_their_signals_are_missing():
    bare = Abilities(logprobs=None, scores=False, hidden=False)
    result = solve(solver_for(adder(lambda _: 1), EVERYTHING, abilities=bare))
    assert result.answer == "17"
    assert "knowing" not in result.trace.cues
    assert all(a.signals.logprob is None and a.strategy != "search" for a in result.trace.attempts)


def test_without_continuation_no_reply_is_started_for_the_model():
    solver = solver_for(adder(lambda _: 0.5), EVERYTHING, abilities=Abilities(continues=False, hidden=False))
    results = solve_all(solver, [QUESTION, *sums(8)])
    assert not any(request.prompt.opening for request in solver.backend.requests)
    assert {a.strategy for each in results for a in each.trace.attempts} <= {"plain", "program", "python"}
    assert all(each.answer for each in results)
    assert sum(each.tokens.generated for each in results) == generated(solver)


@pytest.mark.parametrize("controller", ["mgv", "flavell", "acquisition"])
def test_an_answer_outlives_a_later_prompt_that_is_too_long(controller):
    result = solve(staged(in_turn(sure(RIGHT, 0.3), BackendError("too long"))), controller)
    assert (result.answer, result.error, result.trace.stop) == ("17", None, "refused")
