"""The trust region of the local steps: its centre, its radius, and the rules that update them."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from nrsa_cli.algorithms.bayes.training_data import TrainingData
from nrsa_cli.surrogates.cube import Array, Cube

_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 0.2, 0.5, 1e-9
_BASIN = 0.15  # a new centre keeps this far from the converged ones, as a root mean square over the axes
_MOST_SPENT = 50


class TrustRegion:
    def __init__(self, memory: TrainingData) -> None:
        self._memory = memory
        self.centre: int | None = None  # a row of the memory
        self.radius = _FIRST_RADIUS
        self._misses = 0  # consecutive local steps without an improvement
        self._idle = 0  # consecutive local steps without a significant improvement
        self._spent: list[int] = []  # the centres at which the region has converged

    @property
    def needs_a_probe(self) -> bool:
        """Whether a geometry step is due. Two failed steps in a row show that the model is poor."""
        return self._misses % 3 == 2

    def consider(self, row: int) -> None:
        """Takes a result that no local step gave, and moves the region there if it is the best."""
        if self._memory.best != row:
            return
        if self.centre is not None:
            points = self._memory.points
            distance = np.abs(self._memory.cube.gaps(points[row], points[self.centre])).max(initial=0)
            self.radius = max(self.radius, min(0.5 * distance, _FIRST_RADIUS))
        self.centre, self._misses, self._idle = row, 0, 0

    def after_step(self, row: int, length: float | None) -> None:
        """Updates the centre and the radius.

        `length` is the step's share of the radius, or None for a probe.
        """
        memory, centre = self._memory, self.centre
        assert centre is not None
        if self._beats(row, centre):
            self._idle = 0 if self._is_real_gain(row, centre) else self._idle + 1
            self.centre, self._misses = row, 0
            factor = 1.0 if length is None else min(max(2 * length, 0.5), 2)
        else:
            self._misses += 1
            self._idle += 1
            # A failed step still improves the model. More axes need more such points, so they shrink more
            # slowly.
            factor = 0.7 ** (1 / np.sqrt(memory.cube.dimension))
            factor *= 1.0 if length is None else min(max(2 * length, 0.5), 1)
        self.radius = min(self.radius * factor, _LARGEST_RADIUS)
        if self.radius < _SMALLEST_RADIUS or self._idle > 10 + 2 * memory.cube.dimension:
            self._move_on(centre if self.centre is None else self.centre)

    def _beats(self, row: int, centre: int) -> bool:
        return self._memory.rank(row) < self._memory.rank(centre)

    def _is_real_gain(self, row: int, centre: int) -> bool:
        """Whether an improvement exceeds rounding, and closes some of the gap to the best point so far."""
        memory = self._memory
        (violation, loss), (old_violation, old_loss) = memory.rank(row), memory.rank(centre)
        if old_violation > 0 or memory.best is None:
            return violation < 0.99 * old_violation
        return old_loss - loss > max(1e-13 * abs(loss), 0.02 * (loss - memory.losses[memory.best]))

    def _move_on(self, spent: int) -> None:
        """Restarts the region at the best point that is far from all converged centres."""
        memory, cube = self._memory, self._memory.cube
        self._spent = [*self._spent, spent][-_MOST_SPENT:]
        ranked = memory.best_first()
        ranked = ranked[np.isfinite(memory.violations[ranked])]
        squares = cube.squared_distances(
            memory.points[ranked], memory.points[self._spent], np.ones(cube.dimension)
        )
        room = squares.min(axis=1)
        self.centre = int(ranked[np.argmax(np.minimum(room, _BASIN**2 * cube.dimension))])
        self.radius, self._misses, self._idle = _FIRST_RADIUS / 2, 0, 0


# Solves the trust-region subproblem with SLSQP: the minimum of the local models within a box.

Model = Callable[[Array], tuple[Array, Array]]  # maps a step to the models' values and gradients

_OPTIONS = {"maxiter": 40, "ftol": 1e-14}


def best_step(
    objective: Model, constraints: Model | None, margins: Array, start: Array, box: Bounds, rules: list[Any]
) -> Array:
    """Minimizes the objective within the constraints and their margins, or else minimizes the violation.

    `rules` are further constraints in SLSQP's form, which hold in either case.
    """
    if not (box.lb < box.ub).any():
        return start
    height = _in_own_units(objective, start, box)
    if constraints is None:
        return _descend(height, start, box, rules)
    limits = _Limits(constraints, margins, start)
    step = _descend(height, start, box, [{"type": "ineq", "fun": limits.slack, "jac": limits.slopes}, *rules])
    return step if limits.slack(step).min() > -1e-6 else _descend(limits.shortfall, start, box, rules)


def rule_constraints(rules: Model, is_equality: Array, start: Array, box: Bounds) -> list[Any]:
    """Converts the rules to SLSQP's form, leaving out those that no free axis affects."""
    at = lru_cache(maxsize=2)(lambda step: rules(np.frombuffer(step)))
    units = np.abs(rules(start)[1] * (box.lb < box.ub)).max(axis=1, initial=0)

    def constraint(kind: str, rows: Array, inside: float) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda step: -at(step.tobytes())[0][rows] / units[rows] - inside,
            "jac": lambda step: -at(step.tobytes())[1][rows] / units[rows, None],
        }

    kinds = ("eq", is_equality & (units > 0), 0.0), ("ineq", ~is_equality & (units > 0), 1e-8)
    return [constraint(*kind) for kind in kinds if kind[1].any()]


def _descend(function: Callable[[Array], Any], start: Array, box: Bounds, limits: list[Any]) -> Array:
    return minimize(
        function, start, method="SLSQP", jac=True, bounds=box, constraints=limits, options=_OPTIONS
    ).x


def _in_own_units(objective: Model, start: Array, box: Bounds) -> Callable[[Array], tuple[float, Array]]:
    """Scales the objective by its change across the box, because SLSQP's tolerance is absolute."""
    (level,), (gradient,) = objective(start)
    (corner,), _ = objective(np.clip(start - np.sign(gradient), box.lb, box.ub))
    unit = np.abs(gradient).max() + 0.01 * abs(corner - level) + 1e-300

    def height(step: Array) -> tuple[float, Array]:
        values, gradients = objective(step)
        return (values[0] - level) / unit, gradients[0] / unit

    return height


class _Limits:
    """The constraints for SLSQP, each scaled by its largest partial derivative."""

    def __init__(self, constraints: Model, margins: Array, start: Array) -> None:
        self._constraints, self._margins = constraints, margins
        self._units = np.abs(constraints(start)[1]).max(axis=1) + 1e-12

    def slack(self, step: Array) -> Array:
        return -(self._constraints(step)[0] + self._margins) / self._units - 1e-9

    def slopes(self, step: Array) -> Array:
        return -self._constraints(step)[1] / self._units[:, None]

    def shortfall(self, step: Array) -> tuple[Any, Array]:
        lack = np.minimum(self.slack(step), 0)
        return lack @ lack, 2 * lack @ self.slopes(step)


# Generates grid points near a continuous optimum that lies on active constraints.
#
# Plain rounding would violate a constraint, or lose much of the improvement. The best grid point may lie many
# steps along the boundary of the feasible region, where the grid happens to come very near to it.

_COUNT = 500
# limits on the candidates' spread in grid steps, whatever the trust region's size
_LEAST_STEPS, _MOST_STEPS = 8, 200


def round_candidates(
    cube: Cube,
    best: Array,
    reach: Array,
    excesses: Callable[[Array], Array],
    slopes: Array,
    rng: np.random.Generator,
) -> Array:
    """Rounds one axis at a time, and uses the remaining axes to return to the active constraints."""
    free = cube.rounded & (reach > 0)
    spacing = cube.spacing_at(best) * free
    farthest = np.clip(np.median(reach[free] / spacing[free]), _LEAST_STEPS, _MOST_STEPS)
    strides = 0.3 * (farthest / 0.3) ** rng.random((_COUNT, 1))
    is_at_bound = np.minimum(best, 1 - best) < spacing / 2
    offsets = rng.standard_normal((_COUNT, cube.dimension)) * np.where(is_at_bound, 0.3, strides) * spacing
    points = np.where(free, (best + offsets).clip(0, 1), best)
    by_step = slopes * spacing
    units = np.abs(by_step).sum(axis=1) + 1e-300
    is_active = excesses(best[None])[0] > -units
    by_step = by_step[is_active] / units[is_active, None]
    free &= ~is_at_bound
    for axis in sorted(np.flatnonzero(free).tolist(), key=lambda axis: -np.abs(by_step[:, axis]).sum()):
        if is_active.any():
            steps = (excesses(points)[:, is_active] / units[is_active]) @ np.linalg.pinv(
                by_step * free, 1e-3
            ).T
            points = np.where(
                free, (points - steps.clip(-farthest * 3, farthest * 3) * spacing).clip(0, 1), points
            )
        points[:, axis] += rng.uniform(-0.6, 0.6, _COUNT) * spacing[axis]
        points[:, axis], free[axis] = cube.snap_axis(points, axis), False
    return points
