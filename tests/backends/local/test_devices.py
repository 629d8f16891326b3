"""What must hold on a GPU. Each test also runs on the CPU, so that it is known to work."""

import json
from dataclasses import replace

import pytest
import torch

from benchmarks import gpu
from benchmarks.engine import contenders, counts, exactness, memory, thoughts, workload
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
    assert exactness.compare(model, TOKENIZER, ModelConfig(engine=engine), CALLS[::3]).passed


def test_the_comparison_notices_an_engine_that_is_wrong(monkeypatch):
    decode, model = attention.Lookup._decode, tiny_model("qwen3")

    def wrong_in_a_crowd(kernel, query, *rest):  # which the check at start-up does not meet
        return decode(kernel, query, *rest) * (0.9 if len(query) > 2 else 1)

    monkeypatch.setattr(attention.Lookup, "_decode", wrong_in_a_crowd)
    assert not exactness.compare(model, TOKENIZER, ModelConfig(), CALLS[::3]).passed
    assert not exactness.on_own_text(backend_of(model), model, [request for request, _ in CALLS]).passed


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


@pytest.mark.parametrize("device", [CUDA])
def test_a_modern_gpu_takes_flash_attention_and_graphs(device):
    if torch.cuda.get_device_capability() < (8, 0) or torch.__version__ < "2.12":
        pytest.skip("needs Ampere and torch 2.12")
    model = tiny_model("qwen3", head_dim=64).to(device, torch.bfloat16)
    assert backend_of(model).engine._runner.means == ", with FlashAttention and CUDA graphs"


def test_the_gpu_benchmark_runs_at_toy_size(tmp_path, capsys):
    gpu.main(["--toy", "--no-vllm", "--out", str(tmp_path / "out.json")])
    found = json.loads((tmp_path / "out.json").read_text())
    assert found["exactness"]["largest_gap"] < found["exactness"]["allowed_gap"]
    assert {name: own[0]["tokens"] for name, own in found["engines"].items()} == dict.fromkeys(
        ("mgv", "model.generate", "continuous batching"), 3 * 40
    )
    assert "tokens a second" in capsys.readouterr().out


@pytest.mark.parametrize("kernel", [attention.Flash, attention.Lookup])
def test_a_decoding_step_on_a_gpu_copies_once_each_way_and_never_waits_to_upload(kernel):
    found = counts.of_our_step(counts.meta_model(**gpu.TOY), kernel, rows=5)
    assert (found.copies_to_host, found.uploads, found.blocking_uploads) == (1, 1, 0)
    assert found.attention_calls == (2 if kernel is attention.Flash else 0)


@pytest.mark.parametrize(("card", "fits"), [(8.3, False), (10, True)])
def test_probed_thoughts_stay_within_the_share_and_are_read_again_only_if_it_is_full(card, fits):
    work = thoughts.Work(6, 500, 100, 64)
    outcome = memory.simulate(card, work, replace(memory.LAYOUT, width=48 * 128, layers=3))
    assert outcome.peak_gib <= outcome.room_gib and outcome.most_rows > 1
    assert (outcome.read_again == 0 and outcome.most_rows == 6) == fits
