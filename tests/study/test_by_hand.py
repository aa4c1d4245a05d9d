"""nrsa ask and nrsa tell, through a spreadsheet."""

import io
from pathlib import Path

import pandas as pd
import pytest
from support import invoke, log, rows, write


@pytest.fixture(autouse=True)
def study(here):
    write(
        "job.yaml",
        """
        function:
          variables: {heat: {low: 20, high: 90}, salt: [none, some]}
          objective: yield
          maximize: true
        algorithm: nrsa-model
        budget: 20
        """,
    )


def ask(*arguments):
    return pd.read_csv(io.StringIO(invoke("ask", "job.yaml", *arguments).stdout), keep_default_na=False)


def filled(form):
    return form.assign(**{"yield": 100 - (form["heat"] - 61) ** 2 / 50 + 5 * (form["salt"] == "some")})


def tell(form, status=0, **options):
    form.to_csv("form.csv", index=False, **options)
    return invoke("tell", "job.yaml", "form.csv", status=status)


def test_a_study_finds_the_optimum_and_has_the_usual_folder():
    for _ in range(5):
        tell(filled(ask("-n", 4)))
    (trial,) = rows("results/job/trials.csv")
    assert trial["status"] == "ok"
    assert float(trial["best_fitness"]) == pytest.approx(105, abs=0.05)
    assert ask().empty
    assert "salt" in invoke("report", "results/job").stdout


def test_asked_points_stay_pending():
    first, second = ask("-n", 3), ask("-n", 2)
    assert len({*first["heat"], *second["heat"]}) == 5
    tell(pd.concat([filled(first[:1]), first[1:]]))
    assert ask("--pending")["id"].tolist() == [2, 3, 4, 5]


@pytest.mark.parametrize("dropped", [[], ["id"]])
def test_a_sorted_and_rounded_file_is_matched_and_told_once(dropped):
    asked = ask("-n", 4)
    form = filled(asked).sort_values("heat").round(1).drop(columns=dropped)
    for said in ("4 new results", "0 new results"):
        assert said in tell(form, sep=";", decimal=",", encoding="utf-16").stderr
    assert sorted(float(row["heat"]) for row in log()) == pytest.approx(sorted(asked["heat"]), rel=1e-12)
    assert ask("--pending").empty


def test_a_setting_that_differs_is_the_one_that_counts():
    tell(filled(ask().assign(heat=61.0, salt="some")))
    assert rows("results/job/solutions.csv")[0]["heat"] == "61.0"
    assert ask("--pending").empty


def test_a_conflict_is_refused_with_its_row_and_nothing_is_taken():
    form = filled(ask("-n", 3))
    tell(form[1:2])
    form.loc[1, "yield"] = 7
    assert "line 3" in tell(form, status=2).stderr
    assert len(log()) == 1


def test_a_failed_experiment_is_told_in_a_word():
    tell(ask("-n", 2).assign(**{"yield": ["failed", 3]}))
    assert [row["status"] for row in log()] == ["failed", "ok"]


def test_run_points_to_ask():
    assert "nrsa ask" in invoke("run", "job.yaml", status=2).stderr


def test_two_studies_share_a_store_and_one_that_is_only_asked_has_a_report():
    tell(filled(ask("-n", 2)))
    write("other.yaml", Path("job.yaml").read_text())
    assert invoke("ask", "other.yaml").stderr == ""
    assert "No call of other has finished" in invoke("report", "results/other").stdout
