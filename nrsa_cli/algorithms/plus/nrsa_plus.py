"""nrsa-plus: three kinds of step on the archive, chosen by their recent success. See docs/algorithms.md.

Correlated steps come from the evolution strategy in strategy.py. Steps on single axes and steps by a
difference start from the `Elite`, the best points so far. A step that lands on a visited point is drawn
again, wider; in the end the archive resolves it. The constants here and in the modules beside this one were
chosen on BBOB instances 101 to 105.
"""

import math
from typing import NamedTuple

import numpy as np

from nrsa_cli.algorithms.archive import (
    TOP,
    VISITED,
    BspTree,
    archive_status,
    claim,
    claim_anywhere,
    new_archive,
    node_above_unvisited,
)
from nrsa_cli.algorithms.compiled.jit import inlined, kernel
from nrsa_cli.algorithms.compiled.rng import below, uniform
from nrsa_cli.algorithms.compiled.steps import PROPOSED, UNASKED, register
from nrsa_cli.algorithms.plus.linalg import assign, whole_power
from nrsa_cli.algorithms.plus.strategy import Strategy, draw, learn, new_strategy
from nrsa_cli.algorithms.registry import Params
from nrsa_cli.problems.space import Array, Axes

_UNIFORM_SHARE = 0.3

_CORRELATED, _ON_AXIS, _DIFFERENCE = range(3)
_UNIFORM = UNASKED  # neither a uniform point nor one from elsewhere is credited to a kind of step
_KIND, _RUN = range(2)  # the two entries of a memo
_PRIOR = 0.03  # the success rate that correlated steps are credited with beforehand
_ATTEMPTS = 12


class Elite(NamedTuple):
    """The best points so far."""

    points: Array
    values: Array
    order: Array  # rows from best to worst
    top: Array
    unordered: Array
    free: Array  # the axes that have more than one value


class NrsaPlus(NamedTuple):
    point: Array
    rng: Array
    memo: Array  # the kind of step and the run that gave the point; it is saved while the point is pending
    archive: BspTree
    elite: Elite
    strategy: Strategy
    success: Array  # for each kind of step, its recent rate of new best values


def build(axes: Axes, params: Params, start: Array | None, rng: Array) -> NrsaPlus:
    archive = new_archive(axes.top, start)
    point, memo, success = np.zeros_like(archive.top), np.zeros(2, np.int64), np.array([0, _PRIOR, 0, 0])
    return NrsaPlus(point, rng, memo, archive, new_elite(axes, point), new_strategy(axes, point), success)


def propose(state: NrsaPlus) -> int:
    status = archive_status(state.archive)
    if status != PROPOSED:
        return status
    if best_value(state.elite) == math.inf:
        state.memo[_KIND] = _UNIFORM
        claim_anywhere(state.archive, state.point, state.rng)
        return PROPOSED
    kind = _choose_kind(state.success, len(state.strategy.ordered) > 0, state.rng)
    node = VISITED
    for attempt in range(_ATTEMPTS):
        if kind == _CORRELATED:
            draw(state.strategy, state.point, whole_power(1.15, attempt), state.rng)
        elif kind == _ON_AXIS:
            step_on_axes(state.elite, state.point, 1 + attempt // 4, state.rng)
        else:
            step_by_difference(state.elite, state.point, state.rng)
        node = node_above_unvisited(state.archive, state.point)
        if node != VISITED:
            break
    _claim(state.archive, TOP if node == VISITED else node, state.point, state.rng)
    state.memo[_KIND], state.memo[_RUN] = kind, state.strategy.now[0].run
    return PROPOSED


@kernel
def _claim(archive: BspTree, node: int, point: Array, rng: Array) -> None:
    claim(archive, node, point, rng)


@inlined
def _choose_kind(success: Array, can_correlate: bool, rng: Array) -> int:
    """Draws a kind of step in proportion to its success, within limits that keep every kind in use."""
    total = _PRIOR + success[_CORRELATED] + success[_ON_AXIS] + success[_DIFFERENCE]
    on_axis = min(max(success[_ON_AXIS] / total, 0.04), 0.25)
    difference = min(max(success[_DIFFERENCE] / total, 0.02 if can_correlate else 0.2), 0.5)
    chance = uniform(rng)
    if chance < difference:
        return _DIFFERENCE
    return _CORRELATED if can_correlate and chance > difference + on_axis else _ON_AXIS


def observe(state: NrsaPlus, value: float) -> None:
    value = value if value < math.inf else math.inf  # a failure ranks last
    kind, is_best = state.memo[_KIND], value < best_value(state.elite)
    state.success[kind] += (is_best - state.success[kind]) / (10 + 2 * len(state.elite.free))
    admit(state.elite, state.point, value)
    is_own = kind == _CORRELATED and state.memo[_RUN] == state.strategy.now[0].run
    if len(state.strategy.ordered):
        learn(state.strategy, state.point, value, is_own, is_best, state.rng)


def new_elite(axes: Axes, like: Array) -> Elite:
    size = min(10 + 3 * axes.dimension, 200)
    points = np.zeros((size, len(like)), like.dtype)
    return Elite(
        points, np.full(size, np.inf), np.arange(size), axes.top, axes.unordered, np.flatnonzero(axes.top > 0)
    )


@kernel
def best_value(elite: Elite) -> float:
    return elite.values[elite.order[0]]


@kernel
def admit(elite: Elite, point: Array, value: float) -> None:
    """Inserts a point by rank. It goes before its equals, so that the search drifts across a plateau."""
    order, rank = elite.order, len(elite.order) - 1
    row = order[rank]
    if value <= elite.values[row] and value < math.inf:
        assign(elite.points[row], point)
        elite.values[row] = value
        while rank and value <= elite.values[order[rank - 1]]:
            order[rank] = order[rank - 1]
            rank -= 1
        order[rank] = row


@kernel
def _pick(elite: Elite, bias: float, rng: Array) -> int:
    """Returns a random member's row. A higher `bias` makes a good one more likely."""
    rank = int(len(elite.order) * uniform(rng) ** bias)
    while rank and elite.values[elite.order[rank]] == math.inf:
        rank >>= 1
    return elite.order[rank]


@kernel
def step_on_axes(elite: Elite, point: Array, count: int, rng: Array) -> None:
    """Mutates `count` axes of the best point. A step of size s has probability ∝ 1/s, or is uniform."""
    assign(point, elite.points[elite.order[0]])
    for _ in range(count):
        axis = elite.free[below(rng, len(elite.free))]
        top, here, there = elite.top[axis], np.int64(point[axis]), -1
        if elite.unordered[axis] or uniform(rng) < _UNIFORM_SHARE:
            there = (here + 1 + below(rng, top)) % (top + 1)
        while not 0 <= there <= top:
            there = int(here + int((top + 1) ** uniform(rng)) * (2 * below(rng, 2) - 1))
        point[axis] = there


@kernel
def step_by_difference(elite: Elite, point: Array, rng: Array) -> None:
    """Adds the difference of two good points to a third, as differential evolution does."""
    assign(point, elite.points[_pick(elite, 4.0, rng)])
    ahead, behind = elite.points[_pick(elite, 2.0, rng)], elite.points[_pick(elite, 1.0, rng)]
    for axis in elite.free:
        if not elite.unordered[axis]:
            there = np.int64(point[axis]) + ahead[axis] - behind[axis]
            point[axis] = min(max(there, 0), elite.top[axis])
        elif ahead[axis] != behind[axis]:
            point[axis] = ahead[axis]


register(NrsaPlus, propose, observe)
