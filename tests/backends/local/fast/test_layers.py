import copy

import pytest
import torch

from mgv_llm.backends.local.fast import layers

needs_fbgemm = pytest.mark.skipif(
    "fbgemm" not in torch.backends.quantized.supported_engines, reason="this build of torch has no FBGEMM"
)


def model_with(change, bias=True):
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(300, 270, bias=bias))
    model[0].weight.data = change(model[0].weight.data)
    model.device = torch.device("cpu")
    return model


def published_in_bfloat16(weight):
    return weight.bfloat16().float()


WEIGHTS = {
    "published in bfloat16": published_in_bfloat16,
    "published in float16": lambda weight: weight.half().float(),
    "published in float32": lambda weight: weight,
    "too large for float16": lambda weight: published_in_bfloat16(weight * 1e7),
    "too small for float16": lambda weight: published_in_bfloat16(weight * 1e-6),
    "stored transposed": lambda weight: published_in_bfloat16(weight).T.contiguous().T,
}


def assert_packing_changes_nothing(model):
    original, inputs = copy.deepcopy(model), torch.randn(2, 300, 7).mT
    layers.pack_linear_layers(model)
    with torch.inference_mode():
        found, expected = model(inputs), original(inputs)
    assert (found - expected).abs().max() < 1e-5 * expected.abs().max()
    assert torch.equal(model[0].weight, original[0].weight)


@pytest.mark.parametrize("bias", [True, False])
@pytest.mark.parametrize("kind", WEIGHTS)
def test_packed_layers_keep_the_precision_of_float32(kind, bias):
    assert_packing_changes_nothing(model_with(WEIGHTS[kind], bias))


@needs_fbgemm
def test_weights_that_were_published_in_16_bits_are_read_in_16_bits():
    model = model_with(published_in_bfloat16)
    layers.pack_linear_layers(model)
    assert model[0].forward.__qualname__.startswith("_fbgemm.")


def test_a_cpu_without_the_16_bit_kernel_uses_another(monkeypatch):
    def unsupported(*_):
        raise RuntimeError("Your CPU doesn't support FBGEMM.")

    monkeypatch.setattr(torch.ops.quantized, "linear_dynamic_fp16", unsupported)
    assert_packing_changes_nothing(model_with(published_in_bfloat16))


def test_nothing_is_copied_when_memory_is_short(monkeypatch):
    monkeypatch.setattr(layers, "free_bytes", lambda device: 300 * 270 * 4)
    model = model_with(published_in_bfloat16)
    layers.pack_linear_layers(model)
    assert "forward" not in vars(model[0])
