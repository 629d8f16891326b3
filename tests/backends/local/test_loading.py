import json
from pathlib import Path
from unittest.mock import Mock

import pytest
import torch

from mgv_llm.backends.local import loading
from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.backends.local.loading import load
from mgv_llm.config import ModelConfig
from mgv_llm.errors import MGVError
from tests.backends.local.driving import TOKENIZER, ask, assert_greedy, model_of, run
from tests.tiny import save_tiny, tiny_model

CPU = ModelConfig(device="cpu", dtype="float32")
REQUESTS = [ask("Hi"), ask("What is 2 + 2?")]


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(
    "device_map",
    [
        {"model": "cpu", "lm_head": "cpu"},
        {"model.embed_tokens": "disk", "lm_head": "disk", "model.layers.0": "disk", "model.layers.1": "cpu"}
        | {"model.norm": "cpu", "model.rotary_emb": "cpu"},
    ],
)
def test_a_folder_is_the_same_model_wherever_it_is_placed(tmp_path, device_map, tied):
    name, model = save_tiny(tmp_path, tie_word_embeddings=tied), model_of(tie_word_embeddings=tied)
    loaded, tokenizer = load(name, ModelConfig(dtype="float32", device_map=device_map))
    assert any(weight.is_meta for weight in loaded.parameters()) == ("disk" in device_map.values())
    backend = LocalBackend(loaded, tokenizer, CPU, name)
    assert_greedy(model, REQUESTS, run(backend, REQUESTS))
    assert backend.name == LocalBackend(model, TOKENIZER, CPU, name).name


@pytest.mark.parametrize(
    ("hardware", "rank", "settings", "placement", "dtype"),
    [
        ("cuda bf16 mps", None, {}, "auto", torch.bfloat16),
        ("cuda", None, {}, "auto", torch.float16),
        ("cuda bf16", "3", {}, "cuda:1", torch.bfloat16),
        ("cuda bf16", None, {"device": "cuda", "dtype": "float32"}, "cuda", torch.float32),
        ("cuda bf16", None, {"device": "cpu"}, "cpu", torch.float32),
        ("cuda bf16", None, {"device_map": "balanced"}, "balanced", torch.bfloat16),
        ("mps", None, {}, "mps", torch.bfloat16),
        ("avx512", None, {}, "cpu", torch.bfloat16),
        ("", None, {}, "cpu", torch.float32),
    ],
)
def test_device_and_dtype_follow_the_hardware(monkeypatch, hardware, rank, settings, placement, dtype):
    for owner, probe, feature in [
        (torch.cuda, "is_available", "cuda"),
        (torch.cuda, "is_bf16_supported", "bf16"),
        (torch.backends.mps, "is_available", "mps"),
        (torch.cpu, "_is_avx512_bf16_supported", "avx512"),
        (torch.cpu, "_is_amx_tile_supported", "amx"),
    ]:
        monkeypatch.setattr(owner, probe, Mock(return_value=feature in hardware))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(loading.os, "environ", {"LOCAL_RANK": rank} if rank else {})
    loader = Mock(return_value=("model", {"missing_keys": []}))
    monkeypatch.setattr(loading, "AutoModelForCausalLM", Mock(from_pretrained=loader))
    monkeypatch.setattr(loading, "AutoTokenizer", Mock(from_pretrained=Mock(return_value=TOKENIZER)))
    load("org/model", ModelConfig(**settings))
    assert (loader.call_args.kwargs["device_map"], loader.call_args.kwargs["dtype"]) == (placement, dtype)


def test_a_models_own_code_is_not_run_by_default(tmp_path):
    config = Path(save_tiny(tmp_path), "config.json")
    classes = {"AutoConfig": "own.Config", "AutoModelForCausalLM": "own.Model"}
    config.write_text(json.dumps(json.loads(config.read_text()) | {"model_type": "own", "auto_map": classes}))
    (tmp_path / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    with pytest.raises(MGVError, match="--trust-remote-code"):
        load(str(tmp_path), CPU)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["./absent", "absent.gguf", "~/absent/model"])
def test_a_missing_path_is_named(name):
    with pytest.raises(MGVError, match=f"'{name}': there is no such file"):
        load(name, CPU)


def test_a_folder_or_file_that_is_no_model_is_refused(tmp_path):
    (tmp_path / "bad.gguf").write_text("not a model")
    for path in (tmp_path, tmp_path / "bad.gguf"):
        with pytest.raises(MGVError, match="cannot load the model"):
            load(str(path), CPU)


@pytest.mark.parametrize("architecture", ["llama", "gpt2", "qwen2"])
def test_a_folder_without_a_tokenizer_is_refused(tmp_path, architecture):
    tiny_model(architecture).save_pretrained(tmp_path)
    with pytest.raises(MGVError, match="tokenizer"):
        load(str(tmp_path), CPU)


def test_an_unknown_device_is_named(tmp_path):
    with pytest.raises(MGVError, match="on abacus"):
        load(save_tiny(tmp_path), ModelConfig(device="abacus"))
