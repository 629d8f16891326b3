"""A results file: one row per problem, appended as each finishes, and safe to kill at any moment."""

import json
import logging
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from mgv_llm.core.config.server import Prices
from mgv_llm.core.protocol.requests import Tokens
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result, parse_result
from mgv_llm.data.datasets import json_lines
from mgv_llm.data.runs.cost import cost_of_row, priced
from mgv_llm.data.runs.fingerprint import Fingerprint
from mgv_llm.data.runs.ledger import Ledger
from mgv_llm.data.runs.lock import Lock
from mgv_llm.data.runs.matching import Id, Matching, is_regraded, revised
from mgv_llm.data.runs.table_names import ROW_START, holds_rows, rows_of
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)

ELSEWHERE = "It was not changed; name another file with --out."
_ANOTHER_RUN = (
    "results from another model, task, controller, config, seed, --budget, --max-risk or --no-learn, "
    "or with another --escalate-to or --match"
)
_FORMAT_1 = b'"format": 1}'
_FINGERPRINT = re.compile(re.escape(ROW_START) + rb'([^"]*)"')


def row_text(result: Result, run: str, prices: Prices | None = None) -> str:
    """The run's fingerprint comes first, so that even a torn row shows whose it is."""
    return json.dumps({"run": run, **result.to_dict(), **priced(result, prices)}) + "\n"


def read_rows(path: str | Path) -> Iterator[tuple[dict[str, Any], Result]]:
    """Each row, and its result, in a file of any released format or in the one beside a table.

    A last row that a kill or a full disk has torn is left out.
    """
    path, latest = rows_of(path), {}
    for line, row in _whole_rows(Path(path).expanduser()) if holds_rows(Path(path)) else json_lines(path):
        result = parse_result(row, f"{path}, line {line},")
        if result.larger:  # an earlier release, killed during an audit, left such a row twice
            latest[result.id, result.question] = row, result
        else:
            yield row, result
    yield from latest.values()


def read_results(path: str | Path) -> Iterator[Result]:
    return (result for _, result in read_rows(path))


def _whole_rows(path: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    with open(path, "rb") as file:
        for number, line in enumerate(file, 1):
            try:
                if line.strip():
                    yield number, json.loads(line)
            except (ValueError, RecursionError) as error:
                if line.endswith(b"\n"):
                    raise MGVError(f"{path}, line {number}, is damaged: {error}") from None
                log.warning("the last row of %s is unfinished, and is left out", path)


class ResultsFile:
    """Holds only where each row lies, so its memory does not grow with what the rows say."""

    def __init__(
        self, path: Path, run: Fingerprint | str, problems: Sequence[Problem], prices: Prices | None = None
    ) -> None:
        """Open the file without changing it. One that holds another run's rows is refused."""
        self._path, self._prices = path, prices
        self.ledger = Ledger(path)
        self._run = Fingerprint(run) if isinstance(run, str) else run
        self._problems = {problem.id: problem for problem in problems}  # in the input's order
        self._offsets: dict[Id, int] = {}
        self._stale: set[Id] = set()  # rows whose id, gold or cost is no longer right
        self._strays: list[int] = []  # offsets of the rows whose question has left the input
        self._of_format_1: set[str] = set()  # fingerprints
        self._rows = self._end = 0
        self.finished: set[Id] = set()  # ids that need no further try
        self.regraded: set[Id] = set()  # ids whose gold has changed
        self.models: set[str] = set()
        self.is_begun = False  # a run has taken it up
        self.tokens, self.cost = Tokens(), 0.0  # of all the rows that were found
        with self._explained():
            if path.exists() and not path.is_file():
                raise MGVError(f"{path} is not a regular file; leave out --out to write to standard output")
            if path.exists() and not os.access(path, os.W_OK):
                raise MGVError(f"{path} is read-only. {ELSEWHERE}")
            path.parent.mkdir(parents=True, exist_ok=True)
            self._lock = Lock(path)
            try:
                if path.exists():
                    self._scan()
                else:  # the results may have been deleted, to start afresh
                    self.ledger.clear()
            except BaseException:
                self.close()
                raise

    def append(self, result: Result) -> None:
        data = row_text(result, self._run.text, self._prices).encode()
        with self._explained(), open(self._path, "ab") as file:
            file.truncate(self._end)  # a torn last line, if there is one
            file.write(data)
            _flush(file)
        self._offsets[result.id] = self._end
        self._rows, self._end = self._rows + 1, self._end + len(data)
        if not result.trace.retry:
            self.finished.add(result.id)

    def results(self) -> Iterator[Result]:
        """The rows in the input's order, with the ids and gold that the input now has."""
        keys = self._keys()
        for key, line in zip(keys, self._lines(self._offsets[key] for key in keys), strict=True):
            yield self._result(key, line)

    def drop_unfinished(self) -> None:
        """Remove the rows that are about to be retried, so that no problem is ever in the file twice."""
        self._offsets = {key: offset for key, offset in self._offsets.items() if key in self.finished}
        self.tidy()

    def tidy(self) -> None:
        """Bring the rows up to date and into the input's order, in one atomic step."""
        keys = self._keys()
        offsets = [self._offsets[key] for key in keys]
        with self._explained():
            whole = not self._path.exists() or self._path.stat().st_size == self._end
            if whole and len(keys) == self._rows and offsets == sorted(offsets) and not self._stale:
                return
            self._set_aside()
            target = self._path.resolve()
            scratch = target.with_name(f".{target.name}.tmp")
            try:
                with open(scratch, "wb") as file:
                    moved = {}
                    for key, line in zip(keys, self._lines(offsets), strict=True):
                        moved[key] = file.tell()
                        if key in self._stale:
                            line = self._rewritten(key, line)
                        file.write(line)
                    _flush(file)
                scratch.chmod(target.stat().st_mode)
                scratch.replace(target)
            finally:
                scratch.unlink(missing_ok=True)
            self._offsets, self._stale = moved, set()
            self._rows, self._end = len(keys), target.stat().st_size

    def move_to(self, path: Path) -> None:
        """The last thing that is done with it."""
        self._path.rename(path)
        self.ledger.move_to(path)

    @property
    def path(self) -> Path:
        return self._path

    def close(self) -> None:
        self._lock.release()

    def _keys(self) -> list[Id]:
        return [key for key in self._problems if key in self._offsets]

    def _lines(self, offsets: Iterable[int]) -> Iterator[bytes]:
        if self._rows:
            with self._explained(), open(self._path, "rb") as file:
                for offset in offsets:
                    file.seek(offset)
                    yield file.readline()

    def _result(self, key: Id, line: bytes) -> Result:
        return revised(parse_result(line.decode(errors="replace"), str(self._path)), self._problems[key])

    def _rewritten(self, key: Id, line: bytes) -> bytes:
        result = self._result(key, line)
        row = {**json.loads(line), "run": self._run.text, **result.to_dict(), **priced(result, self._prices)}
        if not result.aliases:
            row.pop("aliases", None)
        return f"{json.dumps(row)}\n".encode()

    def _set_aside(self) -> None:
        """Keep rows whose questions are gone. They were paid for, and the edit may have been a mistake."""
        if self._strays:
            aside = self._path.with_name(f"{self._path.name}.removed")
            with open(aside, "ab") as file:
                aside.chmod(self._path.stat().st_mode)
                file.writelines(self._lines(self._strays))
                _flush(file)
            log.info("moved %d rows to %s, as they no longer match the input", len(self._strays), aside)
            self._strays = []

    def _scan(self) -> None:
        """Find every whole row's problem. Rows that kept their id have the first claim."""
        matching, moved = Matching(self._problems), []
        for offset, line, result in self._found():
            self.models.add(result.model)
            if result.id in self._offsets and result.larger:
                # It was escalated later, and this row includes the earlier row's tokens.
                self._count(next(map(self._result, [result.id], self._lines([self._offsets[result.id]]))), -1)
            self._count(result, 1)
            self._rows += 1
            if problem := matching.in_place(result):
                self._note(problem, result, offset, line)
            else:
                moved.append(offset)
        answered = is_proposed_anew = False
        for offset, line in zip(moved, self._lines(moved), strict=True):
            result = parse_result(line.decode(errors="replace"), str(self._path))
            if problem := matching.elsewhere(result):
                self._note(problem, result, offset, line)
            elif not result.error or result.tokens.generated:
                self._strays.append(offset)
                answered |= not result.error
                is_proposed_anew |= matching.is_proposed_anew(result)
        if answered and not (self._offsets or is_proposed_anew):
            raise MGVError(f"{self._path} holds results for another input. {ELSEWHERE}")

    def _count(self, result: Result, sign: int) -> None:
        self.tokens = self.tokens + result.tokens if sign > 0 else self.tokens - result.tokens
        self.cost += sign * cost_of_row(result, self._prices) if self._prices else 0.0

    def _found(self) -> Iterator[tuple[int, bytes, Result]]:
        with open(self._path, "rb") as file:
            for number, line in enumerate(file, 1):
                whole = line.endswith(b"\n")
                start = line if whole else line.rstrip(b"\0")  # a power cut can leave zeros at the end
                run = _fingerprint_in(start)
                if run is not None and not self._is_own(run, line):
                    raise MGVError(f"{self._path} already holds {_ANOTHER_RUN} (line {number}). {ELSEWHERE}")
                if (
                    run is None
                    and start.strip()
                    and (whole or not ROW_START.startswith(start[: len(ROW_START)]))
                ):
                    raise MGVError(f"{self._path} already holds something else (line {number}). {ELSEWHERE}")
                if not whole:
                    return
                if line.strip():
                    place = f"{self._path}, line {number},"
                    yield self._end, line, parse_result(line.decode(errors="replace"), place)
                self._end += len(line)

    def _is_own(self, run: str, line: bytes) -> bool:
        if line.rstrip().endswith(_FORMAT_1) and self._run.fits(parse_result(line.decode(), str(self._path))):
            self._of_format_1.add(run)
        return self._run.knows(run) or run in self._of_format_1

    def _note(self, problem: Problem, result: Result, offset: int, line: bytes) -> None:
        key = problem.id
        self._offsets[key] = offset
        if is_regraded(result, problem):
            self.regraded.add(key)
        cost = priced(result, self._prices)
        if (
            key != result.id
            or key in self.regraded
            or ("cost" in cost and json.loads(line).get("cost") != cost["cost"])
        ):
            self._stale.add(key)
        # The first release took most of a server's faults for the problem's own.
        misjudged = line.rstrip().endswith(_FORMAT_1) and (result.error or "").startswith("the server")
        if not (result.trace.retry or misjudged):
            self.finished.add(key)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            kept = " Finished rows are kept; run the same command to resume." if self._rows else ""
            raise MGVError(f"cannot write {self._path}: {error.strerror}.{kept}") from error


def _fingerprint_in(line: bytes) -> str | None:
    found = _FINGERPRINT.match(line)
    return found[1].decode(errors="replace") if found else None


def _flush(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())
