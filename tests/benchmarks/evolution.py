"""A researcher's differential evolution. As a script it runs without nrsa: evolution.py HOW TRIALS BUDGET."""

import sys
from types import SimpleNamespace

import numpy as np

DIMENSION, SIZE = 20, 100


def evolve(values, box, rng):
    points = rng.uniform(box.lower, box.upper, (SIZE, DIMENSION))
    fitness = values(points)
    for _ in range(box.budget // SIZE - 1):
        a, b, c = points[rng.integers(SIZE, size=(3, SIZE))]
        tried = np.where(rng.random(points.shape) < 0.9, a + 0.5 * (b - c), points).clip(box.lower, box.upper)
        new = values(tried)
        is_better = new <= fitness
        points[is_better], fitness[is_better] = tried[is_better], new[is_better]


def one_by_one(function):
    return lambda points: np.array([function(x) for x in points])


def singly(problem, rng):
    evolve(one_by_one(problem), problem, rng)


def in_rows(problem, rng):
    evolve(problem, problem, rng)


def rastrigin(points):
    return (points * points - 10 * np.cos(2 * np.pi * points) + 10).sum(axis=1)


def box_of(reach, budget):
    return SimpleNamespace(lower=np.full(DIMENSION, -reach), upper=np.full(DIMENSION, reach), budget=budget)


def on_ioh(trials, budget):
    import ioh

    problem, logger = ioh.get_problem(15, 1, DIMENSION), ioh.logger.Analyzer()
    problem.attach_logger(logger)
    for seed in range(trials):
        evolve(one_by_one(problem), box_of(5.0, budget), np.random.default_rng(seed))
        problem.reset()
    logger.close()


def on_numpy(trials, budget):
    for seed in range(trials):
        evolve(rastrigin, box_of(5.12, budget), np.random.default_rng(seed))


if __name__ == "__main__":
    {"ioh": on_ioh, "numpy": on_numpy}[sys.argv[1]](*map(int, sys.argv[2:]))
