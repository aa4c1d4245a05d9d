"""Compiles kernels with numba and keeps the machine code between processes.

Kernels allocate nothing: Python builds their state as named tuples of arrays. That lets them run without
reference counting, which would otherwise cost more than the search itself.
"""

import types
from collections.abc import Callable
from typing import Any, TypeVar

import llvmlite.binding
import numba
import numpy as np
from numba.extending import register_jitable

from nrsa_cli.digests import digest, source_digest

Function = TypeVar("Function", bound=Callable[..., Any])
Array = np.ndarray[Any, np.dtype[Any]]

OPTIONS = {"_nrt": False, "error_model": "numpy"}
_KERNEL_SOURCES = ("compiled/*.py", "problems/*.py", "optimizers/**/*.py")
_entry_points: dict[object, Callable[..., Any]] = {}


def kernel(function: Function) -> Function:
    """Makes a function callable from compiled code."""
    return register_jitable(**OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A kernel on the hot path, where passing its state would cost as much as running it."""
    return register_jitable(forceinline=True, **OPTIONS)(function)


def outlined(function: Function) -> Function:
    """A large, seldom called kernel. It must not inherit its caller's inlining, which slows compiling."""
    return register_jitable(forceinline=False, **OPTIONS)(function)


def spliced(function: Function) -> Function:
    """A kernel with one caller and large callees, which numba would otherwise optimise once more for it."""
    return numba.njit(inline="always", **OPTIONS)(function)


def scalars(**fields: Any) -> Array:
    """Named, mutable numbers for a kernel: an array of one record, typed by the values given."""
    layout = np.dtype([(name, type(value)) for name, value in fields.items()], align=True)
    return np.array([tuple(fields.values())], layout)


def entry_point(function: Callable[..., Any], variant: object, *arguments: Any) -> Callable[..., Any]:
    """`function` compiled for the types of `arguments`. Calls skip numba's dispatch, and so its type check.

    `variant` is any cheap key that differs whenever those types do.
    """
    key = (function, variant)
    if key not in _entry_points:
        _entry_points[key] = _compile(function, tuple(numba.typeof(argument) for argument in arguments))
    return _entry_points[key]


def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    # numba names a cache file after the function, watches only that function's source file, and takes no
    # lock. A name for each state of the sources, signature and processor rules out stale code and races.
    traits = [source_digest(*_KERNEL_SOURCES), str(signature), llvmlite.binding.get_host_cpu_name()]
    twin = types.FunctionType(function.__code__, function.__globals__, function.__name__)
    twin.__qualname__ = f"{function.__name__}_{digest([*traits, numba.config.BOUNDSCHECK])[:16]}"
    try:
        return numba.njit(cache=True, **OPTIONS)(twin).compile(signature)
    except (RuntimeError, OSError):  # no cache folder can be written, or the disk is full
        return numba.njit(**OPTIONS)(twin).compile(signature)
