"""Logits to tokens and their signals, on the device, with one transfer to the host."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import torch

from mgv_llm.core.protocol.requests import TOP_K

HIDDEN_SIZE = 64
# Bits in a nat. On a CPU `exp` takes three times as long as `exp2`, and far longer where it underflows.
_BITS = 1 / math.log(2)
_LEAST = -1e4  # stands in for the log of zero, whose product with zero is NaN
_BLOCK, _FEW, _ALL = 128, 128, 2**24  # tokens of the vocabulary
_CACHED_LOGITS = 2**18  # a CPU takes about this many at once, so that the temporaries stay in its cache


class Draw(NamedTuple):
    """How to pick one row's token. `uniform` comes from the row's own seed, so its batch does not matter."""

    temperature: float = 0.0
    top_p: float = 1.0
    uniform: float = 0.5
    top_k: int = 0  # 0 keeps every token
    forced: int = -1  # a token to take, and so to score, in place of a drawn one


@dataclass(frozen=True, slots=True)
class Picked:
    token: int
    logprob: float
    entropy: float
    top_ids: list[int]
    top_logprobs: list[float]


def pick(logits: torch.Tensor, draws: Sequence[Draw]) -> list[Picked]:
    """One token per row. Signals come from the raw logits in float32, whatever the draw."""
    settings = torch.tensor(draws, dtype=torch.float32, device=logits.device)
    return picked_from(survey(logits, settings, candidates_for(draws)).tolist())


def candidates_for(draws: Sequence[Draw]) -> int | None:
    """How many of the likeliest tokens must be ranked, in one of three sizes. None if all rows are greedy."""
    most = max((x.top_k or (x.top_p < 1) * _ALL for x in draws if x.temperature), default=None)
    return most and (_FEW if most <= _FEW else _ALL)


def survey(logits: torch.Tensor, settings: torch.Tensor, candidates: int | None) -> torch.Tensor:
    """A line of numbers for each row, which `picked_from` reads. On a GPU it never waits for the host."""
    size = logits.shape[-1]
    if size % _BLOCK:
        logits = torch.nn.functional.pad(logits, (0, -size % _BLOCK), value=-math.inf)
    greedy, top_logits, top_ids = _likeliest(logits, min(TOP_K, size))
    largest = top_logits[:, :1].float()
    rows = max(_CACHED_LOGITS // size // 2 * 2, 2) if logits.is_cpu else len(logits)
    scratch = largest.new_empty(2, min(rows, len(logits)), logits.shape[-1])
    parts = []
    for span in (slice(at, at + rows) for at in range(0, len(logits), rows)):
        bits, weights = scratch[:, : len(largest[span])]
        torch.exp2(bits.copy_(logits[span]).sub_(largest[span]).mul_(_BITS).clamp_(min=_LEAST), out=weights)
        sums = weights.sum(-1, keepdim=True), weights.mul_(bits).sum(-1, keepdim=True)
        drawn = (
            greedy[span] if candidates is None else _sample(bits, greedy[span], settings[span], candidates)
        )
        parts.append((drawn, *sums))
    tokens, total, weighted = map(torch.cat, zip(*parts, strict=True))
    tokens = tokens.where(settings[:, -1:] < 0, settings[:, -1:].long())
    chosen = torch.cat([logits.gather(1, tokens), top_logits], 1)
    logprobs = (chosen - largest - total.log()).clamp_(min=_LEAST)
    entropy = total.log() - weighted / total / _BITS
    # Token ids are exact in float32 below 2**24, far above any vocabulary.
    return torch.cat([tokens.float(), entropy, top_ids.clamp(max=size - 1).float(), logprobs], 1)


def picked_from(lines: Sequence[list[float]]) -> list[Picked]:
    k = (len(lines[0]) - 3) // 2
    return [Picked(int(x[0]), x[2 + k], abs(x[1]), [*map(int, x[2 : 2 + k])], x[3 + k :]) for x in lines]


def _likeliest(logits: torch.Tensor, k: int) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """The greedy token, and the top k logits and ids. They lie in the k blocks with the highest peaks."""
    blocks = logits.unflatten(1, (-1, _BLOCK))
    best = blocks.amax(-1).topk(min(k, blocks.shape[1])).indices.sort().values
    ids = (best[..., None] * _BLOCK + torch.arange(_BLOCK, device=logits.device)).flatten(1)
    candidates = logits.gather(1, ids)
    values, places = candidates.topk(k)
    # Half precision makes ties common, and like `generate`, `argmax` gives them to the lowest id.
    return ids.gather(1, candidates.argmax(-1, keepdim=True)), values, ids.gather(1, places)


def _sample(
    bits: torch.Tensor, greedy: torch.Tensor, settings: torch.Tensor, candidates: int
) -> torch.Tensor:
    temperature, top_p, uniform, top_k, _ = settings.split(1, dim=1)
    weights = bits.mul_(1 / temperature.clamp(min=1e-4)).exp2_()
    if candidates:
        # From here on, a top-k of 0 marks a row that needs no ranking.
        top_k = top_k.where(top_k > 0, (top_p < 1) * _ALL) * (temperature > 0)
        weights.masked_fill_(weights < _least_kept(weights, top_p, top_k, candidates), 0.0)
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


def _least_kept(weights: torch.Tensor, top_p: torch.Tensor, top_k: torch.Tensor, most: int) -> torch.Tensor:
    """The weight of each row's last candidate. As in `generate`, top-p is a share of what top-k leaves."""
    # Sorting the whole vocabulary is slow, and a CPU can see at no cost whether a few tokens were enough.
    for count in (_FEW, most) if weights.is_cpu and not ((top_k > _FEW) & (top_k < _ALL)).any() else (most,):
        ranked = weights.topk(min(count, weights.shape[-1])).values
        ranks = torch.arange(ranked.shape[-1], device=weights.device)
        mass = ranked.masked_fill_(ranks >= top_k, 0).cumsum(-1)
        whole = mass[:, -1:] if count == most else weights.sum(-1, True).where(top_k > count, mass[:, -1:])
        goal = top_p * whole
        if count == most or (mass[:, -1:] >= goal).all():
            break
    return ranked.gather(1, torch.searchsorted(mass, goal).clamp_(max=mass.shape[-1] - 1))


def project(hidden: torch.Tensor) -> torch.Tensor:
    """Each hidden state's direction in a few fixed random dimensions, small enough to store."""
    direction = torch.nn.functional.normalize(hidden.float(), dim=-1)
    return direction @ _projection(hidden.shape[-1], hidden.device)


@cache
def _projection(size: int, device: torch.device) -> torch.Tensor:
    # The legacy generator is the one whose stream numpy promises never to change; stores depend on it.
    numbers = np.random.RandomState(0).standard_normal((size, HIDDEN_SIZE))
    return torch.tensor(numbers, dtype=torch.float32, device=device)
