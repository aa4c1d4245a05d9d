"""The search of nrsa-model for one objective, on which those for other goals build.

After a space-filling initial design, two kinds of step alternate in proportion to their recent success. A
wide step (wide.py) searches globally by expected improvement, and a local step (local.py) refines the best
point within a trust region.
"""

import json
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.algorithms.bayes.acquisition import (
    Acquisition,
    Hyperparameters,
    best_with_fixed,
    expected_improvement,
    global_step,
    new_cube,
)
from nrsa_cli.algorithms.bayes.local_step import LocalStep
from nrsa_cli.algorithms.bayes.training_data import TrainingData
from nrsa_cli.algorithms.bayes.trust_region import TrustRegion
from nrsa_cli.algorithms.drivers.outcome import EXHAUSTED
from nrsa_cli.algorithms.drivers.searcher import FixedValues, Searcher, SearchSpec, Ticket
from nrsa_cli.problems.goal import Score
from nrsa_cli.problems.values import Values
from nrsa_cli.surrogates.candidate_pool import CandidatePool, nearness_to
from nrsa_cli.surrogates.cube import Array, small_matrices
from nrsa_cli.surrogates.gaussian import initial_hyperparameters

SPREAD, WIDE, LOCAL, PROBE = "spread", "wide", "local", "probe"
_LARGEST_DESIGN = 60
_SPREAD_PARENTS = 100
_FORGETTING = 0.2  # the weight of the latest step in the moving average of success
_MOST_ADDED = 5000  # the most earlier results that the models see; the best are added first
_MOST_LOCAL_AXES = 100  # the time for a local step grows with the cube of the number of axes


class Proposal(NamedTuple):
    point: Array
    kind: str
    length: Any = 0.0  # a local step's length as a share of the radius; a fit adds its predicted loss


class _Memo(NamedTuple):
    number: int
    kind: str
    length: Any
    centre: int | None


class ModelSearch(Searcher):
    """The search. Each ticket's note holds all that its ask computed and that later asks need.

    So a replay adopts the logged points and fits no model, which makes it quick and the same on any machine.
    """

    _settings: Any  # the hyperparameters of the Gaussian processes, as a tuple of arrays
    _avoided: Container[Any] = ()
    _may_repeat = False  # whether a point may be called more than once
    _recipe: SearchSpec | None = None
    _stock: CandidatePool | None = None

    def __init__(self, recipe: SearchSpec) -> None:
        self._space, self._seed = recipe.axes.space, recipe.seed or 0
        self._recipe, self._grid_size = recipe, recipe.point_count
        self._cube = cube = new_cube(recipe, recipe.axes)
        self._stock = CandidatePool(recipe.candidates, cube) if recipe.candidates else None
        self._memory = TrainingData(cube, recipe.limit_count)
        self._memory.is_equality = np.array([limit.centre is not None for limit in recipe.goal.checks], bool)
        self._region = TrustRegion(self._memory)
        self._settings = Hyperparameters(
            initial_hyperparameters(cube.dimension), initial_hyperparameters(cube.dimension)
        )
        self._design = cube.design(self._design_size(), self._seed)
        self._seen: set[Any] = set()
        self._asked = self._added = 0
        self._scanned = 0  # all grid points before this index have been seen
        self._success = {WIDE: 0.3, LOCAL: 0.3}  # each kind's recent rate of new best points
        self._local_credit = 0.0  # a local step is due when this reaches 1

    def _design_size(self) -> int:
        return min(2 * self._cube.dimension + 1, _LARGEST_DESIGN)

    def ask(self) -> Ticket | None:
        if self.ended:
            return None
        if self._stock is not None:
            return self.ask_holding({})
        earlier, rng = self._settings, np.random.default_rng([self._seed, self._asked])
        with small_matrices():
            proposal = next(filter(self._may_be_called, self._proposals(rng)), None)
        if proposal is None:
            self.ended = EXHAUSTED
            return None
        return self._ticket(self._cube.decode(proposal.point), proposal.kind, proposal.length, earlier)

    def ask_holding(self, held: FixedValues) -> Ticket | None:
        earlier, rng = self._settings, np.random.default_rng([self._seed, self._asked])
        with small_matrices():
            kind, acquisition = self._kind_and_acquisition(rng)
            may_repeat = self._may_repeat and kind != SPREAD
            values = self._best_allowed(acquisition, held, may_repeat, rng)
            if values is None and self._may_repeat and not may_repeat:
                values = self._best_allowed(acquisition, held, True, rng)
        if values is None:
            self.ended = self.ended if held else EXHAUSTED
            return None
        return self._ticket(values, kind, 0.0, earlier)

    def _kind_and_acquisition(self, rng: np.random.Generator) -> tuple[str, Acquisition]:
        """Returns the acquisition function.

        Until there is a model, that is nearness to the next design point.
        """
        cube, valued = self._cube, len(self._memory.valued)
        is_designed = max(self._asked, valued) < len(self._design)
        if not is_designed and valued >= 2 and self._region.centre is not None and cube.dimension:
            with suppress(np.linalg.LinAlgError):
                return WIDE, self._acquisition(rng)
        far = [*self._far_from_all(rng), np.zeros(cube.dimension)][0]
        aim = self._design[self._asked] if is_designed else far
        parents = np.tile(aim, (_SPREAD_PARENTS, 1))
        return SPREAD, Acquisition(nearness_to(cube, aim), parents, initial_hyperparameters(cube.dimension))

    def _best_allowed(
        self, acquisition: Acquisition, held: FixedValues, may_repeat: bool, rng: np.random.Generator
    ) -> Values | None:
        assert self._recipe is not None
        if self._stock is not None:
            places = self._stock.places(held, may_repeat)
            if held and len(places):
                acquisition.settle_for(self._stock.sample(places))
            ranked = self._stock.best_first(places, acquisition.scores)
        else:
            ranked = best_with_fixed(self._recipe, self._cube, held, acquisition, rng)
        return next((values for values in ranked if may_repeat or self._is_unseen(values)), None)

    def _ticket(self, values: Values, kind: str, length: Any, earlier_settings: Any) -> Ticket:
        is_same = self._settings is earlier_settings
        settings = None if is_same else [part.tolist() for part in self._settings]
        return self.adopt(values, json.dumps([kind, length, settings]))

    def adopt(self, values: Values, note: str) -> Ticket:
        kind, length, settings = json.loads(note)
        self._take_settings(settings)
        if kind != SPREAD:
            self._local_credit = self._local_credit % 1 + self._local_share()
        memo = _Memo(self._asked, kind, length, self._region.centre)
        self._memory.pending[memo.number] = self._cube.encode(values)
        self._asked += 1
        self._see(values)
        return Ticket(self._space.point(values), memo, note)

    def go_on_after(self, notes: Sequence[str]) -> None:
        """Takes over from a search that made the asks with these notes, and whose results have been added.

        It keeps that one's hyperparameters, but begins a new trust region.
        """
        self._asked = max(self._asked, len(notes))
        fitted = (settings for _, _, settings in map(json.loads, reversed(notes)) if settings is not None)
        self._take_settings(next(fitted, None))

    def prefer_a_local_step(self) -> None:
        self._local_credit = 1.0

    def _take_settings(self, settings: list[Any] | None) -> None:
        if settings is not None:
            parts = [np.array(part) for part in settings]
            self._settings = (
                Hyperparameters(*parts) if isinstance(self._settings, Hyperparameters) else tuple(parts)
            )

    def expect(self, values: Values) -> Ticket:
        """Registers a call that another process is making at this point, as pending."""
        return self.adopt(values, json.dumps([SPREAD, 0.0, None]))

    def withdraw(self, ticket: Ticket) -> None:
        """Forgets a pending call that will not be made."""
        del self._memory.pending[ticket.memo.number]

    def move(self, ticket: Ticket, values: Values) -> None:
        """Moves a pending call to the point at which it is really made."""
        self._memory.pending[ticket.memo.number] = self._cube.encode(values)
        self._see(values)

    def tell(self, ticket: Ticket, score: Score) -> None:
        memo, memory = ticket.memo, self._memory
        if memo.kind in (LOCAL, PROBE) and self._region.centre is None:
            memo = memo._replace(kind=WIDE)  # a replayed local step, whose centre now counts as a failed call
        self._learn(memory.add(memory.pending.pop(memo.number), score), memo)

    def _learn(self, row: int, memo: _Memo) -> None:
        memory, is_local = self._memory, memo.kind in (LOCAL, PROBE)
        if memo.kind != SPREAD:
            kind = LOCAL if is_local else WIDE
            self._success[kind] += _FORGETTING * ((memory.best == row) - self._success[kind])
        if is_local and memo.centre == self._region.centre:
            self._region.after_step(row, None if memo.kind == PROBE else memo.length)
        else:
            self._region.consider(row)

    def add(self, values: Values, score: Score, is_best: bool) -> bool:
        self._see(values)
        if is_best or self._added < _MOST_ADDED:
            point = self._cube.encode(values)
            if np.isfinite(point).all():
                self._added += 1
                self._region.consider(self._memory.add(point, score, self._space.allows(values)))
        return True

    def avoid(self, keys: Container[Any]) -> None:
        self._avoided = keys

    def hint(self, values: Values, score: Score) -> None:
        point = self._cube.encode(values)
        if self._added < _MOST_ADDED and np.isfinite(point).all():
            self._added += 1
            self._memory.add(point, score, is_inside=False)

    def _local_share(self) -> float:
        least, most = 0.25, 0.5 if self._memory.count < 3 * self._cube.dimension else 0.8
        local, wide = self._success[LOCAL] + 0.02, self._success[WIDE] + 0.02
        return min(max(local / (local + wide), least), most)

    def _proposals(self, rng: np.random.Generator) -> Iterator[Proposal]:
        """Yields proposals in order of preference.

        Each kind is computed only if all earlier ones were refused.
        """
        if max(self._asked, len(self._memory.valued)) < len(self._design):
            yield Proposal(self._design[self._asked], SPREAD)
        elif self._region.centre is not None and self._cube.dimension:
            with suppress(np.linalg.LinAlgError):
                yield from self._guided(rng)
        yield from (Proposal(point, SPREAD) for point in self._far_from_all(rng))
        if (point := self._first_unseen()) is not None:
            yield Proposal(point, SPREAD)

    def _guided(self, rng: np.random.Generator) -> Iterator[Proposal]:
        if self._local_credit >= 1 and self._can_refine():
            with suppress(np.linalg.LinAlgError):
                yield from self._local_proposals(rng)
        candidates, self._settings = global_step(self._memory, self._settings, rng)
        yield from (Proposal(point, WIDE) for point in candidates)

    def _acquisition(self, rng: np.random.Generator) -> Acquisition:
        acquisition, self._settings = expected_improvement(self._memory, self._settings, rng)
        return acquisition

    def _can_refine(self) -> bool:
        cube, memory = self._cube, self._memory
        has_axes = (cube.ordered & cube.active(memory.points[self._region.centre])).any()
        return has_axes and cube.dimension <= _MOST_LOCAL_AXES and len(memory.valued) >= cube.dimension + 3

    def _local_proposals(self, rng: np.random.Generator) -> Iterator[Proposal]:
        step = LocalStep(self._memory, self._region, np.exp(self._settings.objective[:-1]))
        if not self._region.needs_a_probe:
            yield from (Proposal(point, LOCAL, step.length(point)) for point in step.best_points(rng))
        yield from (Proposal(point, PROBE) for point in step.probes(rng))

    def _far_from_all(self, rng: np.random.Generator) -> Array:
        """Returns uniform random points, with the most isolated of the first ten in front."""
        cube = self._cube
        points = cube.anywhere(200, rng)
        taken = np.concatenate([self._memory.points[-300:], self._memory.pending_points])
        room = cube.squared_distances(points[:10], taken, np.ones(cube.dimension)).min(axis=1, initial=np.inf)
        points[:10] = points[np.argsort(-room, kind="stable")]
        return points

    def _may_be_called(self, proposal: Proposal) -> bool:
        return self._is_new(proposal.point)

    def _is_new(self, point: Array) -> bool:
        if not np.isfinite(point).all():
            return False
        values = self._cube.decode(point)
        return self._is_unseen(values) and self._space.broken_rule(values) is None

    def _is_unseen(self, values: Values) -> bool:
        key = self._space.key(values)
        return key not in self._seen and key not in self._avoided

    def _see(self, values: Values) -> None:
        self._seen.add(self._space.key(values))
        if self._stock is not None:
            self._stock.take(values)
            self.ended = EXHAUSTED if self._stock.is_empty and not self._may_repeat else None
        if len(self._seen) >= self._grid_size and self._first_unseen() is None:
            self.ended = EXHAUSTED

    def _first_unseen(self) -> Array | None:
        if self._space.is_restricted:
            return self._first_unseen_of_restricted()
        while self._scanned < self._grid_size < np.inf:
            if self._is_new(point := self._cube.grid_point(self._scanned)):
                return point
            self._scanned += 1
        return None

    def _first_unseen_of_restricted(self) -> Array | None:
        if self._grid_size == np.inf:
            return None
        listed = map(self._cube.encode, self._space.restrictions.listed_points(self._cube.d))
        return next(filter(self._is_new, listed), None)


# nrsa-model: Bayesian optimization with trust-region steps, for functions that allow few calls.
#
# docs/algorithms.md names each method and its source. The modules here share these terms:
#
# - A point is a row of coordinates in the unit cube, so arrays of points are (points, axes).
# - A loss is an objective's value, signed so that lower is better.
# - An excess is the amount by which an output passes a limit. It is at most 0 where the limit holds.
# - A wide step is a global one, chosen by an acquisition function. A local step stays in the trust region.
# - A probe is a geometry step: a call that is made to improve the local model, not the objective.


def new_searcher(recipe: SearchSpec) -> ModelSearch:
    """Returns the search that suits the recipe's goal."""
    from nrsa_cli.algorithms.bayes.goals.equality import EqualitySearch
    from nrsa_cli.algorithms.bayes.goals.least_squares import FitSearch
    from nrsa_cli.algorithms.bayes.goals.multi_objective import FrontSearch
    from nrsa_cli.algorithms.bayes.goals.noise import NoisyFrontSearch, NoisySearch

    goal = recipe.goal
    if goal.objectives:
        return NoisyFrontSearch(recipe) if goal.noisy else FrontSearch(recipe)
    if goal.residuals:
        return FitSearch(recipe)
    if goal.noisy:
        return NoisySearch(recipe)
    has_equalities = any(limit.centre is not None for limit in goal.limits)
    return EqualitySearch(recipe) if has_equalities else ModelSearch(recipe)
