"""The surrogates of a study's outputs. Each is fitted when it is first needed, and only once.

`OutputModels` holds them. With cases, `OverCases` combines a surrogate for each case, since a single one
would have to model the kinks and jumps where the worst case changes.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from nrsa_cli.problems.goal import MEAN, WORST, Scorer
from nrsa_cli.problems.space import Axes
from nrsa_cli.problems.values import OK, Observation, Outputs, Values, in_case, numeric_outputs
from nrsa_cli.simulator.function import Function
from nrsa_cli.surrogates.constrained_sampling import ConstrainedCube
from nrsa_cli.surrogates.cube import Array, Cube, single_blas_thread
from nrsa_cli.surrogates.sobol import PickFreezeSample, SobolIndices, new_sample, sobol_indices
from nrsa_cli.surrogates.spacing import coverage
from nrsa_cli.surrogates.surrogate import Prediction, Surrogate, varies

VALUE = "value"  # the name given to an output that has none
FEWEST_RESULTS, MOST_RESULTS = 3, 2000
_LEAST_COVERAGE = 0.45
_PENALTY = 1e6  # a value that lies this many times farther out than the rest is taken for a failure
_SOBOL_POINTS = 2000  # the most sample points for each variable
# the most kernel entries for one output, and the range of log2 of the sample's size
_SOBOL_WORK, _SOBOL_SIZES = 4e7, (9, 14)


class OverCases:
    """Combines the cases' predictions as their worst, their mean or their sum."""

    def __init__(self, parts: list[Surrogate], combine: Callable[..., Array]) -> None:
        self._parts, self._combine = parts, combine

    def predict(self, points: Array) -> Prediction:
        return self._interval([part.predict(points) for part in self._parts])

    def middle(self, points: Array) -> Array:
        return self._combine([part.middle(points) for part in self._parts], axis=0)

    def draws(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        return self._combine([part.draws(points, count, rng) for part in self._parts], axis=0)

    def left_out(self) -> Prediction:
        return self._interval([part.left_out() for part in self._parts])

    def _interval(self, cases: list[Prediction]) -> Prediction:
        return Prediction(*self._combine(cases, axis=0))


class BetweenLimits(OverCases):
    """For an output with two limits, takes the case that is farthest from their centre."""

    def __init__(self, parts: list[Surrogate], centre: float) -> None:
        super().__init__(parts, self._farthest)
        self._centre = centre

    def _farthest(self, cases: ArrayLike, axis: int) -> Array:
        values = np.asarray(cases)
        chosen = np.abs(values - self._centre).argmax(axis=axis, keepdims=True)
        return np.take_along_axis(values, chosen, axis).squeeze(axis)

    def _interval(self, cases: list[Prediction]) -> Prediction:
        """Returns an interval that spans every case that may be the farthest."""
        lows, middles, highs = np.transpose(cases, (1, 0, 2))
        at_most = np.maximum(highs - self._centre, self._centre - lows)
        at_least = np.maximum(lows - self._centre, self._centre - highs)
        may_be = at_most >= at_least.max(axis=0)
        low, high = np.where(may_be, lows, np.inf).min(axis=0), np.where(may_be, highs, -np.inf).max(axis=0)
        return Prediction(low, self._farthest(middles, 0), high)


class OutputModels:
    """The surrogates of all outputs.

    `rows` holds the indices of the given results that they are fitted to.
    """

    def __init__(self, function: Function, results: Sequence[Observation], has_objective: bool) -> None:
        self._goal, axes = function.goal, Axes(function.space, None)
        self.cube = ConstrainedCube(axes, 0) if function.space.rules else Cube(axes)
        # The stand-in for a missing objective appears among the outputs only when there are cases.
        self._has_stand_in = bool(self._goal.cases) and not (has_objective or self._goal.limits)
        rows = self._chosen(results)
        points = self.encode([results[row].values for row in rows])
        is_placed = np.isfinite(points).all(axis=1)
        self.rows, self.points = rows[is_placed], points[is_placed]
        self._outputs = [self._outputs_of(results[row]) for row in self.rows]
        self._is_call = np.array([bool(results[row].calls) for row in self.rows], bool)
        self._models: dict[str, Surrogate | OverCases] = {}
        self._indices: dict[str, SobolIndices] = {}
        self._columns: dict[str, Array] = {}

    def _chosen(self, results: Sequence[Observation]) -> Array:
        """Selects the training rows. If there are too many results, those are the best and an even sample."""
        if len(results) <= MOST_RESULTS:
            return np.arange(len(results))
        scorer, count = Scorer(self._goal), MOST_RESULTS // 4
        merits = [scorer.score(result.evaluation).merit for result in results]
        best = np.argsort(merits, kind="stable")[:count]
        return np.union1d(best, np.linspace(0, len(results) - 1, MOST_RESULTS - count).astype(int))

    def _outputs_of(self, result: Observation) -> Outputs:
        evaluation = result.evaluation
        if evaluation.status != OK:
            return {}
        outputs = numeric_outputs(evaluation.outputs)
        if self._has_stand_in:
            outputs.pop(VALUE, None)
        if self._goal.residuals:
            return {VALUE: evaluation.value} | {name: x for name, x in outputs.items() if name != VALUE}
        return outputs or {self._goal.objective or VALUE: evaluation.value}

    def encode(self, designs: Sequence[Values]) -> Array:
        return self.cube.encode_all(designs) if len(designs) else np.empty((0, self.cube.dimension))

    @cached_property
    def names(self) -> list[str]:
        """The outputs that enough calls have given as a number. Those that the goal uses come first."""
        given = dict.fromkeys([*self._goal.needed, *(name for outputs in self._outputs for name in outputs)])
        return [name for name in given if np.isfinite(self.column(name)).sum() >= FEWEST_RESULTS]

    @property
    def objective(self) -> str:
        """The name of the objective among the outputs."""
        if self._goal.residuals:
            return VALUE
        return self._goal.objective or next(iter(self.names), VALUE)

    def column(self, name: str) -> Array:
        """Returns an output's value in each row, with NaN where it is missing or looks like a penalty."""
        if name not in self._columns:
            values = np.array([outputs.get(name, np.nan) for outputs in self._outputs], float)
            self._columns[name] = _without_penalties(values)
        return self._columns[name]

    @cached_property
    def is_empty(self) -> Array:
        """A flag for each row whose call gave no outputs."""
        return np.array([not outputs for outputs in self._outputs], bool)

    @cached_property
    def has_failed(self) -> Array:
        """A flag for each row whose call failed, or gave a penalty in place of the objective."""
        return self.is_empty | self.is_penalty(self.objective)

    def _is_given(self, name: str) -> Array:
        return ~np.isnan([outputs.get(name, np.nan) for outputs in self._outputs])

    def is_penalty(self, name: str) -> Array:
        return self._is_given(name) & np.isnan(self.column(name))

    def is_missing(self, name: str) -> Array:
        """Flags the calls that gave other outputs but not this one.

        Results from elsewhere are not flagged.
        """
        return self._is_call & ~self.is_empty & ~self._is_given(name)

    def is_constant(self, name: str) -> bool:
        """Whether an output never varied. With cases, none of its cases may have varied."""
        parts = [part for case in self._goal.cases if (part := in_case(name, case)) in self.names]
        return not any(varies(self.column(one)) for one in (name, *parts))

    def __getitem__(self, name: str) -> Surrogate | OverCases:
        if name not in self._models:
            self._models[name] = self._new_model(name)
        return self._models[name]

    def _new_model(self, name: str) -> Surrogate | OverCases:
        parts = [in_case(name, case) for case in self._goal.cases]
        if parts and set(parts) <= set(self.names) and (centre := self._centre(name)) is not None:
            return BetweenLimits(list(map(self._own, parts)), centre)
        combine = self._combination(name)
        return OverCases(list(map(self._own, parts)), combine) if combine else self._own(name)

    def _centre(self, name: str) -> float | None:
        """Returns the midpoint of an output's two limits, or None if it lacks one or is an objective."""
        goal = self._goal
        if name in (goal.objective, *(one.name for one in goal.objectives)):
            return None
        lows = [limit.bound for limit in goal.limits if (limit.output, limit.side) == (name, "min")]
        highs = [limit.bound for limit in goal.limits if (limit.output, limit.side) == (name, "max")]
        return (max(lows) + min(highs)) / 2 if lows and highs else None

    def _own(self, name: str) -> Surrogate:
        if not isinstance(model := self._models.get(name), Surrogate):
            with single_blas_thread():
                model = Surrogate(self.cube, self._goal.noisy).fit(self.points, self.column(name))
            self._models[name] = model
        return model

    def _combination(self, name: str) -> Callable[..., Array] | None:
        """Gives the function that combines an output's cases, or None if it needs a surrogate of its own."""
        goal, is_known = self._goal, np.isfinite(self.column(name))
        has_all = all(np.isfinite(self.column(in_case(name, case))[is_known]).all() for case in goal.cases)
        if not goal.cases or not has_all or goal.noisy or goal.residuals:
            return None
        maximizes = {one.name: one.maximize for one in goal.objectives} or {self.objective: goal.maximize}
        if name in maximizes and goal.combine != WORST:
            return np.mean if goal.combine == MEAN else np.sum
        wants_more = (
            {maximizes[name]}
            if name in maximizes
            else {x.side == "min" for x in goal.limits if x.output == name}
        )
        if len(wants_more) != 1:
            return None
        return np.min if wants_more.pop() else np.max

    def predict(self, name: str, points: Array) -> Prediction:
        model = self[name]
        with single_blas_thread():
            return model.predict(points)

    def indices(self, name: str) -> SobolIndices:
        if name not in self._indices:
            model = self[name]
            with single_blas_thread():
                self._indices[name] = sobol_indices(model, self._sample)
        return self._indices[name]

    @cached_property
    def _sample(self) -> PickFreezeSample:
        affordable = _SOBOL_WORK / (self.cube.dimension + 2) / len(self.points)
        size = min(affordable, _SOBOL_POINTS * self.cube.dimension)
        return new_sample(self.cube, 2 ** int(np.clip(np.log2(size), *_SOBOL_SIZES)))

    @property
    def has_rough_indices(self) -> bool:
        return self.cube.has_rules and self.cube.dimension > 0 and self._sample.is_rough

    @cached_property
    def coverage_warning(self) -> str | None:
        """A warning if the calls cover too little of the space for global statements, or else None."""
        with single_blas_thread():
            share = coverage(self.cube, self.points)
        if share >= _LEAST_COVERAGE:
            return None
        return (
            f"The calls reach only about {share:.0%} of the space, which is too little to be sure of these "
            f"indices. To fill the gaps, give 'algorithm: explore' {10 * self.cube.dimension:,} more calls, "
            "with 'warm_start: true'. If it has run already, raise its budget by as many."
        )


def _without_penalties(values: Array) -> Array:
    finite = values[np.isfinite(values)] / 4  # divided so that no difference overflows
    if not len(finite):
        return np.full(len(values), np.nan)
    centre = np.quantile(np.unique(finite), 0.5, method="nearest")
    offsets = np.unique(np.abs(finite - centre))
    # A penalty lies beyond a huge gap. A converging search spans many decades too, but leaves no such gap.
    is_gap = (offsets[1:] / _PENALTY > offsets[:-1]) & (
        np.arange(1, len(offsets)) >= max(len(offsets) / 2, 3)
    )
    limit = offsets[is_gap.argmax()] if is_gap.any() else offsets[-1]
    return np.where(np.abs(values / 4 - centre) <= limit, values, np.nan)
