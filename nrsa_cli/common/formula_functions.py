"""The functions that a formula may call. Each takes numbers, or curves: rows of numbers."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.common.dates import shown

_SLACK = 1e-6  # of a curve's range: printed ends are rounded


class NoValue(Exception):
    """A formula cannot be evaluated. The message says why."""


class FormulaFunction(NamedTuple):
    compute: Callable[..., Any]
    fewest: int = 1
    most: int = 1
    takes_complex: bool = True


def numeric(value: object) -> np.ndarray:
    if isinstance(value, str) or value is None:
        raise NoValue(f"{value!r:.40} is not a number")
    array = (
        np.array(np.broadcast_arrays(*map(numeric, value))) if isinstance(value, list) else np.asarray(value)
    )
    return array if array.dtype.kind == "c" else np.asarray(array, float)


def real(value: object) -> np.ndarray:
    """Returns a real array, for operations that need an order among numbers."""
    if (array := numeric(value)).dtype.kind == "c":
        raise NoValue("a complex number has no order; take abs(), real() or imag() of it")
    return array


def interpolated(x: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """Interpolates linearly. Nothing is extrapolated."""
    _require_same_length(xs, ys)
    x, xs = real(x), real(xs)
    if not len(xs):
        raise NoValue("a curve is empty")
    if xs[0] > xs[-1]:
        xs, ys = xs[::-1], ys[::-1]
    if (np.diff(xs) < 0).any():
        raise NoValue("the curve to interpolate along goes both up and down")
    if not np.isfinite(xs).all():
        raise NoValue("the curve to interpolate along holds a value that is not a finite number")
    if not np.size(x):
        return np.zeros(0)
    slack = _SLACK * (xs[-1] - xs[0])
    if np.min(x) < xs[0] - slack or np.max(x) > xs[-1] + slack:
        wanted = shown(np.min(x)) + (f" to {shown(np.max(x))}" if np.size(x) > 1 else "")
        raise NoValue(f"{wanted} lies outside the simulated range, {shown(xs[0])} to {shown(xs[-1])}")
    return np.interp(x, xs, ys)


def _require_same_length(one: np.ndarray, other: np.ndarray) -> None:
    if np.ndim(one) != 1 or np.shape(one) != np.shape(other):
        raise NoValue(f"two curves of one length are needed, not {np.size(one)} and {np.size(other)} values")


def _integral(ys: np.ndarray, xs: np.ndarray) -> Any:
    _require_same_length(ys, xs)
    return np.trapezoid(ys, xs)


def _along_curve(summary: Callable[..., Any]) -> Callable[[Any], Any]:
    def summarise(curve: np.ndarray) -> Any:
        if np.size(curve) == 0:
            raise NoValue("a curve is empty")
        return summary(np.atleast_1d(curve), axis=0)

    return summarise


def _extreme(of_two: np.ufunc) -> Callable[..., Any]:
    """Returns `min` or `max`, which takes one curve or several values."""
    return lambda *values: reduce(of_two, values) if len(values) > 1 else _along_curve(of_two.reduce)(*values)


def _log(value: np.ndarray, base: np.ndarray | None = None) -> Any:
    return np.log(value) if base is None else np.log(value) / np.log(base)


def _percentile(curve: np.ndarray, percent: np.ndarray) -> Any:
    """Interpolates linearly between the sorted values, as NumPy and spreadsheets do."""
    if np.any((percent < 0) | (percent > 100)):
        raise NoValue(f"a percentile lies between 0 and 100, and is not {percent}")
    return _along_curve(partial(np.percentile, q=percent))(curve)


_PLAIN = "abs sqrt cbrt exp expm1 log10 log2 log1p sin cos tan sinh cosh tanh floor ceil sign degrees radians"
_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_SUMMARIES = ("mean", "sum", "std", "any", "all")
_BY_ORDER = ("median", "argmin", "argmax")

FUNCTIONS = {
    "min": FormulaFunction(_extreme(np.minimum), 1, 1000, takes_complex=False),
    "max": FormulaFunction(_extreme(np.maximum), 1, 1000, takes_complex=False),
    "percentile": FormulaFunction(_percentile, 2, 2, takes_complex=False),
    **{name: FormulaFunction(_along_curve(getattr(np, name))) for name in _SUMMARIES},
    **{name: FormulaFunction(_along_curve(getattr(np, name)), takes_complex=False) for name in _BY_ORDER},
    "rms": FormulaFunction(lambda curve: np.sqrt(_along_curve(np.mean)(np.abs(curve) ** 2))),
    "complex": FormulaFunction(lambda re, im: re + 1j * im, 2, 2, takes_complex=False),
    **{name: FormulaFunction(getattr(np, name)) for name in ("real", "imag", "conj", "angle")},
    "phase": FormulaFunction(np.angle),
    "last": FormulaFunction(_along_curve(lambda curve, axis: curve[-1])),
    "len": FormulaFunction(np.size),
    "diff": FormulaFunction(np.diff),
    "interp": FormulaFunction(interpolated, 3, 3),
    "integral": FormulaFunction(_integral, 2, 2),
    **{name: FormulaFunction(getattr(np, name)) for name in (*_PLAIN.split(), "isnan", "isfinite")},
    **{f"a{name}": FormulaFunction(getattr(np, f"arc{name}")) for name in _INVERSES},
    "atan2": FormulaFunction(np.arctan2, 2, 2),
    "hypot": FormulaFunction(lambda *sides: reduce(np.hypot, sides), 2, 1000),
    "pow": FormulaFunction(np.power, 2, 2),
    "log": FormulaFunction(_log, 1, 2),
    "round": FormulaFunction(lambda value, places=0: np.round(value, int(places)), 1, 2),
}
