"""Runs the model on the pool. A decoding pass uploads one buffer without waiting, and copies one back.

Off the CPU shapes are static: lanes and pages are padded to a few sizes, and prompts are read in a pass of
their own. On CUDA each shape of decoding pass is then captured as a graph, with its sampling and signals.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import torch

from mgv_llm.backends.local.fast import attention
from mgv_llm.backends.local.fast.attention import Flash, Kernel, Span, bucket
from mgv_llm.backends.local.fast.pool import PADDING, PageLayout, Pool
from mgv_llm.backends.local.network import Network
from mgv_llm.backends.local.row import Draw, Picked
from mgv_llm.backends.local.signals import (
    HIDDEN_SIZE,
    candidates_for,
    logprobs_of,
    picked_from,
    project,
    settings_of,
    survey,
)

Forward = Callable[[torch.Tensor], torch.Tensor]
WARM_UPS = 2  # passes of one shape before it is captured
_MOST_TAIL_TOKENS = 64  # so few prompt tokens, as in a probe, join the decoding pass as lanes


class Runner:
    """`means` names the kernel and the graphs that it uses, for the note at start-up."""

    def __init__(
        self, network: Network, kernel: Kernel, layout: PageLayout, static: bool, graphs: bool
    ) -> None:
        self.network, self.layout, self._kernel, self.is_static = network, layout, kernel, static
        self._graphs = Graphs(layout.device) if graphs else None
        used = ["FlashAttention"] * (kernel is Flash) + ["CUDA graphs"] * graphs
        self.means = f", with {' and '.join(used)}" if used else ""

    def forget(self) -> None:
        """Drop the graphs, which point into the pool as it was."""
        if self._graphs:
            self._graphs.clear()

    def run(
        self, pool: Pool, pieces: Sequence[Span], lanes: Sequence[Span], draws: Sequence[Draw]
    ) -> tuple[list[Picked], np.ndarray, list[float]]:
        """Each lane's next token and projected hidden state, and the scores of the pieces' targets."""
        count, scores = len(lanes), list[float]()
        if self.is_static:
            if sum(len(x.ids) for x in pieces) > _MOST_TAIL_TOKENS or any(x.targets for x in pieces):
                self._pass(pool, pieces, [], [], scores)
            else:
                lanes = [*lanes, *(lane for piece in pieces for lane in self._as_lanes(piece))]
            pieces, lanes = [], [*lanes, *[Span([0], 0, [PADDING])] * (bucket(len(lanes)) - len(lanes))]
        if not (pieces or lanes):
            return [], np.empty(0), scores
        lines = self._pass(pool, pieces, lanes, [*draws, *[Draw()] * (len(lanes) - count)], scores)
        if not count:
            return [], np.empty(0), scores
        numbers = lines.cpu().numpy()[:count]
        return picked_from(numbers[:, HIDDEN_SIZE:].tolist()), numbers[:, :HIDDEN_SIZE], scores

    def _as_lanes(self, piece: Span) -> list[Span]:
        """Each layer stores all new keys before it attends, so a piece's tokens can be lanes of one pass."""
        places = enumerate(piece.ids, piece.start)
        return [Span([token], at, piece.pages[: at // self.layout.tokens + 1]) for at, token in places]

    def _pass(
        self,
        pool: Pool,
        pieces: Sequence[Span],
        lanes: Sequence[Span],
        draws: list[Draw],
        scores: list[float],
    ) -> torch.Tensor:
        """A line of numbers for each lane, still on the device. The targets' scores are added to `scores`."""
        line = [(x.ids[0], x.start, x.pages[-1]) for x in lanes]  # token, position, page
        keep, counts, step = [*range(len(lanes))], [], self._kernel.PIECE_STEP if self.is_static else 1
        for piece in pieces:
            keep += [len(line) + at - piece.start for at in piece.targets]
            places = enumerate(piece.ids, piece.start)
            line += [(token, at, piece.pages[at // self.layout.tokens]) for at, token in places]
            line += [(0, line[-1][1], PADDING)] * (-len(piece.ids) % step)
            counts.append(len(piece.ids) + -len(piece.ids) % step)
        targets = [token for piece in pieces for token in piece.targets.values()]
        settings = np.array(settings_of(draws), np.float32).view(np.int32)
        kernel = self._kernel(lanes, pieces, self.is_static)
        parts = np.transpose(line), keep or [0], settings, *kernel.index
        arrays, candidates = [np.asarray(part, np.int32) for part in parts], candidates_for(draws)
        shapes = tuple(array.shape for array in arrays)

        def forward(buffer: torch.Tensor) -> torch.Tensor:
            split = buffer.split([array.size for array in arrays])
            line, keep, settings, *index = (x.view(shape) for x, shape in zip(split, shapes, strict=True))
            line = line.long()
            kernel.bind(pool, line, index, counts)
            logits = run_line(self.network, kernel, line, keep.long())
            if targets:
                scores.extend(logprobs_of(logits[len(lanes) :], targets))
            if not lanes:
                return logits
            signals = survey(logits[: len(lanes)], settings.view(torch.float32), candidates)
            assert self.network.hidden is not None
            return torch.cat([project(self.network.hidden[0, : len(lanes)]), signals], 1)

        buffer = torch.from_numpy(np.concatenate([array.ravel() for array in arrays]))
        if self.layout.device.type == "cuda":
            buffer = buffer.pin_memory()
        if self._graphs and not pieces:
            return self._graphs.run(pool.size, (shapes, candidates), forward, buffer)
        # MPS would read the buffer after it has been freed.
        return forward(buffer.to(self.layout.device, non_blocking=self.layout.device.type != "mps"))


class Graphs:
    """One CUDA graph for each shape of pass that keeps coming back. They share their memory."""

    def __init__(self, device: torch.device) -> None:
        self._device, self._pool_size, self._has_captured = device, 0, False
        self.clear()

    def clear(self) -> None:
        self._graphs: dict[Hashable, tuple[Any, torch.Tensor, torch.Tensor]] = {}
        self._seen: Counter[Hashable] = Counter()

    def run(self, pool_size: int, shape: Hashable, forward: Forward, buffer: torch.Tensor) -> torch.Tensor:
        if pool_size != self._pool_size:  # the pool has grown, and so moved
            self._pool_size = pool_size
            self.clear()
        self._seen[shape] += 1
        if self._seen[shape] <= WARM_UPS:
            return forward(buffer.to(self._device, non_blocking=True))
        if shape not in self._graphs:
            self._graphs[shape] = self._capture(forward, buffer.to(self._device, non_blocking=True))
        graph, given, result = self._graphs[shape]
        given.copy_(buffer, non_blocking=True)
        graph.replay()
        return result

    def _capture(self, forward: Forward, given: torch.Tensor) -> tuple[Any, torch.Tensor, torch.Tensor]:
        memory = next((graph.pool() for graph, _, _ in self._graphs.values()), None)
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


def run_line(network: Network, attend: Any, line: torch.Tensor, keep: torch.Tensor) -> torch.Tensor:
    """The logits at the places `keep` in a line of tokens and positions, whose attention is `attend`."""
    token = attention.current.set(attend)
    try:
        return network(
            input_ids=line[:1], position_ids=line[1:2], use_cache=False, logits_to_keep=keep
        ).logits[0]
    finally:
        attention.current.reset(token)
