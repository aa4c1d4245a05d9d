"""Measures how well calls fill a space."""

import numpy as np

from nrsa_cli.problems.space import Array
from nrsa_cli.surrogates.cube import Cube
from nrsa_cli.surrogates.kriging import squared_distances
from nrsa_cli.surrogates.transforms import Features

_PROBES = 4000
_CELLS_PER_AXIS, _DIVISIONS = 10, 8


def distances(cube: Cube, points: Array, others: Array) -> Array:
    """Returns the squared distances, as (points, others)."""
    features = Features(cube, False)
    return squared_distances(features.of(points), features.of(others))


def farthest_first(cube: Cube, points: Array, count: int) -> tuple[Array, Array]:
    """Orders rows by farthest-point sampling, and returns with them each one's distance to those before it.

    A distance is the root mean square over the axes.
    """
    features = Features(cube, False).of(points)
    squares, order, gaps = np.full(len(points), np.inf), [], []
    for _ in range(min(count, len(points))):
        order.append(row := int(squares.argmax()))
        gaps.append(squares[row])
        offsets = features - features[row]
        squares = np.minimum(squares, np.einsum("ij,ij->i", offsets, offsets))
        squares[row] = -1
    return np.array(order), np.sqrt(np.array(gaps) / max(cube.dimension, 1))


def shares_of_space(cube: Cube, points: Array) -> Array:
    """Estimates the volume of each call's Voronoi cell, as a share of the space. Replicates divide theirs."""
    distinct, kinds, repeats = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    probes = np.concatenate([cube.anywhere(_PROBES, np.random.default_rng(0)), distinct[:1]])
    counts = np.bincount(distances(cube, probes, distinct).argmin(axis=1), minlength=len(distinct))
    return (counts / repeats)[kinds.ravel()] / len(probes)


def coverage(cube: Cube, points: Array) -> float:
    """Divides the space into ten random Voronoi cells for each axis, and returns the share that hold a call.

    As many evenly spread calls as there are cells reach about 70%.
    """
    rng, shares = np.random.default_rng(0), []
    for _ in range(_DIVISIONS):
        centres = np.unique(cube.anywhere(_CELLS_PER_AXIS * cube.dimension, rng), axis=0)
        if len(centres):
            shares.append(len(np.unique(distances(cube, points, centres).argmin(axis=1))) / len(centres))
    return float(np.mean(shares or [1.0]))
