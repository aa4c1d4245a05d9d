"""A warped Gaussian process for the mean of a noisy output.

It models a shifted logarithm of the values, whose shift is fitted. The noise is either constant in
the output's own units, or grows with the value. The marginal likelihood decides between the two.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from nrsa_cli.problems.space import Array
from nrsa_cli.surrogates.cube import Cube
from nrsa_cli.surrogates.gaussian import GaussianProcess, initial_hyperparameters
from nrsa_cli.surrogates.warps import log_normal_improvements

# the candidate shifts, in units of the median height above the lowest value
_SHIFTS = (0.01, 0.03, 0.1, 0.3, 1.0, 4.0, 100.0)
_USUAL_NOISE = -4.0
_LEAST_SHARE = 1e-3  # the least noise variance at a bad point, as a share of that at the best points
MOST_DRAWS = 320
LIKELY = 0.7  # a point counts as feasible if its probability of feasibility is at least this


def initial_choice(dimension: int) -> Array:
    """Returns the initial choice: the hyperparameters, the index of the shift, and 1 for constant noise."""
    return np.array([*initial_hyperparameters(dimension)[:-1], _USUAL_NOISE, 4, 1])


class NoisyObservations(NamedTuple):
    """The training set. Each value is the mean of `counts` draws."""

    points: Array
    values: Array
    counts: Array

    @classmethod
    def of(cls, points: Array, values: Array, leader: Array, cube: Cube) -> NoisyObservations:
        """With too many draws, this averages replicates and thins out those far from `leader`."""
        counts: Array = np.ones(len(points))
        if len(points) > MOST_DRAWS:
            kinds = np.unique(points, axis=0, return_inverse=True)[1].ravel()
            # up to three averages at each point, so that the noise still shows
            parts = np.arange(len(points)) % 3
            _, firsts, groups, counts = np.unique(
                3 * kinds + parts, return_index=True, return_inverse=True, return_counts=True
            )
            points, values = points[firsts], np.bincount(groups, values) / counts
        order = np.argsort(
            cube.squared_distances(leader[None], points, np.ones(cube.dimension))[0], kind="stable"
        )
        if len(order) > MOST_DRAWS:
            near = 3 * MOST_DRAWS // 4
            order = order[np.r_[:near, np.linspace(near, len(order) - 1, MOST_DRAWS - near).astype(int)]]
        return cls(points[order], values[order], counts[order])


class MeanModel:
    """The model of one output. `refine` and `smooth` improve it, and `fit` must precede a prediction."""

    def __init__(self, cube: Cube, draws: NoisyObservations, choice: Array) -> None:
        self._cube, self._draws, heights = cube, draws, draws.values - draws.values.min()
        self._lowest = draws.values.min()
        self._unit = np.median(heights[heights > 0]) if heights.any() else 1.0
        self._heights = self._smooth = heights / self._unit
        self._build(choice[:-2], int(choice[-2]), int(choice[-1]))

    @property
    def choice(self) -> Array:
        return np.append(self.process.hyperparameters, self._form)

    def _build(self, hyperparameters: Array, place: int, is_even: int) -> None:
        self._form, self._shift = (place, is_even), _SHIFTS[place]
        self._values = np.log(self._heights + self._shift)
        shares = self.shares(np.log(self._smooth + self._shift)) / self._draws.counts
        self.process = GaussianProcess(self._cube, self._draws.points, hyperparameters, shares, _USUAL_NOISE)

    def shares(self, warped: Array) -> Array:
        """Returns the relative noise variance at these warped values. It is 1 among the lowest tenth."""
        low = np.log(np.quantile(self._smooth, 0.1) + self._shift)
        return np.exp(-2 * self._form[1] * np.maximum(warped - low, 0)) + _LEAST_SHARE

    def refine(self, steps: int) -> None:
        """Takes the most likely of the neighbouring shifts and noise models, and refits the process."""
        place, hyperparameters = self._form[0], self.process.hyperparameters
        forms = product(range(max(place - 1, 0), min(place + 2, len(_SHIFTS))), (0, 1))
        tried = []
        for form in forms:
            noise = self._noise_as_before(hyperparameters[-1], place, form[0])
            self._build(np.append(hyperparameters[:-1], noise), *form)
            tried.append((self.process.likelihood(self._values) - self._values.sum(), noise, form))
        _, noise, form = max(tried)
        self._build(np.append(hyperparameters[:-1], noise), *form)
        self.process.fit_hyperparameters(self._values[:, None], steps)

    def _noise_as_before(self, noise: float, old: int, new: int) -> float:
        """Converts the noise hyperparameter to another shift, keeping the noise among the lowest values."""
        shifts = np.array([_SHIFTS[old], _SHIFTS[new]])
        spans = np.log(self._heights[:, None] + shifts).std(axis=0) * (
            np.quantile(self._smooth, 0.1) + shifts
        )
        return float(np.clip(noise + 2 * np.log((spans[0] + 1e-100) / (spans[1] + 1e-100)), -18, 4))

    def fit(self, unobserved: Array) -> None:
        self.process.fit(self._values[:, None], unobserved)

    def smooth(self) -> None:
        """Makes the noise at each point depend on the fitted value there, in place of its own draw."""
        self.fit(self._draws.points[:0])
        self._smooth = np.maximum(np.exp(self.predict(self._draws.points)[0]) - self._shift, 0)
        self._build(self.process.hyperparameters, *self._form)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Returns the posterior means and standard deviations, on the warped scale."""
        means, deviations = self.process.predict(points)
        return means[:, 0], deviations[:, 0]

    def medians(self, points: Array) -> Array:
        return self._lowest + self._unit * (np.exp(self.predict(points)[0]) - self._shift)

    def improvements(self, points: Array, thresholds: Array) -> Array:
        """Returns the median's expected improvement below each threshold, as (points, thresholds)."""
        heights = (thresholds - self._lowest) / self._unit + self._shift
        return log_normal_improvements(*self.process.predict(points), heights)

    def band(self, points: Array) -> Array:
        """Returns (3, points) in the output's units: the median, between its two-sigma bounds."""
        means, deviations = self.predict(points)
        heights = np.exp(np.minimum(means + np.outer([-2, 0, 2], deviations), 100))
        return self._lowest + self._unit * (heights - self._shift)

    def samples(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """Samples joint results of calls at these points, as (count, points), in the output's own units."""
        spread = self.process.covariances(points, points) + self.process.noise[0] ** 2 * np.eye(len(points))
        warped = rng.multivariate_normal(self.predict(points)[0], spread, count, "ignore", method="eigh")
        return self._lowest + self._unit * (np.exp(np.minimum(warped, 100)) - self._shift)

    def estimate(self, points: Array) -> tuple[Array, Array]:
        """Returns the means and their standard errors, in the output's own units."""
        means, deviations = self.predict(points)
        variances = self.process.noise[0] ** 2 * self.shares(means)
        heights = np.exp(means + np.minimum(variances, 2) / 2)  # the mean of a log-normal variable
        return self._lowest + self._unit * (heights - self._shift), self._unit * heights * deviations


def fit_mean_model(cube: Cube, draws: NoisyObservations) -> MeanModel:
    """Fits a model from scratch, so that it depends only on the draws."""
    model = MeanModel(cube, draws, initial_choice(cube.dimension))
    for _ in range(4):
        model.refine(6)
        model.smooth()
    model.fit(draws.points[:0])
    return model
