"""Non-revisiting simulated annealing. `__all__` and `optuna.NrsaSampler` are the whole public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nrsa_cli.errors import Exhausted, InputError, NrsaError

if TYPE_CHECKING:
    from nrsa_cli.api import Optimizer, Result, minimize
    from nrsa_cli.api.archive import Archive
    from nrsa_cli.api.scipy_adapter import scipy_method
    from nrsa_cli.api.study import Study

__version__ = "0.4.0"
__all__ = [
    "Archive",
    "Exhausted",
    "InputError",
    "NrsaError",
    "Optimizer",
    "Result",
    "Study",
    "minimize",
    "scipy_method",
]
_MODULES = {
    "Archive": "nrsa_cli.api.archive",
    "Study": "nrsa_cli.api.study",
    "scipy_method": "nrsa_cli.api.scipy_adapter",
}

import_module("nrsa_cli.compat").install()


def __getattr__(name: str) -> Any:
    # Imported late, so that the command line starts without NumPy and numba.
    if name == "optuna":
        return import_module("nrsa_cli.optuna")
    if name in __all__:
        return getattr(import_module(_MODULES.get(name, "nrsa_cli.api")), name)
    raise AttributeError(f"module 'nrsa_cli' has no attribute {name!r}")
