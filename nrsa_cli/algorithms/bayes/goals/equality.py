"""The search for a goal with equality constraints, which uses an exact (L1) penalty function.

A step along a curved equality always violates it a little. If feasible points beat all others, as they do in
the final answer, such steps would count as failures and the trust region would collapse. So steps are judged
by a merit function: the loss, plus each violation times a weight above its Lagrange multiplier.
"""

import numpy as np

from nrsa_cli.algorithms.bayes.nrsa_model import ModelSearch
from nrsa_cli.algorithms.bayes.trust_region import TrustRegion
from nrsa_cli.algorithms.drivers.searcher import SearchSpec
from nrsa_cli.problems.space import Array

_LOCAL_SHARE = 0.85  # a global step practically never meets an equality


class MeritRegion(TrustRegion):
    def _penalty_weights(self, centre: int) -> Array:
        """Returns the penalty weights, from Lagrange multipliers of linear fits to the nearest results."""
        data, cube = self._data, self._data.cube
        rows = data.nearest(data.points[centre], data.valued, 2 * cube.dimension + 2, np.ones(cube.dimension))
        offsets = cube.gaps(data.points[rows], data.points[centre])
        outputs = np.column_stack([data.losses, data.excesses])
        weights = 1 / ((offsets**2).sum(axis=1, keepdims=True) + 1e-24)
        jacobian = np.linalg.lstsq(offsets * weights, (outputs[rows] - outputs[centre]) * weights)[0]
        sizes = np.linalg.norm(jacobian, axis=0) + 1e-100
        is_near = data.is_equality | (outputs[centre, 1:] > -self.radius * sizes[1:])
        directions = jacobian / sizes
        multipliers = np.linalg.lstsq(directions[:, 1:] * is_near, directions[:, 0], rcond=1e-2)[0]
        both_sides = np.where(data.is_equality, 2, 1)  # the two sides of an equality share one multiplier
        return (1.5 * both_sides * np.abs(multipliers) + 0.3) * sizes[0] / sizes[1:]

    def _gain(self, row: int, centre: int) -> float:
        data = self._data
        if not np.isfinite(data.violations[row]):
            return -np.inf
        pair = [centre, row]
        before, after = data.losses[pair] + np.maximum(data.excesses[pair], 0) @ self._penalty_weights(centre)
        return float(before - after)

    def _beats(self, row: int, centre: int) -> bool:
        return self._gain(row, centre) > 0

    def _is_real_gain(self, row: int, centre: int) -> bool:
        return self._gain(row, centre) > 1e-7 * abs(self._data.losses[centre])

    def consider(self, row: int) -> None:
        if self.centre is None or self._beats(row, self.centre):
            super().consider(row)


class EqualitySearch(ModelSearch):
    def __init__(self, spec: SearchSpec) -> None:
        super().__init__(spec)
        self._region = MeritRegion(self._data)

    def _local_share(self) -> float:
        return _LOCAL_SHARE
