"""Cheap and costly levels: the share of runs that nrsa-model with `levels` wins

The cheap level costs a tenth, and the budget is 3·D + 3. A run is judged by its best call of the true level.
Four problems are published pairs of formulas, and seven are our own discretizations. There are ten runs on
each, and two of SMT's, and every run is compared with every run of the rival. The model's priors are tuned on
the practice problems, but for one choice that followed a run on these and moves no share by more than a
point. The far calls against a wrong basin begin only at larger budgets. At 6·D + 6, with five runs on each
problem, levels win 55% at equal cost with them, and 59% without. On Forrester's pair, which was used in
development, none of 130 runs with a budget of 15 ends in the wrong basin with them, and 14 do without.
"""

import math

import numpy as np
from harness import OURS, share_won
from level_problems import PRACTICE, UNSEEN
from scipy.special import log_ndtr
from scipy.stats import qmc

from nrsa_cli import minimize
from nrsa_cli.algorithms.bayes.acquisition import log_improvement

COST, SEEDS, PEER_SEEDS = 0.1, 10, 2
WITH_LEVELS, MISLED, PEER = f"{OURS} with levels", f"{OURS} misled", "SMT's MFK"
INFEASIBLE = 1e9  # plus the violation


def unrelated(problem, seed):
    """A cheap level with the true one's range of values, whose variables are shuffled and shifted."""
    rng = np.random.default_rng(seed)
    order, shifts = rng.permutation(problem.dimension), rng.uniform(0, 1, problem.dimension)
    turns = rng.uniform(1, 2, problem.dimension)

    def function(x, is_true):
        folded = np.abs((turns * x[order] + 2 * shifts) % 2 - 1)
        return problem.function(x if is_true else folded, is_true)

    return problem._replace(function=function)


def judged(outputs):
    objective, *limits = np.atleast_1d(outputs).tolist()
    violation = sum(max(limit, 0) for limit in limits)
    return INFEASIBLE + violation if violation else objective


def ours(problem, budget, seed, has_levels):
    """Returns the best value, and the share of the budget that went to the cheap level."""
    names = ["f", *(f"g{number}" for number in range(problem.limits))]

    def function(x, is_true=True):
        return dict(zip(names, np.atleast_1d(problem.function(x, is_true)), strict=True))

    keys = {"objective": "f", "constraints": {name: {"max": 0} for name in names[1:]}}
    if has_levels:
        keys["levels"] = {"cheap": {"is_true": False, "cost": COST}, "true": {"is_true": True}}
    result = minimize(function, [(0, 1)] * problem.dimension, OURS, budget=budget, seed=seed, **keys)
    cheap_calls = (result.history["level"] == "cheap").sum() if has_levels else 0
    assert result.nfev - (1 - COST) * cheap_calls <= budget + 1e-6
    return judged([result.outputs[name] for name in names]), float(COST * cheap_calls / budget)


def co_kriging(problem, budget, seed):
    """Multi-fidelity EGO on SMT's recursive co-kriging, as Meliani et al. (2019) describe it.

    The point has the greatest expected improvement, and the level removes the most variance for its cost.
    """
    rng, size = np.random.default_rng(seed), problem.dimension
    cheap = qmc.LatinHypercube(size, rng=rng).random(round(0.2 * budget / COST))
    points = [list(cheap), list(cheap[: max(3, size + 1)])]
    outputs = [[np.atleast_1d(problem.function(x, bool(level))) for x in points[level]] for level in (0, 1)]
    while (left := budget - COST * len(points[0]) - len(points[1])) >= 1 + COST:
        models = [fitted_mfk(points, outputs, column, seed) for column in range(1 + problem.limits)]
        x = most_promising(models, min(map(judged, outputs[1])), size, rng)
        by_level = [shares_of_variance(model, x) for model in models]
        is_cheap = all(own / COST**2 > whole / (1 + COST) ** 2 for own, whole in by_level)
        for level in (0,) if is_cheap and left >= 2 + 3 * COST else (0, 1):
            points[level].append(x)
            outputs[level].append(np.atleast_1d(problem.function(x, bool(level))))
    return min(map(judged, outputs[1]))


def fitted_mfk(points, outputs, column, seed):
    from smt.applications.mfk import MFK

    model = MFK(theta0=[1.0] * len(points[0][0]), print_global=False, n_start=1, nugget=1e-9, seed=seed)
    model.set_training_values(np.array(points[0]), np.array(outputs[0])[:, column], name=0)
    model.set_training_values(np.array(points[1]), np.array(outputs[1])[:, column])
    model.train()
    return model


def shares_of_variance(model, x):
    """What a cheap call would remove at this point, and what calls at both levels would."""
    variances, (squared_rho,) = model.predict_variances_all_levels(x[None])
    return float(np.ravel(squared_rho)[0] * variances[0, 0]), float(variances[0, 1])


def most_promising(models, best, size, rng):
    def scores(candidates):
        means = [model.predict_values(candidates)[:, 0] for model in models]
        errors = [np.sqrt(np.maximum(model.predict_variances(candidates)[:, 0], 1e-24)) for model in models]
        total = sum(log_ndtr(-mean / error) for mean, error in zip(means[1:], errors[1:], strict=True))
        if best >= INFEASIBLE:
            return total
        return total + np.log(errors[0]) + log_improvement((best - means[0]) / errors[0])

    candidates = rng.random((500, size))
    for reach in (0.1, 0.02, 0.004):
        leaders = candidates[np.argsort(-scores(candidates))[:5]]
        moved = np.repeat(leaders, 40, axis=0) + reach * rng.standard_normal((200, size))
        candidates = np.concatenate([leaders, moved.clip(0, 1)])
    return candidates[np.argmax(scores(candidates))]


def run(method, name, factor, seed):
    problem = (PRACTICE | UNSEEN)[name]
    budget = math.ceil(factor * (3 * problem.dimension + 3))
    if method == PEER:
        return co_kriging(problem, budget, seed), None
    return ours(unrelated(problem, seed) if method == MISLED else problem, budget, seed, method != OURS)


def tables(problems, runs):
    def values(method, name, factor, seeds=SEEDS):
        return [runs(run, method, name, factor, seed) for seed in range(seeds)]

    def pairs(name, method, rival, factor, seeds=SEEDS):
        """Every run against every run of the rival, since a seed means nothing across methods."""
        own, others = values(method, name, 1), values(rival, name, factor, seeds)
        return [(a, b) for a, _ in own for b, _ in others]

    def row(label, names):
        contests = {
            "no levels, equal cost": (WITH_LEVELS, OURS, 1),
            "no levels, twice the cost": (WITH_LEVELS, OURS, 2),
            f"{PEER}, equal cost": (WITH_LEVELS, PEER, 1, PEER_SEEDS),
            "misled: no levels, half the cost": (MISLED, OURS, 0.5),
        }
        won = {
            heading: share_won(pair for name in names for pair in pairs(name, *contest))
            for heading, contest in contests.items()
        }
        wasted = np.mean([spent for name in names for _, spent in values(MISLED, name, 1)])
        return {"against": label, **won, "misled: spent on that level": f"{wasted:.0%}"}

    yield [*(row(name, [name]) for name in problems), row("all", problems)]
