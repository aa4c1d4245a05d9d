"""Multi-objective search by expected hypervolume improvement (EHVI), times the probability of feasibility.

`FrontSearch` gives each objective a Gaussian process of its shifted logarithm, whose shift is fitted too.
`HypervolumeGain` decomposes the region that the Pareto front does not dominate into boxes. The EHVI is then a
sum of products of one-dimensional expected improvements, which are known in closed form.
"""

from collections.abc import Iterator, Sequence
from typing import Protocol

import moocore
import numpy as np

from nrsa_cli.algorithms.bayes.acquisition import Acquisition, LogProbabilities, maximize_acquisition
from nrsa_cli.algorithms.bayes.nrsa_model import GLOBAL, AskMemo, ModelSearch, Proposal
from nrsa_cli.algorithms.bayes.training_data import TrainingData
from nrsa_cli.algorithms.drivers.searcher import SearchSpec
from nrsa_cli.problems.space import Array
from nrsa_cli.surrogates.cube import Cube
from nrsa_cli.surrogates.gaussian import GaussianProcess, initial_hyperparameters
from nrsa_cli.surrogates.warps import Warped, log_normal_improvements

_BEYOND = 0.2  # how far the reference point lies beyond the front, as a share of the front's range
_MOST_OF_FRONT = 70
_FAR_EVERY = 4

# The candidate shifts of the logarithm, in units of the median height above the lowest value.
_SHIFTS = np.array([0.03, 0.1, 0.3, 1, 3, 30])
_MOST_POINTS = 130
_PARENTS = 200


class FrontSearch(ModelSearch):
    def __init__(self, spec: SearchSpec) -> None:
        super().__init__(spec)
        # The hyperparameters of each objective's process, and last those of the constraints' process.
        self._hyperparameters = (initial_hyperparameters(self._cube.dimension),) * (
            len(spec.goal.objectives) + 1
        )

    def _learn(self, row: int, memo: AskMemo) -> None:
        self._region.consider(row)

    def _acquisition(self, rng: np.random.Generator) -> Acquisition:
        gain = _ExpectedGain(self._data, self._hyperparameters, self._asked, rng)
        self._hyperparameters = gain.hyperparameters
        parents = along_front(self._cube, self._data.points[gain.leaders], rng)
        return Acquisition(gain, parents, np.min(self._hyperparameters[:-1], axis=0))

    def _model_proposals(self, rng: np.random.Generator) -> Iterator[Proposal]:
        yield from (
            Proposal(point, GLOBAL) for point in maximize_acquisition(self._cube, self._acquisition(rng), rng)
        )


class _ExpectedGain:
    def __init__(
        self, data: TrainingData, hyperparameters: tuple[Array, ...], asked: int, rng: np.random.Generator
    ) -> None:
        valued = data.valued
        losses = data.losses_in(valued)
        is_front = front_flags(losses, data.violations[valued] == 0)
        self.leaders = valued[is_front] if is_front.any() else data.best_first()[:3]
        kept = valued[_training_places(losses, is_front, rng)]
        self._probabilities = probabilities = LogProbabilities(data, kept, hyperparameters[-1])
        models = []
        for number in range(losses.shape[1]):
            measured, lacking = data.partly_measured(number)
            rows, unobserved = (
                np.append(kept, measured),
                np.concatenate([probabilities.unobserved, data.points[lacking]]),
            )
            process = GaussianProcess(data.cube, data.points[rows], hyperparameters[number])
            # with many points the models take turns, to save time
            refits = len(kept) < 60 or asked % losses.shape[1] == number
            models.append(_WarpedObjective(process, data.losses_in(rows)[:, number], unobserved, refits))
        self.hyperparameters = (
            *(model.process.hyperparameters for model in models),
            probabilities.hyperparameters,
        )
        self._gain = None
        if is_front.any():
            self._gain = HypervolumeGain(models, losses[is_front], losses, data.pending_points, asked)

    def __call__(self, candidates: Array) -> Array:
        scores = self._probabilities.of_no_failure(candidates) + self._probabilities.of_feasibility(
            candidates
        )
        if self._gain is not None:
            scores += self._gain(candidates)
        return self._probabilities.where_apart(candidates, scores)


class _WarpedObjective:
    """The surrogate of one objective, in units of the median height above its lowest value."""

    def __init__(self, process: GaussianProcess, losses: Array, unobserved: Array, refits: bool) -> None:
        heights = losses - losses.min()
        self._lowest, self._unit = losses.min(), np.median(heights[heights > 0]) if heights.any() else 1.0
        logarithms = np.log(heights[:, None] / self._unit + _SHIFTS)
        values = process.choose(Warped(logarithms, -logarithms))
        self._shift, self.process = np.exp(values.min()), process
        if refits:
            process.fit_hyperparameters(values[:, None])
        process.fit(values[:, None], unobserved)

    def medians(self, points: Array) -> Array:
        return self._lowest + self._unit * (np.exp(self.process.predict(points)[0][:, 0]) - self._shift)

    def improvements(self, points: Array, thresholds: Array) -> Array:
        heights = (thresholds - self._lowest) / self._unit + self._shift
        return log_normal_improvements(*self.process.predict(points), heights)


def _training_places(losses: Array, is_front: Array, rng: np.random.Generator) -> Array:
    """Selects the training set: the latest results, most of the Pareto front, and a sample of the rest."""
    priority = rng.random(len(losses)) + 0.6 * is_front
    priority[-_MOST_POINTS // 4 :] = 2
    priority[losses.argmin(axis=0)] = 2
    return np.sort(np.argsort(-priority)[:_MOST_POINTS])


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


class ObjectiveModel(Protocol):
    def medians(self, points: Array) -> Array: ...

    def improvements(self, points: Array, thresholds: Array) -> Array:
        """Returns the expected improvement below each threshold in `thresholds`, as (points, marks)."""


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
        self._boxes = _non_dominated_boxes(np.concatenate([_thinned(front), awaited]), reference)

    def __call__(self, candidates: Array) -> Array:
        """Returns the logarithm of each candidate's expected hypervolume improvement."""
        gains = np.ones((len(candidates), len(self._boxes)))
        for model, edges in zip(self._models, self._boxes.transpose(2, 1, 0), strict=True):
            thresholds, places = np.unique(edges, return_inverse=True)
            improvements, (low, high) = (
                model.improvements(candidates, thresholds),
                places.reshape(edges.shape),
            )
            gains *= improvements[:, high] - improvements[:, low]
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


def _non_dominated_boxes(front: Array, reference: Array) -> Array:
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
