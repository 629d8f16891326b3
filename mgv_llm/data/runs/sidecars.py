"""The files that go with a table or a results file: the full rows, a memo, a lock and the cost."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, SoftFileLock, Timeout

from mgv_llm.core.files import Source, appending, has_locks
from mgv_llm.data.datasets.source_table import memo_path
from mgv_llm.errors import MGVError

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
ROW_START = b'{"run": "'
_WIDTH = 24  # characters; new amounts overwrite the old in one write, so a kill cannot tear them


def rows_beside(table: Path) -> Path:
    return table.with_name(f"{table.name}.jsonl")


def holds_rows(path: Path) -> bool:
    """Earlier releases wrote JSONL under any name."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with open(path, "rb") as file:
        return file.read(len(ROW_START)) == ROW_START


def rows_of(name: str | Path) -> Path:
    """The file to read results from, given its own name or its table's."""
    path = Path(name).expanduser()
    if path.suffix.lower() not in TABLE_SUFFIXES or holds_rows(path):
        return path
    if path.exists() and not rows_beside(path).exists():
        raise MGVError(
            f"{name} has no {rows_beside(path).name} beside it, which holds a run's full rows. "
            "Name the table that the run wrote; mgv feedback takes an edited copy with --labels."
        )
    return rows_beside(path) if rows_beside(path).exists() else path


def memo_of(table: Path) -> dict[str, Any]:
    """The digest of the table as it was last written, and the arguments that its input was read with."""
    with suppress(OSError, ValueError):
        if isinstance(memo := json.loads(memo_path(table).read_bytes()), dict):
            return memo
    return {}


def sidecar(results: Path, suffix: str) -> Path:
    target = results.resolve()
    return target.with_name(f".{target.name}.{suffix}")


@contextmanager
def locked(results: Path) -> Iterator[None]:
    """Sole use of a results file, by a lock file that is there only while the run is."""
    path = sidecar(results, "lock")
    is_soft = not has_locks(path.parent)  # the file's being there is then the lock
    try:
        held = (SoftFileLock if is_soft else FileLock)(path).acquire(timeout=0)
    except Timeout:
        advice = f"; if it was killed, delete {path}" * is_soft
        raise MGVError(f"another run is writing to {results}{advice}") from None
    with held:
        try:
            yield
        finally:
            # The file goes while it is still held. Afterwards it could already be the next run's lock.
            if not is_soft:
                with suppress(OSError):  # Windows refuses, and there the release removes it
                    path.unlink()


class Ledger:
    """All the money that a results file has cost. Start-up calls and unfinished problems are in no row."""

    def __init__(self, results: Path, *sources: Source) -> None:
        self._results, self._sources, self.path = results, sources, sidecar(results, "cost")
        self._is_begun = False

    def read(self) -> tuple[float, float]:
        """The most that is owed, and the part of it that is only set aside for calls without a count."""
        with suppress(OSError, ValueError):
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
