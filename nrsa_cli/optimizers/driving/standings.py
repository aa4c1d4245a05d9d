"""The best result of a search so far, and how it came about."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from nrsa_cli.problems.goal import Goal, Score, Scorer
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import OK, Evaluation


class Best(NamedTuple):
    values: tuple[Any, ...]
    evaluation: Evaluation
    score: Score

    @property
    def feasible(self) -> bool:
        return self.score.violation == 0

    @property
    def rank(self) -> tuple[float, float]:
        return self.score.violation, self.score.loss


class Standings:
    """A feasible point beats any other. Without one, the best is the one that violates least."""

    def __init__(self, goal: Goal) -> None:
        self.goal, self._scorer = goal, Scorer(goal)
        self.best: Best | None = None
        self.calls = self.failures = 0
        self.last_gain = 0  # the call that found the best
        self.seconds = 0.0  # in the objective
        self.first_failure: Evaluation | None = None
        self.improvements: list[tuple[int, float]] = []  # of feasible points: (call, loss)
        self._rank = (math.inf, math.inf)

    def record(self, values: tuple[Any, ...], evaluation: Evaluation) -> Score:
        """Counts one call, which the goal has judged."""
        self.calls += 1
        self.seconds += evaluation.seconds
        if evaluation.status != OK:
            self.failures += 1
            self.first_failure = self.first_failure or evaluation
        return self.consider(values, evaluation)

    def consider(self, values: tuple[Any, ...], evaluation: Evaluation, eligible: bool = True) -> Score:
        """Scores a result, and takes it for the best if it is. It counts as no call."""
        score = self._scorer.score(evaluation)
        rank = score.violation, score.loss
        if eligible and evaluation.status == OK and (rank < self._rank or self.best is None):
            self.best, self._rank, self.last_gain = Best(values, evaluation, score), rank, self.calls
            if score.violation == 0:
                self._note_improvement(score.loss)
        return score

    def _note_improvement(self, loss: float) -> None:
        call = max(self.calls, 1)  # what was known beforehand stands at the first call
        if self.improvements and self.improvements[-1][0] == call:
            self.improvements.pop()
        self.improvements.append((call, loss))

    @classmethod
    def of(
        cls,
        goal: Goal,
        space: Space,
        priors: Iterable[tuple[tuple[Any, ...], Evaluation]],
        calls: Iterable[tuple[tuple[Any, ...], Evaluation]],
    ) -> "Standings":
        """From logged results, with no search."""
        standings = cls(goal)
        for values, evaluation in priors:
            standings.consider(values, goal.judge(evaluation), space.allows(values))
        for values, evaluation in calls:
            standings.record(values, goal.judge(evaluation))
        return standings
