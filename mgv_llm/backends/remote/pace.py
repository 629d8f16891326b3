"""How fast calls may go to one server. When it says or shows that there are too many, they all slow down."""

import random
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Condition, Event

from mgv_llm.backends.remote.faults import Cause, Fault

LAST_CALLS = 20.0  # seconds that a stopping run waits for replies which are being paid for anyway
_FIRST_WAIT, _LONGEST_WAIT = 0.5, 10.0  # seconds
_FIRST_GAP, _EASING = 0.05, 0.98  # seconds between calls after a limit, and what a success leaves of them
_GLANCE = 0.1  # seconds between looks at whether a waiting call is still wanted
_FIRST_CAUTION, _MOST_CAUTION = 4, 256  # how many times more slowly the calls grow after a server was full


class Abandoned(Exception):
    """Nobody wants the call's reply any more."""


class Clock:
    def now(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float, over: Event) -> None:
        if over.wait(seconds):
            raise Abandoned


def back_off(failures: int) -> float:
    """Seconds to wait after this many failures in a row. Jitter parts the calls that failed together."""
    return min(_FIRST_WAIT * 2 ** min(failures - 1, 16), _LONGEST_WAIT) * random.uniform(0.5, 1)


@dataclass(slots=True, eq=False)
class CallInFlight:
    began: float
    slowdowns: int  # the pace's count when it began, which tells whether its failure is news
    shared: bool = False  # another call was in flight at some time
    watched: bool = False  # each of its tokens shows as it is written
    writing: bool = False  # and the first has come


class Pace:
    """A limit pauses every call, halves the number in flight and doubles the gap between their starts.

    Both are needed, as a server may limit either. A full context pool, a queue or a time-out only lowers
    the number in flight. Successes then slowly undo all of this.
    """

    def __init__(self, most: int, timeout: float = 600.0) -> None:
        self.clock = Clock()
        self._changed = Condition()
        self._most, self._width, self._timeout = most, float(most), timeout
        self._gap = 0.0
        self._turns: list[CallInFlight] = []
        self._answered = self._paused_until = self.clock.now()
        self._slowdowns = 0  # in all
        self._in_a_row = 0  # pauses since the last success
        self._caution, self._too_wide = 1, 0

    @property
    def in_flight(self) -> int:
        return len(self._turns)

    @property
    def writing(self) -> int:
        """The calls whose tokens are arriving."""
        with self._changed:
            return sum(turn.writing for turn in self._turns)

    @contextmanager
    def turn(self, over: Event) -> Iterator[CallInFlight]:
        """Waits until one more call may be made, and learns from how it ends."""
        turn = self._enter(over)
        try:
            yield turn
        except Fault as fault:
            with self._changed:
                self._learn(turn, fault)
            raise
        else:
            with self._changed:
                self._answered, self._in_a_row = self.clock.now(), 0
                self._width = min(self._width + 1 / (self._width * self._caution), self._most)
                if self._width > self._too_wide or self._width == self._most:
                    self._caution = 1
                self._gap = self._gap * _EASING if self._gap > _FIRST_GAP / 10 else 0.0
        finally:
            with self._changed:
                self._turns.remove(turn)
                self._changed.notify_all()

    def silence(self, since: float) -> float:
        """Seconds without a success, counted from `since` at the earliest."""
        return self.clock.now() - max(since, self._answered)

    def is_working(self, since: float) -> bool:
        """Whether a call is being written, or one that began by then is still in flight."""
        with self._changed:
            return any(turn.writing or turn.began <= since for turn in self._turns)

    def forget_pause(self) -> None:
        """For a run that has stopped, so that the next finds out for itself."""
        with self._changed:
            self._paused_until, self._in_a_row = self.clock.now(), 0

    def _enter(self, over: Event) -> CallInFlight:
        while not over.is_set():
            with self._changed:
                now = self.clock.now()
                if (pause := self._paused_until - now) <= 0:
                    if len(self._turns) < int(self._width):
                        self._turns.append(CallInFlight(now, self._slowdowns))
                        for turn in self._turns:
                            turn.shared |= len(self._turns) > 1
                        self._paused_until = now + self._gap
                        return self._turns[-1]
                    self._changed.wait(_GLANCE)
                    continue
            self.clock.sleep(pause, over)
        raise Abandoned

    def _learn(self, turn: CallInFlight, fault: Fault) -> None:
        """Calls that were already in flight at the last slowdown bring no news, and count as one."""
        is_news = turn.slowdowns == self._slowdowns
        if fault.cause is Cause.LIMIT and fault.wait <= self._timeout:  # nobody waits for longer
            if is_news and not self._in_a_row:
                self._width = max(self._width / 2, 1.0)
                self._gap = min(max(2 * self._gap, _FIRST_GAP), _LONGEST_WAIT)
            self._slowdowns += is_news
            self._in_a_row += is_news
            wait = max(fault.wait, back_off(self._in_a_row)) if is_news else fault.wait
            self._paused_until = max(self._paused_until, self.clock.now() + wait)
        elif fault.cause in (Cause.CROWDING, Cause.SILENCE) and turn.shared:
            # If it timed out in a queue, then those that are being written are all that fit.
            is_unheard = fault.cause is Cause.SILENCE and turn.watched and not turn.writing
            was_queued = is_unheard and self.writing > 0
            fault.crowded_out = was_queued or fault.cause is Cause.CROWDING
            if is_news:
                fits = self.writing if was_queued else (self.writing or self.in_flight) // 2
                self._width = max(min(self._width, fits), 1)
                self._slowdowns, self._too_wide = self._slowdowns + 1, 2 * int(self._width) + 1
                # Finding the server full wastes work, so each time the way back to that many calls is slower.
                self._caution = min(max(2 * self._caution, _FIRST_CAUTION), _MOST_CAUTION)
