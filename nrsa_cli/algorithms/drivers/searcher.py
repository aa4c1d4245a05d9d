"""The ask-and-tell interface, through which every algorithm meets an objective that is not compiled.

A `SearchSpec` describes a search, and `build_searcher` makes its `Searcher`, whatever the algorithm's form.
"""

import math
from collections.abc import Callable, Container, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from nrsa_cli.algorithms.registry import LOOP, STEPS, Algorithm, Params
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.space import Axes, Candidates, Point
from nrsa_cli.problems.values import Score, Values

_PLAIN_GOAL = Goal()
FixedValues = Mapping[int, object]  # the values that a point must have, by the indices of their variables


class Ticket(NamedTuple):
    """A point that a searcher has asked for."""

    point: Point
    memo: Any  # what the searcher needs back with the value
    note: str | None = None  # what `adopt` needs in a replay


class Searcher:
    """An algorithm behind ask and tell, and the base of all of them.

    `build_searcher` makes one for each trial. The caller offers earlier results through `add`, `hint` and
    `avoid`, and then takes tickets from `ask` and returns each with its score to `tell`. Several may be
    pending, and may come back in any order. `ended` says when no point is left, and `close` comes last.

    A searcher is not stored. A resumed trial builds a new one and replays its asks and tells, through `adopt`
    where a ticket had a note. A searcher need not avoid repeating the results that it was given.
    """

    ended: str | None = None  # why no further point will come
    state: Any = None  # the state of a compiled algorithm

    @property
    def archive(self) -> Any:
        return getattr(self.state, "archive", None)

    def ask(self) -> Ticket | None:
        """Returns the next point, or None if the search has ended or must wait for pending values."""
        raise NotImplementedError

    def ask_with_fixed(self, fixed: FixedValues) -> Ticket | None:
        """Returns the best new point that has these values, or None if there is none."""
        raise NotImplementedError

    def tell(self, ticket: Ticket, score: Score) -> None:
        raise NotImplementedError

    def add(self, values: Values, score: Score, is_best: bool) -> bool:
        """Offers a result that was not asked for. Returns False if using it needs a restart from there."""
        return False

    def avoid(self, keys: Container[Hashable]) -> None:
        """Names points that are known, though their results were not offered."""

    def hint(self, values: Values, score: Score) -> None:
        """Offers a result that only approximates the one at this point, which may still be asked."""

    def adopt(self, values: Values, note: str) -> Ticket | None:
        """Replays the `ask` that gave this point and note, without computing it again."""
        raise NotImplementedError

    def close(self) -> None:
        """Frees what the searcher holds."""


@dataclass(frozen=True)
class SearchSpec:
    """All that a searcher is built from, except its first point."""

    algorithm: Algorithm
    axes: Axes
    params: Params
    seed: int | None
    budget: int
    limit_count: int = 0
    goal: Goal = _PLAIN_GOAL
    candidates: Candidates | None = None

    @property
    def point_count(self) -> float:
        """The number of points in the space.

        It is infinite with candidates, which the searcher tracks itself.
        """
        return math.inf if self.candidates else self.axes.point_count


def build_searcher(
    spec: SearchSpec, start: Values | None, solve: Callable[..., object] | None = None
) -> Searcher:
    """Builds the searcher. `solve` is given for a user's own algorithm."""
    if spec.algorithm.form == STEPS:
        from nrsa_cli.algorithms.drivers.stepwise import StepSearcher

        return StepSearcher.new(spec, start)
    searcher = _python_searcher(spec, start, solve)
    if not spec.algorithm.behind_archive:
        return searcher
    from nrsa_cli.algorithms.drivers.behind_archive import BehindArchive

    return BehindArchive(searcher, spec)


def _python_searcher(spec: SearchSpec, start: Values | None, solve: Callable[..., object] | None) -> Searcher:
    if spec.algorithm.form != LOOP:
        return import_module(f"nrsa_cli.algorithms.{spec.algorithm.module}").new_searcher(spec)
    from nrsa_cli.algorithms.drivers.solve import SolveSearcher, ThreadedSearcher, library_solve

    build = partial(SolveSearcher, solve or library_solve(spec.algorithm))
    return ThreadedSearcher(spec, start, build) if spec.algorithm.needs_own_thread else build(spec, start)
