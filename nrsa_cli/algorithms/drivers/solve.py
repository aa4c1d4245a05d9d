"""Gives ask and tell to algorithms that own their loop: the wrapped libraries, and users' own.

Such an algorithm is a function `solve(problem, rng, **params)` that calls `problem(x)` for as long as it
likes. `SolveSearcher` runs it in a greenlet, a call stack of its own, which `problem(x)` suspends until the
value is told. A greenlet is tied to its thread, so `ThreadedSearcher` serves callers that change threads.
On a cheap function, direct.py does without all this.
"""

import contextlib
import math
import weakref
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from itertools import islice
from typing import Any

import numpy as np
from greenlet import getcurrent, greenlet

from nrsa_cli.algorithms.drivers.outcome import FINISHED
from nrsa_cli.algorithms.drivers.searcher import Searcher, SearchSpec, Ticket, build_searcher
from nrsa_cli.algorithms.registry import Algorithm
from nrsa_cli.problems.goal import FAILED_SCORE, Score
from nrsa_cli.problems.grid import decoder
from nrsa_cli.problems.space import Array, Point
from nrsa_cli.problems.values import Values

WORST = 1e100  # stands for a failure or infinity, which most libraries cannot handle
OTHER_THREAD = "call problem(x) from the thread in which solve was called"


class StopSearch(BaseException):
    """Not an Exception, so that an algorithm's own error handling lets it pass."""


def clip_to_finite(value: float) -> float:
    return WORST if math.isnan(value) else min(max(value, -WORST), WORST)


def library_solve(algorithm: Algorithm) -> Callable[..., object]:
    return getattr(import_module(f"nrsa_cli.algorithms.{algorithm.module}"), algorithm.solve)


class Problem:
    """What `solve` sees: the axes that can vary.

    Where `integer` is true, x is a grid index, and is rounded. Each driver has a subclass.
    """

    def __init__(self, spec: SearchSpec, start: Values | None) -> None:
        axes = spec.axes
        self._free = np.flatnonzero(axes.upper > axes.lower)
        self._lower, self._upper = axes.lower[self._free], axes.upper[self._free]
        self.dimension = len(self._free)
        self.lower, self.upper = self._lower.copy(), self._upper.copy()
        self.integer = axes.top[self._free] > 0
        self.start = None if start is None else axes.encode(start)[self._free]
        self.budget, self.limit_count = spec.budget, spec.limit_count
        self.objective_count = len(spec.goal.objectives) or 1

    def __call__(self, x: Array) -> Any:
        """Returns the value to minimise, or one for each row. A point is clipped to the bounds."""
        if np.ndim(x) == 2:
            return np.array([clip_to_finite(score.merit) for score in self.scores(list(x))])
        return clip_to_finite(self.scores([x])[0].merit)

    def scores(self, xs: Sequence[Array]) -> list[Score]:
        """Scores a batch of points, which may be evaluated in parallel."""
        raise NotImplementedError

    def _wrong_shape(self, x: Array) -> ValueError:
        return ValueError(f"a point must hold {self.dimension} numbers, but the shape is {np.shape(x)}")


class _SuspendingProblem(Problem):
    """A problem that hands its points to `evaluate`, which returns when they are all told."""

    def __init__(
        self, spec: SearchSpec, start: Values | None, evaluate: Callable[[list[Point]], list[Score]]
    ) -> None:
        super().__init__(spec, start)
        self._coordinates, self._decode, self._evaluate = spec.axes.lower.copy(), decoder(spec.axes), evaluate

    def scores(self, xs: Sequence[Array]) -> list[Score]:
        return self._evaluate([self._point(x) for x in xs]) if len(xs) else []

    def _point(self, x: Array) -> Point:
        if np.shape(x) != (self.dimension,):
            raise self._wrong_shape(x)
        self._coordinates[self._free] = np.fmin(np.fmax(x, self._lower), self._upper)
        return self._decode(self._coordinates)


class SolveSearcher(Searcher):
    """Ask and tell for a `solve` function. It must be used from the thread that built it."""

    def __init__(self, solve: Callable[..., object], spec: SearchSpec, start: Values | None) -> None:
        self._solve, self._spec = solve, spec
        self._problem = _SuspendingProblem(spec, start, self._evaluate)
        self._stack = greenlet(self._run)
        self._unasked: deque[Ticket] = deque()
        self._scores: list[Score] = []
        self._untold = 0
        self._closing = False
        self._repeat_guard = (
            _RepeatGuard(spec) if spec.algorithm.free_repeats and spec.axes.grid_size < math.inf else None
        )

    def ask(self) -> Ticket | None:
        if not self._untold and not self._stack.dead:
            self._stack.parent = getcurrent()
            self._stack.switch()
            self.ended = FINISHED if self._stack.dead else None
        return self._unasked.popleft() if self._unasked else None

    def tell(self, ticket: Ticket, score: Score) -> None:
        self._scores[ticket.memo] = score
        self._untold -= 1

    def close(self) -> None:
        self._closing = True
        if self._stack:  # a greenlet is true if it has begun and not ended
            self._stack.parent = getcurrent()
            # an error in the algorithm's clean-up must not lose the results
            with contextlib.suppress(Exception):
                self._stack.switch()

    def _run(self) -> None:
        params = self._spec.algorithm.arguments(self._spec.params)
        with contextlib.suppress(StopSearch):
            if self._problem.dimension:
                self._solve(self._problem, np.random.default_rng(self._spec.seed), **params)
            else:
                self._problem(np.empty(0))

    def _evaluate(self, points: list[Point]) -> list[Score]:
        """Runs inside the greenlet, and returns when all the points are told."""
        if getcurrent() is not self._stack:
            raise RuntimeError(OTHER_THREAD)
        count = len(points)
        if self._repeat_guard is not None:
            points = [*points, *self._repeat_guard.escape_points(points)]
        if not self._closing:
            self._unasked.extend(Ticket(point, place) for place, point in enumerate(points))
            self._scores, self._untold = [FAILED_SCORE] * len(points), len(points)
            self._stack.parent.switch()  # type: ignore[union-attr]
        if self._closing:
            raise StopSearch
        return self._scores[:count]


class _RepeatGuard:
    """Detects a search that only asks for old points. If repeats are free, it could do so without end."""

    _MOST_REPEATS = 300  # consecutive ones

    def __init__(self, spec: SearchSpec) -> None:
        self._axes, self._rng = spec.axes, np.random.default_rng([spec.seed or 0, 1])
        self._seen: set[Hashable] = set()
        self._repeats = 0

    def escape_points(self, points: list[Point]) -> list[Point]:
        """After too many repeats, returns a uniform new point to evaluate, and otherwise nothing."""
        for point in points:
            self._repeats = 0 if self._is_new(point) else self._repeats + 1
        if self._repeats < self._MOST_REPEATS:
            return []
        self._repeats, axes = 0, self._axes
        drawn = (decoder(axes)(np.asarray(self._rng.uniform(axes.lower, axes.upper))) for _ in range(10_000))
        return list(islice(filter(self._is_new, drawn), 1))

    def _is_new(self, point: Point) -> bool:
        count = len(self._seen)
        self._seen.add(self._axes.space.key(self._axes.space.unpack(point)))
        return len(self._seen) > count


class ThreadedSearcher(Searcher):
    """Runs the algorithm's loop on a thread of its own."""

    def __init__(
        self, spec: SearchSpec, start: Values | None, build: Callable[..., Searcher] = build_searcher
    ) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._inner = self._thread.submit(build, spec, start).result()
        self._closer = weakref.finalize(self, _close, self._thread, self._inner)
        self._closer.atexit = False  # type: ignore[misc]

    def ask(self) -> Ticket | None:
        ticket = self._thread.submit(self._inner.ask).result()
        self.ended = self._inner.ended
        return ticket

    def tell(self, ticket: Ticket, score: Score) -> None:
        self._inner.tell(ticket, score)  # this only notes the score

    def close(self) -> None:
        self._closer()


def _close(thread: ThreadPoolExecutor, searcher: Searcher) -> None:
    with contextlib.suppress(RuntimeError):  # the interpreter is ending
        thread.submit(searcher.close)
    thread.shutdown(wait=False)


class ValueSpread:
    """The range of the values seen so far. Libraries' tolerances are absolute, and fail on a tiny one."""

    _LEAST_ORDINARY = 1e-4

    def __init__(self) -> None:
        self._least, self._most = math.inf, -math.inf

    def note(self, value: float) -> None:
        if abs(value) < WORST:
            self._least, self._most = min(self._least, value), max(self._most, value)

    @property
    def unit(self) -> float:
        """The unit in which to measure values, which is 1 unless they hardly differ."""
        spread = self._most - self._least
        return spread / 100 if 1e-290 < spread < self._LEAST_ORDINARY else 1.0
