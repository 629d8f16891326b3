"""Installing the extra loses neither a store's knowledge nor an unfinished run."""

from pathlib import Path

import pytest
import torch
from transformers import AutoModelForCausalLM

from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.core.config import ModelConfig
from mgv_llm.knowledge.store import Store
from tests.backends.llama.driving import llama_on
from tests.backends.llama.tiny_gguf import save_gguf, weights_of
from tests.backends.local.driving import TOKENIZER
from tests.commands import mgv, rows_in, write  # noqa: F401
from tests.fakes import sums

RUN = "run p.jsonl --out r.jsonl --model m.gguf --device cpu --controller single --config brief.yaml"


def torch_name(path, dtype):
    model = AutoModelForCausalLM.from_pretrained(path.parent, gguf_file=path.name, dtype=dtype)
    return LocalBackend(model, TOKENIZER, ModelConfig(engine="plain"), str(path)).name


@pytest.mark.parametrize(
    ("architecture", "quantized", "tied"),
    [("llama", True, True), ("qwen2", True, False), ("qwen3", False, True)],
)
def test_both_engines_give_a_file_one_name(architecture, quantized, tied, tmp_path):
    weights = weights_of(architecture)
    if tied:
        del weights["output.weight"]
    path = save_gguf(tmp_path / "m.gguf", architecture, weights=weights, quantized=quantized)
    backend = llama_on(path)
    assert backend.name == torch_name(path, torch.bfloat16)
    assert backend.former_names == (torch_name(path, torch.float16),)


@pytest.fixture
def half_done(mgv, monkeypatch):  # noqa: F811
    """Starts a run of four problems on torch, and leaves it after two."""
    monkeypatch.delenv("MGV_BACKEND")
    Path("brief.yaml").write_text("{strategies: {step_by_step: {max_tokens: 3}}}")
    write("p.jsonl", sums(4))

    def start(architecture):
        save_gguf(Path("m.gguf"), architecture)
        mgv(f"{RUN} --limit 2 --engine torch")
        return mgv, rows_in("r.jsonl")

    return start


def test_a_run_and_its_knowledge_pass_from_torch_to_llama(half_done):
    command, before = half_done("llama")
    command(f"{RUN} --engine llama")
    assert rows_in("r.jsonl")[:2] == before
    assert Store("k.db").models() == {before[0]["model"]: 4}
    save_gguf(Path("m.gguf"), weights=weights_of(seed=1))
    assert "the results file is from m.gguf@" in command(RUN, status=2).err


def test_where_the_names_differ_the_run_goes_on_and_the_user_is_told_once(half_done):
    command, before = half_done("gemma3")
    said = command(RUN).err
    after = rows_in("r.jsonl")
    assert after[:2] == before
    assert f"the store knows {before[0]['model']}" in said
    assert Store("k.db").models() == {before[0]["model"]: 2, after[3]["model"]: 2}
    assert "the store knows" not in command(RUN).err
