"""Runs the trials of a cell whose calls are not logged. Worker processes import this."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from numba.core.event import install_timer

from nrsa_cli.algorithms.archive import recycle_archive
from nrsa_cli.algorithms.compiled.uncompiled import Allowance
from nrsa_cli.algorithms.drivers.outcome import Outcome
from nrsa_cli.algorithms.drivers.searcher import SearchSpec
from nrsa_cli.algorithms.drivers.stepwise import CompiledSearch, drive_plain, new_state
from nrsa_cli.algorithms.drivers.whole_run import COUNTED, FREE, UNCOUNTED, drive_compiled
from nrsa_cli.algorithms.registry import STEPS
from nrsa_cli.common.code_loading import LateImports, describe_error, load_callable
from nrsa_cli.experiment.plan import BenchmarkCell
from nrsa_cli.problems.grid import decoder
from nrsa_cli.problems.loaded import LoadedFunction, load_benchmark
from nrsa_cli.problems.paper_functions import paper_function
from nrsa_cli.problems.values import OK
from nrsa_cli.store.store import TrialResult, failed_trial, packed_improvements


class Stopwatch:
    """Times a search without its compiling, which a user's code may start at any call."""

    seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        started = time.perf_counter()
        compiling: list[float] = []
        with install_timer("numba:compiler_lock", compiling.append):
            yield
        self.seconds = round(time.perf_counter() - started - sum(compiling), 6)


class BenchmarkTrials:
    """Runs the trials of one cell through a driver. The first trial prepares for all of them."""

    def __init__(self, cell: BenchmarkCell) -> None:
        self.cell, self._is_prepared = cell, False
        self.own_solve: Callable[..., object] | None = None  # a user's algorithm
        self._late_imports = LateImports(cell.codes) if cell.watches_imports else None

    def run(self, trial: int) -> TrialResult:
        try:
            if not self._is_prepared:
                Allowance.seconds = 0
                self.own_solve = load_callable(self.cell.code) if self.cell.code else None
                self.prepare()
                self._is_prepared = True
            if self._late_imports is None:
                return self.search(self.cell, trial)
            self._late_imports.as_text()  # edited code fails at once, and not after its search
            return self.search(self.cell, trial)._replace(reading=self._late_imports.as_text())
        except (Exception, SystemExit) as error:
            return failed_trial(trial, *describe_error(error))

    def prepare(self) -> None:
        """Imports and compiles, with a search of one call, so that no trial's time includes either."""
        if self.own_solve is None:
            self.search(replace(self.cell, budget=1), 0)

    def load_function(self, trial: int) -> LoadedFunction:
        cell = self.cell
        return load_benchmark(cell.function, cell.dimension, cell.instance or 1, cell.trial_seed(trial))

    def search(self, cell: BenchmarkCell, trial: int) -> TrialResult:
        spec, stopwatch, depth = cell.search_spec(trial), Stopwatch(), None
        is_compiled = cell.has_formula and spec.algorithm.form == STEPS
        function = None if is_compiled else self.load_function(trial)
        optimum = cell.function.minimum(cell.dimension) if function is None else function.optimum
        found = Outcome(cell.budget, cell.target_loss(optimum))
        if function is None or spec.algorithm.form == STEPS:
            with stopwatch.running():
                depth = _run_steps(cell, spec, function, found)
        else:
            from nrsa_cli.algorithms.drivers.direct import drive_solve
            from nrsa_cli.algorithms.drivers.solve import library_solve

            solve = self.own_solve or library_solve(spec.algorithm)
            with stopwatch.running():
                drive_solve(solve, spec, function, found)
        if (best := found.best_coordinates) is None:
            return failed_trial(trial, "no evaluation gave a value")._replace(evaluations=found.evaluations)
        return TrialResult(
            trial,
            OK,
            best_fitness=cell.goal.sign * found.best,
            optimum=optimum,
            evaluations=found.evaluations,
            archive_size=found.archive_size,
            repeats=0 if found.archive_size else found.repeats,
            seconds=stopwatch.seconds,
            stop=found.stop,
            solution=json.dumps(
                (decoder(spec.axes)(best) if spec.algorithm.form == STEPS else best).tolist()
            ),
            improvements=packed_improvements(found.improvements, cell.goal.sign),
            archive_depth=depth,
        )


def _run_steps(
    cell: BenchmarkCell, spec: SearchSpec, function: LoadedFunction | None, found: Outcome
) -> float | None:
    """Runs a compiled algorithm. Without `function` it runs on the formula, and gives the archive's depth."""
    state, depth = new_state(spec.algorithm, spec.axes, cell.params, spec.seed, None), None
    if function is None:
        formula = paper_function(spec.axes, cell.function.number, spec.seed, spec.algorithm.has_archive)
        depth = drive_compiled(state, formula, found, _repeats_of(cell))
    else:
        drive_plain(CompiledSearch(state, spec.axes), function.at, found)
    if hasattr(state, "archive"):
        recycle_archive(state.archive)
    return depth


def _repeats_of(cell: BenchmarkCell) -> int:
    if not cell.can_repeat:
        return UNCOUNTED
    return FREE if cell.algorithm.free_repeats else COUNTED
