"""The cells of the paper's tables, and the verdict on each. docs/reproduction.md gives the rules in words.

`paper_cells` lists the cells that a table must have, each with its settings and its trials. `judge` compares
one with our own reference and with the published value.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from nrsa_cli.algorithms.registry import NON_REVISITING
from nrsa_cli.common.summaries import digits, mean_and_sd
from nrsa_cli.experiment.analysis.results import KNOWN_PARAMETERS, Results, by_value
from nrsa_cli.experiment.analysis.statistics import ALPHA, p_text, welch
from nrsa_cli.paper.published import PAPER_TRIALS, CellKey, Published, Reference, published, references
from nrsa_cli.paper.tables import MEASURES
from nrsa_cli.problems.catalogue import find_benchmark

BUDGET = 40_001
_PROBLEMS = [(f"f{n}", dimension) for n in range(1, 15) for dimension in ((30, 40) if n <= 10 else (2,))]
_C_VALUES = [str(c) for c in range(1, 11)]
_COOLING = {"lambda": ["0.9"], "n_g": ["1"]}
_ASA = {
    "c": ["3"],
    "n_a": ["20"],
    "n_g": ["500"],
    "delta": ["0.001"],
    "quench": ["1"],
    "reanneal": ["true"],
    "t0": [""],
}
_UNSET = {("nrsa", "archive"): "true", ("asa", NON_REVISITING): "false", ("sa", NON_REVISITING): "false"}

REPRODUCED, KNOWN, INCOMPARABLE, FAILED = "reproduced", "known difference", "not comparable", "FAILED"
ARCHIVE_TOLERANCE = 0.3
_STANDARD_ERRORS = (
    5  # the tolerance in standard errors; it is wide because some 400 cells must pass on any seed
)
DIFFERENCES = {
    "printed ASA": "The printed equations hardly cool, so they do not give the published ASA values.",
    "2-D archive": "In two dimensions our archive is smaller. A temperature floor explains much of that.",
    "pooled NrSA": "The paper does not list its values of d, and NrSA's result depends on them.",
}


@dataclass
class PaperCell:
    table: str
    function: str
    dimension: int
    reading: str  # nrsa, asa, "asa c=4", "quenched asa" or sa
    settings: dict[str, list[str]]
    trials: pd.DataFrame

    @property
    def key(self) -> CellKey:
        table = "II" if (self.table, self.reading) == ("II-ASA", "asa") else self.table
        return table, self.function, self.dimension, self.reading

    @property
    def published(self) -> Published | None:
        return published().get(
            ("II", self.function, self.dimension, "asa") if self.table == "II-ASA" else self.key
        )

    @property
    def pooled(self) -> list[str]:
        return [name for name, values in self.settings.items() if len(values) > 1]

    def wrong_setting(self) -> str | None:
        method = "asa" if "asa" in self.reading else self.reading
        # A parameter that the table does not name must be as it is without a word in the config.
        unset = {name: [_UNSET.get((method, name), "")] for name in KNOWN_PARAMETERS if name in self.trials}
        for name, wanted in ({"method": [method]} | unset | self.settings).items():
            found = by_value(self.trials[name]) if name in self.trials else [""]
            if found != wanted:
                shown = ", ".join(value or "unset" for value in found)
                return f"{name} is {shown}; the table needs {', '.join(wanted) or 'none'}"
        calls = self.trials.loc[self.trials["ok"], "evaluations"]
        if (calls != BUDGET).any():
            return f"a trial has {calls[calls != BUDGET].iloc[0]:.0f} evaluations; the table needs {BUDGET}"
        return None


class Requirements(NamedTuple):
    min_trials: int = PAPER_TRIALS
    partial: bool = False


class Verdict(NamedTuple):
    word: str
    remark: str


def paper_cells(results: Results) -> Iterator[PaperCell]:
    table = results.paper_table or ""
    problems = dict(iter(results.trials.groupby(["function", "dimension"])))
    for function, dimension in _PROBLEMS:
        if (table in ("V", "VII") and dimension == 30) or (table == "V" and dimension == 2):
            continue
        trials = problems.get((function, dimension), results.trials.iloc[:0])
        for reading, settings, own in _readings(table, dimension, trials):
            yield PaperCell(table, function, dimension, reading, settings, own)


def _readings(
    table: str, dimension: int, trials: pd.DataFrame
) -> Iterator[tuple[str, dict[str, list[str]], pd.DataFrame]]:
    # Another algorithm under one of these labels stands in that column of a report, so it is judged too.
    labels = trials["algorithm"].astype(object).str.lower()
    nrsa, asa, sa = (trials[(trials["method"] == name) | (labels == name)] for name in ("nrsa", "asa", "sa"))

    def asa_with(name: str, value: str) -> pd.DataFrame:
        return asa[asa[name] == value] if name in asa else asa.iloc[:0]

    if table == "V":
        yield from ((f"asa c={c}", _ASA | {"c": [c]}, asa_with("c", c)) for c in _C_VALUES)
    elif table == "II-ASA":
        yield "asa", _ASA, asa_with("reanneal", "true")
        yield (
            "quenched asa",
            _ASA | {"quench": [str(dimension)], "reanneal": ["false"]},
            asa_with("reanneal", "false"),
        )
        yield "sa", _COOLING | {"step": ["0.05"]}, sa
    elif table == "VII":
        resolutions = range(1800, 2201, 100) if dimension == 2 else range(60, 101, 10)
        yield "nrsa", _COOLING | {"d": list(map(str, resolutions))}, nrsa
        yield "asa", _ASA | {"c": _C_VALUES}, asa
    else:
        yield "nrsa", _COOLING | {"d": ["2000" if dimension == 2 else "100"]}, nrsa
        if table != "IV":
            yield "asa", _ASA, asa


def judge(cell: PaperCell, requirements: Requirements) -> Verdict:
    if cell.trials.empty:
        return Verdict(INCOMPARABLE if requirements.partial else FAILED, "missing")
    if fault := cell.wrong_setting() or _fault_in_trials(cell, requirements):
        return Verdict(FAILED, fault)
    if cell.table == "III":
        return Verdict(INCOMPARABLE, "timed on another machine")
    sample, reference, value = sample_of(cell), references()[cell.key], cell.published
    if departure := _departure(sample, reference, cell.dimension == 2):
        return Verdict(FAILED, departure)
    mean, sd = mean_and_sd(sample)
    if value is None:
        return Verdict(INCOMPARABLE, "nothing published; matches our reference")
    close = agrees(cell.table, value, mean, sd)
    if cell.reading in ("sa", "quenched asa"):
        kind = "a fit" if cell.reading == "sa" else "not the printed ASA"
        return Verdict(INCOMPARABLE, f"{kind}; {'within' if close else 'beyond'} one SD")
    if value.status == "impossible" or (value.status == "doubtful" and value.printed_sd):
        return Verdict(INCOMPARABLE, f"the published value is {value.status}; matches our reference")
    settings = math.prod(len(values) for values in cell.settings.values())
    # An SD that is many times the published one would make any mean agree.
    if close and not (reference.difference and sd > 10 * (value.sd + value.rounding)):
        return Verdict(REPRODUCED, _welch(mean, sd, len(sample), value, PAPER_TRIALS * settings))
    if reference.difference:
        return Verdict(KNOWN, f"{reference.difference}; matches our reference")
    if len(sample) < PAPER_TRIALS * settings:
        return Verdict(INCOMPARABLE, "too few trials to tell; matches our reference")
    return Verdict(FAILED, "too far from the published value")


def sample_of(cell: PaperCell) -> np.ndarray:
    return cell.trials[MEASURES.get(cell.table, "best_fitness")].dropna().to_numpy(float)


def agrees(table: str, value: Published, mean: float, sd: float) -> bool:
    if table == "IV":
        return abs(mean - value.mean) <= ARCHIVE_TOLERANCE * value.mean
    return value.is_within_one_sd(mean, sd)


def _fault_in_trials(cell: PaperCell, requirements: Requirements) -> str | None:
    trials = cell.trials
    if failed := int((~trials["ok"]).sum()):
        return f"failed trials: {failed}"
    counted = trials[MEASURES.get(cell.table, "best_fitness")].notna()
    fewest = (
        counted.groupby([trials[name] for name in cell.pooled]).sum().min() if cell.pooled else counted.sum()
    )
    if fewest < requirements.min_trials:
        return f"too few trials: {fewest} of {requirements.min_trials}"
    least = find_benchmark(cell.function).minimum(cell.dimension)
    if not trials["best_fitness"].between(least - 1e-9 * (1 + abs(least)), math.inf, inclusive="left").all():
        return "a value is infinite, or below the function's minimum"
    if (trials["archive_size"] > trials["evaluations"]).any():
        return "an archive has more leaves than evaluations"
    return None


def _departure(sample: np.ndarray, reference: Reference, two_dimensional: bool) -> str | None:
    """Says how the sample differs significantly from our reference, or returns None."""
    mean, sd = mean_and_sd(sample)
    chance = _STANDARD_ERRORS * math.sqrt(1 / len(sample) + 1 / reference.n)
    slack = 1e-4 * abs(reference.mean) + 1e-9
    bound = chance * max(sd, reference.sd)
    # An outlier must not hide behind the SD that it inflates. But in 2-D, one trial in a thousand is an
    # outlier.
    if not two_dimensional:
        bound = min(bound, (chance + (100 if reference.sd > abs(reference.mean) else 3)) * reference.sd)
    if not abs(mean - reference.mean) <= bound + slack:
        return f"departs from our reference mean, {digits(reference.mean)}"
    quartiles = {0.25: reference.lower_quartile, 0.5: reference.median, 0.75: reference.upper_quartile}
    for share, quartile in quartiles.items():
        slack = 1e-5 * abs(quartile) + 1e-12
        excess = max(
            (sample < quartile - slack).mean() - share, (sample > quartile + slack).mean() - (1 - share)
        )
        if excess > chance * math.sqrt(share * (1 - share)):
            return f"departs from our reference's {share:.0%} point, {digits(quartile)}"
    return None


def _welch(mean: float, sd: float, n: int, value: Published, published_n: int) -> str:
    if math.isnan(value.sd):
        return "Welch: no published SD"
    # the nearest mean that would be printed as the published one
    nearest = min(max(mean, value.mean - value.rounding), value.mean + value.rounding)
    p = welch(mean, sd, n, nearest, value.sd, published_n)
    return f"Welch {'can' if p < ALPHA else 'cannot'} tell them apart, p = {p_text(p)}"
