"""Predicts a costly level's output from a cheap level's, given the points that were called at both.

The model is costly(x) = ρ(x)·cheap(x) + δ(x), in which ρ and δ are Gaussian processes. It extends the
autoregressive model of Kennedy and O'Hagan (2000), whose ρ is a constant. There are too few pairs to fit the
hyperparameters, so the model is averaged over a grid of them. Part of the grid has ρ = 0, which says that the
levels are unrelated.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from nrsa_cli.problems.space import Array
from nrsa_cli.surrogates.cube import Cube

# Each hyperparameter's values, with their prior weights. Sizes are in units of the cheap output's spread.
_LENGTHS = np.array([0.03, 0.15, 0.4, 1.2])  # times the root of the dimension; the first is for ripples
_LENGTH_WEIGHTS = (0.05, 0.15, 0.4, 0.4)
_AMPLITUDES, _UNRELATED_AMPLITUDES = np.logspace(-5, 0.5, 12), np.logspace(-1, 1.5, 6)
_OFFSETS = {0.0: 0.7, 3.0: 0.3}  # the prior deviation of a further constant in δ
_FACTORS = {0.0: 0.6, 0.7: 0.4}  # the same for a constant in ρ
# The variance of δ's roughness, as a share of δ's own variance.
_NUGGETS = {1e-9: 0.85, 1e-4: 0.08, 0.03: 0.04, 3.0: 0.03}
_NOISY_NUGGETS = {0.03: 0.3, 1.0: 0.4, 30.0: 0.3}
_UNRELATED_PRIOR = 0.15
_CONSTANT = 2.0  # the variance of the constant in ρ and δ, as a multiple of the amplitude's square
_LEAST_RHO = 0.05  # so that a poor cheap result never passes for a good one
_USEFUL_SHARE = 0.7  # δ must vary less than this share of what the cheap level explains
_FEATURES = 100  # the number of random Fourier features in a draw


class _Grid(NamedTuple):
    """The hyperparameter grid. Each array has an entry for each combination."""

    rho: Array  # the prior mean of ρ, 1 or 0
    amplitude: Array
    length: Array  # an index into _LENGTHS
    offset: Array
    factor: Array
    nugget: Array
    prior: Array


@cache
def _grid(is_noisy: bool) -> _Grid:
    rows = []
    lengths, nuggets = list(enumerate(_LENGTH_WEIGHTS)), (_NOISY_NUGGETS if is_noisy else _NUGGETS).items()
    for (length, by_length), (nugget, by_nugget) in product(lengths, nuggets):
        weight = by_length * by_nugget
        for amplitude, offset, factor in product(_AMPLITUDES, _OFFSETS, _FACTORS):
            prior = (1 - _UNRELATED_PRIOR) * _OFFSETS[offset] * _FACTORS[factor] / len(_AMPLITUDES)
            rows.append((1, amplitude, length, offset, factor, nugget, weight * prior))
        for amplitude in _UNRELATED_AMPLITUDES:
            prior = _UNRELATED_PRIOR / len(_UNRELATED_AMPLITUDES)
            rows.append((0, amplitude, length, 0, 0, nugget, weight * prior))
    grid = _Grid(*np.transpose(rows))
    return grid._replace(length=grid.length.astype(int))


class Pairs(NamedTuple):
    """The points that were called at both levels, as (pairs, variables), and their outputs.

    The outputs are (pairs, columns). Several columns, such as residuals, share their hyperparameters.
    """

    points: Array
    cheap: Array
    costly: Array


def spread_of(values: Array) -> float:
    """Returns twice the median distance of the rows of (results, columns) from the columns' medians."""
    distances = np.sqrt(((values - np.median(values, axis=0)) ** 2).mean(axis=1))
    positive = distances[distances > 0]
    return 2 * float(np.median(positive)) if len(positive) else float(np.abs(values).max()) or 1.0


class Discrepancy:
    """The posterior of the model, given the pairs. The first pair should be the best one.

    `spread` is the cheap output's spread over the space.
    """

    def __init__(self, cube: Cube, pairs: Pairs, spread: float, is_noisy: bool = False) -> None:
        self._grid, self._is_noisy = _grid(is_noisy), is_noisy
        self._cube, self._points, self._spread, self._origin = cube, pairs.points, spread, pairs.cheap[0]
        self._has_rho = pairs.cheap.shape[1] == 1  # a vector gets only an additive correction
        self._heights = self._height_of(pairs.cheap)
        self._kernels = self._prior_covariances()
        cheap, costly = ((values - self._origin) / spread for values in (pairs.cheap, pairs.costly))
        targets = costly - self._grid.rho[:, None, None] * cheap
        self._alphas = np.linalg.solve(self._kernels, targets)
        misfits = (targets * self._alphas).sum(axis=1).mean(axis=1)
        scores = np.log(self._grid.prior) - (misfits + np.linalg.slogdet(self._kernels)[1]) / 2
        self._weights = np.exp(scores - scores.max())
        self._weights /= self._weights.sum()
        self._typical = self._typical_entry()

    def _height_of(self, cheap: Array) -> Array:
        """Returns the standardised cheap output that ρ multiplies, as (points,). It is zero for a vector."""
        return (cheap[:, 0] - self._origin[0]) / self._spread * self._has_rho

    def _correlations(self, points: Array) -> Array:
        """Returns the Matérn 5/2 correlations with the pairs, as (lengths, points, pairs)."""
        squares = self._cube.squared_distances(points, self._points, np.ones(self._cube.dimension))
        return _matern(squares / max(self._cube.dimension, 1))

    def _prior_covariances(self) -> Array:
        grid, products = self._grid, np.outer(self._heights, self._heights)
        smooth = _CONSTANT + self._correlations(self._points)[grid.length]
        varying = smooth + grid.nugget[:, None, None] * np.eye(len(products))
        varying *= grid.amplitude[:, None, None] ** 2 * (1 + grid.rho[:, None, None] * products)
        constant = grid.offset[:, None, None] ** 2 + grid.factor[:, None, None] ** 2 * products
        return varying + constant * (1 + 1e-13 * np.eye(len(products)))

    def _typical_entry(self) -> int:
        """Returns the likeliest grid entry among those with ρ = 1 and the posterior's median amplitude."""
        weights = (self._weights + 1e-300) * self._grid.rho
        by_amplitude = np.cumsum([weights[self._grid.amplitude == one].sum() for one in _AMPLITUDES])
        median = _AMPLITUDES[np.searchsorted(by_amplitude, by_amplitude[-1] / 2)]
        return int(np.argmax(weights * (self._grid.amplitude == median)))

    @property
    def _variations(self) -> Array:
        """For each grid entry, δ's standard deviation over the cube, where random points are √(D/6) apart.

        Roughness counts, but noise does not: it is the same at both levels, and averages out.
        """
        smooth = 1 - _matern(np.array(1 / 6))[self._grid.length]
        return self._grid.amplitude * np.sqrt(smooth if self._is_noisy else smooth + self._grid.nugget)

    @property
    def usefulness(self) -> float:
        """The posterior probability that the cheap level explains most of how the costly one varies."""
        grid = self._grid
        by_heights = self._alphas[:, :, 0] @ self._heights
        rho = grid.rho * (1 + (_CONSTANT * grid.amplitude**2 + grid.factor**2) * by_heights)
        return float(self._weights[self._variations < _USEFUL_SHARE * rho].sum())

    @property
    def variation(self) -> float:
        """How much δ typically varies over the space, as a share of the spread."""
        return float(self._variations[self._typical])

    def mean(self, points: Array, cheap: Array) -> Array:
        """Returns the posterior mean of the costly output, given the cheap one, as (points, columns)."""
        grid, weighted = self._grid, self._weights[:, None, None] * self._alphas
        shifts = np.zeros(cheap.shape) + np.einsum("g,gpc->c", grid.offset**2, weighted)
        rho = np.full(
            len(points), self._weights @ grid.rho + grid.factor**2 @ weighted[..., 0] @ self._heights
        )
        for length, correlations in enumerate(_CONSTANT + self._correlations(points)):
            variances = grid.amplitude**2 * (grid.length == length)
            shifts += correlations @ np.einsum("g,gpc->pc", variances, weighted)
            rho += correlations @ ((variances * grid.rho) @ weighted[..., 0] * self._heights)
        return (
            self._origin
            + self._spread * shifts
            + np.maximum(rho, _LEAST_RHO)[:, None] * (cheap - self._origin)
        )

    def _covariances(self, points: Array, heights: Array) -> Array:
        """Returns the prior covariances under the typical grid entry, as (points, pairs)."""
        grid, entry, products = self._grid, self._typical, np.outer(heights, self._heights)
        smooth = _CONSTANT + self._correlations(points)[grid.length[entry]]
        constant = grid.offset[entry] ** 2 + grid.factor[entry] ** 2 * products
        return grid.amplitude[entry] ** 2 * smooth * (1 + products) + constant

    def deviation(self, points: Array, cheap: Array) -> Array:
        """Returns the posterior standard deviation of a one-column output, as (points,)."""
        grid, entry, heights = self._grid, self._typical, self._height_of(cheap)
        prior = grid.amplitude[entry] ** 2 * (_CONSTANT + 1) * (1 + heights**2)
        prior += grid.offset[entry] ** 2 + (grid.factor[entry] * heights) ** 2
        covariances = self._covariances(points, heights)
        explained = (covariances * np.linalg.solve(self._kernels[entry], covariances.T).T).sum(axis=1)
        return self._spread * np.sqrt(np.maximum(prior - explained, 0))

    def draw(self, points: Array, rng: np.random.Generator) -> Array:
        """Returns a draw from δ's posterior, less its mean. The same generator gives the same function.

        A draw from the prior, by random Fourier features, is conditioned on the pairs (Wilson et al., 2020).
        """
        grid, entry = self._grid, self._typical
        correlations = (
            _CONSTANT + self._correlations(np.concatenate([points, self._points]))[grid.length[entry]]
        )
        prior = self._prior_draw(np.concatenate([points, self._points]), rng)
        count = len(points)
        at_pairs = correlations[count:] + max(grid.nugget[entry], 1e-8) * np.eye(len(self._points))
        conditioned = prior[:count] - correlations[:count] @ np.linalg.solve(at_pairs, prior[count:])
        return self._spread * grid.amplitude[entry] * conditioned

    def _prior_draw(self, points: Array, rng: np.random.Generator) -> Array:
        cube = self._cube
        length = _LENGTHS[self._grid.length[self._typical]] * np.sqrt(max(cube.dimension, 1))
        frequencies = rng.standard_normal((cube.dimension, _FEATURES)) / length
        frequencies *= np.sqrt(5 / rng.chisquare(5, _FEATURES))  # the Matérn spectrum is Student's t
        waves = np.cos(points @ frequencies + rng.uniform(0, 2 * np.pi, _FEATURES))
        return waves @ rng.standard_normal(_FEATURES) * np.sqrt(2 / _FEATURES)


def _matern(squares: Array) -> Array:
    """Returns the Matérn 5/2 kernel for each of _LENGTHS. The points of a seed depend on its rounding."""
    distances = np.sqrt(5 * squares) / _LENGTHS.reshape(-1, *[1] * np.ndim(squares))
    return (1 + distances + distances**2 / 3) * np.exp(-distances)
