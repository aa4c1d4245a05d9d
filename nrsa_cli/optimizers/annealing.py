"""Acceptance (eq. 1) and the standard cooling schedule."""

import math
from typing import Any

from nrsa_cli.compiled.jit import Array, inlined, scalars
from nrsa_cli.compiled.rng import uniform

COLDEST = 1e-300  # subnormal numbers are slow
HOTTEST = 1e300


@inlined
def accepts(rise: float, temperature: float, rng: Array) -> bool:
    """Eq. 1. Equal values are accepted; NaN is not."""
    if rise <= 0:
        return True
    # Past 37 temperatures the probability is below the smallest random number.
    return rise < 37 * temperature and uniform(rng) < math.exp(-rise / temperature)


@inlined
def as_temperature(value: float) -> float:
    return min(max(abs(value), COLDEST), HOTTEST)


@inlined
def sets_a_scale(value: float) -> bool:
    """The paper starts at T = f(x₀). If that is 0 or infinite, the first value that is neither stands in."""
    return 0 < abs(value) < math.inf


def new_schedule(params: dict[str, Any]) -> Array:
    return scalars(
        value=math.inf,
        temperature=0.0,
        cooling=params["lambda"],
        n_g=params["n_g"],
        generations=0,
        floor=max(params.get("t_min") or 0.0, COLDEST),
    )


def with_floor(schedule: Array) -> Array:
    """A schedule in today's form. One that the first release pickled has no floor."""
    fields = dict(zip(schedule.dtype.names or (), schedule.item(), strict=True))
    return scalars(**fields, floor=COLDEST) if "floor" not in fields else schedule


@inlined
def has_started(schedule: Array) -> bool:
    """False until a point has given a value below infinity: there is no current point to step from."""
    return schedule[0].value < math.inf


@inlined
def anneal(schedule: Array, value: float, rng: Array) -> bool:
    """One generation: says whether the search moves to the point that gave `value`, and cools."""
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
