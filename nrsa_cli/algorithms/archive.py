"""The archive: a binary space partitioning tree over the grid's integer coordinates (Section II-A).

Each open leaf is a box that holds one visited point. A leaf of a single cell is closed; two closed
siblings are pruned into one closed leaf. Only open leaves store a box, and closed ones store nothing.

Begin at `claim`, which turns a proposal into a new point. The kernels work on eight axes at a time, and
`PlainTree` in tests/algorithms/test_archive.py is the same tree in plain Python. Kernels allocate nothing, so
the functions from `new_archive` on, which allocate, grow and inspect a tree, run in Python.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nrsa_cli.algorithms.compiled import lanes
from nrsa_cli.algorithms.compiled.jit import inlined, kernel, scalars
from nrsa_cli.algorithms.compiled.lanes import LANES, load, padded, store
from nrsa_cli.algorithms.compiled.rng import below
from nrsa_cli.algorithms.compiled.steps import ARCHIVE_FULL, EXHAUSTED, PROPOSED
from nrsa_cli.common import limits
from nrsa_cli.errors import NrsaError
from nrsa_cli.problems.space import Array

# A link to a child is an inner node's index (> 0), CLOSED, or the complement of an open leaf's row (< 0).
CLOSED = 0
# Node 0 stands above the tree: its lower child is closed and its upper child is the root.
TOP = 0
VISITED = -1
NODE = np.dtype([(field, np.int32) for field in ("lower", "upper", "parent", "axis", "split")])
_ROWS_AHEAD = 8
LOW, HIGH, POINT = 0, 1, 2  # the three parts of a row

_SET_BITS = [[bit for bit in range(LANES) if mask >> bit & 1] for mask in range(1 << LANES)]
_BIT_COUNT = np.array([len(bits) for bits in _SET_BITS], np.int8)
_NTH_BIT = np.array([bits + [0] * (LANES - len(bits)) for bits in _SET_BITS], np.int8)

_FIRST_CAPACITY = 64
_LARGEST_KEPT = 256 * 2**20
_COUNTS = scalars(
    leaves=0, nodes_used=0, rows_used=0, spare_node=TOP, spare_rows=0, last_row=0, last_node=TOP
)


class BspTree(NamedTuple):
    """The archive's arrays.

    `new_archive` makes an empty tree, `claim_anywhere` plants the first point, and each `claim` splits one
    leaf. Before a claim, `archive_status` says whether the grid is exhausted, or whether Python must first
    call `grow_archive`. After a trial, `recycle_archive` leaves the buffers to the next one.
    """

    top: Array  # the highest index on each axis; like every point, it is padded with zeros to whole vectors
    start: Array  # a starting point, or −1 on the first axis
    nodes: Array  # the inner nodes, as NODE records
    rows: Array  # for each open leaf, the LOW and HIGH corners of its box, and its POINT
    spare_rows: Array  # the rows that closed leaves have freed
    bookmarks: Array  # nodes at which descents may begin; pruning moves them up to the nearest open one
    counts: Array  # see _COUNTS


@inlined
def claim(archive: BspTree, node: int, point: Array, rng: Array) -> int:
    """Turns `point` into the nearest unvisited point and inserts that. The descent begins at `node`.

    Returns the node above the leaf where the descent ended, as it stands after any pruning.
    """
    parent, row = _descend(archive.nodes, node, point)
    gap, wide_axes = _clamp(archive, row, point)
    axis = (
        _axis_with_gap(archive, row, point, gap) if gap else _step_aside(archive, row, point, wide_axes, rng)
    )
    return _split(archive, parent, row, point, axis, wide_axes)


@inlined
def _descend(nodes: Array, index: int, point: Array) -> tuple[int, int]:
    """Descends to a leaf, on the side that holds the point, or on the other where that one is closed."""
    while True:
        node = nodes[np.uint32(index)]  # an unsigned index needs no test for negative values
        lower, upper = node.lower, node.upper
        link = upper if point[np.uint32(node.axis)] >= node.split else lower
        link = lower | upper if link == CLOSED else link
        if link < 0:
            return index, ~link
        index = link


@inlined
def _clamp(archive: BspTree, row: int, point: Array) -> tuple[int, int]:
    """Moves the point into the leaf's box.

    Returns its largest distance from the leaf's point, and on how many axes the box is wider than a cell.
    """
    rows, width, first = archive.rows, len(point), offset(archive, row, LOW)
    gaps, wide_axes = lanes.repeat(0, point), 0
    for at in range(0, width, LANES):
        low, high = load(rows, first + at), load(rows, first + width + at)
        clamped = lanes.lesser(lanes.greater(load(point, at), low), high)
        store(point, at, clamped)
        gaps = lanes.greater(gaps, lanes.distance(clamped, load(rows, first + 2 * width + at)))
        wide_axes += int(_BIT_COUNT[lanes.unequal(low, high)])
    return lanes.largest(gaps), wide_axes


@inlined
def _axis_with_gap(archive: BspTree, row: int, point: Array, gap: int) -> int:
    """Returns the lowest axis on which the point is `gap` away from the leaf's point."""
    visited, axis = offset(archive, row, POINT), 0
    for at in range(len(point) - LANES, -1, -LANES):
        gaps = lanes.distance(load(point, at), load(archive.rows, visited + at))
        hits = 255 ^ lanes.unequal(gaps, lanes.repeat(gap, point))
        candidate = at + int(_NTH_BIT[hits, 0])
        axis = candidate if hits else axis
    return axis


@inlined
def _step_aside(archive: BspTree, row: int, point: Array, wide_axes: int, rng: Array) -> int:
    """Resolves a revisit by one step inside the box, on a uniformly chosen axis that has room."""
    rows, low, high = archive.rows, offset(archive, row, LOW), offset(archive, row, HIGH)
    choice = below(rng, 2 * wide_axes)
    rank, axis = choice >> 1, 0
    for at in range(0, len(point), LANES):
        wide = lanes.unequal(load(rows, low + at), load(rows, high + at))
        candidate = at + int(_NTH_BIT[wide, rank & (LANES - 1)])
        axis = candidate if rank >= 0 else axis
        rank -= int(_BIT_COUNT[wide])
    upward = (point[axis] < rows[high + axis]) & ((choice & 1) | (point[axis] == rows[low + axis]))
    point[axis] += 2 * upward - 1
    return axis


@inlined
def _split(archive: BspTree, parent: int, row: int, point: Array, axis: int, wide_axes: int) -> int:
    """Cuts the leaf's box midway between its point and the new one."""
    rows, counts, width = archive.rows, archive.counts[0], len(point)
    old_at, new_at = rows[offset(archive, row, POINT) + axis], point[axis]
    low, high = rows[offset(archive, row, LOW) + axis], rows[offset(archive, row, HIGH) + axis]
    split = (old_at + new_at + 1) >> 1

    new_row = _new_row(archive)
    copy_part(rows, offset(archive, new_row, LOW), rows, offset(archive, row, LOW), 2 * width)
    copy_part(rows, offset(archive, new_row, POINT), point, 0, width)
    lower_row, upper_row = (row, new_row) if new_at > old_at else (new_row, row)
    rows[offset(archive, lower_row, HIGH) + axis] = split - 1
    rows[offset(archive, upper_row, LOW) + axis] = split

    index = _new_node(archive)
    node = archive.nodes[index]
    node.lower, node.upper, node.parent, node.axis, node.split = ~lower_row, ~upper_row, parent, axis, split
    _relink(archive.nodes, parent, ~row, index)
    counts.leaves += 1
    if wide_axes == 1:
        if split - 1 == low:
            node.lower = _close(archive, lower_row)
        if split == high:
            node.upper = _close(archive, upper_row)
        index = _prune(archive, index)
    counts.last_row, counts.last_node = new_row, index
    return index


@inlined
def _prune(archive: BspTree, index: int) -> int:
    """Merges closed siblings from this node upward. Returns the nearest node that stays."""
    nodes, counts, bookmarks = archive.nodes, archive.counts[0], archive.bookmarks
    fresh = index  # no bookmark can name the node that was just made
    while index != TOP and nodes[index].lower == CLOSED and nodes[index].upper == CLOSED:
        parent = nodes[index].parent
        _relink(nodes, parent, index, CLOSED)
        if index != fresh:
            old, new = lanes.repeat(index, bookmarks), lanes.repeat(parent, bookmarks)
            for at in range(0, len(bookmarks), LANES):
                store(bookmarks, at, lanes.replace(load(bookmarks, at), old, new))
        nodes[index].parent, counts.spare_node = counts.spare_node, index
        counts.leaves -= 1
        index = parent
    return index


@kernel
def claim_anywhere(archive: BspTree, point: Array, rng: Array) -> None:
    """Claims the starting point if one is waiting, or else a uniform one."""
    counts = archive.counts[0]
    for i in range(len(point)):
        point[i] = below(rng, archive.top[i] + 1)
    if counts.leaves:
        claim(archive, TOP, point, rng)
        return
    wide = False
    for i in range(len(point)):
        if archive.start[0] >= 0:
            point[i] = archive.start[i]
        archive.rows[offset(archive, 0, LOW) + i] = 0
        archive.rows[offset(archive, 0, HIGH) + i] = archive.top[i]
        archive.rows[offset(archive, 0, POINT) + i] = point[i]
        wide |= archive.top[i] > 0
    counts.leaves = counts.rows_used = counts.nodes_used = 1
    top = archive.nodes[TOP]
    top.lower, top.parent, top.axis, top.split = CLOSED, TOP, 0, 0
    top.upper = ~0 if wide else CLOSED


@inlined
def archive_status(archive: BspTree) -> int:
    """Returns a status that says whether one more point can be claimed."""
    counts = archive.counts[0]
    if counts.leaves and archive.nodes[TOP].upper == CLOSED:
        return EXHAUSTED
    return PROPOSED if counts.leaves + 1 < len(archive.nodes) else ARCHIVE_FULL


@kernel
def node_above_unvisited(archive: BspTree, point: Array) -> int:
    """Returns the node at which a claim of the point may begin, or VISITED."""
    parent, link = locate(archive.nodes, point)
    return VISITED if link == CLOSED or is_point_of(archive, ~link, point) else parent


@kernel
def locate(nodes: Array, point: Array) -> tuple[int, int]:
    """Returns the parent of the leaf whose box holds `point`, and the link to that leaf."""
    parent, link = TOP, np.int64(nodes[TOP].upper)
    while link > 0:
        parent, node = link, nodes[np.uint32(link)]  # type: ignore[assignment]
        link = np.int64(node.upper if point[np.uint32(node.axis)] >= node.split else node.lower)
    return parent, link  # type: ignore[return-value]


@inlined
def is_point_of(archive: BspTree, row: int, point: Array) -> bool:
    visited, differences = offset(archive, row, POINT), 0
    for at in range(0, len(point), LANES):
        differences |= lanes.unequal(load(point, at), load(archive.rows, visited + at))
    return differences == 0


@inlined
def offset(archive: BspTree, row: int, part: int) -> int:
    return (3 * row + part) * len(archive.top)


@inlined
def copy_part(target: Array, to: int, source: Array, start: int, length: int) -> None:
    for at in range(0, length, LANES):
        store(target, to + at, load(source, start + at))


@inlined
def _relink(nodes: Array, parent: int, old: int, new: int) -> None:
    node = nodes[parent]
    node.lower = new if node.lower == old else node.lower
    node.upper = new if node.upper == old else node.upper


@inlined
def _close(archive: BspTree, row: int) -> int:
    counts = archive.counts[0]
    archive.spare_rows[counts.spare_rows] = row
    counts.spare_rows += 1
    return CLOSED


@inlined
def _new_row(archive: BspTree) -> int:
    counts = archive.counts[0]
    if counts.spare_rows:
        counts.spare_rows -= 1
        return archive.spare_rows[counts.spare_rows]
    counts.rows_used += 1
    ahead = offset(archive, counts.rows_used + _ROWS_AHEAD, LOW)
    for at in range(0, 3 * len(archive.top), 4 * LANES):  # a large archive's next rows are not in the cache
        lanes.prefetch(archive.rows, ahead + at)
    return counts.rows_used - 1


@inlined
def _new_node(archive: BspTree) -> int:
    counts = archive.counts[0]
    index = counts.spare_node
    if index != TOP:
        counts.spare_node = archive.nodes[index].parent
        return index
    counts.nodes_used += 1
    return counts.nodes_used - 1


# The buffers of the last finished trial, for reuse. Touching fresh pages would add a third to a trial's time.
_kept: list[BspTree] = []


def new_archive(top: Array, start: Array | None = None, bookmarks: int = 0) -> BspTree:
    dtype = np.int16 if top.max() < np.iinfo(np.int16).max else np.int32
    corner, first = np.zeros((2, padded(len(top))), dtype)
    corner[: len(top)] = top
    first[: len(top)] = -1 if start is None else start
    try:
        old = _kept.pop()
    except IndexError:
        old = None
    if old is not None and old.top.dtype == dtype and len(old.top) == len(corner):
        buffers = old.nodes, old.rows, old.spare_rows
    else:
        rows = np.empty(3 * len(corner) * _FIRST_CAPACITY, dtype)
        buffers = np.zeros(_FIRST_CAPACITY, NODE), rows, np.empty(_FIRST_CAPACITY, np.int32)
    return BspTree(corner, first, *buffers, np.zeros(padded(bookmarks), np.int32), _COUNTS.copy())


def recycle_archive(archive: BspTree) -> None:
    """Offers the buffers of an archive that is no longer used to the next one."""
    _kept[:] = [archive] if allocated_bytes(archive) <= _LARGEST_KEPT else []


def allocated_bytes(archive: BspTree) -> int:
    return archive.nodes.nbytes + archive.rows.nbytes + archive.spare_rows.nbytes


def grow_archive(archive: BspTree) -> None:
    """Grows the archive by an eighth, in place, so the allocator can remap its buffers without copying."""
    if allocated_bytes(archive) * 9 // 8 > limits.ARCHIVE_BYTES:
        raise NrsaError(
            f"the archive has reached its limit of {limits.ARCHIVE_BYTES / 2**30:g} GiB. "
            "Lower the budget or the dimension."
        )
    capacity = len(archive.nodes) * 9 // 8 + _FIRST_CAPACITY
    archive.rows.resize(3 * len(archive.top) * capacity, refcheck=False)
    archive.spare_rows.resize(capacity, refcheck=False)
    archive.nodes.resize(capacity, refcheck=False)


def leaf_count(archive: BspTree) -> int:
    """Returns the archive's size as the paper defines it: the number of leaves after pruning."""
    return int(archive.counts["leaves"][0])


def leaf_boxes(archive: BspTree, dimension: int) -> Iterator[tuple[list[int], list[int], bool]]:
    """Yields each leaf's lowest corner, its highest corner, and whether it is closed."""
    stack = [(int(archive.nodes[TOP]["upper"]), [0] * dimension, archive.top[:dimension].tolist())]
    while stack:
        link, low, high = stack.pop()
        if link <= 0:
            yield low, high, link == CLOSED
            continue
        lower, upper, _, axis, split = archive.nodes[link].tolist()
        stack.append((upper, [*low[:axis], split, *low[axis + 1 :]], high))
        stack.append((lower, low, [*high[:axis], split - 1, *high[axis + 1 :]]))


def is_exhausted(archive: BspTree) -> bool:
    return leaf_count(archive) > 0 and bool(archive.nodes[TOP]["upper"] == CLOSED)
