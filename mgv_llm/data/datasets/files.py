"""The one place where a file is opened, unpacked and turned into lines of text."""

import codecs
import io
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

MAX_BYTES = 1_000_000_000
MAX_LINE_CHARS = 64_000_000
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gb18030", "big5hkscs", "cp932", "cp949"),
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}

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
                    check_size(file.tell() + file.write(chunk), name)
            file.seek(0)
        yield file, name


def check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise MGVError(f"{name}: holds more than the limit of {MAX_BYTES:,} bytes. Split it into parts.")


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except MGVError:
        raise
    except Exception as error:  # a damaged file surfaces as any error of the zip, XML or Arrow layers
        cause = "there is not enough memory" if isinstance(error, MemoryError) else str(error) or repr(error)
        raise MGVError(
            f"{name}: cannot be read as {kind}: {getattr(error, 'strerror', '') or cause}"
        ) from error


def text_origin(data: bytes, encoding: str | None = None) -> Origin:
    """How the text was written. A byte-order mark wins over `encoding`."""
    mark = next(filter(data.startswith, _MARKS), b"")
    if not (chosen := _MARKS.get(mark, encoding)):
        found = chardet.detect(
            data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS, compat_names=False
        )
        chosen = (found["encoding"] or "ascii").replace("ascii", "utf-8")
    return Origin(encoding=chosen, mark=mark, newline="\r\n" if re.match(rb"[^\r\n]*+\r", data) else "\n")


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
