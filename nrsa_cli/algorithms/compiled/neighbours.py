"""Claims neighbours of the current point without descending from the root.

A walk makes a deep, unbalanced tree. But while the current point (home) stays, there are only 2·D possible
proposals, and each one's descent can resume where it last ended, because closed nodes never reopen. After a
move, a descent starts at the lowest ancestor of the new point that is known to hold the proposal. The result
is always the same as that of a descent from the root.
"""

from typing import NamedTuple

import numpy as np

from nrsa_cli.algorithms.archive import (
    LOW,
    POINT,
    TOP,
    BspTree,
    claim,
    copy_part,
    is_point_of,
    locate,
    offset,
)
from nrsa_cli.algorithms.compiled import lanes
from nrsa_cli.algorithms.compiled.jit import inlined
from nrsa_cli.algorithms.compiled.lanes import LANES, load, store
from nrsa_cli.problems.space import Array

_UNKNOWN = -1


class Home(NamedTuple):
    """The current point and a box around it, inside the node that the archive's last bookmark names."""

    box: Array  # the lowest corner, then the highest
    point: Array


def new_home(archive: BspTree) -> Home:
    return Home(np.zeros(2 * len(archive.top), archive.top.dtype), np.zeros_like(archive.top))


def bookmarks_needed(dimension: int) -> int:
    return 2 * dimension + 1


@inlined
def move_home(archive: BspTree, home: Home, point: Array) -> None:
    counts, bookmarks, width = archive.counts[0], archive.bookmarks, len(point)
    for at in range(0, len(bookmarks), LANES):
        store(bookmarks, at, lanes.repeat(_UNKNOWN, bookmarks))
    copy_part(home.point, 0, point, 0, width)
    if is_point_of(archive, counts.last_row, point):
        bookmarks[-1] = counts.last_node
        copy_part(home.box, 0, archive.rows, offset(archive, counts.last_row, LOW), POINT * width)
    else:  # the value was told out of order
        bookmarks[-1] = locate(archive.nodes, point)[0]
        copy_part(home.box, 0, point, 0, width)
        copy_part(home.box, width, point, 0, width)


@inlined
def claim_neighbour(archive: BspTree, home: Home, move: int, point: Array, rng: Array) -> None:
    """Claims the point nearest to one step from home: on axis `move // 2`, upward if `move` is odd."""
    axis, upward = move >> 1, move & 1
    here = home.point[axis]
    there = min(max(here + 2 * upward - 1, 0), archive.top[axis])
    for at in range(0, len(point), LANES):
        store(point, at, load(home.point, at))
    point[axis] = there

    node = archive.bookmarks[move]
    if node == _UNKNOWN:
        node = archive.bookmarks[-1]
        if not home.box[axis] <= there <= home.box[len(point) + axis]:
            node = _climb(archive.nodes, node, axis, here, upward)
    archive.bookmarks[move] = claim(archive, node, point, rng)


@inlined
def _climb(nodes: Array, index: int, axis: int, here: int, upward: int) -> int:
    """Returns the nearest ancestor that is cut on this axis on the step's side, and so holds the step."""
    while index != TOP:
        node = nodes[np.uint32(index)]
        if (node.axis == axis) & ((node.split > here) == upward):
            break
        index = node.parent
    return index
