"""The searches' Gaussian process, with a Matérn 5/2 kernel and a length scale for each variable (ARD).

Several outputs may share one kernel. Equation numbers are those of Rasmussen and Williams (2006).
"""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from nrsa_cli.problems.space import Array
from nrsa_cli.surrogates.cube import Cube
from nrsa_cli.surrogates.warps import Warped

# The hyperparameters are the logarithms of each length scale, and last of the noise's relative variance.
_LENGTH_BOUNDS, _LEAST_NOISE = (-6.0, 4.0), -18.0
_USUAL_NOISE, _NOISE_SPREAD = -9.0, 4.0
# the prior deviations of a log length scale about their mean, and of that mean
_OWN_SPREAD, _COMMON_SPREAD = 0.8, 1.0
_STEPS = 4  # the iterations of L-BFGS-B in one fit
_MEAN_VARIANCE = 1.0  # the prior variance of the unknown mean


def _usual_length(dimension: int) -> float:
    return np.log(0.3 * np.sqrt(max(dimension, 1)))


def initial_hyperparameters(dimension: int) -> Array:
    return np.append(np.full(dimension, _usual_length(dimension)), _USUAL_NOISE)


def _matern(squares: Array) -> tuple[Array, Array]:
    """Returns the kernel (eq. 4.17), and minus twice its derivative by the squared distance."""
    distances = np.sqrt(5 * squares)
    decay = np.exp(-distances)
    derivative = (1 + distances) * decay
    return derivative + 5 / 3 * squares * decay + _MEAN_VARIANCE, 5 / 3 * derivative


def _standardised(values: Array) -> tuple[Array, Array, Array]:
    means, spreads = values.mean(axis=0), values.std(axis=0) + 1e-100
    return (values - means) / spreads, means, spreads


class GaussianProcess:
    """A process on fixed points, which is built for one ask.

    `choose` picks a warp of the values, `fit_hyperparameters` improves the given hyperparameters, `fit`
    conditions the process, and `predict` uses it. `shares` multiplies the noise variance at each point, and
    `usual_noise` is the prior mean of its logarithm.
    """

    def __init__(
        self,
        cube: Cube,
        points: Array,
        hyperparameters: Array,
        shares: Array | float = 1.0,
        usual_noise: float = _USUAL_NOISE,
    ) -> None:
        self._cube, self._points, self._shares, self._usual_noise = cube, points, shares, usual_noise
        self._factorise(hyperparameters)

    def _factorise(self, hyperparameters: Array) -> None:
        self.hyperparameters, self.weights, self._noise = (
            hyperparameters,
            np.exp(-2 * hyperparameters[:-1]),
            np.exp(hyperparameters[-1]),
        )
        kernel, self._derivative = _matern(
            self._cube.squared_distances(self._points, self._points, self.weights)
        )
        self._inverse_cholesky = _inverse_cholesky(kernel, self._noise * self._shares)

    def choose(self, warped: Warped) -> Array:
        """Returns the transformed values that have the greatest marginal likelihood."""
        values, _, spreads = _standardised(warped.values)
        fits = ((self._inverse_cholesky @ values) ** 2).sum(axis=0) + 1e-100
        likelihoods = warped.log_derivatives.sum(axis=0) - len(values) * (np.log(fits) / 2 + np.log(spreads))
        return warped.values[:, np.argmax(likelihoods)]

    def likelihood(self, values: Array) -> float:
        """Returns the log marginal likelihood, up to a constant."""
        standardised, _, spread = _standardised(values)
        fit = ((self._inverse_cholesky @ standardised) ** 2).sum() + 1e-100
        return float(
            np.log(np.diag(self._inverse_cholesky)).sum() - len(values) * (np.log(fit) / 2 + np.log(spread))
        )

    def fit_hyperparameters(self, outputs: Array, steps: int = _STEPS) -> None:
        """Takes a few steps toward the most probable hyperparameters. The next fit goes on from there."""
        values = _standardised(outputs)[0]
        bounds = [_LENGTH_BOUNDS] * self._cube.dimension + [(_LEAST_NOISE, self._usual_noise - _USUAL_NOISE)]
        options = {"maxfun": steps, "maxiter": steps, "maxls": 4}
        found = minimize(
            self._negative_log_posterior,
            self.hyperparameters,
            (values,),
            "L-BFGS-B",
            True,
            bounds=bounds,
            options=options,
        )
        self._factorise(found.x.round(3))

    def _negative_log_posterior(self, hyperparameters: Array, values: Array) -> tuple[float, Array]:
        """Returns the negative log posterior (eq. 5.8, variance profiled out) and its gradient (5.9)."""
        self._factorise(hyperparameters)
        count, outputs = values.shape
        inverse = self._inverse_cholesky.T @ self._inverse_cholesky
        alphas = inverse @ values
        variances = (values * alphas).sum(axis=0) / count + 1e-100
        negative_log_likelihood = (
            count / 2 * np.log(variances).mean() - np.log(np.diag(self._inverse_cholesky)).sum()
        )
        by_kernel = (inverse - (alphas / variances) @ alphas.T / outputs) / 2
        by_length = self._cube.weighted_squares(self._points, by_kernel * self._derivative) * self.weights
        penalty, by_prior = _prior(hyperparameters, self._usual_noise)
        # Both are divided by 10, since L-BFGS-B's first step is as long as the gradient.
        gradient = np.append(by_length, (np.diag(by_kernel) * self._shares).sum() * self._noise) + by_prior
        return (negative_log_likelihood + penalty) / 10, gradient / 10

    def fit(self, outputs: Array, unobserved: Array) -> None:
        """Conditions the process on `outputs`, which is (points, outputs).

        `unobserved` points are pending or have failed. The model takes its own predictions there for
        observations, which is called the kriging believer.
        """
        values, self._means, self._spreads = _standardised(outputs)
        self._white = self._inverse_cholesky @ values
        self._deviations = np.sqrt((self._white**2).mean(axis=0)) * self._spreads + 1e-100
        if len(unobserved):
            self._points = np.concatenate([self._points, unobserved])
            if isinstance(self._shares, np.ndarray):
                self._shares = np.pad(self._shares, (0, len(unobserved)), constant_values=self._shares.max())
            self._factorise(self.hyperparameters)
            self._white = np.pad(self._white, ((0, len(unobserved)), (0, 0)))

    def predict(self, candidates: Array) -> tuple[Array, Array]:
        """Returns the posterior means and deviations (eqs. 2.25 and 2.26), as (candidates, outputs)."""
        kernel = _matern(self._cube.squared_distances(candidates, self._points, self.weights))[0]
        white = kernel @ self._inverse_cholesky.T
        variances = np.maximum(1 + _MEAN_VARIANCE - np.einsum("ij,ij->i", white, white), 1e-12)
        means = self._means + self._spreads * (white @ self._white)
        return means, np.sqrt(variances)[:, None] * self._deviations

    @property
    def noise(self) -> Array:
        """The standard deviation of each output's noise, at a point whose share is 1."""
        return np.sqrt(self._noise) * self._deviations

    def covariances(self, points: Array, others: Array) -> Array:
        """Returns the posterior covariances of the first output (eq. 2.24), as (points, others)."""

        def kernel(left: Array, right: Array) -> Array:
            return _matern(self._cube.squared_distances(left, right, self.weights))[0]

        white, other_white = (
            kernel(some, self._points) @ self._inverse_cholesky.T for some in (points, others)
        )
        return (kernel(points, others) - white @ other_white.T) * self._deviations[0] ** 2


def _prior(hyperparameters: Array, usual_noise: float) -> tuple[float, Array]:
    """Returns the negative log prior and its gradient.

    It is hierarchical, so length scales tend to be alike.
    """
    lengths = hyperparameters[:-1]
    own = (lengths - lengths.mean()) / _OWN_SPREAD
    common = (lengths.mean() - _usual_length(len(lengths))) / _COMMON_SPREAD
    noise = (hyperparameters[-1] - usual_noise) / _NOISE_SPREAD
    gradient = np.append(own / _OWN_SPREAD + common / _COMMON_SPREAD / len(lengths), noise / _NOISE_SPREAD)
    return (own @ own + common**2 + noise**2) / 2, gradient


def _inverse_cholesky(kernel: Array, noise: Array | float) -> Array:
    """Returns L⁻¹, where L·Lᵀ is the kernel matrix plus the noise."""
    factor, failed = lapack.dpotrf(kernel + noise * np.eye(len(kernel)), lower=True)
    if failed:
        raise np.linalg.LinAlgError
    return lapack.dtrtri(factor, lower=True)[0]
