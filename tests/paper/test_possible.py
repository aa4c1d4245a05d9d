"""Which published cells of Table VII are possible at all.

A run reports the best value that it evaluated, which is at most that of its uniformly drawn start. So a
cell's mean lies between the function's minimum and the mean of a uniform point. The slack is four standard
errors of a mean of 100 starts, which are the fewest that a cell may have.
"""

from functools import cache

import numpy as np

from nrsa_cli.paper.published import published
from nrsa_cli.problems.catalogue import benchmark_space, find_benchmark
from nrsa_cli.problems.paper_functions import as_callable

CELLS = {key[1:]: value for key, value in published().items() if key[0] == "VII"}


@cache
def possible_means(name, dimension):
    function = find_benchmark(name)
    low, high = np.transpose([(v.low, v.high) for v in benchmark_space(function, dimension).variables])
    points = np.random.default_rng(0).uniform(low, high, (5000, dimension))
    values = np.array(list(map(as_callable(function.number, dimension, 0), points)))
    return function.minimum(dimension), values.mean() + 4 * values.std() / 10


def is_possible(name, dimension, value):
    least, most = possible_means(name, dimension)
    return least - value.rounding <= value.mean <= most


def test_the_cells_that_are_marked_impossible_are_those():
    assert len(CELLS) == 28
    for (name, dimension, _), value in CELLS.items():
        assert (value.status == "impossible") != is_possible(name, dimension, value), name
