"""Runs the trials that log no calls, and yet need the study's half.

These are trials on a test function whose options need the search loop, and all those on a user's function
with `log: false`. Each runs wholly inside a worker process.
"""

import math
import threading
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

from nrsa_cli.algorithms.drivers.searcher import build_searcher
from nrsa_cli.algorithms.drivers.solve import StopSearch
from nrsa_cli.common import limits
from nrsa_cli.common.code_loading import describe_error, load_callable
from nrsa_cli.common.user_code import UserCode
from nrsa_cli.errors import caution
from nrsa_cli.experiment.benchmark_trials import BenchmarkTrials, Stopwatch
from nrsa_cli.experiment.plan import BenchmarkCell
from nrsa_cli.problems.call import Call, CallInput
from nrsa_cli.problems.loaded import LoadedFunction
from nrsa_cli.problems.space import Array
from nrsa_cli.problems.values import OK, Evaluation, failure, from_returned
from nrsa_cli.simulator.function import Function
from nrsa_cli.store.store import TrialResult, failed_trial
from nrsa_cli.study.cells import StudyCell, UnloggedCell, as_study
from nrsa_cli.study.search.in_flight import CallsInFlight, SharedState
from nrsa_cli.study.search.loop import SearchLoop


class LoopedTrials(BenchmarkTrials):
    def search(self, cell: BenchmarkCell, trial: int) -> TrialResult:
        loaded, name = self.load_function(trial), cell.function.name
        code = UserCode(Path(), name, (), ())
        function = Function(name, code, cell.space, cell.goal, max_failures=limits.BUDGET)

        def evaluate(given: CallInput) -> Call:
            point = given.point
            returned = loaded.at(**point) if isinstance(point, dict) else loaded.at(np.array(point))
            return Call.of(from_returned(returned))

        result, _ = _search_in_loop(as_study(cell, function), trial, evaluate, self.own_solve, loaded.optimum)
        return result._replace(failures=None)


class UnloggedTrials(BenchmarkTrials):
    """Trials on a user's function. As with a log, a call that raises has failed, and the search goes on."""

    cell: UnloggedCell

    def prepare(self) -> None:
        """Only imports, since the user's function must get no call beyond the budget."""
        cell = self.cell
        if self.own_solve is None:
            import_module(f"nrsa_cli.algorithms.{cell.algorithm.module}")
        if cell.needs_loop:
            self._evaluator = cell.own.call_spec.evaluator(lambda step: None)
        else:
            self._callable = load_callable(cell.own.code)

    def load_function(self, trial: int) -> LoadedFunction:
        return LoadedFunction(self._calls.loss, self.cell.optimum)

    def search(self, cell: BenchmarkCell, trial: int) -> TrialResult:
        function = self.cell.own
        if cell.needs_loop:
            evaluate = partial(self._evaluator.evaluate, work=None)
            result, fault = _search_in_loop(as_study(cell, function), trial, evaluate, self.own_solve, None)
        else:
            result, fault = self._search_directly(trial)
        if fault is None:
            return result
        if result.status == OK:
            return result._replace(reason=fault.reason)
        return failed_trial(trial, f"every call has failed, the first with: {fault.reason}", fault.detail)

    def _search_directly(self, trial: int) -> tuple[TrialResult, Evaluation | None]:
        self._calls = calls = _DirectCalls(self._callable, self.cell.own)
        try:
            result = super().search(self.cell, trial)
        except StopSearch:  # it has given up, under a compiled algorithm
            result = failed_trial(trial, "")
        return result._replace(failures=calls.failures), calls.first_failure


class _DirectCalls:
    """Calls a user's function of an array for one trial, and counts its failures."""

    def __init__(self, call: Callable[..., object], function: Function) -> None:
        self._call, self._function, self._sign = call, function, function.goal.sign
        self.failures, self._has_value = 0, False
        self.first_failure: Evaluation | None = None

    def loss(self, x: Array) -> float:
        try:
            returned = self._call(x.copy())
        except (Exception, SystemExit) as error:
            return self._judged(failure(*describe_error(error)))
        if self._has_value and isinstance(returned, float) and not math.isnan(returned):
            return self._sign * float(returned)
        return self._judged(from_returned(returned))

    def _judged(self, evaluation: Evaluation) -> float:
        evaluation = self._function.goal.judge(evaluation)
        if evaluation.status == OK:
            self._has_value = True
            return self._sign * evaluation.value
        self.failures += 1
        self.first_failure = self.first_failure or evaluation
        if self.failures >= self._function.max_failures and not self._has_value:
            raise StopSearch
        return math.nan


def _search_in_loop(
    cell: StudyCell,
    trial: int,
    evaluate: Callable[[CallInput], Call],
    solve: Callable[..., object] | None,
    optimum: float | None,
) -> tuple[TrialResult, Evaluation | None]:
    """Returns the trial's result, and its first failed call."""
    build = solve and partial(build_searcher, cell.search_spec(trial), solve=solve)
    stopwatch, shared = Stopwatch(), SharedState(None, caution, caution)
    with stopwatch.running():
        loop = SearchLoop(cell, trial, CallsInFlight(evaluate, threading.Event()), shared, build, optimum)
        loop.run()
    return loop.concluded()._replace(optimum=optimum, seconds=stopwatch.seconds), loop.findings.first_failure
