"""From what the user names to the reader for it."""

import logging
import os
import re
from dataclasses import replace
from io import BufferedReader, BytesIO
from itertools import chain, islice
from pathlib import Path

from mgv_llm.data.datasets.arrow import SHORT_NAMES, arrow_rows, hub_rows, saved_rows
from mgv_llm.data.datasets.fields import HEADER_SEARCH_LINES, Flags
from mgv_llm.data.datasets.file_row import MAX_ROWS, FileRow, Origin, Rows, check_rows
from mgv_llm.data.datasets.files import Lines, check_size, opened, text_lines, text_origin
from mgv_llm.data.datasets.json_files import json_rows
from mgv_llm.data.datasets.tables import is_table, table_rows
from mgv_llm.data.datasets.workbooks import workbook_rows
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)
MAX_LINES = 20_000_000
_SAMPLE = Path(__file__).with_name("sample.jsonl")
_OLD_OFFICE_FILE = b"\xd0\xcf\x11\xe0"
_PLAIN_TEXT = "read as plain text, with a question on each line"
_JSON_START = re.compile(r"""\s*(\{\s*["'}]|\[\s*[\[{"\]]|[\[{]\s*$)""")


class NoSuchSource(MGVError):
    """What was named is neither a file nor a dataset."""


def source_rows(source: str | Path, flags: Flags, encoding: str | None) -> Rows:
    name = str(source)
    path = os.path.expanduser(name)
    if name == "-" or (os.path.exists(path) and not os.path.isdir(path)):
        return _file_rows(source, flags, encoding)
    if any(os.path.isfile(Path(path, index)) for index in ("state.json", "dataset_dict.json")):
        return saved_rows(Path(path), name)
    if name == "sample":
        return _file_rows(_SAMPLE, flags, None)
    if rows := hub_rows(name):
        return rows
    if os.path.isdir(path):
        raise MGVError(f"{name}: is a folder, and not one that save_to_disk wrote. Name one file in it.")
    raise NoSuchSource(
        f"{name}: no such file or dataset. Datasets are: sample, {', '.join(SHORT_NAMES)} and hf:owner/name."
    )


def _file_rows(source: str | Path, flags: Flags, encoding: str | None) -> Rows:
    with opened(source) as (stream, name):
        check_size(os.fstat(stream.fileno()).st_size, name)
        magic, suffix = stream.peek(), Path(re.sub(r"\.(gz|gzip|bz2|xz|zst)$", "", name.lower())).suffix
        if magic.startswith(_OLD_OFFICE_FILE):
            raise MGVError(f"{name}: is an old or password-protected Office file. Save it as xlsx or CSV.")
        if magic.startswith(b"PAR1") or suffix == ".parquet":
            yield from arrow_rows(stream, name, is_parquet=True)
        elif magic.startswith((b"ARROW1\0", b"\xff\xff\xff\xff")) or suffix in (".arrow", ".feather"):
            yield from arrow_rows(stream, name, is_parquet=False)
        elif magic.startswith(b"PK\x03\x04") or suffix == ".xlsx":
            yield from workbook_rows(stream, name, flags)
        else:
            origin = replace(_surveyed(stream, name, encoding), suffix=suffix)
            yield from _text_rows(text_lines(stream, name, origin.encoding), name, flags, origin)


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


def _text_rows(lines: Lines, name: str, flags: Flags, origin: Origin) -> Rows:
    head = list(islice(lines := _without_fence(lines), HEADER_SEARCH_LINES))
    lines, first = chain(head, lines), next((line.strip() for _, line in head if line.strip()), "")
    if origin.suffix in (".csv", ".tsv"):
        return table_rows(lines, name, flags, origin)
    if origin.suffix in (".json", ".jsonl", ".ndjson") or _JSON_START.match(first):
        return json_rows(lines, name, flags)
    if first and is_table(head, flags):
        return table_rows(lines, name, flags, origin)
    if origin.suffix not in ("", ".txt", ".text"):
        raise MGVError(
            f"{name}: {origin.suffix} is not a known format. "
            "Give JSONL, JSON, CSV, TSV, Parquet, Arrow, xlsx, or .txt with a problem a line."
        )
    filled = ((f"{name}, line {number}", line) for number, line in lines if line.strip())
    return (FileRow(where, [("question", line)], note=_PLAIN_TEXT, origin=origin) for where, line in filled)


def _without_fence(lines: Lines) -> Lines:
    """Blank lines in place of the Markdown fence that a file copied from a chat starts and ends with."""
    fenced = False
    for number, line in lines:
        if line.startswith("```") and (number == 1 or (fenced and line.strip() == "```")):
            fenced, line = True, "\n"
        yield number, line
