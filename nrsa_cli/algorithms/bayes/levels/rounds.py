"""Decides the next call, as long as the search has a use for a cheaper level.

An opening phase searches the cheapest level. Then each `Round` takes a few more steps there, on results that
are corrected to the last level. It ends when the best of the `Promotable` points goes to the last level.

Each costly result changes the correction of all the cheap ones, so no search is kept between asks.
`restore_search` gives a new one the results as they are corrected now, and the present round's asks.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nrsa_cli.algorithms.bayes.goals.multi_objective import front_flags
from nrsa_cli.algorithms.bayes.levels.hierarchy import FEWEST_TO_JUDGE, LevelHierarchy, UncertaintyMode
from nrsa_cli.algorithms.bayes.levels.level_budget import LevelBudget
from nrsa_cli.algorithms.bayes.levels.level_history import LevelCall, LevelHistory, rank
from nrsa_cli.algorithms.bayes.nrsa_model import ModelSearch
from nrsa_cli.problems.pareto import hypervolume, reference_point
from nrsa_cli.problems.values import FAILED_SCORE, Score, Values
from nrsa_cli.surrogates.cube import Cube

_FAR_ENOUGH = 0.3  # of the greatest squared distance that any candidate has

# The share of the budget for each cheaper level's opening, by the number of levels in use.
_OPENING_SHARES = {2: 0.2, 3: 0.12, 4: 0.09}
_LONGEST_OPENING = 15  # calls, times D + 1
# What a round may spend on the cheapest level, as a share of one call at the next.
_STEPS, _STEPS_WITHOUT_A_GAIN, _STEPS_FOR_A_FRONT, _STEPS_WHILE_GAINING = 0.09, 0.15, 0.3, 0.6
_RESERVE = 0.3  # no round is lengthened once only this share of the budget is left
_LOCAL_STEPS = 3  # a round takes this many local steps before it may take a global one
_MIDDLE_CALLS = 2  # the calls of a middle level in one round
_ROUND_COST = 1.2  # roughly what a round costs, in calls of the last level
_TRUE_SHARE = 0.7  # roughly the last level's share of the budget
_EXPLORATION, _GREEDY_CALLS = 0.5, 2  # the exploration at the start, and how many final calls have none
_SAFETY, _LAST_SAFETY = 1.0, 1.5


class NextCall(NamedTuple):
    values: Values
    level: int
    note: str | None = None  # the note of the search that proposed the point


class Promotable:
    """The points that could be promoted, the best first.

    `calls` has each point's call at its highest level. `taken` has the last level's scores, which are
    estimates for pending calls.
    """

    def __init__(
        self, calls: Sequence[LevelCall], estimates: Mapping[LevelCall, Score], taken: Sequence[Score]
    ) -> None:
        self.ranked = sorted(calls, key=lambda call: rank(estimates[call]))
        self.have_a_gain = bool(calls) and all(rank(estimates[self.ranked[0]]) < rank(one) for one in taken)
        feasible = [call for call in calls if estimates[call].losses and not estimates[call].violation]
        if feasible:
            losses = np.array([estimates[call].losses for call in feasible])
            gains = dict(zip(feasible, _gains_in_hypervolume(losses, taken), strict=True))
            self.ranked.sort(key=lambda call: -gains.get(call, -1.0))
            self.have_a_gain = gains[self.ranked[0]] > 0

    def best_among(self, levels: range) -> LevelCall | None:
        return next((call for call in self.ranked if call.level in levels), None)

    def best_far_from(self, others: Sequence[LevelCall], cube: Cube) -> LevelCall:
        points, taken = (np.array([call.point for call in calls]) for calls in (self.ranked, others))
        room = cube.squared_distances(points, taken, np.ones(cube.dimension)).min(axis=1)
        return self.ranked[int(np.argmax(room >= _FAR_ENOUGH * room.max()))]


def _gains_in_hypervolume(losses: np.ndarray, taken: Sequence[Score]) -> list[float]:
    """Returns the hypervolume that each row of (candidates, objectives) adds to the last level's front."""
    present = np.reshape([one.losses for one in taken if rank(one)[0] == 0], (-1, losses.shape[1]))
    both = np.concatenate([losses, present])
    is_front = front_flags(both, np.ones(len(both), bool))
    reference = reference_point(both[is_front])
    before = hypervolume(present, reference)
    return [
        hypervolume(np.vstack([present, row]), reference) - before if leads else 0.0
        for row, leads in zip(losses, is_front, strict=False)
    ]


class Round:
    """The present round, as it stands at one ask. `may_promote` says which points the last level may get."""

    def __init__(
        self,
        history: LevelHistory,
        hierarchy: LevelHierarchy,
        level_budget: LevelBudget,
        seed: int,
        may_promote: Callable[[LevelCall], bool],
    ) -> None:
        self._history, self._hierarchy, self._level_budget = history, hierarchy, level_budget
        self._lowest, self._dimension = hierarchy.in_use[0], history.cube.dimension
        self._goal, self._true = history.layout.goal, history.at(history.last)
        self._calls = [call for call in history.calls if call.level in hierarchy.in_use]
        self._corrections = [correction for _, correction in hierarchy.corrections()]
        self.estimates = hierarchy.estimates(self._uncertainty_mode(seed))
        self._candidates = self._ranked_candidates(may_promote)

    def _uncertainty_mode(self, seed: int) -> UncertaintyMode:
        """The search explores less as the budget runs out, and its last calls seek only a feasible gain."""
        calls_left = int(self._level_budget.left / _ROUND_COST)
        share = max(calls_left - _GREEDY_CALLS, 0) / max(
            _TRUE_SHARE * self._level_budget.budget - _GREEDY_CALLS, 1
        )
        exploration = 0.0 if self._goal.objectives else _EXPLORATION * min(share, 1) ** 0.5
        rounds = sum(call.level > self._lowest for call in self._calls)
        return UncertaintyMode(exploration, _SAFETY if calls_left > 1 else _LAST_SAFETY, (seed, rounds))

    def _ranked_candidates(self, may_promote: Callable[[LevelCall], bool]) -> Promotable:
        highest: dict[Hashable, LevelCall] = {}
        expected: dict[Hashable, Score] = {}
        for call in sorted(self._calls, key=lambda call: call.level):
            highest[call.key] = call
            if call in self.estimates:
                expected[call.key] = self.estimates[call]
        calls = [
            call
            for call in highest.values()
            if call.level < self._history.last and self._is_promising(call) and may_promote(call)
        ]
        taken = [expected[call.key] for call in self._true if call.key in expected]
        return Promotable(calls, self.estimates, taken)

    def _is_promising(self, call: LevelCall) -> bool:
        return call in self.estimates and self.estimates[call] is not FAILED_SCORE

    def choice(
        self, new_search: Callable[[], ModelSearch], may_call: Callable[[LevelCall], bool]
    ) -> NextCall | None:
        """Returns the next call, or None if the cheaper levels have nothing to offer."""
        if paired := self._missing_cheap_call(may_call):
            return paired
        is_opening = self._is_opening(self._lowest)
        if not is_opening and self._needs_a_check():
            far = self._candidates.best_far_from(self._true, self._history.cube)
            return NextCall(far.values, self._history.last)
        if (is_opening or self._wants_a_step()) and (step := self._step(new_search(), is_opening)):
            return step
        return self._promotion()

    def _missing_cheap_call(self, may_call: Callable[[LevelCall], bool]) -> NextCall | None:
        """Returns a cheaper call at a good point that has only a true result. The correction needs both."""
        below = self._hierarchy.in_use[-2]
        called = {call.key for call in self._history.at(below)}
        best = sorted((call for call in self._true if not call.has_failed), key=lambda call: rank(call.score))
        lacking = (call for call in best[: self._dimension + 2] if call.key not in called and may_call(call))
        if self._level_budget.can_afford(below) and (call := next(lacking, None)):
            return NextCall(call.values, below)
        return None

    def _is_opening(self, level: int) -> bool:
        level_budget, own = self._level_budget, self._history.at(level)
        if len(own) > self._dimension + 4 and all(call.has_failed for call in own):
            return False
        share = _OPENING_SHARES[len(self._hierarchy.in_use)]
        has_room = level_budget.spent_on(level) + level_budget.price(level) <= share * level_budget.budget
        has_room &= level_budget.share_of_time < share
        return (
            has_room
            and level_budget.can_afford(level)
            and len(own) < _LONGEST_OPENING * (self._dimension + 1)
        )

    def _needs_a_check(self) -> bool:
        """Whether the next true call should go to a distant point.

        It does so until the levels are seen to agree. If they do not, the plain search can still use such
        points.
        """
        is_trusted = all(correction.is_trusted for correction in self._corrections)
        is_early = 0 < len(self._true) < FEWEST_TO_JUDGE and self._level_budget.left >= 2
        has_only_failed = bool(self._true) and all(call.has_failed for call in self._true)
        return (has_only_failed or (is_early and not is_trusted)) and bool(self._candidates.ranked)

    def _begun_at(self, level: int) -> int:
        """Returns the index of the first call after the latest ask at a higher level."""
        higher = (place for place, call in enumerate(self._calls) if call.level > level and call.is_asked)
        return max(higher, default=-1) + 1

    def _calls_of_round(self, level: int) -> int:
        return sum(call.level == level and call.is_asked for call in self._calls[self._begun_at(level) :])

    def _wants_a_step(self) -> bool:
        """Whether to call the cheapest level again.

        A round may spend there a share of the next level's price.
        """
        level_budget, count = self._level_budget, self._calls_of_round(self._lowest)
        if not level_budget.can_afford(self._lowest) or count >= 3 * self._dimension + 5:
            return False
        spent = count * level_budget.price(self._lowest) / level_budget.price(self._hierarchy.in_use[1])
        if level_budget.left < 2:  # the rest of the budget, beyond one true call, can buy nothing else
            return True
        if spent < (_STEPS_FOR_A_FRONT if self._goal.objectives else _STEPS) and count < self._dimension + 2:
            return True
        if not self._candidates.have_a_gain and spent < _STEPS_WITHOUT_A_GAIN:
            return True
        return (
            spent < _STEPS_WHILE_GAINING
            and level_budget.left > max(3, _RESERVE * level_budget.budget)
            and self._is_gaining()
        )

    def _is_gaining(self) -> bool:
        """Whether the latest cheap calls have gained more than a better correction could."""
        if not (self._candidates.ranked and self._corrections) or self._goal.objectives:
            return False
        recent = {call.key for call in self._history.at(self._lowest)[-self._dimension - 2 :]}
        earlier = [rank(score) for call, score in self.estimates.items() if call.key not in recent]
        violation, loss = min(earlier, default=rank(None))
        gain = loss - self.estimates[self._candidates.ranked[0]].loss
        is_trusted = all(correction.is_trusted for correction in self._corrections)
        return is_trusted and (violation > 0 or gain > self._corrections[-1].gain_uncertainty)

    def _step(self, search: ModelSearch, is_opening: bool) -> NextCall | None:
        restore_search(search, self._lowest, self._calls, self.smooth_scores(), self._begun_at(self._lowest))
        if (
            self._true
            and not is_opening
            and self._calls_of_round(self._lowest) % (_LOCAL_STEPS + 1) < _LOCAL_STEPS
        ):
            search.prefer_a_local_step()
        if (ticket := search.ask()) is None:
            return None
        return NextCall(self._history.cube.space.unpack(ticket.point), self._lowest, ticket.note)

    def smooth_scores(self) -> dict[LevelCall, Score]:
        """Returns each point's estimate from its lowest level, for the search on the cheapest.

        A true value among these would put a kink in its model. Where any level has failed, the highest level
        counts instead.
        """
        by_point: dict[Hashable, list[LevelCall]] = {}
        for call in self.estimates:
            by_point.setdefault(call.key, []).append(call)
        scores: dict[LevelCall, Score] = {}
        for calls in by_point.values():
            pick = max if any(call.has_failed for call in calls) else min
            level = pick(call.level for call in calls)
            scores |= {call: self.estimates[call] for call in calls if call.level == level}
        return scores

    def _promotion(self) -> NextCall | None:
        """Promotes a point to a middle level that has calls to spare in this round, or else to the last."""
        *cheaper, last = self._hierarchy.in_use
        if not (ranked := self._candidates.ranked):
            return None
        for level in cheaper[1:]:
            is_needed = ranked[0].level < level and self._calls_of_round(level) < _MIDDLE_CALLS
            is_wanted = self._is_opening(level) or (is_needed and self._level_budget.can_afford(level))
            if is_wanted and (call := self._candidates.best_among(range(level))):
                return NextCall(call.values, level)
        return NextCall((self._candidates.best_among(range(cheaper[-1], last)) or ranked[0]).values, last)


def restore_search(
    search: ModelSearch, level: int, calls: Sequence[LevelCall], scores: Mapping[LevelCall, Score], since: int
) -> None:
    """Gives a new search the calls so far. The present round began with `calls[since]`.

    The search sees a finished call only if it is in `scores`.
    """
    for call in calls[:since]:
        _offer(search, call, scores.get(call))
    if since:
        search.go_on_after([call.note for call in calls[:since] if call.note and call.level == level])
    for call in calls[since:]:
        score = scores.get(call)
        if not (call.note and call.level == level and score):
            _offer(search, call, score)
        else:
            search.tell(search.adopt(call.values, call.note), score)


def _offer(search: ModelSearch, call: LevelCall, score: Score | None) -> None:
    if score is not None:
        search.add(call.values, score, False)
    elif call.score is None and call.note:
        search.adopt(call.values, call.note)
    elif call.score is None:
        search.expect(call.values)
