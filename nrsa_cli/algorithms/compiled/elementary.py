"""Sine, cosine and exp(y) − 1 with no branch and no call into the C library, so that loops vectorise.

On scattered arguments, the C library's branches are often mispredicted. For |x| up to a million, the absolute
error of the sine and the cosine is below 1e-15.
"""

import math

import numpy as np

from nrsa_cli.algorithms.compiled.jit import inlined

_PI_HIGH, _PI_LOW = 3.14159265346825122833, 1.21542010130123844986e-10  # the first has 33 bits
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(11))
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(11))

_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_C = tuple(1 / math.factorial(n) for n in range(13))


@inlined
def sin(x: float) -> float:
    r, sign = _reduced(x)
    return sign * r * _series(_SIN, r * r)


@inlined
def cos(x: float) -> float:
    r, sign = _reduced(abs(x))
    return sign * _series(_COS, r * r)


@inlined
def _reduced(x: float) -> tuple[float, float]:
    """Reduces the argument. Returns x − kπ, which is within ±π/2, and (−1)^k."""
    k = np.floor(x * (1 / math.pi) + 0.5)
    return x - k * _PI_HIGH - k * _PI_LOW, 1 - 2 * (k - 2 * np.floor(k / 2))


@inlined
def _series(c: tuple[float, ...], y: float) -> float:
    """Evaluates a polynomial by Estrin's scheme, so that its products can be computed in parallel."""
    y2 = y * y
    y4 = y2 * y2
    head = c[1] + c[2] * y + (c[3] + c[4] * y) * y2
    tail = c[5] + c[6] * y + (c[7] + c[8] * y) * y2 + (c[9] + c[10] * y) * y4
    return c[0] + y * (head + tail * y4)


@inlined
def expm1(y: float) -> float:
    """Computes exp(y) − 1 for 0 ≤ y ≤ 709, to a relative error of about 1e-15."""
    doublings = np.int32(y * (1 / math.log(2)) + 0.5)
    r = y - doublings * _LN2_HIGH - doublings * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    # The Taylor series is grouped by Estrin's scheme, so that its products can be computed in parallel.
    head = 1 + _C[2] * r + (_C[3] + _C[4] * r) * r2
    middle = _C[5] + _C[6] * r + (_C[7] + _C[8] * r) * r2
    tail = _C[9] + _C[10] * r + (_C[11] + _C[12] * r) * r2
    power = np.int64((np.int64(doublings) + 1023) << 52).view(np.float64)
    return power * r * (head + (middle + tail * r4) * r4) + (power - 1)  # type: ignore[return-value]
