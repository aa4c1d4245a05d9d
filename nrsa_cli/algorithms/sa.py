"""Standard simulated annealing: every coordinate moves by a uniform step of fixed largest size.

The Metropolis rule (eq. 1) and the geometric cooling schedule come first, since nrsa.py and asa.py build on
them. `Sa` and its steps follow.
"""

import math
from typing import NamedTuple

import numpy as np

from nrsa_cli.algorithms.compiled.jit import inlined, scalars
from nrsa_cli.algorithms.compiled.rng import uniform
from nrsa_cli.algorithms.compiled.steps import PROPOSED, Box, draw_from_box, new_box, register
from nrsa_cli.algorithms.registry import Params
from nrsa_cli.problems.space import Array, Axes

LOWEST_TEMPERATURE = 1e-300  # the lowest temperature, since subnormal numbers are slow
HIGHEST_TEMPERATURE = 1e300


@inlined
def accepts(rise: float, temperature: float, rng: Array) -> bool:
    """Applies the Metropolis rule (eq. 1). An equal value is accepted, and NaN is not."""
    if rise <= 0:
        return True
    # For a rise of over 37 times the temperature, the probability is below the smallest random number.
    return rise < 37 * temperature and uniform(rng) < math.exp(-rise / temperature)  # eq. 1


@inlined
def anneal(schedule: Array, value: float, rng: Array) -> bool:
    """Runs one generation. It cools, and returns whether the search moves to the point that gave `value`."""
    now = schedule[0]
    if now.temperature == 0 and sets_a_scale(value):
        now.temperature = as_temperature(value)
    if not has_started(schedule):
        moves = value < math.inf
    else:
        moves = accepts(value - now.value, now.temperature, rng)
        now.generations += 1
        if now.generations == now.n_g:
            now.generations = 0
            if now.temperature > now.floor:
                now.temperature = max(now.temperature * now.cooling, now.floor)
    if moves:
        now.value = value
    return moves


def new_schedule(params: Params) -> Array:
    """Makes the state of the cooling, with the current value. The first usable |f| sets the temperature."""
    return scalars(
        value=math.inf,
        temperature=0.0,
        cooling=params["lambda"],
        n_g=params["n_g"],
        generations=0,
        floor=max(params.get("t_min") or 0.0, LOWEST_TEMPERATURE),
    )


@inlined
def has_started(schedule: Array) -> bool:
    """Whether there is a current point to step from, which needs a value below infinity."""
    return schedule[0].value < math.inf


@inlined
def as_temperature(value: float) -> float:
    return min(max(abs(value), LOWEST_TEMPERATURE), HIGHEST_TEMPERATURE)


@inlined
def sets_a_scale(value: float) -> bool:
    """Whether a value can be the first temperature. The paper uses f(x₀), which may be 0 or infinite."""
    return 0 < abs(value) < math.inf


def with_floor(schedule: Array) -> Array:
    """Upgrades a schedule that the first release pickled, which has no floor."""
    fields = dict(zip(schedule.dtype.names or (), schedule.item(), strict=True))
    return scalars(**fields, floor=LOWEST_TEMPERATURE) if "floor" not in fields else schedule


class Sa(NamedTuple):
    """The state of a search. `reach` is the largest step on each axis."""

    point: Array
    rng: Array
    box: Box
    current: Array
    reach: Array
    schedule: Array


def build(axes: Axes, params: Params, start: Array | None, rng: Array) -> Sa:
    reach = params["step"] * (axes.upper - axes.lower)
    reach = np.where(axes.top > 0, np.maximum(reach, 1.0), reach)  # a discrete axis must reach its next value
    point, current = np.zeros((2, axes.dimension))
    return Sa(point, rng, new_box(axes, start), current, reach, new_schedule(params))


def propose(state: Sa) -> int:
    if not has_started(state.schedule):
        draw_from_box(state.box, state.point, state.rng)
        return PROPOSED
    for i in range(len(state.point)):
        # A uniform draw from the part of the neighbourhood inside the box equals redrawing until it is in
        # range.
        low = max(state.current[i] - state.reach[i], state.box.lower[i])
        high = min(state.current[i] + state.reach[i], state.box.upper[i])
        state.point[i] = low + uniform(state.rng) * (high - low)
    return PROPOSED


def observe(state: Sa, value: float) -> None:
    if anneal(state.schedule, value, state.rng):
        for i in range(len(state.point)):
            state.current[i] = state.point[i]


register(Sa, propose, observe)
