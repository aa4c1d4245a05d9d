"""Chooses a study's charts, and describes those of a Pareto front, of a fit and of levels.

`charts_of` also takes the charts of history.py and model_charts.py. Each kind yields nothing for a study that
it does not suit.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from nrsa_cli.problems.goal import Objective
from nrsa_cli.problems.values import LAST_LEVEL, OK, Outputs, in_case
from nrsa_cli.report.charts.history import Marks, over_calls, over_time, over_variables, parallel_coordinates
from nrsa_cli.report.charts.model_charts import cross_validation_charts, importance_charts, slice_charts
from nrsa_cli.report.charts.parts import (
    BEST,
    CALL,
    FAILED,
    INFEASIBLE,
    INK,
    LINE,
    MARKS,
    OUTSIDE,
    AxisScale,
    Chart,
    Panel,
    Series,
    SeriesStyle,
)
from nrsa_cli.report.document import ChartPlace
from nrsa_cli.report.figure_style import value_range
from nrsa_cli.simulator.reader import Fit
from nrsa_cli.study.sections.level_tables import Agreement, agreements, levels_of, points_at
from nrsa_cli.study.sections.view import StudyView, sample

_DOMINATED, _FRONT = (
    SeriesStyle("dominated", "#999999", opacity=0.7),
    SeriesStyle("front", CALL.colour, size=1.5),
)
_ERROR_BAR = SeriesStyle("", CALL.colour, size=0.5, opacity=0.5)
_MEASURED, _SIMULATED = SeriesStyle("measured", CALL.colour), SeriesStyle("best fit", FAILED.colour, size=1.2)
_MOST_POINTS, _MOST_FITS = 2000, 6
_BEYOND_FRONT = 0.6  # how far the chart extends behind the front, as a share of the front's extent

_CHEAP_STYLES = (("#E69F00", "s"), ("#009E73", "D"), ("#CC79A7", "^"))
_MOST_MARKS, _MOST_PANELS = 2000, 12


def charts_of(study: StudyView) -> dict[ChartPlace, Chart]:
    kinds = [
        front_charts,
        fit_charts,
        slice_charts,
        over_variables,
        parallel_coordinates,
        importance_charts,
        cross_validation_charts,
    ]
    if not study.front_rows:
        kinds += [over_calls, over_time]
    if not study.observations.has_objective:
        kinds = [importance_charts, cross_validation_charts, slice_charts]
    kinds = [*(kinds if study.results else ()), level_charts, agreement_charts]
    with np.errstate(all="ignore"):
        charts = [chart for kind in kinds for chart in kind(study) if chart.panels]
    return {ChartPlace(study.name, chart.name): chart for chart in charts}


def front_charts(study: StudyView) -> Iterator[Chart]:
    if not study.goal.objectives:
        return
    rows, members = Marks(study).rows, np.array(study.front_rows, int)
    others = np.setdiff1d(rows[~study.failed[rows]], members)
    groups = {
        OUTSIDE: others[~study.inside[others]],
        INFEASIBLE: others[(study.inside & ~study.feasible)[others]],
        _DOMINATED._replace(name="single draw" if study.goal.noisy else _DOMINATED.name): others[
            (study.inside & study.feasible)[others]
        ],
        _FRONT: members,
        BEST._replace(name="most balanced"): members[members == study.answer_row],
    }
    panels = []
    for across, upward in itertools.combinations(study.goal.objectives, 2):
        x, y = study.with_estimates(across), study.with_estimates(upward)
        series = [Series(MARKS, style, x[own], y[own], own) for style, own in groups.items() if len(own)]
        if study.goal.noisy:
            series[:0] = _error_bars(study, across, upward)
        scales = _front_scale(across, x[members]), _front_scale(upward, y[members])
        panels.append(Panel(*scales, series, height=1.3 if len(study.goal.objectives) == 2 else 1))
    caption = "The front, with the calls behind it. Those that are far behind it lie outside the chart."
    if study.goal.noisy:
        caption = (
            "The front of the estimated means, with a standard error to each side, and "
            "single draws at other designs."
        )
    yield Chart("front", caption, panels)


def _error_bars(study: StudyView, across: Objective, upward: Objective) -> list[Series]:
    """Returns the error bars as one line, with NaN between the bars."""
    xs, ys = list[float](), list[float]()
    for outputs in (member.evaluation.outputs or {} for member in study.findings.front or ()):
        x, y, dx, dy = (
            outputs[name] for name in (across.name, upward.name, across.error_name, upward.error_name)
        )
        xs += [x - dx, x + dx, np.nan, x, x, np.nan]
        ys += [y, y, np.nan, y - dy, y + dy, np.nan]
    return [Series(LINE, _ERROR_BAR, np.array(xs), np.array(ys))] if xs else []


def _front_scale(objective: Objective, values: np.ndarray) -> AxisScale:
    title = f"{objective.name} ({'higher' if objective.maximize else 'lower'} is better)"
    low, high, is_log = value_range(values)
    if len(values) < 2 or low == high:
        return AxisScale(title)
    ends = np.log([low, high]) if is_log else np.array([low, high])
    ends += np.ptp(ends) * np.array([-_BEYOND_FRONT, 0.1] if objective.maximize else [-0.1, _BEYOND_FRONT])
    return AxisScale(title, is_log, limits=tuple((np.exp(ends) if is_log else ends).tolist()))


def fit_charts(study: StudyView) -> Iterator[Chart]:
    if not study.goal.residuals or study.answer is None or not study.has_curves:
        return
    outputs, residuals, panels = study.answer.evaluation.outputs or {}, study.answer.score.residuals, []
    for one in study.function.reader.fits[:_MOST_FITS]:
        case = one.case or next(iter(study.goal.cases), None)
        panels += _fit_panels(
            one, {name: outputs[in_case(name, case) if case else name] for name in one.needed}
        )
    caption = (
        "The best fit over the measurements, and under it the residuals: simulated less measured, over sigma."
    )
    if not panels:
        caption = "The residuals of the best fit."
        panels = [_residual_panel(AxisScale("measurement"), np.arange(len(residuals)) + 1, residuals)]
    yield Chart("fit", caption, panels, is_stacked=True)


def _fit_panels(one: Fit, outputs: Outputs) -> list[Panel]:
    places, across = np.array(one.places) + (one.along is None), AxisScale(one.along or "row of the data")
    x, y = (outputs[one.along], outputs[one.output]) if one.along else (places, one.simulated(outputs))
    inside = np.flatnonzero((x >= places.min(initial=np.inf)) & (x <= places.max(initial=-np.inf)))
    if len(inside) < len(places):
        x, y, inside = places, one.simulated(outputs), np.argsort(places)
    drawn, measured = sample(inside, _MOST_POINTS), sample(np.arange(len(places)), _MOST_POINTS)
    series = [
        Series(MARKS, _MEASURED, places[measured], np.array(one.measured)[measured]),
        Series(LINE, _SIMULATED, x[drawn], y[drawn]),
    ]
    curve = Panel(across, AxisScale(one.column), series, one.case or "")
    return [curve, _residual_panel(across, places, one.residuals(outputs))]


def _residual_panel(across: AxisScale, places: np.ndarray, residuals: np.ndarray) -> Panel:
    drawn = sample(np.arange(len(places)), _MOST_POINTS)
    zero = Series(LINE, SeriesStyle("", INK, size=0.5), np.sort(places)[[0, -1]], np.zeros(2))
    marks = Series(MARKS, _MEASURED._replace(name=""), places[drawn], residuals[drawn])
    return Panel(across, AxisScale("residual"), [zero, marks], height=0.6)


def _style(study: StudyView, level: int) -> SeriesStyle:
    name = study.function.level_name(level) or ""
    if level == LAST_LEVEL:
        return SeriesStyle(name, CALL.colour, size=1.3)
    return SeriesStyle(name, *_CHEAP_STYLES[level], is_faint=True)


def level_charts(study: StudyView) -> Iterator[Chart]:
    valued = [one.evaluation.value for one in study.observations.at_all_levels if one.evaluation.status == OK]
    if not (study.function.levels and valued):
        return
    heights, series = value_range(np.array(valued)), []
    for level in levels_of(study):
        points = [one for one in points_at(study, level) if one.evaluation.status == OK]
        if points:
            marks = sample(np.array([(one.calls[-1], one.evaluation.value) for one in points]), _MOST_MARKS)
            series.append(Series(MARKS, _style(study, level), marks[:, 0], heights.clipped(marks[:, 1])))
    caption = f"The {study.value_name} of each level's calls, feasible or not. Failed calls are left out."
    yield Chart(
        "levels", caption, [Panel(AxisScale("call"), AxisScale(study.value_name, heights.is_log), series)]
    )


def agreement_charts(study: StudyView) -> Iterator[Chart]:
    if not study.function.levels:
        return
    found = sorted(agreements(study), key=lambda one: (one.output != study.value_name, one.output))
    panels = [_against_last(study, list(own)) for _, own in itertools.groupby(found, lambda one: one.output)]
    caption = "The designs that were called at two levels. Where the levels agree, they lie on the line."
    yield Chart("agreement", caption, panels[:_MOST_PANELS])


def _against_last(study: StudyView, own: list[Agreement]) -> Panel:
    true = np.concatenate([one.true for one in own])
    ends = np.array([true.min(), true.max()])
    series = [Series(LINE, SeriesStyle("", INK, size=0.5), ends, ends)]
    series += [Series(MARKS, _style(study, one.level), one.true, one.cheap) for one in own]
    last = study.function.level_name(LAST_LEVEL)
    return Panel(AxisScale(f"{own[0].output}, {last}"), AxisScale("at a cheaper level"), series)
