"""The scale of one variable in the unit cube, which converts its values to positions and back."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nrsa_cli.problems.space import Array
from nrsa_cli.problems.variables import CONTINUOUS, Variable

_MOST_LISTED = 10_000  # a range with more steps is divided evenly, and has no list of its levels
_WIDE_RATIO = 1000  # a range whose bounds have at least this ratio is taken for a physical size
_SHIFT = 0.03  # the shift of a size's logarithm, as a share of its upper bound
_FARTHEST = 3.0  # how far outside the cube a result from elsewhere may be placed


class _Range:
    """A range, continuous or in steps, on a linear or a logarithmic scale."""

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

    def numbers(self, positions: Array) -> Array:
        """Returns the values at these positions, for formulas. They may lie between the levels."""
        scaled = self._low + positions * (self._high - self._low)
        return np.exp(scaled) if self._log else scaled

    def nearest(self, positions: Array) -> Array:
        return self.level(self.index(positions))

    def index(self, positions: Array | float) -> Any:
        """Returns the index of the nearest level."""
        if self.levels is None:
            return np.rint(positions * self.top)
        return np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, positions)

    def level(self, indices: Array | float) -> Any:
        indices = np.clip(indices, 0, self.top).astype(int)
        return indices / self.top if self.levels is None else self.levels[indices]

    def value(self, position: float) -> Any:
        if self.top != CONTINUOUS:
            return self._variable.value(self.index(position).item(), self._d)
        if position in (0, 1):
            return self._variable.nearest(self._variable.high if position else self._variable.low, None)
        return self._variable.value(self._low + position * (self._high - self._low), None)


class Rounded(_Range):
    """A real range, restricted to the round values of `resolution`. Their spacing need not be even."""

    def __init__(self, variable: Variable) -> None:
        super().__init__(replace(variable, resolution=None), None)
        self._variable, self.top = variable, variable.top(None)

    def _units(self, numbers: Array) -> Array:
        rounding = self._variable.round_values
        assert rounding is not None
        if rounding.digits is None:
            return np.full_like(numbers, 10.0**rounding.power)
        return 10 ** (np.floor(np.log10(numbers) + 1e-12) + 1 - rounding.digits)

    def spacing_at(self, position: Array) -> Array:
        number = self.numbers(position)
        return self._units(number) / (number if self._log else 1) / (self._high - self._low)

    def _positions(self, numbers: Array) -> Array:
        return ((np.log(numbers) if self._log else numbers) - self._low) / (self._high - self._low)

    def nearest(self, positions: Array) -> Array:
        numbers = self.numbers(positions)
        units = self._units(numbers)
        nearest = self._positions(np.rint(numbers / units) * units)
        ends = np.rint(positions)
        return np.where(np.abs(ends - positions) < np.abs(nearest - positions), ends, nearest.clip(0, 1))

    def level(self, indices: Array | float) -> Any:
        return self.position(self._variable.value(int(indices), None))

    def value(self, position: float) -> Any:
        number = float(self.numbers(np.array(position)))
        return self._variable.nearest(min(max(number, self._variable.low), self._variable.high), None)


class _Size(Rounded):
    """A rounded range that begins just above 0, such as a thickness, at whose zero some outputs are singular.

    A shifted logarithm stretches it toward that end. That helps with limits on stresses and deflections, but
    slows the search on a plain quadratic.
    """

    def __init__(self, variable: Variable) -> None:
        self._shift = _SHIFT * variable.high
        super().__init__(variable)

    def _scaled(self, value: float) -> float:
        return math.log(max(value + self._shift, 1e-300))

    def numbers(self, positions: Array) -> Array:
        return np.exp(self._low + positions * (self._high - self._low)) - self._shift

    def _positions(self, numbers: Array) -> Array:
        return (np.log(numbers + self._shift) - self._low) / (self._high - self._low)

    def spacing_at(self, position: Array) -> Array:
        number = self.numbers(position)
        return self._units(number) / (number + self._shift) / (self._high - self._low)


class _Catalogue(_Range):
    """Ordered choices.

    Numbers are placed by size, on a linear or a logarithmic scale, whichever is more even.
    """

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

    def numbers(self, positions: Array) -> Array:
        return (
            super().numbers(positions) if self._by_size else _as_numbers(self._choices)[self.index(positions)]
        )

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

    def numbers(self, positions: Array) -> Array:
        return _as_numbers(self._variable.choices)[positions.astype(int)]

    def value(self, position: float) -> Any:
        return self._variable.choices[int(position)]


def _as_numbers(choices: Sequence[Any]) -> Array:
    return np.array([choice if isinstance(choice, int | float) else math.nan for choice in choices], float)


def _are_distinct_and_finite(choices: tuple[Any, ...]) -> bool:
    return len(set(map(float, choices))) == len(choices) and all(abs(choice) < 1e290 for choice in choices)


def _unevenness(sizes: Array) -> float:
    return float(np.abs((sizes - sizes[0]) / (sizes[-1] - sizes[0]) - np.linspace(0, 1, len(sizes))).max())


def variable_scale(variable: Variable, d: int | None, expects_poles: bool) -> _Range:
    if variable.resolution:
        is_size = expects_poles and not variable.log and 0 < _WIDE_RATIO * variable.low <= variable.high
        return _Size(variable) if is_size else Rounded(variable)
    if not variable.choices:
        return _Range(variable, d)
    is_ordered = variable.has_numeric_choices if variable.ordered is None else variable.ordered
    return _Catalogue(variable) if is_ordered else _Category(variable)
