"""Takes a trial through the asks and tells of its earlier runs, and numbers the steps that follow them."""

import json
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.algorithms.drivers.searcher import Searcher
from nrsa_cli.common.machine import without_collection
from nrsa_cli.common.text import counted
from nrsa_cli.problems.values import FAILED, LAST_LEVEL, OK, Evaluation, Observation, Values
from nrsa_cli.simulator.function import Function
from nrsa_cli.study.log.call_rows import TRIED, CallRow, point_text, point_values
from nrsa_cli.study.log.detached_calls import LOGGED, DetachedCall
from nrsa_cli.study.log.trial_log import LoggedTell, TrialLog
from nrsa_cli.study.search.driver import LeftThePath, StudyDriver
from nrsa_cli.study.search.trial import GIVEN, OWN_NOTES, Request, Trial


class _Expected(NamedTuple):
    point: str
    note: str | None


class Replay:
    def __init__(self, log: TrialLog, driver: StudyDriver, warn: Callable[[str], None]) -> None:
        self._log, self._driver, self._warn = log, driver, warn
        self._trial, self._cell = driver.trial, log.cell
        self.used: set[int] = set()  # the logged calls that the trial has used
        self._replayed_step: LoggedTell | None = None  # the step that is being replayed
        self._next_position = 0
        self._has_left = False
        self._awaited: set[str] = set()  # the points of detached calls

    def steps(
        self, unstarted: deque[Request], untold: Sequence[DetachedCall] = ()
    ) -> Iterator[tuple[Request, LoggedTell, CallRow]]:
        """Repeats the earlier runs' asks, and yields each request at the step where it was told.

        Requests that were never told go to `unstarted`. `untold` are the detached calls among them, whose
        points are asked for again too.
        """
        skipped = self._trial.asked  # these were replayed in bulk
        with without_collection():
            script, followed = self._log.script(skipped), list[LoggedTell]()
            expected = {detached.request: _Expected(detached.row.point, detached.note) for detached in untold}
            expected |= {step.request: _Expected(row.point, step.note) for step, row in script}
        self._awaited = {detached.row.point for detached in untold}
        self._next_position = script[-1][0].position + 1 if script else 0
        asked: dict[int, Request] = {}
        for step, row in script:
            if not self._ask_as_before(step.asked, expected, asked):
                self._log.branch([step for step, _ in self._log.script()[:skipped]] + followed)
                break
            if step.request in asked:  # or else it lies beyond the present budget
                self._replayed_step = step
                yield asked.pop(step.request), step, row
                followed.append(self._replayed_step)
                self._replayed_step = None
        self._ask_for_detached(untold, expected, asked)
        unstarted.extend(asked.values())

    def _ask_for_detached(
        self, untold: Sequence[DetachedCall], expected: dict[int, _Expected], asked: dict[int, Request]
    ) -> None:
        """Asks for the detached calls' points. They count even if a stopping criterion has been met since."""
        trial, space = self._trial, self._cell.space
        stop, trial.stop = trial.stop, None
        self._ask_as_before(max((detached.request + 1 for detached in untold), default=0), expected, asked)
        points = {point_text(space, request.values) for request in asked.values()}
        for row in (one.row for one in untold if one.ended in (None, LOGGED)):
            place = self._log.filter.place_of(row)
            is_of_last_level = not isinstance(place, str) and place.case.level == LAST_LEVEL
            values = point_values(space, json.loads(row.point))
            if is_of_last_level and row.point not in points and values is not None and trial.can_afford:
                request = trial.unasked(values, GIVEN)
                asked[request.number] = request
                points.add(row.point)
        trial.stop = stop or trial.stop

    def is_awaited(self, request: Request) -> bool:
        """Whether an earlier run has begun a detached call at its point."""
        return point_text(self._cell.space, request.values) in self._awaited

    def _ask_as_before(self, count: int, expected: dict[int, _Expected], asked: dict[int, Request]) -> bool:
        """Repeats asks up to `count`. Returns False if the trial departs from its logged points."""
        trial = self._trial
        while trial.asked < count and trial.can_afford:
            point, note = expected.get(trial.asked, (None, None))
            values = point_values(self._cell.space, json.loads(point)) if point else None
            try:
                request = self._driver.ask_again(values, note if self._can_use(note) else None)
            except LeftThePath as left:
                asked |= {left.request.number: left.request} if left.request else {}
                return False
            if request is None:
                return trial.stop is not None
            asked[request.number] = request
            if point is not None and values is None:
                return False
        return True

    def _can_use(self, note: str | None) -> bool:
        """Whether a note still means what it did. An algorithm's notes hold for one path version."""
        return (
            note in OWN_NOTES or self._log.earlier_path["path_version"] == self._cell.algorithm.path_version
        )

    def step(self, request: Request, elapsed: float) -> LoggedTell:
        """Returns the step that tells this request. Its call is yet to be filled in."""
        if self._replayed_step is not None:
            return self._replayed_step
        self._next_position += 1
        return LoggedTell(
            self._next_position - 1, request.number, self._trial.asked, 0, request.note, elapsed
        )

    def take(self, step: LoggedTell | None, row: int, is_written: bool) -> None:
        """Notes that the trial has used this call, which completes the step if there is one."""
        self.used.add(row)
        if step is None or step.evaluation == row:
            return
        if self._replayed_step is not None:
            self._replayed_step = step._replace(evaluation=row)
        if not is_written:
            self._log.note(step._replace(evaluation=row))

    def before_new_call(self, detached: int) -> None:
        """Warns once if the search is about to depart from its log, leaving paid or detached calls unused."""
        log = self._log
        if self._has_left or self._replayed_step is not None or log.search.warned:
            return
        self._has_left = True
        unused = (row for row in log.calls_apart_from(self.used) if row.occurrence != TRIED)
        later = (row for row in unused if row.id > log.search.warm_until)
        relevant = (row for row in later if not (row.case_name and isinstance(log.filter.place_of(row), str)))
        if at_stake := detached + sum(
            row.status in (OK, FAILED) and not self._is_in_flight(row) for row in relevant
        ):
            self._warn(
                f"{self._cell.function.name}, {self._cell.label}, trial {log.trial}: the search leaves its "
                f"log here, since {self._cause()}. It has not asked again for "
                f"{counted(at_stake, 'logged call')}, and will pay for new points; a logged one is still "
                "looked up. To build on them all, stop now and set 'warm_start: true', or undo the change."
            )
            log.mark_warned()

    def _is_in_flight(self, row: CallRow) -> bool:
        """Whether the row is an untold detached call, or one case of a point that a kill has cut short."""
        if row.point in self._awaited:
            return True
        sql = (
            "SELECT 1 FROM steps JOIN evaluations AS told ON told.id = evaluation "
            "WHERE told.point = ? LIMIT 1"
        )
        return row.case_name is not None and not self._log.store.query(sql, (row.point,))

    def _cause(self) -> str:
        before, now = self._log.earlier_path, self._cell.path
        if before["path_version"] != now["path_version"]:
            return f"this release changed the path of {self._cell.method}"
        if before["solve"] != now["solve"]:
            return f"{self._cell.method} has been edited"
        for name, version in now["libraries"].items():
            if before["libraries"].get(name) != version:
                return f"{name} has changed from {before['libraries'].get(name)} to {version}"
        return "the variables, the goal, a logged result or the software have changed"


# Replays the beginning of a long log straight from its columns.
#
# This works where a compiled algorithm made one call at a time, of a Python function that gives one number.
# It leaves the trial in the same state as the step-by-step replay of replay.py.

_FEWEST = 500  # steps; fewer are replayed quickly enough one by one
_PLAIN = (
    "position = request AND asked = request + 1 AND note IS NULL AND superseded = 0 "
    f"AND status IN ('{OK}', '{FAILED}') AND outputs IS NULL AND case_name IS NULL"
)
_COLUMNS = f"""
SELECT {_PLAIN}, evaluation, point, value, seconds, elapsed, nullif(reason, '')
FROM steps JOIN evaluations ON evaluations.id = evaluation WHERE search = ? ORDER BY position LIMIT ?
"""


class Replayed(NamedTuple):
    """The steps that were taken in bulk."""

    rows: tuple[int, ...] = ()  # of their calls
    points: tuple[str, ...] = ()  # as the log has them
    told: Sequence[Observation] = ()
    elapsed: float = 0.0


def replay_in_bulk(log: TrialLog, trial: Trial, function: Function) -> Replayed:
    """Replays all steps but the last. The usual replay takes that one, and applies the stopping criteria."""
    is_plain = function.reader.is_empty and not (function.code.command or function.goal.needed)
    if not (is_plain and trial.can_skip_ahead):
        return Replayed()
    with without_collection():
        steps = log.store.query(_COLUMNS, (log.search.id, trial.rules.budget))
        count = next((place for place, step in enumerate(steps) if not step[0]), len(steps)) - 1
        if count < _FEWEST:
            return Replayed()
        _, rows, texts, values, seconds, elapsed, reasons = zip(*steps[:count], strict=True)
        evaluations = list(map(_evaluation, values, seconds, reasons, strict=True))
        losses = function.goal.sign * np.array(values, float)
        followed = _followed(trial, json.loads(f"[{','.join(texts)}]"), losses.tolist())
        if followed is None or np.isnan(losses[: function.max_failures]).all():
            return Replayed()
        searcher, points = followed
        told = list(map(Observation, points, evaluations, strict=False))
        trial.skip_ahead(searcher, told)
    return Replayed(rows, texts, told, max(elapsed))


def _followed(trial: Trial, logged: list[Any], losses: list[float]) -> tuple[Searcher, list[Values]] | None:
    """Returns a searcher that has been told these losses, and the points that it asked for.

    Returns None if they differ from the logged points.
    """
    from nrsa_cli.algorithms.drivers.stepwise import StepSearcher

    searcher, points, last_loss = StepSearcher.new(trial.spec, None), [], None
    ask, is_named = searcher.search.ask, trial.spec.axes.space.named
    for expected, loss in zip(logged, losses, strict=True):
        point = ask(last_loss)
        if point is None or (point if is_named else point.tolist()) != expected:
            return None
        points.append(tuple(point.values() if is_named else expected))
        last_loss = loss
    searcher.search.tell(losses[-1])
    return searcher, points


def _evaluation(value: Any, seconds: float, reason: str | None) -> Evaluation:
    if value is None:
        return Evaluation(FAILED, math.nan, reason or "", "", seconds)
    return Evaluation(OK, value, "", "", seconds)
