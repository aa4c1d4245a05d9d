"""Output warping: increasing transformations of the values, among which a model picks the best."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from nrsa_cli.problems.space import Array


class Warped(NamedTuple):
    """The values under several warps, as (values, warps)."""

    values: Array
    log_derivatives: (
        Array  # each warp's log derivative, so that errors can be compared in the values' own units
    )


def warp_losses(losses: Array) -> Warped:
    """Applies powers and logarithms to the heights above the lowest value, in units of their median."""
    heights = losses - losses.min()
    positive = heights[heights > 0]
    heights = np.minimum(heights / (np.median(positive) if len(positive) else 1), 1e30)
    values, log_derivatives = [heights], [np.zeros_like(heights)]
    for power, offset in ((2, 0.3), (0.5, 0.3), (0.5, 0.01), (0, 1), (0, 0.1), (0, 0.01), (-1, 2)):
        logarithms = np.log1p(heights / offset)
        values.append(np.expm1(power * logarithms) / power if power else logarithms)
        log_derivatives.append((power - 1) * logarithms - np.log(offset))
    return Warped(np.transpose(values), np.transpose(log_derivatives))


def warp_excesses(excesses: Array) -> Warped:
    """Applies warps that keep 0 fixed, since that is where the limit lies."""
    sizes = np.abs(excesses[excesses != 0])
    scaled = np.clip(excesses / (np.median(sizes) if len(sizes) else 1), -1e30, 1e30)
    values, log_derivatives = [scaled], [np.zeros_like(scaled)]
    for width in (1, 0.1):
        values.append(np.arcsinh(scaled / width))
        log_derivatives.append(-np.log(np.hypot(scaled, width)))
    # A ratio such as stress / limit − 1 cannot fall far below 0, but can rise without end.
    if scaled.min() < 0:
        for floor in (1.05, 2.0):
            shift = -floor * scaled.min()
            values.append(np.log1p(scaled / shift))
            log_derivatives.append(-np.log(scaled + shift))
    if scaled.max() > 0:
        height = 1.2 * scaled.max()
        values.append(-np.log1p(-scaled / height))
        log_derivatives.append(-np.log(height - scaled))
    return Warped(np.transpose(values), np.transpose(log_derivatives))


def unwarped_excesses(excesses: Array) -> list[Warped]:
    """Scales several columns by one common factor, without warping them."""
    scaled = excesses / (np.median(np.abs(excesses)) + 1e-300)
    return [Warped(column[:, None], np.zeros((len(column), 1))) for column in scaled.T]


def log_normal_improvements(means: Array, deviations: Array, thresholds: Array) -> Array:
    """Returns the expected improvement of a log-normal variable below each threshold, as (points, marks).

    `means` and `deviations` are columns, and describe its logarithm.
    """
    thresholds = np.maximum(thresholds, 1e-300)
    z = (np.log(thresholds) - means) / deviations
    return thresholds * ndtr(z) - np.exp(np.minimum(means + deviations**2 / 2, 300)) * ndtr(z - deviations)
