"""The archive behind any algorithm (the box of the paper's Fig. 1), for `non_revisiting: true`.

A proposal is rounded to the grid, and if that point has been visited the archive moves it to a near one that
has not. The algorithm is told the value at the point that was evaluated. A compiled algorithm also adopts
that point, so that a walk never stands where it has no value. A library's algorithm cannot be handed another
point, so it takes the value for that of its proposal.
"""

from typing import NamedTuple

import numpy as np

from nrsa_cli.algorithms.archive import TOP, BspTree, archive_status, claim, claim_anywhere, new_archive
from nrsa_cli.algorithms.compiled import steps
from nrsa_cli.algorithms.compiled.steps import State
from nrsa_cli.problems.space import Array, Axes


class NonRevisiting(NamedTuple):
    point: Array
    rng: Array
    dimension: int
    archive: BspTree
    inner: State  # the algorithm's state


def with_archive(inner: State, axes: Axes) -> NonRevisiting:
    archive = new_archive(axes.top)
    return NonRevisiting(np.zeros_like(archive.top), inner.rng, axes.dimension, archive, inner)


def propose(state: NonRevisiting) -> int:
    status = archive_status(state.archive)
    if status != steps.PROPOSED:
        return status
    steps.propose(state.inner)
    for i in range(state.dimension):
        state.point[i] = min(max(int(np.floor(state.inner.point[i] + 0.5)), 0), state.archive.top[i])
        state.archive.start[i] = state.point[i]
    if state.archive.counts[0].leaves:
        claim(state.archive, TOP, state.point, state.rng)
    else:
        claim_anywhere(state.archive, state.point, state.rng)
    return steps.PROPOSED


def observe(state: NonRevisiting, value: float) -> None:
    for i in range(state.dimension):
        state.inner.point[i] = state.point[i]
    steps.observe(state.inner, value)


class ExternalProposal(NamedTuple):
    """A stand-in for an algorithm's state, for when Python code sets each proposal."""

    point: Array
    rng: Array


def _keep_proposal(state: ExternalProposal) -> int:
    return steps.PROPOSED


def _ignore_value(state: ExternalProposal, value: float) -> None:
    """Does nothing, since the algorithm in Python gets the value."""


steps.register(NonRevisiting, propose, observe)
steps.register(ExternalProposal, _keep_proposal, _ignore_value)
