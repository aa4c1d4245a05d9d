"""Means and standard deviations, and their digits, the same in CSV files, on the terminal and in reports."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_STRONG_CORRELATION = 0.9


def mean_and_sd(values: ArrayLike) -> tuple[float, float]:
    """Returns the mean and the sample standard deviation. Too few values, or infinite ones, give NaN."""
    sample = np.asarray(values, float)
    if len(sample) == 0:
        return math.nan, math.nan
    if not np.isfinite(sample).all():
        return sum(sample.tolist()), math.nan
    if (sample == sample[0]).all():  # exactly, where a sum would round
        return float(sample[0]), 0.0 if len(sample) > 1 else math.nan
    scale = 2.0 ** (math.frexp(np.abs(sample).max())[1] - 1)  # so that squares do not overflow
    return float((sample / scale).mean() * scale), float((sample / scale).std(ddof=1)) * scale


def digits(number: float, significant: int = 4, strictly: bool = False) -> str:
    """Formats a number, plainly from 0.001 up to a million, and with an exponent elsewhere.

    Unless `strictly`, a whole number keeps all its digits, and one with an exponent has three at most.
    """
    if math.isnan(number):
        return "–"
    if number == 0 or math.isinf(number):
        return f"{number + 0.0:g}"
    mantissa, _, exponent = f"{number:.{significant - 1}e}".partition("e")
    if not -3 <= int(exponent) < (min(significant, 6) if strictly else 6):
        if not strictly:
            mantissa, _, exponent = f"{number:.{min(significant, 3) - 1}e}".partition("e")
        return f"{mantissa}e{int(exponent)}"
    return f"{number:.{max(significant - 1 - int(exponent), 0)}f}"


def digits_against(number: float, spread: float, least: int) -> int:
    """Returns the significant digits that show `least` digits of the spread, however far off the zero is."""
    if not 0 < spread < abs(number) < math.inf:
        return least
    return min(least + math.floor(math.log10(abs(number)) - math.log10(spread)), 15)


def mean_with_sd(mean: float, sd: float) -> str:
    return digits(mean) if math.isnan(sd) else f"{digits(mean)} ({digits(sd, 3)})"


def with_error(value: float, error: float | None) -> str:
    """Formats the error to two digits, and the value to the same decimal place."""
    if error is None or not 0 < error < math.inf or not math.isfinite(value):
        return f"{value:.6g} ± {0 if error == 0 else '?'}"
    significant = math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)) + 2
    return f"{digits(value, min(max(significant, 1), 12), strictly=True)} ± {digits(error, 2, strictly=True)}"


def correlated_with(name: str, correlations: Mapping[str, float | None]) -> str:
    """Names the other variables that are strongly correlated with this one, if there are any."""
    strong = [
        f"{other} ({correlation:.3f})"
        for other, correlation in correlations.items()
        if other != name and abs(correlation or 0) > _STRONG_CORRELATION
    ]
    return f"correlated with {', '.join(strong)}" if strong else ""


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} s" if seconds >= 0.01 else f"{seconds * 1000:.2f} ms"


def checkpoints(last: int) -> list[int]:
    """Returns ten round numbers in each decade, and `last`."""
    marks = {
        m * 10**power // 10
        for power in range(len(str(last)))
        for m in (10, 12, 15, 20, 25, 30, 40, 50, 60, 80)
    }
    return [*sorted(mark for mark in marks if mark < last), last]
