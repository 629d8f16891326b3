"""The operators and copies of one decoding step, counted on torch's meta device. Nothing is timed."""

from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from transformers import AutoConfig, AutoModelForCausalLM, DynamicCache

from mgv_llm.backends.local.fast import attention, layers
from mgv_llm.backends.local.fast.attention import Kernel, Span
from mgv_llm.backends.local.fast.pool import Pool
from mgv_llm.backends.local.fast.runner import Runner
from mgv_llm.backends.local.memory import MemoryShare
from mgv_llm.backends.local.network import Network, shallow_copy
from mgv_llm.backends.local.signals import Draw


@dataclass(slots=True)
class Counts:
    operators: int = 0  # that compute on the device; views and allocations are left out
    attention_calls: int = 0  # of them, fused attention
    uploads: int = 0
    blocking_uploads: int = 0
    copies_to_host: int = 0


class _Counter(TorchDispatchMode):
    """Under inference mode it sees norms and attention whole, as the single kernels that they are on CUDA."""

    def __init__(self) -> None:
        super().__init__()
        self.counts = Counts()

    def __torch_dispatch__(self, operator: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        given = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
        places = [each.type for each in tree_leaves((args, kwargs)) if isinstance(each, torch.device)]
        if any(each.is_meta for each in given) and "cpu" in places:
            self.counts.copies_to_host += 1
            return torch.zeros(args[0].shape, dtype=args[0].dtype)
        made = operator(*args, **kwargs)
        results = [each for each in tree_leaves(made) if isinstance(each, torch.Tensor) and each.is_meta]
        if results and any(each.is_cpu and each.ndim for each in given):
            self.counts.uploads += 1
            self.counts.blocking_uploads += not any(each is True for each in (*args, *kwargs.values()))
        elif results and "empty" not in operator.name():
            is_view = any(results[0].untyped_storage() is each.untyped_storage() for each in given)
            self.counts.operators += operator._schema.is_mutable or not is_view
            self.counts.attention_calls += "attn" in operator.name() or "attention" in operator.name()
        return made


def meta_model(**sizes: Any) -> Any:
    with torch.device("meta"):
        return AutoModelForCausalLM.from_config(
            AutoConfig.for_model("qwen3", **sizes), dtype=torch.bfloat16
        ).eval()


@torch.inference_mode()
def of_our_step(model: Any, kernel: Kernel, rows: int) -> Counts:
    """With sampling and all signals. On CUDA the operators are launched together, as one graph."""
    model = shallow_copy(model)
    model.config._attn_implementation = attention.NAME
    with patch.object(torch, "allclose", return_value=True):  # there are no values to compare
        layers.fuse_norms(model)
    network = Network(model)
    network.device = model.device  # it takes a model on the meta device for an offloaded one
    runner = Runner(network, kernel, static=True, graphs=False)
    pool, lengths = Pool(runner.layout, MemoryShare(model.device, None), 0), range(200, 4200, 4000 // rows)
    lanes = [Span([0], length, [0] * pool.pages_for(length + 1)) for length in lengths[:rows]]
    for _ in range(2):  # the first also uploads constants
        with _Counter() as counter:
            runner.run(pool, [], lanes, [Draw(0.6, 0.95, top_k=20)] * rows)
    return counter.counts


@torch.inference_mode()
def of_a_forward_pass(model: Any, rows: int) -> Counts:
    """What `model.generate` runs for each token, before it samples."""
    ids, cache = torch.zeros(rows, 1, dtype=torch.long, device="meta"), DynamicCache(config=model.config)
    for _ in range(2):
        with _Counter() as counter:
            model(ids, cache=cache)
    return counter.counts
