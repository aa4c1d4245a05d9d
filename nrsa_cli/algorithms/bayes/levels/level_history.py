"""The calls of a search at all its levels, and their outputs as vectors."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.space import Array
from nrsa_cli.problems.values import LAST_LEVEL, Score, Values
from nrsa_cli.surrogates.cube import Cube

_HUGE = 1e100  # a value beyond this is a penalty, and counts as a failure


@dataclass(eq=False)
class LevelCall:
    values: Values
    key: Hashable  # equal for the calls at one point
    point: Array
    level: int  # from 0, for the cheapest
    note: str | None = None  # the note of the search that proposed the point, if one did
    is_asked: bool = False  # False if the result came from elsewhere
    score: Score | None = None  # None while it is pending
    outputs: Array | None = None  # see OutputLayout; None if it is pending or has failed

    @property
    def has_failed(self) -> bool:
        return self.score is not None and self.outputs is None


class OutputLayout:
    """The layout of an output vector: the objectives or the residuals, and then each limit's excess."""

    def __init__(self, goal: Goal) -> None:
        self.goal, self._limit_count = goal, len(goal.checks)

    def vector(self, score: Score) -> Array | None:
        objectives = score.residuals if self.goal.residuals else score.losses or (score.loss,)
        if not (score.loss < _HUGE and np.all(np.abs(objectives) < _HUGE)):
            return None
        return np.append(objectives, np.clip(score.excesses, -_HUGE, _HUGE))

    def objective_count(self, width: int) -> int:
        return width - self._limit_count

    def groups(self, width: int) -> list[slice]:
        """Returns the groups of columns that share a model.

        Each column is alone, except for the residuals.
        """
        shared = self.objective_count(width) if self.goal.residuals else 1
        return [slice(0, shared), *(slice(column, column + 1) for column in range(shared, width))]

    def name_of(self, column: int, width: int) -> str:
        goal, limit = self.goal, column - self.objective_count(width)
        if limit >= 0:
            return goal.checks[limit].name
        return goal.objectives[column].name if goal.objectives else f"the {goal.value_name}"

    def score(self, vector: Array) -> Score:
        objectives, excesses = np.split(vector, [self.objective_count(len(vector))])
        loss = float(objectives @ objectives if self.goal.residuals else objectives[0])
        score = Score(loss, loss, float(np.maximum(excesses, 0).sum()), tuple(excesses.tolist()))
        if self.goal.residuals:
            return score._replace(residuals=objectives)
        return score._replace(losses=tuple(objectives.tolist())) if self.goal.objectives else score


def rank(score: Score | None) -> tuple[float, float]:
    """Returns a sort key of violation and loss. Lower is better."""
    return (np.inf, np.inf) if score is None or np.isnan(score.loss) else (score.violation, score.loss)


class LevelHistory:
    """The calls in the order in which they were asked for, or added."""

    def __init__(self, cube: Cube, goal: Goal, level_count: int) -> None:
        self.cube, self.layout, self.last = cube, OutputLayout(goal), level_count - 1
        self.calls: list[LevelCall] = []

    def add(self, values: Values, level: int) -> LevelCall:
        """Adds a pending call."""
        place = self.last if level == LAST_LEVEL else level
        self.calls.append(LevelCall(values, self.cube.space.key(values), self.cube.encode(values), place))
        return self.calls[-1]

    def finish(self, call: LevelCall, score: Score) -> None:
        call.score, call.outputs = score, self.layout.vector(score)

    def add_result(self, values: Values, level: int, score: Score) -> None:
        if np.isfinite(self.cube.encode(values)).all():
            self.finish(self.add(values, level), score)

    def at(self, level: int) -> list[LevelCall]:
        return [call for call in self.calls if call.level == level]

    def results(self, level: int) -> dict[Hashable, LevelCall]:
        """Returns the latest call that gave a value at each point of this level, by the point's key."""
        return {call.key: call for call in self.at(level) if call.outputs is not None}
