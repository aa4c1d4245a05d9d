"""The one place that says which point is best: for the loop, the files and the report alike."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.common.scalars import Amount
from nrsa_cli.common.summaries import digits
from nrsa_cli.optimizers.outcome import checkpoints
from nrsa_cli.problems import fronts
from nrsa_cli.problems.goal import Goal, Score, Scorer
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import OK, Evaluation

Values = tuple[Any, ...]
_MOST_RESIDUALS = 5_000_000  # that a fit keeps, in all its results


class Best(NamedTuple):
    values: Values
    evaluation: Evaluation
    score: Score
    error: float | None = None  # with noise the evaluation is an estimate, and this its standard error
    chance: float | None = None  # that its means keep the limits

    @property
    def feasible(self) -> bool:
        return self.score.violation == 0

    @property
    def rank(self) -> tuple[float, float]:
        return self.score.violation, self.score.loss


class Standings:
    """A feasible point beats any other. Without one, the best is the one that violates least.

    `best` is the best single result, from which a search may go on. `answer` is what the user is told.
    """

    min_gain: Amount | None = None
    _renewal: tuple[int, float] | None = None  # the call, and the loss, of the last gain that mattered

    def __init__(self, goal: Goal, space: Space | None = None, min_gain: Amount | None = None) -> None:
        self.goal, self.space, self.min_gain, self._scorer = goal, space, min_gain, Scorer(goal)
        self.best: Best | None = None
        self.calls = self.failures = 0
        self.last_gain = 0  # the call that found the best
        self.seconds = 0.0  # in the function
        self.first_failure: Evaluation | None = None
        self.improvements: list[tuple[int, float]] = []  # of feasible points: (call, loss)
        self._rank = (math.inf, math.inf)

    @property
    def answer(self) -> Best | None:
        return self.best

    @property
    def progress(self) -> list[tuple[int, float]]:
        """The answer's loss after each call that changed it."""
        return self.improvements

    @property
    def leaders(self) -> list[Best]:
        """The results that the answer may come from."""
        return [self.best] if self.best else []

    @property
    def in_brief(self) -> str:
        """For a progress bar."""
        if self.best is None or self.goal.noisy:
            return ""
        if not self.best.feasible:
            return "none feasible"
        return (
            f"front of {len(self.leaders)}"
            if self.goal.objectives
            else f"best {digits(self.best.evaluation.value, 6)}"
        )

    @property
    def every_call_failed(self) -> bool:
        return self.calls > 0 and self.failures == self.calls

    @property
    def idle_calls(self) -> int:
        """Since the last gain that mattered."""
        return self.calls - (self.last_gain if self._renewal is None else self._renewal[0])

    def record(self, values: Values, evaluation: Evaluation) -> Score:
        """Counts one point that was called, and that the goal has judged."""
        self.calls += 1
        self.seconds += evaluation.seconds
        if evaluation.status != OK:
            self.failures += 1
            self.first_failure = self.first_failure or evaluation
        return self.consider(values, evaluation)

    def consider(self, values: Values, evaluation: Evaluation, eligible: bool = True) -> Score:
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
        if self.min_gain is not None:
            self._renew_if_it_matters(loss)

    def _renew_if_it_matters(self, loss: float, doubt: float = 0.0) -> None:
        """Small gains add up, since each is measured from the last that mattered."""
        before = math.inf if self._renewal is None else self._renewal[1]
        least = max(self.min_gain.of(before) if self.min_gain else 0.0, doubt)
        if self._renewal is None or (loss < before and before - loss >= least):
            self._renewal = self.calls, loss


class FrontStandings(Standings):
    """Of several objectives. The answer is the front's most balanced point."""

    def __init__(self, goal: Goal, space: Space, min_gain: Amount | None) -> None:
        super().__init__(goal, space)
        self._least_share = min_gain.size if min_gain else 0.0
        self._members: list[Best] = []
        self._losses = np.empty((0, len(goal.objectives)))
        self._at_renewal, self._renewed = self._losses, 0

    @property
    def leaders(self) -> list[Best]:
        return self._members or super().leaders

    @property
    def front(self) -> list[Best]:
        """The feasible points that no other dominates, in the order of the first objective."""
        return sorted(self._members, key=lambda member: member.score.losses)

    @property
    def answer(self) -> Best | None:
        return self._members[fronts.most_balanced(self._losses)] if self._members else self.best

    @property
    def idle_calls(self) -> int:
        return self.calls - (self._renewed if self._members else self.last_gain)

    def consider(self, values: Values, evaluation: Evaluation, eligible: bool = True) -> Score:
        score = super().consider(values, evaluation, eligible)
        if eligible and evaluation.status == OK and score.violation == 0:
            self._admit(Best(values, evaluation, score))
        return score

    def _admit(self, point: Best) -> None:
        losses = np.array(point.score.losses, float)
        is_tie = (self._losses == losses).all(axis=1)
        if ((self._losses <= losses).all(axis=1) & ~is_tie).any():
            return
        if any(repr(self._members[row].values) == repr(point.values) for row in np.flatnonzero(is_tie)):
            return
        stays = is_tie | (self._losses < losses).any(axis=1)
        self._members = [*(self._members[row] for row in np.flatnonzero(stays)), point]
        self._losses = np.vstack([self._losses[stays], losses])
        if not is_tie.any() and self._has_grown_enough():
            self._at_renewal, self._renewed = self._losses, self.calls

    def _has_grown_enough(self) -> bool:
        if not self._least_share or not len(self._at_renewal):
            return True
        corner = fronts.reference_point(np.vstack([self._at_renewal, self._losses]))
        before, now = (fronts.hypervolume(losses, corner) for losses in (self._at_renewal, self._losses))
        return now - before >= self._least_share * before


class FitStandings(Standings):
    """Of a fit. The results near the best say how well each variable is known."""

    def __init__(self, goal: Goal, space: Space, min_gain: Amount | None) -> None:
        super().__init__(goal, space, min_gain)
        self._results: list[tuple[Values, Score]] = []

    def consider(self, values: Values, evaluation: Evaluation, eligible: bool = True) -> Score:
        score = super().consider(values, evaluation, eligible)
        if eligible and math.isfinite(score.loss):
            self._results.append((values, score))
            if len(self._results) > max(min(_MOST_RESIDUALS // (len(score.residuals) or 1), 4000), 400):
                self._results.sort(key=lambda result: result[1].loss)
                del self._results[len(self._results) // 2 :]
        return score

    def uncertainty(self) -> Any:
        from nrsa_cli.optimizers.model.goals.uncertainty import uncertainty

        assert self.best is not None and self.space is not None
        return uncertainty(self.space, self.best.values, self.best.score, self._results)


class NoisyStandings(Standings):
    """The answer is the point that is best on average, as far as can be told, and never the luckiest draw."""

    def __init__(self, goal: Goal, space: Space, min_gain: Amount | None) -> None:
        super().__init__(goal, space)
        self._least_gain = min_gain
        self.draws: list[Best] = []
        self._called_by: list[int] = []  # for each draw, how many calls there had been
        self.confirming = 0  # so many of the last draws were made at the answer after it was chosen
        self._estimated: tuple[int, Best | None] = (0, None)

    def consider(self, values: Values, evaluation: Evaluation, eligible: bool = True) -> Score:
        score = super().consider(values, evaluation, eligible)
        if eligible and evaluation.status == OK:
            self.draws.append(Best(values, evaluation, score))
            self._called_by.append(self.calls)
        return score

    @property
    def answer(self) -> Best | None:
        if self._estimated[0] != len(self.draws):
            self._estimated = len(self.draws), self._estimate(len(self.draws))
        return self._estimated[1]

    def _estimate(self, count: int) -> Best:
        from nrsa_cli.optimizers.model.goals.estimates import by_model, from_fresh_draws

        assert self.space is not None
        if count == len(self.draws) and self.confirming >= 2:
            return from_fresh_draws(self.goal, self.draws, self.confirming)
        return by_model(self.goal, self.space, self.draws[:count])

    def estimates(self) -> list[tuple[int, Best]]:
        """The answer as it stood after some round numbers of calls, and at the end."""
        counts = {
            int(np.searchsorted(self._called_by, call, "right")): call for call in checkpoints(self.calls)
        }
        earlier = [(call, self._estimate(n)) for n, call in counts.items() if 5 <= n < len(self.draws)]
        return [*earlier, (max(self.calls, 1), self.answer)] if self.answer else []

    @property
    def progress(self) -> list[tuple[int, float]]:
        return [(call, best.score.loss) for call, best in self.estimates() if best.feasible]

    @property
    def idle_calls(self) -> int:
        """A gain matters if it is as large as the estimate's error, and as `min_gain`."""
        if (answer := self.answer) is None or not answer.feasible:
            return self.calls - self.last_gain
        self.min_gain = self._least_gain
        if self._renewal is not None and answer.score.loss > self._renewal[1]:
            self._renewal = self._renewal[0], answer.score.loss  # the earlier estimate was too hopeful
        self._renew_if_it_matters(answer.score.loss, np.nan_to_num(answer.error or 0.0))
        self.min_gain = None
        return super().idle_calls


def new_standings(goal: Goal, space: Space, min_gain: Amount | None = None) -> Standings:
    if goal.objectives:
        return FrontStandings(goal, space, min_gain)
    if goal.residuals:
        return FitStandings(goal, space, min_gain)
    return NoisyStandings(goal, space, min_gain) if goal.noisy else Standings(goal, space, min_gain)


def standings_of(goal: Goal, space: Space, priors: Iterable[Any], calls: Iterable[Any]) -> Standings:
    """From logged results, with no search. Each has `values` and an `evaluation`."""
    standings = new_standings(goal, space)
    for prior in priors:
        if getattr(prior, "is_exact", True):
            standings.consider(prior.values, goal.judge(prior.evaluation), space.allows(prior.values))
    for call in calls:
        if space.allows(call.values):
            standings.record(call.values, goal.judge(call.evaluation))
    return standings


def best_of(goal: Goal, evaluations: Sequence[Evaluation]) -> int:
    """The place of the best among the answers of several searches."""
    standings = Standings(goal)
    for place, evaluation in enumerate(evaluations):
        standings.consider((place,), evaluation)
    return standings.best.values[0] if standings.best else 0
