"""The results that a trial begins with: those under `known`, and logged ones that it builds on."""

import threading
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from nrsa_cli.common.text import counted
from nrsa_cli.problems.known_results import MANY
from nrsa_cli.problems.values import Observation
from nrsa_cli.simulator.function import Function
from nrsa_cli.store.store import Store
from nrsa_cli.study.answer.observations import by_point, incomplete, observation_of
from nrsa_cli.study.cells import StudyCell
from nrsa_cli.study.log import call_rows
from nrsa_cli.study.log.call_filter import INEXACT, CallFilter, filter_of
from nrsa_cli.study.log.call_rows import CallRow
from nrsa_cli.study.log.prior_rows import IN_COLUMNS, known_digest, store_priors

_INCOMPLETE = "belonged to a point that lacks a case; without 'warm_start', a trial pays only for that case"


def begins_with(cell: StudyCell, trial: int, row: CallRow) -> bool:
    """Whether a trial begins with this earlier call.

    Without `warm_start`, trials with `levels` stay independent. Each takes its own calls, and the calls from
    before the levels that had its trial number.
    """
    is_from_before_levels = row.trial == trial and row.level_values is None
    return cell.function.warm_start or is_from_before_levels or cell.owns(row.stream, row.trial, trial)


class WarmStart:
    """The logged results that a trial begins with, under `warm_start` or `levels`.

    `unusable` counts the other calls, by their remedy.
    """

    def __init__(self, call_filter: CallFilter, cell: StudyCell, trial: int) -> None:
        is_taken = partial(begins_with, cell, trial)
        self._filter, self._calls = call_filter, call_filter.results(is_taken)
        self.unusable = call_filter.left_out
        for revision in call_filter.lineage.other_code:
            rows = list(filter(is_taken, call_filter.rows_of(revision)))
            if rows and (remedy := self._remedy_for_other_code(rows[0])):
                self.unusable[remedy] += len(rows)
        self.found = len(self._calls) + self.unusable.total()
        self._inexact = [call for call in self._calls if not call.is_exact]
        exact = [call for call in self._calls if call.is_exact]
        self.priors = [*self._points(exact), *self._points(self._inexact)]

    def _remedy_for_other_code(self, row: CallRow) -> str | None:
        function = self._filter.function
        if function.levels and row.level_values is None:
            return f"came from earlier code; to use such calls, give their level 'was: \"{row.revision}\"'"
        if function.warm_start:
            return f"came from other code; if the edit changed no value, set 'version: \"{row.revision}\"'"
        return None

    def _points(self, calls: list[Observation]) -> list[Observation]:
        goal = self._filter.function.goal
        if left := len(incomplete(goal, calls)):
            self.unusable[_INCOMPLETE] += left
        return [observation_of(goal, point)._replace(row=None) for point in by_point(goal, calls)]

    def account(self) -> str:
        function = self._filter.function
        finder = "warm_start" if function.warm_start else "the search"
        words = f"{function.name}: {finder} found {counted(self.found, 'logged call')}"
        words += f", and cannot use {self.unusable.total():,}." if self.unusable else ", and can use all."
        words += "".join(f" {count:,} {remedy}." for remedy, count in self.unusable.items())
        for level, count in Counter(call.level for call in self._calls if function.levels).items():
            words += f" The level {function.level_name(level)} has {count:,}."
        words += "".join(f" {one}" for one in self._filter.assumptions(self._calls))
        if self._inexact:
            words += (
                f" {len(self._inexact):,} {INEXACT}; such calls guide the search, which begins at the "
                "best one."
            )
        return words


class PriorSet(NamedTuple):
    digest: str | None
    known: str | None
    warm_until: int


def is_present(digest: str | None, function: Function) -> bool:
    """Whether this stored set is what `known` holds now."""
    if digest is None or function.known is None:
        return digest is None and function.known is None
    return digest == known_digest(function.known.priors, digest.startswith(IN_COLUMNS))


class PriorSets:
    """The prior results of the trials that begin in one run.

    Under `warm_start`, all trials of a function get the same set.
    """

    def __init__(self, store: Store, inform: Callable[[str], None], warn: Callable[[str], None]) -> None:
        self._store, self._inform, self._warn, self._guard = store, inform, warn, threading.Lock()
        self._sets: dict[object, PriorSet] = {}

    def present(self, cell: StudyCell, trial: int, until: int | None = None) -> PriorSet:
        """Returns a trial's set. `until` is the last logged call to take, by default the latest."""
        has_its_own = cell.function.levels and not cell.function.warm_start
        key = cell.function.name, cell.dimension, until, (cell.stream, trial) if has_its_own else None
        with self._guard:
            if key not in self._sets:
                self._sets[key] = self._gather(cell, trial, until)
            return self._sets[key]

    def _gather(self, cell: StudyCell, trial: int, until: int | None) -> PriorSet:
        function, logged = cell.function, []
        if function.warm_start or function.levels:
            until = call_rows.last_call(self._store) if until is None else until
            warm_start = WarmStart(filter_of(self._store, cell, until), cell, trial)
            logged = warm_start.priors
            if function.warm_start or warm_start.found:
                (self._warn if warm_start.unusable else self._inform)(warm_start.account())
        priors = function.priors._replace(others=logged)
        in_columns = len(priors.known or ()) > MANY
        known = known_digest(function.known.priors, in_columns) if function.known else None
        return PriorSet(
            store_priors(self._store, priors, in_columns) if priors.size else None, known, until or 0
        )
