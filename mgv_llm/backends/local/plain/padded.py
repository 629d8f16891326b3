"""The plain engine: padded batches on the model's own cache. It serves any causal model.

It shares work only between identical prompts, and between a paused reply and what goes on from it.
Newcomers are read in a pass of their own, and their caches are then joined to those of running rows of a like
length, which bounds the padding. If the cache can only drop rows, a batch is read again with the newcomers.
If it can do neither, each row has a pass to itself. If the model returns no cache, a row's text is read again
for each token.
"""

import time
from collections.abc import Callable, Iterable, Sequence

import torch

from mgv_llm.backends.local.devices import MemoryShare
from mgv_llm.backends.local.network import Network
from mgv_llm.backends.local.plain.batch import Batch, Checkpoints, Seat, regroup
from mgv_llm.backends.local.plain.caches import Footprint
from mgv_llm.backends.local.plain.traits import find_traits
from mgv_llm.backends.local.row import Row
from mgv_llm.backends.local.signals import logprobs_of, pick, project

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
_UNJOINED_BATCHES = 4  # where caches cannot be joined; each batch costs a pass of the model at every step


class PlainEngine:
    """Each step decodes one token for every seated row, and reads the prompts of rows for the free seats.

    A row that is paused for memory gives up its cache, and its text is read again when it resumes.
    """

    def __init__(self, network: Network, batch_size: int, memory_share: float | None = None) -> None:
        self._network = network
        self.traits = find_traits(network)
        self._shares = {
            MemoryShare(x, memory_share): part for x, part in self.traits.footprint.devices.items()
        }
        self.restart(batch_size)
        self._spare = _spare_places(network, self.traits.footprint, self._room, batch_size)

    def restart(self, batch_size: int) -> None:
        """Drop every row."""
        self.batch_size = batch_size
        self._waiting: list[Row] = []
        self._seats: dict[Row, Seat] = {}
        self._since_reading = _READING_PERIOD  # steps
        self._checkpoints = Checkpoints()
        self._measure(0)

    def add(self, row: Row) -> None:
        self._waiting.insert(0 if row.resumes and self.batch_size > 1 else len(self._waiting), row)

    def step(self) -> list[Row]:
        """Give each seated row, and each that can start, one more token. Return the rows that finished."""
        reads = self._is_time_to_read()
        checks = self._take_checks() if reads else []
        self._pause(row for row, (batch, _) in self._seats.items() if self._is_stale(row, batch))
        # Only a check that is read in pieces needs a cache.
        needed = max((self._bytes([[row]]) for row in checks if self._in_pieces(row)), default=0)
        while len(self._seats) > (not needed) and self._bytes(self._groups(), 0) + needed > self._room:
            self._pause([min(self._seats, key=_length)])  # the shortest is the cheapest to read again
        newcomers = self._take_newcomers() if reads else []
        self._since_reading = 1 if checks or newcomers else self._since_reading + 1
        rows = [*self._seats, *checks, *newcomers]
        checks, newcomers = ([row for row in own if not self._resume(row)] for own in (checks, newcomers))
        busy = self._bytes([*self._groups(), *self._to_read(newcomers)]) + needed
        self._checkpoints.trim(self._room - busy)
        for group in self._arrange():
            began, batch = time.perf_counter(), self._seats[group[0]][0]
            self._extend(group, batch.read([row.ids[-1:] for row in group]), began)
        for group in self._to_read(checks):
            self._read(group, seat=False)
        for group in self._to_read(newcomers):
            self._read(group, seat=self.traits.caches)
        self._seats = {row: seat for row, seat in self._seats.items() if not row.finish}
        # With no cache to keep, a row is read anew for every token.
        self._waiting[:0] = [row for row in rows if not row.finish and row not in self._seats]
        if self._since_reading == 1:
            self._measure(busy + self._checkpoints.size)
        return [row for row in rows if row.finish]

    def _measure(self, held: int) -> None:
        """Find the bytes that all lines may take before one of the devices has given its share."""
        for memory, part in self._shares.items():
            memory.held = int(held * part)
        self._room = min((memory.room() / part for memory, part in self._shares.items()), default=0)

    def _checkpoint_for(self, row: Row) -> tuple[int, ...]:
        """The text of the paused reply that a row can go on from, if there is one."""
        can = row.resumes and not row.request.hidden
        text = next(iter(self._checkpoints.starts_of(row.ids) if can else ()), ())
        is_near = self.traits.reads_in_pieces or len(row.ids) - len(text) <= _AHEAD
        return text if is_near and self.traits.stage(len(text)) == self.traits.stage(len(row.ids)) else ()

    def _resume(self, row: Row) -> bool:
        """Seat a row on a checkpoint, with only its last token left to read. False if it has none."""
        if text := self._checkpoint_for(row):
            batch, rest = self._checkpoints.get(text), row.ids[len(text) : -1]
            piece = _PIECE if self.traits.reads_in_pieces else 1
            for at in range(0, len(rest), piece):
                batch.read([rest[at : at + piece]])
            row.computed += len(rest) + 1
            self._seats[row] = batch, 0
        return bool(text)

    def _is_time_to_read(self) -> bool:
        checks = sum(row.max_tokens <= 1 for row in self._waiting)
        ready = checks + min(len(self._waiting) - checks, self.batch_size - len(self._seats))
        return self._since_reading >= _READING_PERIOD or ready >= _WORTH_A_PASS * len(self._seats)

    def _take_checks(self) -> list[Row]:
        """A reply of one token needs no seat, so it waits for no row."""
        if self.batch_size == 1:  # a row that fails is found by running the rows alone and in order
            return []
        checks = [row for row in self._waiting if row.max_tokens <= 1]
        return self._take(checks[: self.batch_size], lambda rows: True)

    def _take_newcomers(self) -> list[Row]:
        free = self.batch_size - len(self._seats)
        merges_by_reading = self.traits.pads and self.traits.selects and not self.traits.joins
        crowded = merges_by_reading and len(self._groups()) >= _UNJOINED_BATCHES
        if not self._waiting or free <= 0 or (crowded and free < self.batch_size / _UNJOINED_BATCHES):
            return []
        if crowded:
            if not self._fits(self._waiting[:1]):
                return []
            # The batch that is the cheapest to read again makes way, and is read with the newcomers.
            self._pause(min(self._groups(), key=lambda group: sum(map(_length, group))))
        rows = self._waiting[: self.batch_size - len(self._seats)]
        return self._take(rows, lambda rows: self._fits(rows) or (len(rows) == 1 and not self._seats))

    def _take(self, candidates: Sequence[Row], allowed: Callable[[list[Row]], bool]) -> list[Row]:
        """As many of the first candidates as are allowed, and as one step can read."""
        rows: list[Row] = []
        texts: set[tuple[int, ...]] = set()
        for row in candidates:
            texts.add(tuple(row.ids[len(self._checkpoint_for(row)) :]))
            too_long = len(texts) > 1 and sum(map(len, texts)) > _PROMPT_TOKENS_PER_ROW * self.batch_size
            if too_long or not allowed([*rows, row]):
                break
            rows.append(row)
            self._waiting.remove(row)
        return rows

    def _fits(self, newcomers: list[Row]) -> bool:
        """Whether there is memory for these rows, both as they are read and once they have been joined."""
        apart = [*self._groups(), *self._to_read(newcomers)]
        joined = self._groups(newcomers) if self.traits.joins else apart
        return max(self._bytes(apart), self._bytes(joined, _AHEAD)) <= self._room

    def _bytes(self, groups: Iterable[Sequence[Row]], ahead: int = 0) -> int:
        """What these batches take after this step, or after up to `ahead` more."""
        total = 0
        for group in groups:
            width = max(_length(row) + min(ahead, row.to_write) for row in group)
            if not self.traits.joins and group[0] in self._seats:
                width = max(width, self._seats[group[0]][0].width + 1 + ahead)
            total += len(group) * self.traits.footprint.at(width)
        return total

    def _is_stale(self, row: Row, batch: Batch) -> bool:
        """Whether a row's cache no longer holds for its length, or is mostly padding that cannot be cut."""
        stage, length = self.traits.stage, _length(row)
        if self.traits.joins:
            return stage(length) != stage(length - 1)
        padded = batch.width > 2 * length + self._spare
        return padded or stage(batch.width + 1) != stage(length - 1)

    def _pause(self, rows: Iterable[Row]) -> None:
        for row in list(rows):
            del self._seats[row]
            self._waiting.insert(0, row)

    def _groups(self, newcomers: Sequence[Row] = ()) -> list[list[Row]]:
        """The seated rows, by the batch in which each should take its next step."""
        if self.traits.joins:
            return _alike([*self._seats, *newcomers], self.traits.stage, _CACHE_PADDING[0], self._spare)
        groups: dict[Batch, list[Row]] = {}
        for row, (batch, _) in self._seats.items():
            groups.setdefault(batch, []).append(row)
        return list(groups.values())

    def _arrange(self) -> list[list[Row]]:
        """Make the caches match the groups, which drops the lines of rows that have left."""
        order = {row: place for place, row in enumerate(self._seats)}
        groups = [sorted(group, key=order.__getitem__) for group in self._groups()]
        seats = [[self._seats[row] for row in group] for group in groups]
        batches = regroup(seats) if self.traits.joins else [own[0][0] for own in seats]
        self._seats = {}
        for batch, group, own in zip(batches, groups, seats, strict=True):
            if not self.traits.joins:
                batch.select([line for _, line in own])
            self._seats |= {row: (batch, line) for line, row in enumerate(group)}
        return groups

    def _in_pieces(self, row: Row) -> bool:
        return self.traits.reads_in_pieces and _length(row) > _PIECE

    def _to_read(self, rows: Sequence[Row]) -> list[list[Row]]:
        """Rows by the pass that reads them."""
        if self.traits.caches and not self.traits.selects:  # no row could leave a batch
            return [[row] for row in rows]

        def kind(length: int) -> int:
            may_pad = self.traits.pads and length <= _PIECE and not self.traits.stage(length)
            return 0 if may_pad else length

        return _alike(rows, kind, *_PROMPT_PADDING)

    def _read(self, rows: Sequence[Row], seat: bool) -> None:
        """Read each distinct text once, and give its rows their next token."""
        began = time.perf_counter()
        texts: dict[tuple[int, ...], int] = {}
        lines = []
        for row in rows:
            text = tuple(row.ids)
            row.computed += 0 if text in texts else len(text)
            lines.append(texts.setdefault(text, len(texts)))
            if row.fresh:
                self._score(row)
        batch, width = Batch.empty(self._network, len(texts)), max(map(len, texts))
        piece = _PIECE if self._in_pieces(rows[0]) else width
        for at in range(0, width, piece):
            logits = batch.read([text[at : at + piece] for text in texts], keep=seat or piece < width)
        for row, line in zip(rows, lines, strict=True):
            if row.fresh and row.request.hidden and self._network.hidden is not None:
                row.hidden = project(self._network.hidden[line, -1]).tolist()
            if seat:
                self._seats[row] = (batch, line)
        self._extend(rows, logits[lines], began)

    def _extend(self, rows: Sequence[Row], logits: torch.Tensor, began: float) -> None:
        picks = pick(logits, [row.draw() for row in rows])
        seconds = (time.perf_counter() - began) / len(rows)
        for row, picked in zip(rows, picks, strict=True):
            row.add(picked)
            row.seconds += seconds
            nears_pause = not row.finish and row.to_write == _BEFORE_PAUSE
            if (row.may_go_on or nears_pause) and self.traits.joins and row in self._seats:
                batch, line = self._seats[row]
                self._checkpoints.put(tuple(row.ids[:-1]), batch.copy_of(line))

    def _score(self, row: Row) -> None:
        """Scoring needs logits all along the prompt, which a whole batch could not hold."""
        if span := row.to_score:
            ids = torch.tensor([row.prompt[: span.stop - 1]], device=self._network.device)
            options = {"logits_to_keep": len(span), "use_cache": False}
            options = {name: value for name, value in options.items() if name in self._network.parameters}
            logits = self._network(input_ids=ids, **options).logits[0, -len(span) :]
            row.scored = dict(zip(span, logprobs_of(logits, row.prompt[span.start : span.stop]), strict=True))
            row.computed += ids.shape[1]


def _spare_places(network: Network, footprint: Footprint, room: float, rows: int) -> int:
    """The places of padding that each row may have, beyond its share, to save the pass of another batch.

    That pass would read the weights once. Padding is read about three times a step, and takes seats.
    """
    weights = sum(weight.nbytes for weight in network.model.parameters())
    token_bytes = sum(footprint.per_token.values())
    return max(_CACHE_PADDING[1], int(min(weights / 3, room / 8) / max(token_bytes * rows, 1)))


def _length(row: Row) -> int:
    return len(row.ids)


def _alike(rows: Iterable[Row], kind: Callable[[int], int], share: float, spare: int) -> list[list[Row]]:
    """Groups of one kind of length, each with at most `share` of its tokens and `spare` a row as padding."""
    groups: list[list[Row]] = []
    width = tokens = 0
    for row in sorted(rows, key=_length, reverse=True):
        length = _length(row)
        tokens += length
        if (
            not groups
            or kind(length) != kind(width)
            or (len(groups[-1]) + 1) * (width - spare) > tokens * (1 + share)
        ):
            groups.append([])
            width = tokens = length
        groups[-1].append(row)
    return groups
