"""Arranges trials as a table does: a row for each problem, and a column for each algorithm or value."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nrsa_cli.common import vocabulary
from nrsa_cli.experiment.analysis.results import PROBLEM, Results, TableStyle, by_value
from nrsa_cli.problems.catalogue import BBOB
from nrsa_cli.report.document import Bold

RowKey = tuple[Any, ...]
SOLVED = 1e-8
_HEADINGS = {"dimension": "D"}
# the measures of summary.csv, of which the first that a cell has is its score
_MEASURES = {"hypervolume": "Hypervolume", "error": "Error to the optimum", "best_fitness": "Best fitness"}


class SampleGrid:
    """Trials arranged as a table, in which each cell is a sample.

    It is made from one part of the trials, as `table_parts` yields them, and then only read: by the tables,
    the tests and the figures. `keys` name the columns of the frame that identify a row, and `across` the one
    whose values are the grid's columns. Tests and ranks see only `losses`, in which lower is always better.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        keys: Sequence[str],
        across: str,
        columns: Sequence[str],
        style: TableStyle | None = None,
    ) -> None:
        self.frame, self.keys, self.style = frame, list(keys), style or TableStyle()
        self._cells: dict[tuple[RowKey, str], pd.DataFrame] = {
            (key[:-1], key[-1]): cell for key, cell in frame.groupby([*keys, across], sort=False)
        }
        self.rows = list(dict.fromkeys(row for row, _ in self._cells))
        present = {column for _, column in self._cells}
        self.columns = [column for column in columns if column in present]
        self.headings = [_HEADINGS.get(key, key) for key in keys]
        self._maximised = set(frame.loc[frame["goal"] == "max", "function"])
        self._sizes = {(int(cell["ok"].sum()), len(cell)) for cell in self._cells.values()}
        self._runs: dict[tuple[RowKey, str], dict[tuple[int, int], float]] = {}

    @property
    def control(self) -> str:
        """The column against which the others are tested."""
        return self.columns[0]

    @property
    def others(self) -> list[str]:
        return self.columns[1:]

    def cell(self, row: RowKey, column: str) -> pd.DataFrame:
        return self._cells[row, column] if (row, column) in self._cells else self.frame.iloc[:0]

    def sample(self, row: RowKey, column: str, measure: str = "score") -> np.ndarray:
        values = self.cell(row, column)[measure].to_numpy(float)
        return values[~np.isnan(values)]

    def sign(self, row: RowKey) -> int:
        return -1 if row[0] in self._maximised else 1

    def losses(self, row: RowKey, column: str, measure: str = "score") -> np.ndarray:
        return self.sample(row, column, measure) * self.sign(row)

    def runs(self, row: RowKey, column: str) -> dict[tuple[int, int], float]:
        """Returns a cell's losses, by (instance, trial)."""
        if (row, column) not in self._runs:
            cell = self.cell(row, column)
            rows = zip(cell["instance"], cell["trial"], cell["score"] * self.sign(row), strict=True)
            self._runs[row, column] = {
                (instance, trial): loss for instance, trial, loss in rows if not math.isnan(loss)
            }
        return self._runs[row, column]

    def typical_losses(self, row: RowKey, measure: str = "score") -> list[float]:
        return [self.style.summary(self.losses(row, column, measure))[0] for column in self.columns]

    def texts(self, row: RowKey, measure: str = "score", bold: bool = True) -> list[str]:
        """Formats the centre and the spread of each column, with the best centre in bold."""
        centres = self.typical_losses(row, measure)
        texts = [
            self.style.text(*self.style.summary(self.sample(row, column, measure))) for column in self.columns
        ]
        has_several = sum(not math.isnan(centre) for centre in centres) > 1
        return _best_in_bold(texts, centres) if bold and has_several else texts

    def caption(self) -> str:
        return score_name(self.frame).capitalize()

    def note(self) -> str:
        return f"{self.legend()} {self.size_note()}{self.score_note()}"

    def legend(self, whose: str = "the") -> str:
        bold = f"; {whose} best {self.style.centre} is in bold" if len(self.columns) > 1 else ""
        return f"{self.style.legend}{bold}."

    def score_note(self) -> str:
        note = ""
        if self._maximised:
            note += f" Higher is better for {', '.join(sorted(self._maximised))}."
        if _is_bbob(self.frame).any():
            note += f" On BBOB an error below {SOLVED:.0e} is solved, and counts as 0.".replace("e-0", "e-")
        if not self.frame["feasible"].all():
            note += " A trial that found no feasible point counts as infinitely bad."
        return note

    def setting(self) -> str:
        """Returns a sentence on the number of trials and the budget."""
        counts, caps = [count for count, _ in self._sizes], self.frame["cap"].dropna()
        words = f"Each cell has {_span(min(counts), max(counts))} trial{'s' if max(counts) != 1 else ''}"
        per_axis = (caps / self.frame["dimension"]).dropna().unique()
        if caps.nunique() > 1 and len(per_axis) == 1:
            return f"{words}, with a budget of {per_axis[0]:g}·D evaluations."
        return (
            f"{words}, with a budget of {_span(caps.min(), caps.max())} evaluations."
            if len(caps)
            else f"{words}."
        )

    @property
    def size_heading(self) -> list[str]:
        """The heading of the column n.

        It is left out if all cells have equally many trials and none failed.
        """
        return [] if len(self._sizes) == 1 and len(set(*self._sizes)) == 1 else ["n"]

    def size_text(self, row: RowKey) -> list[str]:
        counts = [str(int(self.cell(row, column)["ok"].sum())) for column in self.columns]
        return [counts[0] if len(set(counts)) == 1 else "/".join(counts) for _ in self.size_heading]

    def size_note(self) -> str:
        if not self.size_heading:
            return f"n = {next(iter(self._sizes))[0]:,} in each cell."
        failed = int((~self.frame["ok"]).sum())
        note = "n counts finished trials, column by column."
        return f"{note} Failed, and left out: {failed:,}." if failed else note


class SummaryGrid:
    """The grid of a folder that has only summary.csv. A cell has a mean and an SD, but no sample to test."""

    def __init__(self, results: Results, frame: pd.DataFrame) -> None:
        wanted = [f"{name}_{kind}" for name in _MEASURES for kind in ("mean", "sd")]
        frame = frame.reindex(columns=list(dict.fromkeys([*frame, *wanted])))
        frame = frame.assign(
            series=_series(results, frame), mean=_first_given(frame, "mean"), sd=_first_given(frame, "sd")
        )
        is_maximised = (frame["goal"] == "max") | frame["hypervolume_mean"].notna()
        frame["loss"] = solved_floor(frame, frame["mean"]) * np.where(is_maximised, -1, 1)
        self.frame, self.style = frame, results.style
        self._problems = {row: part.set_index("series") for row, part in frame.groupby(PROBLEM, sort=False)}
        self.rows, self.columns = list(self._problems), list(frame["series"].unique())
        self.headings = [_HEADINGS.get(key, key) for key in PROBLEM]
        self.size_heading: list[str] = []

    def typical_losses(self, row: RowKey) -> list[float]:
        return self._problems[row]["loss"].reindex(self.columns).tolist()

    def texts(self, row: RowKey) -> list[str]:
        cells = self._problems[row].reindex(self.columns)
        texts = list(map(self.style.text, cells["mean"], cells["sd"]))
        return _best_in_bold(texts, self.typical_losses(row)) if len(self._problems[row]) > 1 else texts

    def caption(self) -> str:
        given = (words for name, words in _MEASURES.items() if self.frame[f"{name}_mean"].notna().any())
        return next(given, _MEASURES["best_fitness"])

    def note(self) -> str:
        return "Mean (SD); the best mean is in bold."

    def setting(self) -> str:
        return f"Each cell has {_span(self.frame['trials'].min(), self.frame['trials'].max())} trials."

    def size_text(self, row: RowKey) -> list[str]:
        return []


ScoreGrid = SampleGrid | SummaryGrid  # all that a table of scores or a ranking needs


def _best_in_bold(texts: list[str], losses: list[float]) -> list[str]:
    best = min((loss for loss in losses if not math.isnan(loss)), default=math.nan)
    return [Bold(text) if loss == best else text for text, loss in zip(texts, losses, strict=True)]


def _first_given(frame: pd.DataFrame, kind: str) -> pd.Series:
    return frame[[f"{name}_{kind}" for name in _MEASURES]].astype(float).bfill(axis="columns").iloc[:, 0]


def _series(results: Results, frame: pd.DataFrame) -> pd.Series:
    """Names each row's series by its label and its swept parameters."""
    series = frame["algorithm"]
    for name in results.parameters:
        is_swept = frame.groupby([*PROBLEM, "algorithm"])[name].transform("nunique") > 1
        series = series.mask(is_swept, series + f", {name} = " + frame[name])
    return series


def summary_grids(results: Results) -> Iterator[tuple[str, SummaryGrid]]:
    frame = results.read(vocabulary.SUMMARY, ["trials", "best_fitness_mean"])
    if frame is not None and len(frame):
        for part, rows in by_budget(frame.drop_duplicates(results.keys[:-1])):
            yield part, SummaryGrid(results, rows)


def _span(least: float, most: float) -> str:
    return f"{least:,.0f} to {most:,.0f}" if most > least else f"{least:,.0f}"


def _is_bbob(frame: pd.DataFrame) -> pd.Series:
    return frame["function"].isin([entry.name for entry in BBOB])


def solved_floor(frame: pd.DataFrame, errors: pd.Series) -> pd.Series:
    """Sets errors below BBOB's precision to 0, since their differences are only rounding."""
    return errors.mask(_is_bbob(frame) & (errors.abs() < SOLVED), 0.0)


def score_name(frame: pd.DataFrame) -> str:
    has_front = frame.loc[frame["ok"], "hypervolume"].notna()
    if has_front.any():
        return "hypervolume" if has_front.all() else "hypervolume, or else best fitness"
    has_error = frame.loc[frame["ok"], "error"].notna()
    if not has_error.any():
        return "best fitness"
    return "error to the optimum" if has_error.all() else "error to the optimum, or else best fitness"


def with_scores(frame: pd.DataFrame) -> pd.DataFrame:
    """Adds `score`: a front's hypervolume, or the error where there is one, or else the best value."""
    errors = frame["error"] if "error" in frame else frame["best_fitness"] * math.nan
    scores = solved_floor(frame, errors).fillna(frame["best_fitness"])
    feasible = frame.get("feasible", True)
    frame = frame.assign(error=errors, feasible=feasible)
    worst = np.where(frame["goal"] == "max", -math.inf, math.inf)
    frame["score"] = scores.where(frame["feasible"], worst)
    if "hypervolume" in frame:
        is_front = frame["function"].isin(frame.loc[frame["hypervolume"].notna(), "function"])
        frame["score"] = frame["score"].mask(is_front, frame["hypervolume"])
        frame["goal"] = frame["goal"].mask(is_front, "max")
    return frame


def by_budget(frame: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Splits the trials so that each problem has one budget in each part. Yields (description, part)."""
    tiers = frame.groupby(PROBLEM)["budget"].rank(method="dense")
    if tiers.max() == 1:
        yield "", frame
        return
    for tier, part in frame.groupby(tiers):
        per_axis = (part["budget"] / part["dimension"]).unique()
        if part["budget"].nunique() == 1:
            yield f"{part['budget'].iloc[0]:,} calls", part
        else:
            yield f"{per_axis[0]:g}·D calls" if len(per_axis) == 1 else f"budget {tier:g}", part


def shared_sweeps(results: Results) -> list[str]:
    return [name for name in results.parameters if all(name in swept for swept in results.swept.values())]


def table_parts(results: Results) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yields the parts within which algorithms are compared: one for each budget and shared swept value."""

    def split(words: list[str], frame: pd.DataFrame, names: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
        if not names:
            yield ", ".join(filter(None, words)), frame
            return
        for value in by_value(frame[names[0]]):
            yield from split([*words, f"{names[0]} = {value}"], frame[frame[names[0]] == value], names[1:])

    for words, part in by_budget(with_scores(results.trials)):
        yield from split([words], part, shared_sweeps(results))


def problem_names(row: RowKey) -> list[str]:
    return [str(key) for key in row]
