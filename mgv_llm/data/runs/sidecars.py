"""The hidden files beside a results file: its lock, and what it has cost."""

import contextlib
import math
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from mgv_llm.core.files import Source, appending, has_locks
from mgv_llm.errors import MGVError

_WIDTH = 24  # characters; new amounts overwrite the old in one write, so a kill cannot tear them


def sidecar(results: Path, suffix: str) -> Path:
    target = results.resolve()
    return target.with_name(f".{target.name}.{suffix}")


class Lock:
    """Sole use of a results file, by a lock file that is there only while the run is."""

    def __init__(self, results: Path) -> None:
        self._path = sidecar(results, "lock")
        self._is_soft = not has_locks(self._path.parent)  # the file's being there is then the lock
        self._lock = SoftFileLock(self._path) if self._is_soft else FileLock(self._path)
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            advice = f"; if it was killed, delete {self._path}" * self._is_soft
            raise MGVError(f"another run is writing to {results}{advice}") from None

    def release(self) -> None:
        """The file goes while it is still held. Afterwards it could already be the next run's lock."""
        if self._lock.is_locked and not self._is_soft:
            with contextlib.suppress(OSError):  # Windows refuses, and there the release removes it
                self._path.unlink()
        self._lock.release()


class Ledger:
    """All the money that a results file has cost. Start-up calls and unfinished problems are in no row."""

    def __init__(self, results: Path, *sources: Source) -> None:
        self._results, self._sources, self.path = results, sources, sidecar(results, "cost")
        self._is_begun = False

    def read(self) -> tuple[float, float]:
        """The most that is owed, and the part of it that is only set aside for calls without a count."""
        with contextlib.suppress(OSError, ValueError):
            owed, reserved, *_ = *map(float, self.path.read_text().split()), 0.0
            if 0 <= reserved <= owed < math.inf:
                return owed, reserved
        return 0.0, 0.0

    def record(self, owed: float, reserved: float) -> None:
        try:
            if not self._is_begun:  # a ledger without results counts as left over from a deleted run
                with appending(self._results, *self._sources), appending(self.path, self._results):
                    self._is_begun = True
            with open(self.path, "r+b") as file:
                file.write(f"{owed!r:<{_WIDTH}}\n{min(reserved, owed)!r:<{_WIDTH}}\n".encode())
        except OSError as error:
            raise MGVError(f"cannot keep the run's cost in {self.path}: {error.strerror}") from error
