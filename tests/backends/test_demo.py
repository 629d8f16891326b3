"""Which model is meant when none is named."""

from pathlib import Path

import pytest

from mgv_llm import MGV
from mgv_llm.backends.locating import CAPABLE_MODEL
from tests.commands import mgv, rows_in  # noqa: F401
from tests.tiny import save_tiny

ROOT = Path(__file__).parents[2]
RUN = "run sample --out r.jsonl --controller single --config brief.yaml"


@pytest.fixture
def real(mgv, monkeypatch):  # noqa: F811
    """The command on real backends."""
    monkeypatch.delenv("MGV_BACKEND")
    Path("brief.yaml").write_text("strategies: {step_by_step: {max_tokens: 2}}")
    return mgv


def test_the_default_model_is_as_if_it_had_been_named(real, monkeypatch):
    monkeypatch.setenv("MGV_MODEL", save_tiny("mine", seed=1))
    assert "using the model mine, from MGV_MODEL" in real(RUN, "--limit", 1).err
    assert "another model" in real.refuses(RUN, "--model", "demo")
    monkeypatch.setenv("MGV_MODEL", "")
    assert "another model" in real.refuses(RUN)
    real(RUN, "--model", "mine", "--limit", 2)
    assert len(rows_in("r.jsonl")) == 2
    monkeypatch.setenv("MGV_MODEL", "mine")
    config = {"generation": {"max_attempts": 1, "allowance": 0.01}}
    assert MGV.from_pretrained(store=":memory:", config=config).solve("Why?").model.startswith("mine@")


@pytest.mark.parametrize("page", ["README.md", "docs/models.md"])
def test_the_manual_names_the_capable_model(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    assert f"--model {CAPABLE_MODEL}" in text
