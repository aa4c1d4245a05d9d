"""A trial whose calls are made at several levels, and whose budget is counted in calls of the last."""

from collections.abc import Sequence
from typing import Any

from nrsa_cli.algorithms.bayes.levels.level_budget import LevelBudget
from nrsa_cli.algorithms.bayes.levels.level_search import LevelSearch, level_in
from nrsa_cli.algorithms.bayes.nrsa_model import new_searcher
from nrsa_cli.algorithms.drivers import outcome
from nrsa_cli.algorithms.drivers.searcher import FixedValues, Searcher, SearchSpec, Ticket
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.values import LAST_LEVEL, Evaluation, Observation, Values
from nrsa_cli.study.search.trial import OWN_NOTES, Recorded, Request, StoppingCriteria, Trial


class LevelTrial(Trial):
    """Only the last level's results reach the findings, and so decide the answer and its feasibility."""

    level_budget: LevelBudget

    def __init__(
        self,
        spec: SearchSpec,
        goal: Goal,
        rules: StoppingCriteria,
        starts: Sequence[Values],
        costs: Sequence[float | None],
    ) -> None:
        self.level_budget = LevelBudget(costs, rules.budget)
        self._search = LevelSearch(spec, self.level_budget, new_searcher)
        super().__init__(spec, goal, rules, starts, self._built)

    def _built(self, _start: Values | None) -> Searcher:
        return self._search

    @property
    def dropped_levels(self) -> dict[int, str]:
        return self._search.hierarchy.dropped

    def add_cheap(self, results: Sequence[Observation]) -> None:
        for one in results:
            if one.is_exact:
                score = self.findings.consider(one.values, self.findings.goal.judge(one.evaluation), False)
                self._search.add(one.values, score, False, one.level)

    @property
    def can_afford(self) -> bool:
        return self.level_budget.can_afford(LAST_LEVEL)

    @property
    def spent(self) -> int:
        return self.level_budget.whole_calls

    def _has_spent_budget(self) -> bool:
        """Whether the budget is spent.

        That waits for the calls in flight, which may change a measured price.
        """
        return not (self.can_afford or self.pending)

    def ask(self, recorded: Recorded | None = None, fixed: FixedValues | None = None) -> Request | None:
        is_cheap = recorded and recorded.note not in OWN_NOTES and level_in(recorded.note) != LAST_LEVEL
        # A logged cheap call may not fit a budget that has been lowered since.
        if recorded and is_cheap and not self.level_budget.can_afford(level_in(recorded.note)):
            if self.level_budget.asked[LAST_LEVEL]:
                self.stop = self.stop or outcome.BUDGET
            recorded = None  # the rest of the budget must go to the last level
        return super().ask(recorded, fixed)

    def request(self, point: Any, values: Values, ticket: Ticket | None, note: str | None = None) -> Request:
        level = level_in(ticket.note) if ticket and ticket.note else LAST_LEVEL
        self.level_budget.charge(level)
        return super().request(point, values, ticket, note)._replace(level=level)

    def _is_new(self, ticket: Ticket, values: Values) -> bool:
        """Always true, since the search knows each level's points and asks for none twice."""
        return True

    def tell(self, request: Request, evaluation: Evaluation) -> None:
        self.level_budget.note_result(request.level, evaluation)
        if request.level == LAST_LEVEL:
            super().tell(request, evaluation)
            return
        assert request.ticket is not None
        self.pending -= 1
        self.findings.seconds += evaluation.seconds
        self._search.tell(request.ticket, self.findings.consider(request.values, evaluation, False))
        if self.stop is None and self._has_spent_budget():
            self.stop = outcome.BUDGET
