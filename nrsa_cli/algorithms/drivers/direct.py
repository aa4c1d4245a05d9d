"""Calls a `solve` function directly on a cheap function, with no greenlet, no tickets and no log.

`drive_solve` hands it a `DirectProblem`, which clips, evaluates, counts and notes an improvement, and raises
`StopSearch` at the end. It visits the same points as a `SolveSearcher` in the loop of study/search/loop.py.
"""

from collections.abc import Callable, Sequence
from threading import get_ident
from typing import Any

import numpy as np

from nrsa_cli.algorithms.archive import is_exhausted
from nrsa_cli.algorithms.compiled.jit import entry_point, inlined
from nrsa_cli.algorithms.compiled.pinned import pin
from nrsa_cli.algorithms.drivers.behind_archive import new_archive_search, visit
from nrsa_cli.algorithms.drivers.outcome import EXHAUSTED, FINISHED, Outcome
from nrsa_cli.algorithms.drivers.searcher import SearchSpec
from nrsa_cli.algorithms.drivers.solve import OTHER_THREAD, WORST, Problem, StopSearch, clip_to_finite
from nrsa_cli.algorithms.drivers.stepwise import add_archive_outcome
from nrsa_cli.problems.goal import Score
from nrsa_cli.problems.grid import position
from nrsa_cli.problems.loaded import LoadedFunction
from nrsa_cli.problems.space import Array


@inlined
def _place(ruler: Array, lower: Array, upper: Array, x: Array) -> None:
    """Clips coordinates to the bounds, with NaN at the lower one, and turns them into the point."""
    for i in range(len(x)):
        x[i] = position(ruler[i], min(x[i], upper[i]) if x[i] >= lower[i] else lower[i])


def _place_point(pinned: Any) -> None:
    ruler, lower, upper, x = pinned[0]
    _place(ruler, lower, upper, x)


def _place_rows(pinned: Any, rows: Array) -> None:
    ruler, lower, upper, _ = pinned[0]
    for row in range(len(rows)):
        _place(ruler, lower, upper, rows[row])


class DirectProblem(Problem):
    """A problem on plain bounds that all vary. Its function gives a loss, or NaN for a failed call."""

    def __init__(self, spec: SearchSpec, function: LoadedFunction, outcome: Outcome) -> None:
        super().__init__(spec, None)
        axes = spec.axes
        self._at, self._at_rows, self._outcome = function.at, function.at_rows, outcome
        self._x, self._shape, self._thread = np.empty(axes.dimension), (axes.dimension,), get_ident()
        self._pinned = pin((axes.ruler, axes.lower, axes.upper, self._x), DirectProblem)
        self._place_point = entry_point(_place_point, None, self._pinned)
        self._place_rows = entry_point(_place_rows, None, self._pinned, np.empty((1, 1)))
        self._archive = new_archive_search(axes, spec.seed) if spec.algorithm.behind_archive else None
        # the hashes of the points so far, where repeats are counted
        self._seen = set[int]() if axes.grid_size < np.inf and self._archive is None else None

    def __call__(self, x: Array) -> Any:
        x = np.asarray(x)
        if x.shape == self._shape:
            value = self._loss(x)
            return value if -WORST <= value <= WORST else clip_to_finite(value)
        if x.ndim != 2:
            raise self._wrong_shape(x)
        return np.fmax(np.fmin(self._losses(x), WORST), -WORST)  # fmin makes WORST of NaN

    def scores(self, xs: Sequence[Array]) -> list[Score]:
        return [Score(loss, loss) for loss in self._losses(np.asarray(xs)).tolist()]

    def _loss(self, coordinates: Array) -> float:
        if self._outcome.stop or get_ident() != self._thread:
            raise self._refusal()
        x: Any = self._x
        x[...] = coordinates
        self._place_point(self._pinned)
        if self._archive is not None:
            x = visit(self._archive, x)
        elif self._seen is not None:
            self._seen.add(hash(x.tobytes()))
        loss = self._at(x)
        if self._outcome.record(x, loss):
            raise StopSearch
        if self._archive is not None and is_exhausted(self._archive.state.archive):
            self._outcome.stop = EXHAUSTED
            raise StopSearch
        return loss

    def _losses(self, rows: Array) -> Array:
        if len(rows) and rows.shape[1:] != self._shape:
            raise self._wrong_shape(rows)
        if self._at_rows is None or self._archive is not None or not len(rows):
            return np.array([self._loss(row) for row in rows])
        if self._outcome.stop or get_ident() != self._thread:
            raise self._refusal()
        outcome, before = self._outcome, self._outcome.evaluations
        points = np.array(rows[: outcome.budget - before], float, order="C")
        self._place_rows(self._pinned, points)
        losses = self._at_rows(points)
        must_stop = outcome.record_rows(points, losses)
        if self._seen is not None:
            self._seen.update(hash(point.tobytes()) for point in points[: outcome.evaluations - before])
        if must_stop:
            raise StopSearch
        return losses

    def _refusal(self) -> BaseException:
        return StopSearch() if self._outcome.stop else RuntimeError(OTHER_THREAD)

    def complete_outcome(self) -> None:
        outcome = self._outcome
        outcome.stop = outcome.stop or FINISHED
        if self._archive is not None:
            add_archive_outcome(self._archive.state, outcome)
        elif self._seen is not None:
            outcome.repeats = outcome.evaluations - len(self._seen)


def drive_solve(
    solve: Callable[..., object], spec: SearchSpec, function: LoadedFunction, outcome: Outcome
) -> None:
    """Runs the search. The outcome's `best_coordinates` are those of the point itself, not of a grid."""
    problem = DirectProblem(spec, function, outcome)
    try:
        solve(problem, np.random.default_rng(spec.seed), **spec.algorithm.arguments(spec.params))
    except StopSearch:
        pass
    except Exception:
        if outcome.stop is None:  # an error in the algorithm's clean-up must not lose the results
            raise
    problem.complete_outcome()
