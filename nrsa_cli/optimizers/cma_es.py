"""pycma's CMA-ES, restarted with a doubled population (IPOP), with its integer handling on a grid."""

import itertools
import math
import warnings

import numpy as np

from nrsa_cli.optimizers.protocol import Problem

_MOST_DOUBLINGS = 9  # the number of restarts that pycma's documentation suggests

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import cma


def solve(problem: Problem, rng: np.random.Generator) -> None:
    # pycma's integer handling draws from NumPy's global generator, so that one is seeded and put back.
    outer_state = np.random.get_state()
    np.random.seed(rng.integers(2**32))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="cma")
            _restarts(problem, rng)
    finally:
        np.random.set_state(outer_state)


def _restarts(problem: Problem, rng: np.random.Generator) -> None:
    dimension, widths = problem.dimension, problem.upper - problem.lower
    lower, upper, integers = problem.lower, problem.upper, np.flatnonzero(problem.integer).tolist()
    if dimension == 1:  # pycma needs two axes: add one that nothing depends on
        lower, upper, widths = np.append(lower, 0), np.append(upper, 1), np.append(widths, 1)
    start = problem.start
    if start is not None:
        problem(start)
    for restart in itertools.count():
        mean = lower + widths * rng.uniform(0.1, 0.9, len(widths))
        if restart == 0 and start is not None:
            mean[:dimension] = start
        options = {
            "bounds": [lower.tolist(), upper.tolist()],
            "CMA_stds": widths,
            "integer_variables": integers,
            "popsize": (4 + int(3 * math.log(len(widths)))) << min(restart, _MOST_DOUBLINGS),
            "seed": np.nan,
            "verbose": -10,
        }
        _run(cma.CMAEvolutionStrategy(mean, 0.2, options), problem)


def _run(strategy: cma.CMAEvolutionStrategy, problem: Problem) -> None:
    # Integer handling keeps the spread up, so pycma's own rules would let a stuck run repeat itself for long.
    patience = 10 + 30 * problem.dimension / strategy.popsize if problem.integer.all() else math.inf
    best, idle = math.inf, 0
    while True:
        candidates = strategy.ask()
        values = [problem(x[: problem.dimension]) for x in candidates]
        strategy.tell(candidates, values)
        idle = 0 if min(values) < best else idle + 1
        best = min(best, *values)
        if strategy.stop() or idle > patience:
            return
