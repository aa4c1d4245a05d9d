"""A search space, and the coordinates in which algorithms see it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from nrsa_cli import limits
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.problems.variables import CONTINUOUS, Variable, as_written, parse_variable
from nrsa_cli.scalars import to_int

# Index k of a plain axis lies at (first·(top − k) + last·k) / divisor.
RULER = np.dtype([(field, float) for field in ("top", "low", "high", "first", "last", "divisor")])


@dataclass(frozen=True)
class Space:
    """Named variables, passed as keyword arguments, or plain bounds, passed as one array."""

    variables: tuple[Variable, ...]
    named: bool

    @classmethod
    def from_variables(cls, specs: Mapping[str, Any]) -> "Space":
        _check_dimension(len(specs))
        return cls(tuple(parse_named_variable(str(name), spec) for name, spec in specs.items()), named=True)

    @classmethod
    def from_bounds(cls, bounds: Any) -> "Space":
        """From (low, high) pairs or a `scipy.optimize.Bounds`."""
        try:
            if hasattr(bounds, "lb"):
                bounds = zip(*np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), strict=True)
            ranges = [{"low": low, "high": high} for low, high in bounds]
        except (TypeError, ValueError):
            raise InputError("bounds must be one (low, high) pair for each axis.") from None
        _check_dimension(len(ranges))
        return cls(
            tuple(parse_named_variable(f"x{i}", spec) for i, spec in enumerate(ranges, 1)), named=False
        )

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    def values(self, point: Any) -> list[Any]:
        """The values of a point, given by name or by position, in the order of the variables."""
        if isinstance(point, Mapping):
            for name in point:
                if name not in self.names:
                    raise unknown("variable", name, self.names)
            if missing := [name for name in self.names if name not in point]:
                raise InputError(f"the point has no value for '{missing[0]}'. Give every variable one.")
            return [point[name] for name in self.names]
        values = list(point) if np.iterable(point) and not isinstance(point, str) else [point]
        if len(values) != len(self.variables):
            raise InputError(f"the point has {len(values)} values; give {len(self.variables)}, one an axis.")
        return values


def parse_named_variable(name: str, spec: Any) -> Variable:
    try:
        return parse_variable(name, spec)
    except InputError as error:
        raise InputError(f"variable '{name}': {error}") from None


def _check_dimension(count: int) -> None:
    try:
        to_int(count, 1, limits.DIMENSION)
    except InputError as error:
        raise InputError(f"the number of variables {error}") from None


class Axes:
    """A space at one resolution. A discrete axis counts 0 … top; a continuous one keeps its own units."""

    def __init__(self, space: Space, d: int | None) -> None:
        self.space, self.d = space, d
        self.dimension = len(space.variables)
        self.top = np.array([variable.top(d) for variable in space.variables])
        self.lower, self.upper = np.array([variable.span(d) for variable in space.variables]).T.copy()
        self.unordered = np.array([bool(variable.choices) for variable in space.variables])
        self.ruler = np.array([] if space.named else [_ruling(v, v.top(d)) for v in space.variables], RULER)

    def decode(self, coordinates: Any) -> Any:
        """A point of named variables. Plain bounds take the compiled way, in ruler.py."""
        pairs = zip(self.space.variables, coordinates[: self.dimension].tolist(), strict=True)
        return {variable.name: variable.value(coordinate, self.d) for variable, coordinate in pairs}

    def encode(self, point: Any) -> np.ndarray:
        pairs = zip(self.space.variables, self.space.values(point), strict=True)
        return np.array([variable.coordinate(value, self.d) for variable, value in pairs], float)


def _ruling(variable: Variable, top: int) -> tuple[float, ...]:
    # With whole numbers on both sides, the one division rounds correctly: 0.3, and 0.0 at the centre.
    low, high = as_written(variable.low), as_written(variable.high)
    scale = math.lcm(low.denominator, high.denominator)
    if top == CONTINUOUS or max(abs(variable.low), abs(variable.high), 1) * scale * max(top, 1) >= 2**53:
        return top, variable.low, variable.high, variable.low, variable.high, top
    return top, variable.low, variable.high, float(low * scale), float(high * scale), scale * top


@lru_cache(maxsize=16)
def axes_of(space: Space, d: int | None) -> Axes:
    return Axes(space, d)
