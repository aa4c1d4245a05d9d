"""The parts that a chart is made of."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nrsa_cli.study.sections.view import VariableColumn

Coordinates = np.ndarray | Sequence[float]

INK = "#000000"  # a page with a dark theme draws this in a light colour
MARKS, LINE, STEPS, BAND, BARS = "marks", "line", "steps", "band", "bars"


class SeriesStyle(NamedTuple):
    """The style of a series. The colours are Okabe and Ito's, and each kind of marker has its own shape."""

    name: str  # the entry in the legend, or empty for none
    colour: str
    marker: str = "o"  # as matplotlib names it
    size: float = 1.0  # a factor on the marker's size or the line's width
    is_faint: bool = False  # a hollow marker, or a dotted line
    opacity: float = 1.0


CALL = SeriesStyle("call", "#0072B2")
KNOWN = SeriesStyle("known result", "#009E73", "D")
INFEASIBLE = SeriesStyle("infeasible", "#E69F00", "s", is_faint=True)
OUTSIDE = SeriesStyle("outside the bounds or rules", "#999999", "D", is_faint=True)
BEYOND = SeriesStyle("off the scale", "#CC79A7", "^")
FAILED = SeriesStyle("failed", "#D55E00", "x")
BEST = SeriesStyle("best", INK, "*", 2.6)


class Series(NamedTuple):
    form: str
    style: SeriesStyle
    x: Coordinates
    y: Coordinates  # for a band, its lower and its upper edge
    rows: np.ndarray | Sequence[int] | None = None  # for each point, the result that a page shows on hover


class AxisScale(NamedTuple):
    title: str | None  # None hides the axis
    is_log: bool = False
    labels: list[str] | None = None  # the labels of the ticks at 0, 1, 2, …
    limits: tuple[float, float] | None = None


class Label(NamedTuple):
    x: float
    y: float
    text: str


class Panel(NamedTuple):
    x: AxisScale
    y: AxisScale
    series: list[Series]
    title: str = ""
    height: float = 1.0  # as a multiple of the usual height
    labels: Sequence[Label] = ()


class Chart(NamedTuple):
    name: str
    caption: str
    panels: list[Panel]
    is_stacked: bool = False  # its panels stand one under the other, and not side by side


def scale_of(axis: VariableColumn) -> AxisScale:
    labels = axis.labels if axis.labels and len(axis.labels) <= 30 else None
    return AxisScale(axis.variable.name, axis.is_log, labels and [label[:14] for label in labels])
