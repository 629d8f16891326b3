"""Which engine or server runs a model, with a stand-in for the `vllm` command."""

import importlib.util
import json
import os
import sys
from pathlib import Path

import pytest

from mgv_llm.backends import opening
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Sampling
from mgv_llm.errors import MGVError
from tests.backends.remote.conftest import clock, serve  # noqa: F401
from tests.commands import mgv, rows_in, write  # noqa: F401
from tests.fakes import sums
from tests.tiny import CHAT, save_tiny

VLLM = """#!{python}
import json, os, sys, threading
from http.server import ThreadingHTTPServer
sys.path.insert(0, {root!r})
from tests.backends.remote import quirky_server
given = dict(zip(sys.argv, sys.argv[1:]))
if "--fail" in sys.argv:
    sys.exit("ValueError: no memory for the cache" + "\\n  a frame" * 30)
json.dump([sys.argv, os.environ["CUDA_VISIBLE_DEVICES"]], open("started.json", "w"))
bind = ThreadingHTTPServer.__init__
ThreadingHTTPServer.__init__ = lambda self, _, how: bind(self, (given["--host"], int(given["--port"])), how)
listing = quirky_server.Handler.do_GET
quirky_server.Handler.do_GET = lambda self: self.send(200, "") if self.path == "/health" else listing(self)
quirky_server.Server(models=(given["--served-model-name"],), key=os.environ["VLLM_API_KEY"])
threading.Event().wait()
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A model, on a machine that seems to have CUDA and vLLM."""
    monkeypatch.chdir(tmp_path)
    for name in ("vllm", "nvidia-smi"):
        Path(name).write_text(VLLM.format(python=sys.executable, root=str(Path(__file__).parents[3])))
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5")
    return Path(save_tiny(tmp_path / "model", "llama", CHAT))


def test_vllm_gets_the_options_and_its_model_has_the_name_that_torch_gives(folder):
    (folder / "generation_config.json").write_text('{"do_sample": true, "temperature": 0.6, "top_k": 20}')
    options = {"data_parallel_size": 2, "enforce-eager": True, "hf_overrides": {"a": 1}}
    config = load_config({"model": {"device": "cuda:1", "options": options}})
    backend = opening.open_backend(str(folder), config, for_file=True)
    backend.close()
    words, gpu = json.loads(Path("started.json").read_text())
    assert " ".join(words).endswith('--data-parallel-size 2 --enforce-eager --hf-overrides {"a": 1}')
    assert (gpu, backend.capacity, backend.abilities.sampling) == ("5", 192, Sampling(0.6, 1.0, 20))
    assert backend.name == opening.open_backend(str(folder), load_config({"model": {"device": "cpu"}})).name


def test_a_vllm_that_fails_shows_the_cause_and_by_default_torch_takes_over(folder, caplog):
    Path("vllm").write_text(Path("vllm").read_text().replace('"--fail" in sys.argv', "True"))
    with pytest.raises(MGVError, match="ValueError: no memory for the cache"):
        opening.open_backend(str(folder), load_config({"model": {"engine": "vllm"}}))
    assert opening.open_backend(str(folder), load_config(), for_file=True).abilities.hidden
    assert "no memory for the cache" in caplog.text


@pytest.mark.parametrize(
    ("name", "config", "for_file", "engine"),
    [
        ("model", {}, True, "vllm"),
        ("model", {}, False, None),
        ("model", {"model": {"device": "cpu"}}, True, None),
        ("model", {"escalation": {"model": "big"}}, True, None),
        ("an adapter", {}, True, None),
        ("m.gguf", {}, True, "llama"),
        ("m.gguf", {"model": {"engine": "torch"}}, True, None),
        ("m.gguf", {"model": {"dtype": "float32"}}, True, None),
    ],
)
def test_the_engine_suits_the_model_and_the_work(folder, monkeypatch, name, config, for_file, engine):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: True)
    assert opening._server_for(Path(name), load_config(config), for_file) == engine


def test_without_the_extra_torch_expands_a_file_and_says_so(monkeypatch, caplog):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    assert opening._server_for(Path("m.gguf"), load_config(), False) is None
    assert "pip install" in caplog.text and "xllamacpp" in caplog.text
    with pytest.raises(MGVError, match="xllamacpp"):
        opening._server_for(Path("m.gguf"), load_config({"model": {"engine": "llama"}}), False)


@pytest.mark.parametrize(
    ("given", "config", "expected"),
    [
        ((None, None), {}, (None, "http://usual")),
        (("Qwen/Qwen3-4B", None), {}, ("Qwen/Qwen3-4B", "http://usual")),
        (("Qwen/Qwen3-4B", "local"), {}, ("Qwen/Qwen3-4B", None)),
        (("Qwen/Qwen3-4B", None), {"model": {"device": "cuda"}}, ("Qwen/Qwen3-4B", None)),
        (("Qwen/Qwen3-4B-GGUF:Q4_K_M", None), {}, ("Qwen/Qwen3-4B-GGUF:Q4_K_M", None)),
        (("demo", None), {}, ("demo", None)),
        (("./mistyped", None), {}, ("./mistyped", None)),
        ((None, None), {"model": {"name": "a"}, "server": {"url": "http://a"}}, ("a", "http://a")),
        (("b", "http://b"), {"model": {"name": "a"}, "server": {"url": "http://a"}}, ("b", "http://b")),
    ],
)
def test_flags_come_before_the_config_and_that_before_the_environment(monkeypatch, given, config, expected):
    monkeypatch.setenv("OPENAI_BASE_URL", "http://usual")
    assert opening.model_and_server(*given, load_config(config)) == expected


def test_a_run_that_a_config_began_goes_on_with_flags(mgv, serve, monkeypatch):  # noqa: F811
    url = serve(models=("a", "b")).url
    monkeypatch.delenv("MGV_BACKEND")
    monkeypatch.delenv("OPENAI_BASE_URL")
    write("p.jsonl", sums(2))
    Path("c.yaml").write_text(f"model: {{name: b}}\nserver: {{url: '{url}'}}")
    mgv("run p.jsonl --out r.jsonl --controller single --config c.yaml --limit 1")
    mgv(f"run p.jsonl --out r.jsonl --controller single --model b --base-url {url}")
    assert [row["model"][:2] for row in rows_in("r.jsonl")] == ["b@"] * 2
