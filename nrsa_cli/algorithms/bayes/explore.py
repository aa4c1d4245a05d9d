"""explore: a sequential space-filling design, from which a surrogate can learn every output.

Each point is the one of many random candidates that is farthest from all earlier ones (Mitchell's
best-candidate algorithm). So the design is well spread at any budget, and it fills the gaps that earlier
results have left.
"""

from collections.abc import Iterator

import numpy as np

from nrsa_cli.algorithms.bayes.acquisition import Acquisition
from nrsa_cli.algorithms.bayes.nrsa_model import SPREAD, AskMemo, ModelSearch, Proposal
from nrsa_cli.algorithms.drivers.searcher import Searcher, SearchSpec
from nrsa_cli.problems.space import Array
from nrsa_cli.problems.values import Values
from nrsa_cli.surrogates.gaussian import initial_hyperparameters

_CANDIDATES = 100
_REMEMBERED = 2000  # only this many of the latest calls are avoided
_NEIGHBOURS = 3  # if this many nearest calls have all failed, a candidate's distance is discounted
_AMONG_FAILURES = 0.5  # the factor of that discount


class Exploration(ModelSearch):
    """The design. It inherits nrsa-model's bookkeeping of the rules, the points taken, and the replay."""

    def __init__(self, spec: SearchSpec) -> None:
        super().__init__(spec)
        self._may_repeat = spec.goal.noisy

    def _proposals(self, rng: np.random.Generator) -> Iterator[Proposal]:
        candidates = self._cube.anywhere(_CANDIDATES, rng)
        order = np.argsort(-self._isolation(candidates), kind="stable")
        yield from (Proposal(point, SPREAD) for point in candidates[order])
        yield from (Proposal(point, SPREAD) for point in self._cube.anywhere(10 * _CANDIDATES, rng))
        if (point := self._first_unseen()) is not None:
            yield Proposal(point, SPREAD)

    def _kind_and_acquisition(self, rng: np.random.Generator) -> tuple[str, Acquisition]:
        """Returns the acquisition for a table of candidates, or for when some variables are fixed."""
        parents = self._cube.anywhere(_CANDIDATES, rng)
        return SPREAD, Acquisition(self._isolation, parents, initial_hyperparameters(self._cube.dimension))

    def _isolation(self, candidates: Array) -> Array:
        """Returns the squared distance to the nearest call, less 1 for each call at the candidate itself."""
        data = self._data
        taken = np.concatenate([data.points[-_REMEMBERED:], data.pending_points])
        squares = self._cube.squared_distances(candidates, taken, np.ones(self._cube.dimension))
        room = squares.min(axis=1, initial=self._cube.dimension) - (squares == 0).sum(axis=1)
        has_failed = np.pad(np.isnan(data.losses[-_REMEMBERED:]), (0, len(data.pending)))
        if has_failed.sum() < _NEIGHBOURS:
            return room
        nearest = np.argpartition(squares, _NEIGHBOURS - 1, axis=1)[:, :_NEIGHBOURS]
        return np.where(has_failed[nearest].all(axis=1) & (room > 0), _AMONG_FAILURES**2 * room, room)

    def _learn(self, row: int, memo: AskMemo) -> None:
        """Does nothing, since there is no trust region to update."""

    def _see(self, values: Values) -> None:
        """Under noise a point may be called again, so a grid is never exhausted."""
        if not self._may_repeat:
            super()._see(values)


def new_searcher(spec: SearchSpec) -> Searcher:
    return Exploration(spec)
