"""What `--out` names: a results file, and for a table's name also the table, written as the run ends."""

import hashlib
import json
import logging
import os
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from mgv_llm.core.config import Config
from mgv_llm.core.files import replacing
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result, with_attempts
from mgv_llm.data.datasets.source_table import (
    ALWAYS,
    CHANCES,
    CHECKING,
    LABEL,
    SourceTable,
    added_in,
    memo_path,
)
from mgv_llm.data.datasets.usual import ANSWERS, plain_name
from mgv_llm.data.datasets.workbooks import Formatted
from mgv_llm.data.runs.doubts import doubts
from mgv_llm.data.runs.fingerprint import Fingerprint
from mgv_llm.data.runs.results_file import ELSEWHERE, ResultsFile, check_replaceable, read_rows
from mgv_llm.data.runs.sidecars import TABLE_SUFFIXES, holds_rows, memo_of, rows_beside
from mgv_llm.data.runs.table_formats import AnsweredTable, check_writable, guarded, write_table, written
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)
_REVISED = ("gold", "aliases", "correct", "confidence", "calibrated", "proposed_confidence")
_IN_ASCII = str.maketrans({"×": "x", "…": "..."})  # so that the table can keep any encoding


def table_of(path: Path) -> Path | None:
    """The table that the path names, itself or by way of its rows."""
    if path.suffix.lower() in TABLE_SUFFIXES:
        return path
    is_beside_one = path.suffix == ".jsonl" and memo_path(path.with_suffix("")).exists()
    return path.with_suffix("") if is_beside_one else None


def check_apart(out: Path, source: object, store: Path) -> None:
    if out.resolve() == store.expanduser().resolve():
        raise MGVError(f"{out} is the knowledge store; name another file with --out")
    table, given = table_of(out), os.path.expanduser(source) if isinstance(source, str | os.PathLike) else ""
    if table and table.exists() and os.path.exists(given) and table.samefile(given):
        other = table.with_stem(f"{table.stem}-answers")
        raise MGVError(f"{table} is the input. It was not changed; name another file, such as {other}.")


def added_columns(config: Config, problems: Sequence[Problem], source: SourceTable | None) -> tuple[str, ...]:
    is_named = bool(source and source.reading.get("proposed_field"))
    checks = is_named or any(problem.proposed is not None for problem in problems)
    return ALWAYS + ("escalated",) * bool(config.escalation.model) + CHECKING * checks


def added_cells(
    names: Sequence[str], result: Result | None = None, shuffled: Mapping[str, str] | None = None
) -> list[Any]:
    """None is an empty cell. The letter of a `shuffled` option would mislead, so its text is given."""
    found: dict[str, Any] = {"why_doubt": "Not solved yet"}
    if result and result.error:
        found = {"error": result.error, "proposed": result.proposed}
    elif result:
        result, trace = _in_words(result, shuffled) if shuffled else result, result.trace
        notes = ["Drawn at random: type its true answer"] * (trace.drawn and result.gold is None)
        notes += ["Labelled as wrong"] * (trace.feedback and result.gold is not None and not trace.right)
        found = {name: getattr(result, name, None) for name in names}
        found[LABEL] = result.gold if trace.feedback else None
        found["why_doubt"] = "; ".join(notes + doubts(result)).translate(_IN_ASCII) or None
    return [found.get(name) for name in names]


def _in_words(result: Result, options: Mapping[str, str]) -> Result:
    def spelled(answer: str | None) -> Any:
        return answer and ", ".join(options.get(letter, letter) for letter in answer.split(", "))

    trace = with_attempts(result.trace, lambda attempt: replace(attempt, answer=spelled(attempt.answer)))
    answers = {name: spelled(getattr(result, name)) for name in ("answer", "proposed", "gold")}
    return replace(result, **answers, trace=replace(trace, answer=spelled(trace.answer)))


@contextmanager
def opened_output(
    out: Path,
    run: Fingerprint,
    problems: Sequence[Problem],
    config: Config,
    rows: SourceTable | None,
    source: Path | None = None,
) -> Iterator[ResultsFile]:
    """However the run ends, the table then shows every finished row. A refused run changes nothing.

    `rows` are the input's own, and no file is more open than `source`, the input's path.
    """
    table, sources = table_of(out), [source] if source else []
    path = _checked_rows(table, rows) if table and rows else out
    with closing(ResultsFile(path, run, problems, config.prices, *sources)) as file:
        try:
            yield file
        finally:
            if table and rows and file.is_begun:
                has_labels = any(each.trace.feedback or each.trace.drawn for each in file.results())
                names = added_columns(config, problems, rows) + (LABEL,) * has_labels
                content = AnsweredTable(rows, names, lambda: _all_cells(names, rows, problems, file))
                _replace(table, content, [file.path, *sources], file)


def _all_cells(
    names: Sequence[str], source: SourceTable, problems: Sequence[Problem], file: ResultsFile
) -> Iterator[list[Any]]:
    result = next(results := file.results(), None)
    for at, problem in enumerate(problems):
        own = result if result and result.id == problem.id else None
        yield added_cells(names, own, source.shuffled.get(at))
        result = next(results, None) if own else result


def revise_rows(path: Path, results: Iterable[Result]) -> None:
    """Write the labels and confidences into the rows. All else stays, so an older row keeps its format."""
    with replacing(path) as stream:
        for (row, _), result in zip(read_rows(path), results, strict=True):
            trace, version = row["trace"], row.pop("format")
            row |= {name: getattr(result, name) for name in _REVISED if name in row or getattr(result, name)}
            trace |= {name: getattr(result.trace, name) for name in ("right", "drawn", "feedback", "lapse")}
            attempts = [trace.get("glance"), *(x for cycle in trace["cycles"] for x in cycle["attempts"])]
            for old, attempt in zip(filter(None, attempts), result.trace.witnesses, strict=True):
                old["right"] = attempt.right
            stream.write(f"{json.dumps(row | {'format': version})}\n".encode())


def revise_table(table: Path, rows: SourceTable, problems: list[Problem], results: list[Result]) -> None:
    """Write the labels and confidences into a table, in whatever order and columns the user has left it.

    `rows` and `problems` are what was read from the table itself.
    """
    by_question: dict[tuple[str, str | None], list[Result]] = defaultdict(list)
    for result in results:
        by_question[result.question, result.proposed].append(result)
    renewed, labels, is_changed = (*CHANCES, "why_doubt"), list[str | None](), False
    places = [(sheet, at) for sheet in rows.sheets for at, row in enumerate(sheet.rows) if row[2]]
    for number, ((sheet, place), problem) in enumerate(zip(places, problems, strict=True)):
        columns, values, _ = sheet.rows[place]
        titles, found = tuple(title for title, _ in columns), by_question[problem.question, problem.proposed]
        if not (found and (added := added_in(titles, True))):
            labels.append(None)
            continue
        result = found.pop(0) if len(found) > 1 else found[0]
        label, *news = added_cells((LABEL, *renewed), result, rows.shuffled.get(number))
        cells, latest = list(values), {name: at for at, name in sorted(added.items())}
        for name, new in zip(renewed, news, strict=True):
            if (at := latest.get(plain_name(name))) is not None:
                cells[at] = _like(cells[at], new)
        label = label if problem.gold != result.gold else None
        label = guarded(label) if sheet.origin.separator else label
        typed = [at for at, title in enumerate(titles) if at > max(added) and plain_name(title) in ANSWERS]
        if typed and label:
            cells[typed[0]], label = label, None
        is_changed |= bool(label) or list(map(written, cells)) != list(map(written, values))
        labels.append(label or ("" if result.trace.drawn and result.gold is None and not typed else None))
        sheet.rows[place] = columns, tuple(cells), True
    if is_changed:
        names, rows.reading = (LABEL,) * any(x is not None for x in labels), memo_of(table).get("reading", {})
        content = AnsweredTable(rows, names, lambda: ([each or None] * len(names) for each in labels))
        _replace(table, content, [rows_beside(table)])


def _like(old: Any, new: Any) -> Any:
    """A new chance in the format of the old one."""
    if isinstance(new, float) and isinstance(old, str):
        return f"{new:.4f}".replace(".", "," if "," in old else ".")
    return replace(old, value=new) if isinstance(new, float) and isinstance(old, Formatted) else new


def _checked_rows(table: Path, source: SourceTable) -> Path:
    """Where the full rows are, if the table may be written."""
    check_writable(table.suffix.lower(), source)
    check_replaceable(table)
    rows = rows_beside(table)
    if holds_rows(table):
        if rows.exists():
            raise MGVError(f"{table} and {rows} both hold the rows of a run. {ELSEWHERE}")
        return table
    if not rows.exists() and _is_edited(table):
        raise MGVError(f"{table} already holds something else. {ELSEWHERE}")
    return rows


def _replace(table: Path, new: AnsweredTable, sources: list[Path], file: ResultsFile | None = None) -> None:
    try:
        with replacing(table, *sources) as stream:
            write_table(stream, table.suffix.lower(), new)
            if file and holds_rows(table):
                file.move_to(rows_beside(table))
            elif _is_edited(table):  # the user may have typed true answers into it
                names = (table.with_stem(f"{table.stem}.edited{f'-{n}' * (n > 1)}") for n in count(1))
                copy = shutil.copy2(table, next(name for name in names if not name.exists()))
                log.warning("%s had been edited, so that version is kept as %s", table, copy)
        with replacing(memo_path(table), table) as stream:
            stream.write(json.dumps({"digest": _digest(table), "reading": new.source.reading}).encode())
    except OSError as error:
        raise MGVError(
            f"cannot write {table}: {error.strerror}. Finished rows are kept; "
            "close the table if it is open, and run the same command again."
        ) from error


def _is_edited(table: Path) -> bool:
    return table.exists() and table.stat().st_size > 0 and _digest(table) != memo_of(table).get("digest")


def _digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
