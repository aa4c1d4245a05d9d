"""Non-revisiting simulated annealing (Yuen and Chow, 2008, Fig. 5).

Where the paper is silent: the start is uniform on the grid, a step over a bound is clamped, and the
temperature falls after every generation. Until a point has a value, points are drawn uniformly.
"""

from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.algorithms.archive import BspTree, archive_status, claim_anywhere, new_archive
from nrsa_cli.algorithms.compiled.jit import Array
from nrsa_cli.algorithms.compiled.neighbours import (
    Home,
    bookmarks_needed,
    claim_neighbour,
    move_home,
    new_home,
)
from nrsa_cli.algorithms.compiled.rng import below
from nrsa_cli.algorithms.compiled.steps import PROPOSED, register
from nrsa_cli.algorithms.sa import anneal, has_started, new_schedule
from nrsa_cli.problems.space import Axes


class Nrsa(NamedTuple):
    point: Array
    rng: Array
    dimension: int
    archive: BspTree
    home: Home
    schedule: Array


def build(axes: Axes, params: dict[str, Any], start: Array | None, rng: Array) -> Nrsa:
    archive = new_archive(axes.top, start, bookmarks_needed(axes.dimension))
    return Nrsa(
        np.zeros_like(archive.top), rng, axes.dimension, archive, new_home(archive), new_schedule(params)
    )


def propose(state: Nrsa) -> int:
    status = archive_status(state.archive)
    if status != PROPOSED:
        return status
    if has_started(state.schedule):
        move = below(state.rng, 2 * state.dimension)  # eq. 12: an axis and a sign
        claim_neighbour(state.archive, state.home, move, state.point, state.rng)
    else:
        claim_anywhere(state.archive, state.point, state.rng)
    return PROPOSED


def observe(state: Nrsa, value: float) -> None:
    if anneal(state.schedule, value, state.rng):
        move_home(state.archive, state.home, state.point)


register(Nrsa, propose, observe)
