"""Skipping a thought, or thinking less, must be earned."""

import re
from dataclasses import replace
from statistics import fmean

from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Tokens
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Attempt, Controls, Episode
from mgv_llm.core.records.signals import Signals
from mgv_llm.core.records.task import Form
from mgv_llm.verify.belief import standing_of
from tests.fakes import solve_all, solver_for, unlabelled
from tests.thinker import THINKS, Thinker, mixed_sums, thought_in

WAYS = {
    "strategies": dict.fromkeys(load_config().strategies.keys() - {"step_by_step"}),
    "monitor": {"cut": False},
}
MODEL = Thinker(quick=(1, 1), thoughtful=(1, 1), thought=(300, 300), reply=10)
HOSTED = replace(THINKS, continues=False, efforts=True, skips_thinking=False)


def run(model, problems, abilities=THINKS, **options):
    return solve_all(solver_for(model, WAYS, abilities=abilities, **options), unlabelled(problems))


def test_quick_answers_that_hold_stay_cheap():
    results = run(MODEL, mixed_sums(60))
    assert 0 < fmean(map(thought_in, results)) < 0.25


def test_quick_attempts_that_share_their_mistakes_lose_their_trust():
    problems = mixed_sums(100)
    results = run(replace(MODEL, quick=(0, 0), same_slip=1), problems)
    assert not all(map(thought_in, results[:16]))
    assert [each.answer for each in results[60:]] == [each.gold for each in problems[60:]]
    assert fmean("quick" in each.trace.attempts[0].strategy for each in results[60:]) < 0.3


def test_among_options_it_starts_by_thinking_and_earns_the_shortcut():
    def reader(request):
        thought = "<think> " + "hm " * 100 + "</think> "
        letter = re.search(r"([A-D])\) plum", request.prompt.message)[1]
        return f"{thought * request.prompt.think}It is a plum, says {request.seed}. The answer is {letter}."

    problems = [Problem(f"{n}. Which is a fruit?\nA) kale\nB) plum\nC) leek\nD) yam") for n in range(300)]
    results = run(reader, problems)
    assert all(map(thought_in, results[:20])) and fmean(map(thought_in, results[-40:])) < 0.3


def test_quick_attempts_that_disagree_are_never_settled_without_a_thought():
    said = iter(("3", "15", "3"))

    def scattered(request):
        return MODEL(request) if request.prompt.think else f"The answer is {next(said)}."

    (result,) = run(scattered, mixed_sums(1), learn=False)
    assert thought_in(result)


def test_a_thought_is_not_believed_less_for_agreeing_with_a_quick_attempt():
    solver = solver_for(MODEL, WAYS, abilities=THINKS)

    def attempt(name, group, **signals):
        return Attempt(
            name, Controls(), "", str(group), "stop", Tokens(), group=group, signals=Signals(**signals)
        )

    thoughts = [attempt("step_by_step", group, thought_tokens=7, thought_odds=9) for group in (0, 1)]
    episode = Episode(Form("number", 0, frozenset()), {}, [attempt("step_by_step/quick", 0), *thoughts])
    first, _ = standing_of(episode, solver.knowledge.policy, solver.config.strategies).ranking
    assert first.attempts[0].answer == "0"


def test_a_first_thought_is_about_the_answer_and_has_no_examples():
    settings = {"monitor": {"skip_thinking": False}, "generation": {"max_attempts": 1}}
    results = solve_all(solver_for(MODEL, settings, abilities=THINKS), unlabelled(mixed_sums(12)))
    assert {each.strategy for each in results} <= {"step_by_step", "plan_then_solve"}


def first_efforts(skills):
    def model(request):
        own = replace(MODEL, thoughtful=(skills[request.reasoning],) * 2, same_slip=1)
        return replace(own, thought=({"low": 40, "medium": 150, "high": 400}[request.reasoning],) * 2)(
            request
        )

    results = run(model, mixed_sums(150), HOSTED)
    return [each.trace.attempts[0].controls.reasoning for each in results]


def test_a_server_that_cannot_pause_gets_the_least_effort_that_holds():
    holds, fails = (
        first_efforts({"low": low, "medium": medium, "high": 1}) for low, medium in ((1, 1), (0, 1))
    )
    assert holds[:10].count("medium") > 5 and holds[-30:].count("low") > 24
    assert fails[-30:].count("medium") > 22
