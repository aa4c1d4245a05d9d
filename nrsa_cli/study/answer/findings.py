"""Computes the answer from observations, for the loop, the summary, the files, the report and `Result`.

`Findings`, at the end, joins an estimator and a selector. The estimator says what is known of each point: its
raw value, or its estimated mean under noise. The selector, from selectors.py, picks the answer from that.
"""

import math
from collections.abc import Iterable
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from nrsa_cli.common.scalars import Amount
from nrsa_cli.common.summaries import checkpoints
from nrsa_cli.problems.goal import Goal, Scorer
from nrsa_cli.problems.known_results import Priors, relevant_rows
from nrsa_cli.problems.pareto import has_grown
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import LAST_LEVEL, OK, Evaluation, Observation, Score, Values
from nrsa_cli.study.answer.selectors import BestPoint, LastImprovement, new_selector

if TYPE_CHECKING:
    from nrsa_cli.study.answer.uncertainty import Uncertainty

_FEWEST_FOR_A_HISTORY = 5  # the fewest draws from which an intermediate estimate is shown
# the least growth of the hypervolume that counts, since every draw moves the estimates a little
_LEAST_NOISY_GROWTH = 0.01


class RawValues:
    """The estimator for a noise-free function, which takes each result at face value."""

    def __init__(self, goal: Goal, space: Space, min_gain: Amount | None) -> None:
        self.singles = new_selector(goal, space, min_gain)  # selects among the raw results

    def take(self, result: Observation, call: int, is_confirming: bool) -> None:
        self.singles.admit(result, call)

    def selection(self) -> BestPoint:
        """Returns the selector that holds the answer."""
        return self.singles

    def history(self, calls: int) -> list[tuple[int, Observation]]:
        """Returns the estimated answer at some checkpoints, as (call, answer).

        Only noisy estimators have any.
        """
        return []

    def progress(self, calls: int) -> list[tuple[int, float]]:
        """Returns (call, loss) for each call that changed the answer."""
        return self.singles.improvements

    def last_gain(self, calls: int) -> int:
        """Returns the number of the call that brought the last significant improvement."""
        return self.singles.last_gain


class Means(RawValues):
    """The estimator under noise.

    Its answer has the best estimated mean, and is never just the luckiest draw.
    """

    def __init__(self, goal: Goal, space: Space, min_gain: Amount | None) -> None:
        super().__init__(goal, space, None)
        self._goal, self._space, self._last_gain = goal, space, LastImprovement(min_gain)
        self.draws: list[Observation] = []
        self._called_by: list[int] = []  # the number of calls so far, at each draw
        self.confirming = 0  # the number of final draws that were made at the answer after it was chosen
        self._selection: BestPoint | None = None

    def take(self, result: Observation, call: int, is_confirming: bool) -> None:
        super().take(result, call, is_confirming)
        self.draws.append(result)
        self._called_by.append(call)
        self.confirming = self.confirming + 1 if is_confirming else 0
        self._selection = None

    def selection(self) -> BestPoint:
        if self._selection is None:
            self._selection = self._selected(self.draws, self.confirming)
        return self._selection

    def _selected(self, draws: list[Observation], confirming: int = 0) -> BestPoint:
        from nrsa_cli.study.answer.estimates import by_model, from_fresh_draws

        selector = new_selector(self._goal, self._space)
        if confirming >= 2:
            selector.admit(from_fresh_draws(self._goal, draws, confirming), 0)
        elif draws:
            selector.admit(by_model(self._goal, self._space, draws), 0)
        return selector

    def history(self, calls: int) -> list[tuple[int, Observation]]:
        counts = {int(np.searchsorted(self._called_by, call, "right")): call for call in checkpoints(calls)}
        selections = [
            (call, self._selected(self.draws[:count]))
            for count, call in counts.items()
            if _FEWEST_FOR_A_HISTORY <= count < len(self.draws)
        ]
        selections.append((max(calls, 1), self.selection()))
        return [(call, answer) for call, selection in selections if (answer := selection.best)]

    def progress(self, calls: int) -> list[tuple[int, float]]:
        return [(call, answer.score.loss) for call, answer in self.history(calls) if answer.feasible]

    def last_gain(self, calls: int) -> int:
        """Updates and returns the call of the last improvement that exceeded the estimate's standard error.

        This tracks the estimate over time, so call it after every result.
        """
        answer, gain = self.selection().answer, self._last_gain
        if answer is None or not answer.feasible:
            return self.singles.found_by
        gain.loss = max(gain.loss, answer.score.loss)  # an earlier estimate may have been too optimistic
        gain.renew(calls, answer.score.loss, np.nan_to_num(answer.error or 0.0))
        return gain.call or 0


class FrontOfMeans(Means):
    """The estimator for several noisy objectives. Its answer is the Pareto front of the estimated means."""

    def __init__(self, goal: Goal, space: Space, min_gain: Amount | None) -> None:
        super().__init__(goal, space, min_gain)
        self._least_share = max(min_gain.size if min_gain else 0.0, _LEAST_NOISY_GROWTH)
        self._estimated: list[Observation] = []  # the estimates at all called points, from all draws
        self._front_then: set[object] = set()  # the keys of the front's points at the last improvement
        self._gained_by = 0

    def _selected(self, draws: list[Observation], confirming: int = 0) -> BestPoint:
        from nrsa_cli.study.answer.estimates import at_each_point

        selector = new_selector(self._goal, self._space)
        estimated = at_each_point(self._goal, self._space, draws) if draws else []
        for point in estimated:
            selector.admit(point, 0)
        if draws is self.draws:
            self._estimated = estimated
        return selector

    def last_gain(self, calls: int) -> int:
        """Updates and returns the call at which the front last grew.

        The earlier front is valued by the present estimates, so that a lucky draw does not count as growth.
        """
        if not (front := self.selection().front):
            return self.singles.found_by
        then = [
            one for one in self._estimated if one.feasible and self._space.key(one.values) in self._front_then
        ]
        earlier, now = ([one.score.losses for one in points] for points in (then, front))
        if not then or has_grown(np.array(earlier), np.array(now), self._least_share):
            self._front_then, self._gained_by = {self._space.key(one.values) for one in front}, calls
        return self._gained_by


def new_estimator(goal: Goal, space: Space, min_gain: Amount | None) -> RawValues:
    if not goal.noisy:
        return RawValues(goal, space, min_gain)
    return FrontOfMeans(goal, space, min_gain) if goal.objectives else Means(goal, space, min_gain)


class Findings:
    """The answer so far, with the counts of calls and failures.

    A search starts with an empty one, passes known results to `consider`, and each new result to `record`. A
    reader of the log has `findings_of` do all that at once, and gets the same answer. It can be read at any
    time: a search goes on from `best`, the best raw result, and the user is given `answer`.
    """

    def __init__(self, goal: Goal, space: Space, min_gain: Amount | None = None) -> None:
        self.goal, self.space, self._scorer = goal, space, Scorer(goal)
        self.estimator = new_estimator(goal, space, min_gain)
        self.calls = self.failures = 0
        self.seconds = 0.0  # the time spent in the function
        self.first_failure: Evaluation | None = None

    def record(
        self, values: Values, evaluation: Evaluation, eligible: bool = True, is_confirming: bool = False
    ) -> Score:
        """Counts one called point and returns its score. The goal must have judged the evaluation already."""
        self.calls += 1
        self.seconds += evaluation.seconds
        if evaluation.status != OK:
            self.failures += 1
            self.first_failure = self.first_failure or evaluation
        return self.consider(values, evaluation, eligible, is_confirming)

    def record_values(self, called: Iterable[Observation]) -> None:
        """Does what `record` does for many results, where each is one noise-free number.

        This is quicker, because only an improvement or a failure needs to be scored.
        """
        sign, lowest = self.goal.sign, math.nan
        for one in called:
            if (loss := sign * one.evaluation.value) >= lowest:
                self.calls += 1
                self.seconds += one.evaluation.seconds
            else:
                lowest = lowest if math.isnan(loss) else loss
                self.record(one.values, one.evaluation)

    def consider(
        self, values: Values, evaluation: Evaluation, eligible: bool = True, is_confirming: bool = False
    ) -> Score:
        """Scores a result without counting a call. If it is eligible, it may become the answer."""
        score = self._scorer.score(evaluation)
        if eligible and evaluation.status == OK:
            self.estimator.take(Observation(values, evaluation, score=score), self.calls, is_confirming)
        return score

    @property
    def best(self) -> Observation | None:
        return self.estimator.singles.best

    @property
    def is_last_call_best(self) -> bool:
        return self.estimator.singles.found_by == self.calls

    @property
    def answer(self) -> Observation | None:
        return self.estimator.selection().answer

    @property
    def front(self) -> list[Observation] | None:
        """The Pareto front, or None unless there are several objectives."""
        return self.estimator.selection().front

    def uncertainty(self) -> Uncertainty | None:
        """Returns the standard errors and correlations, or None unless the goal is a fit."""
        return self.estimator.selection().uncertainty()

    @property
    def leaders(self) -> list[Observation]:
        """The best raw result, or with several objectives the Pareto front of the raw results."""
        return self.estimator.singles.front or ([self.best] if self.best else [])

    def progress(self) -> list[tuple[int, float]]:
        return self.estimator.progress(self.calls)

    def calls_since_gain(self) -> int:
        return self.calls - self.estimator.last_gain(self.calls)

    @property
    def every_call_failed(self) -> bool:
        return self.calls > 0 and self.failures == self.calls

    @property
    def in_brief(self) -> str:
        """A few words on the answer, for a progress bar."""
        if (answer := self.answer) is None or math.isnan(answer.error or 0.0):
            return ""
        return self.estimator.selection().in_brief(answer) if answer.feasible else "none feasible"


def findings_of(goal: Goal, space: Space, priors: Priors, called: Iterable[Observation] = ()) -> Findings:
    """Builds the findings from all results at once.

    A point outside the space counts, but cannot be the answer.
    """
    findings = Findings(goal, space)
    for prior in chain(relevant_rows(priors.known, goal), priors.others):
        if prior.is_exact and prior.level == LAST_LEVEL:
            findings.consider(prior.values, goal.judge(prior.evaluation), space.allows(prior.values))
    for one in called:
        findings.record(one.values, one.evaluation, space.allows(one.values), one.is_confirming)
    return findings
