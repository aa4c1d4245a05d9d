"""Keeps account of a budget that is shared among levels. It is counted in calls of the last level."""

import math
from collections.abc import Sequence
from statistics import fmean, median

from nrsa_cli.problems.values import LAST_LEVEL, OK, Evaluation

TAKES_LONGER = "takes longer than the last one (list the levels from the cheapest to the true one)"
_LEAST_PRICE = 1e-3
_FEWEST_FOR_A_MEDIAN = 3
_CLEARLY_SLOWER = 2.0
_ROUNDING = 1e-9  # ten times 0.1 must come to 1


class LevelBudget:
    """Counts each level's calls, and prices them.

    `costs` has the stated cost of each level but the last, or None for one that is to be measured. A measured
    price depends only on the logged times, so a replay arrives at the same price.
    """

    def __init__(self, costs: Sequence[float | None], budget: int) -> None:
        self._costs, self.budget = [*costs, 1.0], budget
        self.asked = [0] * len(self._costs)
        self._seconds: list[list[float]] = [[] for _ in self._costs]
        self.charged = 0.0  # what had been spent at the latest ask, at the prices of that time
        self.charged_by_result = [0]  # `whole_calls` after 0, 1, 2, … results of the last level
        self.share_of_time = 0.0  # the share of the time limit that has passed
        self.cheap_failures: list[Evaluation] = []

    def price(self, level: int) -> float:
        """Returns what a call at this level is charged.

        Until it is measured, that is as much as the last level.
        """
        if (stated := self._costs[level]) is not None:
            return stated
        if (share := self.measured_share(level)) is None:
            return 1.0
        # The last level's first calls may have been unusually slow.
        margin = 1 + 1 / len(self._seconds[LAST_LEVEL]) ** 2
        return min(max(margin * share, _LEAST_PRICE), 1.0)

    def usual_cost(self, level: int) -> float | None:
        """Returns the stated cost, or else the ratio of median times, which a slow first call does not move.

        Returns None until there are enough times.
        """
        own, last = self._seconds[level], self._seconds[LAST_LEVEL]
        if self._costs[level] is not None or len(own) < _FEWEST_FOR_A_MEDIAN or not last:
            return self._costs[level]
        return median(own) / median(last)

    def is_slower_than_last(self, level: int) -> bool:
        """Whether the cost is measured, and each call took over twice as long as any of the last level."""
        own, last = self._seconds[level], self._seconds[LAST_LEVEL]
        return self._costs[level] is None and bool(own and last) and min(own) > _CLEARLY_SLOWER * max(last)

    def spent_on(self, level: int) -> float:
        return self.asked[level] * self.price(level)

    @property
    def spent(self) -> float:
        return sum(map(self.spent_on, range(len(self._costs))))

    @property
    def left(self) -> float:
        return self.budget - self.spent + _ROUNDING

    def can_afford(self, level: int) -> bool:
        """Whether the budget allows a call. A cheap one must leave room for a call of the last level."""
        reserve = 0 if level == LAST_LEVEL else 1
        return self.left >= self.price(level) + reserve

    def charge(self, level: int) -> None:
        self.asked[level] += 1
        self.charged = self.spent

    @property
    def whole_calls(self) -> int:
        """What has been charged, rounded up."""
        return math.ceil(self.charged - _ROUNDING)

    def note_result(self, level: int, evaluation: Evaluation) -> None:
        has_failed = evaluation.status != OK
        if level == LAST_LEVEL:
            self.charged_by_result.append(self.whole_calls)
        elif has_failed:
            self.cheap_failures.append(evaluation)
        # A copied call took no time, and a failure of the last level does not show what a result costs.
        if evaluation.seconds > 0 and not (has_failed and level == LAST_LEVEL):
            self._seconds[level].append(evaluation.seconds)

    def measured_share(self, level: int) -> float | None:
        """Returns the mean time of a level's calls over the last level's, or None until both are timed."""
        own, last = self._seconds[level], self._seconds[LAST_LEVEL]
        return fmean(own) / fmean(last) if own and last else None
