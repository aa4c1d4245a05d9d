"""Arranges trials as a table does: a row for each problem, and a column for each algorithm or value."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nrsa_cli.analysis.document import Bold
from nrsa_cli.analysis.results import PROBLEM, Results, by_value
from nrsa_cli.common.summaries import mean_and_sd, mean_with_sd

Row = tuple[Any, ...]
_HEADINGS = {"dimension": "D"}


class Grid:
    def __init__(self, frame: pd.DataFrame, keys: Sequence[str], across: str, columns: Sequence[str]) -> None:
        self.frame, self.keys = frame, list(keys)
        self._cells: dict[tuple[Row, str], pd.DataFrame] = {
            (key[:-1], key[-1]): cell for key, cell in frame.groupby([*keys, across], sort=False)
        }
        self.rows = list(dict.fromkeys(row for row, _ in self._cells))
        present = {column for _, column in self._cells}
        self.columns = [column for column in columns if column in present]
        self.headings = [_HEADINGS.get(key, key) for key in keys]
        self._maximised = set(frame.loc[frame["goal"] == "max", "function"])
        self._sizes = {(int(cell["ok"].sum()), len(cell)) for cell in self._cells.values()}

    def cell(self, row: Row, column: str) -> pd.DataFrame:
        return self._cells.get((row, column), self.frame.iloc[:0])

    def sample(self, row: Row, column: str, measure: str = "score") -> Any:
        values = self.cell(row, column)[measure].to_numpy(float)
        return values[~np.isnan(values)]

    def losses(self, row: Row, column: str, measure: str = "score") -> Any:
        return self.sample(row, column, measure) * (-1 if row[0] in self._maximised else 1)

    def mean_losses(self, row: Row, measure: str = "score") -> list[float]:
        return [mean_and_sd(self.losses(row, column, measure))[0] for column in self.columns]

    def texts(self, row: Row, measure: str = "score", bold: bool = True) -> list[str]:
        """Mean (SD) for each column, with the best mean in bold."""
        means = self.mean_losses(row, measure)
        best = min((mean for mean in means if not math.isnan(mean)), default=math.nan)
        texts = [mean_with_sd(*mean_and_sd(self.sample(row, column, measure))) for column in self.columns]
        bold = bold and sum(not math.isnan(mean) for mean in means) > 1
        return [
            Bold(text) if bold and mean == best else text for text, mean in zip(texts, means, strict=True)
        ]

    @property
    def size_heading(self) -> list[str]:
        """A column for n is needed unless all cells are alike and none has a failed trial."""
        return [] if len(self._sizes) == 1 and len(set(*self._sizes)) == 1 else ["n"]

    def size_text(self, row: Row) -> list[str]:
        counts = [str(int(self.cell(row, column)["ok"].sum())) for column in self.columns]
        return [counts[0] if len(set(counts)) == 1 else "/".join(counts) for _ in self.size_heading]

    def size_note(self) -> str:
        if not self.size_heading:
            return f"n = {next(iter(self._sizes))[0]:,} in each cell."
        failed = int((~self.frame["ok"]).sum())
        return "n counts finished trials, column by column." + f" Failed, and left out: {failed:,}." * (
            failed > 0
        )


def score_name(frame: pd.DataFrame) -> str:
    has_error = frame.loc[frame["ok"], "error"].notna()
    if not has_error.any():
        return "best fitness"
    return "error to the optimum" if has_error.all() else "error to the optimum, or else best fitness"


def with_scores(frame: pd.DataFrame) -> pd.DataFrame:
    """Adds `score`: the error where there is one, and the best value elsewhere."""
    return frame.assign(score=frame["error"].fillna(frame["best_fitness"]))


def by_budget(frame: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Parts in which each problem has one budget, each with words for it."""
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


def slices(results: Results) -> Iterator[tuple[str, pd.DataFrame]]:
    """The parts within which algorithms are compared: one for each budget and each shared swept value."""

    def split(words: list[str], frame: pd.DataFrame, names: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
        if not names:
            yield ", ".join(filter(None, words)), frame
            return
        for value in by_value(frame[names[0]]):
            yield from split([*words, f"{names[0]} = {value}"], frame[frame[names[0]] == value], names[1:])

    for words, part in by_budget(with_scores(results.trials)):
        yield from split([words], part, shared_sweeps(results))


def names(row: Row) -> list[str]:
    return [str(key) for key in row]
