"""A resume after the input has changed redoes only what changed."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from mgv_llm.apps.cli.reading import ReadingFlags
from mgv_llm.core.records.problem import Problem
from tests.commands import episodes, rows, rows_in

RUN = "run p.jsonl --out r.jsonl --controller single"
ANN, BEA, CY = (Problem(f"{name} has 3 pens and buys 4. How many?", "7") for name in ("Ann", "Bea", "Cy"))


@pytest.fixture
def run(mgv, monkeypatch):
    """Runs on problems whose ids are their positions, and returns who was asked about."""
    mgv.script = lambda request: "The answer is 7."

    def go(*problems, flags="", status=0):
        numbered = [replace(each, id=position) for position, each in enumerate(problems)]
        monkeypatch.setattr(ReadingFlags, "problems", lambda *_: numbered)
        go.said = mgv(f"{RUN} {flags}", status=status)
        asked = [each.prompt.message for backend in mgv.opened[-1:] for each in backend.requests]
        return [each.question[:3].strip() for each in problems if any(each.question in one for one in asked)]

    return go


def written(*fields, name="r.jsonl"):
    return [tuple(row.get(field) for field in fields) for row in rows_in(name)]


def test_a_corrected_gold_regrades_the_row_and_the_store(run):
    run(ANN, replace(BEA, gold="8"))
    first = Path("r.jsonl").read_text().splitlines()[0]
    assert run(ANN, BEA) == []
    assert "100.0% (2 of 2)" in run.said.out
    assert written("gold", "correct") == [("7", True)] * 2
    assert Path("r.jsonl").read_text().splitlines()[0] == first
    assert [(each.gold, each.correct) for each in episodes()] == [("7", True)] * 2


def test_gold_may_be_reworded_given_aliases_and_taken_away(run):
    run(ANN)
    for problem, expected in [
        (replace(ANN, gold="7.0"), ("7.0", None, True)),
        (replace(ANN, gold="a week"), ("a week", None, False)),
        (replace(ANN, gold="a week", aliases=("7",)), ("a week", ["7"], True)),
        (replace(ANN, gold=None), (None, None, None)),
    ]:
        assert (run(problem), written("gold", "aliases", "correct")) == ([], [expected])
    assert rows_in("r.jsonl")[0]["trace"]["right"] is None
    assert [each.gold for each in episodes()] == [None]


def test_a_deleted_line_renumbers_the_rest_and_its_row_is_set_aside(run):
    run(ANN, BEA, CY)
    assert run(BEA, CY) == []
    assert written("id", "question") == [(0, BEA.question), (1, CY.question)]
    assert written("question", name="r.jsonl.removed") == [(ANN.question,)]


def test_only_a_repaired_or_a_new_question_is_solved(run):
    run(replace(ANN, question="Ann has pens."), BEA, Problem(" "), status=1)
    assert run(ANN, CY, BEA) == ["Ann", "Cy"]
    assert written("id", "question") == [(0, ANN.question), (1, CY.question), (2, BEA.question)]
    assert written("question", name="r.jsonl.removed") == [("Ann has pens.",)]


def test_a_repeated_question_keeps_a_row_for_each_place(run):
    run(BEA, ANN, ANN)
    assert (run(ANN, ANN), written("id")) == ([], [(0,), (1,)])


def test_prices_that_come_later_are_added_to_the_rows(run):
    run(ANN)
    Path("c.yaml").write_text(json.dumps({"server": {"prices": {"prompt": 0, "generated": 500_000}}}))
    assert run(ANN, flags="--config c.yaml") == []
    assert written("cost") == [({"amount": 2.0, "currency": "USD"},)]


def test_a_dry_run_prints_aliases_where_there_are_some(run):
    run(ANN, replace(BEA, aliases=("seven",)), flags="--dry-run")
    assert [row.get("aliases", "absent") for row in rows(run.said.out)] == ["absent", ["seven"]]
