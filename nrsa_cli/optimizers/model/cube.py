"""The coordinates in which the models see a space.

A variable with an order has a position from 0 to 1, whatever its units. A category is its choice's index.
A variable with one value has no coordinate.
"""

import math
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from nrsa_cli.optimizers.driving.searcher import Values
from nrsa_cli.problems.space import Axes
from nrsa_cli.problems.variables import CONTINUOUS, Variable

Array = np.ndarray[Any, np.dtype[Any]]

_MOST_LISTED = 10_000  # a range with more steps is divided evenly, and has no list of its levels
_FARTHEST = 3.0  # how far outside the cube a result from elsewhere may be placed


class _Range:
    """Real or in steps, on a linear or a logarithmic scale."""

    is_category = False

    def __init__(self, variable: Variable, d: int | None) -> None:
        self._variable, self._d, self.top = variable, d, variable.top(d)
        self._log = variable.log
        self._low, self._high = self._scaled(variable.low), self._scaled(variable.high)
        self.levels: Array | None = None
        if CONTINUOUS < self.top <= _MOST_LISTED:
            self.levels = np.array([self.position(variable.value(index, d)) for index in range(self.top + 1)])

    def _scaled(self, value: float) -> float:
        return math.log(max(value, 1e-300)) if self._log else value

    def position(self, value: Any) -> float:
        return min(
            max((self._scaled(value) - self._low) / (self._high - self._low), -_FARTHEST), 1 + _FARTHEST
        )

    def index(self, positions: Any) -> Any:
        """Of the nearest level."""
        if self.levels is None:
            return np.rint(positions * self.top)
        return np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, positions)

    def level(self, indices: Any) -> Any:
        indices = np.clip(indices, 0, self.top).astype(int)
        return indices / self.top if self.levels is None else self.levels[indices]

    def value(self, position: float) -> Any:
        if self.top != CONTINUOUS:
            return self._variable.value(self.index(position).item(), self._d)
        if position in (0, 1):
            return self._variable.nearest(self._variable.high if position else self._variable.low, None)
        return self._variable.value(self._low + position * (self._high - self._low), None)


class _Catalogue(_Range):
    """Choices with an order. Numbers lie by their size, on the scale that spaces them more evenly."""

    def __init__(self, variable: Variable) -> None:
        self._variable, self.top = variable, len(variable.choices) - 1
        self._by_size = variable.has_numeric_choices and _are_distinct_and_finite(variable.choices)
        if not self._by_size:
            self._choices, self.levels = list(variable.choices), np.linspace(0, 1, self.top + 1)
            return
        self._choices = sorted(variable.choices)
        sizes = np.array(self._choices, float)
        self._log = sizes[0] > 0 and _unevenness(np.log(sizes)) < _unevenness(sizes)
        self._low, self._high = self._scaled(sizes[0]), self._scaled(sizes[-1])
        self.levels = np.array([self.position(size) for size in sizes])

    def position(self, value: Any) -> float:
        if self._by_size:
            return super().position(float(value))
        index = self._variable.index_of(value)
        return math.nan if index is None else index / self.top

    def value(self, position: float) -> Any:
        return self._choices[self.index(position)]


class _Category(_Range):
    is_category = True

    def __init__(self, variable: Variable) -> None:
        self._variable, self.top = variable, len(variable.choices) - 1
        self.levels = np.arange(self.top + 1.0)

    def position(self, value: Any) -> float:
        index = self._variable.index_of(value)
        return math.nan if index is None else index

    def value(self, position: float) -> Any:
        return self._variable.choices[int(position)]


def _are_distinct_and_finite(choices: tuple[Any, ...]) -> bool:
    return len(set(map(float, choices))) == len(choices) and all(abs(choice) < 1e290 for choice in choices)


def _unevenness(sizes: Array) -> float:
    return float(np.abs((sizes - sizes[0]) / (sizes[-1] - sizes[0]) - np.linspace(0, 1, len(sizes))).max())


def _scale_of(variable: Variable, d: int | None) -> _Range:
    if not variable.choices:
        return _Range(variable, d)
    is_ordered = variable.has_numeric_choices if variable.ordered is None else variable.ordered
    return _Catalogue(variable) if is_ordered else _Category(variable)


class Cube:
    def __init__(self, axes: Axes) -> None:
        variables = axes.space.variables
        self._free = [axis for axis, top in enumerate(axes.top) if top != 0]
        self._scales = [_scale_of(variables[axis], axes.d) for axis in self._free]
        self._fixed = [variable.value(0, axes.d) for variable in variables]
        self.dimension = len(self._free)
        self.tops = np.array([scale.top for scale in self._scales], int)
        self.categorical = np.array([scale.is_category for scale in self._scales], bool)
        self.ordered = ~self.categorical
        self.discrete = self.tops != CONTINUOUS
        self.spacing = np.where(self.discrete, 1 / self.tops, 0.0)  # of an ordered axis's levels, on average

    def encode(self, values: Values) -> Array:
        """NaN for a value that is none of a category's."""
        pairs = zip(self._free, self._scales, strict=True)
        return np.array([scale.position(values[axis]) for axis, scale in pairs], float)

    def decode(self, point: Array) -> Values:
        values = list(self._fixed)
        for axis, scale, position in zip(self._free, self._scales, point.tolist(), strict=True):
            values[axis] = scale.value(position)
        return tuple(values)

    def snap(self, points: Array) -> Array:
        """The nearest allowed points, a row for each."""
        points = np.where(self.ordered, np.clip(points, 0, 1), points)
        for axis in np.flatnonzero(self.discrete & self.ordered):
            scale = self._scales[axis]
            points[..., axis] = scale.level(scale.index(points[..., axis]))
        return points

    def from_uniform(self, uniform: Array) -> Array:
        """Points from numbers between 0 and 1. All the levels of an axis are equally likely."""
        points = uniform.copy()
        for axis in np.flatnonzero(self.discrete):
            points[..., axis] = self._scales[axis].level(uniform[..., axis] * (self.tops[axis] + 1))
        return points

    def grid_point(self, number: int) -> Array:
        """In a space that has no continuous axis, each number below the count of points gives another."""
        point = np.empty(self.dimension)
        for axis, scale in enumerate(self._scales):
            number, index = divmod(number, int(scale.top) + 1)
            point[axis] = scale.level(np.array(index))
        return point

    def gaps(self, points: Array, others: Array) -> Array:
        """Their differences on each axis. Two categories are 0 or 1 apart."""
        gaps = points - others
        return np.where(self.categorical, gaps != 0, gaps) if self.categorical.any() else gaps

    def squared_distances(self, points: Array, others: Array, weights: Array) -> Array:
        """A row for each of `points` and a column for each of `others`. `weights` multiply squared gaps."""
        scales = np.sqrt(weights[self.ordered])
        squares = cdist(points[:, self.ordered] * scales, others[:, self.ordered] * scales, "sqeuclidean")
        for axis in np.flatnonzero(self.categorical):
            squares += weights[axis] * (points[:, axis, None] != others[:, axis])
        return squares

    def weighted_squares(self, points: Array, weights: Array) -> Array:
        """For each axis, the sum of the squared gaps between all pairs of points, by symmetric weights."""
        sums = 2 * (weights.sum(axis=1) @ points**2 - (points * (weights @ points)).sum(axis=0))
        for axis in np.flatnonzero(self.categorical):
            sums[axis] = (weights * (points[:, axis, None] != points[:, axis])).sum()
        return sums
