"""Files in gzip, bzip2 or xz."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mgv_llm.errors import MGVError

MAX_UNPACKED_BYTES = 1_000_000_000
_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


@contextmanager
def unpacked(stream: io.BufferedReader, name: str) -> Iterator[tuple[io.BufferedReader, str]]:
    """The content, whether packed or not, and the suffix that names its format."""
    path = Path(name.lower())
    suffix = Path(path.stem).suffix if path.suffix in (".gz", ".gzip", ".bz2", ".xz") else path.suffix
    opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, stream.peek())), None)
    if opener is None:
        yield stream, suffix
        return
    packed = stream if stream.seekable() else io.BytesIO(stream.read())
    start = packed.tell()
    _measure(opener(packed), name)
    packed.seek(start)
    with io.BufferedReader(opener(packed)) as content:
        yield content, suffix


def _measure(content: io.BufferedIOBase, name: str) -> None:
    """Unpacking is much faster than parsing, so a file that is too large or damaged is refused first."""
    size = 0
    try:
        with content:
            while size <= MAX_UNPACKED_BYTES and (chunk := content.read(1 << 20)):
                size += len(chunk)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise MGVError(f"{name}: is damaged or cut short, and cannot be unpacked: {error}") from error
    if size > MAX_UNPACKED_BYTES:
        raise MGVError(
            f"{name}: unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes. Unpack it yourself."
        )
