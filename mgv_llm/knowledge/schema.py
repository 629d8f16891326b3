"""The store's tables, and the steps that bring an older store up to date."""

import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from mgv_llm.errors import MGVError

APPLICATION_ID = 0x4D475631  # "MGV1"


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


# MIGRATIONS[n] turns version n into version n + 1. A change of schema appends one, and never edits another.
MIGRATIONS: list[Callable[[sqlite3.Connection], None]] = [_create]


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
        with (
            closing(sqlite3.connect(path)) as old,
            closing(sqlite3.connect(f"{path}.v{version}.bak")) as backup,
        ):
            old.backup(backup)
    for step in MIGRATIONS[version:]:
        step(database)
    database.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
