"""nrsa-model: Bayesian optimization with trust-region steps, for functions that allow few calls.

After a space-filling initial design, two kinds of step alternate in proportion to their recent success. A
global step (acquisition.py) maximizes the expected improvement, and a local step (local_step.py) refines the
best point within a trust region. `ModelSearch` is the search for one objective, and those in goals/ build on
it. Arrays of points are (points, axes), in the unit cube. docs/algorithms.md names each method's source.
"""

import json
from collections.abc import Container, Hashable, Iterator, Sequence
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
from nrsa_cli.problems.space import Array
from nrsa_cli.problems.values import Score, Values
from nrsa_cli.surrogates.candidate_pool import CandidatePool, nearness_to
from nrsa_cli.surrogates.cube import single_blas_thread
from nrsa_cli.surrogates.gaussian import initial_hyperparameters

# The kinds of step, as the stored notes name them. A probe is a geometry step.
SPREAD, GLOBAL, LOCAL, PROBE = "spread", "wide", "local", "probe"
_LARGEST_DESIGN = 60
_SPREAD_PARENTS = 100
_FORGETTING = 0.2  # the weight of the latest step in the moving average of success
_MOST_ADDED = 5000  # the most earlier results that the models see; the best are added first
_MOST_LOCAL_AXES = 100  # the time for a local step grows with the cube of the number of axes


class Proposal(NamedTuple):
    point: Array
    kind: str
    length: Any = 0.0  # a local step's length as a share of the radius; a fit adds its predicted loss


class AskMemo(NamedTuple):
    """What a ticket keeps of its ask: the step, and the trust region's centre at that time."""

    number: int
    kind: str
    length: Any
    centre: int | None


class ModelSearch(Searcher):
    """The search for one objective, and the base of those for other goals.

    An ask takes the first proposal that is new and keeps the rules: a point of the initial design, then a
    local or a global step, and as a last resort a point far from all others. It writes the kind of step and
    any new hyperparameters into a note, and passes that to `adopt`, which alone records the ask. `tell` adds
    the result to the training data, and updates the trust region and the success rates.

    So a replay adopts the logged points and fits no model, which makes it quick and the same on any machine.
    Subclasses replace `_model_proposals`, `_acquisition` and `_learn`.
    """

    _hyperparameters: Any  # the hyperparameters of the Gaussian processes, as a tuple of arrays
    _avoided: Container[Hashable] = ()
    _may_repeat = False  # whether a point may be called more than once
    _wants_a_far_point = False
    _spec: SearchSpec | None = None
    _pool: CandidatePool | None = None

    def __init__(self, spec: SearchSpec) -> None:
        self._space, self._seed = spec.axes.space, spec.seed or 0
        self._spec, self._grid_size = spec, spec.point_count
        self._cube = cube = new_cube(spec, spec.axes)
        self._pool = CandidatePool(spec.candidates, cube) if spec.candidates else None
        self._data = TrainingData(cube, spec.limit_count)
        self._data.is_equality = np.array([limit.centre is not None for limit in spec.goal.checks], bool)
        self._region = TrustRegion(self._data)
        self._hyperparameters = Hyperparameters(
            initial_hyperparameters(cube.dimension), initial_hyperparameters(cube.dimension)
        )
        self._design = cube.design(self._design_size(), self._seed)
        self._seen: set[Hashable] = set()
        self._asked = self._added = 0
        self._scanned = 0  # all grid points before this index have been seen
        self._success = {GLOBAL: 0.3, LOCAL: 0.3}  # each kind's recent rate of new best points
        self._local_credit = 0.0  # a local step is due when this reaches 1

    def _design_size(self) -> int:
        return min(2 * self._cube.dimension + 1, _LARGEST_DESIGN)

    @property
    def _uses_models(self) -> bool:
        return self._region.centre is not None and self._cube.dimension > 0 and not self._wants_a_far_point

    def ask(self) -> Ticket | None:
        if self.ended:
            return None
        if self._pool is not None:
            return self.ask_with_fixed({})
        earlier, rng = self._hyperparameters, np.random.default_rng([self._seed, self._asked])
        with single_blas_thread():
            proposal = next(filter(self._may_be_called, self._proposals(rng)), None)
        if proposal is None:
            self.ended = EXHAUSTED
            return None
        return self._ticket(self._cube.decode(proposal.point), proposal.kind, proposal.length, earlier)

    def ask_with_fixed(self, fixed: FixedValues) -> Ticket | None:
        earlier, rng = self._hyperparameters, np.random.default_rng([self._seed, self._asked])
        with single_blas_thread():
            kind, acquisition = self._kind_and_acquisition(rng)
            may_repeat = self._may_repeat and kind != SPREAD
            values = self._best_allowed(acquisition, fixed, may_repeat, rng)
            if values is None and self._may_repeat and not may_repeat:
                values = self._best_allowed(acquisition, fixed, True, rng)
        if values is None:
            self.ended = self.ended if fixed else EXHAUSTED
            return None
        return self._ticket(values, kind, 0.0, earlier)

    def _kind_and_acquisition(self, rng: np.random.Generator) -> tuple[str, Acquisition]:
        """Returns the acquisition function.

        Until there is a model, that is nearness to the next design point.
        """
        cube, valued = self._cube, len(self._data.valued)
        is_designed = max(self._asked, valued) < len(self._design)
        if not is_designed and valued >= 2 and self._uses_models:
            with suppress(np.linalg.LinAlgError):
                return GLOBAL, self._acquisition(rng)
        far = [*self._far_from_all(rng), np.zeros(cube.dimension)][0]
        aim = self._design[self._asked] if is_designed else far
        parents = np.tile(aim, (_SPREAD_PARENTS, 1))
        return SPREAD, Acquisition(nearness_to(cube, aim), parents, initial_hyperparameters(cube.dimension))

    def _best_allowed(
        self, acquisition: Acquisition, fixed: FixedValues, may_repeat: bool, rng: np.random.Generator
    ) -> Values | None:
        assert self._spec is not None
        if self._pool is not None:
            places = self._pool.places(fixed, may_repeat)
            if fixed and len(places):
                acquisition.limit_incumbent_to(self._pool.sample(places))
            ranked = self._pool.best_first(places, acquisition.scores)
        else:
            ranked = best_with_fixed(self._spec, self._cube, fixed, acquisition, rng)
        return next((values for values in ranked if may_repeat or self._is_unseen(values)), None)

    def _ticket(self, values: Values, kind: str, length: object, earlier: object) -> Ticket:
        is_same = self._hyperparameters is earlier
        hyperparameters = None if is_same else [part.tolist() for part in self._hyperparameters]
        return self.adopt(values, json.dumps([kind, length, hyperparameters]))

    def adopt(self, values: Values, note: str) -> Ticket:
        kind, length, hyperparameters = json.loads(note)
        self._restore_hyperparameters(hyperparameters)
        if kind != SPREAD:
            self._local_credit = self._local_credit % 1 + self._local_share()
        memo = AskMemo(self._asked, kind, length, self._region.centre)
        self._data.pending[memo.number] = self._cube.encode(values)
        self._asked += 1
        self._see(values)
        return Ticket(self._space.point(values), memo, note)

    def go_on_after(self, notes: Sequence[str]) -> None:
        """Takes over from a search that made the asks with these notes, and whose results have been added.

        It keeps that one's hyperparameters, but begins a new trust region.
        """
        self._asked = max(self._asked, len(notes))
        fitted = (
            hyperparameters
            for _, _, hyperparameters in map(json.loads, reversed(notes))
            if hyperparameters is not None
        )
        self._restore_hyperparameters(next(fitted, None))

    def prefer_a_local_step(self) -> None:
        self._local_credit = 1.0

    def prefer_a_far_point(self) -> None:
        """Has the asks after the initial design ignore the models, and go where there is no call yet."""
        self._wants_a_far_point = True

    def _restore_hyperparameters(self, hyperparameters: list[object] | None) -> None:
        if hyperparameters is not None:
            parts = [np.array(part) for part in hyperparameters]
            self._hyperparameters = (
                Hyperparameters(*parts)
                if isinstance(self._hyperparameters, Hyperparameters)
                else tuple(parts)
            )

    def expect(self, values: Values) -> Ticket:
        """Registers a call that another process is making at this point, as pending."""
        return self.adopt(values, json.dumps([SPREAD, 0.0, None]))

    def withdraw(self, ticket: Ticket) -> None:
        """Forgets a pending call that will not be made."""
        del self._data.pending[ticket.memo.number]

    def move(self, ticket: Ticket, values: Values) -> None:
        """Moves a pending call to the point at which it is really made."""
        self._data.pending[ticket.memo.number] = self._cube.encode(values)
        self._see(values)

    def tell(self, ticket: Ticket, score: Score) -> None:
        memo, data = ticket.memo, self._data
        if memo.kind in (LOCAL, PROBE) and self._region.centre is None:
            memo = memo._replace(
                kind=GLOBAL
            )  # a replayed local step, whose centre now counts as a failed call
        self._learn(data.add(data.pending.pop(memo.number), score), memo)

    def _learn(self, row: int, memo: AskMemo) -> None:
        data, is_local = self._data, memo.kind in (LOCAL, PROBE)
        if memo.kind != SPREAD:
            kind = LOCAL if is_local else GLOBAL
            self._success[kind] += _FORGETTING * ((data.best == row) - self._success[kind])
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
                self._region.consider(self._data.add(point, score, self._space.allows(values)))
        return True

    def avoid(self, keys: Container[Hashable]) -> None:
        self._avoided = keys

    def hint(self, values: Values, score: Score) -> None:
        point = self._cube.encode(values)
        if self._added < _MOST_ADDED and np.isfinite(point).all():
            self._added += 1
            self._data.add(point, score, is_inside=False)

    def _local_share(self) -> float:
        least, most = 0.25, 0.5 if self._data.count < 3 * self._cube.dimension else 0.8
        local, global_ = self._success[LOCAL] + 0.02, self._success[GLOBAL] + 0.02
        return min(max(local / (local + global_), least), most)

    def _proposals(self, rng: np.random.Generator) -> Iterator[Proposal]:
        """Yields proposals in order of preference.

        Each kind is computed only if all earlier ones were refused.
        """
        if max(self._asked, len(self._data.valued)) < len(self._design):
            yield Proposal(self._design[self._asked], SPREAD)
        elif self._uses_models:
            with suppress(np.linalg.LinAlgError):
                yield from self._model_proposals(rng)
        yield from (Proposal(point, SPREAD) for point in self._far_from_all(rng))
        if (point := self._first_unseen()) is not None:
            yield Proposal(point, SPREAD)

    def _model_proposals(self, rng: np.random.Generator) -> Iterator[Proposal]:
        if self._local_credit >= 1 and self._can_refine():
            with suppress(np.linalg.LinAlgError):
                yield from self._local_proposals(rng)
        candidates, self._hyperparameters = global_step(self._data, self._hyperparameters, rng)
        yield from (Proposal(point, GLOBAL) for point in candidates)

    def _acquisition(self, rng: np.random.Generator) -> Acquisition:
        acquisition, self._hyperparameters = expected_improvement(self._data, self._hyperparameters, rng)
        return acquisition

    def _can_refine(self) -> bool:
        cube, data = self._cube, self._data
        has_axes = (cube.ordered & cube.active(data.points[self._region.centre])).any()
        return has_axes and cube.dimension <= _MOST_LOCAL_AXES and len(data.valued) >= cube.dimension + 3

    def _local_proposals(self, rng: np.random.Generator) -> Iterator[Proposal]:
        step = LocalStep(self._data, self._region, np.exp(self._hyperparameters.objective[:-1]))
        if not self._region.needs_a_probe:
            yield from (Proposal(point, LOCAL, step.length(point)) for point in step.best_points(rng))
        yield from (Proposal(point, PROBE) for point in step.probes(rng))

    def _far_from_all(self, rng: np.random.Generator) -> Array:
        """Returns uniform random points, with the most isolated of the first ten in front."""
        cube = self._cube
        points = cube.anywhere(200, rng)
        taken = np.concatenate([self._data.points[-300:], self._data.pending_points])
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
        if self._pool is not None:
            self._pool.take(values)
            self.ended = EXHAUSTED if self._pool.is_empty and not self._may_repeat else None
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


def new_searcher(spec: SearchSpec) -> ModelSearch:
    """Returns the search that suits the goal."""
    from nrsa_cli.algorithms.bayes.goals.equality import EqualitySearch
    from nrsa_cli.algorithms.bayes.goals.least_squares import FitSearch
    from nrsa_cli.algorithms.bayes.goals.multi_objective import FrontSearch
    from nrsa_cli.algorithms.bayes.goals.noise import NoisyFrontSearch, NoisySearch

    goal = spec.goal
    if goal.objectives:
        return NoisyFrontSearch(spec) if goal.noisy else FrontSearch(spec)
    if goal.residuals:
        return FitSearch(spec)
    if goal.noisy:
        return NoisySearch(spec)
    has_equalities = any(limit.centre is not None for limit in goal.limits)
    return EqualitySearch(spec) if has_equalities else ModelSearch(spec)
