"""Finds points that keep a space's rules, even where those leave only a thin region or a surface.

`ConstrainedCube` projects a point onto the comparisons that it breaks, by Newton's method. On a grid its axes
are rounded one after another, and after each the remaining axes are projected again.

The functions from `uniform_points` on sample the region uniformly, as the integrals behind Sobol indices
require. They do not snap their points, so an inactive variable keeps a value for when it becomes active.
"""

from functools import cached_property

import numpy as np
from scipy.stats import qmc

from nrsa_cli.errors import InputError
from nrsa_cli.problems.restrictions import Margin
from nrsa_cli.problems.space import Array, Axes, Space
from nrsa_cli.problems.values import Values
from nrsa_cli.surrogates.cube import Cube

_DIFFERENCE_STEP = 1e-6  # the step of a finite difference
_INSIDE = 1e-9  # how far inside an inequality a projected point lands, as a share of the box
_SLACK = 1e-11  # the tolerance of a comparison, relative to the size of its two sides
_POOL, _ATTEMPTS, _MIXINGS = 200, 8, 40
_SAMPLE = 10_000

_BATCH, _BATCHES = 2**13, 32
_FREE_ATTEMPTS, _NARROWING_ATTEMPTS = 12, 50
_SWEEPS = 6


class ConstrainedCube(Cube):
    has_rules = True

    def __init__(self, axes: Axes, seed: int) -> None:
        super().__init__(axes)
        self._seed = seed
        self.is_equality = np.array([margin.is_equality for margin in self._margins], bool)
        self._is_strict = np.array([margin.is_strict for margin in self._margins], bool)

    @property
    def _margins(self) -> list[Margin]:
        return self.space.restrictions.margins

    def _sides(self, points: Array, active: Array) -> Array:
        """Evaluates both sides, as (2, points, comparisons), with NaN where a variable is inactive."""
        columns = self.columns(points)
        for place in np.flatnonzero(~active.all(axis=0)):
            name = self.space.names[self._free[place]]
            columns[name] = np.where(active[:, place], columns[name], np.nan)
        sides = np.empty((2, len(points), len(self._margins)))
        for number, margin in enumerate(self._margins):
            sides[0, :, number] = _column(margin.smaller.over_columns(columns), len(points))
            sides[1, :, number] = _column(margin.larger.over_columns(columns), len(points))
        return sides

    def excesses_and_jacobian(self, points: Array, active: Array) -> tuple[Array, Array]:
        """Returns the excesses (points, comparisons) and their Jacobian (points, comparisons, axes).

        An excess is above 0 where its comparison fails.
        """
        steps = np.where(points > 0.5, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
        shifts = np.vstack([np.zeros(self.dimension), np.diag(self.ordered)])
        probed = (points[:, None] + shifts * steps[:, None]).reshape(-1, self.dimension)
        smaller, larger = self._sides(probed, active.repeat(len(shifts), axis=0))
        excesses = (smaller - larger).reshape(len(points), len(shifts), -1)
        jacobian = (excesses[:, 1:] - excesses[:, :1]) / steps[:, :, None]
        return _finite(excesses[:, 0]), _finite(jacobian.transpose(0, 2, 1))

    def _keeps_comparisons(self, points: Array) -> Array:
        smaller, larger = self._sides(points, self.active(points))
        excess, slack = smaller - larger, _SLACK * (np.abs(smaller) + np.abs(larger))
        too_low = self.is_equality & (excess < -slack - 1e-14)
        too_high = excess > np.where(self._is_strict, -slack - 1e-300, slack + 1e-14 * self.is_equality)
        return ~(too_low | too_high).any(axis=1)

    def keeps_rules(self, points: Array) -> Array:
        """Checks each point against the rules themselves, which is exact but slow."""
        keeps = self._keeps_comparisons(points)
        keeps[keeps] = [self.space.broken_rule(self.decode(point)) is None for point in points[keeps]]
        return keeps

    def _projected(self, points: Array, movable: Array, room: Array) -> Array:
        """Projects points onto the rules, leaving `room` on each axis inside every inequality."""
        points, active = points.copy(), self.active(points)
        free, is_binding = active & movable, np.tile(self.is_equality, (len(points), 1))
        rows = np.arange(len(points) if self._margins else 0)
        for _ in range(12 + len(self._margins)):
            if not len(rows):
                break
            excesses, jacobian = self.excesses_and_jacobian(points[rows], active[rows])
            excesses += ~self.is_equality * (np.abs(jacobian) @ (room + _INSIDE))
            is_binding[rows] |= excesses > 0
            moves = _newton_steps(excesses, jacobian * is_binding[rows, :, None] * free[rows, None])
            moved = points[rows] + moves
            free[rows] &= (moved >= 0) & (moved <= 1)
            points[rows] = np.where(self.ordered, moved.clip(0, 1), moved)
            rows = rows[np.abs(moves).max(axis=1) > 1e-13]
        return points

    def _rounded_in_turn(self, points: Array) -> Array:
        movable, no_room = self.ordered.copy(), np.zeros(self.dimension)
        stepped = np.flatnonzero(self.ordered & (self.tops > 0))
        points = self._projected(points, movable, no_room)
        for axis in stepped[np.argsort(-self._effects[stepped], kind="stable")]:
            points[:, axis], movable[axis] = self.snap_axis(points, axis), False
            points = self._projected(points, movable, no_room)
        return points

    @cached_property
    def _effects(self) -> Array:
        """The effect of one step of each axis on the equalities. The axis with the least is rounded last."""
        middle = self.from_uniform(np.full((1, self.dimension), 0.5))
        jacobian = self.excesses_and_jacobian(middle, np.ones(middle.shape, bool))[1][0]
        effects = np.abs(jacobian[self.is_equality]).sum(axis=0) * self.spacing
        return np.where(effects > 0, effects, np.inf)

    def repaired(self, points: Array) -> Array:
        """Moves each point toward the rules. Some of the returned points may still break one."""
        if self.is_equality.any():
            return self.snap(self._rounded_in_turn(np.where(self.ordered, points.clip(0, 1), points)))
        points = self.snap(points)
        for room in (0.0, 0.51) if (self.tops > 0).any() else (0.0,):
            broken = ~self._keeps_comparisons(points)
            points[broken] = self.snap(self._projected(points[broken], self.ordered, room * self.spacing))
        return points

    def allowed(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            points = self.repaired(points)
            return points[self._keeps_comparisons(points)]

    def share_of_box(self) -> float:
        points = super().anywhere(_SAMPLE, np.random.default_rng(0))
        likely = points[self._keeps_comparisons(points)]
        return len(likely) / _SAMPLE * float(self.keeps_rules(likely[:1000]).mean()) if len(likely) else 0.0

    def some_points(self, rng: np.random.Generator) -> Array:
        """Returns points that keep every rule: uniform ones if there are enough, or else projected ones."""
        found = np.empty((0, self.dimension))
        for _ in range(_ATTEMPTS):
            points = super().anywhere(3 * _POOL, rng)
            kept = points[self.keeps_rules(points)]
            if len(kept) < _POOL // 4:
                points = self.allowed(points[:_POOL])
                kept = np.concatenate([kept, points[self.keeps_rules(points)]])
            if len(found := np.concatenate([found, kept])) >= _POOL // 4:
                break
        return found[:_POOL]

    @cached_property
    def _pool(self) -> Array:
        """Points spread over the region.

        Projected ones lie on its edge, so differential moves mix them inward.
        """
        rng = np.random.default_rng([self._seed, 0, 0])
        points = self.some_points(rng)
        for _ in range(_MIXINGS if len(points) > 2 else 0):
            moved = self._mixed(points, points, rng)
            is_inside = ((moved >= 0) & (moved <= 1) | self.categorical).all(axis=1)
            moved = self.repaired(moved) if self.is_equality.any() else self.snap(moved)
            is_taken = is_inside & self._keeps_comparisons(moved)
            points[is_taken] = moved[is_taken]
        return points[self.keeps_rules(points)]

    def _mixed(self, points: Array, pool: Array, rng: np.random.Generator) -> Array:
        ahead, behind = pool[rng.integers(len(pool), size=(2, len(points)))]
        lengths = rng.random((len(points), 1))
        return points + self.ordered * lengths * np.where(lengths < 0.3, ahead - points, (ahead - behind) / 2)

    def anywhere(self, count: int, rng: np.random.Generator) -> Array:
        points = super().anywhere(count, rng)
        if len(self._pool):
            drawn = self._pool[rng.integers(len(self._pool), size=count)]
            points = np.concatenate([self._mixed(drawn, self._pool, rng), points])
        return self.allowed(points)[:count]

    def design(self, size: int, seed: int) -> Array:
        """Returns a space-filling design, by farthest-point sampling of the pool."""
        with np.errstate(all="ignore"):
            pool, even = self._pool, np.ones(self.dimension)
        chosen = [0] if len(pool) else []
        while len(chosen) < min(size, len(pool)):
            chosen.append(int(self.squared_distances(pool, pool[chosen], even).min(axis=1).argmax()))
        return pool[chosen]


def _column(values: Array | float, count: int) -> Array | float:
    return values if np.shape(values) in ((), (count,)) else np.nan


def _finite(numbers: Array) -> Array:
    return np.where(np.isfinite(numbers), numbers, 0.0)


def _newton_steps(excesses: Array, jacobian: Array) -> Array:
    """Returns each point's minimum-norm Newton step, which zeroes all excesses that have a gradient."""
    sizes = np.linalg.norm(jacobian, axis=2)
    units = np.where(sizes > 0, sizes, np.inf)
    directions = jacobian / units[:, :, None]
    gram = directions @ directions.transpose(0, 2, 1) + 1e-9 * np.eye(jacobian.shape[1])
    weights = np.linalg.solve(gram, (excesses / units)[:, :, None])
    return -(directions * weights).sum(axis=1).clip(-1, 1)


def nearest_within_rules(axes: Axes, values: Values, seed: list[int]) -> Values | None:
    """Returns a nearby point that keeps the rules, or None if none is found."""
    cube, rng = ConstrainedCube(axes, 0), np.random.default_rng(seed)
    point = cube.encode(values)
    with np.errstate(all="ignore"):
        spread = np.linspace(0, 0.3, 30)[:, None] * rng.standard_normal((30, cube.dimension)) * cube.ordered
        near = cube.allowed(point + spread) if np.isfinite(point).all() else np.empty((0, cube.dimension))
        found = (cube.decode(point) for points in (near, cube.some_points(rng)) for point in points)
        return next((values for values in found if axes.space.broken_rule(values) is None), None)


def refuse_impossible(axes: Axes) -> None:
    count = axes.space.restrictions.count_points(axes.d) if axes.grid_size < np.inf else None
    with np.errstate(all="ignore"):
        if count or (count is None and len(ConstrainedCube(axes, 0).some_points(np.random.default_rng(0)))):
            return
    where = " on the grid" if (axes.top > 0).any() else ""
    raise InputError(
        f"rules: no point{where} was found that keeps {' and '.join(map(repr, axes.space.rules))}. Loosen a "
        "rule or widen a range; if you know such a point, give it as 'start'."
    )


def share_within_rules(space: Space) -> float:
    """Estimates the share of the box that keeps the rules."""
    with np.errstate(all="ignore"):
        return ConstrainedCube(Axes(space, None), 0).share_of_box()


def uniform_points(cube: ConstrainedCube, count: int) -> tuple[Array, Array]:
    """Samples by rejection, and pairs each point with another from the whole box.

    A thin region yields fewer.
    """
    sequence, kept = qmc.Sobol(2 * cube.dimension, rng=0), np.empty((0, 2 * cube.dimension))
    for _ in range(_BATCHES):
        own, others = map(cube.from_uniform, np.hsplit(sequence.random(_BATCH), 2))
        kept = np.concatenate([kept, np.hstack([own, others])[cube.keeps_rules(cube.snap(own))]])
        if len(kept) >= count:
            break
    own, others = np.hsplit(kept[:count], 2)
    return own, others


def nearly_uniform_points(cube: ConstrainedCube, count: int, rng: np.random.Generator) -> Array:
    """Samples a thin region or a surface roughly, by projection and then Gibbs sweeps."""
    found = cube.anywhere(count, rng)
    found = found[cube.keeps_rules(found)]
    points = np.where(cube.active(found), found, cube.from_uniform(rng.random(found.shape)))
    for _ in range(0 if cube.is_equality.any() else _SWEEPS):
        for axis in range(cube.dimension):
            points = redrawn_alone(cube, points, axis, rng)
    return points


def redrawn_alone(cube: ConstrainedCube, points: Array, axis: int, rng: np.random.Generator) -> Array:
    """Makes a Gibbs step: one variable is drawn uniformly from the values that the rules leave it.

    The first attempts cover its whole range, and so find all the pieces of a divided one. Later ones shrink
    toward the present value, as in slice sampling, and so find a piece however short it is.
    """
    moved, rows = points.copy(), np.arange(len(points))
    lows, highs = np.zeros(len(points)), np.ones(len(points))
    for attempt in range(_FREE_ATTEMPTS + _NARROWING_ATTEMPTS):
        if not len(rows):
            break
        tried, uniform = points[rows], rng.uniform(lows[rows], highs[rows])
        tried[:, axis] = cube.from_uniform(np.tile(uniform[:, None], cube.dimension))[:, axis]
        keeps = cube.keeps_rules(cube.snap(tried))
        moved[rows[keeps]] = tried[keeps]
        if attempt >= _FREE_ATTEMPTS:
            is_below = tried[:, axis] < points[rows, axis]
            lows[rows[is_below]], highs[rows[~is_below]] = uniform[is_below], uniform[~is_below]
        rows = rows[~keeps]
    return moved


def redrawn_on_surface(cube: ConstrainedCube, points: Array, axis: int, rng: np.random.Generator) -> Array:
    """Redraws one variable, and lets the others restore the equalities."""
    moved, rows = points.copy(), np.arange(len(points))
    for _ in range(_FREE_ATTEMPTS):
        if not len(rows):
            break
        tried = points[rows]
        tried[:, axis] = cube.from_uniform(rng.random(tried.shape))[:, axis]
        tried = cube.repaired(tried)
        keeps = cube.keeps_rules(tried)
        moved[rows[keeps]] = tried[keeps]
        rows = rows[~keeps]
    return moved
