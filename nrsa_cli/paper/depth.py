"""Table III as a test of our reading: the published times against the depth of our tree.

A program that descends from the root for each proposal takes a time that follows the tree's depth. Unlike
the seconds, the depth does not depend on the machine.
"""

import math
from typing import NamedTuple

import numpy as np

from nrsa_cli.common.summaries import digits
from nrsa_cli.experiment.analysis.results import PROBLEM, Results
from nrsa_cli.paper.published import published
from nrsa_cli.report.document import Table

LEAST_CORRELATION = 0.9
CELLS = 20  # the number of cells at D = 30 and 40


class Depth(NamedTuple):
    function: str
    dimension: int
    levels: float
    seconds: float  # the published time


class DepthFit(NamedTuple):
    cells: list[Depth]
    two_dimensional: list[Depth]  # the 2-D cells, which take no part in the fit
    intercept: float
    slope: float
    correlation: float

    @property
    def words(self) -> str:
        return (
            f"Over the {len(self.cells)} cells at D = 30 and 40, the published time is {self.intercept:.2f} "
            f"s + {self.slope:.4f} s a level, with r = {self.correlation:.3f}."
        )


def depth_fit(results: Results) -> DepthFit | None:
    """Regresses the published times on our depths. Returns None if fewer than three cells have a depth."""
    trials = results.trials[results.trials["method"] == "nrsa"].dropna(subset="archive_depth")
    depths = [
        Depth(function, dimension, float(cell["archive_depth"].mean()), value.mean)
        for (function, dimension), cell in trials.groupby(PROBLEM, sort=False)
        if (value := published().get(("III", function, dimension, "nrsa")))
    ]
    cells, two_dimensional = [d for d in depths if d.dimension > 2], [d for d in depths if d.dimension == 2]
    if len(cells) < 3:
        return None
    levels, seconds = np.transpose([(cell.levels, cell.seconds) for cell in cells])
    if not 0 < np.ptp(levels) < math.inf:
        return DepthFit(cells, two_dimensional, float(seconds.mean()), 0.0, 0.0)
    slope, intercept = np.polyfit(levels, seconds, 1)
    return DepthFit(cells, two_dimensional, intercept, slope, float(np.corrcoef(levels, seconds)[0, 1]))


def depth_table(fit: DepthFit) -> Table:
    rows = [
        [
            cell.function,
            str(cell.dimension),
            digits(cell.levels),
            f"{cell.seconds:.3f}",
            f"{fit.intercept + fit.slope * cell.levels:.3f}",
        ]
        for cell in (*fit.cells, *fit.two_dimensional)
    ]
    note = (
        "The depth is the mean number of levels from the root to the leaf in which each new point fell. "
        f"{fit.words} The 2-D cells take no part in that line."
    )
    headings = ["function", "D", "our depth", "published seconds", "on the line"]
    return Table("NrSA's published time against the depth of our tree", headings, rows, [note], name="depth")


def depth_verdict(results: Results, partial: bool) -> tuple[str, bool]:
    """Returns a sentence, and whether the check may pass."""
    fit = depth_fit(results)
    if results.trials["archive_depth"].isna().all():
        return "The times are not checked: these trials have no archive_depth. Run table3 again.", True
    if fit is None or len(fit.cells) < CELLS:
        return (
            f"The times cannot be checked without the depth of all {CELLS} cells at D = 30 and 40.",
            partial,
        )
    passed = fit.correlation >= LEAST_CORRELATION
    return (
        f"{fit.words} The correlation {'is at least' if passed else 'is below'} {LEAST_CORRELATION}.",
        passed,
    )
