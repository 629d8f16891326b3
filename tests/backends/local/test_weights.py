from types import SimpleNamespace

import pytest
import torch

from mgv_llm.backends.local.network import shallow_copy
from mgv_llm.backends.local.weights import digests_of
from mgv_llm.digest import digest
from tests.tiny import tiny_model


def with_packed_experts(wrap, seed=0):
    """As MXFP4 leaves a model: in the place of each parameter, bytes in a layout that ends in padding."""
    model = tiny_model("gpt_oss")
    experts = model.model.layers[0].mlp.experts
    data = torch.randint(256, (4, 16, 24), dtype=torch.uint8, generator=torch.Generator().manual_seed(seed))
    data[-1, -1] = 0
    del experts.down_proj
    experts.down_proj = SimpleNamespace(storage=SimpleNamespace(data=data.mT)) if wrap else data
    return model


@pytest.mark.parametrize("wrap", [False, True])
def test_weights_that_are_not_parameters_are_shared_by_a_copy_and_count_in_the_digest(wrap):
    model = with_packed_experts(wrap)
    own, copied = (each.model.layers[0].mlp.experts.down_proj for each in (model, shallow_copy(model)))
    assert copied.storage.data is own.storage.data if wrap else copied is own
    same, other = (digests_of(with_packed_experts(wrap, seed)) for seed in (0, 1))
    assert digests_of(model) == same != other


def test_an_ordinary_model_keeps_its_released_digest_whatever_a_run_leaves_in_it():
    model = tiny_model()
    released = digest([weight.flatten()[-8:].bfloat16().tolist() for weight in model.parameters()])[:8]
    model.model.rope_deltas = torch.ones(2, 1)
    model.model.layers[0].state = torch.ones(2, 3, 4)
    assert digests_of(model) == [released]


class Quantized(torch.Tensor):
    """As torchao's tensors are: a wrapper of integers and scales, which cannot even be flattened."""

    @staticmethod
    def __new__(cls, whole):
        return torch.Tensor._make_wrapper_subclass(cls, whole.shape, dtype=torch.float32)

    def __init__(self, whole):
        self.whole, self.scale = whole, torch.ones(len(whole), 1)

    def __tensor_flatten__(self):
        return ["whole", "scale"], None

    @classmethod
    def __torch_dispatch__(cls, operation, types, given=(), options=None):
        if operation is torch.ops.aten.detach.default:
            return cls(given[0].whole)
        raise NotImplementedError(operation)


def test_a_quantizers_own_class_of_tensor_counts_by_what_it_wraps():
    def digest_with(value):
        model = tiny_model()
        layer = model.model.layers[0].mlp.up_proj
        whole = torch.full(layer.weight.shape, value, dtype=torch.int8)
        layer.weight = torch.nn.Parameter(Quantized(whole), requires_grad=False)
        return digests_of(model)

    assert digest_with(3) == digest_with(3) != digest_with(4)
