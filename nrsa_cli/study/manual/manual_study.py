"""The asks and the results of one study by hand. Each command replays them to get its search."""

import heapq
import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from nrsa_cli.algorithms.drivers.searcher import FixedValues
from nrsa_cli.config.function.entry import BY_HAND
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.plan import Experiment
from nrsa_cli.problems.call import Call
from nrsa_cli.problems.values import Evaluation, Observation, Values
from nrsa_cli.simulator.function import Case
from nrsa_cli.store.store import Store
from nrsa_cli.study.answer.observations import observation_of
from nrsa_cli.study.cells import StudyCell
from nrsa_cli.study.log import call_rows
from nrsa_cli.study.log.call_filter import DescribedFunction, row_of
from nrsa_cli.study.log.call_rows import insert_row
from nrsa_cli.study.log.experiment_log import ExperimentLog
from nrsa_cli.study.log.searches import search_key
from nrsa_cli.study.log.trial_log import TrialLog
from nrsa_cli.study.search.driver import (
    LeftThePath,
    StudyDriver,
)
from nrsa_cli.study.search.trial import GIVEN, Request


class Ask(NamedTuple):
    id: int
    key: str | None  # of the search that asked; None for a result that nobody asked for
    values: Values
    note: str | None
    calls_before: int


class Told(NamedTuple):
    """One row of a file that has come back."""

    ask: int | None
    values: Values
    case: Case
    call: Call
    replaces: tuple[int, ...] = ()  # logged calls


class _Visit(NamedTuple):
    """An ask, at the point where it was carried out. It has several if its cases had different points."""

    ask: Ask
    values: Values
    calls: dict[str | None, Observation]  # by case


def ask_of(call: Observation) -> int:
    """Returns the id of the ask that a logged result answers."""
    return row_of(call).occurrence


def as_one_study(experiment: Experiment, place: str) -> Experiment:
    """Puts the experiment's name in place of code, so that two studies in one store stay apart."""
    cell, *others = experiment.cells
    if not isinstance(cell, StudyCell) or not (function := cell.function).code.is_by_hand:
        raise InputError(
            f"{place}: ask and tell are for a 'function' with variables, and no 'python' or 'command'. "
            "Remove that, or use 'nrsa run'."
        )
    if others or cell.trials > 1:
        raise InputError(f"{place}: a study by hand is one search. Give one function, algorithm and trial.")
    code = replace(function.code, files=(("study", experiment.name),))
    name = experiment.name if function.name == BY_HAND else function.name
    return replace(experiment, cells=[replace(cell, function=replace(function, name=name, code=code))])


class ManualStudy:
    """A study whose calls a person makes. It lasts for one command, and keeps all its state in the store."""

    def __init__(self, store: Store, cell: StudyCell, study: str) -> None:
        self._store, self._cell, self.function, self._study = store, cell, cell.function, study
        self._search_key = search_key(cell)
        self.unusable = 0  # asks of other variables
        self._load()

    def _load(self) -> None:
        sql = "SELECT id, key, point, note, calls_before FROM asks WHERE study = ? ORDER BY id"
        rows = [
            Ask(n, key or None, self._values(point), *rest)
            for n, key, point, *rest in self._store.query(sql, [self._study])
        ]
        self.asks = {ask.id: ask for ask in rows if ask.values}
        self.unusable = len(rows) - len(self.asks)
        log = ExperimentLog(self._store, self._study, [DescribedFunction(self.function, self._cell.revision)])
        calls = (call_filter := log.filter_of(self._cell)).results()
        self.observations = log.observations(call_filter, calls, self.function.priors)
        self.logged = [call for call in calls if ask_of(call) in self.asks]
        self._corrected = self._corrected_calls()
        self._visits = list(self._all_visits())

    def _all_visits(self) -> Iterator[_Visit]:
        space, is_noisy = self.function.space, self.function.goal.noisy
        by_ask: dict[int, dict[object, _Visit]] = {number: {} for number in self.asks}
        by_point: dict[object, dict[str | None, Observation]] = {}
        for call in self.logged:
            key: object = space.key(call.values)
            ask = self.asks[ask_of(call)]
            by_ask[ask.id].setdefault(key, _Visit(ask, call.values, {})).calls[call.case] = call
            by_point.setdefault(key, {})[call.case] = call
        for ask in self.asks.values():
            # Without noise, any ask may have supplied a point's other cases.
            for key, visit in by_ask[ask.id].items():
                yield visit if is_noisy else visit._replace(calls=by_point[key] | visit.calls)
            is_withdrawn = ask.key is None and (ask.id, self.function.cases[0].name) in self._corrected
            if not (by_ask[ask.id] or is_withdrawn):
                yield _Visit(ask, ask.values, {})

    def _values(self, text: str) -> Values:
        """Returns a logged point's values, or an empty tuple if it has other variables."""
        space, point = self.function.space, json.loads(text)
        if isinstance(point, dict):
            point = {variable.name: variable.was[0] for variable in space.variables if variable.was} | point
        return call_rows.point_values(space, point) or ()

    def pending(self) -> Iterator[tuple[Ask, Case]]:
        """Yields the open calls. Once one case of an ask is told, the others are due at the same settings."""
        for ask, values, calls in self._visits:
            yield from (
                (ask._replace(values=values), case) for case in self.function.cases if case.name not in calls
            )

    def _corrected_calls(self) -> dict[tuple[int, str | None], int]:
        """Returns the first replaced call, by ask and case. Its correction takes its place in the order."""
        sql = (
            "SELECT occurrence, case_name, min(id) FROM evaluations WHERE revision = ? AND "
            "superseded = 1 GROUP BY 1, 2"
        )
        return {(ask, case): row for ask, case, row in self._store.query(sql, [self._cell.revision])}

    def replayed(self) -> StudyDriver:
        """Returns the search after all asks and tells, in their order.

        After a correction, the algorithm may ask for other points than it did. From there on they are given.
        """
        driver = StudyDriver.of(self._cell, 0)
        try:
            self._replay(driver)
        except LeftThePath:
            driver.trial.finish()
            on_path, driver = driver.asks_repeated, StudyDriver.of(self._cell, 0)
            driver.asks_on_path = on_path
            self._replay(driver)
        return driver

    def _replay(self, driver: StudyDriver) -> None:
        driver.begin_with(self.function.priors)
        trial, rules = driver.trial, driver.trial.rules
        trial.rules = rules._replace(budget=max(self._cell.budget, len(self._visits)))
        awaited: list[tuple[int, int, Request, Evaluation]] = []  # a heap, by the row that completed each

        def tell_until(last: float) -> None:
            while awaited and awaited[0][0] <= last:
                driver.tell(*heapq.heappop(awaited)[2:])

        for place, visit in enumerate(self._visits):
            tell_until(visit.ask.calls_before)
            is_told = len(visit.calls) == len(self.function.cases)
            calls = [visit.calls[case.name] for case in self.function.cases] if is_told else []
            evaluation = observation_of(self.function.goal, calls).evaluation if calls else None
            if not self.function.space.allows(visit.values):
                if evaluation:
                    trial.add(visit.values, evaluation)
                continue
            is_first = place == 0 or self._visits[place - 1].ask.id != visit.ask.id
            request = self._ask_again(driver, visit) if is_first else None
            request = request or trial.unasked(visit.values, GIVEN)
            if evaluation:
                told = max(self._corrected.get((visit.ask.id, call.case), call.number) for call in calls)
                heapq.heappush(awaited, (told, place, request, evaluation))
        tell_until(math.inf)
        trial.rules = rules

    def _ask_again(self, driver: StudyDriver, visit: _Visit) -> Request | None:
        """Repeats an ask. Returns None for a point that the present search has not asked for."""
        ask, values, _ = visit
        if ask.key != self._search_key or driver.has_left_the_path:
            return None
        stop, driver.trial.stop = driver.trial.stop, None
        if (request := driver.ask_again(values if ask.note else ask.values, ask.note)) is None:
            driver.trial.stop = stop
            return None
        return request._replace(values=values)

    def ask(self, count: int, fixed: FixedValues, same: Sequence[int]) -> tuple[list[Ask], str | None]:
        """Returns the new asks, and why the search has stopped if it has.

        The variables at the indices in `same` keep the value that the first point has.
        """
        driver, requests = self.replayed(), list[Request]()
        trial = driver.trial
        try:
            while len(requests) < count and (request := driver.ask(fixed)) is not None:
                requests.append(request)
                shared = {place: request.values[place] for place in same if request.values[place] is not None}
                fixed = {**shared, **fixed}
        finally:
            trial.finish()
        with self._store.transaction():
            numbers = [self._insert(self._search_key, one.values, one.note) for one in requests]
        self._load()
        is_spent = trial.asked >= self._cell.budget
        return [self.asks[number] for number in numbers], trial.stop or ("budget" if is_spent else None)

    def _insert(self, key: str, values: Values, note: str | None) -> int:
        row = (
            self._study,
            key,
            call_rows.point_text(self.function.space, values),
            note,
            call_rows.last_call(self._store),
        )
        return self._store.query("INSERT INTO asks VALUES (NULL, ?, ?, ?, ?, ?) RETURNING id", row)[0][0]

    def tell(self, results: Sequence[Told]) -> None:
        """Logs the results in one transaction."""
        log, unasked = TrialLog(self._store, self._cell, 0, None), dict[object, int]()
        driver, seen = StudyDriver.of(self._cell, 0), Counter[object]()
        with self._store.transaction() as database:
            replaced = ([row] for told in results for row in told.replaces)
            database.executemany("UPDATE evaluations SET superseded = 1 WHERE id = ?", replaced)
            for told in results:
                point, number = call_rows.point_text(self.function.space, told.values), told.ask
                if number is None:  # a point's first rows of each case make one ask, its second rows another
                    seen[point, told.case.name] += 1
                    if (key := (point, seen[point, told.case.name])) not in unasked:
                        unasked[key] = self._insert("", told.values, None)
                    number = unasked[key]
                job = driver.job_at(told.values, told.case, number, number)
                evaluation = self.function.judge(told.call, told.values, told.case)
                insert_row(database, log.row_of(job, told.call, told.call, evaluation))
        self._load()

    def conclude(self) -> None:
        """Stores the trial if it has ended. Its answer is the study's."""
        driver = self.replayed()
        driver.findings, trial = self.observations.findings, driver.trial
        trial.finish()
        self._store.supersede([self._cell])
        if trial.stop is not None and not trial.pending and driver.findings.best:
            self._store.add([(self._cell, driver.result(0))])
