import importlib.metadata
import sys
from pathlib import Path

import pytest

from mgv_llm.backends.llama import choice
from mgv_llm.backends.llama.choice import runs_on_llama
from mgv_llm.core.config import ModelConfig
from mgv_llm.errors import MGVError


@pytest.fixture(autouse=True)
def _nothing_said_and_no_gpu(monkeypatch):
    monkeypatch.setattr(choice, "_notices", choice.Notices())
    monkeypatch.setattr(choice, "find_gpus", list)
    monkeypatch.setattr(choice.shutil, "which", lambda _: None)


def absent(name):
    raise importlib.metadata.PackageNotFoundError(name)


@pytest.mark.parametrize(
    ("settings", "on_llama", "said"),
    [
        ({}, True, ""),
        ({"engine": "torch"}, False, ""),
        ({"engine": "plain"}, False, ""),
        ({"dtype": "float32"}, False, "a dtype or a device map is set"),
        ({"dtype": "float32", "engine": "llama"}, True, ""),
        ({"device": "cuda"}, False, "finds no GPU"),
    ],
)
def test_a_gguf_file_stays_quantized_unless_the_settings_need_torch(settings, on_llama, said, tiny, caplog):
    assert runs_on_llama(tiny, ModelConfig(**settings)) == on_llama
    assert said in caplog.text
    assert bool(said) == bool(caplog.text)


def test_the_owner_of_a_gpu_is_told_that_the_cpu_build_leaves_it_idle(tiny, monkeypatch, caplog):
    monkeypatch.setattr(choice.shutil, "which", lambda name: name)
    assert runs_on_llama(tiny, ModelConfig())
    assert "runs on the CPU; install the CUDA build" in caplog.text


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ((importlib.metadata, "version", absent), "pip install 'mgv-llm"),
        ((importlib.metadata, "version", lambda _: "0.2.0"), "not 0.2.0"),
        ((sys, "platform", "win32"), "WSL"),
    ],
)
def test_without_a_usable_extra_torch_runs_and_says_so_once(change, advice, tiny, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr(*change)
        assert [runs_on_llama(tiny, ModelConfig()) for _ in range(2)] == [False, False]
        with pytest.raises(MGVError, match=advice):
            runs_on_llama(tiny, ModelConfig(engine="llama"))
    (said,) = caplog.messages
    assert "it would stay quantized" in said
    assert advice in said


def test_other_models_run_on_torch():
    assert not runs_on_llama(Path("org/model"), ModelConfig())
    with pytest.raises(MGVError, match=r"only \.gguf files"):
        runs_on_llama(Path("org/model"), ModelConfig(engine="llama"))
