"""What a release wrote opens whole, and what it left unfinished resumes.

Each folder holds what the last release of one results format wrote for the first three of five problems, and
is never written again. Formats 1 and 2 come from the model of tests/driver.py, and format 3 from a server.
"""

import csv
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from mgv_llm.knowledge.store import Store
from tests.backends.remote.quirky_server import HOSTED, Server
from tests.commands import mgv, rows, rows_in  # noqa: F401


@pytest.fixture(params=["format-1", "format-2", "format-3"])
def run(request, mgv, monkeypatch):  # noqa: F811
    """The command, in a copy of the folder. `run.line` resumes its run into `run.rows`."""
    shutil.copytree(Path(__file__).with_name(request.param), ".", dirs_exist_ok=True)
    if request.param != "format-3":
        line = "run problems.jsonl --out unfinished.jsonl --store store.db --config settings.yaml"
        yield SimpleNamespace(
            mgv=mgv, line=[line], rows="unfinished.jsonl", asked=lambda: str(mgv.opened[-1].requests)
        )
        return
    monkeypatch.delenv("MGV_BACKEND")
    server = Server(**HOSTED, models=("m",))
    line = f"run problems.csv --out unfinished.csv --store store.db --model m --base-url {server.url}"
    yield SimpleNamespace(
        mgv=mgv,
        line=[line, "--instructions", "Pens come in boxes."],
        rows="unfinished.csv.jsonl",
        asked=lambda: str([body["messages"][-1] for body in server.bodies]),
    )
    server.stop()


def stored():
    store = Store("store.db", writable=False)
    return [episode for model in store.models() for episode in store.episodes(model)]


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {(path, value)}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {leaf for key, part in parts if key != "format" for leaf in leaves(part, (*path, key))}


def assert_holds_the_export(run, store):
    then, now = rows_in("export.jsonl"), rows(run.mgv("knowledge export --store", store).out)
    assert len(now) == len(then) > 0
    assert leaves(then) <= leaves(now)


@pytest.mark.parametrize("source", ["store.db", "export.jsonl"])
def test_a_store_and_its_export_lose_nothing(run, source):
    run.mgv("knowledge import", source)
    assert_holds_the_export(run, "k.db")
    assert_holds_the_export(run, "store.db")
    assert "3 episodes, 2 of them labelled" in run.mgv("knowledge show").out


def test_results_are_reported_and_labelled(run):
    run.mgv("report --out report.html", run.rows)
    assert Path("report.html").stat().st_size
    run.mgv("feedback --gold 11 --store store.db", run.rows, "--id", rows_in(run.rows)[1]["id"])
    assert sorted(int(each.gold) for each in stored()) == [8, 11, 14]


def test_an_unfinished_run_resumes_under_the_present_defaults(run):
    before = Path(run.rows).read_bytes()
    assert "another" in run.mgv.refuses(*run.line, "--controller", "single")
    assert "another" in run.mgv.refuses(*run.line, "--max-risk", 0.1)
    run.mgv(*run.line)
    assert Path(run.rows).read_bytes().startswith(before)
    assert (len(rows_in(run.rows)), len({each.question for each in stored()})) == (5, 5)
    assert "Ana has 6 pens" in run.asked() and "Ana has 4 pens" not in run.asked()
    if Path("unfinished.csv").exists():
        with open("unfinished.csv", encoding="utf-8") as table:
            assert [(row["owner"], bool(row["answer"])) for row in csv.DictReader(table)] == [
                ("Renée", True)
            ] * 5
