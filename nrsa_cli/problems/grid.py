"""Converts coordinates to values in compiled code, for plain bounds. A ruler holds each axis's grid."""

import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from nrsa_cli.algorithms.compiled.jit import entry_point, inlined, is_compiled
from nrsa_cli.algorithms.compiled.uncompiled import Allowance, as_python
from nrsa_cli.problems.space import REACH, RESCALED, Array, Axes, Point


@inlined
def position(axis: Any, coordinate: float) -> float:
    if axis.top < 0:
        if axis.top == RESCALED:
            return min(axis.low + (coordinate + REACH) / (2 * REACH) * (axis.high - axis.low), axis.high)
        return float(coordinate)
    index = np.floor(coordinate + 0.5)
    if index <= 0:
        return axis.low
    if index >= axis.top:
        return axis.high
    return (axis.first * (axis.top - index) + axis.last * index) / axis.divisor


@inlined
def place(ruler: Array, coordinates: Array, x: Array) -> None:
    for i in range(len(ruler)):
        x[i] = position(ruler[i], coordinates[i])


def decoder(axes: Axes) -> Callable[[Array], Point]:
    """Returns the function that converts coordinates to a point as the objective receives it."""
    if not len(axes.ruler):
        return axes.decode
    ruler, signature = as_python(axes.ruler), tuple(map(numba.typeof, (axes.ruler, np.empty(0), np.empty(0))))
    is_ready = is_compiled(place, None, signature)

    def decode(coordinates: Array) -> Array:
        x, coordinates = np.empty(axes.dimension), np.ascontiguousarray(coordinates, float)
        if is_ready or Allowance.seconds <= 0:
            entry_point(place, None, axes.ruler, coordinates, x)(axes.ruler, coordinates, x)
        else:
            started = time.perf_counter()
            place(ruler, coordinates, x)
            Allowance.seconds -= time.perf_counter() - started
        return x

    return decode
