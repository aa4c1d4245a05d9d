"""Tables that compare algorithms, for any experiment."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from nrsa_cli.common import vocabulary
from nrsa_cli.common.summaries import digits, mean_and_sd
from nrsa_cli.experiment.analysis.results import PROBLEM, Results
from nrsa_cli.experiment.analysis.samples import (
    Row,
    SampleGrid,
    by_budget,
    problem_names,
    score_name,
    solved_floor,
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
TEST = f"Two-sided Mann–Whitney tests at level {ALPHA}, with Holm's correction over the rows."
_EFFECT = (
    "A12 is the chance that a trial of the first algorithm "
    "beats one of the other. A single trial is not tested."
)


def with_part(caption: str, part: str) -> str:
    return f"{caption}, {part}" if part else caption


def against_control(grid: SampleGrid, first: str, second: str) -> list[PairwiseTest]:
    return pairwise_tests([(grid.losses(row, first), grid.losses(row, second)) for row in grid.rows])


def win_counts(results: list[PairwiseTest]) -> str:
    counts = Counter(contest.verdict for contest in results)
    return f"{counts['win']}/{counts['tie']}/{counts['loss']}"


def too_few(hopeless: list[bool]) -> list[str]:
    if not any(hopeless):
        return []
    where = "every test" if all(hopeless) else f"{sum(hopeless)} of the {len(hopeless)} tests"
    return [f"In {where} the samples are too small to show anything, whatever their values. Run more trials."]


def marked_texts(grid: SampleGrid) -> dict[Row, list[str]]:
    """Returns each row's cells, with a mark where an algorithm differs significantly from the first."""
    texts = {row: grid.texts(row) for row in grid.rows}
    for column, label in enumerate(grid.columns[1:], 1):
        for row, contest in zip(grid.rows, against_control(grid, grid.columns[0], label), strict=True):
            text = texts[row][column]
            texts[row][column] = type(text)(text + _MARKS_OF_THE_OTHER.get(contest.verdict, ""))
    return texts


def marks_legend(grid: SampleGrid, marked: dict[Row, list[str]]) -> str:
    if len(grid.columns) < 2:
        return ""
    return (
        f" A + or − marks a result that is significantly better or worse than that of {grid.columns[0]}. "
        f"{TEST}{_bold_losers(grid, marked)}"
    )


def _bold_losers(grid: SampleGrid, marked: dict[Row, list[str]]) -> str:
    rows = marked.items()
    lost = [row[0] for row, texts in rows if any(isinstance(t, Bold) and t.endswith("−") for t in texts)]
    if not lost:
        return ""
    return (
        f" Bold follows the {grid.style.centre} and the marks follow the "
        f"ranks, so a cell can have both, as on {', '.join(dict.fromkeys(lost))}: "
        f"there {grid.columns[0]} wins most trials, but a few end far off."
    )


def score_table(grid: SampleGrid, part: str) -> Table:
    marked = marked_texts(grid)
    rows = [[*problem_names(row), *texts, *grid.size_text(row)] for row, texts in marked.items()]
    note = f"{grid.legend()} {grid.size_note()}{grid.score_note()}"
    caption = with_part(score_name(grid.frame).capitalize(), part)
    headings = [*grid.headings, *grid.columns, *grid.size_heading]
    return Table(
        caption,
        headings,
        rows,
        [note],
        name=slug("scores", part),
        setting=grid.setting() + marks_legend(grid, marked),
    )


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
    first, *others = grid.columns
    duels = {pair: against_control(grid, *pair) for pair in itertools.combinations(grid.columns, 2)}
    own = [duels[first, other] for other in others]
    notes = [
        f"Win/tie/loss of {first} against {other}: {win_counts(duels[first, other])}." for other in others
    ]
    notes += too_few([contest.is_hopeless for results in own for contest in results])
    if len(others) == 1:
        caption, headings = f"{first} against {others[0]}", ["p", "p (Holm)", "A12", "result"]
        cells = [[p_text(c.p), p_text(c.adjusted), _effect(c), c.verdict] for c in own[0]]
        notes.append(_EFFECT)
    else:
        caption, headings = f"{first} against each", others
        cells = [list(map(_brief, row)) for row in zip(*own, strict=True)]
        notes.append(f"Each cell: + win, = tie or − loss, then p after correction, and A12. {_EFFECT}")
    yield Table(
        with_part(caption, part),
        [*grid.headings, *headings],
        [[*problem_names(row), *cell] for row, cell in zip(grid.rows, cells, strict=True)],
        notes,
        prose=int(len(others) == 1),
        name=slug("tests", part),
        setting=f"{grid.setting()} {TEST}",
    )
    if len(others) > 1:
        yield _rank_table(grid, part, duels)
        yield _share_table(grid, part)


def _effect(contest: PairwiseTest) -> str:
    return "–" if math.isnan(contest.a12) else f"{contest.a12:.2f}"


def _brief(contest: PairwiseTest) -> str:
    sign = _SIGNS.get(contest.verdict)
    return f"{sign} {p_text(contest.adjusted)} ({_effect(contest)})" if sign else "–"


def ranking_of(grid: SampleGrid) -> Ranking:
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


def _rank_table(grid: SampleGrid, part: str, duels: dict[tuple[str, str], list[PairwiseTest]]) -> Table:
    def record(one: str, other: str) -> str:
        if (one, other) in duels:
            return win_counts(duels[one, other])
        return "" if one == other else "/".join(win_counts(duels[other, one]).split("/")[::-1])

    ranking, rows = ranking_of(grid), []
    for label, rank in zip(grid.columns, ranking.mean_ranks, strict=True):
        text = Bold(digits(rank, 3)) if rank == min(ranking.mean_ranks) else digits(rank, 3)
        rows.append([label, text, *(record(label, other) for other in grid.columns)])
    note = f"{ranking_note(grid, ranking)} The other columns give win/tie/loss of the row against the column."
    headings, setting = ["algorithm", "mean rank", *grid.columns], f"{grid.setting()} {TEST}"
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


def _runs_won(grid: SampleGrid, row: Row, one: str, other: str) -> np.ndarray:
    ours, theirs = grid.runs(row, one), grid.runs(row, other)
    shared = [run for run in ours if run in theirs]
    first, second = np.array([[ours[run] for run in shared], [theirs[run] for run in shared]])
    return np.where(np.isclose(first, second, rtol=1e-11, atol=1e-8), 0.5, first < second)


# The report of a folder that has a summary.csv and no trials.csv.

NO_TRIALS_NOTE = (
    f"This folder has no {vocabulary.TRIALS}, so this report is from {vocabulary.SUMMARY} alone. Medians, "
    "tests between two algorithms and plots of trials are missing. Run the experiment to get them."
)


_MEASURES = {"hypervolume": "Hypervolume", "error": "Error to the optimum", "best_fitness": "Best fitness"}


def _first_given(frame: pd.DataFrame, kind: str) -> pd.Series:
    return frame[[f"{name}_{kind}" for name in _MEASURES]].astype(float).bfill(axis="columns").iloc[:, 0]


class SummaryScores:
    """One budget's means and SDs, with a row for each problem and a column for each algorithm."""

    def __init__(self, results: Results, frame: pd.DataFrame) -> None:
        wanted = [f"{name}_{kind}" for name in _MEASURES for kind in ("mean", "sd")]
        frame = frame.reindex(columns=list(dict.fromkeys([*frame, *wanted])))
        has_front = frame["hypervolume_mean"].notna()
        frame["goal"] = frame["goal"].mask(has_front, "max")
        self.measure = next(
            (words for name, words in _MEASURES.items() if frame[f"{name}_mean"].notna().any()),
            "Best fitness",
        )
        self.frame = frame.assign(
            series=_series(results, frame),
            mean=_first_given(frame, "mean"),
            sd=_first_given(frame, "sd"),
        )
        self.frame["loss"] = solved_floor(self.frame, self.frame["mean"]) * np.where(
            frame["goal"] == "max", -1, 1
        )
        self.columns = list(self.frame["series"].unique())
        self.problems = {
            key: part.set_index("series") for key, part in self.frame.groupby(PROBLEM, sort=False)
        }

    def ranking(self) -> Ranking:
        losses = np.array([part["loss"].reindex(self.columns) for part in self.problems.values()], float)
        return friedman(losses[~np.isnan(losses).any(axis=1)])


def _series(results: Results, frame: pd.DataFrame) -> pd.Series:
    """Names each row's series by its label and its swept parameters."""
    series = frame["algorithm"]
    for name in results.parameters:
        is_swept = frame.groupby([*PROBLEM, "algorithm"])[name].transform("nunique") > 1
        series = series.mask(is_swept, series + f", {name} = " + frame[name])
    return series


def summaries(results: Results) -> Iterator[tuple[str, SummaryScores]]:
    frame = results.read(vocabulary.SUMMARY, ["trials", "best_fitness_mean"])
    if frame is not None and len(frame):
        for part, rows in by_budget(frame.drop_duplicates(results.keys[:-1])):
            yield part, SummaryScores(results, rows)


def summary_tables(results: Results) -> Iterator[Table]:
    for part, summary in summaries(results):
        counts = summary.frame["trials"]
        trials = f"{counts.min():,.0f}" + (f" to {counts.max():,.0f}" if counts.max() > counts.min() else "")
        setting = f"Each cell has {trials} trials."
        rows = [
            [function, str(size), *_cells(results, summary, own)]
            for (function, size), own in summary.problems.items()
        ]
        caption, note = with_part(summary.measure, part), "Mean (SD); the best mean is in bold."
        yield Table(
            caption,
            ["function", "D", *summary.columns],
            rows,
            [note],
            name=slug("scores", part),
            setting=setting,
        )
        if len(summary.columns) > 2:
            ranking = summary.ranking()
            rows = [
                [label, digits(rank, 3)]
                for label, rank in zip(summary.columns, ranking.mean_ranks, strict=True)
            ]
            note = (
                f"Ranks of the means on {ranking.problems} problems; 1 is best. Friedman's test: p = "
                f"{p_text(ranking.p)}."
            )
            caption, headings = with_part("Mean ranks", part), ["algorithm", "mean rank"]
            yield Table(caption, headings, rows, [note], keys=1, name=slug("ranks", part), setting=setting)


def _cells(results: Results, summary: SummaryScores, own: pd.DataFrame) -> Iterator[str]:
    for label in summary.columns:
        mean, sd, loss = own.loc[label, ["mean", "sd", "loss"]] if label in own.index else (math.nan,) * 3
        text = results.style.text(mean, sd)
        yield Bold(text) if len(own) > 1 and loss == own["loss"].min() else text
