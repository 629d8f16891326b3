import csv
import io
import signal
from pathlib import Path

import pandas
import pytest

from mgv_llm import Problem
from tests.commands import episodes, labels, rows_in, write
from tests.fakes import adder, sums


def test_labels_on_a_risk_run_count_only_where_they_were_drawn_at_random(mgv, monkeypatch):
    def told():
        return mgv("solve --max-risk 0.3 --no-learn", sums(1, 30)[0].question).err

    mgv.script = adder(lambda _: 1)
    write("p.jsonl", sums(40), gold=False)
    write("some.jsonl", sums(20))
    mgv("run p.jsonl --out r.jsonl --max-risk 0.3 --no-learn")
    mgv("feedback r.jsonl --labels some.jsonl")
    assert "Cannot certify" in told() and "Another 20 labels do not count" in told()
    monkeypatch.setattr("sys.stdin", io.StringIO("=\n\n=\n"))  # a skip ends the sample
    assert "Labelled 1 of 40" in mgv("feedback r.jsonl --ask 12").out
    monkeypatch.setattr("sys.stdin", io.StringIO("=\n" * 12))
    assert "Labelled 12 of 40" in mgv("feedback r.jsonl --ask 12").out
    assert "is certified" in told()


def test_the_draw_is_from_the_whole_run_whichever_rows_are_named(mgv, monkeypatch):
    mgv.script = adder(lambda _: 1)
    write("p.jsonl", sums(10), gold=False)
    mgv("run p.jsonl --out r.jsonl --max-risk 0.3")
    Path("chosen.jsonl").write_text("".join(Path("r.jsonl").read_text().splitlines(keepends=True)[:2]))
    monkeypatch.setattr("sys.stdin", io.StringIO("=\n" * 5))
    assert "Labelled 5 of 10" in mgv("feedback chosen.jsonl --ask 5").out


def test_the_walk_keeps_each_label_as_it_is_given(mgv, monkeypatch):
    mgv.script = adder(lambda _: 1)
    write("p.jsonl", sums(6), gold=False)
    mgv("run p.jsonl --out r.jsonl")
    monkeypatch.setattr("sys.stdin", io.StringIO("=\n\n1000\n"))  # right, skipped, wrong, and then it ends
    said = mgv("feedback r.jsonl --ask 5").out
    assert "4 of 5" in said
    assert "Labelled 2 of 6 results; 1 were right." in said
    assert (len(labels()), labels()[1], len(episodes())) == (2, "1000", 6)
    monkeypatch.setattr("sys.stdin", io.StringIO("=\n" * 9))
    assert "Labelled 4 of 6" in mgv("feedback r.jsonl --ask 9").out
    assert "none of those results" in mgv.refuses("feedback r.jsonl --ask 9")


def test_a_mistyped_label_is_asked_for_again_and_ctrl_c_loses_none(mgv, monkeypatch):
    def typed(_):
        return lines.pop(0) if lines else signal.default_int_handler(signal.SIGINT, None)

    lines, mgv.script = ["elk", "elm"], lambda request: "The answer is oak."
    write("p.jsonl", sums(3), gold=False)
    mgv("run p.jsonl --out r.jsonl --choices oak,elm --controller single")
    monkeypatch.setattr("builtins.input", typed)
    assert "'elk' is not one of" in mgv("feedback r.jsonl --ask 3", status=130).out
    assert [row["gold"] for row in rows_in("r.jsonl") if row["gold"]] == ["elm"]


def test_labels_reach_the_rows_and_the_table_with_no_model_call_and_outlast_a_resume(mgv):
    def table():
        return list(csv.DictReader(Path("out.csv").read_text().splitlines()))

    def save(rows):
        with open("out.csv", "w", newline="") as file:
            csv.writer(file).writerows([rows[0].keys(), *(row.values() for row in rows)])

    truth, mgv.script = {each.question: each.gold for each in sums(12)}, adder(lambda _: 1)
    Path("in.csv").write_text("question,source\n" + "".join(f"{each},web\n" for each in truth))
    mgv(run := "run in.csv --out out.csv --effort low --no-learn")
    before = {row["question"]: float(row["confidence"]) for row in table()}
    mgv("feedback out.csv --draw 6")
    rows = [row | {"mine": "x"} for row in table()[::-1]]
    drawn = [row for row in rows if "Drawn at random" in row["why_doubt"]]
    for at, row in enumerate(drawn):
        row["true_answer"] = truth[row["question"]] if at < 2 else "1000"
    save(rows)
    said = mgv("feedback out.csv").out
    assert len(drawn) == 6 and len(mgv.opened) == 1
    assert "About 8 of 12 answers are wrong (95% interval: 4 to 10), by 6 labels" in said
    stored = {row["question"]: row for row in rows_in("out.csv.jsonl")}
    for old, new in zip(rows, table(), strict=True):
        assert [new[name] for name in ("question", "mine", "true_answer")] == [
            old["question"],
            "x",
            old["true_answer"],
        ]
        assert float(new["confidence"]) == pytest.approx(stored[new["question"]]["confidence"], abs=1e-4)
        assert new["true_answer"] or float(new["confidence"]) < before[new["question"]] - 0.1
    once = Path("out.csv.jsonl").read_bytes()
    mgv("feedback out.csv")
    assert Path("out.csv.jsonl").read_bytes() == once
    mgv("feedback out.csv --gold 2000 --id", stored[drawn[0]["question"]]["id"])
    assert "Labelled 6 of 12 results; 1 were right" in mgv("feedback out.csv").out
    assert "95% interval" in mgv(run).out and not mgv.opened[-1].requests
    assert sorted(row["true_answer"] for row in table()).count("1000") == 4 and len(labels()) == 6


@pytest.mark.parametrize("name", ["out.xlsx", "out.parquet"])
def test_other_tables_are_rewritten_too(mgv, name):
    mgv.script = adder(lambda _: 1)
    write("p.jsonl", sums(3), gold=False)
    mgv(f"run p.jsonl --out {name} --effort low --no-learn")
    mgv(f"feedback {name} --id 0 --gold 8")
    frame = (pandas.read_excel if name.endswith("xlsx") else pandas.read_parquet)(name)
    assert list(frame["confidence"]) == [row["confidence"] for row in rows_in(f"{name}.jsonl")]
    assert int(frame["true_answer"][0]) == 8


def test_labels_that_only_a_baseline_was_given_count_too(mgv):
    write("p.jsonl", sums(3))
    write("new.jsonl", sums(4)[3:], gold=False)
    mgv("run p.jsonl --controller single")
    assert "Ten true" not in " ".join(mgv("run new.jsonl --out r.jsonl").out.split())


@pytest.mark.parametrize("flags", ["--effort low --no-learn", "--controller single --no-learn"])
def test_a_user_who_has_given_60_labels_is_not_told_that_ten_would_help(mgv, flags):
    mgv.script = adder(lambda _: 1)
    write("p.jsonl", sums(60), gold=False)
    write("gold.jsonl", sums(60))
    Path("new.txt").write_text("Is ice cold?")  # a kind of task that those labels do not calibrate
    said = " ".join(mgv(f"run p.jsonl --out r.jsonl {flags}").out.split())
    assert ("Ten true answers" in said) == ("single" not in flags)
    assert "Labelled 60 of 60" in mgv("feedback r.jsonl --labels gold.jsonl").out
    mgv.script = lambda request: "The answer is yes."
    for line in ("run p.jsonl --out r.jsonl", "run new.txt --out new.jsonl"):
        said = " ".join(mgv(f"{line} {flags}").out.split())
        assert "calibrated on 0 of" in said and "Ten true" not in said


def test_a_label_is_not_given_to_a_question_that_only_looks_like_its_own(mgv):
    mgv.script = lambda request: "The answer is 101."
    write("p.jsonl", [Problem("What is 10² + 1?"), Problem("What is 5 mW in W?")])
    write("l.jsonl", [Problem("What is 102 + 1?", "103"), Problem("What is 5 MW in W?", "5000000")])
    mgv("run p.jsonl --out r.jsonl --controller single")
    assert "no finished result that l.jsonl labels" in mgv("feedback r.jsonl --labels l.jsonl", status=2).err
