"""The evolution strategy: its generations, its surrogate, and restarts with a larger population.

`draw` samples a point, and `learn` takes its value. The surrogate is a `QuadraticModel` of the latest points.
While it ranks new points well, it stands in for the objective during further generations.
"""

import math
from typing import NamedTuple

import numpy as np

from nrsa_cli.algorithms.compiled.jit import kernel, outlined, scalars, spliced
from nrsa_cli.algorithms.compiled.rng import below, uniform
from nrsa_cli.algorithms.plus.covariance import (
    MOST_DOUBLINGS,
    SearchDistribution,
    adapt,
    add,
    best_and_median,
    new_distribution,
    restart,
    sample,
    usual_population,
)
from nrsa_cli.algorithms.plus.linalg import (
    add_outer,
    add_scaled,
    assign,
    factorise,
    fill,
    solve_lower,
    solve_upper,
    squared,
)
from nrsa_cli.problems.space import Array, Axes

# a fit's time grows with the cube of the terms; beyond this many, the model has no cross terms
_MOST_TERMS = 350

_MOST_AXES = 200  # with more axes, a full covariance matrix is too slow to learn and to update
_LEAST_TRUST, _MOST_FREE_GENERATIONS = 0.35, 6


class QuadraticModel(NamedTuple):
    points: Array  # a ring buffer of the latest points, and their values
    values: Array
    # the distribution's mean and factor at the time of the fit, which define the model's coordinates
    centre: Array
    factor: Array
    coefficients: Array
    normal_matrix: Array
    terms: Array
    predictions: Array
    now: Array


class Strategy(NamedTuple):
    ordered: Array  # the axes that the Gaussian covers
    categorical: Array
    top: Array
    anchor: Array  # the run's best point; it supplies the categorical values
    x: Array  # scratch space for a point on the ordered axes
    gaussian: SearchDistribution
    model: QuadraticModel
    now: Array


def new_strategy(axes: Axes, like: Array) -> Strategy:
    ordered = np.flatnonzero((axes.top > 0) & ~axes.unordered)
    ordered = ordered if len(ordered) <= _MOST_AXES else ordered[:0]
    categorical = np.flatnonzero((axes.top > 0) & axes.unordered)
    gaussian = new_distribution(axes.top[ordered])
    now = scalars(run=0, usual=usual_population(len(ordered)), stalled=0, anchor=0.0, best=0.0, median=0.0)
    anchor, x = np.zeros_like(like), np.zeros(len(ordered))
    return Strategy(ordered, categorical, axes.top, anchor, x, gaussian, new_model(gaussian), now)


@spliced
def draw(strategy: Strategy, point: Array, widening: float, rng: Array) -> None:
    assign(point, strategy.anchor)
    sample(strategy.gaussian, strategy.x, widening, rng)
    for i in range(len(strategy.x)):
        point[strategy.ordered[i]] = int(strategy.x[i])
    for axis in strategy.categorical:
        if uniform(rng) * (len(strategy.ordered) + len(strategy.categorical) + 2) < widening:
            point[axis] = below(rng, strategy.top[axis] + 1)


@spliced
def learn(strategy: Strategy, point: Array, value: float, is_own: bool, is_best: bool, rng: Array) -> None:
    """Learns from the points that this run drew. The first run also learns from any new best point."""
    now, gaussian, x = strategy.now[0], strategy.gaussian, strategy.x
    if not (is_own or (is_best and now.run <= 1)):
        return
    for i in range(len(x)):
        x[i] = point[strategy.ordered[i]]
    if now.run == 0 or value < now.anchor:
        assign(strategy.anchor, point)
        now.anchor = value
    if now.run == 0:
        assign(gaussian.mean, x)
        _begin_run(strategy)
        return
    if is_own and now.run == 1 and value < math.inf:
        remember(strategy.model, x, value)
    if not add(gaussian, x, value):
        return
    if not _has_stalled(strategy):
        _next_generation(strategy, rng)
        return
    for i in range(len(x)):
        gaussian.mean[i] = uniform(rng) * gaussian.top[i]
    for axis in strategy.categorical:
        strategy.anchor[axis] = below(rng, strategy.top[axis] + 1)
    now.anchor = math.inf
    _begin_run(strategy)


@spliced
def _begin_run(strategy: Strategy) -> None:
    now = strategy.now[0]
    restart(strategy.gaussian, now.usual << (now.run % (MOST_DOUBLINGS + 1)))
    now.run += 1
    now.stalled, now.best, now.median = 0, math.inf, math.inf


@spliced
def _has_stalled(strategy: Strategy) -> bool:
    """Whether neither the best nor the median of a generation has improved for long."""
    now = strategy.now[0]
    best, median = best_and_median(strategy.gaussian)
    now.stalled = 0 if best < now.best or median < now.median else now.stalled + 1
    now.best, now.median = min(now.best, best), min(now.median, median)
    return now.stalled > 10 + 15 * len(strategy.x) / strategy.gaussian.now[0].population


@spliced
def _next_generation(strategy: Strategy, rng: Array) -> None:
    """Adapts to the real generation, and then to surrogate-ranked ones in proportion to the trust."""
    gaussian, model, free_generations = strategy.gaussian, strategy.model, 0
    if strategy.now[0].run == 1:  # later runs are for rugged functions, where a quadratic says little
        judge(model, gaussian)
        refit(model, gaussian)
        if model.now[0].terms:
            trust = (model.now[0].trust - _LEAST_TRUST) / (1 - _LEAST_TRUST)
            free_generations = int(_MOST_FREE_GENERATIONS * trust + 0.5)
    adapt(gaussian)
    for _ in range(free_generations):
        for _ in range(gaussian.now[0].population):
            sample(gaussian, strategy.x, 1.0, rng)
            add(gaussian, strategy.x, predict(model, strategy.x))
        adapt(gaussian)


def new_model(gaussian: SearchDistribution) -> QuadraticModel:
    size = len(gaussian.mean)
    full = (size + 1) * (size + 2) // 2
    terms = full if full <= _MOST_TERMS else 2 * size + 1
    kept = 2 * terms + 8
    return QuadraticModel(
        np.zeros((kept, size)),
        np.zeros(kept),
        np.zeros(size),
        np.zeros((size, size)),
        np.zeros(terms),
        np.zeros((terms, terms)),
        np.zeros(terms),
        np.zeros(len(gaussian.values)),
        scalars(seen=0, terms=0, fitted_at=0, trust=0.5),
    )


@kernel
def remember(model: QuadraticModel, x: Array, value: float) -> None:
    row = model.now[0].seen % len(model.values)
    assign(model.points[row], x)
    model.values[row] = value
    model.now[0].seen += 1


@kernel
def _expand(model: QuadraticModel, x: Array, count: int) -> None:
    """Computes the first `count` terms, in this order: linear terms, 1, squares, cross terms."""
    terms, size = model.terms, len(x)
    for i in range(size):
        terms[i] = x[i] - model.centre[i]
    solve_lower(model.factor, terms, size)
    terms[size] = 1.0
    for i in range(size):
        terms[size + 1 + i] = terms[i] * terms[i]
    at = 2 * size + 1
    if count > at:
        for i in range(size):
            for j in range(i):
                terms[np.uint64(at + j)] = terms[i] * terms[j]
            at += i


@kernel
def predict(model: QuadraticModel, x: Array) -> float:
    _expand(model, x, model.now[0].terms)
    value = 0.0
    for i in range(model.now[0].terms):
        value += model.coefficients[i] * model.terms[i]
    return value


@outlined
def judge(model: QuadraticModel, gaussian: SearchDistribution) -> None:
    """Updates the trust, a moving average of Kendall's τ between new points' predictions and values."""
    count, agreement = gaussian.now[0].population, 0
    if not model.now[0].terms:
        return
    for rank in range(count):
        model.predictions[rank] = predict(model, gaussian.points[gaussian.order[rank]])
        for better in range(rank):
            agreement += 1 if model.predictions[better] < model.predictions[rank] else -1
    model.now[0].trust += (2 * agreement / (count * (count - 1)) - model.now[0].trust) / 2


@outlined
def refit(model: QuadraticModel, gaussian: SearchDistribution) -> None:
    """Refits by weighted least squares, once enough points are new. Very bad values get little weight."""
    now, size, matrix = model.now[0], len(gaussian.mean), model.normal_matrix
    count = len(model.terms) if now.seen > 1.1 * len(model.terms) else 2 * size + 1
    best, median = best_and_median(gaussian)
    if now.seen < 1.1 * count or now.seen - now.fitted_at < count / 4 or not 0 < median - best < math.inf:
        return
    assign(model.centre, gaussian.mean)
    for i in range(size):
        assign(model.factor[i], gaussian.factor[i])
    fill(model.coefficients, 0.0)
    for i in range(count):
        fill(matrix[i], 0.0)
    for age in range(min(now.seen, 2 * count + 8)):
        row = (now.seen - 1 - age) % len(model.values)
        height = (model.values[row] - best) / (median - best)
        weight = 1 / squared(1 + abs(height))
        if weight > 0:
            _expand(model, model.points[row], count)
            add_outer(matrix, weight, model.terms, count)
            add_scaled(model.coefficients, weight * height, model.terms, 0, count)
    for i in range(count):
        matrix[i, i] += 1e-9 * (matrix[i, i] + 1)
    now.fitted_at, now.terms = now.seen, 0
    if factorise(matrix, count):
        solve_lower(matrix, model.coefficients, count)
        solve_upper(matrix, model.coefficients, count)
        now.terms = count
