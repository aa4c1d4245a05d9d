"""The two steps of which every compiled algorithm consists.

An algorithm's module defines a named tuple of arrays for its state, `build` to make one, and these steps:

- `propose(state)` leaves the next coordinates in `state.point` and returns a status;
- `observe(state, value)` learns the value at `state.point`. A failed evaluation is NaN.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from nrsa_cli.algorithms.compiled.jit import OPTIONS, kernel
from nrsa_cli.algorithms.compiled.rng import uniform
from nrsa_cli.problems.space import Array, Axes

PROPOSED, EXHAUSTED, ARCHIVE_FULL = 0, 1, 2
UNASKED = 3  # a state's `memo` is filled with this for a point that the algorithm did not propose

State = Any  # an algorithm's named tuple; the fields beyond `point` and `rng` are its own
_STEPS: dict[type, tuple[Callable[..., int], Callable[..., None]]] = {}


def register(state_type: type, proposal: Callable[..., int], observation: Callable[..., None]) -> None:
    _STEPS[state_type] = (proposal, observation)


def propose(state: State) -> int:
    return _STEPS[type(state)][0](state)


def observe(state: State, value: float) -> None:
    _STEPS[type(state)][1](state, value)


# The state's type picks the algorithm at compile time. Passing the steps as arguments would defeat the cache.
overload(propose, jit_options={**OPTIONS, "forceinline": True}, strict=False)(
    lambda state: _STEPS[state.instance_class][0]
)
overload(observe, jit_options={**OPTIONS, "forceinline": True}, strict=False)(
    lambda state, value: _STEPS[state.instance_class][1]
)


class Box(NamedTuple):
    """The domain of an algorithm that works in real coordinates."""

    lower: Array
    upper: Array
    start: Array  # the first point; NaN once it is used, or if none was given


def new_box(axes: Axes, start: Array | None) -> Box:
    return Box(axes.lower, axes.upper, np.full(axes.dimension, np.nan) if start is None else start.copy())


@kernel
def draw_from_box(box: Box, point: Array, rng: Array) -> None:
    """Writes the starting point into `point` if one is waiting, or else a uniform one."""
    for i in range(len(point)):
        drawn = box.lower[i] + uniform(rng) * (box.upper[i] - box.lower[i])
        point[i] = drawn if np.isnan(box.start[i]) else box.start[i]
        box.start[i] = np.nan
