"""The plain engine for encoder-decoder models.

It encodes a prompt once for all its samples, and cannot score a prompt. Its batch is bounded by
`model.batch_size` and not by `model.memory_share`.
"""

import time
from collections import OrderedDict, defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from transformers.cache_utils import DynamicLayer
from transformers.modeling_outputs import BaseModelOutput

from mgv_llm.backends.local.fast.layers import pack_linear_layers
from mgv_llm.backends.local.network import Network, is_spread, logits_agree, shallow_copy
from mgv_llm.backends.local.row import Row
from mgv_llm.backends.local.signals import pick, project
from mgv_llm.backends.local.two_part_format import TwoPartFormat
from mgv_llm.core.config import ModelConfig

_SOURCES_KEPT = 128  # a probe, its attempt and each stretch between two sums all share one
_SHORT_SOURCE = 128  # tokens; padded to the length of one with examples, such a row costs several times more


@dataclass(slots=True)
class _DecoderBatch:
    """Rows that the decoder runs together. Sources are padded on the right, and replies on the left."""

    rows: list[Row]
    states: torch.Tensor  # the encoder's output
    source_mask: torch.Tensor
    reply_mask: torch.Tensor
    cache: Any = None


class EncoderDecoderEngine:
    """A waiting row takes a finished row's place at the next step, and a source is encoded once.

    Where the decoder's positions are relative, the rows form two batches, of short and of long sources.
    Elsewhere padding would move the positions, so only rows that began together share a batch.
    """

    def __init__(self, network: Network, chat: TwoPartFormat, settings: ModelConfig) -> None:
        self._network, self._chat = network if settings.engine == "plain" else _quickened(network), chat
        self._cache_name = "cache" if "cache" in network.parameters else "past_key_values"
        self.restart(settings.batch_size)
        self._may_join = self._ignores_padding()

    def restart(self, batch_size: int) -> None:
        """Drop every row."""
        self.batch_size = batch_size
        self._waiting: deque[Row] = deque()
        self._batches: list[_DecoderBatch] = []
        self._encoded: OrderedDict[tuple[int, ...], torch.Tensor] = OrderedDict()

    def add(self, row: Row) -> None:
        self._waiting.append(row)

    def step(self) -> list[Row]:
        """Give every seated row one token, and return the rows that finished."""
        began = time.perf_counter()
        logits = [self._decode(batch, [row.ids[-1:] for row in batch.rows]) for batch in self._batches]
        logits += self._seat()
        rows = [row for batch in self._batches for row in batch.rows]
        for row, picked in zip(rows, pick(torch.cat(logits), [row.draw() for row in rows]), strict=True):
            row.add(picked)
        self._batches = [batch for batch in self._batches if _drop_finished(batch)]
        if self._may_join:
            short = [batch for batch in self._batches if batch.states.shape[1] <= _SHORT_SOURCE]
            long = [batch for batch in self._batches if batch.states.shape[1] > _SHORT_SOURCE]
            self._batches = [_joined(alike) for alike in (short, long) if alike]
        share = (time.perf_counter() - began) / len(rows)
        for row in rows:
            row.seconds += share
        return [row for row in rows if row.finish]

    def _seat(self) -> list[torch.Tensor]:
        """Start a batch for each length of opening among the rows that fit, and return their logits."""
        free = self.batch_size - sum(len(batch.rows) for batch in self._batches)
        alike: dict[tuple[int, bool], list[tuple[Row, torch.Tensor]]] = defaultdict(list)
        for _ in range(min(free, len(self._waiting))):
            row = self._waiting.popleft()
            source = self._chat.source(row.request.prompt)
            written = len(row.ids) - len(source)
            row.computed += written if source in self._encoded else len(row.ids)
            if row.fresh:
                row.max_tokens = min(row.max_tokens, self._chat.room_after(written) or row.max_tokens)
            alike[written, len(source) <= _SHORT_SOURCE].append((row, self._encode(source)))
        logits = []
        for (written, _), pairs in alike.items():
            rows = [row for row, _ in pairs]
            self._batches.append(_new_batch(rows, [states for _, states in pairs]))
            logits.append(self._decode(self._batches[-1], [row.ids[-written:] for row in rows]))
            for index, row in enumerate(rows):
                if row.fresh and row.request.hidden and self._network.hidden is not None:
                    row.hidden = project(self._network.hidden[index, -1]).tolist()
        return logits

    def _encode(self, source: tuple[int, ...]) -> torch.Tensor:
        """One at a time, since sources differ tenfold in length and padding would cost more than it saves."""
        if source not in self._encoded:
            ids = torch.tensor([source], device=self._network.device)
            with self._network.evaluating():
                self._encoded[source] = self._network.model.get_encoder()(input_ids=ids)[0]
            if len(self._encoded) > _SOURCES_KEPT:
                self._encoded.popitem(last=False)
        self._encoded.move_to_end(source)
        return self._encoded[source]

    def _decode(self, batch: _DecoderBatch, ids: Sequence[Sequence[int]]) -> torch.Tensor:
        """Each row's next-token logits, after these further tokens."""
        batch.reply_mask = torch.nn.functional.pad(batch.reply_mask, (0, len(ids[0])), value=1)
        output = self._network(
            encoder_outputs=BaseModelOutput(last_hidden_state=batch.states),
            attention_mask=batch.source_mask,
            decoder_input_ids=torch.tensor(ids, device=self._network.device),
            decoder_attention_mask=batch.reply_mask,
            use_cache=True,
            **{self._cache_name: batch.cache},
        )
        batch.cache = output[self._cache_name]
        return output.logits[:, -1]

    def _ignores_padding(self) -> bool:
        """Whether a short reply goes on in the same way beside a longer one."""
        if self._chat.room_after(0) is not None:  # in half precision, a moved position could pass the test
            return False
        ids = tuple(token % self._network.config.vocab_size for token in range(11, 88, 7))

        def begun(length: int) -> _DecoderBatch:
            batch = _new_batch([], [self._encode(ids[:length])])
            self._decode(batch, [ids[:length]])
            return batch

        short, long = begun(2), begun(len(ids))
        if not _is_plain(short.cache):
            return False
        beside = self._decode(_joined([long, short]), [ids[:1]] * 2)[1]
        alone = self._decode(short, [ids[:1]])[0]
        return logits_agree(beside, alone, self._network.model.dtype)


def _quickened(network: Network) -> Network:
    """On a CPU, blocked weights double the speed of float32, and add little to that of bfloat16."""
    if network.device.type != "cpu" or network.model.dtype != torch.float32 or is_spread(network.model):
        return network
    model = shallow_copy(network.model)
    pack_linear_layers(model)
    return Network(model)


def _new_batch(rows: list[Row], states: Sequence[torch.Tensor]) -> _DecoderBatch:
    masks = [each.new_ones(each.shape[:2], dtype=torch.long) for each in states]
    source_mask = _stacked(masks, 1)
    return _DecoderBatch(rows, _stacked(states, 1), source_mask, source_mask[:, :0])


def _drop_finished(batch: _DecoderBatch) -> bool:
    """Whether any row is left."""
    kept = [index for index, row in enumerate(batch.rows) if not row.finish]
    if 0 < len(kept) < len(batch.rows):
        batch.rows = [batch.rows[index] for index in kept]
        batch.states, batch.source_mask = batch.states[kept], batch.source_mask[kept]
        batch.reply_mask = batch.reply_mask[kept]
        if _is_plain(batch.cache):
            _trim(batch)
        batch.cache.reorder_cache(torch.tensor(kept, device=batch.states.device))
    return bool(kept)


def _trim(batch: _DecoderBatch) -> None:
    """Cut the padding that no row needs any more, or a batch that never empties would grow for ever."""
    source = slice(int(batch.source_mask.sum(1).max()))
    reply = slice(-int(batch.reply_mask.sum(1).max()), None)
    batch.states, batch.source_mask = batch.states[:, source], batch.source_mask[:, source]
    batch.reply_mask = batch.reply_mask[:, reply]
    for cache, span in zip(_halves(batch.cache), (reply, source), strict=True):
        for layer in cache.layers:
            layer.keys, layer.values = layer.keys[:, :, span], layer.values[:, :, span]


def _joined(batches: Sequence[_DecoderBatch]) -> _DecoderBatch:
    """One batch of them all, which takes over the first one's cache."""
    if len(batches) == 1:
        return batches[0]
    for caches, left in zip(
        zip(*(_halves(b.cache) for b in batches), strict=True), (True, False), strict=True
    ):
        for layers in zip(*(cache.layers for cache in caches), strict=True):
            layers[0].keys = _stacked([layer.keys for layer in layers], 2, left)
            layers[0].values = _stacked([layer.values for layer in layers], 2, left)
    return _DecoderBatch(
        [row for batch in batches for row in batch.rows],
        _stacked([batch.states for batch in batches], 1),
        _stacked([batch.source_mask for batch in batches], 1),
        _stacked([batch.reply_mask for batch in batches], 1, left=True),
        batches[0].cache,
    )


def _halves(cache: Any) -> tuple[Any, Any]:
    return cache.self_attention_cache, cache.cross_attention_cache


def _is_plain(cache: Any) -> bool:
    """Whether its layers hold only keys and values. One with a sliding window also counts tokens."""
    layers = [layer for half in _halves(cache) for layer in half.layers]
    return all(type(layer) is DynamicLayer and layer.keys is not None for layer in layers)


def _stacked(parts: Sequence[torch.Tensor], dim: int, left: bool = False) -> torch.Tensor:
    """The parts' rows in one tensor, padded with zeros to the longest along `dim`."""
    shape = [sum(map(len, parts)), *parts[0].shape[1:]]
    shape[dim] = max(part.shape[dim] for part in parts)
    whole = parts[0].new_zeros(shape)
    for place, part in zip(whole.split([len(part) for part in parts]), parts, strict=True):
        place.narrow(dim, (shape[dim] - part.shape[dim]) * left, part.shape[dim]).copy_(part)
    return whole
