"""One search as its loop sees it: which point to pay for next, and when to stop."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from nrsa_cli.optimizers import outcome
from nrsa_cli.optimizers.driving.building import build_searcher
from nrsa_cli.optimizers.driving.searcher import Recipe, Searcher, Ticket, Values
from nrsa_cli.optimizers.driving.standings import Standings
from nrsa_cli.problems.goal import Goal, MisnamedOutputs, Score
from nrsa_cli.problems.values import Evaluation

_MOST_FREE_ANSWERS = 100_000  # in a row; a search that asks for nothing new by then has finished


class Rules(NamedTuple):
    """When a search stops."""

    budget: int
    target: float = math.nan  # a loss; none is at or below NaN
    patience: float = math.inf
    max_failures: float = math.inf


class Request(NamedTuple):
    """A point that must be paid for."""

    number: int  # from 0, in the order of asking
    point: Any  # as the objective receives it
    values: Values
    ticket: Ticket | None  # None for a starting point that the searcher has not asked for


class Recorded(NamedTuple):
    """What a log says that the next request was."""

    values: Values
    note: str


class Trial:
    """Stands between a searcher and the loop. It hands out the starting points, answers the searcher from
    what is known already, keeps the standings, and applies the rules."""

    def __init__(
        self,
        recipe: Recipe,
        goal: Goal,
        rules: Rules,
        starts: Sequence[Values] = (),
        build: Callable[[Values | None], Searcher] | None = None,
    ) -> None:
        self.recipe, self.rules, self.standings = recipe, rules, Standings(goal)
        self.searcher: Searcher | None = None  # built when it is first needed, from the best point by then
        self.stop: str | None = None
        self.asked = self.pending = 0
        self._space, self._build = recipe.axes.space, build
        self._starts = deque(self._snapped(start) for start in starts)
        self._first_start = self._starts[0] if starts else None
        self._known: dict[Any, Score] = {}  # points that are never paid for again
        self._awaited: dict[Any, list[Ticket]] = {}  # such points in flight, and who else asks for them
        self._met: set[Any] = set()  # the known points that the searcher has asked for
        self._unoffered: list[tuple[Values, Score]] = []
        self._must_rebuild = False
        self._free_repeats = recipe.algorithm.free_repeats

    def add(self, values: Values, evaluation: Evaluation) -> None:
        """Takes a result from elsewhere. It costs no budget, and its point is never asked for."""
        before = self.standings.best
        score = self.standings.consider(
            values, self.standings.goal.judge(evaluation), self._space.allows(values)
        )
        self._learn(values, score, self.standings.best is not before)
        self._apply_rules()

    def ask(self, recorded: Recorded | None = None) -> Request | None:
        """None if the search has stopped, or must wait for a value."""
        if self.stop is not None or self.asked >= self.rules.budget:
            return None
        if self._starts and (request := self._next_start()):
            return request
        searcher = self.searcher
        if searcher is None or (self._must_rebuild and not self.pending):
            searcher = self._new_searcher()
        for _ in range(_MOST_FREE_ANSWERS + len(self._known)):
            ticket = searcher.ask() if recorded is None else searcher.adopt(*recorded)
            if ticket is None:
                self.stop = searcher.ended
                return None
            point = ticket.point
            values = self._space.unpack(point)
            if not (self._known or self._awaited or self._free_repeats) or self._is_new(ticket, values):
                return self.request(point, values, ticket)
            if len(self._met) >= self.recipe.axes.grid_size:
                self.stop = outcome.EXHAUSTED
                return None
            recorded = None
        self.stop = outcome.FINISHED
        return None

    def tell(self, request: Request, evaluation: Evaluation) -> None:
        """Takes the result of a request, which the goal has judged."""
        self.pending -= 1
        score = self.standings.record(request.values, evaluation)
        if request.ticket is None:
            self._learn(request.values, score, self.standings.last_gain == self.standings.calls)
        elif self.searcher is not None:
            self.searcher.tell(request.ticket, score)
        if self._awaited:
            self._answer_waiting(request.values, score)
        self._apply_rules()

    def request(self, point: Any, values: Values, ticket: Ticket | None) -> Request:
        self.asked += 1
        self.pending += 1
        return Request(self.asked - 1, point, values, ticket)

    def _snapped(self, values: Values) -> Values:
        """The nearest point that the algorithm could ask for."""
        axes = self.recipe.axes
        pairs = zip(self._space.variables, values, strict=True)
        return tuple(variable.nearest(value, axes.d) for variable, value in pairs)

    def _next_start(self) -> Request | None:
        """A lone starting point is left to an algorithm that begins at one by itself."""
        if len(self._starts) == 1 and not (self.asked or self._known or self.recipe.algorithm.learns):
            self._starts.clear()
        while self._starts:
            values = self._starts.popleft()
            key = self._space.key(values)
            if key not in self._known and key not in self._awaited:
                self._awaited[key] = []
                return self.request(self._space.point(values), values, None)
        return None

    def _new_searcher(self) -> Searcher:
        if self.searcher is not None:
            self.searcher.close()
        best = self.standings.best
        start = self._first_start if best is None else best.values
        self.searcher = searcher = self._build(start) if self._build else build_searcher(self.recipe, start)
        self._unoffered.sort(key=lambda result: math.inf if math.isnan(result[1].merit) else result[1].merit)
        for values, score in self._unoffered:  # the best first, as a searcher may take only so many
            searcher.add(values, score, False)
        self._unoffered, self._must_rebuild = [], False
        return searcher

    def _learn(self, values: Values, score: Score, is_best: bool) -> None:
        key = self._space.key(values)
        if key not in self._known or is_best or math.isnan(self._known[key].merit):
            self._known[key] = score
        if self.searcher is not None:
            self._must_rebuild |= not self.searcher.add(values, score, is_best) and is_best
        elif self.recipe.algorithm.learns:
            self._unoffered.append((values, score))

    def _is_new(self, ticket: Ticket, values: Values) -> bool:
        """If not, the searcher gets its answer for nothing: now, or when the call in flight ends."""
        assert self.searcher is not None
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

    def _apply_rules(self) -> None:
        standings, rules, best = self.standings, self.rules, self.standings.best
        if best is not None and best.score.loss <= rules.target and best.feasible:
            self.stop = outcome.TARGET
        elif self.stop not in (None, outcome.GAVE_UP):
            return
        elif rules.max_failures <= standings.failures == standings.calls:
            self.stop = outcome.GAVE_UP
        elif standings.calls >= rules.budget:
            self.stop = outcome.BUDGET
        elif standings.calls - standings.last_gain >= rules.patience:
            self.stop = outcome.PATIENCE
        else:  # a call that was in flight may have given the first value
            self.stop = None

    def refuse_misnamed_outputs(self, evaluation: Evaluation) -> None:
        """Takes a call just paid for, as it came. No more are paid for if they would all fail like it."""
        standings = self.standings
        if standings.failures == standings.calls and (
            fault := standings.goal.misnaming(evaluation, standings.calls)
        ):
            raise MisnamedOutputs(fault)

    @property
    def only_relays(self) -> bool:
        """Whether points and values would pass unchanged between a compiled algorithm and the loop."""
        is_compiled = self.searcher is not None and self.searcher.state is not None
        return is_compiled and not (
            self._known or self._awaited or self._starts or self.standings.goal.limits
        )

    @property
    def is_exhausted(self) -> bool:
        """Whether every point of the grid has been asked for, or was known."""
        ended = self.searcher is not None and self.searcher.ended == outcome.EXHAUSTED
        return ended or len(self._met) >= self.recipe.axes.grid_size

    def finish(self) -> None:
        if self.stop in (None, outcome.BUDGET) and self.is_exhausted:
            self.stop = outcome.EXHAUSTED
        if self.searcher is not None:
            self.searcher.close()
