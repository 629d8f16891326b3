"""The files in tests/fixtures were written by release 0.1 and are never written again."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from mgv_llm import MGVError
from mgv_llm.core.records import result
from mgv_llm.data.runs.results_file import read_results
from mgv_llm.knowledge import schema
from mgv_llm.knowledge.store import Store
from tests.commands import episodes, labels, rows_in, write
from tests.fakes import sums

FIXTURES = Path(__file__).parents[1] / "fixtures"
STORE, RESULTS = FIXTURES / "store_v1.db", FIXTURES / "results_v1.jsonl"


def query(path, text):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(text).fetchall()


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {(path, value)}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {
        leaf for key, part in parts if key not in ("run", "format") for leaf in leaves(part, (*path, key))
    }


def test_a_version_1_store_opens_whole_and_goes_on_learning(mgv):
    shutil.copy(STORE, "k.db")
    assert query("k.db", "SELECT user_version, count(*) FROM pragma_user_version, policies") == [(1, 1)]
    kept = episodes()
    assert sorted((each.controller, each.gold or "") for each in kept) == [
        *[("mgv", ""), ("mgv", "11"), ("mgv", "14"), ("mgv", "17"), ("mgv", "8")],
        *[("single", "23"), ("single", "26")],
    ]
    store = Store("k.db")
    assert len(store.evidence("scripted@1", kept[-1].trace.lesson)) == 2
    assert {memory.gold for _, memory in store.memories("scripted@1", 9)} == {"8", "11", "14", "17"}
    assert "7 episodes, 4 of them labelled" in mgv("knowledge show").out
    write("p.jsonl", sums(2, 3))  # it knows the first
    mgv("run p.jsonl")
    assert sorted(labels(), key=int) == ["8", "11", "14", "17", "20"]


def test_a_version_1_results_file_opens_whole(mgv):
    read = list(read_results(RESULTS))
    assert [(each.id, each.gold, each.error) for each in read] == [
        *[(n, str(3 * n + 8), None) for n in range(4)],
        ("unlabelled", None, None),
        ("empty", None, "the question is empty"),
    ]
    for row, each in zip(rows_in(RESULTS), read, strict=True):
        assert leaves(row) <= leaves(each.to_dict())
    assert "Added 5 episodes; 0 were" in mgv("knowledge import", RESULTS).out


def add_column(database):
    database.execute("ALTER TABLE episodes ADD COLUMN note TEXT DEFAULT 'new'")


def test_a_store_is_migrated_once_with_a_backup_and_only_by_a_writer(mgv, monkeypatch):
    shutil.copy(STORE, "k.db")
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, add_column])
    assert (len(episodes()), Path("k.db").read_bytes()) == (7, STORE.read_bytes())
    for _ in range(2):
        Store("k.db")
    assert query("k.db", "SELECT note FROM episodes") == [("new",)] * 7
    assert query("k.db.v1.bak", "SELECT user_version, count(*) FROM pragma_user_version, episodes") == [
        (1, 7)
    ]


def test_a_migration_that_fails_changes_nothing(mgv, monkeypatch):
    shutil.copy(STORE, "k.db")
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, add_column, add_column])
    with pytest.raises(MGVError, match="duplicate column"):
        Store("k.db")
    assert Path("k.db").read_bytes() == STORE.read_bytes()


def test_rows_are_upgraded_once_wherever_they_are_read(mgv, monkeypatch):
    shutil.copy(STORE, "k.db")
    monkeypatch.setattr(
        result, "UPGRADES", [*result.UPGRADES, lambda row: row | {"question": row["question"] + "!"}]
    )
    for old in (next(read_results(RESULTS)), episodes()[0]):
        assert old.question.endswith("now?!")
        assert result.parse_result(old.to_dict(), "the row") == old
