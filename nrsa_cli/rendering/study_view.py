"""What the charts of a study show, for print and for the page alike."""

from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.analysis.study.calls import Axis, Study, shown
from nrsa_cli.rendering.value_range import value_range

_MOST_LINES, _MOST_VARIABLES = 150, 24


class Kind(NamedTuple):
    """Colours are Okabe and Ito's, and each kind has a marker of its own."""

    name: str
    colour: str
    marker: str  # matplotlib's
    symbol: str  # Plotly's


FEASIBLE = Kind("call", "#0072B2", "o", "circle")
KNOWN = Kind("known result", "#009E73", "D", "diamond")
INFEASIBLE = Kind("infeasible", "#E69F00", "s", "square-open")
BEYOND = Kind("off the scale", "#CC79A7", "^", "triangle-up")
FAILED = Kind("failed", "#D55E00", "x", "x")
BEST = Kind("best", "#000000", "*", "star")


class Strand(NamedTuple):
    """One axis of the parallel coordinates."""

    name: str
    positions: Any
    low: str
    high: str


class StudyView:
    """At most `most` results are drawn: the gains, the best, and an even sample of the others."""

    def __init__(self, study: Study, most: int) -> None:
        self.study, self.axes = study, study.axes[:_MOST_VARIABLES]
        self.range = value_range(study.values)
        self.heights = self.range.clipped(np.where(study.failed, np.inf * study.goal.sign, study.values))
        self.gains = _sample(study.gains, most // 4)
        everything = np.arange(len(study.results))
        notable = [self.gains, study.ranked[: most // 10], _sample(everything[study.failed], most // 10)]
        self.rows = (
            everything
            if len(everything) <= most
            else np.unique(np.concatenate([*notable, _sample(everything, most // 2)]))
        )

    @property
    def sample_note(self) -> str:
        if len(self.rows) == len(self.study.results):
            return ""
        return f" Of {len(self.study.results):,} results, the gains, the best and an even sample are drawn."

    def groups(self) -> list[tuple[Kind, Any]]:
        """The rows of each kind that occurs."""
        study, rows = self.study, self.rows
        kinds = [FAILED, BEYOND, INFEASIBLE, KNOWN]
        tests = [study.failed, self.range.beyond(study.values), ~study.feasible, study.numbers == 0]
        places = np.select([test[rows] for test in tests], list(range(len(kinds))), len(kinds))
        found = [(kind, rows[places == place]) for place, kind in enumerate([*kinds, FEASIBLE])][::-1]
        return [(kind, own) for kind, own in [*found, (BEST, study.ranked[:1])] if len(own)]

    def best_so_far(self, along: Any) -> tuple[Any, Any]:
        """The corners of the line, against the calls' numbers or their time."""
        if not len(self.gains):
            return [], []
        return np.append(along[self.gains], along[-1]), self.heights[np.append(self.gains, self.gains[-1])]

    def lines(self) -> Any:
        """The results of the parallel coordinates, the best last."""
        ranked = self.study.ranked
        kept = np.isin(ranked, ranked[: _MOST_LINES // 5]) | np.isin(ranked, _sample(ranked, _MOST_LINES))
        return ranked[kept][::-1]

    def strands(self) -> list[Strand]:
        strands = [Strand(axis.variable.name, axis.positions, *_ends(axis)) for axis in self.axes]
        heights = np.clip(self.heights, self.range.low, self.range.high)
        scaled = np.log(heights) if self.range.is_log else heights
        positions = (scaled - scaled.min()) / (np.ptp(scaled) or 1)
        return [
            *strands,
            Strand(self.study.value_name, positions, shown(heights.min(), 3), shown(heights.max(), 3)),
        ]

    @property
    def time_unit(self) -> tuple[str, float]:
        total = self.study.seconds[-1]
        return next(
            (unit for unit in (("hours", 3600.0), ("minutes", 60.0)) if total > 2 * unit[1]), ("seconds", 1.0)
        )

    @property
    def captions(self) -> dict[str, str]:
        value, failed = (
            self.study.value_name,
            " Failed calls stand at the edge." if self.study.failed.any() else "",
        )
        cut = (
            f" Only the first {len(self.axes)} variables are shown."
            if len(self.axes) < len(self.study.axes)
            else ""
        )
        return {
            "calls": f"Every call's {value}, and the best so far.{failed}{self.sample_note}",
            "time": f"The best {value} so far, against the sum of the calls' own times.",
            "variables": f"The {value} against each variable.{cut}{self.sample_note}",
            "parallel": (
                "Each line is a design; darker ones are better, and dotted ones infeasible. The best is "
                f"black.{cut}"
            ),
        }


def _sample(rows: Any, count: int) -> Any:
    return rows if len(rows) <= count else rows[np.linspace(0, len(rows) - 1, count).round().astype(int)]


def _ends(axis: Axis) -> tuple[str, str]:
    low, high = axis.numbers.min(), axis.numbers.max()
    if axis.labels is None:
        return shown(low, 3), shown(high, 3)
    return axis.labels[int(low)][:14], axis.labels[int(high)][:14]


def line_shade(place: int, count: int) -> float:
    """The opacity of a line, from the worst to the best."""
    return 0.12 + 0.6 * (place / count) ** 4
