"""The spread of an output, against which gains are measured and digits are chosen.

A share of the value itself would depend on where the output has its zero, and so differ between kelvins and
degrees Celsius. Only a sum of squares has a true zero.
"""

import math
from collections.abc import Iterable
from itertools import islice
from statistics import median, median_low

from nrsa_cli.problems.goal import Goal, Limit

_LEAST_GAIN = 1e-5  # the least improvement that counts, as a share of the spread
_LEAST_GAIN_OF_A_FIT = 1e-3  # the same as a share of a sum of squares
_FINEST = 1e-7  # of the spread; without it, every step toward a sum of 0 would count


def spread_of(values: Iterable[float], best: float, dimension: int) -> float:
    """Returns the median distance of the first values from the best one, or 0 if all are the same.

    The first calls of a search cover the space, and the later ones crowd together.
    """
    distances = (abs(value - best) for value in values)
    firsts = list(islice((one for one in distances if 0 < one < math.inf), 2 * dimension + 1))
    return median_low(firsts or [0.0])


def least_gain(goal: Goal, best: float, spread: float) -> float:
    """Returns the least improvement that counts."""
    return max(_LEAST_GAIN_OF_A_FIT * best, _FINEST * spread) if goal.residuals else _LEAST_GAIN * spread


def size_of_limit(limit: Limit, values: Iterable[float]) -> float:
    """Returns the scale of a limit. For a limit of 0, that is the median size of its output's values."""
    return limit.size or median([abs(value) for value in values if math.isfinite(value)] or [0.0]) or 1.0
