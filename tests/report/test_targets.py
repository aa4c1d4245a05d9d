"""The fixed-target view, against runs made by hand and against the readers of COCO and IOHprofiler."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import invoke, model, numbers, rows, run, write

from nrsa_cli import minimize
from nrsa_cli.experiment.analysis.results import read_results
from nrsa_cli.problems.paper_functions import as_callable
from nrsa_cli.report.experiment_figures import TARGETS, figures


def made(target=1, goal="min", **samples):
    """Each trial is (evaluations, best value), in a budget of 100."""
    sign = -1 if goal == "max" else 1
    body = [
        f"g,2,{goal},{label},{trial},ok,{sign * value},{count},{'target' if value <= target else 'budget'}"
        for label, trials in samples.items()
        for trial, (count, value) in enumerate(trials)
    ]
    header = "function,dimension,goal,algorithm,trial,status,best_fitness,evaluations,stop"
    write("made/trials.csv", "\n".join([header, *body]))
    settings = {"budget": 100, "target": sign * target, "dimension": 2, "function": ["g"]}
    manifest = {"format_version": 1, "paper_table": None, "parameters": [], "trials": {"planned": len(body)}}
    groups = [{"label": label, **settings} for label in samples]
    write("made/manifest.json", json.dumps(manifest | {"config": {"groups": groups}}))
    return "made"


@pytest.mark.parametrize("goal", ["min", "max"])
def test_the_quicker_wins_however_far_the_slower_overshoots(here, goal):
    folder = made(
        goal=goal,
        slow=[(50 + i, 0) for i in range(8)],
        quick=[(10 + i, 0.9) for i in range(8)],
        far=[(100, 20 + i) for i in range(8)],
        near=[(20, 2 + i) for i in range(8)],  # it ends early, which is no success
    )
    report = invoke("report", folder).stdout
    assert "**13.50 (8/8) +**" in report
    assert "The target is a value of" in report
    assert numbers(folder, "ranks")["mean_rank"].tolist() == [2, 1, 4, 3]
    assert numbers(folder, "tests", "--control", "near")["result"].tolist() == ["better", "better", "worse"]


def test_the_ert_counts_what_the_failures_spent(here):
    folder = made(a=[(10, 0), (30, 1), (100, 5), (60, 5)])
    assert numbers(folder, "targets").to_dict("records") == [
        {
            "function": "g",
            "dimension": 2,
            "algorithm": "a",
            "target": 1,
            "trials": 4,
            "successes": 2,
            "ert": 100,
        }
    ]
    assert "optimum" in invoke("report", folder, "--target-error", 1, status=2).stderr


def test_any_target_is_timed_to_the_evaluation(here):
    run(write("job.yaml", "function: f9\ndimension: 3\nbudget: 400\ntrials: 4"))
    spent, successes = 0, 0
    for trial in rows("results/job/trials.csv"):
        search = minimize(as_callable(9, 3), [(-500, 500)] * 3, "nrsa", budget=400, seed=int(trial["seed"]))
        hits = np.flatnonzero(search.history["value"] + 3 * 418.9828872724338 <= 500)
        spent, successes = spent + (hits[0] + 1 if len(hits) else 400), successes + bool(len(hits))
    (found,) = numbers("results/job", "targets", "--target-error", 500).itertuples()
    assert (found.successes, found.ert) == (successes, spent / successes)
    assert len(numbers("results/job", "targets")) == 11
    shutil.copytree("results/job", "alone/job")
    assert "next checkpoint" in invoke("report", "alone", "--target-error", 500).stderr


@pytest.mark.slow
def test_an_algorithm_without_the_target_is_timed_to_that_of_the_other(here):
    shared = "function: f1\ndimension: 2\nbudget: 300\ntrials: 3\n"
    run(write("both.yaml", f"{shared}algorithm: [nrsa, sa]\ntarget_error: 50"))
    run(write("one.yaml", shared + "groups: [{algorithm: nrsa, target_error: 50}, {algorithm: sa}]"))
    assert numbers("results/one", "scores").equals(numbers("results/both", "scores"))


def test_a_maximised_function_of_ones_own_is_timed_by_its_first_hit(here):
    run(model("return x + y", function="maximize: true", config="algorithm: random\ntarget: 15\nparallel: 3"))
    first = next(row for row in rows("results/job/convergence.csv") if float(row["best_fitness"]) >= 15)
    assert numbers("results/job", "targets")["ert"].tolist() == [int(first["evaluations"])]


def ecdf(label):
    results = read_results(Path("results/job"), print).narrowed([label])
    (plot,) = (plot for plot in figures(results, print) if plot.name == "ecdf")
    (line,) = plot.draw().axes[0].lines
    return line.get_xydata()


def test_the_ecdf_ends_at_one_if_every_run_reaches_the_target(here):
    run(write("job.yaml", "function: f1-shifted\ndimension: 2\nbudget: 3000\ntrials: 3\ntarget_error: 30"))
    assert {row["stop"] for row in rows("results/job/trials.csv")} == {"target"}
    assert ecdf("nrsa")[-1, 1] == 1


BBOB = """
    function: [bbob-1, bbob-8]
    dimension: 2
    instance: [1, 2, 3]
    trials: 2
    algorithm: [nrsa-plus, {name: random, label: "it's 100% random"}]
    params: {d: 1000}
    budget: 200
"""
READ_BY_COCOPP = """
import json, sys, cocopp
targets = json.loads(sys.argv[2])
found = {one.funcId: [one.detERT(targets), one.detEvals(targets)] for one in cocopp.load(sys.argv[1])}
json.dump(found, open("read.json", "w"), default=list)
"""


def can_cut_the_network():
    return shutil.which("unshare") and subprocess.run(["unshare", "--net", "true"]).returncode == 0


@pytest.mark.slow
def test_cocopp_reads_the_same_ert_and_ecdf(here):
    if not can_cut_the_network():
        pytest.skip("cocopp reaches for its online archive, and this machine cannot keep it from the network")
    run(write("job.yaml", BBOB))
    invoke("export", "results/job", "--format", "coco", "--output", "coco")
    assert sorted(path.name for path in Path("coco").glob("*/")) == ["it_s_100_random", "nrsa-plus"]
    # cocopp keeps only its own ladder of targets. One that rounding puts below a rung would get the next.
    targets = json.dumps((TARGETS * (1 + 1e-12)).tolist())
    command = [sys.executable, "-c", READ_BY_COCOPP, "coco/nrsa-plus", targets]
    subprocess.run(["unshare", "--net", *command], check=True, capture_output=True)
    read = json.loads(Path("read.json").read_text())
    flags = [flag for target in TARGETS for flag in ("--target-error", target)]
    ours = numbers("results/job", "targets", "--only", "nrsa-plus", *flags)
    assert 0 < ours["successes"].sum() < ours["trials"].sum()
    assert ours["ert"].tolist() == pytest.approx([*read["1"][0], *read["8"][0]])
    runtimes = np.array([evaluations for _, evaluations in read.values()]).ravel()
    per_axis, shares = ecdf("nrsa-plus").T
    assert shares == pytest.approx([(runtimes <= 2 * count).mean() for count in per_axis])


@pytest.mark.slow
@pytest.mark.posix("iohinspector is not among the packages for Wine")
def test_iohinspector_reads_the_same_ert_and_ecdf(here):
    import iohinspector

    run(write("job.yaml", BBOB))
    invoke("export", "results/job", "--output", "ioh")
    manager = iohinspector.DataManager()
    manager.add_folder("ioh")
    data = manager.select(algorithms=["nrsa-plus"]).load(True, True)
    theirs = iohinspector.aggregate_running_time(
        data, free_vars=["function_id"], f_min=1e-4, f_max=100, eval_max=200
    ).sort_values(["function_id", "raw_y"], ascending=[True, False])
    flags = [flag for target in theirs["raw_y"].unique() for flag in ("--target-error", target)]
    ours = numbers("results/job", "targets", "--only", "nrsa-plus", *flags)
    assert ours["successes"].tolist() == theirs["success_count"].tolist()
    assert ours["ert"].tolist() == pytest.approx(theirs["ERT"].tolist())
    # Its ECDF is the limit of ours for infinitely many targets, and so within one of our 51 steps.
    per_axis, shares = ecdf("nrsa-plus").T
    counts = (2 * per_axis).round().astype(int)
    needed = data.select("data_id", "algorithm_name", "function_id", "evaluations", "raw_y")
    curve = iohinspector.get_data_ecdf(needed, f_min=1e-8, f_max=100, eval_values=counts)
    assert shares == pytest.approx(curve["eaf"].to_numpy(), abs=1 / 51)


def test_cocos_format_is_refused_for_other_functions(three_way, here):
    assert "--format ioh" in invoke("export", three_way, "--format", "coco", "-o", "coco", status=2).stderr
    assert not Path("coco").exists()
