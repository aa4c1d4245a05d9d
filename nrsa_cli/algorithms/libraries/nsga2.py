"""pymoo's NSGA-II, with its default operators and its own handling of constraints."""

import math

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.config import Config
from pymoo.core.problem import Problem as TheirProblem
from pymoo.core.termination import NoTermination

from nrsa_cli.algorithms.drivers.solve import WORST, Problem, clip_to_finite

Config.warnings["not_compiled"] = False
_LEAST_WIDTH = 1e-8  # a narrower range is rescaled, since pymoo takes values within 1e-14 for the same


def solve(problem: Problem, rng: np.random.Generator, population: int) -> None:
    first = rng.uniform(problem.lower, problem.upper, (population, problem.dimension))
    if problem.start is not None:
        first[0] = problem.start
    count, widths = problem.objective_count, problem.upper - problem.lower
    units = np.where(widths < _LEAST_WIDTH, widths, 1.0)
    algorithm = NSGA2(population, sampling=first / units, seed=int(rng.integers(2**32)))
    theirs = TheirProblem(problem.dimension, count, 1, xl=problem.lower / units, xu=problem.upper / units)
    algorithm.setup(theirs, termination=NoTermination())
    with np.errstate(all="ignore"):
        while (generation := algorithm.ask()) is not None:
            scores = problem.scores(generation.get("X") * units)
            losses = [list(map(clip_to_finite, score.losses or [score.loss] * count)) for score in scores]
            # A failed call is the least feasible of points.
            violations = [[WORST if math.isnan(s.loss) else clip_to_finite(s.violation)] for s in scores]
            generation.set("F", np.array(losses), "G", np.array(violations), "H", np.empty((len(scores), 0)))
            algorithm.tell(generation)
