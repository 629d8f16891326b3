"""A run is known by what its user asked for, whichever release wrote its rows."""

import json
import shutil
from pathlib import Path

import pytest

from mgv_llm.core.config import load_config
from mgv_llm.core.records.problem import Problem
from mgv_llm.data.runs.fingerprint import Command, fingerprint
from tests.backends.remote.quirky_server import HOSTED, Server
from tests.commands import rows_in, write
from tests.fakes import sums

FIXTURES = Path(__file__).parents[2] / "fixtures"
COMMAND = Command(None, False, "mgv", 0, False, None, None)


@pytest.fixture
def of(tmp_path):
    """The fingerprint under these settings. `defaults` stands for what a later release changes."""

    def make(given, dtype=None, defaults=None):
        path = tmp_path / "c.yaml"
        path.write_text(json.dumps(given))
        config = load_config(defaults, path, {"model": {"dtype": dtype} if dtype else {}})
        return fingerprint(COMMAND, config, path, dtype)

    return make


@pytest.fixture
def remote(mgv, monkeypatch):
    monkeypatch.delenv("OPENAI_API_KEY", raising=False)
    monkeypatch.delenv("MGV_BACKEND")
    server = Server(**HOSTED)
    yield server
    server.stop()


def test_other_defaults_or_other_words_are_the_same_run_and_other_settings_are_not(of):
    given = {"cost": {"thrift": 0.37}}
    written = of(given).text
    assert of(given, defaults={"learning": {"window": 77}, "strategies": {"new": {}}}).knows(written)
    assert of({**given, "learning": {"window": load_config().learning.window}}).knows(written)
    assert of({**given, "server": {"concurrency": 2}, "model": {"device": "cpu"}}).text == written
    assert not of({"cost": {"thrift": 0.38}}).knows(written)
    assert not of(given, "float16").knows(written)


def test_a_run_of_the_first_release_resumes_and_retries_what_the_server_failed(mgv, remote):
    shutil.copy(FIXTURES / "unfinished_v1.jsonl", "r.jsonl")  # Cy's row failed for want of credit
    before = Path("r.jsonl").read_text().splitlines()
    names = ("Ann", "Bea", "Cy", "Di")
    write("p.jsonl", [Problem(f"{name} has 3 pens and buys 4. How many?", "7") for name in names])
    mgv(f"run p.jsonl --out r.jsonl --controller single --model tiny --base-url {remote.url}")
    assert Path("r.jsonl").read_text().splitlines()[:2] == before[:2]
    assert [row["correct"] for row in rows_in("r.jsonl")] == [True] * 4
    assert [name for name in names if f"{name} has" in str(remote.bodies)] == ["Cy", "Di"]


def test_a_run_resumes_at_its_own_effort_however_that_is_given(mgv):
    write("p.jsonl", sums(2))
    Path("c.yaml").write_text("effort: low")
    mgv("run p.jsonl --out r.jsonl --effort low --limit 1")
    assert "another" in mgv.refuses("run p.jsonl --out r.jsonl")
    mgv("run p.jsonl --out r.jsonl --config c.yaml")
    assert [row["id"] for row in rows_in("r.jsonl")] == [0, 1]
    assert "'low', 'medium' or 'high'" in mgv.refuses("run p.jsonl --effort most")
