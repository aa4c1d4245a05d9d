"""Non-revisiting simulated annealing (Yuen and Chow, 2008, Fig. 5).

Where the paper is silent: the start is uniform on the grid, a step over a bound is clamped, and the
temperature falls after every generation. Until a point has a value, points are drawn uniformly.
"""

from typing import NamedTuple

import numpy as np

from nrsa_cli.algorithms.archive import BspTree, archive_status, claim_anywhere, new_archive
from nrsa_cli.algorithms.compiled.neighbours import (
    Home,
    bookmarks_needed,
    claim_neighbour,
    move_home,
    new_home,
)
from nrsa_cli.algorithms.compiled.rng import below
from nrsa_cli.algorithms.compiled.steps import PROPOSED, register
from nrsa_cli.algorithms.registry import Params
from nrsa_cli.algorithms.sa import anneal, has_started, new_schedule
from nrsa_cli.problems.space import Array, Axes


class Nrsa(NamedTuple):
    """The state of a search. A driver calls `propose` and `observe` in turn (see compiled/steps.py)."""

    point: Array  # the latest proposal, as grid indices
    rng: Array
    dimension: int
    archive: BspTree
    home: Home  # the current point
    schedule: Array  # the temperature, and the current point's value


def build(axes: Axes, params: Params, start: Array | None, rng: Array) -> Nrsa:
    archive = new_archive(axes.top, start, bookmarks_needed(axes.dimension))
    return Nrsa(
        np.zeros_like(archive.top), rng, axes.dimension, archive, new_home(archive), new_schedule(params)
    )


def propose(state: Nrsa) -> int:
    """Steps to a neighbour of the current point, which the archive turns into an unvisited point."""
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
    """Accepts or rejects the proposed point by eq. 1, and cools."""
    if anneal(state.schedule, value, state.rng):
        move_home(state.archive, state.home, state.point)


register(Nrsa, propose, observe)
