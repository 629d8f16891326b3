"""The ways in which the engine runs on a GPU, with stand-ins for FlashAttention and for CUDA graphs."""

import pytest
import torch
from torch.nn.attention import varlen

from mgv_llm.backends.local.fast import layers, runner
from mgv_llm.backends.local.fast.attention import Lookup
from tests.backends.local import gpu_stand_ins as gpu
from tests.backends.local.driving import ask, assert_greedy, backend_of, model_of, run
from tests.tiny import tiny_model

pytestmark = pytest.mark.filterwarnings("error")
LONG = "Think it through, and then think it through again. " * 4
# The first crosses a page as it writes, the second shares its start, and the last has a short tail to read.
REQUESTS = [ask("Count", 24, LONG + "Go on. "), ask("Why? " * 14, 9, LONG), ask("Hi", 14), ask("Hi there", 3)]


@pytest.mark.parametrize("name", ["gpt2", "gemma3_text"])
@pytest.mark.parametrize("way", ["flash", "static lookups"])
def test_replies_scores_and_samples_are_those_of_the_model(way, name, monkeypatch):
    others = [ask("2 + 2", 0, score="2 + 2", hidden=True), ask("So", 9, temperature=0.8, top_p=0.9)]
    scored, sampled = run(backend_of(model_of(name), engine="plain"), others)
    gpu.run_as(monkeypatch, way)
    backend = backend_of(model_of(name), batch_size=3)
    monkeypatch.setattr(gpu.Graph, "replays", 0)
    *replies, score, sample = run(backend, REQUESTS + others)
    assert_greedy(model_of(name), REQUESTS, replies)
    assert gpu.Graph.replays > 10 and sample.text == sampled.text
    assert [*score.scored, *score.hidden] == pytest.approx([*scored.scored, *scored.hidden], abs=1e-3)


def test_graphs_are_captured_again_when_the_pool_has_moved(monkeypatch):
    gpu.run_as(monkeypatch, "static lookups")
    backend, requests = backend_of(), [ask("Hi", 6)]
    run(backend, requests)
    size = backend.engine._pool.size
    run(backend, [ask("x" * 1000, 1)])
    assert backend.engine._pool.size > size
    requests = [ask("Another, which is read in a pass of its own, into the new pool", 6), ask("Ho", 6)]
    assert_greedy(model_of("llama"), requests, [run(backend, [each])[0] for each in requests])


def without_window(*given, window_size, **options):
    return gpu.varlen_attn(*given, window_size=(-1, window_size[1]), **options)


def first_page_only(*given, block_table, **options):
    return gpu.varlen_attn(*given, block_table=block_table[:, :1].expand_as(block_table).clone(), **options)


@pytest.mark.parametrize("kernel", [None, without_window, first_page_only])
def test_a_kernel_that_is_missing_or_wrong_is_found_at_the_start_and_not_used(kernel, monkeypatch):
    gpu.run_as(monkeypatch, "flash", "cpu")
    monkeypatch.setattr(varlen, "varlen_attn", kernel)
    assert backend_of(model_of("gemma3_text")).engine._runner._kernel is Lookup


def test_a_graph_that_replays_stale_inputs_is_found_at_the_start_and_not_used(monkeypatch):
    gpu.run_as(monkeypatch, "static lookups", "cpu")
    assert backend_of().engine._runner.means == ", with CUDA graphs"

    def capture(graphs, pool, forward, given):
        graph, _, result = gpu._capture(graphs, pool, forward, given)
        return graph, given.clone(), result

    monkeypatch.setattr(runner.Graphs, "_capture", capture)
    assert backend_of().engine._runner.means == ""


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16], ids=str)
@pytest.mark.parametrize(("name", "fused"), [("qwen3", 9), ("gemma3_text", 0), ("gpt2", 0)])
def test_only_the_norms_that_torch_computes_alike_are_fused(name, fused, dtype):
    model, ids = tiny_model(name).to(dtype), torch.arange(9)[None]
    expected = model(ids).logits
    layers.fuse_norms(model)
    assert sum("forward" in vars(module) for module in model.modules()) == fused
    torch.testing.assert_close(model(ids).logits, expected, atol=0.1 if dtype.itemsize < 4 else 1e-5, rtol=0)
