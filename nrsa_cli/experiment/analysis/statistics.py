"""The statistical tests behind the tables. Samples hold losses, so lower is better.

The normal and χ² approximations hold only for large samples with few ties. Elsewhere the p-value comes from a
permutation test on the ranks, which is exact if that is feasible, and otherwise uses a fixed random sample.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from nrsa_cli.common.summaries import digits

ALPHA = 0.05
_PERMUTATIONS = 35_000  # enough for all permutations of three groups of four
_MOST_COUNTING = 3e7  # the most additions that an exact Mann–Whitney test may take
_LEAST_GROUP = 6  # the least group size for the χ² approximation in the Kruskal–Wallis test


class PairwiseTest(NamedTuple):
    """A test of one sample against another. The figures are NaN if either sample is empty."""

    p: float
    adjusted: float
    # Vargha and Delaney's effect size: the probability that the first is better, with ties counted half
    a12: float
    is_underpowered: bool = False  # true if no values could have been significant with so few trials
    alpha: float = ALPHA

    @property
    def verdict(self) -> str:
        if math.isnan(self.a12):
            return "no data"
        if not self.adjusted < self.alpha:
            return "tie"
        return "win" if self.a12 > 0.5 else "loss"


def holm(p_values: Sequence[float]) -> list[float]:
    """Applies Holm's step-down adjustment. NaN stays NaN, and is not counted."""
    p = np.array(p_values, float)
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    p[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return p.tolist()


def are_too_small(families: Sequence[Sequence[np.ndarray]], alpha: float = ALPHA) -> list[bool]:
    """Flags each test of a family that could not be significant even if its samples did not overlap."""
    least = [least_p([len(sample) for sample in samples if len(sample)]) for samples in families]
    return [not p < alpha for p in holm(least)]


def least_p(sizes: list[int]) -> float:
    """Returns the two-sided p-value of samples of these sizes that do not overlap."""
    if sum(size > 1 for size in sizes) < 2:
        return math.nan
    log_ways = special.gammaln(sum(sizes) + 1) - special.gammaln(np.add(sizes, 1)).sum()
    # groups of equal size can be swapped
    alike = sum(special.gammaln(sizes.count(size) + 1) for size in set(sizes))
    return min(math.exp(max(alike, math.log(2)) - log_ways), 1.0)


def pairwise_tests(
    pairs: Sequence[tuple[np.ndarray, np.ndarray]], alpha: float = ALPHA
) -> list[PairwiseTest]:
    """Runs two-sided Mann–Whitney tests, and corrects them as one family."""
    tests = [mann_whitney(*pair) for pair in pairs]
    verdicts = zip(tests, holm([p for p, _ in tests]), are_too_small(pairs, alpha), strict=True)
    return [
        PairwiseTest(p, adjusted, a12, is_underpowered, alpha)
        for (p, a12), adjusted, is_underpowered in verdicts
    ]


def mann_whitney(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Returns the p-value and A12. A sample of a single trial is not tested."""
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


def _exact_with_ties(sample: np.ndarray, ranks: np.ndarray) -> float | None:
    """Returns the exact p-value with ties, which SciPy's exact method ignores, or None if that is too slow.

    It counts the ways to draw a sample with each sum of ranks. Ranks are doubled to make them whole. They are
    measured from the most common one, whose draws then add nothing to the sum.
    """
    commonest = stats.mode(ranks).mode
    scores = (2 * (ranks[ranks != commonest] - commonest)).astype(int)
    most = min(len(sample), len(scores))
    lowest, highest = np.sort(scores.clip(max=0))[:most].sum(), np.sort(scores.clip(min=0))[::-1][:most].sum()
    if len(scores) * most * float(highest - lowest) > _MOST_COUNTING:
        return None
    # indexed by the number of scores drawn, and by their sum
    ways = np.zeros((most + 1, highest - lowest + 1))
    ways[0, -lowest] = 1
    for score in scores:
        ways[1:] += np.roll(ways[:-1], score, axis=1)
    chances = stats.hypergeom.pmf(np.arange(most + 1), len(ranks), len(scores), len(sample))
    by_sum = chances @ (ways / ways.sum(axis=1, keepdims=True))
    seen = int(2 * (sample - commonest).sum()) - lowest
    return min(2 * min(by_sum[: seen + 1].sum(), by_sum[seen:].sum()), 1.0)


def _permutation_p(groups: Sequence[np.ndarray], statistic: Callable[..., object], kind: str) -> float:
    result = stats.permutation_test(
        groups,
        statistic,
        permutation_type=kind,
        n_resamples=_PERMUTATIONS,
        batch=5000,
        alternative="greater",
        rng=0,
    )
    return float(result.pvalue)


def _between_groups(*groups: np.ndarray, axis: int) -> np.ndarray | float:
    """A statistic of ranks that increases with both Kruskal and Wallis's H and Friedman's χ²."""
    return sum(group.sum(axis) ** 2 / group.shape[axis] for group in groups)


def kruskal(samples: Sequence[np.ndarray]) -> tuple[float, float]:
    """Runs the Kruskal–Wallis test.

    Returns p, and ε², the share of the ranks' variance that groups explain.
    """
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
        else _permutation_p(groups, _between_groups, "independent")
    )
    return p, float(result.statistic) / (len(ranks) - 1)


class Ranking(NamedTuple):
    mean_ranks: list[float]
    problems: int
    statistic: float = math.nan  # Friedman's χ²
    p: float = math.nan
    approximate_p: float = math.nan  # that of the χ² distribution, if `p` comes from permutations

    @property
    def _standard_error(self) -> float:
        """That of the difference between two mean ranks."""
        count = len(self.mean_ranks)
        return math.sqrt(count * (count + 1) / (6 * self.problems)) if self.problems else math.nan

    def critical_difference(self, alpha: float) -> float:
        """Nemenyi's critical difference. Mean ranks that are closer do not differ significantly."""
        quantile = stats.studentized_range.ppf(1 - alpha, len(self.mean_ranks), np.inf) / math.sqrt(2)
        return float(quantile * self._standard_error)

    def post_hoc(self, one: int, control: int) -> tuple[float, float]:
        """Returns z, which is negative if `one` ranks better, and its two-sided p-value (Demšar, 2006)."""
        z = (self.mean_ranks[one] - self.mean_ranks[control]) / self._standard_error
        return z, float(2 * stats.norm.sf(abs(z)))

    @property
    def in_words(self) -> str:
        if math.isnan(self.p):
            return "Friedman's test needs three algorithms and two problems."
        words = f"Friedman's test: χ² = {digits(self.statistic)}, p = {p_text(self.p)}"
        if math.isnan(self.approximate_p):
            return f"{words}."
        return f"{words} by permutation; the χ² distribution gives {p_text(self.approximate_p)}."


def friedman(scores: np.ndarray) -> Ranking:
    """Ranks the algorithms and runs Friedman's test. `scores` is (problems, algorithms)."""
    problems, algorithms = scores.shape
    if not problems:
        return Ranking([math.nan] * algorithms, 0)
    ranks = stats.rankdata(scores, axis=1)
    ranking = Ranking(ranks.mean(axis=0).tolist(), problems)
    if problems < 2 or algorithms < 3:
        return ranking
    if (ranks == ranks[:, :1]).all():
        return ranking._replace(statistic=0.0, p=1.0)
    result = stats.friedmanchisquare(*ranks.T)
    ranking = ranking._replace(statistic=float(result.statistic), p=float(result.pvalue))
    if problems > (10 if algorithms > 6 else 30):
        return ranking
    p = _permutation_p(list(ranks.T), _between_groups, "samples")
    return ranking._replace(p=p, approximate_p=ranking.p)


class SignedRanks(NamedTuple):
    better: float  # R+, the sum of the ranks of the problems on which the first is better
    worse: float  # R−
    p: float


def wilcoxon(first: np.ndarray, second: np.ndarray) -> SignedRanks:
    """Runs Wilcoxon's two-sided signed-rank test on paired losses. Equal pairs are left out."""
    differs = first != second
    if not differs.any():
        return SignedRanks(0.0, 0.0, 1.0 if len(first) else math.nan)
    # The test needs only the signed ranks, and they are finite even where a loss is not.
    gains, signed = second[differs] - first[differs], np.zeros(len(first))
    signed[differs] = np.sign(gains) * stats.rankdata(np.abs(gains))
    p = float(stats.wilcoxon(signed).pvalue)
    return SignedRanks(float(signed[signed > 0].sum()), float(np.abs(signed[signed < 0]).sum()), p)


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
