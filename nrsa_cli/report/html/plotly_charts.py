"""Turns the charts of a user's function into figures for Plotly."""

import html
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nrsa_cli.report.charts.parts import (
    BAND,
    BARS,
    MARKS,
    STEPS,
    AxisScale,
    Chart,
    Coordinates,
    Panel,
    Series,
)
from nrsa_cli.study.sections.view import StudyView, shown

PlotlyFigure = dict[str, Any]
_MOST_HOVER_LINES = 24
_PANEL_HEIGHT = 270  # pixels
_SYMBOLS = {
    "o": "circle",
    "D": "diamond",
    "s": "square",
    "^": "triangle-up",
    "x": "x",
    "*": "star",
    "_": "line-ew-open",
}


class PageChart(NamedTuple):
    """A chart for the page. A trace's `rows` name the results whose `texts` it shows on hover."""

    chart: Chart
    figures: list[PlotlyFigure]
    texts: dict[int, str]
    legend: list[Series]  # the series that appear in the legend


def page_chart(study: StudyView, chart: Chart) -> PageChart:
    series = [one for panel in chart.panels for one in panel.series]
    rows = {int(row) for one in series if one.rows is not None for row in one.rows}
    legend = list({one.style.name: one for one in series if one.style.name}.values())
    return PageChart(
        chart, list(map(_figure, chart.panels)), {row: _hover_text(study, row) for row in rows}, legend
    )


def _text(text: str) -> str:
    """Escapes text, since Plotly interprets a few HTML tags everywhere."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")


def _hover_text(study: StudyView, row: int) -> str:
    results = study.outputs(row) or ({} if study.failed[row] else {study.value_name: study.values[row]})
    pairs = [*zip(study.space.names, study.results[row].values, strict=True), *results.items()]
    status = study.status(row) if study.failed[row] or study.goal.limits else ""
    values = [f"{name} = {shown(value)}" for name, value in pairs if value is not None][:_MOST_HOVER_LINES]
    return "<br>".join(_text(line[:60]) for line in (study.origin(row), status, *values) if line)


def _numbers(values: ArrayLike) -> list[float | None]:
    """Replaces values that are not finite with None, since JSON has none."""
    return [x if math.isfinite(x) else None for x in np.asarray(values, float).tolist()]


def _trace(series: Series) -> dict[str, Any]:
    style, x, y = series.style, series.x, series.y
    trace: dict[str, Any] = {"opacity": style.opacity, "name": style.name}
    if series.form == BAND:
        lower, upper = np.asarray(y)
        x, y = [*x, *x[::-1]], [*lower, *upper[::-1]]
        trace |= {"mode": "none", "fill": "toself", "fillcolor": style.colour, "opacity": 0.2}
    elif series.form == BARS:
        trace |= {"type": "bar", "orientation": "h", "marker": {"color": style.colour}}
    elif series.form == MARKS:
        symbol = _SYMBOLS[style.marker] + ("-open" if style.is_faint else "")
        trace |= {
            "mode": "markers",
            "marker": {"color": style.colour, "symbol": symbol, "size": 6 * style.size},
        }
    else:
        line = {
            "color": style.colour,
            "width": 1.6 * style.size,
            "dash": "dot" if style.is_faint else "solid",
        }
        trace |= {"mode": "lines", "line": line | {"shape": "hv" if series.form == STEPS else "linear"}}
    if series.rows is None:
        trace["hoverinfo"] = "skip" if series.form == BAND else "x+y"
    else:
        trace |= {"rows": list(map(int, series.rows)), "hoverinfo": "text"}
    return {"x": _numbers(x), "y": _numbers(y), **trace}


def _axis(scale: AxisScale) -> dict[str, Any]:
    axis = {
        "visible": scale.title is not None,
        "title": {"text": _text(scale.title or ""), "standoff": 6},
        "type": "log" if scale.is_log else "linear",
        "nticks": 6,
        "automargin": True,
        "zeroline": False,
        "exponentformat": "e",
        "minorloglabels": "complete",
    }
    if scale.labels:
        axis |= {"tickvals": list(range(len(scale.labels))), "ticktext": list(map(_text, scale.labels))}
        axis["range"] = [-0.5, len(scale.labels) - 0.5]
    elif scale.limits:
        axis["range"] = _numbers(np.log10(scale.limits) if scale.is_log else scale.limits)
    return axis


def _log_ticks(panel: Panel) -> dict[str, Any]:
    """Spaces the ticks of a logarithmic x axis, where Plotly would label more than fit side by side."""
    places: Coordinates = (
        np.concatenate([np.empty(0), *(series.x for series in panel.series)]) if panel.x.is_log else []
    )
    decades = np.log10([x for x in places if 0 < x < math.inf] or [1])
    if not 0.6 < np.ptp(decades) < 5:
        return {}
    return {"dtick": "D2" if np.ptp(decades) < 1.8 else 1}


def _figure(panel: Panel) -> PlotlyFigure:
    labels = [
        {"x": label.x, "y": label.y, "text": _text(label.text), "showarrow": False, "font": {"size": 11}}
        for label in panel.labels
    ]
    layout = {
        "height": round(_PANEL_HEIGHT * panel.height),
        "title": {"text": _text(panel.title), "font": {"size": 13}},
        "margin": {"l": 0 if panel.y.title is None else 60, "r": 10, "t": 28 if panel.title else 8, "b": 10},
        "hovermode": "closest",
        "barmode": "overlay",
        "dragmode": False,  # so that dragging a finger scrolls the page
        "showlegend": False,
        "annotations": labels,
        "xaxis": _axis(panel.x) | _log_ticks(panel),
        "yaxis": _axis(panel.y),
    }
    return {"data": list(map(_trace, panel.series)), "layout": layout, "leastWidth": 24 * len(labels)}
