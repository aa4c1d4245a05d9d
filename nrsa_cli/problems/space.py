"""A search space, and the coordinates in which algorithms see it.

A `Space` holds the variables and the rules, `Axes` gives it coordinates at one resolution, and `Candidates`
limits it to the rows of a table.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from nrsa_cli.common import limits
from nrsa_cli.common.digests import digest
from nrsa_cli.common.scalars import is_number, to_int
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.problems.values import Values
from nrsa_cli.problems.variable_specs import parse_variable
from nrsa_cli.problems.variables import CONTINUOUS, Variable, as_json, as_written

if TYPE_CHECKING:
    from nrsa_cli.problems.restrictions import Restrictions

Array = np.ndarray[Any, np.dtype[Any]]
Point = Any  # as the objective receives it: a dict for named variables, and an array for plain bounds

# A ruler describes the grid of plain bounds to compiled code, with a record for each axis.
# Index k of such an axis lies at (first·(top − k) + last·k) / divisor.
RULER = np.dtype([(field, float) for field in ("top", "low", "high", "first", "last", "divisor")])
RESCALED = -2  # this replaces CONTINUOUS in a ruler if the coordinate runs from -REACH to REACH
REACH = 5.0
ROUNDING_BY_HAND = 0.005  # a setting that differs by more than this share of its range is a different setting
_ROUNDING = 1e-11  # the rounding error of arithmetic, as a share of a range
_ORDINARY_WIDTHS = 1e-4, 1e6


@dataclass(frozen=True)
class Space:
    """Named variables, passed as keyword arguments, or plain bounds, passed as one array.

    `from_variables` or `from_bounds` builds one from what the user wrote, and `refined` adds a resolution and
    rules. It never changes after that. Within nrsa a point is a tuple of `Values` in the variables' order:
    `point` converts that for the objective, `unpack` converts it back, and `key` identifies it. Algorithms
    see the space through `Axes`, and models through a `Cube`.
    """

    variables: tuple[Variable, ...]
    named: bool
    rules: tuple[str, ...] = ()  # formulas that every point must keep
    # the share of its range by which a setting made by hand may be off and still keep a rule
    slack: float = 0.0

    @classmethod
    def from_variables(cls, specs: Mapping[str, Any]) -> Space:
        _check_dimension(len(specs))
        return cls(tuple(parse_named_variable(str(name), spec) for name, spec in specs.items()), named=True)

    @classmethod
    def from_bounds(cls, bounds: Any) -> Space:
        """Builds a space from (low, high) pairs or a `scipy.optimize.Bounds`."""
        try:
            if hasattr(bounds, "lb"):
                bounds = zip(*np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), strict=True)
            ranges = [{"low": low, "high": high} for low, high in bounds]
        except TypeError, ValueError:
            raise InputError("bounds must be one (low, high) pair for each axis.") from None
        _check_dimension(len(ranges))
        return cls(
            tuple(parse_named_variable(f"x{i}", spec) for i, spec in enumerate(ranges, 1)), named=False
        )

    def refined(self, resolution: float | None, rules: Sequence[str] = ()) -> Space:
        """Returns the space with its real variables on round values, and with rules, which are checked."""
        variables = tuple(
            replace(v, resolution=resolution) if v.is_real and resolution else v for v in self.variables
        )
        space = Space(variables, self.named, tuple(rules))
        if any(variable.top(None) > limits.RESOLUTION for variable in variables):
            raise InputError(f"the resolution gives more than {limits.RESOLUTION:,} steps. Use a larger one.")
        if space.is_restricted:
            space.restrictions.check()
        return space

    @cached_property
    def has_conditions(self) -> bool:
        return any(variable.when for variable in self.variables)

    @cached_property
    def is_restricted(self) -> bool:
        return bool(self.rules) or self.has_conditions

    @cached_property
    def restrictions(self) -> Restrictions:
        from nrsa_cli.problems.restrictions import Restrictions

        return Restrictions(self.variables, self.rules)

    def __getstate__(self) -> dict[str, Any]:
        return {"variables": self.variables, "named": self.named, "rules": self.rules, "slack": self.slack}

    def settled(self, values: Sequence[Any]) -> Values:
        """Returns the values with None for each inactive variable."""
        return self.restrictions.settled(values) if self.has_conditions else tuple(values)

    def broken_rule(self, values: Sequence[Any], as_rounded: bool = False) -> str | None:
        """Returns the first broken rule, or None. With `as_rounded`, a rule may be missed by the slack."""
        slack = self.slack if as_rounded else 0.0
        return self.restrictions.broken_rule(values, slack) if self.rules else None

    def __hash__(self) -> int:
        # kept cheap, since each trial looks up its axes
        return hash((self.variables[0], len(self.variables)))

    @cached_property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    def point(self, values: Sequence[Any]) -> Point:
        """Converts values in the variables' order to the dict or the array that the objective receives."""
        return dict(zip(self.names, values, strict=True)) if self.named else np.array(values, float)

    def in_words(self, values: Sequence[Any]) -> str:
        """Formats a point as text, without the inactive variables."""
        pairs = zip(self.variables, values, strict=True)
        return ", ".join(f"{one.name} = {x}" for one, x in pairs if x is not None or not one.when)

    def unpack(self, point: Point) -> Values:
        """The inverse of `point`."""
        return tuple(point.values() if self.named else point.tolist())

    def is_finite(self, values: Sequence[Any]) -> bool:
        pairs = zip(self.variables, values, strict=True)
        return all(variable.allows(value) or math.isfinite(value) for variable, value in pairs)

    def starts(self, given: Any, candidates: Candidates | None = None) -> tuple[Values, ...]:
        """Converts one point, or a list of points, to tuples of values."""
        if given is None:
            return ()
        items = list(given) if np.iterable(given) and not isinstance(given, str | Mapping) else []
        is_several = items and all(self._looks_like_a_point(item) for item in items)
        return tuple(self._start(point, candidates) for point in (items if is_several else [given]))

    def _start(self, point: Any, candidates: Candidates | None) -> Values:
        if isinstance(point, Mapping):
            fixed = {one.name: one.value(0, None) for one in self.variables if one.top(None) == 0}
            point = fixed | dict(point)
        values = tuple(self.values(point))
        for variable, value in zip(self.variables, values, strict=True):
            variable.coordinate(value, None)  # this raises an error for a value outside the space
        if not self.is_restricted:
            return values
        if candidates and (row := candidates.row_at(self, self.settled(self.typed(values)))):
            return row  # which need not lie on the grid
        snapped = tuple(v.nearest(value, None) for v, value in zip(self.variables, values, strict=True))
        if lacking := self.restrictions.without_value(snapped):
            raise InputError(f"the point has no value for '{lacking}', which is active there. Give it one.")
        if rule := self.broken_rule(settled := self.settled(snapped)):
            raise InputError(f"the point {self.point(settled)} breaks the rule '{rule}'. Move it.")
        return settled

    def typed(self, values: Sequence[Any]) -> Values:
        """Converts a point as it was written, replacing each text by a number or a choice."""
        return tuple(variable.typed(value) for variable, value in zip(self.variables, values, strict=True))

    def _looks_like_a_point(self, item: object) -> bool:
        is_choice = any(variable.choices and variable.allows(item) for variable in self.variables)
        return np.iterable(item) and not isinstance(item, str) and not is_choice

    def allows(self, values: Sequence[Any]) -> bool:
        """Whether the point is within the bounds, and keeps the rules."""
        is_inside = all(
            variable.allows(value) for variable, value in zip(self.variables, values, strict=True)
        )
        return is_inside and self.broken_rule(values, as_rounded=True) is None

    def why_outside(self, values: Sequence[Any]) -> str | None:
        """Says why the space does not allow the point, or returns None."""
        for variable, value in zip(self.variables, values, strict=True):
            if not variable.allows(value):
                allowed = (
                    "its choices" if variable.choices else f"its range, {variable.low:g} to {variable.high:g}"
                )
                return f"{variable.name} = {value} lies outside {allowed}"
        rule = self.broken_rule(values, as_rounded=True)
        return rule and f"the settings break the rule '{rule}'"

    def agrees(self, values: Sequence[Any], fixed: Mapping[int, Any]) -> bool:
        """Whether a point has the `fixed` values, which are given by index.

        An inactive variable always agrees.
        """
        pairs = ((self.variables[place], values[place], value) for place, value in fixed.items())
        return all((own is None and one.when) or one.key(own) == one.key(value) for one, own, value in pairs)

    def recognised(self, values: Sequence[Any]) -> Values | None:
        """Converts logged values to this space's, or returns None if one is unusable.

        Bounds are not checked.
        """
        if len(values) != len(self.variables):
            return None
        own = []
        for variable, value in zip(self.variables, values, strict=True):
            if variable.choices and (index := variable.index_of(value)) is not None:
                own.append(variable.choices[index])
            elif is_number(value) and (not variable.choices or variable.has_numeric_choices):
                own.append(value)
            elif value is None and variable.when:
                own.append(None)
            else:
                return None
        if not self.has_conditions:
            return tuple(own)
        return None if self.restrictions.without_value(own) else self.settled(own)

    def key(self, values: Sequence[Any]) -> tuple[float | None, ...]:
        return tuple(variable.key(value) for variable, value in zip(self.variables, values, strict=True))

    def is_same(self, values: Sequence[Any], others: Sequence[Any]) -> bool:
        """Whether two points differ only by the rounding of arithmetic, as 3.0 and exp(log(3.0)) do."""
        keys = zip(self.key(values), self.key(others), strict=True)
        return all(a == b or (a is not None and b is not None and abs(a - b) < _ROUNDING) for a, b in keys)

    def values(self, point: Any) -> list[Any]:
        """Returns the values of a point, given by name or by position, in the order of the variables."""
        if isinstance(point, Mapping):
            for name in point:
                if name not in self.names:
                    raise unknown("variable", name, self.names)
            if missing := [v.name for v in self.variables if v.name not in point and not v.when]:
                raise InputError(f"the point has no value for '{missing[0]}'. Give every variable one.")
            return [point.get(name) for name in self.names]
        values = list(point) if np.iterable(point) and not isinstance(point, str) else [point]
        if len(values) != len(self.variables):
            raise InputError(f"the point has {len(values)} values; give {len(self.variables)}, one an axis.")
        return values


def parse_named_variable(name: str, spec: object) -> Variable:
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
    """A space's coordinates at one resolution.

    A discrete axis counts 0 … top, and a continuous one keeps its own units.

    With `unit_free`, a continuous axis of an unusual size runs from -REACH to REACH instead. That is for
    algorithms whose steps and tolerances are absolute.
    """

    rescaled: tuple[int, ...] = ()

    def __init__(self, space: Space, d: int | None, unit_free: bool = False) -> None:
        self.space, self.d = space, d
        self.dimension = len(space.variables)
        self.top = np.array([variable.top(d) for variable in space.variables])
        self.lower, self.upper = np.array([variable.span(d) for variable in space.variables]).T.copy()
        self.unordered = np.array([bool(v.choices) and not v.ordered for v in space.variables])
        is_even = not space.named and not any(variable.resolution for variable in space.variables)
        self.ruler = np.array([_ruling(v, v.top(d)) for v in space.variables] if is_even else [], RULER)
        if unit_free:
            self._rescale()

    def _rescale(self) -> None:
        continuous = np.flatnonzero(self.top == CONTINUOUS).tolist()
        self.rescaled = tuple(i for i in continuous if _is_unusual(self.lower[i], self.upper[i]))
        for i in self.rescaled:
            self.lower[i], self.upper[i] = -REACH, REACH
            if len(self.ruler):
                self.ruler["top"][i] = RESCALED

    def decode(self, coordinates: Array) -> Point:
        """Returns the point at these coordinates.

        Axes that have a ruler use the compiled code in grid.py.
        """
        own = coordinates[: self.dimension].tolist()
        for i in self.rescaled:
            low, high = self.space.variables[i].span(self.d)
            own[i] = low + (own[i] + REACH) / (2 * REACH) * (high - low)
        pairs = zip(self.space.variables, own, strict=True)
        return self.space.point([variable.value(coordinate, self.d) for variable, coordinate in pairs])

    def encode(self, point: Point) -> Array:
        pairs = zip(self.space.variables, self.space.values(point), strict=True)
        coordinates = np.array([variable.coordinate(value, self.d) for variable, value in pairs], float)
        for i in self.rescaled:
            low, high = self.space.variables[i].span(self.d)
            coordinates[i] = (coordinates[i] - low) / (high - low) * 2 * REACH - REACH
        return coordinates

    def grid_coordinates(self, point: Point) -> Array:
        """A quicker `encode` for plain bounds on a grid. It clips a point that lies outside them."""
        if not len(self.ruler):
            return self.encode(point)
        low, high, top = self.ruler["low"], self.ruler["high"], self.top
        return np.floor((np.clip(point, low, high) - low) / np.where(top, high - low, 1) * top + 0.5)

    @cached_property
    def grid_size(self) -> float:
        """The number of grid points, which is infinite if an axis is continuous."""
        return math.inf if (self.top == CONTINUOUS).any() else math.prod((self.top + 1).tolist())

    @cached_property
    def point_count(self) -> float:
        """The number of distinct points that keep the rules, or `grid_size` if they are too many to count."""
        if not self.space.is_restricted or self.grid_size == math.inf:
            return self.grid_size
        return self.space.restrictions.count_points(self.d) or self.grid_size


def _is_unusual(low: float, high: float) -> bool:
    least, most = _ORDINARY_WIDTHS
    far_from_zero = max(abs(low), abs(high)) > most * (high - low)
    return far_from_zero or not least <= high - low <= most


def _ruling(variable: Variable, top: int) -> tuple[float, ...]:
    # With integers on both sides, the one division rounds correctly, and gives exactly 0.3, or 0.0 at the
    # centre.
    low, high = as_written(variable.low), as_written(variable.high)
    scale = math.lcm(low.denominator, high.denominator)
    if top == CONTINUOUS or max(abs(variable.low), abs(variable.high), 1) * scale * max(top, 1) >= 2**53:
        return top, variable.low, variable.high, variable.low, variable.high, top
    return top, variable.low, variable.high, float(low * scale), float(high * scale), scale * top


@lru_cache(maxsize=16)
def axes_of(space: Space, d: int | None, unit_free: bool = False) -> Axes:
    return Axes(space, d, unit_free)


@dataclass(frozen=True)
class Candidates:
    """The only points that may be tried: the rows of a stock list or a catalogue."""

    source: str
    count: int
    digest: str
    rows: Any = field(default=None, compare=False, repr=False)  # by their keys; a manifest leaves them out

    @classmethod
    def of(cls, source: str, space: Space, points: list[Values]) -> Candidates:
        """Builds the table. A point that stands twice counts once."""
        rows = {space.key(values): values for values in points}
        return cls(source, len(rows), digest([list(map(as_json, values)) for values in rows.values()]), rows)

    def row_at(self, space: Space, values: Values) -> Values | None:
        return self.rows.get(space.key(values))
