import json
import math
from dataclasses import replace

import pytest

from mgv_llm import MGVError
from mgv_llm.core.records.grading import labelled
from mgv_llm.core.records.result import parse_result, with_attempts
from mgv_llm.core.records.signals import Signals
from tests.fakes import adder, solve_all, solver_for, sums


@pytest.fixture(scope="module")
def result():
    return solve_all(solver_for(adder(lambda request: 1)), [sums(1)[0].question])[0]


def test_a_row_reads_back_as_its_result(result):
    assert parse_result(json.dumps(result.to_dict() | {"added_later": 1}), "the row") == result


def test_a_signal_that_overflowed_is_written_as_missing(result):
    signals = {"logprob": -math.inf, "entropy": math.nan, "top": 0.5}
    typed = Signals.of(signals)
    trace = with_attempts(replace(result.trace, cues=signals), lambda each: replace(each, signals=typed))
    read = parse_result(json.dumps(replace(result, trace=trace).to_dict(), allow_nan=False), "the row")
    assert read.trace.cues == read.trace.attempts[0].signals.named == {"top": 0.5}


def test_a_row_holds_signals_as_numbers_and_keeps_those_that_have_no_field(result):
    row = result.to_dict()
    stored = row["trace"]["cycles"][0]["attempts"][0]["signals"] = {"closed": 0.0, "size": 0.5, "gone": 2.0}
    read = parse_result(row, "the row")
    assert read.trace.attempts[0].signals == Signals(closed=False, size=0.5, others={"gone": 2.0})
    assert json.dumps(read.to_dict()["trace"]["cycles"][0]["attempts"][0]["signals"]) == json.dumps(stored)


def test_an_older_row_counts_what_ran_out_under_the_present_name(result):
    row = result.to_dict() | {"format": 3}
    row["trace"]["endings"] = {"cut": 2, "refused": 1}
    assert parse_result(row, "the row").trace.endings == {"ran_out": 2, "refused": 1}


def test_a_withheld_answer_is_never_correct_though_it_was_right(result):
    assert (labelled(result, "8.0").correct, labelled(result, "9").correct) == (True, False)
    withheld = labelled(replace(result, answer=None, abstained=True), "8")
    assert (withheld.correct, withheld.trace.right) == (False, True)


@pytest.mark.parametrize(
    "text", ["{", "[]", "{}", '{"format": 1}', '{"format": 99}', pytest.param("[" * 99_999, id="deep")]
)
def test_what_is_not_a_row_is_named(text):
    with pytest.raises(MGVError, match=r"^line 4 "):
        parse_result(text, "line 4")
