"""The manual's examples run, its links lead somewhere, and its figures are those that were measured."""

import csv
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

from mgv_llm.apps.bench.plan import read_plan
from mgv_llm.apps.cli import app
from mgv_llm.core.config import Config, Strategy, load_config
from mgv_llm.knowledge.store import Store
from tests.commands import mgv  # noqa: F401

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
# The examples run on the real demo model, but briefly.
SHORT = {"generation": {"max_attempts": 1, "allowance": 0.03}}


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_python_examples_run(page, tmp_path, monkeypatch, capsys, hub_model):
    hub_model("demo")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MGV_STORE", str(tmp_path / "default.db"))
    monkeypatch.setattr("mgv_llm.agent.load_config", lambda *given: load_config(SHORT, *given))
    example = blocks(ROOT / page, "python")[0]  # test_examples.py runs the second one of api.md
    names = {}
    exec(example, names)  # noqa: S102 (the manual's own text)
    result, last_line = names["result"], capsys.readouterr().out.splitlines()[-1]
    assert result.error is None and result.tokens.generated > 0
    assert last_line.startswith(f"{result.answer} {result.confidence}")
    assert Store(tmp_path / "knowledge.db").episode(result.episode).question == result.question


def test_the_commands_of_the_readme_run_in_order(mgv, monkeypatch, tmp_path, hub_model):  # noqa: F811
    hub_model("demo")
    monkeypatch.delenv("MGV_BACKEND")
    (tmp_path / "short.yaml").write_text(json.dumps(SHORT))
    lines = [line for block in blocks(ROOT / "README.md", "bash") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mgv ")]
    # The others need a large model or a provider.
    commands = [words for words in commands if "--model" not in words]
    assert [words[0] for words in commands] == ["run", "report", "check"]
    (tmp_path / "problems.csv").write_text("question\nWhat is 12 times 7?\n")
    (tmp_path / "homework.csv").write_text("question,student_answer\nWhat is 9 plus 4?,13\n")
    for words in commands:
        mgv(*words, *([] if words[0] == "report" else ["--config", "short.yaml"]))
    (answered,) = csv.DictReader((tmp_path / "answers.csv").read_text(encoding="utf-8-sig").splitlines())
    (checked,) = csv.DictReader((tmp_path / "checked.csv").read_text(encoding="utf-8-sig").splitlines())
    assert {"question", "answer", "confidence", "why_doubt"} <= set(answered)
    row = json.loads((tmp_path / "checked.csv.jsonl").read_text().splitlines()[-1])
    assert (checked["student_answer"], row["proposed"]) == ("13", "13")
    assert float(checked["proposed_confidence"]) == pytest.approx(row["proposed_confidence"], abs=0.01)
    assert (tmp_path / "answers.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_yaml_examples_load(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"
    for example in blocks(page, "yaml"):
        load_config(yaml.safe_load(example))


def test_every_setting_is_documented():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    sections = {
        name: field.annotation
        for name, field in Config.model_fields.items()
        if name not in ("strategies", "effort")
    }
    keys = [f"{name}.{key}" for name, section in sections.items() for key in section.model_fields]
    assert [key for key in (*keys, *Strategy.model_fields) if f"`{key}`" not in text] == []


def test_the_shipped_configs_load():
    for path in ROOT.glob("configs/*.yaml"):
        assert load_config(path).strategies
    for path in ROOT.glob("configs/bench/*.yaml"):
        plan = read_plan(path, {})
        assert all(load_config(plan.config, entry.config).strategies for entry in plan.entries.values())


@pytest.mark.parametrize("script", ["benchmarks/write_docs.py", "scripts/write_commands.py"])
def test_generated_pages_are_up_to_date(script):
    done = subprocess.run([sys.executable, script, "--check"], cwd=ROOT, capture_output=True)
    assert done.returncode == 0, done.stderr


def test_every_option_is_documented_and_a_shared_one_only_once():
    page = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    sections = dict(re.findall(r"(?ms)^## `?([^`\n]+)`?\n(.*?)(?=^## |\Z)", page))
    for name in ("solve", "run", "check", "feedback", "replay", "serve"):
        own = sections[f"mgv {name}"]
        groups = [sections[f"{word.title()} options"] for word in re.findall(r"\(#(\w+)-options\)", own)]
        flags = {each.opts[0] for each in get_command(app).commands[name].params if each.opts[0][0] == "-"}
        assert set(re.findall(r"`(--[\w-]+)`", "".join([own, *groups]))) == flags
    assert page.count("- `--base-url`") == page.count("- `--template`") == page.count("- `--max-risk`") == 1
