"""Runs an algorithm's steps against a function of Table I, without returning to Python."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from nrsa_cli.compiled.jit import OPTIONS, Array, entry_point, scalars
from nrsa_cli.optimizers import archive_memory
from nrsa_cli.optimizers.archive import TOP
from nrsa_cli.optimizers.outcome import BUDGET, TARGET, Outcome
from nrsa_cli.optimizers.search import conclude, variant
from nrsa_cli.optimizers.steps import ARCHIVE_FULL, EXHAUSTED, PROPOSED, observe, propose
from nrsa_cli.problems.formulas import Formula, evaluate

_CHUNK = 1 << 18  # compiled code does not see Ctrl-C
_IMPROVEMENTS = 4096  # that one chunk can note
_PROGRESS = scalars(evaluations=0, best=math.nan, noted=0, leaves=0, levels=0)


class Notes(NamedTuple):
    """What the driver writes down as it goes."""

    progress: Array
    best_point: Array
    improvements: Array  # rows of (evaluation, value)
    depths: Array  # of the archive's nodes; the root's is 0


def _drive(state: Any, formula: Formula, notes: Notes, until: int, target: float) -> int:
    so_far = notes.progress[0]
    while so_far.evaluations < until and not so_far.best <= target and so_far.noted < _IMPROVEMENTS:
        status = propose(state)
        if status != PROPOSED:
            return status
        _note_depth(state, notes)
        value = evaluate(formula, state.point)
        so_far.evaluations += 1
        if not value >= so_far.best:
            so_far.best = value
            notes.improvements[so_far.noted, 0] = so_far.evaluations
            notes.improvements[so_far.noted, 1] = value
            so_far.noted += 1
            for i in range(len(notes.best_point)):
                notes.best_point[i] = state.point[i]
        observe(state, value)
    return PROPOSED


def _note_depth(state: Any, notes: Notes) -> None:
    raise NotImplementedError("exists in compiled code only")


def _note_depth_in_archive(state: Any, notes: Notes) -> None:
    """The leaf in which the new point fell has become a node. Its depth follows from its parent's."""
    counts, so_far, depths = state.archive.counts[0], notes.progress[0], notes.depths
    node = np.uint32(counts.last_node)  # or, after pruning, its nearest ancestor that stays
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


def drive_compiled(state: Any, formula: Formula, outcome: Outcome) -> float | None:
    """Returns the mean depth of the leaves in which the points fell, if the algorithm has an archive."""
    depths = _depths_for(state, np.array([-1]))  # the node above the root
    notes = Notes(_PROGRESS.copy(), np.zeros_like(state.point), np.empty((_IMPROVEMENTS, 2)), depths)
    drive = entry_point(_drive, variant(state), state, formula, notes, 0, 0.0)
    status, levels, improvements = PROPOSED, 0, []
    while outcome.evaluations < outcome.budget and status != EXHAUSTED and not outcome.best <= outcome.target:
        until = min(outcome.budget, outcome.evaluations + _CHUNK)
        status = drive(state, formula, notes, until, outcome.target)
        outcome.evaluations, outcome.best, noted, _, levels = notes.progress.item()
        improvements.append(notes.improvements[:noted].copy())
        notes.progress["noted"] = 0
        if status == ARCHIVE_FULL:
            archive_memory.grow(state.archive)
            notes = notes._replace(depths=_depths_for(state, notes.depths))
    outcome.best_coordinates, outcome.improvements = notes.best_point, np.concatenate(improvements)
    outcome.stop = TARGET if outcome.best <= outcome.target else BUDGET
    conclude(state, outcome)
    return levels / outcome.evaluations if hasattr(state, "archive") else None
