"""What must hold on a GPU. Each test also runs on the CPU, so that it is known to work."""

import pytest
import torch

from benchmarks.engine import contenders, exactness, workload
from mgv_llm.backends.local.fast import attention
from mgv_llm.core.config import ModelConfig
from tests.backends.local.driving import ENGINES, TOKENIZER, ask, backend_of, run
from tests.tiny import tiny_model

CUDA = pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA"))
MPS = pytest.param("mps", marks=pytest.mark.skipif(not torch.backends.mps.is_available(), reason="needs MPS"))
CALLS = [(ask(f"What is {n} and {'so on ' * n}?"), 3 + n) for n in range(8)]


@pytest.mark.parametrize("device", ["cpu", CUDA, MPS])
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.float16], ids=str)
@pytest.mark.parametrize("engine", ENGINES)
def test_an_engine_agrees_with_generate(device, dtype, engine):
    model = tiny_model("qwen3").to(device, dtype)
    assert exactness.compare(model, TOKENIZER, ModelConfig(engine=engine), CALLS).passed


def test_the_comparison_notices_an_engine_that_is_wrong(monkeypatch):
    decode = attention.PackedAttention._decode
    monkeypatch.setattr(attention.PackedAttention, "_decode", lambda *given: decode(*given) * 0.9)
    assert not exactness.compare(tiny_model("qwen3"), TOKENIZER, ModelConfig(), CALLS).passed


@pytest.mark.parametrize("device", ["cpu", CUDA, MPS])
def test_each_contender_does_the_work_of_a_recorded_run(device):
    model = tiny_model().to(device)
    assert contenders.ours(model, TOKENIZER, ModelConfig())(CALLS) == sum(range(3, 11))
    steps = []
    model.lm_head.register_forward_hook(lambda module, given, logits: steps.append(len(logits)))
    assert contenders.stock(model, TOKENIZER, 4)(CALLS) == sum(range(3, 11))
    # The five prompts of under 64 tokens are batched apart, and a batch is as long as its longest reply.
    assert steps == [4] * 6 + [1] * 7 + [3] * 10
    assert workload.CALLS.validate_json(workload.CALLS.dump_json(CALLS)) == CALLS


@pytest.mark.parametrize("device", ["cpu", CUDA])
@pytest.mark.parametrize("engine", ENGINES)
def test_cudnn_attention_is_off_while_the_model_runs_and_only_then(device, engine):
    model, allowed = tiny_model().to(device), []
    model.model.norm.register_forward_hook(lambda *_: allowed.append(torch.backends.cuda.cudnn_sdp_enabled()))
    run(backend_of(model, engine=engine), [ask("Hi", 2)])
    assert set(allowed) == {False}
    assert torch.backends.cuda.cudnn_sdp_enabled()


@pytest.mark.parametrize("device", [CUDA])
def test_the_card_never_holds_more_than_the_share(device):
    model, room = tiny_model(num_hidden_layers=16, head_dim=256).to(device), 2**29
    backend = backend_of(model, memory_share=room / torch.cuda.mem_get_info()[0])
    before = torch.cuda.memory_allocated()
    torch.cuda.reset_peak_memory_stats()
    run(backend, [ask(f"Count from {n}", 600) for n in range(32)])  # 1.2 GiB, if all ran at once
    assert torch.cuda.max_memory_allocated() - before < 1.25 * room  # the rest is for activations
