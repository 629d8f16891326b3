"""Fixtures and readers for tests that use the `mgv` command."""

import json
import logging
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from mgv_llm.apps import cli
from mgv_llm.knowledge.store import Store
from tests.driver import SCRIPT
from tests.fakes import ScriptedBackend


class Command:
    """Runs `mgv` in this process, and keeps each scripted backend that it opened."""

    def __init__(self, monkeypatch, capsys):
        self.script, self.weights, self.opened = SCRIPT, "1", []
        self._monkeypatch, self._capsys = monkeypatch, capsys
        Command.latest = self
        monkeypatch.setenv("MGV_BACKEND", f"{__name__}:open_scripted")

    def __call__(self, line, *more, status=0):
        self._monkeypatch.setattr(sys, "argv", ["mgv", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as end:
            cli.main()
        said = self._capsys.readouterr()
        assert (end.value.code or 0) == status, said.err
        return said

    def refuses(self, line, *more):
        """The one line that it says as it exits 2."""
        said = self(line, *more, status=2)
        error = re.sub(r"mgv: read \d.*\nmgv: question: .*\nmgv: left out: .*\n", "", said.err)
        assert (said.out, error.count("\n")) == ("", 1), said
        assert error.startswith("mgv: error: ")
        return error

    def open(self, model, config, base_url):
        backend = ScriptedBackend(self.script, name=f"{model or 'scripted'}@{self.weights}")
        backend.given = SimpleNamespace(config=config, base_url=base_url)
        self.opened.append(backend)
        return backend


def open_scripted(model, config, base_url):
    return Command.latest.open(model, config, base_url)


@pytest.fixture
def mgv(tmp_path, monkeypatch, capsys):
    """The command, in an empty folder where the default store is k.db."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MGV_STORE", "k.db")
    log = logging.getLogger("mgv_llm")
    for name in ("handlers", "propagate", "level"):  # the command changes them
        monkeypatch.setattr(log, name, getattr(log, name))
    yield Command(monkeypatch, capsys)
    log.manager._clear_cache()


def write(name, problems, gold=True):
    records = ({"id": p.id, "question": p.question, "gold": p.gold if gold else None} for p in problems)
    Path(name).write_text("".join(json.dumps(record) + "\n" for record in records))


def rows(text):
    return [json.loads(line) for line in text.splitlines()]


def rows_in(name):
    return rows(Path(name).read_text())


def episodes(path="k.db", model="scripted@1"):
    return list(Store(path, writable=False).episodes(model))


def labels(path="k.db", model="scripted@1"):
    """The gold of each episode that is fitted on."""
    return [each.gold for each in Store(path, writable=False).training(model, 1000)]
