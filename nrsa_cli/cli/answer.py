"""The answer for each of the user's functions, in words."""

import json
import math
from collections.abc import Iterator
from typing import NamedTuple

from nrsa_cli.common import vocabulary
from nrsa_cli.common.summaries import correlated_with, with_error
from nrsa_cli.common.text import counted
from nrsa_cli.experiment.csv_files import (
    all_results,
    front_losses,
    front_of,
    hypervolume_of,
    parameter_rows,
    reference_points,
)
from nrsa_cli.experiment.plan import Experiment
from nrsa_cli.experiment.protocol import Unfinished
from nrsa_cli.problems.goal import Objective
from nrsa_cli.problems.values import (
    OK,
    Evaluation,
    Missing,
    Observation,
    Outputs,
    is_curve,
    outputs_from_json,
)
from nrsa_cli.store.store import UNFINISHED, Store, TrialResult
from nrsa_cli.study.answer.observations import Observations, origin_of
from nrsa_cli.study.answer.selectors import best_of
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
        if call_filter.function.goal.objective_is_optional and not log.of_function(call_filter).has_objective:
            yield _without_objective(call_filter.function.name)
        elif len(trials) == 1 and is_whole_study(store, *trials[0]):
            yield from _described(*trials[0], _name_of(trials[0]))
        elif (study := log.of_function(call_filter)).findings.answer is not None:
            yield from _of_study(study, cells[0], _best_of(trials) if trials else None)


def _without_objective(name: str) -> str:
    return (
        f"The study of '{name}' has no objective, so a best fitness is merely that of one output. "
        "'nrsa report' says which variables matter, and 'nrsa predict' gives the outputs at any point."
    )


def _of_study(study: Observations, cell: StudyCell, trial: _FinishedTrial | None) -> Iterator[str]:
    whole = result_from_findings(0, study.findings, with_progress=False)
    if trial is not None and _is_same_answer(trial.result, whole):
        yield from _described(cell, whole._replace(status=trial.result.status), _name_of(trial))
        return
    is_unfinished = trial is not None and trial.result.status == UNFINISHED
    yield from _described(cell, whole._replace(status=UNFINISHED if is_unfinished else OK), _origin(study))
    words = f"This is the answer from all {counted(sum(map(len, study.points)), 'logged call')}"
    words += " and the known results" if study.priors.size else ""
    if trial is None:
        yield f"{words}. No trial of this run has one of its own."
    else:
        yield f"{words}, as in the report. {_own_answer(trial)}"


def _name_of(trial: _FinishedTrial) -> str:
    unfinished = ", unfinished" if trial.result.status == UNFINISHED else ""
    return f"{trial.cell.label}, trial {trial.result.trial}{unfinished}"


def _origin(study: Observations) -> str:
    answer = study.findings.answer
    assert answer is not None
    if answer.error is not None or study.findings.front:
        return "all trials together"
    called = (one for one in study.called if one.evaluation is answer.evaluation)
    return origin_of(next(called, Observation(answer.values, answer.evaluation)))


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
        found = _value(cell, result) + (" at an infeasible point" if result.feasible is False else "")
        file = vocabulary.SOLUTIONS
    return f"By itself, the best trial ({_name_of(trial)}) has {found}, which {file} holds."


def _best_of(candidates: list[_FinishedTrial]) -> _FinishedTrial:
    cell = candidates[0].cell
    if cell.goal.objectives and any(result.front_size for _, result in candidates):
        reference = reference_points(candidates)[cell.problem_name]
        return max(candidates, key=lambda one: hypervolume_of(cell.goal, one.result, reference))
    results = [result for _, result in candidates]
    answers = [
        Evaluation(OK, one.best_fitness or 0.0, outputs=outputs_from_json(one.outputs)) for one in results
    ]
    return candidates[best_of(cell.goal, answers)]


def _described(cell: StudyCell, result: TrialResult, origin: str) -> Iterator[str]:
    name, outputs = cell.function.name, outputs_from_json(result.outputs) or {}
    so_far = " so far" if result.status == UNFINISHED else ""
    if result.feasible is False:
        violations = cell.goal.violations(outputs)
        yield f"No feasible point of {name} was found. The nearest ({origin}) violates {violations}, at"
    elif cell.goal.objectives and math.isnan(result.standard_error or 0.0):
        yield f"There are too few draws to estimate the front of {name} ({origin}). The first was at"
        yield from _variables(cell, result)
        return
    elif cell.goal.objectives:
        means = "the estimated means of " if cell.goal.noisy else ""
        size = counted(result.front_size or 0, "point")
        yield f"The front of {means}{name}{so_far} has {size} ({origin}). Its ends:"
        yield from _ends(cell, result)
        yield "Its most balanced point is"
    else:
        yield f"Best {name}{so_far}: {_value(cell, result)} ({origin}), at"
    yield from _variables(cell, result)
    shown = {name: value for name, value in outputs.items() if not is_curve(value)}
    if shown:
        yield "with the estimated outputs" if cell.goal.noisy else "with the outputs"
    for output, value in shown.items():
        limits = ", ".join(str(limit) for limit in cell.goal.limits if limit.output == output)
        text = "missing" if isinstance(value, Missing) else _short(value, 6 if cell.goal.noisy else 15)
        yield f"  {output} = {text}" + (f"  ({limits})" if limits else "")
    yield from result.found("warnings") or ()
    if result.feasible_chance is not None:
        yield f"The chance that the means keep the constraints there is {result.feasible_chance:.0%}."


def _short(value: object, digits: int) -> object:
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def _value(cell: StudyCell, result: TrialResult) -> str:
    if result.standard_error is not None and math.isnan(result.standard_error):
        return f"too few draws to tell; the first gave {result.best_fitness!r}"
    if cell.goal.noisy:
        return f"an estimated mean of {with_error(result.best_fitness or 0.0, result.standard_error)}"
    if cell.goal.residuals:
        return f"a sum of squares of {result.best_fitness!r}"
    return repr(result.best_fitness)


def _variables(cell: StudyCell, result: TrialResult) -> Iterator[str]:
    if cell.goal.residuals:
        for name, value, error, note, correlations in parameter_rows(cell, result):
            remark = f"no error: {note}" if note else correlated_with(name, correlations)
            text = with_error(value, error) if error else value
            yield f"  {name} = {text}  ({remark})" if remark else f"  {name} = {text}"
        return
    for variable, value in zip(cell.space.variables, json.loads(result.solution or "[]"), strict=True):
        yield f"  {variable.name} " + ("is inactive" if value is None and variable.when else f"= {value}")


def _objective(objective: Objective, outputs: Outputs, is_estimate: bool) -> object:
    value = outputs[objective.name]
    return with_error(value, outputs[objective.error_name]) if is_estimate else _short(value, 6)


def _ends(cell: StudyCell, result: TrialResult) -> Iterator[str]:
    front, objectives = front_of(result), cell.goal.objectives
    for objective, row in zip(objectives, front_losses(cell.goal, front).argmin(axis=0), strict=True):
        values, outputs = front[row]
        scores = ", ".join(f"{one.name} = {_objective(one, outputs, cell.goal.noisy)}" for one in objectives)
        point = ", ".join(
            f"{name} = {_short(x, 6)}" for name, x in zip(cell.space.names, values, strict=True)
        )
        yield f"  {'greatest' if objective.maximize else 'least'} {objective.name}: {scores}, at {point}"
