"""One search as its loop sees it: which point to pay for next, and when to stop."""

import math
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from nrsa_cli.algorithms.bayes.levels.level_budget import LevelBudget
from nrsa_cli.algorithms.drivers import outcome
from nrsa_cli.algorithms.drivers.searcher import FixedValues, Searcher, SearchSpec, Ticket, build_searcher
from nrsa_cli.algorithms.registry import STEPS
from nrsa_cli.common.scalars import Amount
from nrsa_cli.experiment.plan import is_plain
from nrsa_cli.problems.goal import Goal, MisnamedOutputs
from nrsa_cli.problems.known_results import KnownResults, can_be_taken_in_bulk, relevant_rows
from nrsa_cli.problems.values import FAILED_SCORE, LAST_LEVEL, OK, Evaluation, Observation, Score, Values
from nrsa_cli.study.answer.findings import Findings
from nrsa_cli.study.search.known_points import KnownPoints
from nrsa_cli.study.search.replicates import AGAIN, FINAL, Replicates

# The stopping criteria of a search.


class StoppingCriteria(NamedTuple):
    budget: int
    target: float = math.nan  # as a loss; NaN means no target, since no loss is at or below it
    patience: float = math.inf
    max_failures: float = math.inf
    min_gain: Amount | None = None

    def reason(
        self, findings: Findings, earlier: str | None, is_spent: bool, may_estimate: bool
    ) -> str | None:
        """Returns why the search stops after a new result, given why it had stopped before.

        Without `may_estimate`, the criteria that would need a fit of the noisy means are skipped.
        """
        has_answer = may_estimate or not findings.goal.noisy
        if has_answer and self._has_reached_target(findings):
            return outcome.TARGET
        if earlier not in (None, outcome.GAVE_UP):  # a call that was in flight may have given the first value
            return earlier
        if findings.failures >= self.max_failures and findings.every_call_failed:
            return outcome.GAVE_UP
        if is_spent:
            return outcome.BUDGET
        if has_answer and self.patience < math.inf and findings.calls_since_gain() >= self.patience:
            return outcome.PATIENCE
        return None

    def _has_reached_target(self, findings: Findings) -> bool:
        """Whether the answer has reached the target. A noisy estimate must pass it by two standard errors."""
        if math.isnan(self.target) or (answer := findings.answer) is None:
            return False
        return answer.feasible and answer.score.loss + 2 * (answer.error or 0.0) <= self.target


GIVEN = "given"  # the note of a point that is called though no searcher has asked for it
OWN_NOTES = (GIVEN, AGAIN, FINAL)
_MOST_FREE_ANSWERS = 100_000  # in a row; a search that asks for nothing new by then has finished
# A searcher gets help after this many points in a row break a rule; a model-based one after a tenth as many.
_REFUSALS_BEFORE_HELP = 100


class Request(NamedTuple):
    """A point that must be paid for."""

    number: int  # from 0, in the order of asking
    point: Any  # as the function receives it
    values: Values
    ticket: Ticket | None  # None for a point that the searcher has not asked for
    own_note: str | None = None
    asked_as: Values | None = None  # the point as it was asked for, if it has been moved since
    level: int = LAST_LEVEL

    @property
    def note(self) -> str | None:
        """What a replay needs besides the point, to repeat this request."""
        return self.ticket.note if self.ticket else self.own_note

    @property
    def is_confirming(self) -> bool:
        return self.own_note == FINAL


class Recorded(NamedTuple):
    """The next request as the log recorded it."""

    values: Values
    note: str


def _next_ticket(searcher: Searcher, recorded: Recorded | None, fixed: FixedValues | None) -> Ticket | None:
    if recorded is not None:
        return searcher.adopt(*recorded)
    return searcher.ask_with_fixed(fixed) if fixed else searcher.ask()


class Trial:
    """Stands between a searcher and the loop.

    It hands out the starting points, answers repeated points from a cache, enforces the variables' rules,
    keeps the findings, and applies the stopping criteria.
    """

    level_budget: LevelBudget | None = None  # only where calls are made at several levels

    def __init__(
        self,
        spec: SearchSpec,
        goal: Goal,
        rules: StoppingCriteria,
        starts: Sequence[Values] = (),
        build: Callable[[Values | None], Searcher] | None = None,
    ) -> None:
        self.spec, self.rules, self._space, self._build = spec, rules, spec.axes.space, build
        self.findings = Findings(goal, self._space, rules.min_gain)
        self.searcher: Searcher | None = None  # built when it is first needed, from the best point by then
        self.stop: str | None = None
        self.asked = self.pending = 0
        self._starts = deque(filter(None, map(self._snapped, starts)))
        self._first_start = self._starts[0] if self._starts else None
        self._known: dict[Hashable, Score] = {}  # points that are never paid for again
        # Such points while they are in flight, with the other tickets that wait for them.
        self._awaited: dict[Hashable, list[Ticket]] = {}
        self._met: set[Hashable] = set()  # the known points that the searcher has asked for
        self._unoffered: list[tuple[Values, Score]] = []
        self._hints: tuple[tuple[Values, Score], ...] = ()
        self.replicates = Replicates(spec, self.findings, rules.budget)
        self._must_rebuild = False
        self._free_repeats = bool(spec.algorithm.free_repeats or self._space.is_restricted or spec.candidates)

    def add(self, values: Values, evaluation: Evaluation) -> None:
        """Takes a result from elsewhere. It costs no budget, and its point is never asked for."""
        before, judged = self.findings.best, self.findings.goal.judge(evaluation)
        score = self.findings.consider(values, judged, self._space.allows(values))
        self._learn(values, score, self.findings.best is not before)
        self._apply_stopping_criteria(follows_estimate=False)

    def add_known(self, known: KnownResults) -> None:
        """Adds each known result as `add` does. This must come before any other result."""
        if can_be_taken_in_bulk(known, self.findings.goal):
            self._known = KnownPoints(known, self.findings)
        for result in relevant_rows(known, self.findings.goal):
            self.add(result.values, result.evaluation)

    def add_hints(self, results: Sequence[Observation]) -> None:
        """Takes results that had other values of variables which are now fixed or gone.

        They inform a model, and are never the answer. The search begins at the best of them.
        """
        judge, consider = self.findings.goal.judge, self.findings.consider
        scored = [(one.values, consider(one.values, judge(one.evaluation), False)) for one in results]
        valued = [hint for hint in scored if not math.isnan(hint[1].loss)]
        self._hints = tuple(sorted(valued, key=lambda hint: (hint[1].violation, hint[1].loss)))
        inside = (self._snapped(values) for values, _ in self._hints if self._space.allows(values))
        if start := next(filter(None, inside), None):
            self._starts.append(start)
            self._first_start = self._first_start or start

    def add_cheap(self, results: Sequence[Observation]) -> None:
        """Takes results of the cheaper levels. Only a LevelTrial uses them."""

    @property
    def dropped_levels(self) -> dict[int, str]:
        """The levels that the search no longer pays for, each with the reason."""
        return {}

    @property
    def can_afford(self) -> bool:
        """Whether the budget allows another point."""
        return self.asked < self.rules.budget

    @property
    def spent(self) -> int:
        """How much of the budget is spent."""
        return self.findings.calls

    def _has_spent_budget(self) -> bool:
        return self.findings.calls >= self.rules.budget

    def ask(self, recorded: Recorded | None = None, fixed: FixedValues | None = None) -> Request | None:
        """Returns the next request, or None if the search has stopped or must wait for a value."""
        if self.stop is not None or not self.can_afford:
            return None
        if recorded is not None and recorded.note in OWN_NOTES:
            return self.unasked(*recorded)
        if self._starts and recorded is None and (request := self._next_start(fixed or {})):
            return request
        replicates = self.replicates
        if replicates.kept and self.asked + replicates.left >= self.rules.budget:
            return self._replicate() if replicates.has_a_point else self._from_searcher(recorded)
        request = self._from_searcher(recorded, fixed)
        if self.stop is not None and replicates.left > 0 and replicates.has_a_point:
            self.stop = None
            return self._replicate()
        return request

    def _from_searcher(self, recorded: Recorded | None, fixed: FixedValues | None = None) -> Request | None:
        searcher, space, refusals = self.searcher, self._space, 0
        if searcher is None or (self._must_rebuild and not self.pending):
            searcher = self._new_searcher()
        for _ in range(_MOST_FREE_ANSWERS + len(self._known)):
            if (ticket := _next_ticket(searcher, recorded, fixed)) is None:
                self.stop = searcher.ended
                return None
            point, values = ticket.point, space.unpack(ticket.point)
            is_given, recorded = bool(recorded or fixed), None
            if space.is_restricted:
                point = space.point(values := space.settled(values))
            if not self.asked and self._first_start and space.is_same(values, self._first_start):
                point = space.point(values := self._first_start)  # the searcher's own scale has rounded it
            if space.rules and space.broken_rule(values, as_rounded=is_given):
                searcher.tell(ticket, FAILED_SCORE)
                refusals += 1
                if request := self._help_after(refusals, values):
                    return request
            elif not (self._known or self._awaited or self._free_repeats) or self._is_new(ticket, values):
                self.replicates.asked = self.replicates.told = 0
                return self.request(point, values, ticket)
            if len(self._met) >= self.spec.point_count:
                self.stop = outcome.EXHAUSTED
                return None
        self.stop = outcome.FINISHED
        return None

    def tell(self, request: Request, evaluation: Evaluation) -> None:
        """Takes the result of a request, which the goal has judged."""
        self.pending -= 1
        score = self.findings.record(request.values, evaluation, is_confirming=request.is_confirming)
        if request.own_note is not None and evaluation.status == OK:
            self.replicates.told += request.own_note in (AGAIN, FINAL)
        if request.ticket is not None and self.searcher is not None:
            self.searcher.tell(request.ticket, score)
        elif request.own_note in (None, GIVEN):
            self._learn(request.values, score, self.findings.is_last_call_best)
        if self._awaited:
            self._answer_waiting(request.asked_as or request.values, score)
        self._apply_stopping_criteria()

    def request(self, point: Any, values: Values, ticket: Ticket | None, note: str | None = None) -> Request:
        self.asked += 1
        self.pending += 1
        return Request(self.asked - 1, point, values, ticket, note)

    def moved(self, request: Request, values: Values) -> Request:
        """Returns the request moved to a logged point that differs from it only by rounding."""
        return request._replace(point=self._space.point(values), values=values, asked_as=request.values)

    def unasked(self, values: Values, note: str | None) -> Request:
        if note in (AGAIN, FINAL):
            self.replicates.asked += 1
        else:
            self._awaited.setdefault(self._space.key(values), [])
        return self.request(self._space.point(values), values, None, note)

    def _is_taken(self, values: Values) -> bool:
        key = self._space.key(values)
        return key in self._known or key in self._awaited

    def _snapped(self, values: Values) -> Values | None:
        """Returns the nearest point that the algorithm could ask for, or None if none keeps the rules."""
        if self.spec.candidates:
            return self.spec.candidates.row_at(self._space, self._space.typed(values))
        pairs = zip(self._space.variables, values, strict=True)
        snapped = self._space.settled(
            [variable.nearest(value, self.spec.axes.d) for variable, value in pairs]
        )
        return self._mended(snapped) if self._space.broken_rule(snapped) else snapped

    def _mended(self, values: Values) -> Values | None:
        from nrsa_cli.surrogates.constrained_sampling import nearest_within_rules

        return nearest_within_rules(self.spec.axes, values, [self.spec.seed or 0, self.asked])

    def _help_after(self, refusals: int, values: Values) -> Request | None:
        """Returns a point that keeps the rules, for a searcher that keeps missing a thin feasible region."""
        patience = _REFUSALS_BEFORE_HELP // (10 if self.spec.algorithm.learns else 1)
        is_due = refusals % patience == 0 and (refusals // patience).bit_count() == 1
        mended = self._mended(values) if is_due else None
        return None if mended is None or self._is_taken(mended) else self.unasked(mended, None)

    def _next_start(self, fixed: FixedValues) -> Request | None:
        """Returns the next starting point. A lone one is left to an algorithm that begins there by itself."""
        is_fresh = not (self.asked or self._known or self.spec.algorithm.learns or self.spec.candidates)
        if len(self._starts) == 1 and is_fresh:
            self._starts.clear()
        while self._starts and self._space.agrees(self._starts[0], fixed):
            if not self._is_taken(values := self._starts.popleft()):
                return self.unasked(values, None)
        return None

    def _replicate(self) -> Request | None:
        if self.pending and self.replicates.needs_all_values:
            return None
        return self.unasked(*self.replicates.next_point())

    def _new_searcher(self) -> Searcher:
        if self.searcher is not None:
            self.searcher.close()
        best = self.findings.best
        start = self._first_start if best is None else best.values
        built = self._build(start) if self._build else build_searcher(self.spec, start)
        self.searcher = searcher = held_to_candidates(built, self.spec)
        self._unoffered.sort(key=lambda result: math.inf if math.isnan(result[1].merit) else result[1].merit)
        for values, score in self._unoffered:  # the best first, as a searcher may take only so many
            searcher.add(values, score, False)
        if isinstance(self._known, KnownPoints):
            searcher.avoid(self._known)
        for values, score in self._hints:
            searcher.hint(values, score)
        self._unoffered, self._must_rebuild = [], False
        return searcher

    def _learn(self, values: Values, score: Score, is_best: bool) -> None:
        key = self._space.key(values)
        if key not in self._known or is_best or math.isnan(self._known[key].merit):
            self._known[key] = score
        if self.searcher is not None:
            is_taken_in = self.searcher.add(values, score, is_best)
            if is_best and not is_taken_in:
                self._must_rebuild = True
        elif self.spec.algorithm.learns:
            self._unoffered.append((values, score))

    def _is_new(self, ticket: Ticket, values: Values) -> bool:
        """Whether the point needs a call. If not, the searcher is told the cached or awaited result."""
        assert self.searcher is not None
        if self.findings.goal.noisy and self.spec.algorithm.models_noise:
            return True
        key = self._space.key(values)
        if key in self._known:
            self.searcher.tell(ticket, self._known[key])
        elif key in self._awaited:
            self._awaited[key].append(ticket)
        else:
            if self._free_repeats:
                self._awaited[key] = []
                self._met.add(key)
            return True
        self._met.add(key)
        return False

    def _answer_waiting(self, values: Values, score: Score) -> None:
        key = self._space.key(values)
        if key in self._awaited:
            self._known.setdefault(key, score)
            for ticket in self._awaited.pop(key):
                assert self.searcher is not None
                self.searcher.tell(ticket, score)

    def _apply_stopping_criteria(self, follows_estimate: bool = True) -> None:
        self.stop = self.rules.reason(self.findings, self.stop, self._has_spent_budget(), follows_estimate)

    def refuse_misnamed_outputs(self, evaluation: Evaluation) -> None:
        """Raises if a call just paid for shows that all calls would fail on a misnamed output."""
        findings = self.findings
        if findings.every_call_failed and (fault := findings.goal.misnaming(evaluation, findings.calls)):
            raise MisnamedOutputs(fault)

    @property
    def trace(self) -> str | None:
        """The trace as JSON, which only a TracedTrial has (traced_trial.py)."""
        return None

    @cached_property
    def _is_plain(self) -> bool:
        return is_plain(self.findings.goal, self._space) and not self.spec.candidates

    @property
    def only_relays(self) -> bool:
        """Whether points and values would pass unchanged between a compiled algorithm and the loop."""
        is_compiled = self.searcher is not None and self.searcher.state is not None
        return is_compiled and self._is_plain and not (self._known or self._awaited or self._starts)

    @property
    def can_skip_ahead(self) -> bool:
        """Whether a log can be replayed in bulk.

        The trial must be fresh, only relay for a compiled algorithm, and have no target or patience.
        """
        is_fresh = self.searcher is None and not (
            self._known or self._starts or self._free_repeats or self._build
        )
        has_only_budget = math.isnan(self.rules.target) and self.rules.patience == math.inf
        return is_fresh and has_only_budget and self._is_plain and self.spec.algorithm.form == STEPS

    def skip_ahead(self, searcher: Searcher, told: list[Observation]) -> None:
        """Goes on from a searcher that has asked for these points, and has been told their values."""
        self.searcher, self.asked = searcher, len(told)
        self.findings.record_values(told)

    @property
    def is_exhausted(self) -> bool:
        """Whether every point of the grid has been asked for, or was known."""
        ended = self.searcher is not None and self.searcher.ended == outcome.EXHAUSTED
        return ended or len(self._met) >= self.spec.point_count

    def finish(self) -> None:
        if self.stop in (None, outcome.BUDGET) and self.is_exhausted:
            self.stop = outcome.EXHAUSTED
        if self.searcher is not None:
            self.searcher.close()


def held_to_candidates(searcher: Searcher, spec: SearchSpec) -> Searcher:
    if spec.candidates is None or spec.algorithm.scores_points:
        return searcher
    from nrsa_cli.study.search.nearest_candidate import NearestCandidate

    return NearestCandidate(searcher, spec)
