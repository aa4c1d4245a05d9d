"""The paper's figures, and two of ours that go with it.

`paper_figures` gives the plot for Table III, and Figs. 2 to 4 from the first trial of each cell that has
`trace: true`. `ablation_figure` shows the effect of the archive on each problem.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from nrsa_cli.common import vocabulary
from nrsa_cli.experiment.analysis.results import Results
from nrsa_cli.experiment.analysis.samples import SampleGrid
from nrsa_cli.paper.ablation import AblationPair, ablation_pairs
from nrsa_cli.paper.depth import DepthFit, depth_fit
from nrsa_cli.problems.catalogue import TITLES
from nrsa_cli.report.document import slug
from nrsa_cli.report.figure_style import COLOURS, COLUMN_WIDTH, WIDTH, Plot, literal, titled

_CLOSED = "#d0d0d0"
_MOST_BOXES = 5000

_ABLATION_CAPTION = (
    "What not revisiting is worth: the chance that a trial of the first algorithm beats one of the second "
    "(A12). A + or − marks a significant win or loss."
)
_MARKS = {"win": "+", "loss": "−"}


def paper_figures(results: Results) -> Iterator[Plot]:
    if results.paper_table == "III" and (fit := depth_fit(results)):
        caption = f"Table III: NrSA's published time against the depth of our tree. {fit.words}"
        yield Plot("time-against-depth", caption, partial(_draw_depths, fit))
    yield from _trace_plots(results)


def _draw_depths(fit: DepthFit) -> Figure:
    figure = Figure((COLUMN_WIDTH, 2.6), layout="constrained")
    axes = figure.subplots()
    reach = np.array([0, 1.05 * max(cell.levels for cell in (*fit.cells, *fit.two_dimensional))])
    label = f"{fit.intercept:.2f} s + {fit.slope:.4f} s a level, r = {fit.correlation:.2f}"
    axes.plot(reach, fit.intercept + fit.slope * reach, color="black", linewidth=0.8, label=label)
    for dimension, marker, colour in ((30, "o", COLOURS[0]), (40, "s", COLOURS[2]), (2, "x", COLOURS[1])):
        cells = [cell for cell in (*fit.cells, *fit.two_dimensional) if cell.dimension == dimension]
        label = f"D = {dimension}" + (" (not fitted)" if dimension == 2 else "")
        axes.plot(
            [c.levels for c in cells],
            [c.seconds for c in cells],
            marker,
            color=colour,
            markersize=4,
            label=label,
        )
    axes.set(
        xlabel="mean depth of our tree (levels)", ylabel="published time (s)", xlim=reach, ylim=(0, None)
    )
    axes.legend(fontsize=7, loc="upper left")
    return figure


def _trace_plots(results: Results) -> Iterator[Plot]:
    traced = results.read_with_points(vocabulary.TRACE, ["trial", "evaluations", "value", "spread"])
    boxes = results.read(vocabulary.BOXES, ["trial", "closed", "low_1", "low_2", "high_1", "high_2"])
    if traced is None or boxes is None:
        return
    trace, points = traced
    trees = dict(iter(boxes.groupby(results.keys)))
    runs = list(trace[trace["trial"] == 0].groupby(results.keys, sort=False))
    for number, (key, run) in enumerate(runs, 1):
        title = f"{run['algorithm'].iloc[0]} on {key[0]}, D = {key[1]}"
        alike = sum((other in trees) == (key in trees) for other, _ in runs)
        suffix = f"-{number}" if alike > 1 else ""
        variables = points.loc[run.index].dropna(axis="columns")
        if key in trees and len(trees[key]) <= _MOST_BOXES and variables.shape[1] == 2:
            caption = f"Fig. 2: the archive after {len(run)} evaluations of {title}."
            yield Plot(
                f"fig2-archive{suffix}", caption, partial(_draw_archive, title, variables, run, trees[key])
            )
            continue
        if run["spread"].notna().any():
            caption = f"Fig. 3: the SD over the axes of |x − n|, the step to each neighbour; {title}."
            yield Plot(f"fig3-step-spread{suffix}", caption, partial(_draw_trace, title, run, "spread"))
        caption = f"Fig. 4: the fitness of each neighbour; {title}."
        yield Plot(f"fig4-neighbour-fitness{suffix}", caption, partial(_draw_trace, title, run, "value"))


def _draw_trace(title: str, run: pd.DataFrame, column: str) -> Figure:
    figure = Figure((WIDTH, 2.4), layout="constrained")
    axes = figure.subplots()
    axes.plot(run["evaluations"], run[column], color=COLOURS[0], linewidth=0.5)
    label = "step spread $S_N$ (grid steps)" if column == "spread" else "fitness of the neighbour"
    axes.set(title=literal(title), xlabel="evaluations", ylabel=label)
    axes.margins(x=0.01)
    return figure


def _draw_archive(title: str, points: pd.DataFrame, run: pd.DataFrame, boxes: pd.DataFrame) -> Figure:
    figure = Figure((WIDTH * 0.6, WIDTH * 0.66), layout="constrained")
    axes = figure.subplots()
    low, high = boxes[["low_1", "low_2"]].to_numpy(), boxes[["high_1", "high_2"]].to_numpy()
    half = [
        np.diff(np.unique([low[:, i], high[:, i]])).min(initial=np.ptp([low, high]) or 1) / 2 for i in (0, 1)
    ]
    for corner, opposite, closed in zip(low - half, high + half, boxes["closed"], strict=True):
        face = _CLOSED if closed else "none"
        axes.add_patch(
            Rectangle(corner, *(opposite - corner), facecolor=face, edgecolor="black", linewidth=0.6)
        )
    x, y = points.to_numpy().T
    best = int(np.argmin((run["value"] * (-1 if run["goal"].iloc[0] == "max" else 1)).fillna(np.inf)))
    marks = [
        axes.plot(x, y, "o", color=COLOURS[0], markersize=2.5, label="visited cell")[0],
        axes.plot(x[0], y[0], "s", color=COLOURS[2], markersize=6, label="start")[0],
        axes.plot(x[best], y[best], "*", color=COLOURS[1], markersize=10, label="best")[0],
        Patch(facecolor="none", edgecolor="black", linewidth=0.6, label="open leaf"),
        Patch(facecolor=_CLOSED, edgecolor="black", linewidth=0.6, label="closed leaf"),
    ]
    axes.set(title=literal(title), xlabel=literal(points.columns[0]), ylabel=literal(points.columns[1]))
    axes.margins(0)
    figure.legend(handles=marks, loc="outside lower center", ncols=3)
    return figure


def ablation_figure(grid: SampleGrid, part: str) -> Iterator[Plot]:
    if found := ablation_pairs(grid):
        yield Plot(slug("archive", part), _ABLATION_CAPTION, partial(_draw_ablation, grid, found))


def _draw_ablation(grid: SampleGrid, found: list[AblationPair]) -> Figure:
    figure = Figure((WIDTH, 1.3 + 0.27 * len(found)), layout="constrained")
    axes = figure.subplots()
    effects = [[test.a12 for test in pair.tests] for pair in found]
    image = axes.imshow(effects, cmap="RdBu", vmin=0, vmax=1, aspect="auto")
    for row, pair in enumerate(found):
        for column, test in enumerate(pair.tests):
            axes.text(column, row, _MARKS.get(test.verdict, ""), ha="center", va="center", color="white")
    problems = [literal(f"{TITLES.get(function, function)}, {size}") for function, size in grid.rows]
    axes.set_xticks(range(len(problems)), problems, rotation=90, fontsize=7)
    axes.set_yticks(range(len(found)), [literal(f"{titled(one.more)} / {titled(one.less)}") for one in found])
    axes.spines[:].set_visible(False)
    figure.colorbar(image, label="A12", ticks=[0, 0.5, 1], pad=0.015, aspect=12)
    return figure
