"""Gathers the observations of an experiment's functions: from the store, or else from the folder's files."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nrsa_cli.common import vocabulary
from nrsa_cli.common.text import FLAG_WORDS, counted, restore
from nrsa_cli.common.vocabulary import UNFINISHED
from nrsa_cli.errors import StorageError
from nrsa_cli.experiment.plan import Experiment
from nrsa_cli.problems.known_results import Priors
from nrsa_cli.problems.values import FAILED, OK, REFUSED, Evaluation, Observation
from nrsa_cli.problems.variables import Variable
from nrsa_cli.store.store import Store, has_store, out_of
from nrsa_cli.study.answer.observations import Observations, by_point, without_copies
from nrsa_cli.study.cells import StudyCell, study_cells
from nrsa_cli.study.log import call_rows
from nrsa_cli.study.log.call_filter import (
    INEXACT,
    OTHER_CODE,
    CallFilter,
    DescribedFunction,
    assumption_in_words,
    counted_when_exported,
    row_of,
)
from nrsa_cli.study.log.descriptions import functions_in
from nrsa_cli.study.log.revisions import claimed_revisions
from nrsa_cli.study.search.replicates import FINAL

if TYPE_CHECKING:
    from nrsa_cli.common.spreadsheet import Sheet


def described_functions(experiment: Experiment) -> list[DescribedFunction]:
    """Returns each of the user's functions once."""
    cells = {(cell.function.name, cell.dimension): cell for cell in study_cells(experiment.cells)}.values()
    return [DescribedFunction(cell.function, cell.revision) for cell in cells]


class ExperimentLog:
    """The calls that evaluations.csv lists: those of all code that the experiment has run or builds on."""

    def __init__(self, store: Store, experiment: str, functions: Iterable[DescribedFunction]) -> None:
        self.store, self.until = store, call_rows.last_call(store)
        self.filters = [CallFilter(store, described, self.until) for described in functions]
        own = store.query("SELECT DISTINCT revision FROM objectives WHERE experiment = ?", (experiment,))
        built_on = (
            revision for call_filter in self.filters for revision in call_filter.lineage.same_code if revision
        )
        self.revisions = sorted({*(revision for (revision,) in own), *built_on})
        slots = ", ".join("?" * len(self.revisions))
        self.condition = f"revision IN ({slots}) AND twin IS NOT {call_rows.SAME_POINT}"

    def filter_of(self, cell: StudyCell) -> CallFilter:
        filters = {
            (call_filter.function.name, call_filter.function.fixed_dimension): call_filter
            for call_filter in self.filters
        }
        return filters[cell.function.name, cell.dimension]

    @cached_property
    def numbers(self) -> dict[int, int]:
        """Each row's number in evaluations.csv, from 1, by its id in the store."""
        sql = f"SELECT id FROM evaluations NOT INDEXED WHERE {self.condition} ORDER BY id"
        return {row: number for number, (row,) in enumerate(self.store.query(sql, self.revisions), 1)}

    def observations(self, call_filter: CallFilter, calls: list[Observation], priors: Priors) -> Observations:
        """Returns a study of these results of the filter, at the points that the program really got."""
        exact = sorted((call for call in calls if call.is_exact), key=lambda call: call.number)
        left_out = call_filter.left_out + Counter(
            {INEXACT: len(calls) - len(exact), OTHER_CODE: self._of_other_code(call_filter)}
        )
        left_out += self._refusals(call_filter)
        confirming = confirming_rows(self.store, exact) if call_filter.function.goal.noisy else set()
        results = [
            call._replace(
                values=call_filter.as_given(call),
                calls=(self.numbers[call.number],),
                is_confirming=call.number in confirming,
                row=None,
            )
            for call in without_copies(exact)
        ]
        return Observations(
            call_filter.function, priors, results, left_out, assumptions=call_filter.assumptions(exact)
        )

    def _refusals(self, call_filter: CallFilter) -> Counter[str]:
        """Counts the submissions that a queue has refused since it last took one, under the latest reason."""
        if call_filter.function.queue is None:
            return Counter()
        taken = "SELECT coalesce(max(id), 0) FROM evaluations WHERE revision = ?1 AND status != ?2"
        sql = f"SELECT count(*), max(id), reason FROM evaluations WHERE revision = ?1 AND id > ({taken})"
        [(count, _, reason)] = self.store.query(sql, (call_filter.lineage.same_code[-1], REFUSED))
        return Counter({f"got a refusal from the queue ({reason}); 'retry' waits and submits again": count})

    def _of_other_code(self, call_filter: CallFilter) -> int:
        others = [revision for revision in self.revisions if revision not in call_filter.lineage.same_code]
        sql = (
            "SELECT count(*) FROM evaluations WHERE revision = ? AND function = ? AND "
            "superseded = 0 AND twin IS NULL"
        )
        return sum(self.store.query(sql, (revision, call_filter.function.name))[0][0] for revision in others)

    def spare_rows(self) -> set[int]:
        """Returns the rows that pass a sieve but are in no study.

        Their point lacks a case, or has a later call.
        """
        spare, used = set(), set()
        for call_filter in (call_filter for call_filter in self.filters if call_filter.function.goal.cases):
            calls = [call for call in call_filter.results() if call.is_exact]
            spare |= {call.number for call in calls}
            used |= {call.number for point in by_point(call_filter.function.goal, calls) for call in point}
        return spare - used

    def of_function(self, call_filter: CallFilter) -> Observations:
        return self.observations(call_filter, call_filter.results(), call_filter.function.priors)


def confirming_rows(store: Store, calls: list[Observation]) -> set[int]:
    """Returns the replicates with which the last search measured its answer.

    There are none unless that search had seen all the other calls when it chose the answer.
    """
    searched = [row for row in map(row_of, calls) if row.occurrence != call_rows.TRIED]
    sql = "SELECT search, warm_until FROM steps JOIN searches ON searches.id = search WHERE evaluation = ?"
    found = store.query(f"{sql} ORDER BY search DESC LIMIT 1", [searched[-1].id]) if searched else []
    if not found:
        return set()
    [(search, warm_until)] = found
    steps = store.query("SELECT evaluation, note FROM steps WHERE search = ?", [search])
    draws = {(row.stream, row.trial, row.point, row.seed) for row in searched if row.id > warm_until}
    return {row for row, note in steps if note == FINAL} if len(draws) <= len(steps) else set()


def read_studies(
    folder: Path, manifest: Mapping[str, Any], warn: Callable[[str], None]
) -> list[Observations]:
    """Returns the observations of each of the user's functions. This runs none of their code."""
    functions = functions_in(folder, manifest)
    files = [StudyFiles(folder, manifest, described, warn) for described in functions]
    known = [Priors(None, own.known()) for own in files]
    stored = _from_store(folder, manifest.get("name", ""), functions, known, warn) if functions else {}
    return [
        stored.get(place) or own.observations(priors)
        for place, (own, priors) in enumerate(zip(files, known, strict=True))
    ]


def _from_store(
    folder: Path,
    experiment: str,
    functions: list[DescribedFunction],
    known: list[Priors],
    warn: Callable[[str], None],
) -> dict[int, Observations]:
    """Returns the observations of each function that has calls in the store, by the function's index."""
    found: dict[int, Observations] = {}
    if not has_store(out_of(folder)):
        if (folder / UNFINISHED).exists():
            warn(
                f"{folder}: there is no store beside it, and the files of an unfinished run "
                "may lack its last calls."
            )
        return found
    try:
        with Store(out_of(folder), writable=False) as store:
            log = ExperimentLog(store, experiment, functions)
            for place, call_filter in enumerate(log.filters):
                observations = log.observations(
                    call_filter, call_filter.results() or call_filter.dormant(), known[place]
                )
                if observations.results or observations.left_out:
                    found[place] = observations
                if call_filter.doubtful:
                    warn(
                        f"{folder}: an earlier release logged {counted(call_filter.doubtful, 'call')} "
                        "without the values of their cases, and these may have changed. "
                        "Run the same config again, which pays nothing."
                    )
    except StorageError as error:
        warn(f"{error} The calls are taken from evaluations.csv.")
        return {}
    return found


Row = dict[str, str]
_REQUIRED = ("function", "status", "value")


class StudyFiles:
    """Reads a function's calls and known results back from evaluations.csv and known.csv."""

    def __init__(
        self,
        folder: Path,
        manifest: Mapping[str, Any],
        described: DescribedFunction,
        warn: Callable[[str], None],
    ) -> None:
        self._folder, self._described, self._warn, self.function = folder, described, warn, described.function
        self._confirming = set(manifest.get("notes", {}).get("confirming", {}).get(self.function.name, ()))

    def known(self) -> list[Observation]:
        rows = self._read(vocabulary.KNOWN, _REQUIRED)
        return [result for _, row, result in rows if restore(row["function"]) == self.function.name]

    def observations(self, priors: Priors) -> Observations:
        is_old = self._described.is_partial
        own = [name for name in vocabulary.LOG_COLUMNS if not (is_old and name in ("call", "in_study"))]
        own += vocabulary.OPTIONAL_LOG_COLUMNS
        if self.function.levels:
            own.append(vocabulary.LEVEL)
        results, revisions = [], set()
        for place, row, result in self._read(vocabulary.EVALUATIONS, tuple(own)):
            if self._counts(row) and (level := self._level_of(row)) is not None:
                number = int(row["call"]) if not is_old and row.get("call", "").isdecimal() else place
                case = restore(row.get("case", "")) if self.function.goal.cases else None
                owner = None if self._is_shared else (row.get("algorithm"), row.get("trial"))
                visit = repr(result.values), row.get("seed"), level, owner
                results.append(
                    result._replace(
                        calls=(number,),
                        finished=row.get("finished", ""),
                        is_confirming=number in self._confirming,
                        level=level,
                        case=case,
                        visit=visit,
                    )
                )
                revisions.add(row.get("revision", self._described.revision))
        known_cases = self.function.goal.cases or (None,)
        calls = sorted((one for one in results if one.case in known_cases), key=lambda one: one.number)
        is_assumed = revisions - {self._described.revision, *claimed_revisions(self.function)}
        assumptions = [assumption_in_words(self.function)] if is_assumed else []
        return Observations(self.function, priors, calls, has_curves=False, assumptions=assumptions)

    def _level_of(self, row: Row) -> int | None:
        name = restore(row.get(vocabulary.LEVEL, "")) if self.function.levels else None
        return self.function.level_named(name)

    @property
    def _is_shared(self) -> bool:
        return self.function.deterministic or self.function.code.is_by_hand

    def _counts(self, row: Row) -> bool:
        is_own = self._is_shared or self.function.warm_start or restore(row["function"]) == self.function.name
        if self._described.is_partial:  # `in_study` could only be one of the user's names
            row = {name: field for name, field in row.items() if name != "in_study"}
        return is_own and counted_when_exported(row, self._described.revision)

    def _read(self, name: str, own: tuple[str, ...]) -> Iterator[tuple[int, Row, Observation]]:
        """Yields the rows that have a point of these variables, each with its number from 1."""
        if not (self._folder / name).is_file():
            return
        from nrsa_cli.common.spreadsheet import Sheet

        sheet, space = Sheet(self._folder / name, _REQUIRED, self._warn), self.function.space
        columns = list(sheet.text.columns)
        variables = [f"variable_{one}" if f"variable_{one}" in columns else one for one in space.names]
        outputs = {
            heading: heading.removeprefix("output_")
            for heading in columns
            if heading not in {*own, *variables}
        }
        for place, fields in enumerate(sheet.text.to_numpy().tolist(), 1):
            row = dict(zip(columns, fields, strict=True))
            pairs = zip(space.variables, variables, strict=True)
            values = space.recognised(
                [_variable_value(sheet, one, row.get(heading, "")) for one, heading in pairs]
            )
            if values is not None:
                yield place, row, Observation(values, self._evaluation(sheet, row, outputs))

    def _evaluation(self, sheet: Sheet, row: Row, outputs: dict[str, str]) -> Evaluation:
        goal = self.function.goal
        value, seconds = sheet.number(row["value"]), sheet.number(row.get("seconds", "0")) or 0.0
        if row["status"] != OK or value is None or math.isnan(value):
            return Evaluation(FAILED, reason=restore(row.get("reason", "")), seconds=seconds)
        given = {name: _typed(sheet, row[heading]) for heading, name in outputs.items() if row[heading]}
        if goal.residuals:  # a file has no curves, so one residual with the same sum stands in
            given[goal.residuals] = np.sqrt([abs(value)])
        folder = restore(row["folder"]) if row.get("folder") else None
        has_names = goal.needed or (goal.objective_is_optional and given)
        return goal.judge(
            Evaluation(OK, value, seconds=seconds, outputs=given if has_names else None, folder=folder)
        )


def _typed(sheet: Sheet, field: str) -> Any:
    number = sheet.number(field)
    return FLAG_WORDS.get(field.lower(), restore(field)) if number is None or math.isnan(number) else number


def _variable_value(sheet: Sheet, variable: Variable, field: str) -> Any:
    if restore(field) in variable.choices:
        return restore(field)
    value = _typed(sheet, field) if field else None
    return int(value) if variable.integer and isinstance(value, float) and value.is_integer() else value
