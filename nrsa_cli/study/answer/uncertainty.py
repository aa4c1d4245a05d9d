"""The standard errors of a least-squares fit, from the covariance matrix s²·(JᵀJ)⁻¹.

The Jacobian J is estimated from the results around the best one. s² is the sum of squares divided by the
degrees of freedom, or 1 if the measurements' errors are absolute. An error that may be wrong is withheld,
with a note that names the remedy. `residual_warnings` tests the assumptions behind the errors that are given.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from nrsa_cli.problems.space import Axes, Space
from nrsa_cli.problems.values import Score, Values
from nrsa_cli.surrogates.constrained_sampling import ConstrainedCube
from nrsa_cli.surrogates.cube import Array, Cube, single_blas_thread
from nrsa_cli.surrogates.linearisation import Direction, Frame, Linearisation

ON_BOUND, UNDETERMINED = "it is on its bound", "the data cannot determine it"
NOT_REAL = "it is fixed, inactive, whole or a choice"
RULED = "the rules leave it no freedom here"
TOO_FEW_DATA = "there are no more measurements than variables"
TOO_FEW_CALLS = "there are too few calls near the best point; about {} more by nrsa-model should settle it"
TOO_ROUGH = "the outputs are too rough to show it; print more digits, or tighten the solver's tolerance"
TOO_COARSE = "the variables' steps are too coarse to show it; use a finer 'step' or 'resolution'"
NOT_UNIQUE = "{} = {:.6g} fits about as well; narrow its range, or add measurements that tell the two apart"
MOSTLY_ROUGHNESS = (
    "The simulator's own roughness may be as large as the residuals, so the standard errors show it as much "
    "as the data. Print more digits, or tighten the solver's tolerance."
)

_RESOLVED = 0.7  # a derivative counts as resolved if its relative error is below this
# the largest relative error of the derivatives behind a standard error; most of it is orthogonal and harmless
_MOST_RELATIVE_ERROR = 0.5
_MOST_HIDDEN = 0.25  # the share by which unresolved directions may raise a variance
_NEARLY_AS_GOOD = 4.0  # a rise in the sum of squares, in variances; 4 corresponds to two standard errors
_MANY = 3.0  # a result refutes an error if it lies this many times as far as its sum of squares allows
_CLOSE = 2e-3  # in the unit cube, a converged search leaves results within this distance on every side
# this many times (variables + 1) calls are mostly enough for the last steps and the probes
_CALLS_TO_FINISH = 5

ScoredPoints = Sequence[tuple[Values, Score]]

_LEAST_CORRELATION = 0.3  # a smaller lag-1 autocorrelation changes the errors by less than a third
# in standard errors of the autocorrelation; independent residuals exceed it in at most 1% of fits
_CRITICAL_Z = 2.3
_MOST_EXCESS = 1.5  # the largest acceptable ratio of the residuals' scatter to an absolute sigma


class Uncertainty(NamedTuple):
    """A fit's standard errors.

    The first three fields have an entry for each variable, and None means unknown.
    """

    errors: list[float | None]
    notes: list[str | None]
    correlations: list[list[float | None]]
    warnings: list[str]  # whole sentences that say why the errors may not hold


def uncertainty(
    space: Space, best: Values, score: Score, results: ScoredPoints, absolute: bool = False
) -> Uncertainty:
    """Computes the standard errors at `best`.

    With `absolute`, the residuals are in units of the true errors.
    """
    count, axes = len(space.variables), Axes(space, None)
    found = Uncertainty([None] * count, [NOT_REAL] * count, [[None] * count for _ in range(count)], [])
    cube = ConstrainedCube(axes, 0) if space.rules else Cube(axes)
    with single_blas_thread():
        frame = Frame(cube, cube.encode(best))
        for axis in np.flatnonzero(frame.is_real):
            found.notes[cube.variables[axis]] = RULED if frame.is_inside[axis] else ON_BOUND
        is_movable = np.abs(frame.moves[:, frame.is_fitted]).max(axis=1, initial=0) > 1e-6
        fitted = np.flatnonzero(is_movable & frame.is_inside)
        if len(fitted):
            _fill_in(found, frame, fitted, score, results, absolute)
    return found


def awaits_calls(found: Uncertainty) -> bool:
    """Whether an error is withheld that more calls would provide."""
    return any(note.startswith(TOO_FEW_CALLS.split("{}")[0]) for note in filter(None, found.notes))


def _fill_in(
    found: Uncertainty, frame: Frame, fitted: Array, score: Score, results: ScoredPoints, absolute: bool
) -> None:
    places = [frame.cube.variables[axis] for axis in fitted]

    def withhold_all(note: str) -> None:
        for place in places:
            found.notes[place] = note

    # Unless the errors are absolute, their size takes one more measurement to estimate.
    if len(score.residuals) < frame.is_fitted.sum() + (0 if absolute else 1):
        return withhold_all(TOO_FEW_DATA)
    try:
        errors = _Covariance(frame, score, results, absolute)
        for axis, place in zip(fitted, places, strict=True):
            found.notes[place] = errors.reason_to_withhold(axis)
    except np.linalg.LinAlgError:
        return withhold_all(_more_calls(frame))
    known = [(axis, place) for axis, place in zip(fitted, places, strict=True) if not found.notes[place]]
    for axis, place in known:
        found.errors[place] = errors.of(axis)
        for other_axis, other_place in known:
            found.correlations[place][other_place] = errors.correlation(axis, other_axis)
    if known:
        found.warnings.extend(errors.warnings())


def _more_calls(frame: Frame) -> str:
    return TOO_FEW_CALLS.format(_CALLS_TO_FINISH * (len(frame.axes) + 1))


class _Covariance:
    """The covariance matrix in the unit cube, with the checks that may withhold a part of it."""

    def __init__(self, frame: Frame, best: Score, results: ScoredPoints, absolute: bool) -> None:
        self._frame, self._best, self._results, self._absolute = frame, best, results, absolute
        self._points = np.array([frame.cube.encode(values) for values, _ in results])
        residuals = [score.residuals for _, score in results]
        self._linear = linear = Linearisation(frame, best.residuals, self._points, residuals, absolute)
        self._is_scatter_roughness = best.loss**0.5 < 2 * linear.roughness
        directions = linear.directions()
        self._resolved = [one for one in directions if one.error < _RESOLVED * one.effect]
        self._unresolved = [one for one in directions if not one.error < _RESOLVED * one.effect]
        moves = [linear.moves @ one.move / one.effect for one in self._resolved]
        self._shares = np.reshape(moves, (-1, frame.cube.dimension)).T  # (axes, resolved directions)
        self._covariance = self._shares @ self._shares.T  # for a residual variance of 1
        self._deviations = linear.scatter * np.sqrt(np.diag(self._covariance))
        self._missed_gain = self._predicted_reduction()

    def of(self, axis: int) -> float:
        """Returns the standard error of an axis, in its variable's own units."""
        cube = self._frame.cube
        ends = cube.columns(self._frame.centre + np.array([[0.0], [1e-6]]) * cube.ordered)
        return float(self._deviations[axis] * np.diff(ends[cube.space.names[cube.variables[axis]]])[0] / 1e-6)

    def correlation(self, axis: int, other: int) -> float:
        covariance = self._covariance
        size = np.sqrt(covariance[axis, axis] * covariance[other, other])
        return round(float(covariance[axis, other] / size), 6)

    def warnings(self) -> Iterator[str]:
        best, linear = self._best, self._linear
        if best.loss**0.5 < 1e-6 * linear.model.size:  # the data were generated by the model itself
            return
        if self._is_scatter_roughness and not self._absolute:
            yield MOSTLY_ROUGHNESS
        yield from residual_warnings(best.residuals, linear.freedom, self._absolute)

    def reason_to_withhold(self, axis: int) -> str | None:
        """Returns the reason why this axis gets no standard error, or None if it gets one."""
        if self._missed_gain > self._best.loss**0.5 * self._linear.roughness:
            return _more_calls(self._frame)
        if not all(map(self._linear.is_flat, self._unresolved)) and self._awaits_probes:
            return _more_calls(self._frame)  # the minimum may still be far away along an unresolved direction
        if self._missed_gain:  # numerical noise in the sum of squares hides the minimum
            return self._remedy(is_flat=False)
        if hiding := [one for one in self._unresolved if self._hides(one, axis)]:
            return self._remedy(is_flat=any(map(self._linear.is_flat, hiding)))
        if not self._relative_error(axis) <= _MOST_RELATIVE_ERROR:
            return self._remedy(is_flat=False)
        if self._deviations[axis] >= 1:
            return self._remedy(is_flat=True)
        other_minimum = self._other_minimum(axis)
        return TOO_ROUGH if other_minimum and self._is_scatter_roughness else other_minimum

    def _hides(self, direction: Direction, axis: int) -> bool:
        """Whether an unresolved direction would add much to this axis's variance."""
        linear, part = self._linear, abs(self._linear.moves[axis] @ direction.move)
        reach = 1 / max(direction.effect, linear.scatter, 1e-300)
        return bool((part * reach) ** 2 > _MOST_HIDDEN * self._covariance[axis, axis])

    def _relative_error(self, axis: int) -> float:
        relative_errors = [one.error / one.effect for one in self._resolved]
        return float(
            np.linalg.norm(self._shares[axis] * relative_errors) / np.linalg.norm(self._shares[axis])
        )

    def _remedy(self, is_flat: bool) -> str:
        """Chooses the note.

        `is_flat` says that the sum of squares hardly rises over the axis's whole range.
        """
        frame = self._frame
        if self._awaits_probes:
            return _more_calls(frame)
        if is_flat and not self._is_scatter_roughness:
            return UNDETERMINED
        if self._linear.is_rough:
            return TOO_ROUGH
        return TOO_COARSE if frame.spacing.any() else UNDETERMINED

    @cached_property
    def _awaits_probes(self) -> bool:
        """Whether the Jacobian still needs probes: wide ones under numerical noise, or else close ones."""
        linear, frame, none = self._linear, self._frame, self._points[:0]
        if linear.is_rough:
            return len(linear.probes(none, none)) > 0
        steps = linear.model.offsets / np.maximum(_CLOSE, 4.1 * frame.spacing)
        return bool(np.linalg.matrix_rank(steps[np.abs(steps).max(axis=1) <= 1]) < frame.is_fitted.sum())

    def _predicted_reduction(self) -> float:
        """Returns a Gauss-Newton step's predicted reduction if it is allowed and significant,
        or else 0.
        """
        linear, frame = self._linear, self._frame
        if max(self._best.excesses, default=-1) > -0.01:  # an active constraint holds the fit where it is
            return 0.0
        step, gain = np.zeros(frame.cube.dimension), 0.0
        for direction in self._resolved:
            pull = linear.residuals @ linear.jacobian @ direction.move / direction.effect
            step -= pull / direction.effect * linear.moves @ direction.move
            gain += pull**2
        unavoidable = np.square(linear.model.jacobian * frame.spacing).sum() + 4 * linear.roughness**2
        variance = 1.0 if self._absolute else max(self._best.loss - gain, 0) / linear.freedom
        if gain <= _NEARLY_AS_GOOD * variance + unavoidable or np.abs(step).max() < 1e-4:
            return 0.0
        return 0.0 if self._is_barred(step) else gain

    def _is_barred(self, step: Array) -> bool:
        """Whether the first tenth of this step already breaks an inequality rule."""
        cube, point = self._frame.cube, self._frame.centre[None] + step / 10
        if not isinstance(cube, ConstrainedCube) or not len(cube.is_equality):
            return False
        return bool(
            (cube.excesses_and_jacobian(point, cube.active(point))[0][0, ~cube.is_equality] > 0).any()
        )

    def _other_minimum(self, axis: int) -> str | None:
        """Gives a note if some result lies much farther away than its sum of squares and this error allow."""
        cube, linear = self._frame.cube, self._linear
        place = cube.variables[axis]
        own, error = cube.decode(self._frame.centre)[place], self.of(axis)
        variance = linear.scatter**2 + 2 * linear.scatter * linear.roughness
        for values, score in sorted(self._results, key=lambda result: result[1].loss):
            rise = (score.loss - self._best.loss) / (variance + 1e-300)
            if rise > _NEARLY_AS_GOOD:
                break
            if score.violation > self._best.violation or values[place] is None:
                continue
            is_apart = abs(cube.encode(values)[axis] - self._frame.centre[axis]) > 1e-6
            if is_apart and abs(values[place] - own) > _MANY * error * np.sqrt(max(rise, 1)):
                return NOT_UNIQUE.format(cube.space.names[place], values[place])
        return None


def residual_warnings(residuals: Array, freedom: int, absolute: bool) -> Iterator[str]:
    """Tests for autocorrelation and for a large chi-square. `freedom` is the fit's degrees of freedom."""
    total = float(residuals @ residuals)
    correlation = float(residuals[1:] @ residuals[:-1]) / total
    if correlation > max(_LEAST_CORRELATION, _CRITICAL_Z / np.sqrt(len(residuals))):
        yield (
            f"The residuals follow each other: the correlation of each with the next is {correlation:.2f}. "
            "Either the model misses something or the measurements' errors are not independent, so the "
            "standard errors are probably too small."
        )
    if absolute and freedom and total > max(_MOST_EXCESS**2 * freedom, chdtri(freedom, 0.01)):
        yield (
            f"The residuals scatter {np.sqrt(total / freedom):.3g} times as much as 'sigma' says. With "
            "'absolute' the standard errors ignore that, so they are probably too small."
        )
