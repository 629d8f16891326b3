"""Faults of the machine, each in a process of its own."""

import ctypes
import os
import resource
import sys
from pathlib import Path

import pytest

from tests.commands import episodes, labels, rows_in, write
from tests.driver import spawn, wait
from tests.fakes import sums


def refusal(line, prepare):
    assert wait(spawn(line.split(), "log", prepare)) == 2, Path("log").read_text()
    said = Path("log").read_text()
    assert "Traceback" not in said
    return said.splitlines()[-1]


def disk_of(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def obey_permissions():
    """Root ignores file modes until it gives up its capabilities."""
    if os.geteuid() == 0 and sys.platform == "linux":
        assert ctypes.CDLL(None).capset((ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()) == 0


def test_eight_processes_lose_nothing_in_a_store_that_they_all_create(mgv):
    for number in range(8):
        write(f"{number}.jsonl", sums(3, 2 * number))  # each shares a problem with the next
    children = [spawn(["run", f"{number}.jsonl"]) for number in range(8)]
    assert [wait(child) for child in children] == [0] * 8
    assert sorted(map(int, labels())) == list(range(8, 57, 3))


def test_a_full_disk_leaves_the_store_as_it_was(mgv):
    write("p.jsonl", sums(8))
    mgv("run p.jsonl --out r.jsonl --store other.db")
    mgv("run p.jsonl --limit 1")
    before = Path("k.db").read_bytes()
    assert "disk is full" in refusal("knowledge import r.jsonl", disk_of(len(before)))
    assert Path("k.db").read_bytes() == before
    assert "too large" in refusal("knowledge export e.jsonl --store other.db", disk_of(4000))
    assert not Path("e.jsonl").exists()


def test_a_run_that_filled_the_disk_resumes(mgv):
    write("p.jsonl", sums(4))
    run = "run p.jsonl --out r.jsonl --no-learn --controller single"
    assert "run the same command to resume" in refusal(run, disk_of(3500))
    mgv(run)
    assert [row["id"] for row in rows_in("r.jsonl")] == [0, 1, 2, 3]


@pytest.mark.parametrize("locked", ["kept", "kept/k.db"])
def test_a_read_only_store_can_be_read_and_not_written(mgv, locked):
    write("p.jsonl", sums(2))
    mgv("run p.jsonl --limit 1 --store kept/k.db")
    before = Path("kept/k.db").read_bytes()
    Path(locked).chmod(0o555)
    try:
        assert "read-only" in refusal("run p.jsonl --store kept/k.db", obey_permissions)
        assert len(Path("log").read_text().splitlines()) == 4  # three name the fields that were read
        assert (
            wait(spawn(["run", "p.jsonl", "--store", "kept/k.db", "--no-learn"], prepare=obey_permissions))
            == 0
        )
    finally:
        Path(locked).chmod(0o755)
    assert (Path("kept/k.db").read_bytes(), len(episodes("kept/k.db"))) == (before, 1)


def test_nothing_is_solved_for_a_place_that_cannot_be_written(mgv):
    write("p.jsonl", sums(1))
    Path("kept").mkdir(0o555)
    Path("r.jsonl").touch(0o444)
    assert "read-only" in refusal("run p.jsonl --store kept/k.db", obey_permissions)
    assert "Permission denied" in refusal("run p.jsonl --out kept/r.jsonl", obey_permissions)
    assert "read-only" in refusal("run p.jsonl --out r.jsonl", obey_permissions)
    assert not Path("k.db").exists()
