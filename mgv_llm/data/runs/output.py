"""What `--out` names: a results file, and for a table's name also the table, written as the run ends."""

import hashlib
import json
import logging
import os
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from mgv_llm.core.config import Config
from mgv_llm.core.files import replacing
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result
from mgv_llm.data.datasets.added_columns import LABEL, added_in, memo_path
from mgv_llm.data.datasets.fields import ANSWERS, plain_name
from mgv_llm.data.datasets.file_row import Formatted
from mgv_llm.data.datasets.source_table import SourceTable
from mgv_llm.data.runs.columns import CHANCES, AddedColumns
from mgv_llm.data.runs.fingerprint import Fingerprint
from mgv_llm.data.runs.results_file import ELSEWHERE, ResultsFile, read_rows
from mgv_llm.data.runs.table_formats import AnsweredTable, check_writable, guarded, write_table, written
from mgv_llm.data.runs.table_names import holds_rows, memo_of, rows_beside, table_of
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)
_REVISED = ("gold", "aliases", "correct", "confidence", "calibrated", "proposed_confidence")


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
    out: Path,
    run: Fingerprint,
    problems: Sequence[Problem],
    config: Config,
    rows: SourceTable | None,
    source: str | Path | None = None,
) -> Iterator[ResultsFile]:
    """However the run ends, the table then shows every finished row. A refused run changes nothing.

    `rows` are the input's own, and no file is more open than `source`, the input's path.
    """
    table = table_of(out)
    path = _checked_rows(table, rows) if table and rows else out
    with closing(ResultsFile(path, run, problems, config.prices, source)) as file:
        try:
            yield file
        finally:
            if table and rows and file.is_begun:
                has_labels = any(each.trace.feedback or each.trace.drawn for each in file.results())
                columns = replace(added_columns(config, problems, rows), labels=has_labels)
                sources = [file.path, *([Path(source).expanduser()] if source else [])]
                _replace(table, answered(rows, problems, file, columns), rows.reading, sources, file)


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


def revise_rows(path: Path, results: Iterable[Result]) -> None:
    """Write the labels and confidences into the rows. All else stays, so an older row keeps its format."""
    with replacing(path) as stream:
        for (row, _), result in zip(read_rows(path), results, strict=True):
            trace, version = result.trace, row.pop("format")
            row |= {name: getattr(result, name) for name in _REVISED if name in row or getattr(result, name)}
            row["trace"] |= {name: getattr(trace, name) for name in ("right", "drawn", "feedback", "lapse")}
            written = [
                row["trace"].get("glance"),
                *(x for cycle in row["trace"]["cycles"] for x in cycle["attempts"]),
            ]
            for old, attempt in zip(filter(None, written), trace.witnesses, strict=True):
                old["right"] = attempt.right
            stream.write(f"{json.dumps(row | {'format': version})}\n".encode())


def revise_table(
    table: Path, rows: SourceTable, problems: Sequence[Problem], results: Iterable[Result]
) -> None:
    """Write the labels and confidences into a table, in whatever order and columns the user has left it.

    `rows` and `problems` are what was read from the table itself.
    """
    by_question: dict[tuple[str, str | None], list[Result]] = defaultdict(list)
    for result in results:
        by_question[result.question, result.proposed].append(result)
    columns, labels, is_changed = AddedColumns(checks=True, labels=True), [], False
    places = [(sheet, at) for sheet in rows.sheets for at, row in enumerate(sheet.rows) if row[2]]
    for number, ((sheet, place), problem) in enumerate(zip(places, problems, strict=True)):
        titles, values, _ = sheet.rows[place]
        found, label = by_question[problem.question, problem.proposed], None
        if found and (added := added_in(tuple(title for title, _ in titles), True)):
            result = found.pop(0) if len(found) > 1 else found[0]
            new = dict(
                zip(columns.names, columns.cells(result, problem, number in rows.shuffled), strict=True)
            )
            cells, latest = list(values), {name: at for at, name in sorted(added.items())}
            for name in (*CHANCES, "why_doubt"):
                if (at := latest.get(plain_name(name))) is not None:
                    cells[at] = _like(cells[at], new[name])
            if new[LABEL] and problem.gold != result.gold:
                label = guarded(new[LABEL]) if sheet.origin.separator else new[LABEL]
            typed = [
                at for at, (title, _) in enumerate(titles) if at > max(added) and plain_name(title) in ANSWERS
            ]
            if typed and label:
                cells[typed[0]], label = label, None
            is_changed |= bool(label) or list(map(written, cells)) != list(map(written, values))
            label = label or ("" if result.trace.drawn and result.gold is None and not typed else None)
            sheet.rows[place] = titles, tuple(cells), True
        labels.append(label)
    if is_changed:
        names = (LABEL,) * any(each is not None for each in labels)
        content = AnsweredTable(rows, names, lambda: ([each or None] * len(names) for each in labels))
        _replace(table, content, memo_of(table).get("reading", {}), [rows_beside(table)])


def _like(old: Any, new: Any) -> Any:
    """A new chance in the format of the old one."""
    if isinstance(new, float) and isinstance(old, str):
        return f"{new:.4f}".replace(".", "," if "," in old else ".")
    return replace(old, value=new) if isinstance(new, float) and isinstance(old, Formatted) else new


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


def _replace(
    table: Path,
    content: AnsweredTable,
    reading: dict[str, Any],
    sources: list[Path],
    file: ResultsFile | None = None,
) -> None:
    try:
        with replacing(table, *sources) as stream:
            write_table(stream, table.suffix.lower(), content)
            if file and holds_rows(table):
                file.move_to(rows_beside(table))
            elif table.exists() and _is_edited(table):
                _keep_a_copy(table)
        with replacing(memo_path(table), table) as stream:
            stream.write(json.dumps({"digest": _digest(table), "reading": reading}).encode())
    except OSError as error:
        raise MGVError(
            f"cannot write {table}: {error.strerror}. Finished rows are kept; "
            "close the table if it is open, and run the same command again."
        ) from error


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
