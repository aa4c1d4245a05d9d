"""Arranges trials as a table does: a row for each problem, and a column for each algorithm or value."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from nrsa_cli.algorithms.drivers import outcome
from nrsa_cli.common import vocabulary
from nrsa_cli.experiment.analysis.results import MEAN, PROBLEM, Results, TableStyle, by_value
from nrsa_cli.experiment.analysis.targets import ERT_NOTE, Runtimes, Successes, Target, with_runtimes
from nrsa_cli.problems.catalogue import BBOB
from nrsa_cli.report.document import Bold, Record

RowKey = tuple[Any, ...]
SOLVED = 1e-8
_HEADINGS = {"dimension": "D"}
# the measures of summary.csv, of which the first that a cell has is its score
_MEASURES = {"hypervolume": "Hypervolume", "error": "Error to the optimum", "best_fitness": "Best fitness"}


class _Columns:
    """What both kinds of grid know of their columns."""

    columns: list[str]
    style: TableStyle

    @property
    def control(self) -> str:
        """The column against which the others are tested."""
        return next((column for column in self.columns if column == self.style.control), self.columns[0])

    @property
    def others(self) -> list[str]:
        return [column for column in self.columns if column != self.control]


class SampleGrid(_Columns):
    """Trials arranged as a table, in which each cell is a sample.

    It is made from one part of the trials, as `table_parts` yields them, and then only read: by the tables,
    the tests and the figures. `keys` name the columns of the frame that identify a row, and `across` the one
    whose values are the grid's columns. Tests and ranks see only `losses`, in which lower is always better.

    A row whose trials have a `runtime` is *timed*. Its scores are then the evaluations to reach the target.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        keys: Sequence[str],
        across: str,
        columns: Sequence[str],
        style: TableStyle | None = None,
    ) -> None:
        self.frame, self.keys, self.across, self.style = frame, list(keys), across, style or TableStyle()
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
        self.timed = {
            row
            for (row, _), cell in self._cells.items()
            if "runtime" in cell and cell["runtime"].notna().any()
        }

    def cell(self, row: RowKey, column: str) -> pd.DataFrame:
        return self._cells[row, column] if (row, column) in self._cells else self.frame.iloc[:0]

    def sample(self, row: RowKey, column: str, measure: str = "score") -> np.ndarray:
        values = self.cell(row, column)[measure].to_numpy(float)
        return values[~np.isnan(values)]

    def sign(self, row: RowKey) -> int:
        return -1 if row[0] in self._maximised else 1

    def _is_timed(self, row: RowKey, measure: str) -> bool:
        return measure == "score" and row in self.timed

    def losses(self, row: RowKey, column: str, measure: str = "score") -> np.ndarray:
        values = self.sample(row, column, measure) * self.sign(row)
        if not self._is_timed(row, measure):
            return values
        runtimes = self.sample(row, column, "runtime")
        return np.where(np.isfinite(runtimes), runtimes, self._after_all_successes(row, values))

    def _after_all_successes(self, row: RowKey, values: ArrayLike) -> np.ndarray:
        """Turns best values into losses that keep their order, and are above any runtime of the row."""
        cells = [self.cell(row, column) for column in self.columns]
        known = np.unique(np.concatenate([cell["score"].dropna() * self.sign(row) for cell in cells]))
        ceiling = 2 * sum(cell["evaluations"].sum() for cell in cells)
        return ceiling + np.searchsorted(known, values)

    def runs(self, row: RowKey, column: str) -> dict[tuple[int, int], float]:
        """Returns a cell's losses, by (instance, trial)."""
        if (row, column) not in self._runs:
            cell = self.cell(row, column).dropna(subset="score")
            runs = zip(cell["instance"], cell["trial"], strict=True)
            self._runs[row, column] = dict(zip(runs, self.losses(row, column).tolist(), strict=True))
        return self._runs[row, column]

    def _successes(self, row: RowKey, column: str) -> Successes:
        cell = self.cell(row, column).dropna(subset="runtime")
        return Successes.of(cell["runtime"], cell["evaluations"])

    def _typical_runtime(self, row: RowKey, column: str) -> float:
        if self.style.centre == MEAN:
            return self._successes(row, column).ert
        return self.style.summary(self.sample(row, column, "runtime"))[0]

    def typical_losses(self, row: RowKey, measure: str = "score") -> list[float]:
        if not self._is_timed(row, measure):
            return [self.style.summary(self.losses(row, column, measure))[0] for column in self.columns]
        # Cells with too few successes for a finite runtime come last, in the order of their best values.
        runtimes = np.array([self._typical_runtime(row, column) for column in self.columns])
        values = [self.style.summary(self.sample(row, column))[0] * self.sign(row) for column in self.columns]
        last = self._after_all_successes(row, math.inf) + stats.rankdata(values, "dense", nan_policy="omit")
        return np.where(np.isinf(runtimes), last, runtimes).tolist()

    def texts(self, row: RowKey, measure: str = "score", bold: bool = True) -> list[str]:
        """Formats the centre and the spread of each column, with the best centre in bold."""
        centres = self.typical_losses(row, measure)
        texts = [self._text(row, column, measure) for column in self.columns]
        has_several = sum(not math.isnan(centre) for centre in centres) > 1
        return best_in_bold(texts, centres) if bold and has_several else texts

    def _text(self, row: RowKey, column: str, measure: str) -> str:
        if self._is_timed(row, measure):
            return runtime_text(self._typical_runtime(row, column), self._successes(row, column), self.style)
        return self.style.text(*self.style.summary(self.sample(row, column, measure)))

    def records(self, measure: str = "score") -> list[Record]:
        """Returns the numbers of each cell that has trials."""
        cells = itertools.product(self.rows, self.columns)
        return [self.record(row, column, measure) for row, column in cells if (row, column) in self._cells]

    def record(self, row: RowKey, column: str, measure: str = "score") -> Record:
        record = self.row_record(row) | {self.across: column}
        if self._is_timed(row, measure):
            centre = {} if self.style.centre == MEAN else {"median": self._typical_runtime(row, column)}
            return record | self._successes(row, column)._asdict() | centre
        sample = self.sample(row, column, measure)
        names = ("mean", "sd") if self.style.centre == MEAN else ("median", "iqr")
        return record | {"trials": len(sample)} | dict(zip(names, self.style.summary(sample), strict=True))

    def row_record(self, row: RowKey) -> Record:
        return dict(zip(self.keys, row, strict=True))

    def caption(self) -> str:
        if not self.timed:
            return score_name(self.frame).capitalize()
        rest = "" if len(self.timed) == len(self.rows) else f", or else {score_name(self.frame)}"
        return f"Evaluations to reach the target{rest}"

    def note(self) -> str:
        return f"{self.legend()} {self.size_note()}{self.score_note()}"

    def legend(self, whose: str = "the") -> str:
        bold = f"; {whose} best {self.style.centre} is in bold" if len(self.columns) > 1 else ""
        if not self.timed:
            return f"{self.style.legend}{bold}."
        centre = "ERT" if self.style.centre == MEAN else "Median"
        rest = "" if len(self.timed) == len(self.rows) else f", or without a target: {self.style.legend}"
        bold = f"; {whose} best is in bold" if bold else ""
        runtimes = (self._typical_runtime(row, column) for row in self.timed for column in self.columns)
        ties = " Best values decide among those that are inf." if bold and math.inf in runtimes else ""
        return f"{centre} (successes/trials){rest}{bold}.{ties}{f' {ERT_NOTE}' if centre == 'ERT' else ''}"

    @property
    def ranked_by(self) -> str:
        return "ERT" if self.timed and self.style.centre == MEAN else self.style.centre

    def score_note(self) -> str:
        note = ""
        if maximised := self._maximised - {row[0] for row in self.timed}:
            note += f" Higher is better for {', '.join(sorted(maximised))}."
        if _is_bbob(self.frame).any() and len(self.timed) < len(self.rows):
            note += f" On BBOB an error below {SOLVED:.0e} is solved, and counts as 0.".replace("e-0", "e-")
        if not self.frame["feasible"].all():
            note += " A trial that found no feasible point counts as infinitely bad."
        return note

    def setting(self) -> str:
        """Returns sentences on the number of trials, the budget and the target."""
        return self._trials_and_budget() + self._early_ends() + self._targets()

    def _early_ends(self) -> str:
        trials = self.frame
        has_no_rule = trials["stop"].isin(["", outcome.FINISHED])
        ended = trials.loc[has_no_rule & (trials["evaluations"] < trials["cap"]), "algorithm"].unique()
        return f" Some trials of {', '.join(ended)} ended before the budget was spent." if len(ended) else ""

    def _targets(self) -> str:
        if not self.timed:
            return ""
        functions: dict[Target, dict[str, None]] = {}
        for function, target in self.frame[["function", "target"]].dropna().to_numpy():
            functions.setdefault(target, {})[function] = None
        targets = "; ".join(f"{target} on {', '.join(names)}" for target, names in functions.items())
        if len(functions) == 1 and len(self.timed) == len(self.rows):
            targets = str(*functions)
        order = "A trial that misses it ranks after all that reach it, by its best value."
        return f" The target is {targets}. {order}"

    def _trials_and_budget(self) -> str:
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


class SummaryGrid(_Columns):
    """The grid of a folder that has only summary.csv. A cell has a mean and an SD, but no sample to test."""

    def __init__(self, results: Results, frame: pd.DataFrame) -> None:
        wanted = [f"{name}_{kind}" for name in _MEASURES for kind in ("mean", "sd")]
        frame = frame.reindex(columns=list(dict.fromkeys([*frame, *wanted])))
        frame = frame.assign(
            series=series_of(results, frame), mean=_first_given(frame, "mean"), sd=_first_given(frame, "sd")
        )
        is_maximised = ((frame["goal"] == "max") & frame["error_mean"].isna()) | frame[
            "hypervolume_mean"
        ].notna()
        frame["loss"] = solved_floor(frame, frame["mean"]) * np.where(is_maximised, -1, 1)
        # A trial that stops at a target says nothing by its best value.
        self._is_timed = Runtimes(results).has_targets and "evaluations_mean" in frame
        if self._is_timed:
            spent = frame["evaluations_mean"]
            frame = frame.assign(mean=spent, sd=frame.get("evaluations_sd"), loss=spent)
        self.frame, self.style = frame, results.style
        self._problems = {row: part.set_index("series") for row, part in frame.groupby(PROBLEM, sort=False)}
        self.rows, self.columns = list(self._problems), series_in_order(results, frame)
        self.headings = [_HEADINGS.get(key, key) for key in PROBLEM]
        self.size_heading: list[str] = []
        self.ranked_by = MEAN

    def records(self) -> list[Record]:
        cells = self.frame[[*PROBLEM, "series", "trials", "mean", "sd"]].astype({"trials": int})
        return cells.rename(columns={"series": "algorithm"}).to_dict("records")

    def typical_losses(self, row: RowKey) -> list[float]:
        return self._problems[row]["loss"].reindex(self.columns).tolist()

    def texts(self, row: RowKey) -> list[str]:
        cells = self._problems[row].reindex(self.columns)
        texts = list(map(self.style.text, cells["mean"], cells["sd"], strict=True))
        return best_in_bold(texts, self.typical_losses(row)) if len(self._problems[row]) > 1 else texts

    def caption(self) -> str:
        if self._is_timed:
            return "Evaluations spent"
        given = (words for name, words in _MEASURES.items() if self.frame[f"{name}_mean"].notna().any())
        return next(given, _MEASURES["best_fitness"])

    def note(self) -> str:
        missed = " The config has a target, and the summary does not say which trials reached it."
        return f"Mean (SD); the best mean is in bold.{missed if self._is_timed else ''}"

    def setting(self) -> str:
        return f"Each cell has {_span(self.frame['trials'].min(), self.frame['trials'].max())} trials."

    def size_text(self, row: RowKey) -> list[str]:
        return []


ScoreGrid = SampleGrid | SummaryGrid  # all that a table of scores or a ranking needs


def runtime_text(runtime: float, found: Successes, style: TableStyle) -> str:
    return f"{style.text(runtime, math.nan)} ({found.successes}/{found.trials})" if found.trials else "–"


def best_in_bold(texts: list[str], losses: list[float]) -> list[str]:
    best = min((loss for loss in losses if not math.isnan(loss)), default=math.nan)
    return [Bold(text) if loss == best else text for text, loss in zip(texts, losses, strict=True)]


def _first_given(frame: pd.DataFrame, kind: str) -> pd.Series:
    return frame[[f"{name}_{kind}" for name in _MEASURES]].astype(float).bfill(axis="columns").iloc[:, 0]


def series_of(results: Results, frame: pd.DataFrame) -> pd.Series:
    """Names each row's series by its label and its swept parameters."""
    series = frame["algorithm"]
    for name in results.parameters:
        is_swept = frame.groupby([*PROBLEM, "algorithm"])[name].transform("nunique") > 1
        series = series.mask(is_swept, series + f", {name} = " + frame[name])
    return series


def series_in_order(results: Results, frame: pd.DataFrame) -> list[str]:
    return [
        name for label in results.algorithms for name in frame["series"][frame["algorithm"] == label].unique()
    ]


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
    frame["goal"] = frame["goal"].mask(frame["function"].isin(frame["function"][errors.notna()]), "min")
    worst = np.where(frame["goal"] == "max", -math.inf, math.inf)
    frame["score"] = scores.where(frame["feasible"], worst)
    if "hypervolume" in frame:
        is_front = frame["function"].isin(frame.loc[frame["hypervolume"].notna(), "function"])
        frame["score"] = frame["score"].mask(is_front, frame["hypervolume"])
        frame["goal"] = frame["goal"].mask(is_front, "max")
    return frame


def scored(results: Results) -> pd.DataFrame:
    """Returns the trials as tables compare them: by their runtimes where there is a target, or by `score`."""
    return with_scores(with_runtimes(results))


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

    for words, part in by_budget(scored(results)):
        yield from split([words], part, shared_sweeps(results))


def problem_names(row: RowKey) -> list[str]:
    return [str(key) for key in row]
