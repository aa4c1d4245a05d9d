"""The figures of any experiment: convergence, final values, sweeps, and the share of targets reached."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nrsa_cli.analysis.results import PROBLEM, Results, Warn, by_value
from nrsa_cli.analysis.samples import Grid, Row, by_budget, with_scores
from nrsa_cli.analysis.sensitivity import Sweep, sweeps
from nrsa_cli.paper.figures import paper_figures
from nrsa_cli.rendering.drawing import COLOURS, Plot, line_style, literal, pages, scale_values
from nrsa_cli.storage import vocabulary

TARGETS = np.logspace(2, -8, 51)  # as in the BBOB workshops
_MOST_POINTS = 300


def figures(results: Results, warn: Warn) -> list[Plot]:
    if results.trials.empty or not results.trials["ok"].any():
        warn(f"{results.folder}: no trial has finished, so there is nothing to draw.")
        return []
    plots = list(paper_figures(results))
    curves = results.read(vocabulary.CONVERGENCE, ["trial", "evaluations", "best_fitness"])
    if curves is None:
        warn(
            f"{results.folder} has no {vocabulary.CONVERGENCE}. Run the experiment to get those figures too."
        )
    elif len(curves):
        curves = with_scores(curves if "error" in curves else curves.assign(error=np.nan))
        curves = curves[curves["budget"] == curves.groupby(PROBLEM)["budget"].transform("max")]
        plots += _convergence(results, curves)
    parts = list(by_budget(with_scores(results.trials)))
    for part, frame in parts:
        grid = _grid(results, frame)
        caption = "Final values: the median, quartiles and whiskers of 1.5 interquartile ranges."
        panels = [(_title(row, part), partial(_boxes, grid, row)) for row in grid.rows]
        plots += pages(_file_name("distribution", part), caption, panels)
    for number, sweep in enumerate(sweeps(results), 1):
        caption = f"{sweep.label} for each {sweep.parameter}: the median, with a band between the quartiles."
        panels = [(_title(row, sweep.part), partial(_sweep_curve, sweep, row)) for row in sweep.grid.rows]
        name = _file_name("sweep", sweep.parameter, sweep.label, sweep.part)
        plots += pages(
            f"{name}-{number}" if any(p.name.startswith(name) for p in plots) else name, caption, panels
        )
    return plots


def _file_name(*words: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", "-".join(words).lower()).strip("-")[:80]


def _title(row: Row, part: str = "") -> str:
    return ", ".join(filter(None, [row[0], f"D = {row[1]}", *map(str, row[2:]), part]))


def _grid(results: Results, frame: pd.DataFrame) -> Grid:
    """A series for each algorithm; or, for one algorithm with one swept parameter, for each value."""
    swept = results.swept[results.algorithms[0]]
    if len(results.algorithms) > 1 or len(swept) != 1 or frame[swept[0]].nunique() > 10:
        return Grid(frame, PROBLEM, "algorithm", results.algorithms)
    labels = [f"{swept[0]} = {value}" for value in by_value(frame[swept[0]])]
    return Grid(frame.assign(series=f"{swept[0]} = " + frame[swept[0]]), PROBLEM, "series", labels)


def _measure(grid: Grid, row: Row) -> str:
    return (
        "error" if any(len(grid.sample(row, column, "error")) for column in grid.columns) else "best fitness"
    )


def _histories(curves: pd.DataFrame, keys: list[str], counts: Any) -> Any:
    """A row for each trial: its best score after each of `counts` evaluations, or NaN before its first."""
    evaluations, scores = curves["evaluations"].to_numpy(), curves["score"].to_numpy()
    rows = []
    for members in curves.groupby(keys).indices.values():
        members = members[np.argsort(evaluations[members])]
        rows.append(
            np.append(np.nan, scores[members])[np.searchsorted(evaluations[members], counts, "right")]
        )
    return np.array(rows)


def _counts(curves: pd.DataFrame, last: float) -> Any:
    counts = np.unique(np.append(curves["evaluations"], last))
    return counts if len(counts) <= _MOST_POINTS else np.unique(np.geomspace(1, last, _MOST_POINTS).round())


def _convergence(results: Results, curves: pd.DataFrame) -> Iterator[Plot]:
    grid = _grid(results, curves.assign(ok=True))

    def bands(row: Row, axes: Axes) -> None:
        shown = []
        cells = {label: cell for label in grid.columns if len(cell := grid.cell(row, label))}
        last = max(cell["evaluations"].max() for cell in cells.values())
        for label, cell in cells.items():
            counts, style = _counts(cell, last), line_style(grid.columns.index(label))
            low, median, high = np.quantile(_histories(cell, results.keys, counts), [0.25, 0.5, 0.75], axis=0)
            axes.plot(counts, median, gid=label, **style)
            axes.fill_between(counts, low, high, color=style["color"], alpha=0.18, linewidth=0)
            shown += [*low, *high]
        axes.set(xscale="log", xlabel="evaluations", ylabel=_measure(grid, row))
        scale_values(axes, shown)

    def shares(dimension: int, axes: Axes) -> None:
        own = grid.frame[(grid.frame["dimension"] == dimension) & grid.frame["error"].notna()]
        counts = _counts(own, own["evaluations"].max())
        for series, label in enumerate(grid.columns):
            if len(cell := own[own.get("series", own["algorithm"]) == label]):
                reached = targets_reached(_histories(cell, results.keys, counts))
                axes.plot(
                    counts / dimension, reached, drawstyle="steps-post", gid=label, **line_style(series)
                )
        axes.set(xscale="log", xlabel="evaluations / D", ylabel="share of targets reached")
        axes.set_ylim(bottom=0)

    caption = "Convergence: the median of the best value so far, with a band between the quartiles."
    yield from pages("convergence", caption, [(_title(row), partial(bands, row)) for row in grid.rows])
    dimensions = sorted(curves.loc[curves["error"].notna(), "dimension"].unique())
    caption = "ECDF over all functions and trials, for 51 targets of the error, from 100 down to 1e-8."
    yield from pages("ecdf", caption, [(f"D = {size}", partial(shares, size)) for size in dimensions])


def targets_reached(errors: Any) -> Any:
    return np.mean([(errors <= target).mean(axis=0) for target in TARGETS], axis=0)


def _boxes(grid: Grid, row: Row, axes: Axes) -> None:
    samples = {
        label: sample[np.isfinite(sample)] for label in grid.columns if len(sample := grid.sample(row, label))
    }
    parameter = grid.columns[0].partition(" = ")[0] if "series" in grid.frame else None
    axes.set(ylabel=_measure(grid, row), xlabel=literal(parameter or "algorithm"))
    if not samples:
        return
    drawn = axes.boxplot(
        list(samples.values()),
        widths=0.6,
        patch_artist=True,
        medianprops={"color": "black"},
        flierprops={"markersize": 2, "markeredgewidth": 0.5},
    )
    ticks = {label: label.partition(" = ")[2] if parameter else label for label in grid.columns}
    numbered = len(ticks) * max(map(len, ticks.values())) > 20  # too long for the axis: the legend names them
    for box, label in zip(drawn["boxes"], samples, strict=True):
        series = grid.columns.index(label)
        box.set(facecolor=(COLOURS[series % len(COLOURS)], 0.45), linewidth=0.6)
        if numbered:
            ticks[label] = str(series + 1)
            box.set_gid(f"{series + 1}: {label}")
    axes.set_xticks(range(1, len(samples) + 1), [literal(ticks[label]) for label in samples])
    scale_values(axes, np.concatenate(list(samples.values())))


def _sweep_curve(sweep: Sweep, row: Row, axes: Axes) -> None:
    samples = {value: sample for value in sweep.grid.columns if len(sample := sweep.grid.sample(row, value))}
    axes.set(xlabel=literal(sweep.parameter), ylabel=_measure(sweep.grid, row))
    if not samples:
        return
    try:
        places: list[Any] = [float(value) for value in samples]
        axes.set_xscale("log" if 0 < 50 * places[0] < places[-1] else "linear")
    except ValueError:
        places = list(map(literal, samples))
    low, median, high = np.transpose([np.quantile(sample, [0.25, 0.5, 0.75]) for sample in samples.values()])
    axes.plot(places, median, marker="o", markersize=3, gid=sweep.label, **line_style(0))
    axes.fill_between(places, low, high, color=COLOURS[0], alpha=0.18, linewidth=0)
    scale_values(axes, [*low, *high])
