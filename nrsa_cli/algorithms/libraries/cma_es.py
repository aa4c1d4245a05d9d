"""pycma's CMA-ES, restarted with a doubled population (IPOP), with its integer handling on a grid.

lq_cma_es.py shares `Restarts` and `Stagnation`.
"""

import itertools
import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from nrsa_cli.algorithms.drivers.solve import Problem, ValueSpread, clip_to_finite
from nrsa_cli.problems.space import Array
from nrsa_cli.problems.values import Score

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import cma

_MOST_DOUBLINGS = 9  # the number of restarts that pycma's documentation suggests
_VALUE_TOLERANCES = ("tolfun", "tolfunhist")
_GLOBAL_GENERATOR = threading.RLock()


class Restarts:
    """The restarts of one search, as a context manager.

    pycma draws from NumPy's global generator. Inside this context that generator has the search's own state,
    except while points are evaluated.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self._rng, self._spread = problem, rng, ValueSpread()
        self._own_state = np.random.RandomState(rng.integers(2**32)).get_state()
        self._exit_stack = ExitStack()
        self._tolerances: dict[str, float] = {}  # as pycma set them for the present run

    def __enter__(self) -> Restarts:
        self._exit_stack.enter_context(_GLOBAL_GENERATOR)
        self._exit_stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="cma")
        self._exit_stack.callback(self._hand_back, np.random.get_state())
        np.random.set_state(self._own_state)
        return self

    def __exit__(self, *_: object) -> None:
        self._exit_stack.close()

    def _hand_back(self, outer_state: Any) -> None:
        self._own_state = np.random.get_state()
        np.random.set_state(outer_state)

    def scores(self, candidates: Sequence[Array]) -> list[Score]:
        self.__exit__()
        scores = self._problem.scores([x[: self._problem.dimension] for x in candidates])
        self.__enter__()
        for score in scores:
            self._spread.note(score.merit)
        return scores

    def has_converged(self, strategy: cma.CMAEvolutionStrategy) -> bool:
        for name, tolerance in self._tolerances.items():
            strategy.opts[name] = tolerance * self._spread.unit
        return bool(strategy.stop())

    def strategies(self) -> Iterator[cma.CMAEvolutionStrategy]:
        """Yields a strategy for each restart, with twice the population of the last."""
        problem = self._problem
        lower, upper, integers = problem.lower, problem.upper, np.flatnonzero(problem.integer).tolist()
        if problem.dimension == 1:  # pycma needs two axes: add one that nothing depends on
            lower, upper = np.append(lower, 0), np.append(upper, 1)
        widths = upper - lower
        if problem.start is not None:
            self.scores([problem.start])
        for restart in itertools.count():
            mean = lower + widths * self._rng.uniform(0.1, 0.9, len(widths))
            if restart == 0 and problem.start is not None:
                mean[: problem.dimension] = problem.start
            options = {
                "bounds": [lower.tolist(), upper.tolist()],
                "CMA_stds": widths,
                "integer_variables": integers,
                "popsize": (4 + int(3 * math.log(len(widths)))) << min(restart, _MOST_DOUBLINGS),
                "seed": np.nan,
                "verbose": -10,
            }
            strategy = cma.CMAEvolutionStrategy(mean, 0.2, options)
            self._tolerances = {name: strategy.opts[name] for name in _VALUE_TOLERANCES}
            yield strategy


class Stagnation:
    """Detects stagnation on a grid, where integer handling makes pycma's own criteria fire late."""

    def __init__(self, problem: Problem, strategy: cma.CMAEvolutionStrategy) -> None:
        self._patience = 10 + 30 * problem.dimension / strategy.popsize if problem.integer.all() else math.inf
        self._best, self._idle = math.inf, 0

    def has_lasted(self, values: Sequence[float]) -> bool:
        """Takes a generation's values, and returns whether the run has stagnated."""
        self._idle = 0 if min(values) < self._best else self._idle + 1
        self._best = min(self._best, *values)
        return self._idle > self._patience


def solve(problem: Problem, rng: np.random.Generator) -> None:
    with Restarts(problem, rng) as runs:
        for strategy in runs.strategies():
            stall = Stagnation(problem, strategy)
            while True:
                candidates = strategy.ask()
                values = [clip_to_finite(score.merit) for score in runs.scores(candidates)]
                strategy.tell(candidates, values)
                if runs.has_converged(strategy) or stall.has_lasted(values):
                    break
