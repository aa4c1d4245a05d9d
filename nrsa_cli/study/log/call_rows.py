"""The table `evaluations`: a row for each call of a user's function, and how such a row is read now."""

import json
import math
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from nrsa_cli.common import limits
from nrsa_cli.problems.call import Call, Text
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import (
    KILLED,
    NO_RESULT,
    OK,
    TIMED_OUT,
    Evaluation,
    Outputs,
    Values,
    is_curve,
    outputs_from_json,
    outputs_to_json,
)
from nrsa_cli.problems.variables import as_json
from nrsa_cli.simulator.function import Case, Function
from nrsa_cli.simulator.reader import DERIVED
from nrsa_cli.store.store import Store

OF_EXPERIMENT = "revision IN (SELECT revision FROM objectives WHERE experiment = ?)"
DORMANT = 2  # as `superseded`: set aside because every call failed, until a new reading finds values in it
SAME_POINT, SAME_INPUT = 1, 2  # as `twin`: not paid for, but copied from a call with the same input
TRIED = -1  # as `occurrence`: made by `nrsa try`, and by no search
CURRENT = f"revision = ? AND id <= ? AND superseded = 0 AND twin IS NOT {SAME_POINT}"
HAD_VALUES = "/had values"  # among the signatures of a call whose curves a later release has refused
_PAGE = 500


class CallRow(NamedTuple):
    id: int
    superseded: int
    revision: str
    point: str  # JSON
    stream: str
    trial: int
    occurrence: int  # how often the trial had asked for this point before; TRIED; or by hand, the ask's id
    function: str
    algorithm: str
    status: str  # as it was judged then
    value: float | None
    reason: str
    detail: str
    seconds: float
    timeout: float | None
    finished: str
    outputs: str | None  # JSON
    rules: str | None  # JSON: the signature of the output spec by which each output was read
    folder: str | None
    ended: str | None = None  # the status before any reading; None in formats 1 and 2
    input: str | None = None  # the digest of all that the function got, if that is more than the point
    case_name: str | None = None
    seed: int | None = None
    given: str | None = None  # JSON: the point as the program got it, if its input rounds it
    twin: int | None = None
    runs: int | None = None
    text: bytes | None = None
    case_values: str | None = None  # JSON: see CaseValues
    level: str | None = None  # the level's name at the time of the call
    level_values: str | None = None  # JSON: see LevelValues

    @property
    def status_unread(self) -> str:
        return self.ended or (OK if self.outputs is not None else self.status)

    @property
    def read_by(self) -> Mapping[str, str]:
        return _signatures(self.rules)

    @property
    def as_judged_then(self) -> Evaluation:
        value = math.nan if self.value is None or self.status != OK else self.value
        outputs = outputs_from_json(self.outputs)
        return Evaluation(self.status, value, self.reason, self.detail, self.seconds, outputs, self.folder)

    def call(self, with_text: bool) -> Call:
        return Call(
            self.status_unread,
            math.nan if self.value is None else self.value,
            "" if self.status_unread == OK else self.reason,
            self.detail,
            self.seconds,
            outputs_from_json(self.outputs),
            self.folder,
            unpacked_text(self.text) if with_text else None,
            self.read_by,
        )


@lru_cache(maxsize=256)
def _signatures(rules: str | None) -> Mapping[str, str]:
    return json.loads(rules) if rules else {}


def within_cap(text: Text) -> Text:
    """Returns as many of the shortest texts as fit the cap. None is cut, since a part could be misread."""
    kept, room = {}, limits.KEPT_CHARACTERS
    for source, content in sorted(text.items(), key=lambda item: len(item[1] or "")):
        room -= len(content or "")
        if room >= 0:
            kept[source] = content
    return kept


def packed_text(text: Text | None) -> bytes | None:
    return zlib.compress(json.dumps(text).encode(), 1) if text else None


def unpacked_text(packed: bytes | None) -> Text | None:
    return None if packed is None else json.loads(zlib.decompress(packed))


def point_text(space: Space, values: Sequence[Any]) -> str:
    if space.named:
        return json.dumps(dict(zip(space.names, map(as_json, values), strict=True)), sort_keys=True)
    return json.dumps(values)


def point_values(space: Space, point: Any) -> Values | None:
    """Returns a logged point's values, or None if it has other variables. It may be out of bounds."""
    if isinstance(point, dict):
        if not space.named or point.keys() != set(space.names):
            return None
        point = [point[name] for name in space.names]
    elif space.named:
        return None
    return space.recognised(point)


def holds(function: Function, row: CallRow) -> bool:
    """Whether a call made now would give the same result, as far as the log can tell."""
    if row.superseded:
        return False
    if row.status == TIMED_OUT:
        is_of_a_step = row.reason in function.code.step_time_outs
        return is_of_a_step or (row.timeout or 0) >= (function.timeout or math.inf)
    return can_be_read(function, row)


def can_be_read(function: Function, row: CallRow) -> bool:
    """Whether the row has the outputs that the goal needs, or the text to read them from."""
    reader = function.reader
    if row.status_unread != OK or (reader.is_empty and row.rules is None):
        return True
    lacking = reader.missing_sources(row.read_by, reader.sources_of(function.goal.needed))
    return not lacking or lacking <= (unpacked_text(row.text) or {}).keys()


def evaluation_of(function: Function, row: CallRow, values: Values, case: Case) -> Evaluation:
    """Returns the row's evaluation under the present reader and goal."""
    if row.given is not None:
        values = point_values(function.space, json.loads(row.given)) or values
    needs_text = row.text is not None and (row.status != OK or function.reader.needs_text(row.read_by))
    return function.judge(row.call(needs_text), values, case)


def logged_calls(
    store: Store, condition: str, values: Sequence[object], index: str | None = None
) -> Iterator[CallRow]:
    """Yields rows in the order of logging. It reads a page at a time, so that a run can write in between."""
    access = f"INDEXED BY {index}" if index else "NOT INDEXED"
    sql = f"SELECT * FROM evaluations {access} WHERE id > ? AND {condition} ORDER BY id LIMIT {_PAGE}"
    last = 0
    while rows := store.query(sql, (last, *values)):
        last = rows[-1][0]
        yield from map(CallRow._make, rows)


def count_calls(store: Store, experiment: str) -> int:
    sql = f"SELECT count(*) FROM evaluations WHERE {OF_EXPERIMENT} AND twin IS NOT {SAME_POINT}"
    return store.query(sql, (experiment,))[0][0]


def has_values(store: Store, revision: str | None, function: str) -> bool:
    sql = "SELECT 1 FROM evaluations WHERE revision = ? AND function = ? AND status = 'ok' AND superseded = 0"
    return bool(store.query(f"{sql} LIMIT 1", (revision, function)))


def latest_failed_folder(store: Store, experiment: str) -> Path | None:
    sql = f"SELECT folder FROM evaluations WHERE {OF_EXPERIMENT} AND status != 'ok' AND folder IS NOT NULL"
    folders = (
        store.out / name for (name,) in store.query(f"{sql} ORDER BY id DESC LIMIT 100", (experiment,))
    )
    return next((folder for folder in folders if folder.is_dir()), None)


def was_killed(store: Store, call: CallRow) -> bool:
    """Whether an earlier attempt at this call was killed."""
    sql = "SELECT 1 FROM evaluations WHERE revision = ? AND point = ? AND status = ? AND input IS ?"
    return bool(store.query(sql, (call.revision, call.point, KILLED, call.input)))


def last_call(store: Store) -> int:
    return store.query("SELECT max(id) FROM evaluations")[0][0] or 0


def mark(store: Store, rows: Iterable[int], superseded: int) -> None:
    with store.transaction() as database:
        database.executemany(f"UPDATE evaluations SET superseded = {superseded} WHERE id = ?", zip(rows))


# Completes a call's row when the call has ended.

UNENDED: dict[str, Any] = dict.fromkeys(("status", "reason", "detail", "finished"), "")
UNENDED |= {"value": None, "seconds": 0.0, "outputs": None, "rules": None, "folder": None}
_INSERT = f"INSERT INTO evaluations VALUES (NULL{', ?' * (len(CallRow._fields) - 1)})"


def ended_row(blank: CallRow, function: Function, call: Call, read: Call, evaluation: Evaluation) -> CallRow:
    """Returns the whole row, from the call as it was made, as it was read, and as the goal judged it."""
    text = within_cap(call.text) if call.text else None
    outputs, read_by = _with_derived(function, read, evaluation)
    is_final = len(text or ()) < len(call.text or ())  # without all its text, a failure cannot be read again
    return blank._replace(
        superseded=call.status in NO_RESULT,
        status=evaluation.status,
        value=read.value if outputs is None else evaluation.value,
        reason=evaluation.reason,
        detail=evaluation.detail,
        seconds=call.seconds,
        timeout=None if call.reason in function.code.step_time_outs else blank.timeout,
        finished=blank.finished or datetime.now(UTC).isoformat(timespec="seconds"),
        outputs=outputs_to_json(outputs),
        rules=json.dumps(read_by) if read_by else None,
        folder=call.folder,
        ended=read.status if is_final else call.status,
        runs=call.runs if call.runs > 1 else None,
        text=packed_text(text),
    )


def _with_derived(
    function: Function, read: Call, evaluation: Evaluation
) -> tuple[Outputs | None, dict[str, str]]:
    """Adds the formulas' numbers to the outputs, so that they outlast the formulas' removal."""
    if read.outputs is None or not function.reader.formulas:
        return read.outputs, dict(read.read_by)
    found = (evaluation.outputs or {}).items()
    derived = {name: value for name, value in found if name not in read.outputs and not is_curve(value)}
    return read.outputs | derived, {**read.read_by, **dict.fromkeys(derived, DERIVED)}


def insert_row(database: sqlite3.Connection, row: CallRow) -> int:
    return database.execute(_INSERT, row[1:]).lastrowid or 0
