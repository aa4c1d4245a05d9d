"""Writes an experiment's CSV files from the store, one trial at a time."""

import json
from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import IO, Any

import numpy as np

from nrsa_cli.experiments import columns
from nrsa_cli.experiments.cells import Cell, Experiment, TrialResult
from nrsa_cli.experiments.evaluation_log import LOG_COLUMNS, logged_rows
from nrsa_cli.experiments.layout import Layout, line, variable_columns, variable_names
from nrsa_cli.experiments.store import Store
from nrsa_cli.optimizers.outcome import checkpoints
from nrsa_cli.optimizers.registry import ALGORITHMS
from nrsa_cli.problems.objective import OK
from nrsa_cli.summaries import mean_and_sd

_checkpoints = lru_cache(maxsize=64)(checkpoints)


class CsvFiles:
    """`open_file` gives the file of a name; `between_trials` may raise to abandon the work."""

    def __init__(self, experiment: Experiment, store: Store, open_file: Callable[[str], IO[str]]) -> None:
        self._experiment, self._store, self._open = experiment, store, open_file
        self._layout = layout = Layout(experiment)
        states = store.states(experiment.cells)
        # Zero repeats are worth a column only beside an algorithm that can repeat.
        has_repeats = any(
            state.with_repeats and (cell.code or not ALGORITHMS[cell.method].non_revisiting)
            for cell, state in zip(experiment.cells, states, strict=True)
        )
        optional = {"error": layout.has_error, "repeat_share": has_repeats, "failures": layout.has_objective}
        self._measures = [name for name in columns.MEASURES if optional.get(name, True)]
        self._notes = ["stop"] * layout.may_stop_early + ["reason"] * (
            layout.has_objective or any(state.failed for state in states)
        )
        self._files: dict[str, IO[str]] = {}

    def write(self, between_trials: Callable[[], None]) -> None:
        layout, cells = self._layout, self._experiment.cells
        self._begin(columns.TRIALS, ["seed", "status", *self._measures, *self._notes])
        self._begin(columns.SOLUTIONS, ["best_fitness"], layout.variables)
        self._begin(columns.CONVERGENCE, ["evaluations", "best_fitness", *["error"] * layout.has_error])
        if any(cell.trace for cell in cells):
            self._begin(columns.TRACE, ["evaluations", "value", "spread"], layout.variables)
            self._begin(columns.BOXES, ["closed", "low_1", "low_2", "high_1", "high_2"])
        pools: dict[str, _Pool] = defaultdict(_Pool)
        for cell in cells:
            keys, names = layout.key_values(cell), variable_names(cell)
            pool = pools[line(value for key, value in keys.items() if key != "instance")]
            prefix, positions = line(keys.values()), {name: i for i, name in enumerate(names)}
            places = [positions.get(name) for name in layout.variables]
            between_trials()
            for result in self._store.results(cell):
                between_trials()
                measures = self._measures_of(result)
                pool.add(result, measures)
                self._write_trial(f"{prefix},{result.trial}", cell, result, measures, places)
        self._write_summary(pools)
        if layout.has_objective:
            write_log(self._open(columns.EVALUATIONS), self._store, self._experiment.name, between_trials)

    def _begin(self, name: str, own: list[str], variables: Iterable[str] = ()) -> None:
        header = [*self._layout.keys, "trial", *own]
        self._files[name] = self._open(name)
        self._files[name].write(line([*header, *variable_columns(variables, header)]) + "\n")

    def _measures_of(self, result: TrialResult) -> list[Any]:
        share = None if result.repeats is None else round(result.repeats / (result.evaluations or 1), 12)
        return [share if name == "repeat_share" else getattr(result, name) for name in self._measures]

    def _write_trial(
        self, prefix: str, cell: Cell, result: TrialResult, measures: list[Any], places: list[int | None]
    ) -> None:
        def put(name: str, values: Iterable[Any]) -> None:
            self._files[name].write(f"{prefix},{line(values)}\n")

        def spread_out(point: list[Any]) -> list[Any]:
            return [None if place is None else point[place] for place in places]

        notes = [getattr(result, name) for name in self._notes]
        put(columns.TRIALS, [cell.trial_seed(result.trial), result.status, *measures, *notes])
        if result.status != OK:
            return
        put(columns.SOLUTIONS, [result.best_fitness, *spread_out(json.loads(result.solution or "[]"))])
        self._files[columns.CONVERGENCE].write(self._convergence(prefix, cell, result))
        if result.trace:
            trace = json.loads(result.trace)
            for count, (value, spread, *point) in enumerate(trace["points"], 1):
                put(columns.TRACE, [count, value, spread, *spread_out(point)])
            for box in trace["boxes"]:
                put(columns.BOXES, box)

    def _convergence(self, prefix: str, cell: Cell, result: TrialResult) -> str:
        """A row at each checkpoint, and for BBOB and users' objectives at each improvement too."""
        counts, values = np.frombuffer(result.improvements or b"", "<f8").reshape(-1, 2).T.tolist()
        marks = _checkpoints(result.evaluations or 0)
        if cell.family in ("bbob", "user"):
            marks = sorted({*marks, *map(int, counts)})
        texts = [repr(value) for value in values]
        if self._layout.has_error:
            errors = ["" if result.optimum is None else repr(value - result.optimum) for value in values]
            texts = [f"{text},{error}" for text, error in zip(texts, errors, strict=True)]
        return "".join(
            f"{prefix},{m},{texts[bisect_right(counts, m) - 1]}\n" for m in marks if m >= counts[0]
        )

    def _write_summary(self, pools: dict[str, "_Pool"]) -> None:
        file, keys = self._open(columns.SUMMARY), [key for key in self._layout.keys if key != "instance"]
        statistics = [f"{name}_{statistic}" for name in self._measures for statistic in ("mean", "sd")]
        file.write(line([*keys, "trials", "failed", *statistics]) + "\n")
        for prefix, pool in pools.items():
            numbers = [number for i in range(len(self._measures)) for number in mean_and_sd(pool.values[i])]
            file.write(f"{prefix},{line([pool.finished, pool.failed, *numbers])}\n")


class _Pool:
    """The trials behind one row of the summary: one cell, or one for each instance."""

    def __init__(self) -> None:
        self.finished = self.failed = 0
        self.values: dict[int, array[float]] = defaultdict(lambda: array("d"))

    def add(self, result: TrialResult, measures: list[Any]) -> None:
        if result.status != OK:
            self.failed += 1
            return
        self.finished += 1
        for i, value in enumerate(measures):
            if value is not None:
                self.values[i].append(value)


def write_log(
    file: IO[str],
    store: Store,
    experiment: str,
    between_rows: Callable[[], None] = lambda: None,
) -> None:
    variables: dict[str, Any] = {}
    for row in logged_rows(store, experiment):
        between_rows()
        variables |= row[-1]
    file.write(line([*LOG_COLUMNS, *variable_columns(variables, LOG_COLUMNS)]) + "\n")
    for *fields, point in logged_rows(store, experiment):
        between_rows()
        file.write(line([*fields, *map(point.get, variables)]) + "\n")
