"""The search of nrsa-model for a function with levels. It chooses the point and the level of each call."""

import json
from collections.abc import Callable, Container, Hashable

import numpy as np

from nrsa_cli.algorithms.bayes.acquisition import new_cube
from nrsa_cli.algorithms.bayes.levels.hierarchy import FEWEST_TO_JUDGE, LevelHierarchy
from nrsa_cli.algorithms.bayes.levels.level_budget import LevelBudget
from nrsa_cli.algorithms.bayes.levels.level_history import LevelCall, LevelHistory, rank
from nrsa_cli.algorithms.bayes.levels.rounds import NextCall, Round, restore_search
from nrsa_cli.algorithms.bayes.nrsa_model import SPREAD, ModelSearch
from nrsa_cli.algorithms.drivers.searcher import Searcher, SearchSpec, Ticket
from nrsa_cli.problems.values import LAST_LEVEL, Score, Values
from nrsa_cli.surrogates.cube import single_blas_thread

_CALLS_BEFORE_TURNS = 3  # times D + 1, at the last level; with fewer, the plain search has no good model
_MISSES = 2  # after this many asks in a row without a gain, the other search has a turn
_SETTLED = 0.03  # two points are close together within this share of each range
_FAR_SHARE, _FAR_SHARE_IF_FAITHFUL = 0.15, 0.05
_FAITHFUL = 0.2  # a level is faithful if its discrepancy varies by less than this share of the spread
_KEPT_TO_REFINE = 2  # the last calls of the budget are never far ones
_SETTLED_FIT = 0.01  # a smaller share of the sum of squares is no gain


def level_in(note: str) -> int:
    return json.loads(note)[0]


class LevelSearch(Searcher):
    """Rounds on the cheaper levels take turns with the plain search, which sees only the last level.

    Its lasting state is the history of calls. Each ask reviews which levels are of use, builds a new `Round`
    or a new plain search from that history, and takes its next call. `adopt` adds the call to the history,
    and `tell` gives it its score. A ticket's note holds its level, and the note of the search that has
    proposed the point.
    """

    def __init__(
        self, spec: SearchSpec, level_budget: LevelBudget, new_search: Callable[[SearchSpec], ModelSearch]
    ) -> None:
        self._spec, self._level_budget, self._new_search, self._space = (
            spec,
            level_budget,
            new_search,
            spec.axes.space,
        )
        self._history = LevelHistory(new_cube(spec, spec.axes), spec.goal, len(level_budget.asked))
        self.hierarchy = LevelHierarchy(self._history, level_budget)
        self._avoided: Container[Hashable] = ()
        self._hints: list[tuple[Values, Score]] = []

    def ask(self) -> Ticket | None:
        with single_blas_thread():
            self.hierarchy.review()
            choice = self._choice()
        if choice is None:
            return None
        level = LAST_LEVEL if choice.level == self._history.last else choice.level
        return self.adopt(choice.values, json.dumps([level, choice.note]))

    def _choice(self) -> NextCall | None:
        if self._needs_a_far_call():
            return self._plain_choice(is_far=True)
        if len(self.hierarchy.in_use) == 1:
            return self._plain_choice()
        present = Round(
            self._history, self.hierarchy, self._level_budget, self._spec.seed or 0, self._may_promote
        )
        if not self._is_plain_turn():
            return present.choice(self._search, self._may_call) or self._plain_choice()
        if not self._spec.goal.noisy:
            return self._plain_choice()
        # Under noise the true calls go to replicates, and corrected cheap ones replace an initial design.
        cheap = (call for call in present.smooth_scores() if call.level < self._history.last)
        return self._plain_choice(*((call.values, present.estimates[call]) for call in cheap))

    def _needs_a_far_call(self) -> bool:
        """Whether the last level should now make up for the initial design that it has skipped.

        Its calls lie where a cheap level has led them, which may be the wrong basin. So once its best two
        are close together, it looks elsewhere, whether that level is still in use or not.
        """
        goal, cube, true = self._spec.goal, self._history.cube, self._history.at(self._history.last)
        valued = sorted(
            (call for call in true if call.outputs is not None), key=lambda call: rank(call.score)
        )
        design_size = 2 * cube.dimension + 1
        if goal.objectives or goal.residuals or goal.noisy or len(valued) <= design_size:
            return False
        far_calls = sum(json.loads(call.note)[0] == SPREAD for call in true if call.note)
        has_settled = np.abs(cube.gaps(valued[0].point, valued[1].point)).max(initial=0) < _SETTLED
        is_wanted = far_calls < min(design_size, self._far_share() * self._level_budget.budget)
        return has_settled and is_wanted and self._level_budget.left >= _KEPT_TO_REFINE + 1

    def _far_share(self) -> float:
        """Returns the share of the budget for far calls, most of which a faithful cheap level saves."""
        variations = [correction.variation for _, correction in self.hierarchy.corrections()]
        return _FAR_SHARE_IF_FAITHFUL if max(variations, default=1.0) < _FAITHFUL else _FAR_SHARE

    def _may_promote(self, call: LevelCall) -> bool:
        return call.key not in self._avoided and self._may_call(call)

    def _may_call(self, call: LevelCall) -> bool:
        """Whether a point may be called at another level. An earlier result may now be ruled out."""
        candidates = self._spec.candidates
        is_listed = candidates is None or candidates.row_at(self._space, call.values) is not None
        return call.is_asked or (is_listed and self._space.allows(call.values))

    def _is_plain_turn(self) -> bool:
        """Whether the plain search asks next.

        It refines what the correction is too rough for, and makes the calls for a fit's standard errors.
        """
        goal, true = self._spec.goal, self._history.at(self._history.last)
        asked = [call for call in true if call.is_asked]
        if goal.noisy:
            return len(asked) > FEWEST_TO_JUDGE
        if goal.objectives or not asked:
            return False
        misses, has_plain_gained = _since_last_gain(true, _SETTLED_FIT if goal.residuals else 0.0)
        if goal.residuals:
            return any(call.note for call in asked) or (misses >= _MISSES and len(asked) > FEWEST_TO_JUDGE)
        if len(true) < _CALLS_BEFORE_TURNS * (self._history.cube.dimension + 1):
            return False
        return has_plain_gained if misses < _MISSES else not asked[-1].note

    def _search(self) -> ModelSearch:
        search = self._new_search(self._spec)
        search.avoid(self._avoided)
        return search

    def _plain_choice(self, *hints: tuple[Values, Score], is_far: bool = False) -> NextCall | None:
        search, last = self._search(), self._history.last
        for hint in (*self._hints, *hints):
            search.hint(*hint)
        calls = self._history.at(last)
        restore_search(search, last, calls, {call: call.score for call in calls if call.score}, 0)
        if is_far:
            search.prefer_a_far_point()
        if (ticket := search.ask()) is None:
            self.ended = search.ended
            return None
        return NextCall(self._space.unpack(ticket.point), last, ticket.note)

    def adopt(self, values: Values, note: str) -> Ticket:
        level, own_note = json.loads(note)
        call = self._history.add(values, level)
        call.note, call.is_asked = own_note, True
        return Ticket(self._space.point(values), call, note)

    def tell(self, ticket: Ticket, score: Score) -> None:
        self._history.finish(ticket.memo, score)

    def add(self, values: Values, score: Score, is_best: bool, level: int = LAST_LEVEL) -> bool:
        self._history.add_result(values, level, score)
        return True

    def avoid(self, keys: Container[Hashable]) -> None:
        self._avoided = keys

    def hint(self, values: Values, score: Score) -> None:
        self._hints.append((values, score))


def _since_last_gain(true: list[LevelCall], least_share: float) -> tuple[int, bool]:
    """Returns the number of asks since the last gain, and whether the plain search made that gain."""
    best, misses, is_plain = rank(None), 0, False
    for call in true:
        violation, loss = rank(call.score)
        if (violation, loss + least_share * abs(loss)) < best:
            best, misses, is_plain = (violation, loss), 0, call.note is not None
        else:
            misses += call.is_asked
    return misses, is_plain
