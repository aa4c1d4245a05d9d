"""The wide step: the point of greatest expected improvement under Gaussian processes of all the results."""

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from nrsa_cli.optimizers.model.cube import Array, Cube
from nrsa_cli.optimizers.model.gaussian import GaussianProcess
from nrsa_cli.optimizers.model.memory import Memory
from nrsa_cli.optimizers.model.warps import warp_excesses, warp_losses

_MOST_POINTS, _MOST_UNVALUED = 120, 64  # a fit costs the cube of their number
_CANDIDATES = 200  # in each round
_FIRST_REACH, _LATER_REACHES = 0.3, (0.15, 0.05)  # of the moves that make each round's candidates
_NEAREST = 1e-3  # a wide step keeps this far from all results; closer work is the local step's


class Settings(NamedTuple):
    """Of the two processes. Each fit begins where the last one ended."""

    objective: Array
    constraints: Array


def wide_step(memory: Memory, settings: Settings, rng: np.random.Generator) -> tuple[Array, Settings]:
    """Candidates, the most promising first, and the new settings."""
    cube, ranked = memory.cube, memory.best_first()
    promise = _Promise(memory, _training_rows(memory, ranked, rng), settings)
    parents = memory.points[ranked[np.minimum(rng.geometric(0.5, _CANDIDATES) - 1, len(ranked) - 1)]]
    lengths = np.exp(promise.settings.objective[:-1])
    reach = np.minimum(lengths / np.median(lengths), 3)
    uniform = cube.from_uniform(rng.random((_CANDIDATES // 4, cube.dimension)))
    candidates = np.concatenate([_moved(cube, parents, reach * _FIRST_REACH, rng), uniform])
    scores = promise(candidates)
    for radius in _LATER_REACHES:
        parents = candidates[np.argsort(-scores)[rng.integers(5, size=_CANDIDATES)]]
        children = _moved(cube, parents, reach * radius, rng)
        candidates, scores = np.concatenate([candidates, children]), np.append(scores, promise(children))
    return candidates[np.argsort(-scores)], promise.settings


def _training_rows(memory: Memory, ranked: Array, rng: np.random.Generator) -> Array:
    """The best and the latest results, and a sample of the rest. Of a tight cluster only the best counts."""
    if len(ranked) > 2 * _MOST_POINTS:
        sample = rng.choice(len(ranked), _MOST_POINTS, replace=False)
        is_kept = (ranked >= memory.count - _MOST_POINTS // 3) | (np.arange(len(ranked)) < _MOST_POINTS // 2)
        is_kept[sample] = True
        ranked = ranked[is_kept]
    points, even = memory.points[ranked], np.ones(memory.cube.dimension)
    squares = memory.cube.squared_distances(points, points, even) + np.triu(
        np.full((len(ranked),) * 2, np.inf)
    )
    to_better = squares.min(axis=1)
    is_kept = to_better > _NEAREST**2
    if is_kept.sum() > _MOST_POINTS:
        # Good, lonely and recent results are worth the most.
        worth = to_better / (1 + np.arange(len(ranked))) ** 2
        worth[ranked >= memory.count - 15] *= 1e6
        is_kept = worth >= np.sort(worth)[-_MOST_POINTS]
    return ranked[is_kept]


def _moved(cube: Cube, parents: Array, reach: Array, rng: np.random.Generator) -> Array:
    """Each parent moves on a few of its axes or on many, by a little or by much."""
    count, dimension = parents.shape
    moves = rng.random(parents.shape) < float(dimension) ** -rng.random((count, 1))
    moves[np.arange(count), rng.integers(dimension, size=count)] = True
    steps = rng.standard_normal(parents.shape) * reach * 10 ** rng.uniform(-1.3, 0, (count, 1))
    is_forced = rng.random(parents.shape) < 0.5  # or a short step would never leave a coarse level
    steps = np.where(is_forced & (np.abs(steps) < cube.spacing), np.sign(steps) * cube.spacing, steps)
    children = np.where(
        cube.ordered, parents + steps, rng.integers(np.abs(cube.tops) + 1, size=parents.shape)
    )
    return cube.snap(np.where(moves, children, parents))


class _Promise:
    """The logarithm of the expected improvement, times the chances of being feasible and of not failing."""

    def __init__(self, memory: Memory, rows: Array, settings: Settings) -> None:
        self._memory, points = memory, memory.points[rows]
        failed = np.flatnonzero(np.isnan(memory.losses))[-_MOST_POINTS:]
        unvalued = np.concatenate([memory.points[failed], memory.pending_points])[-_MOST_UNVALUED:]
        self._witnesses, self._taken = np.append(rows, failed), np.concatenate([points, unvalued])

        self._objective = GaussianProcess(memory.cube, points, settings.objective)
        losses = self._objective.choose(warp_losses(memory.losses[rows]))[:, None]
        self._objective.adapt(losses)
        self._objective.fit(losses, unvalued)
        self._to_beat = losses[0, 0] if memory.violations[rows[0]] == 0 else None
        if self._to_beat is not None and memory.pending and not memory.excesses.shape[1]:
            self._to_beat = min(self._to_beat, self._objective.predict(memory.pending_points)[0].min())
        self.settings = settings._replace(objective=self._objective.settings)

        self._constraints = None
        excesses = memory.excesses[rows]
        if (excesses := excesses[:, (excesses > 0).any(axis=0)]).size:
            self._constraints = process = GaussianProcess(memory.cube, points, settings.constraints)
            excesses = np.transpose([process.choose(warp_excesses(column)) for column in excesses.T])
            process.adapt(excesses)
            process.fit(excesses, unvalued)
            self.settings = self.settings._replace(constraints=process.settings)

    def __call__(self, candidates: Array) -> Array:
        scores = 3 * np.log1p(1e-9 - self._memory.risk(candidates, self._witnesses))
        means, deviations = (column[:, 0] for column in self._objective.predict(candidates))
        scores += np.log(deviations)
        if self._to_beat is not None:
            scores += _log_improvement((self._to_beat - means) / deviations)
        if self._constraints is not None:
            means, deviations = self._constraints.predict(candidates)
            scores += log_ndtr(-means / deviations).sum(axis=1)
        cube = self._memory.cube
        squares = cube.squared_distances(candidates, self._taken, np.ones(cube.dimension)).min(axis=1)
        return np.where(squares > _NEAREST**2, np.nan_to_num(scores, nan=-1e300), -np.inf)


def _log_improvement(z: Array) -> Array:
    """log(φ(z) + z·Φ(z)), in a form that does not underflow."""
    z = np.clip(z, -1e6, 25)
    return np.log(np.maximum(1 + z * np.sqrt(np.pi / 2) * erfcx(-z / np.sqrt(2)), 1e-15)) - z * z / 2
