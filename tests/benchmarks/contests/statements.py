"""The report's guesses: how often its slices, its gains from a looser limit, and its chances hold

It searches six small design problems of our own, with five seeds each, and checks the report's predictions
against the formulas themselves.
"""

import itertools
import tempfile
from pathlib import Path

import numpy as np
from harness import OURS, share
from scipy import optimize

from nrsa_cli import minimize
from nrsa_cli.experiment.analysis.results import read_results
from nrsa_cli.study.sections.active_limits import active_limits, near_margin
from nrsa_cli.study.sections.slices import shadow_price, slices
from nrsa_cli.study.sections.view import views_of

SEEDS = 5


def can(r, h):
    return 2 * np.pi * r * (r + h), [330 / (np.pi * r * r * h)]


def column(d, t):
    area = np.pi * d * t
    return 9.82 * d * t + 2 * d, [
        2500 / area / 500,
        2500 / area / (0.85e6 * np.pi**2 * (d * d + t * t) / 5e5),
    ]


def shelf(w, h, k):
    return w * h + 3 * k, [600 / (w * h * h) / (1 + 0.2 * k), 900 / (w * h**3) / (1 + k)]


def tank(a, b, c):
    return 10 * a * b + 4 * c * (a + b) + 400 / (a * b * c), [20 / (a * b * c), c / 3]


def pipe(d, p):
    return 30 * d**1.5 + 8 * p, [0.5 / (d**5 * p)]


def fins(n, h, t, g):
    return n * h * t + 0.1 / g, [40 / (n * h**0.8 * g**0.3), h / (60 * t), n * (t + g) / 20]


def reactor(heat, time):
    rate = np.exp(8 - 3000 / heat)
    return 0.02 * heat + time, [np.exp(-rate * time) / 0.1, rate * rate * time / 8]


def wing(span, chord, depth):
    return span * chord * (1 + 4 * depth) + 60 / span, [12 / (span * chord), span / (400 * depth * chord)]


# Each gives a cost, and uses that must stay at or below 1.
PRACTICE = {"can": (can, [(2, 8), (3, 20)]), "shelf": (shelf, [(1, 8), (2, 14), (0, 3)])}
UNSEEN = {
    "column": (column, [(2, 14), (0.2, 0.8)]),
    "tank": (tank, [(1, 6), (1, 6), (1, 6)]),
    "pipe": (pipe, [(0.3, 2), (0.5, 10)]),
    "fins": (fins, [(4, 20), (2, 15), (0.05, 0.5), (0.2, 2)]),
    "reactor": (reactor, [(300, 450), (0.2, 12)]),
    "wing": (wing, [(4, 16), (0.6, 3), (0.01, 0.2)]),
}


def outputs_of(formula, x):
    cost, uses = formula(*x)
    return {"cost": cost} | {f"use{number}": use for number, use in enumerate(uses)}


def searched(name, seed, function, **keys):
    formula, bounds = (PRACTICE | UNSEEN)[name]
    limits = {use: {"max": 1} for use in outputs_of(formula, np.mean(bounds, axis=1)) if use != "cost"}
    return minimize(function, bounds, OURS, seed=seed, objective="cost", constraints=limits, **keys)


def least_cost(formula, bounds, start, limits):
    keeps = {"type": "ineq", "fun": lambda x: limits - np.array(formula(*x)[1])}
    found = optimize.minimize(lambda x: formula(*x)[0], start, bounds=bounds, constraints=keeps, tol=1e-12)
    return found.fun


def guesses(_method, name, seed):
    """Whether each point of a slice lies in its band, and each guessed gain over the true one."""
    formula, bounds = (PRACTICE | UNSEEN)[name]
    with tempfile.TemporaryDirectory() as folder:
        best = searched(name, seed, lambda x: outputs_of(formula, x), budget=15 * len(bounds), log=folder).x
        (study,) = views_of(read_results(Path(folder, "objective"), print))
    covered, ratios = [], []
    for one in slices(study, "cost"):
        axis = study.space.names.index(one.variable.name)
        true = np.array([formula(*best[:axis], x, *best[axis + 1 :])[0] for x in one.values])
        covered += ((one.low <= true) & (true <= one.high)).tolist()
    ones = np.ones(len(study.goal.limits))
    for limit in active_limits(study):
        looser = ones + near_margin(study, limit) * (np.array(study.goal.limits) == limit)
        true = least_cost(formula, bounds, best, ones) - least_cost(formula, bounds, best, looser)
        if (gain := shadow_price(study, limit)) is not None and true > 1e-6 * formula(*best)[0]:
            ratios.append(gain / true)
    return {"covered": covered, "ratios": ratios}


def chance(_method, name, seed):
    """The stated chance that the means are feasible, and whether they are."""
    (formula, bounds), rng = (PRACTICE | UNSEEN)[name], np.random.default_rng([seed, 9])

    def drawn(x):
        return {
            key: value * (1 + 0.05 * rng.standard_normal()) for key, value in outputs_of(formula, x).items()
        }

    found = searched(name, seed, drawn, budget=20 * len(bounds), noisy=True)
    return {"stated": found.feasible_chance, "true": bool(max(formula(*found.x)[1]) <= 1)}


def tables(problems, runs):
    keys = list(itertools.product(problems, range(SEEDS)))
    guessed = [runs(guesses, f"{OURS} guesses", *key) for key in keys]
    chances = [runs(chance, f"{OURS} chance", *key) for key in keys]
    covered, ratios = ([x for one in guessed for x in one[key]] for key in ("covered", "ratios"))
    stated = np.mean([one["stated"] for one in chances])
    rows = [
        ("a slice's band holds the true value", covered),
        ("the gain from a looser limit is within a factor of 1.5", [2 / 3 < one < 1.5 for one in ratios]),
        (f"the means are feasible, at a stated chance of {stated:.0%}", [one["true"] for one in chances]),
    ]
    yield [{"statement": words, "count": len(flags), "holds": share(flags)} for words, flags in rows]
