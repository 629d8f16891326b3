import errno
import fcntl
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import load_config
from mgv_llm.core.records.grading import labelled
from mgv_llm.knowledge.store import Store
from tests.commands import episodes, rows, write
from tests.driver import SCRIPT, spawn, wait
from tests.fakes import ScriptedBackend, adder, is_self_check, solve_all, solver_for, sums


def pragma(setting):
    def change(path):
        with closing(sqlite3.connect(path)) as database:
            database.execute(f"PRAGMA {setting}")

    return change


def overwrite(start):
    def change(path):
        with path.open("r+b") as file:
            file.seek(start)
            file.write(b"\xff" * 4096)

    return change


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (overwrite(0), "corrupt"),
        (overwrite(4096), "corrupt"),
        (lambda path: path.write_bytes(path.read_bytes()[:10_000]), "corrupt"),
        (pragma("user_version = 99"), "newer release"),
        (pragma("application_id = 7"), "not a knowledge store"),
    ],
)
def test_a_damaged_or_newer_store_is_refused_and_left_alone(mgv, damage, cause):
    write("p.jsonl", sums(1))
    mgv("run p.jsonl --out r.jsonl")
    damage(Path("k.db"))
    before = Path("k.db").read_bytes()
    for line in ("run p.jsonl", "knowledge show", "knowledge import r.jsonl", "feedback r.jsonl --gold 1"):
        assert cause in mgv.refuses(line)
    assert (Path("k.db").read_bytes(), len(mgv.opened)) == (before, 1)


def test_what_one_process_learns_changes_the_next_ones_strategy_and_thresholds(mgv, monkeypatch):
    Path("c.yaml").write_text(
        """
generation: {max_attempts: 2}
strategies:
  {direct: null, plan_then_solve: null, worked_examples: null, calculator: null, expression: null,
   step_search: null, python_function: null, python_examples: null,
   step_by_step: {prior_success: 0.7}, humble: {system: humble, prior_success: 0.4}}
"""
    )
    mgv.script = adder(lambda request: request.prompt.system == "humble")
    monkeypatch.setattr("tests.driver.SCRIPT", mgv.script)

    def first_cycle(controller):
        said = mgv(
            f"solve --json --no-learn --config c.yaml --controller {controller}", sums(1, 99)[0].question
        )
        return rows(said.out)[0]["trace"]["cycles"][0]

    assert first_cycle("mgv")["attempts"][0]["strategy"] == "step_by_step"
    prior = first_cycle("retrieval")["quantities"], first_cycle("mgv")["quantities"]
    write("p.jsonl", sums(24))
    assert wait(spawn(["run", "p.jsonl", "--config", "c.yaml"])) == 0
    assert first_cycle("mgv")["attempts"][0]["strategy"] == "humble"
    learned = first_cycle("retrieval")["quantities"], first_cycle("mgv")["quantities"]
    assert learned[0]["fok_threshold"] != prior[0]["fok_threshold"]
    assert learned[1]["threshold"] != prior[1]["threshold"]
    assert "The most reliable is humble" in mgv("knowledge show --config c.yaml").out


def test_repeats_add_no_evidence_and_never_see_their_own_solution():
    config = {
        "strategies": dict.fromkeys([name for name in load_config().strategies if name != "worked_examples"])
    }
    solver = solver_for(adder(lambda request: 1), config)
    solve_all(solver, sums(4))
    fingerprint = solver.knowledge.fingerprint
    retyped = replace(sums(1)[0], question=sums(1)[0].question.upper().replace(" ", "  "))
    solver.backend.requests.clear()
    solve_all(solver, [sums(1)[0], retyped])
    solving = [request for request in solver.backend.requests if not is_self_check(request)]
    shown = {asked for request in solving for asked, _ in request.prompt.turns}
    assert sums(2)[1].question in shown and sums(1)[0].question not in shown
    solver.knowledge.refit()
    assert (solver.knowledge.labels, solver.knowledge.fingerprint) == (4, fingerprint)


def test_a_frozen_policy_is_tested_once_on_each_question_that_it_did_not_learn_from():
    solver = solver_for(SCRIPT)
    solve_all(solver, sums(1))
    for _ in range(2):
        results = solve_all(solver, sums(3), "single")
    assert len(solver.knowledge.store.evidence("scripted", results[0].trace.lesson)) == 2


def test_a_label_counts_even_if_the_same_attempts_were_stored_without_it():
    (result,) = solve_all(solver_for(SCRIPT), [sums(1)[0].question])
    store, graded = Store(":memory:"), labelled(result, "8")
    assert [len(store.add([each])) for each in (result, graded, result, graded)] == [1, 1, 0, 0]
    assert [each.gold for each in store.episodes("scripted")] == ["8"]


def test_labelling_a_repeat_adds_nothing_and_leaves_it_open_to_correction():
    solver = solver_for(SCRIPT)
    (result,) = solve_all(solver, sums(1))
    (repeat,) = solve_all(solver, [result.question.replace(" ", "  ")])
    knowledge = solver.knowledge
    knowledge.relabel(labelled(repeat, "8"))
    assert knowledge.labels == 1
    knowledge.relabel(labelled(knowledge.store.episode(repeat.episode), "9"))
    assert [each.gold for each in knowledge.store.training("scripted", 9)] == ["9"]


def test_knowledge_under_a_former_name_goes_to_the_first_model_that_claims_it(tmp_path):
    def opened(name, learn=True):
        backend = ScriptedBackend(adder(lambda _: 1), name)
        backend.former_names = () if name == "old" else ("old",)
        return Solver(
            backend, Store(tmp_path / "k.db", writable=learn), load_config(), AgentOptions(learn=learn)
        )

    solve_all(opened("old"), sums(2))
    assert opened("second", learn=False).knowledge.labels == 2  # a reader claims nothing
    assert [opened(name).knowledge.labels for name in ("first", "second", "first")] == [2, 0, 2]
    assert {each.model for each in episodes(tmp_path / "k.db", "first")} == {"first"}


def test_a_fit_reads_an_episode_once_and_again_when_another_writer_changes_it(tmp_path):
    results = solve_all(solver_for(SCRIPT), [*sums(2), sums(1, 2)[0].question])
    ours, theirs, unlabelled = Store(tmp_path / "k.db"), Store(tmp_path / "k.db"), [results[2].episode]
    ours.add(results)
    before, (bare,) = ours.lessons("scripted", 9, unlabelled)
    assert ([each.gold for each in before], bare.gold) == (["8", "11"], None)
    theirs.relabel([labelled(results[1], "99")])
    after, rest = ours.lessons("scripted", 9, [*unlabelled, "gone"])
    assert [each.gold for each in after] == ["8", "99"]
    assert after[0] is before[0] and rest == [bare]


def test_a_label_never_displaces_that_of_a_question_that_only_looks_alike():
    solver, questions = solver_for(lambda request: "The answer is 1."), ["Is 5 mW 5 W?", "Is 5 MW 5 W?"]
    for result, gold in zip(solve_all(solver, questions), "12", strict=True):
        solver.knowledge.relabel(labelled(result, gold))
    assert [each.gold for each in solver.knowledge.store.training("scripted", 9)] == ["1", "2"]


def test_a_stored_example_goes_only_to_a_server_that_has_seen_it_or_to_a_local_model(tmp_path):
    config = load_config({"baseline": {"strategy": "worked_examples"}})

    def examples_sent(place, problems, controller="single"):
        backend = ScriptedBackend(adder(lambda request: 1))
        backend.place = place
        solve_all(Solver(backend, Store(tmp_path / "k.db"), config, AgentOptions()), problems, controller)
        return {asked for each in backend.requests for asked, _ in each.prompt.turns if "Ana has" in asked}

    examples_sent("http://first/v1", sums(6), "mgv")
    assert examples_sent("http://first/v1", sums(1, 20)) and examples_sent(None, sums(1, 21))
    assert not examples_sent("http://second/v1", sums(1, 22))


@pytest.mark.parametrize("fault", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_locks_serves_as_well(mgv, monkeypatch, fault):
    def refuse(*_):
        raise OSError(fault, "no locks")

    for name in ("lockf", "flock"):
        monkeypatch.setattr(fcntl, name, refuse)
    write("p.jsonl", sums(2))
    mgv("run p.jsonl --out r.jsonl")
    assert (len(episodes()), [path.name for path in Path().glob("*lock")]) == (2, [])
    with Store("k.db")._writing():
        assert Path("k.db.lock").is_dir()
