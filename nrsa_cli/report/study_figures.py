"""Draws the charts of a user's function with matplotlib."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from nrsa_cli.report.charts.parts import BAND, BARS, MARKS, STEPS, AxisScale, Chart, Panel, Series
from nrsa_cli.report.charts.study_charts import charts_of
from nrsa_cli.report.document import ChartPlace, slug
from nrsa_cli.report.figure_style import COLUMN_WIDTH, WIDTH, Plot, add_legend, literal, pages
from nrsa_cli.study.sections.view import StudyView

_PANEL_HEIGHT = 1.9  # inches


def study_figures(studies: list[StudyView], column: bool = False) -> Iterator[Plot]:
    return itertools.chain.from_iterable(figures_by_place(studies, column).values())


def figures_by_place(studies: list[StudyView], column: bool = False) -> dict[ChartPlace, list[Plot]]:
    plots = {}
    for number, study in enumerate(studies, 1):
        prefix = "" if len(studies) == 1 else f"{slug(str(number), study.name)}-"
        for place, chart in charts_of(study).items():
            if chart.is_stacked or len(chart.panels) == 1:
                plots[place] = [Plot(prefix + chart.name, chart.caption, partial(_stack, chart))]
            else:
                panels = [(panel.title, partial(_draw, panel)) for panel in chart.panels]
                plots[place] = list(pages(prefix + chart.name, chart.caption, panels, column))  # type: ignore[arg-type]
    return plots


def _stack(chart: Chart) -> Figure:
    heights, is_wide = [panel.height for panel in chart.panels], len(chart.panels[0].x.labels or ()) > 4
    figure = Figure(
        (WIDTH if is_wide else COLUMN_WIDTH, 0.6 + _PANEL_HEIGHT * sum(heights)), layout="constrained"
    )
    for panel, (axes,) in zip(
        chart.panels, figure.subplots(len(heights), squeeze=False, height_ratios=heights), strict=True
    ):
        axes.set_title(literal(panel.title))
        _draw(panel, axes)
    add_legend(figure)
    return figure


def _draw(panel: Panel, axes: Axes) -> None:
    for series in panel.series:
        _draw_series(series, axes)
    for label in panel.labels:
        axes.text(label.x, label.y, literal(label.text), ha="center", va="center", fontsize=6)
    _set_scale(panel.x, "x", axes)
    _set_scale(panel.y, "y", axes)


def _draw_series(series: Series, axes: Axes) -> None:
    style = series.style
    options: dict[str, Any] = {"color": style.colour, "alpha": style.opacity, "gid": style.name or None}
    if series.form == BAND:
        axes.fill_between(series.x, *series.y, color=style.colour, alpha=0.18, linewidth=0)
    elif series.form == BARS:
        axes.barh(series.y, series.x, color=style.colour, gid=style.name or None)
    elif series.form == MARKS:
        options |= {"markerfacecolor": "none" if style.is_faint else style.colour, "markeredgewidth": 0.7}
        axes.plot(series.x, series.y, style.marker, markersize=3 * style.size, **options)
    else:
        options |= {"drawstyle": "steps-post" if series.form == STEPS else "default", "linewidth": style.size}
        axes.plot(series.x, series.y, ":" if style.is_faint else "-", **options)


def _label_within_decades(axis: XAxis | YAxis) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    low, high = axis.get_view_interval()
    lengths = [len(f"{tick:g}") for tick in axis.get_majorticklocs() if low <= tick <= high]
    if axis.axis_name == "x" and len(lengths) > 3 and max(lengths) > 3:
        axis.set_tick_params(labelrotation=90)  # horizontal labels would overlap


def _set_scale(scale: AxisScale, side: str, axes: Axes) -> None:
    axis = getattr(axes, f"{side}axis")
    axes.set(
        **{f"{side}label": literal(scale.title or ""), f"{side}scale": "log" if scale.is_log else "linear"}
    )
    if limits := (-0.5, len(scale.labels) - 0.5) if scale.labels else scale.limits:
        axes.set(**{f"{side}lim": limits})
    if scale.labels:
        is_crowded = side == "x" and len("".join(scale.labels)) > (70 if scale.title == "" else 24)
        axis.set_ticks(
            range(len(scale.labels)), list(map(literal, scale.labels)), rotation=60 if is_crowded else 0
        )
    elif not scale.is_log:
        axis.get_major_locator().set_params(nbins=5)
    if scale.is_log:
        axis.set_tick_params(which="minor", label1On=False)
        if np.ptp(np.log10(axis.get_view_interval())) < 2:
            _label_within_decades(axis)
    if scale.title is None:
        axis.set_ticks([])
        axes.spines[:].set_visible(False)
        axes.grid(axis="x", color="grey", linewidth=0.6)
