"""Non-revisiting simulated annealing. The names in `__all__` are the whole public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nrsa_cli.errors import Exhausted, InputError, NrsaError

if TYPE_CHECKING:
    from nrsa_cli.api import Optimizer, Result, minimize

__version__ = "0.3.0"
__all__ = ["Exhausted", "InputError", "NrsaError", "Optimizer", "Result", "minimize"]


def __getattr__(name: str) -> Any:
    # Imported late, so that the command line starts without NumPy and numba.
    if name in __all__:
        return getattr(import_module("nrsa_cli.api"), name)
    raise AttributeError(f"module 'nrsa_cli' has no attribute {name!r}")
