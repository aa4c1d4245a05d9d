"""Carries out `nrsa try`, and shows the call: its command, its outputs with their lines, and its verdict."""

import math
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from nrsa_cli.cli.console import Console
from nrsa_cli.common.summaries import duration, mean_and_sd
from nrsa_cli.common.system import host
from nrsa_cli.common.text import counted, printable
from nrsa_cli.config.config_file import find_config, read_config
from nrsa_cli.config.expansion import expand
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.plan import Experiment
from nrsa_cli.experiment.run_status import LiveStatus
from nrsa_cli.experiment.runner import Runner, RunOptions
from nrsa_cli.problems.values import LAST_LEVEL, OK, Missing, is_curve
from nrsa_cli.simulator.function import Function
from nrsa_cli.simulator.output_lines import found_lines, nearest_lines
from nrsa_cli.simulator.work_folder import written_file
from nrsa_cli.study.cells import StudyCell, UnloggedCell, as_study, study_cells
from nrsa_cli.study.search.try_call import PointCaller, TriedCall, point_to_try
from nrsa_cli.study.studies import run_context
from nrsa_cli.workers.backend import BrokenCode


def try_config(config: str, given: dict[str, str], out: Path, repeat: int, fresh: bool) -> bool:
    """Carries out `nrsa try`, and returns whether every call gave a value."""
    experiment, console = expand(read_config(find_config(config))), Console(quiet=False)
    cells = [as_study(one, one.own) if isinstance(one, UnloggedCell) else one for one in experiment.cells]
    experiment = replace(experiment, cells=cells)
    values = point_to_try(_first_cell(experiment, config), given)
    with Runner(RunOptions(out, jobs=1), console, threading.Event()) as runner:
        (experiment,) = runner.prepare([experiment])
        cell = _first_cell(experiment, config)
        function, caller = (
            cell.function,
            PointCaller(run_context(experiment, runner, LiveStatus(out / experiment.name)), cell, values),
        )
        pairs = zip(cell.space.names, values, strict=True)
        _say([f"{function.name} at " + ", ".join(f"{n} = {x}" for n, x in pairs if x is not None)])
        made = []
        for case in function.every_case:
            try:
                made.append([caller.call(case, number, fresh or repeat > 1) for number in range(repeat)])
            except BrokenCode as error:
                _say([f"The function cannot be called: {error.fault.reason}", error.fault.detail])
                return False
            _say(_described(function, made[-1][0], out))
            _say(_spread(function, made[-1]))
    seconds = defaultdict[int, float](float)
    for first, *_ in made:
        seconds[first.job.case.level] += first.call.seconds
    _say([*_costs_of_levels(function, seconds), _time_needed(cell, seconds[LAST_LEVEL])])
    return all(tried.evaluation.status == OK for own in made for tried in own)


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        click.echo(printable(line))


def _first_cell(experiment: Experiment, config: str) -> StudyCell:
    for cell in study_cells(experiment.cells):
        if not cell.function.code.is_by_hand:
            cell.function.code.require_programs()
            return cell
    raise InputError(f"{config}: there is no function with 'python' or 'command' to try. Give such a config.")


def _described(function: Function, tried: TriedCall, out: Path) -> Iterator[str]:
    call, evaluation = tried.call, tried.evaluation
    case, level = tried.job.case.name, function.level_name(tried.job.case.level)
    conditions = []
    if case is not None:
        conditions.append(f"case {case}")
    if level is not None:
        conditions.append(f"level {level}")
    yield f"\nThe {', at the '.join(conditions)}:" if conditions else ""
    yield from (f"Command: {host.join_command(line)}" for line in tried.job.given.lines)
    if function.code.command:
        yield f"Work folder: {out / call.folder if call.folder else function.code.folder}"
    if tried.is_logged:
        yield "This call is read again from the log, and was not paid for. To make it anew, add --fresh."
    if call.folder:
        yield from _matched_files(function, out / call.folder)
    yield from _outputs(function, tried)
    if evaluation.status != OK:
        yield f"The call failed: {evaluation.reason}"
        yield from evaluation.detail.splitlines()[-15:]
        return
    if function.goal.residuals:
        yield f"Sum of squares: {evaluation.value!r}"
    for limit in function.goal.limits:
        margin = limit.margin(evaluation.outputs or {})
        yield f"Constraint {limit}: {'met' if margin >= 0 else 'violated'}, by {abs(margin):.4g}"


def _matched_files(function: Function, work: Path) -> Iterator[str]:
    for name in function.reader.files:
        if "*" in name and (path := written_file(work, name)):
            yield f"{name} is {path.relative_to(work).as_posix()}"


def _outputs(function: Function, tried: TriedCall) -> Iterator[str]:
    outputs, text, rules = tried.evaluation.outputs, tried.call.text or {}, function.reader.rules
    if outputs is None and tried.evaluation.status == OK:
        outputs = {"value": tried.evaluation.value}
    for name, value in (outputs or {}).items():
        rule = next((rule for rule in rules if rule.name == name), None)
        yield f"  {name} {_value(value)}"
        if name in dict(function.reader.formulas):
            yield f"      from the formula {dict(function.reader.formulas)[name]}"
        elif isinstance(value, Missing):
            yield from (f"      nearest: {line}" for line in (nearest_lines(rule, text) if rule else ()))
        elif name == function.goal.residuals and function.reader.fits:
            yield "      from the simulated values less the measured ones, over sigma"
        else:
            yield from (f"      {line}" for line in found_lines(rule, text))


def _value(value: Any) -> str:
    if isinstance(value, Missing):
        return f"is missing: {value.why}"
    if is_curve(value) and len(value):
        return f"is a curve of {counted(len(value), 'value')}, from {value[0]:g} to {value[-1]:g}"
    return f"= {value}"


def _spread(function: Function, made: list[TriedCall]) -> Iterator[str]:
    values = [tried.evaluation.value for tried in made if tried.evaluation.status == OK]
    if len(made) > len(values) and len(made) > 1:
        yield f"{len(made) - len(values)} of {len(made)} calls failed."
    if len(values) < 2:
        return
    yield f"Over {len(values)} calls, {function.goal.value_name} {_summary(values)}."
    outputs = [tried.evaluation.outputs or {} for tried in made if tried.evaluation.status == OK]
    varies = len(set(values)) > 1
    others = [
        *(one.name for one in function.goal.objectives[1:]),
        *(one.output for one in function.goal.limits),
    ]
    for name in dict.fromkeys(others):
        own = [float(one[name]) for one in outputs]
        varies |= len(set(own)) > 1
        yield f"{name} {_summary(own)}."
    for limit in function.goal.limits:
        met = sum(limit.margin(one) >= 0 for one in outputs)
        yield f"Constraint {limit}: met in {met} of {len(outputs)} calls."
    if varies and not function.goal.noisy:
        yield "The values differ. To search for the best mean, set 'noisy: true'."


def _summary(values: list[float]) -> str:
    mean, deviation = mean_and_sd(values)
    return (
        f"has a mean of {mean:.6g} and a standard deviation of {deviation:.3g}; its spread is from "
        f"{min(values):.6g} to {max(values):.6g}"
    )


def _costs_of_levels(function: Function, seconds: Mapping[int, float]) -> Iterator[str]:
    if not seconds[LAST_LEVEL]:
        return
    for place, level in enumerate(function.levels[:-1]):
        share = seconds[place] / seconds[LAST_LEVEL]
        yield (
            f"The level {level.name} took {duration(seconds[place])}, which is {share:.2g} of the last one's."
        )


def _time_needed(cell: StudyCell, seconds: float) -> str:
    cases = len(cell.goal.cases) or 1
    seconds_a_call = seconds / cases
    total = duration(seconds_a_call * math.ceil(cell.budget * cases / cell.calls_at_once))
    at_once = f", with {cell.calls_at_once} calls at once" if cell.calls_at_once > 1 else ""
    subject = "The last level" if cell.function.levels else "This"
    return (
        f"{subject} took {duration(seconds)}. The budget of {cell.budget:,} would "
        f"take about {total}{at_once}."
    )
