from dataclasses import replace
from statistics import fmean

import pytest

from mgv_llm.core.config import load_config
from mgv_llm.core.config.thinking import for_thinker
from mgv_llm.knowledge.describe import as_stored
from tests.control.loops.scenes import RIGHT, config, in_turn, solve, staged
from tests.fakes import solve_all, solver_for, unlabelled
from tests.thinker import THINKS, Thinker, first_run, is_hard, mixed_sums, thought_in

SHORT = Thinker(thought=(300, 900), reply=30)
PROSE = {"strategies": dict.fromkeys(("python_function", "python_examples")), "monitor": {"cut": False}}


def tokens(results):
    return fmean(result.tokens.generated for result in results)


def test_on_a_first_run_it_thinks_about_the_hard_problems():
    results, right = first_run(SHORT, 30, config=PROSE)
    always, right_always = first_run(
        SHORT, 30, config=load_config(PROSE, {"monitor": {"skip_thinking": False}})
    )
    _, right_never = first_run(SHORT, 30, config=PROSE, thinks=False)
    assert fmean(thought_in(each) for each in results if is_hard(each.question)) > 0.75
    assert fmean(thought_in(each) for each in results if not is_hard(each.question)) < 0.25
    assert tokens(results) < 0.85 * tokens(always)
    assert right_always - 0.05 < right > right_never + 0.05


@pytest.mark.parametrize("labels", [False, True])
def test_the_store_learns_thinking_and_quick_attempts_apart(labels):
    solver = solver_for(replace(SHORT, quick=(0.1, 0.1), thought=(200, 200)), PROSE, abilities=THINKS)
    solve_all(solver, mixed_sums(24) if labels else unlabelled(mixed_sums(24)))
    solver.knowledge.settle()
    trust, names = solver.knowledge.policy.trust, ("step_by_step", "step_by_step/quick")
    thinking, quick = (trust.chance("number", name) for name in names)
    assert thinking > (0.7 if labels else 0.5) and quick < 0.25
    assert 100 < trust.profiles[names[0]].tokens < 400 and trust.profiles[names[1]].tokens < 80
    assert names[1] in as_stored(solver.knowledge.store, "scripted", solver.config).strategies


def test_a_model_that_must_think_is_not_asked_to_be_quick():
    abilities = replace(THINKS, skips_thinking=False)
    results = solve_all(solver_for(SHORT, PROSE, abilities=abilities), unlabelled(mixed_sums(2)))
    assert all(thought_in(each) and "quick" not in each.trace.attempts[0].strategy for each in results)
    assert for_thinker(load_config(), can_skip=False).strategies["direct"].prior_tokens > 1000


def test_a_users_strategy_gets_a_twin_unless_it_says_whether_it_thinks():
    own = {"either": {}, "thinks": {"think": True}, "never": {"think": False}}
    strategies = for_thinker(load_config(load_config({"strategies": own})), can_skip=True).strategies
    assert {name: each.think for name, each in strategies.items() if name.startswith(tuple(own))} == {
        "either": True,
        "thinks": True,
        "never": False,
        "either/quick": False,
    }


@pytest.mark.parametrize("difficulty", [0.1, 0.7])
def test_a_thought_has_its_whole_allowance_however_easy_the_problem_looks(difficulty):
    settings = config({"plain": {"think": True}}, generation={"thinking_tokens": 30000})
    solver = staged(
        in_turn(RIGHT), settings, difficulty=difficulty, abilities=replace(THINKS, continues=False)
    )
    solve(solver)
    first = next(each for each in solver.backend.requests if each.max_tokens > 4)
    assert first.max_tokens == 30000 + 64
