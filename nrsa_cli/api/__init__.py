"""`minimize` and `Optimizer`: the algorithms of the command line, for use from Python."""

from nrsa_cli.api.minimizer import minimize
from nrsa_cli.api.optimizer import Optimizer
from nrsa_cli.api.result import Result

__all__ = ["Optimizer", "Result", "minimize"]  # pickles of the first release look for them here
