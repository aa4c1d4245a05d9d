"""The flags that assemble a paper, and the reports that lie beside data."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, invoke, numbers, run, write

LABELS = ["DE (F=0.5, CR=0.9)", "DE/rand/1_bin", "c", "d"]


@pytest.fixture
def means(here):
    """Writes four algorithms on twelve problems, and returns their means as (problems, algorithms)."""
    values = np.random.default_rng(0).normal(np.array([0, 0.5, 1.5, 0.1])[:, None], 1, (12, 4, 6))
    body = [
        f'g{problem},2,"{LABELS[column]}",{trial},ok,{value}'
        for (problem, column, trial), value in np.ndenumerate(values)
    ]
    write("made/trials.csv", "\n".join(["function,dimension,algorithm,trial,status,best_fitness", *body]))
    return values.mean(axis=2)


def test_wilcoxons_test_over_the_problems_is_scipys(means):
    found = numbers("made", "post-hoc", "--control", LABELS[1])
    assert found["algorithm"].tolist() == [LABELS[0], "c", "d"]
    for row, column in zip(found.itertuples(), (0, 2, 3), strict=True):
        expected = stats.wilcoxon(means[:, 1], means[:, column], alternative="greater")
        assert row.r_plus == expected.statistic
        assert row.wilcoxon_p == pytest.approx(stats.wilcoxon(means[:, 1], means[:, column]).pvalue)


@pytest.mark.slow
@pytest.mark.posix("scikit-posthocs is not among the packages for Wine")
def test_holms_post_hoc_tests_are_those_of_scikit_posthocs(means):
    from scikit_posthocs import posthoc_siegel_friedman
    from statsmodels.stats.multitest import multipletests

    found, expected = numbers("made", "post-hoc", "--control", "c"), posthoc_siegel_friedman(means)[2].drop(2)
    assert found["p"].tolist() == pytest.approx(expected.tolist())
    assert found["p_holm"].tolist() == pytest.approx(multipletests(expected, method="holm")[1])


def test_only_narrows_the_statistics_too(means):
    found = numbers("made", "ranks", "--only", f"D,{LABELS[0]},c")
    assert found["algorithm"].tolist() == ["d", LABELS[0], "c"]
    assert found["mean_rank"].tolist() == pytest.approx(stats.rankdata(means[:, [3, 0, 2]], axis=1).mean(0))
    assert len(numbers("made", "post-hoc", "--only", "c,d", "--control", "d")) == 1
    assert numbers("made", "scores")["mean"].tolist() == pytest.approx(means.ravel(), rel=1e-14)


@pytest.mark.slow
def test_a_mark_is_the_same_in_scores_and_tests_and_follows_alpha(means):
    def marks(table, alpha):
        report = invoke("report", "made", "--table", table, "--control", "c", "--alpha", alpha).stdout
        assert f"level {alpha}," in report
        return re.findall(r"[+−]", "".join(re.findall(r"^\| g.*", report, re.MULTILINE)))

    assert marks("scores", 0.5) == marks("tests", 0.5)
    assert marks("scores", 0.5).count("+") > marks("scores", 0.05).count("+") > 0


def test_friedmans_note_says_where_its_p_comes_from(means):
    expected = stats.friedmanchisquare(*means.T).pvalue
    stated = re.search(r"by permutation; the χ² distribution gives (\S+)\.", invoke("report", "made").stdout)
    assert float(stated[1]) == pytest.approx(expected, rel=0.05)


def test_latex_breaks_no_label_within_a_word(means):
    text = invoke("report", "made", "--format", "latex").stdout
    assert text.count("DE/rand") == text.count(r"DE/rand/1\_bin")


@pytest.mark.parametrize(
    "flags, words",
    [
        (["--only", "c,e"], "--only: unknown algorithm 'e'"),
        (["--control", "DE/rand/1"], "Choose from"),
        (["--only", "c", "--control", "d"], "Add it to --only"),
        (["--alpha", "1"], "--alpha"),
        (["--alpha", "nan"], "finite number"),
        (["--target-error", "-1"], "--target-error"),
        (["--format", "csv"], "--table"),
        (["--table", "bias"], "f1-shifted"),
    ],
)
def test_a_bad_flag_is_refused(means, flags, words):
    assert words in invoke("report", "made", *flags, status=2).stderr


def test_a_summary_alone_takes_the_flags(here):
    for name in ("summary.csv", "manifest.json"):
        shutil.copy(ROOT / "results/compare-paper" / name, here)
    flags = ["--only", "NrSA,cma-es,random", "--control", "cma-es"]
    assert numbers(".", "post-hoc", *flags)["algorithm"].tolist() == ["nrsa", "random"]
    assert set(numbers(".", "scores", *flags)["algorithm"]) == {"nrsa", "cma-es", "random"}
    assert "trials.csv" in invoke("report", ".", "--table", "targets", status=2).stderr


def test_a_bare_report_in_a_clone_lists_what_is_there(monkeypatch):
    monkeypatch.chdir(ROOT)
    report = invoke("report").stdout
    assert "name its folder" in report
    assert "results/table2" in report
    assert len(report.splitlines()) < 60


def test_no_report_stays_beside_other_data(here):
    run(write("job.yaml", "function: f11\nbudget: 9\ntrials: 2"))
    for name in ("report.md", "scores.md", "tables.tex"):
        invoke("report", "-o", f"results/job/{name}")
    write("results/job/plots/convergence.png", "")
    write("results/job/notes.md", "mine")
    assert "moved" not in run().stderr
    assert "report.md" in run("job.yaml", "--trials", 3).stderr
    moved = {path.name for path in Path("results/job/replaced-1").iterdir()}
    assert moved == {"report.md", "scores.md", "tables.tex", "plots"}
    assert len(pd.read_csv("results/job/trials.csv")) == 3
