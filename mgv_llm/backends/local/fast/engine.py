"""The fast engine: continuous batching over a pool of pages, which rows with a common start share.

It registers one attention function with transformers, on a copy of the model that shares its weights, and
leaves the architecture to transformers.
"""

import time
from dataclasses import dataclass

from mgv_llm.backends.local.fast.attention import Span
from mgv_llm.backends.local.fast.pool import Page, Pool
from mgv_llm.backends.local.fast.runner import Runner
from mgv_llm.backends.local.memory import MemoryShare
from mgv_llm.backends.local.row import Row

# A step reads up to this many prompt tokens for each row of the batch size: on a CPU, and elsewhere.
_READ_PER_ROW = 8, 32
_LEAST_READ = 64  # however short memory is
_SPARE_TOKENS_PER_ROW = 512  # of finished replies' text, beyond which the pool does not grow to keep more
_BRIEF = 64  # tokens; a row with less to write may pass one that waits for memory
_AHEAD = 128, 0.25  # a row comes in only if all could grow by so many tokens, and by this share


@dataclass(slots=True)
class _Seat:
    pages: list[Page]
    held: int  # the row's tokens whose keys and values are in them


class FastEngine:
    """Each step reads more of the new rows' prompts, and decodes one token for every row that is ready.

    A prompt's last token is its row's first decoding step. When the rows outgrow the memory the shortest is
    paused, and keeps its text and as many of its pages as the others leave it. One row always runs.
    """

    def __init__(self, runner: Runner, batch_size: int, share: float | None = None) -> None:
        self._runner, self._memory = runner, MemoryShare(runner.layout.device, share)
        self.restart(batch_size)

    def restart(self, batch_size: int) -> None:
        """Drop every row and all that is cached."""
        self.batch_size = batch_size
        self.waiting: list[Row] = []
        self._seats: dict[Row, _Seat] = {}
        self._pool = Pool(self._runner.layout, self._memory, _SPARE_TOKENS_PER_ROW * batch_size)
        self._most_read = max(self._pool.available() * self._runner.layout.tokens // 16, _LEAST_READ)

    def step(self) -> None:
        """Run the model once."""
        began, pool = time.perf_counter(), self._pool
        for row, seat in list(self._seats.items()):
            while row in self._seats and not pool.extend(seat.pages, len(row.ids), len(self._seats) == 1):
                self.waiting.insert(0, min(self._seats, key=lambda each: len(each.ids)))
                self._leave(self.waiting[0], paused=True)
        pieces = self._read()
        ready = [row for row, seat in self._seats.items() if seat.held == len(row.ids) - 1]
        lanes = [self._span(row, len(row.ids)) for row in ready]
        picks, hidden = self._runner.run(pool, [*pieces.values()], lanes, [x.draw() for x in ready])
        for row, piece in pieces.items():
            row.computed += len(piece.ids)
        for row, picked, state in zip(ready, picks, hidden, strict=True):
            if row.fresh:
                row.computed += 1
                row.hidden = state.tolist() if row.request.hidden else []
            row.add(picked)
        spans = [*pieces.items(), *zip(ready, lanes, strict=True)]
        per_token = (time.perf_counter() - began) / sum(len(span.ids) for _, span in spans)
        for row, span in spans:
            row.seconds += per_token * len(span.ids)
            if row in pieces or self._seats[row].held % pool.layout.tokens == 0:
                pool.publish(self._seats[row].pages, row.ids, self._seats[row].held)
        for row in ready:
            if row.finish:
                self._leave(row, paused=row.may_go_on)

    def _leave(self, row: Row, paused: bool) -> None:
        seat = self._seats.pop(row)
        self._pool.publish(seat.pages, row.ids, seat.held)
        self._pool.release(seat.pages, paused)

    def _span(self, row: Row, stop: int) -> Span:
        """The row's next tokens up to `stop`, which then count as held."""
        seat = self._seats[row]
        start, seat.held = seat.held, stop
        pages = [page.index for page in seat.pages[: self._pool.pages_for(stop)]]
        return Span(row.ids[start:stop], start, pages)

    def _read(self) -> dict[Row, Span]:
        """Seat the waiting rows that there is room for, and choose the prompt tokens to read in this step."""
        pieces: dict[Row, Span] = {}
        claimed: set[tuple[int, ...]] = set()  # the texts, up to their first new token, that are being read
        to_read = min(_READ_PER_ROW[self._runner.is_static] * self.batch_size, self._most_read)
        free, is_full = self.batch_size - len(self._seats), False
        for row in [*(x for x, seat in self._seats.items() if seat.held < len(x.ids) - 1), *self.waiting]:
            last = len(row.ids) - 1
            if row not in self._seats:
                if not free or (is_full and row.to_write >= _BRIEF):
                    continue
                found, known = self._pool.find(row.ids[:last])
                if not self._fits(row, found, known):
                    is_full = True
                    continue
                free -= 1
                if known < last and (to_read <= 0 or tuple(row.ids[: known + 1]) in claimed):
                    continue
                self.waiting.remove(row)
                self._seats[row] = _Seat(self._pool.claim(found, known), known)
                self._pool.extend(self._seats[row].pages, len(row.ids), must=True)
            start = self._seats[row].held
            stop = min(last, start + to_read)
            if stop > start:
                claimed.add(tuple(row.ids[: start + 1]))
                pieces[row] = self._span(row, stop)
                to_read -= stop - start
        return pieces

    def _fits(self, row: Row, found: list[Page], known: int) -> bool:
        """Whether there are pages for a row. One that is still cached need leave no room for growth."""
        whole = found[: known // self._pool.layout.tokens]
        needed = self._pool.pages_for(len(row.ids)) - sum(page.users > 0 for page in whole) + 1
        if row.to_write >= _BRIEF and not (row.resumes and len(row.ids) - known < _BRIEF):
            growing = (each for each in (*self._seats, row) if each.max_tokens >= _BRIEF)
            needed += self._pool.pages_for(int(sum(_AHEAD[0] + _AHEAD[1] * len(x.ids) for x in growing)))
        return not self._seats or needed <= self._pool.available()
