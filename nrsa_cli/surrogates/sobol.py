"""Sobol indices of a surrogate: the shares of an output's variance that are due to each variable.

The first-order index is the share of the variable alone, and the total index includes its interactions. They
use Saltelli's and Jansen's estimators. Under rules the variables depend on each other, and a total index is
then the variance that remains while all the others are held.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy.stats import qmc

from nrsa_cli.problems.space import Array
from nrsa_cli.surrogates.constrained_sampling import (
    ConstrainedCube,
    nearly_uniform_points,
    redrawn_alone,
    redrawn_on_surface,
    uniform_points,
)
from nrsa_cli.surrogates.cube import Cube

_DRAWS, _DRAWN_POINTS = 200, 128  # the posterior samples behind the intervals, and the points in each
# fewer than without rules, since each point must be checked by itself
_CONSTRAINED_POINTS, _FEWEST_CONSTRAINED_POINTS = 4096, 1024
_QUANTILE = 1.96  # the normal quantile for a 95% interval
_BINS = 16


class Predictor(Protocol):
    def middle(self, points: Array) -> Array: ...

    def draws(self, points: Array, count: int, rng: np.random.Generator) -> Array: ...


class SobolIndices(NamedTuple):
    """Each field has an entry for each axis. The last two are the ends of the total's 95% interval."""

    first: Array
    total: Array
    total_low: Array
    total_high: Array


class PickFreezeSample:
    """A pick-freeze sample: Sobol points, and the same with one variable drawn anew.

    `size` is a power of 2.
    """

    is_rough = False  # true if the points may not be uniform, by an amount that no interval includes

    def __init__(self, cube: Cube, size: int) -> None:
        uniform = qmc.Sobol(2 * cube.dimension, rng=0).random(size)
        # The points are snapped last, since an inactive variable may become active.
        self._own, self._others = (cube.from_uniform(half) for half in np.hsplit(uniform, 2))
        self._cube, self.points = cube, cube.snap(self._own)

    def redrawn(self, axis: int) -> Array:
        return self._cube.snap(_with_column(self._own, axis, self._others[:, axis]))

    def first_indices(self, values: Array, changes: Array, function: Callable[[Array], Array]) -> Array:
        """Estimates the first-order indices. `values` is (points,), and `changes` is (axes, points)."""
        others = function(self._cube.snap(self._others))
        firsts = ((others - others.mean()) * changes).mean(axis=1) / values.var()
        return firsts.clip(0, _totals(values, changes))

    def total_errors(self, values: Array, changes: Array) -> Array:
        """Estimates the sampling error of the total indices, by comparison with half the sample."""
        half = len(values) // 2
        return np.abs(_totals(values[:half], changes[:, :half]) - _totals(values, changes))


class ConstrainedSample(PickFreezeSample):
    """A sample of the points that keep the rules."""

    def __init__(self, cube: ConstrainedCube, size: int) -> None:
        self._ruled, rng = cube, np.random.default_rng(0)
        self._own, self._others = uniform_points(
            cube, min(max(size, _FEWEST_CONSTRAINED_POINTS), _CONSTRAINED_POINTS)
        )
        is_thin = len(self._own) < _FEWEST_CONSTRAINED_POINTS
        if is_thin:
            self._own = nearly_uniform_points(cube, _FEWEST_CONSTRAINED_POINTS, rng)
            self._others = cube.from_uniform(rng.random((len(self._own), cube.dimension)))
        self.is_rough = is_thin or bool(cube.is_equality.any())
        tied = cube.space.restrictions.ruled | cube.space.restrictions.parents
        self._is_tied = np.array([cube.space.names[place] in tied for place in cube.variables], bool)
        self.points = cube.snap(self._own)
        self._redrawn = [cube.snap(self._moved(axis, rng)) for axis in range(cube.dimension)]

    def redrawn(self, axis: int) -> Array:
        return self._redrawn[axis]

    def _moved(self, axis: int, rng: np.random.Generator) -> Array:
        if not self._is_tied[axis]:
            return _with_column(self._own, axis, self._others[:, axis])
        redraw = redrawn_on_surface if self._ruled.is_equality.any() else redrawn_alone
        return redraw(self._ruled, self._own, axis, rng)

    def total_errors(self, values: Array, changes: Array) -> Array:
        """Estimates the sampling error by the delta method, as for random points."""
        squares = (values - values.mean()) ** 2
        influences = (changes**2 / 2 - _totals(values, changes)[:, None] * squares) / values.var()
        return _QUANTILE * influences.std(axis=1) / np.sqrt(len(values))

    def first_indices(self, values: Array, changes: Array, function: Callable[[Array], Array]) -> Array:
        """Uses the variance of binned means, since Saltelli's estimator needs independence."""
        shares = []
        for column in self.points.T:
            levels = np.unique(column)
            edges = (
                levels if len(levels) <= 2 * _BINS else np.quantile(column, np.linspace(0, 1, _BINS + 1)[1:])
            )
            bins = np.searchsorted(edges, column)
            means = np.bincount(bins, values)[bins] / np.bincount(bins)[bins]
            # the share that the bins would explain of pure noise
            chance = (len(np.unique(bins)) - 1) / len(values)
            shares.append((means.var() / values.var() - chance) / (1 - chance))
        return np.clip(shares, 0, np.where(self._is_tied, 1, _totals(values, changes)))


def new_sample(cube: Cube, size: int) -> PickFreezeSample:
    return (
        ConstrainedSample(cube, size) if isinstance(cube, ConstrainedCube) else PickFreezeSample(cube, size)
    )


def _with_column(points: Array, axis: int, column: Array) -> Array:
    changed = points.copy()
    changed[:, axis] = column
    return changed


def _totals(values: Array, changes: Array) -> Array:
    return np.minimum((changes**2).mean(axis=1) / 2 / (values.var() + 1e-300), 1)


def sobol_indices(model: Predictor, sample: PickFreezeSample) -> SobolIndices:
    """Computes the indices. They are all 0 for an output that does not vary."""
    axes, found = range(sample.points.shape[1]), model.middle(sample.points)
    if not len(found) or not (unit := np.ptp(found)):
        return SobolIndices(*np.zeros((4, len(axes))))
    values = found / unit
    changes = np.array([model.middle(sample.redrawn(axis)) / unit - values for axis in axes])
    first = sample.first_indices(values, changes, lambda points: model.middle(points) / unit)
    total, sampling = _totals(values, changes), sample.total_errors(values, changes)
    below, above = np.transpose(list(_posterior_spreads(model, sample, unit)))
    return SobolIndices(
        first, total, (total - below - sampling).clip(0), (total + above + sampling).clip(0, 1)
    )


def _posterior_spreads(
    model: Predictor, sample: PickFreezeSample, unit: float
) -> Iterator[tuple[float, float]]:
    """Yields for each axis how far posterior samples' totals reach below and above the model's."""
    rng = np.random.default_rng(0)
    for axis in range(sample.points.shape[1]):
        points = np.concatenate([sample.points[:_DRAWN_POINTS], sample.redrawn(axis)[:_DRAWN_POINTS]])
        functions = np.vstack([model.middle(points), model.draws(points, _DRAWS, rng)]) / unit
        before, after = np.hsplit(functions, 2)
        own, *drawn = ((after - before) ** 2).mean(axis=1) / 2 / (functions.var(axis=1) + 1e-300)
        low, high = np.quantile(drawn, [0.025, 0.975])
        # Posterior samples are rougher than the mean, which biases them all. So their spread counts on both
        # sides.
        yield max(own - low, (high - low) / 2), max(high - own, (high - low) / 2)
