"""Decides which levels are worth their cost, and predicts the last level from their calls.

A `Correction` maps one level's outputs to those of a costlier one, and says how well it can. `LevelHierarchy`
drops the levels that are of no use, and chains the corrections between the others.
"""

import math
from collections.abc import Hashable, Iterable, Iterator
from itertools import compress, islice, pairwise
from typing import NamedTuple

import numpy as np

from nrsa_cli.algorithms.bayes.levels.level_budget import TAKES_LONGER, LevelBudget
from nrsa_cli.algorithms.bayes.levels.level_history import LevelCall, LevelHistory, OutputLayout, rank
from nrsa_cli.algorithms.bayes.training_data import TrainingData
from nrsa_cli.problems.goal import Goal, Scorer
from nrsa_cli.problems.space import Array, Axes, Space
from nrsa_cli.problems.values import FAILED_SCORE, Observation, Score
from nrsa_cli.surrogates.cube import Cube, single_blas_thread
from nrsa_cli.surrogates.discrepancy import Discrepancy, Pairs, spread_of

Pair = tuple[LevelCall, LevelCall]  # the cheap and the costly call at one point

_MOST_PAIRS = 30  # only this many of the best pairs are used
FEWEST_TO_JUDGE = 3  # pairs
_MISLEADING, _TRUSTED = 0.15, 0.66  # thresholds on the probability that a level is of use
# A share of an output's spread. An output that never comes this near its limit cannot mislead.
_NEAR_ITS_LIMIT = 0.05
_EXPLORATION_OF_LIMITS = 0.5

# Why a level is not used. Each text follows the level's name in a message.
MISLEADS = "says too little about {output} at the next level"
FAILS = "fails where a costlier one gives values"
COSTS_TOO_MUCH = "is not much cheaper than the next one"
OTHER_LENGTH = "does not always give as many residuals as the next one"
_MOST_RISK = 0.3  # a point with a greater chance of failing at the last level is not promoted
_MOST_COST_RATIO = 0.6  # the most that a level may cost, as a share of the next level's cost


class UncertaintyMode(NamedTuple):
    """How a correction treats its own uncertainty."""

    exploration: float  # scales a draw from the posterior, which makes the search explore (Thompson sampling)
    safety: float  # the margin on each limit, in standard deviations
    seed: tuple[int, ...]  # of that draw


class Correction:
    """A discrepancy model for each output. Without pairs, the correction changes nothing.

    `sample` has outputs from all over the space, as (calls, columns).
    """

    def __init__(self, cube: Cube, layout: OutputLayout, pairs: list[Pair], sample: Array) -> None:
        self._layout, self._objective_count = layout, layout.objective_count(sample.shape[1])
        self.pair_count = len(pairs)
        self._groups = layout.groups(sample.shape[1])
        self._spreads = [
            self._spread(sample[:, group], group.start >= self._objective_count) for group in self._groups
        ]
        self._models: list[Discrepancy] = []
        self._deciding: dict[Discrepancy, str] = {}  # the models of the outputs that matter, with their names
        if pairs:
            self._fit(cube, sorted(pairs, key=lambda pair: rank(pair[1].score))[:_MOST_PAIRS])

    @staticmethod
    def _spread(values: Array, is_limit: bool) -> float:
        """Returns an output's spread.

        A constraint is often flat where it is met, so its deviation counts too.
        """
        spread = spread_of(values)
        return math.sqrt(spread * max(spread, 2 * float(values.std()))) if is_limit else spread

    def _fit(self, cube: Cube, pairs: list[Pair]) -> None:
        points = np.array([cheap.point for cheap, _ in pairs])
        cheap, costly = (np.array([pair[side].outputs for pair in pairs]) for side in (0, 1))
        for group, spread in zip(self._groups, self._spreads, strict=True):
            own = Pairs(points, cheap[:, group], costly[:, group])
            self._models.append(model := Discrepancy(cube, own, spread, self._layout.goal.noisy))
            if group.start < self._objective_count or (own.costly > -_NEAR_ITS_LIMIT * spread).any():
                self._deciding[model] = self._layout.name_of(group.start, cheap.shape[1])

    @property
    def usefulness(self) -> float:
        return min((model.usefulness for model in self._deciding), default=0.5)

    @property
    def misleads(self) -> bool:
        return self.pair_count >= FEWEST_TO_JUDGE and self.usefulness < _MISLEADING

    @property
    def weakest_output(self) -> str:
        return self._deciding[min(self._deciding, key=lambda model: model.usefulness)]

    @property
    def is_trusted(self) -> bool:
        return self.usefulness > _TRUSTED

    @property
    def variation(self) -> float:
        """How much the discrepancy varies over the space, as a share of the spread."""
        return max((model.variation for model in self._deciding), default=0.0)

    @property
    def gain_uncertainty(self) -> float:
        """Roughly how much of a gain in the objective could be the correction's own error.

        Near a minimum, this is quadratic in the discrepancy's variation.
        """
        spread = self._spreads[0] ** 2 if self._layout.goal.residuals else self._spreads[0]
        return spread * max(self.variation**2, 1e-7)

    def applied(self, points: Array, cheap: Array, mode: UncertaintyMode) -> Array:
        """Returns the predicted outputs of the costly level, as (points, columns)."""
        costly = cheap.copy()
        for group, model in zip(self._groups, self._models, strict=False):
            costly[:, group] = model.mean(points, cheap[:, group])
            costly[:, group.start] += self._perturbation(group, model, points, cheap[:, group], mode)
        return costly

    def _perturbation(
        self, group: slice, model: Discrepancy, points: Array, cheap: Array, mode: UncertaintyMode
    ) -> Array | float:
        """Returns the Thompson draw and safety margin to add to the mean.

        Residuals and equalities get none.
        """
        goal, limit = self._layout.goal, group.start - self._objective_count
        if (limit < 0 and goal.residuals) or (limit >= 0 and goal.checks[limit].centre is not None):
            return 0.0
        draw = mode.exploration * model.draw(points, np.random.default_rng([*mode.seed, group.start]))
        if limit < 0:
            return draw
        return _EXPLORATION_OF_LIMITS * draw + mode.safety * model.deviation(points, cheap)


class LevelHierarchy:
    """The levels in use. They follow from the history and the budget, so a replay need not restore them."""

    def __init__(self, history: LevelHistory, level_budget: LevelBudget) -> None:
        self._history, self._level_budget = history, level_budget
        self.in_use = list(range(history.last + 1))  # from the cheapest
        self.dropped: dict[int, str] = {}
        self._fitted: dict[tuple[int, int], tuple[object, Correction]] = {}

    def review(self) -> None:
        """Judges each level against the next one in use, from the costliest down."""
        self.in_use, self.dropped = [self._history.last], {}
        for level in reversed(range(self._history.last)):
            if fault := self._fault(level, self.in_use[0]):
                self.dropped[level] = fault
            else:
                self.in_use.insert(0, level)

    def _fault(self, level: int, above: int) -> str | None:
        own, costly = self._history.at(level), self._history.results(above)
        if self._level_budget.is_slower_than_last(level):
            return TAKES_LONGER
        if (self._level_budget.usual_cost(level) or 0) > _MOST_COST_RATIO * (
            self._level_budget.usual_cost(above) or 1
        ):
            return COSTS_TOO_MUCH
        if sum(call.has_failed and call.key in costly for call in own) >= 2 + len(self.pairs(level, above)):
            return FAILS
        if len({len(call.outputs) for call in (*own, *costly.values()) if call.outputs is not None}) > 1:
            return OTHER_LENGTH
        correction = self._correction(level, above)
        if correction and correction.misleads and self._is_proven(above):
            return MISLEADS.format(output=correction.weakest_output)
        return None

    def _is_proven(self, level: int) -> bool:
        """Whether a level can judge a cheaper one. A middle level must first be seen to follow the next."""
        if level == self._history.last:
            return True
        correction = self._correction(level, self.in_use[1])
        return correction is not None and correction.pair_count >= FEWEST_TO_JUDGE

    def pairs(self, level: int, above: int) -> list[Pair]:
        cheap = self._history.results(level)
        return [(cheap[key], call) for key, call in self._history.results(above).items() if key in cheap]

    def _correction(self, level: int, above: int) -> Correction | None:
        """Returns the correction, or None before the level's first value.

        It is refitted when its data change.
        """
        history = self._history
        if not (sample := self._first_results(level)):
            return None
        data = self.pairs(level, above), sample
        if (level, above) not in self._fitted or self._fitted[level, above][0] != data:
            outputs = np.array([call.outputs for call in sample])
            self._fitted[level, above] = data, Correction(history.cube, history.layout, data[0], outputs)
        return self._fitted[level, above][1]

    def _first_results(self, level: int) -> list[LevelCall]:
        """Returns as many first results as an initial design has. Unlike later ones, they cover the space."""
        history, firsts = self._history, dict[Hashable, LevelCall]()
        widths = {len(call.outputs) for call in history.at(level) if call.outputs is not None}
        for call in history.calls:
            if call.outputs is not None and len(call.outputs) in widths and call.level not in self.dropped:
                firsts.setdefault(call.key, call)
        return list(islice(firsts.values(), 2 * history.cube.dimension + 3))

    def corrections(self) -> Iterator[tuple[int, Correction]]:
        """Yields each cheaper level in use, with its correction to the next."""
        for level, above in pairwise(self.in_use):
            if correction := self._correction(level, above):
                yield level, correction

    def estimates(self, mode: UncertaintyMode) -> dict[LevelCall, Score]:
        """Returns the predicted score at the last level, for each finished call of the levels in use."""
        history = self._history
        calls = [call for call in history.calls if call.level in self.in_use]
        estimates = {call: FAILED_SCORE for call in calls if call.has_failed}
        estimates |= {call: call.score for call in history.at(history.last) if call.score}
        if cheap := [call for call in calls if call.outputs is not None and call.level < history.last]:
            points, outputs = np.array([one.point for one in cheap]), np.array([one.outputs for one in cheap])
            for level, correction in self.corrections():
                below = np.array([call.level <= level for call in cheap])
                own_mode = mode._replace(seed=(*mode.seed, level))
                outputs[below] = correction.applied(points[below], outputs[below], own_mode)
            estimates |= zip(cheap, map(history.layout.score, outputs), strict=True)
            estimates |= dict.fromkeys(compress(cheap, self._would_fail(points)), FAILED_SCORE)
        return estimates

    def _would_fail(self, points: Array) -> Array:
        """Returns whether the last level is likely to fail at each point, judged by its nearest calls.

        A fine mesh may diverge where a coarse one does not.
        """
        history = self._history
        true = TrainingData(history.cube, 0)
        for call in (call for call in history.at(history.last) if call.score):
            true.add(call.point, FAILED_SCORE if call.has_failed else Score(0.0, 0.0))
        risks = true.risk(points, np.arange(true.count))
        return (risks > _MOST_RISK) & (len(true.valued) > 0)


def faults_of_levels(
    space: Space, goal: Goal, level_budget: LevelBudget, results: Iterable[Observation]
) -> list[tuple[int, str]]:
    """Returns the levels that a search with these results would drop, each with the reason."""
    history = LevelHistory(
        Cube(Axes(space, None), expects_poles=bool(goal.limits)), goal, len(level_budget.asked)
    )
    scorer, hierarchy = Scorer(goal), LevelHierarchy(history, level_budget)
    for result in results:
        history.add_result(result.values, result.level, scorer.score(result.evaluation))
    with single_blas_thread():
        hierarchy.review()
    return sorted(hierarchy.dropped.items())
