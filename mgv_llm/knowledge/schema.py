"""The store's file and tables, and the steps that bring an older store up to date."""

import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from mgv_llm.core.files import has_locks
from mgv_llm.core.records.task import exact_key
from mgv_llm.errors import MGVError

APPLICATION_ID = 0x4D475631  # "MGV1"
_LOCK_WAIT = 120.0  # seconds


def _create(database: sqlite3.Connection) -> None:
    database.execute(
        """CREATE TABLE episodes (
            seq INTEGER PRIMARY KEY AUTOINCREMENT,
            model TEXT NOT NULL,
            id TEXT NOT NULL UNIQUE,
            question_key TEXT NOT NULL,
            lesson TEXT,
            confidence REAL NOT NULL,
            is_right INTEGER,
            memory TEXT,
            result TEXT NOT NULL
        )"""
    )
    # One lesson per question: solving it again adds no evidence. Unlabelled episodes have no lesson.
    database.execute("CREATE UNIQUE INDEX one_lesson ON episodes (model, question_key, lesson)")
    database.execute("CREATE INDEX by_lesson ON episodes (model, lesson, seq)")
    database.execute(
        "CREATE TABLE policies (model TEXT PRIMARY KEY, basis TEXT NOT NULL, policy TEXT NOT NULL)"
    )
    database.execute(f"PRAGMA application_id = {APPLICATION_ID}")


def _add_exact_keys_and_places(database: sqlite3.Connection) -> None:
    database.create_function("exact_key", 1, lambda question: exact_key(str(question)))
    database.execute("ALTER TABLE episodes ADD COLUMN loose_key TEXT")
    database.execute(
        "UPDATE OR IGNORE episodes SET loose_key = question_key, "
        "question_key = exact_key(json_extract(result, '$.question')) WHERE json_valid(result)"
    )
    database.execute("CREATE INDEX by_loose_key ON episodes (model, loose_key)")
    # Which server has been sent which question.
    database.execute(
        "CREATE TABLE sent (place TEXT, question_key TEXT, PRIMARY KEY (place, question_key)) WITHOUT ROWID"
    )


# MIGRATIONS[n] turns version n into version n + 1. A change of schema appends one, and never edits another.
MIGRATIONS: list[Callable[[sqlite3.Connection], None]] = [_create, _add_exact_keys_and_places]


def connect(path: Path | None) -> sqlite3.Connection:
    """A new file is private. None is a database in memory."""
    address = ":memory:"
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):  # it is there already, or else SQLite will say what is wrong
            path.resolve().touch(0o600, exist_ok=False)
        # Without the file system's locks, SQLite can lock by making a folder beside the file.
        address = path.resolve().as_uri() + "?vfs=unix-dotfile" * (not has_locks(path.resolve().parent))
    return sqlite3.connect(
        address, timeout=_LOCK_WAIT, isolation_level=None, check_same_thread=False, uri=True
    )


def version_of(database: sqlite3.Connection, path: Path) -> int:
    """The schema version, 0 for an empty file. Refuses what is not a store, or is from a newer release."""
    application, version, tables = database.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if (tables or version) and application != APPLICATION_ID:
        raise MGVError(f"{path} is a database but not a knowledge store; name another with --store")
    if version > len(MIGRATIONS):
        raise MGVError(
            f"the knowledge store {path} has version {version}, from a newer release (this one reads up to "
            f"{len(MIGRATIONS)}). It was not changed; upgrade mgv-llm or name another with --store"
        )
    return version


def migrate(database: sqlite3.Connection, path: Path) -> None:
    """Apply the missing steps. The caller holds a write transaction, so it is all or nothing."""
    version = version_of(database, path)  # read again under the lock: another process may have been first
    if 0 < version < len(MIGRATIONS) and path.exists():
        with closing(connect(path)) as old, closing(connect(Path(f"{path}.v{version}.bak"))) as backup:
            old.backup(backup)
    for step in MIGRATIONS[version:]:
        step(database)
    database.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
    # Version 1 was readable by everyone. One that others may write to has been shared on purpose.
    with suppress(OSError):
        if version == 1 and not path.stat().st_mode & 0o022:
            path.chmod(0o600)
