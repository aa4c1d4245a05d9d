"""Several objectives: the share of runs with a greater hypervolume

Five problems are designs of the RE suite, one is our own with categories, and six are from bbob-biobj. The 12
runs of Optuna's Gaussian process are too few to be sure of that lead. Moving limits are the ε-constraint
method. The config compare-fronts repeats the comparison on the six designs.
"""

import contextlib
import itertools
from functools import partial
from pathlib import Path
from runpy import run_path

import numpy as np
from harness import OURS, Spent, share_won

from nrsa_cli import Optimizer
from nrsa_cli.config.config_file import find_config, read_config
from nrsa_cli.problems.pareto import hypervolume, reference_point

SEEDS = {OURS: 4, "nsga2": 4, "tpe": 4, "Optuna's GP": 1, "DMulti-MADS": 2}
SEEDS |= {f"{OURS} on weighted sums": 2, f"{OURS} on moving limits": 2}


def zdt(number, **point):
    """With the optimum moved off the bounds."""
    first, *rest = point.values()
    g = 1 + 9 * np.mean([abs(x - 0.37) ** 2 for x in rest]) / 0.4
    shapes = {1: 1 - np.sqrt(first / g), 2: 1 - (first / g) ** 2}
    return {"f1": first, "f2": g * shapes.get(number, shapes[1] - first / g * np.sin(10 * np.pi * first))}


def dtlz2(**point):
    a, b, *rest = point.values()
    radius, a, b = 1 + 4 * sum((x - 0.29) ** 2 for x in rest), a * np.pi / 2, b * np.pi / 2
    return {
        "f1": radius * np.cos(a) * np.cos(b),
        "f2": radius * np.cos(a) * np.sin(b),
        "f3": radius * np.sin(a),
    }


def box(size, low=0.0, high=1.0):
    return {f"x{i}": (low, high) for i in range(size)}


def biobj(number, size):
    import cocoex

    suite = cocoex.Suite("bbob-biobj", "instances: 1", f"dimensions: {size} function_indices: {number}")
    problem = suite[0]
    return lambda _suite=suite, **x: dict(zip(("f1", "f2"), problem(list(x.values())), strict=True))


def designs():
    config = find_config("compare-fronts")
    formulas = run_path(str(Path(config).with_name("front_problems.py")))
    for function in read_config(config).groups[0].functions:
        specs = {
            v.name: list(v.choices) or {"low": v.low, "high": v.high, "type": "int" if v.integer else "float"}
            for v in function.space.variables
        }
        yield (
            function.name,
            (formulas[function.name], specs, len(function.goal.objectives), bool(function.goal.limits)),
        )


PRACTICE = {f"zdt{n}": (partial(zdt, n), box(4), 2, False) for n in (1, 2, 3)}
PRACTICE |= {"dtlz2": (dtlz2, box(4), 3, False), "biobj-2": (biobj(2, 3), box(3, -5, 5), 2, False)}
UNSEEN = dict(designs())
UNSEEN |= {
    f"biobj-{n}": (biobj(n, size), box(size, -5, 5), 2, False)
    for n, size in ((4, 3), (13, 2), (21, 3), (33, 5), (46, 3), (55, 2))
}


class Problem:
    """Counts the calls. Each is noted as its objectives, or as None if it is infeasible."""

    def __init__(self, name, calls):
        self.function, self.specs, count, has_limits = (PRACTICE | UNSEEN)[name]
        self.objectives, self.budget, self.calls = (
            [f"f{i + 1}" for i in range(count)],
            calls * len(self.specs),
            [],
        )
        self.limits = {"g1": {"max": 0}, "g2": {"max": 0}} if has_limits else {}
        self.space = Optimizer(self.specs, OURS)._space

    def __call__(self, point):
        if len(self.calls) >= self.budget:
            raise Spent
        outputs = self.function(**point)
        is_feasible = isinstance(outputs, dict) and all(outputs[name] <= 0 for name in self.limits)
        self.calls.append([float(outputs[name]) for name in self.objectives] if is_feasible else None)
        return outputs


def wrapped(method, problem, seed):
    directions = dict.fromkeys(problem.objectives, "min")
    search = Optimizer(problem.specs, method, seed=seed, objectives=directions, constraints=problem.limits)
    while True:
        point = search.ask()
        search.tell(point, problem(point))


def scalarised(by_sums, problem, seed):
    """Five searches for one objective, one after another. Each knows all the results before it."""
    rng, results, count = np.random.default_rng(seed), [], len(problem.objectives)
    for turn in range(5):
        weights = np.eye(count)[turn] + 1e-3 if turn < count else rng.dirichlet(np.full(count, 4))
        seen = np.array([call for call in problem.calls if call] or [[0.0] * count])
        front = seen[[not ((seen <= row).all(1) & (seen < row).any(1)).any() for row in seen]]
        spans = np.where(np.ptp(front, axis=0) > 0, np.ptp(front, axis=0), np.abs(front).max(axis=0) + 1e-9)
        factors, limits = weights / spans if turn else np.eye(count)[0], dict(problem.limits)
        if turn >= count and not by_sums:
            marks = front.min(axis=0) + spans * (turn - count + 1) / (6 - count)
            factors = np.eye(count)[0]
            limits |= {
                name: {"max": mark} for name, mark in zip(problem.objectives[1:], marks[1:], strict=True)
            }
        search = Optimizer(problem.specs, OURS, seed=seed + turn, objective="sum", constraints=limits)

        def with_sum(outputs, factors=factors):
            if not isinstance(outputs, dict):
                return outputs
            return outputs | {"sum": factors @ [outputs[name] for name in problem.objectives]}

        for point, outputs in results:
            search.add(point, with_sum(outputs))
        while len(results) < problem.budget * (turn + 1) // 5:
            point = search.ask()
            results.append((point, problem(point)))
            search.tell(point, with_sum(results[-1][1]))


def optuna_gp(problem, seed, is_exact=True):
    import optuna

    def objective(trial):
        point = {}
        for v in problem.space.variables:
            suggest = trial.suggest_int if v.integer else trial.suggest_float
            point[v.name] = (
                trial.suggest_categorical(v.name, v.choices) if v.choices else suggest(v.name, v.low, v.high)
            )
        if not isinstance(outputs := problem(point), dict):
            raise optuna.TrialPruned
        for name in problem.limits:
            trial.set_constraint(name, outputs[name])
        return [outputs[name] for name in problem.objectives]

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=is_exact)
    optuna.create_study(sampler=sampler, directions=["minimize"] * len(problem.objectives)).optimize(
        objective
    )


def dmulti_mads(problem, seed):
    import PyNomad

    variables, rng = problem.space.variables, np.random.default_rng(seed)
    tops = np.array([v.top(None) for v in variables])
    lower, upper = np.array(
        [(0, top) if top > 0 else v.span(None) for v, top in zip(variables, tops, strict=True)], float
    ).T

    def black_box(x):
        with contextlib.suppress(Spent):
            outputs = problem({v.name: v.value(x.get_coord(i), None) for i, v in enumerate(variables)})
            if isinstance(outputs, dict):
                x.setBBO(
                    " ".join(repr(float(outputs[n])) for n in (*problem.objectives, *problem.limits)).encode()
                )
                return 1
        return 0

    while len(problem.calls) < problem.budget:
        start = rng.uniform(lower, upper)
        options = [
            f"BB_INPUT_TYPE ({' '.join('I' if top > 0 else 'R' for top in tops)})",
            "BB_OUTPUT_TYPE" + " OBJ" * len(problem.objectives) + " PB" * len(problem.limits),
            f"MAX_BB_EVAL {problem.budget - len(problem.calls)}",
            *(
                "DMULTIMADS_OPTIMIZATION true",
                "DIRECTION_TYPE ORTHO N+1 NEG",
                f"SEED {seed}",
                "DISPLAY_DEGREE 0",
            ),
        ]
        PyNomad.optimize(
            black_box, np.where(tops > 0, start.round(), start).tolist(), list(lower), list(upper), options
        )


def run(method, name, calls, seed):
    others = {"Optuna's GP": optuna_gp, "DMulti-MADS": dmulti_mads}
    others |= {key: partial(scalarised, "sums" in key) for key in SEEDS if " on " in key}
    problem = Problem(name, calls)
    with contextlib.suppress(Spent):
        others.get(method, partial(wrapped, method))(problem, seed)
    return problem.calls


def feasible_losses(runs, method, name, calls, seed):
    """Only the searches over sums and limits plan by their budget. The others run once."""
    _, specs, count, _ = (PRACTICE | UNSEEN)[name]
    made = runs(run, method, name, calls if " on " in method else 25, seed)[: calls * len(specs)]
    return np.reshape([call for call in made if call], (-1, count))


def tables(problems, runs):
    import moocore

    pairs = {}
    methods = {
        m: n for m, n in SEEDS.items() if problems is UNSEEN or m not in ("Optuna's GP", "DMulti-MADS")
    }
    for name, calls in itertools.product(problems, (10, 25)):
        found = {
            (m, s): feasible_losses(runs, m, name, calls, s) for m, n in methods.items() for s in range(n)
        }
        joined = np.concatenate(list(found.values()))
        corner = reference_point(joined[moocore.is_nondominated(joined)])
        volumes = {key: -hypervolume(losses, corner) for key, losses in found.items()}
        for (method, seed), volume in volumes.items():
            pairs.setdefault(method, {10: [], 25: []})[calls].append((volumes[OURS, seed], volume))
    del pairs[OURS]
    yield [
        {"against": method, "runs": len(own[10]), "10·D": share_won(own[10]), "25·D": share_won(own[25])}
        for method, own in pairs.items()
    ]
