"""Which model is meant when none is named, and what becomes of runs begun on the earlier demo."""

import shutil
from pathlib import Path

import pytest

from mgv_llm import MGV
from mgv_llm.backends.demo import CAPABLE_GGUF, CAPABLE_MODEL, DEMO_REPO
from tests.commands import mgv, rows_in  # noqa: F401
from tests.tiny import save_tiny

ROOT = Path(__file__).parents[2]
RUN = "run sample --out r.jsonl --controller single --config brief.yaml"


@pytest.fixture
def real(mgv, monkeypatch):  # noqa: F811
    """The command on real backends, with a tiny model in the earlier demo's place."""
    monkeypatch.delenv("MGV_BACKEND")
    monkeypatch.setenv("MGV_CACHE", "cache")
    save_tiny("cache/demo-b179c952")
    Path("brief.yaml").write_text("strategies: {step_by_step: {max_tokens: 2}}")
    return mgv


def test_the_earlier_demo_keeps_its_name_and_resumes_into_the_grown_sample(real):
    first_release = (ROOT / "mgv_llm/data/datasets/sample.jsonl").read_text().splitlines(keepends=True)[:12]
    Path("then.jsonl").write_text("".join(first_release))
    said = real(RUN.replace("sample", "then.jsonl"), "--limit", 5).err
    assert f"--model {DEMO_REPO} or delete {Path('cache/demo-b179c952')}" in said
    before = Path("r.jsonl").read_text()
    real(RUN, "--model", "demo")
    assert Path("r.jsonl").read_text().startswith(before)
    assert [row["id"] for row in rows_in("r.jsonl")] == [f"sample-{number}" for number in range(1, 35)]
    assert {row["model"].partition("@")[0] for row in rows_in("r.jsonl")} == {"demo"}


def test_a_run_whose_demo_is_gone_is_kept_and_told_how_to_go_on(real):
    real(RUN, "--limit", 1)
    before = Path("r.jsonl").read_text()
    shutil.move("cache", "elsewhere")
    assert "earlier demo model, which is no longer in cache" in real.refuses(RUN)
    assert Path("r.jsonl").read_text() == before


def test_the_default_model_is_as_if_it_had_been_named(real, monkeypatch):
    monkeypatch.setenv("MGV_MODEL", save_tiny("mine", seed=1))
    assert "using the model mine, from MGV_MODEL" in real(RUN, "--limit", 1).err
    assert "another model" in real.refuses(RUN, "--model", "demo")
    monkeypatch.setenv("MGV_MODEL", "")
    assert "another model" in real.refuses(RUN)
    real(RUN, "--model", "mine", "--limit", 2)
    assert len(rows_in("r.jsonl")) == 2
    monkeypatch.setenv("MGV_MODEL", "mine")
    config = {"generation": {"max_attempts": 1, "allowances": [0.01]}}
    assert MGV.from_pretrained(store=":memory:", config=config).solve("Why?").model.startswith("mine@")


@pytest.mark.parametrize("page", ["README.md", "docs/models.md"])
def test_the_manual_names_the_capable_model(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    assert f"--model {CAPABLE_MODEL} " in text
    assert f"--model {CAPABLE_GGUF}" in text
