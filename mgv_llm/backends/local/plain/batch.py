"""Texts that go through a model in one pass, padded on the left, and how lines change their batch."""

import copy
import itertools
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import torch
from torch.nn.utils.rnn import pad_sequence
from transformers import EncoderDecoderCache
from transformers.modeling_outputs import BaseModelOutput

from mgv_llm.backends.local.network import Network
from mgv_llm.backends.local.weights import tensors_in

# Subclasses hold more, laid out in ways of their own, so only these very classes are taken apart.
_KNOWN_LAYERS = {
    "DummyLayer",
    "DynamicLayer",
    "DynamicSlidingWindowLayer",
    "LinearAttentionLayer",
    "LinearAttentionAndFullAttentionLayer",
    "LinearAttentionAndSlidingWindowAttentionLayer",
}


class Batch:
    """Each text is a line, on the model's own cache. All lines end together, in the last of `width` places.

    `sources` has the encoder's output for each line, or None for each if the model has no encoder.
    """

    def __init__(self, network: Network, sources: list[Any]) -> None:
        self.network, self.sources = network, sources
        self.lengths, self.width = [0] * len(sources), 0
        self.cache: Any = None

    @property
    def caches(self) -> list[Any]:
        """The cache of the lines, and after it that of their sources, if they have any."""
        if isinstance(self.cache, EncoderDecoderCache):
            return [self.cache.self_attention_cache, self.cache.cross_attention_cache]
        return [self.cache]

    @property
    def is_known(self) -> bool:
        """Whether all that its cache holds is in layers that can be taken apart by line."""
        return all(
            type(cache).__name__ == "DynamicCache"
            and {type(layer).__name__ for layer in cache.layers} <= _KNOWN_LAYERS
            and not list(tensors_in(vars(cache) | {"layers": None}))
            for cache in self.caches
        )

    def read(self, texts: Sequence[Sequence[int]], keep: bool = True) -> torch.Tensor:
        """Add tokens to each line, and return its next-token logits. Only the first may differ in length."""
        network, count = self.network, max(map(len, texts))
        self.lengths = [length + len(text) for length, text in zip(self.lengths, texts, strict=True)]
        self.width += count
        starts = self.width - torch.tensor(self.lengths, device=network.device)
        positions = torch.arange(self.width, device=network.device) - starts[:, None]
        ids = torch.tensor([[0] * (count - len(text)) + list(text) for text in texts], device=network.device)
        mask = (positions >= 0).long()
        if network.has_encoder:
            inputs = {"decoder_input_ids": ids, "decoder_attention_mask": mask, **self._source_inputs}
        else:
            inputs = {"input_ids": ids, "position_ids": positions[:, -count:].clamp(min=0)}
            # A model without attention masks only the tokens it is given.
            if self.cache is None or hasattr(network.config, "num_attention_heads"):
                inputs["attention_mask"] = mask
        name = next((name for name in ("cache", "past_key_values") if name in network.parameters), "")
        inputs |= {"logits_to_keep": 1, "use_cache": keep and bool(name), name: self.cache}
        output = network(**{key: value for key, value in inputs.items() if key in network.parameters})
        self.cache = output.get(name) if keep else None
        return output.logits[:, -1]

    def copy_of(self, line: int) -> "Batch":
        """One line as a batch of its own."""
        return _copies([[(self, line)]], spent=())[0]

    @cached_property
    def _source_inputs(self) -> dict[str, Any]:
        masks = [source.new_ones(len(source), dtype=torch.long) for source in self.sources]
        states, mask = (pad_sequence(x, batch_first=True, padding_side="left") for x in (self.sources, masks))
        return {"encoder_outputs": BaseModelOutput(last_hidden_state=states), "attention_mask": mask}


Line = tuple[Batch, int]


def regroup(groups: Sequence[Sequence[Line]]) -> list[Batch]:
    """A batch for each group of lines, no wider than its longest. The batches drawn on are used up."""
    changed = [group for group in groups if not _is_whole_batch(group)]
    kept = {group[0][0] for group in groups if _is_whole_batch(group)}
    made = _copies(changed, {batch for group in changed for batch, _ in group} - kept) if changed else []
    return [group[0][0] if _is_whole_batch(group) else made.pop(0) for group in groups]


def _is_whole_batch(group: Sequence[Line]) -> bool:
    batch = group[0][0]
    return list(group) == [(batch, line) for line in range(len(batch.lengths))]


def _copies(groups: Sequence[Sequence[Line]], spent: Collection[Batch]) -> list[Batch]:
    """Copies a layer at a time, and then frees it in the spent batches, so that no cache is held twice."""
    first = groups[0][0][0]
    made: dict[Batch, list[tuple[Batch, torch.Tensor]]] = {}
    for group in groups:
        batch = Batch(first.network, [old.sources[line] for old, line in group])
        batch.lengths = [old.lengths[line] for old, line in group]
        batch.width = max(batch.lengths)
        batch.cache = copy.deepcopy(first.cache, {id(x): x for cache in first.caches for x in cache.layers})
        runs = itertools.groupby(group, key=lambda line: line[0])
        made[batch] = [
            (old, torch.tensor([x for _, x in run], device=old.network.device)) for old, run in runs
        ]
    for side, cache in enumerate(first.caches):
        for index in range(len(cache.layers)):
            for batch, parts in made.items():
                layers = [(old.caches[side].layers[index], lines) for old, lines in parts]
                width = max(map(len, batch.sources)) if side else batch.width
                batch.caches[side].layers[index] = _joined_layer(layers, width)
            for old in spent:
                old.caches[side].layers[index] = None
    return list(made)


def _joined_layer(parts: Sequence[tuple[Any, torch.Tensor]], width: int) -> Any:
    """One layer from the given lines of each of several. They end together, in the last of `width` places."""
    first = parts[0][0]
    layer = copy.copy(first)
    vars(layer).update({name: dict(value) for name, value in vars(first).items() if isinstance(value, dict)})
    if getattr(first, "keys", None) is not None:
        held = min(width, first.sliding_window - 1) if first.is_sliding else width
        layer.keys = _aligned([(each.keys, lines) for each, lines in parts], held)
        layer.values = _aligned([(each.values, lines) for each, lines in parts], held)
    for name in ("conv_states", "recurrent_states"):
        for key, state in getattr(first, name, {}).items():
            if state is not None:
                states = [getattr(each, name)[key][lines.to(state.device)] for each, lines in parts]
                getattr(layer, name)[key] = torch.cat(states)
    if hasattr(first, "cumulative_length"):
        layer.cumulative_length = width
    if hasattr(first, "cumulative_length_linear"):
        layer.cumulative_length_linear = torch.full_like(first.cumulative_length_linear, width)
    return layer


def _aligned(parts: Sequence[tuple[torch.Tensor, torch.Tensor]], width: int) -> torch.Tensor:
    first, counts = parts[0][0], [len(lines) for _, lines in parts]
    whole = first.new_zeros(sum(counts), *first.shape[1:-2], width, first.shape[-1])
    for place, (states, lines) in zip(whole.split(counts), parts, strict=True):
        tail = states[..., -width:, :].index_select(0, lines.to(states.device))
        place[..., width - tail.shape[-2] :, :] = tail
    return whole
