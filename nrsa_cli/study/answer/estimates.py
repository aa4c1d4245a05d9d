"""Estimates a noisy function's means at the points that were called, with their standard errors."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from nrsa_cli.problems.goal import Goal, Scorer
from nrsa_cli.problems.space import Axes, Space
from nrsa_cli.problems.values import Observation
from nrsa_cli.surrogates.cube import Array, Cube, single_blas_thread
from nrsa_cli.surrogates.noisy_means import LIKELY, NoisyObservations, fit_mean_model

_FEWEST_FOR_A_MODEL = 5
_WIDENING = 1.2  # a factor on standard errors, since the posterior omits the uncertainty of the model itself


def _table(goal: Goal, draws: Sequence[Observation]) -> Array:
    """Gives a row for each draw: its loss, its value under each limit, and any further objectives' losses."""
    rows = [
        [
            d.score.loss,
            *(limit.value(d.evaluation.outputs or {}) for limit in goal.checks),
            *d.score.losses[1:],
        ]
        for d in draws
    ]
    return np.clip(np.array(rows, float), -1e100, 1e100)


def _feasibility_probabilities(goal: Goal, means: Array, errors: Array) -> Array:
    """Returns the probability of feasibility for each row of means.

    An output cannot violate its upper and its lower limit at once, so those two probabilities add up.
    """
    broken: dict[str, Array] = {}
    for column, limit in enumerate(goal.checks, 1):
        excess = (means[:, column] - limit.bound) * (1 if limit.side == "max" else -1)
        chance = ndtr((excess - 1e-200) / (errors[:, column] + 1e-300))
        broken[limit.name] = broken.get(limit.name, 0.0) + chance
    return np.prod([np.ones(len(means)), *(np.maximum(1 - chance, 0) for chance in broken.values())], axis=0)


def _answer(goal: Goal, draw: Observation, means: Array, errors: Array) -> Observation:
    """Builds a result from estimated means.

    It omits outputs that the goal does not use, which have no estimate.
    """
    value = goal.sign * float(means[0])
    outputs = {limit.name: mean for limit, mean in zip(goal.checks, means[1:].tolist(), strict=False)}
    for limit in goal.limits if goal.cases else ():
        own = (check for check in goal.checks if check.output == limit.output)
        outputs[limit.output] = min(own, key=lambda check: check.margin(outputs)).value(outputs)
    objectives = {goal.objective: value} if goal.objective else {}
    if goal.objectives:
        objectives = _objectives(goal, means, errors)
    outputs = objectives | {name: mean for name, mean in outputs.items() if name not in objectives}
    evaluation = draw.evaluation._replace(value=value, outputs=outputs or None)
    chance = float(_feasibility_probabilities(goal, means[None], errors[None])[0]) if goal.limits else None
    score = Scorer(goal).score(evaluation)
    return Observation(draw.values, evaluation, score=score, error=float(errors[0]), chance=chance)


def _objective_columns(goal: Goal) -> list[int]:
    return [0, *range(1 + len(goal.checks), len(goal.checks) + len(goal.objectives))]


def _objectives(goal: Goal, means: Array, errors: Array) -> dict[str, float]:
    outputs = {}
    for objective, column in zip(goal.objectives, _objective_columns(goal), strict=True):
        outputs[objective.name] = objective.sign * float(means[column])
        outputs[objective.error_name] = float(errors[column])
    return outputs


def from_fresh_draws(goal: Goal, draws: Sequence[Observation], count: int) -> Observation:
    """Averages the last `count` draws.

    They were made at one point after it was chosen, so the mean is unbiased.
    """
    table = _table(goal, draws[-count:])
    return _answer(goal, draws[-1], table.mean(axis=0), table.std(axis=0, ddof=1) / np.sqrt(count))


def by_model(goal: Goal, space: Space, draws: Sequence[Observation]) -> Observation:
    """Returns the called point with the best posterior mean."""
    cube, table = Cube(Axes(space, None)), _table(goal, draws)
    points = np.nan_to_num(np.array([cube.encode(draw.values) for draw in draws]))
    # too few draws to select from, so the first is returned, without selection bias
    if len(draws) < _FEWEST_FOR_A_MODEL:
        return _answer(goal, draws[0], table[0], np.full(table.shape[1], np.nan))._replace(chance=None)
    if not cube.dimension:
        return from_fresh_draws(goal, draws, len(draws))
    if _is_noise_free(points, table):
        row = min(range(len(draws)), key=lambda row: draws[row].rank)
        return _answer(goal, draws[row], table[row], np.zeros(table.shape[1]))
    incumbent = np.median(points[np.argsort(table[:, 0])[: len(points) // 10 + 1]], axis=0)
    means, errors = _posterior(cube, points, table, incumbent)
    probabilities = _feasibility_probabilities(goal, means, errors)
    row = np.lexsort((means[:, 0] + errors[:, 0] / 2, -np.minimum(probabilities, LIKELY)))[0]
    return _answer(goal, draws[row], means[row], _WIDENING * errors[row])


def at_each_point(goal: Goal, space: Space, draws: Sequence[Observation]) -> list[Observation]:
    """Returns the posterior means at the called points that are likely to be feasible."""
    cube, table = Cube(Axes(space, None)), _table(goal, draws)
    points = np.nan_to_num(np.array([cube.encode(draw.values) for draw in draws]))
    if len(draws) < _FEWEST_FOR_A_MODEL:
        return _plain_means(goal, space, draws, table)
    if not cube.dimension:
        return [by_model(goal, space, draws)]
    if _is_noise_free(points, table):
        means, errors = table, np.zeros(table.shape)
    else:
        for column in _objective_columns(goal):
            table[:, column] = _with_ties_spread(points, table[:, column])
        means, errors = _posterior(cube, points, table, np.median(points[len(points) // 2 :], axis=0))
    probabilities = _feasibility_probabilities(goal, means, errors)
    rows = {space.key(draw.values): row for row, draw in enumerate(draws)}.values()
    likely = (row for row in rows if probabilities[row] >= min(LIKELY, probabilities.max()) - 1e-12)
    return [_answer(goal, draws[row], means[row], _WIDENING * errors[row]) for row in likely]


def _plain_means(goal: Goal, space: Space, draws: Sequence[Observation], table: Array) -> list[Observation]:
    """Returns the mean of each point's draws, with unknown errors."""
    rows: dict[object, list[int]] = {}
    for row, draw in enumerate(draws):
        rows.setdefault(space.key(draw.values), []).append(row)
    unknown = np.full(table.shape[1], np.nan)
    means = (_answer(goal, draws[own[0]], table[own].mean(axis=0), unknown) for own in rows.values())
    return [mean._replace(chance=None) for mean in means]


def _with_ties_spread(points: Array, values: Array) -> Array:
    """Spreads equal replicates over the interval of values that round to them.

    A few equal readings of a coarse instrument do not prove that there is no noise.
    """
    places = (digits for digits in range(12) if np.allclose(values.round(digits), values, rtol=1e-13, atol=0))
    step, spread = 10.0 ** -next(places, 300), values.copy()
    groups = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    for group in np.flatnonzero(np.isin(np.bincount(groups), (2, 3))):
        if not np.ptp(values[rows := np.flatnonzero(groups == group)]):
            spread[rows] += step * np.linspace(-0.5, 0.5, len(rows))
    return spread


def _posterior(cube: Cube, points: Array, table: Array, incumbent: Array) -> Array:
    """Returns the posterior means and their standard errors, each in the table's shape.

    If there are too many draws for one model, those near the incumbent `incumbent` are preferred.
    """
    with single_blas_thread():
        estimates = [
            fit_mean_model(cube, NoisyObservations.of(points, column, incumbent, cube)).estimate(points)
            for column in table.T
        ]
    return np.transpose(estimates, (1, 2, 0))


def _is_noise_free(points: Array, table: Array) -> bool:
    """Whether the function seems noise-free: several replicates were made, and all repeated their values."""
    count = len(np.unique(points, axis=0))
    are_counts = len(np.unique(table[:, 0])) < 0.8 * count
    return not are_counts and len(np.unique(np.hstack([points, table]), axis=0)) == count <= len(points) - 3
