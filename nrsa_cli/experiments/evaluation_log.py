"""The log of every call to a user's objective. It is what makes a rerun free."""

import json
import math
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from typing import Any
from weakref import WeakValueDictionary

from nrsa_cli.digests import digest
from nrsa_cli.experiments.cells import Cell
from nrsa_cli.experiments.processes import WorkerDied
from nrsa_cli.experiments.store import Store
from nrsa_cli.problems.objective import FAILED, KILLED, OK, TIMED_OUT, Evaluation, Objective


class EvaluationLog:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.paid = self.replayed = 0
        self._guard = threading.Lock()
        self._in_flight: WeakValueDictionary[object, Any] = WeakValueDictionary()

    def revision(self, experiment: str, objective: Objective) -> tuple[str, str | None]:
        """The name under which this objective's values are logged, and what to say if it has changed."""
        name, entry, version = objective.name, objective.code.entry, objective.version
        fingerprint = objective.code.fingerprint
        sql = "SELECT entry, fingerprint, version, revision, experiment FROM objectives WHERE name = ?"
        history = self.store.query(f"{sql} ORDER BY id DESC", (name,))
        same_version = [
            row[3] for row in history if version == row[3] or (entry, version) == (row[0], row[2])
        ]
        if version is None:
            revision = fingerprint
        elif same_version:
            revision = same_version[0]
        elif any(row[2] is not None and row[3] == fingerprint for row in history):
            revision = digest([name, entry, version, fingerprint])[:12]  # a new version of unchanged files
        else:
            revision = fingerprint
        earlier = [row for row in history if entry == row[0] or experiment == row[4]]
        if not earlier or (earlier[0][1], last := earlier[0][3]) == (fingerprint, revision):
            return revision, None
        if revision == last:
            return revision, f"{name} has been edited, but its 'version' says that logged values still hold."
        return revision, (
            f"{name} has changed since the last run. The old code's values are kept, but not used. If the "
            f"change alters no value, stop and add 'version: \"{last}\"' to the function to use them."
        )

    def register(self, experiment: str, objective: Objective, revision: str) -> None:
        code = objective.code
        row = experiment, objective.name, code.entry, code.fingerprint, objective.version, revision
        with self.store.transaction() as database:
            database.execute("INSERT INTO objectives VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)

    def supersede(self, cells: Iterable[Cell], only_failures: bool) -> None:
        """Sets aside the values that these cells would replay."""
        sql = "UPDATE evaluations SET superseded = 1 WHERE revision = ? AND (? OR stream = ? AND trial < ?)"
        rows = [(c.revision, c.objective.deterministic, c.stream, c.trials) for c in cells if c.objective]
        with self.store.transaction() as database:
            database.executemany(f"{sql} AND status != 'ok'" if only_failures else sql, rows)

    def has_values(self, revision: str | None) -> bool:
        sql = "SELECT 1 FROM evaluations WHERE revision = ? AND status = 'ok' AND superseded = 0 LIMIT 1"
        return bool(self.store.query(sql, (revision,)))

    def point_lock(self, key: object) -> Any:
        with self._guard:
            return self._in_flight.setdefault(key, threading.RLock())

    def count(self, paid: bool) -> None:
        with self._guard:
            self.paid, self.replayed = self.paid + paid, self.replayed + (not paid)


class TrialLog:
    """One trial's view of the log. Replaying it retraces the trial's path, so no optimizer state is saved."""

    def __init__(self, log: EvaluationLog, cell: Cell, trial: int, call: Callable[[Any], Evaluation]) -> None:
        assert cell.objective is not None
        self._log, self._call = log, call
        self._cell, self._objective, self._trial = cell, cell.objective, trial
        self._visits: Counter[str] = Counter()
        self._failed_rows: list[int] = []
        self.first_failure: Evaluation | None = None
        self.has_value = False

    def evaluate(self, point: Any) -> Evaluation:
        text = json.dumps(point, sort_keys=True)
        occurrence = self._visits[text]
        self._visits[text] += 1
        # Trials that share values wait for each other at a point that is in flight.
        with self._log.point_lock((self._cell.revision, text) if self._objective.deterministic else self):
            logged = self._find(text, occurrence)
            row, evaluation = logged or self._pay(point, text, occurrence)
        self._log.count(paid=logged is None)
        if evaluation.status == OK:
            self.has_value = True
        else:
            self.first_failure = self.first_failure or evaluation
            self._failed_rows.append(row)
        return evaluation

    def forget_failures(self) -> None:
        with self._log.store.transaction() as database:
            database.executemany("UPDATE evaluations SET superseded = 1 WHERE id = ?", zip(self._failed_rows))

    def _find(self, text: str, occurrence: int) -> tuple[int, Evaluation] | None:
        rows = self._log.store.query(
            "SELECT id, status, value, reason, detail, seconds, "
            "stream = ? AND trial = ? AND occurrence = ? AS own "
            "FROM evaluations WHERE revision = ? AND point = ? AND superseded = 0 AND (own OR ?) "
            "AND (status != ? OR timeout >= ?) ORDER BY own DESC, id LIMIT 1",
            (
                *(self._cell.stream, self._trial, occurrence, self._cell.revision, text),
                *(self._objective.deterministic, TIMED_OUT, self._objective.timeout),
            ),
        )
        for row, status, value, reason, detail, seconds, _ in rows:
            return row, Evaluation(status, math.nan if value is None else value, reason, detail, seconds)
        return None

    def _pay(self, point: Any, text: str, occurrence: int) -> tuple[int, Evaluation]:
        try:
            evaluation = self._call(point)
        except WorkerDied as death:
            # Once may be the machine's doing, so the trial fails and resumes here. Twice is the point's.
            sql = "SELECT 1 FROM evaluations WHERE revision = ? AND point = ? AND status = ?"
            if not death.crashed and not self._log.store.query(sql, (self._cell.revision, text, KILLED)):
                self._write(text, occurrence, Evaluation(KILLED, reason=str(death)))
                raise
            evaluation = Evaluation(FAILED, reason=str(death))
        return self._write(text, occurrence, evaluation), evaluation

    def _write(self, text: str, occurrence: int, evaluation: Evaluation) -> int:
        cell, now = self._cell, datetime.now(UTC).isoformat(timespec="seconds")
        where = cell.revision, text, cell.stream, self._trial, occurrence, cell.function.name, cell.label
        row = (evaluation.status == KILLED, *where, *evaluation, self._objective.timeout, now)
        with self._log.store.transaction() as database:
            return (
                database.execute(f"INSERT INTO evaluations VALUES (NULL{', ?' * len(row)})", row).lastrowid
                or 0
            )


LOG_COLUMNS = (
    *("function", "revision", "algorithm", "trial", "status", "value"),
    *("reason", "seconds", "finished", "superseded"),
)


def logged_rows(store: Store, experiment: str) -> Iterator[tuple[Any, ...]]:
    """Every call to any code that this experiment has run: LOG_COLUMNS, then the point as a dict."""
    sql = (
        f"SELECT id, {', '.join(LOG_COLUMNS)}, point FROM evaluations NOT INDEXED WHERE id > ? "
        "AND revision IN (SELECT revision FROM objectives WHERE experiment = ?) ORDER BY id LIMIT 5000"
    )
    last = 0
    while rows := store.query(sql, (last, experiment)):
        last = rows[-1][0]
        for _, *fields, text in rows:
            point = json.loads(text)
            yield *fields, point if isinstance(point, dict) else {f"x{i}": x for i, x in enumerate(point, 1)}
