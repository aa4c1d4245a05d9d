"""Measures of a Pareto front, such as its hypervolume.

`losses` is (points, objectives), and lower is better.
"""

import numpy as np

from nrsa_cli.problems.space import Array

_BEYOND = 0.1  # how far the reference point lies beyond the worst value, as a share of its objective's range


def _finite(losses: Array) -> Array:
    return losses[np.isfinite(losses).all(axis=1)]


def reference_point(losses: Array) -> Array:
    """Returns a point a little beyond the worst value of each objective, so that a front's ends count too."""
    if not len(losses := _finite(losses)):
        return np.ones(losses.shape[1])
    worst, spread = losses.max(axis=0), np.ptp(losses, axis=0)
    return worst + _BEYOND * np.where(spread > 0, spread, np.where(worst != 0, np.abs(worst), 1))


def hypervolume(losses: Array, reference: Array) -> float:
    """Returns the volume of the region that these points dominate, up to the reference point."""
    import moocore

    inside = _finite(losses[(losses < reference).all(axis=1)])
    return float(moocore.hypervolume(inside, ref=reference)) if len(inside) else 0.0


def has_grown(earlier: Array, losses: Array, least_share: float) -> bool:
    """Whether the hypervolume has grown by at least `least_share` of its earlier value."""
    corner = reference_point(np.vstack([earlier, losses]))
    before, now = hypervolume(earlier, corner), hypervolume(losses, corner)
    return now - before >= least_share * before


def most_balanced(losses: Array) -> int:
    """Returns the row that is nearest to the ideal point, with each objective scaled by its range."""
    is_finite = np.isfinite(losses).all(axis=1)
    if is_finite.any() and not is_finite.all():  # an infinite value would make its objective's range infinite
        return int(np.flatnonzero(is_finite)[most_balanced(losses[is_finite])])
    losses = np.clip(losses, -1e150, 1e150)
    spread = np.ptp(losses, axis=0)
    shares = (losses - losses.min(axis=0)) / np.where(spread > 0, spread, 1)
    return int(np.argmin((shares**2).sum(axis=1)))
