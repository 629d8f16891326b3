"""A results file: one row per problem, appended as each finishes, and safe to kill at any moment."""

import json
import logging
import os
import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mgv_llm.core.config.server import Prices
from mgv_llm.core.files import Source, appending, replacing
from mgv_llm.core.protocol.requests import Tokens
from mgv_llm.core.records.grading import labelled
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result, parse_result, with_attempts
from mgv_llm.data.datasets import json_lines
from mgv_llm.data.runs.cost import cost_of_row, priced
from mgv_llm.data.runs.fingerprint import Fingerprint
from mgv_llm.data.runs.sidecars import ROW_START, Ledger, holds_rows, locked, rows_of, sidecar
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)

Id = str | int | None
ELSEWHERE = "It was not changed; name another file with --out."
_ANOTHER_RUN = (
    "results from another model, task, controller, config, seed, --budget, --max-risk or --no-learn, "
    "or with another --escalate-to or --match"
)
_LONGEST_ROW = 2**28  # bytes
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
    for line, row in _whole_rows(path) if holds_rows(path) else json_lines(path):
        result = parse_result(row, f"{path}, line {line},")
        if result.larger:  # an earlier release, killed during an audit, left such a row twice
            latest[result.id, result.question] = row, result
        else:
            yield row, result
    yield from latest.values()


def read_results(path: str | Path) -> Iterator[Result]:
    return (result for _, result in read_rows(path))


def _whole_rows(path: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, line in _numbered_lines(path):
        try:
            if line.strip():
                yield number, json.loads(line)
        except (ValueError, RecursionError) as error:
            if line.endswith(b"\n"):
                raise MGVError(f"{path}, line {number}, is damaged: {error}") from None
            log.warning("the last row of %s is unfinished, and is left out", path)


def _numbered_lines(path: Path) -> Iterator[tuple[int, bytes]]:
    with open(path, "rb") as file:
        for number, line in enumerate(iter(lambda: file.readline(_LONGEST_ROW + 1), b""), 1):
            if len(line) > _LONGEST_ROW:
                raise MGVError(f"{path}, line {number}, is longer than the limit of {_LONGEST_ROW:,} bytes")
            yield number, line


class ResultsFile:
    """Holds only where each row lies, so its memory does not grow with what the rows say.

    A problem never has two rows in it. A row that replaces another waits in a hidden file beside it.
    """

    def __init__(
        self,
        path: Path,
        run: Fingerprint | str,
        problems: Sequence[Problem],
        prices: Prices | None = None,
        *sources: Source,
    ) -> None:
        """Open the file, unless it holds another run's rows. It will be no more open than the `sources`."""
        self.path, self._prices, self._sources = path, prices, sources
        self._revisions = sidecar(path, "revised")
        self.ledger = Ledger(path, *sources)
        self._run = Fingerprint(run) if isinstance(run, str) else run
        self._problems = {problem.id: problem for problem in problems}  # in the input's order
        self._of_format_1: set[str] = set()  # fingerprints
        self._rows, self._is_behind = 0, False  # it is behind while a write may not have been counted
        self.is_begun = False  # a run has taken it up
        self.was_revised = False  # a row has been replaced since it was opened
        with self._explained(), ExitStack() as stack:
            check_replaceable(path)
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(path))
            if not path.exists():  # the results may have been deleted, to start afresh
                self.ledger.path.unlink(missing_ok=True)
                self._revisions.unlink(missing_ok=True)
            self._scan()
            self._lock = stack.pop_all()

    def _scan(self) -> None:
        """Find every whole row's problem. Rows that kept their id have the first claim."""
        self._take_in_revisions()
        self._offsets: dict[Id, int] = {}
        self._stale: set[Id] = set()  # rows whose id, gold, columns or cost is no longer right
        self._strays: list[int] = []  # offsets of the rows whose question has left the input
        self._rows = self._end = 0
        self.finished: set[Id] = set()  # ids that need no further try
        self.regraded: set[Id] = set()  # ids whose gold has changed
        self.models: dict[str, int] = {}  # the newest format of each model's rows
        self.tokens, self.cost = Tokens(), 0.0  # of all the rows that were found
        # Of two rows for one problem, as in parts that were joined twice, the later includes the earlier.
        latest, moved = {whose: offset for offset, whose in self._found()}, []
        for offset, line in self._lines(latest.values()):
            result = self._parsed(line, f", at byte {offset:,},")
            self.tokens += result.tokens
            self.cost += cost_of_row(result, self._prices)
            if (problem := self._problems.get(result.id)) and _asked(problem) == _asked(result):
                self._note(problem, result, offset, line)
            else:
                moved.append(offset)
        self._match_by_question(moved)
        self._is_behind = False

    def _match_by_question(self, offsets: list[int]) -> None:
        """Ids may be mere positions, which shift when the input is edited."""
        free: dict[object, deque[Problem]] = defaultdict(deque)
        for problem in self._problems.values() if offsets else ():
            if problem.id not in self._offsets:
                free[_asked(problem)].append(problem)
        checked = {each.question for each in self._problems.values() if each.proposed is not None}
        answered = is_proposed_anew = False
        for offset, line in self._lines(offsets):
            if waiting := free[_asked(result := self._parsed(line))]:
                self._note(waiting.popleft(), result, offset, line)
            elif not result.error or result.tokens.generated:
                self._strays.append(offset)
                answered |= not result.error
                is_proposed_anew |= result.proposed is not None and result.question in checked
        if answered and not (self._offsets or is_proposed_anew):
            raise MGVError(f"{self.path} holds results for another input. {ELSEWHERE}")

    def append(self, result: Result) -> None:
        """Add a problem's row, or replace the one that it has."""
        data = row_text(result, self._run.text, self._prices).encode()
        if result.id in self._offsets:
            self._is_behind = self.was_revised = True
            with self._explained(), appending(self._revisions, self.path) as file:
                file.write(data)
            return
        self._catch_up()
        self._is_behind = True
        with self._explained():
            try:
                with appending(self.path, *self._sources) as file:
                    file.truncate(self._end)  # a torn last line, if there is one
                    file.write(data)
            except OSError:
                with suppress(OSError):
                    os.truncate(self.path, self._end)
                raise
        self._offsets[result.id] = self._end
        self._rows, self._end = self._rows + 1, self._end + len(data)
        if _is_final(result):
            self.finished.add(result.id)
        self._is_behind = False

    def results(self) -> Iterator[Result]:
        """The rows in the input's order, with the ids and gold that the input now has."""
        keys = self._keys_by_offset()
        for offset, line in self._lines(keys):
            yield _revised(self._parsed(line), self._problems[keys[offset]])

    def drop_unfinished(self) -> None:
        """Remove the rows that are about to be retried."""
        self._offsets = {key: offset for key, offset in self._offsets.items() if key in self.finished}
        self.tidy()

    def tidy(self) -> None:
        """Bring the rows up to date and into the input's order, in one atomic step."""
        keys = self._keys_by_offset()
        with self._explained():
            whole = not self.path.exists() or self.path.stat().st_size == self._end
            if whole and len(keys) == self._rows and list(keys) == sorted(keys) and not self._stale:
                return
            if self._strays:  # they were paid for, and the edit that removed them may have been a mistake
                with appending(aside := Path(f"{self.path}.removed"), self.path) as file:
                    file.writelines(line for _, line in self._lines(self._strays))
                log.info("moved %d rows to %s, as they no longer match the input", len(self._strays), aside)
            self._is_behind, self._strays, moved = True, [], {}
            with replacing(self.path, *self._sources) as file:
                for offset, line in self._lines(keys):
                    moved[key := keys[offset]] = file.tell()
                    file.write(self._rewritten(key, line) if key in self._stale else line)
            self._offsets, self._stale = moved, set()
            self._rows, self._end, self._is_behind = len(keys), self.path.stat().st_size, False

    def move_to(self, path: Path) -> None:
        """The last thing that is done with it."""
        self.path.rename(path)
        if self.ledger.path.exists():
            self.ledger.path.replace(Ledger(path).path)

    def close(self) -> None:
        with self._lock:
            if self._revisions.exists():
                self._catch_up()

    def _catch_up(self) -> None:
        if self._is_behind:
            with self._explained():
                self._scan()

    def _keys_by_offset(self) -> dict[int, Id]:
        """In the input's order."""
        self._catch_up()
        return {self._offsets[key]: key for key in self._problems if key in self._offsets}

    def _lines(self, offsets: Iterable[int]) -> Iterator[tuple[int, bytes]]:
        if self._rows:
            with self._explained(), open(self.path, "rb") as file:
                for offset in offsets:
                    file.seek(offset)
                    yield offset, file.readline()

    def _parsed(self, line: bytes, place: str = "") -> Result:
        return parse_result(line.decode(errors="replace"), f"{self.path}{place}")

    def _rewritten(self, key: Id, line: bytes) -> bytes:
        result = _revised(self._parsed(line), self._problems[key])
        row = {**json.loads(line), "run": self._run.text, **result.to_dict(), **priced(result, self._prices)}
        if not result.aliases:
            row.pop("aliases", None)
        return f"{json.dumps(row)}\n".encode()

    def _take_in_revisions(self) -> None:
        if self._revisions.exists():
            with open(self._revisions, "rb") as file:
                newer = {whose: line for line in file if line.endswith(b"\n") and (whose := _whose(line))}
            with replacing(self.path) as new, open(self.path, "rb") as old:
                for line in old:
                    new.write(newer.get(_whose(line) or "", line))
            self._revisions.unlink()

    def _found(self) -> Iterator[tuple[int, str | None]]:
        """Where each whole row lies, and whose it is."""
        for number, line in _numbered_lines(self.path) if self.path.exists() else ():
            whole = line.endswith(b"\n")
            start = line if whole else line.rstrip(b"\0")  # a power cut can leave zeros at the end
            if found := _FINGERPRINT.match(start):
                if not self._is_own(found[1].decode(errors="replace"), line):
                    raise MGVError(f"{self.path} already holds {_ANOTHER_RUN} (line {number}). {ELSEWHERE}")
            elif start.strip() and (whole or not ROW_START.startswith(start[: len(ROW_START)])):
                raise MGVError(f"{self.path} already holds something else (line {number}). {ELSEWHERE}")
            if not whole:
                return
            if line.strip():
                if (whose := _whose(line)) is None:
                    raise MGVError(f"{self.path}, line {number}, is damaged. {ELSEWHERE}")
                self._rows += 1
                yield self._end, whose
            self._end += len(line)

    def _is_own(self, run: str, line: bytes) -> bool:
        if line.rstrip().endswith(_FORMAT_1) and self._run.fits(self._parsed(line)):
            self._of_format_1.add(run)
        return self._run.knows(run) or run in self._of_format_1

    def _note(self, problem: Problem, result: Result, offset: int, line: bytes) -> None:
        key, row = problem.id, json.loads(line)
        self._offsets[key] = offset
        self.models[result.model] = max(self.models.get(result.model, 0), row["format"])
        if _is_regraded(result, problem):
            self.regraded.add(key)
        cost = priced(result, self._prices).get("cost")
        is_edited = bool(result.columns) and result.columns != problem.columns
        if key != result.id or key in self.regraded or is_edited or (cost and row.get("cost") != cost):
            self._stale.add(key)
        if _is_final(result):
            self.finished.add(key)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            kept = " Finished rows are kept; run the same command to resume." if self._rows else ""
            raise MGVError(f"cannot write {self.path}: {error.strerror}.{kept}") from error


def check_replaceable(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise MGVError(f"{path} is not a regular file; leave out --out to write to standard output")
    if path.exists() and not os.access(path, os.W_OK):
        raise MGVError(f"{path} is read-only. {ELSEWHERE}")


def _asked(each: Problem | Result) -> tuple[str, str | None]:
    """What a row belongs to."""
    return each.question, each.proposed


def _is_regraded(result: Result, problem: Problem) -> bool:
    """A gold from feedback was given later, and so outranks the input's."""
    aliases = () if problem.gold is None else problem.aliases
    return not result.trace.feedback and (result.gold, result.aliases) != (problem.gold, aliases)


def _revised(result: Result, problem: Problem) -> Result:
    """The result under the problem's present id and columns, graded by its present gold."""
    result = replace(result, id=problem.id, columns=dict(problem.columns))
    if not _is_regraded(result, problem):
        return result
    if problem.gold is not None:
        return labelled(result, problem.gold, problem.aliases)
    trace = with_attempts(result.trace, lambda attempt: replace(attempt, right=None))
    return replace(result, gold=None, aliases=(), correct=None, trace=replace(trace, right=None))


def _is_final(result: Result) -> bool:
    """A failed row is tried again, since its cause may be mended, unless a content filter stopped it."""
    return not result.error or ("filtered" in result.trace.endings and not result.trace.retry)


def _whose(line: bytes) -> str | None:
    """What stands for the row's id and question. None if the line is no row."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        row = json.loads(line)
        return digest(row["id"], row["question"])
    return None
