"""The figures of a user's objective."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from nrsa_cli.analysis.document import slug
from nrsa_cli.analysis.study.calls import Axis, Study
from nrsa_cli.analysis.study.importance import METHOD, Importance, importance
from nrsa_cli.rendering import study_view
from nrsa_cli.rendering.figures.drawing import COLOURS, COLUMN_WIDTH, WIDTH, Plot, literal, pages
from nrsa_cli.rendering.study_view import StudyView, line_shade


def study_figures(studies: list[Study], column: bool = False) -> Iterator[Plot]:
    for number, study in enumerate(studies, 1):
        if not study.results:
            continue
        view, prefix = (
            StudyView(study, 5000),
            "" if len(studies) == 1 else slug(str(number), study.name) + "-",
        )
        captions = view.captions
        yield from pages(f"{prefix}calls", captions["calls"], [(study.name, partial(_calls, view))])
        if len(view.gains):
            yield from pages(f"{prefix}time", captions["time"], [(study.name, partial(_time, view))])
        panels = [("", partial(_against, view, axis)) for axis in view.axes]
        yield from pages(f"{prefix}variables", captions["variables"], panels, column)
        if len(study.ranked) and view.axes:
            yield Plot(f"{prefix}parallel", captions["parallel"], partial(_parallel, view))
        if found := importance(study):
            yield Plot(f"{prefix}importance", f"{METHOD} {found.verdict}", partial(_importance, study, found))


def _marks(view: StudyView, along: Any, axes: Axes) -> None:
    for kind, rows in view.groups():
        face = "none" if kind == study_view.INFEASIBLE else kind.colour
        size = 9 if kind == study_view.BEST else 2.8
        style: dict[str, Any] = {
            "color": kind.colour,
            "markerfacecolor": face,
            "markersize": size,
            "markeredgewidth": 0.7,
        }
        axes.plot(along[rows], view.heights[rows], kind.marker, gid=kind.name, **style)
    _value_axis(view, axes)


def _value_axis(view: StudyView, axes: Axes) -> None:
    axes.set(ylabel=literal(view.study.value_name), yscale="log" if view.range.is_log else "linear")


def _calls(view: StudyView, axes: Axes) -> None:
    _marks(view, view.study.numbers, axes)
    axes.plot(*view.best_so_far(view.study.numbers), color="black", drawstyle="steps-post", gid="best so far")
    axes.set_xlabel("call")


def _time(view: StudyView, axes: Axes) -> None:
    unit, seconds = view.time_unit
    axes.plot(*view.best_so_far(view.study.seconds / seconds), color="black", drawstyle="steps-post")
    _value_axis(view, axes)
    axes.set_xlabel(f"{unit} in calls")


def _against(view: StudyView, axis: Axis, axes: Axes) -> None:
    _marks(view, axis.numbers, axes)
    axes.set(xlabel=literal(axis.variable.name), xscale="log" if axis.is_log else "linear")
    if axis.is_log:
        axes.tick_params(which="minor", labelbottom=False)
        if axis.numbers.max() < 30 * axis.numbers.min():
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
    if axis.labels is not None and len(axis.labels) <= 12:
        labels = [literal(label[:14]) for label in axis.labels]
        axes.set_xticks(range(len(labels)), labels, rotation=0 if len("".join(labels)) < 24 else 60)
        axes.set_xlim(-0.5, len(labels) - 0.5)


def _parallel(view: StudyView) -> Figure:
    strands, rows = view.strands(), view.lines()
    figure = Figure((COLUMN_WIDTH if len(strands) <= 4 else WIDTH, 2.6), layout="constrained")
    axes, positions = figure.subplots(), np.array([strand.positions[rows] for strand in strands])
    for place, row in enumerate(rows):
        dash = "-" if view.study.feasible[row] else ":"
        axes.plot(
            positions[:, place], dash, color=COLOURS[0], alpha=line_shade(place, len(rows)), linewidth=0.7
        )
    axes.plot(positions[:, -1], color="black", linewidth=1.6)
    for place, strand in enumerate(strands):
        axes.vlines(place, 0, 1, color="grey", linewidth=0.6)
        axes.text(place, -0.02, literal(strand.low), ha="center", va="top", fontsize=6)
        axes.text(place, 1.02, literal(strand.high), ha="center", va="bottom", fontsize=6)
    axes.set_xticks(
        range(len(strands)),
        [literal(strand.name[:20]) for strand in strands],
        rotation=0 if len(strands) < 10 else 60,
    )
    axes.set(yticks=[], ylim=(-0.1, 1.1))
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    return figure


def _importance(study: Study, found: Importance) -> Figure:
    names, shares = list(found.shares)[:20], list(found.shares.values())[:20]
    figure = Figure((COLUMN_WIDTH, 0.7 + 0.18 * len(names)), layout="constrained")
    axes = figure.subplots()
    axes.barh(range(len(names)), shares, color=COLOURS[0], tick_label=[literal(name[:24]) for name in names])
    axes.invert_yaxis()
    axes.set_xlabel(literal(f"share of the effect on {study.value_name[:20]}"))
    return figure
