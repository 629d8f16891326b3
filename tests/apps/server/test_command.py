import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import openai
import pytest
from typer.testing import CliRunner

from mgv_llm.apps.cli import app
from tests import driver

ROOT = Path(__file__).parents[3]


@pytest.fixture
def failure(monkeypatch):
    """The message with which `mgv serve` refuses to start, before it loads a model."""
    monkeypatch.setattr(
        "mgv_llm.apps.cli.shared_flags.Setup.agent", lambda *_, **__: pytest.fail("a model was loaded")
    )
    return lambda *arguments: str(CliRunner().invoke(app, ["serve", *arguments]).exception)


def test_an_open_address_needs_a_key(failure, monkeypatch):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("an address was bound"))
    monkeypatch.setenv("MGV_API_KEY", " ")
    assert "MGV_API_KEY" in failure("--host", "0.0.0.0")


def test_a_busy_port_is_found_first(failure):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert "already in use" in failure("--port", str(busy.getsockname()[1]))


@pytest.mark.parametrize(
    ("settings", "queue", "connections"),
    [("{}", 40, 40), ("{}", 5000, 4096), ("server: {concurrency: 2}", 40, 2)],
)
def test_every_client_gets_a_connection_unless_the_config_limits_them(
    monkeypatch, tmp_path, settings, queue, connections
):
    def stop(setup, config, **_):
        raise SystemExit(config.server.concurrency)

    monkeypatch.setattr("mgv_llm.apps.cli.shared_flags.Setup.agent", stop)
    (tmp_path / "c.yaml").write_text(settings)
    flags = ["--port", "0", "--max-queue", str(queue), "--config", str(tmp_path / "c.yaml")]
    assert CliRunner().invoke(app, ["serve", *flags]).exit_code == connections


def test_without_the_extra_the_cli_loads_and_serve_names_it():
    code = "import sys; sys.modules.update(fastapi=None, uvicorn=None, starlette=None);"
    code += "import mgv_llm.apps.cli as cli; cli.main()"
    ended = subprocess.run([sys.executable, "-c", code, "serve"], capture_output=True, text=True, cwd=ROOT)
    assert ended.returncode == 2 and "pip install 'fastapi" in ended.stderr


def test_the_command_serves_until_ctrl_c(tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "SCRIPT", driver.adder(lambda request: 1))
    monkeypatch.setenv("MGV_API_KEY", "sesame")
    flags = ["--port", "0", "--model", "org/m", "--controller", "single", "--store", tmp_path / "k.db"]
    os.mkfifo(tmp_path / "log")
    child = driver.spawn(["serve", *flags], tmp_path / "log", lambda: signal.alarm(120))
    with open(tmp_path / "log") as log:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/v1", log.readline())[0]
            with openai.OpenAI(base_url=url, api_key="sesame", max_retries=0, timeout=60) as client:
                messages = [{"role": "user", "content": "What is 3 plus 4?"}]
                reply = client.chat.completions.create(model="org/m", messages=messages)
                assert (reply.model, reply.mgv["answer"]) == ("single", "7")
                with pytest.raises(openai.AuthenticationError):
                    client.with_options(api_key="other").models.list()
        finally:
            os.kill(child, signal.SIGINT)
            rest, status = log.read(), driver.wait(child)
    assert (status, rest) == (130, "")


def test_the_package_runs_as_a_module():
    done = subprocess.run(
        [sys.executable, "-m", "mgv_llm", "--help"], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0 and "serve" in done.stdout
