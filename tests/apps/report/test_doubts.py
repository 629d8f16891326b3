from dataclasses import replace

import pytest

from mgv_llm.core.records.result import Probe, with_attempts
from mgv_llm.core.records.signals import Signals
from mgv_llm.data.runs.doubts import doubts

TWICE = {"tried": ["4", "4"]}


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (TWICE, []),
        ({**TWICE, "gold": "5"}, []),
        ({}, ["Only one attempt"]),
        ({"tried": [None, "4"]}, ["Only one attempt gave an answer"]),
        ({"tried": ["5", "4", "4"]}, ["Attempts disagree: 4 (2×), 5 (1×)"]),
        ({**TWICE, "checks": {"self_check": 0.49, "coherence": 0.5}}, ["Failed a check: self check"]),
        ({**TWICE, "checks": {"goal_conduciveness": 0.2}}, ["May not answer what was asked"]),
        ({"tried": [None], "answer": None, "finish": "length"}, ["No answer", "Ran out of room"]),
        ({**TWICE, "finish": "length"}, ["Ran out of room in 2 of 2 attempts"]),
        ({"tried": [], "answer": None, "stop": "budget"}, ["No answer", "The budget ran out"]),
        ({**TWICE, "withheld": True}, ["Withheld as too unsure"]),
        ({**TWICE, "signals": Signals(answer_sureness=-0.5)}, ["The model was unsure of its answer"]),
        ({**TWICE, "exit": "sure"}, []),  # a fixed budget ends a thought with no probe
        ({**TWICE, "confidence": 0.02}, ["Its attempts agree, but that is weak evidence here"]),
        (
            {**TWICE, "exit": "gave_up", "probes": (Probe(900, "4", 0.2),)},
            ["The model was unsure of its answer", "A thought was given up as hopeless"],
        ),
        ({"error": "timed out"}, ["The call failed with an error"]),
    ],
)
def test_the_trace_gives_the_reasons(result, case, expected):
    assert doubts(result(**case)) == expected


def test_a_check_that_only_some_agreeing_attempts_failed_is_named(result):
    case, scores = result(**TWICE), iter([0.0, 1.0])
    trace = with_attempts(case.trace, lambda each: replace(each, checks={"coherence": next(scores)}))
    assert doubts(replace(case, trace=trace)) == ["Failed a check: coherence, in 1 of its 2 attempts"]


@pytest.mark.parametrize(("glanced", "expected"), [("4", []), (None, []), ("9", ["At a glance it said 9"])])
def test_a_glance_that_differs_is_named(result, glanced, expected):
    case = result(**TWICE)
    glance = replace(case.trace.attempts[0], answer=glanced)
    assert doubts(replace(case, trace=replace(case.trace, glance=glance))) == expected


def test_one_value_in_two_spellings_is_no_disagreement(result):
    assert doubts(result(tried=["0.5", "1/2"], answer="1/2", group=0)) == []


def test_a_check_that_only_a_losing_answer_failed_is_no_doubt(result):
    case = result(tried=["4", "5"])
    trace = with_attempts(case.trace, lambda each: replace(each, checks={"coherence": each.answer == "4"}))
    assert doubts(replace(case, trace=trace)) == ["Attempts disagree: 4 (1×), 5 (1×)"]
