import math

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

from nrsa_cli.algorithms.compiled.elementary import cos, sin
from nrsa_cli.problems.catalogue import PAPER, SHIFTED, benchmark_space, find_benchmark
from nrsa_cli.problems.paper_functions import as_callable

HOLES = np.array([(a, b) for b in range(-32, 33, 16) for a in range(-32, 33, 16)])


def goldstein_price(x, y):
    return (1 + (x + y + 1) ** 2 * (19 - 14 * (x + y) + 3 * (x + y) ** 2)) * (
        30 + (2 * x - 3 * y) ** 2 * (18 - 16 * (2 * x - 3 * y) + 3 * (2 * x - 3 * y) ** 2)
    )


PLAIN = {
    1: lambda x: x @ x,
    2: lambda x: abs(x).sum() + abs(x).prod(),
    3: lambda x: (x.cumsum() ** 2).sum(),
    4: lambda x: abs(x).max(),
    5: rosen,
    7: lambda x: 10 * len(x) + (x**2 - 10 * np.cos(2 * np.pi * x)).sum(),
    8: lambda x: 1 + x @ x / 4000 - np.cos(x / np.sqrt(np.arange(len(x)) + 1)).prod(),
    9: lambda x: -x @ np.sin(np.sqrt(abs(x))),
    10: lambda x: 20 + np.e - 20 * np.exp(-0.2 * np.mean(x**2) ** 0.5) - np.exp(np.cos(2 * np.pi * x).mean()),
    11: lambda x: 1 / (0.002 + (1 / (np.arange(1, 26) + ((x - HOLES) ** 6).sum(axis=1))).sum()),
    12: lambda x: np.polyval([1 / 3, -2.1, 4, 0], x[0] ** 2) + x.prod() + np.polyval([4, -4, 0], x[1] ** 2),
    13: lambda x: (
        (x[1] - np.polyval([1.25, -5, 6], x[0] / np.pi)) ** 2 + (10 - 1.25 / np.pi) * np.cos(x[0]) + 10
    ),
    14: lambda x: goldstein_price(*x),
}


@pytest.mark.parametrize("number", PLAIN)
def test_value_at_the_optimum_and_elsewhere(number):
    entry = PAPER[number - 1]
    dimension = entry.fixed_dimension or 7
    function, best = as_callable(number, dimension), np.resize(entry.optimizer, dimension)
    assert function(best) == pytest.approx(entry.minimum(dimension), abs=1e-8)
    assert minimize(function, best, method="Nelder-Mead").fun > entry.minimum(dimension) - 1e-8
    elsewhere = np.random.default_rng(number).uniform(*np.resize(entry.bounds, (dimension, 2)).T)
    assert function(elsewhere) == pytest.approx(PLAIN[number](elsewhere), rel=1e-11)


@pytest.mark.parametrize("x, noiseless", [([0, 0, 0], 0), ([1, -1, 0.5], 1 + 2 + 3 / 16)])
def test_the_quartic_draws_noise_for_each_axis(x, noiseless):
    function = as_callable(6, 3, seed=1)
    noise = np.array([function(x) for _ in range(20_000)]) - noiseless
    assert 0 <= noise.min() < noise.max() < 3
    assert (noise.mean(), noise.std()) == pytest.approx((1.5, math.sqrt(3 / 12)), abs=0.015)


def test_names_and_numbers_find_the_same_function():
    assert find_benchmark("F7") is find_benchmark("Rastrigin") is PAPER[6]


@pytest.mark.parametrize("entry", SHIFTED, ids=lambda entry: entry.name)
def test_a_shifted_optimum_is_inside_and_off_the_centre(entry):
    variables = benchmark_space(entry, entry.fixed_dimension or 10, 3).variables
    for variable, best in zip(variables, np.resize(entry.optimizer, len(variables)), strict=True):
        assert 0.09 < abs((best - variable.low) / (variable.high - variable.low) - 0.5) < 0.45


def test_sine_and_cosine_agree_with_the_library():
    sizes = [*np.geomspace(1e-9, 1e6, 3000), *(np.arange(400) * math.pi / 4)]
    for x in [*sizes, *np.negative(sizes)]:
        assert (sin(x), cos(x)) == pytest.approx((math.sin(x), math.cos(x)), rel=0, abs=1e-15)
