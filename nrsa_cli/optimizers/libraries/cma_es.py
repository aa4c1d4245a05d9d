"""pycma's CMA-ES, restarted with a doubled population (IPOP), with its integer handling on a grid."""

import numpy as np

from nrsa_cli.optimizers.libraries.adapter import Problem, digestible
from nrsa_cli.optimizers.libraries.pycma import Runs, Stall


def solve(problem: Problem, rng: np.random.Generator) -> None:
    with Runs(problem, rng) as runs:
        for strategy in runs.strategies():
            stall = Stall(problem, strategy)
            while True:
                candidates = strategy.ask()
                values = [digestible(score.merit) for score in runs.scores(candidates)]
                strategy.tell(candidates, values)
                if runs.has_converged(strategy) or stall.has_lasted(values):
                    break
