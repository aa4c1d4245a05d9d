"""The test for bias flags a pull toward the centre or the grid, and no search without one."""

import numpy as np
import pytest
from scipy import stats
from support import invoke, numbers, rows, run, write
from tools.bias_level import ALGORITHMS, verdicts


def flagged(table):
    return {(row.algorithm, row.move) for row in table.itertuples() if row.significant}


@pytest.mark.slow
def test_a_search_that_shrinks_is_flagged_and_random_search_is_not(here):
    table = verdicts(here, 0, ALGORITHMS[:2], ["sphere"])
    assert ("shrinker", "off the centre") in flagged(table)
    assert ("shrinker", "off the grid") not in flagged(table)
    assert "random" not in dict(flagged(table))


def test_a_grid_that_meets_the_optimum_is_flagged_by_scipys_test(here):
    run(write("job.yaml", "function: [f1, f1-shifted, f1-offgrid]\ndimension: 2\nbudget: 2000\ntrials: 8"))
    assert flagged(numbers("results/job", "bias")) == {("nrsa", "off the grid")}
    errors = np.reshape(
        [max(float(row["best_fitness"]), 1e-8) for row in rows("results/job/trials.csv")], (3, 8)
    )
    move = numbers("results/job", "moves").iloc[1]
    assert move["ratio"] == pytest.approx(stats.gmean(errors[2]) / stats.gmean(errors[1]))
    exact = stats.PermutationMethod(np.inf)
    expected = stats.mannwhitneyu(
        errors[2], errors[1] * move["allowance"], alternative="greater", method=exact
    )
    assert move["p"] == pytest.approx(expected.pvalue)


def test_two_trials_cannot_clear_an_algorithm(here):
    run(write("job.yaml", "function: [f1, f1-offgrid]\ndimension: 2\nbudget: 9\ntrials: 2"))
    assert "too few trials" in invoke("report", "results/job", "--table", "bias").stdout


@pytest.mark.slow
def test_cma_es_is_not_flagged(here):
    assert not flagged(verdicts(here, 0, ["cma-es"]))
