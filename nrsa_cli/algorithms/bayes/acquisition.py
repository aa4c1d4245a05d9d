"""The global step: Bayesian optimization by expected improvement (Jones et al., 1998), with constraints.

An `Acquisition` scores points, and `maximize_acquisition` ranks candidates by it. `ExpectedImprovement` is
the one for a single objective, and the other goals bring their own. `best_with_fixed` maximizes any of them
while some variables are fixed at given values.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from nrsa_cli.algorithms.bayes.training_data import TrainingData
from nrsa_cli.algorithms.drivers.searcher import FixedValues, SearchSpec
from nrsa_cli.problems.space import Array, Axes
from nrsa_cli.problems.values import Values
from nrsa_cli.problems.variables import Variable
from nrsa_cli.surrogates.constrained_sampling import ConstrainedCube
from nrsa_cli.surrogates.cube import Cube
from nrsa_cli.surrogates.gaussian import GaussianProcess
from nrsa_cli.surrogates.warps import warp_excesses, warp_losses

_MOST_POINTS, _MOST_UNOBSERVED = 120, 64  # the time for a fit grows with the cube of the number of points
_CANDIDATES = 200  # in each round of maximizing the acquisition function
_FIRST_REACH, _LATER_REACHES = 0.3, (0.15, 0.05)  # the size of the random moves in each round
_NEAREST = 1e-3  # a global step keeps this far from all results, and leaves closer work to local steps

_SAMPLE = 500


class Hyperparameters(NamedTuple):
    """The hyperparameters of the two Gaussian processes. Each fit starts from those of the last one."""

    objective: Array
    constraints: Array


class Acquisition(NamedTuple):
    """An acquisition function, with what is needed to maximize it. Each kind of goal builds its own."""

    scores: Callable[[Array], Array]  # scores an array of points; higher is better
    parents: Array  # good points from which the maximization starts
    hyperparameters: Array  # the hyperparameters of a process, whose length scales size the moves
    # Resets the incumbent to the best prediction among these points, when only they may be tried. Against an
    # incumbent that is out of reach, only uncertainty would score, and a batch would go to the corners.
    limit_incumbent_to: Callable[[Array], None] = lambda points: None


def global_step(
    data: TrainingData, hyperparameters: Hyperparameters, rng: np.random.Generator
) -> tuple[Array, Hyperparameters]:
    """Returns the candidates, the most promising first, and the new hyperparameters."""
    acquisition, hyperparameters = expected_improvement(data, hyperparameters, rng)
    return maximize_acquisition(data.cube, acquisition, rng), hyperparameters


def expected_improvement(
    data: TrainingData, hyperparameters: Hyperparameters, rng: np.random.Generator
) -> tuple[Acquisition, Hyperparameters]:
    ranked = data.best_first()
    scores = ExpectedImprovement(data, _training_rows(data, ranked, rng), hyperparameters)
    parents = data.points[ranked[np.minimum(rng.geometric(0.5, _CANDIDATES) - 1, len(ranked) - 1)]]
    return Acquisition(
        scores, parents, scores.hyperparameters.objective, scores.limit_incumbent_to
    ), scores.hyperparameters


class ExpectedImprovement:
    """The logarithm of: expected improvement × probability of feasibility × probability of not failing."""

    def __init__(self, data: TrainingData, rows: Array, hyperparameters: Hyperparameters) -> None:
        self._probabilities = LogProbabilities(data, rows, hyperparameters.constraints)
        self._objective = GaussianProcess(data.cube, data.points[rows], hyperparameters.objective)
        losses = self._objective.choose(warp_losses(data.losses[rows]))[:, None]
        self._objective.fit_hyperparameters(losses)
        self._objective.fit(losses, self._probabilities.unobserved)
        self._incumbent = losses[0, 0] if data.violations[rows[0]] == 0 else None
        if self._incumbent is not None and data.pending and not data.excesses.shape[1]:
            self._incumbent = min(self._incumbent, self._objective.predict(data.pending_points)[0].min())
        self.hyperparameters = Hyperparameters(
            self._objective.hyperparameters, self._probabilities.hyperparameters
        )

    def limit_incumbent_to(self, points: Array) -> None:
        is_likely = np.broadcast_to(self._probabilities.of_feasibility(points), len(points)) > np.log(0.5)
        if self._incumbent is not None and is_likely.any():
            self._incumbent = max(self._incumbent, self._objective.predict(points[is_likely])[0].min())

    def __call__(self, candidates: Array) -> Array:
        scores = self._probabilities.of_no_failure(candidates)
        means, deviations = (column[:, 0] for column in self._objective.predict(candidates))
        scores += np.log(deviations)
        if self._incumbent is not None:
            scores += log_improvement((self._incumbent - means) / deviations)
        return self._probabilities.where_apart(
            candidates, scores + self._probabilities.of_feasibility(candidates)
        )


def log_improvement(z: Array) -> Array:
    """Returns log(φ(z) + z·Φ(z)), the log expected improvement of a standard normal, without underflow."""
    z = np.clip(z, -1e6, 25)
    return np.log(np.maximum(1 + z * np.sqrt(np.pi / 2) * erfcx(-z / np.sqrt(2)), 1e-15)) - z * z / 2


class LogProbabilities:
    """The log probabilities that a call does not fail, and that it is feasible."""

    def __init__(self, data: TrainingData, rows: Array, hyperparameters: Array) -> None:
        self._data, points, self.hyperparameters = data, data.points[rows], hyperparameters
        failed = np.flatnonzero(data.has_failed)[-_MOST_POINTS:]
        self.unobserved = np.concatenate([data.points[failed], data.pending_points])[-_MOST_UNOBSERVED:]
        self._risk_rows, self._taken = np.append(rows, failed), np.concatenate([points, self.unobserved])
        self._constraints = None
        excesses = data.excesses[rows]
        if (excesses := excesses[:, (excesses > 0).any(axis=0)]).size:
            self._constraints = process = GaussianProcess(data.cube, points, hyperparameters)
            excesses = np.transpose([process.choose(warp_excesses(column)) for column in excesses.T])
            process.fit_hyperparameters(excesses)
            process.fit(excesses, self.unobserved)
            self.hyperparameters = process.hyperparameters

    def of_no_failure(self, candidates: Array) -> Array:
        return 3 * np.log1p(1e-9 - self._data.risk(candidates, self._risk_rows))

    def of_feasibility(self, candidates: Array) -> Array | float:
        if self._constraints is None:
            return 0.0
        means, deviations = self._constraints.predict(candidates)
        return log_ndtr(-means / deviations).sum(axis=1)

    def where_apart(self, candidates: Array, scores: Array) -> Array:
        """Returns the scores, with minus infinity for each candidate that is too near to a result."""
        cube, taken = self._data.cube, self._taken
        # A matrix product is much quicker than exact distances, which only a few candidates then need.
        squares = (candidates**2).sum(axis=1) + ((taken**2).sum(axis=1) - 2 * candidates @ taken.T).min(
            axis=1
        )
        is_near = ~(squares > 2 * _NEAREST**2)
        exact = cube.squared_distances(candidates[is_near], taken, np.ones(cube.dimension))
        squares[is_near] = exact.min(axis=1)
        return np.where(squares > _NEAREST**2, np.nan_to_num(scores, nan=-1e300), -np.inf)


def _training_rows(data: TrainingData, ranked: Array, rng: np.random.Generator) -> Array:
    """Selects the training set: the best and the latest results, and a sample of the rest.

    Of a tight cluster, only the best point is kept.
    """
    if len(ranked) > 2 * _MOST_POINTS:
        sample = rng.choice(len(ranked), _MOST_POINTS, replace=False)
        is_kept = (ranked >= data.count - _MOST_POINTS // 3) | (np.arange(len(ranked)) < _MOST_POINTS // 2)
        is_kept[sample] = True
        ranked = ranked[is_kept]
    points, even = data.points[ranked], np.ones(data.cube.dimension)
    squares = data.cube.squared_distances(points, points, even) + np.triu(np.full((len(ranked),) * 2, np.inf))
    to_better = squares.min(axis=1)
    is_kept = to_better > _NEAREST**2
    if is_kept.sum() > _MOST_POINTS:
        # Prefer results that are good, isolated or recent.
        priority = to_better / (1 + np.arange(len(ranked))) ** 2
        priority[ranked >= data.count - 15] *= 1e6
        is_kept = priority >= np.sort(priority)[-_MOST_POINTS]
    return ranked[is_kept]


def maximize_acquisition(cube: Cube, acquisition: Acquisition, rng: np.random.Generator) -> Array:
    """Ranks candidates by random search: it perturbs the parents, and then twice perturbs the five best."""
    lengths, parents = np.exp(acquisition.hyperparameters[:-1]), acquisition.parents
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


def new_cube(spec: SearchSpec, axes: Axes) -> Cube:
    if axes.space.rules:
        return ConstrainedCube(axes, spec.seed or 0)
    return Cube(axes, expects_poles=spec.limit_count > 0 and spec.algorithm.needs_objective)


def best_with_fixed(
    spec: SearchSpec, cube: Cube, fixed: FixedValues, acquisition: Acquisition, rng: np.random.Generator
) -> Iterator[Values]:
    """Yields points that have the fixed values, the most promising first.

    If a fixed value lies between its variable's steps, no point may meet an equality rule. The others are
    then chosen for the nearest step, and the rule holds within the tolerance for settings made by hand.
    """
    space = cube.space
    yield from (
        values for values in _ranked(spec, cube, fixed, acquisition, rng) if not space.broken_rule(values)
    )
    nearest = {place: space.variables[place].nearest(value, cube.d) for place, value in fixed.items()}
    for values in _ranked(spec, cube, nearest, acquisition, rng) if space.rules else ():
        given = space.settled([fixed.get(place, value) for place, value in enumerate(values)])
        if space.allows(given):
            yield given


def _ranked(
    spec: SearchSpec, cube: Cube, fixed: FixedValues, acquisition: Acquisition, rng: np.random.Generator
) -> Iterator[Values]:
    """Searches the free variables in a unit cube of their own, which keeps the rules."""
    variables = tuple(
        Variable(one.name, choices=(fixed[place],), when=one.when) if place in fixed else one
        for place, one in enumerate(cube.space.variables)
    )
    part = new_cube(spec, Axes(replace(cube.space, variables=variables), cube.d))
    if not part.dimension:
        return iter([part.decode(np.empty(0))])
    is_free = np.isin(cube.variables, part.variables)
    given = [cube.position(axis, fixed[place]) for axis, place in enumerate(cube.variables) if place in fixed]

    def whole(points: Array) -> Array:
        filled = np.empty((len(points), cube.dimension))
        filled[:, is_free], filled[:, ~is_free] = points, given
        return cube.snap(filled) if cube.has_conditions else filled

    parents, hyperparameters = (
        acquisition.parents[:, is_free],
        acquisition.hyperparameters[np.append(is_free, True)],
    )
    acquisition.limit_incumbent_to(
        whole(np.concatenate([part.anywhere(_SAMPLE, rng), part.allowed(parents)]))
    )
    within = Acquisition(lambda points: acquisition.scores(whole(points)), parents, hyperparameters)
    return map(part.decode, maximize_acquisition(part, within, rng))
