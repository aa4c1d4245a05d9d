"""Writes an experiment's CSV files from the store, one trial at a time.

`CsvFiles._write_trial` writes a trial's row of trials.csv, and its rows in the other files. columns.py
decides which columns there are.
"""

import heapq
import json
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import IO, Any

import numpy as np

from nrsa_cli.common import vocabulary
from nrsa_cli.common.summaries import checkpoints, mean_and_sd
from nrsa_cli.experiment.columns import Columns, csv_line, output_fields, variable_names
from nrsa_cli.experiment.plan import Cell, Experiment
from nrsa_cli.experiment.protocol import Unfinished
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.pareto import hypervolume, reference_point
from nrsa_cli.problems.values import FAILED, OK, Outputs, outputs_from_json
from nrsa_cli.store.store import UNFINISHED, Store, TrialResult

_checkpoints = lru_cache(maxsize=64)(checkpoints)


def all_results(store: Store, cell: Cell, unfinished: Unfinished) -> Iterator[TrialResult]:
    results = heapq.merge(store.results(cell), unfinished.get(cell.key, []), key=lambda result: result.trial)
    return results if cell.optimum is None else (result._replace(optimum=cell.optimum) for result in results)


def _error(cell: Cell, value: float, optimum: float) -> float:
    return optimum - value if cell.goal.maximize else value - optimum


class CsvFiles:
    """`open_file` opens a file by name. The `between_trials` of `write` may raise to abandon the work."""

    def __init__(
        self,
        experiment: Experiment,
        store: Store,
        unfinished: Unfinished,
        open_file: Callable[[str], IO[str]],
    ) -> None:
        self._experiment, self._store, self._unfinished, self._open = experiment, store, unfinished, open_file
        self._columns = columns = Columns(experiment)
        states = store.states(experiment.cells)
        # A count of repeats gets a column only if some algorithm can repeat a point.
        has_repeats = any(
            state.with_repeats and not cell.algorithm.non_revisiting
            for cell, state in zip(experiment.cells, states, strict=True)
        )
        optional = {
            "error": columns.has_error,
            "repeat_share": has_repeats,
            "failures": columns.has_objective,
            "archive_depth": experiment.paper_table == "III",
            "standard_error": columns.has_noise,
            "feasible_chance": columns.has_noise and columns.has_limits,
            "front_size": columns.has_fronts,
            "hypervolume": columns.has_fronts,
        }
        self._measures = [name for name in vocabulary.MEASURES if optional.get(name, True)]
        has_reasons = columns.has_objective or any(state.failed for state in states)
        self._notes = _chosen(stop=columns.may_stop_early, reason=has_reasons, feasible=columns.has_limits)
        self._marks = _chosen(status=any(unfinished.values()), feasible=columns.has_limits)
        self._outputs = self._output_names()
        self.references = reference_points(
            (cell, result)
            for cell in experiment.cells
            if cell.goal.objectives
            for result in all_results(store, cell, unfinished)
        )
        self._files: dict[str, IO[str]] = {}

    def _output_names(self) -> list[str]:
        names: dict[str, Any] = {}
        for cell in self._experiment.cells:
            if cell.family == "user":
                for result in all_results(self._store, cell, self._unfinished):
                    names |= json.loads(result.outputs or "{}")
            names |= dict.fromkeys(cell.goal.needed)
        return list(names)

    def write(self, between_trials: Callable[[], None]) -> None:
        columns, cells = self._columns, self._experiment.cells
        self._begin(vocabulary.TRIALS, ["seed", "status", *self._measures, *self._notes])
        self._begin(vocabulary.SOLUTIONS, [*self._marks, "best_fitness"], columns.variables, self._outputs)
        self._begin(
            vocabulary.CONVERGENCE, ["evaluations", "best_fitness", *_chosen(error=columns.has_error)]
        )
        if any(cell.trace for cell in cells):
            self._begin(vocabulary.TRACE, ["evaluations", "value", "spread"], columns.variables)
            self._begin(vocabulary.BOXES, ["closed", "low_1", "low_2", "high_1", "high_2"])
        if columns.has_fronts:
            self._begin(vocabulary.FRONT, [], columns.variables, self._outputs)
        if columns.has_fits:
            correlations = [f"correlation_{name}" for name in columns.variables]
            self._begin(vocabulary.PARAMETERS, ["variable", "value", "standard_error", "note", *correlations])
        pools: dict[str, _Pool] = defaultdict(_Pool)
        for cell in cells:
            keys = columns.key_values(cell)
            pool = pools[csv_line(value for key, value in keys.items() if key != "instance")]
            prefix, names = csv_line(keys.values()), variable_names(cell)
            between_trials()
            for result in all_results(self._store, cell, self._unfinished):
                between_trials()
                measures = self._measures_of(cell, result)
                pool.add(result, measures)
                self._write_trial(f"{prefix},{result.trial}", cell, result, measures.values(), names)
        self._write_summary(pools)

    def _begin(
        self, name: str, own: list[str], variables: Iterable[str] = (), outputs: Iterable[str] = ()
    ) -> None:
        self._files[name] = self._open(name)
        headings = vocabulary.headings([*self._columns.keys, "trial", *own], variables, outputs)
        self._files[name].write(csv_line(headings) + "\n")

    def _measures_of(self, cell: Cell, result: TrialResult) -> dict[str, Any]:
        measures = {name: getattr(result, name, None) for name in self._measures}
        if measures.get("error") is not None:
            measures["error"] = _error(cell, result.best_fitness or 0.0, result.optimum or 0.0)
        if result.findings and cell.goal.objectives:
            reference = self.references[cell.problem_name]
            measures["hypervolume"] = hypervolume_of(cell.goal, result, reference)
        return measures

    def _write_trial(
        self, prefix: str, cell: Cell, result: TrialResult, measures: Iterable[object], names: list[str]
    ) -> None:
        def put(name: str, values: Iterable[object]) -> None:
            self._files[name].write(f"{prefix},{csv_line(values)}\n")

        def under_headings(values: list[Any]) -> Iterable[object]:
            return map(dict(zip(names, values, strict=True)).get, self._columns.variables)

        notes = [getattr(result, name) for name in self._notes]
        put(vocabulary.TRIALS, [cell.trial_seed(result.trial), result.status, *measures, *notes])
        if result.status == FAILED:
            return
        marks = [getattr(result, name) for name in self._marks]
        point = under_headings(json.loads(result.solution or "[]"))
        outputs = output_fields(outputs_from_json(result.outputs), self._outputs)
        put(vocabulary.SOLUTIONS, [*marks, result.best_fitness, *point, *outputs])
        self._files[vocabulary.CONVERGENCE].write(self._convergence(prefix, cell, result))
        for values, found in front_of(result):
            put(vocabulary.FRONT, [*under_headings(values), *output_fields(found, self._outputs)])
        if cell.goal.residuals:
            for *fields, correlations in parameter_rows(cell, result):
                put(vocabulary.PARAMETERS, [*fields, *map(correlations.get, self._columns.variables)])
        if result.trace:
            trace = json.loads(result.trace)
            for count, (value, spread, *values) in enumerate(trace["points"], 1):
                put(vocabulary.TRACE, [count, value, spread, *under_headings(values)])
            for box in trace["boxes"]:
                put(vocabulary.BOXES, box)

    def _convergence(self, prefix: str, cell: Cell, result: TrialResult) -> str:
        """Returns a row for each checkpoint and, except on the paper's functions, for each improvement."""
        counts, values = np.frombuffer(result.improvements or b"", "<f8").reshape(-1, 2).T
        marks = _checkpoints(max(result.evaluations or 0, 1))
        if cell.family not in ("paper", "shifted", "offgrid"):
            marks = sorted({*marks, *map(int, counts)})
        rows = []
        for mark, found in zip(marks, np.searchsorted(counts, marks, "right").tolist(), strict=True):
            if not found:
                continue
            value = float(values[found - 1])
            error = "" if result.optimum is None else repr(_error(cell, value, result.optimum))
            rows.append(
                f"{prefix},{mark},{value!r},{error}\n"
                if self._columns.has_error
                else f"{prefix},{mark},{value!r}\n"
            )
        return "".join(rows)

    def _write_summary(self, pools: dict[str, _Pool]) -> None:
        file, keys = self._open(vocabulary.SUMMARY), [key for key in self._columns.keys if key != "instance"]
        counts = ["trials", "failed", *_chosen(feasible=self._columns.has_limits)]
        statistics = [f"{name}_{statistic}" for name in self._measures for statistic in ("mean", "sd")]
        file.write(csv_line([*keys, *counts, *statistics]) + "\n")
        for prefix, pool in pools.items():
            numbers = [number for name in self._measures for number in mean_and_sd(pool.values[name])]
            file.write(f"{prefix},{csv_line([*(getattr(pool, name) for name in counts), *numbers])}\n")


def _chosen(**wanted: bool) -> list[str]:
    return [name for name, is_wanted in wanted.items() if is_wanted]


class _Pool:
    """The trials behind one row of the summary: one cell, or one for each instance."""

    def __init__(self) -> None:
        self.trials = self.failed = self.feasible = 0
        self.values: dict[str, array[float]] = defaultdict(lambda: array("d"))

    def add(self, result: TrialResult, measures: dict[str, Any]) -> None:
        if result.status != OK:
            self.failed += result.status != UNFINISHED
            return
        self.trials += 1
        self.feasible += result.feasible is not False
        for name, value in measures.items():
            is_void = result.feasible is False and name in ("best_fitness", "error")
            if value is not None and not is_void:
                self.values[name].append(value)


# Makes the rows of front.csv and parameters.csv: the Pareto front, and a fit's parameters.


def front_of(result: TrialResult) -> list[tuple[list[Any], Outputs]]:
    return [(values, outputs_from_json(outputs) or {}) for values, outputs in result.found("front") or ()]


def front_losses(goal: Goal, front: Iterable[tuple[Any, Outputs]]) -> Any:
    losses = [[one.sign * outputs[one.name] for one in goal.objectives] for _, outputs in front]
    return np.array(losses, float).reshape(-1, len(goal.objectives))


def reference_points(results: Iterable[tuple[Cell, TrialResult]]) -> dict[str, dict[str, float]]:
    """Returns one reference point for each function, so that its trials' hypervolumes can be compared."""
    losses: dict[str, list[Any]] = {}
    goals = {}
    for cell, result in results:
        goals[cell.problem_name] = cell.goal
        losses.setdefault(cell.problem_name, []).append(front_losses(cell.goal, front_of(result)))
    corners = {name: reference_point(np.concatenate(parts)).tolist() for name, parts in losses.items()}
    return {
        name: {one.name: one.sign * loss for one, loss in zip(goals[name].objectives, corner, strict=True)}
        for name, corner in corners.items()
    }


def hypervolume_of(goal: Goal, result: TrialResult, reference: dict[str, float]) -> float:
    return hypervolume(front_losses(goal, front_of(result)), front_losses(goal, [(None, reference)])[0])


def parameter_rows(cell: Cell, result: TrialResult) -> Iterator[list[Any]]:
    """Yields each variable's name, value, standard error, why it has none, and correlations."""
    values, errors, notes = json.loads(result.solution or "[]"), result.found("errors"), result.found("notes")
    for place, name in enumerate(cell.space.names):
        correlations = dict(zip(cell.space.names, result.found("correlations")[place], strict=True))
        yield [name, values[place], errors[place], notes[place], correlations]
