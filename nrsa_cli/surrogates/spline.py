"""A cubic radial basis function interpolant (a polyharmonic spline) with a polynomial tail.

It has no length scale, so it models points that are 1e-8 apart as well as points that are 1 apart.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist, pdist, squareform

from nrsa_cli.problems.space import Array
from nrsa_cli.surrogates.warps import Warped

LINEAR, SQUARES, QUADRATIC = range(3)  # the kinds of tail; SQUARES is a quadratic without cross terms


def term_count(degree: int, size: int) -> int:
    return 1 + size + (0, size, size * (size + 1) // 2)[degree]


def cubed_distances(points: Array) -> Array:
    distances = pdist(points)
    return squareform(distances * distances * distances, checks=False)


class SplineChoice(NamedTuple):
    error: float  # the weighted mean logarithm of the leave-one-out errors near the centre
    values: Array


class Spline:
    """A spline through `points`, which is (points, axes).

    The first `size` axes are ordered, and the others indicate categories. `cubes` may pass in the points'
    `cubed_distances`.
    """

    def __init__(self, points: Array, size: int, degree: int, cubes: Array | None = None) -> None:
        self._points = points
        # A quadratic term in the kernel supplies the curvature that a lower tail lacks.
        self._quadratic_weight = float(degree != QUADRATIC)
        self._pairs = np.triu_indices(size) if degree == QUADRATIC else (np.arange(size * degree),) * 2
        terms = self._terms(points)
        self._kernel = (cubed_distances(points) if cubes is None else cubes) + self._quadratic_weight * (
            points @ points.T
        ) ** 2
        # The spline's weights must be orthogonal to the tail. Points on few levels make the tail
        # rank-deficient.
        norms = np.linalg.norm(terms, axis=0) + 1e-100
        basis, triangle, order = linalg.qr(terms / norms, pivoting=True, check_finite=False)
        rank = int((np.abs(np.diag(triangle)) > 1e-9).sum())
        self._factors = basis[:, :rank], triangle[:rank, :rank], order[:rank], norms
        free, self.freedom = basis[:, rank:], len(points) - rank
        reduced = free.T @ self._kernel @ free
        reduced += (1e-14 * np.abs(self._kernel).max() * len(points) ** 0.5) * np.eye(self.freedom)
        self._white = linalg.solve_triangular(
            np.linalg.cholesky(reduced), free.T, lower=True, check_finite=False
        )

    @cached_property
    def _to_terms(self) -> Array:
        """The matrix from values to the tail's coefficients.

        It is lazy, since only the chosen spline needs it.
        """
        basis, triangle, order, norms = self._factors
        to_terms = np.zeros((len(norms), len(basis)))
        to_terms[order] = linalg.solve_triangular(triangle, basis.T, check_finite=False)
        return to_terms / norms[:, None]

    def _terms(self, points: Array) -> Array:
        products = points[:, self._pairs[0]] * points[:, self._pairs[1]]
        return np.column_stack([np.ones(len(points)), points, products])

    def _kernel_at(self, points: Array) -> Array:
        distances = cdist(points, self._points)
        return distances * distances * distances + self._quadratic_weight * (points @ self._points.T) ** 2

    def choose(self, warped: Warped, nearness: Array) -> SplineChoice:
        """Picks the warp with the least leave-one-out error.

        One solve gives all those errors (Rippa, 1999).
        """
        leverage = (self._white**2).sum(axis=0)
        nearness = nearness * (leverage > 1e-12 * leverage.max(initial=0))
        if not nearness.any():
            return SplineChoice(np.inf, warped.values[:, 0])
        errors = self._white.T @ (self._white @ warped.values) / (leverage[:, None] + 1e-300)
        scores = nearness @ (np.log(np.abs(errors) + 1e-300) - warped.log_derivatives) / nearness.sum()
        scores[0] -= 0.1  # prefer no warp, unless one is clearly better
        return SplineChoice(scores.min(), warped.values[:, np.argmin(scores)])

    def fit(self, outputs: Array) -> SplineFit:
        white = self._white @ outputs
        weights = self._white.T @ white
        coefficients = self._to_terms @ (outputs - self._kernel @ weights)
        size = self._points.shape[1]
        curvatures = np.zeros((outputs.shape[1], size, size))
        curvatures[:, self._pairs[0], self._pairs[1]] = coefficients[1 + size :].T
        curvatures += self._quadratic_weight * (self._points.T * weights.T[:, None]) @ self._points
        roughness = np.sqrt((white**2).sum(axis=0) / max(self.freedom, 1))
        hessians = curvatures + curvatures.transpose(0, 2, 1)
        return SplineFit(
            self._points, weights, coefficients[0], coefficients[1 : 1 + size].T, hessians, roughness
        )

    def power_function(self, points: Array) -> Array:
        """Returns the power function.

        Multiplied by a fit's `roughness`, it is the expected error at each point.
        """
        shares, kernel = self._terms(points) @ self._to_terms, self._kernel_at(points)
        own = self._quadratic_weight * (points**2).sum(axis=1) ** 2
        rest = kernel - shares @ self._kernel
        variances = own - (shares * (kernel + rest)).sum(axis=1) - ((rest @ self._white.T) ** 2).sum(axis=1)
        return np.sqrt(np.maximum(variances, 0))


class SplineFit(NamedTuple):
    """The coefficients of a spline that is fitted to several outputs."""

    points: Array
    weights: Array
    levels: Array
    jacobian: Array
    hessians: Array
    roughness: Array

    def values(self, points: Array) -> Array:
        """Returns the predictions, as (points, outputs)."""
        quadratic = np.einsum("oni,ni->no", points @ self.hessians, points) / 2
        return (
            self.levels
            + points @ self.jacobian.T
            + quadratic
            + cdist(points, self.points) ** 3 @ self.weights
        )

    def at(self, point: Array) -> tuple[Array, Array]:
        """Returns each output's value and gradient at one point."""
        gaps = point - self.points
        distances = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        turn = self.hessians @ point
        values = self.levels + (self.jacobian + turn / 2) @ point + distances**3 @ self.weights
        return values, self.jacobian + turn + 3 * (self.weights.T * distances) @ gaps


def compressed(residuals: Array) -> Array:
    """Rotates residuals into at most as many columns as rows.

    Any combination of rows keeps its sum of squares.
    """
    return (
        np.transpose(np.linalg.qr(residuals.T, mode="r"))
        if residuals.shape[1] > len(residuals)
        else residuals
    )
