"""Sole use of a results file, by a lock file that is there only while the run is."""

import contextlib
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from mgv_llm.core.files import has_locks
from mgv_llm.errors import MGVError


class Lock:
    def __init__(self, path: Path) -> None:
        target = path.resolve()
        self._path = target.with_name(f".{target.name}.lock")
        self._is_soft = not has_locks(target.parent)  # the file's being there is then the lock
        self._lock = SoftFileLock(self._path) if self._is_soft else FileLock(self._path)
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            advice = f"; if it was killed, delete {self._path}" * self._is_soft
            raise MGVError(f"another run is writing to {path}{advice}") from None

    def release(self) -> None:
        """The file goes while it is still held. Afterwards it could already be the next run's lock."""
        if self._lock.is_locked and not self._is_soft:
            with contextlib.suppress(OSError):  # Windows refuses, and there the release removes it
                self._path.unlink()
        self._lock.release()
