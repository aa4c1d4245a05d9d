"""Tables that compare algorithms, for any experiment.

Each is made from a grid of samples.py. `score_table` and `ranking_of` take either kind of grid. The tables of
tests and costs need the trials themselves, so a folder that has only summary.csv gets `summary_tables`.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nrsa_cli.common import vocabulary
from nrsa_cli.common.summaries import digits, mean_and_sd
from nrsa_cli.experiment.analysis.results import Results
from nrsa_cli.experiment.analysis.samples import (
    RowKey,
    SampleGrid,
    ScoreGrid,
    problem_names,
    summary_grids,
)
from nrsa_cli.experiment.analysis.statistics import (
    PairwiseTest,
    Ranking,
    friedman,
    holm,
    p_text,
    pairwise_tests,
    wilcoxon,
)
from nrsa_cli.report.document import Bold, Record, Table, slug

# By the control's verdict. A mark always speaks of the algorithm in whose column it stands.
_MARKS = {"win": "−", "tie": "=", "loss": "+"}
_WORDS = {"−": "worse", "=": "tie", "+": "better"}  # for CSV, since a spreadsheet would run a mark
_COSTS = {
    "evaluations": "evaluations",
    "archive_size": "archive",
    "failures": "failed calls",
    "seconds": "seconds",
    "repeat_share": "repeated calls",
}

NO_TRIALS_NOTE = (
    f"This folder has no {vocabulary.TRIALS}, so this report is from {vocabulary.SUMMARY} alone. Medians, "
    "tests between two algorithms and plots of trials are missing. Run the experiment to get them."
)


class MarkedScores(NamedTuple):
    texts: dict[RowKey, list[str]]  # each row's cells
    legend: str  # explains the marks, and is empty if nothing was tested
    records: list[Record]


def mann_whitney_note(grid: SampleGrid) -> str:
    return (
        f"Two-sided Mann–Whitney tests at level {grid.style.alpha:g}, with Holm's correction over the rows."
    )


def score_table(grid: ScoreGrid, part: str) -> Table:
    marked = marked_scores(grid)
    return Table(
        with_part(grid.caption(), part),
        [*grid.headings, *grid.columns, *grid.size_heading],
        [[*problem_names(row), *texts, *grid.size_text(row)] for row, texts in marked.texts.items()],
        [grid.note()],
        name=slug("scores", part),
        setting=grid.setting() + marked.legend,
        records=marked.records,
    )


def value_table(grid: SampleGrid, part: str) -> Iterator[Table]:
    """Yields the best values of a timed grid, if some trial has missed its target and is ranked by them."""
    if not grid.timed or not np.isinf(grid.frame["runtime"]).any():
        return
    final = SampleGrid(grid.frame.drop(columns="runtime"), grid.keys, grid.across, grid.columns, grid.style)
    yield Table(
        with_part(f"{final.caption()} at the end", part),
        [*final.headings, *final.columns],
        [[*problem_names(row), *final.texts(row, bold=False)] for row in final.rows],
        [f"{final.style.legend}. A trial stops at the target, so how far it went beyond says nothing."],
        name=slug("values", part),
        setting=grid.setting(),
        records=final.records(),
    )


def marked_scores(grid: ScoreGrid) -> MarkedScores:
    """Marks the cells that differ significantly from the control's. That takes the trials themselves."""
    texts = {row: grid.texts(row) for row in grid.rows}
    if not isinstance(grid, SampleGrid) or not grid.others:
        return MarkedScores(texts, "", grid.records())
    marks = {}
    for label in grid.others:
        column = grid.columns.index(label)
        for row, test in zip(grid.rows, compare_columns(grid, grid.control, label), strict=True):
            marks[*row, label], text = _MARKS.get(test.verdict, ""), texts[row][column]
            if test.verdict in ("win", "loss"):
                texts[row][column] = type(text)(f"{text} {marks[*row, label]}")
    legend = (
        f" A + or − marks a result that is significantly better or worse than that of {grid.control}. "
        f"{mann_whitney_note(grid)}{_bold_losers(grid, texts)}"
    )
    records = [
        record
        | {"result": _WORDS.get(marks.get(tuple(record[key] for key in (*grid.keys, grid.across)), ""))}
        for record in grid.records()
    ]
    return MarkedScores(texts, legend, records)


def _bold_losers(grid: SampleGrid, marked: dict[RowKey, list[str]]) -> str:
    rows = marked.items()
    lost = [row[0] for row, texts in rows if any(isinstance(t, Bold) and t.endswith("−") for t in texts)]
    if not lost:
        return ""
    return (
        f" Bold follows the {grid.ranked_by} and the marks follow the "
        f"ranks, so a cell can have both, as on {', '.join(dict.fromkeys(lost))}: "
        f"there {grid.control} wins most trials, but a few end far off."
    )


def with_part(caption: str, part: str) -> str:
    return f"{caption}, {part}" if part else caption


def compare_columns(grid: SampleGrid, first: str, second: str) -> list[PairwiseTest]:
    """Tests two columns on each row. The rows are one family for Holm's correction."""
    pairs = [(grid.losses(row, first), grid.losses(row, second)) for row in grid.rows]
    return pairwise_tests(pairs, grid.style.alpha)


def win_counts(results: list[PairwiseTest]) -> str:
    counts = Counter(test.verdict for test in results)
    return f"{counts['win']}/{counts['tie']}/{counts['loss']}"


def small_sample_notes(underpowered: list[bool]) -> list[str]:
    if not any(underpowered):
        return []
    where = "every test" if all(underpowered) else f"{sum(underpowered)} of the {len(underpowered)} tests"
    return [f"In {where} the samples are too small to show anything, whatever their values. Run more trials."]


def cost_table(grid: SampleGrid, part: str) -> Table:
    measures = [name for name in _COSTS if grid.frame[name].notna().any()]
    has_limits, rows, records = not grid.frame["feasible"].all(), [], list[Record]()
    for label in grid.columns:
        trials = grid.frame[grid.frame["algorithm"] == label]
        means = {name: mean_and_sd(trials[name].dropna())[0] for name in measures}
        if has_limits:
            means["feasible"] = (trials["feasible"] & trials["ok"]).mean()
        rows.append([label, *itertools.starmap(_cost, means.items())])
        records.append({"algorithm": label, **means})
    return Table(
        with_part("Cost of a trial", part),
        ["algorithm", *(_COSTS[name] for name in measures), *(["feasible"] if has_limits else [])],
        rows,
        ["Means over all trials."],
        keys=1,
        name=slug("cost", part),
        setting=grid.setting(),
        records=records,
    )


def _cost(name: str, mean: float) -> str:
    if name == "feasible":
        return f"{mean:.0%}"
    if name == "repeat_share" and not math.isnan(mean):
        return f"{mean:.1%}"
    return f"{mean:.0f}" if mean.is_integer() else digits(mean, 3)


def test_tables(grid: SampleGrid, part: str) -> Iterator[Table]:
    if len(grid.columns) < 2:
        return
    ordered = itertools.combinations([grid.control, *grid.others], 2)
    tests_by_pair = {pair: compare_columns(grid, *pair) for pair in ordered}
    yield _test_table(grid, part, {other: tests_by_pair[grid.control, other] for other in grid.others})
    if len(grid.others) > 1:
        yield _rank_table(grid, part, tests_by_pair)
        yield _share_table(grid, part)


def _test_table(grid: SampleGrid, part: str, tests: dict[str, list[PairwiseTest]]) -> Table:
    control, others = grid.control, grid.others
    notes = [f"Win/tie/loss of {control} against {other}: {win_counts(tests[other])}." for other in others]
    notes += small_sample_notes([test.is_underpowered for own in tests.values() for test in own])
    effect = (
        f"A12 is the chance that a trial of {control} beats one of the other. A single trial is not tested."
    )
    if len(others) == 1:
        caption, headings = f"{control} against {others[0]}", ["p", "p (Holm)", "A12", "result"]
        cells = [[p_text(c.p), p_text(c.adjusted), _effect(c), c.verdict] for c in tests[others[0]]]
        notes.append(effect)
    else:
        caption, headings = f"{control} against each", others
        cells = [list(map(_brief, row)) for row in zip(*tests.values(), strict=True)]
        notes.append(
            f"As in the table of scores, + or − says that the column is significantly better or worse than "
            f"{control}, and = that it is neither. Then come the corrected p and the effect size. {effect}"
        )
    records: list[Record] = [
        grid.row_record(row)
        | {"control": control, "algorithm": other, "p": test.p, "p_holm": test.adjusted, "a12": test.a12}
        | {"result": _WORDS.get(_MARKS.get(test.verdict, ""))}
        for row, *own in zip(grid.rows, *tests.values(), strict=True)
        for other, test in zip(others, own, strict=True)
    ]
    return Table(
        with_part(caption, part),
        [*grid.headings, *headings],
        [[*problem_names(row), *cell] for row, cell in zip(grid.rows, cells, strict=True)],
        notes,
        prose=int(len(others) == 1),
        name=slug("tests", part),
        setting=f"{grid.setting()} {mann_whitney_note(grid)}",
        records=records,
    )


def _effect(test: PairwiseTest) -> str:
    return "–" if math.isnan(test.a12) else f"{test.a12:.2f}"


def _brief(test: PairwiseTest) -> str:
    mark = _MARKS.get(test.verdict)
    return f"{mark} {p_text(test.adjusted)} ({_effect(test)})" if mark else "–"


def _centres(grid: ScoreGrid) -> np.ndarray:
    """Returns the typical losses as (problems, algorithms), on the problems that all algorithms have."""
    centres = np.array([grid.typical_losses(row) for row in grid.rows])
    return centres[~np.isnan(centres).any(axis=1)]


def ranking_of(grid: ScoreGrid) -> Ranking:
    return friedman(_centres(grid))


def _ranking_note(grid: ScoreGrid, ranking: Ranking) -> str:
    subject = f"Ranks of the {grid.ranked_by}s, on the problems that every algorithm has ({ranking.problems})"
    return f"{subject}; 1 is best. {ranking.in_words}"


def _mean_rank_table(grid: ScoreGrid, part: str) -> Table:
    ranking = ranking_of(grid)
    ranks = dict(zip(grid.columns, ranking.mean_ranks, strict=True))
    best = min(ranking.mean_ranks)
    friedmans = {"problems": ranking.problems, "chi_squared": ranking.statistic, "friedman_p": ranking.p}
    return Table(
        with_part("Mean ranks", part),
        ["algorithm", "mean rank"],
        [
            [label, Bold(digits(rank, 3)) if rank == best else digits(rank, 3)]
            for label, rank in ranks.items()
        ],
        [_ranking_note(grid, ranking)],
        keys=1,
        name=slug("ranks", part),
        setting=grid.setting(),
        records=[{"algorithm": label, "mean_rank": rank, **friedmans} for label, rank in ranks.items()],
    )


def _rank_table(
    grid: SampleGrid, part: str, tests_by_pair: dict[tuple[str, str], list[PairwiseTest]]
) -> Table:
    """Returns the mean ranks, with the wins, ties and losses of each pair."""

    def counts(one: str, other: str) -> str:
        if (one, other) in tests_by_pair:
            return win_counts(tests_by_pair[one, other])
        return "" if one == other else "/".join(win_counts(tests_by_pair[other, one]).split("/")[::-1])

    table = _mean_rank_table(grid, part)
    table.headings += grid.columns
    for label, row, record in zip(grid.columns, table.rows, table.records, strict=True):
        row += [counts(label, other) for other in grid.columns]
        record |= {f"against {other}": counts(label, other) for other in grid.columns}
    table.notes[0] += " The other columns give win/tie/loss of the row against the column."
    table.setting += f" {mann_whitney_note(grid)}"
    return table


def post_hoc_table(grid: ScoreGrid, part: str) -> Iterator[Table]:
    """Yields the tests of each algorithm against the control, over all problems."""
    if not grid.others:
        return
    centres, alpha, control = _centres(grid), grid.style.alpha, grid.columns.index(grid.control)
    ranking, places = friedman(centres), [grid.columns.index(label) for label in grid.others]
    z, p = zip(*(ranking.post_hoc(place, control) for place in places), strict=True)
    better, worse, signed_p = zip(
        *(wilcoxon(centres[:, i], centres[:, control]) for i in places), strict=True
    )
    numbers = {
        "control": grid.control,
        "algorithm": grid.others,
        "mean_rank": [ranking.mean_ranks[place] for place in places],
        "z": z,
        "p": p,
        "p_holm": holm(p),
        "r_plus": better,
        "r_minus": worse,
        "wilcoxon_p": signed_p,
        "wilcoxon_p_holm": holm(signed_p),
    }
    records: list[dict[str, Any]] = pd.DataFrame(numbers).to_dict("records")

    def marked(p: float, is_better: bool, may_mark: bool = True) -> str:
        return f"{p_text(p)} {'+' if is_better else '−'}" if p < alpha and may_mark else p_text(p)

    rows = [
        [
            *(one["algorithm"], digits(one["mean_rank"], 3), digits(one["z"], 3), p_text(one["p"])),
            marked(one["p_holm"], one["z"] < 0, ranking.p < alpha),
            *(f"{one['r_plus']:g}", f"{one['r_minus']:g}", p_text(one["wilcoxon_p"])),
            marked(one["wilcoxon_p_holm"], one["r_plus"] > one["r_minus"]),
        ]
        for one in records
    ]
    notes = [
        f"{_ranking_note(grid, ranking)} {grid.control} has {digits(ranking.mean_ranks[control], 3)}. Holm's "
        "post-hoc test compares each mean rank with that. It is marked only if Friedman's is significant.",
        f"Wilcoxon's signed-rank test is on the differences of the {grid.ranked_by}s. R+ sums the ranks "
        "of the problems on which the row is better, and R− those on which it is worse.",
    ]
    if grid.ranked_by == "ERT":
        notes[-1] += (
            " An infinite ERT stands as a number above all finite ones, in the order of the best values."
        )
    yield Table(
        with_part(f"Each against {grid.control}, over all problems", part),
        ["algorithm", "mean rank", "z", "p", "p (Holm)", "R+", "R−", "Wilcoxon p", "Wilcoxon p (Holm)"],
        rows,
        notes,
        keys=1,
        name=slug("post-hoc", part),
        setting=f"{grid.setting()} A + or − marks an algorithm that is significantly better or worse than "
        f"{grid.control}, by two-sided tests at level {alpha:g} with Holm's correction over the rows.",
        records=records,
    )


def _share_table(grid: SampleGrid, part: str) -> Table:
    def share(one: str, other: str) -> float:
        won = np.concatenate([_runs_won(grid, row, one, other) for row in grid.rows])
        return won.mean() if len(won) and one != other else math.nan

    shares = {label: {other: share(label, other) for other in grid.columns} for label in grid.columns}
    rows = [
        [label, *("" if math.isnan(won) else f"{won:.0%}" for won in own.values())]
        for label, own in shares.items()
    ]
    note = (
        "The share of runs in which the row ends better than the column, on the same problem, instance and "
        "trial. Values that differ by less than 1e-8, or only after the eleventh digit, count half."
    )
    if grid.timed:
        note = "The share of runs in which the row beats the column, on the same problem, instance and trial."
    return Table(
        with_part("Share of runs won", part),
        ["algorithm", *grid.columns],
        rows,
        [note],
        keys=1,
        name=slug("shares", part),
        setting=grid.setting(),
        records=[
            {"algorithm": label, "against": other, "share": won}
            for label, own in shares.items()
            for other, won in own.items()
            if other != label
        ],
    )


def _runs_won(grid: SampleGrid, row: RowKey, one: str, other: str) -> np.ndarray:
    ours, theirs = grid.runs(row, one), grid.runs(row, other)
    shared = [run for run in ours if run in theirs]
    first, second = np.array([[ours[run] for run in shared], [theirs[run] for run in shared]])
    return np.where(np.isclose(first, second, rtol=1e-11, atol=1e-8), 0.5, first < second)


def summary_tables(results: Results) -> Iterator[Table]:
    """Yields the tables that summary.csv alone allows: the scores, and the ranks without pairwise tests."""
    for part, grid in summary_grids(results):
        yield score_table(grid, part)
        if len(grid.columns) > 2:
            yield _mean_rank_table(grid, part)
