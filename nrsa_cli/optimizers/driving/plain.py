"""Runs a compiled algorithm against a Python function, with nothing in between.

This is for cheap functions: one call at a time, no log, no constraints. It visits the same points as the
loop in running/loop.py, at a fraction of the cost a call.
"""

from collections.abc import Callable
from typing import Any

from nrsa_cli.optimizers.outcome import Outcome
from nrsa_cli.optimizers.search import Search, conclude


def drive_plain(search: Search, objective: Callable[[Any], float], outcome: Outcome) -> None:
    """The objective gives NaN for a failure, and may end the search by setting `outcome.stop`."""
    record, coordinates = outcome.record, search.state.point
    x = search.ask()
    while x is not None:
        value = objective(x)
        if record(coordinates, value):
            break
        x = search.ask(value)
    conclude(search.state, outcome)
