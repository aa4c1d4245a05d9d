"""What all figures for print share: their style, their layout, the range of their values and their fonts.

A `Plot` is a figure that is not drawn yet, and `render` turns it into a file's bytes. `pages` arranges panels
as plots. `value_range` keeps a penalty such as 1e300 from flattening all other values, and `choose_fonts`
finds the letters that matplotlib's own font lacks.
"""

import io
import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.typing import ArrayLike

from nrsa_cli.algorithms.registry import ALGORITHMS
from nrsa_cli.common.text import printable
from nrsa_cli.errors import caution

_DEFAULT_FONT = "DejaVu Sans"

WIDTH, COLUMN_WIDTH = 7.0, 3.3  # in inches: the text width of a two-column paper, and that of one column
_COLUMNS, _PANELS = 3, 12
_TITLE_LETTERS = 96  # as many as fit over the panels of a whole row
# Okabe and Ito's colours. Dashes and markers tell the series apart in grey as well.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9"]
_DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
_STYLE: dict[Any, object] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "svg.hashsalt": "nrsa",
    "text.usetex": False,
}

PanelDrawing = tuple[str, Callable[[Axes], None]]  # a title, and the function that draws the panel

_LEAST_PENALTY, _JUMP, _HUGE = 1e6, 1e4, 1e99


class Plot(NamedTuple):
    name: str
    caption: str
    draw: Callable[[], Figure]


def render(plot: Plot, form: str, dpi: int = 300) -> bytes:
    buffer = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph")  # choose_fonts gives this warning once, with the remedy
        figure = plot.draw()
        choose_fonts(figure)
        figure.savefig(buffer, format=form, dpi=dpi)
    return buffer.getvalue()


def pages(name: str, caption: str, panels: Sequence[PanelDrawing], column: bool = False) -> Iterator[Plot]:
    """Divides panels into figures. With `column`, each panel is a figure of its own, one column wide."""
    count = math.ceil(len(panels) / _PANELS)
    size = min(math.ceil(len(panels) / max(count * _COLUMNS, 1)) * _COLUMNS, _PANELS)
    if column:
        count, size = len(panels), 1
    for page in range(count):
        suffix = f"-{page + 1}" if count > 1 else ""
        yield Plot(name + suffix, caption, partial(_page, panels[page * size : (page + 1) * size]))


def _page(panels: Sequence[PanelDrawing]) -> Figure:
    columns = min(len(panels), _COLUMNS)
    rows = math.ceil(len(panels) / columns)
    figure = Figure((WIDTH if columns > 1 else COLUMN_WIDTH, 0.7 + 1.9 * rows), layout="constrained")
    for axes, panel in itertools.zip_longest(figure.subplots(rows, columns, squeeze=False).flat, panels):
        if panel is None:
            axes.remove()
            continue
        axes.set_title(_in_lines(literal(panel[0]), columns))
        panel[1](axes)
    add_legend(figure)
    return figure


def _in_lines(title: str, columns: int) -> str:
    """Breaks a long title at its last comma, since the layout makes no room for one wider than its panel."""
    if len(title) <= _TITLE_LETTERS // max(columns, 2):
        return title
    return ",\n".join(title.rsplit(", ", 1))


def add_legend(figure: Figure) -> None:
    """Adds a legend of all the lines and patches that have a name as their `gid`."""
    marks = (mark for axes in figure.axes for mark in (*axes.lines, *axes.patches))
    if legend := {name: mark for mark in marks if (name := mark.get_gid())}:
        across = max(min(int(figure.get_figwidth() * 15 / (max(map(len, legend)) + 8)), len(legend)), 1)
        figure.legend(
            legend.values(),
            [literal(titled(label)) for label in legend],
            loc="outside upper center",
            ncols=across,
        )
        for mark in legend.values():
            mark.set_gid(None)


def literal(text: str) -> str:
    """Escapes dollar signs, which would start a formula in matplotlib."""
    return printable(text).replace("$", r"\$")


def titled(label: str) -> str:
    return ALGORITHMS[label].title if label in ALGORITHMS else label


def line_style(series: int) -> dict[str, Any]:
    return {"color": COLOURS[series % len(COLOURS)], "linestyle": _DASHES[series % len(_DASHES)]}


def scale_values(axes: Axes, values: ArrayLike) -> None:
    """Makes the y axis logarithmic if the values span decades, and linear around an exact zero."""
    values = np.asarray(values, float)
    positive = values[np.isfinite(values) & (values > 0)]
    if (values < 0).any() or not len(positive) or positive.max() < 50 * positive.min():
        return
    if (values == 0).any():
        threshold = 10 ** np.floor(np.log10(positive.min()))
        axes.set_yscale(
            "symlog", linthresh=threshold, linscale=max(np.log10(positive.max() / threshold) / 6, 1)
        )
        axes.set_ylim(-0.3 * threshold, 2 * positive.max())
        axes.yaxis.get_major_locator().set_params(numticks=5)  # type: ignore[call-arg]
        decades = [tick for tick in axes.get_yticks() if threshold <= tick <= 2 * positive.max()]
        axes.set_yticks([0, *decades])
    else:
        axes.set_yscale("log")


class ValueRange(NamedTuple):
    low: float
    high: float
    is_log: bool

    def beyond(self, values: np.ndarray) -> np.ndarray:
        return (values < self.low) | (values > self.high)

    def clipped(self, values: np.ndarray) -> np.ndarray:
        """Moves the values that are out of range to just past the edge, where they are marked."""
        if self.is_log:
            slack = (self.high / self.low) ** 0.06
            low, high = self.low / slack, self.high * slack
        else:
            slack = 0.06 * (self.high - self.low or abs(self.high) or 1)
            low, high = self.low - slack, self.high + slack
        return np.where(values < self.low, low, np.where(values > self.high, high, values))


def value_range(values: ArrayLike) -> ValueRange:
    values = np.asarray(values, float).ravel()
    sizes = np.unique(np.abs(values[np.abs(values) < _HUGE]))
    is_jump = (sizes[1:] >= _LEAST_PENALTY) & (sizes[1:] > _JUMP * sizes[:-1]) & (sizes[:-1] > 0)
    largest = sizes[np.argmax(is_jump)] if is_jump.any() else sizes.max(initial=-math.inf)
    kept = values[np.abs(values) <= largest]
    if not len(kept):
        return ValueRange(0.0, 1.0, False)
    low, high = float(kept.min()), float(kept.max())
    return ValueRange(low, high, bool(low > 1e-200 and high >= 20 * low))


def choose_fonts(figure: Figure) -> None:
    lacking = set()
    for text in figure.findobj(Text):
        families = {character: _family_with(character) for character in text.get_text()}
        lacking |= {character for character, family in families.items() if family is None}
        if others := sorted(
            {family for family in families.values() if family not in (None, _DEFAULT_FONT)}, key=str
        ):
            text.set_fontfamily([_DEFAULT_FONT, *map(str, others)])
    if lacking:
        caution(
            f"no installed font has {' '.join(sorted(lacking))}, so plots show boxes in their place. "
            "Install one that does, such as Noto Sans CJK, and remove matplotlib's font cache; or use "
            "another label."
        )


@cache
def _has_glyph(path: str, character: str) -> bool:
    try:
        return bool(font_manager.get_font(path).get_char_index(ord(character)))
    except OSError, RuntimeError:
        return False


@cache
def _family_with(character: str) -> str | None:
    if character.isascii() or _has_glyph(font_manager.findfont(_DEFAULT_FONT), character):
        return _DEFAULT_FONT
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.fname):
        is_placeholder = "last resort" in font.name.lower() or "lastresort" in font.name.lower()
        if not is_placeholder and "emoji" not in font.name.lower() and _has_glyph(font.fname, character):
            return font.name
    return None
