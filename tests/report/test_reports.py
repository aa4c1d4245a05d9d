import csv
import html.parser
import itertools
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import invoke, model, nrsa, rows, run, write

from nrsa_cli.experiment.analysis.statistics import holm, kruskal, p_text

AWKWARD, FORMULA = "a_b & 5% #1 <i>|σ", "=SUM(A1)"


def table(markdown, caption):
    text = markdown.split(f"### {caption}")[1].split("\n\n")[1]
    return [[cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in text.splitlines()[2:]]


def test_holm_against_a_worked_example():
    assert holm([0.01, np.nan, 0.04, 0.03, 0.005]) == pytest.approx(
        [0.03, np.nan, 0.06, 0.06, 0.02], nan_ok=True
    )


def test_the_statistics_agree_with_scipy_on_the_csv(three_way):
    trials, report = pd.read_csv(three_way / "trials.csv"), invoke("report", three_way).stdout
    samples = [
        [cell["best_fitness"] for _, cell in f.groupby("algorithm", sort=False)]
        for _, f in trials.groupby("function")
    ]
    for column in (1, 2):
        for cell, row in zip(table(report, "NrSA against each"), samples, strict=True):
            assert cell[1 + column].endswith(
                f"({1 - stats.mannwhitneyu(row[0], row[column]).statistic / 144:.2f})"
            )
    means = np.mean(samples, axis=2)
    assert f"χ² = {stats.friedmanchisquare(*means.T).statistic:.3f}," in report
    assert [float(row[1].strip("*")) for row in table(report, "Mean ranks")] == pytest.approx(
        stats.rankdata(means, axis=1).mean(0), abs=0.006
    )
    for row, own in zip(table(report, "Best fitness"), means, strict=True):
        assert [cell.startswith("**") for cell in row[2:]] == list(own == own.min())
        assert [float(cell.strip("*").split()[0]) for cell in row[2:]] == pytest.approx(own, rel=5e-3)


@pytest.mark.slow
def test_a_sweep_tests_the_trials_of_each_value(here):
    report = nrsa(
        "sweep",
        "--param",
        "d",
        "--values",
        "7,10,100",
        "--function",
        "f1,f10",
        "--dimension",
        4,
        "--trials",
        9,
        "--budget",
        900,
    ).stdout
    assert report.count("###") == invoke("report").stdout.count("###") == 2
    trials = pd.read_csv("results/sweep-d/trials.csv")
    for row in table(report, "Whether d matters"):
        own = trials[trials["function"] == row[0].partition("(")[2].rstrip(")")]
        samples = [cell["best_fitness"] for _, cell in own.groupby("d")]
        assert len(samples) == 3
        assert row[2] == p_text(kruskal(samples)[0])
    assert table(report, "Whether d matters")[0][-1] == "yes"  # with d = 7 the grid lacks the optimum
    assert "sweep-d-nrsa.pdf" in invoke("plot", "--format", "pdf").stdout


def handmade(**samples):
    body = [
        f"g,2,{label},{trial},{'failed' if value == '' else 'ok'},{value}"
        for label, values in samples.items()
        for trial, value in enumerate(values)
    ]
    return write(
        "made/trials.csv", "\n".join(["function,dimension,algorithm,trial,status,best_fitness", *body])
    ).parent


@pytest.mark.parametrize(
    "samples, n",
    [
        ({"a": [0] * 9, "b": [0] * 9, "c": [0] * 9}, "n = 9"),
        ({"a": [1], "b": [2], "c": [3]}, "n = 1"),
        ({"a": [0], "b": [1] * 50}, "1/50"),
        ({"a": [1, "", 2], "b": ["", "", ""], "c": [1e300, "inf", -1e300]}, "2/0/3"),
    ],
)
def test_ties_single_trials_and_failures_give_no_false_significance(here, samples, n):
    report = invoke("report", folder := handmade(**samples)).stdout
    assert n in report
    assert not re.search(r"nan|: [1-9]/\d/\d|/[1-9]\.", report)
    assert "<table>" in invoke("report", folder, "--format", "html").stdout


def test_higher_is_better_for_a_maximised_objective(here):
    body = [
        f"g,2,max,{label},{i},ok,{i + base}" for label, base in (("high", 50), ("low", 0)) for i in range(9)
    ]
    write(
        "made/trials.csv", "\n".join(["function,dimension,goal,algorithm,trial,status,best_fitness", *body])
    )
    report = invoke("report", "made").stdout
    assert "**54.00" in report
    assert "high against low: 1/0/0" in report


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.texts, self.tags, self.links = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_labels_stay_text_in_csv_markdown_and_html(three_way):
    assert {row["algorithm"] for row in rows(three_way / "trials.csv")} == {"nrsa", AWKWARD, f"'{FORMULA}"}
    labels = [row[0] for row in table(invoke("report", three_way).stdout, "Mean ranks")]
    assert labels == ["NrSA", r"a_b &amp; 5% #1 &lt;i&gt;\|σ", FORMULA]
    page = Page(invoke("report", three_way, "--format", "html").stdout)
    assert AWKWARD in page.texts
    assert "i" not in page.tags
    assert page.tags.count("img") == 3
    assert all(link.startswith("data:image/png") for link in page.links)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("fragment", [False, True])
def test_latex_compiles_and_fits_the_page(here, three_way, fragment):
    labels = [
        r"\input{x}^~$",
        "[1]*",
        "Åéß日",
        "a--b",
        *(f"a rather long label number {i}" for i in range(8)),
    ]
    invoke(
        "report",
        three_way,
        handmade(**{label: [-1e-9, 2e9] for label in labels}),
        "--output",
        "tables.tex",
        *["--fragment"] * fragment,
    )
    write(
        "paper.tex",
        r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\input{tables}\end{document}",
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper" if fragment else "tables"],
        capture_output=True,
        errors="replace",
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
    assert "too large" not in done.stdout
    text = Path("tables.tex").read_text()
    assert r"a\_b \& 5\% \#1 \textless{}i\textgreater{}\textbar{}$\sigma$" in text
    assert "resizebox" not in text
    assert "multiply defined" not in done.stdout
    assert text.count(r"\label") == text.count(r"\caption")


@pytest.mark.parametrize("delimiter, encoding", list(itertools.product(",;\t", ["utf-8-sig", "utf-16"])))
def test_a_file_saved_by_a_spreadsheet_reports_the_same(here, three_way, delimiter, encoding):
    copy = shutil.copytree(three_way, here / "trio")
    header, *body = csv.reader((copy / "trials.csv").read_text("utf-8").splitlines())
    body = [
        [re.sub(r"^(-?\d+)\.(\d)", r"\1,\2", field).replace("true", "TRUE") for field in row] for row in body
    ]
    blank = [""] * len(header)
    units, totals = ["-", "axes", *blank[2:-1], "s"], ["Total", "576", *blank[2:-1], "1,5"]
    with (copy / "trials.csv").open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(
            [["My results", *blank[1:]], [], header, units, *body[::-1], blank, totals]
        )
    done = invoke("report", copy)
    assert done.stdout == invoke("report", three_way).stdout
    assert done.stderr.count("is left out") == 2


@pytest.mark.parametrize(
    "spoil, words",
    [
        (lambda text: text[:-30], "cut short"),
        (lambda text: text + text.splitlines()[1], "stands twice"),
        (lambda text: text.replace(",ok,0.0,", ",ok,#VALUE!,", 1), "line 2: best_fitness is '#VALUE!'"),
        (lambda text: text.replace(",0.9,", ",n.a.,", 1), "line 2: lambda: expected a finite number"),
        (lambda text: text.replace(",0.9,", ",,", 1), "line 2: lambda: expected a finite number"),
        (lambda text: text.replace("best_fitness", "best"), "column 'best_fitness'"),
        (lambda text: "PK\3\4\0\0", "cannot be read as an .xlsx workbook"),
        (lambda text: "\x7fELF\2\1\1\0\0", "not a text file"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(here, three_way, spoil, words):
    write("trio/trials.csv", spoil((three_way / "trials.csv").read_text("utf-8")))
    assert words in invoke("report", "trio", status=2).stderr


@pytest.mark.slow
def test_the_papers_figures_are_drawn(here):
    nrsa("run", "figures")
    paths = [Path(line) for line in invoke("plot", "--format", "svg").stdout.splitlines()]
    assert [path.name[:4] for path in paths[:3]] == ["fig2", "fig3", "fig4"]
    assert all("<svg" in path.read_text() for path in paths)
    assert len(rows("results/figures/boxes.csv")) == int(
        rows("results/figures/trials.csv")[0]["archive_size"]
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "value", ["float('inf')", "-float('inf') if x > 7 else float('inf') if x < 5 else y"]
)
@pytest.mark.slow
def test_infinite_values_are_compared_without_a_warning(here, value):
    run(model(f"return {value}", config="algorithm: [nrsa, random, sa]\ntrials: 4\nbudget: 6"))
    for flags in ([], ["--summary", "median"], ["--format", "html"]):
        assert invoke("report", *flags).stderr == ""
