"""What only a GPU has, written out for the CPU, so that the engine's use of it is tested."""

import torch
from torch.nn.attention import varlen
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

from mgv_llm.backends.local.fast import runner
from mgv_llm.backends.local.fast.attention import Flash, Lookup

WAYS = {"flash": (Flash, True, True), "static lookups": (Lookup, True, True), "cpu": (Lookup, False, False)}


def varlen_attn(
    query, key, value, starts, _, most, widest, *, scale, window_size, seqused_k, block_table, **more
):
    """As torch documents it, with the checks that FlashAttention's own source makes."""
    assert {each.dtype for each in (starts, seqused_k, block_table)} == {torch.int32}
    assert key.shape[1] % 256 == 0 and more == {"enable_gqa": True} and block_table.stride(-1) == 1
    return torch.ops.stand_in.paged(
        query, key, value, starts, seqused_k, block_table, scale, [*window_size, most, widest]
    )


@torch.library.custom_op(
    "stand_in::paged",
    mutates_args=(),
    schema="(Tensor q, Tensor k, Tensor v, Tensor a, Tensor b, Tensor table, float s, int[] n) -> Tensor",
)
def _paged(query, key, value, starts, lengths, table, scale, numbers):
    (left, right, most, widest), parts = numbers, []
    for own, length, pages in zip(query.split(starts.diff().tolist()), lengths.tolist(), table, strict=True):
        assert len(own) <= most and length <= widest
        group, used = query.shape[1] // key.shape[2], pages[: -(-length // key.shape[1])]
        keys, values = (x[used].flatten(0, 1)[:length].repeat_interleave(group, 1) for x in (key, value))
        behind = torch.arange(length - len(own), length)[:, None] - torch.arange(length)
        hidden = (behind > left) & (left >= 0) | (-behind > right) & (right >= 0)
        scores = (torch.einsum("qhd,khd->hqk", own, keys) * scale).masked_fill(hidden, -torch.inf)
        parts.append(torch.einsum("hqk,khd->qhd", scores.softmax(-1), values))
    return torch.cat(parts)


class Graph(TorchDispatchMode):
    """Like a CUDA graph, it replays the operators that it saw, on the same memory and scalars."""

    replays = 0

    def __init__(self):
        super().__init__()
        self.calls = []

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        self.calls.append((operator, args, kwargs or {}, operator(*args, **kwargs or {})))
        return self.calls[-1][-1]

    def replay(self):
        Graph.replays += 1
        now = {}
        for operator, args, kwargs, result in self.calls:
            args, kwargs = tree_map(lambda each, now=now: now.get(id(each), each), (args, kwargs))
            made = tree_leaves(operator(*args, **kwargs))
            now |= {
                id(old): new
                for old, new in zip(tree_leaves(result), made, strict=True)
                if torch.is_tensor(old)
            }
        self.result.copy_(now[id(self.result)])


def _capture(graphs, pool, forward, given):
    with Graph() as graph:
        graph.result = forward(given)
    return graph, given, graph.result


def run_as(monkeypatch, *ways):
    monkeypatch.setattr(runner, "ways_for", lambda device: [WAYS[way] for way in ways])
    monkeypatch.setattr(varlen, "varlen_attn", varlen_attn)
    monkeypatch.setattr(runner.Graphs, "_capture", _capture)
