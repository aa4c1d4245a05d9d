"""Runs a compiled algorithm's steps one at a time, from Python."""

import copy
from importlib import import_module
from typing import Any

import numpy as np

from nrsa_cli.compiled.jit import Array, entry_point
from nrsa_cli.compiled.pinned import pin
from nrsa_cli.compiled.rng import new_stream
from nrsa_cli.optimizers import archive_memory
from nrsa_cli.optimizers.outcome import BUDGET, EXHAUSTED, Outcome
from nrsa_cli.optimizers.registry import Algorithm
from nrsa_cli.optimizers.steps import ARCHIVE_FULL, PROPOSED, observe, propose
from nrsa_cli.problems.ruler import place
from nrsa_cli.problems.space import Axes

_TELL, _ASK = 1, 2


def _advance(pinned: Any, actions: int, value: float) -> int:
    # Both steps in one call: crossing from Python costs more than either.
    state, ruler, x = pinned[0]
    if actions & _TELL:
        observe(state, value)
    if not actions & _ASK:
        return PROPOSED
    status = propose(state)
    place(ruler, state.point, x)
    return status


def new_state(algorithm: Algorithm, axes: Axes, params: dict[str, Any], seed: int | None, x0: Any) -> Any:
    module = import_module(f"nrsa_cli.optimizers.{algorithm.module}")
    return module.build(axes, params, None if x0 is None else axes.encode(x0), new_stream(seed))


def variant(state: Any) -> object:
    """All that the compiled type of a state depends on."""
    return type(state), state.point.dtype


class Search:
    def __init__(self, state: Any, axes: Axes) -> None:
        self.state, self.axes = state, axes
        self._x = np.empty(axes.dimension)
        self._pin()
        self._advance = entry_point(_advance, variant(state), self._pinned, 0, 0.0)

    def _pin(self) -> None:
        self._pinned = pin((self.state, self.axes.ruler, self._x), variant(self.state))

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.state, self.axes)

    def ask(self, last_value: float | None = None) -> Any:
        """The next point, or None if the grid is exhausted. `last_value` is told first."""
        state, axes = self.state, self.axes
        if last_value is None:
            status = self._advance(self._pinned, _ASK, 0.0)
        else:
            status = self._advance(self._pinned, _TELL | _ASK, last_value)
        if status == PROPOSED:
            return axes.decode(state.point) if axes.space.named else self._x.copy()
        if status == ARCHIVE_FULL:
            archive_memory.grow(state.archive)
            self._pin()
            return self.ask()
        return None

    def ticket(self) -> dict[str, Array]:
        """What `tell` needs to know of the point that was just asked."""
        return {
            name: getattr(self.state, name).copy() for name in ("point", "memo") if hasattr(self.state, name)
        }

    def tell(self, value: float, ticket: dict[str, Array] | None = None) -> None:
        for name, saved in (ticket or {}).items():
            getattr(self.state, name)[:] = saved
        self._advance(self._pinned, _TELL, value)


def _restore(state: Any, axes: Axes) -> Search:
    # Unpickled arrays may borrow their memory, and then cannot grow.
    return Search(copy.deepcopy(state), axes)


def conclude(state: Any, outcome: Outcome) -> None:
    """Completes the outcome with what only an archive knows."""
    if hasattr(state, "archive"):
        outcome.archive_size = archive_memory.size(state.archive)
        if outcome.stop in (None, BUDGET) and archive_memory.is_exhausted(state.archive):
            outcome.stop = EXHAUSTED
