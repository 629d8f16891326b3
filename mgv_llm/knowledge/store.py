"""The SQLite file: episodes as JSON, kept apart by model and by stated task."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import platformdirs

from mgv_llm.core.protocol.requests import Backend
from mgv_llm.core.records.result import Result, parse_result, with_attempts
from mgv_llm.core.records.task import Memory, exact_key, question_key
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError
from mgv_llm.knowledge import schema
from mgv_llm.knowledge.pools import STUDIED, TRAIN, key_of, memory_of, pool_of
from mgv_llm.verify.risk import Checked

_MOST_EVIDENCE = 20_000
_MOST_CHECKED = 2**26  # bytes; to read all of a larger store would delay every start
_CAUSES = {
    "SQLITE_FULL": "the disk is full",
    "SQLITE_IOERR": "the disk is full or failing",
    "SQLITE_READONLY": "it or its folder is read-only (--no-learn only reads)",
    "SQLITE_CANTOPEN": "its folder is read-only, or it is not a file",
    "SQLITE_BUSY": "another process keeps it locked",
    "SQLITE_NOTADB": "it is corrupt, or not a knowledge store",
    "SQLITE_CORRUPT": "it is corrupt",
}


def default_path() -> Path:
    return Path(os.environ.get("MGV_STORE") or Path(platformdirs.user_data_dir("mgv-llm"), "knowledge.db"))


class Store:
    """Safe for many processes on one machine. Every write is one transaction.

    The journal is SQLite's default rather than a write-ahead log, so a store at rest is one whole file.
    """

    def __init__(self, path: str | Path | None = None, *, writable: bool = True) -> None:
        self.path = default_path() if path is None else Path(path).expanduser()
        self.place: str | None = None  # the server that new episodes come from, unless they are local
        self._last_lessons: dict[int, Result | None] = {}
        with self._explained():
            in_memory = str(self.path) == ":memory:" or not (writable or self.path.exists())
            self._database = schema.connect(None if in_memory else self.path)
            if schema.version_of(self._database, self.path) < len(schema.MIGRATIONS):
                if not (writable or in_memory):  # bring a private copy up to date, and leave the file alone
                    original, self._database = self._database, schema.connect(None)
                    original.backup(self._database)
                    original.close()
                with self._writing():
                    schema.migrate(self._database, self.path if writable else Path(":memory:"))
            elif writable:  # find out now, not after the first problem, whether writing is possible
                self._check_pages()
                self._database.executescript("BEGIN IMMEDIATE; PRAGMA user_version = 0; ROLLBACK")

    def add(self, results: Iterable[Result]) -> list[Result]:
        """Keep these episodes, all or none, and return those that were new."""
        kept = []
        with self._writing():
            for result in results:
                if result.error is None and self.place:
                    sent = digest(self.place), exact_key(result.question)
                    self._database.execute("INSERT OR IGNORE INTO sent VALUES (?, ?)", sent)
                if result.error is None and self._insert(result):
                    kept.append(result)
        return kept

    def may_show(self, question: str) -> bool:
        """Whether the model may be shown a stored question. A server must have been sent it before."""
        query = "SELECT 1 FROM sent WHERE place = ? AND question_key = ?"
        return not self.place or bool(self._rows(query, digest(self.place), exact_key(question)))

    def relabel(self, results: Iterable[Result]) -> tuple[int, list[Result]]:
        """Keep newly labelled episodes in place of their old selves, and of any with another gold.

        An episode without gold takes back its own label, and no other.
        Returns how many lessons that withdrew, and the episodes that were not mere repeats.
        """
        withdrawn, kept = 0, []
        with self._writing():
            for result in results:
                withdrawn += self._database.execute(
                    "DELETE FROM episodes WHERE model = ? AND question_key = ? AND lesson IS NOT NULL "
                    "AND (id = ?3 OR (?4 IS NOT NULL AND json_extract(result, '$.gold') IS NOT ?4))",
                    (key_of(result), exact_key(result.question), result.episode, result.gold),
                ).rowcount
                self._database.execute(
                    "DELETE FROM episodes WHERE id = ? AND is_right IS NOT NULL", (result.episode,)
                )
                if self._insert(result):
                    kept.append(result)
        return withdrawn, kept

    def forget(self, model: str) -> int:
        """Remove all that is known of a model, and return the number of episodes."""
        with self._writing():
            self._database.execute("PRAGMA secure_delete = ON")
            self._database.execute("DELETE FROM policies WHERE model = ?", (model,))
            return self._database.execute("DELETE FROM episodes WHERE model = ?", (model,)).rowcount

    def models(self) -> dict[str, int]:
        """Each model's name and number of episodes."""
        return dict(self._rows("SELECT model, count(*) FROM episodes GROUP BY model"))

    def episode(self, episode: str) -> Result | None:
        return self._find("id", episode)

    def episodes(self, model: str) -> Iterator[Result]:
        """All of a model's episodes, oldest first, a page at a time so that no lock is held for long."""
        last = 0
        query = "SELECT seq, result FROM episodes WHERE seq > ? AND +model = ? ORDER BY seq LIMIT 500"
        while page := self._rows(query, last, model):
            yield from (self._parse(*row) for row in page)
            last = page[-1][0]

    def training(self, model: str, limit: int, pool: str = TRAIN) -> list[Result]:
        """The latest labelled episodes of a pool, by default those to fit on, oldest first."""
        return [self._parse(*row) for row in self._latest("seq, result", model, pool, limit)]

    def lessons(self, model: str, limit: int, unlabelled: Iterable[str]) -> tuple[list[Result], list[Result]]:
        """What `training` gives, and the episodes with these ids. Those of the last call are not read again.

        That is safe beside other writers, since a changed episode is a new row and no `seq` is used twice.
        """
        first = [seq for (seq,) in self._latest("seq", model, TRAIN, limit)]
        query = "SELECT seq FROM episodes WHERE id = ?"
        second = [seq for each in unlabelled for (seq,) in self._rows(query, each)]
        held = self._last_lessons = {seq: self._last_lessons.get(seq) for seq in (*first, *second)}
        held |= {seq: self._find("seq", seq) for seq, result in held.items() if result is None}
        return [*filter(None, map(held.get, first))], [*filter(None, map(held.get, second))]

    def unlabelled_ids(self, model: str, limit: int) -> list[str]:
        """The latest episodes that teach by agreement alone: one a question, and none whose gold is known."""
        query = """SELECT seq, question_key, id FROM episodes AS this INDEXED BY by_lesson
            WHERE model = ?1 AND lesson IS ?2 AND is_right IS NULL
            AND json_extract(result, '$.trace.lesson') = ?3 AND NOT EXISTS (
                SELECT 1 FROM episodes WHERE model = ?1 AND question_key = this.question_key AND lesson = ?3
            ) ORDER BY seq DESC LIMIT ?4"""
        rows = sorted(
            row for lesson in (None, STUDIED) for row in self._rows(query, model, lesson, TRAIN, limit)
        )
        return [*{key: episode for _, key, episode in rows}.values()][-limit:]

    def name_for(self, backend: Backend, writable: bool) -> str:
        """The name that a model's knowledge is under. That of a former name goes to the first to claim it."""
        names = backend.name, *getattr(backend, "former_names", ())
        name = next(filter(self._knows, names), backend.name)
        if not writable or name == backend.name:
            return name
        with self._writing():
            if not self._knows(backend.name):
                self._database.execute(
                    "UPDATE episodes SET model = ?2, result = json_set(result, '$.model', ?2) "
                    "WHERE model = ?1",
                    (name, backend.name),
                )
        return backend.name

    def memories(self, model: str, limit: int) -> list[tuple[str, Memory]]:
        """The latest problems to recall, each with its question's key, oldest first."""
        rows = [
            row
            for lesson in (STUDIED, TRAIN)
            for row in self._latest("seq, loose_key, memory", model, lesson, limit)
        ]
        with self._explained():
            return [(key, Memory(**json.loads(memory))) for _, key, memory in sorted(rows)[-limit:]]

    def evidence(self, model: str, policy: str) -> tuple[list[Checked], int]:
        """The labelled answers of a frozen policy that are a fair sample, and how many others there are.

        Whoever labels only part of a run may have picked the right answers. So a label counts only if its
        whole run is labelled, or if it was drawn at random.
        """
        partial = self._rows(
            """SELECT DISTINCT json_extract(result, '$.trace.run') FROM episodes AS this
            WHERE model = ?1 AND lesson IS NULL AND is_right IS NULL
            AND json_extract(result, '$.trace.lesson') = ?2 AND NOT EXISTS (
                SELECT 1 FROM episodes
                WHERE model = ?1 AND question_key = this.question_key AND lesson IN (?2, ?3)
            )""",
            model,
            policy,
            TRAIN,
        )
        fields = "json_extract(result, '$.trace.run', '$.trace.drawn', '$.trace.kind', '$.trace.cues')"
        rows = self._latest(f"confidence, is_right, {fields}", model, policy, _MOST_EVIDENCE)
        fair, unfair = [], set(partial)
        for confidence, right, trace in rows:
            run, drawn, kind, cues = json.loads(trace)
            if drawn or (run,) not in unfair:
                fair.append(Checked(confidence, bool(right), kind, cues))
        return fair, len(rows) - len(fair)

    def run_of(self, result: Result) -> list[Result]:
        """Every stored episode of the run under a bound on risk that this result belongs to."""
        query = """SELECT seq, result FROM episodes WHERE model = ?
            AND json_extract(result, '$.trace.run') = ? AND json_extract(result, '$.trace.lesson') = ?"""
        rows = self._rows(query, key_of(result), result.trace.run, result.trace.lesson)
        return [self._parse(*row) for row in rows]

    def revision(self, model: str, limit: int) -> tuple[int, list[str]]:
        """The number of labels, and what identifies the latest lessons."""
        ((labels,),) = self._rows(
            "SELECT count(*) FROM episodes WHERE model = ? AND lesson = ?", model, TRAIN
        )
        rows = (
            row for lesson in (TRAIN, STUDIED) for row in self._latest("id || memory", model, lesson, limit)
        )
        return labels, [mark for (mark,) in rows]

    def has_labels(self, model: str) -> bool:
        """Those of a baseline or of a frozen policy count too, although nothing is fitted on them."""
        return bool(
            self._rows("SELECT 1 FROM episodes WHERE model = ? AND lesson != ? LIMIT 1", model, STUDIED)
        )

    def policy(self, model: str, basis: str) -> str | None:
        """The policy that was saved for this state of the episodes and the config, as JSON."""
        rows = self._rows("SELECT policy FROM policies WHERE model = ? AND basis = ?", model, basis)
        return rows[0][0] if rows else None

    def save_policy(self, model: str, basis: str, policy: str) -> None:
        with self._writing():
            self._database.execute("INSERT OR REPLACE INTO policies VALUES (?, ?, ?)", (model, basis, policy))

    def _insert(self, result: Result) -> bool:
        key, loose, lesson = exact_key(result.question), question_key(result.question), pool_of(result)
        taught = """SELECT 1 FROM episodes WHERE model = ? AND loose_key = ? AND lesson IN (?, ?)
            AND (question_key = ? OR json_extract(result, '$.gold') IS ?)"""
        if lesson and self._rows(taught, key_of(result), loose, lesson, TRAIN, key, result.gold):
            return False  # a repeated question is no test of the policy
        if result.gold is not None and result.trace.run:
            # To solve a chosen part of a run again, with gold, does not make that part a run of its own.
            query = """SELECT json_extract(result, '$.trace.run') FROM episodes WHERE model = ?
                AND question_key = ? AND is_right IS NULL AND json_extract(result, '$.trace.lesson') = ?"""
            for (run,) in self._rows(query, key_of(result), key, lesson)[:1]:
                result = replace(result, trace=replace(result.trace, run=run))
        if result.gold is not None:  # the same attempts, seen before without their label
            self._database.execute(
                "DELETE FROM episodes WHERE id = ? AND is_right IS NULL", (result.episode,)
            )
        memory = json.dumps(asdict(memory_of(result))) if lesson in (TRAIN, STUDIED) else None
        compact = replace(
            result,
            trace=with_attempts(result.trace, lambda attempt: replace(attempt, shading=())),
            columns={},
        )
        row = (key_of(result), result.episode, key, lesson, result.confidence, result.trace.right, memory)
        query = "INSERT OR IGNORE INTO episodes VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
        return bool(self._database.execute(query, (*row, json.dumps(compact.to_dict()), loose)).rowcount)

    def _knows(self, model: str) -> bool:
        return bool(self._rows("SELECT 1 FROM episodes WHERE model = ? LIMIT 1", model))

    def _check_pages(self) -> None:
        """A write could succeed beside a damaged page, and make the file harder to recover."""
        if self.path.stat().st_size <= _MOST_CHECKED and self._rows("PRAGMA quick_check(1)") != [("ok",)]:
            raise sqlite3.DatabaseError(_CAUSES["SQLITE_CORRUPT"])

    def _find(self, column: str, value: object) -> Result | None:
        rows = self._rows(f"SELECT seq, result FROM episodes WHERE {column} = ?", value)
        return self._parse(*rows[0]) if rows else None

    def _latest(self, columns: str, model: str, lesson: str, limit: int) -> list[Any]:
        query = f"SELECT {columns} FROM episodes WHERE model = ? AND lesson = ? ORDER BY seq DESC LIMIT ?"
        return self._rows(query, model, lesson, limit)[::-1]

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._explained():
            return self._database.execute(query, values).fetchall()

    def _parse(self, seq: int, text: str) -> Result:
        return parse_result(text, f"episode {seq} of the knowledge store {self.path}")

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._explained():
            self._database.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._database.execute("COMMIT")
            finally:
                self._database.rollback()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, UnicodeError, json.JSONDecodeError) as error:
            code = "_".join(getattr(error, "sqlite_errorname", "").split("_")[:2])
            cause = _CAUSES.get(code, str(error))
            if code == "SQLITE_BUSY" and os.path.isdir(left := f"{self.path}.lock"):
                cause += f" (if that one was killed, delete {left})"
            raise MGVError(
                f"cannot use the knowledge store {self.path}: {cause}. "
                "It was left as it was; --store names another."
            ) from error
