"""The Monitor inside a thought: what ends one, what the store learns of that, and what the user is shown."""

import math
from dataclasses import replace

import pytest

from mgv_llm.apps.cli.narration import Narrator
from mgv_llm.core.config import load_config
from mgv_llm.core.records.exits import exits_of
from mgv_llm.core.records.policy import ExitRule
from mgv_llm.knowledge.describe import describe
from tests.fakes import solve_all, solver_for, unlabelled
from tests.thinker import THINKS, Thinker, mixed_sums

MUST_THINK = replace(THINKS, skips_thinking=False)
SURE = Thinker(thoughtful=(1, 1), thought=(1000, 1000), reply=20)
BUILT_IN = load_config().strategies
ONE_WAY = {"strategies": dict.fromkeys(BUILT_IN.keys() - {"step_by_step"}), "monitor": {"cut": False}}
THOROUGH = {"effort": "high"}
ONCE = {"generation": {"max_attempts": 1}}


def frozen(model=SURE, knowing=0.98, against=1.0, config=ONCE, change=None):
    solver = solver_for(model, load_config(ONE_WAY, config), abilities=MUST_THINK, learn=False)
    policy = solver.knowledge.policy
    solver.knowledge.policy = replace(
        policy,
        exits=dict.fromkeys(policy.exits, ExitRule(knowing, against, 0, 0)),
        thresholds=dict.fromkeys(policy.thresholds, 2.0),
    )
    if change:  # of every token
        reply = solver.backend._reply
        solver.backend._reply = lambda r: replace(x := reply(r), tokens=tuple(map(change, x.tokens)))
    return solver


def solved(solver, controller="mgv"):
    return solve_all(solver, mixed_sums(1, start=3), controller)[0]


def first_run(model, count, config=ONCE):
    solver, problems = (
        solver_for(model, load_config(ONE_WAY, config), abilities=MUST_THINK),
        mixed_sums(count),
    )
    results = solve_all(solver, unlabelled(problems))
    solver.knowledge.settle()
    return (
        solver,
        results,
        [each.answer == problem.gold for each, problem in zip(results, problems, strict=True)],
    )


def test_a_sure_thought_ends_early_in_a_readable_solution_and_every_token_is_counted():
    solver = frozen()
    result, whole = solved(solver), solved(frozen(), "single")
    (attempt,) = result.trace.attempts
    assert (result.correct, attempt.exit) == (True, "sure")
    assert result.tokens.generated < 0.7 * whole.tokens.generated
    assert result.tokens.generated == sum(each.usage.generated for each in solver.backend.replies)
    assert result.solution.startswith("In short,") and result.solution.endswith(
        "16 + 11 = 27. The answer is 27."
    )
    assert [each.held for each in attempt.probes] == [each.knowing > 0.5 for each in attempt.probes]


def test_a_pause_does_not_change_the_thought():
    watched, whole = (solved(frozen(knowing=2), name).trace.attempts[0] for name in ("mgv", "single"))
    assert watched.text == whole.text and len(watched.probes) > 3 and watched.exit is None


def test_the_stored_threshold_flips_the_exit():
    assert [solved(frozen(knowing=x)).trace.attempts[0].exit for x in (0.98, 0.999999)] == ["sure", None]


def test_the_counter_for_knowing_flips_the_exit():
    unsure = replace(SURE, late=math.log(0.6))
    assert [solved(frozen(model)).trace.attempts[0].exit for model in (SURE, unsure)] == ["sure", None]


def test_entropy_flips_the_exit_at_the_same_probability():
    def exit_at(entropy):
        solver = frozen(
            replace(SURE, late=-0.002), 0.99, change=lambda token: replace(token, entropy=entropy)
        )
        return solved(solver).trace.attempts[0].exit

    assert [exit_at(0.002), exit_at(0.5)] == ["sure", None]


def test_the_counter_against_gives_a_thought_up_for_another_attempt():
    lost, more = replace(SURE, knows_at=2), THOROUGH
    patient, given_up = (solved(frozen(lost, against=x, config=more)).trace.attempts for x in (1.0, 0.1))
    assert [each.exit for each in patient] == [None] * 3
    assert {each.exit for each in given_up} == {"gave_up"} and len(given_up) > 1
    assert given_up[0].tokens.generated < patient[0].tokens.generated
    assert solved(frozen(lost, against=0.1)).solution is None


def test_a_later_thought_ends_once_it_bears_out_an_earlier_one():
    result = solved(frozen(replace(SURE, late=-0.1), config=THOROUGH))
    first, second, _ = result.trace.attempts
    assert (first.exit, second.exit, second.answer, result.trace.solving) == (None, "confirms", "27", first)


def test_a_solution_that_never_states_its_answer_is_given_the_probes():
    def rambling(request):
        return (
            " it adds up. And then" + " more" * 400
            if request.prompt.opening.endswith("short,")
            else SURE(request)
        )

    assert solved(frozen(rambling)).solution == "In short, it adds up.\n\nThe answer is $\\boxed{27}$"


def test_the_first_line_of_a_longer_answer_ends_no_thought():
    def matrix(request):
        return (
            ("{\\begin{pmatrix} 1\n2", -1e-6) if request.prompt.opening.endswith("boxed") else SURE(request)
        )

    (attempt,) = solved(frozen(matrix)).trace.attempts
    assert (attempt.exit, {each.answer for each in attempt.probes}) == (None, {None})


def test_whole_thoughts_are_never_paused():
    (attempt,) = solved(frozen(config=ONCE | {"monitor": {"whole_thoughts": True}})).trace.attempts
    assert (attempt.probes, attempt.exit) == ((), None)


@pytest.mark.parametrize("budget", [50, 300, 700])
def test_a_watched_thought_keeps_to_a_budget_and_still_answers(budget):
    (result,) = solve_all(frozen(knowing=2), mixed_sums(1, start=3), "mgv", budget)
    assert result.answer is not None and result.tokens.generated <= budget


def test_without_labels_each_model_gets_a_threshold_of_its_own():
    short = replace(SURE, thought=(600, 600), knows_at=0.6)
    modest, _, _ = first_run(replace(short, late=-0.02), 40)
    boastful, results, right = first_run(replace(short, early=-0.001, late=-1e-6), 40)
    low, high = (each.knowledge.policy.exits["number"].knowing for each in (modest, boastful))
    assert low < 0.97 < 0.99 < high and all(right[20:])
    assert f"threshold of {high:.1%} for knowing" in describe(boastful.knowledge, len(results))


def test_a_few_thoughts_are_left_to_finish_and_the_summary_rests_on_them():
    short = replace(SURE, thought=(800, 800))
    _, results, right = first_run(short, 60)
    _, wholes, _ = first_run(short, 60, ONCE | {"monitor": {"whole_thoughts": True}})
    exits = exits_of(attempt for each in results for attempt in each.trace.attempts)
    saved = sum(
        whole.tokens.generated - own.tokens.generated for whole, own in zip(wholes, results, strict=True)
    )
    assert all(right) and 2 <= exits.checked <= 15 < exits.ended and exits.changed == 0
    assert exits.saved == pytest.approx(saved, rel=0.5)
    assert f"ended {exits.ended} of {exits.thoughts} thoughts early" in exits.sentence()


def test_the_feeling_of_knowing_is_drawn_along_the_thought():
    result = solved(frozen())
    text, probes = Narrator().whole(result), result.trace.attempts[0].probes
    bars = [line.count("█") for line in text.splitlines() if "·" in line or "█" in line]
    assert len(bars) == len(probes) and bars[0] < 10 and bars[-1] == 20
    assert "Ended here, since that reached the threshold of 98.0%." in text


@pytest.mark.parametrize(
    ("controller", "baseline", "probes"),
    [("fixed-budget", {"thinking_budget": 100}, 0), ("dynasor", {"dynasor_probes": 2}, 2)],
)
def test_a_rival_ends_the_thought_by_its_own_rule(controller, baseline, probes):
    solver = frozen(replace(SURE, knows_at=0), config={"baseline": baseline})
    (attempt,) = solved(solver, controller).trace.attempts
    assert (attempt.answer, len(attempt.probes)) == ("27", probes) and attempt.tokens.generated < 170
