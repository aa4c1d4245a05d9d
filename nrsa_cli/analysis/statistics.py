"""The tests behind the tables. Samples hold losses: lower is better.

The normal and χ² approximations hold only for large samples with few ties. Elsewhere the p-value comes from
rearranging the ranks: in every way if that is feasible, and otherwise in a fixed random sample of ways.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

ALPHA = 0.05
_REARRANGEMENTS = 35_000  # enough for every way with three groups of four
_MOST_COUNTING = 3e7  # additions for an exact Mann–Whitney test
_LEAST_GROUP = 6  # for χ² in the Kruskal–Wallis test


class Contest(NamedTuple):
    """One sample against another. Both figures are NaN if either sample is empty."""

    p: float
    adjusted: float
    a12: float  # Vargha and Delaney: the chance that the first is better, with ties counted half
    is_hopeless: bool = False  # no values could have been significant with so few trials

    @property
    def verdict(self) -> str:
        if math.isnan(self.a12):
            return "no data"
        if not self.adjusted < ALPHA:
            return "tie"
        return "win" if self.a12 > 0.5 else "loss"


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment. NaN stays NaN, and is not counted."""
    p = np.array(p_values, float)
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    p[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return p.tolist()


def are_too_small(families: Sequence[Sequence[Any]]) -> list[bool]:
    """For each test of a family: whether even samples that do not overlap would show nothing."""
    least = [_least_p([len(sample) for sample in samples if len(sample)]) for samples in families]
    return [not p < ALPHA for p in holm(least)]


def _least_p(sizes: list[int]) -> float:
    if sum(size > 1 for size in sizes) < 2:
        return math.nan
    log_ways = special.gammaln(sum(sizes) + 1) - special.gammaln(np.add(sizes, 1)).sum()
    alike = sum(special.gammaln(sizes.count(size) + 1) for size in set(sizes))  # equal groups can swap
    return min(math.exp(max(alike, math.log(2)) - log_ways), 1.0)


def contests(pairs: Sequence[tuple[Any, Any]]) -> list[Contest]:
    """Two-sided Mann–Whitney tests, corrected as one family."""
    tests = [mann_whitney(*pair) for pair in pairs]
    verdicts = zip(tests, holm([p for p, _ in tests]), are_too_small(pairs), strict=True)
    return [Contest(p, adjusted, a12, is_hopeless) for (p, a12), adjusted, is_hopeless in verdicts]


def mann_whitney(first: Any, second: Any) -> tuple[float, float]:
    """p and A12. A single trial is not tested."""
    if not len(first) or not len(second):
        return math.nan, math.nan
    ranks = stats.rankdata(np.concatenate([first, second]))
    own, other = ranks[: len(first)], ranks[len(first) :]
    a12 = 1 - (own.sum() - len(own) * (len(own) + 1) / 2) / (len(own) * len(other))
    if np.ptp(ranks) == 0:
        return 1.0, 0.5
    if min(len(own), len(other)) == 1:
        return math.nan, a12
    has_ties = len(np.unique(ranks)) < len(ranks)
    exact = _exact_with_ties(min(own, other, key=len), ranks) if has_ties else None
    return float(stats.mannwhitneyu(own, other).pvalue) if exact is None else exact, a12


def _exact_with_ties(sample: Any, ranks: Any) -> float | None:
    """Counts the ways to draw a sample for each sum of ranks. SciPy's exact method ignores ties.

    Ranks are doubled, so as to be whole, and taken from the commonest, whose draws then add nothing.
    """
    commonest = stats.mode(ranks).mode
    scores = (2 * (ranks[ranks != commonest] - commonest)).astype(int)
    most = min(len(sample), len(scores))
    lowest, highest = np.sort(scores.clip(max=0))[:most].sum(), np.sort(scores.clip(min=0))[::-1][:most].sum()
    if len(scores) * most * float(highest - lowest) > _MOST_COUNTING:
        return None
    ways = np.zeros((most + 1, highest - lowest + 1))  # by how many scores are drawn, and by their sum
    ways[0, -lowest] = 1
    for score in scores:
        ways[1:] += np.roll(ways[:-1], score, axis=1)
    chances = stats.hypergeom.pmf(np.arange(most + 1), len(ranks), len(scores), len(sample))
    by_sum = chances @ (ways / ways.sum(axis=1, keepdims=True))
    seen = int(2 * (sample - commonest).sum()) - lowest
    return min(2 * min(by_sum[: seen + 1].sum(), by_sum[seen:].sum()), 1.0)


def _rearranged_p(groups: Sequence[Any], statistic: Callable[..., Any], kind: str) -> float:
    result = stats.permutation_test(
        groups,
        statistic,
        permutation_type=kind,
        n_resamples=_REARRANGEMENTS,
        batch=5000,
        alternative="greater",
        rng=0,
    )
    return float(result.pvalue)


def _between_groups(*groups: Any, axis: int) -> Any:
    """Of ranks, this rises with both H and Friedman's χ²."""
    return sum(group.sum(axis) ** 2 / group.shape[axis] for group in groups)


def kruskal(samples: Sequence[Any]) -> tuple[float, float]:
    """Kruskal–Wallis: p, and ε², the share of the ranks' variance that the groups explain."""
    samples = [np.sort(sample) for sample in samples if len(sample)]
    if sum(len(sample) > 1 for sample in samples) < 2:
        return math.nan, math.nan
    ranks = stats.rankdata(np.concatenate(samples))
    if np.ptp(ranks) == 0:
        return 1.0, 0.0
    groups = np.split(ranks, np.cumsum([len(sample) for sample in samples])[:-1])
    result, untied = stats.kruskal(*groups), 1 - stats.mode(ranks).count / len(ranks)
    is_large = min(map(len, groups)) >= _LEAST_GROUP and min(map(len, groups)) * untied >= 3
    p = (
        float(result.pvalue)
        if is_large or len(ranks) > 5000
        else _rearranged_p(groups, _between_groups, "independent")
    )
    return p, float(result.statistic) / (len(ranks) - 1)


class Ranking(NamedTuple):
    mean_ranks: list[float]
    problems: int
    statistic: float = math.nan  # Friedman's χ²
    p: float = math.nan

    @property
    def critical_difference(self) -> float:
        """Nemenyi's: mean ranks that differ by less are not shown to differ."""
        count = len(self.mean_ranks)
        quantile = stats.studentized_range.ppf(1 - ALPHA, count, np.inf) / math.sqrt(2)
        return float(quantile * math.sqrt(count * (count + 1) / (6 * self.problems)))


def friedman(scores: Any) -> Ranking:
    """From a row for each problem and a column for each algorithm."""
    problems, algorithms = scores.shape
    if not problems:
        return Ranking([math.nan] * algorithms, 0)
    ranks = stats.rankdata(scores, axis=1)
    ranking = Ranking(ranks.mean(axis=0).tolist(), problems)
    if problems < 2:
        return ranking
    if (ranks == ranks[:, :1]).all():
        return ranking._replace(statistic=0.0, p=1.0)
    result = stats.friedmanchisquare(*ranks.T)
    is_large = problems > (10 if algorithms > 6 else 30)
    p = float(result.pvalue) if is_large else _rearranged_p(list(ranks.T), _between_groups, "samples")
    return ranking._replace(statistic=float(result.statistic), p=p)


def welch(mean: float, sd: float, n: int, other_mean: float, other_sd: float, other_n: int) -> float:
    if sd == other_sd == 0:
        return float(mean == other_mean)
    return float(
        stats.ttest_ind_from_stats(mean, sd, n, other_mean, other_sd, other_n, equal_var=False).pvalue
    )


def p_text(p: float) -> str:
    if math.isnan(p):
        return "–"
    return f"{p:.3f}" if p >= 0.001 else f"{p:.1e}".replace("e-0", "e-")
