"""Files and hub datasets, read as problems."""

import csv
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mgv_llm.errors import MGVError
from mgv_llm.problem import Problem

__all__ = ["json_lines", "read_problems"]


def json_lines(source: str | Path) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each object of a JSONL file, with its line number."""
    try:
        with open(source, encoding="utf-8-sig") as lines:
            for number, line in enumerate(lines, 1):
                if line.strip():
                    yield number, json.loads(line)
    except (OSError, ValueError) as error:
        raise MGVError(f"{source}: {error}") from error


def read_problems(
    source: str | Path,
    *,
    question_field: str | None = None,
    answer_field: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Iterator[Problem]:
    """The problems of a file, in order."""
    from mgv_llm.answers import clean_gold

    path = Path(__file__).with_name("sample.jsonl") if source == "sample" else Path(source)
    if not path.is_file():
        raise MGVError(f"{source}: no such file")
    if path.suffix == ".json":
        rows = json.loads(path.read_text(encoding or "utf-8-sig"))
    elif path.suffix == ".csv":
        rows = csv.DictReader(path.read_text(encoding or "utf-8-sig").splitlines(keepends=True))
    else:
        rows = (row for _, row in json_lines(path))
    for position, raw in enumerate(rows):
        row = {name.strip().lower(): value for name, value in raw.items()}
        question = _first(row, question_field, "question", "problem", "input")
        question = f"{row.get('body', '')} {question}".strip()
        options = [f"{option[:2]} {option[2:].strip()}" for option in row.get("options", [])]
        gold = _first(row, answer_field, "answer", "target", "ground_truth", "correct", "gold")
        yield Problem(
            "\n".join([question, *options]),
            None if gold is None else clean_gold(str(gold)),
            row.get("id", row.get("idx", position)),
        )


def _first(row: dict[str, Any], *names: str | None) -> Any:
    return next((row[name.lower()] for name in names if name and name.lower() in row), None)
