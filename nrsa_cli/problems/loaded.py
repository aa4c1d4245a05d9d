"""Loads a test function as Python callables, for the trials that do not run wholly in compiled code."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.problems import cec, coco
from nrsa_cli.problems.catalogue import Benchmark
from nrsa_cli.problems.designs import DESIGNS
from nrsa_cli.problems.paper_functions import CallableFormula
from nrsa_cli.problems.space import Array


class LoadedFunction(NamedTuple):
    at: Callable[..., Any]  # takes an array, which it leaves as it is, or named variables
    optimum: float | None
    at_rows: Callable[[Array], Array] | None = None  # for a whole population, where that is quicker


def load_benchmark(benchmark: Benchmark, dimension: int, instance: int, seed: int) -> LoadedFunction:
    """Loads a function for one trial. The seed is that of its noise, if it has any."""
    family, number = benchmark.family, benchmark.number
    if benchmark.has_formula:
        formula = CallableFormula(number, dimension, seed)
        return LoadedFunction(formula.at, benchmark.minimum(dimension), formula.at_rows)
    if family == "design":
        return LoadedFunction(DESIGNS[benchmark.alias].evaluate, benchmark.optimum)
    if family in coco.SUITES:
        return LoadedFunction(coco.CocoProblem(family, number, dimension, instance), None)
    if family in cec.SUITES:
        values = cec.cec_function(family, number, dimension)
        return LoadedFunction(lambda x: values([x.tolist()])[0], benchmark.optimum, _of_lists(values))
    import ioh

    problem = ioh.get_problem(number, instance, dimension)
    return LoadedFunction(problem, problem.optimum.y, _of_lists(problem))


def _of_lists(values: Callable[[list[list[float]]], list[float]]) -> Callable[[Array], Array]:
    return lambda points: np.array(values(points.tolist()))
