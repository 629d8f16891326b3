"""A script that was written against a release still runs."""

import json
from functools import reduce
from pathlib import Path

import typer.main

from mgv_llm.apps import cli
from tests.commands import episodes, labels, rows, rows_in

SUM = "What is 3 plus 4?"
MODEL = "--model m --base-url http://127.0.0.1:1/v1 --seed 3 --device cpu --dtype float32 --trust-remote-code"
READING = "--question-field frage --answer-field zahl --encoding cp1250 --decimal comma"


def write_table(name="p.csv", start=1):
    lines = [f"Żaneta has {n} pens and buys 4. How many now?;{n + 4},0\n" for n in range(start, start + 3)]
    Path(name).write_text("frage;zahl\n" + "".join(lines), encoding="cp1250")


def test_every_command_takes_its_flags_and_its_arguments_in_order(surface):
    for name, written in surface["commands"].items():
        command = reduce(
            lambda group, word: group.commands[word], name.split(), typer.main.get_command(cli.app)
        )
        options = [each for each in command.params if each.opts[0].startswith("-")]
        flags = {flag + "=" * (not each.is_flag) for each in options for flag in each.opts}
        assert {word for word in written.split() if word.startswith("-")} <= flags, name
        assert not any(each.required for each in options), name
        then = [not word.endswith("?") for word in written.split() if not word.startswith("-")]
        now = [each.required for each in command.params if each not in options]
        assert len(now) >= len(then) and sum(now) <= sum(then), name


def test_solve(mgv, surface):
    (row,) = rows(mgv(f"solve --json --controller single --no-learn --max-risk 0.2 {MODEL}", SUM).out)
    assert row.keys() >= set(surface["solve_json"])
    assert (row["model"], row["controller"], row["abstained"], episodes(model="m@1")) == (
        "m@1",
        "single",
        True,
        [],
    )
    given = mgv.opened[-1].given
    assert (given.base_url, given.config.model.device) == ("http://127.0.0.1:1/v1", "cpu")
    assert (given.config.model.dtype, given.config.model.trust_remote_code) == ("float32", True)
    assert "Answer: " in mgv("solve --verbose --effort low", SUM).out
    assert mgv("--version").out.startswith("mgv ")


def test_run_study_and_report(mgv):
    write_table()
    read = rows(mgv(f"run p.csv --dry-run {READING} --context-field none --options-field none").out)
    assert read[0] == {"id": 0, "question": "Żaneta has 1 pens and buys 4. How many now?", "gold": "5"}
    mgv(f"run p.csv --out r.jsonl --limit 2 --budget 900 --store s.db {READING} {MODEL}")
    assert [(row["gold"], row["controller"]) for row in rows_in("r.jsonl")] == [
        ("5", "acquisition"),
        ("6", "acquisition"),
    ]
    mgv(f"study p.csv --limit 1 --budget 600 {READING}")
    assert labels() == ["5"]
    mgv("report r.jsonl")
    mgv("report r.jsonl r.jsonl --out both.html")
    assert sorted(path.name for path in Path().glob("*.html")) == ["both.html", "r.html"]


def test_the_sample_starts_with_the_same_problems(mgv):
    then = rows_in(Path(__file__).with_name("sample.jsonl"))
    assert rows(mgv("run sample --dry-run").out)[: len(then)] == then


def test_feedback_and_knowledge(mgv):
    write_table()
    Path("p.txt").write_text(
        "".join(f"Żaneta has {n} pens and buys 4. How many now?\n" for n in (1, 2)), "utf-8"
    )
    mgv("run p.txt --out r.jsonl --no-learn")
    mgv("feedback r.jsonl --id 1 --gold 19")
    assert labels() == ["19"]
    mgv(f"feedback r.jsonl --labels p.csv {READING}")
    mgv("feedback --gold 7 --store k.db", rows(mgv("solve --json", SUM).out)[0]["episode"])
    assert labels() == ["5", "6", "7"]
    assert "3 of them labelled" in mgv("knowledge show --model scripted").out
    mgv("knowledge export e.jsonl --model scripted")
    mgv("knowledge forget scripted")
    assert labels() == []
    mgv("knowledge import e.jsonl")
    assert labels() == ["5", "6", "7"]


def test_bench(mgv):
    write_table("learn.csv")
    write_table("test.csv", 20)
    Path("own.yaml").write_text("entries: {mgv: {}, one: {controller: single, strategy: best, store: empty}}")
    mgv(f"bench own.yaml --learn learn.csv --test test.csv --learn-limit 2 --limit 1 --out b {READING}")
    summary = json.loads(Path("b/own/summary.json").read_text())
    assert (summary["learning"]["problems"], list(summary["entries"])) == (2, ["mgv", "one"])
    assert [row["gold"] for row in rows_in("b/own/one.jsonl")] == ["24"]


def test_replay(mgv, surface):
    recorded = [{"gold_answer": "7", "all_answers": [[answer, 9]] * 4} for answer in "77787"]
    Path("r.jsonl").write_text("\n".join(map(json.dumps, recorded)))
    summary = json.loads(
        mgv("replay r.jsonl --json --controller single --shuffles 1 --seed 2 --no-labels").out
    )
    assert summary.keys() >= set(surface["replay_json"])
    assert summary["controllers"]["single"].keys() >= set(surface["replay_json_controller"])
    assert summary["controllers"]["single"]["accuracy"] == 0.8


def test_exit_statuses(mgv):
    Path("p.jsonl").write_text(f'{{"question": "{SUM}"}}\n{{"question": "", "gold": 1}}\n')
    said = mgv("run p.jsonl", status=1)
    assert sorted("error" in row for row in rows(said.out)) == [False, True]
    mgv("run missing.jsonl", status=2)
