"""The charts of a study's calls: in their order, over time, against each variable, and side by side.

`Marks` chooses the results to draw for the first three. `parallel_coordinates` draws a line for each design,
across its variables, constrained outputs and objectives.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nrsa_cli.common.summaries import digits_against
from nrsa_cli.report.charts.parts import (
    BAND,
    BEST,
    BEYOND,
    CALL,
    FAILED,
    INFEASIBLE,
    INK,
    KNOWN,
    LINE,
    MARKS,
    OUTSIDE,
    STEPS,
    AxisScale,
    Chart,
    Label,
    Panel,
    Series,
    SeriesStyle,
    scale_of,
)
from nrsa_cli.report.figure_style import value_range
from nrsa_cli.study.sections.view import StudyView, VariableColumn, sample, shown

MOST_VARIABLES = 24
_MOST_MARKS, _MOST_MARKS_IN_ALL_PANELS = 4000, 8000
_SO_FAR, _ESTIMATE = SeriesStyle("best so far", INK), SeriesStyle("estimate, with two standard errors", INK)

_MOST_LINES, _MOST_OUTPUTS = 150, 10
_LIMIT = SeriesStyle("limit", FAILED.colour, "_", 3.0)


class Marks:
    """The markers of the results.

    At most `most` are drawn: the improvements, the best, and an even sample.
    """

    def __init__(self, study: StudyView, most: int = _MOST_MARKS) -> None:
        self._study, self.range = study, value_range(study.values)
        self.heights = self.range.clipped(np.where(study.failed, np.inf * study.goal.sign, study.values))
        self.gains, everything = sample(study.gains, most // 4), np.arange(len(study.results))
        notable = [self.gains, study.ranked[: most // 10], sample(everything[study.failed], most // 10)]
        self.rows, self.note = everything, ""
        if len(everything) > most:
            self.rows = np.unique(np.concatenate([*notable, sample(everything, most // 2)]))
            self.note = f" Of {len(everything):,} results, the gains, the best and an even sample are drawn."
        self.scale = AxisScale(study.value_name, self.range.is_log)

    def along(self, places: np.ndarray) -> Iterator[Series]:
        study, rows = self._study, self.rows
        call = CALL._replace(opacity=0.45) if study.goal.noisy else CALL
        styles = [FAILED, BEYOND, OUTSIDE, INFEASIBLE, KNOWN, call]
        tests = [
            study.failed,
            self.range.beyond(study.values),
            ~study.inside,
            ~study.feasible,
            study.numbers == 0,
        ]
        kinds = np.select([test[rows] for test in tests], list(range(len(tests))), len(tests))
        for kind, style in reversed(list(enumerate(styles))):
            if len(own := rows[kinds == kind]):
                yield Series(MARKS, style, places[own], self.heights[own], own)
        if study.answer is not None and study.answer_row is not None:
            height = self.range.clipped(np.array([study.answer.evaluation.value]))
            hovered = None if study.goal.noisy else [study.answer_row]
            yield Series(MARKS, BEST, places[[study.answer_row]], height, hovered)

    def best_so_far(self, places: np.ndarray) -> Iterator[Series]:
        if len(self.gains):
            rows = np.append(self.gains, self.gains[-1])
            yield Series(STEPS, _SO_FAR, np.append(places[self.gains], places[-1]), self.heights[rows], rows)


def over_calls(study: StudyView) -> Iterator[Chart]:
    marks = Marks(study)
    if study.goal.noisy:
        series = [one for one in marks.along(study.call_numbers) if one.style != BEST]
        series += _estimates(study, marks)
        words = (
            f"Every {study.unit}'s {study.value_name}, and a model's estimate of the mean at the best "
            "design so far."
        )
    else:
        series = [*marks.best_so_far(study.call_numbers), *marks.along(study.call_numbers)]
        words = f"Every {study.unit}'s {study.value_name}, and the best so far."
    yield Chart(
        "calls",
        f"{words}{_failure_note(study)}{marks.note}",
        [Panel(AxisScale("call"), marks.scale, series, height=1.2)],
    )


def _estimates(study: StudyView, marks: Marks) -> list[Series]:
    if not (found := [(call, best.evaluation.value, best.error) for call, best in study.estimates]):
        return []
    calls, values, errors = np.array(found, float).T
    edges = marks.range.clipped(values + np.outer([-2, 2], np.nan_to_num(errors)))
    band = Series(BAND, _ESTIMATE._replace(name=""), calls, edges)
    return [band, Series(LINE, _ESTIMATE, calls, marks.range.clipped(values))]


def over_time(study: StudyView) -> Iterator[Chart]:
    if study.goal.noisy or not len(study.gains) or not study.seconds[-1]:
        return
    marks, units = Marks(study), (("hours", 3600.0), ("minutes", 60.0))
    unit, seconds = next((unit for unit in units if study.seconds[-1] > 2 * unit[1]), ("seconds", 1.0))
    line = [one._replace(style=SeriesStyle("", INK)) for one in marks.best_so_far(study.seconds / seconds)]
    caption = f"The best {study.value_name} so far, against the sum of the calls' own times."
    yield Chart("time", caption, [Panel(AxisScale(f"{unit} in calls"), marks.scale, line)])


def over_variables(study: StudyView) -> Iterator[Chart]:
    if not (axes := study.axes[:MOST_VARIABLES]):
        return
    marks = Marks(study, min(_MOST_MARKS_IN_ALL_PANELS // len(axes), _MOST_MARKS))
    panels = [Panel(scale_of(axis), marks.scale, list(marks.along(axis.numbers))) for axis in axes]
    notes = f"{_failure_note(study)}{_truncation_note(study)}{marks.note}"
    yield Chart("variables", f"The {study.value_name} against each variable.{notes}", panels)


def _failure_note(study: StudyView) -> str:
    return " Failed calls stand at the edge." if study.failed.any() else ""


def _truncation_note(study: StudyView) -> str:
    return (
        f" Only the first {MOST_VARIABLES} variables are shown." if len(study.axes) > MOST_VARIABLES else ""
    )


class _VerticalAxis(NamedTuple):
    """One vertical axis of the chart. Positions run from 0 to 1."""

    name: str
    positions: np.ndarray
    low: str
    high: str
    limits: Sequence[float] = ()


def parallel_coordinates(study: StudyView) -> Iterator[Chart]:
    if not study.axes or study.answer_row is None:
        return
    rows = _rows(study)
    verticals = [*map(_of_variable, study.axes[:MOST_VARIABLES]), *_of_outputs(study, rows)]
    places, positions = (
        np.arange(len(verticals)),
        np.transpose([vertical.positions for vertical in verticals]),
    )
    series = [
        Series(LINE, _style(study, row, number / len(rows)), places, positions[row], [row] * len(verticals))
        for number, row in enumerate(rows)
    ]
    if limits := [(place, limit) for place, vertical in enumerate(verticals) for limit in vertical.limits]:
        series.append(Series(MARKS, _LIMIT, *np.transpose(limits)))
    ends = [
        Label(place, y, text)
        for place, one in enumerate(verticals)
        for y, text in ((-0.06, one.low), (1.06, one.high))
    ]
    across = AxisScale("", labels=[vertical.name[:20] for vertical in verticals])
    if study.front_rows:
        caption = "Each line is a design of the front. The most balanced is thick."
    else:
        caption = (
            "Each line is a design; stronger ones are better, and dotted ones infeasible. The best is thick."
        )
    yield Chart(
        "parallel",
        caption + _truncation_note(study),
        [Panel(across, AxisScale(None, limits=(-0.12, 1.12)), series, "", 1.2, ends)],
    )


def _rows(study: StudyView) -> list[int]:
    """Returns the rows to draw, with the best last so that it lies on top."""
    assert study.answer_row is not None
    ranked = np.array(study.front_rows) if study.front_rows else study.ranked
    kept = np.isin(ranked, ranked[: _MOST_LINES // 5]) | np.isin(ranked, sample(ranked, _MOST_LINES))
    return [*(row for row in ranked[kept][::-1].tolist() if row != study.answer_row), study.answer_row]


def _style(study: StudyView, row: int, rank_share: float) -> SeriesStyle:
    if row == study.answer_row:
        return SeriesStyle("", INK, size=2.0)
    opacity = 0.5 if study.front_rows else 0.14 + 0.6 * rank_share**4
    return SeriesStyle("", CALL.colour, size=0.6, is_faint=not study.feasible[row], opacity=opacity)


def _of_variable(axis: VariableColumn) -> _VerticalAxis:
    ends = np.nanmin(axis.numbers), np.nanmax(axis.numbers)
    low, high = (axis.labels[int(end)][:14] for end in ends) if axis.labels else _labels(*ends)
    return _VerticalAxis(axis.variable.name, axis.positions, low, high)


def _of_outputs(study: StudyView, rows: list[int]) -> Iterator[_VerticalAxis]:
    goal = study.goal
    objectives = {one.name: study.column(one.name) for one in goal.objectives} or {
        study.value_name: study.values
    }
    limited = [name for name in goal.needed if name not in (*objectives, goal.residuals)][:_MOST_OUTPUTS]
    for name, values in ({name: study.column(name) for name in limited} | objectives).items():
        yield _of_output(name, values, rows, [limit.bound for limit in goal.limits if limit.output == name])


def _of_output(name: str, values: np.ndarray, rows: list[int], bounds: list[float]) -> _VerticalAxis:
    low, high, is_log = value_range([*values[rows], *bounds])
    scaled = np.clip([low, high, *bounds, *values], low, high)
    first, last, *others = np.log(scaled) if is_log else scaled
    positions = (np.array(others) - first) / (last - first or 1)
    return _VerticalAxis(
        name, positions[len(bounds) :], *_labels(low, high), positions[: len(bounds)].tolist()
    )


def _labels(low: float, high: float) -> tuple[str, str]:
    return shown(low, digits_against(low, high - low, 3)), shown(high, digits_against(high, high - low, 3))
