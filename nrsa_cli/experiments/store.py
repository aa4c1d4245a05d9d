"""The store: one SQLite file under --out that holds every finished trial. docs/files.md gives the format."""

import fcntl
import json
import os
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from nrsa_cli.errors import StorageError
from nrsa_cli.experiments.cells import Cell, TrialResult

FILE, LOCK = "store.sqlite", "store.lock"
VERSION = 1
_APPLICATION = int.from_bytes(b"NrSA")
_RESULT = ", ".join(TrialResult._fields)
_CELL = "(SELECT id FROM cells WHERE key = ?)"
_OF_CELL = f"superseded = 0 AND cell = {_CELL}"
_WANTED = f"{_OF_CELL} AND trial < ?"
_SCHEMA = f"""
BEGIN;
CREATE TABLE cells (id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, identity TEXT NOT NULL);
CREATE TABLE trials (
    id INTEGER PRIMARY KEY, cell INTEGER NOT NULL REFERENCES cells, superseded INTEGER NOT NULL DEFAULT 0,
    trial INTEGER NOT NULL, status TEXT NOT NULL, best_fitness, optimum, evaluations INTEGER,
    archive_size INTEGER, repeats INTEGER, failures INTEGER, seconds REAL, stop TEXT, reason TEXT,
    detail TEXT, solution TEXT, improvements BLOB, trace TEXT
);
CREATE UNIQUE INDEX current_trials ON trials (cell, trial) WHERE superseded = 0;
CREATE TABLE objectives (
    id INTEGER PRIMARY KEY, experiment TEXT NOT NULL, name TEXT NOT NULL, entry TEXT NOT NULL,
    fingerprint TEXT NOT NULL, version TEXT, revision TEXT NOT NULL
);
CREATE TABLE evaluations (
    id INTEGER PRIMARY KEY, superseded INTEGER NOT NULL, revision TEXT NOT NULL, point TEXT NOT NULL,
    stream TEXT NOT NULL, trial INTEGER NOT NULL, occurrence INTEGER NOT NULL, function TEXT NOT NULL,
    algorithm TEXT NOT NULL, status TEXT NOT NULL, value, reason TEXT NOT NULL, detail TEXT NOT NULL,
    seconds REAL NOT NULL, timeout REAL, finished TEXT NOT NULL
);
CREATE INDEX evaluations_by_point ON evaluations (revision, point);
CREATE TABLE files (digest TEXT PRIMARY KEY);
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {VERSION};
COMMIT;
"""


class CellState(NamedTuple):
    stored: int
    failed: int
    with_repeats: int  # the trials whose repeated calls were counted
    newest_row: int | None


@contextmanager
def storage_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise StorageError(
            f"{path}: cannot be written ({cause}). Earlier results are whole. Free some space, check the "
            "folder's permissions or choose another --out, then run the command again."
        ) from None
    except sqlite3.DatabaseError as error:
        raise StorageError(
            f"{path}: damaged, or not a store ({error}). Move it away, or choose another --out."
        ) from None


class Store:
    """Nothing is ever deleted: a row that is replaced is marked as superseded. Threads may share a store."""

    def __init__(self, out: Path, writable: bool = True) -> None:
        self.out, self.path = out, out / FILE
        self._guard = threading.RLock()
        with ExitStack() as resources, storage_errors(self.path):
            if writable:
                out.mkdir(parents=True, exist_ok=True)
                resources.callback(os.close, _lock(out))
            # Even a reader makes files beside the store, unless it is told that nothing can change.
            frozen = not (writable or os.access(out, os.W_OK) or (out / f"{FILE}-wal").exists())
            address = self.path.resolve().as_uri() + "?immutable=1" * frozen
            self._connection = sqlite3.connect(address, timeout=30, check_same_thread=False, uri=True)
            resources.callback(self._connection.close)
            self._prepare(writable)
            self._resources = resources.pop_all()

    def _prepare(self, writable: bool) -> None:
        [(application,)], [(version,)] = (
            self.query("PRAGMA application_id"),
            self.query("PRAGMA user_version"),
        )
        empty = not self.query("SELECT 1 FROM sqlite_master")
        if application != _APPLICATION and not (empty and writable):
            raise sqlite3.DatabaseError("another program wrote it")
        if version > VERSION:
            raise StorageError(f"{self.path}: format {version} is newer than this nrsa knows. Upgrade nrsa.")
        if writable:
            self.query("PRAGMA journal_mode = WAL")
            self.query("PRAGMA synchronous = FULL")
        if empty:
            self._connection.executescript(_SCHEMA)

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *_: object) -> None:
        with self._guard:
            self._resources.close()

    def query(self, sql: str, values: Sequence[Any] = ()) -> list[Any]:
        with self._guard, storage_errors(self.path):
            return self._connection.execute(sql, values).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """On disk when it ends."""
        with self._guard, storage_errors(self.path), self._connection:
            yield self._connection

    def register(self, cells: Iterable[Cell]) -> None:
        with self.transaction() as database:
            rows = ((cell.key, json.dumps(cell.identity)) for cell in cells)
            database.executemany("INSERT OR IGNORE INTO cells (key, identity) VALUES (?, ?)", rows)

    def add(self, results: Sequence[tuple[Cell, TrialResult]]) -> None:
        with self.transaction() as database:
            earlier = ((cell.key, result.trial) for cell, result in results)
            database.executemany(f"UPDATE trials SET superseded = 1 WHERE {_OF_CELL} AND trial = ?", earlier)
            slots = ", ".join("?" * len(TrialResult._fields))
            database.executemany(
                f"INSERT INTO trials (cell, {_RESULT}) VALUES ({_CELL}, {slots})",
                ((cell.key, *result) for cell, result in results),
            )

    def supersede(self, cells: Iterable[Cell], only_with_failures: bool = False) -> int:
        condition = f"{_WANTED} AND failures > 0" if only_with_failures else _WANTED
        with self.transaction() as database:
            rows = ((cell.key, cell.trials) for cell in cells)
            return database.executemany(f"UPDATE trials SET superseded = 1 WHERE {condition}", rows).rowcount

    def finished(self, cell: Cell) -> set[int]:
        rows = self.query(
            f"SELECT trial FROM trials WHERE {_WANTED} AND status = 'ok'", (cell.key, cell.trials)
        )
        return {trial for (trial,) in rows}

    def states(self, cells: Iterable[Cell]) -> list[CellState]:
        counts = "count(*), count(nullif(status, 'ok')), count(repeats), max(id)"
        sql = f"SELECT {counts} FROM trials WHERE {_WANTED}"
        with self._guard, storage_errors(self.path):
            return [CellState(*self._connection.execute(sql, (c.key, c.trials)).fetchone()) for c in cells]

    def count_stopped(self, cell: Cell, stop: str) -> int:
        sql = f"SELECT count(*) FROM trials WHERE {_WANTED} AND stop = ? AND status = 'ok'"
        return self.query(sql, (cell.key, cell.trials, stop))[0][0]

    def results(self, cell: Cell) -> Iterator[TrialResult]:
        sql = f"SELECT {_RESULT} FROM trials WHERE {_WANTED} AND trial >= ? ORDER BY trial"
        for first in range(0, cell.trials, 1000):
            yield from map(
                TrialResult._make, self.query(sql, (cell.key, min(first + 1000, cell.trials), first))
            )

    def note_files(self, digests: Iterable[str]) -> None:
        with self.transaction() as database:
            database.executemany("INSERT OR IGNORE INTO files VALUES (?)", ((digest,) for digest in digests))

    def wrote(self, digest: str) -> bool:
        return bool(self.query("SELECT 1 FROM files WHERE digest = ?", (digest,)))


def _lock(out: Path) -> int:
    """The system releases this lock when the process ends, however it ends."""
    descriptor = os.open(out / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if not isinstance(error, BlockingIOError):
            raise
        raise StorageError(
            f"{out}: another run is using this folder. Wait, or choose another --out."
        ) from None
    return descriptor
