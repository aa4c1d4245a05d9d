"""Runs a compiled algorithm's steps one at a time, from Python.

`CompiledSearch` holds the state and crosses into machine code. `StepSearcher` makes a `Searcher` of it, and
`drive_plain` runs it directly against a cheap Python function.
"""

import copy
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numba
import numpy as np

from nrsa_cli.algorithms.archive import grow_archive, is_exhausted, leaf_count
from nrsa_cli.algorithms.compiled.jit import entry_point, is_compiled
from nrsa_cli.algorithms.compiled.non_revisiting import with_archive
from nrsa_cli.algorithms.compiled.pinned import pin, pinned_type
from nrsa_cli.algorithms.compiled.rng import new_stream
from nrsa_cli.algorithms.compiled.steps import ARCHIVE_FULL, PROPOSED, UNASKED, State, observe, propose
from nrsa_cli.algorithms.compiled.uncompiled import Allowance, arrays_in, as_python
from nrsa_cli.algorithms.drivers.outcome import BUDGET, EXHAUSTED, Outcome
from nrsa_cli.algorithms.drivers.searcher import Searcher, SearchSpec, Ticket
from nrsa_cli.algorithms.registry import Algorithm, Params
from nrsa_cli.algorithms.sa import with_floor
from nrsa_cli.problems.grid import place
from nrsa_cli.problems.space import Axes, Point
from nrsa_cli.problems.values import Score, Values

_TELL, _ASK = 1, 2
_WITH_MACHINE_CODE: set[object] = set()  # the variants that are known to be compiled


def _advance(pinned: Any, actions: int, value: float) -> int:
    # One call does both steps, since crossing from Python costs more than either.
    state, ruler, x = pinned[0]
    if actions & _TELL:
        observe(state, value)
    if not actions & _ASK:
        return PROPOSED
    status = propose(state)
    place(ruler, state.point, x)
    return status


def new_state(algorithm: Algorithm, axes: Axes, params: Params, seed: int | None, x0: Values | None) -> State:
    module = import_module(f"nrsa_cli.algorithms.{algorithm.module}")
    state = module.build(axes, params, None if x0 is None else axes.encode(x0), new_stream(seed))
    return with_archive(state, axes) if algorithm.behind_archive else state


def variant(state: State) -> object:
    """Returns a key of all that the compiled type of a state depends on."""
    return type(state), state.point.dtype, type(getattr(state, "inner", None))


class CompiledSearch:
    """A running algorithm: its state, and the code that advances it.

    It begins as plain Python if there is no machine code yet, and compiles once the process has used up its
    `Allowance`. The points are the same either way. `ask` proposes a point and `tell` observes a value, or
    `ask(value)` does both in one call. When the archive is full, `ask` grows it and pins the state again.
    """

    def __init__(self, state: State, axes: Axes) -> None:
        self.state, self.axes = state, axes
        self._x = np.empty(axes.dimension)
        self._content = state, axes.ruler, self._x
        self._is_compiled, self._advance = False, self._advance_uncompiled
        if Allowance.seconds <= 0 or self._has_machine_code():
            self._compile()
        else:
            self._pin()

    def _has_machine_code(self) -> bool:
        if (key := variant(self.state)) not in _WITH_MACHINE_CODE:
            signature = pinned_type(self._content), numba.int64, numba.float64
            return is_compiled(_advance, key, signature)
        return True

    def _compile(self) -> None:
        self._is_compiled = True
        self._pin()
        self._advance = entry_point(_advance, variant(self.state), self._pinned, 0, 0.0)
        _WITH_MACHINE_CODE.add(variant(self.state))

    def _pin(self) -> None:
        self._pinned: Any = (
            pin(self._content, variant(self.state)) if self._is_compiled else [as_python(self._content)]
        )

    def _advance_uncompiled(self, pinned: Any, actions: int, value: float) -> int:
        started, before = time.perf_counter(), [(array, array.copy()) for array in arrays_in(self.state)]
        try:
            with np.errstate(all="ignore"):
                status = _advance(pinned, actions, np.float64(value))
        except ArithmeticError, ValueError:  # machine code would go on with infinity or NaN here
            for array, copied in before:
                array[...] = copied
            self._compile()
            return self._advance(self._pinned, actions, value)
        Allowance.seconds -= time.perf_counter() - started
        if Allowance.seconds <= 0:
            self._compile()
        return status

    def __reduce__(self) -> tuple[object, ...]:
        return _restore, (self.state, self.axes)

    def ask(self, last_value: float | None = None) -> Point | None:
        """Tells `last_value`, and returns the next point, or None if the grid is exhausted."""
        state, axes = self.state, self.axes
        if last_value is None:
            status = self._advance(self._pinned, _ASK, 0.0)
        else:
            status = self._advance(self._pinned, _TELL | _ASK, last_value)
        if status == PROPOSED:
            return self._x.copy() if len(axes.ruler) else axes.decode(state.point)
        if status == ARCHIVE_FULL:
            grow_archive(state.archive)
            self._pin()
            return self.ask()
        return None

    def tell(self, value: float) -> None:
        """Tells the value at `state.point`."""
        self._advance(self._pinned, _TELL, value)


def new_search(spec: SearchSpec, start: Values | None) -> CompiledSearch:
    return CompiledSearch(new_state(spec.algorithm, spec.axes, spec.params, spec.seed, start), spec.axes)


def _restore(state: State, axes: Axes) -> CompiledSearch:
    if hasattr(state, "schedule"):
        state = state._replace(schedule=with_floor(state.schedule))
    # Unpickled arrays may borrow their memory, and then cannot grow.
    return CompiledSearch(copy.deepcopy(state), axes)


class StepSearcher(Searcher):
    """Ask and tell for a compiled algorithm. A ticket saves the state's `point` and `memo` until the tell."""

    def __init__(self, search: CompiledSearch) -> None:
        self.search, self.state = search, search.state
        self._point = memoryview(self.state.point).cast("B")
        self._memo = memoryview(getattr(self.state, "memo", bytearray())).cast("B")

    @classmethod
    def new(cls, spec: SearchSpec, start: Values | None) -> StepSearcher:
        return cls(new_search(spec, start))

    def __reduce__(self) -> tuple[object, ...]:
        return StepSearcher, (self.search,)

    @property
    def ended(self) -> str | None:  # type: ignore[override]
        has_archive = hasattr(self.state, "archive")
        return EXHAUSTED if has_archive and is_exhausted(self.state.archive) else None

    def ask(self) -> Ticket | None:
        point = self.search.ask()
        return None if point is None else self.ticket(point)

    def ticket(self, point: Point) -> Ticket:
        """Returns the ticket for the point that was asked last."""
        return Ticket(point, (self._point.tobytes(), self._memo.tobytes()))

    def tell(self, ticket: Ticket, score: Score) -> None:
        self._point[:], self._memo[:] = ticket.memo
        self.search.tell(score.merit)

    def add(self, values: Values, score: Score, is_best: bool) -> bool:
        """Moves a walk to a new best point from elsewhere.

        The archive claims that when the walk proposes it.
        """
        if not hasattr(self.state, "archive") or hasattr(self.state, "inner"):
            return False
        if is_best and leaf_count(self.state.archive):
            self.state.point[: len(values)] = self.search.axes.encode(values)
            if hasattr(self.state, "memo"):
                self.state.memo[:] = UNASKED
            self.search.tell(score.merit)
        return True


def add_archive_outcome(state: State, outcome: Outcome) -> None:
    """Adds to the outcome what only the archive knows: its size, and whether the grid is exhausted."""
    if hasattr(state, "archive"):
        outcome.archive_size = leaf_count(state.archive)
        if outcome.stop in (None, BUDGET) and is_exhausted(state.archive):
            outcome.stop = EXHAUSTED


def drive_plain(search: CompiledSearch, objective: Callable[[Point], float], outcome: Outcome) -> None:
    """Runs the search. The objective gives NaN for a failure, and may end it by setting `outcome.stop`.

    This is the fast path for cheap functions, with one call at a time, no log and no constraints. It visits
    the same points as the loop in study/search/loop.py, at a fraction of the cost per call.
    """
    record, coordinates = outcome.record, search.state.point
    x = search.ask()
    while x is not None:
        value = objective(x)
        if record(coordinates, value):
            break
        x = search.ask(value)
    add_archive_outcome(search.state, outcome)
