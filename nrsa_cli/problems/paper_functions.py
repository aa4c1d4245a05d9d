"""The 14 functions of Table I, compiled.

Each is written as two terms for each axis and a rule that combines them. On a grid the terms are tabulated
once, which removes the cosines. Every evaluation still combines all D terms afresh, so nothing drifts and
the table changes no bit of any value.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.algorithms.compiled.elementary import cos, sin
from nrsa_cli.algorithms.compiled.jit import entry_point, inlined, kernel
from nrsa_cli.algorithms.compiled.pinned import pin
from nrsa_cli.algorithms.compiled.rng import NOISE, new_stream, uniform
from nrsa_cli.problems.grid import position
from nrsa_cli.problems.space import RULER, Array, Axes

_LARGEST_TABLE = 1 << 22


@inlined
def axis_terms(number: int, i: int, x: float) -> tuple[float, float]:
    if number == 1:
        return x * x, 0.0
    if number == 2 or number == 4:
        return abs(x), 0.0
    if number == 6:
        return (i + 1) * (x * x) * (x * x), 0.0
    if number == 7:
        return x * x - 10 * cos(2 * math.pi * x) + 10, 0.0
    if number == 8:
        return x * x, cos(x / math.sqrt(i + 1))
    if number == 9:
        return -x * sin(math.sqrt(abs(x))), 0.0
    if number == 10:
        return x * x, cos(2 * math.pi * x)
    return x, 0.0


@inlined
def combine(number: int, a: Array, b: Array, noise: Array) -> float:
    """Computes f1 … f14 from the first and the second term of every axis."""
    if number == 1 or number == 7 or number == 9:
        return _sum(a)
    if number == 2:
        return _sum(a) + _product(a)
    if number == 3:
        return _sum_of_squared_prefixes(a)
    if number == 4:
        return _largest(a)
    if number == 5:
        return _rosenbrock(a)
    if number == 6:
        value = _sum(a)
        for _ in range(len(a)):  # as the paper prints it, the noise is inside the sum
            value += uniform(noise)
        return value
    if number == 8:
        return _sum(a) / 4000 - _product(b) + 1
    if number == 10:
        return 20 - 20 * math.exp(-0.2 * math.sqrt(_sum(a) / len(a))) + (math.e - math.exp(_sum(b) / len(a)))
    if number == 11:
        return _foxholes(a[0], a[1])
    if number == 12:
        return _six_hump_camel(a[0], a[1])
    if number == 13:
        return _branin(a[0], a[1])
    return _goldstein_price(a[0], a[1])


@kernel
def _sum(terms: Array) -> float:
    # Two partial sums let the processor overlap the additions.
    even, odd = 0.0, 0.0
    for pair in range(len(terms) >> 1):
        even += terms[2 * pair]
        odd += terms[2 * pair + 1]
    return even + odd + (terms[-1] if len(terms) & 1 else 0.0)


@kernel
def _product(terms: Array) -> float:
    product = 1.0
    for i in range(len(terms)):
        product *= terms[i]
    return 0.0 if math.isnan(product) else product  # NaN comes from an overflow times zero


@kernel
def _largest(terms: Array) -> float:
    largest = 0.0
    for i in range(len(terms)):
        largest = terms[i] if terms[i] > largest else largest
    return largest


@kernel
def _sum_of_squared_prefixes(x: Array) -> float:
    prefix, value = 0.0, 0.0
    for i in range(len(x)):
        prefix += x[i]
        value += prefix * prefix
    return value


@kernel
def _rosenbrock(x: Array) -> float:
    """Adds the terms in the same order as `_sum`, without storing them in an array."""
    even, odd = 0.0, 0.0
    for pair in range((len(x) - 1) >> 1):
        even += _valley(x[2 * pair], x[2 * pair + 1])
        odd += _valley(x[2 * pair + 1], x[2 * pair + 2])
    return even + odd if len(x) & 1 else even + _valley(x[-2], x[-1]) + odd


@inlined
def _valley(here: float, following: float) -> float:
    return 100 * (following - here * here) ** 2 + (here - 1) ** 2


@kernel
def _foxholes(x: float, y: float) -> float:
    total = 1 / 500
    for row in range(5):
        for column in range(5):
            total += 1 / (5 * row + column + 1 + (x - 16 * (column - 2)) ** 6 + (y - 16 * (row - 2)) ** 6)
    return 1 / total


@kernel
def _six_hump_camel(x: float, y: float) -> float:
    return 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4


@kernel
def _branin(x: float, y: float) -> float:
    valley = y - 5 / (4 * math.pi**2) * x**2 + 5 / math.pi * x - 6  # the paper prints 5, not the usual 5.1
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x) + 10


@kernel
def _goldstein_price(x: float, y: float) -> float:
    g = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    h = 30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2)
    return g * h


class PaperFunction(NamedTuple):
    """One function, ready to be evaluated at coordinates."""

    number: int
    ruler: Array
    table: Array  # (axes, indices, 2 terms); empty if the terms are computed on each call
    first: Array
    second: Array
    noise: Array


@inlined
def evaluate(formula: PaperFunction, coordinates: Array) -> float:
    first, second, table = formula.first, formula.second, formula.table
    if len(table):
        for i in range(len(first)):
            first[i] = table[i, np.uint32(coordinates[i]), 0]
        if formula.number == 8 or formula.number == 10:  # only these have a second term
            for i in range(len(first)):
                second[i] = table[i, np.uint32(coordinates[i]), 1]
    else:
        for i in range(len(first)):
            first[i], second[i] = axis_terms(formula.number, i, position(formula.ruler[i], coordinates[i]))
    return combine(formula.number, first, second, formula.noise)


def _tabulate(formula: PaperFunction) -> None:
    for i in range(formula.table.shape[0]):
        for index in range(formula.table.shape[1]):
            terms = axis_terms(formula.number, i, position(formula.ruler[i], index))
            formula.table[i, index, 0], formula.table[i, index, 1] = terms


def _new_formula(number: int, ruler: Array, levels: int, seed: int | None) -> PaperFunction:
    table = np.empty((len(ruler) if levels else 0, levels, 2))
    noise = new_stream(seed, NOISE) if number == 6 else np.zeros(4, np.uint64)
    return PaperFunction(number, ruler, table, np.empty(len(ruler)), np.empty(len(ruler)), noise)


def paper_function(axes: Axes, number: int, seed: int | None, tabulated: bool) -> PaperFunction:
    """Builds a formula for the compiled driver.

    `tabulated` promises that all coordinates are whole indices.
    """
    levels = int(axes.top.max()) + 1
    fits = tabulated and levels * axes.dimension <= _LARGEST_TABLE
    formula = _new_formula(number, axes.ruler, levels if fits else 0, seed)
    if tabulated:
        entry_point(_tabulate, None, formula)(formula)
    return formula


@inlined
def _evaluate_at(formula: PaperFunction, x: Array) -> float:
    """Does what `evaluate` does, at a point that needs no ruler."""
    for i in range(len(x)):
        formula.first[i], formula.second[i] = axis_terms(formula.number, i, x[i])
    return combine(formula.number, formula.first, formula.second, formula.noise)


def _evaluate_point(pinned: Any, x: Array) -> float:
    return _evaluate_at(pinned[0], x)


def _evaluate_rows(pinned: Any, points: Array, values: Array) -> None:
    for row in range(len(points)):
        values[row] = _evaluate_at(pinned[0], points[row])


class CallableFormula:
    """A function of Table I, to be called from Python at any point. Both methods draw from one noise."""

    def __init__(self, number: int, dimension: int, seed: int | None) -> None:
        ruler = np.zeros(dimension, RULER)
        ruler["top"] = -1
        self._number, self._dimension = number, dimension
        self._pinned = pin(_new_formula(number, ruler, 0, seed), PaperFunction)
        self._at = entry_point(_evaluate_point, None, self._pinned, np.empty(0))

    def at(self, x: Array) -> float:
        if len(x) != self._dimension:
            raise ValueError(f"f{self._number} was set up for {self._dimension} values, not {len(x)}")
        return self._at(self._pinned, np.ascontiguousarray(x, float))

    def at_rows(self, points: Array) -> Array:
        """Takes a C-ordered array of floats, with a point in each row."""
        values = np.empty(len(points))
        entry_point(_evaluate_rows, None, self._pinned, points, values)(self._pinned, points, values)
        return values


def as_callable(number: int, dimension: int, seed: int | None = None) -> Callable[[Array], float]:
    return CallableFormula(number, dimension, seed).at
