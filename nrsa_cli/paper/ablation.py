"""The ablation of the archive, which compares each algorithm with it against the same one without it."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from nrsa_cli.algorithms.registry import CACHE, NON_REVISITING
from nrsa_cli.experiment.analysis.comparison import compare_columns, mann_whitney_note, win_counts, with_part
from nrsa_cli.experiment.analysis.results import KNOWN_PARAMETERS, PROBLEM
from nrsa_cli.experiment.analysis.samples import SampleGrid
from nrsa_cli.experiment.analysis.statistics import PairwiseTest
from nrsa_cli.problems.catalogue import TITLES
from nrsa_cli.report.document import Table, slug

_SWITCHES = ["archive", NON_REVISITING]
# the kinds of memory that an algorithm can have, from the least to the most
_NONE, _CACHE, _ARCHIVE = range(3)


class AblationPair(NamedTuple):
    more: str  # the label of the algorithm that remembers more
    less: str
    tests: list[PairwiseTest]  # one test for each row of the grid


def ablation_pairs(grid: SampleGrid) -> list[AblationPair]:
    """Compares each pair of algorithms that differ only in `archive` or `non_revisiting`."""
    if not set(_SWITCHES) & set(grid.frame):
        return []
    trials = {label: grid.frame[grid.frame["algorithm"] == label] for label in grid.columns}
    return [
        AblationPair(more, less, compare_columns(grid, more, less))
        for more, less in itertools.permutations(grid.columns, 2)
        if _memory(trials[more]) > _memory(trials[less])
        and _settings(trials[more]) == _settings(trials[less])
    ]


def _memory(trials: pd.DataFrame) -> int:
    first = trials.iloc[0]
    if first["method"] == "nrsa":
        return {"false": _NONE, CACHE: _CACHE}.get(first.get("archive"), _ARCHIVE)
    return _ARCHIVE if first.get(NON_REVISITING) == "true" else _NONE


def _settings(trials: pd.DataFrame) -> list[set[str]]:
    names = [name for name in ("method", *KNOWN_PARAMETERS) if name in trials and name not in _SWITCHES]
    return [set(trials[name]) for name in names]


def ablation_table(grid: SampleGrid, part: str) -> Iterator[Table]:
    if not (found := ablation_pairs(grid)):
        return
    rows = [
        [
            f"{pair.more} against {pair.less}",
            win_counts(pair.tests),
            _repeats(grid, pair.less),
            _lost(grid, pair),
        ]
        for pair in found
    ]
    note = (
        "The repeats are the share of the second's calls at a point that it had called before: their median "
        "and range over the problems."
    )
    yield Table(
        with_part("What not revisiting is worth", part),
        ["comparison", "win/tie/loss", "repeats", "where the first loses"],
        rows,
        [note],
        keys=1,
        prose=1,
        name=slug("archive", part),
        setting=f"{grid.setting()} {mann_whitney_note(grid)}",
        records=[
            grid.row_record(row)
            | {
                "first": pair.more,
                "second": pair.less,
                "p_holm": test.adjusted,
                "a12": test.a12,
                "result": test.verdict,
            }
            for pair in found
            for row, test in zip(grid.rows, pair.tests, strict=True)
        ],
    )


def _repeats(grid: SampleGrid, label: str) -> str:
    shares = grid.frame[grid.frame["algorithm"] == label].groupby(PROBLEM)["repeat_share"].mean().dropna()
    return f"{shares.median():.0%}, {shares.min():.0%} to {shares.max():.0%}" if len(shares) else "–"


def _lost(grid: SampleGrid, pair: AblationPair) -> str:
    rows = (row for row, test in zip(grid.rows, pair.tests, strict=True) if test.verdict == "loss")
    return ", ".join(f"{TITLES.get(function, function)} at D = {dimension}" for function, dimension in rows)
