"""Runs kernels as plain Python, for jobs that are too small to be worth compiling.

The results are the same to the bit. Integers must not overflow a narrow type for that, so integer arrays are
read through memoryviews, which give Python's own integers. Floats stay NumPy's.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np


class Allowance:
    """The seconds that this process may still spend in uncompiled kernels before it compiles them."""

    seconds = 4.0


def also_in_python(form: Callable[..., Any]) -> Callable[[Any], Any]:
    """Gives a numba intrinsic a Python implementation, for when it is called uncompiled."""

    def attach(intrinsic: Any) -> Any:
        intrinsic.__class__ = type("Primitive", (type(intrinsic),), {"__call__": staticmethod(form)})
        return intrinsic

    return attach


def as_python(state: object) -> Any:
    """Returns views of a state that uncompiled kernels can use. Call it again after an array is resized."""
    if isinstance(state, tuple):
        parts = map(as_python, state)
        return type(state)(*parts) if hasattr(state, "_fields") else tuple(parts)
    if not isinstance(state, np.ndarray):
        return state
    if state.dtype.names:
        return _Records(state)
    if state.dtype.kind == "f" or state.dtype == np.uint64:  # a random generator's bits are meant to overflow
        return state
    return state.data if state.ndim == 1 else [row.data for row in state]


def arrays_in(state: object) -> Iterator[np.ndarray]:
    if isinstance(state, np.ndarray):
        yield state
    elif isinstance(state, tuple):
        for part in state:
            yield from arrays_in(part)


class _Records:
    def __init__(self, array: Any) -> None:
        self._columns, self._length = {name: array[name] for name in array.dtype.names}, len(array)
        self._record = _record_type(array.dtype)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, row: int) -> Any:
        return self._record(self._columns, row)


@cache
def _record_type(layout: Any) -> type:
    """Makes a class whose attributes are the fields of one row of a record array."""

    def begin(record: Any, columns: dict[str, np.ndarray], row: int) -> None:
        record.columns, record.row = columns, row

    def field(name: str) -> property:
        is_float = layout[name].kind == "f"

        def read(record: Any) -> Any:
            return record.columns[name][record.row] if is_float else record.columns[name].item(record.row)

        def write(record: Any, value: float) -> None:
            record.columns[name][record.row] = value

        return property(read, write)

    return type("Record", (), {"__init__": begin, **{name: field(name) for name in layout.names}})
