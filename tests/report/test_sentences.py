"""Each sentence of a study's report and summary, in a set-up where a careless one would be false."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import invoke, log, model, run, shell_job, write

from nrsa_cli import minimize

UNIT = {"a": (0, 1), "b": (0, 1)}
pytestmark = pytest.mark.usefixtures("here")


def report(function, variables=UNIT, method="nrsa-model", **keys):
    keys = {"budget": 20, "log": "study"} | keys
    result = minimize(function, variables, method, **keys)
    return result, invoke("report", keys["log"]).stdout.replace("\\", "")


@pytest.mark.parametrize("rule", ["a + b >= 1", "a + b - 1 >= 0", "a > 0.9 or a + b >= 1"])
@pytest.mark.slow
def test_a_rule_that_binds_is_named(rule):
    _, text = report(lambda a, b: a * a + b * b, rules=[rule, "a < 0.99"], budget=40)
    assert f"of the rule {rule}." in text.replace("&gt;", ">")


def test_a_rule_that_is_one_step_away_binds_and_a_far_one_does_not():
    whole = {"n": range(1, 6), "m": range(1, 5)}
    assert "one step, of the rule" in report(lambda n, m: -n, whole, rules=["n < m"])[1]
    assert "Each rule has more than 1%" in report(lambda n, m: n - m, whole, rules=["n < m"], log="other")[1]


def test_the_designs_of_a_front_are_counted_at_each_limit():
    goal = {"objectives": {"f": "max", "g": "max"}, "rules": ["a + b <= 1"]}
    result, text = report(lambda a, b: {"f": a, "g": b}, **goal)
    near = (result.front["a"] + result.front["b"] >= 0.99).sum()
    assert near > 3
    assert re.search(rf"Of {len(result.front)} designs on the front.* {near} within 1%, or one step", text)


@pytest.mark.parametrize("zero", [0, 1e5])
def test_a_limit_binds_if_it_is_near_on_its_outputs_own_scale(zero):
    def with_most(most, log):
        goal = {"objective": "f", "constraints": {"heat": {"max": zero + most}}}
        return report(lambda n: {"f": -n, "heat": zero + 900 + n}, {"n": range(1, 11)}, log=log, **goal)[1]

    assert "It is within 1% of heat" in with_most(910.1, "near")
    assert "Each constraint has more than" in with_most(915, "far")


def test_a_constraint_that_decides_from_afar_is_named():
    goal = {"objective": "mass", "constraints": {"stress": {"max": 30}}}
    _, text = report(lambda n: {"mass": n, "stress": 100 / n}, {"n": range(1, 7)}, **goal)
    assert "Yet stress ≤ 30 rules out 3 designs with a better mass" in text


def test_an_output_that_some_calls_lack_is_named_in_the_report_and_the_summary():
    body = "return {'cost': x + y, **({'heat': 1.0} if x else {})}"
    assert "heat in 3" in run(model(body, 3, "objective: cost")).stderr
    assert "The output heat is missing from 3 of the 9 calls" in invoke("report").stdout


def test_an_infinite_objective_does_not_move_the_most_balanced_point():
    def trade(n):
        return {"f": n, "g": math.inf if n == 0 else 10 - n}

    result, _ = report(trade, {"n": range(10)}, "random", budget=200, objectives={"f": "min", "g": "min"})
    assert result.x == {"n": 5}


def test_without_a_start_no_arbitrary_call_stands_in_for_one():
    assert "How much better" not in report(lambda a, b: a + b)[1]


def test_the_start_is_found_on_its_grid_and_among_other_runs():
    def slope(a, b):
        return a + b

    report(slope, method="random", budget=3, seed=5)
    _, text = report(slope, method="nrsa", d=4, start=[0.8, 0.7])
    assert "Against the start, value went from 1.5 to" in text


def test_known_results_stand_in_for_a_start():
    known = pd.DataFrame({"a": [1, 0.5], "b": [1, 0.5], "value": [2.0, 1.0]})
    assert "Against the best known result, value went from 1 to" in report(lambda a, b: a + b, known=known)[1]


def test_with_noise_the_start_is_the_mean_of_all_its_draws():
    def shaky(n, seed):
        return 3 * n + np.random.default_rng(seed).normal()

    result, text = report(shaky, {"n": [0, 2, 1]}, "random", noisy=True, start=[2], budget=30)
    draws = result.history.query("n == 2")["value"]
    assert len(draws) > 2
    assert f"went from {draws.mean():.4g} to" in text
    assert f"the mean of {len(draws)} draws" in text


def test_too_few_draws_name_no_best_design():
    assert "too few draws" in report(lambda a, b, seed: seed % 7, noisy=True, budget=3)[1]


def test_a_gain_below_the_stated_share_is_not_counted():
    values = iter([1000, 990, 980, 970, 960, *(900 - 1e-4 * np.arange(7))])
    _, text = report(lambda a, b: next(values), method="random", budget=12)
    assert "The last gain came 6 calls" in text
    assert "A gain of less than 0.0008 does not count" in text


def test_the_best_design_s_work_folder_is_named():
    run(shell_job('echo "$1"', function="keep: best"))
    folder = re.search(r"Its work folder is (\S+)\.", invoke("report").stdout.replace("\\", ""))[1]
    assert Path(folder) == Path("results") / next(row["folder"] for row in log() if row["value"] == "1.0")


def test_saved_calls_are_counted_once_for_all_trials():
    write("sim.sh", 'echo "$1"')
    function = "{command: [sh, sim.sh, '{x:.0f}'], variables: {x: {low: 0, high: 2}}}"
    said = run(write("job.yaml", f"function: {function}\nalgorithm: random\nbudget: 8\ntrials: 2")).stderr
    assert re.findall(r"(\d+) (?:calls? )?saved", said) == [str(16 - len(log()))]


def test_the_region_of_failures_holds_for_the_number_that_is_printed():
    result, text = report(lambda a, b: math.nan if a > 0.6 else a, method="random", budget=60)
    found = re.search(r"Where a ≥ ([\d.]+), (\d+) of (\d+) failed", text)
    beyond = result.history.query(f"a >= {found[1]}")
    assert (int(found[2]), int(found[3])) == ((beyond["status"] == "failed").sum(), len(beyond))


def test_calls_at_another_value_of_a_fixed_variable_are_left_out():
    def slope(a, b):
        return a + b

    report(slope, {"a": (0, 1), "b": [0]}, budget=6)
    _, text = report(slope, {"a": (0, 1), "b": [5]}, budget=4, seed=1)
    assert "covers 4 logged calls" in text
    assert "6 had other values of a variable that is now fixed" in text


def test_a_value_that_grew_tenfold_is_not_called_nine_times_higher():
    _, text = report(lambda n: n, {"n": [1, 10, 4]}, maximize=True, start=[1])
    assert "went from 1 to 10 (10 times as large)" in text
