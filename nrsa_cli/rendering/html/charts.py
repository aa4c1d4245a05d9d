"""The interactive charts of a user's objective, as figures for Plotly."""

import html
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.analysis.study.calls import Axis, Study, shown
from nrsa_cli.analysis.study.importance import METHOD, Importance, importance
from nrsa_cli.rendering import study_view
from nrsa_cli.rendering.study_view import StudyView, line_shade

Figure = dict[str, Any]

_MOST_MARKS, _MOST_MARKS_IN_ALL_PANELS = 4000, 8000
_MOST_HOVER_LINES = 24


class Chart(NamedTuple):
    """Figures under one caption. A trace's `rows` name the results whose texts it shows on hover."""

    caption: str
    figures: list[Figure]


def _text(text: str) -> str:
    """Plotly reads a few HTML tags in any text."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")


class StudyCharts:
    def __init__(self, study: Study) -> None:
        self._study, self.hover_texts = study, dict[int, str]()
        self.charts = list(self._charts()) if study.results else []

    def _charts(self) -> Iterator[Chart]:
        study, view = self._study, StudyView(self._study, _MOST_MARKS)
        calls = [*self._marks(view, study.numbers), self._line(view, study.numbers)]
        yield Chart(
            view.captions["calls"], [self._figure(view, calls, {"title": {"text": "call"}}, legend=True)]
        )
        if len(view.gains):
            unit, seconds = view.time_unit
            line = self._line(view, study.seconds / seconds) | {"mode": "lines+markers"}
            yield Chart(
                view.captions["time"], [self._figure(view, [line], {"title": {"text": f"{unit} in calls"}})]
            )
        if view.axes:
            sparse = StudyView(study, min(_MOST_MARKS_IN_ALL_PANELS // len(view.axes), _MOST_MARKS))
            yield Chart(sparse.captions["variables"], [self._against(sparse, axis) for axis in sparse.axes])
        if view.axes and len(study.ranked):
            yield Chart(view.captions["parallel"], [self._parallel(view)])
        if found := importance(study):
            yield Chart(
                f"Which variables matter to {study.value_name}. {METHOD} {found.verdict}",
                [_importance(found)],
            )

    def _hovering(self, rows: Any) -> dict[str, Any]:
        rows = list(map(int, rows))
        for row in rows:
            if row not in self.hover_texts:
                self.hover_texts[row] = self._hover_text(row)
        return {"rows": rows, "hoverinfo": "text"}

    def _hover_text(self, row: int) -> str:
        study = self._study
        results = study.outputs(row) or ({} if study.failed[row] else {"value": study.values[row]})
        pairs = [*zip(study.space.names, study.results[row].values, strict=True), *results.items()]
        status = study.status(row) if study.failed[row] or study.goal.limits else ""
        lines = [
            study.origin(row),
            status,
            *(f"{name} = {shown(value)}" for name, value in pairs[:_MOST_HOVER_LINES]),
        ]
        return "<br>".join(_text(line[:60]) for line in lines if line)

    def _marks(self, view: StudyView, along: Any) -> Iterator[dict[str, Any]]:
        for kind, rows in view.groups():
            marker = {
                "color": kind.colour,
                "symbol": kind.symbol,
                "size": 14 if kind == study_view.BEST else 6,
            }
            place = {"x": along[rows].tolist(), "y": view.heights[rows].tolist()}
            yield {"mode": "markers", "name": kind.name, "marker": marker, **place, **self._hovering(rows)}

    def _line(self, view: StudyView, along: Any) -> dict[str, Any]:
        x, y = (np.asarray(corners).tolist() for corners in view.best_so_far(along))
        style = {
            "mode": "lines",
            "name": "best so far",
            "line": {"color": "black", "shape": "hv", "width": 1.5},
        }
        return {"x": x, "y": y, **style, **self._hovering([*view.gains, *view.gains[-1:]])}

    def _figure(
        self, view: StudyView, traces: list[Any], across: dict[str, Any], legend: bool = False
    ) -> Figure:
        upward = {
            "title": {"text": _text(self._study.value_name)},
            "type": "log" if view.range.is_log else "linear",
        }
        return {"data": traces, "layout": _layout(across, upward) | {"showlegend": legend}}

    def _against(self, view: StudyView, axis: Axis) -> Figure:
        across: dict[str, Any] = {
            "title": {"text": _text(axis.variable.name)},
            "type": "log" if axis.is_log else "linear",
        }
        if axis.labels is not None and len(axis.labels) <= 30:
            across |= {
                "tickvals": list(range(len(axis.labels))),
                "ticktext": [_text(label[:20]) for label in axis.labels],
            }
        figure = self._figure(view, list(self._marks(view, axis.numbers)), across)
        figure["layout"]["height"] = 250
        return figure

    def _parallel(self, view: StudyView) -> Figure:
        """From plain lines, since Plotly's own kind needs WebGL and shows nothing on hover."""
        strands, rows = view.strands(), view.lines()
        traces, places = [], list(range(len(strands)))
        for place, row in enumerate(rows):
            is_best = place == len(rows) - 1
            colour = "black" if is_best else f"rgba(0,114,178,{line_shade(place, len(rows)):.2f})"
            line = {
                "color": colour,
                "width": 3 if is_best else 1,
                "dash": "solid" if self._study.feasible[row] else "dot",
            }
            heights = [round(float(strand.positions[row]), 4) for strand in strands]
            traces.append(
                {
                    "x": places,
                    "y": heights,
                    "mode": "lines",
                    "line": line,
                    **self._hovering([row] * len(places)),
                }
            )
        across = {
            "tickvals": places,
            "ticktext": [_text(strand.name[:20]) for strand in strands],
            "gridcolor": "#888",
        }
        ends = [
            {"x": place, "y": height, "text": _text(text), "showarrow": False, "font": {"size": 10}}
            for place, strand in enumerate(strands)
            for height, text in ((-0.05, strand.low), (1.05, strand.high))
        ]
        layout = _layout(
            across | {"range": [-0.4, len(places) - 0.6]}, {"visible": False, "range": [-0.1, 1.1]}
        )
        return {
            "data": traces,
            "layout": layout | {"annotations": ends, "showlegend": False},
            "leastWidth": 48 * len(places),
        }


def _importance(found: Importance) -> Figure:
    names, shares = list(found.shares)[:20][::-1], list(found.shares.values())[:20][::-1]
    bars = {"type": "bar", "orientation": "h", "x": shares, "y": list(range(len(names))), "hoverinfo": "x"}
    upward = {"tickvals": bars["y"], "ticktext": [_text(name[:24]) for name in names]}
    layout = _layout({"tickformat": ".0%"}, upward) | {"height": 70 + 26 * len(names)}
    return {"data": [bars | {"marker": {"color": study_view.FEASIBLE.colour}}], "layout": layout}


def _layout(across: dict[str, Any], upward: dict[str, Any]) -> dict[str, Any]:
    for axis in (across, upward):
        if axis.get("type") == "log":
            axis["minorloglabels"] = "complete"
    shared = {"nticks": 6, "automargin": True, "zeroline": False, "exponentformat": "e"}
    return {
        "height": 360,
        "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        "hovermode": "closest",
        "dragmode": False,  # so that a finger scrolls the page
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
        "xaxis": shared | across,
        "yaxis": shared | upward,
    }
