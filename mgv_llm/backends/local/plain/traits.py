"""Finds out, by trying, how a model's texts may be batched without changing its logits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import torch

from mgv_llm.backends.local.network import Network, logits_agree, rope_switches
from mgv_llm.backends.local.plain.batch import Batch, regroup
from mgv_llm.backends.local.plain.caches import Footprint, is_known
from mgv_llm.backends.local.weights import tensors_in

_Pairs = Iterator[tuple[torch.Tensor, torch.Tensor]]


@dataclass(frozen=True, slots=True)
class Traits:
    caches: bool  # all that it remembers of a text is in a cache that it returns
    selects: bool  # lines of its cache can be dropped and repeated
    pads: bool  # some recurrent models read padding as text
    joins: bool  # lines of several caches can make one
    reads_in_pieces: bool
    footprint: Footprint
    switches: tuple[int, ...]  # lengths past which a whole pass gets another rotary embedding
    period: int | None  # attention is rescaled each time that a batch's width, padding and all, gains this

    @property
    def cost(self) -> str:
        """What the plain engine costs this model's user, as a sentence."""
        if not self.caches:
            return "It is very slow here: the model gives no usable cache, so each token rereads its text"
        if not (self.selects and (self.pads or self.joins)):
            return "It is slow here: this model's rows cannot share a batch"
        if not self.joins:
            return "It is slower, as it reuses neither the shared starts of prompts nor a paused thought"
        return "It is slower, as it does not reuse the shared starts of prompts"

    def stage(self, length: int) -> int:
        """Texts may share a pass, and a text may keep its cache, only within one stage."""
        return sum(length > switch for switch in self.switches) + (
            length // self.period if self.period else 0
        )


def find_traits(network: Network) -> Traits:
    """Tries each way of batching on two short texts. One that fails, or changes the logits, is not used."""
    trials, config = _Trials(network), network.config
    caches = trials.passes(trials.cached)
    selects = caches and trials.passes(trials.selected)
    switches = rope_switches(config)
    return Traits(
        caches=caches,
        selects=selects,
        pads=trials.passes(trials.padded_and_continued if caches else trials.padded),
        joins=selects and is_known(trials.started(trials.short).cache) and trials.passes(trials.joined),
        reads_in_pieces=caches and not switches and trials.passes(trials.in_pieces),
        footprint=trials.footprint() if caches else Footprint(0, {}, {}),
        switches=switches,
        period=config.floor_scale if getattr(config, "attn_temperature_tuning", False) else None,
    )


class _Trials:
    """Each trial yields logits beside those that they should equal."""

    def __init__(self, network: Network) -> None:
        self._network = network
        ids = tuple(token % network.config.vocab_size for token in range(11, 88, 7))
        self.short, self._long, self._token = ids[:3], ids[3:], ids[:1]
        self._known: dict[tuple[tuple[int, ...], int], torch.Tensor] = {}

    def passes(self, trial: Callable[[], _Pairs]) -> bool:
        try:
            return all(logits_agree(found, wanted, self._network.model.dtype) for found, wanted in trial())
        except Exception:  # a model's own code may fail in any way on inputs that it does not expect
            return False

    def started(self, *texts: Sequence[int]) -> Batch:
        batch = Batch.empty(self._network, len(texts))
        batch.read(texts)
        return batch

    def footprint(self) -> Footprint:
        short, long = self.started(self.short), self.started(self._long)
        heads = getattr(self._network.config, "num_attention_heads", 1)
        return Footprint.of(short.cache, long.cache, (short.width, long.width), heads)

    def cached(self) -> _Pairs:
        batch = self.started(self._long)
        if batch.cache is None:
            raise NotImplementedError("it returns no cache")
        standard = hasattr(batch.cache, "reorder_cache")
        self.started(self.short)  # would overwrite any state that is kept in the model itself
        # Passes of one shape round alike, so that rounding cannot cost a model a standard cache.
        wanted = self._alone(self._long, 1) if standard else self._alone(self._long + self._token, 0)
        yield self._step(batch)[0], wanted

    def selected(self) -> _Pairs:
        first, second = self.started(self._long[::-1], self._long), self.started(self._long, self._long[::-1])
        first.select([1])
        second.select([0])
        yield self._step(first), self._step(second)

    def padded(self) -> _Pairs:
        logits = Batch.empty(self._network, 2).read([self.short, self._long], keep=False)
        yield logits[0], self._alone(self.short, 0)

    def padded_and_continued(self) -> _Pairs:
        yield from self.padded()
        yield self._step(self.started(self.short, self._long))[0], self._alone(self.short, 1)

    def joined(self) -> _Pairs:
        (both,) = regroup([[(self.started(self.short), 0), (self.started(self._long), 0)]])
        yield from zip(
            self._step(both), (self._alone(self.short, 1), self._alone(self._long, 1)), strict=True
        )
        (narrowed,) = regroup([[(both, 0)]])
        yield self._step(narrowed)[0], self._alone(self.short, 2)

    def in_pieces(self) -> _Pairs:
        yield self.started(self._long[:-2]).read([self._long[-2:]])[0], self._alone(self._long, 0)
        # Some layers start afresh when given several tokens, which in half precision may pass for rounding.
        batch = self.started(self.short)
        layers = getattr(batch.cache, "layers", ())
        states = list(tensors_in([getattr(layer, "recurrent_states", None) for layer in layers]))
        for state in states:
            state.fill_(torch.nan)
        if states and not batch.read([self.short]).isnan().any():
            raise NotImplementedError("it forgets its state")

    def _step(self, batch: Batch) -> torch.Tensor:
        return batch.read([self._token] * len(batch.lengths))

    def _alone(self, text: tuple[int, ...], steps: int) -> torch.Tensor:
        """The logits after a text and some steps of decoding, run as `generate` would run them."""
        if (text, steps) not in self._known:
            batch = Batch.empty(self._network, 1)
            for step in range(steps + 1):
                self._known[text, step] = batch.read([self._token if step else text])[0]
        return self._known[text, steps]
