import shutil

import pandas as pd
import pytest
from support import ROOT, invoke, nrsa, run, write

TABLES = ["table2", "table3", "table4", "table5", "table7", "asa-readings"]


@pytest.mark.slow
def test_the_committed_results_pass():
    report = invoke("check", *(ROOT / "results" / name for name in TABLES)).stdout
    assert "no data" not in report
    assert report == (ROOT / "results/check.md").read_text("utf-8")


@pytest.mark.slow
def test_a_wrong_setting_fails_by_name_and_by_its_numbers(here):
    write(
        "job.yaml",
        "paper_table: II\nfunction: [f1, f3, f5, f8]\ndimension: 30\ntrials: 20\nparams: {N_g: 500}",
    )
    nrsa("run", "job.yaml")
    assert "n_g is 500" in invoke("check", "--partial", "--min-trials", 20, status=1).stdout
    doctor(here / "results/job", lambda trials: trials.assign(n_g=1))
    assert "departs from our reference" in invoke("check", "--partial", "--min-trials", 20, status=1).stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithms, words",
    [
        ("{name: random, label: nrsa}", "method is random; the table needs nrsa"),
        ("[asa, {name: random, label: NrSA}]", "method is random; the table needs nrsa"),
        ("random", "no cell was judged"),
        ("{name: nrsa, archive: false}", "archive is false; the table needs true"),
        ("{name: nrsa, t_min: 1e-9}", "t_min is 1e-09; the table needs none"),
        ("{name: asa, non_revisiting: true}", "d is 100; the table needs none"),
    ],
)
def test_another_algorithm_cannot_pass_a_partial_check(here, algorithms, words):
    run(
        write("job.yaml", f"paper_table: II\nfunction: f1\ndimension: 30\ntrials: 2\nalgorithm: {algorithms}")
    )
    assert words in invoke("check", "--partial", "--min-trials", 2, status=1).stdout


def test_a_run_without_trials_cannot_pass_a_partial_check(here):
    write("results/job/UNFINISHED", "")
    assert "no cell was judged" in invoke("check", "--partial", status=1).stdout


def doctor(folder, change):
    change(pd.read_csv(folder / "trials.csv")).to_csv(folder / "trials.csv", index=False)
    (folder / "summary.csv").unlink()


def scaled(query, factor, column="best_fitness"):
    return lambda trials: trials.assign(
        **{column: trials[column].mask(trials.eval(query), trials[column] * factor)}
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, change, words",
    [
        ("table2", scaled("function == 'f7' and algorithm == 'nrsa'", 2), "departs"),
        (
            "table2",
            scaled("function == 'f1' and algorithm == 'asa'", 111 / 39000),
            "departs",
        ),  # a known difference
        ("table2", scaled("function == 'f7' and trial == 0", 1e6), "departs"),
        ("table2", scaled("function == 'f8' and trial == 0", -1), "below the function's minimum"),
        ("table4", scaled("function == 'f12'", 0.5, "archive_size"), "departs"),
        ("table5", scaled("function == 'f3' and c == 7", 2), "departs"),
        ("table3", scaled("function == 'f4'", 15, "archive_depth"), "is below 0.9"),
        ("table3", lambda trials: trials.assign(archive_depth=40), "is below 0.9"),
        ("table2", lambda trials: trials.query("function != 'f9'"), "missing"),
        ("table2", lambda trials: trials.query("trial < 99"), "too few trials"),
        ("table7", lambda trials: trials.query("d != 70"), "the table needs 60, 70"),
        ("table2", lambda trials: trials.assign(evaluations=1000), "1000 evaluations"),
    ],
)
def test_a_doctored_file_fails(here, name, change, words):
    doctor(shutil.copytree(ROOT / "results" / name, here / "any name"), change)
    assert words in invoke("check", "any name", status=1).stdout


def test_a_summary_must_match_its_trials(here):
    folder = shutil.copytree(ROOT / "results/table2", here / "copy")
    scaled("function == 'f4'", 1.01, "best_fitness_mean")(pd.read_csv(folder / "summary.csv")).to_csv(
        folder / "summary.csv", index=False
    )
    assert "does not match" in invoke("check", folder, status=1).stdout


def test_times_never_fail(here):
    doctor(shutil.copytree(ROOT / "results/table3", here / "copy"), scaled("trial >= 0", 1e4, "seconds"))
    assert "does not hold" in invoke("check", "copy").stdout


def test_nothing_to_check_is_no_pass(three_way):
    assert "paper_table" in invoke("check", three_way, status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", [*TABLES, "nrsa-readings"])
@pytest.mark.parametrize("file, options", [("report.md", []), ("report.tex", ["--format", "latex"])])
def test_the_committed_reports_are_current(name, file, options):
    folder = ROOT / "results" / name
    assert invoke("report", folder, *options).stdout == (folder / file).read_text("utf-8")
