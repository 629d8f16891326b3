"""From what the user names to the reader for it."""

import logging
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from io import BufferedReader, BytesIO
from itertools import chain, islice
from pathlib import Path

from mgv_llm.data.datasets.arrow import SHORT_NAMES, arrow_rows, hub_rows, parquet_rows, saved_rows
from mgv_llm.data.datasets.csv_files import ONE_COLUMN, find_layout, headerless_layout, table_rows
from mgv_llm.data.datasets.fields import HEADER_SEARCH_LINES, FieldNames
from mgv_llm.data.datasets.file_row import MAX_ROWS, FileRow, Origin, check_rows
from mgv_llm.data.datasets.files import Lines, check_size, opened, text_lines, text_origin
from mgv_llm.data.datasets.json_files import json_rows
from mgv_llm.data.datasets.workbooks import workbook_rows
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)
MAX_LINES = 20_000_000
_SAMPLE = Path(__file__).with_name("sample.jsonl")
_OLD_OFFICE_FILE = b"\xd0\xcf\x11\xe0"
_PLAIN_TEXT = "read as plain text, with a question on each line"
_JSON_START = re.compile(r"""\s*(\{\s*["'}]|\[\s*[\[{"\]]|[\[{]\s*$)""")
_COLUMN_NAMES = re.compile(r'"?[^\W\d]\w*"?(?:[,;|]"?[^\W\d]\w*"?)+')


class NoSuchSource(MGVError):
    """What was named is neither a file nor a dataset."""


def source_rows(source: str | Path, names: FieldNames, encoding: str | None) -> Iterator[FileRow]:
    name = str(source)
    path = os.path.expanduser(name)
    if name == "-" or (os.path.exists(path) and not os.path.isdir(path)):
        return _file_rows(source, names, encoding)
    if any(os.path.isfile(Path(path, index)) for index in ("state.json", "dataset_dict.json")):
        return saved_rows(Path(path), name)
    if name == "sample":
        return _file_rows(_SAMPLE, names, None)
    if rows := hub_rows(name):
        return rows
    if os.path.isdir(path):
        raise MGVError(f"{name}: is a folder, and not one that save_to_disk wrote. Name one file in it.")
    raise NoSuchSource(
        f"{name}: no such file or dataset. Datasets are: sample, {', '.join(SHORT_NAMES)} and hf:owner/name."
    )


def _file_rows(source: str | Path, names: FieldNames, encoding: str | None) -> Iterator[FileRow]:
    with opened(source) as (stream, name):
        check_size(os.fstat(stream.fileno()).st_size, name)
        magic, suffix = stream.peek(), Path(re.sub(r"\.(gz|gzip|bz2|xz|zst)$", "", name.lower())).suffix
        if magic.startswith(_OLD_OFFICE_FILE):
            raise MGVError(f"{name}: is an old or password-protected Office file. Save it as xlsx or CSV.")
        if magic.startswith(b"PAR1") or suffix == ".parquet":
            yield from parquet_rows(stream, name)
        elif magic.startswith((b"ARROW1\0", b"\xff\xff\xff\xff")) or suffix in (".arrow", ".feather"):
            yield from arrow_rows(stream, name)
        elif magic.startswith(b"PK\x03\x04") or suffix == ".xlsx":
            yield from workbook_rows(stream, name, names)
        else:
            origin = replace(_surveyed(stream, name, encoding), suffix=suffix)
            yield from _text_rows(text_lines(stream, name, origin.encoding), name, suffix, names, origin)


def _surveyed(stream: BufferedReader, name: str, encoding: str | None) -> Origin:
    """Counting lines is much faster than reading them, so a file that has too many is refused first."""
    data = stream.read()
    stream.seek(0)
    if (lines := max(data.count(b"\n"), data.count(b"\r"))) > MAX_LINES:
        raise MGVError(f"{name}: has {lines:,} lines, and the limit is {MAX_LINES:,}. Split it into parts.")
    rows, is_quoted = 0, False
    for line in BytesIO(data) if lines > MAX_ROWS else ():
        # An indented line is a part of a JSON record, and a quoted cell may have many lines.
        check_rows(rows := rows + (not is_quoted and not line[:1].isspace()), name)
        is_quoted ^= line.count(b'"') % 2 == 1
    origin = text_origin(data, encoding)
    if not (encoding or origin.encoding.startswith("utf")) and (found := re.search(rb"[\x80-\xff]", data)):
        start = max(data.rfind(b"\n", 0, found.start()) + 1, found.start() - 30)
        sample = data[start : found.start() + 30].splitlines()[0].decode(origin.encoding, "ignore")
        log.warning(
            "%s was read as %s, as in %r; if that is garbled, pass --encoding", name, origin.encoding, sample
        )
    return origin


def _text_rows(lines: Lines, name: str, suffix: str, names: FieldNames, origin: Origin) -> Iterator[FileRow]:
    lines = _without_fence(lines)
    head = list(islice(lines, HEADER_SEARCH_LINES))
    lines = chain(head, lines)
    filled = [(number, line.strip()) for number, line in head if line.strip()]
    if suffix in (".csv", ".tsv"):
        return table_rows(lines, name, names, origin)
    if suffix in (".json", ".jsonl", ".ndjson") or (filled and _JSON_START.match(filled[0][1])):
        return json_rows(lines, name, names)
    if filled and _is_table(head, filled, names):
        return table_rows(lines, name, names, origin)
    if suffix not in ("", ".txt", ".text"):
        raise MGVError(
            f"{name}: {suffix} is not a known format. "
            "Give JSONL, JSON, CSV, TSV, Parquet, Arrow, xlsx, or .txt with a problem a line."
        )
    return (
        FileRow(f"{name}, line {number}", [("question", line)], note=_PLAIN_TEXT, origin=origin)
        for number, line in lines
        if line.strip()
    )


def _without_fence(lines: Lines) -> Lines:
    """Blank lines in place of the Markdown fence that a file copied from a chat starts and ends with."""
    fenced = False
    for number, line in lines:
        if line.startswith("```") and (number == 1 or (fenced and line.strip() == "```")):
            fenced, line = True, "\n"
        yield number, line


def _is_table(head: list[tuple[int, str]], filled: list[tuple[int, str]], names: FieldNames) -> bool:
    if layout := find_layout(head, names):
        separator, (number, cells) = layout
        # Further down in plain text, a line such as `Problem` or `Question, part two` is no header.
        if number == filled[0][0] or (separator != ONE_COLUMN and sum(map(names.is_known, cells)) > 1):
            return True
    # Two sentences with a comma between them are more often one question.
    if (guessed := headerless_layout(head, names)) and (guessed[0] == "\t" or len(guessed[1][1]) > 2):
        return True
    # Read as plain text, a table with unknown columns would put its answers into the questions.
    return bool(
        names.question or _COLUMN_NAMES.fullmatch(filled[0][1]) or all("\t" in line for _, line in filled)
    )
