import pytest

from mgv_llm.backends.protocol.requests import Abilities, Tokens
from mgv_llm.control.loops import CONTROLLERS
from mgv_llm.control.solving.options import AgentOptions
from mgv_llm.control.solving.solver import Solver
from mgv_llm.errors import BackendError
from tests.control.loops.scenes import (
    BLANK,
    QUESTION,
    RIGHT,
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
from tests.fakes import adder, guesser, solve_all, solver_for, sums

EVERY = [*CONTROLLERS, "acquisition"]
KINDS = {
    "plain": {"recall": 1},
    "calculator": {"kind": "calculator"},
    "program": {"kind": "program", "opening": "answer =", "stop": ["="]},
    "python": {"kind": "python"},
    "search": {"kind": "search"},
}
EVERYTHING = config(
    KINDS,
    monitor={"probe_tokens": 3, "cut": True},
    verifier={"self_check": True, "reasoning_utility": True},
    generation={"samples": [1, 2], "max_attempts": 4},
)


def test_the_probe_becomes_the_start_of_the_attempt():
    solver = staged(lambda _: RIGHT, config(monitor={"probe_tokens": 3}, generation={"max_attempts": 1}))
    result = solve(solver)
    assert [request.prompt.opening for request in solver.backend.requests] == ["", "So it is"]
    assert (result.trace.attempts[0].text, result.tokens.generated) == (RIGHT, len(RIGHT.split()))


def test_difficulty_is_fixed_before_the_first_attempt():
    settings = config(monitor={"probe_tokens": 3})
    good, bad = (solve(solver_for(lambda _, t=text: t, settings)) for text in (RIGHT, "So it is unclear."))
    assert bad.trace.cycles[-1].feeling.difficulty > bad.difficulty
    assert good.difficulty == bad.difficulty == pytest.approx(bad.trace.cycles[0].feeling.difficulty, 1e-4)


def test_it_goes_on_exactly_while_the_gain_exceeds_the_users_price():
    def run(price):
        script = in_turn(*(sure(reworded(RIGHT, n), 0.6) for n in range(6)))
        return solve(staged(script, config(cost={"token_price": price}), difficulty=0.4))

    first = run(1e-4).trace.cycles[0].quantities
    assert {"voc", "lvoc"} <= first.keys()
    # The answer is wrong 40% of the time, and then the next is right at most 60% of the time.
    assert 0 < first["gain_of_more"] <= 0.4 * 0.6
    tokens = first["cost_of_more"] / 1e-4
    assert 12 <= tokens <= 16  # between what this attempt took and what the strategy usually takes
    even = first["gain_of_more"] / tokens
    assert [(each.attempts, each.trace.stop) for each in (run(even * 1.01), run(even * 0.99))] == [
        (1, "not_worth_more"),
        (2, "not_worth_more"),
    ]


def test_it_stops_once_it_is_sure_enough():
    script = in_turn(sure(WRONG, 0.2), sure(RIGHT, 0.99))
    result = solve(staged(script, config(cost={"token_price": 0.001})))
    assert (result.answer, result.attempts, result.trace.stop) == ("17", 2, "not_worth_more")


@pytest.mark.parametrize(("effort", "factor"), [("low", 2), ("medium", 1), ("high", 0.3)])
def test_without_a_set_price_it_is_a_share_of_the_reward_rate(effort, factor):
    settings = config(cost={"token_price": None, "thrift": 0.5}).model_copy(update={"effort": effort})
    price = shown(solve(staged(in_turn(RIGHT), settings, difficulty=0.2)), "token_price")[0]
    # Right 80% of the time for 16 tokens, times the 20% that are wrong.
    assert price == pytest.approx(factor * 0.5 * 0.8 / 16 * 0.2, rel=2e-3)


def test_once_there_is_gold_the_price_rests_on_how_first_attempts_fared():
    solver = solver_for(adder(lambda _: 1), config(cost={"token_price": None, "thrift": 0.5}))
    solve_all(solver, sums(24))
    solver.knowledge.settle()
    # The latest 18 were all right, which counts as 19 in 20, and took 12 tokens each.
    assert shown(solve(solver), "token_price")[0] == pytest.approx(0.5 * 0.95 * 0.05 / 12, rel=1e-3)


@pytest.mark.parametrize(("thinks", "share"), [(False, 1.0), (True, 0.5)])
def test_a_long_thought_makes_tokens_cheaper(thinks, share):
    # 128 tokens where 16 are usual. With the usual counted as half an attempt, that is 8^(2/3) = 4 times.
    settings = config(
        {"plain": {"max_tokens": 200, "think": True}},
        cost={"token_price": None, "thrift": 0.5},
        generation={"thinking_tokens": 0},
    )
    solver = staged(in_turn("So " * 116 + RIGHT), settings, abilities=Abilities(thinks=thinks))
    assert shown(solve(solver), "token_price")[0] == pytest.approx(share * 0.5 * 0.8 * 0.2 / 16, rel=0.01)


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


def test_no_request_is_made_twice_and_a_sample_is_told_what_to_avoid():
    solver = solver_for(
        guesser(lambda _: 0.1), config({"a": {}, "b": {}}, cost={"token_price": 0}), learn=False
    )
    attempts, requests = solve(solver).trace.attempts, solver.backend.requests[1:]  # after the probe
    assert len({(each.prompt, each.temperature, each.seed) for each in requests}) == len(requests) == 6
    for at, request in enumerate(requests):
        earlier = {each.text for each in attempts[:at] if each.strategy == request.prompt.system}
        assert len(request.avoid) == len(earlier)
        assert all(text.startswith(request.avoid) for text in earlier)


def test_a_repeat_that_a_backend_lets_through_is_no_vote_and_ends_its_strategy():
    result = solve(staged(in_turn(sure(RIGHT, 0.5)), config(cost={"token_price": 0})))
    assert (result.attempts, result.trace.stop) == (2, "nothing_new")
    assert result.confidence == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(("difficulty", "asked"), [(0.1, "low"), (0.4, "medium"), (0.9, "high")])
def test_the_monitor_sets_how_long_a_model_thinks(difficulty, asked):
    settings = config({"plain": {"think": True}})
    solver = staged(in_turn(RIGHT), settings, difficulty=difficulty, abilities=Abilities(thinks=True))
    solve(solver)
    assert next(each for each in solver.backend.requests if each.max_tokens).reasoning == asked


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
    assert not {"entropy", "surprisal"} & result.trace.cues.keys()
    assert all("logprob" not in a.signals and a.strategy != "search" for a in result.trace.attempts)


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
