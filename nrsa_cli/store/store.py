"""The store: one SQLite file under --out that holds every finished trial. docs/files.md gives the format.

The tables of single calls are in the same file, and study/log/ reads and writes them.
"""

import json
import math
import os
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nrsa_cli.store.connection import FILE, open_for_reading, open_for_writing, storage_error, storage_errors

if TYPE_CHECKING:
    from nrsa_cli.experiment.plan import Cell

UNFINISHED = "unfinished"  # the status of a trial that was interrupted; it is never stored


class TrialResult(NamedTuple):
    trial: int
    status: str  # "ok", "failed" or UNFINISHED
    best_fitness: float | None = None
    optimum: float | None = None
    evaluations: int | None = None
    archive_size: int | None = None
    repeats: int | None = None
    failures: int | None = None
    seconds: float | None = None
    stop: str | None = None
    reason: str | None = None
    detail: str | None = None
    solution: str | None = None  # JSON: the best point's values
    improvements: bytes | None = None  # little-endian doubles: evaluation, value, evaluation, value, …
    trace: str | None = None  # JSON: see traced_trial.py
    feasible: bool | None = None  # None without constraints
    outputs: str | None = None  # JSON: those of the best point
    archive_depth: float | None = None
    findings: str | None = None  # JSON: a front, a fit's errors, or an estimate's error
    reading: str | None = None  # Cell.reading

    def found(self, name: str) -> Any:
        return json.loads(self.findings).get(name) if self.findings else None

    @property
    def standard_error(self) -> float | None:
        return self.found("error")

    @property
    def feasible_chance(self) -> float | None:
        return self.found("chance")

    @property
    def front_size(self) -> int | None:
        return None if (front := self.found("front")) is None else len(front)

    @property
    def error(self) -> float | None:
        if self.best_fitness is None or self.optimum is None or not math.isfinite(self.best_fitness):
            return None
        return self.best_fitness - self.optimum

    @property
    def repeat_share(self) -> float | None:
        return None if self.repeats is None else round(self.repeats / (self.evaluations or 1), 12)


def failed_trial(trial: int, reason: str, detail: str = "") -> TrialResult:
    return TrialResult(trial, "failed", reason=reason, detail=detail)


_CHECKPOINT_SECONDS = 0.25
_RESULT = ", ".join(TrialResult._fields)
_CELL = "(SELECT id FROM cells WHERE key = ?)"
_OF_CELL = f"superseded = 0 AND cell = {_CELL}"
_WANTED = f"{_OF_CELL} AND trial < ?"


class CellState(NamedTuple):
    stored: int
    failed: int
    with_repeats: int  # the trials whose repeated calls were counted
    newest_row: int | None


def out_of(folder: Path) -> Path:
    """Returns the folder that would hold the store of this experiment's folder."""
    return Path(os.path.normpath(folder.absolute())).parent


def has_store(out: Path) -> bool:
    return (out / FILE).is_file() and (out / FILE).stat().st_size > 0


class Store:
    """Nothing is ever deleted: a row that is replaced is marked as superseded. Threads may share a store."""

    def __init__(self, out: Path, writable: bool = True) -> None:
        self.out, self.path = out, out / FILE
        self._guard = threading.RLock()
        self._checkpointed_at, self._has_news = 0.0, False
        with ExitStack() as resources, storage_errors(self.path):
            self._connection = (open_for_writing if writable else open_for_reading)(self.path, resources)
            self._resources = resources.pop_all()

    def __enter__(self) -> Store:
        return self

    def __exit__(self, *_: object) -> None:
        with self._guard:
            self._resources.close()

    def query(self, sql: str, values: Sequence[object] = ()) -> list[Any]:
        try:
            with self._guard:
                return self._connection.execute(sql, values).fetchall()
        except sqlite3.DatabaseError as error:
            raise storage_error(self.path, error) from None

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Opens a transaction, whose changes are on disk when the block ends."""
        with self._guard, storage_errors(self.path), self._connection:
            yield self._connection
            self._has_news = True
        self.checkpoint()

    def checkpoint(self) -> None:
        """Moves new rows from the -wal file into store.sqlite, so that a copy of that file alone has them."""
        with self._guard:
            if self._has_news and time.monotonic() > self._checkpointed_at + _CHECKPOINT_SECONDS:
                [(_, written, moved)] = self.query("PRAGMA wal_checkpoint(PASSIVE)")
                self._checkpointed_at, self._has_news = time.monotonic(), moved < written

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
                (
                    (cell.key, *result._replace(reading=result.reading or cell.reading))
                    for cell, result in results
                ),
            )

    def supersede(self, cells: Iterable[Cell], only_with_failures: bool = False) -> int:
        condition = f"{_WANTED} AND failures > 0" if only_with_failures else _WANTED
        with self.transaction() as database:
            rows = ((cell.key, cell.trials) for cell in cells)
            return database.executemany(f"UPDATE trials SET superseded = 1 WHERE {condition}", rows).rowcount

    def stored(self, cell: Cell, condition: str = "1") -> set[int]:
        rows = self.query(
            f"SELECT trial FROM trials WHERE {_WANTED} AND {condition}", (cell.key, cell.trials)
        )
        return {trial for (trial,) in rows}

    def finished(self, cell: Cell, needs_depth: bool = False) -> set[int]:
        """Returns the trials that are stored with a value. Format 1 stored no depth."""
        return self.stored(cell, "status = 'ok'" + (" AND archive_depth IS NOT NULL" if needs_depth else ""))

    def readings(self, cell: Cell, condition: str) -> list[tuple[int, str | None, str | None]]:
        """Returns the number, the `reading` and the outputs of each stored trial that meets the condition."""
        sql = f"SELECT trial, reading, outputs FROM trials WHERE {_WANTED} AND {condition}"
        return self.query(sql, (cell.key, cell.trials))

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
            for row in self.query(sql, (cell.key, min(first + 1000, cell.trials), first)):
                result = TrialResult(*row)
                yield result if result.feasible is None else result._replace(feasible=bool(result.feasible))

    def improvements(self, key: str) -> list[tuple[int, int, bytes, float | None]]:
        """Returns the number, evaluations, improvements and optimum of each finished trial of a cell."""
        sql = (
            f"SELECT trial, evaluations, improvements, optimum FROM trials WHERE {_OF_CELL} AND status = 'ok'"
        )
        return self.query(sql, (key,))

    def remembered(self, subject: str, stamp: str) -> str | None:
        """Returns a cached finding that is slow to compute, if it was stored with this stamp."""
        rows = self.query(
            "SELECT digest FROM links WHERE path = ? AND stamp = ? ORDER BY rowid", (subject, stamp)
        )
        return rows[0][0] if rows else None

    def remembered_last(self, subject: str) -> str | None:
        rows = self.query("SELECT digest FROM links WHERE path = ? ORDER BY rowid DESC LIMIT 1", [subject])
        return rows[0][0] if rows else None

    def remember(self, subject: str, stamp: str, finding: str, size: int = 0) -> None:
        with self.transaction() as database:
            database.execute("INSERT INTO links VALUES (?, ?, ?, ?)", (subject, stamp, finding, size))

    def note_files(self, digests: Iterable[str]) -> None:
        with self.transaction() as database:
            database.executemany("INSERT OR IGNORE INTO files VALUES (?)", ((digest,) for digest in digests))

    def wrote(self, digest: str) -> bool:
        return bool(self.query("SELECT 1 FROM files WHERE digest = ?", (digest,)))


def packed_improvements(losses: Any, sign: float) -> bytes:
    """Packs rows of (evaluation, loss) as doubles, with each loss turned back into a value."""
    return (np.reshape(losses, (-1, 2)) * (1, sign)).astype("<f8").tobytes()
