"""The search for a noisy function, by the knowledge gradient (Frazier et al., 2009).

The knowledge gradient is the amount by which one more observation is expected to improve the predicted
optimum. Every few calls go to the predicted optimum itself, because the answer must be a point that was
called.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import log_ndtr

from nrsa_cli.algorithms.bayes.acquisition import (
    Acquisition,
    Hyperparameters,
    log_improvement,
    maximize_acquisition,
    moved,
)
from nrsa_cli.algorithms.bayes.goals.multi_objective import HypervolumeGain, along_front, front_flags
from nrsa_cli.algorithms.bayes.nrsa_model import ModelSearch, Proposal, _Memo
from nrsa_cli.algorithms.drivers.searcher import SearchSpec
from nrsa_cli.surrogates.cube import Array
from nrsa_cli.surrogates.noisy_means import LIKELY, Draws, MeanModel, first_choice

DRAW = "draw"  # the kind of a proposal that may repeat a point
_PROOFS = 3  # this many replicates must repeat their values exactly before a function counts as noise-free
_RECHECK_EVERY, _EXPLOIT_EVERY = 25, 4
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(14)
_CANDIDATES, _RIVALS = 150, 40


class ReplicatingSearch(ModelSearch):
    """The base of the noisy searches, which may replicate a point and model each output's mean."""

    _may_repeat = True

    def __init__(self, recipe: SearchSpec) -> None:
        super().__init__(recipe)
        self._grid_size = np.inf  # with replicates, a grid is never exhausted

    def _design_size(self) -> int:
        return min(3 * self._cube.dimension + 2, 60)

    def _may_be_called(self, proposal: Proposal) -> bool:
        if proposal.kind == DRAW:
            return self._space.broken_rule(self._cube.decode(proposal.point)) is None
        return self._is_new(proposal.point)

    def _proposals(self, rng: np.random.Generator) -> Iterator[Proposal]:
        yield from super()._proposals(rng)
        yield from (Proposal(point, DRAW) for point in self._cube.anywhere(200, rng))

    def _mean_model(self, rows: Array, values: Array, leader: Array, choice: Array) -> MeanModel:
        memory, count = self._memory, len(self._memory.valued)
        model = MeanModel(self._cube, Draws.of(memory.points[rows], values, leader, self._cube), choice)
        model.smooth()
        if self._asked % (1 + count // 40) == 0 or count > self._asked:
            model.refine(4)
        model.fit(memory.pending_points)
        return model

    def _log_chances_of_no_failure(self, points: Array) -> Array:
        return 3 * np.log1p(1e-9 - self._memory.risk(points, np.arange(self._memory.count)[-500:]))


class NoisySearch(ReplicatingSearch):
    """The search for one noisy objective.

    `_settings` holds the two entries of the noise-free search, then the hyperparameters of each output's
    model, and last the incumbent point.
    """

    def __init__(self, recipe: SearchSpec) -> None:
        super().__init__(recipe)
        dimension = self._cube.dimension
        choices = np.tile(first_choice(dimension), (1 + recipe.limit_count, 1))
        self._settings = (*self._settings, choices, np.full(dimension, 0.5))

    def _exact_repeats(self) -> int | None:
        """Counts the replicates that repeated their results exactly. Returns None if there may be noise."""
        memory = self._memory
        rows = memory.valued[np.isfinite(memory.violations[memory.valued])]
        results = np.column_stack([memory.points, memory.losses, memory.excesses])[rows]
        points, distinct = (len(np.unique(some, axis=0)) for some in (memory.points[rows], results))
        are_counts = len(np.unique(memory.losses[rows])) < 0.8 * points  # counts may agree by chance
        return None if distinct > points or are_counts else len(rows) - points

    def _guided(self, rng: np.random.Generator) -> Iterator[Proposal]:
        repeats, memory = self._exact_repeats(), self._memory
        if repeats is None or (repeats < _PROOFS and memory.pending):
            yield from (Proposal(point, DRAW) for point in self._informative(rng))
        elif repeats < _PROOFS or self._asked % _RECHECK_EVERY == 0:
            ranked = memory.best_first()
            yield Proposal(
                memory.points[ranked[min(2 * repeats, len(ranked) - 1) * (repeats < _PROOFS)]], DRAW
            )
        else:
            yield from self._as_if_exact(rng)

    def _as_if_exact(self, rng: np.random.Generator) -> Iterator[Proposal]:
        own, self._settings = self._settings[2:], Hyperparameters(*self._settings[:2])
        try:
            proposal = next(filter(self._may_be_called, super()._guided(rng)), None)
        finally:
            self._settings = (*self._settings, *own)
        yield from [proposal] if proposal else []

    def _models(self) -> list[MeanModel]:
        """Returns the models of the objective and of each constraint's excess."""
        memory, (*_, choices, leader) = self._memory, self._settings
        rows, columns = memory.valued, (memory.losses, *memory.excesses.T)
        pairs = zip(columns, choices, strict=True)
        return [self._mean_model(rows, column[rows], leader, choice) for column, choice in pairs]

    def _acquisition(self, rng: np.random.Generator) -> Acquisition:
        objective, *limits = models = self._models()
        prospects, called = _KnowledgeGradient(objective, limits), self._memory.points[self._memory.valued]
        leaders = called[np.argsort(prospects.merits(called))]
        self._settings = (*self._settings[:2], np.array([model.choice for model in models]), leaders[0])
        parents = leaders[np.minimum(rng.geometric(0.3, _CANDIDATES) - 1, len(leaders) - 1)]

        rival = leaders[:1]

        def scores(points: Array) -> Array:
            return prospects.improvements(points, rival) + self._log_chances_of_no_failure(points)

        def settle_for(points: Array) -> None:
            nonlocal rival
            rival = points[np.argsort(prospects.merits(points))[:1]] if len(points) else rival

        return Acquisition(scores, parents, objective.process.settings, settle_for)

    def _informative(self, rng: np.random.Generator) -> Array:
        memory, cube = self._memory, self._cube
        objective, *limits = models = self._models()
        prospects = _KnowledgeGradient(objective, limits)
        called = np.unique(memory.points[np.isfinite(memory.violations)][-1000:], axis=0)
        leaders = called[np.argsort(prospects.merits(called))]
        lengths = np.exp(objective.process.settings[:-1])
        reach = np.minimum(lengths / np.median(lengths), 3)
        for radius in (0.15, 0.04):
            parents = leaders[np.minimum(rng.geometric(0.3, _CANDIDATES) - 1, len(leaders) - 1)]
            leaders = np.concatenate([leaders[:_RIVALS], moved(cube, parents, reach * radius, rng)])
            leaders = leaders[np.argsort(prospects.merits(leaders) + 1e3 * self._is_risky(leaders))]
        self._settings = (*self._settings[:2], np.array([model.choice for model in models]), leaders[0])
        if self._asked % _EXPLOIT_EVERY == 0:
            return leaders
        parents = np.concatenate(
            [leaders[rng.integers(min(5, len(leaders)), size=_CANDIDATES)], called[-50:]]
        )
        candidates = np.concatenate(
            [leaders[:5], moved(cube, parents, reach * 0.4, rng), cube.anywhere(40, rng)]
        )
        scores = prospects.knowledge_gradients(candidates, leaders[:: max(len(leaders) // _RIVALS, 1)])
        scores += self._log_chances_of_no_failure(candidates)
        return candidates[np.argsort(-np.nan_to_num(scores, nan=-np.inf))]

    def _is_risky(self, points: Array) -> Array:
        return self._memory.risk(points, np.arange(self._memory.count)[-500:]) > 0.5


def log_probabilities(limits: list[MeanModel], points: Array) -> Array:
    """Returns the log probability that the means are feasible, from a model of each constraint's excess."""
    chances = np.zeros(len(points))
    for means, errors in (limit.estimate(points) for limit in limits):
        chances += log_ndtr(-means / (errors + 1e-300))
    return chances


class _KnowledgeGradient:
    def __init__(self, objective: MeanModel, limits: list[MeanModel]) -> None:
        self._objective, self._limits = objective, limits

    def merits(self, points: Array) -> Array:
        """Gives the posterior mean where a point is likely to be feasible, and a large penalty elsewhere."""
        chances = log_probabilities(self._limits, points)
        return np.where(
            chances > np.log(LIKELY), self._objective.predict(points)[0], 500 + np.log1p(-chances)
        )

    def improvements(self, points: Array, leader: Array) -> Array:
        """Returns the logarithm of the augmented expected improvement (Huang et al., 2006)."""
        model = self._objective
        means, deviations = model.predict(points)
        noise = model.process.noise[0] * np.sqrt(model.shares(means))
        scores = np.log(deviations) + log_improvement((model.predict(leader)[0][0] - means) / deviations)
        scores += np.log1p(1e-9 - noise / np.hypot(noise, deviations))
        return scores * (self.merits(leader)[0] < 500) + log_probabilities(self._limits, points)

    def knowledge_gradients(self, candidates: Array, rivals: Array) -> Array:
        """Returns the log knowledge gradients, by Gauss-Hermite quadrature.

        With constraints, it returns the log of the expected improvement times the probability of feasibility.
        """
        model = self._objective
        means, deviations = model.predict(candidates)
        least = model.predict(rivals[:1])[0][0]
        improvements = np.log(deviations) + log_improvement((least - means) / deviations)
        if self._limits:
            return improvements * (self.merits(rivals[:1])[0] < 500) + log_probabilities(
                self._limits, candidates
            )
        rivals = np.concatenate([rivals, candidates[np.argsort(-improvements)[:_RIVALS]]])
        spreads = np.sqrt(deviations**2 + model.process.noise[0] ** 2 * model.shares(means))
        shifts = model.process.covariances(rivals, candidates) / spreads
        rival_means = model.predict(rivals)[0]
        others = (rival_means[:, None, None] + shifts[:, :, None] * _NODES).min(axis=0)
        after = np.minimum(others, means[:, None] + (deviations**2 / spreads)[:, None] * _NODES)
        gains = np.minimum(rival_means.min(), means) - after @ _WEIGHTS / _WEIGHTS.sum()
        return np.logaddexp(np.log(np.maximum(gains, 1e-300)), improvements - 10)


# Noisy multi-objective search: the expected hypervolume improvement over the front of posterior means.

_MOST_CALLED = 1000


class NoisyFrontSearch(ReplicatingSearch):
    """`_settings` holds the hyperparameters of each output's model, and the centroid of the front."""

    def __init__(self, recipe: SearchSpec) -> None:
        super().__init__(recipe)
        dimension, self._objective_count = self._cube.dimension, len(recipe.goal.objectives)
        choices = np.tile(first_choice(dimension), (self._objective_count + recipe.limit_count, 1))
        self._settings = (choices, np.full(dimension, 0.5))

    def _learn(self, row: int, memo: _Memo) -> None:
        self._region.consider(row)

    def _guided(self, rng: np.random.Generator) -> Iterator[Proposal]:
        yield from (
            Proposal(point, DRAW) for point in maximize_acquisition(self._cube, self._acquisition(rng), rng)
        )

    def _models(self) -> tuple[list[MeanModel], list[MeanModel]]:
        """Returns the models of the objectives, and those of the constraints' excesses."""
        memory, (choices, middle), count = self._memory, self._settings, self._objective_count
        valued, objectives = memory.valued, []
        for number, choice in enumerate(choices[:count]):
            rows = np.append(valued, memory.partly_measured(number)[0])
            objectives.append(self._mean_model(rows, memory.losses_in(rows)[:, number], middle, choice))
        pairs = zip(memory.excesses[valued].T, choices[count:], strict=True)
        return objectives, [self._mean_model(valued, column, middle, choice) for column, choice in pairs]

    def _acquisition(self, rng: np.random.Generator) -> Acquisition:
        memory, (objectives, limits) = self._memory, self._models()
        called = memory.points[np.isfinite(memory.violations)][-_MOST_CALLED:]
        means = np.transpose([model.medians(called) for model in objectives])
        chances = log_probabilities(limits, called)
        is_front = front_flags(means, chances > np.log(LIKELY))
        leaders = called[is_front] if is_front.any() else called[np.argsort(-chances)[:3]]
        self._settings = (np.array([model.choice for model in (*objectives, *limits)]), leaders.mean(axis=0))
        gain = None
        if is_front.any():
            gain = HypervolumeGain(objectives, means[is_front], means, memory.pending_points, self._asked)

        def scores(points: Array) -> Array:
            log_chance = log_probabilities(limits, points) + self._log_chances_of_no_failure(points)
            return np.nan_to_num(log_chance + (gain(points) if gain else 0.0), nan=-np.inf)

        shortest = np.min([model.process.settings for model in objectives], axis=0)
        return Acquisition(scores, along_front(self._cube, leaders, rng), shortest)
