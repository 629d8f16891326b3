"""Texts that go through a model in one pass: padded on the left, on the model's own cache."""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch

from mgv_llm.backends.local.network import Network
from mgv_llm.backends.local.plain.caches import joined_layer, size_of

_CHECKPOINTS = 3  # of a thought: at its last pause, shortly before that, and at the pause before


@dataclass(slots=True, eq=False)
class Batch:
    """Each text is a line. All lines end together, in the last of `width` places."""

    network: Network
    lengths: list[int]
    width: int = 0
    cache: Any = None

    @classmethod
    def empty(cls, network: Network, lines: int) -> "Batch":
        return cls(network, [0] * lines)

    def read(self, texts: Sequence[Sequence[int]], keep: bool = True) -> torch.Tensor:
        """Add tokens to each line, and return its next-token logits. Only the first may differ in length."""
        network, count = self.network, max(map(len, texts))
        self.lengths = [length + len(text) for length, text in zip(self.lengths, texts, strict=True)]
        self.width += count
        starts = self.width - torch.tensor(self.lengths, device=network.device)
        positions = torch.arange(self.width, device=network.device) - starts[:, None]
        ids = [[0] * (count - len(text)) + list(text) for text in texts]
        name = next((name for name in ("cache", "past_key_values") if name in network.parameters), "")
        # A model without attention masks only the tokens it is given.
        masked = self.cache is None or hasattr(network.config, "num_attention_heads")
        inputs = {
            "input_ids": torch.tensor(ids, device=network.device),
            "attention_mask": (positions >= 0).long() if masked else None,
            "position_ids": positions[:, -count:].clamp(min=0),
            "logits_to_keep": 1,
            "use_cache": keep and bool(name),
            name: self.cache,
        }
        output = network(**{key: inputs[key] for key in network.parameters if key in inputs})
        self.cache = output.get(name) if keep else None
        return output.logits[:, -1]

    def select(self, lines: Sequence[int]) -> None:
        """Keep these lines, in this order. Most caches can do this, but their padding stays."""
        if list(lines) != list(range(len(self.lengths))):
            self.cache.reorder_cache(torch.tensor(lines, device=self.network.device))
            self.lengths = [self.lengths[line] for line in lines]

    def copy_of(self, line: int) -> "Batch":
        """One line as a batch of its own. This needs a cache whose lines can be joined."""
        length, lines = self.lengths[line], torch.tensor([line], device=self.network.device)
        made = Batch(self.network, [length], length, copy.copy(self.cache))
        made.cache.layers = [joined_layer([(layer, lines)], length) for layer in self.cache.layers]
        return made


class Checkpoints:
    """Copies of paused replies' caches. A recurrent state cannot be wound back, so a reply has a few."""

    def __init__(self) -> None:
        self._batches: dict[tuple[int, ...], Batch] = {}  # the longest unused first
        self.size = 0  # bytes

    def starts_of(self, ids: Sequence[int]) -> list[tuple[int, ...]]:
        """The texts that are held and that `ids` goes on from, the longest first."""
        likely = (text for text in self._batches if len(text) < len(ids) and text[-1] == ids[len(text) - 1])
        return sorted((text for text in likely if text == tuple(ids[: len(text)])), key=len, reverse=True)

    def get(self, text: tuple[int, ...]) -> Batch:
        self._batches[text] = self._batches.pop(text)
        return self._batches[text].copy_of(0)

    def put(self, text: tuple[int, ...], batch: Batch) -> None:
        for older in self.starts_of(text)[_CHECKPOINTS - 1 :]:
            self._drop(older)
        if text not in self._batches:
            self._batches[text] = batch
            self.size += size_of(batch.cache)

    def trim(self, room: float) -> None:
        while self._batches and self.size > room:
            self._drop(next(iter(self._batches)))

    def _drop(self, text: tuple[int, ...]) -> None:
        self.size -= size_of(self._batches.pop(text).cache)


Seat = tuple[Batch, int]  # a line of a batch


def regroup(groups: Sequence[Sequence[Seat]]) -> list[Batch]:
    """A batch for each group of lines, no wider than its longest. The batches drawn on are used up."""
    batches, making = [], []
    for group in groups:
        first = group[0][0]
        if list(group) == [(first, line) for line in range(len(first.lengths))]:
            batches.append(first)
            continue
        lengths = [batch.lengths[line] for batch, line in group]
        batches.append(Batch(first.network, lengths, max(lengths), copy.copy(first.cache)))
        batches[-1].cache.layers = []
        runs = itertools.groupby(group, key=lambda seat: seat[0])
        device = first.network.device
        parts = [(batch, torch.tensor([line for _, line in run], device=device)) for batch, run in runs]
        making.append((batches[-1], parts))
    spent = {batch for group in groups for batch, _ in group} - set(batches)
    # A layer at a time, each freed once it is copied, so that no cache is ever held twice.
    for index in range(len(groups[0][0][0].cache.layers) if making else 0):
        for made, parts in making:
            layers = [(batch.cache.layers[index], lines) for batch, lines in parts]
            made.cache.layers.append(joined_layer(layers, made.width))
        for batch in spent:
            batch.cache.layers[index] = None
    return batches
