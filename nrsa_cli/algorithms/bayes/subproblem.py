"""The trust-region subproblem: the minimum of the local models within a box.

`best_step` solves it with SLSQP. On a grid, plain rounding would then violate an active constraint, or lose
much of the improvement. The best grid point may lie many steps along the boundary of the feasible region,
where the grid happens to come very near to it, and `round_candidates` looks there.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import Bounds, minimize

from nrsa_cli.problems.space import Array
from nrsa_cli.surrogates.cube import Cube

Model = Callable[[Array], tuple[Array, Array]]  # maps a step to the models' values and gradients
Constraint = dict[str, object]  # in SLSQP's form
_OPTIONS = {"maxiter": 40, "ftol": 1e-14}
_COUNT = 500  # the candidates of one rounding
# limits on the candidates' spread in grid steps, whatever the trust region's size
_LEAST_STEPS, _MOST_STEPS = 8, 200


def best_step(
    objective: Model,
    constraints: Model | None,
    margins: Array,
    start: Array,
    box: Bounds,
    rules: list[Constraint],
) -> Array:
    """Minimizes the objective within the constraints and their margins, or else minimizes the violation.

    `rules` are further constraints in SLSQP's form, which hold in either case.
    """
    if not (box.lb < box.ub).any():
        return start
    height = _in_own_units(objective, start, box)
    if constraints is None:
        return _descend(height, start, box, rules)
    limits = _ScaledConstraints(constraints, margins, start)
    step = _descend(
        height, start, box, [{"type": "ineq", "fun": limits.slack, "jac": limits.jacobian}, *rules]
    )
    return step if limits.slack(step).min() > -1e-6 else _descend(limits.shortfall, start, box, rules)


def rule_constraints(rules: Model, is_equality: Array, start: Array, box: Bounds) -> list[Constraint]:
    """Converts the rules to SLSQP's form, leaving out those that no free axis affects."""
    at = lru_cache(maxsize=2)(lambda step: rules(np.frombuffer(step)))
    units = np.abs(rules(start)[1] * (box.lb < box.ub)).max(axis=1, initial=0)

    def constraint(kind: str, rows: Array, inside: float) -> Constraint:
        return {
            "type": kind,
            "fun": lambda step: -at(step.tobytes())[0][rows] / units[rows] - inside,
            "jac": lambda step: -at(step.tobytes())[1][rows] / units[rows, None],
        }

    kinds = ("eq", is_equality & (units > 0), 0.0), ("ineq", ~is_equality & (units > 0), 1e-8)
    return [constraint(*kind) for kind in kinds if kind[1].any()]


def _descend(
    function: Callable[[Array], tuple[float, Array]], start: Array, box: Bounds, limits: list[Constraint]
) -> Array:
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


class _ScaledConstraints:
    """The constraints for SLSQP, each scaled by its largest partial derivative."""

    def __init__(self, constraints: Model, margins: Array, start: Array) -> None:
        self._constraints, self._margins = constraints, margins
        self._units = np.abs(constraints(start)[1]).max(axis=1) + 1e-12

    def slack(self, step: Array) -> Array:
        return -(self._constraints(step)[0] + self._margins) / self._units - 1e-9

    def jacobian(self, step: Array) -> Array:
        return -self._constraints(step)[1] / self._units[:, None]

    def shortfall(self, step: Array) -> tuple[float, Array]:
        lack = np.minimum(self.slack(step), 0)
        return float(lack @ lack), 2 * lack @ self.jacobian(step)


def round_candidates(
    cube: Cube,
    best: Array,
    reach: Array,
    excesses: Callable[[Array], Array],
    jacobian: Array,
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
    by_step = jacobian * spacing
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
