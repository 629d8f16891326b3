"""Finds out, by trying, how a model's texts may be batched without changing its logits, and their size."""

from collections import Counter
from collections.abc import Callable, Iterator

import torch

from mgv_llm.backends.local.chat_format import positions_of
from mgv_llm.backends.local.network import Network, rope_switches, rounding_of
from mgv_llm.backends.local.plain.batch import Batch, regroup
from mgv_llm.backends.local.weights import size_of, tensors_in

_ENDLESS = 2**31  # the window of a layer that has none
_Text = tuple[int, ...]
_Trial = Iterator[tuple[torch.Tensor, torch.Tensor]]  # logits, beside those that they should equal


class Traits:
    """Tries each way of batching on two short texts. One that fails, or changes the logits, is not used."""

    def __init__(self, network: Network) -> None:
        self._network, config = network, network.config
        ids = tuple(token % config.vocab_size for token in range(11, 88, 7))
        self._short, self._long, self._token = ids[:3], ids[3:], ids[:1]
        self._expected: dict[tuple[_Text, int], torch.Tensor] = {}
        self._switches = rope_switches(config)
        # Attention is rescaled each time that a batch's width, padding and all, gains this many places.
        self._period = config.floor_scale if getattr(config, "attn_temperature_tuning", False) else _ENDLESS
        # Padding would move such a decoder's positions, which in half precision could pass for rounding.
        is_absolute = network.has_encoder and positions_of(network.model.config)

        self.caches = self._passes(self._cached)  # all that it remembers is in a cache that it returns
        is_known = self.caches and self._started(self._short).is_known
        self.joins = is_known and not is_absolute and self._passes(self._joined)  # lines of any lengths
        self.batches = self.joins or (is_known and self._passes(self._regrouped))  # lines of one length
        # Some recurrent models read the padding of a prompt as text.
        self.pads = (self.joins or not self.caches) and self._passes(self._padded)
        self.reads_in_pieces = self.caches and not self._switches and self._passes(self._in_pieces)
        self.footprint = Footprint(*(self._started(x, keep=self.caches) for x in (self._short, self._long)))

    @property
    def cost(self) -> str:
        """What the plain engine costs this model's user, as a sentence."""
        if not self.caches:
            return "It is very slow here: the model gives no usable cache, so each token rereads its text"
        if not self.joins:
            return "It is slow here: this model's rows can seldom share a batch"
        return "It is slower, as it does not reuse the shared starts of prompts"

    def stage(self, length: int) -> int:
        """Texts may share a pass, and a text may keep its cache, only within one stage."""
        return sum(length > switch for switch in self._switches) + length // self._period

    def _passes(self, trial: Callable[[], _Trial]) -> bool:
        try:
            return all(
                (found.float() - wanted.float()).abs().mean()
                <= rounding_of(wanted, self._network.model.dtype)
                for found, wanted in trial()
            )
        except Exception:  # a model's own code may fail in any way on inputs that it does not expect
            return False

    def _cached(self) -> _Trial:
        batch = self._started(self._long)
        if batch.cache is None:
            raise NotImplementedError("it returns no cache")
        standard = hasattr(batch.cache, "reorder_cache")
        self._started(self._short)  # would overwrite any state that is kept in the model itself
        # Passes of one shape round alike, so that rounding cannot cost a model a standard cache.
        wanted = self._alone(self._long, 1) if standard else self._alone(self._long + self._token, 0)
        yield self._step(batch)[0], wanted

    def _joined(self) -> _Trial:
        (both,) = regroup([[(self._started(self._short), 0), (self._started(self._long), 0)]])
        yield self._step(both), torch.stack([self._alone(self._short, 1), self._alone(self._long, 1)])
        yield self._step(both.copy_of(0))[0], self._alone(self._short, 2)

    def _regrouped(self) -> _Trial:
        yield (
            self._step(self._started(self._long[::-1], self._long).copy_of(1))[0],
            self._alone(self._long, 1),
        )

    def _padded(self) -> _Trial:
        batch = self._empty(self._short, self._long)
        yield batch.read([self._short, self._long], keep=self.caches)[0], self._alone(self._short, 0)
        if self.caches:
            yield self._step(batch)[0], self._alone(self._short, 1)

    def _in_pieces(self) -> _Trial:
        batch = self._empty(self._long)
        batch.read([self._long[:-2]])
        yield batch.read([self._long[-2:]])[0], self._alone(self._long, 0)
        # Some layers start afresh when given several tokens, which in half precision may pass for rounding.
        layers = getattr(batch.cache, "layers", ())
        states = list(tensors_in([getattr(layer, "recurrent_states", None) for layer in layers]))
        for state in states:
            state.fill_(torch.nan)
        if states and not batch.read([self._short]).isnan().any():
            raise NotImplementedError("it forgets its state")

    def _empty(self, *sources: _Text) -> Batch:
        return Batch(self._network, [self._network.encode(source) for source in sources])

    def _started(self, *texts: _Text, keep: bool = True) -> Batch:
        batch = self._empty(*texts)
        batch.read(texts, keep)
        return batch

    def _step(self, batch: Batch) -> torch.Tensor:
        return batch.read([self._token] * len(batch.lengths))

    def _alone(self, text: _Text, steps: int) -> torch.Tensor:
        """The logits after a text and some steps of decoding, run as `generate` would run them."""
        if (text, steps) not in self._expected:
            batch = self._empty(text)
            for step in range(steps + 1):
                self._expected[text, step] = batch.read([self._token if step else text])[0]
        return self._expected[text, steps]


class Footprint:
    """The bytes that one line of a cache takes, measured on two batches of one line each."""

    def __init__(self, short: Batch, long: Batch) -> None:
        self.per_token: Counter[int] = Counter()  # by the window beyond which those layers stop growing
        self.devices: Counter[torch.device] = Counter()  # the bytes of the long line that are on each
        heads, working = getattr(long.network.config, "num_attention_heads", 1), [(0, _ENDLESS)]
        layers = (getattr(batch.caches[0], "layers", batch.caches) for batch in (short, long))
        for before, after in zip(*layers, strict=True):
            growth = (size_of(after) - size_of(before)) // (long.width - short.width)
            window, keys = getattr(after, "sliding_window", None) or _ENDLESS, getattr(after, "keys", None)
            self.per_token[window] += growth
            # The layer at work is copied as it grows, and again for each query head that shares its keys.
            copies = 1 + (max(heads // keys.shape[1], 1) if isinstance(keys, torch.Tensor) else 1)
            working.append((growth * copies, window))
        self._fixed = max(size_of(short.caches[0]) - short.width * self.per_token.total(), 0)
        most, window = max(working, key=lambda each: each[0] * each[1])
        self.per_token[window] += most
        for tensor in tensors_in(long.caches[0]):
            self.devices += {tensor.device: tensor.nbytes}

    def at(self, width: int) -> int:
        return self._fixed + sum(size * min(width, window) for window, size in self.per_token.items())
