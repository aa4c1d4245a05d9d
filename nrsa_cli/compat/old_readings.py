"""Reads the kept text of logged calls again, where an earlier release read it differently."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.common.text import counted
from nrsa_cli.errors import InputError
from nrsa_cli.problems.call import Call
from nrsa_cli.problems.values import OK, Evaluation, Missing, is_curve, outputs_to_json
from nrsa_cli.simulator.function import Function
from nrsa_cli.simulator.outputs import OutputSpec, read_outputs
from nrsa_cli.simulator.reader import DERIVED, table_mark
from nrsa_cli.store.store import Store
from nrsa_cli.study.cells import StudyCell
from nrsa_cli.study.log import call_rows
from nrsa_cli.study.log.call_filter import CallFilter, filter_of
from nrsa_cli.study.log.call_rows import CallRow
from nrsa_cli.study.search.trial import GIVEN

_ROWS_AT_ONCE = 100


class _Change(NamedTuple):
    name: str
    then: Any
    now: Any

    def __str__(self) -> str:
        if isinstance(self.now, Missing):
            return f"'{self.name}' had {_described(self.then)}, and is now refused: {self.now.why}"
        return f"'{self.name}' had {_described(self.then)}, and now has {_described(self.now)}"


class _Reading(NamedTuple):
    row: CallRow  # with its new outputs
    changes: list[_Change]
    is_judged_otherwise: bool


def reread_tables(store: Store, function: Function, cell: StudyCell, warn: Callable[[str], None]) -> None:
    """Reads each outdated call again, and logs its new outputs. No call is paid for."""
    if not any(rule.was_read_otherwise for rule in function.reader.rules):
        return
    condition = "revision = ? AND superseded != 1 AND rules IS NOT NULL AND text IS NOT NULL"
    call_filter = filter_of(store, cell)
    count, example, waiting = 0, None, list[_Reading]()
    for row in call_rows.logged_calls(store, condition, [cell.revision]):
        if function.reader.outdated(row.read_by) and (reading := _read(call_filter, row)):
            count += bool(reading.changes) and row.twin != call_rows.SAME_POINT
            example = example or next(iter(reading.changes), None)
            waiting.append(reading)
        if len(waiting) == _ROWS_AT_ONCE:
            _write(store, cell, waiting)
            waiting = []
    _write(store, cell, waiting)
    if example:
        warn(
            f"{function.name}: this release reads outputs more exactly, and that has changed values in "
            f"{counted(count, 'logged call')}. In the first, {example}. They are judged anew from their kept "
            "text, at no cost, and count toward the budget."
        )


def _read(call_filter: CallFilter, row: CallRow) -> _Reading | None:
    """Returns the row's new reading, or None if the text that it needs was too long to keep."""
    function = call_filter.function
    call, reader = row.call(with_text=True), function.reader
    rules = [rule for rule in reader.outdated(row.read_by) if rule.source in (call.text or {})]
    if not rules or call.outputs is None:
        return None
    found = read_outputs(rules, call.text or {})
    changes = [_Change(name, call.outputs.get(name), now) for name, now in found.items()]
    changes = [change for change in changes if not _is_same(change.then, change.now)]
    for rule in (rule for rule in rules if any(change.name == rule.name for change in changes)):
        _refuse_renumbered(function, rule, call)
    marks = dict.fromkeys(map(table_mark, rules), "")
    if any(is_curve(change.then) for change in changes):
        marks[call_rows.HAD_VALUES] = ""
    marked = row._replace(rules=json.dumps({**row.read_by, **marks}))
    if not changes:
        return _Reading(marked._replace(outputs=outputs_to_json(call.outputs | found)), [], False)
    own = {name: value for name, value in call.outputs.items() if row.read_by.get(name) != DERIVED} | found
    renewed = marked._replace(outputs=outputs_to_json(own))
    then, now = map(call_filter.evaluation_of, (marked, renewed))
    return _Reading(renewed, changes, not _are_judged_alike(function, then, now))


def _refuse_renumbered(function: Function, rule: OutputSpec, call: Call) -> None:
    """Refuses a column number that has shifted, since a date and its time once counted as two columns."""
    if not isinstance(rule.column, int):
        return
    for number in range(rule.column - 1, max(rule.column - 3, 0), -1):
        then = (call.outputs or {}).get(rule.name)
        now = read_outputs([replace(rule, column=number)], call.text or {})[rule.name]
        if is_curve(then) and _is_same(then, now):
            raise InputError(
                f"{function.name}: a date and its time now count as one column, so the values of "
                f"'{rule.name}' stand in column {number}, and no longer in {rule.column}. Write column: "
                f"{number}, or the column's heading. That costs no call."
            )


def _is_same(then: Any, now: Any) -> bool:
    if is_curve(then) and is_curve(now):
        return bool(np.array_equal(then, now, equal_nan=True))
    return not (is_curve(then) or is_curve(now)) and (isinstance(then, Missing) or then == now)


def _are_judged_alike(function: Function, then: Evaluation | None, now: Evaluation | None) -> bool:
    if then is None or now is None or then.status != now.status:
        return False
    earlier, later = then.outputs or {}, now.outputs or {}
    return now.status != OK or all(_is_same(earlier.get(n), later.get(n)) for n in function.goal.needed)


def _described(value: Any) -> str:
    if not is_curve(value):
        return "no value"
    return f"{counted(len(value), 'value')} between {np.min(value):g} and {np.max(value):g}"


def _write(store: Store, cell: StudyCell, readings: Sequence[_Reading]) -> None:
    """Stores the new outputs.

    With other values an algorithm would ask for other points, so the logged steps are marked as GIVEN.
    """
    if not readings:
        return
    with store.transaction() as database:
        rows = [(one.row.outputs, one.row.rules, one.row.id) for one in readings]
        database.executemany("UPDATE evaluations SET outputs = ?, rules = ? WHERE id = ?", rows)
        if any(one.changes for one in readings):
            database.execute("UPDATE trials SET reading = '' WHERE reading = ?", [cell.reading])
        if any(one.is_judged_otherwise for one in readings):
            database.execute(
                "UPDATE steps SET note = ? WHERE note IS NULL AND evaluation IN "
                "(SELECT id FROM evaluations WHERE revision = ?)",
                [GIVEN, cell.revision],
            )
