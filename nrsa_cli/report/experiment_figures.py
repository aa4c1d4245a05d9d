"""The figures of any experiment: convergence, final values, sweeps, the ECDF and mean ranks.

`figures` chooses them, and nothing is drawn until a `Plot` is rendered. The critical-difference diagram of
the mean ranks, at the end of the file, follows Demšar (2006).
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nrsa_cli.common import vocabulary
from nrsa_cli.experiment.analysis.comparison import NO_TRIALS_NOTE, ranking_of
from nrsa_cli.experiment.analysis.results import PROBLEM, Results, Warn, by_value, quartiles
from nrsa_cli.experiment.analysis.samples import (
    RowKey,
    SampleGrid,
    ScoreGrid,
    by_budget,
    summary_grids,
    table_parts,
    with_scores,
)
from nrsa_cli.experiment.analysis.statistics import Ranking
from nrsa_cli.experiment.analysis.sweep_tables import Sweep, sweeps_of
from nrsa_cli.experiment.analysis.targets import Runtimes
from nrsa_cli.paper.figures import ablation_figure, paper_figures
from nrsa_cli.problems.catalogue import TITLES
from nrsa_cli.report.document import slug
from nrsa_cli.report.figure_style import (
    COLOURS,
    COLUMN_WIDTH,
    PanelDrawing,
    Plot,
    ValueRange,
    line_style,
    literal,
    pages,
    scale_values,
    titled,
    value_range,
)

TARGETS = np.logspace(2, -8, 51)  # as in the BBOB workshops
_MOST_POINTS = 300


class _PanelGroup(NamedTuple):
    name: str
    caption: str
    panels: list[PanelDrawing]


class _Band(NamedTuple):
    label: str
    series: int
    places: np.ndarray | list[Any]
    quartiles: np.ndarray


def figures(results: Results, warn: Warn, column: bool = False) -> list[Plot]:
    if results.has_only_summary:
        warn(f"{results.folder}: {NO_TRIALS_NOTE}")
        return [plot for part, grid in summary_grids(results) for plot in _ranks(grid, part)]
    if results.trials.empty or not results.trials["ok"].any():
        if not results.manifest.get("config", {}).get("objectives"):
            warn(f"{results.folder}: no trial has finished, so there is nothing to draw.")
        return []
    plots = list(paper_figures(results))
    for name, caption, panels in (*_convergence(results, warn), *_distributions(results), *_sweeps(results)):
        is_taken = any(plot.name.startswith(name) for plot in plots)
        plots += pages(f"{name}-{len(plots)}" if is_taken else name, caption, panels, column)
    for part, frame in table_parts(results):
        grid = SampleGrid(frame, PROBLEM, "algorithm", results.algorithms, results.style)
        plots += [*_ranks(grid, part), *ablation_figure(grid, part)]
    return plots


def _ranks(grid: ScoreGrid, part: str) -> Iterator[Plot]:
    if len(grid.columns) > 2 and (ranking := ranking_of(grid)).problems:
        yield critical_difference(grid.columns, ranking, part, grid.style.alpha)


def _distributions(results: Results) -> Iterator[_PanelGroup]:
    caption = "Final values: the median, quartiles and whiskers of 1.5 interquartile ranges."
    for part, frame in by_budget(with_scores(results.trials)):
        grid = _grid(results, frame)
        yield _PanelGroup(
            slug("distribution", part),
            caption,
            [(_title(row, part), partial(_draw_boxes, grid, row)) for row in grid.rows],
        )


def _sweeps(results: Results) -> Iterator[_PanelGroup]:
    for sweep in sweeps_of(results):
        caption = f"{sweep.label} for each {sweep.parameter}: the median, with a band between the quartiles."
        panels: list[PanelDrawing] = [
            (_title(row, sweep.part), partial(_draw_sweep, sweep, row)) for row in sweep.grid.rows
        ]
        yield _PanelGroup(slug("sweep", sweep.parameter, sweep.label, sweep.part), caption, panels)


def _title(row: RowKey, part: str = "") -> str:
    return ", ".join(filter(None, [TITLES.get(row[0], row[0]), f"D = {row[1]}", *map(str, row[2:]), part]))


def _grid(results: Results, frame: pd.DataFrame) -> SampleGrid:
    """Makes a series of each algorithm, or for a single algorithm with one swept parameter, of each value."""
    swept = results.swept[results.algorithms[0]]
    if len(results.algorithms) > 1 or len(swept) != 1 or frame[swept[0]].nunique() > 10:
        return SampleGrid(frame, PROBLEM, "algorithm", results.algorithms)
    labels = [f"{swept[0]} = {value}" for value in by_value(frame[swept[0]])]
    return SampleGrid(frame.assign(series=f"{swept[0]} = " + frame[swept[0]]), PROBLEM, "series", labels)


def _measure(grid: SampleGrid, row: RowKey) -> str:
    for measure in ("hypervolume", "error"):
        if measure in grid.frame and any(len(grid.sample(row, column, measure)) for column in grid.columns):
            return measure
    return "best fitness"


def _histories(
    curves: pd.DataFrame, keys: list[str], counts: np.ndarray, worst: float, trials: int = 0
) -> np.ndarray:
    """Returns the best score so far, as (trials, counts). A trial without a value yet has `worst`."""
    evaluations, scores = curves["evaluations"].to_numpy(), curves["score"].to_numpy()
    rows = []
    for members in curves.groupby(keys).indices.values():
        members = members[np.argsort(evaluations[members])]
        rows.append(np.append(worst, scores[members])[np.searchsorted(evaluations[members], counts, "right")])
    return np.array(rows + [np.full(len(counts), worst)] * (trials - len(rows)))


def _counts(curves: pd.DataFrame, last: float) -> np.ndarray:
    counts = np.unique(np.append(curves["evaluations"], [1, last]))
    return counts if len(counts) <= _MOST_POINTS else np.unique(np.geomspace(1, last, _MOST_POINTS).round())


def _convergence(results: Results, warn: Warn) -> Iterator[_PanelGroup]:
    curves = results.read(vocabulary.CONVERGENCE, ["trial", "evaluations", "best_fitness"])
    if curves is None:
        warn(
            f"{results.folder} has no {vocabulary.CONVERGENCE}. Run the experiment to get those figures too."
        )
        return
    fronts = results.trials.loc[results.trials["hypervolume"].notna(), "function"]
    # a front's curves follow only one objective
    if (curves := curves[~curves["function"].isin(fronts)]).empty:
        return
    finals, curves = (
        with_scores(frame[frame["budget"] == frame.groupby(PROBLEM)["budget"].transform("max")])
        for frame in (results.trials, curves)
    )
    if left_out := [label for label in results.algorithms if label not in set(finals["algorithm"])]:
        warn(f"Curves are drawn for the largest budget, so they lack {', '.join(left_out)}.")
    grid, finished = _grid(results, curves.assign(ok=True)), _grid(results, finals)
    caption = "Convergence: the median of the best value so far, with a band between the quartiles."
    yield _PanelGroup(
        "convergence",
        caption,
        [(_title(row), partial(_draw_convergence, results, grid, finished, row)) for row in grid.rows],
    )
    dimensions = sorted(curves.loc[curves["error"].notna(), "dimension"].unique())
    caption = "ECDF over all functions and trials, for 51 targets of the error, from 100 down to 1e-8."
    if Runtimes(results).has_targets:
        caption = (
            "ECDF over all functions and trials, for targets of the error from 100 down to the config's."
        )
    yield _PanelGroup(
        "ecdf",
        caption,
        [(f"D = {size}", partial(_draw_ecdf, results, grid, finished, size)) for size in dimensions],
    )


def _draw_convergence(
    results: Results, grid: SampleGrid, finished: SampleGrid, row: RowKey, axes: Axes
) -> None:
    cells = {label: cell for label in grid.columns if len(cell := grid.cell(row, label))}
    last, bands = max(cell["evaluations"].max() for cell in cells.values()), []
    for label, cell in cells.items():
        counts = _counts(cell, last)
        histories = _histories(
            cell, results.keys, counts, np.inf * grid.sign(row), len(finished.sample(row, label))
        )
        bands.append(_Band(label, grid.columns.index(label), counts, quartiles(histories)))
    axes.set(xscale="log", xlabel="evaluations", ylabel=_measure(grid, row))
    _draw_bands(bands, axes)


def _draw_bands(bands: list[_Band], axes: Axes) -> None:
    shown = value_range(np.concatenate([band.quartiles.ravel() for band in bands]))
    for band in bands:
        style, (low, median, high) = line_style(band.series), shown.clipped(band.quartiles)
        axes.plot(
            band.places, median, gid=band.label, marker="o" if len(median) < 12 else "", markersize=3, **style
        )
        axes.fill_between(band.places, low, high, color=style["color"], alpha=0.18, linewidth=0)
        _mark_beyond(np.asarray(band.places), band.quartiles[1], shown, axes)
    scale_values(axes, np.concatenate([shown.clipped(band.quartiles).ravel() for band in bands]))


def _mark_beyond(places: np.ndarray, values: np.ndarray, shown: ValueRange, axes: Axes) -> None:
    if (beyond := shown.beyond(values)).any():
        axes.plot(
            places[beyond],
            shown.clipped(values)[beyond],
            "^",
            color="black",
            markersize=3,
            gid="off the scale, or no value",
        )


def _draw_ecdf(results: Results, grid: SampleGrid, finished: SampleGrid, dimension: int, axes: Axes) -> None:
    own = grid.frame[(grid.frame["dimension"] == dimension) & grid.frame["error"].notna()]
    counts, runtimes = _counts(own, own["evaluations"].max()), Runtimes(results)
    rows = [(function, dimension) for function in own["function"].unique()]
    for series, label in enumerate(grid.columns):
        shares, weights = [], []
        for row in rows:
            for instance, trials in finished.cell(row, label).dropna(subset="score").groupby("instance"):
                curves, first = grid.cell(row, label), results.trials.loc[trials.index[0]]
                errors = _histories(
                    curves[curves["instance"] == instance], results.keys, counts, np.inf, len(trials)
                )
                target = runtimes.configured(first)
                shares.append(targets_reached(errors, target.as_error(first) if target else math.nan))
                weights.append(len(trials))
        if shares:
            reached = np.average(shares, axis=0, weights=weights)
            axes.plot(counts / dimension, reached, drawstyle="steps-post", gid=label, **line_style(series))
    axes.set(xscale="log", xlabel="evaluations / D", ylabel="share of targets reached")
    axes.set_ylim(bottom=0)


def targets_reached(errors: np.ndarray, last: float = math.nan) -> np.ndarray:
    """`last` is the error at which trials stop, if any. It takes the place of all harder targets."""
    targets = TARGETS if math.isnan(last) else [*TARGETS[last * (1 + 1e-9) < TARGETS], last]
    return np.mean([(errors <= target).mean(axis=0) for target in targets], axis=0)


def _draw_boxes(grid: SampleGrid, row: RowKey, axes: Axes) -> None:
    samples = {label: sample for label in grid.columns if len(sample := grid.sample(row, label))}
    parameter = grid.columns[0].partition(" = ")[0] if "series" in grid.frame else None
    axes.set(ylabel=_measure(grid, row), xlabel=literal(parameter or "algorithm"))
    if not samples:
        return
    shown = value_range(np.concatenate(list(samples.values())))
    for place, sample in enumerate(samples.values(), 1):
        _mark_beyond(np.full(len(sample), place), sample, shown, axes)
    samples = {label: shown.clipped(sample) for label, sample in samples.items()}
    drawn = axes.boxplot(
        list(samples.values()),
        widths=0.6,
        patch_artist=True,
        medianprops={"color": "black"},
        flierprops={"markersize": 2, "markeredgewidth": 0.5},
    )
    ticks = {label: label.partition(" = ")[2] if parameter else titled(label) for label in grid.columns}
    # the names are too long for the axis, so the legend gives them
    numbered = len(ticks) * max(map(len, ticks.values())) > 20
    for box, label in zip(drawn["boxes"], samples, strict=True):
        series = grid.columns.index(label)
        box.set(facecolor=(COLOURS[series % len(COLOURS)], 0.45), linewidth=0.6)
        if numbered:
            ticks[label] = str(series + 1)
            box.set_gid(f"{series + 1}: {titled(label)}")
    axes.set_xticks(range(1, len(samples) + 1), [literal(ticks[label]) for label in samples])
    scale_values(axes, np.concatenate(list(samples.values())))


def _draw_sweep(sweep: Sweep, row: RowKey, axes: Axes) -> None:
    grid, is_timed = sweep.grid, row in sweep.grid.timed
    measure = "runtime" if is_timed else "score"
    samples = {value: sample for value in grid.columns if len(sample := grid.sample(row, value, measure))}
    axes.set(
        xlabel=literal(sweep.parameter),
        ylabel="evaluations to the target" if is_timed else _measure(grid, row),
    )
    if not samples:
        return
    try:
        places: list[Any] = [float(value) for value in samples]
        axes.set_xscale("log" if 0 < 50 * places[0] < places[-1] else "linear")
    except ValueError:
        places = list(map(literal, samples))
    _draw_bands([_Band(sweep.label, 0, places, np.transpose(list(map(quartiles, samples.values()))))], axes)


def critical_difference(labels: list[str], ranking: Ranking, part: str, alpha: float) -> Plot:
    caption = (
        f"Mean ranks on {ranking.problems} problems{f', {part}' if part else ''}; 1 is best. A bar joins "
        f"algorithms that Nemenyi's test at level {alpha:g} cannot tell apart. {ranking.in_words}"
    )
    return Plot(
        slug("critical-difference", part), caption, partial(_draw_critical_difference, labels, ranking, alpha)
    )


def cliques(ranks: list[float], difference: float) -> list[tuple[int, int]]:
    """Returns (first, last) of each maximal run of sorted ranks that differ by less than `difference`."""
    found: list[tuple[int, int]] = []
    for first, rank in enumerate(ranks):
        last = max(place for place, other in enumerate(ranks) if other - rank < difference)
        if last > first and (not found or last > found[-1][1]):
            found.append((first, last))
    return found


def _draw_critical_difference(labels: list[str], ranking: Ranking, alpha: float) -> Figure:
    entries = sorted(zip(ranking.mean_ranks, labels, strict=True))
    ranks, count, difference = [rank for rank, _ in entries], len(entries), ranking.critical_difference(alpha)
    bars = cliques(ranks, difference) if ranking.p < alpha else [(0, count - 1)]
    depth = 0.6 + 0.4 * len(bars)
    names = [f"{titled(label)} ({rank:.2f})" for rank, label in reversed(entries)]
    width = max(COLUMN_WIDTH, 1.5 + 0.06 * max(map(len, names)))  # inches; long labels widen the figure
    figure = Figure((width, 0.75 + 0.16 * (depth + count)), layout="constrained")
    axes = figure.subplots()
    for row, rank in enumerate(reversed(ranks)):
        axes.plot(
            [rank, rank, count], [0, depth + row, depth + row], color="black", linewidth=0.6, clip_on=False
        )
    axes.set_yticks([depth + row for row in range(count)], list(map(literal, names)))
    for row, (first, last) in enumerate(bars):
        axes.plot(
            [ranks[first], ranks[last]],
            [0.45 + 0.4 * row] * 2,
            color="black",
            linewidth=2.6,
            solid_capstyle="round",
            clip_on=False,
        )
    axes.set(xlim=(1, count), ylim=(depth + count - 0.5, 0), xticks=range(1, count + 1, 1 + count // 12))
    axes.set_xlabel(f"mean rank (CD = {difference:.2f})")
    axes.xaxis.set_label_position("top")
    axes.tick_params(
        top=True, labeltop=True, bottom=False, labelbottom=False, left=False, labelleft=False, labelright=True
    )
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
    return figure
