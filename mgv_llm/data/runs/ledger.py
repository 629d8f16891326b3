"""All the money that a results file has cost. Start-up calls and unfinished problems are in no row."""

import contextlib
import math
from pathlib import Path

from mgv_llm.core.files import Source, appending
from mgv_llm.errors import MGVError

_WIDTH = 24  # characters; each amount overwrites the last in one write, so a kill cannot tear it


class Ledger:
    """One number, in a hidden file beside the results."""

    def __init__(self, results: Path, *sources: Source) -> None:
        self._results, self._sources = results.resolve(), sources
        self._path = self._results.with_name(f".{self._results.name}.cost")
        self._begun = False

    def spent(self) -> float:
        with contextlib.suppress(OSError, ValueError):
            if 0 < (amount := float(self._path.read_text())) < math.inf:
                return amount
        return 0.0

    def clear(self) -> None:
        self._path.unlink(missing_ok=True)

    def move_to(self, results: Path) -> None:
        if self._path.exists():
            self._path.replace(Ledger(results)._path)

    def record(self, amount: float) -> None:
        try:
            if not self._begun:
                self._path.touch(0o600)
                if not self._results.exists():
                    with appending(self._results, *self._sources):
                        pass
                self._begun = True
            with open(self._path, "r+b") as file:
                file.write(f"{amount!r:<{_WIDTH}}\n".encode())
        except OSError as error:
            raise MGVError(f"cannot keep the run's cost in {self._path}: {error.strerror}") from error
