"""The wide step: Bayesian optimization by expected improvement (Jones et al., 1998), with constraints."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from nrsa_cli.algorithms.bayes.training_data import TrainingData
from nrsa_cli.algorithms.drivers.searcher import FixedValues, SearchSpec
from nrsa_cli.problems.space import Axes
from nrsa_cli.problems.values import Values
from nrsa_cli.problems.variables import Variable
from nrsa_cli.surrogates.constrained_sampling import ConstrainedCube
from nrsa_cli.surrogates.cube import Array, Cube
from nrsa_cli.surrogates.gaussian import GaussianProcess
from nrsa_cli.surrogates.warps import warp_excesses, warp_losses

_MOST_POINTS, _MOST_UNVALUED = 120, 64  # the time for a fit grows with the cube of the number of points
_CANDIDATES = 200  # in each round of maximizing the acquisition function
_FIRST_REACH, _LATER_REACHES = 0.3, (0.15, 0.05)  # the size of the random moves in each round
_NEAREST = 1e-3  # a wide step keeps this far from all results, and leaves closer work to local steps


class Hyperparameters(NamedTuple):
    """The hyperparameters of the two Gaussian processes. Each fit starts from those of the last one."""

    objective: Array
    constraints: Array


class Acquisition(NamedTuple):
    """An acquisition function, with what is needed to maximize it. Each kind of goal builds its own."""

    scores: Callable[[Array], Array]  # scores an array of points; higher is better
    parents: Array  # good points from which the maximization starts
    settings: Array  # the hyperparameters of a process, whose length scales size the moves
    # Resets the incumbent to the best prediction among these points, when only they may be tried. Against an
    # incumbent that is out of reach, only uncertainty would score, and a batch would go to the corners.
    settle_for: Callable[[Array], None] = lambda points: None


def expected_improvement(
    memory: TrainingData, settings: Hyperparameters, rng: np.random.Generator
) -> tuple[Acquisition, Hyperparameters]:
    ranked = memory.best_first()
    scores = ExpectedImprovement(memory, _training_rows(memory, ranked, rng), settings)
    parents = memory.points[ranked[np.minimum(rng.geometric(0.5, _CANDIDATES) - 1, len(ranked) - 1)]]
    return Acquisition(scores, parents, scores.settings.objective, scores.settle_for), scores.settings


def global_step(
    memory: TrainingData, settings: Hyperparameters, rng: np.random.Generator
) -> tuple[Array, Hyperparameters]:
    """Returns the candidates, the most promising first, and the new hyperparameters."""
    acquisition, settings = expected_improvement(memory, settings, rng)
    return maximize_acquisition(memory.cube, acquisition, rng), settings


def maximize_acquisition(cube: Cube, acquisition: Acquisition, rng: np.random.Generator) -> Array:
    """Ranks candidates by random search: it perturbs the parents, and then twice perturbs the five best."""
    lengths, parents = np.exp(acquisition.settings[:-1]), acquisition.parents
    reach = np.minimum(lengths / np.median(lengths), 3)
    uniform = cube.anywhere(_CANDIDATES // 4, rng)
    candidates = np.concatenate([moved(cube, parents, reach * _FIRST_REACH, rng), uniform])
    if len(candidates) < 5:
        return candidates
    scores = acquisition.scores(candidates)
    for radius in _LATER_REACHES:
        parents = candidates[np.argsort(-scores)[rng.integers(5, size=_CANDIDATES)]]
        children = moved(cube, parents, reach * radius, rng)
        candidates, scores = (
            np.concatenate([candidates, children]),
            np.append(scores, acquisition.scores(children)),
        )
    return candidates[np.argsort(-scores)]


def _training_rows(memory: TrainingData, ranked: Array, rng: np.random.Generator) -> Array:
    """Selects the training set: the best and the latest results, and a sample of the rest.

    Of a tight cluster, only the best point is kept.
    """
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
        # Prefer results that are good, isolated or recent.
        worth = to_better / (1 + np.arange(len(ranked))) ** 2
        worth[ranked >= memory.count - 15] *= 1e6
        is_kept = worth >= np.sort(worth)[-_MOST_POINTS]
    return ranked[is_kept]


def moved(cube: Cube, parents: Array, reach: Array, rng: np.random.Generator) -> Array:
    """Perturbs each parent on a random subset of its axes, with a log-uniform step size."""
    count, dimension = parents.shape
    if cube.has_conditions:  # a move may activate a variable, which then needs a value
        parents = np.where(cube.active(parents), parents, cube.from_uniform(rng.random((count, dimension))))
    moves = rng.random(parents.shape) < float(dimension) ** -rng.random((count, 1))
    moves[np.arange(count), rng.integers(dimension, size=count)] = True
    steps = rng.standard_normal(parents.shape) * reach * 10 ** rng.uniform(-1.3, 0, (count, 1))
    # otherwise a short step would round back to the same coarse level
    is_forced = rng.random(parents.shape) < 0.5
    steps = np.where(is_forced & (np.abs(steps) < cube.spacing), np.sign(steps) * cube.spacing, steps)
    children = np.where(
        cube.ordered, parents + steps, rng.integers(np.abs(cube.tops) + 1, size=parents.shape)
    )
    return cube.allowed(np.where(moves, children, parents))


class LogProbabilities:
    """The log probabilities that a call does not fail, and that it is feasible."""

    def __init__(self, memory: TrainingData, rows: Array, settings: Array) -> None:
        self._memory, points, self.settings = memory, memory.points[rows], settings
        failed = np.flatnonzero(memory.has_failed)[-_MOST_POINTS:]
        self.unvalued = np.concatenate([memory.points[failed], memory.pending_points])[-_MOST_UNVALUED:]
        self._witnesses, self._taken = np.append(rows, failed), np.concatenate([points, self.unvalued])
        self._constraints = None
        excesses = memory.excesses[rows]
        if (excesses := excesses[:, (excesses > 0).any(axis=0)]).size:
            self._constraints = process = GaussianProcess(memory.cube, points, settings)
            excesses = np.transpose([process.choose(warp_excesses(column)) for column in excesses.T])
            process.adapt(excesses)
            process.fit(excesses, self.unvalued)
            self.settings = process.settings

    def of_no_failure(self, candidates: Array) -> Array:
        return 3 * np.log1p(1e-9 - self._memory.risk(candidates, self._witnesses))

    def of_feasibility(self, candidates: Array) -> Array | float:
        if self._constraints is None:
            return 0.0
        means, deviations = self._constraints.predict(candidates)
        return log_ndtr(-means / deviations).sum(axis=1)

    def where_apart(self, candidates: Array, scores: Array) -> Array:
        """Returns the scores, with minus infinity for each candidate that is too near to a result."""
        cube, taken = self._memory.cube, self._taken
        # A matrix product is much quicker than exact distances, which only a few candidates then need.
        squares = (candidates**2).sum(axis=1) + ((taken**2).sum(axis=1) - 2 * candidates @ taken.T).min(
            axis=1
        )
        doubtful = ~(squares > 2 * _NEAREST**2)
        exact = cube.squared_distances(candidates[doubtful], taken, np.ones(cube.dimension))
        squares[doubtful] = exact.min(axis=1)
        return np.where(squares > _NEAREST**2, np.nan_to_num(scores, nan=-1e300), -np.inf)


class ExpectedImprovement:
    """The logarithm of: expected improvement × probability of feasibility × probability of not failing."""

    def __init__(self, memory: TrainingData, rows: Array, settings: Hyperparameters) -> None:
        self._chances = LogProbabilities(memory, rows, settings.constraints)
        self._objective = GaussianProcess(memory.cube, memory.points[rows], settings.objective)
        losses = self._objective.choose(warp_losses(memory.losses[rows]))[:, None]
        self._objective.adapt(losses)
        self._objective.fit(losses, self._chances.unvalued)
        self._to_beat = losses[0, 0] if memory.violations[rows[0]] == 0 else None
        if self._to_beat is not None and memory.pending and not memory.excesses.shape[1]:
            self._to_beat = min(self._to_beat, self._objective.predict(memory.pending_points)[0].min())
        self.settings = Hyperparameters(self._objective.settings, self._chances.settings)

    def settle_for(self, points: Array) -> None:
        is_likely = np.broadcast_to(self._chances.of_feasibility(points), len(points)) > np.log(0.5)
        if self._to_beat is not None and is_likely.any():
            self._to_beat = max(self._to_beat, self._objective.predict(points[is_likely])[0].min())

    def __call__(self, candidates: Array) -> Array:
        scores = self._chances.of_no_failure(candidates)
        means, deviations = (column[:, 0] for column in self._objective.predict(candidates))
        scores += np.log(deviations)
        if self._to_beat is not None:
            scores += log_improvement((self._to_beat - means) / deviations)
        return self._chances.where_apart(candidates, scores + self._chances.of_feasibility(candidates))


def log_improvement(z: Array) -> Array:
    """Returns log(φ(z) + z·Φ(z)), the log expected improvement of a standard normal, without underflow."""
    z = np.clip(z, -1e6, 25)
    return np.log(np.maximum(1 + z * np.sqrt(np.pi / 2) * erfcx(-z / np.sqrt(2)), 1e-15)) - z * z / 2


# Maximizes an acquisition function while some variables are held at given values.

_SAMPLE = 500


def new_cube(recipe: SearchSpec, axes: Axes) -> Cube:
    if axes.space.rules:
        return ConstrainedCube(axes, recipe.seed or 0)
    return Cube(axes, expects_poles=recipe.limit_count > 0 and recipe.algorithm.needs_objective)


def best_with_fixed(
    recipe: SearchSpec, cube: Cube, held: FixedValues, acquisition: Acquisition, rng: np.random.Generator
) -> Iterator[Values]:
    """Yields points that have the held values, the most promising first.

    If a held value lies between its variable's steps, no point may meet an equality rule. The other variables
    are then chosen for the nearest step, and the rule holds within the tolerance for settings made by hand.
    """
    space = cube.space
    yield from (
        values for values in _ranked(recipe, cube, held, acquisition, rng) if not space.broken_rule(values)
    )
    nearest = {place: space.variables[place].nearest(value, cube.d) for place, value in held.items()}
    for values in _ranked(recipe, cube, nearest, acquisition, rng) if space.rules else ():
        given = space.settled([held.get(place, value) for place, value in enumerate(values)])
        if space.allows(given):
            yield given


def _ranked(
    recipe: SearchSpec, cube: Cube, held: FixedValues, acquisition: Acquisition, rng: np.random.Generator
) -> Iterator[Values]:
    """Searches the free variables in a unit cube of their own, which keeps the rules."""
    variables = tuple(
        Variable(one.name, choices=(held[place],), when=one.when) if place in held else one
        for place, one in enumerate(cube.space.variables)
    )
    part = new_cube(recipe, Axes(replace(cube.space, variables=variables), cube.d))
    if not part.dimension:
        return iter([part.decode(np.empty(0))])
    is_free = np.isin(cube.variables, part.variables)
    given = [cube.position(axis, held[place]) for axis, place in enumerate(cube.variables) if place in held]

    def whole(points: Array) -> Array:
        filled = np.empty((len(points), cube.dimension))
        filled[:, is_free], filled[:, ~is_free] = points, given
        return cube.snap(filled) if cube.has_conditions else filled

    parents, settings = acquisition.parents[:, is_free], acquisition.settings[np.append(is_free, True)]
    acquisition.settle_for(whole(np.concatenate([part.anywhere(_SAMPLE, rng), part.allowed(parents)])))
    within = Acquisition(lambda points: acquisition.scores(whole(points)), parents, settings)
    return map(part.decode, maximize_acquisition(part, within, rng))
