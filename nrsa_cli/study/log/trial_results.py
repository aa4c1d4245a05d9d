"""Turns a search's findings into a trial's row, also for a trial that was interrupted."""

import json
from collections.abc import Callable
from functools import cache
from typing import Any

from nrsa_cli.experiment.plan import Experiment
from nrsa_cli.problems.known_results import Priors
from nrsa_cli.problems.values import OK, Observation, Outputs, Values, is_curve, outputs_to_json
from nrsa_cli.problems.variables import as_json
from nrsa_cli.store.store import UNFINISHED, Store, TrialResult, packed_improvements
from nrsa_cli.study.answer.findings import Findings
from nrsa_cli.study.cells import StudyCell, study_cells
from nrsa_cli.study.log.call_filter import CallFilter, row_of
from nrsa_cli.study.log.call_rows import CallRow
from nrsa_cli.study.log.experiment_log import ExperimentLog, described_functions
from nrsa_cli.study.log.priors import begins_with, is_present
from nrsa_cli.study.log.searches import find_search, search_key

AsGiven = Callable[[Values], Values]


def result_from_findings(
    trial: int, findings: Findings, as_given: AsGiven = tuple, with_progress: bool = True
) -> TrialResult:
    """Returns a result with the fields that the findings determine. They must have an answer."""
    best, goal = findings.answer, findings.goal
    assert best is not None
    further = _further(findings, as_given)
    return TrialResult(
        trial,
        OK,
        best_fitness=best.evaluation.value,
        evaluations=findings.calls,
        failures=findings.failures,
        seconds=round(findings.seconds, 6),
        reason=findings.first_failure and findings.first_failure.reason,
        solution=json.dumps([as_json(value) for value in as_given(best.values)]),
        improvements=packed_improvements(findings.progress() if with_progress else [], goal.sign),
        feasible=best.feasible if goal.limits else None,
        outputs=outputs_to_json(best.evaluation.outputs),
        findings=json.dumps(further) if further else None,
    )


def _further(findings: Findings, as_given: AsGiven) -> dict[str, Any]:
    """Returns the front and the standard errors, where there are any. docs/files.md describes them."""
    further: dict[str, Any] = {}
    if findings.front is not None:
        further["front"] = [
            [
                list(map(as_json, as_given(point.values))),
                outputs_to_json(_scalars(point.evaluation.outputs)),
            ]
            for point in findings.front
        ]
    if uncertainty := findings.uncertainty():
        further |= uncertainty._asdict()
    if (answer := findings.answer) and answer.error is not None:
        further |= {"error": answer.error, "chance": answer.chance}
    return further


def _scalars(outputs: Outputs | None) -> Outputs:
    return {name: value for name, value in (outputs or {}).items() if not is_curve(value)}


def _begun_trials(store: Store, cell: StudyCell) -> set[int]:
    if cell.function.code.is_by_hand:
        return {0}
    searched = store.query("SELECT trial FROM searches WHERE key = ? AND superseded = 0", (search_key(cell),))
    called = store.query("SELECT DISTINCT trial FROM evaluations WHERE stream = ?", (cell.stream,))
    return {trial for (trial,) in searched + called if trial < cell.trials}


def _findings_so_far(
    log: ExperimentLog, call_filter: CallFilter, calls: list[Observation], cell: StudyCell, trial: int
) -> Findings:
    """Returns a trial's findings, from the calls that it began with and the calls that it has used."""
    function, search = call_filter.function, find_search(log.store, cell, trial)
    if function.code.is_by_hand:
        return log.observations(call_filter, calls, function.priors).findings
    warm_until, shared = search.warm_until if search else 0, set()
    if search is not None and function.deterministic:  # other trials may have paid for them
        sql = "SELECT point FROM steps JOIN evaluations ON evaluations.id = evaluation WHERE search = ?"
        shared = {point for (point,) in log.store.query(sql, [search.id])}

    def is_own(row: CallRow) -> bool:
        return cell.owns(row.stream, row.trial, trial) or row.point in shared

    begun_with = [one for one in calls if one.number <= warm_until and begins_with(cell, trial, row_of(one))]
    earlier = log.observations(call_filter, begun_with, Priors()).called
    own = [call for call in calls if call.number > warm_until and is_own(row_of(call))]
    return log.observations(call_filter, own, function.priors._replace(others=earlier)).findings


def unfinished_results(store: Store, experiment: Experiment) -> dict[str, list[TrialResult]]:
    """Returns the best so far of each trial that has begun and is not stored, by the cell's key."""
    results: dict[str, list[TrialResult]] = {cell.key: [] for cell in experiment.cells}
    log = ExperimentLog(store, experiment.name, described_functions(experiment))
    counted = cache(CallFilter.results)
    for cell in {cell.key: cell for cell in study_cells(experiment.cells)}.values():
        call_filter = log.filter_of(cell)
        for trial in sorted(_begun_trials(store, cell) - store.stored(cell)):
            findings = _findings_so_far(log, call_filter, counted(call_filter), cell, trial)
            if findings.best is not None:
                results[cell.key].append(result_from_findings(trial, findings)._replace(status=UNFINISHED))
    return results


def is_whole_study(log: ExperimentLog, cell: StudyCell, result: TrialResult) -> bool:
    """Whether a finished trial was told every call that could count. Its answer is then the study's.

    Comparing the calls' numbers avoids reading a long log a second time.
    """
    search = find_search(log.store, cell, result.trial)
    if search is None or search.warm_until or result.status != OK:
        return False
    told = {row for (row,) in log.store.query("SELECT evaluation FROM steps WHERE search = ?", [search.id])}
    return len(told) == result.evaluations and told == log.filter_of(cell).row_numbers()


def finished_trials(store: Store, cell: StudyCell) -> set[int]:
    """Returns the trials whose stored answer holds.

    It does not hold if `known` or the reading has changed since. Such a trial is replayed at no cost.
    """
    function, condition = cell.function, "status = 'ok'"
    if cell.goal.residuals:  # errors that were stored without `warnings` took no account of roughness
        condition += " AND (findings IS NULL OR instr(findings, '\"warnings\"'))"
    names = set(function.reader.names)
    finished = {
        trial
        for trial, reading, outputs in store.readings(cell, condition)
        if reading == cell.reading or (reading is None and names <= json.loads(outputs or "{}").keys())
    }
    if function.known is None:
        return finished
    searches = {trial: find_search(store, cell, trial) for trial in finished}
    return {trial for trial, search in searches.items() if search and is_present(search.known, function)}
