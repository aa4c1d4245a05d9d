"""Arranges trials as a table does: a row for each problem, and a column for each algorithm or value."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nrsa_cli.experiment.analysis.results import PROBLEM, Results, TableStyle, by_value
from nrsa_cli.problems.catalogue import BBOB
from nrsa_cli.report.document import Bold

Row = tuple[Any, ...]
SOLVED = 1e-8
_HEADINGS = {"dimension": "D"}


class SampleGrid:
    def __init__(
        self,
        frame: pd.DataFrame,
        keys: Sequence[str],
        across: str,
        columns: Sequence[str],
        style: TableStyle | None = None,
    ) -> None:
        self.frame, self.keys, self.style = frame, list(keys), style or TableStyle()
        self._cells: dict[tuple[Row, str], pd.DataFrame] = {
            (key[:-1], key[-1]): cell for key, cell in frame.groupby([*keys, across], sort=False)
        }
        self.rows = list(dict.fromkeys(row for row, _ in self._cells))
        present = {column for _, column in self._cells}
        self.columns = [column for column in columns if column in present]
        self.headings = [_HEADINGS.get(key, key) for key in keys]
        self._maximised = set(frame.loc[frame["goal"] == "max", "function"])
        self._sizes = {(int(cell["ok"].sum()), len(cell)) for cell in self._cells.values()}
        self._runs: dict[tuple[Row, str], dict[tuple[int, int], float]] = {}

    def cell(self, row: Row, column: str) -> pd.DataFrame:
        return self._cells[row, column] if (row, column) in self._cells else self.frame.iloc[:0]

    def sample(self, row: Row, column: str, measure: str = "score") -> Any:
        values = self.cell(row, column)[measure].to_numpy(float)
        return values[~np.isnan(values)]

    def sign(self, row: Row) -> int:
        return -1 if row[0] in self._maximised else 1

    def losses(self, row: Row, column: str, measure: str = "score") -> Any:
        return self.sample(row, column, measure) * self.sign(row)

    def runs(self, row: Row, column: str) -> dict[tuple[int, int], float]:
        """Returns a cell's losses, by (instance, trial)."""
        if (row, column) not in self._runs:
            cell = self.cell(row, column)
            rows = zip(cell["instance"], cell["trial"], cell["score"] * self.sign(row), strict=True)
            self._runs[row, column] = {
                (instance, trial): loss for instance, trial, loss in rows if not math.isnan(loss)
            }
        return self._runs[row, column]

    def typical_losses(self, row: Row, measure: str = "score") -> list[float]:
        return [self.style.summary(self.losses(row, column, measure))[0] for column in self.columns]

    def texts(self, row: Row, measure: str = "score", bold: bool = True) -> list[str]:
        """Formats the centre and the spread of each column, with the best centre in bold."""
        centres = self.typical_losses(row, measure)
        best = min((centre for centre in centres if not math.isnan(centre)), default=math.nan)
        texts = [
            self.style.text(*self.style.summary(self.sample(row, column, measure))) for column in self.columns
        ]
        bold = bold and sum(not math.isnan(centre) for centre in centres) > 1
        return [
            Bold(text) if bold and centre == best else text
            for text, centre in zip(texts, centres, strict=True)
        ]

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

    def size_text(self, row: Row) -> list[str]:
        counts = [str(int(self.cell(row, column)["ok"].sum())) for column in self.columns]
        return [counts[0] if len(set(counts)) == 1 else "/".join(counts) for _ in self.size_heading]

    def size_note(self) -> str:
        if not self.size_heading:
            return f"n = {next(iter(self._sizes))[0]:,} in each cell."
        failed = int((~self.frame["ok"]).sum())
        note = "n counts finished trials, column by column."
        return f"{note} Failed, and left out: {failed:,}." if failed else note


def _span(least: float, most: float) -> str:
    return f"{least:,.0f}" if least == most else f"{least:,.0f} to {most:,.0f}"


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


def problem_names(row: Row) -> list[str]:
    return [str(key) for key in row]
