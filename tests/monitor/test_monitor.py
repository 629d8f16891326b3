import math

import pytest

from mgv_llm.core.protocol.requests import Tokens
from mgv_llm.core.records.result import Attempt, Controls
from mgv_llm.core.records.signals import Signals
from mgv_llm.monitor.monitor import diagnose
from tests.control.loops.scenes import BLANK, RIGHT, config, in_turn, solve, staged, sure
from tests.fakes import adder, solve_all, solver_for, sums

PROBING = config(monitor={"probe_tokens": 3})


def test_the_counters_accumulate_separately():
    script = in_turn(BLANK, sure(RIGHT, 0.7))
    result = solve(staged(script, difficulty=0.3))
    counters = [x for c in result.trace.cycles[:3] for x in (c.feeling.fok_plus, c.feeling.fok_minus)]
    assert counters == pytest.approx([0.7, 0.3, 0.7, 1.3, 1.4, 1.6], abs=1e-3)


def test_knowledge_replaces_feeling_once_there_are_labels():
    solver = solver_for(adder(lambda _: 0), PROBING)
    before = solve(solver)
    solve_all(solver, sums(30))
    after = solve(solver)
    assert [each.trace.cycles[0].feeling.mode for each in (before, after)] == ["feel", "assess"]
    first, later = (each.trace.cycles[0].feeling.difficulty for each in (before, after))
    assert later > max(first, 0.8)


def test_a_disabled_monitor_makes_no_call():
    solver = solver_for(lambda _: RIGHT, config(monitor={"enabled": False, "probe_tokens": 3}))
    result = solve(solver)
    assert (result.trace.cues, len(solver.backend.requests)) == ({}, result.attempts)


def attempt(answer="1", finish="stop", **signals):
    return Attempt("plain", Controls(), "", answer, finish, Tokens(), signals=Signals(**signals))


@pytest.mark.parametrize(
    ("difficulty", "cues", "last", "diagnosis"),
    [
        (0.1, {"fractions": 1}, None, "routine"),
        (0.9, {"fractions": 1}, None, "hard_arithmetic"),
        (0.9, {"sentences": math.log(6)}, None, "many_steps"),
        (0.9, {"numbers": math.log1p(5)}, None, "unsure_how"),
        (0.9, {"knowing": 0.1}, None, "unfamiliar"),
        (0.9, {}, None, "unsure_how"),
        (0.1, {}, attempt(arithmetic=0.5, slip=1.0), "hard_arithmetic"),
        (0.1, {}, attempt(finish="cut"), "unsure_how"),
        (0.1, {}, attempt(coverage=0.2), "many_steps"),
    ],
)
def test_signals_become_a_diagnosis(difficulty, cues, last, diagnosis):
    plain = {"fractions": 0, "digits": 0.5, "numbers": math.log1p(2), "sentences": math.log(2)}
    assert diagnose(difficulty, plain | cues, last) == diagnosis
