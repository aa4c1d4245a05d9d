"""SciPy's dual annealing, with its default schedule."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import dual_annealing

from nrsa_cli.algorithms.drivers.solve import WORST, Problem, ValueSpread, clip_to_finite
from nrsa_cli.problems.space import Array

_ENDLESS = 10**15  # nrsa enforces the budget itself, since SciPy's own limit is soft


class _TinyValues(BaseException):
    """The first values hardly differ, so SciPy's absolute temperature and tolerances do not suit them."""


def solve(problem: Problem, rng: np.random.Generator, local_search: bool) -> None:
    spread, first_calls = ValueSpread(), list[tuple[float, Array]]()
    sample_size = 2 * problem.dimension + 1  # the start and the first chain

    def watched(x: Array) -> float:
        value = problem(x)
        if len(first_calls) < sample_size and value < WORST:
            spread.note(value)
            first_calls.append((value, np.array(x)))
            if len(first_calls) == sample_size and spread.unit != 1:
                raise _TinyValues
        return value

    def magnified(x: Array) -> float:
        return clip_to_finite(problem(x) / spread.unit)

    try:
        _anneal(watched, problem, problem.start, rng, local_search)
    except _TinyValues:
        _, best = min(first_calls, key=lambda call: call[0])
        _anneal(magnified, problem, best, rng, local_search)


def _anneal(
    function: Callable[[Array], float],
    problem: Problem,
    start: Array | None,
    rng: np.random.Generator,
    polish: bool,
) -> None:
    bounds = list(zip(problem.lower, problem.upper, strict=True))
    minimizer = None
    if problem.integer.any():
        # The default difference of 1e-8 sees no slope on a grid: take differences over one grid step.
        steps = np.where(problem.integer, 1.0, 1e-8)
        iterations = min(max(6 * problem.dimension, 100), 1000)  # SciPy's own rule
        minimizer = {
            "method": "L-BFGS-B",
            "bounds": bounds,
            "options": {"eps": steps, "maxiter": iterations},
        }
    with np.errstate(all="ignore"):  # this holds in the adapter's greenlet alone
        dual_annealing(
            function,
            bounds,
            maxiter=_ENDLESS,
            maxfun=_ENDLESS,
            minimizer_kwargs=minimizer,
            no_local_search=not polish,
            rng=rng,
            x0=start,
        )
