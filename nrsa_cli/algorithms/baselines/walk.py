"""The walk and the cooling of nrsa.py without the archive: `archive: false`. It may repeat itself."""

from typing import NamedTuple

import numpy as np

from nrsa_cli.algorithms.compiled.rng import below
from nrsa_cli.algorithms.compiled.steps import PROPOSED, register
from nrsa_cli.algorithms.registry import Params
from nrsa_cli.algorithms.sa import anneal, has_started, new_schedule
from nrsa_cli.problems.space import Array, Axes


class Walk(NamedTuple):
    point: Array
    rng: Array
    top: Array
    current: Array  # before the first value, this is the starting point, or −1
    schedule: Array


def build(axes: Axes, params: Params, start: Array | None, rng: Array) -> Walk:
    current = np.full(axes.dimension, -1.0) if start is None else start.copy()
    return Walk(np.zeros(axes.dimension), rng, axes.top, current, new_schedule(params))


def propose(state: Walk) -> int:
    for i in range(len(state.point)):
        state.point[i] = state.current[i] if state.current[i] >= 0 else below(state.rng, state.top[i] + 1)
    if has_started(state.schedule):
        move = below(state.rng, 2 * len(state.point))  # eq. 12: an axis and a sign
        axis = move >> 1
        state.point[axis] = min(max(state.point[axis] + 2 * (move & 1) - 1, 0), state.top[axis])
    return PROPOSED


def observe(state: Walk, value: float) -> None:
    moves = anneal(state.schedule, value, state.rng)
    if moves or not has_started(state.schedule):
        for i in range(len(state.point)):
            state.current[i] = state.point[i] if moves else -1


register(Walk, propose, observe)
