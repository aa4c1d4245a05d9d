"""The log of one trial: its calls, the order in which they were told, and the results that it began with.

A trial is determined by its seed, its prior results and this order. So no optimizer state is saved. A replay
restores it, also for libraries' algorithms, and however many calls were in flight.
"""

import json
import math
import sqlite3
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

from nrsa_cli.problems.call import Call
from nrsa_cli.problems.values import OK, Evaluation, Observation, Values, is_curve, named_point
from nrsa_cli.problems.variables import Variable
from nrsa_cli.simulator.function import Case
from nrsa_cli.simulator.reader import DERIVED
from nrsa_cli.store.store import Store
from nrsa_cli.study.cells import StudyCell
from nrsa_cli.study.log import call_rows
from nrsa_cli.study.log.call_filter import filter_of
from nrsa_cli.study.log.call_rows import UNENDED, CallRow, ended_row, insert_row
from nrsa_cli.study.log.detached_calls import LOGGED, end_detached
from nrsa_cli.study.log.priors import PriorSets, WarmStart
from nrsa_cli.study.log.searches import SearchRow, family_key, find_search, path_text, search_key
from nrsa_cli.study.search.driver import Job
from nrsa_cli.study.search.trial import GIVEN


class LoggedTell(NamedTuple):
    """A row of the table `steps`: one result that was told to the search."""

    position: int
    request: int  # the number of the ask that it answers
    asked: int  # how many asks had been made by then
    evaluation: int  # the row of its call; with cases, of the one that ended last
    note: str | None
    elapsed: float  # seconds that the trial had run, over all its runs


def calls_of_trial(store: Store, cell: StudyCell, trial: int) -> Iterator[CallRow]:
    condition = "stream = ? AND trial = ? AND revision = ? AND superseded = 0"
    return call_rows.logged_calls(
        store, condition, (cell.stream, trial, cell.revision), "evaluations_by_trial"
    )


class TrialLog:
    """One trial's part of the log.

    Making one finds the search that the trial continues, or begins a new one. `script` gives its earlier
    steps for a replay. From then on, `find` looks up each call before it is made, and `write` logs each new
    one.
    """

    def __init__(self, store: Store, cell: StudyCell, trial: int, priors: PriorSets | None) -> None:
        """Without `priors`, no search is begun, and the log takes only calls that belong to no search."""
        self.store, self.cell, self.trial, self._function = store, cell, trial, cell.function
        self._unwritten: list[LoggedTell] = []
        self.filter = filter_of(store, cell)
        self.inherited = 0  # the steps taken over from a search that had another reading
        if priors is not None:
            self.search: SearchRow = find_search(store, cell, trial) or self._begin(priors)
            self.earlier_path: dict[str, Any] = json.loads(self.search.path)

    def _begin(self, priors: PriorSets) -> SearchRow:
        """Begins a search. After a change of reading, it inherits the trial's calls so far."""
        family = family_key(self.cell)
        sql = (
            "SELECT * FROM searches WHERE family = ? AND trial = ? AND superseded = 0 "
            "ORDER BY id DESC LIMIT 1"
        )
        earlier = next(map(SearchRow._make, self.store.query(sql, (family, self.trial))), None)
        steps = self._steps_to_inherit(earlier) if earlier else []
        begun_with = priors.present(self.cell, self.trial, earlier.warm_until if earlier else None)
        path = earlier.path if earlier else path_text(self.cell)
        with self.store.transaction() as database:
            self.search = SearchRow(0, 0, search_key(self.cell), path, *begun_with, 0, self.trial, family)
            self._insert_search(database)
            self.write_steps(database, *steps)
        return self.search

    def _steps_to_inherit(self, earlier: SearchRow) -> list[LoggedTell]:
        """Returns an earlier search's steps.

        If their values have changed, the searcher would ask for other points, so they are marked as GIVEN.
        """
        script = list(self._script(earlier.id))
        if all(self._reads_alike(row) for _, row in script):
            return [step for step, _ in script]
        self.inherited = len(script)
        return [step._replace(note=step.note or GIVEN) for step, _ in script]

    def _reads_alike(self, row: CallRow) -> bool:
        function = self._function
        then, now = row.as_judged_then, self.filter.evaluation_of(row)
        if now is None or function.goal.cases:
            return False
        if OK not in (then.status, now.status):
            return True
        names = [name for name in function.goal.needed if name != function.goal.residuals]
        outputs = [[(one.outputs or {}).get(name) for name in names] for one in (then, now)]
        return then.value == now.value and repr(outputs[0]) == repr(outputs[1])

    def _insert_search(self, database: sqlite3.Connection) -> None:
        slots = ", ?" * (len(self.search) - 1)
        row = database.execute(f"INSERT INTO searches VALUES (NULL{slots})", self.search[1:]).lastrowid
        self.search = self.search._replace(id=row or 0)

    def warm_priors(self) -> list[Observation]:
        """Returns the logged results that the search began with."""
        return WarmStart(
            filter_of(self.store, self.cell, self.search.warm_until), self.cell, self.trial
        ).priors

    def script(self, first: int = 0) -> list[tuple[LoggedTell, CallRow]]:
        """Returns the earlier runs' steps from this position on, each with its call but without the text."""
        return list(self._script(self.search.id, "NULL", first))

    def _script(
        self, search: int, text: str = "text", first: int = 0
    ) -> Iterator[tuple[LoggedTell, CallRow]]:
        columns = (text if name == "text" else f"evaluations.{name}" for name in CallRow._fields)
        fields = ", ".join([*LoggedTell._fields, *columns])
        sql = f"SELECT {fields} FROM steps JOIN evaluations ON evaluations.id = evaluation WHERE search = ?"
        for row in self.store.query(f"{sql} AND position >= ? ORDER BY position", (search, first)):
            yield (
                LoggedTell._make(row[: len(LoggedTell._fields)]),
                CallRow._make(row[len(LoggedTell._fields) :]),
            )

    def calls_apart_from(self, numbers: set[int]) -> Iterator[CallRow]:
        """Yields the trial's calls other than `numbers`.

        Usually the index alone shows that there are none.
        """
        sql = "SELECT id FROM evaluations INDEXED BY evaluations_by_trial WHERE stream = ? AND trial = ?"
        if any(number not in numbers for (number,) in self.store.query(sql, (self.cell.stream, self.trial))):
            yield from (
                row for row in calls_of_trial(self.store, self.cell, self.trial) if row.id not in numbers
            )

    def branch(self, kept: list[LoggedTell]) -> None:
        """Continues in a new search that begins with these steps. The old one stays, for the old code."""
        self.search = self.search._replace(path=path_text(self.cell), warned=0, family=family_key(self.cell))
        with self.store.transaction() as database:
            self._insert_search(database)
        self._unwritten = list(kept)

    def answers(self, row: CallRow, job: Job) -> bool:
        """Whether a call, logged or still running, is the one that the job needs.

        It is if it had the same input, or if the filter puts it at the job's point, as after an edit that
        `version` vouches for. Only a deterministic function's trials share their calls.
        """
        is_own = self._function.deterministic or self.cell.owns(row.stream, row.trial, self.trial)
        if not is_own or row.revision != self.cell.revision or row.seed != job.given.seed:
            return False
        # Where there is no digest, the point is all of the input.
        has_same_input = row.input == job.input and (job.input is not None or row.point == job.point)
        return has_same_input or self._is_at(row, job)

    def _is_at(self, row: CallRow, job: Job) -> bool:
        return self.filter.is_call_at(row, job.request.values, job.case)

    def is_of(self, row: CallRow, job: Job) -> bool:
        """Whether a row that answers the job can stand for it as it is. Otherwise the job needs a twin."""
        return row.point == job.point and self._is_at(row, job)

    def find(self, job: Job) -> CallRow | None:
        """Returns a logged call that answers the job."""
        own = self.cell.stream, self.trial, job.occurrence

        def distance(row: CallRow) -> tuple[bool, bool, int]:
            return not self.is_of(row, job), (row.stream, row.trial, row.occurrence) != own, row.id

        for rows in self._rows_that_may_answer(job):
            if answers := [
                row for row in rows if call_rows.holds(self._function, row) and self.answers(row, job)
            ]:
                return self._with_input(min(answers, key=distance), job)
        return None

    def _rows_that_may_answer(self, job: Job) -> Iterator[list[CallRow]]:
        yield self._rows("evaluations_by_point", "point = ?", job.point)
        if job.input is not None:
            yield self._rows("evaluations_by_input", "input = ?", job.input)
        if self._spelt_otherwise:
            yield self._spelt_otherwise.get(self._function.space.key(job.request.values), [])

    def _rows(self, index: str, condition: str, value: str) -> list[CallRow]:
        sql = f"SELECT * FROM evaluations INDEXED BY {index} WHERE revision = ? AND {condition}"
        values: tuple[object, ...] = (self.cell.revision, value)
        if not self._function.deterministic:
            sql, values = f"{sql} AND stream = ? AND trial = ?", (*values, self.cell.stream, self.trial)
        return list(map(CallRow._make, self.store.query(sql, values)))

    def _with_input(self, row: CallRow, job: Job) -> CallRow:
        """Gives the job's own row its present digest, so that other points with that input find it too."""
        if row.input != job.input and row.point == job.point:
            with self.store.transaction() as database:
                database.execute("UPDATE evaluations SET input = ? WHERE id = ?", (job.input, row.id))
        return row

    @cached_property
    def _spelt_otherwise(self) -> dict[Hashable, list[CallRow]]:
        """The calls whose point the present variables would write otherwise, by the point's key.

        Such a point lacks a variable that has `was`, or has 1.0 for a variable that is now an integer.
        """
        space, found = self._function.space, dict[Hashable, list[CallRow]]()
        if not self._may_have_other_spellings():
            return found
        for row in self.filter.rows_of(self.cell.revision):
            is_own = self._function.deterministic or self.cell.owns(row.stream, row.trial, self.trial)
            if is_own and not isinstance(place := self.filter.place_of(row), str):
                found.setdefault(space.key(place.values), []).append(row)
        return found

    def _may_have_other_spellings(self) -> bool:
        """A quick look, which spares most trials a pass over the whole log."""
        variables = self._function.space.variables
        sql = "SELECT point FROM evaluations WHERE id = (SELECT min(id) FROM evaluations WHERE revision = ?)"
        for (point,) in self.store.query(sql, [self.cell.revision]):
            first = named_point(point)
            return any(one.was or _has_other_type(one, first.get(one.name)) for one in variables)
        return False

    def tried_points(self) -> list[Values]:
        """Returns the points of `nrsa try` that this trial could use."""
        sql = "SELECT DISTINCT point FROM evaluations INDEXED BY evaluations_tried WHERE revision = ?"
        rows = self.store.query(f"{sql} AND occurrence = {call_rows.TRIED} ORDER BY id", [self.cell.revision])
        points = (call_rows.point_values(self._function.space, json.loads(point)) for (point,) in rows)
        return [values for values in points if values is not None]

    def was_killed_at(self, job: Job) -> bool:
        return call_rows.was_killed(self.store, self.blank_row(job))

    def blank_row(self, job: Job) -> CallRow:
        """Returns a row with all that is known of a call before it begins."""
        return CallRow(
            id=0,
            superseded=0,
            revision=self.cell.revision or "",
            point=job.point,
            stream=self.cell.stream,
            trial=self.trial,
            occurrence=job.occurrence,
            function=self._function.name,
            algorithm=self.cell.label,
            timeout=self._function.timeout,
            input=job.input,
            seed=job.given.seed,
            given=self._given_text(job),
            **self._case_fields(job.case),
            **UNENDED,
        )

    def _case_fields(self, case: Case) -> dict[str, Any]:
        return {
            "case_name": case.name,
            "case_values": self.filter.case_values.text(case),
            "level": self._function.level_name(case.level),
            "level_values": self.filter.level_values.text(case),
        }

    def row_of(self, job: Job, call: Call, read: Call, evaluation: Evaluation) -> CallRow:
        return ended_row(self.blank_row(job), self._function, call, read, evaluation)

    def _given_text(self, job: Job) -> str | None:
        return (
            None
            if job.as_given is job.request.values
            else call_rows.point_text(self._function.space, job.as_given)
        )

    def twin_of(self, row: CallRow, job: Job) -> CallRow:
        """Returns a copy of the row for another point or case that has the same input."""
        given = self._given_text(job)
        as_given = row._replace(point=row.given or row.point)
        is_same_point = self.filter.is_call_at(as_given, job.as_given, job.case)
        if job.case.name and row.stream != self.cell.stream and not self._function.deterministic:
            is_same_point = False  # a point's cases count together only within one stream
        own = {"point": job.point, "occurrence": job.occurrence, "given": given} | self._case_fields(job.case)
        owner = {"stream": self.cell.stream, "trial": self.trial, "algorithm": self.cell.label}
        twin = call_rows.SAME_POINT if is_same_point else call_rows.SAME_INPUT
        return row._replace(id=0, seconds=0.0, runs=None, twin=twin, **own, **owner)  # type: ignore[arg-type]

    def write(self, row: CallRow, step: LoggedTell | None, detached: int | None = None) -> int:
        """Writes the call and the step that it completes in one transaction. Returns the call's number."""
        with self.store.transaction() as database:
            number = insert_row(database, row)
            if detached is not None:
                end_detached(database, detached, LOGGED)
            self.write_steps(database, *([step._replace(evaluation=number)] if step else []))
        return number

    def note(self, step: LoggedTell) -> None:
        """Queues a step to be written with the next call. If it is lost, a replay finds it again."""
        self._unwritten.append(step)

    def flush(self) -> None:
        with self.store.transaction() as database:
            self.write_steps(database)

    def write_steps(self, database: sqlite3.Connection, *steps: LoggedTell) -> None:
        rows = [(self.search.id, *step) for step in (*self._unwritten, *steps)]
        database.executemany("INSERT OR REPLACE INTO steps VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", rows)
        self._unwritten = []

    def mark_warned(self) -> None:
        with self.store.transaction() as database:
            database.execute("UPDATE searches SET warned = 1 WHERE id = ?", (self.search.id,))

    def forget_failures(self, rows: set[int]) -> None:
        """Sets aside the calls that gave no number, since the cause may lie outside the function's files."""
        own = (row for row in calls_of_trial(self.store, self.cell, self.trial) if row.id in rows)
        call_rows.mark(self.store, [row.id for row in own if not _holds_a_number(row)], call_rows.DORMANT)


def _has_other_type(variable: Variable, logged: object) -> bool:
    """Whether a logged number is an integer and the variable's values are floats, or the reverse."""
    of_range = int if variable.integer else float
    present = type(variable.choices[0]) if variable.choices else of_range
    return {present, type(logged)} == {int, float}


def _holds_a_number(row: CallRow) -> bool:
    read_by = json.loads(row.rules or "{}")
    if call_rows.HAD_VALUES in read_by:
        return True
    own = [
        value for name, value in (row.as_judged_then.outputs or {}).items() if read_by.get(name) != DERIVED
    ]
    return any(is_curve(value) or (isinstance(value, int | float) and not math.isnan(value)) for value in own)
