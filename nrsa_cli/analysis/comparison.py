"""Tables that compare algorithms, for any experiment."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from nrsa_cli.analysis.document import Bold, Table
from nrsa_cli.analysis.samples import Grid, names, score_name
from nrsa_cli.analysis.statistics import ALPHA, Contest, contests, friedman, p_text
from nrsa_cli.common.summaries import digits, mean_and_sd

_SIGNS = {"win": "+", "tie": "=", "loss": "−"}
_COSTS = {
    "evaluations": "evaluations",
    "archive_size": "archive",
    "failures": "failed calls",
    "seconds": "seconds",
}
_METHOD = (
    f"Two-sided Mann–Whitney tests at level {ALPHA}, with Holm's correction over the rows. A12 is the chance "
    "that a trial of the first algorithm beats one of the other. A single trial is not tested."
)


def titled(caption: str, part: str) -> str:
    return f"{caption}, {part}" if part else caption


def score_table(grid: Grid, part: str) -> Table:
    rows = [[*names(row), *grid.texts(row), *grid.size_text(row)] for row in grid.rows]
    note = f"Mean (SD){'; the best mean is in bold' * (len(grid.columns) > 1)}. {grid.size_note()}"
    if maximised := grid.frame.loc[grid.frame["goal"] == "max", "function"].unique().tolist():
        note += f" Higher is better for {', '.join(maximised)}."
    caption = titled(score_name(grid.frame).capitalize(), part)
    return Table(caption, [*grid.headings, *grid.columns, *grid.size_heading], rows, [note])


def cost_table(grid: Grid, part: str) -> Table:
    costs = {**_COSTS, "repeat_share": "repeated calls"}
    measures = [name for name in costs if grid.frame[name].notna().any()]
    rows = []
    for label in grid.columns:
        trials = grid.frame[grid.frame["algorithm"] == label]
        means = {name: mean_and_sd(trials[name].dropna())[0] for name in measures}
        rows.append([label, *(_cost(name, mean) for name, mean in means.items())])
    headings = ["algorithm", *(costs[name] for name in measures)]
    return Table(titled("Cost of a trial", part), headings, rows, ["Means over all trials."], keys=1)


def _cost(name: str, mean: float) -> str:
    if name == "repeat_share" and not math.isnan(mean):
        return f"{mean:.1%}"
    return f"{mean:.0f}" if mean.is_integer() else digits(mean, 3)


def duel(grid: Grid, first: str, second: str) -> list[Contest]:
    return contests([(grid.losses(row, first), grid.losses(row, second)) for row in grid.rows])


def tally(results: list[Contest]) -> str:
    counts = Counter(contest.verdict for contest in results)
    return f"{counts['win']}/{counts['tie']}/{counts['loss']}"


def test_tables(grid: Grid, part: str) -> Iterator[Table]:
    if len(grid.columns) < 2:
        return
    first, *others = grid.columns
    duels = {pair: duel(grid, *pair) for pair in itertools.combinations(grid.columns, 2)}
    lines = [f"Win/tie/loss of {first} against {other}: {tally(duels[first, other])}." for other in others]
    if len(others) == 1:
        cells = [[p_text(c.p), p_text(c.adjusted), _effect(c), c.verdict] for c in duels[first, others[0]]]
        rows = [[*names(row), *cell] for row, cell in zip(grid.rows, cells, strict=True)]
        headings = [*grid.headings, "p", "p (Holm)", "A12", "result"]
        yield Table(titled(f"{first} against {others[0]}", part), headings, rows, [*lines, _METHOD], prose=1)
        return
    rows = [
        [*names(row), *(_brief(duels[first, other][i]) for other in others)]
        for i, row in enumerate(grid.rows)
    ]
    legend = "Each cell: + win, = tie or − loss, then p after correction, and A12."
    yield Table(
        titled(f"{first} against each", part),
        [*grid.headings, *others],
        rows,
        [*lines, f"{legend} {_METHOD}"],
    )
    yield _ranks(grid, part, duels)


def _effect(contest: Contest) -> str:
    return "–" if math.isnan(contest.a12) else f"{contest.a12:.2f}"


def _brief(contest: Contest) -> str:
    sign = _SIGNS.get(contest.verdict)
    return f"{sign} {p_text(contest.adjusted)} ({_effect(contest)})" if sign else "–"


def _ranks(grid: Grid, part: str, duels: dict[tuple[str, str], list[Contest]]) -> Table:
    means = np.array([grid.mean_losses(row) for row in grid.rows])
    complete = means[~np.isnan(means).any(axis=1)]
    ranks, statistic, p = (
        friedman(complete) if len(complete) else ([math.nan] * len(grid.columns),) + (math.nan,) * 2
    )

    def record(one: str, other: str) -> str:
        if (one, other) in duels:
            return tally(duels[one, other])
        return "" if one == other else "/".join(tally(duels[other, one]).split("/")[::-1])

    rows = [
        [
            label,
            (Bold if rank == min(ranks) else str)(digits(rank, 3)),
            *(record(label, o) for o in grid.columns),
        ]
        for label, rank in zip(grid.columns, ranks, strict=True)
    ]
    test = "Friedman's test needs two problems or more."
    if not math.isnan(p):
        test = f"Friedman's test: χ² = {digits(statistic)}, p = {p_text(p)}."
    note = (
        f"Ranks of the means, on the problems that every algorithm has ({len(complete)}); 1 is best. {test} "
        "The other columns give win/tie/loss of the row against the column."
    )
    return Table(titled("Mean ranks", part), ["algorithm", "mean rank", *grid.columns], rows, [note], keys=1)
