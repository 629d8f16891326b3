"""Logits to tokens and their signals, on the device, with one transfer to the host."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import torch

from mgv_llm.backends.rows.draws import Draw, Picked
from mgv_llm.protocol.requests import TOP_K

HIDDEN_SIZE = 64
# Bits in a nat. On a CPU `exp` takes three times as long as `exp2`, and far longer where it underflows.
_BITS = 1 / math.log(2)
_LEAST = -1e4  # stands in for the log of zero, whose product with zero is NaN
_CACHED_LOGITS = 2**18  # a CPU takes about this many at once, so that the temporaries stay in its cache


def pick(logits: torch.Tensor, draws: Sequence[Draw]) -> list[Picked]:
    """One token per row. Signals come from the raw logits in float32, whatever the draw."""
    rows = max(_CACHED_LOGITS // logits.shape[-1] // 2 * 2, 2) if logits.device.type == "cpu" else len(draws)
    parts = [_columns(logits[at : at + rows], draws[at : at + rows]) for at in range(0, len(draws), rows)]
    k = min(TOP_K, logits.shape[-1])
    return [
        Picked(int(row[0]), row[1], abs(row[2]), [int(token) for token in row[3 : 3 + k]], row[3 + k :])
        for row in torch.cat(parts).tolist()
    ]


def _columns(logits: torch.Tensor, draws: Sequence[Draw]) -> torch.Tensor:
    logprobs = torch.log_softmax(logits, -1, dtype=torch.float32).clamp_(min=_LEAST)
    top_logprobs, top_ids = logprobs.topk(min(TOP_K, logprobs.shape[-1]))
    scratch = logprobs.mul(_BITS).exp2_()
    entropy = -scratch.mul_(logprobs).sum(-1, keepdim=True)
    tokens = top_ids[:, :1]
    if any(draw.temperature > 0 for draw in draws):
        tokens = _sample(torch.sub(logprobs, top_logprobs[:, :1], out=scratch), tokens, draws)
    # Token ids are exact in float32 below 2**24, far above any vocabulary.
    return torch.cat([tokens.float(), logprobs.gather(1, tokens), entropy, top_ids.float(), top_logprobs], 1)


def _sample(shifted: torch.Tensor, greedy: torch.Tensor, draws: Sequence[Draw]) -> torch.Tensor:
    settings = torch.tensor([(d.temperature, d.top_p, d.uniform) for d in draws], device=shifted.device)
    temperature, top_p, uniform = settings.split(1, dim=1)
    weights = shifted.mul_(_BITS / temperature.clamp(min=1e-4)).exp2_()
    if any(draw.is_narrowed for draw in draws):
        weights.masked_fill_(weights < _least_kept(weights, top_p, draws), 0.0)
    mass = weights.cumsum_(-1)
    sampled = torch.searchsorted(mass, uniform.clamp(min=1e-9) * mass[:, -1:]).clamp_(max=mass.shape[-1] - 1)
    return torch.where(temperature > 0, sampled, greedy)


def _least_kept(weights: torch.Tensor, top_p: torch.Tensor, draws: Sequence[Draw]) -> torch.Tensor:
    """The weight of each row's last candidate. As in `generate`, top-p is a share of what top-k leaves."""
    size = weights.shape[-1]
    limits = [min(draw.top_k or size, size) if draw.is_narrowed else 0 for draw in draws]
    ranked = weights.topk(max(limits)).values  # where every row has a top-k, nothing large is sorted
    top_k = torch.tensor(limits, device=weights.device)[:, None]
    mass = ranked.masked_fill_(torch.arange(max(limits), device=weights.device) >= top_k, 0.0).cumsum(-1)
    last = torch.searchsorted(mass, top_p * mass[:, -1:]).clamp_(max=mass.shape[-1] - 1)
    return ranked.gather(1, last)


def logprobs_of(logits: torch.Tensor, targets: Sequence[int]) -> list[float]:
    """The log-probability of each row's target token."""
    index = torch.tensor(targets, device=logits.device)[:, None]
    logprobs = torch.log_softmax(logits, -1, dtype=torch.float32)
    return logprobs.gather(1, index)[:, 0].clamp_(min=_LEAST).tolist()


def project(hidden: torch.Tensor) -> tuple[float, ...]:
    """A hidden state's direction in a few fixed random dimensions, small enough to store."""
    vector = hidden.float().cpu().numpy()
    return tuple((vector / np.linalg.norm(vector) @ _projection(len(vector))).round(4).tolist())


@cache
def _projection(size: int) -> np.ndarray:
    # The legacy generator is the one whose stream numpy promises never to change; stores depend on it.
    return np.random.RandomState(0).standard_normal((size, HIDDEN_SIZE))
