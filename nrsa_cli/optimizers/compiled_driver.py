"""Runs an algorithm's steps against a function of Table I, without returning to Python."""

import math
from typing import Any

import numpy as np

from nrsa_cli.compiled.jit import Array, entry_point, scalars
from nrsa_cli.optimizers import archive_memory
from nrsa_cli.optimizers.outcome import BUDGET, TARGET, Outcome, checkpoints
from nrsa_cli.optimizers.search import conclude, variant
from nrsa_cli.optimizers.steps import ARCHIVE_FULL, EXHAUSTED, PROPOSED, observe, propose
from nrsa_cli.problems.formulas import Formula, evaluate

_CHUNK = 1 << 18  # compiled code does not see Ctrl-C
_PROGRESS = scalars(evaluations=0, best=math.nan, found_at=0)


def _drive(
    state: Any, formula: Formula, progress: Array, best_point: Array, until: int, target: float
) -> int:
    so_far = progress[0]
    while so_far.evaluations < until and not so_far.best <= target:
        status = propose(state)
        if status != PROPOSED:
            return status
        value = evaluate(formula, state.point)
        so_far.evaluations += 1
        if not value >= so_far.best:
            so_far.best, so_far.found_at = value, so_far.evaluations
            for i in range(len(best_point)):
                best_point[i] = state.point[i]
        observe(state, value)
    return PROPOSED


def drive_compiled(state: Any, formula: Formula, outcome: Outcome) -> None:
    """Notes the best value at each checkpoint only."""
    progress, best_point = _PROGRESS.copy(), np.zeros_like(state.point)
    drive = entry_point(_drive, variant(state), state, formula, progress, best_point, 0, 0.0)
    status, found_at = PROPOSED, 0
    for checkpoint in checkpoints(outcome.budget):
        while outcome.evaluations < checkpoint and status != EXHAUSTED and not outcome.best <= outcome.target:
            until = min(checkpoint, outcome.evaluations + _CHUNK)
            status = drive(state, formula, progress, best_point, until, outcome.target)
            outcome.evaluations, outcome.best, found_at = progress.item()
            if status == ARCHIVE_FULL:
                archive_memory.grow(state.archive)
        if not outcome.improvements or outcome.improvements[-1][0] != found_at:
            outcome.improvements.append((found_at, outcome.best))
    outcome.best_coordinates = best_point
    outcome.stop = TARGET if outcome.best <= outcome.target else BUDGET
    conclude(state, outcome)
