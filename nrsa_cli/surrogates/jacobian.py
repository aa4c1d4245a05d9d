"""Estimates the Jacobian at one point, with its uncertainty, from results at any distance.

This is Bayesian regression on a Taylor series. Near results are blurred by numerical noise (roughness), which
comes from rounding or a solver's tolerance, and far ones by curvature. The sizes of both are estimated by the
marginal likelihood, and they weight each result. Sizes are norms over the outputs.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from nrsa_cli.problems.space import Array

# candidate noise levels, relative to the greatest effect of an axis over its range
_ROUGHNESSES = np.geomspace(1e-10, 1e-1, 10)
_LEAST_ROUGHNESS = 3e-8  # below this noise level, any step is wide enough
_SHORTEST, _LONGEST = 3e-4, 30.0  # limits on the length over which a derivative changes by its own size
_USUAL_LENGTH, _LENGTH_SPREAD = 0.3, 1.5  # the log-normal prior of that length
_LEAST_WEIGHT = 0.03  # the least weight of an axis in the metric
_PRIOR_WIDTH = 100.0  # the prior deviation of the intercept and the derivatives
# the outputs' curvatures are correlated, so many outputs count as no more than this many
_MOST_REPLICATES = 4
_PLAUSIBLE, _DECISIVE, _OVERWHELMING = 4.0, 50.0, 400.0  # thresholds on a difference in deviance
_NEAR = 0.01
_MOVES = ((2.0, 1.0), (0.5, 1.0), (1.0, 2.0), (1.0, 0.5))


class _JacobianPrior(NamedTuple):
    metric: Array  # (axes, axes); it maps offsets to coordinates in which the curvature is isotropic
    length: float
    roughness: float

    @property
    def is_in_range(self) -> bool:
        return _SHORTEST <= self.length <= _LONGEST and _ROUGHNESSES[0] <= self.roughness <= _ROUGHNESSES[-1]


class _Solution(NamedTuple):
    level: Array
    jacobian: Array  # (outputs, axes)
    covariance: Array  # the expectation of EᵀE, where E is the error of the Jacobian
    deviance: float  # minus twice the log marginal likelihood, up to a constant


class JacobianModel:
    """`offsets` is (results, axes) and `changes` is (results, outputs), both relative to the first result."""

    def __init__(self, offsets: Array, changes: Array, output_count: int) -> None:
        effects = _effects(offsets, changes)
        self.size = float(effects.max()) or 1.0
        self.offsets, self._changes = offsets, changes / self.size
        self._replicates = min(output_count, _MOST_REPLICATES)
        by_axis = self._grid_search(np.diag(np.maximum((effects / self.size) ** 0.75, _LEAST_WEIGHT)))
        valley = _valley_metric(_solve(offsets, self._changes, by_axis).jacobian)
        by_valley = self._hill_climb(by_axis._replace(metric=valley))
        likeliest = min(by_axis, by_valley, key=self._deviance)
        evidence = self._evidence_of_roughness(likeliest)
        self.may_be_rough = evidence > _DECISIVE
        # Among far results, odd curvature can look like noise, so without near ones the evidence must be
        # overwhelming.
        self.is_rough = self.may_be_rough if can_estimate_noise(offsets) else evidence > _OVERWHELMING
        self._prior = self._roughest(likeliest)
        solution = _solve(offsets, self._changes, self._prior)
        # how the first result would change without its numerical noise
        self.level = self.size * solution.level
        self.jacobian, self.covariance = self.size * solution.jacobian, self.size**2 * solution.covariance
        self.roughness = self.size * self._prior.roughness

    def covariance_with(self, further: Array) -> Array:
        """Returns the covariance with further results at these offsets.

        Their values do not affect it.
        """
        offsets = np.concatenate([self.offsets, further])
        return self.size**2 * _solve(offsets, np.zeros((len(offsets), 1)), self._prior).covariance

    def _grid_search(self, metric: Array) -> _JacobianPrior:
        """Climbs from the best of a grid, since strong curvature and strong noise are rival optima."""
        lengths = _USUAL_LENGTH / np.array([1, 10, 100])
        tried = [_JacobianPrior(metric, *pair) for pair in product(lengths, _ROUGHNESSES)]
        return self._hill_climb(min(tried, key=self._deviance))

    def _hill_climb(
        self, prior: _JacobianPrior, moves: Sequence[tuple[float, float]] = _MOVES
    ) -> _JacobianPrior:
        """Climbs to the nearest maximum of the likelihood, by scaling the length and the noise level."""
        least, has_gained = self._deviance(prior), True
        while has_gained:
            has_gained = False
            for longer, rougher in moves:
                moved = _JacobianPrior(prior.metric, prior.length * longer, prior.roughness * rougher)
                if moved.is_in_range and (deviance := self._deviance(moved)) < least - 0.1:
                    prior, least, has_gained = moved, deviance, True
        return prior

    def _evidence_of_roughness(self, likeliest: _JacobianPrior) -> float:
        """Returns the deviance that numerical noise saves against the best model without it."""
        if likeliest.roughness <= _LEAST_ROUGHNESS:
            return 0.0
        if_smooth = self._hill_climb(likeliest._replace(roughness=_LEAST_ROUGHNESS), _MOVES[:2])
        return self._deviance(if_smooth) - self._deviance(likeliest)

    def _roughest(self, prior: _JacobianPrior) -> _JacobianPrior:
        """Raises the noise level as far as the results leave plausible, to be on the safe side."""
        most = self._deviance(prior) + _PLAUSIBLE
        while prior.roughness < _ROUGHNESSES[-1]:
            rougher = prior._replace(roughness=1.5 * prior.roughness)
            if self._deviance(rougher) > most:
                break
            prior = rougher
        return prior

    def _deviance(self, prior: _JacobianPrior) -> float:
        penalty = float(np.log(prior.length / _USUAL_LENGTH) / _LENGTH_SPREAD) ** 2
        return self._replicates * _solve(self.offsets, self._changes, prior).deviance + penalty


def can_estimate_noise(offsets: Array) -> bool:
    """Whether there are enough near results to fit a plane, with two to spare."""
    return bool((np.linalg.norm(offsets, axis=1) < _NEAR).sum() >= offsets.shape[1] + 3)


def _solve(offsets: Array, changes: Array, prior: _JacobianPrior) -> _Solution:
    """Solves by generalised least squares.

    A wide prior covers the directions that the results do not span.
    """
    points = offsets @ prior.metric
    noise = prior.roughness**2 * np.eye(len(points))
    factor = np.linalg.cholesky(_remainder_covariance(points, prior.length) + noise)
    terms = np.column_stack([np.ones(len(points)), offsets])
    count = terms.shape[1]
    white = solve_triangular(factor, np.column_stack([terms, changes]), lower=True, check_finite=False)
    white = np.concatenate([white, np.eye(count, white.shape[1]) / _PRIOR_WIDTH])
    basis, triangle = np.linalg.qr(white[:, :count])
    explained = basis.T @ white[:, count:]
    misfit = np.square(white[:, count:] - basis @ explained).sum()
    volume = np.log(np.diag(factor)).sum() + np.log(np.abs(np.diag(triangle))).sum()
    inverse = np.linalg.inv(triangle)
    coefficients = inverse @ explained
    return _Solution(
        coefficients[0], coefficients[1:].T, inverse[1:] @ inverse[1:].T, float(misfit + 2 * volume)
    )


def _valley_metric(jacobian: Array) -> Array:
    """Returns a metric from the Jacobian. Where the outputs change little, they mostly curve little too."""
    squares, directions = np.linalg.eigh(jacobian.T @ jacobian)
    shares = np.maximum(squares, 0) / (squares.max() + 1e-300)
    return directions * np.maximum(shares**0.25, _LEAST_WEIGHT)


def _remainder_covariance(points: Array, length: float) -> Array:
    """Returns the covariance of the Taylor series' remainder after its linear terms.

    The terms of second and third order are correlated, so that opposite steps cancel the curvature. Higher
    ones count as independent. Beyond `length` the series says nothing, and real outputs grow far more slowly.
    """
    products = points @ points.T / length**2
    squares = np.diag(products)
    fading = 1 / np.sqrt(1 + squares**2)
    shared = products * products * (1 + products) * np.outer(fading, fading)
    own = 1e-6 * squares**2 + (0.1 * squares**3 + squares**4) / (1 + squares**2.5)
    return length**2 * (shared + np.diag(own))


def _effects(offsets: Array, changes: Array) -> Array:
    """Estimates roughly how much the outputs change along each axis."""
    weights = 1 / (np.square(offsets).sum(axis=1, keepdims=True) + 1e-4)
    return np.linalg.norm(np.linalg.lstsq(offsets * weights, changes * weights)[0], axis=1)
