"""Correlated steps: a normal distribution on the grid, adapted as in active CMA-ES (Hansen, 2016).

It departs from CMA-ES in three ways. A sample is rounded one axis after another, so that later axes make up
for the rounding of earlier ones. The update learns from the points that were evaluated, not from the draws.
And a generation is any λ points that were told, so points may be pending.
"""

import math
from typing import NamedTuple

import numpy as np

from nrsa_cli.algorithms.compiled.jit import kernel, outlined, scalars
from nrsa_cli.algorithms.compiled.rng import normal_pair
from nrsa_cli.algorithms.plus.linalg import (
    add_outer,
    add_scaled,
    assign,
    factorise,
    fill,
    scale,
    solve_lower,
    squared,
    squared_length,
)
from nrsa_cli.problems.space import Array

MOST_DOUBLINGS = 6
_FIRST_SPREAD = 0.3  # the initial standard deviation, as a share of each range
_LEAST_SPREAD = 0.15  # the least standard deviation in grid steps, so that no axis freezes
_LEARNING_RATE_FACTOR = 1.4  # a factor on the usual learning rates


class SearchDistribution(NamedTuple):
    top: Array
    mean: Array
    covariance: Array  # upper triangle; the step size is part of it
    factor: Array
    path: Array
    white_path: Array
    points: Array  # the generation so far, and its values
    values: Array
    order: Array  # its rows from best to worst
    weights: Array
    scratch: Array
    now: Array


def usual_population(size: int) -> int:
    return 4 + int(3 * math.log(max(size, 1)))


def new_distribution(top: Array) -> SearchDistribution:
    size = len(top)
    largest = usual_population(size) << MOST_DOUBLINGS
    now = scalars(population=0, told=0, mu_eff=0.0, c_1=0.0, c_mu=0.0)
    matrices = np.zeros((size, size)), np.zeros((size, size))
    generation = np.zeros((largest, size)), np.zeros(largest), np.zeros(largest, np.int64), np.zeros(largest)
    return SearchDistribution(
        top.astype(float),
        np.zeros(size),
        *matrices,
        np.zeros(size),
        np.zeros(size),
        *generation,
        np.zeros((4, size)),
        now,
    )


@outlined
def restart(gaussian: SearchDistribution, population: int) -> None:
    """Resets everything but the mean."""
    fill(gaussian.path, 0.0)
    fill(gaussian.white_path, 0.0)
    for i in range(len(gaussian.mean)):
        fill(gaussian.covariance[i], 0.0)
        gaussian.covariance[i, i] = squared(_FIRST_SPREAD * (gaussian.top[i] + 1))
    gaussian.now[0].population, gaussian.now[0].told = population, 0
    _set_rates(gaussian)
    _refactorise(gaussian)


@kernel
def _set_rates(gaussian: SearchDistribution) -> None:
    now, weights, size = gaussian.now[0], gaussian.weights, len(gaussian.mean)
    gain = loss = squares = 0.0
    for rank in range(now.population):
        weights[rank] = math.log((now.population + 1) / 2 / (rank + 1))
        gain += max(weights[rank], 0.0)
        loss -= min(weights[rank], 0.0)
        squares += squared(max(weights[rank], 0.0))
    now.mu_eff = gain * gain / squares
    now.c_1 = _LEARNING_RATE_FACTOR * 2 / (squared(size + 1.3) + now.mu_eff)
    now.c_mu = min(
        0.9 - now.c_1,
        _LEARNING_RATE_FACTOR * 2 * (now.mu_eff + 1 / now.mu_eff - 1.75) / ((size + 2) ** 2 + now.mu_eff),
    )
    # keeps C positive definite
    negative = min(1 + now.c_1 / now.c_mu, (1 - now.c_1 - now.c_mu) / (size * now.c_mu))
    for rank in range(now.population):
        weights[rank] *= 1 / gain if weights[rank] > 0 else negative / loss


@kernel
def sample(gaussian: SearchDistribution, x: Array, widening: float, rng: Array) -> None:
    """Draws a grid point. Each axis is drawn given the rounded values of those before it."""
    size, factor, spare = len(x), gaussian.factor, 0.0
    assign(x, gaussian.mean)
    for i in range(size):
        normal, spare = (spare, 0.0) if i & 1 else normal_pair(rng)
        nearest = min(max(np.floor(x[i] + widening * normal * factor[i, i] + 0.5), 0.0), gaussian.top[i])
        add_scaled(x, (nearest - x[i]) / factor[i, i], factor[i], i + 1, size)
        x[i] = nearest


@kernel
def add(gaussian: SearchDistribution, x: Array, value: float) -> bool:
    """Adds a point to the generation. Returns whether that is complete."""
    now, order = gaussian.now[0], gaussian.order
    assign(gaussian.points[now.told], x)
    gaussian.values[now.told] = value
    rank = now.told
    while rank and value < gaussian.values[order[rank - 1]]:
        order[rank] = order[rank - 1]
        rank -= 1
    order[rank] = now.told
    now.told += 1
    return now.told == now.population


@kernel
def best_and_median(gaussian: SearchDistribution) -> tuple[float, float]:
    """Returns the best and the median value of a complete generation."""
    values, order = gaussian.values, gaussian.order
    return values[order[0]], values[order[gaussian.now[0].population // 2]]


@outlined
def adapt(gaussian: SearchDistribution) -> None:
    """Moves the distribution toward the better half of a complete generation, and away from the worse."""
    now, size = gaussian.now[0], len(gaussian.mean)
    covariance, scratch = gaussian.covariance, gaussian.scratch
    step, white, shift, white_shift = scratch[0], scratch[1], scratch[2], scratch[3]
    fill(shift, 0.0)
    fill(white_shift, 0.0)
    kept = 1 - now.c_1
    for rank in range(now.population):
        kept -= now.c_mu * gaussian.weights[rank]
    _scale_matrix(covariance, kept)
    longest = math.sqrt(size) + 2 * size / (size + 2)
    for rank in range(now.population):
        weight = gaussian.weights[rank]
        for i in range(size):
            step[i] = white[i] = gaussian.points[gaussian.order[rank], i] - gaussian.mean[i]
        solve_lower(gaussian.factor, white, size)
        length = math.sqrt(squared_length(white)) + 1e-100
        if weight > 0:
            # this limits the step of a point that the distribution did not draw
            shortening = min(1.0, longest / length)
            add_scaled(shift, weight * shortening, step, 0, size)
            add_scaled(white_shift, weight * shortening, white, 0, size)
            add_outer(covariance, now.c_mu * weight * squared(shortening), step, size)
        else:
            add_outer(covariance, now.c_mu * weight * size / squared(length), step, size)
    add_scaled(gaussian.mean, 1.0, shift, 0, size)
    _update_evolution_paths(gaussian, shift, white_shift)
    _refactorise(gaussian)
    now.told = 0


@kernel
def _update_evolution_paths(gaussian: SearchDistribution, shift: Array, white_shift: Array) -> None:
    """Updates the evolution paths, for the rank-one update and cumulative step-size adaptation."""
    now, size = gaussian.now[0], len(shift)
    c_c = (4 + now.mu_eff / size) / (size + 4 + 2 * now.mu_eff / size)
    c_sigma = (now.mu_eff + 2) / (size + now.mu_eff + 3)
    damping = 1 + c_sigma + 2 * max(0.0, math.sqrt((now.mu_eff - 1) / (size + 1)) - 1)
    scale(gaussian.white_path, 1 - c_sigma)
    add_scaled(gaussian.white_path, math.sqrt(c_sigma * (2 - c_sigma) * now.mu_eff), white_shift, 0, size)
    excess = math.sqrt(squared_length(gaussian.white_path) / size) / (1 - 1 / (4 * size) + 1 / (21 * size**2))
    scale(gaussian.path, 1 - c_c)
    if excess < 1.4 + 2 / (size + 1):
        add_scaled(gaussian.path, math.sqrt(c_c * (2 - c_c) * now.mu_eff), shift, 0, size)
    add_outer(gaussian.covariance, now.c_1, gaussian.path, size)
    growth = math.exp(min(1.0, c_sigma / damping * (excess - 1)))
    for i in range(size):
        growth = min(growth, max(1.0, (gaussian.top[i] + 1) / math.sqrt(abs(gaussian.covariance[i, i]))))
    _scale_matrix(gaussian.covariance, growth * growth)
    scale(gaussian.path, growth)


@kernel
def _scale_matrix(matrix: Array, factor: float) -> None:
    for i in range(len(matrix)):
        scale(matrix[i], factor)


@outlined
def _refactorise(gaussian: SearchDistribution) -> None:
    covariance, size = gaussian.covariance, len(gaussian.mean)
    while True:
        for i in range(size):
            variance = covariance[i, i]
            covariance[i, i] = (
                variance * (1 + 1e-12) if variance > squared(_LEAST_SPREAD) else squared(_LEAST_SPREAD)
            )
            assign(gaussian.factor[i], covariance[i])
        if factorise(gaussian.factor, size):
            return
        for i in range(size):  # rounding has spoilt the correlations
            fill(covariance[i, i + 1 :], 0.0)
