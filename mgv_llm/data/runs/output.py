"""What `--out` names: a results file, and for a table's name also the table, written as the run ends."""

import hashlib
import json
import logging
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from mgv_llm.core.config import Config
from mgv_llm.core.records.problem import Problem
from mgv_llm.data.datasets.added_columns import memo_path
from mgv_llm.data.datasets.source_table import SourceTable
from mgv_llm.data.runs.columns import AddedColumns
from mgv_llm.data.runs.fingerprint import Fingerprint
from mgv_llm.data.runs.results_file import ELSEWHERE, ResultsFile
from mgv_llm.data.runs.table_formats import AnsweredTable, check_writable, write_table
from mgv_llm.data.runs.table_names import holds_rows, memo_of, rows_beside, table_of
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)


def check_apart(out: Path, source: object, store: Path) -> None:
    if out.resolve() == store.expanduser().resolve():
        raise MGVError(f"{out} is the knowledge store; name another file with --out")
    table = table_of(out)
    if table and isinstance(source, str | os.PathLike):
        given = os.path.expanduser(source)
        if table.exists() and os.path.exists(given) and table.samefile(given):
            other = table.with_stem(f"{table.stem}-answers")
            raise MGVError(f"{table} is the input. It was not changed; name another file, such as {other}.")


def added_columns(config: Config, problems: Sequence[Problem], source: SourceTable | None) -> AddedColumns:
    is_named = bool(source and source.reading.get("proposed_field"))
    checks = is_named or any(problem.proposed is not None for problem in problems)
    return AddedColumns(bool(config.escalation.model), checks)


@contextmanager
def opened_output(
    out: Path, run: Fingerprint, problems: Sequence[Problem], config: Config, source: SourceTable | None
) -> Iterator[ResultsFile]:
    """However the run ends, the table then shows every finished row. A refused run changes nothing."""
    table = table_of(out)
    path = _checked_rows(table, source) if table and source else out
    with closing(ResultsFile(path, run, problems, config.prices)) as file:
        try:
            yield file
        finally:
            if table and source and file.is_begun:
                columns = added_columns(config, problems, source)
                _replace(table, file, answered(source, problems, file, columns))


def answered(
    source: SourceTable, problems: Sequence[Problem], file: ResultsFile, columns: AddedColumns
) -> AnsweredTable:
    def added() -> Iterator[list[Any]]:
        results = file.results()
        result = next(results, None)
        for at, problem in enumerate(problems):
            own = result if result and result.id == problem.id else None
            yield columns.cells(own, problem, at in source.shuffled)
            result = next(results, None) if own else result

    return AnsweredTable(source, columns.names, added)


def _checked_rows(table: Path, source: SourceTable) -> Path:
    """Where the full rows are, if the table may be written."""
    check_writable(table.suffix.lower(), source)
    rows = rows_beside(table)
    if not table.exists():
        return rows
    if not table.is_file():
        raise MGVError(f"{table} is not a regular file; leave out --out to write to standard output")
    if not os.access(table, os.W_OK):
        raise MGVError(f"{table} is read-only. {ELSEWHERE}")
    if holds_rows(table):
        if rows.exists():
            raise MGVError(f"{table} and {rows} both hold the rows of a run. {ELSEWHERE}")
        return table
    if not rows.exists() and _is_edited(table):
        raise MGVError(f"{table} already holds something else. {ELSEWHERE}")
    return rows


def _replace(table: Path, file: ResultsFile, content: AnsweredTable) -> None:
    target = table.resolve()
    scratch = target.with_name(f".{target.name}.tmp")
    try:
        with open(scratch, "wb") as stream:
            write_table(stream, table.suffix.lower(), content)
            stream.flush()
            os.fsync(stream.fileno())
        if table.exists():
            scratch.chmod(table.stat().st_mode)
            if holds_rows(table):
                file.move_to(rows_beside(table))
            elif _is_edited(table):
                _keep_a_copy(table)
        memo = {"digest": _digest(scratch), "reading": content.source.reading}
        scratch.replace(target)
        memo_path(table).write_text(json.dumps(memo), encoding="utf-8")
    except OSError as error:
        raise MGVError(
            f"cannot write {table}: {error.strerror}. Finished rows are kept; "
            "close the table if it is open, and run the same command again."
        ) from error
    finally:
        scratch.unlink(missing_ok=True)


def _is_edited(table: Path) -> bool:
    return table.stat().st_size > 0 and _digest(table) != memo_of(table).get("digest")


def _keep_a_copy(table: Path) -> None:
    """The user may have typed true answers into it."""
    names = (table.with_stem(f"{table.stem}.edited{f'-{n}' * (n > 1)}") for n in count(1))
    copy = next(name for name in names if not name.exists())
    shutil.copy2(table, copy)
    log.warning("%s had been edited, so that version is kept as %s", table, copy)


def _digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
