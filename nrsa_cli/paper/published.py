"""The paper's numbers as printed, with their corrections, and our own reference figures."""

import csv
import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from pathlib import Path

DATA = Path(__file__).parent / "data"
PAPER_TRIALS = 100
CellKey = tuple[str, str, int, str]  # table, function, dimension, algorithm


@dataclass(frozen=True)
class Published:
    printed_mean: str
    printed_sd: str
    corrected_mean: str
    corrected_sd: str
    status: str  # empty, "corrected", "doubtful" or "impossible"
    reason: str

    @property
    def _texts(self) -> tuple[str, str]:
        return (
            (self.corrected_mean, self.corrected_sd)
            if self.corrected_mean
            else (self.printed_mean, self.printed_sd)
        )

    @property
    def mean(self) -> float:
        return float(self._texts[0])

    @property
    def sd(self) -> float:
        return float(self._texts[1] or "nan")

    @property
    def rounding(self) -> float:
        """Half of the last printed digit."""
        return 0.5 * 10.0 ** int(Decimal(self._texts[0]).as_tuple().exponent)

    def __str__(self) -> str:
        mean, sd = self._texts
        return (f"{mean} ({sd})" if sd else mean) + ("†" if self.status else "")

    def is_within_one_sd(self, mean: float, sd: float) -> bool:
        """Whether a mean is within the root mean square of the two SDs, or ours if the paper has none."""
        spread = sd if math.isnan(self.sd) else math.hypot(sd, self.sd) / math.sqrt(2)
        return abs(mean - self.mean) <= spread + self.rounding


@dataclass(frozen=True)
class Reference:
    """Our own result for a cell, on a seed that no shipped config uses."""

    n: int
    mean: float
    sd: float
    lower_quartile: float
    median: float
    upper_quartile: float
    difference: str  # the name of the reason why it differs from the paper, if it does


def _rows(name: str) -> dict[CellKey, list[str]]:
    with (DATA / name).open(encoding="utf-8", newline="") as file:
        _, *rows = csv.reader(file)
    return {(table, function, int(d), algorithm): rest for table, function, d, algorithm, *rest in rows}


@cache
def published() -> dict[CellKey, Published]:
    return {key: Published(*fields) for key, fields in _rows("published.csv").items()}


@cache
def references() -> dict[CellKey, Reference]:
    return {
        key: Reference(int(n), float(mean), float(sd), float(low), float(median), float(high), difference)
        for key, (n, mean, sd, low, median, high, difference) in _rows("reference.csv").items()
    }
