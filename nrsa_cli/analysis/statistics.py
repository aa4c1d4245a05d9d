"""The tests behind the tables. Samples hold losses: lower is better."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

ALPHA = 0.05


class Contest(NamedTuple):
    """One sample against another. Both figures are NaN if either sample is empty."""

    p: float
    adjusted: float
    a12: float  # Vargha and Delaney: the chance that the first is better, with ties counted half

    @property
    def verdict(self) -> str:
        if math.isnan(self.a12):
            return "no data"
        return "tie" if not self.adjusted < ALPHA else "win" if self.a12 > 0.5 else "loss"


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment. NaN stays NaN, and is not counted."""
    p = np.array(p_values, float)
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    p[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return p.tolist()


def contests(pairs: Sequence[tuple[Any, Any]]) -> list[Contest]:
    """Two-sided Mann–Whitney tests, corrected as one family."""
    tests = [_mann_whitney(*pair) for pair in pairs]
    return [
        Contest(p, adjusted, a12)
        for (p, a12), adjusted in zip(tests, holm([p for p, _ in tests]), strict=True)
    ]


def _mann_whitney(first: Any, second: Any) -> tuple[float, float]:
    if not len(first) or not len(second):
        return math.nan, math.nan
    if _all_equal([first, second]):
        return 1.0, 0.5
    result = stats.mannwhitneyu(first, second)
    a12 = 1 - float(result.statistic) / (len(first) * len(second))
    # Among many ties the normal approximation would let one trial alone look significant.
    return float(result.pvalue) if min(len(first), len(second)) > 1 else math.nan, a12


def _all_equal(samples: Sequence[Any]) -> bool:
    return len(np.unique(np.concatenate(samples))) == 1


def kruskal(samples: Sequence[Any]) -> tuple[float, float]:
    """Kruskal–Wallis: p, and ε², the share of the ranks' variance that the groups explain."""
    samples = [sample for sample in samples if len(sample)]
    if sum(len(sample) > 1 for sample in samples) < 2:
        return math.nan, math.nan
    if _all_equal(samples):
        return 1.0, 0.0
    result = stats.kruskal(*samples)
    return float(result.pvalue), float(result.statistic) / (sum(map(len, samples)) - 1)


def friedman(means: Any) -> tuple[list[float], float, float]:
    """From a row for each problem and a column for each algorithm: mean ranks, χ² and p."""
    ranks = stats.rankdata(means, axis=1)
    if len(ranks) < 2:
        return ranks.mean(axis=0).tolist(), math.nan, math.nan
    if (ranks == ranks[:, :1]).all():
        return ranks.mean(axis=0).tolist(), 0.0, 1.0
    result = stats.friedmanchisquare(*ranks.T)
    return ranks.mean(axis=0).tolist(), float(result.statistic), float(result.pvalue)


def welch(mean: float, sd: float, n: int, other_mean: float, other_sd: float, other_n: int) -> float:
    if sd == other_sd == 0:
        return float(mean == other_mean)
    return float(
        stats.ttest_ind_from_stats(mean, sd, n, other_mean, other_sd, other_n, equal_var=False).pvalue
    )


def p_text(p: float) -> str:
    return "–" if math.isnan(p) else f"{p:.3f}" if p >= 0.001 else f"{p:.1e}".replace("e-0", "e-")
