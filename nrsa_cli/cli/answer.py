"""The answer for each of the user's functions at the end of a run, beside that of the run's best trial."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from nrsa_cli.common import vocabulary
from nrsa_cli.common.summaries import with_error
from nrsa_cli.common.text import counted
from nrsa_cli.experiment.csv_files import (
    all_results,
    front_of,
    hypervolume_of,
    reference_points,
)
from nrsa_cli.experiment.plan import Experiment
from nrsa_cli.experiment.protocol import Unfinished
from nrsa_cli.problems.known_results import Priors
from nrsa_cli.problems.values import (
    OK,
    Evaluation,
    Observation,
    outputs_from_json,
)
from nrsa_cli.store.store import UNFINISHED, Store, TrialResult
from nrsa_cli.study.answer.observations import Observations
from nrsa_cli.study.answer.selectors import best_of
from nrsa_cli.study.answer.wording import console_lines
from nrsa_cli.study.cells import StudyCell, study_cells
from nrsa_cli.study.log.experiment_log import ExperimentLog, described_functions
from nrsa_cli.study.log.trial_results import is_whole_study, result_from_findings


class _FinishedTrial(NamedTuple):
    cell: StudyCell
    result: TrialResult


def best_points(experiment: Experiment, store: Store, unfinished: Unfinished) -> Iterator[str]:
    """Yields the whole study's answer, as in the report, and says if this run's trials have another."""
    log = ExperimentLog(store, experiment.name, described_functions(experiment))
    for call_filter in log.filters:
        cells = [cell for cell in study_cells(experiment.cells) if log.filter_of(cell) is call_filter]
        trials = [
            _FinishedTrial(cell, result)
            for cell in cells
            for result in all_results(store, cell, unfinished)
            if result.best_fitness is not None
        ]
        is_unfinished = any(result.status == UNFINISHED for _, result in trials)
        if len(trials) == 1 and (study := _from_its_row(log, *trials[0])):
            yield from console_lines(study, _name_of(trials[0]), is_unfinished)
        else:
            yield from _of_study(
                log.of_function(call_filter), _best_of(trials) if trials else None, is_unfinished
            )


def _from_its_row(log: ExperimentLog, cell: StudyCell, result: TrialResult) -> Observations | None:
    """Returns a study of only a trial's best call, if that is the whole answer, which spares a long log."""
    goal = cell.goal
    if goal.cases or goal.objective_is_optional or cell.function.known or result.findings:
        return None
    values = cell.space.recognised(json.loads(result.solution or "[]"))
    if values is None or not is_whole_study(log, cell, result):
        return None
    best = Observation(values, _evaluation(result))
    return replace(log.observations(log.filter_of(cell), [], Priors()), results=[best])


def _of_study(study: Observations, trial: _FinishedTrial | None, is_unfinished: bool) -> Iterator[str]:
    if study.findings.answer is None or not study.has_objective:
        yield from console_lines(study, "", is_unfinished)
    elif trial and _is_same_answer(
        trial.result, result_from_findings(0, study.findings, with_progress=False)
    ):
        yield from console_lines(study, _name_of(trial), is_unfinished)
    else:
        yield from console_lines(study, study.origin_of_answer, is_unfinished)
        words = f"This is the answer from all {counted(sum(map(len, study.points)), 'logged call')}"
        words += " and the known results" if study.priors.size else ""
        if trial is None:
            yield f"{words}. No trial of this run has found one by itself."
        else:
            yield f"{words}, as in the report. {_own_answer(trial)}"


def _name_of(trial: _FinishedTrial) -> str:
    unfinished = "unfinished " if trial.result.status == UNFINISHED else ""
    return f"{unfinished}trial {trial.result.trial} of {trial.cell.label}"


def _evaluation(result: TrialResult) -> Evaluation:
    return Evaluation(OK, result.best_fitness or 0.0, outputs=outputs_from_json(result.outputs))


def _is_same_answer(trial: TrialResult, whole: TrialResult) -> bool:
    def essence(result: TrialResult) -> tuple[object, ...]:
        front = [values for values, _ in front_of(result)]
        return result.best_fitness, json.loads(result.solution or "[]"), result.feasible, front

    return essence(trial) == essence(whole)


def _own_answer(trial: _FinishedTrial) -> str:
    cell, result = trial
    if result.front_size:
        found, file = f"a front of {counted(result.front_size, 'point')}", vocabulary.FRONT
    else:
        found = (
            with_error(result.best_fitness or 0.0, result.standard_error)
            if cell.goal.noisy
            else repr(result.best_fitness)
        )
        found += " at an infeasible point" if result.feasible is False else ""
        file = vocabulary.SOLUTIONS
    return f"The best single trial is {_name_of(trial)}, with {found}; see {file}."


def _best_of(candidates: list[_FinishedTrial]) -> _FinishedTrial:
    cell = candidates[0].cell
    if cell.goal.objectives and any(result.front_size for _, result in candidates):
        reference = reference_points(candidates)[cell.problem_name]
        return max(candidates, key=lambda one: hypervolume_of(cell.goal, one.result, reference))
    return candidates[best_of(cell.goal, [_evaluation(result) for _, result in candidates])]
