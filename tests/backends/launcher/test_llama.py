"""llama.cpp's real server, started for tiny files."""

import signal
import subprocess
import sys
import time
from dataclasses import replace

import httpx
import psutil
import pytest

from mgv_llm.backends.opening import open_backend
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Prompt, Request, Sampling
from mgv_llm.errors import MGVError, RunStopped
from tests.backends.launcher.tiny_gguf import CHAT, reciting, save_gguf, weights_of
from tests.backends.remote.quirky_server import ask

pytest.importorskip("xllamacpp")
SWITCHED = CHAT + "{{ '<think></think>' if enable_thinking is false }}"
SOLVE = """import sys
from mgv_llm.backends.opening import open_backend
from mgv_llm.core.config import load_config
backend = open_backend(sys.argv[1], load_config())
print(sorted({"torch", "transformers"} & set(sys.modules)), flush=True)
sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def _one_thread(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")


def started(path, **settings):
    return open_backend(str(path), load_config({"model": {"batch_size": 2, **settings}}))


def is_running(process):
    """An orphan stays a zombie where nothing reaps it."""
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_thought_is_paused_probed_and_continued_behind_a_key_until_the_server_dies(tmp_path):
    weights, advice = (
        reciting(["<think>", *"abcdef", "</think>", *"7}", "<|im_end|>"]),
        {"general.sampling.temp": 0.6},
    )
    backend = started(save_gguf(tmp_path / "m.gguf", weights=weights, template=SWITCHED, floats=advice))
    abilities, question = backend.abilities, Prompt("Is <think> a word?")
    assert (abilities.thinks, abilities.continues, abilities.sampling) == (True, True, Sampling(0.6))
    assert backend.name.startswith("m.gguf@") and backend.place is None
    first = ask(backend, Request(question, 4))
    assert (first.text, first.finish, first.tokens) == ("<think>abc", "length", ())
    probe = Request(replace(question, opening="<think>abc</think>"), 24, stop=("}",), needs_signals=True)
    probed = ask(backend, probe)
    assert (probed.text, [token.text for token in probed.tokens]) == ("7", ["7", "}"])
    rest = ask(backend, Request(replace(question, opening=first.text), 50))
    assert (rest.text, rest.finish, rest.usage.prompt - rest.usage.prompt_cached) == (
        "def</think>7}",
        "stop",
        1,
    )

    (server,) = psutil.Process(backend._process._child.pid).children()
    ((host, port),) = {each.laddr for each in server.net_connections() if each.status == "LISTEN"}
    assert host == "127.0.0.1"
    assert (
        httpx.post(f"http://{host}:{port}/completion", json={"prompt": "a"}, trust_env=False).status_code
        == 401
    )
    server.kill()
    with pytest.raises(RunStopped, match=r"(?s)llama\.cpp stopped.*status -9"):
        ask(backend, Request(question, 4))


@pytest.mark.parametrize("ending", [None, signal.SIGKILL])
def test_the_server_is_gone_however_its_user_ends(ending, tmp_path):
    command = [sys.executable, "-c", SOLVE, save_gguf(tmp_path / "base.gguf", template=None)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as user:
        assert user.stdout.readline() == "[]\n"
        family = psutil.Process(user.pid).children(recursive=True)
        user.send_signal(ending) if ending else user.stdin.close()
    deadline = time.monotonic() + 60
    while any(map(is_running, family)):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    assert len(family) == 2


@pytest.mark.parametrize(
    ("file", "settings", "words"),
    [
        ({"weights": dict(list(weights_of().items())[1:])}, {}, r"blk\.0\.attn_q\.weight"),
        ({}, {"options": {"n_cxt": 4096}}, "does not take 'n_cxt'"),
        ({}, {"options": {"hostnames": ["0.0.0.0"]}}, "cannot set 'hostnames'"),
        ({}, {"engine": "vllm"}, "runs on the llama engine"),
    ],
)
def test_a_failure_to_start_shows_its_cause(file, settings, words, tmp_path):
    with pytest.raises(MGVError, match=words):
        started(save_gguf(tmp_path / "m.gguf", **file), **settings)
