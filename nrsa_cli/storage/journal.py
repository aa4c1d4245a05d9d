"""The order of one trial's asks and tells, and the results that it began with.

A trial is a function of its seed, its priors and this order. So no optimizer state is saved: a replay
restores it, for libraries' algorithms too, however many calls were in flight.
"""

import json
import sqlite3
import threading
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from nrsa_cli.common.digests import content_digest, digest
from nrsa_cli.functions.function import Objective, Prior
from nrsa_cli.plan import Cell
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import Evaluation
from nrsa_cli.problems.variables import as_json
from nrsa_cli.storage.call_log import (
    CallLog,
    LoggedCall,
    last_call,
    logged_calls,
    outputs_from_json,
    outputs_to_json,
)
from nrsa_cli.storage.store import Store


class SearchRow(NamedTuple):
    """A row of the table `searches`."""

    id: int
    superseded: int
    key: str
    path: str  # JSON: Cell.path
    priors: str | None  # the digest of its row in the table `priors`
    known: str | None  # the digest of the part that came from `known`
    warm_until: int  # the last logged call that the priors cover
    warned: int  # whether the user was told that it leaves its log
    trial: int


class Step(NamedTuple):
    """One tell."""

    position: int
    request: int  # the number of the ask that it answers
    asked: int  # how many asks had been made by then
    evaluation: int
    note: str | None
    elapsed: float  # seconds that the trial had run, over all its runs


class PriorSet(NamedTuple):
    digest: str | None
    known: str | None
    warm_until: int


def search_key(cell: Cell) -> str:
    """The same for all that continue one path: any budget, rule for stopping, time-out or release."""
    assert cell.objective is not None
    problem = {key: value for key, value in cell.objective.description.items() if key != "timeout"}
    return digest([cell.stream, cell.revision, problem])


def _packed(priors: Iterable[Prior]) -> bytes:
    rows = [
        [
            list(map(as_json, values)),
            result.status,
            result.value,
            outputs_to_json(result.outputs),
            result.folder,
        ]
        for values, result in priors
    ]
    return json.dumps(rows).encode()


def _unpacked(content: bytes, space: Space) -> Iterator[Prior]:
    for values, status, value, outputs, folder in json.loads(content):
        if (recognised := space.recognised(values)) is not None:
            yield Prior(
                recognised, Evaluation(status, value, outputs=outputs_from_json(outputs), folder=folder)
            )


class PriorSets:
    """The priors of the trials that begin in one run. All of an objective's get the same."""

    def __init__(self, store: Store) -> None:
        self._store, self._guard = store, threading.RLock()
        self._sets: dict[tuple[str, int], PriorSet] = {}
        self._known: dict[tuple[str, int], str] = {}

    def known_digest(self, objective: Objective) -> str | None:
        key = objective.name, objective.fixed_dimension
        with self._guard:
            if objective.known and key not in self._known:
                self._known[key] = content_digest(_packed(objective.known.priors))
            return self._known.get(key)

    def present(self, cell: Cell) -> PriorSet:
        key = cell.function.name, cell.dimension
        with self._guard:
            if key not in self._sets:
                self._sets[key] = self._gather(cell)
            return self._sets[key]

    def _gather(self, cell: Cell) -> PriorSet:
        objective, log = cell.objective, CallLog(self._store, cell)
        assert objective is not None
        until = last_call(self._store) if objective.warm_start else 0
        priors = [*(objective.known.priors if objective.known else ()), *log.as_priors(log.all_calls(until))]
        if not priors:
            return PriorSet(None, self.known_digest(objective), until)
        content = _packed(priors)
        with self._store.transaction() as database:
            row = content_digest(content), zlib.compress(content, 1)
            database.execute("INSERT OR IGNORE INTO priors VALUES (?, ?)", row)
        return PriorSet(row[0], self.known_digest(objective), until)


def find_search(store: Store, cell: Cell, trial: int) -> SearchRow | None:
    """The latest that was made by the present code, or else the latest."""
    sql = (
        "SELECT * FROM searches WHERE key = ? AND trial = ? AND superseded = 0 ORDER BY path = ? DESC, id "
        "DESC"
    )
    rows = store.query(f"{sql} LIMIT 1", (search_key(cell), trial, _path_text(cell)))
    return SearchRow(*rows[0]) if rows else None


def priors_of(store: Store, search: SearchRow | None, space: Space) -> Iterator[Prior]:
    if search is not None and search.priors:
        [(content,)] = store.query("SELECT content FROM priors WHERE digest = ?", (search.priors,))
        yield from _unpacked(zlib.decompress(content), space)


def calls_of(store: Store, search: SearchRow) -> Iterator[LoggedCall]:
    return logged_calls(store, "id IN (SELECT evaluation FROM steps WHERE search = ?)", (search.id,))


def begun_trials(store: Store, cell: Cell) -> set[int]:
    """Those that have a journal or a logged call."""
    searched = store.query("SELECT trial FROM searches WHERE key = ? AND superseded = 0", (search_key(cell),))
    called = store.query("SELECT DISTINCT trial FROM evaluations WHERE stream = ?", (cell.stream,))
    return {trial for (trial,) in searched + called if trial < cell.trials}


def supersede_searches(store: Store, cells: Iterable[Cell]) -> None:
    rows = [(search_key(cell), cell.trials) for cell in cells if cell.objective]
    with store.transaction() as database:
        database.executemany("UPDATE searches SET superseded = 1 WHERE key = ? AND trial < ?", rows)


def _path_text(cell: Cell) -> str:
    return json.dumps(cell.path, sort_keys=True)


class Journal:
    def __init__(self, store: Store, cell: Cell, trial: int, priors: PriorSets) -> None:
        self._store, self._cell = store, cell
        self._unwritten: list[Step] = []
        self.search = find_search(store, cell, trial) or self._begin(trial, priors.present(cell))
        self.earlier_path: dict[str, Any] = json.loads(self.search.path)

    def _begin(self, trial: int, priors: PriorSet) -> SearchRow:
        return self._insert(
            SearchRow(0, 0, search_key(self._cell), _path_text(self._cell), *priors, 0, trial)
        )

    def _insert(self, search: SearchRow) -> SearchRow:
        with self._store.transaction() as database:
            row = database.execute(
                f"INSERT INTO searches VALUES (NULL{', ?' * (len(search) - 1)})", search[1:]
            )
        return search._replace(id=row.lastrowid or 0)

    def steps(self) -> list[tuple[Step, str]]:
        """Each with its point."""
        fields = ", ".join(Step._fields)
        sql = (
            f"SELECT {fields}, point FROM steps JOIN evaluations ON evaluations.id = evaluation WHERE "
            "search = ?"
        )
        return [
            (Step(*row), point)
            for *row, point in self._store.query(f"{sql} ORDER BY position", (self.search.id,))
        ]

    def branch(self, kept: list[Step]) -> None:
        """Goes on in a new journal that begins with these steps. The old one stays, for the old code."""
        self.search = self._insert(self.search._replace(path=_path_text(self._cell), warned=0))
        self._unwritten = list(kept)

    def note(self, step: Step) -> None:
        """Written with the next call. Until then it can be found again from the log."""
        self._unwritten.append(step)

    def write(self, database: sqlite3.Connection, *steps: Step) -> None:
        rows = [(self.search.id, *step) for step in (*self._unwritten, *steps)]
        database.executemany("INSERT OR REPLACE INTO steps VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", rows)
        self._unwritten = []

    def mark_warned(self, database: sqlite3.Connection) -> None:
        database.execute("UPDATE searches SET warned = 1 WHERE id = ?", (self.search.id,))
