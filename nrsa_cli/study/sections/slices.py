"""Predictions near the answer: slices along each variable, and the shadow prices of the constraints."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog

from nrsa_cli.problems.goal import Limit
from nrsa_cli.problems.variables import Variable
from nrsa_cli.study.answer.predictions import default_design
from nrsa_cli.study.sections.active_limits import margin_of, near_margin, size_of
from nrsa_cli.study.sections.view import HUGE, StudyView
from nrsa_cli.surrogates.constrained_sampling import ConstrainedCube
from nrsa_cli.surrogates.cube import Array, Cube

MOST_OUTPUTS = 12
_MOST_AXES, _MOST_LIMITS = 60, 8
_SLICE_POINTS = 41
# the range over which gradients are trusted, and their difference step, in the unit cube
_TRUST_RADIUS, _DIFFERENCE_STEP = 0.1, 2e-3


class Slice(NamedTuple):
    """An output's prediction along one variable, with all others held at the answer."""

    variable: Variable
    values: list[Any]
    low: Array  # `low` and `high` are the ends of a 95% interval
    middle: Array
    high: Array
    is_feasible: Array  # false where a rule is broken, or the surrogates are sure that a limit is


def modelled_outputs(study: StudyView) -> list[str]:
    """Returns the outputs that the report models.

    With too few results or too many variables there are none.
    """
    if not 0 < len(study.axes) <= _MOST_AXES:
        return []
    models, fewest = study.observations.surrogates, len(study.axes) + 4
    columns = {name: models.column(name)[np.abs(models.column(name)) < HUGE] for name in models.names}
    return [name for name, values in columns.items() if len(values) >= fewest and values.min() < values.max()]


def has_predictions(study: StudyView) -> bool:
    """Whether there is one objective, and enough results to model it near the answer."""
    goal = study.goal
    if goal.objectives or goal.residuals or study.answer is None or not abs(study.answer.score.loss) < HUGE:
        return False
    is_enough = np.isfinite(study.losses).sum() >= 2 * len(study.axes) + 4
    return bool(is_enough) and study.observations.surrogates.objective in modelled_outputs(study)


def _nearest_limits(study: StudyView) -> list[Limit]:
    limits = (limit for limit in study.goal.checks if limit.name in study.observations.surrogates.names)
    return sorted(limits, key=lambda limit: margin_of(study, limit) / size_of(study, limit))[:_MOST_LIMITS]


def slices(study: StudyView, output: str) -> Iterator[Slice]:
    models, limits = study.observations.surrogates, _nearest_limits(study)
    cube, (centre,) = models.cube, models.encode([default_design(study.observations)])
    for axis in np.flatnonzero(cube.active(centre)).tolist():
        place, points = cube.variables[axis], _along(cube, centre, axis)
        designs = list(map(cube.decode, points))
        keeps = [np.array([cube.space.broken_rule(design) is None for design in designs])]
        for limit in limits:
            limited = models.predict(limit.name, points)
            keeps.append(limited.high >= limit.bound if limit.side == "min" else limited.low <= limit.bound)
        values, band = [design[place] for design in designs], models.predict(output, points)
        yield Slice(cube.space.variables[place], values, *band, np.all(keeps, axis=0))


def _along(cube: Cube, centre: Array, axis: int) -> Array:
    points = np.tile(centre, (_SLICE_POINTS + 1, 1))
    spread = np.tile(np.linspace(0, 1, _SLICE_POINTS)[:, None], cube.dimension)
    points[1:, axis] = cube.from_uniform(spread)[:, axis]
    points = cube.snap(points)
    return points[np.unique(points[:, axis], return_index=True)[1]]


def shadow_price(study: StudyView, limit: Limit) -> float | None:
    """Estimates the gain from loosening a limit, from two linear programs on the gradients."""
    if not has_predictions(study) or limit not in (limits := _nearest_limits(study)):
        return None
    margins = np.array([max(margin_of(study, one), 0) / size_of(study, one) for one in limits])
    step = near_margin(study, limit) / size_of(study, limit)
    looser = margins + [step * (one == limit) for one in limits]
    gain = _least_change(study, limits, margins) - _least_change(study, limits, looser)
    return max(gain, 0.0) if math.isfinite(gain) else None


def _least_change(study: StudyView, limits: list[Limit], margins: Array) -> float:
    """Returns the lowest change in the loss that the linearised limits allow. `margins` are relative ones."""
    models = study.observations.surrogates
    cube, (centre,) = models.cube, models.encode([default_design(study.observations)])

    def gradient_of(output: str) -> Array:
        steps = _DIFFERENCE_STEP * np.diag(cube.ordered)
        ahead, behind = (models.predict(output, centre + side * steps).middle for side in (1, -1))
        return np.nan_to_num((ahead - behind) / (2 * _DIFFERENCE_STEP))

    rows = np.array(
        [gradient_of(x.name) / size_of(study, x) * (1 if x.side == "max" else -1) for x in limits]
    )
    if isinstance(cube, ConstrainedCube) and len(cube.is_equality):
        (excesses,), (slopes,) = cube.excesses_and_jacobian(centre[None], cube.active(centre[None]))
        rows = np.vstack([rows, slopes, -slopes[cube.is_equality]])
        margins = np.concatenate([margins, np.maximum(-excesses, 0), np.zeros(cube.is_equality.sum())])
    is_free = cube.ordered & cube.active(centre)
    box = (
        np.transpose([np.maximum(-centre, -_TRUST_RADIUS), np.minimum(1 - centre, _TRUST_RADIUS)])
        * is_free[:, None]
    )
    slopes = study.goal.sign * gradient_of(models.objective)
    unit = np.abs(slopes).max() or 1.0
    found = linprog(slopes / unit, rows, margins, bounds=box)
    return unit * found.fun if found.success else math.nan
