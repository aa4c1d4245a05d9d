import json
import shutil
from pathlib import Path

import moocore
import pandas as pd
import pytest
from support import ROOT, answers, invoke, model, numbers, rows, run, write

JOB = """
    function: [f1, f7-shifted]
    dimension: 2
    algorithm: [nrsa, {name: sa, label: =x}]
    budget: 90
    trials: 2
"""


def machine(out, config=JOB, *flags):
    run(write("job.yaml", config), "--out", out, *flags)
    return f"{out}/job"


def contents(*folders):
    return {
        path: path.read_bytes() for folder in folders for path in Path(folder).rglob("*") if path.is_file()
    }


@pytest.mark.slow
def test_other_seeds_add_trials_and_the_same_trial_counts_once(here):
    folders = machine("a"), machine("b", JOB, "--trials", 3), machine("c", JOB, "--seed", 1)
    before = contents("a", "b", "c")
    done = invoke("merge", *folders, "-o", "all")
    assert done.stdout.startswith("20 trials from 3 folders, and 8 more that stood twice.")
    assert done.stderr == ""
    assert contents("a", "b", "c") == before
    both = pd.concat(pd.read_csv(f"{folder}/trials.csv") for folder in folders[1:])
    means = both.groupby(["function", "algorithm"], sort=False)["best_fitness"].mean()
    assert pd.read_csv("all/summary.csv")["best_fitness_mean"].tolist() == pytest.approx(means.tolist())
    assert [row["trial"] for row in rows("all/solutions.csv")] == list("01234") * 4
    assert [row["best_fitness"] for row in rows("all/solutions.csv")] == [
        row["best_fitness"] for row in rows("all/trials.csv")
    ]
    invoke("merge", "all", folders[0], "-o", "again")
    assert rows("again/trials.csv") == rows("all/trials.csv")


@pytest.mark.slow
def test_a_merged_folder_has_every_improvement_without_a_store(here):
    folder = machine("a")
    invoke("merge", folder, "-o", "all")
    assert rows("all/summary.csv") == rows(f"{folder}/summary.csv")
    assert numbers("all", "targets").equals(numbers(folder, "targets"))
    assert invoke("export", "all", "-o", "ioh").stderr == ""
    shutil.copytree(folder, "copy/job")
    assert "next checkpoint" in invoke("merge", "copy", "-o", "all").stderr
    assert "next checkpoint" in invoke("export", "all", "-o", "ioh").stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "change, labels",
    [
        ("algorithm: {name: nrsa, d: 50}", {"nrsa (d=100)", "nrsa (d=50)"}),
        ("algorithm: {name: nrsa, archive: false}", {"nrsa (archive=true)", "nrsa (archive=false)"}),
        ("algorithm: {name: sa, label: nrsa}", {"nrsa (method=nrsa)", "nrsa (method=sa)"}),
        ("algorithm: nrsa\ntarget: 5", {"nrsa (target=none)", "nrsa (target=5.0)"}),
        ("algorithm: nrsa\nsweep: {d: [50, 100]}", {"nrsa"}),
    ],
)
def test_cells_that_differ_under_one_label_are_kept_apart(here, change, labels):
    shared = "function: f11\nbudget: 20\n"
    folders = machine("a", f"{shared}algorithm: nrsa"), machine("b", shared + change, "--seed", 1)
    assert ("kept apart" in invoke("merge", *folders, "-o", "all").stderr) == (len(labels) > 1)
    assert {row["algorithm"] for row in rows("all/summary.csv")} == labels
    assert len(rows("all/summary.csv")) == 2
    invoke("report", "all")
    for others in ([folders[0]], [machine("c", "function: f1\ndimension: 2\nbudget: 9\nalgorithm: asa")]):
        invoke("merge", "all", *others, "-o", "again")
        again = [row for row in answers("again") if row["function"] == "f11"]
        assert [(row["algorithm"], row["seed"]) for row in again] == [
            (row["algorithm"], row["seed"]) for row in answers("all")
        ]


@pytest.mark.slow
def test_a_folder_that_a_spreadsheet_has_saved_merges(here):
    first, second = machine("a"), machine("b", JOB, "--seed", 1)
    invoke("merge", first, second, "-o", "plain")
    saved = pd.read_csv(f"{second}/trials.csv").iloc[:, ::-1].rename(columns=str.title)
    saved.to_csv(f"{second}/trials.csv", sep=";", decimal=",", index=False)
    invoke("merge", first, second, "-o", "all")
    pd.testing.assert_frame_equal(pd.read_csv("all/trials.csv"), pd.read_csv("plain/trials.csv"))


def test_budgets_get_separate_tables(here):
    done = invoke("merge", machine("a"), machine("b", JOB, "--budget", 50), "-o", "all")
    assert "90 from a/job; 50 from b/job" in done.stderr.replace("\\", "/")
    assert numbers("all", "scores").groupby("table")["trials"].sum().tolist() == [8, 8]


@pytest.mark.slow
def test_uneven_budgets_are_warned_of_wherever_they_hide_an_algorithm(here):
    lesser = machine("b", JOB.replace("[nrsa, {name: sa, label: =x}]", "asa"), "--budget", 50)
    invoke("merge", machine("a"), lesser, "-o", "all")
    assert "those differ: " in invoke("report", "all", "--table", "targets").stderr
    assert "asa at 90 calls, so nrsa is the control" in invoke("report", "all", "--control", "asa").stderr
    assert "those differ: " in invoke("export", "all", "--output", "ioh").stderr
    assert "largest budget, so they lack asa" in invoke("plot", "all", "--only", "asa,nrsa").stderr


@pytest.mark.slow
def test_two_versions_of_an_algorithm_are_kept_apart(here):
    for out, centre in (("a", 0.0), ("b", 0.25)):
        write("mine.py", f"def solve(problem, rng):\n    problem([{centre}, 0.0])\n")
        machine(out, "function: f11\nalgorithm: {python: 'mine.py:solve', label: mine}")
    assert "mine (code=" in invoke("merge", "a", "b", "-o", "all").stderr
    assert len(rows("all/summary.csv")) == 2


def test_two_functions_of_one_name_are_refused(here):
    for out, body in (("a", "return x"), ("b", "return x + y")):
        run(model(body, config="algorithm: nrsa\nbudget: 3"), "--out", out)
    assert "'cost' differs in its code" in invoke("merge", "a", "b", "-o", "all", status=2).stderr
    assert not Path("all").exists()


OWN = """
    function: {python: "hill.py:f1", variables: {d: {low: -2, high: 2}},
      maximize: true, optimum: 5, log: false}
    budget: 50
    trials: 3
    algorithm: """


@pytest.mark.slow
def test_parameters_and_variables_of_one_name_stay_apart(here):
    write("hill.py", "def f1(d):\n    return 5 - d * d\n")
    write("mine.py", "def solve(problem, rng, C):\n    problem([0.5])\n    problem([0.1])\n")
    mine = "{python: 'mine.py:solve', label: mine, C: 2}"
    machine("a", f"{OWN}[{mine}, asa]")
    machine("b", f"{OWN}[{mine}, nrsa]", "--seed", 1)
    assert invoke("merge", "a", "b", "-o", "all").stderr == ""
    assert all(row["variable_d"] for row in rows("all/solutions.csv"))
    found = numbers("all", "targets", "--only", "mine", "--target-error", 0.3, "--target-error", 0.02)
    assert found[["trials", "successes", "ert"]].to_numpy().tolist() == [[6, 6, 1], [6, 6, 2]]
    machine("c", f"{OWN}asa".replace("optimum: 5", "optimum: 6"))
    assert "differs in its optimum" in invoke("merge", "a", "c", "-o", "more", status=2).stderr
    write("hill.py", "def f1(d):\n    return 5 - abs(d)\n")
    machine("d", f"{OWN}asa")
    assert "differs in its code" in invoke("merge", "a", "d", "-o", "more", status=2).stderr


def test_hypervolumes_get_one_reference_point(here):
    job = model(
        "return {'p': x + y, 'q': x * y}",
        function="objectives: {p: min, q: max}",
        config="algorithm: random\nbudget: 6",
    )
    for seed, out in enumerate("ab"):
        run(job, "--out", out, "--seed", seed)
    invoke("merge", "a", "b", "-o", "all")
    (corner,) = json.loads(Path("all/manifest.json").read_text())["reference_points"].values()
    fronts = pd.read_csv("all/front.csv")
    assert corner["p"] > fronts["p"].max()
    assert corner["q"] < fronts["q"].min()
    expected = [
        moocore.hypervolume(front[["p", "q"]], [corner["p"], corner["q"]], maximise=[False, True])
        for _, front in fronts.groupby("trial")
    ]
    assert pd.read_csv("all/trials.csv")["hypervolume"].tolist() == pytest.approx(expected)


def test_the_output_is_never_an_input_or_someone_elses_folder(here):
    folder = machine("a")
    assert "would change the input" in invoke("merge", "a", "-o", folder, status=2).stderr
    assert "has files" in invoke("merge", folder, "-o", "a", status=2).stderr
    assert "seeds" in invoke("merge", ROOT / "results/compare-few", "-o", "all", status=2).stderr


@pytest.mark.parametrize(
    "name", ["first-release/stored/job", "format-3/stored/front", "format-4/stored/paper"]
)
def test_the_folders_of_earlier_releases_merge(here, name):
    old = shutil.copytree(ROOT / "tests/fixtures" / name, "old/one")
    assert "not recorded" in invoke("merge", old, shutil.copytree(old, "old/two"), "-o", "all").stderr
    cell = ["function", "algorithm"]
    merged, own = (pd.read_csv(f"{one}/summary.csv", index_col=cell) for one in ("all", old))
    pd.testing.assert_frame_equal(merged, own, check_like=True)
    assert len(rows("all/trials.csv")) == len(rows(f"{old}/trials.csv"))
