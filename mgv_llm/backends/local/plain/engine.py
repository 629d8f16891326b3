"""The plain engine: padded batches on the model's own cache. It serves any model that writes text.

It shares work only between identical prompts, and between a paused reply and what goes on from it.
Newcomers are read in a pass of their own, and their caches are then joined to those of running rows of a like
length, which bounds the padding. If the cache cannot be taken apart, each row has a pass to itself. If the
model returns no cache, a row's text is read again for each token.
"""

import time
from collections.abc import Callable, Iterable, Sequence

import torch

from mgv_llm.backends.local.memory import MemoryShare
from mgv_llm.backends.local.network import Network
from mgv_llm.backends.local.plain.batch import Batch, Line, regroup
from mgv_llm.backends.local.plain.traits import Traits
from mgv_llm.backends.local.row import Row
from mgv_llm.backends.local.signals import pick, project
from mgv_llm.backends.local.weights import size_of

_PROMPT_TOKENS_PER_ROW = 128  # a step reads up to this many prompt tokens for each row of the batch size
_PIECE = 1024  # a longer text is read this many tokens at a time, since attention may take their square
_AHEAD = 128  # a row is seated only if all can then grow by this many tokens, so that it is not soon paused
# The padding allowed: a share of the real tokens, and some places for each row. It costs more in a prompt,
# where it goes through every layer, than in a cache.
_PROMPT_PADDING, _CACHE_PADDING = (0.25, 8), (0.5, 128)
# Reading takes a pass of the model, even for one row. So a busy batch reads once in so many steps, unless
# the rows that could start come to this share of those seated.
_READING_PERIOD, _WORTH_A_PASS = 3, 1 / 8
_BEFORE_PAUSE = 48  # tokens; a probe goes on from the last sentence end, which is seldom further back
_CHECKPOINTS = 3  # of a thought: at its last pause, shortly before that, and at the pause before
_SOURCES_KEPT = 128  # a glance, its attempt and each stretch between two sums all share one
_SHORT_SOURCE = 128  # tokens; padded to the length of one with examples, such a row costs several times more


class PlainEngine:
    """Each step decodes one token for every seated row, and reads the prompts of rows for the free seats.

    A row that is paused for memory gives up its cache, and its text is read again when it resumes.
    """

    def __init__(self, network: Network, batch_size: int, memory_share: float | None = None) -> None:
        self._network, self.traits = network, Traits(network)
        devices = self.traits.footprint.devices
        self._shares = {MemoryShare(x, memory_share): size / devices.total() for x, size in devices.items()}
        self.restart(batch_size)
        # Padding saves the pass of another batch, which would read the weights once. But padding is read
        # about three times a step, and takes seats.
        worth = min(sum(weight.nbytes for weight in network.model.parameters()) / 3, self._room / 8)
        places = int(worth / max(self.traits.footprint.per_token.total() * batch_size, 1))
        self._cache_padding = _CACHE_PADDING[0], max(_CACHE_PADDING[1], places)

    def restart(self, batch_size: int) -> None:
        """Drop every row and all that is cached."""
        self.batch_size = batch_size
        self.waiting: list[Row] = []
        self._seats: dict[Row, Line] = {}
        self._since_reading = _READING_PERIOD  # steps
        self._checkpoints = Checkpoints()
        self._sources: dict[tuple[int, ...], torch.Tensor | None] = {}  # encoded, the longest unused first
        self._measure(0)

    def step(self) -> None:
        """Give each seated row, and each that can start, one more token."""
        stage = self.traits.stage
        for row in [row for row in self._seats if stage(len(row.ids)) != stage(len(row.ids) - 1)]:
            self._pause(row)
        while len(self._seats) > 1 and self._bytes(self._to_decode(self._seats)) > self._room:
            self._pause(min(self._seats, key=lambda row: len(row.ids)))  # the cheapest to read again
        newcomers = self._take_newcomers()
        self._since_reading = 1 if newcomers else self._since_reading + 1
        to_read = self._to_read([row for row in newcomers if not self._resume(row)])
        to_decode = self._to_decode(self._seats)
        busy = self._bytes([*to_decode, *to_read])
        self._checkpoints.trim(self._room - busy)
        self._decode(to_decode)
        for rows in to_read:
            self._read(rows)
        self._seats = {row: seat for row, seat in self._seats.items() if not row.finish}
        # With no cache to keep, a row is read anew for every token.
        self.waiting[:0] = [row for row in newcomers if not row.finish and row not in self._seats]
        if newcomers:
            self._measure(busy + self._checkpoints.size)

    def _pause(self, row: Row) -> None:
        del self._seats[row]
        self.waiting.insert(0, row)

    def _measure(self, held: int) -> None:
        """Find the bytes that all lines may take before one of the devices has given its share."""
        for memory, part in self._shares.items():
            memory.held = int(held * part)
        self._room = min((memory.room() / part for memory, part in self._shares.items()), default=0)

    def _bytes(self, groups: Iterable[Sequence[Row]], ahead: int = 0) -> int:
        """What these batches take after this step, or after up to `ahead` more."""
        total = 0
        for rows in groups:
            width = max(len(row.ids) + min(ahead, row.to_write) for row in rows)
            total += len(rows) * self.traits.footprint.at(width + max(len(row.source) for row in rows))
        return total

    def _take_newcomers(self) -> list[Row]:
        """As many of the first waiting rows as there is room for, and as one step can read."""
        ready = self.waiting[: self.batch_size - len(self._seats)]
        if self._since_reading < _READING_PERIOD and len(ready) < _WORTH_A_PASS * len(self._seats):
            return []
        rows: list[Row] = []
        texts: set[tuple[int, ...]] = set()
        for row in ready:
            texts.add(tuple(row.ids[len(self._checkpoint_for(row)) :]))
            too_long = len(texts) > 1 and sum(map(len, texts)) > _PROMPT_TOKENS_PER_ROW * self.batch_size
            if too_long or ((rows or self._seats) and not self._fits([*rows, row])):
                break
            rows.append(self.waiting.pop(0))
        return rows

    def _fits(self, newcomers: list[Row]) -> bool:
        """Whether there is memory for these rows, both as they are read and once they have been joined."""
        apart = [*self._to_decode(self._seats), *self._to_read(newcomers)]
        joined = self._to_decode([*self._seats, *newcomers])
        return max(self._bytes(apart), self._bytes(joined, _AHEAD)) <= self._room

    def _to_decode(self, rows: Iterable[Row]) -> list[list[Row]]:
        """Rows by the batch in which each takes its next step."""
        traits = self.traits
        return self._alike(rows, lambda x: traits.stage(x) if traits.joins else x, *self._cache_padding)

    def _to_read(self, rows: Iterable[Row]) -> list[list[Row]]:
        """Rows by the pass that reads them."""

        def kind(length: int) -> int:
            may_pad = self.traits.pads and length <= _PIECE and not self.traits.stage(length)
            return 0 if may_pad else length

        return self._alike(rows, kind, *_PROMPT_PADDING)

    def _alike(
        self, rows: Iterable[Row], kind: Callable[[int], int], share: float, spare: int
    ) -> list[list[Row]]:
        """Groups of one kind of length, padded by at most `share` of their tokens and `spare` a row."""
        if self.traits.caches and not self.traits.batches:
            return [[row] for row in rows]
        kinds = {row: (len(row.source) > _SHORT_SOURCE, kind(len(row.ids))) for row in rows}
        groups: list[list[Row]] = []
        tokens = 0
        for row in sorted(kinds, key=lambda row: (kinds[row], len(row.ids)), reverse=True):
            tokens += len(row.ids)
            if (
                not groups
                or kinds[row] != kinds[groups[-1][0]]
                or (len(groups[-1]) + 1) * (len(groups[-1][0].ids) - spare) > tokens * (1 + share)
            ):
                groups.append([])
                tokens = len(row.ids)
            groups[-1].append(row)
        return groups

    def _decode(self, groups: list[list[Row]]) -> None:
        """Make the caches match the groups, which drops the lines of rows that have left, and take a step."""
        order = {row: place for place, row in enumerate(self._seats)}
        groups = [sorted(rows, key=order.__getitem__) for rows in groups]
        batches = regroup([[self._seats.pop(row) for row in rows] for rows in groups])
        for batch, rows in zip(batches, groups, strict=True):
            began = time.perf_counter()
            for line, row in enumerate(rows):
                self._seats[row] = batch, line
                row.computed += row.fresh
            self._extend(rows, batch.read([row.ids[-1:] for row in rows]), [*range(len(rows))], began)

    def _read(self, rows: Sequence[Row]) -> None:
        """Read each distinct text once, and give its rows their next token. The first row is the longest."""
        began, width = time.perf_counter(), len(rows[0].ids)
        firsts: dict[object, Row] = {}
        readers = [firsts.setdefault((row.source, *row.ids), row) for row in rows]
        distinct, piece = list(firsts.values()), _PIECE if self.traits.reads_in_pieces else width
        batch, lines = Batch(self._network, [*map(self._encode, distinct)]), [*map(distinct.index, readers)]
        for at in range(0, width, piece):
            logits = batch.read([row.ids[at : at + piece] for row in distinct], keep=self.traits.caches)
        for row in distinct:
            row.computed += len(row.ids)
        if self.traits.caches:
            self._seats |= {row: (batch, line) for row, line in zip(rows, lines, strict=True)}
        self._extend(rows, logits, lines, began)

    def _encode(self, row: Row) -> torch.Tensor | None:
        """One at a time, since sources differ tenfold in length and padding would cost more than it saves."""
        if row.source not in self._sources:
            self._sources[row.source] = self._network.encode(row.source)
            row.computed += len(row.source)
        self._sources[row.source] = self._sources.pop(row.source)
        if len(self._sources) > _SOURCES_KEPT:
            del self._sources[next(iter(self._sources))]
        return self._sources[row.source]

    def _extend(self, rows: Sequence[Row], logits: torch.Tensor, lines: list[int], began: float) -> None:
        """Give each row a token from its line in the last pass."""
        picks = pick(logits[lines], [row.draw() for row in rows])
        seconds = (time.perf_counter() - began) / len(rows)
        for row, line, picked in zip(rows, lines, picks, strict=True):
            if row.fresh and row.request.hidden and self._network.hidden is not None:
                row.hidden = project(self._network.hidden[line, -1]).tolist()
            row.add(picked)
            row.seconds += seconds
            nears_pause = not row.finish and row.to_write == _BEFORE_PAUSE
            if (row.may_go_on or nears_pause) and self.traits.batches and not row.source:
                self._checkpoints.put(tuple(row.ids[:-1]), self._seats[row][0].copy_of(line))

    def _checkpoint_for(self, row: Row) -> tuple[int, ...]:
        """The text of the paused reply that a row can go on from, if there is one."""
        text = next(iter(self._checkpoints.starts_of(row.ids) if row.resumes else ()), ())
        is_near = self.traits.reads_in_pieces or len(row.ids) - len(text) <= _AHEAD
        return text if is_near and self.traits.stage(len(text)) == self.traits.stage(len(row.ids)) else ()

    def _resume(self, row: Row) -> bool:
        """Seat a row on a checkpoint, with only its last token left to read. False if it has none."""
        if text := self._checkpoint_for(row):
            batch, rest = self._checkpoints.get(text), row.ids[len(text) : -1]
            piece = _PIECE if self.traits.reads_in_pieces else 1
            for at in range(0, len(rest), piece):
                batch.read([rest[at : at + piece]])
            row.computed += len(rest)
            self._seats[row] = batch, 0
        return bool(text)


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
