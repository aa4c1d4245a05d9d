"""Linearises a fit's residuals around its best point, from the results that exist.

The Jacobian gives the standard errors. Where it is uncertain, it also chooses the probes that would improve
it. `roughness` is the size of the numerical noise, from rounding or a solver's tolerance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from nrsa_cli.problems.space import Array
from nrsa_cli.surrogates.constrained_sampling import ConstrainedCube
from nrsa_cli.surrogates.cube import Cube
from nrsa_cli.surrogates.jacobian import JacobianModel
from nrsa_cli.surrogates.spline import compressed

_APART = 5e-6  # results that are closer together differ by little more than the rounding of their outputs
_FAR = 0.35  # results farther from the centre are used only if there are too few others
# limits on a change in the residuals, as multiples of their norm or of the nearest results' changes
_LOCAL, _VERY_LOCAL = 100.0, 10.0
_MOST_LOOKED_AT = 1000
_STEPS = np.geomspace(3e-5, 0.3, 17)  # the step sizes that a probe may have, as shares of the range
_ACCEPTABLE_ERROR, _TARGET_ERROR = 0.15, 0.02  # relative errors of a derivative
_WORTH_A_PROBE = 0.6  # a probe must cut a derivative's variance to this share or less


class Frame:
    """Local coordinates for the directions in which the real variables can move from a point.

    Each equality rule makes one variable depend on the others. The independent ones are the coordinates.
    """

    def __init__(self, cube: Cube, centre: Array) -> None:
        self.cube, self.centre = cube, centre
        variables = [cube.space.variables[place] for place in cube.variables]
        is_range = np.array([not (variable.integer or variable.choices) for variable in variables], bool)
        self.is_real = is_range & cube.active(centre)
        self.is_inside = np.minimum(centre, 1 - centre) > 1e-6
        normals = self._normals()
        dependent = _dependent_axes(normals, self.is_inside)
        self.axes = np.setdiff1d(np.flatnonzero(self.is_real), dependent)
        self.moves = np.eye(cube.dimension)[:, self.axes]  # (axes of the cube, coordinates)
        if len(dependent):
            self.moves[dependent] = -np.linalg.lstsq(normals[:, dependent], normals[:, self.axes])[0]
        self.is_fitted = self.is_inside[self.axes]  # a coordinate that is on its bound is held there
        self.spacing = cube.spacing_at(centre)[self.axes]

    def _normals(self) -> Array:
        cube, centre = self.cube, self.centre[None]
        if not isinstance(cube, ConstrainedCube) or not cube.is_equality.any():
            return np.zeros((0, cube.dimension))
        normals = (
            cube.excesses_and_jacobian(centre, cube.active(centre))[1][0, cube.is_equality] * self.is_real
        )
        return normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)

    def are_alike(self, points: Array) -> Array:
        """Flags the points that differ from the centre in real variables only."""
        return np.count_nonzero((points - self.centre)[:, ~self.is_real], axis=1) == 0

    def offsets(self, points: Array) -> Array:
        return (points - self.centre)[:, self.axes]


def _dependent_axes(normals: Array, is_inside: Array) -> Array:
    """Picks a dependent axis for each independent equality, preferring axes that are not on a bound."""
    if not len(normals):
        return np.zeros(0, int)
    _, order = linalg.qr(normals * np.where(is_inside, 1, 1e-4), mode="r", pivoting=True)
    return order[: np.linalg.matrix_rank(normals, tol=1e-5)]


class Direction(NamedTuple):
    """A direction in the fitted coordinates, scaled so that its largest component in the unit cube is 1."""

    move: Array
    effect: float  # the norm of the residuals' derivative along it
    error: float  # the standard error of that norm


class Linearisation:
    """The Jacobian of the residuals at the frame's centre, with its uncertainty.

    `points` is (results, axes) in the unit cube, and `residuals` has an array for each. `own` holds the
    residuals at the centre.
    """

    def __init__(
        self, frame: Frame, own: Array, points: Array, residuals: Sequence[Array], absolute: bool = False
    ) -> None:
        self.frame = frame
        is_comparable = frame.are_alike(points) & [len(one) == len(own) for one in residuals]
        rows = np.flatnonzero(is_comparable)
        rows = rows[_at_all_scales(frame.offsets(points[rows]))]
        changes = np.array([own - own, *(residuals[row] - own for row in rows.tolist())])
        short = compressed(np.vstack([own, changes]))
        offsets = frame.offsets(np.vstack([frame.centre, points[rows]]))
        self.model = model = _local_model(offsets, short[1:], own)
        self.residuals = short[0] + model.level  # in the compressed coordinates of the model's outputs
        # If the residuals are no larger than the numerical noise, weaker evidence of that noise is enough.
        self.is_rough = model.is_rough or (model.may_be_rough and np.linalg.norm(own) < 2 * model.roughness)
        self.freedom = len(own) - int(frame.is_fitted.sum())
        self.scatter = 1.0 if absolute else float(np.linalg.norm(own) / np.sqrt(max(self.freedom, 1)))
        self.roughness = model.roughness if self.is_rough else 0.0
        self.jacobian = self.model.jacobian[:, frame.is_fitted]
        self.moves = frame.moves[:, frame.is_fitted]

    def directions(self, pending: Array | None = None) -> list[Direction]:
        """Returns directions whose derivatives, and their errors, are orthogonal.

        The most uncertain is first.
        """
        covariance = self._covariance_with(pending)
        total = self.jacobian.T @ self.jacobian + covariance
        units = np.sqrt(np.diag(total))
        scales = np.outer(units, units)
        vectors = linalg.eigh(covariance / scales, total / scales + 1e-14 * np.eye(len(units)))[1]
        moves = vectors.T[::-1] / units
        moves /= np.abs(moves @ self.moves.T).max(axis=1, keepdims=True)
        return [
            Direction(move, float(np.linalg.norm(self.jacobian @ move)), _error_along(move, covariance))
            for move in moves
        ]

    def _covariance_with(self, points: Array | None) -> Array:
        frame, covariance = self.frame, self.model.covariance
        if points is not None and len(points):
            covariance = self.model.covariance_with(frame.offsets(points[frame.are_alike(points)]))
        return covariance[np.ix_(frame.is_fitted, frame.is_fitted)]

    def is_flat(self, direction: Direction) -> bool:
        """Whether the whole range along this direction surely lies within one standard error."""
        return direction.effect + direction.error < self.scatter

    def probes(self, pending: Array, failed: Array) -> Array:
        """Returns two points that would make an uncertain derivative much more accurate, or no points."""
        for direction in self.directions(pending):
            if direction.error <= _ACCEPTABLE_ERROR * direction.effect:
                break
            if not self.is_flat(direction) and len(pair := self._best_pair(direction, pending, failed)):
                return pair
        return pending[:0]

    def _best_pair(self, direction: Direction, pending: Array, failed: Array) -> Array:
        """Returns the shortest pair of probes that is accurate enough, or else the most accurate pair."""
        best, least = pending[:0], np.sqrt(_WORTH_A_PROBE) * direction.error
        for step in _STEPS:
            pair = self._pair(step * self.moves @ direction.move, failed)
            error = _error_along(direction.move, self._covariance_with(np.concatenate([pending, pair])))
            if error < least:
                best, least = pair, error
            if len(best) and least <= _TARGET_ERROR * direction.effect:
                break
        return best

    def _pair(self, move: Array, failed: Array) -> Array:
        """Returns a central difference's two points, or one-sided ones next to a bound, rule or failure."""
        frame, length = self.frame, np.abs(move).max()
        found: list[Array] = []
        for factor in (1, -1, 0.5, -0.5):
            wanted = frame.centre + factor * move
            for point in frame.cube.allowed(wanted[None]):
                is_moved = np.abs(point - frame.centre).max() > 0.25 * length
                is_risky = (np.abs(failed - point).max(axis=1) < 0.6 * length * abs(factor)).any()
                taken = np.vstack([self.model.offsets, *(frame.offsets(one[None]) for one in found)])
                if is_moved and not is_risky and _stands_apart(frame.offsets(point[None])[0], taken):
                    found.append(point)
            if len(found) == 2:
                break
        return np.reshape(found, (-1, len(move)))


def _error_along(move: Array, covariance: Array) -> float:
    return float(np.sqrt(max(move @ covariance @ move, 0.0)))


def _local_model(offsets: Array, changes: Array, own: Array) -> JacobianModel:
    """Fits the Jacobian without the results whose residuals are far larger than those at the centre.

    A wide range can hold another regime, or a penalty for a failure. Those must not be taken for numerical
    noise.
    """
    sizes, own_size = np.linalg.norm(changes, axis=1), float(np.linalg.norm(own))
    smallest = np.sort(sizes[sizes > 0])[: 2 * offsets.shape[1] + 1].max(initial=0)

    def within(limit: float) -> JacobianModel:
        return JacobianModel(offsets[sizes <= limit], changes[sizes <= limit], len(own))

    model = within(_LOCAL * max(own_size, smallest))
    if model.may_be_rough and model.roughness > 0.3 * own_size:
        nearer = within(max(_VERY_LOCAL * own_size, smallest))
        return nearer if nearer.roughness < 0.2 * model.roughness else model
    return model


def _stands_apart(offset: Array, others: Array) -> bool:
    return bool(np.linalg.norm(others - offset, axis=1).min() > max(_APART, 0.05 * np.linalg.norm(offset)))


def _at_all_scales(offsets: Array) -> list[int]:
    """Selects a few well-separated rows at each scale of distance. The near ones reveal numerical noise."""
    size, distances = offsets.shape[1], np.linalg.norm(offsets, axis=1)
    shells = np.floor(2 * np.log10(distances + 1e-300))
    rows, kept = list[int](), np.zeros((1, size))
    order = np.argsort(distances, kind="stable")
    for row in order[distances[order] > _APART][:_MOST_LOOKED_AT].tolist():
        if np.abs(offsets[row]).max() > _FAR and len(rows) >= 2 * size + 2:
            continue
        if _stands_apart(offsets[row], kept) and (shells[rows] == shells[row]).sum() < 6 * size + 4:
            rows.append(row)
            kept = np.vstack([kept, offsets[row]])
    return rows
