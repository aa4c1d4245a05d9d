import json
from pathlib import Path

import ioh
import numpy as np
import pytest
from support import invoke, model, nrsa, rows, run, write

from nrsa_cli import minimize
from nrsa_cli.problems.paper_functions import as_callable
from nrsa_cli.report.experiment_figures import targets_reached


def test_errors_repeats_ecdf_and_export(here):
    write(
        "job.yaml",
        "function: bbob-3\ndimension: 2\ninstance: [1, 7]\n"
        "algorithm: [nrsa, random]\nparams: {d: 4}\nbudget: 500",
    )
    nrsa("run", "job.yaml")
    trials = rows("results/job/trials.csv")
    for trial, solution in zip(trials, rows("results/job/solutions.csv"), strict=True):
        problem = ioh.get_problem(3, int(trial["instance"]), 2)
        assert (
            float(trial["error"])
            == problem([float(solution["x1"]), float(solution["x2"])]) - problem.optimum.y
        )
        assert float(trial["repeat_share"]) == (0 if trial["algorithm"] == "nrsa" else 1 - 25 / 500)
    assert "Error to the optimum" in invoke("report").stdout
    assert "ecdf.png" in invoke("plot").stdout

    invoke("export", "results/job", "--format", "ioh", "--output", "ioh")
    (scenario,) = json.loads(Path("ioh/1-nrsa/IOHprofiler_f3_bbob-3.json").read_text())["scenarios"]
    logs = Path("ioh/1-nrsa", scenario["path"]).read_text().split("evaluations raw_y\n")[1:]
    for summary, log, trial in zip(scenario["runs"], logs, trials[:2], strict=True):
        assert (summary["instance"], summary["evals"], summary["best"]["y"]) == (
            int(trial["instance"]),
            25,
            float(trial["error"]),
        )
        assert log.startswith("1 ")
        assert log.endswith(f"25 {trial['error']}\n")


def test_the_share_of_targets_reached():
    assert targets_reached(np.array([[np.nan, 500, 0.9], [1e3, 0, 0]])) == pytest.approx(
        [0, 0.5, (11 + 51) / 102]
    )


def test_target_warns_on_bbob_and_target_error_does_what_was_meant(here):
    base = "function: bbob-1\ndimension: 2\ninstance: 3\nalgorithm: cobyqa\nbudget: 500\n"
    assert "target_error" in run(write("job.yaml", f"{base}target: 1e-8"), "--dry-run").stderr
    run(write("job.yaml", f"{base}target_error: 1e-8"))
    (trial,) = rows("results/job/trials.csv")
    assert trial["stop"] == "target"
    assert 0 <= float(trial["error"]) <= 1e-8


def test_errors_below_bbobs_precision_are_a_tie(here):
    body = [
        f"bbob-1,2,{name},{i},ok,1,{error}" for name, error in (("a", 9e-15), ("b", 1e-12)) for i in range(9)
    ]
    write(
        "made/trials.csv", "\n".join(["function,dimension,algorithm,trial,status,best_fitness,error", *body])
    )
    assert "a against b: 0/1/0" in invoke("report", "made").stdout


def exported():
    return {
        path: json.loads(path.read_text(), parse_constant=pytest.fail)
        for path in Path("ioh").glob("*/*.json")
    }


def test_an_export_has_every_improvement_and_each_run_once(here):
    for algorithms in ("[nrsa, random]", "[random, nrsa]"):
        run(write("job.yaml", f"function: f1\ndimension: 5\nbudget: 400\nalgorithm: {algorithms}"))
        invoke("export", "results/job", "--output", "ioh")
    assert sorted(path.parent.name for path in exported()) == ["1-random", "2-nrsa"]
    seed = int(rows("results/job/trials.csv")[1]["seed"])
    best = (
        minimize(as_callable(1, 5), [(-100, 100)] * 5, "nrsa", budget=400, seed=seed)
        .history["value"]
        .cummin()
    )
    counts = np.loadtxt(next(Path("ioh/2-nrsa").rglob("*.dat")), skiprows=1)[:-1, 0]
    assert counts.tolist() == (best.drop_duplicates().index + 1).tolist()


def test_exports_of_own_objectives_hold_finite_values_under_ids_of_their_own(here):
    run(model("return [float('nan'), float('inf'), x][min(count - 1, 2)]", 2, "name: a"))
    assert "stands in" in invoke("export", "results/job", "--output", "ioh").stderr
    assert np.loadtxt(next(Path("ioh").rglob("*.dat")), skiprows=1).max() < 10
    run(model("return x", 2, "name: b", "name: other"))
    invoke("export", "results/other", "--output", "ioh")
    ids = {description["function_id"] for description in exported().values()}
    assert len(ids) == 2
    assert max(ids) < 2**16


def test_an_instance_that_readers_cannot_hold_is_refused(here):
    run(write("job.yaml", "function: f11-shifted\ninstance: 100000\nbudget: 3"))
    assert "65,535" in invoke("export", "results/job", "--output", "ioh", status=2).stderr
