from dataclasses import replace

import pytest

from mgv_llm.core.records.policy import Tally
from tests.control.loops.scenes import (
    BLANK,
    ONLY_ECHOES,
    OTHER,
    RIGHT,
    SLIP,
    WRONG,
    config,
    in_turn,
    reworded,
    shown,
    solve,
    staged,
    sure,
)
from tests.fakes import is_self_check


def run(*replies, strategies=None, verdict="Yes", agent=None, echo=0.2, **sections):
    settings = config(strategies, verifier={"self_check": True}, **sections)
    solver = staged(in_turn(*replies, verdict=verdict), settings, agent=agent, echo=echo)
    return solve(solver, "flavell"), solver.backend


def test_a_quick_goal_accepts_what_an_accurate_goal_works_on():
    replies = sure(RIGHT, 0.6), sure(reworded(RIGHT, 1), 0.99)
    quick, accurate = (run(*replies, flavell={"goal": goal})[0] for goal in ("quick", "accurate"))
    assert (quick.attempts, accurate.attempts) == (1, 2)
    assert quick.trace.stop == accurate.trace.stop == "goal_achieved"


@pytest.mark.parametrize(("goal", "chosen"), [("quick", "short"), ("accurate", "long")])
def test_the_goal_selects_the_strategy(goal, chosen):
    strategies = {"short": {"prior_success": 0.5}, "long": {"prior_success": 0.9, "prior_tokens": 400}}
    assert run(sure(RIGHT, 0.99), strategies=strategies, flavell={"goal": goal})[0].strategy == chosen


def test_knowledge_is_retrieved_by_the_task_and_then_by_experience():
    strategies = {"usual": {"treats": ["routine"]}, "careful": {"treats": ["hard_arithmetic"]}}
    result, _ = run(sure(SLIP, 0.1), sure(RIGHT, 0.99), strategies=strategies, generation={"max_attempts": 2})
    assert shown(result, "retrieved") == ["routine", "routine, hard_arithmetic"]
    assert [attempt.strategy for attempt in result.trace.attempts] == ["usual", "careful"]


def test_stored_experience_overrules_a_configured_rule():
    solver = staged(in_turn(sure(RIGHT, 0.99)), config({"usual": {}, "proven": {"treats": []}}))
    policy, record = solver.knowledge.policy, {"routine": {"usual": Tally(0, 9), "proven": Tally(5, 9)}}
    solver.knowledge.policy = replace(policy, strategy=replace(policy.strategy, record=record))
    assert solve(solver, "flavell").strategy == "proven"


@pytest.mark.parametrize(
    ("replies", "experience", "check", "score"),
    [
        ([BLANK], "uncertain_progress", "goal_conduciveness", 0),
        ([SLIP], "fragmented", "coherence", 0),
        ([sure(RIGHT, 0.5), WRONG], "unexpected", "consistency", 0),
        ([WRONG], "doubtful", "plausibility", 1),
    ],
)
def test_the_evaluative_experience_selects_the_check(replies, experience, check, score):
    result, backend = run(*replies, generation={"max_attempts": len(replies)})
    last = result.trace.cycles[-1].quantities
    assert (last["evaluative_experience"], last["check"], last["check_score"]) == (experience, check, score)
    assert is_self_check(backend.requests[-1]) == (check == "plausibility")


def test_success_adds_a_rule_and_then_revises_it():
    result, _ = run(sure(RIGHT, 0.8), strategies={"plain": {"treats": []}}, generation={"max_attempts": 2})
    assert shown(result, "knowledge") == ["added routine -> plain", "revised routine -> plain"]


@pytest.mark.parametrize("prior", [0.3, 0.6, 0.7, 0.8])
def test_three_failures_delete_a_rule(prior):
    result, _ = run(sure(RIGHT, 0.8), strategies={"plain": {"prior_success": prior}}, verdict="No")
    assert [change.split()[0] for change in shown(result, "knowledge")] == ["revised", "revised", "deleted"]


@pytest.mark.parametrize(
    ("replies", "reason", "attempts"),
    [
        ([SLIP], "repeated_failure", 3),
        ([BLANK], "goal_discrepancy", 3),
        ([sure(text, 0.5) for text in (RIGHT, WRONG, OTHER, RIGHT)], "goal_displacement", 4),
        ([sure(RIGHT, 0.5)], "resource_limit", 6),
    ],
)
def test_each_criterion_abandons_a_run(replies, reason, attempts):
    result, _ = run(*replies, echo=ONLY_ECHOES)
    assert (result.trace.stop, result.attempts) == (reason, attempts)


def test_effort_is_limited_by_what_the_agent_usually_needs():
    # An attempt and its check take 13 tokens, and the accurate goal allows 8 × 4.
    result, _ = run(sure(RIGHT, 0.5), agent={"typical_tokens": 4}, echo=ONLY_ECHOES)
    assert (result.trace.stop, result.attempts) == ("resource_limit", 3)


def test_one_answers_check_does_not_vouch_for_another():
    unmarked = "So it is 12 + 5 = 17"
    result, _ = run(sure(SLIP, 0.99), sure(unmarked, 0.1), generation={"max_attempts": 2})
    assert shown(result, "check_score") == [0, 0.5]
    assert result.trace.stop == "resource_limit"
