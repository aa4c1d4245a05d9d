"""The trust region of the local steps: its centre, its radius, and the rules that update them."""

import numpy as np

from nrsa_cli.algorithms.bayes.training_data import TrainingData

_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 0.2, 0.5, 1e-9
_BASIN = 0.15  # a new centre keeps this far from the converged ones, as a root mean square over the axes
_MOST_SPENT = 50


class TrustRegion:
    """The box in which the local models are trusted.

    It begins at the best result. A local step that improves moves the centre and may widen the box, and one
    that fails shrinks it. When it has converged, it restarts at a good point far from the earlier centres.
    """

    def __init__(self, data: TrainingData) -> None:
        self._data = data
        self.centre: int | None = None  # a row of the data
        self.radius = _FIRST_RADIUS
        self._misses = 0  # consecutive local steps without an improvement
        self._idle = 0  # consecutive local steps without a significant improvement
        self._spent: list[int] = []  # the centres at which the region has converged

    @property
    def needs_a_probe(self) -> bool:
        """Whether a geometry step is due. Two failed steps in a row show that the model is poor."""
        return self._misses % 3 == 2

    def consider(self, row: int) -> None:
        """Takes a result that no local step gave, and moves the region there if it is the best."""
        if self._data.best != row:
            return
        if self.centre is not None:
            points = self._data.points
            distance = np.abs(self._data.cube.gaps(points[row], points[self.centre])).max(initial=0)
            self.radius = max(self.radius, min(0.5 * distance, _FIRST_RADIUS))
        self.centre, self._misses, self._idle = row, 0, 0

    def after_step(self, row: int, length: float | None) -> None:
        """Updates the centre and the radius.

        `length` is the step's share of the radius, or None for a probe.
        """
        data, centre = self._data, self.centre
        assert centre is not None
        if self._beats(row, centre):
            self._idle = 0 if self._is_real_gain(row, centre) else self._idle + 1
            self.centre, self._misses = row, 0
            factor = 1.0 if length is None else min(max(2 * length, 0.5), 2)
        else:
            self._misses += 1
            self._idle += 1
            # A failed step still improves the model. More axes need more such points, so they shrink more
            # slowly.
            factor = 0.7 ** (1 / np.sqrt(data.cube.dimension))
            factor *= 1.0 if length is None else min(max(2 * length, 0.5), 1)
        self.radius = min(self.radius * factor, _LARGEST_RADIUS)
        if self.radius < _SMALLEST_RADIUS or self._idle > 10 + 2 * data.cube.dimension:
            self._restart(centre if self.centre is None else self.centre)

    def _beats(self, row: int, centre: int) -> bool:
        return self._data.rank(row) < self._data.rank(centre)

    def _is_real_gain(self, row: int, centre: int) -> bool:
        """Whether an improvement exceeds rounding, and closes some of the gap to the best point so far."""
        data = self._data
        (violation, loss), (old_violation, old_loss) = data.rank(row), data.rank(centre)
        if old_violation > 0 or data.best is None:
            return violation < 0.99 * old_violation
        return old_loss - loss > max(1e-13 * abs(loss), 0.02 * (loss - data.losses[data.best]))

    def _restart(self, spent: int) -> None:
        """Restarts the region at the best point that is far from all converged centres."""
        data, cube = self._data, self._data.cube
        self._spent = [*self._spent, spent][-_MOST_SPENT:]
        ranked = data.best_first()
        ranked = ranked[np.isfinite(data.violations[ranked])]
        squares = cube.squared_distances(
            data.points[ranked], data.points[self._spent], np.ones(cube.dimension)
        )
        room = squares.min(axis=1)
        self.centre = int(ranked[np.argmax(np.minimum(room, _BASIN**2 * cube.dimension))])
        self.radius, self._misses, self._idle = _FIRST_RADIUS / 2, 0, 0
