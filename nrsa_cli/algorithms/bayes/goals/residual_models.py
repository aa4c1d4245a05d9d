"""The models of a fit's residuals, and the steps that minimize their sum of squares.

`FitStep` is the usual step, on a cubic spline of each residual. If the outputs have numerical noise, from
rounding or a solver's tolerance, the trust region shrinks until its derivatives show only that noise, and so
it stops early. `NumericalNoisePhase` then finishes the fit. It takes the Jacobian from central differences
that are wide enough for the noise, and makes Gauss-Newton steps with it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from nrsa_cli.algorithms.bayes.local_step import LocalStep
from nrsa_cli.algorithms.bayes.nrsa_model import Proposal
from nrsa_cli.algorithms.bayes.training_data import TrainingData
from nrsa_cli.algorithms.bayes.trust_region import TrustRegion
from nrsa_cli.problems.space import Array
from nrsa_cli.surrogates.jacobian import can_estimate_noise
from nrsa_cli.surrogates.linearisation import Frame, Linearisation
from nrsa_cli.surrogates.spline import LINEAR, Spline, compressed

_LEAST_SENSITIVITY = 0.03  # the least weight of an axis in the metric, as a share of the greatest

WIDE_PROBE, SMOOTHED = "wide probe", "smoothed"
_FIRST_REACH, _MOST_MISSES = 0.1, 3
_PROBES_PER_AXIS = 8  # the most probes around one best point


class ResidualModel:
    """Splines of the residuals, in a metric that weights each axis by its effect on them.

    `offsets` is (points, axes), measured from the centre, which is the first point. Its first `size` axes are
    ordered.
    """

    def __init__(self, offsets: Array, size: int, residuals: Array) -> None:
        residuals = compressed(residuals)
        weights = 1 / ((offsets[1:] ** 2).sum(axis=1, keepdims=True) + 1e-300)
        plane = np.linalg.lstsq(offsets[1:] * weights, (residuals[1:] - residuals[0]) * weights)[0]
        effects = np.linalg.norm(plane, axis=1)
        self._scales = np.maximum(effects / (effects.max() + 1e-300), _LEAST_SENSITIVITY)
        self._scales /= np.median(np.linalg.norm(offsets[1:] * self._scales, axis=1)) + 1e-300
        self._spline = Spline(offsets * self._scales, size, LINEAR)
        self._fit = self._spline.fit(residuals)

    def residuals_at(self, offset: Array) -> tuple[Array, Array]:
        """Returns the predicted residuals and their Jacobian."""
        values, jacobian = self._fit.at(offset * self._scales)
        return values, jacobian * self._scales

    def at(self, offset: Array) -> tuple[Array, Array]:
        """Returns the sum of squares and its gradient, in the shapes of `LocalModel.at`."""
        values, jacobian = self.residuals_at(offset)
        return np.array([values @ values]), 2 * (values @ jacobian)[None]

    def values(self, offsets: Array) -> Array:
        return (self._fit.values(offsets * self._scales) ** 2).sum(axis=1, keepdims=True)

    def power_function(self, offsets: Array) -> Array:
        return self._spline.power_function(offsets * self._scales)

    def unscaled(self, directions: Array) -> Array:
        return directions / self._scales[: directions.shape[1]]


class FitStep(LocalStep):
    def _point_count(self, size: int) -> int:
        return 4 * (self._cube.dimension + 1)

    def _comparable(self, rows: Array) -> Array:
        """Keeps the rows that have the centre's categories and its number of residuals."""
        data, categorical = self._data, self._cube.categorical
        rows = rows[[len(data.vectors[row]) == len(data.vectors[self._centre_row]) for row in rows]]
        return super()._comparable(rows[(data.points[rows] == self._centre)[:, categorical].all(axis=1)])

    def _fit(self, rows: Array, shape: Array) -> None:
        if len(rows) < 2:
            raise np.linalg.LinAlgError
        offsets = self._offsets(self._data.points[rows])
        self._width = offsets.shape[1]
        residuals = np.array([self._data.vectors[row] for row in rows])
        self._objective = ResidualModel(offsets, len(self._axes), residuals)
        self._fit_constraints(rows, offsets, np.diag(1 / shape[self._axes]))

    def expected(self, point: Array) -> float:
        return float(self._objective.values(self._offsets_in_category(point[None]))[0, 0])

    def _solve(self, start: Array, free: Array, with_margins: bool = False) -> Array:
        """Takes Gauss-Newton steps on the model, and goes on with SLSQP if there are constraints or rules."""
        if free.any() and not with_margins:
            start = self._least_squares(start, free)
        is_constrained = self._constraints is not None or self._cube.has_rules
        return super()._solve(start, free, with_margins) if is_constrained else start

    def _least_squares(self, start: Array, free: Array) -> Array:
        box, step = self._box(start, free), start.copy()
        unit = np.sqrt(self._data.losses[self._centre_row]) + 1e-150

        def at(x: Array) -> tuple[Array, Array]:
            step[free] = x
            values, jacobian = self._objective.residuals_at(self._offset(step))
            return values / unit, (jacobian * self._reach)[:, free] / unit

        bounds = box.lb[free], box.ub[free]
        first = np.clip(start[free], *bounds)
        found = least_squares(lambda x: at(x)[0], first, lambda x: at(x)[1], bounds, max_nfev=25, gtol=1e-12)
        step[free] = np.where(found.active_mask, np.where(found.active_mask < 0, *bounds), found.x)
        return step


@dataclass
class NumericalNoisePhase:
    """The state of that phase. It follows from the logged notes and values, so a replay restores it."""

    row: int | None = None  # the best row, while this phase works on it
    opposite: list[float] | None = None  # the second point of a central difference, until it is asked for
    reach: float = _FIRST_REACH
    misses: int = 0
    probes: int = 0
    pending: int = 0

    def adopt(self, kind: str, detail: list[float] | None, best: int | None) -> None:
        if self.row != best:
            self.row, self.reach, self.misses, self.probes = best, _FIRST_REACH, 0, 0
        self.pending += 1
        if kind == WIDE_PROBE:
            self.opposite, self.probes = detail, self.probes + 1

    def learn(self, kind: str, length: float, row: int, best: int | None) -> None:
        self.row, self.pending = best, self.pending - 1
        if kind == SMOOTHED and row == best:
            self.reach, self.misses, self.probes = max(self.reach, 2 * length), 0, 0
        elif kind == SMOOTHED:
            self.reach, self.misses = 0.4 * length, self.misses + 1

    def linearised(self, data: TrainingData) -> Linearisation | None:
        """Linearises the residuals at the best point.

        Returns None if they are smooth there, or no variable is free.
        """
        assert data.best is not None
        frame, rows = Frame(data.cube, data.points[data.best]), data.valued
        points, is_under_way = data.points[rows], self.row == data.best
        if not frame.is_fitted.any():
            return None
        if self.row is None and not can_estimate_noise(frame.offsets(points[frame.are_alike(points)])):
            return None
        linear = Linearisation(frame, data.vectors[data.best], points, [data.vectors[r] for r in rows])
        return linear if is_under_way or linear.model.is_rough else None

    def proposals(
        self, data: TrainingData, linear: Linearisation, rng: np.random.Generator
    ) -> Iterator[Proposal]:
        """Yields probes and steps, until the Jacobian cannot be improved and predicts no reduction."""
        is_fresh = self.row != data.best
        if self.opposite is not None:
            yield Proposal(np.array(self.opposite), WIDE_PROBE, None)
        if is_fresh or self.probes < _PROBES_PER_AXIS * len(linear.frame.axes):
            pair = linear.probes(data.pending_points, data.points[np.isnan(data.losses)])
            for number, point in enumerate(pair):
                yield Proposal(point, WIDE_PROBE, pair[1].tolist() if number + 1 < len(pair) else None)
        if not self.pending and (is_fresh or self.misses < _MOST_MISSES):
            yield from _steps(data, linear, _FIRST_REACH if is_fresh else self.reach, rng)


def _steps(
    data: TrainingData, linear: Linearisation, reach: float, rng: np.random.Generator
) -> Iterator[Proposal]:
    region = TrustRegion(data)
    region.centre, region.radius = data.best, reach
    step, centre = _SmoothedStep(data, region, linear), linear.frame.centre
    # A step is worth a call if its reduction exceeds the noise in the sum, or amounts to a third of a
    # standard error.
    least_gain = linear.scatter * min(linear.roughness, 0.1 * linear.scatter)
    for point in step.best_points(rng):
        if step.expected(centre) - step.expected(point) > least_gain:
            yield Proposal(point, SMOOTHED, float(np.abs(point - centre).max()))


class _SmoothedStep(FitStep):
    def __init__(self, data: TrainingData, region: TrustRegion, linear: Linearisation) -> None:
        super().__init__(data, region, np.ones(data.cube.dimension))
        self._objective = _LinearResiduals(linear, self._axes, self._width)


class _LinearResiduals:
    """A linear stand-in for `ResidualModel`.

    Extra residuals penalize a step for the Jacobian's uncertainty.
    """

    def __init__(self, linear: Linearisation, axes: Array, width: int) -> None:
        frame, model = linear.frame, linear.model
        variances, vectors = np.linalg.eigh(model.covariance)
        rows = np.vstack([model.jacobian, (vectors * np.sqrt(np.maximum(variances, 0))).T])
        coordinates = np.eye(len(axes), width)[np.searchsorted(axes, frame.axes)]
        pinned = 1e3 * model.size * np.eye(len(axes), width)[~frame.is_real[axes]]
        self._jacobian = np.vstack([rows @ coordinates, pinned])
        self._level = np.pad(linear.residuals, (0, len(self._jacobian) - len(linear.residuals)))

    def residuals_at(self, offset: Array) -> tuple[Array, Array]:
        return self._level + self._jacobian @ offset, self._jacobian

    def at(self, offset: Array) -> tuple[Array, Array]:
        values, jacobian = self.residuals_at(offset)
        return np.array([values @ values]), 2 * (values @ jacobian)[None]

    def values(self, offsets: Array) -> Array:
        return np.square(self._level + offsets @ self._jacobian.T).sum(axis=1, keepdims=True)
