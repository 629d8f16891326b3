import json
import os
import socket
import subprocess
import sys

import pytest

from mgv_llm.backends import sharded
from mgv_llm.knowledge.store import Store
from tests.fakes import sums
from tests.tiny import CHAT, save_tiny

# `accelerate launch` hands over to torch's launcher, which is called here so that the processes can be forked
# and torch is imported once. Each process notes how many requests its own model was given.
DRIVER = """
import atexit, os, pathlib
from torch.distributed.launcher.api import LaunchConfig, elastic_launch
from transformers import LlamaForCausalLM
from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.apps.cli import main
tickets, submit = [], LocalBackend.submit
LocalBackend.submit = lambda self, ticket, request: (tickets.append(ticket), submit(self, ticket, request))

def process():
    atexit._clear()
    try:
        main()
    finally:
        atexit._run_exitfuncs()  # which a forked process would skip
        pathlib.Path("rank" + os.environ["RANK"]).write_text(str(len(tickets)))

meeting = {"rdzv_backend": "static", "rdzv_endpoint": os.environ["MEETING"], "rdzv_configs": {"rank": 0}}
config = LaunchConfig(1, 1, 2, run_id="test", start_method="fork", max_restarts=0, **meeting)
elastic_launch(config, process)()
"""
CONFIG = "{strategies: {step_by_step: {max_tokens: 6}}, baseline: {samples: 2}}"


@pytest.mark.skipif(sys.platform != "linux", reason="names the loopback interface as Linux does")
def test_two_processes_give_one_results_file_and_one_store(tmp_path):
    rows = (json.dumps({"question": each.question, "answer": each.gold}) for each in sums(9))
    (tmp_path / "problems.jsonl").write_text("\n".join(rows))
    (tmp_path / "driver.py").write_text(DRIVER)
    (tmp_path / "config.yaml").write_text(CONFIG)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    run = "driver.py run problems.jsonl --out results.jsonl --store k.db --config config.yaml --device cpu"
    model = ["--model", str(save_tiny(tmp_path / "model", "llama", CHAT)), "--controller", "self-consistency"]
    done = subprocess.run(
        [sys.executable, *run.split(), *model],
        cwd=tmp_path,
        env={**os.environ, "MEETING": f"127.0.0.1:{port}"},
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr
    results = [json.loads(line) for line in (tmp_path / "results.jsonl").read_text().splitlines()]
    assert [(row["id"], row["attempts"]) for row in results] == [(index, 2) for index in range(9)]
    assert list(Store(tmp_path / "k.db").models().values()) == [9]
    served = [int((tmp_path / f"rank{rank}").read_text()) for rank in (0, 1)]
    assert sum(served) == 18
    assert min(served) > 0


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
@pytest.mark.parametrize(("here", "interface"), [("2", "lo"), ("1", None)])
def test_processes_on_one_machine_meet_on_loopback(here, interface, monkeypatch):
    environment = {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": here}
    monkeypatch.setattr(sharded.os, "environ", environment)
    monkeypatch.setattr(sharded.distributed, "init_process_group", lambda *_, **__: None)
    sharded.join()
    assert environment.get("GLOO_SOCKET_IFNAME") == interface
