"""Runs a compiled algorithm on a test function. Worker processes import this."""

import json
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from nrsa_cli.algorithms.archive import recycle_archive
from nrsa_cli.algorithms.compiled.uncompiled import Allowance
from nrsa_cli.algorithms.drivers.outcome import Outcome
from nrsa_cli.algorithms.drivers.stepwise import CompiledSearch, drive_plain, new_state
from nrsa_cli.algorithms.drivers.whole_run import COUNTED, FREE, UNCOUNTED, drive_compiled
from nrsa_cli.common.user_code import describe_error
from nrsa_cli.experiment.plan import BenchmarkCell
from nrsa_cli.problems import cec
from nrsa_cli.problems.coco import SUITES, CocoProblem
from nrsa_cli.problems.designs import DESIGNS
from nrsa_cli.problems.grid import decoder
from nrsa_cli.problems.paper_functions import as_callable, paper_function
from nrsa_cli.problems.values import OK
from nrsa_cli.store.store import TrialResult, failed_trial, packed_improvements


class BenchmarkTrials:
    """Runs the trials of one cell with a compiled algorithm. The first trial prepares for all of them."""

    def __init__(self, cell: BenchmarkCell) -> None:
        self.cell, self._is_prepared = cell, False

    def run(self, trial: int) -> TrialResult:
        try:
            if not self._is_prepared:
                Allowance.seconds = 0
                self.prepare()
                self._is_prepared = True
            return self.search(self.cell, trial)
        except (Exception, SystemExit) as error:
            return failed_trial(trial, *describe_error(error))

    def prepare(self) -> None:
        """Imports and compiles, with a search of one call, so that no trial's time includes either."""
        self.search(replace(self.cell, budget=1), 0)

    def search(self, cell: BenchmarkCell, trial: int) -> TrialResult:
        spec, benchmark = cell.search_spec(trial), cell.function
        function, optimum = (
            (None, benchmark.minimum(cell.dimension)) if cell.has_formula else python_function(cell, trial)
        )
        found, depth = Outcome(cell.budget, cell.target_loss(optimum)), None
        started = time.perf_counter()
        state = new_state(spec.algorithm, spec.axes, cell.params, spec.seed, None)
        if function is None:
            formula = paper_function(spec.axes, benchmark.number, spec.seed, spec.algorithm.has_archive)
            depth = drive_compiled(state, formula, found, _repeats_of(cell))
        else:
            drive_plain(CompiledSearch(state, spec.axes), function, found)
        seconds = time.perf_counter() - started
        if hasattr(state, "archive"):
            recycle_archive(state.archive)
        return TrialResult(
            trial,
            OK,
            best_fitness=found.best,
            optimum=optimum,
            evaluations=found.evaluations,
            archive_size=found.archive_size,
            repeats=0 if found.archive_size else found.repeats,
            seconds=round(seconds, 6),
            stop=found.stop,
            solution=json.dumps(decoder(spec.axes)(found.best_coordinates).tolist()),
            improvements=packed_improvements(found.improvements, 1.0),
            archive_depth=depth,
        )


def python_function(cell: BenchmarkCell, trial: int) -> tuple[Callable[..., Any], float | None]:
    """Returns the cell's function as a Python callable, and its minimum if that is known."""
    benchmark = cell.function
    if benchmark.family == "bbob":
        import ioh

        problem = ioh.get_problem(benchmark.number, cell.instance or 1, cell.dimension)
        return problem, problem.optimum.y
    if benchmark.family in cec.SUITES:
        values = cec.cec_function(benchmark.family, benchmark.number, cell.dimension)
        return lambda x: values([x.tolist()])[0], benchmark.optimum
    if benchmark.family in SUITES:
        return CocoProblem(benchmark.family, benchmark.number, cell.dimension, cell.instance or 1), None
    if benchmark.family == "design":
        return DESIGNS[benchmark.alias].evaluate, benchmark.optimum
    function = as_callable(benchmark.number, cell.dimension, cell.trial_seed(trial))
    return function, benchmark.minimum(cell.dimension)


def _repeats_of(cell: BenchmarkCell) -> int:
    if not cell.can_repeat:
        return UNCOUNTED
    return FREE if cell.algorithm.free_repeats else COUNTED
