"""Answers 'Would more calls help?'. Each verdict is measured in tests/benchmarks/contests/outlook.py.

`outlook` chooses the verdict by the kind of goal. For a front it rests on the recent growth of the
hypervolume. For one objective it rests on `expected_gain`, from Gaussian processes of the calls near the
answer. The verdicts are calibrated on those, so the report's other surrogates cannot replace them.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from nrsa_cli.algorithms.bayes.acquisition import moved
from nrsa_cli.common.text import counted
from nrsa_cli.problems.goal import Limit
from nrsa_cli.problems.pareto import hypervolume, reference_point
from nrsa_cli.problems.space import Axes
from nrsa_cli.problems.values import Observation
from nrsa_cli.study.answer.uncertainty import awaits_calls
from nrsa_cli.study.sections.active_limits import margin_of, size_of
from nrsa_cli.study.sections.view import HUGE, StudyView
from nrsa_cli.surrogates.cube import Array, Cube, single_blas_thread
from nrsa_cli.surrogates.noisy_means import MeanModel, NoisyObservations, fit_mean_model

_MOST_AXES, _MOST_LIMITS, _MOST_RESULTS = 40, 8, 600

_LOCAL_CANDIDATES, _UNIFORM_CANDIDATES = (
    1500,
    500,
)  # the numbers of candidates near the best results, and of uniform ones
_INCUMBENTS = 5  # the number of best results from which the near candidates start
_RADIUS = 0.3
_MOST_SAMPLED, _SAMPLES = 200, 400

WORTHWHILE = 0.001  # the least improvement that is worth more calls, as a share of the objective's spread
# a front still grows if the last quarter of the calls added this share of its hypervolume
GROWING_FRONT = 0.005
_FEWEST_FOR_A_QUARTER = 8


def outlook(study: StudyView, answer: Observation) -> str:
    if study.goal.noisy:
        return "They would narrow the estimate: four times the calls typically leave 30% to 60% of its error."
    if _is_exhausted(study):
        return "No: every point has been tried."
    if candidates := study.function.candidates:  # a surrogate's best design need not be a candidate
        listed = f"{candidates.source} has {counted(candidates.count, 'candidate')}"
        tried = f"{listed}, and the study has tried {counted(_points_tried(study), 'design')}."
        return tried if study.goal.objectives or not answer.feasible else f"{tried} {_last_gain(study)}"
    if not answer.feasible:
        return "They may find a feasible design. If they do not, loosen a limit or widen a range."
    if study.goal.objectives:
        return _of_front(study)
    if study.goal.residuals:
        return _of_fit(study)
    return _of_one_objective(study)


def _is_exhausted(study: StudyView) -> bool:
    count = Axes(study.space, None).point_count
    return count <= len(study.results) and count <= _points_tried(study)


def _points_tried(study: StudyView) -> int:
    return len({study.space.key(one.values) for one in study.results})


def _of_one_objective(study: StudyView) -> str:
    # The verdicts were measured without levels. With them, the last level's calls are few and close together.
    if len(study.observations.at_all_levels) > len(study.calls) or (gain := expected_gain(study)) is None:
        return f"That cannot be told. {_last_gain(study)}"
    amount = f"{WORTHWHILE * study.spread:.2g}, which is {WORTHWHILE:.1%} of the values' spread"
    if gain > WORTHWHILE:
        verdict = f"They may: a model of the calls expects a gain of more than {amount}."
    else:
        verdict = (
            f"Probably not: a model of the calls expects a gain of less than {amount}. It "
            "cannot rule out a better region elsewhere."
        )
    return f"{verdict} {_last_gain(study)}"


def _of_fit(study: StudyView) -> str:
    found = study.findings.uncertainty() if study.has_curves else None
    if found is not None and awaits_calls(found):
        return f"Yes, for the standard errors that are lacking. {_last_gain(study)}"
    return f"That cannot be told for a fit. {_last_gain(study)}"


def _of_front(study: StudyView) -> str:
    if len(study.calls) < _FEWEST_FOR_A_QUARTER:
        return f"That cannot be told from {counted(len(study.calls), study.unit)}."
    quarter = len(study.calls) // 4
    growth = front_growth(study, len(study.calls) - quarter)
    verdict = "Probably" if growth >= GROWING_FRONT else "Only to fill the front in"
    return f"{verdict}: the last {counted(quarter, study.unit)} added {growth:.1%} of its hypervolume."


def front_growth(study: StudyView, since: int) -> float:
    """Returns the share of the front's hypervolume that was added after `since` calls."""
    losses = np.transpose([one.sign * study.column(one.name) for one in study.goal.objectives])
    corner = reference_point(losses[study.front_rows])
    is_earlier = study.feasible & study.inside & (study.numbers <= since)
    before, now = (hypervolume(losses[rows], corner) for rows in (is_earlier, study.front_rows))
    return 1 - before / now if now else 0.0


def _last_gain(study: StudyView) -> str:
    if not study.significant_gains or not (number := int(study.numbers[study.significant_gains[-1]])):
        return f"No {study.unit} has brought a notable gain."
    if len(study.significant_gains) == 1:
        return f"No {study.unit} is notably better than {study.origin(study.significant_gains[0])}."
    if not (since := len(study.calls) - number):
        return f"The last {study.unit} brought a gain."
    return f"The last gain came {counted(since, study.unit)} before the end."


class LocalProcesses(NamedTuple):
    cube: Cube
    points: Array  # the training points
    objective: MeanModel
    excesses: list[MeanModel]


def expected_gain(study: StudyView) -> float | None:
    """Returns the gain as a share of the spread, or None if there is no model or no spread."""
    if study.answer is None or not study.spread:
        return None
    rng, best = np.random.default_rng(0), study.answer.score.loss
    with single_blas_thread(), suppress(np.linalg.LinAlgError):
        if (models := local_processes(study)) and len(points := _untried(study, models, rng)):
            return _joint_expected_improvement(models, points, best, rng) / study.spread
    return None


def local_processes(study: StudyView) -> LocalProcesses | None:
    """Fits the models. Returns None for a front or a fit, and with too few results or too many variables."""
    count, goal = np.isfinite(study.losses).sum(), study.goal
    if goal.objectives or goal.residuals or study.answer is None or not abs(study.answer.score.loss) < HUGE:
        return None
    if not 0 < len(study.axes) <= _MOST_AXES or count < 2 * len(study.axes) + 4:
        return None
    cube, rows = study.observations.surrogates.cube, _modelled_rows(study)
    centre = cube.encode(study.answer.values)
    points = np.nan_to_num([cube.encode(study.results[row].values) for row in rows])

    def model(values: Array) -> MeanModel:
        return fit_mean_model(
            cube, NoisyObservations.of(points, np.nan_to_num(values[rows]).clip(-1e100, 1e100), centre, cube)
        )

    nearest = sorted(goal.checks, key=lambda limit: margin_of(study, limit) / size_of(study, limit))
    return LocalProcesses(
        cube, points, model(study.losses), [model(_excess(study, one)) for one in nearest[:_MOST_LIMITS]]
    )


def _modelled_rows(study: StudyView) -> Array:
    """Selects the best results and an even sample of the others, without those that look like a penalty."""
    rows = np.flatnonzero(np.isfinite(study.losses))
    heights = study.losses[rows] / 2 - study.losses[rows].min() / 2
    rows = rows[heights / 1e6 <= (np.quantile(heights, 0.75, method="lower") or heights.max())]
    best = study.ranked[np.isin(study.ranked, rows)][: _MOST_RESULTS // 3]
    return np.union1d(best, rows[:: len(rows) // _MOST_RESULTS + 1])


def _excess(study: StudyView, limit: Limit) -> Array:
    """Returns each result's excess over a limit, relative to its size.

    It is above 0 where the limit is violated.
    """
    margins = limit.margin({limit.name: study.column(limit.name)})  # type: ignore[dict-item]
    return -np.asarray(margins) / size_of(study, limit)


def _untried(study: StudyView, models: LocalProcesses, rng: np.random.Generator) -> Array:
    cube = models.cube
    incumbents = np.nan_to_num([cube.encode(study.results[row].values) for row in study.ranked[:_INCUMBENTS]])
    near = moved(
        cube,
        incumbents[rng.integers(len(incumbents), size=_LOCAL_CANDIDATES)],
        np.full(cube.dimension, _RADIUS),
        rng,
    )
    points = np.unique(np.concatenate([near, cube.anywhere(_UNIFORM_CANDIDATES, rng)]), axis=0)
    return points[cube.squared_distances(points, models.points, np.ones(cube.dimension)).min(axis=1) > 1e-12]


def _joint_expected_improvement(
    models: LocalProcesses, points: Array, best: float, rng: np.random.Generator
) -> float:
    """Returns the joint expected improvement (q-EI) of the most promising points, by Monte Carlo."""
    probabilities = np.ones(len(points))
    for limit in models.excesses:
        low, middle, high = limit.band(points)
        probabilities *= ndtr(-middle / ((high - low) / 4 + 1e-300))
    optimistic_gains = probabilities * (best - models.objective.band(points)[0])
    kept = np.argsort(-optimistic_gains)[:_MOST_SAMPLED]
    gains = np.maximum(best - models.objective.samples(points[kept], _SAMPLES, rng), 0)
    is_feasible = rng.random((_SAMPLES, 1)) < probabilities[kept]
    return float((gains * is_feasible).max(axis=1).mean())
