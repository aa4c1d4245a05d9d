"""Runs an algorithm's steps against a function of Table I, without returning to Python.

`drive_compiled` calls the compiled loop `_drive` in chunks, and grows the archive between them. For a search
without an archive, a `PointCache` counts the repeats or answers them.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from nrsa_cli.algorithms.archive import TOP, grow_archive
from nrsa_cli.algorithms.compiled.jit import OPTIONS, entry_point, kernel, scalars
from nrsa_cli.algorithms.compiled.steps import ARCHIVE_FULL, EXHAUSTED, PROPOSED, State, observe, propose
from nrsa_cli.algorithms.drivers.outcome import BUDGET, FINISHED, TARGET, Outcome
from nrsa_cli.algorithms.drivers.stepwise import add_archive_outcome, variant
from nrsa_cli.problems.grid import position
from nrsa_cli.problems.paper_functions import PaperFunction, evaluate
from nrsa_cli.problems.space import Array

UNCOUNTED, COUNTED, FREE = range(3)  # the policies for a repeat; a free one is answered from the table

_CHUNK = 1 << 18  # the evaluations between returns to Python, since compiled code does not see Ctrl-C
_IMPROVEMENTS = 4096  # the most improvements that one chunk can record
_PROGRESS = scalars(evaluations=0, best=math.nan, noted=0, leaves=0, levels=0, repeats=0, idle=0)
_MOST_FREE = 100_000  # the most free repeats in a row, as in study/search/loop.py


class PointCache(NamedTuple):
    """A hash table of the points that a search without an archive has evaluated, keyed by 64 bits."""

    hashes: Array  # 0 where a slot is empty
    values: Array
    policy: int


class RunRecord(NamedTuple):
    """What the driver records as it runs."""

    progress: Array
    best_point: Array
    improvements: Array  # rows of (evaluation, value)
    depths: Array  # the depth of each of the archive's nodes; the root's is 0
    cache: PointCache


def drive_compiled(
    state: State, function: PaperFunction, outcome: Outcome, repeats: int = UNCOUNTED
) -> float | None:
    """Runs the search. If it has an archive, returns the mean depth of the leaves in which points fell."""
    depths = _depths_for(state, np.array([-1]))  # the node above the root
    record = RunRecord(
        _PROGRESS.copy(),
        np.zeros_like(state.point),
        np.empty((_IMPROVEMENTS, 2)),
        depths,
        new_point_cache(repeats, outcome.budget),
    )
    drive = entry_point(_drive, variant(state), state, function, record, 0, 0.0)
    status, levels, improvements = PROPOSED, 0, []
    while outcome.evaluations < outcome.budget and status != EXHAUSTED and not outcome.best <= outcome.target:
        until = min(outcome.budget, outcome.evaluations + _CHUNK)
        status = drive(state, function, record, until, outcome.target)
        outcome.evaluations, outcome.best, noted, _, levels, repeated, idle = record.progress.item()
        improvements.append(record.improvements[:noted].copy())
        record.progress["noted"] = 0
        if status == ARCHIVE_FULL:
            grow_archive(state.archive)
            record = record._replace(depths=_depths_for(state, record.depths))
    outcome.best_coordinates, outcome.improvements = record.best_point, np.concatenate(improvements)
    outcome.stop = TARGET if outcome.best <= outcome.target else BUDGET
    if repeats != UNCOUNTED:
        outcome.repeats, outcome.stop = repeated, FINISHED if idle > _MOST_FREE else outcome.stop
    add_archive_outcome(state, outcome)
    return levels / outcome.evaluations if hasattr(state, "archive") else None


def _drive(state: State, function: PaperFunction, record: RunRecord, until: int, target: float) -> int:
    progress = record.progress[0]
    while progress.evaluations < until and not progress.best <= target and progress.noted < _IMPROVEMENTS:
        status = propose(state)
        if status != PROPOSED:
            return status
        _note_depth(state, record)
        slot = _slot(state, function, record.cache)
        is_repeat = slot >= 0 and not math.isnan(record.cache.values[slot])
        is_free = is_repeat and record.cache.policy == FREE
        value = record.cache.values[slot] if is_free else evaluate(function, state.point)
        if slot >= 0:
            record.cache.values[slot] = value
            progress.idle = progress.idle + 1 if is_free else 0
            progress.repeats += is_repeat and not is_free
            if progress.idle > _MOST_FREE:
                return EXHAUSTED
        progress.evaluations += not is_free
        if not value >= progress.best:
            progress.best = value
            record.improvements[progress.noted, 0] = progress.evaluations
            record.improvements[progress.noted, 1] = value
            progress.noted += 1
            for i in range(len(record.best_point)):
                record.best_point[i] = state.point[i]
        observe(state, value)
    return PROPOSED


def new_point_cache(policy: int, budget: int) -> PointCache:
    size = 0 if policy == UNCOUNTED else 2 << budget.bit_length()
    return PointCache(np.zeros(size, np.uint64), np.full(size, np.nan), policy)


@kernel
def slot_of(cache: PointCache, ruler: Array, coordinates: Array) -> int:
    """Finds or claims the point's slot. The slot's value is NaN if the point is new."""
    code = np.uint64(1)
    for i in range(len(ruler)):
        bits = np.float64(position(ruler[i], coordinates[i]) + 0.0).view(np.uint64)
        code = (code ^ bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        code ^= code >> np.uint64(29)
    code |= np.uint64(1)
    slot = np.int64(code >> np.uint64(8)) & (len(cache.hashes) - 1)
    while cache.hashes[slot] and cache.hashes[slot] != code:
        slot = (slot + 1) & (len(cache.hashes) - 1)
    cache.hashes[slot] = code
    return int(slot)


def _slot(state: State, function: PaperFunction, cache: PointCache) -> int:
    raise NotImplementedError("exists in compiled code only")


@overload(_slot, jit_options={**OPTIONS, "forceinline": True}, strict=False)
def _choose_counting(state: Any, function: object, cache: object) -> Callable[..., int]:
    """Picks the implementation of `_slot`, which returns −1 if repeats are not counted."""
    if "archive" in state.fields:
        return lambda state, function, cache: -1
    return lambda state, function, cache: slot_of(cache, function.ruler, state.point) if cache.policy else -1


def _note_depth(state: State, record: RunRecord) -> None:
    raise NotImplementedError("exists in compiled code only")


def _note_depth_in_archive(state: State, record: RunRecord) -> None:
    """The leaf in which the new point fell has become a node. Its depth follows from its parent's."""
    counts, progress, depths = state.archive.counts[0], record.progress[0], record.depths
    node = np.uint32(counts.last_node)  # after pruning, this is its nearest remaining ancestor
    depths[node] = depths[np.uint32(state.archive.nodes[node].parent)] + (node != TOP)
    pruned = progress.leaves + 1 - counts.leaves
    progress.levels += max(depths[node] + pruned, 0)  # the first point falls in no leaf
    progress.leaves = counts.leaves


@overload(_note_depth, jit_options={**OPTIONS, "forceinline": True}, strict=False)
def _choose_depth_noting(state: Any, record: object) -> Callable[..., None]:
    return _note_depth_in_archive if "archive" in state.fields else lambda state, record: None


def _depths_for(state: State, earlier: Array) -> Array:
    depths = np.empty(len(state.archive.nodes) if hasattr(state, "archive") else 1, np.int32)
    depths[: len(earlier)] = earlier
    return depths
