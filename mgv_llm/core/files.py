"""Files that are written whole or not at all, are no more open than their sources, and can be locked."""

import errno
import os
import secrets
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import BinaryIO, Literal

Source = str | os.PathLike[str]
_OWNER = 0o600


@contextmanager
def replacing(path: Path, *sources: Source) -> Iterator[BinaryIO]:
    """A stream whose bytes become the file once the block has ended well. Until then the old file stands.

    The new file is no more open than the old one, or than any of the `sources` that is a file or a folder.
    A device or a pipe is written to directly. A fault is raised as an OSError.
    """
    if path.exists() and not path.is_file():
        with open(path, "wb") as stream:
            yield stream
        return
    target = path.resolve()
    scratch = target.with_name(f".{secrets.token_hex(8)}.tmp")
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with _opened(scratch, "xb", (target, *sources)) as stream:
            yield stream
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def appending(path: Path, *sources: Source) -> AbstractContextManager[BinaryIO]:
    """A stream to the end of a file that is no more open than the `sources`. It is on the disk afterwards."""
    return _opened(path, "ab", sources)


@contextmanager
def _opened(path: Path, how: Literal["ab", "xb"], sources: tuple[Source, ...]) -> Iterator[BinaryIO]:
    mode = _allowed(sources, None)
    with open(path, how, opener=lambda name, flags: os.open(name, flags, mode)) as stream:
        own = os.fstat(stream.fileno())
        if own.st_mode & 0o077 & ~(mode := _allowed(sources, own.st_gid)):
            path.chmod(own.st_mode & mode)
        yield stream
        stream.flush()
        os.fsync(stream.fileno())


def has_locks(folder: Path) -> bool:
    """False on a file system without locks, as clusters often mount the home folder."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        for lock in (fcntl.lockf, fcntl.flock):
            with tempfile.TemporaryFile(dir=folder) as trial:
                lock(trial, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
    return True


def _allowed(sources: tuple[Source, ...], group: int | None) -> int:
    """The permission bits that every source grants. What one grants to its group is not for another group."""
    mode = 0o666
    for source in sources:
        if os.path.isfile(source) or os.path.isdir(source):
            theirs = os.stat(source)
            is_other_group = group not in (None, theirs.st_gid) and not theirs.st_mode & stat.S_IROTH
            mode &= _OWNER | (0 if is_other_group else theirs.st_mode)
    return mode
