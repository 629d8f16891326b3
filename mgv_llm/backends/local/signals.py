"""Logits to tokens and their signals, on the device, with one transfer to the host."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import torch

from mgv_llm.backends.rows.draws import Draw, Picked
from mgv_llm.core.protocol.requests import TOP_K

HIDDEN_SIZE = 64
# Bits in a nat. On a CPU `exp` takes three times as long as `exp2`, and far longer where it underflows.
_BITS = 1 / math.log(2)
_LEAST = -1e4  # stands in for the log of zero, whose product with zero is NaN
_BLOCK = 128  # tokens of the vocabulary
_CACHED_LOGITS = 2**18  # a CPU takes about this many at once, so that the temporaries stay in its cache


def pick(logits: torch.Tensor, draws: Sequence[Draw]) -> list[Picked]:
    """One token per row. Signals come from the raw logits in float32, whatever the draw."""
    size = logits.shape[-1]
    if size % _BLOCK:
        logits = torch.nn.functional.pad(logits, (0, -size % _BLOCK), value=-math.inf)
    k = min(TOP_K, size)
    greedy, top_logits, top_ids = _likeliest(logits, k)
    largest = top_logits[:, :1].float()
    rows = max(_CACHED_LOGITS // size // 2 * 2, 2) if logits.device.type == "cpu" else len(draws)
    scratch = largest.new_empty(2, min(rows, len(draws)), logits.shape[-1])
    spans = (slice(at, at + rows) for at in range(0, len(draws), rows))
    parts = [_survey(logits[span], largest[span], greedy[span], draws[span], scratch) for span in spans]
    tokens, total, weighted = map(torch.cat, zip(*parts, strict=True))
    chosen = torch.cat([logits.gather(1, tokens), top_logits], 1)
    logprobs = (chosen - largest - total.log()).clamp_(min=_LEAST)
    entropy = total.log() - weighted / total / _BITS
    # Token ids are exact in float32 below 2**24, far above any vocabulary.
    columns = torch.cat([tokens.float(), entropy, top_ids.clamp(max=size - 1).float(), logprobs], 1)
    return [
        Picked(int(row[0]), row[2 + k], abs(row[1]), [int(token) for token in row[2 : 2 + k]], row[3 + k :])
        for row in columns.tolist()
    ]


def _likeliest(logits: torch.Tensor, k: int) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """The greedy token, and the top k logits and ids. They lie in the k blocks with the highest peaks."""
    blocks = logits.unflatten(1, (-1, _BLOCK))
    best = blocks.amax(-1).topk(min(k, blocks.shape[1])).indices.sort().values
    ids = (best[..., None] * _BLOCK + torch.arange(_BLOCK, device=logits.device)).flatten(1)
    candidates = logits.gather(1, ids)
    values, places = candidates.topk(k)
    # Half precision makes ties common, and like `generate`, `argmax` gives them to the lowest id.
    return ids.gather(1, candidates.argmax(-1, keepdim=True)), values, ids.gather(1, places)


def _survey(
    logits: torch.Tensor,
    largest: torch.Tensor,
    greedy: torch.Tensor,
    draws: Sequence[Draw],
    scratch: torch.Tensor,
) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """What takes the whole vocabulary: the token, the sum of all weights, and of weights times their bits."""
    bits, weights = scratch[:, : len(draws)]
    torch.exp2(bits.copy_(logits).sub_(largest).mul_(_BITS).clamp_(min=_LEAST), out=weights)
    total, weighted = weights.sum(-1, keepdim=True), weights.mul_(bits).sum(-1, keepdim=True)
    return _sample(bits, greedy, draws) if any(x.temperature > 0 for x in draws) else greedy, total, weighted


def _sample(bits: torch.Tensor, greedy: torch.Tensor, draws: Sequence[Draw]) -> torch.Tensor:
    settings = torch.tensor([(d.temperature, d.top_p, d.uniform) for d in draws], device=bits.device)
    temperature, top_p, uniform = settings.split(1, dim=1)
    weights = bits.mul_(1 / temperature.clamp(min=1e-4)).exp2_()
    if any(draw.is_narrowed for draw in draws):
        weights.masked_fill_(weights < _least_kept(weights, top_p, draws), 0.0)
    # A running sum over the whole vocabulary is slow, so first the block is found, and then the token.
    blocks = weights.unflatten(1, (-1, _BLOCK))
    block, share = _reached(blocks.sum(-1), uniform)
    within, _ = _reached(blocks.gather(1, block[..., None].expand(-1, 1, _BLOCK))[:, 0], share)
    return torch.where(temperature > 0, block * _BLOCK + within, greedy)


def _reached(weights: torch.Tensor, share: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Where the running sum reaches a share of the whole, and how far into that place's own weight."""
    mass = weights.cumsum(-1)
    goal = share.clamp(1e-9, 1.0) * mass[:, -1:]
    place = torch.searchsorted(mass, goal).clamp_(max=mass.shape[-1] - 1)
    return place, 1 - ((mass.gather(1, place) - goal) / weights.gather(1, place)).nan_to_num_()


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
