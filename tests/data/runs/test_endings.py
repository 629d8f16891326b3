"""Calls that end badly are named in the rows, the summary and the report."""

import json
from pathlib import Path

import pytest

from mgv_llm.apps.report.figures import figures
from mgv_llm.core.records.problem import Problem
from mgv_llm.data.runs.results_file import read_results
from mgv_llm.errors import BackendError
from tests.commands import rows, rows_in, write
from tests.control.loops.scenes import RIGHT, config, in_turn, solve
from tests.driver import SCRIPT
from tests.fakes import solver_for, sums


def failing(error, when=lambda request: "Ana has 3 " in request.prompt.message):
    return lambda request: error if when(request) else SCRIPT(request)


def one_line(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("ending", "advice"),
    [("filtered", "filter settings"), ("refused", "another model"), ("truncated", "OLLAMA_CONTEXT_LENGTH")],
)
def test_a_problem_that_is_stopped_for_good_fails_at_once_and_is_counted(mgv, ending, advice):
    write("p.jsonl", sums(3))
    mgv.script = failing(BackendError(f"it was {ending}", ending=ending))
    said = one_line(mgv("run p.jsonl --out r.jsonl --no-learn", status=1).out)
    calls = sum("Ana has 3 " in each.prompt.message for each in mgv.opened[0].requests)
    row, *others = rows_in("r.jsonl")
    assert (row["error"], row["trace"]["endings"]) == (f"it was {ending}", {ending: calls}) and calls <= 2
    assert not any(each["trace"]["endings"] for each in others)
    assert f"{ending.capitalize()} {calls} call" in said and advice in said
    [(title, text)] = figures(list(read_results("r.jsonl")))["endings"]
    assert title == ending.capitalize() and advice in text


def test_a_full_server_costs_a_row_its_early_answer_until_the_resume(mgv):
    write("p.jsonl", sums(2))
    full = BackendError("no room", passing=True, ending="overloaded")
    mgv.script = failing(full, lambda request: request.temperature > 0)
    command = "run p.jsonl --out r.jsonl --controller self-consistency"
    assert "server.concurrency" in mgv(command, status=1).out
    assert [row["answer"] for row in rows_in("r.jsonl")] == [None, None]
    mgv.script = SCRIPT
    assert "Overloaded" not in mgv(command).out
    assert all(row["answer"] for row in rows_in("r.jsonl"))


def test_a_row_that_keeps_an_earlier_answer_is_counted(mgv):
    write("p.jsonl", sums(1))
    mgv.script = in_turn(RIGHT, BackendError("the prompt is too long"))
    said = one_line(mgv("run p.jsonl --out r.jsonl --controller vote-lead").out)
    assert "Unfinished 1 problem kept an earlier answer" in said and "the prompt is too long" in said


def test_one_filtered_sample_does_not_lose_the_others():
    script = in_turn(RIGHT, BackendError("blocked", ending="filtered"), RIGHT)
    result = solve(solver_for(script, config()), "self-consistency")
    assert (result.answer, result.attempts, result.trace.endings) == ("17", 7, {"filtered": 1})


def test_cut_attempts_are_counted_with_the_setting_that_would_help(mgv):
    write("p.jsonl", sums(2))
    Path("c.yaml").write_text("strategies: {step_by_step: {max_tokens: 5}}")
    said = one_line(mgv("run p.jsonl --out r.jsonl --controller single --config c.yaml").out)
    assert "Cut 2 attempts in 2 problems" in said and "max_tokens" in said
    found = [(row["answer"], row["trace"]["endings"]) for row in rows_in("r.jsonl")]
    assert found == [(None, {"ran_out": 1})] * 2


def test_a_dry_run_tells_of_questions_that_are_empty_or_long(mgv):
    lengths = {"huge": 1_000_001, "long": 20_000, "fine": 10}
    write("p.jsonl", [Problem("x" * length, id=name) for name, length in lengths.items()])
    with open("p.jsonl", "a") as file:
        file.write(json.dumps({"id": "blank", "question": " ", "gold": "1"}) + "\n")
    said = mgv("run p.jsonl --dry-run")
    assert [row["id"] for row in rows(said.out) if "error" in row] == ["huge", "blank"]
    assert "2 of the problems would fail" in said.err and "id long, has 20,000 characters" in said.err
