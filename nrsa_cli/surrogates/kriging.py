"""A Gaussian process whose hyperparameters are fitted to convergence, for a model that is built once.

The searches use the one in gaussian.py, which takes a few steps after each call instead. Equation numbers are
those of Rasmussen and Williams (2006).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import minimize

from nrsa_cli.problems.space import Array

# The hyperparameters are the logarithms of each length scale, and last of the noise's relative variance.
_LENGTH_BOUNDS, _NOISE_BOUNDS = (-4.5, 7.0), (-25.0, 4.0)
_LENGTH_SPREAD, _NOISE_SPREAD = 1.5, 6.0  # the widths of their priors
_MEAN_VARIANCE = 1.0  # the prior variance of the unknown mean
_CHUNK = 200_000  # this many entries of a kernel matrix are computed at once, so that they stay in the cache


class Kernel(NamedTuple):
    """Two functions of the squared distance: the correlation, and minus twice its derivative."""

    correlation: Callable[[Array], Array]
    derivative: Callable[[Array], Array]


def _gaussian(squares: Array) -> Array:
    """The squared exponential kernel (eq. 4.9)."""
    return np.exp(-0.5 * np.minimum(squares, 200))


def _matern(squares: Array) -> Array:
    """The Matérn kernel for ν = 5/2 (eq. 4.17).

    It rounds differently from those in gaussian.py and discrepancy.py, so sharing one would change results.
    """
    distances = np.sqrt(5 * np.minimum(squares, 2000))
    return (1 + distances * (1 + distances / 3)) * np.exp(-distances)


def _matern_derivative(squares: Array) -> Array:
    distances = np.sqrt(5 * np.minimum(squares, 2000))
    return 5 / 3 * (1 + distances) * np.exp(-distances)


GAUSSIAN, MATERN = Kernel(_gaussian, _gaussian), Kernel(_matern, _matern_derivative)


def squared_distances(points: Array, others: Array) -> Array:
    """Computes (points, others) by a matrix product, which is several times quicker than `cdist`."""
    squares = points @ (-2 * others.T)
    squares += (points**2).sum(axis=1)[:, None]
    squares += (others**2).sum(axis=1)
    return np.maximum(squares, 0, out=squares)


def default_hyperparameters(dimension: int, is_noisy: bool) -> Array:
    """Returns the prior means of the hyperparameters."""
    return np.append(np.full(dimension, np.log(0.6 * np.sqrt(max(dimension, 1)))), -4 if is_noisy else -14)


class Kriging:
    """`features` is (calls, features). `axes` gives for each feature the axis whose length scale it uses."""

    def __init__(
        self, features: Array, axes: Array, kernel: Kernel, hyperparameters: Array, usual: Array
    ) -> None:
        self._features, self._axes, self._kernel, self._usual = features, axes, kernel, usual
        self._factorise(hyperparameters)

    def _factorise(self, hyperparameters: Array) -> None:
        self.hyperparameters, self._scales = hyperparameters, np.exp(-hyperparameters[:-1])[self._axes]
        self._scaled = self._features * self._scales
        self._squares = squared_distances(self._scaled, self._scaled)
        np.fill_diagonal(self._squares, 0)
        matrix = self._kernel.correlation(self._squares) + _MEAN_VARIANCE
        self._noise = np.exp(hyperparameters[-1])
        while True:
            factor, failed = lapack.dpotrf(matrix + self._noise * np.eye(len(matrix)), lower=True)
            if not failed:
                break
            self._noise *= 10  # rounding has made the matrix indefinite
        self._inverse_cholesky = lapack.dtrtri(factor, lower=True)[0]

    def negative_log_posterior(self, values: Array) -> float:
        """Returns the negative log posterior (eq. 5.8, variance profiled out), up to a constant."""
        white, mean_square = self._inverse_cholesky @ (values - values.mean()), 1e-300
        mean_square += white @ white / len(values)
        misfit = len(values) / 2 * np.log(mean_square) - np.log(np.diag(self._inverse_cholesky)).sum()
        return float(misfit + self._prior()[0])

    def _prior(self) -> tuple[float, Array]:
        """Returns the negative log prior and its gradient.

        Its tails are heavy, since a variable may not matter.
        """
        spreads = np.append(np.full(len(self.hyperparameters) - 1, _LENGTH_SPREAD), _NOISE_SPREAD)
        offsets = (self.hyperparameters - self._usual) / spreads
        return 2 * np.log1p(offsets**2 / 3).sum(), 4 * offsets / (3 + offsets**2) / spreads

    def _gradient(self, values: Array) -> Array:
        """Returns the gradient of the negative log posterior (eq. 5.9)."""
        inverse, centred = self._inverse_cholesky.T @ self._inverse_cholesky, values - values.mean()
        alphas = inverse @ centred
        by_kernel = (inverse - np.outer(alphas, alphas) * len(values) / (centred @ alphas + 1e-300)) / 2
        weights, scaled = by_kernel * self._kernel.derivative(self._squares), self._scaled
        by_feature = 2 * (weights.sum(axis=1) @ scaled**2 - (scaled * (weights @ scaled)).sum(axis=0))
        by_length = np.bincount(self._axes, by_feature, len(self.hyperparameters) - 1)
        return np.append(by_length, np.trace(by_kernel) * self._noise) + self._prior()[1]

    def fit_hyperparameters(self, values: Array, steps: int) -> None:
        """Optimizes the hyperparameters for at most `steps` iterations."""

        def cost(hyperparameters: Array) -> tuple[float, Array]:
            self._factorise(hyperparameters)
            # Both are divided by the number of calls, since L-BFGS-B's first step is as long as the gradient.
            return self.negative_log_posterior(values) / len(values), self._gradient(values) / len(values)

        bounds = [_LENGTH_BOUNDS] * (len(self.hyperparameters) - 1) + [_NOISE_BOUNDS]
        options = {"maxfun": steps, "maxiter": steps, "maxls": 6, "ftol": 1e-5, "gtol": 1e-3}
        self._factorise(
            minimize(cost, self.hyperparameters, (), "L-BFGS-B", True, bounds=bounds, options=options).x
        )

    def condition(self, values: Array) -> None:
        self._values, self._level = values, values.mean()
        white = self._inverse_cholesky @ (values - self._level)
        self._alphas, self._variance = self._inverse_cholesky.T @ white, white @ white / len(values)
        self._squares = np.empty(0)  # only the gradient needs them

    @property
    def noise_variance(self) -> float:
        return float(self._noise * self._variance)

    def _covariances(self, features: Array) -> Array:
        """Returns the prior covariances of these points with the calls, as (points, calls)."""
        covariances = self._kernel.correlation(squared_distances(features * self._scales, self._scaled))
        covariances += _MEAN_VARIANCE
        return covariances

    def _whitened(self, covariances: Array) -> Array:
        """Returns L⁻¹ times the covariances, as (calls, points)."""
        return blas.dtrmm(1.0, self._inverse_cholesky, covariances.T, lower=True)

    def _chunks(self, features: Array) -> list[Array]:
        return np.array_split(features, len(features) * len(self._values) // _CHUNK + 1)

    def means(self, features: Array) -> Array:
        """Returns the posterior means (eq. 2.25)."""
        return self._level + np.concatenate(
            [self._covariances(c) @ self._alphas for c in self._chunks(features)]
        )

    def predict(self, features: Array) -> tuple[Array, Array]:
        """Returns the posterior means and variances (eq. 2.26), without the noise."""
        means, explained = [], []
        for chunk in self._chunks(features):
            covariances = self._covariances(chunk)
            means.append(self._level + covariances @ self._alphas)
            explained.append((self._whitened(covariances) ** 2).sum(axis=0))
        left = np.maximum(1 + _MEAN_VARIANCE - np.concatenate(explained), 1e-15)
        return np.concatenate(means), self._variance * left

    def errors(self, features: Array, count: int, rng: np.random.Generator) -> Array:
        """Samples the posterior's deviation from its mean (eq. 2.24), jointly, as (count, points)."""
        scaled, white = features * self._scales, self._whitened(self._covariances(features))
        matrix = (
            self._kernel.correlation(squared_distances(scaled, scaled)) + _MEAN_VARIANCE - white.T @ white
        )
        # a pivoted Cholesky factor, since the matrix may be singular
        factor, pivots, rank, _ = lapack.dpstrf(matrix, lower=True)
        root = np.tril(factor)[np.argsort(pivots), :rank]
        return np.sqrt(self._variance) * rng.standard_normal((count, rank)) @ root.T

    def left_out(self) -> tuple[Array, Array]:
        """Returns each call's leave-one-out mean and variance (eq. 5.12), including the noise."""
        precisions = (self._inverse_cholesky**2).sum(axis=0)
        return self._values - self._alphas / precisions, self._variance / precisions
