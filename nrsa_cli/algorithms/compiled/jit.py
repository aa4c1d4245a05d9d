"""Compiles kernels with numba and keeps the machine code between processes.

Kernels allocate nothing: Python builds their state as named tuples of arrays. That lets them run without
reference counting, which would otherwise cost more than the search itself.
"""

import re
import types
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from nrsa_cli.algorithms.compiled import notice
from nrsa_cli.common.digests import PACKAGE, content_digest, digest
from nrsa_cli.common.machine import without_collection
from nrsa_cli.errors import InputError
from nrsa_cli.problems.space import Array

_INTERNALS = (
    "_optimize_final_module",
    "_get_module_for_linking",
    "_final_module",
    "_shared_module",
    "_finalized",
)


_ENTRY_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_KERNEL_FOLDERS = ("algorithms", "problems")
_CACHE_NAME = re.compile(r"_(?P<sources>[0-9a-f]{8})[0-9a-f]{8}-\d+\.py")
_entry_points: dict[object, Callable[..., Any]] = {}


class KernelCompiler(Compiler):
    """Compiles a kernel only as far as its callers need.

    numba optimises each function together with all that it calls, and makes machine code for it, at every
    level of the call tree. Kernels are never called from Python, so here that work is done once, for the
    entry point.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        library = self.state.targetctx.codegen().create_library("kernel")
        # if numba's internals have changed, it compiles in its usual, slower way
        if all(hasattr(library, name) for name in _INTERNALS):
            library._optimize_final_module = partial(_keep_for_callers, library)
            self.state.library = library


def _keep_for_callers(library: Any) -> None:
    library._finalized = True
    library._shared_module = library._get_module_for_linking().clone()
    library._finalized = False
    for function in library._final_module.functions:
        if not function.is_declaration:
            function.linkage = "available_externally"  # LLVM makes no machine code for it


# the options of kernels, as opposed to entry points
OPTIONS = {**_ENTRY_OPTIONS, "pipeline_class": KernelCompiler}


def kernel[KernelFunction: Callable[..., Any]](function: KernelFunction) -> KernelFunction:
    """Makes a function callable from compiled code."""
    return register_jitable(**OPTIONS)(function)


def inlined[KernelFunction: Callable[..., Any]](function: KernelFunction) -> KernelFunction:
    """Marks a kernel on the hot path for inlining, as passing its state would cost as much as running it."""
    return register_jitable(forceinline=True, **OPTIONS)(function)


def outlined[KernelFunction: Callable[..., Any]](function: KernelFunction) -> KernelFunction:
    """Marks a large kernel that is seldom called. Inlining it into its caller would slow compiling."""
    return register_jitable(forceinline=False, **OPTIONS)(function)


def spliced[KernelFunction: Callable[..., Any]](function: KernelFunction) -> KernelFunction:
    """Inlines a kernel that has one caller and large callees, which numba would otherwise optimise again."""
    return register_jitable(inline="always", **_ENTRY_OPTIONS)(function)


def scalars(**fields: float) -> Array:
    """Makes named, mutable numbers for a kernel: an array of one record, with the types of the values."""
    layout = np.dtype([(name, type(value)) for name, value in fields.items()], align=True)
    return np.array([tuple(fields.values())], layout)


def entry_point(function: Callable[..., Any], variant: object, *arguments: object) -> Callable[..., Any]:
    """Returns `function` compiled for the types of `arguments`. Calls skip numba's dispatch and type check.

    `variant` is any cheap key that differs whenever those types do.
    """
    key = (function, variant)
    if key not in _entry_points:
        with global_compiler_lock:  # a trial's time leaves out all that is done under this lock
            _entry_points[key] = _compile(function, tuple(numba.typeof(argument) for argument in arguments))
    return _entry_points[key]


def is_compiled(function: Callable[..., Any], variant: object, signature: tuple[object, ...]) -> bool:
    """Whether `entry_point` would find machine code, in this process or on disk."""
    if (function, variant) in _entry_points:
        return True
    try:
        return bool(_cached_files(numba.njit(cache=True)(_copy_for_cache(function, signature))))
    except RuntimeError, OSError, AttributeError:  # there is no cache folder, or no compiler
        return False


def _copy_for_cache(function: Callable[..., Any], signature: tuple[object, ...]) -> Callable[..., Any]:
    # numba names a cache file after the function, watches only that function's source file, and takes no
    # lock. A name for each state of the sources, signature and processor rules out stale code and races.
    traits = [str(signature), llvmlite.binding.get_host_cpu_name(), numba.config.BOUNDSCHECK]
    renamed = types.FunctionType(function.__code__, function.__globals__, function.__name__)
    renamed.__qualname__ = f"{function.__name__}_{_sources()}{digest(traits)[:8]}"
    return renamed


def _cached_files(dispatcher: Any) -> list[Path]:
    return list(Path(dispatcher.stats.cache_path).glob(f"*{dispatcher.py_func.__qualname__}*.nb[ic]"))


@cache
def _sources() -> str:
    """A digest of every file that holds kernels."""
    files = sorted(path for folder in _KERNEL_FOLDERS for path in (PACKAGE / folder).rglob("*.py"))
    contents = (path.read_bytes() for path in files)
    return digest(
        [
            content_digest(text)
            for text in contents
            if b"nrsa_cli.algorithms.compiled" in text or b"numba" in text
        ]
    )[:8]


def _compile(function: Callable[..., Any], signature: tuple[object, ...]) -> Callable[..., Any]:
    if numba.config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, and this algorithm runs only when compiled. Unset it.")
    renamed = _copy_for_cache(function, signature)
    try:
        return _through_cache(renamed, signature)
    except RuntimeError, OSError:  # no cache folder can be written, or the disk is full
        with notice.compiling(), without_collection():
            return numba.njit(**_ENTRY_OPTIONS)(renamed).compile(signature)


def _through_cache(function: Callable[..., Any], signature: tuple[object, ...]) -> Callable[..., Any]:
    dispatcher = numba.njit(cache=True, **_ENTRY_OPTIONS)(function)
    if cached := _cached_files(dispatcher):
        try:
            return _load(dispatcher, signature)
        except Exception:  # unpickling a truncated file can raise any exception
            for path in cached:
                path.unlink(missing_ok=True)
    _remove_outdated(Path(dispatcher.stats.cache_path))
    with notice.compiling(), without_collection():
        return numba.njit(cache=True, **_ENTRY_OPTIONS)(function).compile(signature)


def _load(dispatcher: Any, signature: tuple[object, ...]) -> Callable[..., Any]:
    """Loads cached machine code. numba would first import its whole compiler and SciPy, for half a second."""
    if hasattr(dispatcher._cache, "_load_overload"):
        rtsys.initialize(dispatcher.targetctx)
        dispatcher._cache.load_overload = dispatcher._cache._load_overload
    return dispatcher.compile(signature)


def _remove_outdated(folder: Path) -> None:
    for path in folder.glob("*.nb[ic]"):
        named = _CACHE_NAME.search(path.name)
        if named and named["sources"] != _sources():
            path.unlink(missing_ok=True)
