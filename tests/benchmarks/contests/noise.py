"""Noise: the true value of the answer at 40·D calls, and how honest its estimate is

A search is judged by the true mean at its answer. Seven problems are test functions, on some of which the
noise grows with the value, and one is a queue whose mean is known. CMA-ES and TPE measure their answers
afresh.
"""

import itertools

import numpy as np
from harness import OURS, share, share_won

from nrsa_cli import minimize

SEEDS = {OURS: 8, "cma-es": 8, "tpe": 4, "PyBADS": 4}
HARTMANN = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
HOLLOWS = 1e-4 * np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]])


def even(mean, size):
    """A mean, a draw, and the deviation of a draw."""
    return mean, lambda x, rng: mean(x) + size * rng.standard_normal(), lambda x: size


def growing(mean, part):
    return mean, lambda x, rng: mean(x) * (1 + part * rng.standard_normal()), lambda x: part * mean(x)


def branin(x):
    return (x[1] - 5.1 / 4 / np.pi**2 * x[0] ** 2 + 5 / np.pi * x[0] - 6) ** 2 + 9.602 * np.cos(x[0]) + 10


def rosenbrock(x):
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def camel(x):
    return (4 - 2.1 * x[0] ** 2 + x[0] ** 4 / 3) * x[0] ** 2 + x[0] * x[1] + (4 * x[1] ** 2 - 4) * x[1] ** 2


def queue_cost(rate, places, waiting, lost):
    return 2 * rate + 0.05 * places + 0.4 * waiting + 12 * lost


def queue_mean(x):
    """Of an M/M/1/K queue with one arrival in a unit of time."""
    chances = x[0] ** -np.arange(x[1] + 1)
    chances /= chances.sum()
    return queue_cost(*x, chances @ np.arange(len(chances)), chances[-1])


def queue_draw(x, rng, duration=300):
    """Event by event. It begins in the steady state, so that its mean is exactly that above."""
    chances = x[0] ** -np.arange(x[1] + 1)
    length, now, times = rng.choice(len(chances), p=chances / chances.sum()), 0.0, np.zeros(len(chances))
    while now < duration:
        arrival, service = float(length < x[1]), x[0] * (length > 0)
        wait = rng.exponential(1 / (arrival + service))
        times[length] += min(wait, duration - now) / duration
        now, length = now + wait, length + (1 if rng.random() < arrival / (arrival + service) else -1)
    return queue_cost(*x, times @ np.arange(len(times)), times[-1])


def queue_deviation(x):
    return np.std([queue_draw(x, np.random.default_rng(seed)) for seed in range(100)])


PRACTICE = {
    "sphere": (even(lambda x: float(np.sum((x - 1.3) ** 2)), 1), [(-5.0, 5.0)] * 3),
    "branin": (even(branin, 1), [(-5.0, 10.0), (0.0, 15.0)]),
    "rosenbrock": (even(rosenbrock, 0.5), [(-2.0, 2.5)] * 2),
    "cone": (growing(lambda x: 1 + float(np.sum(np.abs(x - 0.6) ** 1.5)), 0.15), [(-3.0, 3.0)] * 3),
}
UNSEEN = {
    "hartmann": (
        even(
            lambda x: -np.array([1, 1.2, 3, 3.2]) @ np.exp(-(HARTMANN * (x - HOLLOWS) ** 2).sum(axis=1)), 0.2
        ),
        [(0.0, 1.0)] * 3,
    ),
    "camel": (even(camel, 0.3), [(-3.0, 3.0), (-2.0, 2.0)]),
    "ellipsoid": (even(lambda x: float(np.logspace(0, 2, 4) @ (x + 0.8) ** 2), 3), [(-3.0, 3.0)] * 4),
    "styblinski": (even(lambda x: float(np.sum(x**4 - 16 * x**2 + 5 * x)) / 2, 4), [(-5.0, 5.0)] * 2),
    "zakharov": (
        growing(lambda x: 2 + (x - 1) @ (x - 1) + float([0.5, 1, 1.5] @ (x - 1)) ** 2, 0.2),
        [(-4.0, 4.0)] * 3,
    ),
    "booth": (
        growing(lambda x: 5 + (x[0] + 2 * x[1] - 7) ** 2 + (2 * x[0] + x[1] - 5) ** 2, 0.1),
        [(-10.0, 10.0)] * 2,
    ),
    "whole": (
        even(lambda x: (x[0] - 13) ** 2 / 9 + abs(x[1] - 6) + 3 * (x[2] - x[0] / 40) ** 2, 1),
        [(0, 30), (0, 20), (-2.0, 2.0)],
    ),
    "queue": ((queue_mean, queue_draw, queue_deviation), [(0.6, 4.0), (1, 30)]),
}


def pybads(draw, bounds, budget, seed):
    from pybads import BADS

    lower, upper = np.array(bounds, float).T
    is_whole = [isinstance(low, int) for low, _ in bounds]
    options = {"uncertainty_handling": True, "max_fun_evals": budget, "display": "off", "random_seed": seed}
    start, edge = np.random.default_rng(seed).uniform(lower, upper), (upper - lower) / 20

    def rounded(x):
        return np.where(is_whole, np.round(np.ravel(x)), np.ravel(x))

    found = BADS(
        lambda x: draw(rounded(x)), start, lower, upper, lower + edge, upper - edge, options=options
    ).optimize()
    return rounded(found["x"]), found["fval"], found["fsd"]


def run(method, name, seed):
    (mean, draw, deviation), bounds = (PRACTICE | UNSEEN)[name]
    rng, budget = np.random.default_rng([seed, 5]), 40 * len(bounds)
    if method == "PyBADS":
        x, estimate, error = pybads(lambda x: draw(x, rng), bounds, budget, seed)
    else:
        specs = {f"x{i}": {"low": a, "high": b, "type": type(a)} for i, (a, b) in enumerate(bounds)}
        found = minimize(
            lambda **x: draw(np.array([*x.values()], float), rng),
            specs,
            method,
            budget=budget,
            seed=seed,
            noisy=True,
        )
        x, estimate, error = np.array([*found.x.values()], float), found.fun, found.fun_error
    return {
        "true": float(mean(x)),
        "bias": float((estimate - mean(x)) / deviation(x)),
        "error": float(error / deviation(x)),
    }


def tables(problems, runs):
    rows = []
    for method, count in SEEDS.items():
        keys = list(itertools.product(problems, range(count)))
        ours, theirs = ([runs(run, who, *key) for key in keys] for who in (OURS, method))
        pairs = [(a["true"], b["true"]) for a, b in zip(ours, theirs, strict=True)]
        rows.append(
            {
                "search": method,
                "runs": len(keys),
                "share that nrsa-model wins": "" if method == OURS else share_won(pairs),
                "median bias, in deviations": f"{np.median([one['bias'] for one in theirs]):+.2f}",
                "within two errors": share(abs(one["bias"]) <= 2 * one["error"] for one in theirs),
            }
        )
    yield rows
