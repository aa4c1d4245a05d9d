"""Several objectives, against brute force and against pymoo's hypervolume."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pymoo.indicators.hv import HV
from support import calls, invoke, model, rows, run

from nrsa_cli import InputError, Optimizer, minimize

BOTH = {"near": "min", "far": "max"}
BODY = "return {'near': (x - 2) ** 2 + y, 'far': -((x - 7) ** 2) - y / 2, 'x2': 2 * x}"
GOAL = "objectives: {near: min, far: max}"


def two_wells(x, y, unit=1):
    if y > 8.5:
        return math.nan
    return {"near": unit * ((x - 2) ** 2 + (y - 3) ** 2), "far": -((x - 7) ** 2) - (y - 4) ** 2}


def undominated(losses):
    return [a for a in losses if not any(b != a and all(np.less_equal(b, a)) for b in losses)]


def volume(front):
    return HV(ref_point=[30, 30])(front[["near", "far"]].to_numpy() * [1, -1])


def search(method, budget=40, **keys):
    return minimize(
        two_wells, dict.fromkeys("xy", (0, 10)), method, budget=budget, seed=1, objectives=BOTH, **keys
    )


@pytest.mark.parametrize("method", ["nrsa-model", "nsga2", "tpe", "random"])
def test_the_front_is_that_of_brute_force(method):
    found = search(method, constraints={"near": {"max": 20}}, rules="x > y / 2", parallel=2)
    feasible = found.history[found.history["feasible"]]
    expected = undominated(list(zip(feasible["near"], -feasible["far"], strict=True)))
    assert sorted(zip(found.front["near"], -found.front["far"], strict=True)) == sorted(expected)
    assert found.x["x"] in found.front["x"].tolist()


def test_the_model_nears_the_true_front_in_any_units():
    along = np.linspace(0, 1, 500)
    whole = volume(pd.DataFrame({"near": 26 * along**2, "far": -26 * (1 - along) ** 2}))
    for unit in (1, 2.0**-40):
        front = search("nrsa-model", args=(), cases={"only": {"unit": unit}}).front
        assert volume(front.assign(near=front["near"] / unit)) > 0.97 * whole


def test_another_algorithm_is_refused_with_those_that_can():
    with pytest.raises(InputError, match=r"nrsa-model.*tpe.*nsga2"):
        search("sa")


def test_patience_counts_calls_that_left_the_front_as_it_was():
    values = iter([(5, 5), (4, 4), (9, 1), (9, 1), (6, 6), (9, 1), (9, 1), (9, 1), (0, 9)])
    found = minimize(
        lambda x: dict(zip(BOTH, next(values), strict=True)), [(0, 1)], "random", objectives=BOTH, patience=3
    )
    assert found.nfev == 8


def test_ask_and_tell_survive_a_pickle():
    optimizer = Optimizer(dict.fromkeys("xy", (0, 10)), "nrsa-model", seed=1, objectives=BOTH)
    for _ in range(15):
        point = optimizer.ask()
        optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell(point, two_wells(**point))
    assert optimizer.result.front.equals(search("nrsa-model", 15).front)


def test_a_folder_has_one_reference_point_and_its_report_ranks_by_hypervolume(here):
    model(BODY, function=GOAL, config="algorithm: [nrsa-model, random, nsga2]\nbudget: 14\ntrials: 2")
    assert "most balanced" in run().stdout
    (corner,) = json.loads(Path("results/job/manifest.json").read_text())["reference_points"].values()
    fronts = pd.read_csv("results/job/front.csv").groupby(["algorithm", "trial"])
    for trial in rows("results/job/trials.csv"):
        losses = fronts.get_group((trial["algorithm"], int(trial["trial"])))[["near", "far"]] * [1, -1]
        expected = HV(ref_point=[corner["near"], -corner["far"]])(losses.to_numpy())
        assert float(trial["hypervolume"]) == pytest.approx(expected)
        assert int(trial["front_size"]) == len(losses)
    scores = invoke("report", "results/job", "--table", "scores").stdout
    means = pd.read_csv("results/job/trials.csv").groupby("algorithm")["hypervolume"].mean()
    assert "Hypervolume" in scores
    assert f"**{means.max():.4g}" in scores
    assert "reference point" in scores


def test_a_resumed_search_is_the_same_and_one_objective_keeps_the_calls(here):
    model(BODY, function=GOAL, config="algorithm: nrsa-model\nbudget: 16")
    run("job.yaml", "--budget", 9)
    run()
    run("job.yaml", "--out", "unbroken")
    assert calls()[:16] == calls()[16:]
    model(BODY, function="objective: near, warm_start: true", config="algorithm: nrsa-model\nbudget: 4")
    run()
    assert len(set(calls())) == 20
