"""Multi-objective search by expected hypervolume improvement, times the probability of feasibility.

Each objective has a Gaussian process of its shifted logarithm, whose shift is fitted too.
"""

from collections.abc import Iterator, Sequence
from typing import Protocol

import moocore
import numpy as np

from nrsa_cli.algorithms.bayes.acquisition import Acquisition, LogProbabilities, maximize_acquisition
from nrsa_cli.algorithms.bayes.nrsa_model import WIDE, ModelSearch, Proposal, _Memo
from nrsa_cli.algorithms.bayes.training_data import TrainingData
from nrsa_cli.algorithms.drivers.searcher import SearchSpec
from nrsa_cli.surrogates.cube import Array, Cube
from nrsa_cli.surrogates.gaussian import GaussianProcess, initial_hyperparameters
from nrsa_cli.surrogates.warps import Warped, log_normal_shortfalls

# The expected hypervolume improvement (EHVI), given an independent model of each objective.
#
# The region that the Pareto front does not dominate is decomposed into boxes. The improvement is then a sum
# of products of one-dimensional expected improvements, which are known in closed form.

_BEYOND = 0.2  # how far the reference point lies beyond the front, as a share of the front's range
_MOST_OF_FRONT = 70
_FAR_EVERY = 4


class ObjectiveModel(Protocol):
    def medians(self, points: Array) -> Array: ...

    def shortfalls(self, points: Array, marks: Array) -> Array:
        """Returns the expected improvement below each threshold in `marks`, as (points, marks)."""


class HypervolumeGain:
    """The EHVI acquisition function.

    `losses` is (results, objectives), in the order of the calls. The `pending` points count as part of the
    front, at their predicted medians.
    """

    def __init__(
        self, models: Sequence[ObjectiveModel], front: Array, losses: Array, pending: Array, asked: int
    ) -> None:
        self._models = models
        awaited = np.transpose([model.medians(pending) for model in models])
        reference = _reference(front, losses)
        if asked % _FAR_EVERY == 0:  # a distant reference point lets the front grow at its ends
            first_losses = losses[: 2 * pending.shape[1] + 6]
            reference = np.maximum(reference, np.quantile(first_losses, 0.75, axis=0))
        self._boxes = _open_boxes(np.concatenate([_thinned(front), awaited]), reference)

    def __call__(self, candidates: Array) -> Array:
        """Returns the logarithm of each candidate's expected hypervolume improvement."""
        gains = np.ones((len(candidates), len(self._boxes)))
        for model, edges in zip(self._models, self._boxes.transpose(2, 1, 0), strict=True):
            marks, places = np.unique(edges, return_inverse=True)
            shortfalls, (low, high) = model.shortfalls(candidates, marks), places.reshape(edges.shape)
            gains *= shortfalls[:, high] - shortfalls[:, low]
        return np.log(np.maximum(gains.sum(axis=1), 1e-300))


def _thinned(front: Array) -> Array:
    """Reduces a large front to an evenly spread subset, by farthest-point sampling."""
    if len(front) <= _MOST_OF_FRONT:
        return front
    scaled = front / (np.ptp(front, axis=0) + 1e-300)
    chosen, room = [int(front[:, 0].argmin())], np.full(len(front), np.inf)
    while len(chosen) < _MOST_OF_FRONT:
        room = np.minimum(room, ((scaled - scaled[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(room.argmax()))
    return front[chosen]


def _reference(front: Array, losses: Array) -> Array:
    """Returns the reference point.

    While the front has few points, the spread of all results sets its distance.
    """
    typical = np.abs(np.median(losses, axis=0) - front.min(axis=0)) + 1e-3 * np.ptp(losses, axis=0)
    return front.max(axis=0) + _BEYOND * np.maximum(np.ptp(front, axis=0), typical / len(front)) + 1e-300


def _open_boxes(front: Array, reference: Array) -> Array:
    """Decomposes the non-dominated region below the reference point, as (boxes, 2 corners, objectives)."""
    boxes = np.array([[np.full(len(reference), -np.inf), reference]])
    for point in front[np.argsort(front[:, -1])]:
        is_cut = (boxes[:, 1] > point).all(axis=1)
        parts, rest = [boxes[~is_cut]], boxes[is_cut]
        for axis in reversed(range(len(point))):
            below = rest[rest[:, 0, axis] < point[axis]]
            below[:, 1, axis] = point[axis]
            parts.append(below)
            rest[:, 0, axis] = np.maximum(rest[:, 0, axis], point[axis])
        boxes = np.concatenate(parts)
    return boxes


# The candidate shifts of the logarithm, in units of the median height above the lowest value.
_DEPTHS = np.array([0.03, 0.1, 0.3, 1, 3, 30])
_MOST_POINTS = 130
_PARENTS = 200


class FrontSearch(ModelSearch):
    def __init__(self, recipe: SearchSpec) -> None:
        super().__init__(recipe)
        # The hyperparameters of each objective's process, and last those of the constraints' process.
        self._settings = (initial_hyperparameters(self._cube.dimension),) * (len(recipe.goal.objectives) + 1)

    def _learn(self, row: int, memo: _Memo) -> None:
        self._region.consider(row)

    def _acquisition(self, rng: np.random.Generator) -> Acquisition:
        gain = _ExpectedGain(self._memory, self._settings, self._asked, rng)
        self._settings = gain.settings
        parents = along_front(self._cube, self._memory.points[gain.leaders], rng)
        return Acquisition(gain, parents, np.min(self._settings[:-1], axis=0))

    def _guided(self, rng: np.random.Generator) -> Iterator[Proposal]:
        yield from (
            Proposal(point, WIDE) for point in maximize_acquisition(self._cube, self._acquisition(rng), rng)
        )


def along_front(cube: Cube, leaders: Array, rng: np.random.Generator) -> Array:
    """Returns starting points for maximizing the acquisition.

    Half lie on a line through two Pareto points.
    """
    parents = leaders[rng.integers(len(leaders), size=_PARENTS)]
    others = leaders[rng.integers(len(leaders), size=_PARENTS)]
    shares = rng.uniform(-0.3, 1, (_PARENTS, 1)) * (rng.random((_PARENTS, 1)) < 0.5)
    return parents + shares * (others - parents) * cube.ordered


def front_flags(losses: Array, is_feasible: Array) -> Array:
    is_front = is_feasible.copy()
    is_front[is_feasible] = moocore.is_nondominated(losses[is_feasible]) if is_feasible.any() else []
    return is_front


class _WarpedObjective:
    """The surrogate of one objective, in units of the median height above its lowest value."""

    def __init__(self, process: GaussianProcess, losses: Array, unvalued: Array, adapts: bool) -> None:
        heights = losses - losses.min()
        self._lowest, self._unit = losses.min(), np.median(heights[heights > 0]) if heights.any() else 1.0
        logarithms = np.log(heights[:, None] / self._unit + _DEPTHS)
        values = process.choose(Warped(logarithms, -logarithms))
        self._depth, self.process = np.exp(values.min()), process
        if adapts:
            process.adapt(values[:, None])
        process.fit(values[:, None], unvalued)

    def medians(self, points: Array) -> Array:
        return self._lowest + self._unit * (np.exp(self.process.predict(points)[0][:, 0]) - self._depth)

    def shortfalls(self, points: Array, marks: Array) -> Array:
        heights = (marks - self._lowest) / self._unit + self._depth
        return log_normal_shortfalls(*self.process.predict(points), heights)


class _ExpectedGain:
    def __init__(
        self, memory: TrainingData, settings: tuple[Array, ...], asked: int, rng: np.random.Generator
    ) -> None:
        valued = memory.valued
        losses = memory.losses_in(valued)
        is_front = front_flags(losses, memory.violations[valued] == 0)
        self.leaders = valued[is_front] if is_front.any() else memory.best_first()[:3]
        kept = valued[_training_places(losses, is_front, rng)]
        self._chances = chances = LogProbabilities(memory, kept, settings[-1])
        models = []
        for number in range(losses.shape[1]):
            measured, lacking = memory.partly_measured(number)
            rows, unvalued = (
                np.append(kept, measured),
                np.concatenate([chances.unvalued, memory.points[lacking]]),
            )
            process = GaussianProcess(memory.cube, memory.points[rows], settings[number])
            # with many points the models take turns, to save time
            adapts = len(kept) < 60 or asked % losses.shape[1] == number
            models.append(_WarpedObjective(process, memory.losses_in(rows)[:, number], unvalued, adapts))
        self.settings = (*(model.process.settings for model in models), chances.settings)
        self._gain = None
        if is_front.any():
            self._gain = HypervolumeGain(models, losses[is_front], losses, memory.pending_points, asked)

    def __call__(self, candidates: Array) -> Array:
        scores = self._chances.of_no_failure(candidates) + self._chances.of_feasibility(candidates)
        if self._gain is not None:
            scores += self._gain(candidates)
        return self._chances.where_apart(candidates, scores)


def _training_places(losses: Array, is_front: Array, rng: np.random.Generator) -> Array:
    """Selects the training set: the latest results, most of the Pareto front, and a sample of the rest."""
    worth = rng.random(len(losses)) + 0.6 * is_front
    worth[-_MOST_POINTS // 4 :] = 2
    worth[losses.argmin(axis=0)] = 2
    return np.sort(np.argsort(-worth)[:_MOST_POINTS])
