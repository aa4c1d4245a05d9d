"""Runs one trial. This is the only part of an experiment that needs the compiler; workers import it."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numba.core import event

from nrsa_cli.experiments.cells import Cell, TrialResult, failed_trial
from nrsa_cli.experiments.tracing import Tracer
from nrsa_cli.optimizers import archive_memory
from nrsa_cli.optimizers.compiled_driver import drive_compiled
from nrsa_cli.optimizers.outcome import STOPPED, Outcome
from nrsa_cli.optimizers.python_driver import Drive
from nrsa_cli.optimizers.registry import ALGORITHMS
from nrsa_cli.optimizers.search import new_state
from nrsa_cli.problems.calling import describe, load_callable
from nrsa_cli.problems.catalogue import Benchmark
from nrsa_cli.problems.formulas import as_callable, formula_on
from nrsa_cli.problems.objective import OK, Evaluation, Objective
from nrsa_cli.problems.ruler import decoder
from nrsa_cli.problems.space import Axes


class _CompileListener(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce, self._announced = announce, False

    def on_start(self, _: Any) -> None:
        if not self._announced:
            self._announced = True
            self._announce()

    def on_end(self, _: Any) -> None:
        """Only the start is worth a word."""


class TrialRunner:
    """`evaluate` gives the value of a user's objective; None from it ends the trial."""

    def __init__(self, evaluate: Callable[[Any], Evaluation | None], on_compile: Callable[[], None]) -> None:
        event.register("numba:compile", _CompileListener(on_compile))
        self._evaluate = evaluate
        self._prepared: Cell | None = None
        self._solve: Callable[..., Any] | None = None

    def run(self, cell: Cell, trial: int) -> TrialResult:
        try:
            if cell != self._prepared:
                self._prepare(cell)
            return self._run(cell, trial)
        except (Exception, SystemExit) as error:
            return failed_trial(trial, *describe(error))

    def _prepare(self, cell: Cell) -> None:
        """Imports and compiles, with a search of one call, so that no trial's time includes either."""
        self._prepared = None
        self._axes = Axes(cell.space, cell.params.get("d"))
        self._decode = decoder(self._axes)
        self._solve = None if cell.code is None else load_callable(cell.code)
        if cell.objective is None and cell.code is None:
            self._run(replace(cell, budget=1), 0)
        elif cell.code is None:
            Drive(self._axes, lambda _: 0.0, Outcome(1)).run(ALGORITHMS[cell.method], cell.params, 0, None)
        elif isinstance(cell.function, Benchmark):
            self._benchmark(cell, cell.function, 0)
        self._prepared = cell

    def _run(self, cell: Cell, trial: int) -> TrialResult:
        sign, seed = -1.0 if cell.maximize else 1.0, cell.trial_seed(trial)
        outcome = Outcome(cell.budget, math.nan if cell.target is None else sign * cell.target)
        function, optimum, logged, trace = cell.function, None, None, None
        objective: Callable[[Any], float]
        if isinstance(function, Objective):
            objective = logged = _LoggedObjective(self._evaluate, outcome, sign)
        else:
            objective, optimum = self._benchmark(cell, function, seed)
        started = time.perf_counter()
        if isinstance(function, Benchmark) and _runs_compiled(cell):
            algorithm = ALGORITHMS[cell.method]
            state = new_state(algorithm, self._axes, cell.params, seed, None)
            drive_compiled(
                state, formula_on(self._axes, function.number, seed, algorithm.non_revisiting), outcome
            )
        else:
            state, trace = self._drive_in_python(cell, objective, outcome, seed)
        seconds = time.perf_counter() - started + (logged.extra_seconds if logged else 0.0)
        if hasattr(state, "archive"):
            archive_memory.recycle(state.archive)
        if outcome.best_coordinates is None:
            return failed_trial(trial, "no evaluation gave a value")._replace(evaluations=outcome.evaluations)
        best = self._decode(outcome.best_coordinates)
        return TrialResult(
            trial,
            OK,
            best_fitness=sign * outcome.best,
            optimum=optimum,
            evaluations=outcome.evaluations,
            archive_size=outcome.archive_size,
            repeats=0 if outcome.archive_size else outcome.repeats,
            failures=logged.failures if logged else None,
            seconds=round(seconds, 6),
            stop=outcome.stop,
            solution=json.dumps(list(best.values()) if isinstance(best, dict) else best.tolist()),
            improvements=(np.array(outcome.improvements) * (1, sign)).astype("<f8").tobytes(),
            trace=trace,
        )

    def _benchmark(self, cell: Cell, function: Benchmark, seed: int) -> tuple[Any, float]:
        """The function as a Python callable, if one is needed, and its minimum."""
        if function.family == "bbob":
            import ioh

            problem = ioh.get_problem(function.number, cell.instance or 1, cell.dimension)
            return problem, problem.optimum.y
        objective = None if _runs_compiled(cell) else as_callable(function.number, cell.dimension, seed)
        return objective, function.minimum(cell.dimension)

    def _drive_in_python(
        self, cell: Cell, objective: Callable[[Any], float], outcome: Outcome, seed: int
    ) -> tuple[Any, str | None]:
        drive = Drive(self._axes, objective, outcome)
        tracer = Tracer(drive, cell.maximize) if cell.trace else None
        start = cell.objective.start if cell.objective else None
        if self._solve is None:
            drive.run(ALGORITHMS[cell.method], cell.params, seed, start)
        else:
            drive.run_function(self._solve, cell.params, seed, start)
        return drive.state, tracer.to_json() if tracer else None


def _runs_compiled(cell: Cell) -> bool:
    """An algorithm that may repeat itself on a grid runs from Python, where the repeats are counted."""
    if cell.family not in ("paper", "shifted") or cell.trace or cell.code or ALGORITHMS[cell.method].function:
        return False
    return ALGORITHMS[cell.method].non_revisiting or cell.params.get("d") is None


class _LoggedObjective:
    """A user's objective, reached through the parent and its log."""

    def __init__(self, evaluate: Callable[[Any], Evaluation | None], outcome: Outcome, sign: float) -> None:
        self._evaluate, self._outcome, self._sign = evaluate, outcome, sign
        self.failures = 0
        self.extra_seconds = 0.0  # a call counts for what it took when it was made, replayed or not

    def __call__(self, point: Any) -> float:
        started = time.perf_counter()
        evaluation = self._evaluate(point if isinstance(point, dict) else point.tolist())
        if evaluation is None:
            self._outcome.stop = STOPPED
            return math.nan
        self.extra_seconds += evaluation.seconds - (time.perf_counter() - started)
        self.failures += evaluation.status != OK
        return self._sign * evaluation.value
