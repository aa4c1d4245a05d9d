"""Runs any algorithm against any Python objective."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from nrsa_cli.compiled.jit import Array
from nrsa_cli.optimizers.outcome import FINISHED, Outcome
from nrsa_cli.optimizers.protocol import Problem, StopSearch
from nrsa_cli.optimizers.registry import Algorithm
from nrsa_cli.optimizers.search import Search, conclude, new_state
from nrsa_cli.problems.ruler import decoder
from nrsa_cli.problems.space import Axes

Objective = Callable[[Any], float]  # of a decoded point; NaN is a failure


@dataclass
class Drive:
    """One search. The objective may end it by setting `outcome.stop`."""

    axes: Axes
    objective: Objective
    outcome: Outcome
    state: Any = None  # a compiled algorithm's, while it runs

    def run(self, algorithm: Algorithm, params: dict[str, Any], seed: int | None, x0: Any) -> None:
        if algorithm.function:
            module = import_module(f"nrsa_cli.optimizers.{algorithm.module}")
            self.run_function(getattr(module, algorithm.function), params, seed, x0)
            return
        self.state = new_state(algorithm, self.axes, params, seed, x0)
        search, objective, point = Search(self.state, self.axes), self.objective, self.state.point
        record = self.outcome.record if algorithm.non_revisiting else self._recorder()
        x = search.ask()
        while x is not None:
            value = objective(x)
            if record(point, value):
                break
            x = search.ask(value)
        conclude(self.state, self.outcome)

    def run_function(
        self, solve: Callable[..., Any], params: dict[str, Any], seed: int | None, x0: Any
    ) -> None:
        decode, record = decoder(self.axes), self._recorder()

        def evaluate(coordinates: Array) -> float:
            if self.outcome.stop is None:  # the budget holds even for an algorithm that swallows the stop
                value = self.objective(decode(coordinates))
                if not record(coordinates, value):
                    return value
            raise StopSearch

        start = None if x0 is None else self.axes.encode(x0)
        problem = Problem(self.axes, start, self.outcome.budget, evaluate)
        with contextlib.suppress(StopSearch):
            if problem.dimension:
                own = {name: value for name, value in params.items() if name != "d"}
                solve(problem, np.random.default_rng(seed), **own)
            else:
                problem(np.empty(0))
            self.outcome.stop = self.outcome.stop or FINISHED

    def _recorder(self) -> Callable[[Array, float], bool]:
        """`outcome.record`, which on a grid also counts the calls that repeat an earlier point."""
        if (self.axes.top < 0).any():
            return self.outcome.record
        seen: set[int] = set()

        def record(coordinates: Array, value: float) -> bool:
            seen.add(hash(np.minimum(np.floor(coordinates + 0.5), self.axes.top).tobytes()))
            self.outcome.repeats = self.outcome.evaluations + 1 - len(seen)
            return self.outcome.record(coordinates, value)

        return record
