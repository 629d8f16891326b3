import json
import re
from pathlib import Path

import pytest

from tests.commands import rows, write
from tests.fakes import sums

RECORD = {"id": 1, "question": "Q?", "table": "T", "choices": ["u", "v"], "answer": "v", "grade": 5}


@pytest.fixture
def said(mgv, tmp_path):
    mgv.script = lambda request: "The answer is A."

    def run(record, flags=""):
        (path := tmp_path / "p.jsonl").write_text(json.dumps(record))
        return mgv(f"run --no-learn --controller single {flags}", str(path)).err

    return run


def test_a_run_and_a_dry_run_start_by_naming_the_fields(said):
    lines = said(RECORD, "--dry-run").splitlines()
    assert lines[0].startswith("mgv: read 1 problem, 1 with gold, from ")
    assert (
        lines[1]
        == "mgv: question: 'question'; context: 'table'; options: 'choices'; gold: 'answer'; id: 'id'"
    )
    assert lines[2].startswith("mgv: left out: 'grade' ")
    assert lines[3].startswith("mgv: the prompt of")
    assert said(RECORD).splitlines()[:3] == lines[:3]


@pytest.mark.parametrize(
    ("record", "readings", "flag"),
    [
        ({"question": "Q?", "prompt": "R?"}, "'question' (taken) or 'prompt'", "--question-field 'prompt'"),
        (
            {"question": "Q?", "answer": 1, "target": 2},
            "'answer' (taken) or 'target'",
            "--answer-field 'target'",
        ),
        ({"question": "Q?", "answer": ["u", "v"]}, "taken as right; if together", "--answer-as all"),
    ],
)
def test_two_readings_are_named_with_the_flag_that_settles_them(said, record, readings, flag):
    note = said(record).splitlines()[3]
    assert readings in note and note.endswith(flag)
    assert readings not in said(record, flag.replace("'", ""))


def test_fields_that_agree_are_no_rivals(said):
    assert "(taken)" not in said({"question": "Q?", "answer": "4", "target": "2 + 2\n#### 4"})


def test_a_dry_run_shows_a_prompt_that_the_run_sends_and_a_range_that_holds_its_cost(mgv):
    Path("c.yaml").write_text("server: {prices: {prompt: 100, generated: 400}}")
    mgv.script = lambda request: "So it is eight. The answer is 8."
    write("p.jsonl", sums(4), gold=False)
    told = mgv("run p.jsonl --config c.yaml --dry-run").err
    assert not mgv.opened
    cost = sum(row["cost"]["amount"] for row in rows(mgv("run p.jsonl --config c.yaml --no-learn").out))
    low, high = map(float, re.search(r"([\d.]+) to ([\d.]+) USD", told).groups())
    assert low < cost < high
    assert any(f"[user]\n{each.prompt.message}\nmgv: " in told for each in mgv.opened[0].requests)
