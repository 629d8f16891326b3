import io
from dataclasses import replace
from pathlib import Path

from mgv_llm.knowledge.worth_labelling import worth_labelling
from tests.commands import episodes, labels, write
from tests.fakes import adder, solve_all, solver_for, sums, unlabelled


def test_labels_are_spread_over_sure_and_unsure_answers_and_none_is_asked_twice():
    results = solve_all(solver_for(adder(lambda _: 1), learn=False), unlabelled(sums(8)))
    results = [replace(each, confidence=0.1 if each.id == 5 else 0.9) for each in results]
    assert sorted(each.confidence for each in worth_labelling(results, [], 2)) == [0.1, 0.9]
    assert [each.id for each in worth_labelling(results, results[:3], 1)] == [5]
    assert sorted(each.id for each in worth_labelling(results, results[:3], 99)) == [3, 4, 5, 6, 7]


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
