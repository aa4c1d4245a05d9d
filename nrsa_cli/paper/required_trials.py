"""The cells that each of the paper's tables must have, their settings, and the trials that belong to them."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from nrsa_cli.analysis.results import Results, by_value
from nrsa_cli.paper.published import Key, Published, published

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


@dataclass
class PaperCell:
    table: str
    function: str
    dimension: int
    reading: str  # nrsa, asa, "asa c=4", "quenched asa" or sa
    settings: dict[str, list[str]]
    trials: pd.DataFrame

    @property
    def key(self) -> Key:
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
        for name, wanted in self.settings.items():
            found = by_value(self.trials[name]) if name in self.trials else [""]
            if found != wanted:
                return (
                    f"{name} is {', '.join(found) or 'unset'}; the table needs {', '.join(wanted) or 'none'}"
                )
        calls = self.trials.loc[self.trials["ok"], "evaluations"]
        if (calls != BUDGET).any():
            return f"a trial has {calls[calls != BUDGET].iloc[0]:.0f} evaluations; the table needs {BUDGET}"
        return None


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
    nrsa, asa, sa = (trials[trials["method"] == method] for method in ("nrsa", "asa", "sa"))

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
