"""Runs trials on a test function in the search loop, for the algorithms and options that need it.

Such a trial runs wholly inside a worker process, as on any test function, and its calls are not logged.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path

import numpy as np

from nrsa_cli.algorithms.drivers.searcher import build_searcher
from nrsa_cli.common import limits
from nrsa_cli.common.user_code import UserCode, load_callable
from nrsa_cli.errors import caution
from nrsa_cli.experiment.benchmark_trials import BenchmarkTrials, python_function
from nrsa_cli.experiment.plan import BenchmarkCell
from nrsa_cli.problems.call import Call, CallInput
from nrsa_cli.problems.grid import decoder
from nrsa_cli.problems.values import from_returned
from nrsa_cli.simulator.function import Function
from nrsa_cli.store.store import TrialResult
from nrsa_cli.study.cells import StudyCell
from nrsa_cli.study.search.in_flight import CallsInFlight, SharedState
from nrsa_cli.study.search.loop import SearchLoop


class LoopedTrials(BenchmarkTrials):
    _solve: Callable[..., object] | None = None  # a user's own algorithm

    def prepare(self) -> None:
        if self.cell.code is None:
            super().prepare()
            return
        self._solve = load_callable(self.cell.code)
        axes = self.cell.search_spec(0).axes
        decoder(axes)(axes.lower)
        python_function(self.cell, 0)

    def search(self, cell: BenchmarkCell, trial: int) -> TrialResult:
        study, (function, optimum) = _as_study(cell), python_function(cell, trial)
        build = self._solve and partial(build_searcher, study.search_spec(trial), solve=self._solve)

        def evaluate(given: CallInput) -> Call:
            point = given.point
            returned = function(**point) if isinstance(point, dict) else function(np.array(point))
            return Call.of(from_returned(returned))

        started, shared = time.perf_counter(), SharedState(None, caution, caution)
        loop = SearchLoop(study, trial, CallsInFlight(evaluate, threading.Event()), shared, build, optimum)
        loop.run()
        seconds = round(time.perf_counter() - started, 6)
        return loop.concluded()._replace(optimum=optimum, seconds=seconds, failures=None)


def _as_study(cell: BenchmarkCell) -> StudyCell:
    """Returns the cell with its test function described as a user's. The seeds stay the same."""
    name = cell.function.name
    code = UserCode(Path(), name, (), ())
    function = Function(name, code, cell.space, cell.goal, max_failures=limits.BUDGET)
    settings = {field.name: getattr(cell, field.name) for field in fields(cell)}
    settings["function"] = function
    return StudyCell(**settings)
