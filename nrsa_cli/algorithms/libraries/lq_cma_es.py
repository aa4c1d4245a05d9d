"""pycma's lq-CMA-ES: a quadratic model decides how much of each generation must be evaluated.

It is set up as `cma.fmin_lq_surr2` does, with the model's optimum injected. Constraints go through pycma's
augmented Lagrangian, as in `cma.fmin_con2`.
"""

import math

import numpy as np

from nrsa_cli.algorithms.drivers.solve import WORST, Problem
from nrsa_cli.algorithms.libraries.cma_es import Restarts, Stagnation, cma
from nrsa_cli.problems.space import Array


class _Objective:
    """The objective and the constraints of one call, for a library that asks for them one after the other."""

    def __init__(self, runs: Restarts, limit_count: int) -> None:
        self._runs = runs
        self._worst = np.full(1 + limit_count, -math.inf)
        self._last_loss = math.nan

    def excesses(self, x: Array) -> list[float]:
        (score,) = self._runs.scores([x])
        found = np.array([score.loss, *score.excesses])
        if len(found) == len(self._worst) and (np.abs(found) < WORST).all():
            self._worst = np.maximum(self._worst, found)
        # a failure counts as a little worse than the worst so far, since a huge value would ruin the model
        else:
            worst = np.where(np.isfinite(self._worst), self._worst, 1e10)
            found = worst + np.abs(worst) + 1e-300
        self._last_loss, *excesses = found.tolist()
        return excesses

    def last_loss(self, _: object) -> float:
        return self._last_loss

    def loss(self, x: Array) -> float:
        self.excesses(x)
        return self._last_loss


def solve(problem: Problem, rng: np.random.Generator) -> None:
    with Restarts(problem, rng) as runs, np.errstate(all="ignore"):
        calls = _Objective(runs, problem.limit_count)
        for strategy in runs.strategies():
            lagrangian = None
            if problem.limit_count:
                lagrangian = cma.ConstrainedFitnessAL(calls.last_loss, calls.excesses, logging=0, archives=())
            surrogate = cma.fitness_models.SurrogatePopulation(lagrangian or calls.loss)
            stall = Stagnation(problem, strategy)
            while True:
                candidates = strategy.ask()
                values = surrogate(candidates)
                strategy.tell(candidates, values)
                if lagrangian is not None:
                    lagrangian.update(strategy)
                if runs.has_converged(strategy) or stall.has_lasted(values):
                    break
                _inject(strategy, surrogate.model.xopt)


def _inject(strategy: cma.CMAEvolutionStrategy, optimum: Array) -> None:
    """`inject` takes a point in pycma's inner coordinates, which differ from ours near the bounds."""
    if np.isfinite(optimum).all():
        inside = np.clip(optimum, *strategy.opts["bounds"])
        strategy.inject([strategy.gp.geno(inside, from_bounds=strategy.boundary_handler.inverse)])
