import json

import pytest
from typer.testing import CliRunner

from mgv_llm.apps.bench.live import check_benchmark
from mgv_llm.apps.bench.plan import Entry, default_entries
from mgv_llm.apps.bench.statistics import wilson
from mgv_llm.apps.cli import app
from mgv_llm.core.config import load_config
from mgv_llm.core.records.problem import Problem
from mgv_llm.errors import MGVError
from tests.fakes import ScriptedBackend, adder, sums

opened = []


def open_scripted(model, config, base_url):
    opened.append(
        ScriptedBackend(adder(lambda request: 0.85 if "expression" in request.prompt.system else 0.2))
    )
    return opened[-1]


def bench(folder, monkeypatch, *more, gold=lambda problem: problem.gold):
    monkeypatch.setenv("MGV_BACKEND", f"{__name__}:open_scripted")
    for name, problems in {"train": sums(24), "test": sums(5, 100)}.items():
        rows = (json.dumps({"question": each.question, "answer": gold(each)}) for each in problems)
        (folder / f"{name}.jsonl").write_text("\n".join(rows))
    arguments = [
        *(() if "--no-labels" in more else ("--learn", "train.jsonl")),
        "--test",
        "test.jsonl",
        "--data",
        str(folder),
        "--out",
        str(folder / "out"),
    ]
    assert CliRunner().invoke(app, ["bench", *arguments, *more], catch_exceptions=False).exit_code == 0
    return opened[-1], json.loads(next(folder.rglob("summary.json")).read_text())


def test_a_benchmark_reports_every_entry_and_a_second_run_generates_nothing(tmp_path, monkeypatch):
    backend, first = bench(tmp_path, monkeypatch)
    assert list(first["entries"]) == list(default_entries())
    assert first["best_strategy"] == "expression"
    assert first["learning"]["problems"] == 24
    rows = [json.loads(line) for line in (tmp_path / "out" / "single.jsonl").read_text().splitlines()]
    single, ours = first["entries"]["single"], first["entries"]["mgv"]
    assert single["accuracy"] == sum(row["answer"] == row["gold"] for row in rows) / 5
    assert single["generated"] == sum(row["tokens"]["generated"] for row in rows) / 5
    assert single["behind_first"][0] == pytest.approx(ours["accuracy"] - single["accuracy"])
    assert (tmp_path / "out" / "accuracy.png").read_bytes().startswith(b"\x89PNG")

    plain = [request for request in backend.requests if "Ana has" in request.prompt.message[:8]]
    shown = {asked for request in plain for asked, _ in request.prompt.turns}
    assert shown & {problem.question for problem in sums(24)}
    assert not shown & {problem.question for problem in sums(5, 100)}  # no test problem is ever an example

    backend, second = bench(tmp_path, monkeypatch)
    assert backend.requests == []
    for name, entry in first["entries"].items():
        assert {**entry, "seconds": 0} == {**second["entries"][name], "seconds": 0}


def test_without_labels_every_entry_learns_by_itself_and_gold_only_scores_it(tmp_path, monkeypatch):
    (recipe := tmp_path / "short.yaml").write_text("entries: {mgv: {}, vote: {controller: vote-lead}}")

    def run(folder, **options):
        (tmp_path / folder).mkdir()
        summary = bench(tmp_path / folder, monkeypatch, str(recipe), "--no-labels", **options)[1]
        files = (tmp_path / folder / "out" / "short" / f"{name}.jsonl" for name in summary["entries"])
        return summary, [json.loads(line) for file in files for line in file.read_text().splitlines()]

    (summary, rows), (spoilt, others) = run("true"), run("false", gold=lambda _: "1")
    assert "learning" not in summary
    assert [(r["answer"], r["confidence"], r["tokens"]) for r in rows] == [
        (r["answer"], r["confidence"], r["tokens"]) for r in others
    ]
    assert summary["entries"]["mgv"]["accuracy"] > spoilt["entries"]["mgv"]["accuracy"] == 0
    # A baseline's attempts are checked and weighed as mgv's are.
    assert all("coherence" in r["trace"]["cycles"][0]["attempts"][0]["checks"] for r in rows[5:])


@pytest.mark.parametrize(
    ("test", "message"),
    [(sums(5), "also in the learning split"), ([Problem("Why?", id=3)], "problem 3 has none")],
)
def test_splits_that_would_spoil_the_figures_are_refused(test, message):
    with pytest.raises(MGVError, match=message):
        check_benchmark(sums(10), test, default_entries(), load_config())


def test_an_entry_cannot_change_what_is_loaded_once():
    entries = {"other": Entry(config={"verifier": {"functions": ["own:check"]}})}
    with pytest.raises(MGVError, match=r"'other' changes one of .* all entries share"):
        check_benchmark(sums(10), sums(5, 50), entries, load_config())


def test_wilson_interval_matches_its_formula():
    assert wilson(81, 263) == pytest.approx((0.2553, 0.3662), abs=1e-4)
