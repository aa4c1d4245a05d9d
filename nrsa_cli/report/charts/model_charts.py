"""The charts of the study's surrogates: slices, Sobol indices, and cross-validation."""

from collections.abc import Iterator

import numpy as np

from nrsa_cli.report.charts.history import MOST_VARIABLES
from nrsa_cli.report.charts.parts import (
    BAND,
    BARS,
    BEST,
    CALL,
    FAILED,
    INFEASIBLE,
    INK,
    LINE,
    MARKS,
    AxisScale,
    Chart,
    Panel,
    Series,
    SeriesStyle,
    scale_of,
)
from nrsa_cli.study.sections.model_tables import (
    CrossValidation,
    cross_validate,
    ranked_effects,
    shown_outputs,
)
from nrsa_cli.study.sections.slices import Slice, has_predictions, slices
from nrsa_cli.study.sections.view import StudyView, VariableColumn, sample

_PREDICTED = SeriesStyle("a model's guess", CALL.colour, size=1.2)
_PREDICTED_INFEASIBLE = SeriesStyle("guessed infeasible", INFEASIBLE.colour, "s", is_faint=True)
_TOTAL, _FIRST = SeriesStyle("total", "#56B4E9", "s"), SeriesStyle("first", CALL.colour, "s")
_INTERVAL = SeriesStyle("95% interval of the total", INK, size=0.8)
_COVERED = CALL._replace(name="within its 95% interval")
_MISSED = FAILED._replace(name="outside it", marker="D")
_MOST_BARS, _MOST_MARKS = 12, 500
_SLICES_OF_EACH = 3  # without an objective, each output is shown along this many variables
_LOGARITHMIC = 100  # an output whose values span this ratio gets a logarithmic axis


def slice_charts(study: StudyView) -> Iterator[Chart]:
    band = "The band is a 95% interval, and is wide where few calls were made."
    if not study.observations.has_objective:
        caption = (
            "A model's guess of each output along the variables that matter most to it, with the others as "
            f"in the start, or else at their middles. {band}"
        )
        yield Chart("slices", caption, list(_leading_slices(study)))
    elif has_predictions(study):
        axes = {axis.variable.name: axis for axis in study.axes[:MOST_VARIABLES]}
        found = slices(study, study.observations.surrogates.objective)
        panels = [
            _through_answer(study, one, axes[one.variable.name]) for one in found if one.variable.name in axes
        ]
        caption = (
            f"A model's guess of the {study.value_name} along each variable, with the others as in the "
            f"best design. {band}"
        )
        yield Chart("slices", caption, panels)


def _leading_slices(study: StudyView) -> Iterator[Panel]:
    axes = {axis.variable.name: axis for axis in study.axes}
    for output in shown_outputs(study):
        found = {one.variable.name: one for one in slices(study, output) if one.variable.name in axes}
        leading = [one.variable for one in ranked_effects(study, output) if one.variable in found]
        for name in leading[:_SLICES_OF_EACH]:
            series = _slice_series(found[name], axes[name], np.nan)
            yield Panel(scale_of(axes[name]), _slice_scale(output, found[name], np.nan), series)


def _through_answer(study: StudyView, one: Slice, axis: VariableColumn) -> Panel:
    assert study.answer is not None
    assert study.answer_row is not None
    best, value = axis.numbers[[study.answer_row]], study.answer.evaluation.value
    series = [*_slice_series(one, axis, best[0]), Series(MARKS, BEST, best, [value])]
    return Panel(scale_of(axis), _slice_scale(study.value_name, one, value), series)


def _slice_series(one: Slice, axis: VariableColumn, best: float) -> list[Series]:
    x = np.array([one.variable.index_of(value) for value in one.values] if axis.labels else one.values, float)
    series = [Series(MARKS if axis.labels else LINE, _PREDICTED, x, one.middle)]
    if axis.labels:
        ranges = zip(x, one.low, one.high, strict=True)
        series += [
            Series(LINE, _PREDICTED._replace(name="", opacity=0.4), [at, at], ends) for at, *ends in ranges
        ]
    else:
        series.insert(0, Series(BAND, _PREDICTED._replace(name=""), x, np.array([one.low, one.high])))
    if (breaks := ~one.is_feasible & (x != best)).any():
        series.append(Series(MARKS, _PREDICTED_INFEASIBLE, x[breaks], one.middle[breaks]))
    return series


def _slice_scale(title: str, one: Slice, best: float) -> AxisScale:
    low, high = np.fmin(one.middle.min(), best), np.fmax(one.middle.max(), best)
    slack = max(0.4 * (high - low), np.median(one.high - one.low), 1e-9 * abs(high))
    return AxisScale(title, limits=(low - slack, high + slack))


def importance_charts(study: StudyView) -> Iterator[Chart]:
    caption = (
        "Which variables matter, as a model guesses: each one's share of the variance, by Sobol's indices."
    )
    if len(study.axes) > _MOST_BARS:
        caption += f" Only the {_MOST_BARS} largest are shown."
    if len(study.axes) > 1:
        yield Chart("importance", caption, [_bars(study, output) for output in shown_outputs(study)])


def _bars(study: StudyView, output: str) -> Panel:
    found = ranked_effects(study, output)[:_MOST_BARS][::-1]
    places = np.arange(len(found))
    series = [
        Series(BARS, _TOTAL, [one.total for one in found], places),
        Series(BARS, _FIRST, [one.first for one in found], places),
        *(Series(LINE, _INTERVAL, [one.total_low, one.total_high], [at, at]) for at, one in enumerate(found)),
    ]
    names = AxisScale("", labels=[one.variable[:24] for one in found])
    return Panel(
        AxisScale(f"share of {output}", limits=(0, 1)), names, series, height=0.4 + 0.08 * len(found)
    )


def cross_validation_charts(study: StudyView) -> Iterator[Chart]:
    caption = (
        f"Each {study.unit} against its prediction from all the others. A perfect model has them on the line."
    )
    yield Chart(
        "left-out", caption, [_against_observed(cross_validate(study, name)) for name in shown_outputs(study)]
    )


def _against_observed(one: CrossValidation) -> Panel:
    ends, drawn = np.array([one.given.min(), one.given.max()]), sample(np.arange(len(one.rows)), _MOST_MARKS)
    is_log = bool(0 < _LOGARITHMIC * ends[0] <= ends[1] and one.predicted.min() > 0)
    series = [Series(LINE, SeriesStyle("", INK, size=0.5), ends, ends)]
    for style, own in ((_COVERED, drawn[one.is_covered[drawn]]), (_MISSED, drawn[~one.is_covered[drawn]])):
        if len(own):
            series.append(Series(MARKS, style, one.given[own], one.predicted[own], one.rows[own]))
    return Panel(AxisScale(one.output, is_log), AxisScale("predicted", is_log), series)
