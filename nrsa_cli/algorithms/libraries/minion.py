"""Differential evolution, particle swarm optimization, L-SHADE and jSO, from the package minionpy.

Each runs to the end of the budget, as it was published. minionpy has one random generator for each thread,
so two such searches must never take turns on one thread: see `Algorithm.needs_own_thread`.
"""

from typing import Any

import numpy as np

from nrsa_cli.algorithms.drivers.solve import Problem
from nrsa_cli.common.minionpy_import import import_minionpy

minionpy = import_minionpy()
_LARGEST_INT = 2**31 - 1
_NO_TOLERANCES = {"x_tol": -1.0, "f_tol": -1.0}


def de(problem: Problem, rng: np.random.Generator, population: int | None, f: float, cr: float) -> None:
    options = {"mutation_strategy": "rand1bin", "mutation_rate": f, "crossover_rate": cr}
    _search(minionpy.Differential_Evolution, problem, rng, population, options)


def pso(problem: Problem, rng: np.random.Generator, population: int | None) -> None:
    _search(minionpy.PSO, problem, rng, population, {})


def l_shade(problem: Problem, rng: np.random.Generator, population: int | None) -> None:
    _search(minionpy.LSHADE, problem, rng, population, {})


def jso(problem: Problem, rng: np.random.Generator, population: int | None) -> None:
    _search(minionpy.jSO, problem, rng, population, {})


def _search(
    method: Any,
    problem: Problem,
    rng: np.random.Generator,
    population: int | None,
    options: dict[str, object],
) -> None:
    raised: list[BaseException] = []

    def values(points: list[list[float]]) -> list[float]:
        try:
            return problem(np.array(points)).tolist()
        except BaseException as error:
            raised.append(error)
            raise

    bounds = list(zip(problem.lower.tolist(), problem.upper.tolist(), strict=True))
    starts = None if problem.start is None else [problem.start.tolist()]
    options = {**options, **_NO_TOLERANCES, "population_size": population or 0}  # 0 is the library's default
    while True:  # minionpy finishes its last generation, so nrsa enforces the budget itself
        seed, calls = int(rng.integers(_LARGEST_INT)), min(problem.budget, _LARGEST_INT)
        try:
            method(values, bounds, x0=starts, maxevals=calls, seed=seed, options=options).optimize()
        except RuntimeError as error:  # minionpy makes this of any exception, even of StopSearch
            raise raised[0] if raised else error from None
