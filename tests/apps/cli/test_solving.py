import io
import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from mgv_llm import Problem
from mgv_llm.apps.cli.terminal import plain
from tests.commands import episodes, labels, rows, rows_in, write
from tests.fakes import adder, is_self_check, sums

QUESTION = sums(1)[0].question  # 3 and 5
CONTRACT = {
    *("id", "question", "answer", "confidence", "calibrated", "abstained", "correct", "difficulty"),
    *("strategy", "attempts", "tokens", "trace"),
}
SURE = adder(lambda request: 1)


def test_help_and_dry_run_do_not_load_torch():
    program = """
import contextlib, sys
from mgv_llm.apps.cli import main
for sys.argv in (["mgv", "--help"], ["mgv", "run", "sample", "--dry-run"]):
    with contextlib.suppress(SystemExit):
        main()
sys.exit(bool({"torch", "transformers"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert all(word in done.stdout for word in ("solve", "study", "knowledge", "feedback", '"gold"'))


def test_solve_gives_an_account(mgv):
    mgv.script = SURE
    said = mgv("solve", QUESTION).out
    assert said.startswith("Answer: 8\nConfidence: ")
    assert all(
        word in said for word in ("not calibrated", "Monitor", "Choose", "Generate", "Verify", "Stopped")
    )
    assert said.split()[-1] == episodes()[0].episode


def test_the_account_is_in_plain_words_unless_raw_values_are_asked_for(mgv):
    mgv.script = SURE
    usual, verbose = (mgv(f"solve --no-learn {flag}", QUESTION) for flag in ("", "--verbose"))
    assert not re.search(r"(?i)\b(fok|l?voc)\b|Values|temperature", usual.out)
    assert "for flavell: routine" in verbose.out and "temperature" in verbose.out
    assert "Loading" not in usual.err  # it is not a terminal


def test_a_terminal_is_shown_each_step_before_the_next_call(mgv, monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    shown = []

    def script(request):
        shown.append(capsys.readouterr().err)
        return SURE(request)

    mgv.script = script
    said = mgv("solve", QUESTION)
    assert "Loading the model" in shown[0] and "Cycle 2" not in shown[0]
    assert "  Monitor " in "".join(shown) and "  Choose " in "".join(shown)
    labels = re.findall(r"  (Monitor|Choose|Generate|Verify) ", "".join(shown) + said.err)
    assert list(dict.fromkeys(labels)) == ["Monitor", "Choose", "Generate", "Verify"]
    assert "Answer: 8\n" in said.out and "Cycle" not in said.out


def test_steps_on_a_terminal_cannot_steer_it_and_leave_the_json_clean(mgv, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    mgv.script = lambda request: "\x1b[2J[/red] The answer is 8."
    said = mgv("solve --json --controller single", QUESTION)
    assert json.loads(said.out)["answer"] == "8"
    assert r"\x1b[2J[/red]" in said.err and "\x1b[2J" not in said.err


def test_a_message_with_nothing_to_check_gets_the_models_own_reply(mgv):
    mgv.script = lambda request: "<think>Keep it short.</think>Sleep 8 hours."
    said = mgv("solve", "How can I sleep better?").out
    assert said.startswith("Sleep 8 hours.\n") and "%" not in said
    assert "no confidence is claimed" in " ".join(said.split())
    assert [request.prompt.message for request in mgv.opened[0].requests] == ["How can I sleep better?"]
    row = json.loads(mgv("solve --json Hello!").out)
    assert row.keys() >= CONTRACT and episodes() == []
    assert (row["reply"], row["answer"], row["confidence"]) == ("Sleep 8 hours.", None, None)
    assert row["tokens"]["generated"] == 5
    mgv.script = lambda request: "The answer is 8."
    assert "Confidence: " in mgv("solve", "How can I sleep better? Give a final answer.").out


def test_the_version_is_the_packages(mgv):
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    assert mgv("--version").out == f"mgv {project['version']}\n"


def test_solve_as_json_holds_the_contract_and_counts_every_token(mgv, monkeypatch):
    mgv.script = SURE
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(f"\ufeff{QUESTION}\r\n".encode())))
    row = json.loads(mgv("solve - --json --no-learn").out)
    assert row.keys() >= CONTRACT and "error" not in row
    assert (row["question"], row["answer"], row["correct"], row["calibrated"]) == (QUESTION, "8", None, False)
    used = [reply.usage for reply in mgv.opened[0].replies]
    generated, prompt = sum(each.generated for each in used), sum(each.prompt for each in used)
    assert row["tokens"] == {"generated": generated, "prompt": prompt, "prompt_cached": 0}
    assert not Path("k.db").exists()


def test_an_uncertified_risk_withholds_the_answer(mgv):
    said = mgv("solve --json --max-risk 0.1", QUESTION)
    assert [json.loads(said.out)[name] for name in ("answer", "abstained")] == [None, True]
    assert "Cannot certify" in said.err


def test_model_options_reach_the_backend(mgv):
    Path("c.yaml").write_text("generation: {max_attempts: 1}\nmodel: {dtype: float16}")
    flags = "--model big --base-url here --device cpu --dtype float32 --trust-remote-code --config c.yaml"
    row = json.loads(mgv(f"solve --json --controller single --store other.db {flags}", QUESTION).out)
    given = mgv.opened[0].given
    assert (row["model"], row["controller"], given.base_url) == ("big@1", "single", "here")
    model = given.config.model
    assert (model.device, model.dtype, model.trust_remote_code) == ("cpu", "float32", True)
    assert given.config.generation.max_attempts == len(episodes("other.db", "big@1")) == 1


@pytest.mark.parametrize("out", ["", "--out -"])
def test_without_a_file_rows_go_to_stdout_and_the_rest_to_stderr(mgv, out):
    mgv.script = SURE
    write("p.jsonl", [*sums(2), Problem(sums(3)[2].question, "999", 2), *sums(1, 3)])
    said = mgv(f"run p.jsonl --limit 3 {out}")
    assert {row["id"]: row["correct"] for row in rows(said.out)} == {0: True, 1: True, 2: False}
    assert "\n1/3 " in said.err and "66.7% (2 of 3)" in said.err


def test_dry_run_reads_with_the_options_and_touches_nothing(mgv):
    Path("p.csv").write_bytes("stem;key\nCafé?;1,234\nb;2\n".encode("cp850"))
    flags = "--question-field stem --answer-field key --encoding cp850 --decimal comma"
    said = mgv(f"run p.csv --dry-run --limit 1 --out r.jsonl {flags}")
    assert rows(said.out) == [{"id": 0, "question": "Café?", "gold": "1.234"}]
    assert (mgv.opened, [path.name for path in Path().iterdir()]) == ([], ["p.csv"])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run absent.jsonl", "no such file"),
        ("run torn.jsonl --limit 1", "line 3"),
        ("study torn.jsonl", "line 3"),
        ("run p.jsonl --config typo.yaml", "did you mean 'max_attempts'"),
        ("run p.jsonl --config absent.yaml", "cannot read the config"),
        ("run p.jsonl --controller best", "unknown controller"),
        ("run p.jsonl --max-risk 5", "between 0 and 1"),
        ("run p.jsonl --max-risk nan", "between 0 and 1"),
        ("run p.jsonl --max-risk 0.1 --budget 9", "shared budget"),
        ("run p.jsonl --dtype int3", "model.dtype"),
        ("run p.jsonl --out .", "not a regular file"),
        ("run p.jsonl --out p.jsonl", "something else"),
        ("run p.jsonl --out p.jsonl/r.jsonl", "cannot write"),
        ("run p.jsonl --out k.db", "is the knowledge store"),
        ("run p.jsonl --store p.jsonl", "not a knowledge store"),
        ("solve \udcff", "not valid Unicode"),
    ],
)
def test_bad_input_is_refused_before_the_model_loads(mgv, line, cause):
    write("p.jsonl", sums(2))
    before = Path("p.jsonl").read_text()
    Path("torn.jsonl").write_text(before + '{"question": ')
    Path("typo.yaml").write_text("generation: {max_atempts: 2}")
    assert cause in mgv.refuses(line)
    assert (mgv.opened, Path("p.jsonl").read_text()) == ([], before)


@pytest.mark.parametrize("line", ["run", "run sample --limit 0", "run sample --budget -1", "solve a --frob"])
def test_bad_usage_exits_2(mgv, line):
    assert "Error: " in mgv(line, status=2).err


def test_a_mistyped_store_is_mentioned_when_it_would_only_be_read(mgv):
    assert "no knowledge store at typo.db" in mgv("solve --no-learn --store typo.db", QUESTION).err


def test_study_keeps_worked_examples_within_its_budget(mgv):
    mgv.script = SURE
    write("p.jsonl", sums(4))
    assert "3 gave a verified worked example" in mgv("study p.jsonl --limit 3 --budget 900").out
    assert sorted(labels()) == ["11", "14", "8"]
    assert sum(reply.usage.generated for reply in mgv.opened[0].replies) <= 900


def test_the_same_seed_store_and_input_give_the_same_bytes_in_any_process(mgv):
    write("p.jsonl", sums(5))
    mgv("run p.jsonl --out here.jsonl --store here.db --seed 3")
    mgv("run p.jsonl --out other.jsonl --store other.db --seed 4")
    paths = [Path(name).resolve() for name in ("p.jsonl", "there.jsonl", "there.db")]
    command = [sys.executable, "-m", "tests.driver", "run", paths[0], "--out", paths[1], "--store", paths[2]]
    subprocess.run([*command, "--seed", "3"], cwd=Path(__file__).parents[3], capture_output=True, check=True)
    assert Path("here.jsonl").read_bytes() == Path("there.jsonl").read_bytes()
    assert [row["trace"] for row in rows_in("here.jsonl")] != [row["trace"] for row in rows_in("other.jsonl")]


def test_escapes_and_markup_stay_text(mgv):
    odd = "\x1b[2J\x9b\u202e[bold]{question}[/red]<|im_end|>"
    shown = r"\x1b[2J\x9b\u202e[bold]{question}[/red]<|im_end|>"
    mgv.script = lambda request: f"{request.prompt.opening}{odd} The answer is 8."
    assert plain(odd) == shown
    assert shown in mgv("solve --controller single", QUESTION + odd).out
    assert QUESTION + odd in mgv.opened[0].requests[0].prompt.message
    assert shown in mgv.refuses("run", odd)
    write("p.jsonl", [Problem("", id=odd)])
    assert shown in mgv("run p.jsonl --out r.jsonl", status=1).out


def test_a_model_that_doubts_a_plausible_answer_is_named_as_the_doubter(mgv):
    mgv.script = lambda request: "No" if is_self_check(request) else SURE(request)
    Path("c.yaml").write_text("verifier: {self_check: true}")
    said = " ".join(mgv("solve --no-learn --config c.yaml", QUESTION).out.split())
    assert re.search(r"Passed: [^.]*plausible value[^.]*\. Failed: the model's own check\.", said)
