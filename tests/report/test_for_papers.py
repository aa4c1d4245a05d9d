"""Tables and figures that go into a paper."""

import re
import shutil
import subprocess
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from support import ROOT, invoke, model, run, write

from nrsa_cli.experiment.analysis.results import read_results
from nrsa_cli.report.experiment_figures import figures
from nrsa_cli.report.figure_style import font_manager, pages

SHIPPED = sorted(path.parent for path in (ROOT / "results").glob("*/report.md"))


def test_a_table_has_a_label_names_a_full_caption_and_marks():
    text = invoke(
        "report", ROOT / "results/table2", "--format", "latex", "--fragment", "--table", "scores"
    ).stdout
    caption = re.search(r"\\caption\{(.*)\}\\label\{tab:table2-scores\}", text)[1]
    assert all(words in caption for words in ("100 trials", "40,001 evaluations", "Whitney"))
    assert all(words in text for words in ("Rastrigin", "NrSA", "r@{}l", "${-}$"))
    assert "Holm)" not in text
    assert "scores, tests" in invoke("report", ROOT / "results/table2", "--table", "none", status=2).stderr


def test_medians_and_digits_can_be_chosen(three_way):
    sample = pd.read_csv(three_way / "trials.csv").query("function == 'f7' and algorithm == 'nrsa'")[
        "best_fitness"
    ]
    report = invoke("report", three_way, "--summary", "median", "--digits", 7).stdout
    assert f"{sample.median():#.7g} ({sample.quantile(0.75) - sample.quantile(0.25):#.7g})" in report


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder", [folder for folder in SHIPPED if "compare" in folder.name], ids=lambda path: path.name
)
def test_a_shipped_comparison_reports_from_its_summary_alone(here, folder):
    for name in ("summary.csv", "manifest.json"):
        shutil.copy(folder / name, here)
    report = invoke("report", ".").stdout
    assert "no trials.csv" in report
    assert "Mean ranks" in report
    assert "critical-difference" in invoke("plot", ".", "--format", "pdf").stdout


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_sixty_tables_compile_in_a_two_column_article(here, three_way):
    copies = [shutil.copytree(three_way, f"copy{number}") for number in range(12)]
    invoke(
        "report",
        ROOT / "results/table5",
        ROOT / "results/asa-readings",
        *copies,
        "--fragment",
        "-o",
        "tables.tex",
    )
    write(
        "paper.tex",
        r"\documentclass[twocolumn]{article}\usepackage{booktabs}\begin{document}\input{tables}\end{document}",
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"],
        capture_output=True,
        errors="replace",
        stdin=subprocess.DEVNULL,
    )
    assert Path("tables.tex").read_text().count(r"\caption") > 60
    assert done.returncode == 0
    assert "Overfull" not in done.stdout
    assert "too large" not in done.stdout


def test_with_column_every_figure_is_as_wide_as_a_column(three_way):
    plots = figures(read_results(three_way, print), print, column=True)
    assert {plot.draw().get_figwidth() for plot in plots} == {3.3}
    assert plots[-1].name == "critical-difference"


def test_a_long_title_stays_within_its_figure():
    panel = ("Griewank (f8, off the grid), D = 100", lambda axes: None)
    (plot,) = pages("three", "", [panel] * 3)
    with matplotlib.rc_context({"axes.titlesize": 8}):
        figure = plot.draw()
        figure.draw_without_rendering()
    assert all(axes.title.get_window_extent().width < axes.bbox.width for axes in figure.axes)


def folder_with(*histories):
    """A trial for each list of (evaluation, value)."""
    trials = [f"g,2,a,{trial},ok,{history[-1][1]},10" for trial, history in enumerate(histories)]
    curves = [
        f"g,2,a,{trial},{count},{value}"
        for trial, history in enumerate(histories)
        for count, value in history
    ]
    write(
        "made/trials.csv",
        "\n".join(["function,dimension,algorithm,trial,status,best_fitness,evaluations", *trials]),
    )
    write(
        "made/convergence.csv",
        "\n".join(["function,dimension,algorithm,trial,evaluations,best_fitness", *curves]),
    )
    return {plot.name: plot.draw().axes[0] for plot in figures(read_results(Path("made"), print), print)}


def test_a_penalty_is_marked_and_the_useful_range_shown(here):
    for axes in folder_with([(1, 1e300), (5, 3)], [(1, 1e300), (5, 2)], [(1, 1e300), (5, 1e300)]).values():
        assert 0 < axes.get_ylim()[0] < 3 < axes.get_ylim()[1] < 10
        assert "^" in [line.get_marker() for line in axes.lines]


def test_no_value_yet_counts_as_the_worst(here):
    median = folder_with([(1, 5), (9, 1)], [(1, 7), (9, 2)], [(9, 3)])["convergence"].lines[0]
    assert np.array_equal(median.get_xydata(), [[1, 7], [9, 2]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "body, side, status",
    [
        ("return float('inf')", 2, 0),
        ("return 1 / 0", 2, 1),
        ("return 0", 1, 0),
        ("return [1e308, -1e308][x]", 2, 0),
    ],
)
def test_odd_results_are_drawn_without_a_traceback(here, body, side, status):
    run(model(body, side, config="trials: 2"), status=status)
    assert "calls.svg" in invoke("plot", "--format", "svg").stdout
    assert 'data-name="calls"' in invoke("report", "--format", "html").stdout


def test_letters_that_no_font_has_are_warned_of(here, monkeypatch):
    monkeypatch.setattr(
        font_manager.fontManager,
        "ttflist",
        [f for f in font_manager.fontManager.ttflist if "DejaVu" in f.name],
    )
    run(write("job.yaml", "function: f11\nbudget: 5\nalgorithm: {name: nrsa, label: 退火}"))
    with warnings.catch_warnings(action="default"):
        assert "no installed font has 火 退" in invoke("plot").stderr
