"""The searches for a noisy function, which model each output's mean and may replicate a point.

`NoisySearch` maximizes the knowledge gradient (Frazier et al., 2009): the amount by which one more
observation is expected to improve the predicted optimum. Every few calls go to the predicted optimum itself,
because the answer must be a point that was called. For several objectives, `NoisyFrontSearch` maximizes the
expected hypervolume improvement over the front of posterior means.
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
from nrsa_cli.algorithms.bayes.nrsa_model import AskMemo, ModelSearch, Proposal
from nrsa_cli.algorithms.drivers.searcher import SearchSpec
from nrsa_cli.problems.space import Array
from nrsa_cli.surrogates.noisy_means import LIKELY, MeanModel, NoisyObservations, initial_choice

DRAW = "draw"  # the kind of a proposal that may repeat a point
_EXACT_REPEATS = (
    3  # this many replicates must repeat their values exactly before a function counts as noise-free
)
_RECHECK_EVERY, _EXPLOIT_EVERY = 25, 4
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(14)
_CANDIDATES, _RIVALS = 150, 40

_MOST_CALLED = 1000


class ReplicatingSearch(ModelSearch):
    """The base of the noisy searches, which may replicate a point and model each output's mean."""

    _may_repeat = True

    def __init__(self, spec: SearchSpec) -> None:
        super().__init__(spec)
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
        data, count = self._data, len(self._data.valued)
        model = MeanModel(
            self._cube, NoisyObservations.of(data.points[rows], values, leader, self._cube), choice
        )
        model.smooth()
        if self._asked % (1 + count // 40) == 0 or count > self._asked:
            model.refine(4)
        model.fit(data.pending_points)
        return model

    def _log_probability_of_no_failure(self, points: Array) -> Array:
        return 3 * np.log1p(1e-9 - self._data.risk(points, np.arange(self._data.count)[-500:]))


class NoisySearch(ReplicatingSearch):
    """The search for one noisy objective.

    `_hyperparameters` holds the two entries of the noise-free search, then those of each output's model, and
    last the incumbent point.
    """

    def __init__(self, spec: SearchSpec) -> None:
        super().__init__(spec)
        dimension = self._cube.dimension
        choices = np.tile(initial_choice(dimension), (1 + spec.limit_count, 1))
        self._hyperparameters = (*self._hyperparameters, choices, np.full(dimension, 0.5))

    def _exact_repeats(self) -> int | None:
        """Counts the replicates that repeated their results exactly. Returns None if there may be noise."""
        data = self._data
        rows = data.valued[np.isfinite(data.violations[data.valued])]
        results = np.column_stack([data.points, data.losses, data.excesses])[rows]
        points, distinct = (len(np.unique(some, axis=0)) for some in (data.points[rows], results))
        are_counts = len(np.unique(data.losses[rows])) < 0.8 * points  # counts may agree by chance
        return None if distinct > points or are_counts else len(rows) - points

    def _model_proposals(self, rng: np.random.Generator) -> Iterator[Proposal]:
        repeats, data = self._exact_repeats(), self._data
        if repeats is None or (repeats < _EXACT_REPEATS and data.pending):
            yield from (Proposal(point, DRAW) for point in self._informative(rng))
        elif repeats < _EXACT_REPEATS or self._asked % _RECHECK_EVERY == 0:
            ranked = data.best_first()
            yield Proposal(
                data.points[ranked[min(2 * repeats, len(ranked) - 1) * (repeats < _EXACT_REPEATS)]], DRAW
            )
        else:
            yield from self._as_if_exact(rng)

    def _as_if_exact(self, rng: np.random.Generator) -> Iterator[Proposal]:
        own, self._hyperparameters = self._hyperparameters[2:], Hyperparameters(*self._hyperparameters[:2])
        try:
            proposal = next(filter(self._may_be_called, super()._model_proposals(rng)), None)
        finally:
            self._hyperparameters = (*self._hyperparameters, *own)
        yield from [proposal] if proposal else []

    def _models(self) -> list[MeanModel]:
        """Returns the models of the objective and of each constraint's excess."""
        data, (*_, choices, leader) = self._data, self._hyperparameters
        rows, columns = data.valued, (data.losses, *data.excesses.T)
        pairs = zip(columns, choices, strict=True)
        return [self._mean_model(rows, column[rows], leader, choice) for column, choice in pairs]

    def _acquisition(self, rng: np.random.Generator) -> Acquisition:
        objective, *limits = models = self._models()
        knowledge, called = _KnowledgeGradient(objective, limits), self._data.points[self._data.valued]
        leaders = called[np.argsort(knowledge.merits(called))]
        self._hyperparameters = (
            *self._hyperparameters[:2],
            np.array([model.choice for model in models]),
            leaders[0],
        )
        parents = leaders[np.minimum(rng.geometric(0.3, _CANDIDATES) - 1, len(leaders) - 1)]

        rival = leaders[:1]

        def scores(points: Array) -> Array:
            return knowledge.improvements(points, rival) + self._log_probability_of_no_failure(points)

        def limit_incumbent_to(points: Array) -> None:
            nonlocal rival
            rival = points[np.argsort(knowledge.merits(points))[:1]] if len(points) else rival

        return Acquisition(scores, parents, objective.process.hyperparameters, limit_incumbent_to)

    def _informative(self, rng: np.random.Generator) -> Array:
        data, cube = self._data, self._cube
        objective, *limits = models = self._models()
        knowledge = _KnowledgeGradient(objective, limits)
        called = np.unique(data.points[np.isfinite(data.violations)][-1000:], axis=0)
        leaders = called[np.argsort(knowledge.merits(called))]
        lengths = np.exp(objective.process.hyperparameters[:-1])
        reach = np.minimum(lengths / np.median(lengths), 3)
        for radius in (0.15, 0.04):
            parents = leaders[np.minimum(rng.geometric(0.3, _CANDIDATES) - 1, len(leaders) - 1)]
            leaders = np.concatenate([leaders[:_RIVALS], moved(cube, parents, reach * radius, rng)])
            leaders = leaders[np.argsort(knowledge.merits(leaders) + 1e3 * self._is_risky(leaders))]
        self._hyperparameters = (
            *self._hyperparameters[:2],
            np.array([model.choice for model in models]),
            leaders[0],
        )
        if self._asked % _EXPLOIT_EVERY == 0:
            return leaders
        parents = np.concatenate(
            [leaders[rng.integers(min(5, len(leaders)), size=_CANDIDATES)], called[-50:]]
        )
        candidates = np.concatenate(
            [leaders[:5], moved(cube, parents, reach * 0.4, rng), cube.anywhere(40, rng)]
        )
        scores = knowledge.log_gradients(candidates, leaders[:: max(len(leaders) // _RIVALS, 1)])
        scores += self._log_probability_of_no_failure(candidates)
        return candidates[np.argsort(-np.nan_to_num(scores, nan=-np.inf))]

    def _is_risky(self, points: Array) -> Array:
        return self._data.risk(points, np.arange(self._data.count)[-500:]) > 0.5


class NoisyFrontSearch(ReplicatingSearch):
    """`_hyperparameters` holds the hyperparameters of each output's model, and the centroid of the front."""

    def __init__(self, spec: SearchSpec) -> None:
        super().__init__(spec)
        dimension, self._objective_count = self._cube.dimension, len(spec.goal.objectives)
        choices = np.tile(initial_choice(dimension), (self._objective_count + spec.limit_count, 1))
        self._hyperparameters = (choices, np.full(dimension, 0.5))

    def _learn(self, row: int, memo: AskMemo) -> None:
        self._region.consider(row)

    def _model_proposals(self, rng: np.random.Generator) -> Iterator[Proposal]:
        yield from (
            Proposal(point, DRAW) for point in maximize_acquisition(self._cube, self._acquisition(rng), rng)
        )

    def _models(self) -> tuple[list[MeanModel], list[MeanModel]]:
        """Returns the models of the objectives, and those of the constraints' excesses."""
        data, (choices, middle), count = self._data, self._hyperparameters, self._objective_count
        valued, objectives = data.valued, []
        for number, choice in enumerate(choices[:count]):
            rows = np.append(valued, data.partly_measured(number)[0])
            objectives.append(self._mean_model(rows, data.losses_in(rows)[:, number], middle, choice))
        pairs = zip(data.excesses[valued].T, choices[count:], strict=True)
        return objectives, [self._mean_model(valued, column, middle, choice) for column, choice in pairs]

    def _acquisition(self, rng: np.random.Generator) -> Acquisition:
        data, (objectives, limits) = self._data, self._models()
        called = data.points[np.isfinite(data.violations)][-_MOST_CALLED:]
        means = np.transpose([model.medians(called) for model in objectives])
        probabilities = log_probabilities(limits, called)
        is_front = front_flags(means, probabilities > np.log(LIKELY))
        leaders = called[is_front] if is_front.any() else called[np.argsort(-probabilities)[:3]]
        self._hyperparameters = (
            np.array([model.choice for model in (*objectives, *limits)]),
            leaders.mean(axis=0),
        )
        gain = None
        if is_front.any():
            gain = HypervolumeGain(objectives, means[is_front], means, data.pending_points, self._asked)

        def scores(points: Array) -> Array:
            log_probability = log_probabilities(limits, points) + self._log_probability_of_no_failure(points)
            return np.nan_to_num(log_probability + (gain(points) if gain else 0.0), nan=-np.inf)

        shortest = np.min([model.process.hyperparameters for model in objectives], axis=0)
        return Acquisition(scores, along_front(self._cube, leaders, rng), shortest)


class _KnowledgeGradient:
    def __init__(self, objective: MeanModel, limits: list[MeanModel]) -> None:
        self._objective, self._limits = objective, limits

    def merits(self, points: Array) -> Array:
        """Gives the posterior mean where a point is likely to be feasible, and a large penalty elsewhere."""
        probabilities = log_probabilities(self._limits, points)
        return np.where(
            probabilities > np.log(LIKELY), self._objective.predict(points)[0], 500 + np.log1p(-probabilities)
        )

    def improvements(self, points: Array, leader: Array) -> Array:
        """Returns the logarithm of the augmented expected improvement (Huang et al., 2006)."""
        model = self._objective
        means, deviations = model.predict(points)
        noise = model.process.noise[0] * np.sqrt(model.shares(means))
        scores = np.log(deviations) + log_improvement((model.predict(leader)[0][0] - means) / deviations)
        scores += np.log1p(1e-9 - noise / np.hypot(noise, deviations))
        return scores * (self.merits(leader)[0] < 500) + log_probabilities(self._limits, points)

    def log_gradients(self, candidates: Array, rivals: Array) -> Array:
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


def log_probabilities(limits: list[MeanModel], points: Array) -> Array:
    """Returns the log probability that the means are feasible, from a model of each constraint's excess."""
    probabilities = np.zeros(len(points))
    for means, errors in (limit.estimate(points) for limit in limits):
        probabilities += log_ndtr(-means / (errors + 1e-300))
    return probabilities
