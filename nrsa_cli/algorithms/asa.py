"""Adaptive simulated annealing, as printed in eqs. 1–11 of Yuen and Chow (2008).

The paper leaves some things open, which are settled like this:

- A coordinate that leaves its range is drawn again.
- A temperature that is set from a value is |f|.
- T_i stays as it is where g_i = 0.
- A negative logarithm in eq. 8 or 10 gives k = 0.
- A sensitivity probe that would leave the box goes backward. Probes count as calls, but not as generations.

`quench` is Ingber's Q in exp(−c·k^(Q/D)).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.algorithms.compiled.elementary import expm1
from nrsa_cli.algorithms.compiled.jit import inlined, kernel, scalars
from nrsa_cli.algorithms.compiled.rng import uniform
from nrsa_cli.algorithms.compiled.steps import PROPOSED, Box, draw_from_box, new_box, register
from nrsa_cli.algorithms.registry import Params
from nrsa_cli.algorithms.sa import accepts, as_temperature, sets_a_scale
from nrsa_cli.problems.space import Array, Axes

_NOT_PROBING = -1
_LOG_LARGEST_K = 690.0
# A temperature's state: T(0), T(k), k, and ln(1 + 1/T) for eq. 3. Each axis has one, and so does acceptance.
_SCHEDULE = np.dtype([(field, float) for field in ("initial", "temperature", "k", "log_base")])


class Asa(NamedTuple):
    """The state of a search.

    Each generation draws a neighbour of `current`. After every `n_g` generations all temperatures fall. After
    every `n_a` acceptances the search probes each axis's sensitivity, and then reanneals.
    """

    point: Array
    rng: Array
    box: Box
    current: Array
    schedules: Array  # one for each axis, and last the one for acceptance
    deltas: Array  # the step of each axis's sensitivity probe
    sensitivities: Array  # g_i
    # scratch space for eq. 3: the axes still without a step, their draws, and their step sizes
    waiting: Array
    draws: Array
    sizes: Array
    now: Array  # the parameters, the counters and the current value


def build(axes: Axes, params: Params, start: Array | None, rng: Array) -> Asa:
    dimension = axes.dimension
    # On a discrete axis only a whole step can show a change.
    deltas = np.where(axes.top >= 0, 1.0, params["delta"]).clip(max=(axes.upper - axes.lower) / 2)
    now = scalars(
        value=math.inf,
        c=params["c"],
        exponent=params["quench"] / dimension,
        n_g=params["n_g"],
        n_a=params["n_a"] if params["reanneal"] else -1,
        t0=params["t0"] or 0.0,
        scaled=False,
        generations=0,
        acceptances=0,
        probe=_NOT_PROBING,
    )
    point, current, sensitivities = np.zeros((3, dimension))
    scratch = np.zeros(dimension, np.uint32), np.zeros(dimension), np.zeros(dimension)
    schedules = np.zeros(dimension + 1, _SCHEDULE)
    return Asa(point, rng, new_box(axes, start), current, schedules, deltas, sensitivities, *scratch, now)


def propose(state: Asa) -> int:
    """Proposes a first point, a neighbour (eqs. 2 and 3), or a sensitivity probe (eq. 11)."""
    now = state.now[0]
    if now.value == math.inf:
        draw_from_box(state.box, state.point, state.rng)
    elif now.probe == _NOT_PROBING:
        _draw_neighbour(state)
    else:
        for i in range(len(state.point)):
            state.point[i] = state.current[i]
        delta = state.deltas[now.probe]  # eq. 11
        fits = state.current[now.probe] + delta <= state.box.upper[now.probe]
        state.point[now.probe] += delta if fits else -delta
    return PROPOSED


@inlined
def _draw_neighbour(state: Asa) -> None:
    """Applies eqs. 2 and 3, in rounds over the axes that are still out of range, so that loops vectorise."""
    waiting, draws, sizes, box = state.waiting, state.draws, state.sizes, state.box
    count = len(waiting)
    for i in range(count):
        waiting[i] = i
    while count:
        for j in range(count):
            draws[j] = (2 * uniform(state.rng) - 1) * state.schedules[waiting[j]].log_base
        for j in range(count):
            sizes[j] = math.copysign(expm1(abs(draws[j])), draws[j])
        outside = 0
        for j in range(count):
            i = waiting[j]
            width = box.upper[i] - box.lower[i]
            x = state.current[i] + sizes[j] * state.schedules[i].temperature * width
            state.point[i] = x
            waiting[outside] = i
            outside += (x < box.lower[i]) | (x > box.upper[i])
        count = outside


def observe(state: Asa, value: float) -> None:
    """Takes the value of a probe, or else accepts or rejects the point, and cools or reanneals when due."""
    now, schedules = state.now[0], state.schedules
    if not now.scaled:
        now.scaled = now.t0 > 0 or sets_a_scale(value)
        _start_schedules(schedules, now.t0 if now.t0 > 0 else value if now.scaled else 1.0)
    if now.probe != _NOT_PROBING:
        sensitivity = abs(value - now.value) / state.deltas[now.probe]  # eq. 11
        state.sensitivities[now.probe] = sensitivity if sensitivity < math.inf else 0.0
        _next_probe(state)
        return
    if now.value == math.inf:
        if value < math.inf:
            _move(state, value)
        return
    moves = accepts(value - now.value, schedules[-1].temperature, state.rng)  # eq. 1
    now.generations += 1
    if now.generations == now.n_g:
        now.generations = 0
        _cool(schedules, now.c, now.exponent)
    if moves:
        _move(state, value)
        now.acceptances += 1
        if now.acceptances == now.n_a:
            now.acceptances = 0
            _next_probe(state)


@inlined
def _move(state: Asa, value: float) -> None:
    state.now[0].value = value
    for i in range(len(state.point)):
        state.current[i] = state.point[i]


@inlined
def _next_probe(state: Asa) -> None:
    """Goes on to the next axis that can move, and reanneals after the last."""
    now = state.now[0]
    now.probe += 1
    while now.probe < len(state.deltas) and state.deltas[now.probe] == 0:
        now.probe += 1
    if now.probe == len(state.deltas):
        now.probe = _NOT_PROBING
        _reanneal(state.schedules, state.sensitivities, now.value, now.c, now.exponent)


@kernel
def _set_temperature(schedule: Any, temperature: float) -> None:
    schedule.temperature = as_temperature(temperature)
    schedule.log_base = math.log1p(1 / schedule.temperature)


@kernel
def _start_schedules(schedules: Array, value: float) -> None:
    for i in range(len(schedules)):
        schedules[i].initial, schedules[i].k = as_temperature(value), 0.0
        _set_temperature(schedules[i], value)


@kernel
def _cool(schedules: Array, c: float, exponent: float) -> None:
    for i in range(len(schedules)):
        schedule = schedules[i]
        schedule.k += 1
        cooling = math.exp(-c * schedule.k**exponent)  # eqs. 4, 5
        _set_temperature(schedule, schedule.initial * cooling)


@kernel
def _reanneal(schedules: Array, sensitivities: Array, value: float, c: float, exponent: float) -> None:
    """Resets the acceptance temperature (eqs. 6–8), and reheats the less sensitive axes (eqs. 9, 10)."""
    acceptance = schedules[-1]
    acceptance.initial = acceptance.temperature  # eq. 6
    _set_temperature(acceptance, value)  # eq. 7
    acceptance.k = _time_at(acceptance, c, exponent)  # eq. 8
    steepest = 0.0
    for i in range(len(sensitivities)):
        steepest = max(steepest, sensitivities[i])
    for i in range(len(sensitivities)):
        if sensitivities[i] > 0:
            axis = schedules[i]
            _set_temperature(axis, min(steepest / sensitivities[i] * axis.temperature, axis.initial))  # eq. 9
            axis.k = _time_at(axis, c, exponent)  # eq. 10


@kernel
def _time_at(schedule: Any, c: float, exponent: float) -> float:
    """Returns the k at which the schedule reaches the present temperature."""
    if schedule.temperature >= schedule.initial:
        return 0.0
    cooled = (math.log(schedule.initial) - math.log(schedule.temperature)) / c
    return math.exp(min(math.log(cooled) / exponent, _LOG_LARGEST_K))


register(Asa, propose, observe)
