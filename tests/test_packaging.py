"""The package as a user gets it: built, installed, and run from an empty folder."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.tiny import CHAT, save_tiny

ROOT = Path(__file__).resolve().parents[1]
BRIEF = "{strategies: {step_by_step: {max_tokens: 4}}}"


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository that holds only what a build reads."""
    folder = tmp_path_factory.mktemp("source")
    shutil.copytree(ROOT / "mgv_llm", folder / "mgv_llm", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    for step in ("init", "add .", "-c user.name=test -c user.email=test@example.com commit -m source"):
        call("git", *step.split(), cwd=folder)
    return folder


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_install_runs_outside_the_checkout(route, source, tmp_path):
    pip, site, empty = (sys.executable, "-m", "pip"), tmp_path / "site", tmp_path / "empty"
    requirement = f"git+{source.as_uri()}"
    if route == "wheel":
        call(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
        (requirement,) = tmp_path.glob("*.whl")
    call(*pip, "install", "--no-deps", "--no-compile", "--target", site, requirement)

    def files(package):
        return {p.relative_to(package) for p in package.rglob("*") if p.is_file() and p.suffix != ".pyc"}

    assert files(site / "mgv_llm") == files(source / "mgv_llm") >= {Path("py.typed")}
    empty.mkdir()
    (tmp_path / "brief.yaml").write_text(BRIEF)
    there = {
        "cwd": empty,
        "env": {**os.environ, "PYTHONPATH": str(site), "MGV_STORE": str(tmp_path / "k.db")},
    }
    assert str(site) in call(sys.executable, "-c", "import mgv_llm; print(mgv_llm.__file__)", **there)
    # The files are the same by either route, so only one of them runs a model.
    options = ("--dry-run",)
    if route == "wheel":
        model = save_tiny(tmp_path / "model", "llama", CHAT)
        options = ("--model", model, "--config", tmp_path / "brief.yaml", "--controller", "single")
    printed = call(site / "bin" / "mgv", "run", "sample", "--limit", "12", *options, **there)
    rows = [json.loads(line) for line in printed.splitlines()]
    assert [row.get("attempts") for row in rows] == [1 if route == "wheel" else None] * 12
