"""The unit cube: the coordinates in which the models see a search space.

An ordered variable has a position from 0 to 1, whatever its units. A category's coordinate is the index of
its choice. A variable that has only one value has no coordinate. Arrays of points are (points, axes).
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, cast

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform
from scipy.stats import qmc
from threadpoolctl import ThreadpoolController

from nrsa_cli.problems.space import Array, Axes
from nrsa_cli.problems.values import Values
from nrsa_cli.problems.variables import CONTINUOUS
from nrsa_cli.surrogates.scales import Rounded, variable_scale

_ONE_AT_A_TIME = threading.RLock()  # the number of BLAS threads is shared by the whole process


class Cube:
    """Converts between values and coordinates.

    An inactive variable is put at its middle, so no model sees it.
    """

    has_rules = False

    def __init__(self, axes: Axes, expects_poles: bool = False) -> None:
        variables = axes.space.variables
        self._free = [axis for axis, top in enumerate(axes.top) if top != 0]
        self._scales = [variable_scale(variables[axis], axes.d, expects_poles) for axis in self._free]
        self._fixed = [variable.value(0, axes.d) for variable in variables]
        self.dimension = len(self._free)
        self.tops = np.array([scale.top for scale in self._scales], int)
        self.categorical = np.array([scale.is_category for scale in self._scales], bool)
        self.ordered = ~self.categorical
        self._rounded = tuple(axis for axis, scale in enumerate(self._scales) if isinstance(scale, Rounded))
        self.discrete = (self.tops != CONTINUOUS) & ~self.rounded
        # the mean distance between an ordered axis's levels
        self.spacing = np.where(self.tops > 0, 1 / self.tops, 0.0)
        self.space, self.d, self.has_conditions = axes.space, axes.d, axes.space.has_conditions
        if self.has_conditions:
            self._resting = np.array([s.level(s.top // 2) if s.top > 0 else 0.5 for s in self._scales], float)
            names = [variables[axis].name for axis in self._free]
            self._parents = [
                axis for axis, name in enumerate(names) if name in self.space.restrictions.parents
            ]

    @property
    def variables(self) -> list[int]:
        """For each axis, the index of its variable in the space."""
        return self._free

    @property
    def rounded(self) -> Array:
        """Flags the axes that have a `resolution`. They count as continuous until a point is snapped."""
        return np.isin(np.arange(self.dimension), self._rounded)

    def spacing_at(self, point: Array) -> Array:
        spacing = self.spacing.copy()
        for axis in self._rounded:
            spacing[axis] = cast(Rounded, self._scales[axis]).spacing_at(point[axis])
        return spacing

    def encode(self, values: Values) -> Array:
        """Returns a point's coordinates, with NaN for a value that is not among a category's choices."""
        own = [values[axis] for axis in self._free]
        if not self.has_conditions:
            return np.array([scale.position(x) for scale, x in zip(self._scales, own, strict=True)], float)
        triples = zip(self._scales, own, self._activity(values), strict=True)
        positions = [scale.position(x) if is_active else 0.0 for scale, x, is_active in triples]
        return np.where(self._activity(values), positions, self._resting)

    def encode_all(self, points: Sequence[Values]) -> Array:
        """Encodes many points, and is quicker than `encode` because each distinct value is converted once."""
        if self.has_conditions:
            return np.array(list(map(self.encode, points))).reshape(len(points), self.dimension)
        encoded = np.empty((len(points), self.dimension))
        for axis, place in enumerate(self._free):
            column = [values[place] for values in points]
            positions = {key: self.position(axis, x) for key, x in {id(x): x for x in column}.items()}
            encoded[:, axis] = [positions[id(x)] for x in column]
        return encoded

    def position(self, axis: int, value: Any) -> float:
        return self._scales[axis].position(value)

    def decode(self, point: Array) -> Values:
        values = list(self._fixed)
        for axis, scale, position in zip(self._free, self._scales, point.tolist(), strict=True):
            values[axis] = scale.value(position)
        return self.space.settled(values) if self.has_conditions else tuple(values)

    def _activity(self, values: Values) -> list[bool]:
        inactive = self.space.restrictions.inactive(values)
        return [self.space.names[axis] not in inactive for axis in self._free]

    def active(self, points: Array) -> Array:
        """Flags the active coordinates of a point, or of several."""
        if not self.has_conditions or not points.size:
            return np.ones(points.shape, bool)
        rows = self._on_levels(np.atleast_2d(points))
        _, firsts, kinds = np.unique(rows[:, self._parents], axis=0, return_index=True, return_inverse=True)
        patterns = np.array([self._activity(self.decode(rows[first])) for first in firsts])
        return patterns[kinds.ravel()].reshape(points.shape)

    def columns(self, points: Array) -> dict[str, Any]:
        """Returns each variable's values at these points, for formulas. They may lie between the levels."""
        columns = dict(zip(self.space.names, self._fixed, strict=True))
        for place, (axis, scale) in enumerate(zip(self._free, self._scales, strict=True)):
            columns[self.space.names[axis]] = scale.numbers(points[:, place])
        return columns

    def snap_axis(self, points: Array, axis: int) -> Array:
        return self._scales[axis].nearest(np.clip(points[..., axis], 0, 1))

    def _on_levels(self, points: Array) -> Array:
        points = np.where(self.ordered, np.clip(points, 0, 1), points)
        for axis in np.flatnonzero((self.tops > 0) & self.ordered):
            points[..., axis] = self._scales[axis].nearest(points[..., axis])
        return points

    def snap(self, points: Array) -> Array:
        """Returns the nearest grid point to each point."""
        points = self._on_levels(points)
        return np.where(self.active(points), points, self._resting) if self.has_conditions else points

    def allowed(self, points: Array) -> Array:
        """Returns nearby grid points that keep the rules. There may be fewer than were given."""
        return self.snap(points)

    def from_uniform(self, uniform: Array) -> Array:
        """Maps uniform numbers from 0 to 1 to points, so that all levels of an axis are equally likely."""
        points = uniform.copy()
        for axis in np.flatnonzero(self.discrete):
            points[..., axis] = self._scales[axis].level(uniform[..., axis] * (self.tops[axis] + 1))
        return points

    def anywhere(self, count: int, rng: np.random.Generator) -> Array:
        return self.snap(self.from_uniform(rng.random((count, self.dimension))))

    def design(self, size: int, seed: int) -> Array:
        """Returns a space-filling design, which is a Latin hypercube."""
        return self.snap(self.from_uniform(qmc.LatinHypercube(self.dimension, rng=seed).random(size)))

    def grid_point(self, number: int) -> Array:
        """Returns the grid point with this index. The space must have no continuous axis."""
        point = np.empty(self.dimension)
        for axis, scale in enumerate(self._scales):
            number, index = divmod(number, int(scale.top) + 1)
            point[axis] = scale.level(np.array(index))
        return point

    def gaps(self, points: Array, others: Array) -> Array:
        """Returns the points' differences on each axis. Two categories are 0 or 1 apart."""
        gaps = points - others
        return np.where(self.categorical, gaps != 0, gaps) if self.categorical.any() else gaps

    def squared_distances(self, points: Array, others: Array, weights: Array) -> Array:
        """Returns the weighted squared distances, as (points, others).

        `weights` has a factor for each axis.
        """
        scales = np.sqrt(weights[self.ordered])
        scaled = points[:, self.ordered] * scales
        if others is points and scaled.size:  # half the work, with the same result to the bit
            squares = squareform(pdist(scaled, "sqeuclidean"), checks=False)
        else:
            squares = cdist(scaled, others[:, self.ordered] * scales, "sqeuclidean")
        for axis in np.flatnonzero(self.categorical):
            squares += weights[axis] * (points[:, axis, None] != others[:, axis])
        return squares

    def weighted_squares(self, points: Array, weights: Array) -> Array:
        """For each axis, sums the squared differences of all pairs of points, with symmetric weights."""
        sums = 2 * (weights.sum(axis=1) @ points**2 - (points * (weights @ points)).sum(axis=0))
        for axis in np.flatnonzero(self.categorical):
            sums[axis] = (weights * (points[:, axis, None] != points[:, axis])).sum()
        return sums


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Limits BLAS to one thread, since more only slow down matrices as small as these."""
    with _ONE_AT_A_TIME, _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield
