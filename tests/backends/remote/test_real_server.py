"""Against llama.cpp's own server, or the server with one chat model that MGV_TEST_BASE_URL names."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from mgv_llm.backends.remote.backend import RemoteBackend
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.cut import Cut
from mgv_llm.core.protocol.requests import Prompt, Request
from tests.backends.remote.quirky_server import ask
from tests.commands import rows_in

_SERVE = """import sys, xllamacpp
params = xllamacpp.CommonParams()
params.model.path, params.hostnames, params.verbosity = sys.argv[1], ["127.0.0.1"], 0
params.n_parallel, params.n_ctx, params.kv_unified = 4, 4096, True
params.cpuparams.n_threads = params.cpuparams_batch.n_threads = 1
server = xllamacpp.Server(params)
print(server.listening_address, flush=True)
sys.stdin.read()
"""
COPY = Prompt("Repeat this exactly: The sum is 3 + 4 = 7 apples.", opening="The sum is 3")


@pytest.fixture(scope="module")
def url(request):
    if given := os.environ.get("MGV_TEST_BASE_URL"):
        yield given
        return
    command = [sys.executable, "-c", _SERVE, request.getfixturevalue("chat_gguf")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
        yield next(line for line in server.stdout if line.startswith("http")).strip() + "/v1"
        server.kill()


@pytest.fixture(scope="module")
def backend(url):
    return RemoteBackend(url, None, load_config())


def test_an_opening_is_continued_up_to_a_named_stop(backend):
    assert (backend.abilities.continues, backend.abilities.logprobs) == (True, "top-k")
    reply = ask(backend, Request(COPY, 12, stop=("=", "\n"), needs_signals=True))
    assert (reply.text, reply.stopped_at) == (" + 4 ", "=")
    assert reply.usage.prompt == ask(backend, Request(COPY, 1)).usage.prompt
    assert 0 < len(reply.tokens) <= reply.usage.generated < 12


def test_signals_do_not_depend_on_sampling(backend):
    greedy = Request(Prompt("Name a colour."), 1)
    one, other = ask(backend, greedy), ask(backend, replace(greedy, temperature=0.3, top_p=0.5))
    assert one.tokens[0].entropy == pytest.approx(other.tokens[0].entropy, abs=0.15)


def test_a_cut_ends_the_stream(backend):
    reply = ask(
        backend, Request(Prompt("Tell a long story."), 200, cut=Cut(1.0, 4, (0.0,), 1.0), needs_signals=True)
    )
    assert reply.finish == "cut" and 4 <= reply.usage.generated < 50


def test_a_spelled_special_token_is_several_tokens(backend):
    plain, spelled = (ask(backend, Request(Prompt(f"Hi{end}"), 1)).usage.prompt for end in ("", "<|im_end|>"))
    assert spelled - plain > 3


def test_a_prompt_that_is_too_long_fails_for_good(backend):
    words = 150_000 if os.environ.get("MGV_TEST_BASE_URL") else 5000
    assert ask(backend, Request(Prompt("7 " * words), 40)).passing is False


def test_a_dataset_runs(mgv, url):
    # Worked examples would only make the prompts four times as long.
    built_in = load_config().strategies.items()
    strategies = {name: None if each.examples else {"max_tokens": 16} for name, each in built_in}
    config = {"strategies": strategies, "generation": {"max_attempts": 2}, "monitor": {"probe_tokens": 8}}
    Path("c.yaml").write_text(json.dumps(config))
    mgv(f"run sample --limit 2 --base-url {url} --config c.yaml --out r.jsonl")
    rows = rows_in("r.jsonl")
    assert [row.get("error") for row in rows] == [None] * 2
    assert all("token_entropy" in row["trace"]["cycles"][0]["attempts"][0]["signals"] for row in rows)
