import json
from dataclasses import replace
from pathlib import Path

import pytest

from tests.commands import episodes, labels, rows, rows_in, write
from tests.fakes import adder, sums


def learn(mgv, problems, flags="", gold=True):
    write("p.jsonl", problems, gold)
    return mgv(f"run p.jsonl {flags}")


def test_show_says_what_each_model_has_learned(mgv):
    assert "Nothing has been learned yet" in mgv("knowledge show").out
    assert not Path("k.db").exists()
    learn(mgv, sums(3))
    learn(mgv, sums(1), "--model other", gold=False)
    said = mgv("knowledge show").out
    assert "scripted@1: 3 episodes, 3 of them labelled" in said and "takes 50 labelled answers" in said
    assert all(
        title in said for title in ("\nAgent\n", "\nTasks\n", "\nStrategies\n", "1 more teach by how far")
    )
    assert "scripted" not in mgv("knowledge show --model other").out
    assert "it holds other@1, scripted@1" in mgv.refuses("knowledge show --model third")


def test_export_and_import_round_trip(mgv):
    learn(mgv, sums(3))
    learn(mgv, sums(1, 3), "--controller single")
    learn(mgv, sums(1), "--model other", gold=False)
    mgv("knowledge export all.jsonl")
    assert "Added 5 episodes" in mgv("knowledge import all.jsonl --store copy.db").out
    assert mgv("knowledge export --store copy.db").out == Path("all.jsonl").read_text()
    assert mgv("knowledge show --store copy.db").out == mgv("knowledge show").out
    assert len(rows(mgv("knowledge export --model other").out)) == 2
    assert "already exists" in mgv.refuses("knowledge export all.jsonl")


@pytest.mark.parametrize("source", ["b.db", "b.jsonl"])
def test_import_merges_a_store_or_results_with_one_lesson_a_question(mgv, source):
    learn(mgv, sums(2))
    learn(mgv, sums(2, 1), "--store b.db --out b.jsonl --seed 1")
    assert "Added 1 episodes; 1 were" in mgv(f"knowledge import {source}").out
    assert "Added 0 episodes; 2 were" in mgv(f"knowledge import {source}").out
    assert sorted(labels()) == ["11", "14", "8"]


def test_a_merge_brings_a_label_given_in_the_other_store(mgv):
    learn(mgv, sums(1), "--out r.jsonl", gold=False)
    mgv("feedback r.jsonl --gold 8 --store b.db")
    mgv("knowledge import b.db")
    assert (labels(), len(episodes())) == (["8"], 1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"confidence": float("nan")}, "between 0 and 1"),
        ({"gold": "8"}, "not graded by"),
        ({"tokens": "many"}, "line 2, is damaged"),
        ({"format": 99}, "newer release"),
        ({"format": None}, "not an mgv result"),
        ({"mgv_knowledge": 2}, "upgrade mgv-llm"),
    ],
)
def test_one_bad_row_stops_the_whole_import(mgv, change, cause):
    (row,) = rows(learn(mgv, sums(1), "--no-learn --controller single", gold=False).out)
    Path("e.jsonl").write_text(f"{json.dumps(row)}\n{json.dumps(row | change)}\n")
    assert cause in mgv.refuses("knowledge import e.jsonl")
    assert not Path("k.db").exists()


def test_forget_removes_one_model_to_the_last_byte(mgv):
    learn(mgv, sums(1), "--model other")
    learn(mgv, [replace(each, question=f"Zebulon asks. {each.question}") for each in sums(2)])
    assert "name one model" in mgv.refuses("knowledge forget other --model scripted")
    assert "Forgot 2 episodes of scripted@1" in mgv("knowledge forget scripted").out
    assert b"Zebulon" not in Path("k.db").read_bytes() and b"scripted@1" not in Path("k.db").read_bytes()
    mgv.weights = "2"
    learn(mgv, sums(1), "--model other")
    assert "several models" in mgv.refuses("knowledge forget other")
    mgv("knowledge forget --model other@2")
    assert (labels(model="other@1"), labels(model="other@2")) == (["8"], [])


def test_feedback_labels_an_episode_and_corrects_it(mgv):
    mgv.script = adder(lambda request: 1)
    episode = mgv("solve", sums(1)[0].question).out.split()[-1]
    assert "0 were right" in mgv(f"feedback {episode} --gold 9").out
    assert "1 were right" in mgv(f"feedback {episode} --gold", "#### 8").out
    assert (labels(), len(episodes())) == (["8"], 1)


def test_feedback_labels_a_results_file_and_a_resume_keeps_the_labels(mgv):
    learn(mgv, sums(3), "--out r.jsonl", gold=False)
    assert "--id" in mgv.refuses("feedback r.jsonl --gold 8")
    assert "id 7" in mgv.refuses("feedback r.jsonl --gold 8 --id 7")
    mgv("feedback r.jsonl --gold 11 --id 1")
    first, _, third = sums(3)
    write("l.jsonl", [replace(first, question=first.question.rstrip("?")), third, replace(third, gold=None)])
    assert "Labelled 2 of 3" in mgv("feedback r.jsonl --labels l.jsonl").out
    mgv("run p.jsonl --out r.jsonl")
    assert (labels(), len(episodes())) == (["11", "8", "14"], 3)
    assert [row["gold"] for row in rows_in("r.jsonl")] == ["8", "11", "14"]
    write("l.jsonl", [first, replace(first, gold="9")])
    assert "both 8 and 9" in mgv.refuses("feedback r.jsonl --labels l.jsonl")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("knowledge export", "no knowledge store"),
        ("knowledge forget demo", "no knowledge store"),
        ("knowledge forget", "name one model"),
        ("knowledge import absent.jsonl", "absent.jsonl"),
        ("knowledge import empty.jsonl", "is empty"),
        ("feedback abc", "either --gold"),
        ("feedback abc --gold 1", "neither a file nor an episode"),
        ("feedback empty.jsonl --gold 1", "no finished result"),
    ],
)
def test_a_refused_command_creates_no_store(mgv, line, cause):
    Path("empty.jsonl").touch()
    assert cause in mgv.refuses(line)
    assert not Path("k.db").exists()
