import os
import random
from contextlib import closing
from pathlib import Path
from signal import SIGINT, SIGKILL, SIGTERM

import pytest

from benchmarks import kills
from mgv_llm import Problem
from mgv_llm.data.runs.results_file import ResultsFile
from mgv_llm.errors import BackendError
from tests.commands import episodes, labels, rows_in, write
from tests.driver import SCRIPT
from tests.fakes import sums

RUN = "run p.jsonl --out r.jsonl"
OUT = Path("r.jsonl")


def asked(backend):
    return {p.id for p in sums(9) for request in backend.requests if p.question in request.prompt.message}


def test_after_kills_every_problem_is_written_once_and_learned_once(tmp_path):
    tally = kills.trial(tmp_path, random.Random(1), [SIGKILL, SIGINT, SIGKILL, SIGKILL])
    assert tally["SIGKILL"] and not kills.faults(tally), tally


@pytest.mark.parametrize(
    "tear",
    [
        lambda row: row[:3],
        lambda row: row[:-1],
        lambda row: row[:50] + b"\0" * 9,
        lambda row: b"\0",
        lambda row: b" ",
    ],
)
def test_a_torn_row_is_solved_again_and_unlearned_rows_are_learned(mgv, tear):
    write("p.jsonl", sums(3))
    mgv(f"{RUN} --store :memory:")
    first, second, third = OUT.read_bytes().splitlines(keepends=True)
    OUT.write_bytes(third + b"\n" + first + tear(second))
    assert "already has 2 results" in mgv(RUN).err
    assert OUT.read_bytes().splitlines(keepends=True)[::2] == [first, third]
    assert asked(mgv.opened[1]) == {1}
    whole = OUT.read_bytes()
    assert "Problems   3" in mgv(RUN).out
    assert (OUT.read_bytes(), mgv.opened[2].requests) == (whole, [])
    assert sorted(labels()) == ["11", "14", "8"] and len(episodes()) == 3


def test_ctrl_c_exits_130_and_says_how_to_go_on(mgv):
    def interrupted(request):
        if OUT.exists():
            raise KeyboardInterrupt
        return SCRIPT(request)

    write("p.jsonl", sums(14))
    mgv.script = interrupted
    assert "run the same command to resume" in mgv(f"{RUN} --controller single", status=130).err
    mgv.script = SCRIPT
    mgv(f"{RUN} --controller single")
    assert [row["id"] for row in rows_in(OUT)] == list(range(14))


def test_a_signal_at_the_worst_moment_leaves_a_table_of_every_row(mgv, monkeypatch):
    def synced(descriptor):
        if len(rows_in("r.csv.jsonl")) == 3:
            monkeypatch.setattr(os, "fsync", lambda _: None)
            os.kill(os.getpid(), SIGTERM)

    write("p.jsonl", sums(9))
    monkeypatch.setattr(os, "fsync", synced)
    assert "to resume" in mgv("run p.jsonl --out r.csv --controller single", status=143).err
    assert (len(rows_in("r.csv.jsonl")), Path("r.csv").read_text().count("Not solved yet")) == (3, 6)


def test_a_torn_last_row_does_not_stop_a_report(mgv):
    write("p.jsonl", sums(3))
    mgv(f"{RUN} --controller single")
    OUT.write_bytes(OUT.read_bytes()[:-40])
    assert "last row" in mgv("report r.jsonl").err


def test_parts_keep_the_whole_files_ids_and_join_into_the_whole_run(mgv):
    Path("p.txt").write_text("".join(f"{each.question}\n" for each in sums(7)))
    for part in (1, 2, 3):
        mgv(f"run p.txt --shard {part}/3 --out {part}.jsonl --store {part}.db --controller single")
        mgv(f"knowledge import {part}.db")
    assert [row["id"] for row in rows_in("2.jsonl")] == [1, 4]
    OUT.write_text("".join(Path(f"{part}.jsonl").read_text() for part in (1, 2, 3)))
    mgv("run p.txt --out r.jsonl --controller single")
    assert ([row["id"] for row in rows_in(OUT)], mgv.opened[-1].requests) == (list(range(7)), [])
    assert len(episodes()) == 7
    for shard in ("0/3", "4/3", "2"):
        assert "from 1/8 to 8/8" in mgv.refuses("run p.txt --shard", shard)


def test_nothing_that_a_run_writes_is_more_open_than_its_input(mgv):
    write("p.jsonl", sums(1))
    Path("p.jsonl").chmod(0o600)
    Path("c.yaml").write_text("server: {prices: {prompt: 1, generated: 1}}")
    mgv("run p.jsonl --out r.csv --controller single --config c.yaml")
    mgv("knowledge export e.jsonl")
    modes = {path.name: path.stat().st_mode & 0o777 for path in Path().iterdir() if path.name != "c.yaml"}
    assert modes.keys() > {"r.csv", "r.csv.jsonl", "k.db", "e.jsonl"} and set(modes.values()) == {0o600}


def test_results_of_another_run_are_never_touched(mgv):
    write("p.jsonl", sums(2))
    mgv(RUN)
    before = OUT.read_bytes()
    Path("c.yaml").write_text("generation: {max_attempts: 17}")
    others = "--model big", "--config c.yaml", "--seed 1", "--controller single", "--budget 99", "--no-learn"
    for flag in (*others, "--max-risk 0.2"):
        assert "results from another model" in mgv.refuses(f"{RUN} {flag}")
    write("q.jsonl", sums(2, 5))
    assert "another input" in mgv.refuses("run q.jsonl --out r.jsonl")
    assert len(mgv.opened) == 1
    mgv.weights = "2"
    assert "the model is now scripted@2" in mgv(RUN, status=2).err
    assert OUT.read_bytes() == before


def test_a_failed_row_is_tried_again_unless_a_filter_stopped_it(mgv):
    def faulty(request):
        if "has 4 pens" in request.prompt.message:
            return BackendError("timed out", passing=True)
        if "has 3 pens" in request.prompt.message:
            return BackendError("filtered", ending="filtered")
        return BackendError("too long") if "has 5 pens" in request.prompt.message else SCRIPT(request)

    write("p.jsonl", [*sums(3), Problem(" ", "1", 3)])
    mgv.script = faulty
    assert "4 with an error" in mgv(RUN, status=1).out
    errors = ["filtered", "timed out", "too long", "the question is empty"]
    assert ([row["error"] for row in rows_in(OUT)], labels()) == (errors, [])
    mgv.script = SCRIPT  # as if the server had been given a larger context
    assert "2 with an error" in mgv(RUN, status=1).out
    assert [row.get("error") for row in rows_in(OUT)] == ["filtered", None, None, "the question is empty"]
    assert (asked(mgv.opened[1]), sorted(labels())) == ({1, 2}, ["11", "14"])


@pytest.mark.parametrize("controller", ["acquisition", "mgv"])
def test_a_resumed_run_gets_only_what_is_left_of_the_budget(mgv, controller):
    write("p.jsonl", sums(9))
    mgv(f"{RUN} --budget 90 --controller {controller} --no-learn --limit 2")
    assert "unanswered" in mgv(f"{RUN} --budget 90 --controller {controller} --no-learn").out
    spent = [sum(reply.usage.generated for reply in backend.replies) for backend in mgv.opened]
    assert spent[0] > 0 and sum(spent) <= 90
    assert [row["id"] for row in rows_in(OUT)] == list(range(9))


def test_the_tokens_of_a_failed_row_stay_with_its_problem(mgv):
    write("p.jsonl", sums(1))
    mgv.script = lambda request: BackendError("timed out", passing=True, generated=50, prompt=7)
    mgv(f"{RUN} --controller single", status=1)
    mgv.script = lambda request: "The answer is 8."
    assert "54 generated" in mgv(f"{RUN} --controller single").out
    assert [(row["correct"], row["tokens"]["generated"]) for row in rows_in(OUT)] == [(True, 54)]


def test_no_lock_file_is_left_by_a_run_or_taken_from_one(mgv):
    write("p.jsonl", sums(1))
    mgv(f"{RUN} --controller single")
    mgv.refuses(f"{RUN} --seed 1")
    assert sorted(path.name for path in Path().iterdir()) == ["k.db", "p.jsonl", "r.jsonl"]
    with closing(ResultsFile(Path("held.jsonl"), "run", [])):
        for _ in range(2):
            assert "another run is writing" in mgv.refuses("run p.jsonl --out held.jsonl")
