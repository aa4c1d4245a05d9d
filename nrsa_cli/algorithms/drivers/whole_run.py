"""Runs an algorithm's steps against a function of Table I, without returning to Python."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from nrsa_cli.algorithms.archive import TOP, grow_archive
from nrsa_cli.algorithms.compiled.jit import OPTIONS, Array, entry_point, kernel, scalars
from nrsa_cli.algorithms.compiled.steps import ARCHIVE_FULL, EXHAUSTED, PROPOSED, observe, propose
from nrsa_cli.algorithms.drivers.outcome import BUDGET, FINISHED, TARGET, Outcome
from nrsa_cli.algorithms.drivers.stepwise import add_archive_outcome, variant
from nrsa_cli.problems.grid import position
from nrsa_cli.problems.paper_functions import PaperFunction, evaluate

# A compiled hash table of the points that a search without an archive has evaluated, keyed by 64 bits.

UNCOUNTED, COUNTED, FREE = range(3)  # the policies for a repeat; a free one is answered from the table


class PointCache(NamedTuple):
    hashes: Array  # 0 where a slot is empty
    values: Array
    policy: int


def new_point_cache(policy: int, budget: int) -> PointCache:
    size = 0 if policy == UNCOUNTED else 2 << budget.bit_length()
    return PointCache(np.zeros(size, np.uint64), np.full(size, np.nan), policy)


@kernel
def slot_of(seen: PointCache, ruler: Array, coordinates: Array) -> int:
    """Finds or claims the point's slot. The slot's value is NaN if the point is new."""
    code = np.uint64(1)
    for i in range(len(ruler)):
        bits = np.float64(position(ruler[i], coordinates[i]) + 0.0).view(np.uint64)
        code = (code ^ bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        code ^= code >> np.uint64(29)
    code |= np.uint64(1)
    slot = np.int64(code >> np.uint64(8)) & (len(seen.hashes) - 1)
    while seen.hashes[slot] and seen.hashes[slot] != code:
        slot = (slot + 1) & (len(seen.hashes) - 1)
    seen.hashes[slot] = code
    return int(slot)


_CHUNK = 1 << 18  # the evaluations between returns to Python, since compiled code does not see Ctrl-C
_IMPROVEMENTS = 4096  # the most improvements that one chunk can record
_PROGRESS = scalars(evaluations=0, best=math.nan, noted=0, leaves=0, levels=0, repeats=0, idle=0)
_MOST_FREE = 100_000  # the most free repeats in a row, as in study/search/loop.py


class RunRecord(NamedTuple):
    """What the driver records as it runs."""

    progress: Array
    best_point: Array
    improvements: Array  # rows of (evaluation, value)
    depths: Array  # the depth of each of the archive's nodes; the root's is 0
    seen: PointCache


def _drive(state: Any, formula: PaperFunction, notes: RunRecord, until: int, target: float) -> int:
    so_far = notes.progress[0]
    while so_far.evaluations < until and not so_far.best <= target and so_far.noted < _IMPROVEMENTS:
        status = propose(state)
        if status != PROPOSED:
            return status
        _note_depth(state, notes)
        slot = _slot(state, formula, notes.seen)
        is_repeat = slot >= 0 and not math.isnan(notes.seen.values[slot])
        is_free = is_repeat and notes.seen.policy == FREE
        value = notes.seen.values[slot] if is_free else evaluate(formula, state.point)
        if slot >= 0:
            notes.seen.values[slot] = value
            so_far.idle = so_far.idle + 1 if is_free else 0
            so_far.repeats += is_repeat and not is_free
            if so_far.idle > _MOST_FREE:
                return EXHAUSTED
        so_far.evaluations += not is_free
        if not value >= so_far.best:
            so_far.best = value
            notes.improvements[so_far.noted, 0] = so_far.evaluations
            notes.improvements[so_far.noted, 1] = value
            so_far.noted += 1
            for i in range(len(notes.best_point)):
                notes.best_point[i] = state.point[i]
        observe(state, value)
    return PROPOSED


def _slot(state: Any, formula: PaperFunction, seen: PointCache) -> int:
    raise NotImplementedError("exists in compiled code only")


@overload(_slot, jit_options={**OPTIONS, "forceinline": True}, strict=False)
def _choose_counting(state: Any, formula: Any, seen: Any) -> Any:
    """Picks the implementation of `_slot`, which returns −1 if repeats are not counted."""
    if "archive" in state.fields:
        return lambda state, formula, seen: -1
    return lambda state, formula, seen: slot_of(seen, formula.ruler, state.point) if seen.policy else -1


def _note_depth(state: Any, notes: RunRecord) -> None:
    raise NotImplementedError("exists in compiled code only")


def _note_depth_in_archive(state: Any, notes: RunRecord) -> None:
    """The leaf in which the new point fell has become a node. Its depth follows from its parent's."""
    counts, so_far, depths = state.archive.counts[0], notes.progress[0], notes.depths
    node = np.uint32(counts.last_node)  # after pruning, this is its nearest remaining ancestor
    depths[node] = depths[np.uint32(state.archive.nodes[node].parent)] + (node != TOP)
    pruned = so_far.leaves + 1 - counts.leaves
    so_far.levels += max(depths[node] + pruned, 0)  # the first point falls in no leaf
    so_far.leaves = counts.leaves


@overload(_note_depth, jit_options={**OPTIONS, "forceinline": True}, strict=False)
def _choose_depth_noting(state: Any, notes: Any) -> Any:
    return _note_depth_in_archive if "archive" in state.fields else lambda state, notes: None


def _depths_for(state: Any, earlier: Array) -> Array:
    depths = np.empty(len(state.archive.nodes) if hasattr(state, "archive") else 1, np.int32)
    depths[: len(earlier)] = earlier
    return depths


def drive_compiled(
    state: Any, formula: PaperFunction, outcome: Outcome, repeats: int = UNCOUNTED
) -> float | None:
    """Runs the search. If it has an archive, returns the mean depth of the leaves in which points fell."""
    depths = _depths_for(state, np.array([-1]))  # the node above the root
    notes = RunRecord(
        _PROGRESS.copy(),
        np.zeros_like(state.point),
        np.empty((_IMPROVEMENTS, 2)),
        depths,
        new_point_cache(repeats, outcome.budget),
    )
    drive = entry_point(_drive, variant(state), state, formula, notes, 0, 0.0)
    status, levels, improvements = PROPOSED, 0, []
    while outcome.evaluations < outcome.budget and status != EXHAUSTED and not outcome.best <= outcome.target:
        until = min(outcome.budget, outcome.evaluations + _CHUNK)
        status = drive(state, formula, notes, until, outcome.target)
        outcome.evaluations, outcome.best, noted, _, levels, repeated, idle = notes.progress.item()
        improvements.append(notes.improvements[:noted].copy())
        notes.progress["noted"] = 0
        if status == ARCHIVE_FULL:
            grow_archive(state.archive)
            notes = notes._replace(depths=_depths_for(state, notes.depths))
    outcome.best_coordinates, outcome.improvements = notes.best_point, np.concatenate(improvements)
    outcome.stop = TARGET if outcome.best <= outcome.target else BUDGET
    if repeats != UNCOUNTED:
        outcome.repeats, outcome.stop = repeated, FINISHED if idle > _MOST_FREE else outcome.stop
    add_archive_outcome(state, outcome)
    return levels / outcome.evaluations if hasattr(state, "archive") else None
