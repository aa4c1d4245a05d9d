"""SciPy's dual annealing, with its default schedule."""

import warnings

import numpy as np
from scipy.optimize import dual_annealing

from nrsa_cli.optimizers.protocol import Problem

_ENDLESS = 10**15  # the driver holds the budget; SciPy's own limit is soft


def solve(problem: Problem, rng: np.random.Generator, local_search: bool) -> None:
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
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="scipy")
        dual_annealing(
            problem,
            bounds,
            maxiter=_ENDLESS,
            maxfun=_ENDLESS,
            minimizer_kwargs=minimizer,
            no_local_search=not local_search,
            rng=rng,
            x0=problem.start,
        )
