"""Runs the model on the pool. A decoding pass uploads one buffer without waiting, and copies one back.

Off the CPU shapes are static: lanes and pages are padded to a few sizes, and prompts are read in a pass of
their own. On CUDA each shape of decoding pass is then captured as a graph, with its sampling and signals.

A way of running is used only if it reproduces the model's own forward pass at start-up. State-space and
hybrid layers, soft caps, attention sinks, longrope and a model on several devices have none.
"""

import logging
import warnings
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import torch

from mgv_llm.backends.local import signals
from mgv_llm.backends.local.fast import attention
from mgv_llm.backends.local.fast.attention import Flash, Kernel, Lookup, Span, bucket
from mgv_llm.backends.local.fast.layers import Forward, fuse_norms, pack_linear_layers
from mgv_llm.backends.local.fast.pool import PADDING, Page, PageLayout, Pool
from mgv_llm.backends.local.memory import MemoryShare
from mgv_llm.backends.local.network import Network, is_spread, rope_switches, rounding_of, shallow_copy
from mgv_llm.backends.local.signals import HIDDEN_SIZE, Draw, Picked

_WARM_UPS = 2  # passes of one shape before it is captured
_MOST_TAIL_TOKENS = 64  # so few prompt tokens, as in a probe, join the decoding pass as lanes
_STEPS = _WARM_UPS + 2  # of decoding in a trial, so that a graph is captured and then replayed on new inputs
_LONGEST_WINDOW = 2048  # tokens that the trial's text goes past

log = logging.getLogger(__name__)


class Runner:
    """`means` names the kernel and the graphs that it uses, for the note at start-up."""

    def __init__(self, network: Network, kernel: Kernel, static: bool, graphs: bool) -> None:
        self._network, self._kernel, self.is_static = network, kernel, static
        self.layout = self._page_layout()
        self._graphs = Graphs(network.device) if graphs else None
        used = ["FlashAttention"] * (kernel is Flash) + ["CUDA graphs"] * graphs
        self.means = f", with {' and '.join(used)}" if used else ""

    def run(
        self, pool: Pool, pieces: Sequence[Span], lanes: Sequence[Span], draws: Sequence[Draw]
    ) -> tuple[list[Picked], np.ndarray]:
        """Read the pieces, and return each lane's next token and projected hidden state."""
        count = len(lanes)
        if self.is_static:
            if sum(len(x.ids) for x in pieces) > _MOST_TAIL_TOKENS:
                self._pass(pool, pieces, [], [])
            else:
                lanes = [*lanes, *(lane for piece in pieces for lane in self._as_lanes(piece))]
            pieces, lanes = [], [*lanes, *[Span([0], 0, [PADDING])] * (bucket(len(lanes)) - len(lanes))]
        if pieces or lanes:
            lines = self._pass(pool, pieces, lanes, [*draws, *[Draw()] * (len(lanes) - count)])
        if not count:
            return [], np.empty(0)
        numbers = lines.cpu().numpy()[:count]
        return signals.picked_from(numbers[:, HIDDEN_SIZE:].tolist()), numbers[:, :HIDDEN_SIZE]

    def _as_lanes(self, piece: Span) -> list[Span]:
        """Each layer stores all new keys before it attends, so a piece's tokens can be lanes of one pass."""
        places = enumerate(piece.ids, piece.start)
        return [Span([token], at, piece.pages[: at // self.layout.tokens + 1]) for at, token in places]

    def _pass(
        self, pool: Pool, pieces: Sequence[Span], lanes: Sequence[Span], draws: list[Draw]
    ) -> torch.Tensor:
        """A line of numbers for each lane, still on the device."""
        line = [(x.ids[0], x.start, x.pages[-1]) for x in lanes]  # token, position, page
        counts, step = [], self._kernel.PIECE_STEP if self.is_static else 1
        for piece in pieces:
            places = enumerate(piece.ids, piece.start)
            line += [(token, at, piece.pages[at // self.layout.tokens]) for at, token in places]
            line += [(0, line[-1][1], PADDING)] * (-len(piece.ids) % step)
            counts.append(len(piece.ids) + -len(piece.ids) % step)
        settings = np.array(draws, np.float32).view(np.int32)
        kernel = self._kernel(lanes, pieces, self.is_static)
        parts = np.transpose(line), settings, *kernel.index
        arrays, candidates = [np.asarray(part, np.int32) for part in parts], signals.candidates_for(draws)
        shapes = tuple(array.shape for array in arrays)

        def forward(buffer: torch.Tensor) -> torch.Tensor:
            split = buffer.split([array.size for array in arrays])
            line, settings, *index = (x.view(shape) for x, shape in zip(split, shapes, strict=True))
            line = line.long()
            kernel.bind(pool, line, index, counts)
            logits = self._logits(kernel, line, len(lanes) or 1)
            if not lanes:
                return logits
            found = signals.survey(logits, settings.view(torch.float32), candidates)
            assert self._network.hidden is not None
            return torch.cat([signals.project(self._network.hidden[0]), found], 1)

        buffer = torch.from_numpy(np.concatenate([array.ravel() for array in arrays]))
        if self.layout.device.type == "cuda":
            buffer = buffer.pin_memory()
        if self._graphs and not pieces:
            return self._graphs.run(pool, (shapes, candidates), forward, buffer)
        # MPS would read the buffer after it has been freed.
        return forward(buffer.to(self.layout.device, non_blocking=self.layout.device.type != "mps"))

    def _logits(self, attend: Any, line: torch.Tensor, count: int) -> torch.Tensor:
        """The first `count` logits of a line of tokens and positions, whose attention is `attend`."""
        token, keep = attention.current.set(attend), torch.arange(count, device=line.device)
        try:
            inputs = {"input_ids": line[:1], "position_ids": line[1:2], "logits_to_keep": keep}
            return self._network(**inputs, use_cache=False).logits[0]
        finally:
            attention.current.reset(token)

    def _page_layout(self) -> PageLayout:
        """Pages that fit the keys and values that the model's layers are seen to make."""
        seen, windows, config, device = [], [], self._network.config, self._network.device

        def note(query: Any, key: Any, value: Any, scale: float, window: int | None) -> torch.Tensor:
            seen.append((key.shape, value.shape, key.dtype))
            windows.append(window)
            return query.new_zeros(*query.shape[:2], value.shape[-1])

        self._logits(note, torch.zeros(2, 1, dtype=torch.long, device=device), 1)
        if len(seen) != config.num_hidden_layers or len(set(seen)) != 1 or seen[0][0] != seen[0][1]:
            raise NotImplementedError("its layers do not all have standard attention of one shape")
        slides = "sliding_attention" in (getattr(config, "layer_types", None) or ["sliding_attention"])
        if slides and getattr(config, "sliding_window", None) and not any(windows):
            raise NotImplementedError("its sliding window is applied by a mask alone")
        shape, _, dtype = seen[0]
        return PageLayout(self._kernel.PAGE, shape.numel(), len(seen), dtype, device)


class Graphs:
    """One CUDA graph for each shape of pass that keeps coming back. They share their memory."""

    def __init__(self, device: torch.device) -> None:
        self._device, self._has_captured = device, False
        self._seen: Counter[Hashable] = Counter()

    def run(self, pool: Pool, shape: Hashable, forward: Forward, buffer: torch.Tensor) -> torch.Tensor:
        self._seen[shape] += 1
        if self._seen[shape] <= _WARM_UPS:
            return forward(buffer.to(self._device, non_blocking=True))
        if shape not in pool.graphs:
            pool.graphs[shape] = self._capture(pool, forward, buffer.to(self._device, non_blocking=True))
        graph, given, result = pool.graphs[shape]
        given.copy_(buffer, non_blocking=True)
        graph.replay()
        return result

    def _capture(self, pool: Pool, forward: Forward, given: torch.Tensor) -> tuple[Any, ...]:
        """A graph, the tensor that it reads, and the one that it writes."""
        memory = next((graph.pool() for graph, _, _ in pool.graphs.values()), None)
        if not self._has_captured:
            self._stream = torch.cuda.Stream(self._device)
        graph, usual = torch.cuda.CUDAGraph(), torch.cuda.get_sync_debug_mode()
        # The outer stream is restored even where a failed capture leaves its own in place.
        with torch.cuda.device(self._device), torch.cuda.stream(self._stream), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Synchronization debug mode")
            with torch.cuda.graph(graph, memory, self._stream, capture_error_mode="thread_local"):
                # A model that waits for the host, as most with experts do, must fail before CUDA sees it.
                torch.cuda.set_sync_debug_mode(usual if self._has_captured else "error")
                try:
                    result = forward(given)
                finally:
                    torch.cuda.set_sync_debug_mode(usual)
        self._has_captured = True
        return graph, given, result


def ways_for(device: torch.device) -> list[tuple[Kernel, bool, bool]]:
    """A kernel, whether shapes are static, and whether passes are captured as graphs; the fastest first."""
    if device.type == "cuda":
        return [(kernel, True, graphs) for kernel in (Flash, Lookup) for graphs in (True, False)]
    return [(Lookup, device.type != "cpu", False)]


def tried_runner(plain: Network) -> Runner:
    """A runner on a copy of the model that shares its weights. Raises, with the reason, if none is exact."""
    _check_config(plain)
    model = shallow_copy(plain.model)
    model.config._attn_implementation = attention.NAME
    (pack_linear_layers if plain.device.type == "cpu" else fuse_norms)(model)
    network, ways = Network(model), ways_for(plain.device)
    for way in ways[:-1]:
        try:
            return _checked(Runner(network, *way), plain)
        except Exception:  # this torch or this GPU lacks the kernel, or the model cannot be captured
            log.debug("the fast engine cannot run as %s", way, exc_info=True)
    return _checked(Runner(network, *ways[-1]), plain)


def _check_config(plain: Network) -> None:
    kinds = set(getattr(plain.config, "layer_types", None) or ()) - {"full_attention", "sliding_attention"}
    if is_spread(plain.model):
        raise NotImplementedError("it is spread over several devices")
    if kinds:
        raise NotImplementedError(f"it has {min(kinds).replace('_', ' ')} layers")
    if rope_switches(plain.config):
        raise NotImplementedError("its positions are encoded differently in long texts")
    if not {"position_ids", "logits_to_keep"} <= set(plain.parameters):
        raise NotImplementedError("its forward takes no position_ids or logits_to_keep")
    if plain.model.get_output_embeddings() is None:
        raise NotImplementedError("it does not name its output layer")


def _checked(runner: Runner, plain: Network) -> Runner:
    """Reads and decodes a text beside a start of it, and compares both with the model's own forward pass.

    State kept anywhere but in attention, or positions not taken from `position_ids`, would show. Away from
    the CPU, where the tests run, the text also crosses pages and the model's window.
    """
    config, layout, length = plain.config, runner.layout, 12
    if runner.is_static:
        window = min(getattr(config, "sliding_window", None) or 0, _LONGEST_WINDOW)
        length = (window // layout.tokens + 2) * layout.tokens + 2 * _STEPS
        length = min(length, getattr(config, "max_position_embeddings", None) or length)
    ids = [(11 + 7 * at) % min(config.vocab_size, 997) for at in range(length)]
    pool, pages = Pool(layout, MemoryShare(layout.device, 1e-9), 0), list[Page]()
    pool.extend(pages, length + layout.tokens, must=True)
    *long, short = (page.index for page in reversed(pages))

    def span(table: list[int], start: int, stop: int) -> Span:
        return Span(ids[start:stop], start, table[: pool.pages_for(stop)])

    runner.run(pool, [span(long, 0, 5)], [], [])
    runner.run(pool, [span([short], 0, 3), span(long, 5, length - _STEPS)], [], [])
    places = [(3 + step, length - _STEPS + step) for step in range(_STEPS)]
    line, keep = (torch.tensor(each, device=plain.device) for each in ([ids], places))
    expected = plain(input_ids=line, logits_to_keep=keep.flatten(), use_cache=False).logits[0].float().cpu()
    allowed, draws = rounding_of(expected, layout.dtype), [Draw(), Draw(1.0, 1e-6)]
    for (near, far), logprobs in zip(places, expected.log_softmax(-1).split(2), strict=True):
        picks = runner.run(pool, [], [span([short], near, near + 1), span(long, far, far + 1)], draws)[0]
        for picked, own in zip(picks, logprobs, strict=True):
            found = torch.tensor([picked.logprob, *picked.top_logprobs])
            gap = (found - own[[picked.token, *picked.top_ids]]).abs().mean()
            if not (gap <= 2 * allowed and own.max() - own[picked.token] <= 8 * allowed):
                raise NotImplementedError("its logits differ under paged attention")
    return runner
