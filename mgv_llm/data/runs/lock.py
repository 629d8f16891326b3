"""Sole use of a results file, by a lock file that is there only while the run is."""

import contextlib
from pathlib import Path

from filelock import FileLock, Timeout

from mgv_llm.errors import MGVError


class Lock:
    def __init__(self, path: Path) -> None:
        target = path.resolve()
        self._path = target.with_name(f".{target.name}.lock")
        self._lock = FileLock(self._path)
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise MGVError(f"another run is writing to {path}") from None

    def release(self) -> None:
        """The file goes while it is still held. Afterwards it could already be the next run's lock."""
        if self._lock.is_locked:
            with contextlib.suppress(OSError):  # Windows refuses, and there the release removes it
                self._path.unlink()
            self._lock.release()
