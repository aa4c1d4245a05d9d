"""The local step, which minimizes cubic spline models within the trust region.

It keeps the categories of the region's centre. The region is a box, whose half-width (reach) on each ordered
axis grows with the Gaussian process's length scale there. A `step` is measured in those half-widths.

`LocalModel` chooses a spline's polynomial tail, its metric and each output's warp by leave-one-out
cross-validation. `LocalStep` fits such models to the nearest results, and proposes their minimum, or else a
geometry step (probe), which is a call that improves the model rather than the objective.
"""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds

from nrsa_cli.algorithms.bayes.subproblem import Constraint, best_step, round_candidates, rule_constraints
from nrsa_cli.algorithms.bayes.training_data import TrainingData
from nrsa_cli.algorithms.bayes.trust_region import TrustRegion
from nrsa_cli.problems.space import Array
from nrsa_cli.surrogates.constrained_sampling import ConstrainedCube
from nrsa_cli.surrogates.spline import (
    LINEAR,
    QUADRATIC,
    SQUARES,
    Spline,
    SplineChoice,
    cubed_distances,
    term_count,
)
from nrsa_cli.surrogates.warps import Warped, unwarped_excesses, warp_excesses, warp_losses

_MOST_POINTS = 110  # or five for each axis, if that is more
_MARGIN = 0.3  # the safety margin from a constraint, as a share of its model's expected error
_CATEGORY_SCALE = 0.5  # the distance between two categories, where a whole range has length 1
_ROUNDINGS, _PROBES = 24, 60


class _FittedSpline(NamedTuple):
    metric: Array  # the matrix that maps offsets to the spline's coordinates
    spline: Spline
    choices: list[SplineChoice]


class LocalModel:
    """Cubic splines of several outputs near the centre of the trust region.

    `offsets` is (points, axes), measured from the centre, with the nearest point first. Its first `size` axes
    are ordered, and the others indicate categories.
    """

    def __init__(self, offsets: Array, size: int, outputs: list[Warped], metrics: list[Array]) -> None:
        spare = len(offsets) - (offsets.shape[1] - size) - 2
        degrees = [LINEAR, *(degree for degree in (SQUARES, QUADRATIC) if term_count(degree, size) <= spare)]
        nearness, candidates = 1 / (1 + np.arange(len(offsets)) / (size + 1)) ** 2, []
        for metric in metrics:
            scaled = metric / np.sqrt(np.median(((offsets @ metric) ** 2).sum(axis=1)) + 1e-300)
            cubes = cubed_distances(points := offsets @ scaled)
            for degree in degrees[-2:] if metric is metrics[0] else degrees[-1:]:
                with suppress(np.linalg.LinAlgError):
                    spline = Spline(points, size, degree, cubes)
                    choices = [spline.choose(warped, nearness) for warped in outputs]
                    candidates.append(_FittedSpline(scaled, spline, choices))
        if not candidates:
            raise np.linalg.LinAlgError
        self._metric, self._spline, choices = min(
            candidates, key=lambda c: sum(choice.error for choice in c.choices)
        )
        self._fit = self._spline.fit(np.transpose([choice.values for choice in choices]))

    def at(self, offset: Array) -> tuple[Array, Array]:
        """Returns each output's transformed value and its gradient."""
        values, gradients = self._fit.at(offset @ self._metric)
        return values, gradients @ self._metric.T

    def values(self, offsets: Array) -> Array:
        return self._fit.values(offsets @ self._metric)

    @property
    def roughness(self) -> Array:
        return self._fit.roughness

    def unscaled(self, directions: Array) -> Array:
        """Converts directions from the spline's coordinates to offsets on the ordered axes."""
        size = directions.shape[1]
        return np.linalg.solve(self._metric[:size, :size].T, directions.T).T

    def power_function(self, offsets: Array) -> Array:
        return self._spline.power_function(offsets @ self._metric)

    def errors(self, offset: Array) -> Array:
        """Returns the expected prediction error of each output."""
        return self.power_function(offset[None])[0] * self._fit.roughness


def valley_metric(offsets: Array, losses: Array, scales: Array, size: int) -> Array:
    """Returns a metric that whitens the directions from the centre to the better half of the points."""
    better = np.argsort(losses)[: max(len(losses) // 2, size + 2)]
    directions = offsets[better, :size] * scales[:size]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
    spreads, axes = np.linalg.eigh(directions.T @ directions)
    metric = np.diag(scales)
    metric[:size, :size] = scales[:size, None] * axes / np.sqrt(spreads / (spreads.mean() + 1e-300) + 0.01)
    return metric


def curvature_metric(offsets: Array, losses: Array, scales: Array, size: int) -> Array:
    """Returns a metric in which the Hessian of a fitted quadratic is a multiple of the identity."""
    scaled = offsets * scales
    scaled /= np.median(np.linalg.norm(scaled, axis=1)) + 1e-300
    heights, pairs = losses - losses.min(), np.triu_indices(size)
    # these weights make the fit minimize relative errors
    weights = 1 / (heights + np.quantile(heights, 0.25) + 1e-300)
    terms = np.column_stack([np.ones(len(scaled)), scaled, scaled[:, pairs[0]] * scaled[:, pairs[1]]])
    hessian = np.zeros((size, size))
    hessian[pairs] = np.linalg.lstsq(terms * weights[:, None], heights * weights)[0][-len(pairs[0]) :]
    curvatures, axes = np.linalg.eigh(hessian + hessian.T)
    curvatures = np.abs(curvatures) / (np.abs(curvatures).max() + 1e-300) + 1e-5
    metric = np.diag(scales)
    metric[:size, :size] = (
        scales[:size, None] * axes * np.sqrt(curvatures / np.exp(np.log(curvatures).mean()))
    )
    return metric


class LocalStep:
    """One ask's local models. `best_points` minimizes them, and `probes` gives geometry steps."""

    _objective: Any  # a LocalModel, or a model with the same methods

    def __init__(self, data: TrainingData, region: TrustRegion, lengths: Array) -> None:
        assert region.centre is not None
        cube = data.cube
        self._data, self._cube, self._centre_row = data, cube, region.centre
        self._centre, self._radius = data.points[region.centre], region.radius
        self._active = cube.active(self._centre)
        self._axes = np.flatnonzero(cube.ordered & self._active)
        shape = np.clip(lengths / np.exp(np.log(lengths[self._axes]).mean()), 1 / 30, 30)
        self._weights = (np.where(cube.categorical, _CATEGORY_SCALE, 1) / shape) ** 2
        self._reach = np.minimum(np.maximum(region.radius * shape, 1.01 * cube.spacing)[self._axes], 1)

        size = len(self._axes)
        count = self._point_count(size)
        self._near = data.nearest(self._centre, np.arange(data.count), count, self._weights)
        others = self._comparable(data.valued[data.valued != region.centre])
        nearest = data.nearest(self._centre, others, count - 1, self._weights)
        self._fit(np.append(region.centre, nearest), shape)

    def _point_count(self, size: int) -> int:
        count = int(1.5 * term_count(QUADRATIC, size)) + 4 + 2 * (self._cube.dimension - size)
        return min(count, max(_MOST_POINTS, 5 * size))

    def _comparable(self, rows: Array) -> Array:
        """Keeps the rows that have the same active variables as the centre, if there are enough of them."""
        if not self._cube.has_conditions:
            return rows
        alike = rows[(self._cube.active(self._data.points[rows]) == self._active).all(axis=1)]
        return alike if len(alike) > len(self._axes) + 1 else rows

    def _fit(self, rows: Array, shape: Array) -> None:
        data, size, offsets = self._data, len(self._axes), self._offsets(self._data.points[rows])
        self._width = offsets.shape[1]
        scales = np.append(1 / shape[self._axes], np.full(self._width - size, _CATEGORY_SCALE))
        metrics = [np.diag(scales)]
        if size > 1 and len(rows) > term_count(QUADRATIC, size) + self._width - size + 2:
            metrics.append(curvature_metric(offsets, data.losses[rows], scales, size))
        elif size > 1 and len(rows) > 2 * size + 2:
            metrics.append(valley_metric(offsets, data.losses[rows], scales, size))
        self._objective = LocalModel(offsets, size, [warp_losses(data.losses[rows])], metrics)
        self._fit_constraints(rows, offsets, metrics[0])

    def _fit_constraints(self, rows: Array, offsets: Array, metric: Array) -> None:
        excesses = self._data.excesses[rows]
        warped = [warp_excesses(column) for column in excesses.T]
        self._widest_margins = np.full(len(warped), np.inf)
        for pair in np.flatnonzero(self._data.is_equality).reshape(-1, 2):
            # The two sides of an equality get one model, and their margins must leave room between them.
            warped[pair[0]], warped[pair[1]] = unwarped_excesses(excesses[:, pair])
            self._widest_margins[pair] = -0.45 * (warped[pair[0]].values + warped[pair[1]].values)[0, 0]
        self._constraints = None
        if warped:
            self._constraints = LocalModel(offsets, len(self._axes), warped, [np.eye(self._width), metric])

    def _offsets(self, points: Array) -> Array:
        """Returns offsets from the centre, with an indicator column for each other category that occurs."""
        columns = [points[:, self._axes] - self._centre[self._axes]]
        for axis in np.flatnonzero(self._cube.categorical):
            columns.append(points[:, axis, None] == np.setdiff1d(points[:, axis], self._centre[axis]))
        return np.concatenate(columns, axis=1)

    def _offset(self, step: Array) -> Array:
        offset = np.zeros(self._width)
        offset[: len(step)] = step * self._reach
        return offset

    def _point(self, step: Array) -> Array:
        point = self._centre.copy()
        point[self._axes] += step * self._reach
        return point

    def _step_to(self, point: Array) -> Array:
        return (point - self._centre)[self._axes] / self._reach

    def length(self, point: Array) -> float:
        return float(np.abs(self._step_to(point)).max())

    def _at(self, model: LocalModel, step: Array) -> tuple[Array, Array]:
        values, gradients = model.at(self._offset(step))
        return values, gradients[:, : len(step)] * self._reach

    def _solve(self, start: Array, free: Array, with_margins: bool = False) -> Array:
        margins, constraints = np.zeros(1), None
        if self._constraints is not None:
            constraints = partial(self._at, self._constraints)
            margins = _MARGIN * self._constraints.errors(self._offset(start)) if with_margins else margins
        elif with_margins:
            return start
        margins = np.minimum(margins, self._widest_margins) if constraints else margins
        box, objective = self._box(start, free), partial(self._at, self._objective)
        return best_step(objective, constraints, margins, start, box, self._rules(start, box))

    def _box(self, start: Array, free: Array) -> Bounds:
        low = np.maximum(-self._centre[self._axes] / self._reach, -1)
        high = np.minimum((1 - self._centre[self._axes]) / self._reach, 1)
        return Bounds(np.where(free, low, start), np.where(free, high, start))

    def _rules(self, start: Array, box: Bounds) -> list[Constraint]:
        cube = self._cube
        if not isinstance(cube, ConstrainedCube) or not len(cube.is_equality):
            return []

        def at(step: Array) -> tuple[Array, Array]:
            (excesses,), (jacobian,) = cube.excesses_and_jacobian(self._point(step)[None], self._active[None])
            return excesses, jacobian[:, self._axes] * self._reach

        return rule_constraints(at, cube.is_equality, start, box)

    def _rank(self, step: Array) -> tuple[float, float]:
        violation = 0.0
        if self._constraints is not None:
            violation = np.maximum(self._at(self._constraints, step)[0] - 1e-9, 0).sum()
        return violation, self._at(self._objective, step)[0][0]

    def best_points(self, rng: np.random.Generator) -> Array:
        """Returns candidates, the best first.

        Discrete axes are relaxed and rounded, and the others solved again.
        """
        continuous = ~self._cube.discrete[self._axes]
        steps = [self._solve(np.zeros(len(continuous)), np.ones(len(continuous), bool))]
        if not continuous.all():
            unmoved = np.where(continuous, steps[0], 0)
            steps = sorted([*self._roundings(steps[0], rng), unmoved], key=self._rank)
            if continuous.any():
                steps = sorted(
                    (self._solve(step, continuous) for step in (*steps[:2], unmoved)), key=self._rank
                )
        steps[0] = self._solve(steps[0], continuous, with_margins=True)
        points = self._cube.allowed(np.array([self._point(step) for step in steps]))
        if self._cube.rounded[self._axes].any():
            points = np.concatenate([self._round_points(self._point(steps[0]), rng), points])
        return points[self._is_worthwhile(points)]

    def _round_points(self, best: Array, rng: np.random.Generator) -> Array:
        """Returns the grid points near `best` that the models predict to be better than the centre."""
        cube, model = self._cube, self._constraints
        jacobian = np.zeros((len(self._widest_margins), cube.dimension))
        if model is not None:
            jacobian[:, self._axes] = self._at(model, self._step_to(best))[1] / self._reach
        reach = np.zeros(cube.dimension)
        reach[self._axes] = self._reach
        points = cube.allowed(round_candidates(cube, best, reach, self._excesses, jacobian, rng))
        points = np.concatenate([self._centre[None], np.unique(points, axis=0)])
        offsets, excesses = self._offsets_in_category(points), self._excesses(points)
        if model is not None:
            margins = _MARGIN * model.power_function(offsets)[:, None] * model.roughness
            excesses += np.minimum(margins, self._widest_margins)
        violations = np.maximum(excesses - 1e-9, 0).sum(axis=1)
        order = np.lexsort((self._objective.values(offsets)[:, 0], violations))
        return points[order[: min(np.flatnonzero(order == 0)[0], _ROUNDINGS)]]

    def _offsets_in_category(self, points: Array) -> Array:
        return np.pad((points - self._centre)[:, self._axes], ((0, 0), (0, self._width - len(self._axes))))

    def _excesses(self, points: Array) -> Array:
        if self._constraints is None:
            return np.zeros((len(points), 0))
        return self._constraints.values(self._offsets_in_category(points))

    def _roundings(self, step: Array, rng: np.random.Generator) -> list[Array]:
        cube = self._cube
        jitter = rng.uniform(-0.8, 0.8, (_ROUNDINGS, cube.dimension)) * cube.spacing * cube.ordered
        jitter[0] = 0
        return list(map(self._step_to, np.unique(cube.allowed(self._point(step) + jitter), axis=0)))

    def _is_worthwhile(self, points: Array) -> Array:
        """Flags the points that are apart from all results and pending calls, and unlikely to fail."""

        def squares_to(others: Array) -> Array:
            return self._cube.squared_distances(points, others, self._weights).min(axis=1, initial=np.inf)

        is_apart = squares_to(self._data.points[self._near]) > (1e-7 * self._radius) ** 2
        is_unclaimed = squares_to(self._data.pending_points) > 0.1 * squares_to(self._centre[None])
        return is_apart & is_unclaimed & (self._data.risk(points, self._near) < 0.5)

    def probes(self, rng: np.random.Generator) -> Array:
        """Returns geometry steps halfway to the region's edge, the most uncertain prediction first."""
        steps = rng.standard_normal((_PROBES, len(self._axes)))
        steps = self._objective.unscaled(steps) / self._reach
        steps *= 0.5 / np.linalg.norm(steps, axis=1, keepdims=True)
        points = self._cube.allowed(np.array([self._point(step) for step in steps]))
        offsets = [self._offset(self._step_to(point)) for point in points]
        priority = self._objective.power_function(np.reshape(offsets, (-1, self._width)))
        if self._data.pending:
            priority *= (
                self._cube.squared_distances(points, self._data.pending_points, self._weights).min(axis=1)
                ** 0.5
            )
        return points[np.argsort(-priority * (1 - self._data.risk(points, self._near)))]
