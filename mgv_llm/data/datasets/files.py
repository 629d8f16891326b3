"""The one place where a file is opened, unpacked and turned into lines of text."""

import io
import logging
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import chardet
from xopen import xopen

from mgv_llm.data.datasets.file_row import Origin
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)
MAX_LINE_CHARS = 64_000_000
LIMITS = {"bytes": 1_000_000_000, "rows": 2_000_000, "lines": 20_000_000, "columns": 16_384}
LIMITS |= {"unpacked_bytes": 250_000_000, "sheet_rows": 1_048_576, "cells": 10_000_000}  # of a workbook
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gb18030", "big5hkscs", "cp932", "cp949"),
)
_MARKED = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")  # UTF-16's mark starts UTF-32's

Lines = Iterator[tuple[int, str]]


@contextmanager
def opened(source: str | Path) -> Iterator[tuple[io.BufferedReader, str]]:
    """The unpacked bytes of a file, or of standard input for "-", and the name to use in messages."""
    name, path = "standard input" if str(source) == "-" else str(source), Path(source).expanduser()
    with ExitStack() as stack:
        with reading(name, "a file"):
            # xopen would believe a name that ends in .gz, so it is given only the bytes.
            file: Any = sys.stdin.buffer if str(source) == "-" else stack.enter_context(path.open("rb"))
            packed = file if str(source) == "-" else io.open(file.fileno(), "rb", closefd=False)  # noqa: SIM115, UP020
            content = xopen(packed, "rb", threads=0)
            if content is not packed or str(source) == "-" or not path.is_file():
                file = stack.enter_context(tempfile.TemporaryFile())
                while chunk := content.read(1 << 20):
                    check_limits(name, bytes=file.tell() + file.write(chunk))
            file.seek(0)
        yield file, name


def check_limits(name: str, advice: str = "Split it into parts.", **counts: int) -> None:
    for unit, count in counts.items():
        if count > (most := LIMITS[unit]):
            raise MGVError(f"{name}: has more than the limit of {most:,} {unit.replace('_', ' ')}. {advice}")


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except MGVError:
        raise
    except Exception as error:  # a damaged file surfaces as any error of the zip, XML or Arrow layers
        cause = getattr(error, "strerror", "") or str(error) or repr(error)
        cause = "there is not enough memory" if isinstance(error, MemoryError) else cause
        raise MGVError(f"{name}: cannot be read as {kind}: {cause}") from error


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark states."""
    return next((each for each in _MARKED if data.startswith("\ufeff".encode(each))), None)


def text_file(stream: io.BufferedReader, name: str, stated: str | None) -> tuple[Origin, Lines]:
    """How the text was written, and its lines. A byte-order mark wins over the `stated` encoding."""
    _check_lines(data := stream.read(), name)
    stream.seek(0)
    if not (encoding := (marked := marked_encoding(data)) or stated):
        guess = chardet.detect(
            data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS, compat_names=False
        )
        encoding = (guess["encoding"] or "ascii").replace("ascii", "utf-8")
        if not encoding.startswith("utf") and (found := re.search(rb"[\x80-\xff]", data)):
            start = max(data.rfind(b"\n", 0, found.start()) + 1, found.start() - 30)
            sample = data[start : found.start() + 30].splitlines()[0].decode(encoding, "ignore")
            log.warning("%s was read as %s, as in %r; if garbled, pass --encoding", name, encoding, sample)
    newline = "\r\n" if re.match(rb"[^\r\n]*+\r", data) else "\n"
    origin = Origin(encoding=encoding, has_mark=bool(marked), newline=newline)
    return origin, _without_fence(text_lines(stream, name, encoding))


def _check_lines(data: bytes, name: str) -> None:
    """Counting lines is much faster than reading them, so a file that has too many is refused first."""
    check_limits(name, lines=(lines := max(data.count(b"\n"), data.count(b"\r"))))
    rows, is_quoted = 0, False
    for line in io.BytesIO(data) if lines > LIMITS["rows"] else ():
        # An indented line is a part of a JSON record, and a quoted cell may have many lines.
        check_limits(name, rows=(rows := rows + (not is_quoted and not line[:1].isspace())))
        is_quoted ^= line.count(b'"') % 2 == 1


def _without_fence(lines: Lines) -> Lines:
    """Blank lines in place of the Markdown fence that a file copied from a chat starts and ends with."""
    fenced = False
    for number, line in lines:
        if line.startswith("```") and (number == 1 or (fenced and line.strip() == "```")):
            fenced, line = True, "\n"
        yield number, line


def text_lines(stream: io.BufferedReader, name: str, encoding: str) -> Lines:
    """Numbered lines that end in a plain newline."""
    try:
        text = io.TextIOWrapper(stream, encoding, errors="surrogateescape")
    except LookupError as error:
        raise MGVError(f"--encoding: {encoding!r} is not a known encoding, such as cp1252 or gbk") from error
    with reading(name, encoding), text:
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARS + 1), ""), 1):
            where = f"{name}, line {number}"
            if len(line) > MAX_LINE_CHARS:
                raise MGVError(f"{where}: is longer than the limit of {MAX_LINE_CHARS:,} characters")
            if re.search("[\x00-\x06]", line):
                raise MGVError(
                    f"{where}: holds binary data, not text. "
                    "Give a JSONL, JSON, CSV, TSV, Parquet, Arrow, xlsx or text file, plain or in gzip."
                )
            if re.search("[\udc80-\udcff]", line):
                raise MGVError(
                    f"{where}: is not valid {encoding}. "
                    "Save the file as UTF-8, or name its encoding with --encoding."
                )
            # Files joined with `cat` have a mark on later lines too, and DOS tools end a file with Ctrl-Z.
            yield number, line.lstrip("\ufeff").removesuffix("\x1a")
