"""The protocol for algorithms that own their loop: the wrapped libraries, and users' own.

Such an algorithm is a function `solve(problem, rng, **params)` that calls `problem(x)` for as long as it
likes. The call that spends the budget or reaches the target ends it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nrsa_cli.problems.space import Axes

WORST = 1e100  # stands for a failure or infinity, which most libraries cannot digest


class StopSearch(BaseException):
    """Not an Exception, so that an algorithm's own error handling lets it pass."""


class Problem:
    """The axes that can vary. Where `integer` is true, x counts grid points from 0 and is rounded."""

    def __init__(self, axes: Axes, start: Any, budget: int, evaluate: Callable[[Any], float]) -> None:
        self._free = np.flatnonzero(axes.upper > axes.lower)
        self._lower, self._upper = axes.lower[self._free], axes.upper[self._free]
        self._coordinates, self._evaluate = axes.lower.copy(), evaluate
        self.dimension = len(self._free)
        self.lower, self.upper = self._lower.copy(), self._upper.copy()
        self.integer = axes.top[self._free] > 0
        self.start = None if start is None else start[self._free]
        self.budget = budget

    def __call__(self, x: Any) -> float:
        """The value to minimise. A point outside the bounds is moved onto them."""
        if np.shape(x) != (self.dimension,):
            raise ValueError(f"x must hold {self.dimension} numbers, but its shape is {np.shape(x)}")
        self._coordinates[self._free] = np.fmin(np.fmax(x, self._lower), self._upper)
        value = self._evaluate(self._coordinates)
        return WORST if math.isnan(value) else min(max(value, -WORST), WORST)
