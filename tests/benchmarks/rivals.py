"""Optimizers that nrsa does not wrap, each as its own documentation sets it up, behind a cache."""

import contextlib
import math
import warnings

import numpy as np

from nrsa_cli.problems.goal import Scorer
from nrsa_cli.problems.values import from_returned

MOST_REPEATS = 2000


class Spent(BaseException):
    pass


class Counter:
    """Takes values in the variables' order. A repeated point is free. `ranks` are (violation, value)."""

    def __init__(self, function, space, goal, budget):
        self.function, self.space, self.goal, self.budget = function, space, goal, budget
        self.scorer, self.seen, self.ranks, self.repeats = Scorer(goal), {}, [], 0
        self.tops = [variable.top(None) for variable in space.variables]
        self.integers = [axis for axis, top in enumerate(self.tops) if top >= 0]
        pairs = zip(space.variables, self.tops, strict=True)
        self.lower, self.upper = np.array(
            [(0, top) if top >= 0 else v.span(None) for v, top in pairs], float
        ).T

    @property
    def is_spent(self):
        return len(self.ranks) >= self.budget or self.repeats > MOST_REPEATS

    def __call__(self, coordinates):
        values = tuple(
            v.value(float(x), None) for v, x in zip(self.space.variables, coordinates, strict=True)
        )
        if values in self.seen:
            self.repeats += 1
        elif not self.is_spent:
            point = self.space.point(values)
            returned = self.function(**point) if self.space.named else self.function(point)
            self.seen[values] = score = self.scorer.score(self.goal.judge(from_returned(returned)))
            self.ranks.append(
                (math.inf, math.inf) if math.isnan(score.loss) else (score.violation, score.loss)
            )
        if self.is_spent:
            raise Spent
        return self.seen[values]


def dycors(counter, seed):
    from poap.controller import SerialController
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import OptimizationProblem
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import CubicKernel, LinearTail, RBFInterpolant

    problem, size = OptimizationProblem(), len(counter.lower)
    problem.dim, problem.lb, problem.ub = size, counter.lower, counter.upper
    problem.int_var = np.array(counter.integers, int)
    problem.cont_var = np.setdiff1d(np.arange(size), problem.int_var)
    np.random.seed(seed)
    while True:
        controller = SerialController(lambda x: counter(x).loss)
        surrogate = RBFInterpolant(size, problem.lb, problem.ub, kernel=CubicKernel(), tail=LinearTail(size))
        design = SymmetricLatinHypercube(size, 2 * (size + 1))
        controller.strategy = DYCORSStrategy(counter.budget, problem, design, surrogate, asynchronous=True)
        controller.run()


def optuna_gp(counter, seed):
    import optuna

    def objective(trial):
        x = []
        for axis, (low, high) in enumerate(zip(counter.lower, counter.upper, strict=True)):
            is_whole = axis in counter.integers
            x.append(
                trial.suggest_int(f"x{axis}", 0, int(high))
                if is_whole
                else trial.suggest_float(f"x{axis}", low, high)
            )
        return counter(x).loss

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    optuna.create_study(sampler=sampler).optimize(objective, n_trials=2 * counter.budget)


def nomad(counter, seed):
    """With the progressive barrier, and again from a uniform point whenever it ends."""
    import PyNomad

    size, rng = len(counter.lower), np.random.default_rng(seed)

    def black_box(x):
        with contextlib.suppress(Spent):
            score = counter([x.get_coord(axis) for axis in range(size)])
            x.setBBO(" ".join(map(repr, [score.loss, *score.excesses])).encode())
            return int(not math.isnan(score.loss))
        return 0

    kinds = " ".join("I" if axis in counter.integers else "R" for axis in range(size))
    while not counter.is_spent:
        start = rng.uniform(counter.lower, counter.upper)
        start[counter.integers] = start[counter.integers].round()
        options = [
            f"BB_INPUT_TYPE ({kinds})",
            "BB_OUTPUT_TYPE OBJ" + " PB" * len(counter.goal.limits),
            f"MAX_BB_EVAL {counter.budget - len(counter.ranks)}",
            f"SEED {seed % 10000}",
            "DISPLAY_DEGREE 0",
        ]
        PyNomad.optimize(black_box, start.tolist(), counter.lower.tolist(), counter.upper.tolist(), options)


RIVALS = {"DYCORS": dycors, "Optuna's GP": optuna_gp, "NOMAD": nomad}


def ranks_of(name, counter, seed):
    with contextlib.suppress(Spent), warnings.catch_warnings(action="ignore"):
        RIVALS[name](counter, seed)
    return counter.ranks
