"""A selector picks the answer from results: the best point, a Pareto front, or the best fit with its errors.

It does not know whether it is given raw results or estimated means. A lower loss is always better here.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from nrsa_cli.common.scalars import Amount
from nrsa_cli.common.summaries import digits, with_error
from nrsa_cli.problems.goal import Goal, Scorer
from nrsa_cli.problems.pareto import has_grown, most_balanced
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import Evaluation, Observation, Score, Values

if TYPE_CHECKING:
    from nrsa_cli.study.answer.uncertainty import Uncertainty

_MOST_RESIDUALS = 5_000_000  # the most residuals that a fit keeps, over all its results


class LastImprovement:
    """Tracks the last significant improvement. Each is measured from the one before, so small ones add up."""

    def __init__(self, min_gain: Amount | None) -> None:
        self.min_gain = min_gain
        self.call: int | None = None
        self.loss = math.inf

    def renew(self, call: int, loss: float, error: float = 0.0) -> None:
        least = max(self.min_gain.of(self.loss) if self.min_gain else 0.0, error)
        if self.call is None or (loss < self.loss and self.loss - loss >= least):
            self.call, self.loss = call, loss


class BestPoint:
    """Selects the best feasible point, or if there is none, the point with the least violation."""

    def __init__(self, min_gain: Amount | None = None) -> None:
        self.best: Observation | None = None
        self.found_by = 0  # the number of the call that found it
        self.improvements: list[tuple[int, float]] = []  # (call, loss) of each new best feasible point
        self._last_gain = LastImprovement(min_gain)

    def admit(self, result: Observation, call: int) -> None:
        if self.best is not None and not result.rank < self.best.rank:
            return
        self.best, self.found_by = result, call
        if result.feasible:
            self._note_improvement(call, result.score.loss)

    def _note_improvement(self, call: int, loss: float) -> None:
        place = max(call, 1)  # a result that was known beforehand is shown at the first call
        if self.improvements and self.improvements[-1][0] == place:
            self.improvements.pop()
        self.improvements.append((place, loss))
        if self._last_gain.min_gain is not None:
            self._last_gain.renew(call, loss)

    @property
    def answer(self) -> Observation | None:
        return self.best

    @property
    def front(self) -> list[Observation] | None:
        return None

    def uncertainty(self) -> Uncertainty | None:
        return None

    @property
    def last_gain(self) -> int:
        """The number of the call that brought the last significant improvement."""
        return self.found_by if self._last_gain.call is None else self._last_gain.call

    def in_brief(self, best: Observation) -> str:
        value = best.evaluation.value
        return f"best {digits(value, 6) if best.error is None else with_error(value, best.error)}"


class Front(BestPoint):
    """Keeps the Pareto front of several objectives. The answer is its most balanced point."""

    def __init__(self, objective_count: int, min_gain: Amount | None) -> None:
        super().__init__()
        self._least_share = min_gain.size if min_gain else 0.0
        self._members: list[Observation] = []
        self._losses = np.empty((0, objective_count))
        self._at_last_gain, self._last_grown_by = self._losses, 0

    def admit(self, result: Observation, call: int) -> None:
        super().admit(result, call)
        losses = np.array(result.score.losses, float)
        is_tie = (self._losses == losses).all(axis=1)
        if not result.feasible or ((self._losses <= losses).all(axis=1) & ~is_tie).any():
            return
        if any(repr(self._members[row].values) == repr(result.values) for row in np.flatnonzero(is_tie)):
            return
        stays = is_tie | (self._losses < losses).any(axis=1)
        self._members = [*(self._members[row] for row in np.flatnonzero(stays)), result]
        self._losses = np.vstack([self._losses[stays], losses])
        if not is_tie.any() and self._has_grown_enough():
            self._at_last_gain, self._last_grown_by = self._losses, call

    def _has_grown_enough(self) -> bool:
        if not self._least_share or not len(self._at_last_gain):
            return True
        return has_grown(self._at_last_gain, self._losses, self._least_share)

    @property
    def answer(self) -> Observation | None:
        return self._members[most_balanced(self._losses)] if self._members else self.best

    @property
    def front(self) -> list[Observation]:
        """The feasible points that no other dominates, in the order of the first objective."""
        return sorted(self._members, key=lambda member: member.score.losses)

    @property
    def last_gain(self) -> int:
        return self._last_grown_by if self._members else self.found_by

    def in_brief(self, best: Observation) -> str:
        return f"front of {len(self._members)}"


class BestFit(BestPoint):
    """Selects the least sum of squares, and keeps the results from which the standard errors are computed."""

    def __init__(self, space: Space, min_gain: Amount | None, absolute: bool = False) -> None:
        super().__init__(min_gain)
        self._space, self._absolute = space, absolute
        self._results: list[tuple[Values, Score]] = []

    def admit(self, result: Observation, call: int) -> None:
        super().admit(result, call)
        if not math.isfinite((score := result.score).loss):
            return
        self._results.append((result.values, score))
        if len(self._results) > max(min(_MOST_RESIDUALS // (len(score.residuals) or 1), 4000), 400):
            self._results.sort(key=lambda kept: kept[1].loss)
            del self._results[len(self._results) // 2 :]

    def uncertainty(self) -> Uncertainty | None:
        from nrsa_cli.study.answer.uncertainty import uncertainty

        if self.best is None:
            return None
        return uncertainty(self._space, self.best.values, self.best.score, self._results, self._absolute)


def new_selector(goal: Goal, space: Space, min_gain: Amount | None = None) -> BestPoint:
    if goal.objectives:
        return Front(len(goal.objectives), min_gain)
    return BestFit(space, min_gain, goal.absolute) if goal.residuals else BestPoint(min_gain)


def best_of(goal: Goal, evaluations: Sequence[Evaluation]) -> int:
    """Returns the index of the best among the answers of several searches."""
    scores = list(map(Scorer(goal).score, evaluations))
    return min(range(len(scores)), key=lambda place: (scores[place].violation, scores[place].loss))
