"""The fast engine: continuous batching over shared prefixes, with no padding."""

import itertools
import time
from collections.abc import Sequence
from typing import Any

import torch

from mgv_llm.backends.local import attention
from mgv_llm.backends.local.attention import PackedAttention, Piece
from mgv_llm.backends.local.banks import StateShape
from mgv_llm.backends.local.memory import room_bytes
from mgv_llm.backends.local.network import Network
from mgv_llm.backends.local.prefixes import PrefixTree
from mgv_llm.backends.local.row import Row
from mgv_llm.backends.local.signals import logprobs_of, pick, project
from mgv_llm.backends.local.slots import Slots

_PROMPT_TOKENS_PER_ROW = 8  # a step reads up to this many prompt tokens for each row of the batch size
_SCORED_PER_STEP = 128  # each needs a whole row of logits
_TREE_TOKENS_PER_ROW = 192


class PackedEngine:
    """Each step decodes one token for every seated row, and reads more of the waiting rows' prompts.

    A prompt is read into the prefix tree up to its last token, which is the row's first decoding step. So
    samples of one prompt, and prompts with one opening, find each other's work without being told.
    """

    def __init__(
        self, network: Network, shape: StateShape, batch_size: int, share: float | None = None
    ) -> None:
        self._network, self._shape = network, shape
        self._room = room_bytes(shape.device, share) // shape.token_bytes
        self.restart(batch_size)

    def restart(self, batch_size: int) -> None:
        """Drop every row and all that is cached."""
        self.batch_size = batch_size
        self._waiting: list[Row] = []
        self._tree = PrefixTree()
        # Elsewhere one fused kernel over each row's whole past is used; joining two needs the CPU's.
        self._slots = Slots(self._shape, self._tree, share=self._shape.device.type == "cpu")

    def add(self, row: Row) -> None:
        self._waiting.append(row)

    def step(self) -> list[Row]:
        """Run the model once, and return the rows that finished."""
        began = time.perf_counter()
        reading = self._admit()
        self._slots.make_room()
        decoding = list(self._slots.rows)
        pieces = [self._piece(row, span) for row, span in reading]
        ids = [row.ids[-1] for row in decoding]
        positions = [len(row.ids) - 1 for row in decoding]
        # (row, position of a token to score, place in the line of the logits that predict it)
        scoring: list[tuple[Row, int, int]] = []
        for row, span in reading:
            scoring += [(row, at + 1, len(ids) + at - span.start) for at in span if at + 1 in row.to_score]
            ids += row.prompt[span.start : span.stop]
            positions += span
        keep = [*range(len(decoding)), *(place for _, _, place in scoring)]
        logits = run_packed(self._network, PackedAttention(self._slots, pieces), ids, positions, keep or [0])
        if scoring:
            scores = logprobs_of(logits[len(decoding) :], [row.prompt[at] for row, at, _ in scoring])
            for (row, at, _), score in zip(scoring, scores, strict=True):
                row.scored[at] = score
        for (row, span), piece in zip(reading, pieces, strict=True):
            self._tree.write(row.prompt[: span.stop], piece.states)
            row.computed += len(span)
        finished = self._extend(decoding, logits) if decoding else []
        self._tree.trim(min(self._room, _TREE_TOKENS_PER_ROW * self.batch_size))
        per_token = (time.perf_counter() - began) / len(ids)
        for row, count in [*((row, 1) for row in decoding), *((row, len(span)) for row, span in reading)]:
            row.seconds += per_token * count
        return finished

    def _extend(self, rows: list[Row], logits: torch.Tensor) -> list[Row]:
        read = [len(row.ids) for row in rows]
        for index, picked in enumerate(pick(logits[: len(rows)], [row.draw() for row in rows])):
            row = rows[index]
            if row.fresh:
                row.computed += 1
                if row.request.hidden and self._network.hidden is not None:
                    row.hidden = project(self._network.hidden[0, index])
            row.add(picked)
        for row, length in zip(rows, read, strict=True):
            if row.finish:
                self._slots.remove(row, length)
        return [row for row in rows if row.finish]

    def _admit(self) -> list[tuple[Row, range]]:
        """Seat the rows that are ready, and choose which prompt tokens to read in this step."""
        reading: list[tuple[Row, range]] = []
        claimed: set[tuple[int, ...]] = set()
        to_read, to_score = _PROMPT_TOKENS_PER_ROW * self.batch_size, _SCORED_PER_STEP
        # Reading a little ahead of the free seats keeps them full, and the matrices large.
        ahead = self.batch_size - len(self._slots.rows) + self.batch_size // 4
        for row in self._waiting[:ahead]:
            start, last = self._tree.known(row.prompt[:-1]), len(row.prompt) - 1
            unscored = len(row.to_score) - len(row.scored)
            if unscored:  # the tree keeps no logits, so tokens to score are read again
                start = min(start, row.to_score[-unscored] - 1)
            if start == last:
                self._seat(row)
            elif to_read > 0 and (to_score > 0 or not unscored) and row.prompt[: start + 1] not in claimed:
                claimed.add(row.prompt[: start + 1])
                stop = min(last, start + _PROMPT_TOKENS_PER_ROW * self.batch_size)
                if unscored > _SCORED_PER_STEP:
                    stop = min(stop, row.to_score[-unscored] + _SCORED_PER_STEP)
                reading.append((row, range(start, stop)))
                to_read -= stop - start
                to_score -= unscored
        return reading

    def _seat(self, row: Row) -> None:
        seated = self._slots.rows
        needed = sum(len(other.prompt) + other.max_tokens for other in (*seated, row))
        if not seated or (len(seated) < self.batch_size and needed <= self._room):
            self._waiting.remove(row)
            self._slots.add(row, itertools.chain(seated, self._waiting[: self.batch_size]))

    def _piece(self, row: Row, span: range) -> Piece:
        return Piece(self._tree.states(row.prompt[: span.start]), self._shape.empty(len(span)))


def run_packed(
    network: Network, attend: Any, ids: Sequence[int], positions: Sequence[int], keep: Sequence[int]
) -> torch.Tensor:
    """The logits at the places `keep` in a line of tokens whose attention is `attend`."""
    line = torch.tensor([ids, positions], device=network.device)
    places = torch.tensor(keep, device=network.device)
    token = attention.current.set(attend)
    try:
        return network(
            input_ids=line[:1], position_ids=line[1:], use_cache=False, logits_to_keep=places
        ).logits[0]
    finally:
        attention.current.reset(token)
