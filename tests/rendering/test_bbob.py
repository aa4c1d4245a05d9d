import json
from pathlib import Path

import ioh
import numpy as np
import pytest
from support import invoke, nrsa, rows, write

from nrsa_cli.rendering.figures.experiment import targets_reached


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
    assert "Error to the optimum" in invoke("report").stdout and "ecdf.png" in invoke("plot").stdout

    invoke("export", "results/job", "--format", "ioh", "--output", "ioh")
    (scenario,) = json.loads(Path("ioh/1-nrsa/IOHprofiler_f3_bbob-3.json").read_text())["scenarios"]
    logs = Path("ioh/1-nrsa", scenario["path"]).read_text().split("evaluations raw_y\n")[1:]
    for run, log, trial in zip(scenario["runs"], logs, trials[:2], strict=True):
        assert (run["instance"], run["evals"], run["best"]["y"]) == (
            int(trial["instance"]),
            25,
            float(trial["error"]),
        )
        assert log.startswith("1 ") and log.endswith(f"25 {trial['error']}\n")


def test_the_share_of_targets_reached():
    assert targets_reached(np.array([[np.nan, 500, 0.9], [1e3, 0, 0]])) == pytest.approx(
        [0, 0.5, (11 + 51) / 102]
    )
