"""The tests, against counting every arrangement, and against SciPy where its approximations hold."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from nrsa_cli.experiment.analysis.statistics import friedman, kruskal, mann_whitney, pairwise_tests
from nrsa_cli.report.experiment_figures import cliques

SAMPLES = st.lists(st.integers(0, 4), min_size=2, max_size=6)


@given(SAMPLES, SAMPLES)
def test_mann_whitney_is_exact_with_ties(first, second):
    ranks = stats.rankdata(first + second)
    sums, seen = np.sum(list(itertools.combinations(ranks, len(first))), axis=1), ranks[: len(first)].sum()
    assert mann_whitney(first, second)[0] == pytest.approx(
        min(1, 2 * min((sums <= seen).mean(), (sums >= seen).mean()))
    )


def test_three_against_three_show_nothing_and_say_so():
    (contest,) = pairwise_tests([([0] * 3, [1] * 3)])
    assert (contest.p, contest.verdict, contest.is_underpowered) == (pytest.approx(0.1), "tie", True)
    assert pairwise_tests([([0] * 4, [1] * 4)])[0].verdict == "win"


def test_a_few_values_among_many_ties_are_judged_as_fisher_would():
    expected = stats.fisher_exact([[100, 0], [95, 5]]).pvalue
    assert mann_whitney([0] * 100, [0] * 95 + [1] * 5)[0] == pytest.approx(expected)
    assert expected > 0.05


def test_kruskal_wallis_is_exact_for_small_groups():
    assert kruskal([[1, 2, 3], [4, 5, 6]])[0] == pytest.approx(2 / 20)  # χ² would give 0.0495
    assert kruskal([[1, 2], [3, 4], [5, 6]])[0] == pytest.approx(6 / 90)


def test_friedman_is_exact_for_few_problems():
    assert friedman(np.array([[1, 2, 3]] * 3)).p == pytest.approx(6 / 6**3)


def test_large_samples_agree_with_scipy():
    samples = np.random.default_rng(0).normal([[0], [0.3], [0.5]], size=(3, 40))
    assert mann_whitney(*samples[:2])[0] == pytest.approx(stats.mannwhitneyu(*samples[:2]).pvalue)
    assert kruskal(samples)[0] == pytest.approx(stats.kruskal(*samples).pvalue)
    assert friedman(samples.T).p == pytest.approx(stats.friedmanchisquare(*samples).pvalue)


def test_the_critical_difference_and_its_groups():
    ranking = friedman(np.tile([1, 2, 3, 4], (40, 1)))
    assert ranking.critical_difference(0.05) == pytest.approx(
        2.569 * (20 / 240) ** 0.5, rel=1e-3
    )  # the tabulated q
    assert cliques([1.0, 1.5, 2.2, 4.0], 1.0) == [(0, 1), (1, 2)]
