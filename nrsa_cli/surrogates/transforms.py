"""The transformations of an output and of the variables among which a `Surrogate` chooses."""

from typing import NamedTuple

import numpy as np

from nrsa_cli.problems.space import Array
from nrsa_cli.surrogates.cube import Cube

_SHIFTS = (0.1, 0.5, 3.0)  # the shifts of a logarithm beyond the values, in units of their median height
_MOST_RATIO = 100.0  # a range whose bounds have a larger ratio gets a shifted logarithm
_MOST_EXPONENT = 60.0


class Transform(NamedTuple):
    """A Box-Cox transformation of (value − origin) / unit. The power is 1, 1/2, or 0 for the logarithm."""

    origin: float
    unit: float  # negative if the values lie below the origin
    power: float

    def forward(self, values: Array) -> Array:
        sizes = (values - self.origin) / self.unit
        return sizes**self.power if self.power else np.log(sizes)

    def log_jacobian(self, values: Array) -> float:
        """Returns the summed log Jacobian, which makes likelihoods comparable between transforms."""
        constant = len(values) * np.log((self.power or 1) / abs(self.unit))
        if self.power == 1:
            return float(constant)
        return float(constant + (self.power - 1) * np.log((values - self.origin) / self.unit).sum())

    def back(self, transformed: Array, noise_variance: float = 0.0) -> Array:
        """Inverts the transformation.

        Given a variance on the transformed scale, it returns the mean value.
        """
        if self.power == 1:
            sizes = transformed
        elif self.power:
            sizes = np.maximum(transformed, 0) ** 2 + noise_variance
        else:
            sizes = np.exp(np.minimum(transformed + noise_variance / 2, _MOST_EXPONENT))
        return self.origin + self.unit * sizes


def transforms_for(values: Array) -> list[Transform]:
    """Returns the candidates: first the linear scale, and then the logarithm if the values have one sign."""
    found = [Transform(float(np.median(values)), float(np.ptp(values)), 1)]
    if (values > 0).all() or (values < 0).all():
        found += [Transform(0.0, float(np.median(values)), power) for power in (0, 0.5)]
    for end in (values.min(), values.max()):
        typical = float(np.median((values - end)[values != end]))
        found += [Transform(end - shift * typical, typical, 0) for shift in _SHIFTS]
    return [one for one in found if np.isfinite(one.forward(values)).all()]


class Features:
    """Coordinates in which distances are Euclidean. Categories are one-hot encoded.

    With `is_logarithmic`, a positive range is put on a logarithmic scale, on which a power law is linear.
    """

    def __init__(self, cube: Cube, is_logarithmic: bool) -> None:
        self._cube, self._categories = cube, np.flatnonzero(cube.categorical)
        self._ratios = _ratios(cube)[cube.ordered] if is_logarithmic else np.ones(cube.ordered.sum())
        choices = np.repeat(self._categories, cube.tops[self._categories] + 1)
        self.axes = np.concatenate([np.flatnonzero(cube.ordered), choices])

    @property
    def has_logarithms(self) -> bool:
        return bool((self._ratios > 1).any())

    def of(self, points: Array) -> Array:
        """Converts points of the unit cube to (points, features)."""
        positions, logarithmic = points[:, self._cube.ordered], self._ratios > 1
        ratios = self._ratios[logarithmic]
        sizes = 1 + positions[:, logarithmic] * (ratios - 1)
        # Far below its range, the logarithm is continued linearly.
        positions[:, logarithmic] = (
            np.log(np.maximum(sizes, 0.5)) + 2 * np.minimum(sizes - 0.5, 0)
        ) / np.log(ratios)
        choices = [
            (points[:, axis, None] == np.arange(self._cube.tops[axis] + 1)) * np.sqrt(0.5)
            for axis in self._categories
        ]
        return np.hstack([positions - 0.5, *choices])


def _ratios(cube: Cube) -> Array:
    """Returns high / low for each axis that is a positive range on a linear scale, and 1 for any other."""
    variables = [cube.space.variables[place] for place in cube.variables]
    ratios = np.array([v.high / v.low if v.low > 0 and not (v.log or v.choices) else 1.0 for v in variables])
    return np.where(ratios > 1.01, np.minimum(ratios, _MOST_RATIO), 1.0)
