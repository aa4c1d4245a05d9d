"""Passes the same arrays to compiled code many times, but converts them only once.

A state has dozens of arrays, and converting them for each call from Python would add a quarter to its time.
"""

from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.core.registry import cpu_target
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox

from nrsa_cli.algorithms.compiled.jit import entry_point


class _Address(types.CPointer):
    pass


register_model(_Address)(models.PointerModel)


@unbox(_Address)
def _from_python(address_type: _Address, number: Any, c: Any) -> NativeValue:
    address = c.pyapi.long_as_voidptr(number)
    return NativeValue(c.builder.bitcast(address, c.context.get_value_type(address_type)))


class Pinned(int):
    """The address of `content` in its compiled form. A kernel reads it as `pinned[0]`."""

    address_type: _Address
    kept_alive: object


typeof_impl.register(Pinned)(lambda pinned, _: pinned.address_type)
_layouts: dict[object, tuple[_Address, int]] = {}


def _write(pinned: Any, content: object) -> None:
    pinned[0] = content


def pinned_type(content: object) -> _Address:
    return _Address(numba.typeof(content))


def pin(content: object, variant: object) -> Pinned:
    """Pins `content`, which must be done again after any array in it is resized.

    See `entry_point` for `variant`.
    """
    if variant not in _layouts:
        content_type, context = numba.typeof(content), cpu_target.target_context
        _layouts[variant] = (
            _Address(content_type),
            context.get_abi_sizeof(context.get_data_type(content_type)),
        )
    address_type, size = _layouts[variant]
    memory = np.empty(size // 8 + 1, np.int64)
    pinned = Pinned(memory.ctypes.data)
    pinned.address_type, pinned.kept_alive = address_type, (memory, content)
    entry_point(_write, variant, pinned, content)(pinned, content)
    return pinned
