"""The log of every call to a user's objective. It is what makes a rerun free."""

import json
import math
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from nrsa_cli.functions.function import Prior
from nrsa_cli.plan import Cell
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import KILLED, TIMED_OUT, Evaluation, Missing, Outputs
from nrsa_cli.problems.variables import as_json
from nrsa_cli.storage.store import Store

OF_EXPERIMENT = "revision IN (SELECT revision FROM objectives WHERE experiment = ?)"
_PAGE = 5000


class LoggedCall(NamedTuple):
    """A row of the table `evaluations`."""

    id: int
    superseded: int
    revision: str
    point: str  # JSON
    stream: str
    trial: int
    occurrence: int  # how often the trial had asked for this point before
    function: str
    algorithm: str
    status: str
    value: float | None
    reason: str
    detail: str
    seconds: float
    timeout: float | None
    finished: str
    outputs: str | None  # JSON
    rules: str | None  # JSON: the signature of the rule by which each output was read
    folder: str | None

    @property
    def evaluation(self) -> Evaluation:
        value = math.nan if self.value is None else self.value
        outputs = outputs_from_json(self.outputs)
        return Evaluation(self.status, value, self.reason, self.detail, self.seconds, outputs, self.folder)


def outputs_to_json(outputs: Outputs | None) -> str | None:
    """A Missing becomes a list that holds its reason."""
    return None if outputs is None else json.dumps(outputs)


def outputs_from_json(text: str | None) -> Outputs | None:
    if text is None:
        return None
    return {
        name: Missing(*value) if isinstance(value, list) else value
        for name, value in json.loads(text).items()
    }


def point_text(space: Space, values: Sequence[Any]) -> str:
    if space.named:
        return json.dumps(dict(zip(space.names, map(as_json, values), strict=True)), sort_keys=True)
    return json.dumps(values)


def point_values(space: Space, point: Any) -> tuple[Any, ...] | None:
    """A logged point's values, or None if it is no point of these variables. It may be out of bounds."""
    if isinstance(point, dict):
        if not space.named or point.keys() != set(space.names):
            return None
        point = [point[name] for name in space.names]
    elif space.named:
        return None
    return space.recognised(point)


class CallLog:
    """The log as one objective sees it."""

    def __init__(self, store: Store, cell: Cell) -> None:
        assert cell.objective is not None
        self.store, self._cell, self._objective = store, cell, cell.objective
        self._rules = {rule.name: rule.signature for rule in cell.objective.outputs}

    def find(self, trial: int, point: str, occurrence: int) -> LoggedCall | None:
        """The trial's own call at this point, or any other's if the objective is deterministic."""
        sql = "SELECT * FROM evaluations INDEXED BY evaluations_by_point WHERE revision = ? AND point = ?"
        values: tuple[Any, ...] = (self._cell.revision, point)
        own = self._cell.stream, trial, occurrence
        if not self._objective.deterministic:
            sql, values = f"{sql} AND stream = ? AND trial = ? AND occurrence = ?", values + own
        calls = [call for call in map(LoggedCall._make, self.store.query(sql, values)) if self.holds(call)]
        return min(
            calls, key=lambda call: ((call.stream, call.trial, call.occurrence) != own, call.id), default=None
        )

    def holds(self, call: LoggedCall) -> bool:
        """Whether a call made now would give the same, as far as the log can tell."""
        if call.superseded:
            return False
        if call.status == TIMED_OUT:
            return (call.timeout or 0) >= (self._objective.timeout or math.inf)
        rules = json.loads(call.rules) if call.rules else {}
        if not rules or not self._rules:
            return rules == self._rules
        return all(rules.get(name) == self._rules[name] for name in self._objective.goal.needed)

    def evaluation(self, call: LoggedCall) -> Evaluation:
        """Under the present goal, and without outputs that are now read by another rule."""
        evaluation = call.evaluation
        if evaluation.outputs and call.rules:
            rules = json.loads(call.rules)
            changed = {name for name, rule in self._rules.items() if rules.get(name) != rule}
            same = {name: value for name, value in evaluation.outputs.items() if name not in changed}
            evaluation = evaluation._replace(outputs=same)
        return self._objective.goal.judge(evaluation)

    def insert(
        self, database: sqlite3.Connection, trial: int, point: str, occurrence: int, evaluation: Evaluation
    ) -> int:
        """Returns the row. A killed call is kept for the record, and never replayed."""
        row = LoggedCall(
            id=0,
            superseded=evaluation.status == KILLED,
            revision=self._cell.revision or "",
            point=point,
            stream=self._cell.stream,
            trial=trial,
            occurrence=occurrence,
            function=self._objective.name,
            algorithm=self._cell.label,
            status=evaluation.status,
            value=evaluation.value,
            reason=evaluation.reason,
            detail=evaluation.detail,
            seconds=evaluation.seconds,
            timeout=self._objective.timeout,
            finished=datetime.now(UTC).isoformat(timespec="seconds"),
            outputs=outputs_to_json(evaluation.outputs),
            rules=json.dumps(self._rules) if self._rules else None,
            folder=evaluation.folder,
        )
        return (
            database.execute(
                f"INSERT INTO evaluations VALUES (NULL{', ?' * (len(row) - 1)})", row[1:]
            ).lastrowid
            or 0
        )

    def was_killed_at(self, point: str) -> bool:
        sql = "SELECT 1 FROM evaluations WHERE revision = ? AND point = ? AND status = ?"
        return bool(self.store.query(sql, (self._cell.revision, point, KILLED)))

    def has_values(self) -> bool:
        sql = (
            "SELECT 1 FROM evaluations WHERE revision = ? AND function = ? AND status = 'ok' AND "
            "superseded = 0"
        )
        return bool(self.store.query(f"{sql} LIMIT 1", (self._cell.revision, self._objective.name)))

    def of_trial(self, trial: int) -> Iterator[LoggedCall]:
        condition = "stream = ? AND trial = ? AND revision = ? AND superseded = 0"
        return logged_calls(
            self.store, condition, (self._cell.stream, trial, self._cell.revision), "evaluations_by_trial"
        )

    def as_priors(self, calls: Iterable[LoggedCall]) -> Iterator[Prior]:
        for call in filter(self.holds, calls):
            values = point_values(self._objective.space, json.loads(call.point))
            if values is not None:
                yield Prior(values, self.evaluation(call))

    def all_calls(self, until: int) -> Iterator[LoggedCall]:
        return logged_calls(self.store, "revision = ? AND id <= ?", (self._cell.revision, until))


def logged_calls(
    store: Store, condition: str, values: Sequence[Any], index: str | None = None
) -> Iterator[LoggedCall]:
    """In the order of logging, a page at a time, so that a run can write in between."""
    access = f"INDEXED BY {index}" if index else "NOT INDEXED"
    sql = f"SELECT * FROM evaluations {access} WHERE id > ? AND {condition} ORDER BY id LIMIT {_PAGE}"
    last = 0
    while rows := store.query(sql, (last, *values)):
        last = rows[-1][0]
        yield from map(LoggedCall._make, rows)


def count_calls(store: Store, experiment: str) -> int:
    return store.query(f"SELECT count(*) FROM evaluations WHERE {OF_EXPERIMENT}", (experiment,))[0][0]


def latest_failed_folder(store: Store, experiment: str) -> Path | None:
    sql = f"SELECT folder FROM evaluations WHERE {OF_EXPERIMENT} AND status != 'ok' AND folder IS NOT NULL"
    folders = (
        store.out / name for (name,) in store.query(f"{sql} ORDER BY id DESC LIMIT 100", (experiment,))
    )
    return next((folder for folder in folders if folder.is_dir()), None)


def last_call(store: Store) -> int:
    return store.query("SELECT max(id) FROM evaluations")[0][0] or 0


def supersede_calls(store: Store, cells: Iterable[Cell], only_failures: bool) -> None:
    """Sets aside the calls that these cells would replay."""
    sql = "UPDATE evaluations SET superseded = 1 WHERE revision = ? AND (? OR stream = ? AND trial < ?)"
    if only_failures:
        sql += " AND status != 'ok'"
    rows = [(c.revision, c.objective.deterministic, c.stream, c.trials) for c in cells if c.objective]
    with store.transaction() as database:
        database.executemany(sql, rows)
