"""Imports minionpy so that it leaves other packages working.

minionpy 2.1 tells pybind11 to turn every exception into a RuntimeError. All modules that are built with
pybind11 share that setting, and matplotlib, which pycma loads, then cannot even be imported. They find their
shared state in a dictionary of the interpreter, so minionpy is made to set up a state of its own.
"""

import ctypes
import threading
from functools import cache
from importlib import import_module
from typing import Any

_IMPORTING = threading.Lock()


@cache
def import_minionpy() -> Any:
    with _IMPORTING:
        states = _interpreter_dictionary()
        others = _remove_pybind11(states)
        try:
            return import_module("minionpy")
        finally:
            # Under other keys its own state stays alive, but no later module finds it.
            states.update({f"minionpy{key}": own for key, own in _remove_pybind11(states).items()})
            states.update(others)


def _remove_pybind11(states: dict[Any, object]) -> dict[str, object]:
    return {key: states.pop(key) for key in list(states) if str(key).startswith("__pybind11_internals")}


def _interpreter_dictionary() -> dict[Any, object]:
    address = ctypes.c_void_p
    interpreter = ctypes.PYFUNCTYPE(address)(("PyInterpreterState_Get", ctypes.pythonapi))
    dictionary_of = ctypes.PYFUNCTYPE(address, address)(("PyInterpreterState_GetDict", ctypes.pythonapi))
    return ctypes.cast(dictionary_of(interpreter()), ctypes.py_object).value
