"""SciPy's COBYQA, with its own handling of constraints, restarted from a uniform point whenever it ends."""

import importlib
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from nrsa_cli.algorithms.drivers.solve import Problem
from nrsa_cli.problems.space import Array

_ENDLESS = 10**9  # nrsa enforces the budget itself
_FIRST_RADIUS = 0.2  # in a box of ±1: a tenth of the largest change, as SciPy's documentation advises
_LAST_RADIUS = 1e-8
# COBYQA takes a tiny gradient for zero, and clips values at 2¹⁰⁰
_LEAST_ORDINARY, _MOST_ORDINARY = 1e-3, 1e15


class _FailingStart(Exception):
    """The first call of a run has failed. COBYQA would only shrink its trust region around such a start."""


@contextmanager
def _unlocked() -> Iterator[None]:
    """Releases the lock that SciPy holds during a search, so that a suspended one does not block others."""
    try:
        lock = importlib.import_module("scipy.optimize._cobyqa_py").COBYQA_LOCK
    except ImportError, AttributeError:
        lock = threading.Lock()
        lock.acquire()
    lock.release()
    try:
        yield
    finally:
        lock.acquire()


def solve(problem: Problem, rng: np.random.Generator) -> None:
    # COBYQA works in a box of ±1.
    middle, reach = (problem.lower + problem.upper) / 2, (problem.upper - problem.lower) / 2
    steps = np.where(problem.integer, 1 / reach, 0.0)
    unit = 0.0  # the scale of the values, which the first one sets
    has_value = False  # whether the present run has had a call that did not fail

    def results(z: Array) -> list[float]:
        """A repeated point is free, so the objective and the constraints may each ask."""
        nonlocal unit, has_value
        with _unlocked():
            (score,) = problem.scores([middle + reach * z])
        has_value = has_value or score.loss < math.inf
        if not has_value:
            raise _FailingStart
        if not unit and 0 < abs(score.loss) < math.inf:
            unit = 1.0 if _LEAST_ORDINARY <= abs(score.loss) <= _MOST_ORDINARY else abs(score.loss)
        return [score.loss / (unit or 1.0), *(score.excesses or [np.nan] * problem.limit_count)]

    constraints = [NonlinearConstraint(lambda z: results(z)[1:], -np.inf, 0)] if problem.limit_count else []
    options = {
        "maxfev": _ENDLESS,
        "maxiter": _ENDLESS,
        "initial_tr_radius": min(max(_FIRST_RADIUS, steps.max()), 1),  # a shorter step would be rounded away
        "final_tr_radius": max(_LAST_RADIUS, steps.min() / 10),
    }
    start = None if problem.start is None else (problem.start - middle) / reach
    box = Bounds(-np.ones(problem.dimension), np.ones(problem.dimension))
    with np.errstate(all="ignore"):
        if problem.start is not None:
            problem(problem.start)  # COBYQA moves a start that is near a bound
        while True:
            z = rng.uniform(-1, 1, problem.dimension) if start is None else start
            with suppress(_FailingStart):
                minimize(
                    lambda z: results(z)[0],
                    z,
                    method="COBYQA",
                    bounds=box,
                    constraints=constraints,
                    options=options,
                )
            start, has_value = None, False
