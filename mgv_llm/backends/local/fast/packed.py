"""The fast engine: continuous batching over shared prefixes, with no padding.

Each step runs one line of tokens: one for each decoding row, and pieces of waiting prompts. A finished row's
seat is taken at once. The engine registers one attention function with transformers, on a copy of the model
that shares its weights, and leaves the architecture to transformers.
"""

import itertools
import time
from collections.abc import Sequence
from typing import Any

import torch

from mgv_llm.backends.local.devices import Allowance
from mgv_llm.backends.local.fast import attention
from mgv_llm.backends.local.fast.attention import PackedAttention, Piece
from mgv_llm.backends.local.fast.banks import StateShape
from mgv_llm.backends.local.fast.prefixes import PrefixTree
from mgv_llm.backends.local.fast.seating import Seating
from mgv_llm.backends.local.fast.slots import Slots
from mgv_llm.backends.local.network import Network
from mgv_llm.backends.local.signals import logprobs_of, pick, project
from mgv_llm.backends.rows.row import Row

_PROMPT_TOKENS_PER_ROW = 8  # a step reads up to this many prompt tokens for each row of the batch size
_LEAST_READ = 64  # however short memory is
_SCORED_PER_STEP = 128  # each needs a whole row of logits


class FastEngine:
    """Each step decodes one token for every seated row, and reads more of the waiting rows' prompts.

    A prompt is read into the prefix tree up to its last token, which is the row's first decoding step. So
    samples of one prompt, and prompts with one opening, find each other's work without being told.
    """

    def __init__(
        self, network: Network, shape: StateShape, batch_size: int, share: float | None = None
    ) -> None:
        self._network, self._shape = network, shape
        room = Allowance(shape.device, share).room() // shape.token_bytes
        self._most_read = min(_PROMPT_TOKENS_PER_ROW * batch_size, max(room // 16, _LEAST_READ))
        self._seating = Seating(room, shape.layers, self._most_read)
        self.restart(batch_size)

    def restart(self, batch_size: int) -> None:
        """Drop every row and all that is cached."""
        self.batch_size = batch_size
        self._waiting: dict[Row, tuple[int, ...]] = {}  # with their tokens so far
        self._tree = PrefixTree()
        # Elsewhere one fused kernel over each row's whole past is used; joining two needs the CPU's.
        self._slots = Slots(self._shape, self._tree, share=self._shape.device.type == "cpu")

    def add(self, row: Row) -> None:
        self._waiting[row] = tuple(row.ids)

    def step(self) -> list[Row]:
        """Run the model once, and return the rows that finished."""
        began = time.perf_counter()
        self._pause_some()
        admitted, tree_room = self._share_out_memory()
        reading = self._admit(admitted)
        decoding = list(self._slots.rows)
        new = [self._shape.empty(len(span)) for _, span in reading]
        ids = [row.ids[-1] for row in decoding]
        positions = [len(row.ids) - 1 for row in decoding]
        # (row, position of a token to score, place in the line of the logits that predict it)
        scoring: list[tuple[Row, int, int]] = []
        for row, span in reading:
            scoring += [(row, at + 1, len(ids) + at - span.start) for at in span if at + 1 in row.to_score]
            ids += row.ids[span.start : span.stop]
            positions += span
        keep = [*range(len(decoding)), *(place for _, _, place in scoring)]
        logits = run_packed(self._network, self._attention(reading, new), ids, positions, keep or [0])
        if scoring:
            scores = logprobs_of(logits[len(decoding) :], [row.prompt[at] for row, at, _ in scoring])
            for (row, at, _), score in zip(scoring, scores, strict=True):
                row.scored[at] = score
        for (row, span), states in zip(reading, new, strict=True):
            self._tree.write(self._waiting[row][: span.stop], states)
            row.computed += len(span)
        finished = self._extend(decoding, logits, tree_room) if decoding else []
        self._tree.tick()
        per_token = (time.perf_counter() - began) / len(ids)
        for row, count in [*((row, 1) for row in decoding), *((row, len(span)) for row, span in reading)]:
            row.seconds += per_token * count
        return finished

    def _extend(self, rows: list[Row], logits: torch.Tensor, tree_room: int) -> list[Row]:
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
                if length <= tree_room // 2:  # a check or a continuation may follow
                    self._tree.trim(tree_room - length)
                    self._slots.keep(row, length)
                self._slots.remove(row)
        return [row for row in rows if row.finish]

    def _pause_some(self) -> None:
        """A paused row keeps its text, goes to the head of the queue, and is read again like a prompt."""
        while row := self._seating.to_pause(self._slots.rows, self._slots.shared_tokens):
            self._slots.remove(row)
            self._waiting = {row: tuple(row.ids), **self._waiting}

    def _share_out_memory(self) -> tuple[list[Row], int]:
        """The waiting rows that there is room for, and the tokens that the tree may hold in this step."""
        seated, shared = self._slots.rows, self._slots.shared_tokens
        # Reading a little ahead of the free seats keeps them full, and the matrices large.
        ahead = self.batch_size - len(seated) + self.batch_size // 4
        admitted = self._seating.admit(seated, list(itertools.islice(self._waiting, ahead)), shared)
        left = self._seating.left(seated, admitted)
        slack = max((left - sum(len(row.ids) for row in admitted)) // 2, shared)
        if self._tree.size > left - slack:
            for row in admitted:
                self._tree.known(self._waiting[row])  # so that what they need goes last
            self._tree.trim(left - slack, spare_recent=not seated)  # a row that is alone must get through
        self._slots.make_room(slack)
        return admitted, left - slack

    def _admit(self, admitted: Sequence[Row]) -> list[tuple[Row, range]]:
        """Seat the rows that are ready, and choose which tokens of the others to read in this step."""
        reading: list[tuple[Row, range]] = []
        claimed: set[tuple[int, ...]] = set()
        to_read, to_score = min(_PROMPT_TOKENS_PER_ROW * self.batch_size, self._most_read), _SCORED_PER_STEP
        for row in admitted:
            ids = self._waiting[row]
            start, last = self._tree.known(ids[:-1]), len(ids) - 1
            unscored = len(row.to_score) - len(row.scored)
            if unscored:  # the tree keeps no logits, so tokens to score are read again
                start = min(start, row.to_score[-unscored] - 1)
            if start == last:
                self._seat(row)
            elif to_read > 0 and (to_score > 0 or not unscored) and ids[: start + 1] not in claimed:
                claimed.add(ids[: start + 1])
                stop = min(last, start + to_read)
                if unscored > _SCORED_PER_STEP:
                    stop = min(stop, row.to_score[-unscored] + _SCORED_PER_STEP)
                reading.append((row, range(start, stop)))
                to_read -= stop - start
                to_score -= unscored
        return reading

    def _seat(self, row: Row) -> None:
        seated = self._slots.rows
        if len(seated) < self.batch_size:
            del self._waiting[row]
            self._slots.add(row, itertools.chain(seated, itertools.islice(self._waiting, self.batch_size)))

    def _attention(
        self, reading: Sequence[tuple[Row, range]], new: Sequence[torch.Tensor]
    ) -> PackedAttention:
        pasts = (self._tree.states(self._waiting[row][: span.start]) for row, span in reading)
        return PackedAttention(self._slots, list(map(Piece, pasts, new)))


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
