"""Random numbers for kernels: the SFC64 generator, seeded by NumPy and equal to NumPy's own.

Its state is a plain array, which pickles and costs nothing to pass.
"""

import math

import numpy as np

from nrsa_cli.algorithms.compiled.jit import inlined, kernel
from nrsa_cli.problems.space import Array

# a trial's two random streams; they are separate, so that the choice of driver cannot change either
SEARCH, NOISE = 0, 1


def new_stream(seed: int | None, purpose: int = SEARCH) -> Array:
    return np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(purpose,))).state["state"]["state"]


@inlined
def random_bits(rng: Array) -> np.uint64:
    a, b, c, counter = rng[0], rng[1], rng[2], rng[3]
    result = a + b + counter
    rng[0] = b ^ (b >> np.uint64(11))
    rng[1] = c + (c << np.uint64(3))
    rng[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + result
    rng[3] = counter + np.uint64(1)
    return result


@inlined
def uniform(rng: Array) -> float:
    """Returns a uniform number in [0, 1)."""
    return np.int64(random_bits(rng) >> np.uint64(11)) * 2.0**-53  # type: ignore[return-value]


@inlined
def below(rng: Array, count: int) -> int:
    """Returns a uniform integer from 0 to count − 1."""
    return int(uniform(rng) * count)


@kernel
def normal_pair(rng: Array) -> tuple[float, float]:
    """Returns two independent standard normal numbers, by Marsaglia's polar method."""
    while True:
        u, v = 2 * uniform(rng) - 1, 2 * uniform(rng) - 1
        square = u * u + v * v
        if 0 < square < 1:
            scale = math.sqrt(-2 * math.log(square) / square)
            return u * scale, v * scale
