"""Dense linear algebra for kernels, which can call no LAPACK. Inner loops run along rows, and vectorise."""

import math

import numpy as np

from nrsa_cli.algorithms.compiled.jit import inlined, kernel
from nrsa_cli.algorithms.compiled.lanes import QUAD, add_scaled_quad
from nrsa_cli.problems.space import Array


@inlined
def add_scaled(target: Array, factor: float, source: Array, start: int, stop: int) -> None:
    """Adds factor · source to target.

    Vectors are aligned to four, so that loads match the last call's stores.
    """
    at = min((start + QUAD - 1) & -QUAD, stop)
    _add_scaled_few(target, factor, source, start, at)
    while at + QUAD <= stop:
        add_scaled_quad(target, factor, source, at)
        at += QUAD
    _add_scaled_few(target, factor, source, at, stop)


@inlined
def _add_scaled_few(target: Array, factor: float, source: Array, start: int, stop: int) -> None:
    for step in range(QUAD - 1):
        if start + step < stop:
            i = np.uint64(start + step)  # an unsigned index needs no test for negative values
            target[i] += factor * source[i]


@inlined
def assign(target: Array, source: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inlined
def scale(target: Array, factor: float) -> None:
    for i in range(len(target)):
        target[i] *= factor


@inlined
def fill(target: Array, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@inlined
def squared_length(vector: Array) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += vector[i] * vector[i]
    return total


@kernel
def add_outer(matrix: Array, factor: float, vector: Array, size: int) -> None:
    """Adds factor·v·vᵀ to the upper triangle."""
    for i in range(size):
        add_scaled(matrix[i], factor * vector[i], vector, i, size)


@kernel
def factorise(matrix: Array, size: int) -> bool:
    """Computes the Cholesky factor U of A = UᵀU in place. Returns False unless A is positive definite."""
    for i in range(size):
        row = matrix[i]
        for k in range(i):
            add_scaled(row, -matrix[k, i], matrix[k], i, size)
        if not 0 < row[i] < math.inf:
            return False
        scale(row[i:size], 1 / math.sqrt(row[i]))
    return True


@kernel
def solve_lower(factor: Array, vector: Array, size: int) -> None:
    """Replaces v by U⁻ᵀv, by forward substitution."""
    for i in range(size):
        vector[i] /= factor[i, i]
        add_scaled(vector, -vector[i], factor[i], i + 1, size)


@kernel
def solve_upper(factor: Array, vector: Array, size: int) -> None:
    """Replaces v by U⁻¹v, by back substitution."""
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            vector[i] -= factor[i, j] * vector[j]
        vector[i] /= factor[i, i]


@inlined
def whole_power(base: float, exponent: int) -> float:
    """Computes a power by squaring, as numba does. Python's own power would differ in the last bit."""
    power = 1.0
    while exponent:
        if exponent & 1:
            power *= base
        base, exponent = base * base, exponent >> 1
    return power


@inlined
def squared(number: float) -> float:
    """Squares a number with the same rounding in compiled and uncompiled code."""
    return number * number
