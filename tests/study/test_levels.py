"""Cheap and costly levels of one simulator."""

import json
import shutil
import signal
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize as scipy_minimize
from support import calls, invoke, log, rows, run, start, wait_for, write

from nrsa_cli import Optimizer, Study, minimize
from nrsa_cli.algorithms.bayes.levels.level_budget import LevelBudget
from nrsa_cli.errors import InputError, InputWarning
from nrsa_cli.problems.values import OK, Evaluation

pytestmark = pytest.mark.usefixtures("here")
LEVELS = {"coarse": {"cells": 4, "cost": 0.1}, "fine": {"cells": 64}}
SQUARE = {"x": (0.1, 2), "y": (0.1, 2)}


def beam(x, y, cells=64):
    """A coarse mesh understates the stress, and flatters the mass."""
    return {"mass": x + 2 * y - 1 / cells, "stress": (1 / x + 1 / y) * (1 - (0.5 + 0.2 * x) / cells)}


def search(function=beam, budget=10, **keys):
    goal = {"objective": "mass", "constraints": {"stress": {"max": 3}}} if function is beam else {}
    return minimize(
        function, SQUARE, "nrsa-model", budget=budget, **{"seed": 0, "levels": LEVELS} | goal | keys
    )


def spent(history, costs={"coarse": 0.1, "fine": 1}):  # noqa: B006
    return round(history["level"].map(costs).sum(), 9)


def test_it_finds_the_true_optimum_under_an_understated_constraint():
    limit = {"type": "ineq", "fun": lambda v: 3 - beam(*v)["stress"]}
    optimum = scipy_minimize(
        lambda v: beam(*v)["mass"], [1, 1], bounds=list(SQUARE.values()), constraints=limit
    ).fun
    result = search()
    assert result.outputs == beam(**result.x)
    assert result.outputs["stress"] <= 3
    assert result.fun < 1.005 * optimum
    assert result.nfev == len(result.history)
    assert 9 < spent(result.history) <= 10
    assert not result.history.duplicated(["level", "x", "y"]).any()


@pytest.mark.parametrize("seed", [13, 14, 23, 29])  # with which the cheap level leads to the wrong basin
def test_the_true_level_looks_beyond_the_basin_of_the_cheap_one(seed):
    def forrester(x, cells):
        true = (6 * x[0] - 2) ** 2 * np.sin(12 * x[0] - 4)
        return true if cells == 64 else true / 2 + 10 * (x[0] - 0.5) - 5

    assert minimize(forrester, [(0, 1)], "nrsa-model", budget=15, seed=seed, levels=LEVELS).fun < -5


@pytest.mark.parametrize("budget", [1, 2, 3])
@pytest.mark.parametrize("parallel", [1, 8])
def test_a_small_budget_is_kept_and_buys_an_answer(budget, parallel):
    result = search(budget=budget, parallel=parallel)
    assert spent(result.history) <= budget
    assert result.outputs == beam(**result.x)


def bowl(x, y):
    return (x - 1.5) ** 2 + (y - 0.5) ** 2


@pytest.mark.parametrize(
    ("coarse", "words"),
    [(lambda x, y: -bowl(x, y), "says too little"), (lambda x, y: np.nan, "fails where")],
)
def test_a_level_that_misleads_or_fails_is_dropped_and_named(coarse, words):
    def function(x, y, cells):
        return bowl(x, y) if cells == 64 else coarse(x, y)

    with pytest.warns(InputWarning, match=f"'coarse' {words}"):
        result = search(function, 20, log="study")
    assert set(result.history["level"].tail(10)) == {"fine"}
    assert result.fun < 1e-3
    assert f"the level coarse {words}" in invoke("report", "study").stdout


def test_a_misleading_middle_level_leaves_the_cheapest_in_use():
    def function(x, y, cells):
        return -bowl(x, y) if cells == 16 else bowl(x, y) + x / cells

    levels = {
        "coarse": {"cells": 4, "cost": 0.05},
        "middle": {"cells": 16, "cost": 0.2},
        "fine": {"cells": 64},
    }
    with pytest.warns(InputWarning, match="'middle' says too little") as warned:
        result = search(function, 14, levels=levels)
    assert len(warned) == 1
    assert set(result.history["level"].tail(8)) == {"coarse", "fine"}
    assert spent(result.history, {"coarse": 0.05, "middle": 0.2, "fine": 1}) <= 14


def test_a_front_and_a_fit_rest_on_the_last_level():
    front = search(
        lambda x, y, cells: beam(x, y, cells), 8, objectives={"mass": "min", "stress": "min"}
    ).front
    assert len(front) >= 4
    assert front["stress"].tolist() == [beam(x, y)["stress"] for x, y in front[["x", "y"]].to_numpy()]

    times = np.linspace(0.2, 2, 8)
    measured = 1.3 * np.exp(-0.7 * times) + 0.01 * np.cos(9 * times)

    def misfit(x, y, cells=64):
        return x * (1 - y * times / cells) ** cells - measured

    optimum = scipy_minimize(lambda v: (misfit(*v) ** 2).sum(), [1, 1], tol=1e-12)
    fit = search(misfit, 14, residuals=True)
    assert list(fit.x.values()) == pytest.approx(optimum.x, abs=2e-3)
    assert np.isfinite(list(fit.x_error.values())).all()


def test_a_measured_price_follows_the_times():
    level_budget = LevelBudget([None], budget=10)
    level_budget.charge(0)
    level_budget.note_result(0, Evaluation(OK, seconds=2.0))
    assert level_budget.spent == 1  # until the last level is timed
    for _ in range(10):
        level_budget.note_result(-1, Evaluation(OK, seconds=10.0))
    assert 0.2 <= level_budget.price(0) < 0.21


def job(function="", config="budget: 6", levels=LEVELS, variables="", cells="{cells}", price=""):
    """A program that logs its arguments. Its coarse values are the lower ones."""
    write(
        "sim.sh",
        f"echo \"$*\" >> '{Path.cwd()}/calls.txt'\n{price}\n"
        'awk "BEGIN {print ($1 - 0.7) ^ 2 + ${3:-0} - (1 + $1) / $2}"\n',
    )
    load = ", '{load}'" if "load" in function else ""
    write(
        "job.yaml",
        f"function: {{name: f, command: [sh, sim.sh, '{{x:.6f}}', '{cells}'{load}], "
        f"variables: {{x: {{low: 0, high: 1}}, {variables}}}, levels: {json.dumps(levels)}, {function}}}\n"
        f"algorithm: nrsa-model\n{config}\n",
    )


def assert_paid_once_and_answered_truly():
    assert len(calls()) == len(set(calls()))
    fine = [float(row["value"]) for row in log() if row["level"] == "fine" and row["in_study"] == "true"]
    assert Study.open("results/job").result.fun == min(fine)


@pytest.mark.slow
def test_a_run_resumes_exactly_with_measured_costs_and_shows_the_levels():
    job(levels={"coarse": {"cells": 4}, "fine": {"cells": 64}}, price='[ "$2" = 4 ] || sleep 0.3')
    assert "at a measured cost of" in run().stderr
    first = log()
    assert int(rows("results/job/trials.csv")[0]["evaluations"]) <= 6
    assert Counter(row["level"] for row in first)["coarse"] > 6
    said = run("job.yaml", "--budget", 8).stderr
    assert "Warning" not in said
    assert len(log()) > len(first)
    assert [row["x"] for row in log()[: len(first)]] == [row["x"] for row in first]
    assert "; 0 new calls" in run("job.yaml", "--budget", 5).stderr
    assert_paid_once_and_answered_truly()
    assert "| coarse " in invoke("report", "results/job", "--table", "levels").stdout
    alone = Study.open(shutil.copytree("results/job", "away/job"))
    assert alone.calls["level"].tolist() == [row["level"] for row in log()]
    assert alone.result.fun == Study.open("results/job").result.fun


@pytest.mark.parametrize("cells", [4, 64])
def test_calls_from_a_fixed_variable_are_used(cells):
    job(levels=None, variables=f"cells: [{cells}]")
    run()
    job()
    assert "found 6 logged calls, and can use all" in run().stderr
    assert {row["level"] for row in log()[:6]} == {"coarse" if cells == 4 else "fine"}
    assert_paid_once_and_answered_truly()


@pytest.mark.parametrize("by_revision", [False, True])
def test_calls_from_before_the_levels_need_a_level_to_claim_them(by_revision):
    job(levels=None, cells="4")
    run()
    job(config="budget: 1")
    assert "give their level 'was: true'" in run().stderr
    assert {row["in_study"] for row in log()[:6]} == {"false"}
    was = log()[0]["revision"] if by_revision else True
    job(levels=LEVELS | {"coarse": LEVELS["coarse"] | {"was": was}})
    assert "The level coarse has 6" in run().stderr
    assert {row["level"] for row in log()[:6]} == {"coarse"}
    assert_paid_once_and_answered_truly()


def test_a_claim_does_not_outlive_its_levels_values():
    job(levels=None, cells="64", config="budget: 2")
    run()
    job(levels=LEVELS | {"fine": {"cells": 64, "was": True}}, config="budget: 1")
    assert "Warning" not in run().stderr
    job(levels=LEVELS | {"fine": {"cells": 640, "was": True}})
    assert "Remove its 'was'" in run(status=2).stderr
    assert len(calls()) == 3


@pytest.mark.slow
def test_failures_of_the_last_level_steer_the_cheap_search():
    def function(x, y, cells):
        return np.nan if cells == 64 and x > 1.2 else bowl(x, y) + x / cells

    assert np.median([search(function, 20, seed=seed).fun for seed in range(3)]) < 1.5 * function(
        1.2, 0.5, 64
    )


def test_levels_in_the_wrong_order_are_noticed_by_their_times():
    job(levels={"fine": {"cells": 64}, "coarse": {"cells": 4}}, price='[ "$2" = 4 ] || sleep 0.6')
    assert "list the levels from the cheapest" in run("job.yaml", "--budget", 5).stderr


def test_a_time_limit_shortens_the_opening():
    def function(x, y, cells):
        time.sleep(0.05)
        return bowl(x, y)

    levels = search(function, 1000, time_limit=1.5).history["level"].tolist()
    assert "fine" in levels[:8]


def test_an_edited_level_loses_its_calls_and_a_renamed_one_or_a_new_cost_keeps_them():
    job()
    run()
    count = len(calls())
    job(levels={"rough": {"cells": 4, "cost": 0.1001}, "fine": {"cells": 64}})
    run()
    assert len(calls()) == count
    assert {row["level"] for row in log()} == {"rough", "fine"}
    job(levels={"coarse": {"cells": 4, "cost": 0.1}, "fine": {"cells": 128}})
    assert "cells: 64, which no level has" in run().stderr
    assert_paid_once_and_answered_truly()
    assert Study.open("results/job").result.fun > -2 / 128


def test_without_the_key_no_cheap_call_passes_for_a_true_one():
    search(log="study")
    with pytest.warns(InputWarning, match="had a level"):
        result = search(log="study", levels=None, warm_start=True)
    assert result.outputs == beam(**result.x)
    assert Study.open("study").result.fun == result.fun


def test_known_results_of_cheaper_levels_are_left_out():
    job()
    run()
    shutil.copy("results/job/evaluations.csv", "known.csv")
    job("known: known.csv", "budget: 1")
    assert "of other levels than 'fine' left out" in run("job.yaml", "--out", "other").stderr
    assert Study.open("other/job").result.fun > -2 / 64
    job("known: known.csv", levels=None, cells="64")
    assert "several levels" in run(status=2).stderr


@pytest.mark.slow
def test_cases_rules_and_parallel_calls():
    job("cases: {a: {load: 0}, b: {load: 1}}, rules: ['x < 0.6']", "budget: 6\nparallel: 3")
    run()
    inputs = [call.split() for call in calls()]
    assert max(float(x) for x, _, _ in inputs) <= 0.6
    assert {(x, cells) for x, cells, load in inputs if load == "0"} == {
        (x, cells) for x, cells, load in inputs if load == "1"
    }
    assert sum(0.1 if cells == "4" else 1 for _, cells, _ in inputs) <= 2 * 6 + 1e-9
    assert Study.open("results/job").result.fun == pytest.approx(0.01 + 1 - 1.6 / 64, abs=5e-3)


@pytest.mark.slow
def test_detached_calls_keep_their_level_through_kills():
    job(
        "detach: true",
        "budget: 5\nparallel: 2",
        LEVELS | {"coarse": {"cells": 4, "cost": 0.2}},
        price="sleep 0.3",
    )
    for count in (2, 7):
        process = start("run", "job.yaml")
        wait_for(lambda: len(calls()) >= count or process.poll() is not None)  # noqa: B023
        process.send_signal(signal.SIGKILL)
        process.communicate()
    run()
    assert sorted(calls()) == sorted(
        f"{float(row['x']):.6f} {4 if row['level'] == 'coarse' else 64}" for row in log()
    )
    assert sum(0.2 if call.endswith(" 4") else 1 for call in calls()) <= 5 + 1e-9
    assert_paid_once_and_answered_truly()


def test_try_calls_each_level_and_another_algorithm_only_the_last():
    job()
    assert "The level coarse took" in invoke("try", "job.yaml").stdout
    assert calls() == ["0.500000 4", "0.500000 64"]
    Path("job.yaml").write_text(Path("job.yaml").read_text().replace("nrsa-model", "random"))
    assert "random does not choose among levels" in run().stderr
    assert {call.split()[1] for call in calls()[2:]} == {"64"}


@pytest.mark.parametrize(
    ("levels", "words"),
    [
        ({"fine": {"cells": 64}}, "two to four"),
        ({"a": 4, "b": 64}, "a name and values"),
        ({"a": {"cells": 4}, "b": {"mesh": 64}}, "the same names"),
        ({"a": {"x": 1}, "b": {"x": 2}}, "both a variable"),
        ({"a": {"cells": 4, "cost": 30}, "b": {"cells": 64}}, "a share of the last"),
        ({"fine": {"cells": 64}, "coarse": {"cells": 4, "cost": 0.1}}, "always costs 1"),
        ({"a": {"cells": 4, "was": True}, "b": {"cells": 64, "was": True}}, "the same 'was'"),
        ({"a": {"cells": 4, "was": 4}, "b": {"cells": 64}}, "Write true"),
        ({"a": {"cells": 4, "note": 1}, "b": {"cells": 4, "note": 2}}, "make the same call"),
    ],
)
def test_levels_that_cannot_work_are_refused_before_a_call(levels, words):
    job(levels=levels)
    said = run(status=2).stderr
    assert "job.yaml, line 1: levels: " in said
    assert words in said
    assert not calls()
    with pytest.raises(InputError, match=words):
        search(levels=levels)


@pytest.mark.parametrize(("key", "value"), [("levels", LEVELS), ("budget", 5), ("timeout", 5)])
def test_an_optimizer_says_why_it_has_no_such_argument(key, value):
    with pytest.raises(InputError, match=f"an Optimizer has no '{key}'"):
        Optimizer(SQUARE, "nrsa-model", **{key: value})


@pytest.mark.parametrize(
    "restriction", [{"candidates": pd.DataFrame({"x": [0.1, 0.4, 0.6, 0.7, 0.9]})}, {"rules": ["x > 0.05"]}]
)
def test_a_known_point_that_is_ruled_out_gets_no_cheap_call(restriction):
    called = []

    def cost(x, cells):
        called.append(x)
        return x + 1 / cells

    levels = {"coarse": {"cells": 4, "cost": 0.1}, "fine": {"cells": 40}}
    known = pd.DataFrame({"x": [0.02], "value": [0.045]})
    minimize(cost, {"x": (0, 1)}, "nrsa-model", budget=3, seed=0, levels=levels, known=known, **restriction)
    assert called
    assert 0.02 not in called
