import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest

from mgv_llm import MGVError, benchmark
from mgv_llm.apps.bench.metrics import Point, versus
from mgv_llm.core.records.problem import Problem
from tests.commands import rows_in, write
from tests.fakes import ScriptedBackend, adder, sums
from tests.thinker import THINKS, Thinker, mixed_sums

SHAKY = adder(lambda request: 0.6)


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)


def table():
    return {row["entry"]: row for row in csv.DictReader(Path("bench/table.csv").read_text().splitlines())}


def results(entry):
    return [row for path in sorted(Path("bench/results").glob(f"{entry}*.jsonl")) for row in rows_in(path)]


def test_four_entries_are_compared_over_seeds_and_a_second_run_generates_nothing(mgv, monkeypatch):
    mgv.script = SHAKY
    write("p.jsonl", sums(6))
    Path("p.jsonl").chmod(0o600)
    said = mgv("bench --test p.jsonl --seeds 2 --store :memory:")
    assert said.err.index("will cost about") < said.err.index("mgv medium:")
    found, votes = table(), results("self-consistency-samples-8")
    assert list(found) == ["mgv", "single", "generate-verify", "self-consistency"]
    row = {name: float(x) for name, x in found["self-consistency"].items() if x and name != "entry"}
    assert len(votes) == 12 and row["accuracy"] == pytest.approx(np.mean([x["correct"] for x in votes]), 1e-5)
    assert row["first_leads_by"] == pytest.approx(float(found["mgv"]["accuracy"]) - row["accuracy"], abs=1e-5)
    # A vote's confidence is its own share of the eight samples.
    shares = [
        [each["answer"] for each in x["trace"]["cycles"][0]["attempts"]].count(x["answer"]) / 8 for x in votes
    ]
    brier = np.mean([(share - x["correct"]) ** 2 for share, x in zip(shares, votes, strict=True)])
    assert row["brier"] == pytest.approx(brier, 1e-4)
    summary = json.loads(Path("bench/summary.json").read_text())
    assert [len(curve) for curve in summary["curves"].values()] == [3, 1, 3, 4]
    assert "question's length" in said.out and "glance's probability" in said.out
    assert b"<svg" in Path("bench/curve.svg").read_bytes()
    assert Path("bench/curve.png").read_bytes().startswith(b"\x89PNG")
    assert {path.stat().st_mode & 0o777 for path in Path("bench").rglob("*.*")} == {0o600}

    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert mgv("bench --test p.jsonl --seeds 2").out == said.out
    assert mgv.opened[-1].requests == []


def test_another_seed_or_setting_overwrites_nothing(mgv, no_plots):
    mgv.script = SHAKY
    write("p.jsonl", sums(4))
    Path("c.yaml").write_text("baseline: {temperature: 1.0}")
    for count, change in enumerate(["", "--seed 1", "--config c.yaml"], 1):
        kept = {path: path.read_bytes() for path in Path("bench").glob("*/**/*.*")}
        assert "no plots" in mgv(f"bench --test p.jsonl --entries vote-lead --no-curves {change}").err
        assert {path: path.read_bytes() for path in kept} == kept
        assert (
            len(results("vote-lead")) == 4 * len(list(Path("bench/history").glob("*/table.csv"))) == 4 * count
        )


def test_a_changed_check_is_scored_afresh(mgv, no_plots):
    write("p.jsonl", sums(2))
    Path("c.yaml").write_text("verifier: {functions: ['own.py:check']}")
    for score in (1, 0):
        Path("own.py").write_text(f"def check(review): return {score}")
        mgv("bench --test p.jsonl --entries mgv --no-curves --config c.yaml")
    checks = (row["trace"]["cycles"][0]["attempts"][0]["checks"] for row in results("mgv"))
    assert {each["user:check"] for each in checks} == {0, 1}


def test_a_dry_run_gives_the_price_and_makes_no_call(mgv):
    write("p.jsonl", sums(10))
    Path("c.yaml").write_text("server: {prices: {prompt: 0, generated: 1000}}")
    said = mgv("bench --test p.jsonl --entries single,self-consistency --config c.yaml --dry-run").out
    assert "18,000 generated" in said and "18.00 USD" in said  # 10 problems, 9 attempts, 200 tokens
    assert mgv.opened[0].requests == [] and not Path("bench").exists()


def test_after_learning_no_test_problem_is_an_example(mgv, no_plots):
    mgv.script = adder(lambda request: 0.85 if "expression" in request.prompt.system else 0.2)
    write("train.jsonl", sums(12))
    write("test.jsonl", sums(4, 100))
    said = mgv("bench --learn train.jsonl --test test.jsonl --no-curves --entries mgv --entries single+best")
    assert "Learning took 12 problems" in said.out and "best fixed strategy is `expression`" in said.out
    plain = [request for request in mgv.opened[0].requests if request.prompt.message.startswith("Ana has")]
    shown = {asked for request in plain for asked, _ in request.prompt.turns}
    assert shown & {problem.question for problem in sums(12)}
    assert not shown & {problem.question for problem in sums(4, 100)}


def test_gold_only_scores_a_first_run(tmp_path, no_plots):
    def run(name, problems):
        backend = ScriptedBackend(SHAKY)
        summary = benchmark(backend, test=problems, entries=["mgv"], curves=False, out=tmp_path / name)
        return summary["entries"]["mgv"]["accuracy"], backend.requests

    true, false = run("true", sums(5)), run("false", [Problem(each.question, "1") for each in sums(5)])
    assert true[0] > false[0] == 0 and true[1] == false[1]


def test_a_rival_is_also_measured_with_thinking_off(tmp_path, no_plots):
    backend = ScriptedBackend(Thinker(thought=(60, 60), reply=5), abilities=THINKS)
    curves = benchmark(backend, test=mixed_sums(2), entries=["single"], out=tmp_path)["curves"]
    assert curves["single, no thinking"][0]["cost"] < curves["single"][0]["cost"] / 2


def test_a_name_stays_text_in_every_table(mgv, no_plots):
    write("p.jsonl", sums(2))
    Path("r.yaml").write_text('{test: {data: p.jsonl}, entries: {"a_b|50% & c": {controller: single}}}')
    mgv("bench r.yaml")
    assert r"a\_b$|$50\% \& c & 2 &" in Path("bench/r/table.tex").read_text()
    assert r"| a_b\|50% & c | 2 |" in Path("bench/r/table.md").read_text()
    Path("r.yaml").write_text('{test: {data: p.jsonl}, entries: {"=1+1": {}}}')
    assert "bad recipe" in mgv.refuses("bench r.yaml")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"learn": sums(10)}, "also in the learning split"),
        ({"test": [Problem("Why?", id=3)]}, "problem 3 has none"),
        ({"entries": ["mgv", "singel"]}, "unknown controller 'singel'"),
        ({"entries": ["mgv+direct"]}, "only a baseline"),
        ({"seeds": 0}, "1 to 100 seeds"),
    ],
)
def test_what_would_spoil_the_figures_is_refused_before_the_model_is_touched(given, message):
    with pytest.raises(MGVError, match=message):
        benchmark(None, **{"test": sums(5)} | given)


def curve(*points):
    return [
        Point("", np.array([np.arange(100) < right], float), np.full((1, 100), cost))
        for cost, right in points
    ]


@pytest.mark.parametrize(
    ("ours", "theirs", "gain", "saving"),
    [
        ([(200, 70)], [(500, 80), (100, 40)], 0.20, 0.5),  # the rival has 50 at 200, and 70 at 400
        ([(200, 70)], [(500, 60), (100, 70)], 0.0, -1.0),  # its cheaper setting is its best
        ([(300, 80), (100, 40)], [(200, 50)], 0.10, 0.25),  # our curve is read where the rival is
        ([(300, 80)], [(100, 50)], None, None),  # dearer and better, with no overlap
        ([(100, 50)], [(300, 80)], None, None),
        ([(100, 80)], [(400, 50)], 0.30, 0.75),  # cheaper and better
        ([(400, 50)], [(100, 80)], -0.30, -3.0),
    ],
)
def test_curves_are_compared_only_where_both_reach(ours, theirs, gain, saving):
    found = versus(curve(*ours), curve(*theirs))
    assert (found["gain"] and found["gain"][0], found["saving"] and found["saving"][0]) == pytest.approx(
        (gain, saving)
    )


def test_the_interval_of_a_saving_follows_the_problems_on_which_it_is_made():
    def saving(costs):
        right = np.ones((1, 100))
        return versus([Point("", right, np.array([costs]))], [Point("", right, right * 100)])["saving"]

    assert saving([50] * 100) == pytest.approx((0.5, 0.5, 0.5))
    assert saving([0, 100] * 50) == pytest.approx((0.5, 0.4, 0.6), abs=0.025)
