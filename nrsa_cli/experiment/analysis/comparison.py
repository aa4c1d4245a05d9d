"""Tables that compare algorithms, for any experiment.

Each is made from a grid of samples.py. `score_table` and `ranking_of` take either kind of grid. The tables of
tests and costs need the trials themselves, so a folder that has only summary.csv gets `summary_tables`.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nrsa_cli.common import vocabulary
from nrsa_cli.common.summaries import digits, mean_and_sd
from nrsa_cli.experiment.analysis.results import Results
from nrsa_cli.experiment.analysis.samples import (
    RowKey,
    SampleGrid,
    ScoreGrid,
    SummaryGrid,
    problem_names,
    summary_grids,
)
from nrsa_cli.experiment.analysis.statistics import (
    ALPHA,
    PairwiseTest,
    Ranking,
    friedman,
    p_text,
    pairwise_tests,
)
from nrsa_cli.report.document import Bold, Table, slug

_SIGNS = {"win": "+", "tie": "=", "loss": "−"}
_MARKS_OF_THE_OTHER = {"win": " −", "loss": " +"}
_COSTS = {
    "evaluations": "evaluations",
    "archive_size": "archive",
    "failures": "failed calls",
    "seconds": "seconds",
    "repeat_share": "repeated calls",
}
MANN_WHITNEY_NOTE = f"Two-sided Mann–Whitney tests at level {ALPHA}, with Holm's correction over the rows."
_EFFECT_SIZE_NOTE = (
    "A12 is the chance that a trial of the first algorithm "
    "beats one of the other. A single trial is not tested."
)

NO_TRIALS_NOTE = (
    f"This folder has no {vocabulary.TRIALS}, so this report is from {vocabulary.SUMMARY} alone. Medians, "
    "tests between two algorithms and plots of trials are missing. Run the experiment to get them."
)


class MarkedScores(NamedTuple):
    texts: dict[RowKey, list[str]]  # each row's cells
    legend: str  # explains the marks, and is empty if nothing was tested


def score_table(grid: ScoreGrid, part: str) -> Table:
    marked = marked_scores(grid)
    return Table(
        with_part(grid.caption(), part),
        [*grid.headings, *grid.columns, *grid.size_heading],
        [[*problem_names(row), *texts, *grid.size_text(row)] for row, texts in marked.texts.items()],
        [grid.note()],
        name=slug("scores", part),
        setting=grid.setting() + marked.legend,
    )


def marked_scores(grid: ScoreGrid) -> MarkedScores:
    """Marks the cells that differ significantly from the control's. That takes the trials themselves."""
    texts = {row: grid.texts(row) for row in grid.rows}
    if not isinstance(grid, SampleGrid) or not grid.others:
        return MarkedScores(texts, "")
    for label in grid.others:
        column = grid.columns.index(label)
        for row, test in zip(grid.rows, compare_columns(grid, grid.control, label), strict=True):
            text = texts[row][column]
            texts[row][column] = type(text)(text + _MARKS_OF_THE_OTHER.get(test.verdict, ""))
    legend = (
        f" A + or − marks a result that is significantly better or worse than that of {grid.control}. "
        f"{MANN_WHITNEY_NOTE}{_bold_losers(grid, texts)}"
    )
    return MarkedScores(texts, legend)


def _bold_losers(grid: SampleGrid, marked: dict[RowKey, list[str]]) -> str:
    rows = marked.items()
    lost = [row[0] for row, texts in rows if any(isinstance(t, Bold) and t.endswith("−") for t in texts)]
    if not lost:
        return ""
    return (
        f" Bold follows the {grid.style.centre} and the marks follow the "
        f"ranks, so a cell can have both, as on {', '.join(dict.fromkeys(lost))}: "
        f"there {grid.control} wins most trials, but a few end far off."
    )


def with_part(caption: str, part: str) -> str:
    return f"{caption}, {part}" if part else caption


def compare_columns(grid: SampleGrid, first: str, second: str) -> list[PairwiseTest]:
    """Tests two columns on each row. The rows are one family for Holm's correction."""
    return pairwise_tests([(grid.losses(row, first), grid.losses(row, second)) for row in grid.rows])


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
    has_limits, rows = not grid.frame["feasible"].all(), []
    for label in grid.columns:
        trials = grid.frame[grid.frame["algorithm"] == label]
        rows.append([label, *(_cost(name, mean_and_sd(trials[name].dropna())[0]) for name in measures)])
        if has_limits:
            rows[-1].append(f"{(trials['feasible'] & trials['ok']).mean():.0%}")
    headings = ["algorithm", *(_COSTS[name] for name in measures), *(["feasible"] if has_limits else [])]
    caption, notes = with_part("Cost of a trial", part), ["Means over all trials."]
    return Table(caption, headings, rows, notes, keys=1, name=slug("cost", part), setting=grid.setting())


def _cost(name: str, mean: float) -> str:
    if name == "repeat_share" and not math.isnan(mean):
        return f"{mean:.1%}"
    return f"{mean:.0f}" if mean.is_integer() else digits(mean, 3)


def test_tables(grid: SampleGrid, part: str) -> Iterator[Table]:
    if len(grid.columns) < 2:
        return
    first, others = grid.control, grid.others
    tests_by_pair = {pair: compare_columns(grid, *pair) for pair in itertools.combinations(grid.columns, 2)}
    own = [tests_by_pair[first, other] for other in others]
    notes = [
        f"Win/tie/loss of {first} against {other}: {win_counts(tests_by_pair[first, other])}."
        for other in others
    ]
    notes += small_sample_notes([test.is_underpowered for results in own for test in results])
    if len(others) == 1:
        caption, headings = f"{first} against {others[0]}", ["p", "p (Holm)", "A12", "result"]
        cells = [[p_text(c.p), p_text(c.adjusted), _effect(c), c.verdict] for c in own[0]]
        notes.append(_EFFECT_SIZE_NOTE)
    else:
        caption, headings = f"{first} against each", others
        cells = [list(map(_brief, row)) for row in zip(*own, strict=True)]
        notes.append(
            f"Each cell: + win, = tie or − loss, then p after correction, and A12. {_EFFECT_SIZE_NOTE}"
        )
    yield Table(
        with_part(caption, part),
        [*grid.headings, *headings],
        [[*problem_names(row), *cell] for row, cell in zip(grid.rows, cells, strict=True)],
        notes,
        prose=int(len(others) == 1),
        name=slug("tests", part),
        setting=f"{grid.setting()} {MANN_WHITNEY_NOTE}",
    )
    if len(others) > 1:
        yield _rank_table(grid, part, tests_by_pair)
        yield _share_table(grid, part)


def _effect(test: PairwiseTest) -> str:
    return "–" if math.isnan(test.a12) else f"{test.a12:.2f}"


def _brief(test: PairwiseTest) -> str:
    sign = _SIGNS.get(test.verdict)
    return f"{sign} {p_text(test.adjusted)} ({_effect(test)})" if sign else "–"


def ranking_of(grid: ScoreGrid) -> Ranking:
    """Ranks the algorithms on the problems that all of them have."""
    centres = np.array([grid.typical_losses(row) for row in grid.rows])
    return friedman(centres[~np.isnan(centres).any(axis=1)])


def ranking_note(grid: SampleGrid, ranking: Ranking) -> str:
    test = "Friedman's test needs two problems or more."
    if not math.isnan(ranking.p):
        test = f"Friedman's test: χ² = {digits(ranking.statistic)}, p = {p_text(ranking.p)}."
    subject = (
        f"Ranks of the {grid.style.centre}s, on the problems that every algorithm has ({ranking.problems})"
    )
    return f"{subject}; 1 is best. {test}"


def _rank_table(
    grid: SampleGrid, part: str, tests_by_pair: dict[tuple[str, str], list[PairwiseTest]]
) -> Table:
    def record(one: str, other: str) -> str:
        if (one, other) in tests_by_pair:
            return win_counts(tests_by_pair[one, other])
        return "" if one == other else "/".join(win_counts(tests_by_pair[other, one]).split("/")[::-1])

    ranking, rows = ranking_of(grid), []
    for label, rank in zip(grid.columns, ranking.mean_ranks, strict=True):
        text = Bold(digits(rank, 3)) if rank == min(ranking.mean_ranks) else digits(rank, 3)
        rows.append([label, text, *(record(label, other) for other in grid.columns)])
    note = f"{ranking_note(grid, ranking)} The other columns give win/tie/loss of the row against the column."
    headings, setting = ["algorithm", "mean rank", *grid.columns], f"{grid.setting()} {MANN_WHITNEY_NOTE}"
    return Table(
        with_part("Mean ranks", part),
        headings,
        rows,
        [note],
        keys=1,
        name=slug("ranks", part),
        setting=setting,
    )


def _share_table(grid: SampleGrid, part: str) -> Table:
    def share(one: str, other: str) -> str:
        won = np.concatenate([_runs_won(grid, row, one, other) for row in grid.rows])
        return f"{won.mean():.0%}" if len(won) and one != other else ""

    rows = [[label, *(share(label, other) for other in grid.columns)] for label in grid.columns]
    note = (
        "The share of runs in which the row ends better than the column, on the same problem, instance and "
        "trial. Values that differ by less than 1e-8, or only after the eleventh digit, count half."
    )
    caption, headings = with_part("Share of runs won", part), ["algorithm", *grid.columns]
    return Table(caption, headings, rows, [note], keys=1, name=slug("shares", part), setting=grid.setting())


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
            yield _summary_rank_table(grid, part)


def _summary_rank_table(grid: SummaryGrid, part: str) -> Table:
    ranking = ranking_of(grid)
    rows = [[label, digits(rank, 3)] for label, rank in zip(grid.columns, ranking.mean_ranks, strict=True)]
    note = (
        f"Ranks of the means on {ranking.problems} problems; 1 is best. Friedman's test: p = "
        f"{p_text(ranking.p)}."
    )
    caption, headings = with_part("Mean ranks", part), ["algorithm", "mean rank"]
    return Table(caption, headings, rows, [note], keys=1, name=slug("ranks", part), setting=grid.setting())
